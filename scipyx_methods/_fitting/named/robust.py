"""The scale of a robust loss from the scatter, and the errors of such a fit.

See Huber, "Robust Statistics" (1981), 7.6 and 7.7.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._model.problem.loss import Loss
from ..._typing import EPS, Array

# Times the deviation of normal noise, at which a loss is 95% as efficient as least squares.
EFFICIENT = {"huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385, "arctan": 2.571}


class RobustThresholds(NamedTuple):
    # The first scale is this many times a quantile of the variation in the data. So from a rough
    # start only gross outliers are discounted, and no peak is.
    first_quantile: float = 0.85
    first_multiple: float = 3.0
    settled: float = 0.01  # relative change of the scale
    rounds: int = 30
    # The noise is uneven if the points that decide the fit scatter this many times as much as most.
    uneven: float = 4.0
    least_bend: float = 0.01  # of the loss at a point, in a sandwich
    least_scale: float = 1e-13  # share of the size of the data, as an exact fit has no scatter
    # A given scale deserves a note outside these multiples of the scatter.
    usual: tuple[float, float] = (0.5, 10.0)


ROBUST = RobustThresholds()


def is_auto(options: dict[str, Any]) -> bool:
    return isinstance(options.get("f_scale"), str) and options["f_scale"] == "auto"


def deviation_of(residuals: Array, n: int) -> float:
    """By their median size. A fit can null some, so those are left out (Hill and Holland, 1977)."""
    sizes = np.sort(np.abs(residuals))[min(n, residuals.size) - 1 :]
    return float(np.median(sizes) / ndtri(0.75))


def first_scale(targets: list[Array]) -> float:
    variation = np.abs(np.concatenate([each - np.median(each) for each in targets]))
    scale = np.quantile(variation, ROBUST.first_quantile) or variation.max() or 1.0
    return ROBUST.first_multiple * float(scale)


def weighted_deviation(residuals: Array, leverages: Array) -> float:
    """By the median over the points that decide the fit. A quiet baseline may hold most others."""
    order = np.argsort(sizes := np.abs(residuals))
    shares = np.cumsum(leverages[order])
    middle = min(int(shares.searchsorted(shares[-1] / 2)), sizes.size - 1)
    return float(sizes[order[middle]] / ndtri(0.75))


def scale_for(loss: Any, deviation: float, targets: list[Array]) -> float:
    """A loss of the user's is taken to bend where Huber's does."""
    multiple = EFFICIENT[loss if isinstance(loss, str) else "huber"]
    least = ROBUST.least_scale * (max(np.abs(each).max() for each in targets) or 1.0)
    return multiple * max(deviation, least)


class Influence(NamedTuple):
    """Of each residual on a robust fit."""

    slopes: Array  # psi
    bends: Array  # its derivative

    @classmethod
    def of(cls, loss: Loss, residuals: Array) -> "Influence":
        ratios, bends = loss.derivatives(residuals)
        return cls(ratios * residuals, bends)

    @property
    def stiffness(self) -> float:
        """The curvature of the cost, over that of least squares."""
        return max(float(self.bends.mean()), EPS)

    def row_scales(self) -> Array:
        """By which `least_squares` has multiplied the Jacobian, as SciPy does."""
        return np.sqrt(np.maximum(self.bends, EPS))

    def variance(self, rank: int) -> float:
        """The factor of the inverse of ``J'J``, with Huber's correction for few points."""
        m, stiffness = self.slopes.size, self.stiffness
        correction = 1 + rank / m * float(self.bends.var()) / stiffness**2
        squares = float(self.slopes.dot(self.slopes))
        return (correction / stiffness) ** 2 * squares / (m - rank) if m > rank else np.inf
