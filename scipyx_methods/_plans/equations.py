"""The plan for a system of equations, and its stages."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import Plan, Stage, StageResult
from .._inputs.memory import has_room_for_jacobian
from .._kernels import kernels
from .._kernels.deadline import BudgetSpent
from .._model.curvature.secant import Broyden, Tangent
from .._model.problem.linearization import FitPoint
from .._model.problem.thresholds import FIT_STEP
from .._results import Status
from .._routine.root.wanted import Wanted
from .._solvers.equations.convergence import RootTest
from .._solvers.equations.jacobian_models import JacobianModels
from .._solvers.equations.root_recovery import RootRecovery
from .._solvers.equations.secant_step import SecantStep
from .._solvers.equations.termination import SecantTermination
from .._solvers.stopping.lead import HandOver
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.verdict import Verdict, hand_over
from .descent import descent_plan
from .fit_call import FitCall
from .fit_report import FitReport, SecantReport
from .least_squares import FitStages
from .routine_root import RoutineRoot


class EquationPlanThresholds(NamedTuple):
    # If the secant steps left under this share of the first cost, a root is likely to be near their
    # end, which is then tried before x0.
    nearly_solved: float = 1e-6
    brief_trials: int = 200  # from that end. A method that needs more is crawling along a valley


EQUATION_PLAN = EquationPlanThresholds()
NO_ROOT = (Status.INFEASIBLE, Status.NO_PROGRESS, Status.NON_FINITE)


def equations_plan(stages: "EquationStages") -> Plan:
    """Secant steps where they suit, and the general method from two starts if they stall."""
    result = yield stages.start()
    if result.hands_over and stages.suits_secant_steps():
        result = yield stages.secant()
    if not result.hands_over:
        return result
    start, end = stages.first, result.verdict.point
    if start is None or end is None or end is start:
        return (yield from descent_plan(stages.descent()))
    # Either start may lead to a minimum of |F| that is not a root.
    starts = (end, start) if end.f <= EQUATION_PLAN.nearly_solved * start.f else (start, end)
    failures = []
    for point in starts:
        result = yield stages.general(point, briefly=point is end)
        if result.status not in NO_ROOT:
            return result
        if not result.hands_over:
            failures.append((result.verdict.point or result.point, result))
    point, result = min(failures, key=lambda failure: kernels.norm(failure[0].data.F))
    return result.with_verdict(point=point)


def run_equations(
    call: FitCall, named: bool, extra_calls: Callable[[], int], routine: RoutineRoot
) -> OptimizeResult:
    """`extra_calls` counts those of the user's function that were made for its Jacobian."""
    if call.constraints is not None:
        raise ValueError("constraints are taken only by fits in the 2-norm.")
    stages = EquationStages(call, named, extra_calls, routine)
    return stages.run(equations_plan(stages))


class EquationStages(FitStages):
    def __init__(
        self, call: FitCall, named: bool, extra_calls: Callable[[], int], routine: RoutineRoot
    ) -> None:
        super().__init__(call, FitReport(call), named, False, False, None)
        self.residuals, self.extra_calls, self.routine_root = call.problem, extra_calls, routine
        self.wanted, call.reserves_jacobian = routine.wanted, False
        self.first: FitPoint | None = None  # x0, if secant steps were taken from it

    def nfev(self) -> int:
        return self.residuals.fun.calls + self.extra_calls()

    def termination(self) -> Termination:
        self.residuals.least_radius = (
            FIT_STEP.greatest_radius
        )  # Newton's own step is usually the best
        convergence = RootTest(self.residuals, self.call.tolerances)
        return Termination(convergence, RootRecovery(convergence, self.call.curvature))

    def suits_secant_steps(self) -> bool:
        call, residuals, tolerances = self.call, self.residuals, self.call.tolerances
        return (
            self.hand_over is HandOver.WHEN_FASTER
            and residuals.shape == (residuals.n,)
            and residuals.box is residuals.loss is tolerances.ftol is tolerances.gtol is None
            and call.curvature.builder.solver != "krylov"
        )

    def secant(self) -> Stage:
        curvature = self.call.curvature
        models = JacobianModels(self.residuals, None if curvature.memory >= 0 else curvature.scale)
        report = SecantReport(self.call, models)
        return Stage("broyden", partial(self._secant, report), report)

    def _secant(self, report: SecantReport, runner: Runner) -> StageResult:
        self.first = runner.point
        return self.routine_root.run(self.call, report, runner) or self._by_secant_steps(
            report, runner
        )

    def _by_secant_steps(self, report: SecantReport, runner: Runner) -> StageResult:
        """The verdict's point is the root, or else the best point."""
        residuals, stepper = self.residuals, SecantStep(report.models)
        limited, xtol = runner.budget.maxiter < inf, self.call.tolerances.xtol
        termination = SecantTermination(stepper, xtol, limited, runner.budget.keep_no_call)
        try:
            verdict = runner.iterate(stepper, termination).verdict
        except BudgetSpent as spent:  # the steps that it refuses may be only for the last digits
            verdict = runner.budget.spent(*spent.args)
            with suppress(BudgetSpent):
                verdict = termination.last_word(runner.point) or verdict
        unfinished = verdict.hands_over or verdict.status == Status.BUDGET_REACHED
        end = residuals.best if unfinished else runner.point
        n = residuals.n
        if verdict.hands_over and residuals.is_dense() and not has_room_for_jacobian(n, n):
            verdict = Verdict(
                Status.NO_PROGRESS,
                "No progress: no step lowers the residuals. The Jacobian is too large to form: "
                "give jac_sparsity, or rescale the system.",
            )
        if not verdict.hands_over and self.wanted is not Wanted.NONE:
            self._see_to_jacobian(report, end, stepper.tangent)
        name = "newton_krylov" if stepper.inexact else "broyden"
        return StageResult(name, runner.point, replace(verdict, point=end), report)

    def _see_to_jacobian(
        self, report: SecantReport, point: FitPoint, tangent: Tangent | None
    ) -> None:
        """The estimate also serves if a limit or the memory allows no differences."""
        residuals, dense = self.residuals, self.residuals.is_dense()
        if dense and self.wanted is Wanted.ESTIMATED and isinstance(tangent, Broyden):
            report.estimate = tangent.matrix()
        elif not dense or has_room_for_jacobian(residuals.n, residuals.n):
            try:
                with residuals.fun.excursion:
                    residuals.differentiable(point)
            except BudgetSpent:
                report.estimate = (
                    tangent.matrix() if isinstance(tangent, Broyden) else report.models.J
                )

    def general(self, start: FitPoint, briefly: bool) -> Stage:
        """The method itself, as if no step had been taken. If `briefly`, it hands over a crawl."""
        return Stage("", partial(self._by_method, briefly), None, self.residuals.begin_again(start))

    def _by_method(self, briefly: bool, runner: Runner) -> StageResult:
        residuals, limit = self.residuals, self.residuals.max_nfev
        brief = min(limit, residuals.nfev + EQUATION_PLAN.brief_trials) if briefly else limit
        residuals.max_nfev = brief
        try:
            result = runner.run(descent_plan(self.descent()))
        finally:
            residuals.max_nfev = limit
        if result.verdict.limit == "max_nfev" and brief < limit:
            return runner.ended(hand_over("The steps from this start gained too slowly."))
        return result
