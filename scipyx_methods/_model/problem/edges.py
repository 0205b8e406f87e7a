"""Bounds that prove to be edges of the function's domain, as zero is for a logarithm.

Trials then keep a share of their distance from such a bound: the fraction-to-the-boundary rule
(Nocedal and Wright, 2006, section 19.2). The bound itself is moved inwards by a hair. So no
difference or probe touches the edge, and a variable that is pressed towards it comes to rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._inputs.box import Box
from ..._typing import EPS, Array
from ..differences.stencil import spacing


class EdgeThresholds(NamedTuple):
    # Of its distance, that a trial keeps. With less, a step can fall far below an answer near the
    # edge, and Newton's steps climb back from there only slowly.
    kept: float = 0.1
    ulps: float = 4.0  # the hair, unless the rounding of the first distance is more
    # A bound that was suspected with others is tried alone once this share of the distance is left.
    pressed: float = 3e-2
    most_tried: int = 100  # in that way at one time. More are tried together


EDGES = EdgeThresholds()


class Edges:
    """Arrays have a row for the lower bounds and one for the upper. It changes `box` in place."""

    def __init__(self, box: Box) -> None:
        self.box, self.found = box, False
        self.is_news = False  # whether one has been found since `room` was last asked

    def landing(self, start: Array, x: Array) -> Array | None:
        """The bounds that a step from `start` has come to lie on, if there are any."""
        lower, upper = x <= self.box.lower, x >= self.box.upper
        if not (landed := (lower | upper) & (x != start)).any():
            return None
        return np.array([lower & landed, upper & landed])

    def suspect(self, start: Array, sides: Array) -> None:
        """The function has failed on these bounds."""
        if not self.found:
            self.given = np.array([self.box.lower, self.box.upper])
            self.hairs, self.first = np.zeros((2, 2, start.size))
            self.cleared = np.zeros((2, start.size), bool)
            self.found = True
        if not (sides := sides & (self.hairs == 0)).any():
            return
        if (uncleared := sides & ~self.cleared).any():
            sides = uncleared
        gaps = np.abs(start - self.given)
        hairs = np.maximum(EDGES.ulps * spacing(self.given), EPS * gaps)
        self.hairs = np.where(sides, np.minimum(hairs, gaps / 2), self.hairs)
        doubtful = ~self.cleared & (sides.sum() > 1)  # the others will not be tried again
        self.first = np.where(sides, np.where(doubtful, gaps, 0.0), self.first)
        self.is_news = True
        self._move_bounds()

    def acquit(self, sides: Array) -> None:
        self.hairs[sides] = self.first[sides] = 0.0
        self._move_bounds()

    def _move_bounds(self) -> None:
        self.box.lower[:] = self.given[0] + self.hairs[0]
        self.box.upper[:] = self.given[1] - self.hairs[1]

    def try_alone(self, x: Array, is_defined: Callable[[Array], bool]) -> None:
        """An answer on a harmless bound must lie exactly on it, so such a bound is cleared."""
        due = np.argwhere(np.abs(x - self.given) < EDGES.pressed * self.first)
        for group in [due] if len(due) > EDGES.most_tried else due[:, None]:
            sides, there = np.zeros_like(self.cleared), x.copy()
            sides[*group.T], there[group[:, 1]] = True, self.given[*group.T]
            self.first[sides] = 0.0
            if is_defined(there):
                self.cleared |= sides
                self.acquit(sides)

    def room(self, x: Array) -> Box:
        """For the trials from x."""
        self.is_news = False
        ends = np.array([self.box.lower, self.box.upper])
        kept = np.where(self.hairs > 0, EDGES.kept * (x - ends), 0.0)
        return Box(*(ends + np.where(np.abs(kept) > self.hairs, kept, 0.0)))
