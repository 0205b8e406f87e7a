"""Projected gradient steps of length 1 / L, plain and accelerated."""

from math import inf, sqrt
from typing import NamedTuple

from ..._kernels import kernels
from ..._model.problem.point import Point, Problem
from ..._typing import Array, Solve
from .base import Stepper, Window
from .thresholds import STEP_TRIALS


class GradientMappingThresholds(NamedTuple):
    # The curvature along the last step is the next L, unless it is lower by more than the first
    # factor, as where f is linear or concave. Then L falls by the second.
    max_fall: float = 1e3
    default_fall: float = 10.0
    # The fast method multiplies L by these after a step, so that L can follow a falling curvature.
    # Smaller ones give longer steps and more rejections, which cost a gradient only with momentum.
    decay_with_momentum: float = 0.8
    decay_without_momentum: float = 0.5


GRADIENT_MAPPING = GradientMappingThresholds()


class GradientMapping(Stepper):
    """An adaptive L starts from the curvature along the last step, and doubles until the
    quadratic with that L bounds f."""

    def __init__(self, problem: Problem, project: Solve, L: float | None, memory: int) -> None:
        self.problem, self.project, self.fixed = problem, project, L
        self.window = Window(memory)
        self.L = L or 0.0

    def restart(self) -> None:
        self.L = self.fixed or 0.0
        self.window.clear()

    def estimate(self, point: Point) -> float:
        """L, or before any step the value that makes the first one a unit long."""
        return (
            self.L
            or kernels.norm(self.problem.free_gradient(point) if self.problem.box else point.g)
            or 1.0
        )

    def step(self, point: Point) -> Point | None:
        allowance, L = self.window.allowance(point.f), self.estimate(point)
        for _ in range(STEP_TRIALS.max_doublings):
            trial, bounded = self.descend(point, L, allowance)
            if trial is None:
                break
            if bounded and self.problem.admit(trial):
                s = trial.x - point.x
                curvature = float(s.dot(trial.g - point.g) / s.dot(s))
                credible = L / GRADIENT_MAPPING.max_fall < curvature < inf
                self.L = self.fixed or (
                    curvature if credible else L / GRADIENT_MAPPING.default_fall
                )
                return trial
            L *= 2
        return None

    def descend(self, start: Point, L: float, allowance: float) -> tuple[Point | None, bool]:
        """The mapped point, and whether the quadratic with this L bounds f there."""
        problem, x = self.problem, self.project(start.x - start.g / L)
        x = x if (room := problem.room(start)) is None else room.clip(x)
        problem.trials += 1
        distance = kernels.max_distance(x, start.x)
        if not 0 < distance < inf:
            return None if distance == 0 else Point(x, inf), False
        trial = problem.trial(start, x)
        if self.fixed or trial.f == inf:
            return trial, trial.f < inf
        s = trial.x - start.x
        bound = float(start.g.dot(s) + L / 2 * s.dot(s))
        allowed_rise = allowance if -bound > problem.noise(start) else 0.0
        return trial, problem.change(start, trial) <= bound + allowed_rise


class FastGradient(GradientMapping):
    """Nesterov's fast gradient method, in the form whose every point is feasible.

    With ``L a^2 = A + a``, the gradient is taken at ``y = (A x + a v) / (A + a)``; x becomes the
    mapping of y, and v the projection of ``v - a g``. Then ``f - f* <= |x0 - x*|^2 / (2 A)``. The
    restart is the gradient test of O'Donoghue and Candès (2015).
    """

    def __init__(self, problem: Problem, project: Solve, L: float | None, period: float) -> None:
        """A `period` of 0 restarts adaptively."""
        super().__init__(problem, project, L, 1)
        self.period = period
        self.restart()

    def restart(self) -> None:
        super().restart()
        self.v: Array | None = None

    def step(self, point: Point) -> Point | None:
        problem, L = self.problem, self.estimate(point)
        for _ in range(STEP_TRIALS.max_doublings):
            if self.v is None:
                self.v, self.A, self.age = point.x, 0.0, 0
            a = (1 + sqrt(1 + 4 * L * self.A)) / (2 * L)
            y = Problem.moved(problem, point, a / (self.A + a) * (self.v - point.x)) or point
            usable = y.f < inf and problem.differentiable(y)
            trial, bounded = self.descend(y, L, 0.0) if usable else (None, False)
            if trial is None and y is point:
                break
            if trial is not None and not bounded:
                L *= 2
            elif trial is not None and problem.admit(trial):
                self.v, self.A, self.age = self.project(self.v - a * y.g), self.A + a, self.age + 1
                uphill = (y.x - trial.x).dot(trial.x - point.x) > 0
                if self.age >= self.period if self.period else uphill:
                    self.v = None
                decay = (
                    GRADIENT_MAPPING.decay_with_momentum
                    if self.age > 1
                    else GRADIENT_MAPPING.decay_without_momentum
                )
                self.L = self.fixed or L * decay
                return trial
            else:
                self.v, L = None, 2 * L if y is point else L
        return None
