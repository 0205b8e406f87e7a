"""The trust region of SQP: a box, whose shape adapts to the units of the variables."""

import numpy as np

from ..._kernels import kernels
from ..._kernels.quadratic import AT_EDGE
from ..._typing import TINY, Array
from ..nlp import NLP, Iterate, first_sizes
from .subproblem import Solution

POOR, GOOD, EXCELLENT = 0.1, 0.5, 0.9  # ratios of the actual to the predicted gain
FIRST_RADIUS = 2.0  # not 1, which would put a variable exactly on zero
GROWTH = 3.0  # of the radius
SHAPING, STRAIGHT_SHAPING = 2.0, 5.0  # of the side of one variable, and of one that is linear
STRAIGHT = 1e-2  # share of the largest relative change in a slope, for a variable to be linear
# A trial is wild if it loses this many gains, and moves a variable by this many lengths.
WILD_LOSS, WILD_MOVE = 10.0, 30.0


class TrustRegion:
    """``|s| <= radius * scale``. `sizes` are the lengths over which effects are compared."""

    def __init__(self, nlp: NLP, x: Array, radius: float, widest: float) -> None:
        """No variable moves by more than `widest` in one step."""
        self.nlp, self.widest = nlp, widest
        self.scale = self.sizes = first_sizes(nlp, x)
        self.radius = radius
        self.cut = False  # whether the last step had to be shortened
        self._limit()

    def _limit(self) -> None:
        if self.widest < np.inf:
            self.radius = min(self.radius, self.widest / self.scale.min())
            self.scale = np.minimum(self.scale, self.widest / self.radius)

    def reopen(self) -> None:
        self.scale, self.radius = self.sizes, FIRST_RADIUS
        self._limit()

    def rejected(self, point: Iterate, found: Solution, ratio: float) -> float:
        """Shrink to the minimiser of the parabola through the trial. Returns the factor."""
        share, lengths = min(max(0.5 / (1 - min(ratio, 0.0)), 0.1), 0.5), point.data.lengths
        self.cut = True
        if ratio < -WILD_LOSS and kernels.max_abs(found.s / lengths) > WILD_MOVE:
            # The size of x may be a mere offset, so the sides that came from it shrink first.
            least = np.minimum(self.scale, lengths / self.radius)
            self.scale = np.maximum(self.scale * (share * found.length / self.radius), least)
            self.sizes = np.minimum(self.sizes, np.maximum(self.scale, lengths))
        else:
            self.radius = share * found.length
            if self.scale is not self.sizes:
                self.scale = np.minimum(self.scale, np.maximum(self.scale / 2, self.sizes))
        return share

    def accepted(self, old: Iterate, new: Iterate, found: Solution, ratio: float) -> None:
        if found.at_edge:
            self.sizes = np.maximum(self.sizes, self.nlp.travel(new))
            if not self.cut:
                self._reshape(old, new, found, ratio)
        if ratio < POOR:
            self.radius, self.cut = found.length / 2, True
        elif ratio >= GOOD and found.at_edge:
            self.radius *= GROWTH
        self._limit()

    def _reshape(self, old: Iterate, new: Iterate, found: Solution, ratio: float) -> None:
        """Give more room to the variables that lacked it, unless they spoilt the model."""
        before = old.data
        change = np.abs(new.g - before.base.g + found.y @ before.A)
        change /= np.abs(before.base.g) + np.abs(found.y) @ before.sizes + TINY
        straight = change < STRAIGHT * min(change.max(), 1.0)
        usual = SHAPING if ratio >= EXCELLENT else 1.0
        pressed = np.abs(found.state[: change.size]) == AT_EDGE
        self.scale = self.scale * np.where(
            pressed, np.where(straight, STRAIGHT_SHAPING, usual), 1.0
        )
