"""`minimize`, which turns a call of one of SciPy's methods into a call of our default plan."""

from __future__ import annotations  # so that `help` shows the names of types

import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from math import inf, isfinite, nan, sqrt
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.optimize import HessianUpdateStrategy, LinearConstraint, OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize  # now, as a program may put ours in its place

from .._api import minimize as ours
from .._driver.option_names import warn_caller
from .._inputs import checks
from .._inputs.arrays import as_real, as_start
from .._inputs.box import read_pairs
from .._inputs.constraint_forms import listed
from .._kernels import kernels
from .._methods.shared import solve
from .._results import Status
from .._typing import Array, Function
from ._meanings import MEANINGS, ROOT_EPS, Meaning
from ._reports import as_state, report
from ._rows import violation, widened

# Options that mean here what they mean in SciPy, and those of ours that suit any call.
KEPT = frozenset(
    """
    maxiter maxfun return_all eps finite_diff_rel_step workers norm xrtol hess_inv0 rhobeg
    max_trust_radius
    """.split()  # noqa: SIM905
)
OURS = frozenset(["maxtime", "history", "progress"])
TESTS = ("xatol", "fatol", "xtol", "ftol", "gtol", "tol", "final_tr_radius")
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


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: Function | str | None = None,
    jac: Function | bool | str | None = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """`scipy.optimize.minimize`, by our solvers.

    The name of the `method` says what `tol`, the `options` and the `callback` mean, and which
    fields and statuses the result has. ``result.stages`` lists the solvers that ran, and why each
    ended. The options ``maxtime``, ``history`` and ``progress`` work with any name.

    A run ends when SciPy's tolerances hold, and an estimate that needs no units agrees that little
    is left to gain. A limit that you give is kept, but SciPy's default limits do not apply.
    """
    if callable(method) or method in ours.NAMES:
        given = jac, hess, hessp, bounds, constraints, tol, callback, options
        is_ours = hasattr(getattr(method, "func", method), "option_names") or not callable(method)
        return (ours.minimize if is_ours else scipy_minimize)(fun, x0, args, method, *given)
    started, x, rows = perf_counter(), _read_start(x0), listed(constraints)
    if method is None:
        method = "SLSQP" if rows else "BFGS" if bounds is None else "L-BFGS-B"
    if (meaning := MEANINGS.get(name := str(method).lower())) is None:
        raise ValueError(f"Unknown solver {method}")
    args = args if isinstance(args, tuple) else (args,)
    settings = _read_options(name, meaning, tol, options)
    call = _arguments(str(method), meaning, jac, hess, hessp, bounds, rows)
    if jac is True and not meaning.order:
        fun = partial(_value_of_pair, fun)
    call |= _tests(name, meaning, settings, x.size)
    for option, value in settings.items():
        if (option in KEPT or option in OURS) and not _is_default(value, meaning, option):
            call[option] = value
    if not isfinite(kernels.max_abs(x)):
        return report(name, meaning, _undefined(x), "undefined", settings, {}, started)
    run = _Run(name, meaning, fun, x, args, settings, call)
    if callback is not None or run.target > -inf:
        call["callback"] = run.watch(callback, started)
    result = run.solve()
    return report(name, meaning, result, run.ending(result), settings, call, started)


def _value_of_pair(fun: Function, x: Array, *args: Any) -> Any:
    return fun(x, *args)[0]


def _read_start(x0: ArrayLike) -> Array:
    """Hosts compute starts, and expect a failure and no error if one is not finite."""
    try:
        return as_start(x0)
    except ValueError:
        if (x := np.atleast_1d(as_real(x0, "x0"))).ndim > 1 or np.isfinite(x).all():
            raise
        return x.astype(float)


def _undefined(x: Array) -> OptimizeResult:
    result = OptimizeResult(x=x, fun=nan, jac=x * nan, optimality=nan, stages=[])
    result.update(nit=0, nfev=0, njev=0, nhev=0, message="x0 must be finite, but holds NaN or inf.")
    return result


def _is_default(value: Any, meaning: Meaning, option: str) -> bool:
    default = meaning.options.get(option)
    return value is default or (isinstance(value, int | float) and value == default)


def _read_options(
    name: str, meaning: Meaning, tol: float | None, options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """All the options of the method, with their defaults."""
    settings = {**meaning.options, "gtol": None} if meaning.gtol >= 0 else dict(meaning.options)
    if tol is not None:
        settings |= dict.fromkeys(meaning.tol, checks.nonnegative("tol", tol))
    if options is None:
        return settings
    unknown = []
    for option, value in checks.mapping("options", options).items():
        if option not in settings and option not in OURS:
            unknown.append(option)
        elif value is not None and not (name == "tnc" and option in TESTS and value < 0):
            settings[option] = checks.nonnegative(option, value) if option in TESTS else value
    if unknown:
        warn_caller(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    return settings


def _arguments(
    method: str, meaning: Meaning, jac: Any, hess: Any, hessp: Any, bounds: Any, rows: list[Any]
) -> dict[str, Any]:
    """Those that the method uses. Like SciPy, it warns of the others."""
    if isinstance(jac, str):
        jac = jac if jac in ("3-point", "cs") else None
    elif not (callable(jac) or jac is True):
        jac = None
    call = {}
    for name, value, used, lack in (
        ("jac", jac, meaning.order, "does not use gradient information (jac)"),
        ("hess", hess, meaning.order > 1, "does not use Hessian information (hess)"),
        (
            "hessp",
            hessp,
            meaning.order > 1,
            "does not use Hessian-vector product information (hessp)",
        ),
        ("bounds", bounds, meaning.bounded, "cannot handle bounds"),
        ("constraints", rows or None, meaning.constrained, "cannot handle constraints"),
    ):
        if value is not None and used:
            call[name] = value
        elif value is not None:
            warn_caller(f"Method {method} {lack}.", RuntimeWarning)
    if isinstance(hess, str | HessianUpdateStrategy):  # they only say how SciPy is to do without
        call.pop("hess", None)
    if "bounds" in call and not hasattr(bounds, "lb"):
        call["bounds"] = list(bounds)  # it is read more than once, and may be an iterator
    return call


def _tests(name: str, meaning: Meaning, settings: Mapping[str, Any], n: int) -> dict[str, Any]:
    """A `gtol` of the user's own is enough by itself. The default one needs the estimate too."""
    tests: dict[str, Any] = {}
    allowance, gtol = meaning.allowance(settings), settings.get("gtol")
    shrink = sqrt(max(n, 1)) if "max_trust_radius" in settings else 1.0  # those take the 2-norm
    if gtol is None:
        allowance = allowance._replace(gtol=meaning.gtol / shrink)
    else:
        tests["gtol"] = gtol / shrink
    if name == "tnc" and settings["xtol"] > 0:
        tests["xtol"] = settings["xtol"]
    return tests | {"allowance": allowance}


class _Run:
    """The limits, the start and the callback, whose meanings differ most among the methods."""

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
