"""Whether a fit is plainly good: it explains the data, and leaves what looks like noise."""

from math import sqrt

import numpy as np

from .._kernels import kernels
from .._typing import EPS, Array

# Noise has a lag-one correlation within this many 1 / sqrt(m), all but six times in a thousand.
CORRELATED = 2.5
# A model with n parameters must explain this many n variances of the noise. Chance explains about
# 2 log(m) of them, for each parameter that can pick a position or a frequency.
SIGNIFICANT = 20.0
# With fewer degrees of freedom than this a correlation cannot be seen, so little must be left.
FEW, LITTLE = 15, 0.02
ROUNDED = 1e3 * EPS  # residuals, as a share of the data, that are only rounding
OUTLYING = 4.0  # times their median size, at which the residuals of a robust fit are clipped


class Structure:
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
        # Where the model misses the data, residuals that are neighbours in a predictor are alike.
        for order in self.orders or [None]:
            squares, lagged = kernels.lagged_products(
                residuals if order is None else residuals[order]
            )
            if squares <= self.rounding:
                return True
            if lagged * sqrt(residuals.size) > CORRELATED * squares:
                return False
        if self.freedom < FEW:
            return squares <= LITTLE * self.total
        return (self.total - squares) * self.freedom >= SIGNIFICANT * self.n * squares
