"""Poisson counts, whose deviance is the sum of the squares of their deviance residuals.

See McCullagh and Nelder, "Generalized Linear Models" (1989), 2.4.3. A residual is undefined for a
negative mean, and that of an empty bin is infinitely steep at zero, where the best fit often lies.
So below a `floor` it follows its tangent, and the floor is lowered until it makes no difference.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ..._typing import Array
from ..curve.observations import Observations
from .problem import Sample
from .series import Series


class CountThresholds(NamedTuple):
    first_floor: float = 1e-2  # times the least count that is not zero, if that is below 1
    lowering: float = 1e-2  # in one stage, which the fit before it is a good start for
    empty_floor: float = 1e-8  # the last for an empty bin, whose deviance is then off by no more
    least_floor: float = 1e-150
    series_below: float = 1e-3  # of the relative misfit: four terms are then exact to 1e-12


POISSON = CountThresholds()


def deviance_residuals(mean: Array, counts: Array) -> tuple[Array, Array]:
    """With their slopes. The mean must be positive."""
    seen = counts > 0
    scale = np.where(seen, counts, mean)
    u = mean / scale - 1
    # The residual is ``u sqrt(counts * shape)``, and the shape tends to 1 with u.
    small = np.abs(u) < POISSON.series_below
    direct = 2 * (u - np.log(mean / scale)) / np.where(small, 1.0, u * u)
    shape = np.where(small, 1 - u * (2 / 3 - u * (1 / 2 - u * 2 / 5)), direct)
    root = np.sqrt(np.where(seen, counts * shape, 2 * mean))
    return np.where(seen, u * root, root), np.where(seen, counts / mean, 1.0) / root


class Counts(Series):
    def _observe(self, jac: Any, sample: Sample) -> Observations:
        data = super()._observe(jac, sample)
        self.counts = counts = data.counted(data.y)
        if not counts.min() >= 0:
            raise ValueError(
                f"y must hold counts, which are not negative, but has {counts.min():g}."
            )
        self.unit = float(counts[counts > 0].min(initial=1.0))
        self.floor = POISSON.first_floor * self.unit
        # For a search only. The median keeps bins that are low by chance from weighing too much.
        data.weights, data.plain = (counts + np.median(counts) + self.unit) ** -0.5, False
        return data

    def floors(self) -> Array:
        return np.where(
            self.counts > 0, self.floor, max(self.floor, POISSON.empty_floor * self.unit)
        )

    def reset_floor(self) -> None:
        self.floor = POISSON.first_floor * self.unit

    def lower_floor(self, mean: Array) -> bool:
        """False if it does not touch the fit, or can go no lower."""
        empty, below = POISSON.empty_floor * self.unit, mean < self.floors()
        if self.floor > 1.5 * empty and below.any():
            self.floor *= POISSON.lowering
        elif self.floor > POISSON.least_floor and (below & (self.counts > 0)).any():
            self.floor = max(self.floor * self.floor / self.unit, POISSON.least_floor)
        else:
            return False
        return True

    def standardised(self, mean: Array) -> tuple[Array, Array]:
        above = np.maximum(mean, self.floors())
        with np.errstate(all="ignore"):
            residuals, slopes = deviance_residuals(above, self.counts)
            return residuals + slopes * (mean - above), slopes

    def residuals(self, p: Array) -> Array:
        return self.residuals_of(self.values(p))

    def residuals_of(self, values: Array) -> Array:
        return self.standardised(values)[0]

    def jacobian(self, p: Array) -> Array:
        slopes = self.standardised(self.values(p))[1] / self.data.weights
        return super().jacobian(p) * slopes[:, None]

    def information(self, p: Array, J: Array) -> Array:
        mean = self.values(p)
        return J / (self.standardised(mean)[1] * np.sqrt(np.maximum(mean, self.floors())))[:, None]

    def pearson(self, mean: Array) -> Array:
        return (mean - self.counts) / np.sqrt(np.maximum(mean, self.floors()))

    def log_normaliser(self) -> float:
        counts = self.counts
        return 2 * float((counts - xlogy(counts, counts) + gammaln(counts + 1)).sum())
