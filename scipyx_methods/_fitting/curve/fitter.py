"""One curve fit from a given start: by the routine kernel as far as it gets, and then in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._driver.fit_result import FIT_STALLED, one_stage_result
from ..._inputs.box import Box, limits_of
from ..._inputs.past import Past, WithPast, with_past
from ..._methods.levenberg_marquardt import levenberg_marquardt
from ..._methods.shared import builder_of, gate_of
from ..._outcome import Counts, Ending, FitReached, Outcome
from ..._results import FTOL, attach_partial, interruption
from ..._routine.fit.report import SETTLED
from ..._routine.fit.run import fit_curve
from ..._routine.fit.short_path import fit_routinely
from ..._typing import EPS, Array, Function
from .covariance import inverse_gram, inverse_gram_along
from .observations import Observations

FIT_GATE = gate_of(levenberg_marquardt)
NO_COUNTS = Counts(0, 0, 0, 0, 0)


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
        data, box = self.data, self.box
        if not (
            self.routine and FIT_GATE.takes_curve(options, start.size, data.y.size, self.calls)
        ):
            return self.by_method(start, options, started)
        model = data.model if data.data.numeric else partial(_unlabelled, data.model)
        limits = limits_of(box, start.size)
        outcome = fit_curve(model, (data.x,), data.y, data.point_weights(), start, limits)
        return self.go_on_from(outcome, options, started)

    def go_on_from(
        self, outcome: Outcome[FitReached], options: dict[str, Any], started: float | None = None
    ) -> Fitted:
        """After a routine fit of the model's values. The general method starts where that ended."""
        data, box, counts, (x, cost, values, _) = self.data, self.box, outcome.counts, outcome.best
        self.calls, self.trials = self.calls + counts.ncalls, self.trials + counts.nfev
        if outcome.ending is Ending.HANDED_OVER:
            past, slopes = outcome.pasts
            assert past is not None
            residuals = data.misfit(past.known[x.tobytes()], x)
            return self.by_method(x, options, started, counts, residuals, slopes)
        if outcome.error is not None and cost != cost:
            raise outcome.error
        fit = Fitted(x, cost, data.whiten(values - data.y), iterations=counts.nit)
        if (error := outcome.error) is not None:
            attach_partial(error, self.partial_result(fit, interruption(error), counts.njev))
            raise error
        fit.rank = x.size if box is None else int(np.count_nonzero(box.lower < box.upper))
        fit.inverse, fit.undetermined = outcome.inverse, []
        return fit

    def by_method(
        self,
        start: Array,
        options: dict[str, Any],
        started: float | None,
        counts: Counts = NO_COUNTS,
        first: Array | None = None,
        slopes: Past | None = None,
    ) -> Fitted:
        """The `first` residuals may be known. A routine stage also leaves `counts` and `slopes`."""
        bounds = (-inf, inf) if self.box is None else (self.box.lower, self.box.upper)
        build, active_rows = builder_of(self.solver), None

        def plan(
            fun: Any,
            x0: Any,
            jac: Any,
            sides: Any,
            given: Any,
            admitted: bool,
            outcome: Outcome | None,
        ) -> OptimizeResult:
            from ..._plans.least_squares import run_for_covariance  # most fits never need it

            nonlocal active_rows
            assert build is not None
            call = build(fun, x0, jac, sides, **given)
            # The default max_nfev is for each fit, and the user's for all of them.
            trials = self.trials if "max_nfev" in given else counts.nfev
            trials = trials if self.calls else call.problem.fun.calls
            call.go_on_from(counts._replace(nfev=trials), started, self.spellings)
            result, active_rows = run_for_covariance(call, self.named, admitted, outcome)
            return result

        fun, problem = self.data.residuals, (start, with_past(self.jac, slopes), bounds)
        known = {} if first is None else {start.tobytes(): first}
        if build is None:
            if started is not None and options.get("maxtime") is not None:
                left = options["maxtime"] - (perf_counter() - started)
                options = options | {"maxtime": max(left, 0.0)}
            result = self.solver(fun, *problem, **options)
        elif self.solver is levenberg_marquardt and not self.calls:
            # The routine stage of `least_squares` also takes a Jacobian, a loss and tolerances.
            result = fit_routinely(FIT_GATE, plan, fun, *problem, options, first)
        else:
            result = plan(WithPast(fun, Past(self.calls, known)), *problem, options, False, None)
        self.calls, self.trials = result.get("ncalls", 0), result.get("nfev", 0)
        facts = result.get("message", ""), result.get("status", 0), result.get("nit", 0)
        fields = result["x"], result["cost"], result.get("fun"), *facts, result
        return Fitted(*fields, active_rows=active_rows)

    def partial_result(self, best: Fitted, message: str, njev: int | None = None) -> OptimizeResult:
        """Of a fit that has been ended early, with the fields of `least_squares`."""
        nit, reached = best.iterations, FitReached(best.x, best.cost, best.residuals)
        counts = Counts(nit, self.trials, nit if njev is None else njev, 0, self.calls)
        limits = limits_of(self.box, best.x.size)
        return one_stage_result(reached, limits, counts, FIT_STALLED, message)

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
