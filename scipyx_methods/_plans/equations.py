"""The plan for a system of equations, and its stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import Plan, Stage, StageResult
from .._inputs.memory import has_room_for_jacobian
from .._kernels import kernels
from .._kernels.deadline import BudgetSpent
from .._kernels.routine import HANDED_OVER, STOPPED_BY_WATCHER, UNUSUAL_START
from .._model.curvature.secant import Broyden, Tangent
from .._model.problem.linearization import FitPoint
from .._model.problem.point import UNKNOWN, Point
from .._results import LARGEST_STORED, XTOL, Deferred, Status
from .._routine.roots import ESTIMATED_JACOBIAN, NO_JACOBIAN, root_certificate
from .._solvers.equations.convergence import RootTest
from .._solvers.equations.jacobian_models import JacobianModels
from .._solvers.equations.root_recovery import RootRecovery
from .._solvers.equations.secant_step import SecantStep
from .._solvers.equations.termination import SecantTermination
from .._solvers.stopping.lead import HandOver
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.verdict import CALLED_OFF, Verdict, converged, hand_over
from .._thresholds.fits import FIT
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import EPS
from .descent import descent_plan
from .fit_call import FitCall
from .fit_report import FitReport
from .least_squares import FitStages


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
    call: FitCall, named: bool, extra_calls: Callable[[], int], wanted: int, begun: Any
) -> OptimizeResult:
    """`extra_calls` counts those of the user's function that were made for its Jacobian.

    `begun` is a routine run that has handed over.
    """
    if call.constraints is not None:
        raise ValueError("constraints are taken only by fits in the 2-norm.")
    stages = EquationStages(call, named, extra_calls, wanted, begun)
    return stages.run(equations_plan(stages))


class SecantReport(FitReport):
    """At a point that has no Jacobian, it gives the `estimate` if there is one."""

    def __init__(self, call: FitCall, models: JacobianModels) -> None:
        super().__init__(call)
        self.models = models
        self.estimate: Any = None

    def optimality(self, point: Point) -> float:
        if point.g is not UNKNOWN or self.models.J is None:
            return super().optimality(point)
        return kernels.max_abs(self.models.J.T @ point.data.F)

    def jacobian(self, point: FitPoint) -> Any:
        if point.data.J is None and self.estimate is not None:
            return self.estimate
        J = super().jacobian(point)
        if point.data.J is None and J.size > LARGEST_STORED:  # its NaNs take no memory till then
            return Deferred(lambda: J, None, J.size)
        return J


class EquationStages(FitStages):
    def __init__(
        self, call: FitCall, named: bool, extra_calls: Callable[[], int], wanted: int, begun: Any
    ) -> None:
        super().__init__(call, FitReport(call), named)
        self.residuals, self.extra_calls, self.wanted = call.problem, extra_calls, wanted
        self.first: FitPoint | None = None  # x0, if secant steps were taken from it
        self.begun, call.reserves_jacobian = begun, False

    def nfev(self) -> int:
        return self.residuals.fun.calls + self.extra_calls()

    def termination(self) -> Termination:
        self.residuals.least_radius = FIT.greatest_radius  # Newton's own step is usually the best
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
        compiled = self.begun is not None or self._suits_kernel()
        return Stage(
            "broyden",
            partial(self._by_kernel if compiled else self._by_secant_steps, report),
            report,
        )

    def _suits_kernel(self) -> bool:
        call, residuals = self.call, self.residuals
        if kernels.RootRun is None or residuals.n > ROUTINE_SIZE.equations or residuals.eps != EPS:
            return False
        differences = residuals.differences
        plain = differences is None or (differences.plain and differences.scheme == "2-point")
        unlimited = call.options.get("max_nfev", inf) == call.budget.maxiter == inf
        return plain and unlimited and call.curvature.memory >= 0

    def _by_kernel(self, report: SecantReport, runner: Runner) -> StageResult:
        """The steps of `_by_secant_steps`, which takes over if the Jacobian is not an array."""
        residuals, run, self.first = self.residuals, self.begun, runner.point
        outcome = HANDED_OVER
        if run is None:
            run, outcome = self._run_kernel(report, runner)
        if outcome == UNUSUAL_START:
            return self._by_secant_steps(report, runner)
        runner.monitor.nit, end = run.nit, self._adopt(run, outcome == HANDED_OVER)
        residuals.fun.excursion.lost += run.lost
        if outcome == HANDED_OVER:
            verdict = hand_over("The secant steps stopped short of a certain root.")
        elif outcome == STOPPED_BY_WATCHER:
            verdict = CALLED_OFF
        else:
            verdict = converged(root_certificate(run, self.call.tolerances.xtol), XTOL)
        if not verdict.hands_over and self.wanted != NO_JACOBIAN:
            report.estimate = run.jacobian()
        return StageResult("broyden", end, replace(verdict, point=end), report)

    def _run_kernel(self, report: SecantReport, runner: Runner) -> tuple[Any, int]:
        call, residuals = self.call, self.residuals
        functions = residuals.fun, residuals.jac

        def watch(run: Any) -> bool:
            if runner.monitor.watched:
                report.models.J = run.jacobian()
            return runner.monitor.record(self._adopt(run, False), report.describe)

        fun, jac = (function and function.directly() for function in functions)
        parallel = call.workers is not None
        run = kernels.RootRun(
            fun, jac, (), residuals.x0, call.tolerances.xtol, inf, watch, parallel
        )
        try:
            return run, run.solve(self.wanted)
        except BudgetSpent:  # the general method meets the same limit, and reports it
            return run, HANDED_OVER
        finally:
            self._adopt(run, True)
            for function, door in zip(functions, run.doors(), strict=True):
                if function is not None:
                    function.inherit(door.past())

    def _adopt(self, run: Any, best: bool) -> FitPoint:
        """Its counts, and its iterate or its best point."""
        residuals, (x, F) = self.residuals, run.reached(best)
        residuals.njev, residuals.difference_calls = run.jacobians, run.difference_calls
        if self.first is not None and (x == self.first.x).all():
            return self.first
        point = residuals.point_with(x, F)
        residuals.best = point if point.f < residuals.best.f else residuals.best
        return point

    def _by_secant_steps(self, report: SecantReport, runner: Runner) -> StageResult:
        """The verdict's point is the root, or else the best point."""
        residuals, stepper, self.first = self.residuals, SecantStep(report.models), runner.point
        limited = runner.budget.maxiter < inf
        try:
            termination = SecantTermination(stepper, self.call.tolerances.xtol, limited)
            verdict = runner.iterate(stepper, termination).verdict
        except BudgetSpent as spent:
            verdict = runner.budget.spent(*spent.args)
        unfinished = verdict.hands_over or verdict.status == Status.BUDGET_REACHED
        end = residuals.best if unfinished else runner.point
        n = residuals.n
        if verdict.hands_over and residuals.is_dense() and not has_room_for_jacobian(n, n):
            verdict = Verdict(
                Status.NO_PROGRESS,
                "No progress: no step lowers the residuals. The Jacobian is too large to form: "
                "give jac_sparsity, or rescale the system.",
            )
        if not verdict.hands_over and self.wanted != NO_JACOBIAN:
            self._see_to_jacobian(report, end, stepper.tangent)
        name = "newton_krylov" if stepper.inexact else "broyden"
        return StageResult(name, runner.point, replace(verdict, point=end), report)

    def _see_to_jacobian(
        self, report: SecantReport, point: FitPoint, tangent: Tangent | None
    ) -> None:
        """The estimate also serves if a limit or the memory allows no differences."""
        residuals, dense = self.residuals, self.residuals.is_dense()
        if dense and self.wanted == ESTIMATED_JACOBIAN and isinstance(tangent, Broyden):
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
