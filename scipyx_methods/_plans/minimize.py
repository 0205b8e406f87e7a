"""The plan of a `minimize` method, and its stages."""

from contextlib import suppress
from functools import partial
from math import inf
from typing import TYPE_CHECKING

from scipy.optimize import OptimizeResult

from .. import _kernels
from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Stage, StageResult
from .._kernels.deadline import BudgetSpent
from .._model.problem.point import Point
from .._outcome import Outcome, Reached
from .._results import Status
from .._routine.minimize.steps import Steps
from .._solvers.constraints.augmented_lagrangian.lagrangian import Lagrangian, LagrangianHessian
from .._solvers.constraints.augmented_lagrangian.multipliers import MultiplierRounds
from .._solvers.constraints.base import Evaluation
from .._solvers.constraints.projected.surface import OnConstraints, SurfaceTest
from .._solvers.stopping.lead import HandOver
from .._solvers.stopping.objective.convergence import ObjectiveTest
from .._solvers.stopping.objective.estimated import EstimatedTest, suits_estimate
from .._solvers.stopping.objective.recovery import ObjectiveRecovery
from .._solvers.stopping.termination import TOO_ROUGH, Termination
from .._solvers.stopping.verdict import PARTLY_FLAT, Verdict, not_finite
from .constrained import constrained_plan, while_inactive
from .descent import Descent, descent_plan
from .minimize_call import MinimizeCall
from .minimize_report import BY_VALUES, MinimizeReport, NLPReport, print_summary
from .objective_descent import ObjectiveDescent
from .routine_stage import RoutineStage

if TYPE_CHECKING:
    from .nlp_stages import NLPStages

MISLEADS = 2  # stalls and leads: a right gradient seldom brings more
NO_KINK = " Longer steps show that the kink is only noise, and have measured the Hessian."
LARGEST_BY_VALUES = 25  # variables, as a quadratic model takes n^2 / 2 values


def minimize_plan(stages: "MinimizeStages") -> Plan:
    result = yield from _solving_plan(stages)
    stages.note_end(result)
    if stages.may_doubt_hessian(result):
        yield stages.hessian_check(result)
        if stages.report.remeasured is not None:  # which has shown a regular minimum
            message = result.verdict.message.replace(f"; {PARTLY_FLAT}", "")
            return result.with_verdict(message=message + NO_KINK * (result.name == "bundle"))
    return result


def _solving_plan(stages: "MinimizeStages") -> Plan:
    result = yield stages.start()
    if not result.hands_over:
        return result
    if stages.has_routine():
        result = yield stages.routine_stage()
        if not result.hands_over:
            return result
        yield stages.resume()
    if stages.constrained:
        return (yield from constrained_plan(stages))
    if not stages.by_values:
        result = yield from descent_plan(stages.descent())
        if not stages.needs_values(result):
            return result
        if (along := (yield stages.along_wall())).name == "simplex":
            return (yield from descent_plan(stages.descent())) if along.hands_over else along
    sampled = yield stages.on_values()
    if not sampled.hands_over:
        return sampled
    if result.status == Status.NO_PROGRESS and not result.hands_over:  # it has had its full turn
        return sampled.with_verdict(message=result.verdict.message)
    result = yield from descent_plan(stages.descent())
    return sampled if result.status == Status.NON_FINITE else result


def run_minimize(
    call: MinimizeCall, named: bool, steps: Steps | None, outcome: Outcome[Reached] | None
) -> OptimizeResult:
    """`named` says that the user asked for this method.

    With `steps` there is a routine stage, which has been run already if there is an `outcome`.
    """
    if call.constraints is not None and call.constraints.keeps_feasible and not call.sqp_options:
        raise ValueError(
            "keep_feasible on constraints needs SQP: use bfgs or cubic_newton, with no option "
            "that prescribes their steps."
        )
    call.spare_hessians()
    if steps is not None and not _kernels.COMPILED:
        steps = None
        if call.sqp_options is not None:  # as in the routine solver
            call.sqp_options.second_order = False
    stages, fun = MinimizeStages(call, named, steps, outcome), call.problem.fun
    result = call.run(minimize_plan(stages), stages.report, lambda: fun.calls)
    if call.disp:
        print_summary(result)
    return result


