"""A point and what is known there, and the base of every problem that produces points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from .._inputs.box import Box
from .._inputs.calls import capacity_for
from .._kernels import kernels
from .._typing import EPS, Array

# Values of f this many units of roundoff apart cannot be ranked: sums of many terms err by several.
NOISE_ULPS = 10

UNKNOWN: Array = np.empty(0)


class Point:
    """`f` is inf wherever the function is not finite. The rest is filled in on demand."""

    __slots__ = ("data", "f", "free_g", "g", "g_max", "model", "x")

    def __init__(self, x: Array, f: float) -> None:
        self.x, self.f = x, f
        self.g = UNKNOWN
        self.g_max = inf
        self.free_g: Array | None = None  # what is left of g where x is not free to move
        self.model: Any = None  # the curvature here
        self.data: Any = None  # whatever else the problem keeps from an evaluation


def _along(x: Array, direction: Array, t: float) -> Array:
    moved = t * direction
    moved += x  # in place: at large n a second array costs more than the arithmetic
    return moved


class Problem(ABC):
    """What steps need from a function to be minimised."""

    def __init__(self, x0: Array, box: Box | None) -> None:
        self.n, self.box = x0.size, box
        self.x0 = x0 if box is None else box.clip(x0)
        self.eps = EPS
        self.strictly_monotone = False  # set if slopes may not overrule values that do not fall
        self.gtol = 0.0  # a point with a gradient this small is not worth improving
        self.best = Point(self.x0, inf)
        # A last condition on new iterates; second-order methods build their curvature with it.
        self.prepare: Callable[[Point], Any] | None = None
        self._visited: set[bytes] = set()
        self._capacity = capacity_for(self.n)

    @abstractmethod
    def _evaluate(self, x: Array) -> Point: ...

    @abstractmethod
    def _differentiate(self, point: Point) -> Array: ...

    def noise(self, point: Point) -> float:
        """A bound on the rounding error of f at the point."""
        return NOISE_ULPS * self.eps * abs(point.f)

    def length_scale(self, point: Point) -> float:
        """How far a step may sensibly go when nothing else is known."""
        return max(kernels.norm(point.x), 1.0)

    def point(self, x: Array) -> Point:
        point = self._evaluate(x)
        if point.f < self.best.f:
            self.best = point
        return point

    def moved(self, start: Point, step: Array, t: float = 1.0) -> Point | None:
        """The point a step leads to within the bounds, or None if it changes nothing."""
        x = start.x + step if t == 1 else _along(start.x, step, t)
        if self.box is not None:
            x = self.box.clip(x)
        distance = kernels.max_distance(x, start.x)
        if distance == 0:
            return None
        if distance == inf:
            return Point(x, inf)
        point = self._evaluate(x)
        if point.f < self.best.f:
            self.best = point
        return point

    def gradient(self, point: Point) -> Array:
        if point.g is UNKNOWN:
            point.g, point.free_g = self._differentiate(point), None
            point.g_max = kernels.max_abs(point.g)
        return point.g

    def differentiable(self, point: Point) -> bool:
        if point.g is UNKNOWN:
            self.gradient(point)
        return point.g_max < inf

    def free_gradient(self, point: Point) -> Array:
        """The gradient, with zero for the variables that it presses against a bound."""
        if point.free_g is None and self.box is not None:
            point.free_g = np.where(self.box.blocks(point.x, -point.g), 0.0, point.g)
        return point.g if point.free_g is None else point.free_g

    def admit(self, point: Point) -> bool:
        """Whether a point can be the next iterate: new, and with finite derivatives."""
        if self._capacity:
            key = point.x.tobytes()
            if key in self._visited:
                return False
            if len(self._visited) >= self._capacity:
                self._visited.clear()
            self._visited.add(key)
        return self.usable(point)

    def usable(self, point: Point) -> bool:
        return (point.g_max < inf or self.differentiable(point)) and (
            self.prepare is None or self.prepare(point) is not None
        )

    def change(self, start: Point, trial: Point) -> float:
        """``f(trial) - f(start)``, taken from the slopes when rounding hides it in the values."""
        change = trial.f - start.f
        noise = self.noise(start)
        if abs(change) > noise or self.strictly_monotone:
            return change
        trapezoid = float((start.g + self.gradient(trial)).dot(trial.x - start.x)) / 2
        return trapezoid if abs(trapezoid) <= 4 * noise else change
