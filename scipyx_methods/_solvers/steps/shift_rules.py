"""The rules that pick the shift in ``(B + shift I) s = -g``, and adapt it after each trial."""

from abc import ABC, abstractmethod
from math import inf, sqrt

from ..._kernels.shift import SHIFT_ITERATION
from ..._model.curvature.base import Curvature, Step
from ..._model.problem.point import Point, Problem
from ..._typing import TINY, Array
from .thresholds import ADAPTIVE_CUBIC, ADAPTIVE_SHIFT, TRUST_RADIUS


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
        """Reset the control, which a stall has left too cautious."""


class FixedCubic(ShiftRule):
    """Every step is taken. M rises, for one step, only to get back into the domain of f."""

    def __init__(self, M: float) -> None:
        self.initial = self.M = M
        self.shift = 0.0

    def propose(self, model: Curvature, g: Array) -> Step:
        step = model.step(g, 0.0, 2 / self.M, self.shift, SHIFT_ITERATION.exact_rtol)
        self.shift = step.shift
        return step

    def accepts(self, step: Step, actual_reduction: float) -> bool:
        return actual_reduction > -inf

    def accepted(self, step: Step, actual_reduction: float) -> None:
        self.M = self.initial

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M = min(ADAPTIVE_CUBIC.domain_rise * self.M, 1e300)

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
    """A ball whose radius follows the ratio of actual to predicted reduction.

    The other adaptive rules also use a ball for their first step and after a rejection, as a
    length is the one control that needs no knowledge of the units of f.
    """

    def __init__(
        self,
        radius: float | None = None,
        largest: float = inf,
        eta: float = TRUST_RADIUS.accept_ratio,
    ) -> None:
        self.initial, self.largest, self.eta = radius, largest, eta
        self.restart()

    def restart(self) -> None:
        self.radius, self.shift = self.initial or 0.0, 0.0

    def begin(self, problem: Problem, point: Point) -> None:
        if not self.radius:
            self.radius = min(problem.length_scale(point), self.largest)

    def propose(self, model: Curvature, g: Array) -> Step:
        small = g.size <= TRUST_RADIUS.largest_exact
        rtol = SHIFT_ITERATION.exact_rtol if small else TRUST_RADIUS.large_rtol
        step = model.step(g, self.radius / (1 + rtol), 0.0, self.shift, rtol)
        self.shift = step.shift
        return step

    def accepts(self, step: Step, actual_reduction: float) -> bool:
        return actual_reduction > 0 and actual_reduction >= self.eta * step.decrease

    def accepted(self, step: Step, actual_reduction: float) -> None:
        if actual_reduction < TRUST_RADIUS.poor_ratio * step.decrease:
            self.radius = TRUST_RADIUS.mild_cut * step.length
        elif actual_reduction > TRUST_RADIUS.good_ratio * step.decrease:
            exact = model_was_exact(step, actual_reduction)
            growth = TRUST_RADIUS.exact_growth if exact else TRUST_RADIUS.growth
            self.radius = min(max(self.radius, growth * step.length), self.largest)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.radius = max(min(step.length, self.radius) * _shrinkage(step, actual_reduction), TINY)


def model_was_exact(step: Step, actual_reduction: float) -> bool:
    return abs(actual_reduction - step.decrease) < TRUST_RADIUS.exact_misfit * step.decrease


def _shrinkage(step: Step, actual_reduction: float) -> float:
    """The fraction of a failed step at which the cubic that fits f along it is least."""
    least, most = TRUST_RADIUS.sharp_cut, TRUST_RADIUS.mild_cut
    if not -inf < actual_reduction < step.decrease:
        return least
    # Along t s the model is -slope t + curvature t^2 / 2, and f exceeds it by misfit t^3.
    shift_term = step.shift * step.length * step.length
    slope, curvature = 2 * step.decrease - shift_term, 2 * (step.decrease - shift_term)
    misfit = step.decrease - actual_reduction
    root = curvature + sqrt(curvature * curvature + 12 * misfit * max(slope, 0.0))
    return min(max(2 * slope / root, least), most) if root > 0 else least


class AdaptiveCubic(TrustRadius):
    """M is fitted to the last trial, after Gould, Porcelli and Toint (2012)."""

    def __init__(self, M: float | None) -> None:
        self.first_M, self.given_M = M, M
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
        self.farthest = ADAPTIVE_CUBIC.longest_step * max(self.radius, problem.length_scale(point))

    def propose(self, model: Curvature, g: Array) -> Step:
        if self.given_M == self.M:  # the user's own is taken at its word
            step = model.step(g, 0.0, 2 / self.M, self.shift, SHIFT_ITERATION.exact_rtol)
        elif self.M:
            step = model.step(g, 0.0, 2 / self.M, self.shift, SHIFT_ITERATION.rough_rtol)
            if not step.length <= self.farthest:
                self.M, self.radius = 0.0, self.farthest
        if not self.M:
            step = model.step(g, self.radius, 0.0, self.shift, SHIFT_ITERATION.rough_rtol)
        self.shift = step.shift
        return step

    def accepted(self, step: Step, actual_reduction: float) -> None:
        length = max(step.length, 1e-100)
        used = self.M or 2 * step.shift / length
        fitted = 6 * (step.decrease - actual_reduction) / (length * length * length)
        M = ADAPTIVE_CUBIC.fitted_share * fitted
        if used:
            M = min(max(M, used / ADAPTIVE_CUBIC.max_fall), used * ADAPTIVE_CUBIC.max_rise)
        self.M = min(M, 1e300) if M > 1e-300 else 0.0
        self.radius = ADAPTIVE_CUBIC.radius_growth * length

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
        fall = ADAPTIVE_SHIFT.gradient_fall
        if self.gamma and not self.fixed and point.g_max < self.g_max / fall:
            self.gamma *= fall * point.g_max / self.g_max
        self.g_max = point.g_max

    def propose(self, model: Curvature, g: Array) -> Step:
        s = None if self.gamma is None else model.newton(g, self.gamma)
        if s is not None and self.gamma is not None:
            step = model.measure(g, s, self.gamma)
            if self.fixed or step.length <= ADAPTIVE_SHIFT.longest_step * self.radius:
                return step
        return model.step(g, self.radius, 0.0, self.gamma or 0.0, SHIFT_ITERATION.rough_rtol)

    def accepted(self, step: Step, actual_reduction: float) -> None:
        ratio = min(max(actual_reduction / max(step.decrease, TINY), 0.0), 1.0)
        factor = max(ADAPTIVE_SHIFT.least_factor, 1 - (2 * ratio - 1) ** 3)
        self.gamma = self.first_gamma if self.fixed else step.shift * factor
        self.radius = max(ADAPTIVE_SHIFT.radius_growth * step.length, TINY)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.gamma, self.radius = None, step.length
        super().rejected(step, actual_reduction)
