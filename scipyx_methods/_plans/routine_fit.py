"""The routine stage of a least-squares method within a plan."""

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import Stage, StageResult
from .._inputs.box import limits_of
from .._inputs.calls import Direct, resume_all
from .._kernels import kernels
from .._model.problem.point import Point
from .._outcome import Counts, Ending, FitReached, Outcome
from .._results import Status
from .._routine.fit.report import result_of, verdict_of
from .._routine.fit.run import fit_residuals
from .._solvers.stopping.verdict import CALLED_OFF, Verdict, hand_over
from .fit_call import FitCall
from .fit_report import FitReport


class RoutineFitStage(FitReport):
    """It is also its own report. `outcome` is given if the short path has run it already."""

    def __init__(self, call: FitCall, outcome: Outcome[FitReached] | None) -> None:
        super().__init__(call)
        self.call, self.outcome = call, outcome
        self.limits = limits_of(self.residuals.box, self.residuals.n)

    def stage(self) -> Stage:
        return Stage(self.call.name, self._run, self)

    def _run(self, runner: Runner) -> StageResult:
        name, residuals, monitor = self.call.name, self.residuals, runner.monitor
        self.outcome = outcome = self.outcome or self._solve(runner)
        runner.go_to(point := residuals.resume(outcome))
        if outcome.error is not None:
            raise outcome.error
        if outcome.ending is Ending.SOLVED:
            status, message = verdict_of(outcome)
            return StageResult(name, point, Verdict(Status.CONVERGED, message, status), self)
        runner.budget.hold_back(0)
        stopped, unseen = outcome.ending is Ending.STOPPED, monitor.nit < outcome.counts.nit
        if unseen and monitor.watched:  # it has left its last iterate without a gradient
            residuals.differentiable(point)
            stopped = monitor.record(point, self.describe)
        monitor.count_from(outcome.counts.nit)
        if not stopped and residuals.jac is not None and residuals.is_on_edge(point):
            runner.go_to(point := residuals.point(residuals.x0))
        return StageResult(name, point, CALLED_OFF if stopped else hand_over(""), self)

    def _solve(self, runner: Runner) -> Outcome[FitReached]:
        call, residuals = self.call, self.residuals
        fun, jac = Direct(residuals.fun), residuals.jac and Direct(residuals.jac)
        runner.budget.hold_back(0 if jac else residuals.n)

        def watch(reached: FitReached, counts: Counts) -> Ending | None:
            assert reached.g is not None
            residuals.count_from(counts)
            point = residuals.point_with(reached.x, reached.F)
            point.f, point.g, point.g_max = reached.f, reached.g, kernels.max_abs(reached.g)
            if runner.monitor.record(point, self.describe):
                return Ending.STOPPED
            return Ending.HANDED_OVER if runner.monitor.nit >= runner.budget.maxiter else None

        tolerances, differences = call.tolerances, residuals.differences
        options = call.options | {"ftol": tolerances.ftol, "xtol": tolerances.xtol}
        options |= {"gtol": tolerances.gtol, "diff_step": differences and differences.rule.relative}
        outcome = fit_residuals(
            fun, runner.point.data.F, (), jac, residuals.x0, self.limits, options, True, watch,
            None if call.workers is None else fun.ahead,
        )  # fmt: skip
        resume_all((residuals.fun, residuals.jac), outcome.pasts)
        return outcome

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        outcome, residuals = self.outcome, self.residuals
        if outcome is None or outcome.matrix is None or verdict.status == Status.NO_PROGRESS:
            return super().result(point, verdict, last)
        outcome = outcome._replace(counts=residuals.counts(outcome.counts.nit))
        return result_of(outcome, self.limits, residuals.jac is not None)
