"""Steps that minimise a regularised quadratic model, retried until one is accepted."""

from math import inf

from .._curvature.base import Curvature, Step
from .._curvature.source import CurvatureSource
from .._problem.point import Point, Problem
from .base import Stepper, Window
from .shift_rules import ShiftRule, P

# Enough for a rule that doubles its control to cross the whole floating-point range.
MAX_TRIALS = 2100


class ModelStep(Stepper):
    def __init__(
        self,
        problem: Problem,
        curvature: CurvatureSource,
        rule: ShiftRule,
        memory: int = 1,
        correct: bool = False,
    ) -> None:
        self.problem, self.curvature, self.rule = problem, curvature, rule
        self.window = Window(memory)
        self.correct = correct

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
        for _ in range(MAX_TRIALS):
            step = rule.propose(model, point.g)
            trial = problem.moved(point, step.s) if step.decrease > 0 else None
            if trial is None:
                return None
            gain = -problem.change(point, trial)
            if self.correct:
                trial, gain = self._improve(point, model, step, trial, gain)
            slack = allowance if step.decrease > problem.noise(point) else 0.0
            if not rule.accepts(step, gain + slack):
                rule.rejected(step, gain)
            elif problem.admit(trial):
                rule.accepted(step, gain + P.get("slack", 0) * slack)
                return trial
            else:
                rule.rejected(step, -inf)
        return None

    def _improve(self, point, model, step, trial, gain):
        problem = self.problem
        solve = model.resolve
        if solve is None or step.decrease < 100 * problem.noise(point):
            return trial, gain
        s = step.s
        if P.get("ext", 0) and gain > P.get("extr", 1.1) * step.decrease:
            for _ in range(P["ext"]):
                s = s * P.get("extf", 2)
                further = problem.moved(point, s)
                if further is None or not further.f < trial.f:
                    break
                trial = further
            return trial, gain
        if -P.get("worst", 1e300) * step.decrease < gain < P.get("cr", 0.9) * step.decrease:
            v = solve(s)
            sv = s.dot(v)
            for _ in range(P.get("corr", 4)):
                g = problem.gradient(trial)
                if trial.g_max == inf:
                    break
                u = solve(g)
                move = v * (s.dot(u) / sv) - u
                expected = -g.dot(move) / 2
                short = step.decrease - gain
                if expected < P.get("worth", 0) * short or expected > P.get("over", 1e300) * short:
                    break
                better = problem.moved(trial, move)
                if better is None or not better.f < trial.f:
                    break
                trial, gain = better, point.f - better.f
                if gain > P.get("enough", 1e300) * step.decrease:
                    break
        return trial, gain