class MinimizeStages:
    """`constrained` is False for a method that keeps its own steps on the constraints."""

    reached: Evaluation  # where the method had come to when a constraint first mattered

    def __init__(
        self, call: MinimizeCall, named: bool, steps: Steps | None, outcome: Outcome[Reached] | None
    ) -> None:
        self.call, self.constrained = call, isinstance(call.problem, Lagrangian)
        self.hand_over, self.by_values = call.hand_over(named), call.by_values
        self.report = MinimizeReport(call, call.problem)
        self.routine = steps and RoutineStage(call, named, steps, outcome)
        self.resumed: Outcome[Reached] | None = None  # of that stage, if it has taken steps
        small = call.problem.n <= LARGEST_BY_VALUES and call.constraints is None
        self.values_suit = small and self.hand_over is not HandOver.AT_SADDLE

    def start(self) -> Stage:
        return Stage("", self._start)

    def _start(self, runner: Runner) -> StageResult:
        start, rows = runner.begin(), self.call.constraints
        if start.f == inf:
            in_rows = rows is not None and hasattr(start, "data") and start.data.base.f < inf
            return runner.ended(not_finite("value of a constraint" if in_rows else "value"))
        if rows is not None:
            rows.find_patterns(self.call.problem.x0)
        return READY

    def has_routine(self) -> bool:
        return self.routine is not None

    def routine_stage(self) -> Stage:
        assert self.routine is not None
        return self.routine.stage()

    def resume(self) -> Stage:
        """Each general part takes its share of what the routine stage has left."""
        return Stage("", self._resume, self.report)

    def _resume(self, runner: Runner) -> StageResult:
        assert self.routine is not None
        call, outcome = self.call, self.routine.outcome
        if outcome is not None and outcome.best.f < inf:
            self.report.resume(outcome)
            with suppress(BudgetSpent):
                call.problem.point(outcome.best.x)
        call.budget.hold_back(0)
        if outcome is None or not outcome.counts.nit:
            return READY
        self.resumed = outcome
        call.problem.resume(outcome)
        call.hessian.resume(outcome)
        if not outcome.constrained:  # or else SQP goes on, from a point of its own kind
            call.stepper.resume(outcome)
            runner.go_to(call.problem.latest_point(outcome))
        return READY

    @property
    def doubts_gradient(self) -> bool:
        """SciPy's methods succeed though a gradient is slightly wrong, so `optimize` must too."""
        call = self.call
        given = call.objective.differences is None
        return self.values_suit and given and call.tolerances.allowance is not None

    def needs_values(self, result: StageResult) -> bool:
        """Whether differences have failed, or the first gradient has, where values may not."""
        if result.status == Status.NON_FINITE:
            unnamed = self.hand_over is HandOver.WHEN_FASTER
            return unnamed and self.values_suit and result.point.g_max == inf
        suits = result.verdict.rough or self.call.objective.watches or self.doubts_gradient
        return suits and result.status == Status.NO_PROGRESS

    def note_end(self, result: StageResult) -> None:
        self.report.last_stage = result.name

    def may_doubt_hessian(self, result: StageResult) -> bool:
        """Whether the result will have an inverse of our own differences, for error bars."""
        call, differenced = self.call, self.call.hessian.differenced
        if result.status != Status.CONVERGED or result.report is not self.report:
            return False
        if self.report.descent is None or call.constraints is not None:
            return False
        wanted = call.second_order or call.stepper.inverse_hessian() is not None
        dense = differenced is not None and differenced.is_dense and not differenced.is_found
        return (
            wanted and dense and call.tolerances.allowance is None and result.name not in BY_VALUES
        )

    def hessian_check(self, result: StageResult) -> Stage:
        from .hessian_check import HessianCheck

        return HessianCheck(self.call, self.report, result).stage()

    def along_wall(self) -> Stage:
        """It does nothing unless there is one."""
        return Stage("", self._along_wall)

    def _along_wall(self, runner: Runner) -> StageResult:
        from .derivative_free import follow_wall

        if not self.call.objective.meets_wall(runner.point):
            return READY
        self.values_suit, self.resumed = False, None
        return follow_wall(runner, self.call.objective)

    def on_values(self) -> Stage:
        from .derivative_free import ValueStage

        self.values_suit, self.resumed = False, None
        return ValueStage(self.call).stage()

    def descent(self) -> Descent:
        call, outcome = self.call, self.resumed
        previous = None if outcome is None else partial(call.problem.previous_point, outcome)
        name = "bfgs" if call.by_values else call.name
        self.report.descent = ObjectiveDescent(name, call, self._begin_descent, previous)
        return self.report.descent

    def _begin_descent(self, runner: Runner) -> Termination | Verdict:
        call, runner.report = self.call, self.report
        if call.objective.modelled is not None:
            call.objective.difference_again(runner.point)
        if (refusal := self._admit(runner.point)) is not None:
            return refusal
        parts = call.problem, call.curvature, call.tolerances, call.second_order
        kind = SurfaceTest if isinstance(call.problem, OnConstraints) else ObjectiveTest
        convergence = (EstimatedTest if suits_estimate(*parts) else kind)(*parts, self.hand_over)
        recovery = ObjectiveRecovery(convergence)
        call.objective.watches = self.values_suit and call.objective.differences is not None
        if self.resumed is not None:
            convergence.resume(self.resumed)
            recovery.resume(self.resumed)
        termination = Termination(convergence, recovery)
        termination.patience = MISLEADS if self.doubts_gradient else inf
        return termination

    def _admit(self, start: Point) -> Verdict | None:
        problem = self.call.problem
        if not problem.differentiable(start):
            return not_finite("gradient")
        self.call.enforce_budget()
        return None if problem.admit(start) else not_finite("Hessian")

    def inactive_phase(self) -> Stage:
        return Stage("", self._while_inactive)

    def _while_inactive(self, runner: Runner) -> StageResult:
        rows, values = self.call.constraints, runner.point.data.c
        assert rows is not None
        result = READY
        if self.resumed is None or not self.resumed.constrained:
            result = while_inactive(runner, rows, values, descent_plan(self.descent()))
        self.reached, objective = runner.point.data, self.call.objective
        rough = objective.is_heavy(self.reached.base, objective.irregularity)
        if rough and result.status == Status.CONVERGED and self.call.sqp_options is not None:
            return runner.ended(TOO_ROUGH)  # SQP checks its answer against values further out
        return result

    def linearised(self) -> "NLPStages | None":
        call = self.call
        lagrangian, hessian = call.problem, call.curvature.hessian
        if call.sqp_options is None:
            return None
        from .nlp_stages import NLP, NLPStages

        assert isinstance(lagrangian, Lagrangian) and isinstance(hessian, LagrangianHessian)
        nlp = NLP(lagrangian.objective, lagrangian.constraints, self.reached)
        report = partial(NLPReport, call, nlp)
        outcome = self.resumed if self.resumed and self.resumed.constrained else None
        return NLPStages(call, nlp, hessian.inner, call.sqp_options, report, outcome)

    def last_resort(self, result: StageResult, nlp: "NLPStages | None") -> Stage:
        """The augmented Lagrangian, on which the method takes its own steps."""
        lagrangian, data = self.call.problem, self.reached
        assert isinstance(lagrangian, Lagrangian)
        if nlp is not None:
            data = (nlp.near_feasible(result) or nlp.first).data
            data.multipliers, lagrangian.coarse = None, lagrangian.objective.coarse
        report = MinimizeReport(self.call, lagrangian)
        return Stage("augmented_lagrangian", self._rounds, report, lagrangian.begin(data))

    def _rounds(self, runner: Runner) -> StageResult:
        call = self.call
        assert isinstance(call.problem, Lagrangian)
        if (refusal := self._admit(runner.point)) is not None:
            return runner.ended(refusal)

        def descend(start: Point, termination: Termination) -> tuple[Verdict, Point]:
            descent = ObjectiveDescent("augmented_lagrangian", call, lambda _: termination)
            result = runner.run(descent_plan(descent), start)
            return result.verdict, result.point

        rounds = MultiplierRounds(
            call.problem, call.curvature, call.tolerances, call.second_order, self.hand_over
        )
        return runner.ended(rounds.run(runner.point, call.stepper, descend))
