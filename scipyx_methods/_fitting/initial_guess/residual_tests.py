"""Whether a fit is plainly good: it explains the data, and leaves what looks like noise."""

from math import sqrt
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, Array

# In units of 1 / sqrt(m), noise exceeds these limits about once in a hundred times: on the lag-one
# correlation, and on the size of that at either lag. Any tone has 0.5 at one of the two.
CORRELATED, OSCILLATING = 2.5, 3.3
# A model with n parameters must explain this many n variances of the noise. Chance explains about
# 2 log(m) of them, for each parameter that can pick a position or a frequency.
SIGNIFICANT = 20.0
# With fewer degrees of freedom than this, little must be left, and a weaker correlation counts. It
# is then measured from the -n / m that fitting causes in noise.
FEW, LITTLE, SUSPECT = 15, 0.02, 1.5
ROUNDED = 1e3 * EPS  # residuals, as a share of the data, that are only rounding
OUTLYING = 4.0  # times their median size, at which the residuals of a robust fit are clipped


def is_significant(reduction: Any, squares: Any, freedom: Any, n: int) -> Any:
    """Whether n parameters lowered the `squares` by more than chance would. For arrays too."""
    return reduction * freedom >= SIGNIFICANT * n * squares


class ResidualTests:
    """`target` are the weighted data, and `level` is a weighted constant."""

    def __init__(self, target: Array, level: Array, predictors: Array, n: int) -> None:
        self.n, self.freedom = n, target.size - n
        squares, self.total = kernels.variation_of(target, level)
        self.rounding = ROUNDED**2 * squares
        rows = map(predictors.__getitem__, range(len(predictors)))
        self.orders = [None if kernels.is_monotone(x) else x.argsort(kind="stable") for x in rows]

    def is_good(self, residuals: Array, robust: bool = False) -> bool:
        if robust:
            limit = OUTLYING * np.median(np.abs(residuals))
            residuals = np.clip(residuals, -limit, limit)
        root = sqrt(residuals.size)
        limit = CORRELATED / root if self.freedom >= FEW else SUSPECT / root - self.n / root**2
        # Where the model misses the data, residuals that are neighbours in a predictor are alike.
        for order in self.orders or [None]:
            ordered = residuals if order is None else residuals[order]
            squares, first, second = kernels.lagged_products(ordered)
            if squares <= self.rounding:
                return True
            if first > limit * squares or max(-first, abs(second)) * root > OSCILLATING * squares:
                return False
        if self.freedom < FEW:
            return squares <= LITTLE * self.total
        return is_significant(self.total - squares, squares, self.freedom, self.n)
