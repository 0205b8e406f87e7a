"""Steps that minimise a regularised quadratic model, retried until one is accepted."""

from collections.abc import Callable
from math import inf

from ..._model.curvature.base import Curvature, Step
from ..._model.curvature.boxed import Boxed
from ..._model.problem.point import Point, Problem
from .base import Stepper, Window
from .shift_rules import ShiftRule
from .thresholds import STEP_TRIALS


class Refiner:
    """Improves a trial without new second-order information. This one leaves it alone."""

    def correct(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        """Before the trial is judged."""
        return trial

    def extend(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        """After it has been accepted."""
        return trial


class ModelStep(Stepper):
    """The `rule` proposes and judges the trials. A `memory` above 1 makes it non-monotone."""

    def __init__(
        self,
        problem: Problem,
        curvature: Callable[[Point], Curvature | None],
        rule: ShiftRule,
        memory: int = 1,
        refiner: Refiner | None = None,
    ) -> None:
        self.problem, self.curvature, self.rule, self.refiner = problem, curvature, rule, refiner
        self.window = Window(memory) if memory > 1 else None

    def restart(self) -> None:
        self.rule.restart()
        if self.window is not None:
            self.window.clear()

    def step(self, point: Point) -> Point | None:
        model = self.curvature(point)
        return None if model is None else self.step_on(point, model, STEP_TRIALS.max_doublings)

    def step_on(self, point: Point, model: Curvature, trials: int) -> Point | None:
        problem, rule = self.problem, self.rule
        if problem.box is not None:
            model = Boxed(model, problem.box, point.x, point.g)
        allowance = 0.0 if self.window is None else self.window.allowance(point.f)
        noise = problem.noise(point)
        rule.begin(problem, point)
        blind = 0  # trials whose predicted reduction f does not show
        for _ in range(trials):
            step = rule.propose(model, point.g)
            blind += step.decrease <= noise
            if blind > STEP_TRIALS.max_blind + 1:
                return None
            if problem.reckless(point, step.s):
                rule.rejected(step, -inf)
                continue
            trial = problem.moved(point, step.s) if step.decrease > 0 else None
            if trial is None:
                return None
            ignored = abs(trial.f - point.f) <= STEP_TRIALS.ignored * step.decrease
            blind += ignored and step.decrease > noise
            measurable = step.decrease > STEP_TRIALS.clear_of_noise * noise
            refiner = self.refiner if measurable and trial.f < inf else None
            if refiner is None:
                actual_reduction = -problem.change(point, trial)
            else:
                trial = refiner.correct(model, point, step, trial)
                actual_reduction = point.f - trial.f
            allowed_rise = allowance if step.decrease > noise else 0.0
            if not rule.accepts(step, actual_reduction + allowed_rise):
                rule.rejected(step, actual_reduction)
                continue
            if refiner is not None:
                trial = refiner.extend(model, point, step, trial)
            if problem.admit(trial):
                rule.accepted(step, actual_reduction)
                return trial
            rule.rejected(step, -inf)
        return None
