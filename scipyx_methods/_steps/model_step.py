"""Steps that minimise a regularised quadratic model, retried until one is accepted."""

from math import inf

from .._curvature.source import CurvatureSource
from .._problem.point import Point, Problem
from .base import Stepper, Window
from .refine import GOOD, POOR, return_to_valley, secant_steps
from .shift_rules import ShiftRule

# Enough for a rule that doubles its control to cross the whole floating-point range.
MAX_TRIALS = 2100


class ModelStep(Stepper):
    def __init__(
        self,
        problem: Problem,
        curvature: CurvatureSource,
        rule: ShiftRule,
        memory: int = 1,
        refine: bool = False,
    ) -> None:
        self.problem, self.curvature, self.rule = problem, curvature, rule
        self.window = Window(memory)
        self.refine = refine
        self.valley = 0  # rises while corrections pay; a secant step would then hit the wall

    def restart(self) -> None:
        self.rule.restart()
        self.window.clear()

    def step(self, point: Point) -> Point | None:
        problem, rule = self.problem, self.rule
        model = self.curvature.at(point)
        if model is None:
            return None
        allowance = self.window.allowance(point.f)
        rule.begin(point)
        self.valley = max(self.valley - 1, 0)
        for _ in range(MAX_TRIALS):
            step = rule.propose(model, point.g)
            trial = problem.moved(point, step.s) if step.decrease > 0 else None
            if trial is None:
                return None
            gain, noise = -problem.change(point, trial), problem.noise(point)
            solve = model.resolve if self.refine and step.decrease > 100 * noise else None
            wanted = (GOOD if self.valley > 2 else POOR) * step.decrease
            if solve is not None and -inf < gain < wanted:
                lower = return_to_valley(problem, solve, point, step, trial)
                if lower is not trial:
                    self.valley = min(self.valley + 2, 8)
                trial, gain = lower, point.f - lower.f
            if not rule.accepts(step, gain + (allowance if step.decrease > noise else 0.0)):
                rule.rejected(step, gain)
                continue
            if solve is not None and self.valley < 2 and gain > POOR * step.decrease:
                trial = secant_steps(problem, model, solve, point, trial)
            if problem.admit(trial):
                rule.accepted(step, gain)
                return trial
            rule.rejected(step, -inf)
        return None
