"""The objective along a direction, projected onto the bounds."""

from math import inf

import numpy as np

from ..._kernels import kernels
from ..._model.differences.jumps import jump_between
from ..._model.problem.point import Point, Problem
from ..._model.problem.thresholds import HORIZON
from ..._typing import Array
from .thresholds import LINE_SEARCH, STEP_TRIALS


class Ray:
    """`allowance` is how far above the starting value a non-monotone search may compare."""

    def __init__(
        self, problem: Problem, start: Point, direction: Array, slope: float, allowance: float = 0.0
    ) -> None:
        self.problem, self.start, self.direction = problem, start, direction
        self.slope, self.allowance = slope, allowance
        self.t, self.blind, self.looked = 0.0, 0, False
        self.latest: Point | None = None  # the point at t
        self.noise = problem.noise(start)

    def at(self, t: float) -> Point | None:
        """The point at t, or None if its value could not be told from those already seen."""
        if t != self.t:
            change = inf if self.latest is None else abs(self.latest.f - self.start.f)
            ignored = t < self.t and change <= -STEP_TRIALS.ignored * self.t * self.slope
            if ignored or (t < 2 * self.t and abs((t - self.t) * self.slope) <= self.noise):
                self.blind += 1
            if self.blind > STEP_TRIALS.max_blind or (
                t < self.t and self.problem.unresolved(self.direction, t)
            ):
                return None
            self.t, self.latest = t, self.problem.moved(self.start, self.direction, t)
        return self.latest

    def change(self, trial: Point) -> float:
        change = trial.f - self.start.f
        return change if abs(change) > self.noise else self.problem.change(self.start, trial)

    def sufficient(self, trial: Point, t: float, change: float, c1: float) -> bool:
        """Armijo's condition."""
        if self.problem.box is None:
            linear = t * self.slope
        else:
            linear = float(self.start.g.dot(trial.x - self.start.x))
        allowed_rise = self.allowance if -linear > self.noise else 0.0
        return linear < 0 and change <= allowed_rise + c1 * linear

    def slope_at(self, trial: Point) -> float:
        """The derivative along the path, or inf if the gradient is not finite."""
        g, box = self.problem.gradient(trial), self.problem.box
        if trial.g_max == inf:
            return inf
        if box is not None:
            g = np.where(box.blocks(trial.x, self.direction), 0.0, g)
        return kernels.dot(g, self.direction)

    def is_on_tangent(self, trial: Point, t: float) -> bool:
        """Whether f is so straight that the slope at the trial is not worth n differences."""
        bend = abs(trial.f - self.start.f - t * self.slope) + self.noise
        straight = bend < -LINE_SEARCH.straight * t * self.slope
        return straight and not self.problem.exact and trial.f >= -HORIZON

    def jumps(self, low: Point, t: float, beyond: Point, high: float) -> bool:
        """Whether f is rough, as it jumps in a narrow bracket from t to `high`. It looks once."""
        problem, width, rise = self.problem, high - t, beyond.f - low.f
        sheer = -LINE_SEARCH.jump_slopes * self.slope * width < rise < abs(low.f)  # or a penalty
        if self.looked or not (problem.watches and sheer and width < LINE_SEARCH.jump_width * t):
            return False
        self.looked = True
        with problem.fun.excursion:
            height = jump_between(problem.fun, (low.x, low.f), (beyond.x, beyond.f))
        return problem.note_irregularity(low, height)

    def least_part(self, t: float, rise: float) -> float:
        """The safeguard of an interpolation that leads to t, from a trial at which f has risen."""
        size = abs(self.start.f)
        warm = -self.slope * t <= LINE_SEARCH.warm * size and rise <= LINE_SEARCH.wild_rise * size
        return 0.0 if warm and not self.problem.fall(self.start) else LINE_SEARCH.least_part

    def shorten(self, t: float, shorter: float) -> float:
        """`shorter`, or the length that reaches the first bound if that lies between it and t.

        Backtracking past that bound would approach it over many steps, and never make it active.
        """
        box = self.problem.box
        if box is None:
            return shorter
        room = np.where(self.direction > 0, box.upper, box.lower) - self.start.x
        # The factors make sure that the bound is reached despite rounding, and that t shrinks.
        first = float(np.fmin.reduce(np.abs(room / self.direction))) * (1 + 1e-15)
        return first if shorter < first < 0.999 * t else shorter
