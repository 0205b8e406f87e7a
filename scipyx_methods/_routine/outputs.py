"""The objective and the constraints as one vector of outputs, and their one-sided differences.

Most constraints that users write as functions are linear. Their Jacobian is kept for as long as
every trial bears it out, which saves n calls of each at every step.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from math import inf, sqrt
from typing import Any

import numpy as np

from .._constraints.constraint_set import Block, Constraints
from .._differences.stencil import displaced, one_sided, quotient, spacing
from .._inputs.calls import UserFunction
from .._kernels.routine import Irregular
from .._problem.objective import Objective
from .._thresholds.fits import FIT
from .._thresholds.routine import FRAME
from .._thresholds.sampling import CHECK_LIMIT, FEWEST_ULPS, UNNOTICED_START
from .._typing import EPS, Array


class Shape(IntEnum):
    """Of a constraint that is differenced."""

    UNSEEN = 0
    CURVED = 1
    SUSPECTED = 2  # a long step has found it straight. Central differences will check that
    STRAIGHT = 3


@dataclass(slots=True)
class Site:
    """The outputs at one point, with f first. `J` has the rows that are known, `y` multipliers."""

    x: Array
    values: Array
    J: Array
    y: Array
    central: bool = False

    @property
    def weights(self) -> Array:
        """Of the outputs in the Lagrangian."""
        return np.r_[1.0, -self.y]


@dataclass(slots=True)
class Part:
    """The objective, or one constraint. `slopes` gives its derivatives, if they are known."""

    rows: slice
    fun: UserFunction | None  # None if it is linear
    slopes: Any
    shape: Shape = Shape.UNSEEN

    def curves(self, site: Site) -> bool:
        """Whether it adds to the curvature of the Lagrangian."""
        bent = self.fun is not None and self.shape < Shape.SUSPECTED
        return bent and bool(site.weights[self.rows].any())


def _dense_jacobian(block: Block, x: Array) -> Array:
    if type(J := block.jacobian(x)) is not np.ndarray:
        raise Irregular("The Jacobian of a constraint is not an array.")
    return J


class Outputs:
    """`parts` are those that are differentiated: at first only the objective."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.box, self.widths = objective, objective.box, objective.widths.copy()
        slopes = None if objective.differences is not None else objective.gradient_at
        self.parts = [Part(slice(0, 1), objective.fun, slopes, Shape.CURVED)]
        self.steps = np.zeros(objective.n)  # of the latest one-sided differences
        self.gradients = 0

    def include(self, constraints: Constraints) -> None:
        for block, rows in constraints.parts:
            fun = block.fun if block.matrix is None else None
            slopes = None if block.differenced else partial(_dense_jacobian, block)
            self.parts.append(Part(slice(rows.start + 1, rows.stop + 1), fun, slopes))

    @property
    def differenced(self) -> list[Part]:
        return [part for part in self.parts if part.slopes is None]

    def widen(self, x: Array, f: float) -> None:
        """A start that f does not notice is a zero, and no unit."""
        to = one_sided(x, np.full(x.size, sqrt(EPS)), self.box)
        tiny = np.flatnonzero(self.widths < UNNOTICED_START)
        for j, point in zip(tiny, displaced(x, to, tiny), strict=True):
            change = abs(self.objective.value(point) - f)
            if 0 < change * abs(x[j]) <= UNNOTICED_START * abs(f * (to[j] - x[j])):
                self.widths[j] = 1.0

    def forward_steps(self, x: Array) -> Array:
        return np.maximum(sqrt(EPS) * np.maximum(np.abs(x), self.widths), FEWEST_ULPS * spacing(x))

    def changes(self, site: Site, parts: list[Part], points: Any) -> Array:
        """Of the outputs, a row for each point. They are zero outside these parts."""
        points = [x if self.box is None else self.box.clip(x) for x in points]
        changes = np.zeros((len(points), site.values.size))
        if len(parts) == 1 and (fun := parts[0].fun) is not None and points:
            changes[:, parts[0].rows] = np.reshape(fun.many(points), (len(points), -1))
        for row, x in zip(changes, points if len(parts) > 1 else (), strict=False):
            for part in parts:  # each point in turn, as they may share a simulation
                assert part.fun is not None
                row[part.rows] = part.fun(x)
        for part in parts:
            changes[:, part.rows] -= site.values[part.rows]
        if not np.isfinite(changes).all():
            raise Irregular("A difference has left the domain of a function.")
        return changes

    def forward(self, site: Site, parts: list[Part], columns: Array) -> None:
        x = site.x
        to = one_sided(x, self.forward_steps(x), self.box)
        self.steps[columns] = np.abs(to - x)[columns]
        moving, slopes = columns[(to != x)[columns]], np.zeros((x.size, site.values.size))
        slopes[moving] = self.changes(site, parts, displaced(x, to, moving))
        for part in parts:
            site.J[part.rows, columns] = quotient(slopes.T[part.rows], to - x)[:, columns]

    def differences_hold(self, site: Site, gaps: Array | float = 0.0) -> bool:
        """Whether one more sample bears out the one-sided differences at the iterate."""
        moved = site.x + FIT.check_share * self.steps
        offsets = (moved if self.box is None else self.box.clip(moved)) - site.x
        # A row at a turning point has no slope, but its value and limit have sizes.
        floor = sqrt(EPS) * np.r_[0.0, np.abs(site.values[1:]) + gaps]
        signal = np.abs(site.J) @ np.abs(offsets) + floor
        for part in self.differenced:
            misfit = self.changes(site, [part], [moved])[0] - site.J @ offsets
            if not (np.abs(misfit) <= CHECK_LIMIT * signal)[part.rows].all():
                return False
        return True

    def rounding(self, site: Site) -> Array:
        """By which a straight row may miss its linear model, across one difference step."""
        terms = np.abs(site.values) + np.abs(site.J) @ np.maximum(np.abs(site.x), self.widths)
        return FRAME.straight_roundings * EPS * terms

    def follow_shapes(self, site: Site, x: Array, values: Array) -> bool:
        """Compare the rows at x with their linear models. False if one only seemed straight."""
        open_parts = [part for part in self.differenced if part.shape != Shape.CURVED]
        if not open_parts or not np.abs(values).max() < inf:
            return True
        span = 1 + float((np.abs(x - site.x) / self.forward_steps(site.x)).sum())
        fits = np.abs(values - site.values - site.J @ (x - site.x)) <= span * self.rounding(site)
        sound = True
        for part in open_parts:
            if not fits[part.rows].all():
                sound, part.shape = sound and part.shape == Shape.UNSEEN, Shape.CURVED
            elif part.shape == Shape.UNSEEN and span >= FRAME.telling_steps:
                part.shape = Shape.SUSPECTED
        return sound
