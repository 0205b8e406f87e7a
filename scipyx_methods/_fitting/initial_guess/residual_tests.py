"""Whether a fit is plainly good: it explains the data, and leaves what looks like noise."""

from functools import cached_property
from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, Array
from .periodogram import Periodogram


class ResidualTestThresholds(NamedTuple):
    # In units of 1 / sqrt(m), noise exceeds these limits about once in a hundred times: on the
    # autocorrelation at lag one, and on its size at lag one or two. Any tone has 0.5 at one of
    # them.
    correlated: float = 2.5
    oscillating: float = 3.3
    smooth: float = 0.7  # an autocorrelation that even ten noisy points rarely have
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


def _order_of(x: Array) -> Array | None:
    """None if the points are in order. Two sweeps of one x, as for complex data, stay apart."""
    if kernels.is_monotone(x):
        return None
    half = x.size // 2
    if x[0] == x[half] and np.array_equal(x[:half], x[half:]):
        order = x[:half].argsort(kind="stable")
        return np.r_[order, half + order]
    return x.argsort(kind="stable")


def _clipped(residuals: Array) -> Array:
    limit = RESIDUAL_TESTS.outlying * np.median(np.abs(residuals))
    return np.clip(residuals, -limit, limit)


class ResidualTests:
    """`target` are the weighted data, and `level` is a weighted constant."""

    def __init__(self, target: Array, level: Array, predictors: Array, n: int) -> None:
        self.n, self.freedom, self.predictors = n, target.size - n, predictors
        squares, self.total = kernels.variation_of(target, level)
        self.rounding = RESIDUAL_TESTS.rounded**2 * squares
        self.orders = [_order_of(predictors[i]) for i in range(len(predictors))]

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

    def is_poor(self, residuals: Array, robust: bool = False) -> bool:
        """Whether the fit misses the data as a right one would only once in a thousand times."""
        if self.is_close(residuals, robust):
            unexplained = residuals.dot(residuals) > RESIDUAL_TESTS.few_unexplained * self.total
            return bool(unexplained) and self.hides_tone(residuals)
        return self.has_structure(residuals, robust) or not self.explains(residuals, robust)

    def explains(self, residuals: Array, robust: bool) -> bool:
        """Whether it removes more variation than parameters that pick a peak out of noise would."""
        residuals = _clipped(residuals) if robust else residuals
        squares = float(residuals.dot(residuals))
        if self.total <= self.rounding:  # the model returns residuals, to be fitted to a constant
            return True
        return (self.total - squares) * self.freedom >= 2 * log(residuals.size) * self.n * squares

    def has_structure(self, residuals: Array, robust: bool, curves: int = 1) -> bool:
        """Whether neighbours are clearly alike, or a tone is left, even among many `curves`."""
        residuals = _clipped(residuals) if robust else residuals
        deviations = sqrt(RESIDUAL_TESTS.oscillating**2 + 2 * log(curves))
        if (squares := float(residuals.dot(residuals))) <= self.rounding:
            return False
        limit = deviations * squares / sqrt(residuals.size)
        for order in self.orders or [None]:
            ordered = residuals if order is None else residuals[order]
            first, second = ordered[1:] * ordered[:-1], ordered[2:] * ordered[:-2]
            if first.sum() > max(limit, RESIDUAL_TESTS.smooth * squares):
                return True
            # Where the noise is uneven, as in counts, a few points make up most of each sum.
            for products in first, second:
                if abs(products.sum()) > max(limit, deviations * np.linalg.norm(products)):
                    return True
        periodogram = self._periodogram
        return periodogram is not None and periodogram.has_tone(residuals, self.n, curves)

    def hides_tone(self, residuals: Array) -> bool:
        """Between irregular samples, a tone that is fast enough leaves neighbours unlike."""
        periodogram = self._periodogram
        if periodogram is None or residuals.dot(residuals) <= self.rounding:
            return False
        return periodogram.irregular and periodogram.has_tone(residuals, self.n)

    @cached_property
    def _periodogram(self) -> Periodogram | None:
        x = self.predictors
        return Periodogram(x[0]) if len(x) == 1 and 0 < np.ptp(x) < np.inf else None

    def is_good(self, residuals: Array, robust: bool = False) -> bool:
        residuals = _clipped(residuals) if robust else residuals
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
