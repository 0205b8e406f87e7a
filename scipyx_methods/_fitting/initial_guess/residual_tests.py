"""Whether a fit is plainly good: it explains the data, and leaves what looks like noise."""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, Array


class ResidualTestThresholds(NamedTuple):
    # In units of 1 / sqrt(m), noise exceeds these limits about once in a hundred times: on the
    # autocorrelation at lag one, and on its size at lag one or two. Any tone has 0.5 at one of
    # them.
    correlated: float = 2.5
    oscillating: float = 3.3
    # A model must explain this many variances of the noise for each parameter. Chance explains
    # about 2 log(m) of them, for each parameter that can pick a position or a frequency.
    significant: float = 20.0
    # With fewer degrees of freedom, only the share `few_unexplained` of the variation may be left,
    # and the limit on correlation is `few_correlated`, from the -n / m that fitting causes in
    # noise.
    few_freedoms: int = 15
    few_unexplained: float = 0.02
    few_correlated: float = 1.5
    # A misfit is slight if it leaves `few_unexplained` of the variation, and its correlation at lag
    # one is below `slightly_correlated`, which makes it at most about twice the noise. So is any
    # that leaves under the share `slight`.
    slightly_correlated: float = 0.85
    slight: float = 1e-4
    rounded: float = 1e3 * EPS  # residuals, as a share of the data, that are only rounding
    outlying: float = 4.0  # times their median size, at which a robust fit's residuals are clipped


RESIDUAL_TESTS = ResidualTestThresholds()


def is_significant(reduction: Any, squares: Any, freedom: Any, n: int) -> Any:
    """Whether n parameters lowered the `squares` by more than chance would. For arrays too."""
    return reduction * freedom >= RESIDUAL_TESTS.significant * n * squares


class ResidualTests:
    """`target` are the weighted data, and `level` is a weighted constant."""

    def __init__(self, target: Array, level: Array, predictors: Array, n: int) -> None:
        self.n, self.freedom = n, target.size - n
        squares, self.total = kernels.variation_of(target, level)
        self.rounding = RESIDUAL_TESTS.rounded**2 * squares
        rows = map(predictors.__getitem__, range(len(predictors)))
        self.orders = [None if kernels.is_monotone(x) else x.argsort(kind="stable") for x in rows]

    def is_close(self, residuals: Array, robust: bool = False) -> bool:
        """Whether the fit is good, or misses the data no more than a real model is apt to."""
        if (good := self.is_good(residuals, robust)) or robust:  # outliers swell the variation
            return good
        squares, limits = float(residuals.dot(residuals)), RESIDUAL_TESTS
        if not squares <= limits.few_unexplained * self.total:
            return False
        ordered = (
            residuals if order is None else residuals[order] for order in self.orders or [None]
        )
        correlated = max(kernels.lagged_products(each)[1] for each in ordered)
        return (
            correlated <= limits.slightly_correlated * squares
            or squares <= limits.slight * self.total
        )

    def is_good(self, residuals: Array, robust: bool = False) -> bool:
        if robust:
            limit = RESIDUAL_TESTS.outlying * np.median(np.abs(residuals))
            residuals = np.clip(residuals, -limit, limit)
        root = sqrt(residuals.size)
        limit = (
            RESIDUAL_TESTS.correlated / root
            if self.freedom >= RESIDUAL_TESTS.few_freedoms
            else RESIDUAL_TESTS.few_correlated / root - self.n / root**2
        )
        # Where the model misses the data, residuals that are neighbours in a predictor are alike.
        for order in self.orders or [None]:
            ordered = residuals if order is None else residuals[order]
            squares, first, second = kernels.lagged_products(ordered)
            if squares <= self.rounding:
                return True
            if (
                first > limit * squares
                or max(-first, abs(second)) * root > RESIDUAL_TESTS.oscillating * squares
            ):
                return False
        if self.freedom < RESIDUAL_TESTS.few_freedoms:
            return squares <= RESIDUAL_TESTS.few_unexplained * self.total
        return is_significant(self.total - squares, squares, self.freedom, self.n)
