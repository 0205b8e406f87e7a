"""Whether a fit is plainly good: it explains the data, and leaves what looks like noise."""

from math import sqrt
from typing import Any

import numpy as np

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


def orders_along(predictors: Array) -> list[Any]:
    """For each predictor, the index that sorts the points. Or that of the order given."""
    orders: list[Any] = []
    for x in predictors:
        orders.append(slice(None) if (x[1:] >= x[:-1]).all() else np.argsort(x, kind="stable"))
    return orders or [slice(None)]


class Structure:
    """`target` are the weighted data, and `level` is a weighted constant."""

    def __init__(self, target: Array, level: Array, orders: list[Any], n: int) -> None:
        self.orders, self.n, self.freedom = orders, n, target.size - n
        self.rounding = ROUNDED**2 * float(target.dot(target))
        centred = target - float(target.dot(level)) / float(level.dot(level) or 1.0) * level
        self.total = float(centred.dot(centred))

    def is_smooth(self, residuals: Array) -> bool:
        """Whether neighbouring residuals are alike, as they are where the model misses the data."""
        squares = float(residuals.dot(residuals))
        limit = CORRELATED / sqrt(residuals.size) * squares
        for order in self.orders if squares > self.rounding else ():
            ordered = residuals[order]
            if ordered[1:].dot(ordered[:-1]) > limit:
                return True
        return False

    def is_good(self, residuals: Array, robust: bool = False) -> bool:
        if robust:
            limit = OUTLYING * np.median(np.abs(residuals))
            residuals = np.clip(residuals, -limit, limit)
        squares = float(residuals.dot(residuals))
        if squares <= self.rounding:
            return True
        if self.freedom < FEW:
            explains = squares <= LITTLE * self.total
        else:
            explains = (self.total - squares) * self.freedom >= SIGNIFICANT * self.n * squares
        return explains and not self.is_smooth(residuals)
