"""The plan of a least-squares method, and its stages."""

from math import inf
from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Stage, StageResult
from .._outcome import FitReached, Outcome
from .._results import Status
from .._routine.fit.gate import takes_residuals
from .._solvers.constraints.base import Evaluation
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.norm_step import NormStep
from .._solvers.stopping.least_squares.convergence import FitTest
from .._solvers.stopping.least_squares.other_norms import NormTest
from .._solvers.stopping.least_squares.recovery import FitRecovery
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.verdict import Verdict
from .._typing import EPS
from .constrained import constrained_plan, while_inactive
from .descent import Descent, descent_plan
from .fit_call import FitCall
from .fit_report import FitReport, NLPFitReport, print_summary
from .routine_fit import RoutineFitStage

if TYPE_CHECKING:
    from .nlp_stages import NLPStages


def least_squares_plan(stages: "FitStages") -> Plan:
    result = yield stages.start()
    if not result.hands_over:
        return result
    if stages.has_routine():
        result = yield stages.routine_stage()
        if not result.hands_over:
            return result
    if stages.constrained:
        return (yield from constrained_plan(stages))
    return (yield from descent_plan(stages.descent()))


def run_least_squares(
    call: FitCall, named: bool, admitted: bool, outcome: Outcome[FitReached] | None
) -> OptimizeResult:
    """If the gate has `admitted` a routine stage, that may have run already to an `outcome`."""
    stages = FitStages(call, FitReport(call), named, False, admitted, outcome)
    return stages.run(least_squares_plan(stages))


def run_for_covariance(
    call: FitCall, named: bool, admitted: bool = False, outcome: Outcome[FitReached] | None = None
) -> tuple[OptimizeResult, tuple[Any, float] | None]:
    """Also gives the gradients of the active constraints and their accuracy, if any mattered."""
    stages = FitStages(call, FitReport(call, densify=False), named, True, admitted, outcome)
    result = stages.run(least_squares_plan(stages))
    return result, None if stages.nlp_report is None else stages.nlp_report.active_rows()


class FitStages:
    """With `covariance`, the Jacobian is wanted for error bars, and only after a success."""

    reached: Evaluation  # where the method had come to when a constraint first mattered

    def __init__(
        self,
        call: FitCall,
        report: FitReport,
        named: bool,
        covariance: bool,
        admitted: bool,
        outcome: Outcome[FitReached] | None,
    ) -> None:
        self.admitted, self.outcome = admitted, outcome
        self.call, self.report, self.covariance = call, report, covariance
        self.hand_over = call.hand_over(named)
        self.constrained = call.constraints is not None
        self.nlp_report: NLPFitReport | None = None
        call.reserves_jacobian = not covariance

    def nfev(self) -> int:
        return self.call.problem.nfev

    def run(self, plan: Plan) -> OptimizeResult:
        result = self.call.run(plan, self.report, self.nfev)
        if self.call.verbose:
            print_summary(result)
        return result

    def start(self) -> Stage:
        return Stage("", self._start)

    def _start(self, runner: Runner) -> StageResult:
        rows = self.call.constraints
        start = runner.begin(() if rows is None else rows.functions())
        if start.f == inf:
            return runner.ended(Verdict(Status.NON_FINITE, "The cost at x0 is NaN or infinite."))
        if rows is not None:
            rows.find_patterns(start.x)
        return READY

    def has_routine(self) -> bool:
        """After the first values have shown their number and their precision."""
        residuals = self.call.problem
        suited = self.admitted and residuals.eps == EPS and self.call.budget.maxiter > 0
        return self.outcome is not None or (
            suited and takes_residuals(residuals.n, *residuals.shape)
        )

    def routine_stage(self) -> Stage:
        return RoutineFitStage(self.call, self.outcome).stage()

    def descent(self) -> Descent:
        call, limit = self.call, "" if "max_nfev" in self.call.options else "max_nfev"
        return Descent(call.name, call.stepper, self._begin_descent, limit, call.extend_limit)

    def _begin_descent(self, runner: Runner) -> Termination | Verdict:
        call = self.call
        call.curvature.restart()
        call.stepper.restart()
        if not call.problem.admit(runner.point):
            return Verdict(Status.NON_FINITE, "The Jacobian at x0 is NaN or infinite.")
        call.enforce_budget()
        termination = self.termination()
        termination.convergence.hand_over = self.hand_over
        return termination

    def termination(self) -> Termination:
        call = self.call
        if isinstance(call.stepper, NormStep):
            convergence: FitTest = NormTest(call.problem, call.stepper, call.tolerances)
        else:
            convergence = FitTest(call.problem, call.tolerances, self.covariance)
        return Termination(convergence, FitRecovery(convergence, call.curvature))

    def inactive_phase(self) -> Stage:
        return Stage("", self._while_inactive)

    def _while_inactive(self, runner: Runner) -> StageResult:
        rows = self.call.constraints
        assert rows is not None
        values = rows.values(runner.point.x)
        result = while_inactive(runner, rows, values, descent_plan(self.descent()))
        if result.hands_over:
            self.reached = Evaluation(runner.point, rows.values(runner.point.x))
        return result

    def linearised(self) -> "NLPStages":
        from .nlp_stages import NLP, NLPStages

        call = self.call
        assert call.constraints is not None
        nlp = NLP(call.problem, call.constraints, self.reached)
        self.nlp_report = report = NLPFitReport(call, nlp, self.report.densify)
        return NLPStages(call, nlp, None, SQPOptions(True, inf), lambda: report)

    def last_resort(self, result: StageResult, nlp: "NLPStages | None") -> Stage:
        """A fit has no augmented Lagrangian, so the failure of the interior-point method stands."""
        if result is READY:
            raise ValueError("A fit with so many constraints needs sparse Jacobians throughout.")
        return Stage("", lambda _: result)
