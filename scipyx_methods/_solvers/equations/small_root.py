"""Tells a root that is tiny from a multiple root at zero.

Towards either, a variable shrinks at a steady rate, so that its steps look short beside the way
that it has come. Only F with that variable at zero tells them apart.
"""

import numpy as np

from ..._model.problem.linearization import FitPoint
from ..._model.problem.residuals import Residuals
from ..._typing import TINY, Array
from ..stopping.thresholds import VARIABLE_LENGTHS
from .thresholds import SMALL_ROOT


class SmallRootTest:
    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals
        self.earlier: Array | None = None  # F at zero, when this was last asked

    def misses_zero(self, point: FitPoint, step: Array) -> bool:
        """Whether some variables have no digits yet, and zero is not the answer for them."""
        residuals, x, F = self.residuals, point.x, point.data.F
        share, least = np.abs(step) / (np.abs(x) + TINY), VARIABLE_LENGTHS.no_digits
        shrinking = (least <= share) & (share <= 1 - least) & (step * x < 0)
        zero = np.where(shrinking, 0.0, x)
        if not shrinking.any() or (residuals.box and (residuals.box.clip(zero) != zero).any()):
            return False
        with residuals.fun.excursion.far, residuals.measuring():
            left = residuals.fun(zero)
        earlier, self.earlier = self.earlier, left
        offset = (left != 0) & (np.abs(F - left) > SMALL_ROOT.felt * np.abs(F)) & np.isfinite(left)
        if earlier is not None:
            offset &= np.abs(left - earlier) < SMALL_ROOT.steady * np.abs(left)
        return bool(offset.any())
