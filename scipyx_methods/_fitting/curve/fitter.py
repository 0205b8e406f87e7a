"""One curve fit from a given start: by the routine kernel as far as it gets, and then in full."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._inputs.box import Box, limits_of
from ..._inputs.past import WithPast
from ..._kernels import kernels
from ..._kernels.curves import (
    CALLS,
    CONVERGED,
    COST,
    INTERRUPTED,
    ITERATIONS,
    JACOBIANS,
    PARAMETERS,
    TRIALS,
)
from ..._methods.levenberg_marquardt import levenberg_marquardt
from ..._methods.shared import builder_of
from ..._results import CALLED_OFF_MESSAGE, FTOL, attach_partial, interruption
from ..._routine.fit_report import fit_result
from ..._routine.fits import SETTLED, RoutineFit, fit_routinely, within_limits
from ..._thresholds.routine import ROUTINE_SIZE
from ..._typing import EPS, Array, Function
from .covariance import inverse_gram, inverse_gram_along
from .observations import Observations

WATCHING = ("callback", "history")  # options that do not change the way to the fit
OUT_OF_BUDGET, STOPPED = 0, -2  # statuses of `least_squares`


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
        n, limits = start.size, options and {k: v for k, v in options.items() if k not in WATCHING}
        if not (
            self.routine and n <= ROUTINE_SIZE.parameters and within_limits(limits, n, self.calls)
        ):
            return self.by_method(start, options, started)
        fit, nit = self.by_kernel(start)
        return fit if isinstance(fit, Fitted) else self.by_method(fit, options, started, nit)

    def go_on_from(self, routine: RoutineFit) -> tuple[Fitted, int]:
        """By the general method. Also gives the Jacobians that its result will not count."""
        (_, trials, jacobians, calls), slopes = routine.counts, routine.pasts()[1]
        self.calls, self.trials, self.data.known = calls - 1, trials - 1, (routine.F,)
        if routine.given and type(J := slopes.known.get(routine.x.tobytes())) is np.ndarray:
            self.jac, jacobians = (
                WithPast(self.jac, slopes._replace(known={routine.x.tobytes(): J})),
                jacobians - 1,
            )
        return self.by_method(routine.x.copy(), self.options, None), jacobians

    def by_method(
        self, start: Array, options: dict[str, Any], started: float | None, nit: int = 0
    ) -> Fitted:
        """`nit` iterations have been made already."""
        bounds = (-inf, inf) if self.box is None else (self.box.lower, self.box.upper)
        build, active_rows = builder_of(self.solver), None
        # The routine stage of `least_squares` also takes a Jacobian, a loss and tolerances.
        fresh = self.solver is levenberg_marquardt and not (self.calls or self.data.known)

        def general(fun: Any, x0: Any, jac: Any, sides: Any, given: Any, begun: Any) -> Any:
            from ..._plans.least_squares import run_for_covariance  # most fits never need it

            nonlocal active_rows
            assert build is not None
            call = build(fun, x0, jac, sides, **given)
            trials = self.trials if "max_nfev" in given else 0  # its default is for each fit
            call.go_on_from(self.calls, trials, started)
            call.budget.spellings, call.monitor.nit = self.spellings, nit
            result, active_rows = run_for_covariance(call, self.named, fresh, begun)
            return result

        problem = self.data.residuals, start, self.jac, bounds
        if build is None:
            if started is not None and options.get("maxtime") is not None:
                left = options["maxtime"] - (perf_counter() - started)
                options = options | {"maxtime": max(left, 0.0)}
            result = self.solver(*problem, **options)
        elif fresh:
            result = fit_routinely(general, *problem, options)
        else:
            result = general(*problem, options, None)
        self.calls, self.trials = result.get("ncalls", 0), result.get("nfev", 0)
        facts = result.get("message", ""), result.get("status", 0), result.get("nit", 0)
        fields = result["x"], result["cost"], result.get("fun"), *facts, result
        return Fitted(*fields, active_rows=active_rows)

    def by_kernel(self, start: Array) -> tuple[Fitted | Array, int]:
        """The fit or, if it hands over, the parameters to go on from. Then its iterations."""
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
                ROUTINE_SIZE.fit_patience,
                row,
                values,
                self._watch(row, x, values) if self.options else None,
            )
        except BaseException as error:
            if row[CALLS] > 1:
                self.calls, nit = self.calls + int(row[CALLS]), int(row[ITERATIONS])
                self.trials += nit + 1
                best = Fitted(x.copy(), row[COST], data.whiten(values - data.y), iterations=nit)
                attach_partial(error, self.partial_result(best, interruption(error)))
            raise
        return self._read_kernel(start, row, values, odd)

    def go_on_from_curve(self, curve: Any) -> Fitted:
        """By the general method, after the kernel has run on a `PlainCurve`."""
        fit, nit = self._read_kernel(curve.start, curve.row, curve.values, curve.odd)
        return fit if isinstance(fit, Fitted) else self.by_method(fit, self.options, None, nit)

    def _read_kernel(
        self, start: Array, row: Array, values: Array, odd: Any
    ) -> tuple[Fitted | Array, int]:
        data, n, box = self.data, start.size, self.box
        x = row[PARAMETERS : PARAMETERS + n]
        outcome, cost, iterations, calls = row[:TRIALS].tolist()
        self.calls, self.trials = self.calls + int(calls), self.trials + int(iterations) + 1
        if outcome == CONVERGED:
            inverse, residuals = row[PARAMETERS + n :].reshape(n, n), data.whiten(values - data.y)
            rank = n if box is None else int(np.count_nonzero(box.lower < box.upper))
            steps = int(iterations)
            fit = Fitted(x.copy(), cost, residuals, SETTLED, FTOL, steps, None, inverse, rank, [])
            return fit, steps
        if outcome == INTERRUPTED:
            fit = Fitted(
                x.copy(),
                cost,
                data.whiten(values - data.y),
                CALLED_OFF_MESSAGE,
                STOPPED,
                int(iterations),
            )
            fit.result = self.partial_result(fit, fit.message, STOPPED)
            return fit, fit.iterations
        # The general solver begins with a call that has been made already.
        self.calls, self.trials = self.calls - 1, self.trials - 1
        unusual_form = odd is not None and calls == 1
        data.known = (odd[0] if unusual_form else values,)
        return start if unusual_form else x.copy(), int(iterations)

    def _watch(self, row: Array, x: Array, values: Array) -> Function | None:
        """Shows the kernel's iterates to the user's callback."""
        if self.options.get("callback") is None:
            return None
        from ..._driver.monitor import adapt_callback

        notify = adapt_callback(self.options["callback"])

        def watch() -> bool:
            residuals, nit = self.data.whiten(values - self.data.y), int(row[ITERATIONS])
            state = OptimizeResult(x=x.copy(), cost=float(row[COST]), fun=residuals, nit=nit)
            state.update(
                optimality=np.nan, nfev=self.trials + int(row[TRIALS]), njev=int(row[JACOBIANS])
            )
            return notify(state)

        return watch

    def partial_result(self, best: Fitted, message: str, status: int = -1) -> OptimizeResult:
        """Of a fit that has been ended early, with the fields of `least_squares`."""
        point, nit = (best.x, best.residuals, best.cost), best.iterations
        counts = nit, self.trials, nit, self.calls
        return fit_result(
            "levenberg_marquardt",
            *point,
            None,
            limits_of(self.box, best.x.size),
            counts,
            status,
            message,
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
