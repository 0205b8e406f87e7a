"""A model seen from a point in a box, so that its steps stay inside."""

from functools import partial
from math import inf

import numpy as np

from ..._inputs.box import Box, embed
from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._typing import EPS, Array, Solve
from .base import Curvature, Inspection, Step
from .thresholds import MAX_FACES, MAX_HALVINGS


def on_free(apply: Solve, free: Array, vector: Array) -> Array:
    """An operator on all the variables, restricted to the free ones."""
    return apply(embed(vector, free))[free]


def _solve_free(solve: Solve, free: Array, rhs: Array) -> Array:
    return embed(solve(rhs[free]), free)


class Boxed(Curvature):
    """The step is found on the free variables, which fixes its shift.

    If it leaves the box, the shifted model is lowered by projected searches over ever smaller
    faces, as in Lin and Moré, "Newton's method for large bound-constrained optimization
    problems" (1999).
    """

    def __init__(self, model: Curvature, box: Box, x: Array, g: Array) -> None:
        self.model, self.metric, self.costly = model, model.metric, model.costly
        self.free = ~box.blocks(x, -g)
        # The overshoot makes x + s pass a bound despite rounding, so that clipping hits it.
        self.room = Box((box.lower - x) * (1 + 4 * EPS), (box.upper - x) * (1 + 4 * EPS))
        self.reduced: Curvature | None = None
        if self.free.any():
            self.reduced = model if self.free.all() else model.restrict(self.free)

    def dot(self, vector: Array) -> Array:
        return self.model.dot(vector)

    def restrict(self, free: Array) -> Curvature:
        return self.model.restrict(free)

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        if self.reduced is None:
            return Step(np.zeros_like(g), 0.0, 0.0, 0.0)
        step = self.reduced.step(g[self.free], radius, slope, guess, rtol)
        step.s = embed(step.s, self.free)
        s = self._confine(g, step.s, step.shift)
        if s is step.s:
            return step
        if not s.any():  # along negative curvature, the other sign may point inwards
            s = self._confine(g, -step.s, step.shift)
        return self.measure(g, s, step.shift)

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        if self.reduced is None:
            return np.zeros_like(g)
        s = self.reduced.newton(g[self.free], shift)
        return None if s is None else self._confine(g, embed(s, self.free), shift)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        """On the free variables, with no regard to the bounds that the step may cross."""
        if self.reduced is None:
            return Inspection(np.zeros_like(g))
        found = self.reduced.inspect(g[self.free], seek_saddle)
        negative = None if found.negative is None else embed(found.negative, self.free)
        weak = None if found.weak is None else embed(found.weak, self.free)
        return Inspection(embed(found.step, self.free), negative, found.definite, weak)

    def _confine(self, g: Array, direction: Array, shift: float) -> Array:
        room, free, face = self.room, self.free, self.reduced
        damping = shift if self.metric is None else shift * self.metric**2
        s, slope = np.zeros_like(g), g
        # Each face takes a solve, which by products alone costs as much as the next step.
        faces = 1 if self.model.diagonal() is None and self.metric is None else MAX_FACES
        for visited in range(faces):
            poll()
            assert face is not None
            self.resolve = face.resolve and partial(_solve_free, face.resolve, free)
            if kernels.max_distance(room.clip(s + direction), s + direction) == 0:
                return s + direction if visited else direction
            s, slope = self._search(s, slope, direction, damping)
            remaining = free & ~room.blocks(s, direction)
            if visited == faces - 1 or not 0 < remaining.sum() < free.sum():
                break
            free, face = remaining, self.model.restrict(remaining)
            further = face.newton(slope[free], shift)
            if further is None:
                break
            direction = embed(further, free)
        self.resolve = None
        return s

    def _search(
        self, s: Array, slope: Array, direction: Array, damping: float | Array
    ) -> tuple[Array, Array]:
        """A lower point of the shifted model on the projected path, and the gradient there."""
        room = self.room
        breaks = (np.where(direction > 0, room.upper, room.lower) - s) / direction
        first, t = float(breaks.min(where=breaks > 0, initial=inf)) * (1 + 4 * EPS), 1.0
        for _ in range(MAX_HALVINGS):
            reached = room.clip(s + t * direction)
            move = reached - s
            turn, linear = self.model.dot(move) + damping * move, float(slope.dot(move))
            # Along negative curvature the shifted model is flat, up to rounding.
            flat = 1e-7 * float(move.dot(damping * move))
            if linear + float(move.dot(turn)) / 2 <= 0.01 * min(linear, 0.0) + flat:
                return reached, slope + turn
            t = first if t / 2 < first < t or (first < t < 1e-6) else t / 2
        return s, slope
