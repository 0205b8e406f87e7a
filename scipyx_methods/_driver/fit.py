"""One call of a least-squares method, from the user's arguments to the result."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._differences.grouping import GroupedLayout, read_pattern
from .._inputs import checks
from .._inputs.arrays import as_start
from .._inputs.box import read_sides
from .._inputs.workers import read_workers
from .._kernels import kernels
from .._problem.jacobian_source import JacobianSource
from .._problem.point import UNKNOWN
from .._problem.residuals import GREATEST_RADIUS, CheckedOperator, FitPoint, Residuals, scale_rows
from .._results import Status
from .._steps.base import Stepper
from .._steps.line_step import Direction, LineStep
from .._steps.norm_step import NormStep
from .._stopping.fit_gauge import FitGauge
from .._stopping.fit_recovery import FitRecovery
from .._stopping.norm_gauge import NormGauge
from .._stopping.root_gauge import RootGauge
from .._stopping.root_recovery import RootRecovery
from .._stopping.verdict import Verdict
from .._stopping.watch import Watch
from .._typing import EPS, Function
from . import fit_options as read
from .budget import Budget
from .loop import Loop, attach_partial_result
from .monitor import Monitor, adapt_callback
from .options import read_limit, read_line_search, warn_unknown

# SciPy's codes for failures. It has none for a stall, so that shares the code of bad input.
NOT_A_ROOT = -3  # which only `root` sees
FAILURES = {Status.BUDGET_REACHED: 0, Status.STOPPED_BY_CALLBACK: -2, Status.INFEASIBLE: NOT_A_ROOT}


class Fit:
    """Validates a call and holds its parts. A method builds its stepper on them and calls `run`."""

    def __init__(
        self,
        method: Any,
        fun: Function,
        x0: ArrayLike,
        jac: Any,
        bounds: Any,
        given: Mapping[str, Any],
        *,
        column_scaling: bool,
        order: float = 2,
    ) -> None:
        if unknown := sorted(given.keys() - method.option_names - {read.PURPOSE}):
            warn_unknown(unknown, method.option_names, method.__name__, stacklevel=4)
        self.tolerances = read.read_tolerances(given)
        self.options = options = {name: value for name, value in given.items() if value is not None}
        x = as_start(x0)
        box = read_sides(bounds, x.size)
        if box is not None and (box.clip(x) != x).any():
            raise ValueError("Initial guess x0 is outside of provided bounds.")
        rule = read.read_step_rule(jac, options, x.size)
        fun, jac = checks.function("fun", fun), jac if callable(jac) else None
        args = read.read_args(options, fun)
        if keywords := read.read_kwargs(options):
            fun, jac = partial(fun, **keywords), jac and partial(jac, **keywords)
        layout = None
        if jac is None and "jac_sparsity" in options:
            layout = GroupedLayout(
                read_pattern(options["jac_sparsity"], x.size, "jac_sparsity"), "jac_sparsity"
            )
        self.residuals = residuals = Residuals(
            fun, x, args, jac, box, rule, layout, read.read_loss(options), order
        )
        self.workers = residuals.fun.workers = read_workers(options.get("workers"))
        scale = read.read_scale(options, x.size, column_scaling)
        self.curvature = JacobianSource(residuals, scale, read.read_solver(options))
        residuals.max_nfev = read_limit(options, "max_nfev", 5000 + 100 * x.size, least=1)
        self.verbose = checks.choice("verbose", options.get("verbose", 0), (0, 1, 2))
        self.monitor = Monitor(
            self._describe,
            adapt_callback(options["callback"]) if "callback" in options else None,
            history=bool(options.get("history")),
            table=self.verbose == 2,
            progress=bool(options.get("progress")),
        )
        budget = Budget(
            read_limit(options, "maxiter", inf),
            read_limit(options, "maxfun", inf),
            checks.nonnegative("maxtime", options.get("maxtime", inf)),
            residuals.max_nfev,
        )
        self.loop = Loop(residuals, self.monitor, budget)

    def memory(self) -> int:
        return checks.count("memory", self.options.get("memory", 1), least=1)

    def along(self, direction: Direction) -> LineStep:
        search, first = read_line_search(self.options, "backtracking")
        return LineStep(self.residuals, direction, search, first, self.memory())

    def run(self, stepper: Stepper) -> OptimizeResult:
        residuals = self.residuals
        try:
            with np.errstate(all="ignore"):
                result = self._result(*self.loop.finish(partial(self._iterate, stepper)))
        except BaseException as error:
            if hasattr(residuals.best, "data"):
                attach_partial_result(error, partial(self._result, residuals.best))
            raise
        finally:
            self.loop.close(self.workers)
        if self.verbose:
            print(result.message)
            print(
                f"Function evaluations {result.nfev}, final cost {result.cost:.4e}, "
                f"first-order optimality {result.optimality:.2e}."
            )
        return result

    def _iterate(self, stepper: Stepper) -> Verdict:
        residuals, budget = self.residuals, self.loop.budget
        start = self.loop.point = residuals.start()
        self.monitor.begin(start)
        budget.enforce(residuals.fun)
        if start.f == inf or not residuals.admit(start):
            part = "cost" if start.f == inf else "Jacobian"
            return Verdict(Status.NON_FINITE, f"The {part} at x0 is NaN or infinite.")
        if read.PURPOSE not in self.options:  # the others have no use for the last Jacobian
            budget.hold_back(residuals.difference_calls)
        del start
        return self.loop.run(self.loop.point, stepper, self._watch(stepper))[0]

    def _watch(self, stepper: Stepper) -> Watch:
        residuals, purpose = self.residuals, self.options.get(read.PURPOSE)
        if purpose == "root":
            residuals.least_radius = GREATEST_RADIUS  # Newton's own step is usually the best
            equations = RootGauge(residuals, self.tolerances)
            return Watch(equations, RootRecovery(equations, self.curvature))
        gauge = FitGauge(residuals, self.tolerances, covariance=purpose == "covariance")
        if isinstance(stepper, NormStep):
            gauge = NormGauge(residuals, stepper, self.tolerances)
        return Watch(gauge, FitRecovery(gauge, self.curvature))

    def _describe(self, point: FitPoint) -> OptimizeResult:
        residuals = self.residuals
        known = point.g is not UNKNOWN
        return OptimizeResult(
            x=point.x.copy(),
            cost=point.f,
            fun=point.data.F.copy(),
            optimality=kernels.max_abs(residuals.free_gradient(point)) if known else np.nan,
            nfev=residuals.nfev,
            njev=residuals.njev,
        )

    def _result(self, point: FitPoint, verdict: Verdict) -> OptimizeResult:
        residuals, result, J = self.residuals, self._describe(point), point.data.J
        J = J.original if isinstance(J, CheckedOperator) else J
        if residuals.loss is not None and J is not None:  # so that J'J is SciPy's Hessian
            J = scale_rows(J, np.sqrt(np.maximum(residuals.loss.derivatives(point.data.F)[1], EPS)))
        box = residuals.box
        result.update(
            jac=np.broadcast_to(np.nan, (result.fun.size, residuals.n)) if J is None else J,
            grad=np.full(residuals.n, np.nan) if point.g is UNKNOWN else point.g,
            active_mask=np.zeros(residuals.n, int) if box is None else box.active_mask(point.x),
            nit=self.monitor.nit,
            jac_accuracy=point.data.accuracy,
            fun_accuracy=max(residuals.eps, residuals.relative_noise),
            ncalls=residuals.fun.calls,
            status=verdict.test or FAILURES.get(Status(verdict.status), -1),
            success=verdict.test > 0,
            message=verdict.advice(result["optimality"]),
        )
        if self.monitor.watched:
            result.update(self.monitor.records())
        return result
