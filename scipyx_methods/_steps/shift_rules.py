"""The rules that pick the shift in ``(B + shift I) s = -g``, and adapt it to what a trial gains."""

from abc import ABC, abstractmethod
from math import inf, sqrt

from .._curvature.base import Curvature, Step
from .._problem.point import Point, Problem
from .._typing import TINY, Array

EXACT = 1e-12
# A step this close to the wanted length is the exact one for a slightly different M or radius.
ROUGH = 0.1


class ShiftRule(ABC):
    def begin(self, problem: Problem, point: Point) -> None:  # noqa: B027 - optional
        """Called once at each iterate, before its trials."""

    @abstractmethod
    def propose(self, model: Curvature, g: Array) -> Step: ...

    @abstractmethod
    def accepts(self, step: Step, actual_reduction: float) -> bool:
        """Whether a trial that lowers the reference value by `actual_reduction` will do."""

    @abstractmethod
    def accepted(self, step: Step, actual_reduction: float) -> None: ...

    @abstractmethod
    def rejected(self, step: Step, actual_reduction: float) -> None: ...

    def restart(self) -> None:  # noqa: B027 - optional
        """Forget the caution learnt in a stall."""


class FixedCubic(ShiftRule):
    """Every step is taken. M rises, for one step, only to get back into the domain of f."""

    def __init__(self, M: float) -> None:
        self.initial = self.M = M
        self.shift = 0.0

    def propose(self, model: Curvature, g: Array) -> Step:
        step = model.step(g, 0.0, 2 / self.M, self.shift, EXACT)
        self.shift = step.shift
        return step

    def accepts(self, step: Step, actual_reduction: float) -> bool:
        return actual_reduction > -inf

    def accepted(self, step: Step, actual_reduction: float) -> None:
        self.M = self.initial

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M = min(4 * self.M, 1e300)

    def restart(self) -> None:
        self.M = self.initial


class DoublingCubic(FixedCubic):
    """Nesterov and Polyak's rule: double M until f is below the model, then halve it."""

    def accepts(self, step: Step, actual_reduction: float) -> bool:
        return (
            actual_reduction >= step.decrease - self.M * step.length * step.length * step.length / 6
        )

    def accepted(self, step: Step, actual_reduction: float) -> None:
        self.M = max(self.M / 2, 1e-300)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M = min(2 * self.M, 1e300)


class TrustRadius(ShiftRule):
    """A ball whose radius follows the ratio of actual to predicted gain.

    The other adaptive rules also use a ball for their first step and after a rejection, as a
    length is the one control that needs no knowledge of the units of f.
    """

    def __init__(
        self, radius: float | None = None, largest: float = inf, eta: float = 1e-4
    ) -> None:
        self.initial, self.largest, self.eta = radius, largest, eta
        self.restart()

    def restart(self) -> None:
        self.radius, self.shift = self.initial or 0.0, 0.0

    def begin(self, problem: Problem, point: Point) -> None:
        if not self.radius:
            self.radius = min(problem.length_scale(point), self.largest)

    def propose(self, model: Curvature, g: Array) -> Step:
        rtol = EXACT if g.size <= 100 else 0.03  # where factorisations are dear
        step = model.step(g, self.radius / (1 + rtol), 0.0, self.shift, rtol)
        self.shift = step.shift
        return step

    def accepts(self, step: Step, actual_reduction: float) -> bool:
        return actual_reduction > 0 and actual_reduction >= self.eta * step.decrease

    def accepted(self, step: Step, actual_reduction: float) -> None:
        if actual_reduction < 0.25 * step.decrease:
            self.radius = step.length / 2
        elif actual_reduction > 0.75 * step.decrease:
            growth = 100 if abs(actual_reduction - step.decrease) < 1e-5 * step.decrease else 3
            self.radius = min(max(self.radius, growth * step.length), self.largest)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.radius = max(min(step.length, self.radius) * _shrinkage(step, actual_reduction), TINY)


