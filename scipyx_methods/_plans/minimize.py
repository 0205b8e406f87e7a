"""The plan of a `minimize` method, and its stages."""

from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Stage, StageResult
from .._model.problem.point import Point
from .._solvers.constraints.augmented_lagrangian.lagrangian import Lagrangian, LagrangianHessian
from .._solvers.constraints.augmented_lagrangian.multipliers import MultiplierRounds
from .._solvers.constraints.base import Evaluation
from .._solvers.constraints.projected.surface import OnConstraints, SurfaceTest
from .._solvers.stopping.objective.convergence import ObjectiveTest
from .._solvers.stopping.objective.recovery import ObjectiveRecovery
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.verdict import Verdict, not_finite
from .constrained import constrained_plan, while_inactive
from .descent import Descent, descent_plan
from .minimize_call import MinimizeCall
from .minimize_report import MinimizeReport, NLPReport, print_summary
from .objective_descent import ObjectiveDescent
from .routine_stage import RoutineStage, as_point, suits_routine

if TYPE_CHECKING:
    from .nlp_stages import NLPStages


def minimize_plan(stages: "MinimizeStages") -> Plan:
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
    return (yield from descent_plan(stages.descent()))


def run_minimize(call: MinimizeCall, named: bool = True, begun: Any = None) -> OptimizeResult:
    """`named` says that the user asked for this method. `begun` is a routine run to go on from."""
    if call.constraints is not None and call.constraints.keeps_feasible and not call.sqp_options:
        raise ValueError(
            "keep_feasible on constraints needs SQP: use bfgs or cubic_newton, with no option "
            "that prescribes their steps."
        )
    stages, fun = MinimizeStages(call, named, begun), call.problem.fun
    result = call.run(minimize_plan(stages), stages.report, lambda: fun.calls)
    if call.disp:
        print_summary(result)
    return result


class MinimizeStages:
    """`constrained` is False for a method that keeps its own steps on the constraints."""

    reached: Evaluation  # where the method had come to when a constraint first mattered

    def __init__(self, call: MinimizeCall, named: bool, begun: Any = None) -> None:
        self.call, self.constrained = call, isinstance(call.problem, Lagrangian)
        self.hand_over = call.hand_over(named)
        self.report = MinimizeReport(call, call.problem)
        self.named, self.begun = named, begun
        self.routine: RoutineStage | None = None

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
        return self.begun is not None or suits_routine(self.call)

    def routine_stage(self) -> Stage:
        self.routine = RoutineStage(self.call, self.named, self.begun)
        return self.routine.stage()

    def resume(self) -> Stage:
        """Give the general solvers the routine stage's point, and what it has learnt."""
        return Stage("", self._resume, self.report)

    def _resume(self, runner: Runner) -> StageResult:
        assert self.routine is not None
        runner.go_to(self.routine.resume(runner.point))
        return READY

    @property
    def _moved_run(self) -> Any:
        return self.routine.run if self.routine is not None and self.routine.has_moved else None

    def descent(self) -> Descent:
        self.report.descent = ObjectiveDescent(self.call.name, self.call, self._begin_descent)
        return self.report.descent

    def _begin_descent(self, runner: Runner) -> Termination | Verdict:
        call = self.call
        if (refusal := self._admit(runner.point)) is not None:
            return refusal
        kind = SurfaceTest if isinstance(call.problem, OnConstraints) else ObjectiveTest
        convergence = kind(
            call.problem, call.curvature, call.tolerances, call.second_order, self.hand_over
        )
        recovery = ObjectiveRecovery(convergence)
        if (run := self._moved_run) is not None:
            before, descent = run.before(), self.report.descent
            assert descent is not None
            descent.last_step, self.routine = (as_point(before), run.trials), None
            convergence.progress.go_on_from(run.nit - 1, before.optimality, run.first_scale)
            recovery.checked |= run.checked
        return Termination(convergence, recovery)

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
        run, result = self._moved_run, READY
        if run is None or not run.constrained:
            result = while_inactive(runner, rows, values, descent_plan(self.descent()))
        self.reached = runner.point.data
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
        stages = NLPStages(call, nlp, hessian.inner, call.sqp_options, report)
        if (run := self._moved_run) is not None and run.constrained:
            stages.begun = run
        return stages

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
