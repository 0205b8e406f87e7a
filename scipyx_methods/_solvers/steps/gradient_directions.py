"""Directions made from the gradient and the last step alone."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._model.problem.point import Point
from ..._typing import Array
from .line_step import Direction

BETAS = ("fletcher-reeves", "polak-ribiere", "hager-zhang")

# After a step without positive curvature, a spectral gradient step is this many times as long.
# More crosses a concave region sooner, and risks more backtracking.
SPECTRAL_EXPANSION = 4.0


class ConjugateGradientThresholds(NamedTuple):
    # The test of Powell (1977), who takes 0.2: restart if |g.old_g| reaches this share of g.g. A
    # larger share restarts less often, and keeps poorer directions.
    restart_overlap: float = 0.5
    # A first trial is at most this many times as long as the last step: the slope alone would
    # suggest a huge one where the gradient has dropped.
    step_growth: float = 4.0
    # The last step is taken to have covered at least this share of the way to the line's minimum,
    # which limits the extrapolation from its slopes.
    least_progress: float = 0.25


CONJUGATE_GRADIENT = ConjugateGradientThresholds()


def secant_pair(old: Point, new: Point, free: Array | None) -> tuple[Array, Array]:
    """The step and the change in the gradient. Variables held on a bound take no part."""
    s, y = new.x - old.x, new.g - old.g
    return s, y if free is None else np.where(s == 0, 0.0, y)


class SteepestDescent(Direction):
    """``-g / theta``; the two-point scalings are those of Barzilai and Borwein (1988)."""

    def __init__(self, scaling: str, expand: bool = False) -> None:
        """With `expand`, a step that meets no positive curvature is followed by a longer one."""
        self.scaling, self.expand = scaling, expand
        self.restart()

    def restart(self) -> None:
        self.theta = 1.0 if self.scaling == "none" else 0.0  # zero stands for |g|

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        return g / -(self.theta or kernels.norm(g))

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        if self.scaling in ("bb1", "bb2"):
            s, y = secant_pair(old, new, free)
            curvature = s.dot(y)
            theta = curvature / s.dot(s) if self.scaling == "bb1" else y.dot(y) / curvature
            fallback = (
                kernels.norm(new.g) / kernels.norm(s) / SPECTRAL_EXPANSION if self.expand else 0.0
            )
            self.theta = float(theta) if 0 < theta < inf else fallback


class ConjugateGradient(Direction):
    """``-g + beta`` times the last direction, restarted each `period` and by Powell's test."""

    def __init__(self, beta: str, period: float, powell: bool) -> None:
        self.beta, self.period = BETAS.index(beta), period
        self.overlap = CONJUGATE_GRADIENT.restart_overlap if powell else inf
        self.restart()

    def restart(self) -> None:
        self.last: tuple[Array, Array] | None = None  # the gradient and the direction
        self.age = 0
        self.linear_change = self.last_length = self.slope = self.length = 0.0

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        self.age = self.age + 1 if self.age < self.period else 1
        if self.last is None or self.age == 1:
            direction = -g
        else:
            old_g, old_direction = self.last
            if free is not None:
                old_g, old_direction = old_g * free, old_direction * free
            direction = np.empty(g.size)
            kernels.conjugate_direction(self.beta, self.overlap, g, old_g, old_direction, direction)
        self.last = g, direction
        return direction

    def first_trial(self, point: Point, direction: Array, slope: float) -> float:
        """The length that repeats the first-order change of the last step, up to a limit."""
        length = kernels.norm(direction)
        longest = CONJUGATE_GRADIENT.step_growth * self.last_length
        t = min(self.linear_change / slope, longest / length)
        self.slope, self.length = slope, length
        return t if 0 < t < inf else 1 / length

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        if self.last is not None:  # a loose search may have stopped well short of the minimum
            progress = 1 - float(new.g.dot(self.last[1])) / (self.slope or -inf)
            t /= min(max(progress, CONJUGATE_GRADIENT.least_progress), 1.0)
        self.linear_change, self.last_length = t * self.slope, t * self.length
