"""The routine stage of a least-squares method within a plan."""

from math import inf

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import Stage, StageResult
from .._inputs.box import limits_of
from .._kernels import kernels
from .._kernels.curves import COST
from .._kernels.deadline import BudgetSpent
from .._model.problem.linearization import FitPoint
from .._model.problem.point import Point
from .._results import Status
from .._routine.fits import MOST_TRIALS, RoutineFit, suits_kernel
from .._solvers.stopping.verdict import CALLED_OFF, Verdict, hand_over
from .._typing import EPS, Array
from .fit_call import FitCall
from .fit_report import FitReport


def suits_routine_fit(call: FitCall) -> bool:
    """After the first values have shown their number and their precision."""
    residuals, options, differences = call.problem, call.options, call.problem.differences
    if not call.has_routine or call.prescribed or call.rows:
        return False
    if differences is not None and (
        residuals.pattern_given or differences.rule.scheme or not differences.rule.automatic
    ):
        return False
    if callable(options.get("loss")) or "tr_solver" in options or call.curvature.memory < 0:
        return False
    ample = residuals.max_nfev > MOST_TRIALS
    return ample and residuals.eps == EPS and suits_kernel(residuals.n, residuals.shape[0])


class RoutineFitStage(FitReport):
    """It also reports the whole run. `fit` is given if the short path has made it already."""

    def __init__(self, call: FitCall, fit: RoutineFit | None) -> None:
        super().__init__(call)
        self.call, self.fit, self.converged = call, fit, False
        self.stopped = False  # by the callback

    def stage(self) -> Stage:
        return Stage(self.call.name, self._solve if self.fit is None else self._hand_over, self)

    def _solve(self, runner: Runner) -> StageResult:
        call, residuals = self.call, self.residuals
        loss = None if residuals.loss is None else (call.options["loss"], residuals.loss.square)
        first, functions = runner.point.data.F, (residuals.fun, residuals.jac)
        self.fit = fit = RoutineFit(
            residuals.x0, first.size, limits_of(residuals.box, residuals.n), loss, True
        )
        fit.ask_for(call.tolerances.ftol, call.tolerances.xtol, call.tolerances.gtol)
        fun = residuals.fun.directly()
        jac = None if residuals.jac is None else residuals.jac.directly()
        if call.workers is not None and jac is None:
            fun.parallel = True  # type: ignore[attr-defined]
        call.budget.hold_back(0 if jac else residuals.n)

        def watch(g: Array | None) -> bool:
            if g is None:  # it is about to hand over, and the iterate is counted then
                return True
            point = self._iterate()
            point.g, point.g_max = g, kernels.max_abs(g)
            self.stopped = runner.monitor.record(point, self.describe)
            return self.stopped or runner.monitor.nit >= runner.budget.maxiter

        try:
            if runner.budget.maxiter and fit.run(fun, first, (), jac, watch) and not self.stopped:
                self.converged = True
                return StageResult(
                    call.name,
                    self._iterate(),
                    Verdict(Status.CONVERGED, *fit.verdict()[::-1]),
                    self,
                )
        except BudgetSpent:  # the general solver meets the same limit, and reports it
            pass
        finally:
            if fit.counts[3]:
                self._iterate()
        for function, past in zip(functions, fit.pasts(), strict=True):
            if function is not None:
                function.inherit(past._replace(latest=function.latest))
        result = self._hand_over(runner)
        return result._replace(verdict=CALLED_OFF) if self.stopped else result

    def _iterate(self) -> FitPoint:
        """The kernel's, which is also its best point. The counts are brought up to date."""
        assert self.fit is not None
        residuals, fit, (_, trials, jacobians, _) = self.residuals, self.fit, self.fit.counts
        residuals.njev, residuals.difference_calls = jacobians, max(residuals.fun.calls - trials, 0)
        if fit.counts[0] and fit.row[COST] < inf:
            residuals.best = residuals.point_with(fit.x.copy(), fit.F.copy())
        return residuals.best

    def _hand_over(self, runner: Runner) -> StageResult:
        assert self.fit is not None
        residuals, nit, monitor = self.residuals, self.fit.counts[0], runner.monitor
        point = self._iterate() if self.fit.counts[3] else runner.point
        residuals.njev -= bool(residuals.jac and residuals.jac.earlier)  # it is about to be counted
        self.call.budget.hold_back(0)
        runner.go_to(point)
        if monitor.watched and monitor.nit < nit:
            residuals.differentiable(point)
            self.stopped = monitor.record(point, self.describe)
        monitor.nit = nit
        return StageResult(self.call.name, point, hand_over(""), self)

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        if not self.converged or self.fit is None:
            return super().result(point, verdict, last)
        return self.fit.result()
