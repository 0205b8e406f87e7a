"""The trust region of SQP: a box, whose shape adapts to the units of the variables."""

import numpy as np

from ...._kernels import kernels
from ...._kernels.quadratic import AT_EDGE
from ...._typing import TINY, Array
from ..nlp import NLP, Iterate, first_sizes
from .subproblem import Solution
from .thresholds import SQP_TRUST_REGION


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
        self.scale, self.radius = self.sizes, SQP_TRUST_REGION.first_radius
        self._limit()

    def drop_offsets(self, point: Iterate, found: Solution) -> bool:
        """After a failed trial. True if sizes that came from x have proved to be mere offsets.

        They have, if the trial moved those variables by only a small share of them, and yet not
        far less than the others. A region of that shape would leave the others no room.
        """
        lengths, limits = point.data.lengths, SQP_TRUST_REGION
        guessed = self.sizes > limits.wild_move * lengths
        share = kernels.max_abs(found.s * guessed / self.sizes)
        moves = np.abs(found.s / lengths)
        to_blame = limits.wild_move * (moves * guessed).max() >= moves.max()
        if not (0 < share < limits.offset_share and to_blame):
            return False
        self.sizes = np.where(guessed, np.maximum(share * self.sizes, lengths), self.sizes)
        self.scale, self.cut = np.where(guessed, self.sizes, self.scale), True
        return True

    def rejected(self, point: Iterate, found: Solution, ratio: float) -> float:
        """Shrink to the minimiser of the parabola through the trial. Returns the factor."""
        share = max(0.5 / (1 - min(ratio, 0.0)), SQP_TRUST_REGION.least_share)
        share, lengths = min(share, SQP_TRUST_REGION.greatest_share), point.data.lengths
        self.cut = True
        if (
            ratio < -SQP_TRUST_REGION.wild_loss
            and kernels.max_abs(found.s / lengths) > SQP_TRUST_REGION.wild_move
        ):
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
        if ratio < SQP_TRUST_REGION.poor_ratio:
            self.radius, self.cut = found.length / 2, True
        elif ratio >= SQP_TRUST_REGION.good_ratio and found.at_edge:
            self.radius *= SQP_TRUST_REGION.growth
        self._limit()

    def _reshape(self, old: Iterate, new: Iterate, found: Solution, ratio: float) -> None:
        """Give more room to the variables that lacked it, unless they spoilt the model."""
        before = old.data
        change = np.abs(new.g - before.base.g + found.y @ before.A)
        change /= np.abs(before.base.g) + np.abs(found.y) @ before.sizes + TINY
        straight = change < SQP_TRUST_REGION.linear_share * min(change.max(), 1.0)
        usual = SQP_TRUST_REGION.side_growth if ratio >= SQP_TRUST_REGION.excellent_ratio else 1.0
        pressed = np.abs(found.state[: change.size]) == AT_EDGE
        self.scale = self.scale * np.where(
            pressed, np.where(straight, SQP_TRUST_REGION.linear_side_growth, usual), 1.0
        )
