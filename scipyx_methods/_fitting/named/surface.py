"""A fit's chisq as a function of its parameters, for profiles."""

from math import inf

import numpy as np

from ..._driver.fit_options import read_loss
from ..._typing import EPS, Array
from .estimate import Estimate
from .joint import Joint
from .robust import Influence


class FitSurface:
    def __init__(self, estimate: Estimate, level: float) -> None:
        self.estimate, self.theta, self.least = estimate, estimate.theta, estimate.solution.chisq
        self.joint = Joint(estimate.problem, estimate.problem.options)
        self.limits, self.level = self.joint.limits, level
        if estimate.joint.sizes() != self.joint.sizes():
            self.joint.residuals(self.theta)  # the model masks some points
        self.curvature, solution = 1.0, estimate.solution
        if (
            solution.robust
            and not solution.sandwich
            and (loss := read_loss(estimate.problem.options))
        ):
            assert solution.residuals is not None
            self.curvature = Influence.of(loss, solution.residuals).stiffness
        self.is_degenerate = bool(estimate.inverse.undetermined)
        target = np.concatenate([series.data.target() for series in self.joint.series])
        self.rounding = (1e3 * EPS) ** 2 * float(target.dot(target))

    def allowed(self, j: int, least: float) -> float:
        """Under the sandwich it grows as the variance does (Royall and Tsou, 2003)."""
        estimate, robust = self.estimate, self.estimate.solution.robust
        quantile = estimate.quantile(self.level, j)
        if quantile == inf or estimate.is_known:
            return quantile**2
        variance = least / estimate.dof if robust is None else estimate.variance
        if estimate.problem.sandwich and (own := estimate.inverse.diagonal()[j]) > 0:
            variance = estimate.variance * estimate.spread.diagonal()[j] / own
        return quantile**2 * variance * self.curvature

    def column(self, j: int) -> Array:
        inverse, axis = self.estimate.inverse, 1.0 * (np.arange(self.theta.size) == j)
        return 0 * axis if j in inverse.undetermined else inverse.times(axis)

    def stiffness(self, j: int) -> float:
        return self.estimate.jacobian[1][j] ** 2

    def minimum(self, start: Array, limits: Array) -> tuple[float, Array]:
        result = self.joint.solve(start, limits)
        defined = result.status != -3 and result.get("defined", True) and result.cost < inf
        return 2 * result.cost if defined else inf, result.x
