"""Nesterov's accelerated cubic Newton scheme.

It keeps the estimate ``psi(x) = |x - x0|^3 / 3 + sum a_i (f(x_i) + g(x_i).(x - x_i))``, with
minimiser v, and takes a cubic step from a point between the iterate and v. As long as
``A f(x) <= min psi``, where A is the sum of the weights, ``f - f* <= |x0 - x*|^3 / (3 A)``.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._model.problem.point import Point, Problem
from ..._typing import Array
from .base import Stepper
from .model_step import ModelStep
from .shift_rules import AdaptiveCubic


class AcceleratedCubicThresholds(NamedTuple):
    # An adaptive restart comes when the gradient has fallen by this factor. Under uniform convexity
    # that takes O((L / sigma)^(1/3)) steps.
    restart_fall: float = 4.0


ACCELERATED_CUBIC = AcceleratedCubicThresholds()


class Estimate:
    """The estimate function psi. `slope` is the weighted sum of the gradients."""

    def __init__(self, origin: Point) -> None:
        self.origin, self.slope = origin, np.zeros_like(origin.x)
        self.A = self.level = 0.0  # level: the linear part of psi at the origin, less A f there
        self.age = 0

    def weight(self, L: float) -> float:
        """The next weight: with a constant L, ``A = (k / 4)^3 / (3 L)`` after k steps."""
        root = self.A ** (1 / 3) + (3 * L) ** (-1 / 3) / 4
        return root * root * root - self.A

    def minimiser(self) -> Array:
        return self.origin.x - self.slope / (sqrt(kernels.norm(self.slope)) or 1.0)

    def add(self, a: float, point: Point) -> None:
        self.level += a * (point.f - self.origin.f + float(point.g.dot(self.origin.x - point.x)))
        self.slope = self.slope + a * point.g
        self.A, self.age = self.A + a, self.age + 1

    def bounds(self, point: Point) -> bool:
        """Whether ``A f <= min psi`` at the point."""
        size = kernels.norm(self.slope)
        return self.A * (point.f - self.origin.f) <= self.level - 2 / 3 * size * sqrt(size)


class AcceleratedCubic(Stepper):
    """`inner` takes the cubic steps. A `period` of 0 restarts adaptively.

    Without L, the inner rule's M stands for 3 L. The estimate is then dropped whenever it fails,
    as it may if f is not convex, and a step that does not lower f is replaced by a plain one.
    """

    def __init__(self, problem: Problem, inner: ModelStep, L: float | None, period: float) -> None:
        self.problem, self.inner, self.L, self.period = problem, inner, L, period
        self.estimate: Estimate | None = None

    def restart(self) -> None:
        self.inner.restart()
        self.estimate = None

    def _lipschitz(self) -> float:
        rule = self.inner.rule
        return self.L or (rule.M / 3 if isinstance(rule, AdaptiveCubic) else 0.0)

    def step(self, point: Point) -> Point | None:
        estimate, L, following = self.estimate, self._lipschitz(), None
        if estimate is not None and L:
            a = estimate.weight(L)
            following = self._extrapolated(point, a / (estimate.A + a), estimate.minimiser())
        if estimate is None or following is None:
            following, estimate = self.inner.step(point), Estimate(point)
            if following is None:
                return None
            L = L or self._lipschitz()
            a = estimate.weight(L) if L else 0.0
        estimate.add(a, following)
        target = estimate.origin.g_max / ACCELERATED_CUBIC.restart_fall
        spent = following.f > point.f or following.g_max <= target
        stale = estimate.age >= self.period if self.period else spent
        self.estimate = None if stale or not (self.L or estimate.bounds(following)) else estimate
        return following

    def _extrapolated(self, point: Point, share: float, v: Array) -> Point | None:
        """The cubic step from this share of the way to v, or None if it is of no use."""
        problem = self.problem
        y = problem.moved(point, share * (v - point.x)) or point
        # The adaptive scheme spends no Hessian on a point that is higher than the iterate.
        limit = inf if self.L or self.period else point.f
        if not (y.f < inf and y.f <= limit and problem.differentiable(y)):
            return None
        following = self.inner.step(y)
        if following is None and y is not point and y.f < point.f and problem.admit(y):
            return y
        return following if following is None or self.L or following.f < point.f else None
