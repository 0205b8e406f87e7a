"""One run of our default plan, with the limits, the start and the callback of a SciPy method."""

import inspect
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, OptimizeResult, OptimizeWarning

from .._api import minimize as ours
from .._driver.option_names import warn_caller
from .._inputs import checks
from .._inputs.arrays import as_real
from .._inputs.box import read_pairs
from .._methods.shared import solve
from .._results import Status
from .._typing import Array, Function
from ._meanings import ROOT_EPS, Meaning
from ._reports import as_state
from ._rows import violation, widened

ENDINGS = {
    Status.CONVERGED: "converged",
    Status.NON_FINITE: "undefined",
    Status.INFEASIBLE: "infeasible",
    Status.STOPPED_BY_CALLBACK: "stopped",
}
# The options that say by how much a constraint may be missed.
SLACKS = {"cobyla": "catol", "cobyqa": "feasibility_tol", "slsqp": "ftol", "trust-constr": "gtol"}
# A budget of fewer calls for each variable goes further on a model of the values than on
# differences, as the data profiles show. Beyond so many variables that model is too costly.
FEW_CALLS, FEW_VARIABLES = 50, 10


class Run:
    """`settings` are SciPy's options. It completes the `call`, the arguments of our method."""

    def __init__(
        self,
        name: str,
        meaning: Meaning,
        fun: Function,
        x: Array,
        args: tuple[Any, ...],
        settings: dict[str, Any],
        call: dict[str, Any],
    ) -> None:
        self.name, self.meaning, self.fun, self.x, self.args = name, meaning, fun, x, args
        self.settings, self.call = settings, call
        self.target, self.reached = settings.get("f_target", -inf), False
        self.slack = settings.get(SLACKS.get(name, "")) or ROOT_EPS
        self.spent = 0  # calls before the solver's
        # One iteration of Powell's is a sweep of line searches, which may stand for a Newton step.
        # One of CG's has a close line search, which is worth two of our steps.
        self.stride = {"powell": 2 * (x.size + 1), "cg": 2}.get(name, 1)
        if "maxiter" in call:
            call["maxiter"] = self.stride * checks.nonnegative("maxiter", call["maxiter"])
        if name == "l-bfgs-b" and call.get("maxiter") == 0:  # it always takes one step
            call["maxiter"] = 1
        if name == "cobyla" and "maxiter" in call:
            call["maxfun"] = call.pop("maxiter")
        elif settings.get("maxfev") is not None:
            call["maxfun"] = checks.nonnegative("maxfev", settings["maxfev"])
        elif name == "tnc" and "maxfun" in call and "jac" not in call:
            call["maxfun"] = call["maxfun"] * (x.size + 1)  # it counts no differences
        if name == "cobyqa" and settings["initial_tr_radius"] != 1:
            call["rhobeg"] = settings["initial_tr_radius"]
        if settings.get("initial_simplex") is not None:
            self._start_at_best_vertex(as_real(settings["initial_simplex"], "initial_simplex"))
        if settings.get("direc") is not None:
            self._keep_to_span(as_real(settings["direc"], "direc"))

    def _start_at_best_vertex(self, simplex: Array) -> None:
        n, call = self.x.size, self.call
        if simplex.ndim != 2 or len(simplex) != simplex.shape[1] + 1:
            raise ValueError("`initial_simplex` should be an array of shape (N+1,N)")
        if simplex.shape[1] != n:
            raise ValueError("Size of `initial_simplex` is not consistent with `x0`")
        if (box := read_pairs(call.get("bounds"), n)) is not None:
            simplex = np.clip(simplex, box.lower, box.upper)
        self.spent = int(min(n + 1, max(call.get("maxfun", inf) - 1, 0)))
        values = [np.min(self.fun(vertex.copy(), *self.args)) for vertex in simplex[: self.spent]]
        self.x = simplex[np.argsort(values)[0] if values else 0].copy()
        if "maxfun" in call:
            call["maxfun"] -= self.spent

    def _keep_to_span(self, directions: Array) -> None:
        if directions.ndim != 2 or directions.shape[1] != self.x.size:
            raise ValueError(f"direc must have a row of {self.x.size} numbers for each direction.")
        if (normals := null_space(directions).T).size:
            message = "direc input is not full rank, some parameters may not be optimized"
            warn_caller(message, OptimizeWarning)
            self.call["constraints"] = [LinearConstraint(normals, *[normals @ self.x] * 2)]

    def watch(self, callback: Function | None, started: float) -> Function:
        """Our callback, which calls the user's in the form that the method has."""
        try:
            names = set(inspect.signature(callback).parameters) if callback else set()
        except (TypeError, ValueError):  # some built-ins have no signature
            names = set()

        def watcher(intermediate_result: OptimizeResult) -> None:
            state = as_state(self.name, intermediate_result, started)
            self.reached = state.fun <= self.target and state.get("maxcv", 0.0) <= self.slack
            stop = self.reached
            if callback is not None and (state.nit % self.stride == 0 or "success" in state):
                state.nit = -(-state.nit // self.stride)
                if names == {"intermediate_result"} and self.name != "tnc":
                    stop |= (
                        bool(callback(intermediate_result=state)) and self.name == "trust-constr"
                    )
                elif self.name == "trust-constr":
                    stop |= bool(callback(state.x.copy(), state))
                else:
                    callback(state.x)
            if stop:
                raise StopIteration

        if callback is not None:
            checks.function("callback", callback)
        return watcher

    def solve(self) -> OptimizeResult:
        result = solve(self._solver(), False, self.fun, self.x, self.args, self.call)
        stuck = result.status in (Status.INFEASIBLE, Status.NO_PROGRESS)
        # One row may bear all of a violation that two could share.
        if stuck and 0 < result.get("constr_violation", 0) < 2 * self.slack:
            result = self._within_slack(result)
        result["nfev"] += self.spent
        if self.stride > 1:
            if "callback" in self.call and result.nit % self.stride:  # the last sweep is cut short
                with suppress(StopIteration):
                    self.call["callback"](OptimizeResult(result, x=result.x.copy()))
            result["nit"] = -(-result.nit // self.stride)
            if "allvecs" in result:
                result["allvecs"] = [*result.allvecs[: -1 : self.stride], result.allvecs[-1]]
        return result

    def _within_slack(self, first: OptimizeResult) -> OptimizeResult:
        """Rows that contradict each other by less than the tolerance count as met."""
        slack, call = min(first.constr_violation * 2, 0.99 * self.slack), dict(self.call)
        call["constraints"] = [widened(row, slack) for row in call["constraints"]]
        for limit, count in ("maxiter", "nit"), ("maxfun", "nfev"):
            call |= {limit: max(call[limit] - first[count], 0)} if limit in call else {}
        result = solve(self._solver(), False, self.fun, first.x, self.args, call)
        for count in first.keys() & {"nit", "nfev", "njev", "nhev", "stages"}:
            result[count] = first[count] + result[count]
        result["constr_violation"] = violation(self.call["constraints"], result.x)
        return result

    def _solver(self) -> Function:
        call, n = self.call, self.x.size
        constrained = "constraints" in call
        if "hess_inv0" in call:
            return ours.named("bfgs")
        if "max_trust_radius" in call:
            return ours.named("trust_region")
        few = n <= FEW_VARIABLES and call.get("maxfun", inf) < FEW_CALLS * (n + 1)
        if few and not (self.meaning.order or constrained):
            return ours.named("derivative_free")
        # A limit on the iterations of a Newton method leaves too few for any other.
        newton = self.meaning.order > 1 and self.name != "trust-constr"
        curved = newton or "hess" in call or "hessp" in call
        return ours.choose(
            n, callable(call.get("jac")) or call.get("jac") is True, curved, constrained, {}
        )

    def _would_have_stopped(self, result: OptimizeResult) -> bool:
        """Whether SciPy's test holds at a limit, and the model that could not be checked agrees."""
        if (
            "hess_inv" not in result
            or not result.nit
            or result.get("constr_violation", 0) > self.slack
        ):
            return False
        allowance, size = self.call["allowance"], abs(result.fun)
        g = result.jac * (result.get("active_mask", 0) * result.jac >= 0)
        step = result.hess_inv @ g
        gain, moves = abs(g @ step) / 2, np.abs(step)
        small = (
            gain <= max(allowance.fatol, allowance.frtol * size) and moves.max() <= allowance.xatol
        )
        agrees = (
            gain <= allowance.aim * size or (moves <= allowance.aim**0.5 * np.abs(result.x)).all()
        )
        return bool(agrees and (small or result.optimality <= allowance.gtol))

    def ending(self, result: OptimizeResult) -> str:
        """Its name in `Endings`."""
        if self.reached:
            return "target"
        if result.status == Status.BUDGET_REACHED and self._would_have_stopped(result):
            return "converged"
        if result.status == Status.BUDGET_REACHED:
            spent = result.stages[-1]["reason"].startswith("Stopped at the limit maxfun")
            return "maxfun" if spent else "maxiter"
        if result.status == Status.NO_PROGRESS and result.get("constr_violation", 0) > self.slack:
            return "infeasible"
        return ENDINGS.get(result.status, "stalled")
