"""A fit's chisq as a function of its parameters, for profiles."""

from math import inf

import numpy as np

from ..._typing import EPS, Array
from .estimate import Estimate
from .joint import Joint


class FitSurface:
    def __init__(self, estimate: Estimate, level: float) -> None:
        self.estimate, self.theta, self.least = estimate, estimate.theta, estimate.solution.chisq
        self.joint = Joint(estimate.problem, estimate.problem.options)
        self.limits, self.quantile = self.joint.limits, estimate.quantile(level)
        if estimate.joint.sizes() != self.joint.sizes():
            self.joint.residuals(self.theta)  # the model masks some points
        target = np.concatenate([series.data.target() for series in self.joint.series])
        self.rounding = (1e3 * EPS) ** 2 * float(target.dot(target))

    def allowed(self, j: int, least: float) -> float:
        if self.quantile == inf or self.estimate.problem.known_variance:
            return self.quantile**2
        return self.quantile**2 * least / self.estimate.dof

    def column(self, j: int) -> Array:
        inverse, axis = self.estimate.inverse, 1.0 * (np.arange(self.theta.size) == j)
        return 0 * axis if j in inverse.undetermined else inverse.times(axis)

    def minimum(self, start: Array, limits: Array) -> tuple[float, Array]:
        result = self.joint.solve(start, limits)
        defined = result.status != -3 and result.get("defined", True) and result.cost < inf
        return 2 * result.cost if defined else inf, result.x
