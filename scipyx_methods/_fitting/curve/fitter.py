"""One curve fit from a given start: by the routine kernel as far as it gets, and then in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..._driver.runner import attach_partial_result
from ..._driver.stage import StageResult
from ..._inputs.box import Box
from ..._kernels import kernels
from ..._kernels.curves import CALLS, CONVERGED, COST, ITERATIONS, PARAMETERS
from ..._methods.levenberg_marquardt import levenberg_marquardt
from ..._methods.shared import builder_of
from ..._plans.least_squares import run_for_covariance
from ..._results import Status
from ..._stopping.verdict import FTOL, Verdict, hand_over
from ..._typing import EPS, Array, Function
from .covariance import inverse_gram, inverse_gram_along
from .observations import Observations


class RoutineStageThresholds(NamedTuple):
    # The kernel is given this many Jacobians and failed steps. A fit that needs more gains from the
    # general solver's geodesic steps.
    patience: int = 14
    most_parameters: int = 24  # with more, the kernel would save little


ROUTINE_STAGE = RoutineStageThresholds()
LIMITS = frozenset(("maxfun", "max_nfev"))  # the only options that the kernel can honour
OUT_OF_BUDGET, STOPPED = 0, -2  # statuses of `least_squares`
SETTLED = "Converged: a Gauss-Newton step would gain under 1e-14 of the cost, or only its rounding."
CERTIFIED = Verdict(Status.CONVERGED, SETTLED, FTOL)
UNCERTIFIED = hand_over("The routine fit reached no regular minimum.")


@dataclass(slots=True)
class Fitted:
    """A fit of the kernel has its `inverse` of ``J'J``, and any other the solver's `result`."""

    x: Array
    cost: float
    residuals: Array
    message: str = SETTLED
    status: int = FTOL
    iterations: int = 0
    result: OptimizeResult | None = None
    inverse: Array | None = None
    rank: int = 0
    undetermined: list[int] | None = None
    active_rows: tuple[Any, float] | None = None  # their gradients, and the error of those

    @property
    def success(self) -> bool:
        return self.result is None or bool(self.result["success"])


@lru_cache(16)
def _unbounded(n: int) -> Array:
    return np.array([[-inf], [inf]]).repeat(n, axis=1)


def limits_of(box: Box | None, n: int) -> Array:
    """The lower and the upper bounds as two rows, which must not be changed."""
    return _unbounded(n) if box is None else np.array([box.lower, box.upper])


def _unlabelled(model: Function, *parameters: float) -> Any:
    """A model that is given a pandas Series returns one."""
    values = model(*parameters)
    return np.asarray(values) if hasattr(values, "to_numpy") else values


class Fitter:
    """`calls` counts those of all its fits, and `trials` those that were not for differences."""

    spellings: Mapping[str, str] = {}  # of the limits, as the user wrote them

    def __init__(
        self, data: Observations, solver: Function | None, jac: Any, box: Box | None, options: Any
    ) -> None:
        """A `solver` of None leaves the choice to us."""
        self.named, solver = solver is not None, solver or levenberg_marquardt
        self.data, self.solver, self.box, self.options = data, solver, box, options
        self.jac = data.jacobian if callable(jac) else jac
        self.routine = solver is levenberg_marquardt and data.factor is None and data.y.ndim == 1
        self.routine &= jac is None or (type(jac) is str and jac == "2-point")
        self.calls = self.trials = 0

    def fit(
        self, start: Array, most_calls: int | None = None, started: float | None = None
    ) -> Fitted:
        """The routine stage where it applies, and the general method if that hands over.

        Most fits end in the first, so they are called directly, without the cost of a runner.
        `most_calls` replaces the user's limit, and the time is counted from `started`.
        """
        options = self.options if most_calls is None else self.options | {"maxfun": most_calls}
        if (
            self.routine
            and start.size <= ROUTINE_STAGE.most_parameters
            and self._allows(options, start.size)
        ):
            result = self.by_kernel(start)
            if not result.verdict.hands_over:
                return result.point
            start = result.point
        return self.by_method(start, options, started)

    def by_method(self, start: Array, options: dict[str, Any], started: float | None) -> Fitted:
        bounds = (-inf, inf) if self.box is None else (self.box.lower, self.box.upper)
        given, active_rows = (self.data.residuals, start, self.jac, bounds), None
        if (build := builder_of(self.solver)) is None:
            if started is not None and options.get("maxtime") is not None:
                left = options["maxtime"] - (perf_counter() - started)
                options = options | {"maxtime": max(left, 0.0)}
            result = self.solver(*given, **options)
        else:
            call = build(*given, **options)
            trials = self.trials if "max_nfev" in options else 0  # its default is for each fit
            call.go_on_from(self.calls, trials, started)
            call.budget.spellings = self.spellings
            result, active_rows = run_for_covariance(call, self.named)
        self.calls, self.trials = result.get("ncalls", 0), result.get("nfev", 0)
        facts = result.get("message", ""), result.get("status", 0), result.get("nit", 0)
        fields = result["x"], result["cost"], result.get("fun"), *facts, result
        return Fitted(*fields, active_rows=active_rows)

    def _allows(self, options: Any, n: int) -> bool:
        """Whether no option is in the kernel's way. Limits that it could reach are."""
        if not options:
            return True
        if not LIMITS.issuperset(options):
            return False
        needed = self.calls + ROUTINE_STAGE.patience * (n + 2) + 2
        return all(isinstance(limit, int | float) and limit > needed for limit in options.values())

    def by_kernel(self, start: Array) -> StageResult:
        """Its point is the fit or, if it hands over, the parameters to go on from."""
        data, n = self.data, start.size
        row, values, box = np.zeros(PARAMETERS + n + n * n), np.empty(data.y.size), self.box
        x, model = row[PARAMETERS : PARAMETERS + n], partial(data.model, data.x)
        if not data.data.numeric:
            model = partial(_unlabelled, model)
        try:
            odd = kernels.fit_curve(
                model,
                data.y,
                data.point_weights(),
                start,
                limits_of(box, n),
                0.0,
                ROUTINE_STAGE.patience,
                row,
                values,
            )
        except BaseException as error:
            if row[CALLS] > 1:
                self.calls, nit = self.calls + int(row[CALLS]), int(row[ITERATIONS])
                self.trials += nit + 1
                best = Fitted(x.copy(), row[COST], data.whiten(values - data.y), iterations=nit)
                attach_partial_result(error, partial(self.partial_result, best))
            raise
        outcome, cost, iterations, calls = row[:PARAMETERS].tolist()
        self.calls, self.trials = self.calls + int(calls), self.trials + int(iterations) + 1
        if outcome == CONVERGED:
            inverse, residuals = row[PARAMETERS + n :].reshape(n, n), data.whiten(values - data.y)
            rank = n if box is None else int(np.count_nonzero(box.lower < box.upper))
            steps = int(iterations)
            fit = Fitted(x.copy(), cost, residuals, SETTLED, FTOL, steps, None, inverse, rank, [])
            return StageResult("levenberg_marquardt", fit, CERTIFIED)
        # The general solver begins with a call that has been made already.
        self.calls, self.trials = self.calls - 1, self.trials - 1
        unusual_form = odd is not None and calls == 1
        data.known = (odd[0] if unusual_form else values,)
        return StageResult("levenberg_marquardt", start if unusual_form else x.copy(), UNCERTIFIED)

    def partial_result(self, best: Fitted, verdict: Verdict) -> OptimizeResult:
        """For an exception to carry, with the fields of `least_squares`."""
        x, nit = best.x, best.iterations
        counts = {"nit": nit, "nfev": self.trials}
        return OptimizeResult(
            x=x,
            cost=best.cost,
            fun=best.residuals,
            jac=np.broadcast_to(np.nan, (best.residuals.size, x.size)),
            grad=np.full(x.size, np.nan),
            optimality=np.nan,
            active_mask=np.zeros(x.size, int) if self.box is None else self.box.active_mask(x),
            jac_accuracy=np.nan,
            fun_accuracy=EPS,
            njev=nit,
            **counts,
            stages=[{"name": "levenberg_marquardt", **counts, "reason": verdict.message}],
            ncalls=self.calls,
            success=False,
            status=-1,
            message=verdict.message,
        )

    def invert(self, fit: Fitted) -> list[int]:
        """Give the fit its inverse of ``J'J``. Returns the parameters that are not determined."""
        if fit.undetermined is not None:
            return fit.undetermined
        box, result, n = self.box, fit.result, fit.x.size
        assert result is not None
        free = None if box is None else np.flatnonzero(box.lower < box.upper)
        given = result["jac"], max(result["jac_accuracy"], 1e3 * EPS), free
        with np.errstate(all="ignore"):
            if fit.active_rows is not None:
                inverse, fit.rank, unknown = inverse_gram_along(*given, *fit.active_rows)
            else:
                inverse, fit.rank, unknown = inverse_gram(*given)
        fit.inverse, fit.undetermined = inverse, unknown
        if free is not None and free.size < n:
            fit.inverse, fit.undetermined = np.zeros((n, n)), free[unknown].tolist()
            fit.inverse[np.ix_(free, free)] = inverse
        return fit.undetermined

    def covariance(self, fit: Fitted, absolute: bool) -> tuple[Array, list[int], bool]:
        """With the parameters whose variance is infinite, and whether any freedom is left."""
        unknown, box = self.invert(fit), self.box
        assert fit.inverse is not None
        freedom = fit.residuals.size - fit.rank
        has_freedom = absolute or freedom > 0
        if has_freedom and not unknown and fit.result is None:
            return fit.inverse * (1.0 if absolute else 2 * fit.cost / freedom), unknown, True
        with np.errstate(all="ignore"):
            covariance = fit.inverse * (
                2 * fit.cost / freedom if freedom > 0 and not absolute else 1.0
            )
        free = np.arange(fit.x.size) if box is None else np.flatnonzero(box.lower < box.upper)
        unknown = unknown if has_freedom else free.tolist()
        if unknown:
            rows = np.array(unknown)[:, None]
            covariance[rows, free] = covariance[free, rows] = inf
        return covariance, unknown, has_freedom