def _shrinkage(step: Step, actual_reduction: float) -> float:
    """The fraction of a failed step at which the cubic that fits f along it is least."""
    if not -inf < actual_reduction < step.decrease:
        return 0.25
    # Along t s the model is -slope t + bend t^2 / 2, and f exceeds it by excess t^3.
    pull = step.shift * step.length * step.length
    slope, curvature, excess = (
        2 * step.decrease - pull,
        2 * (step.decrease - pull),
        step.decrease - actual_reduction,
    )
    root = curvature + sqrt(curvature * curvature + 12 * excess * max(slope, 0.0))
    return min(max(2 * slope / root, 0.25), 0.5) if root > 0 else 0.25


class AdaptiveCubic(TrustRadius):
    """M is fitted to the last trial, after Gould, Porcelli and Toint (2012)."""

    def __init__(self, M: float | None) -> None:
        self.first_M = M
        super().__init__()

    def restart(self) -> None:
        super().restart()
        self.M, self.first_M = self.first_M or 0.0, None  # zero: take the next step in the ball
        self.g_max = 0.0

    def begin(self, problem: Problem, point: Point) -> None:
        super().begin(problem, point)
        if point.g_max < self.g_max:  # near a minimiser the shift falls with the gradient
            self.shift *= point.g_max / self.g_max
        self.g_max = point.g_max
        self.farthest = 10 * max(self.radius, problem.length_scale(point))

    def propose(self, model: Curvature, g: Array) -> Step:
        if self.M:
            step = model.step(g, 0.0, 2 / self.M, self.shift, ROUGH)
            if not step.length <= self.farthest:  # M was fitted where f is nearly quadratic
                self.M, self.radius = 0.0, self.farthest
        if not self.M:
            step = model.step(g, self.radius, 0.0, self.shift, ROUGH)
        self.shift = step.shift
        return step

    def accepted(self, step: Step, actual_reduction: float) -> None:
        length = max(step.length, 1e-100)
        used = self.M or 2 * step.shift / length
        fitted = 6 * (step.decrease - actual_reduction) / (length * length * length)
        M = min(max(fitted / 2, used / 10), used * 2) if used else fitted / 2
        self.M = min(M, 1e300) if M > 1e-300 else 0.0
        self.radius = 4 * length

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M, self.radius = 0.0, step.length
        super().rejected(step, actual_reduction)


class AdaptiveShift(TrustRadius):
    """Levenberg's gamma is itself the control, with Nielsen's update (1999) unless it is fixed."""

    def __init__(self, gamma: float | None, fixed: bool) -> None:
        self.first_gamma, self.fixed = gamma, fixed
        super().__init__()

    def restart(self) -> None:
        super().restart()
        self.gamma, self.g_max = self.first_gamma, 0.0

    def begin(self, problem: Problem, point: Point) -> None:
        super().begin(problem, point)
        if self.gamma and not self.fixed and point.g_max < self.g_max / 2:
            self.gamma *= 2 * point.g_max / self.g_max  # which makes the local rate superlinear
        self.g_max = point.g_max

    def propose(self, model: Curvature, g: Array) -> Step:
        s = None if self.gamma is None else model.newton(g, self.gamma)
        if s is not None and self.gamma is not None:
            step = model.measure(g, s, self.gamma)
            if self.fixed or step.length <= 10 * self.radius:
                return step
        return model.step(g, self.radius, 0.0, self.gamma or 0.0, ROUGH)

    def accepted(self, step: Step, actual_reduction: float) -> None:
        ratio = min(max(actual_reduction / max(step.decrease, TINY), 0.0), 1.0)
        self.gamma = (
            self.first_gamma if self.fixed else step.shift * max(0.2, 1 - (2 * ratio - 1) ** 3)
        )
        self.radius = max(2 * step.length, TINY)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.gamma, self.radius = None, step.length
        super().rejected(step, actual_reduction)
