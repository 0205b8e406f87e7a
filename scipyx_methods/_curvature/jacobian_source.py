"""Chooses the kind of curvature that suits a Jacobian, and keeps the scale of the variables."""

import numpy as np

from .._kernels import kernels
from .._problem.point import Point
from .._problem.residuals import Residuals
from .._typing import Array
from .base import Curvature
from .jacobian import DenseJacobian

# A variable is scaled by the norm of its column, as in Moré (1978), or by this share of its last
# scale if that is more. Memory keeps a variable from running off once its column fades.
SCALE_MEMORY = 1.0
# A step that worsens the condition number by this factor has lost sight of a parameter.
COLLAPSE, MAX_VETOES = 1e5, 6


class JacobianSource:
    def __init__(self, residuals: Residuals, scale: Array | None) -> None:
        """`scale` fixes the metric; None takes it from the columns."""
        self.residuals = residuals
        self.scale = np.zeros(residuals.n) if scale is None else scale
        self.memory = SCALE_MEMORY if scale is None else -1.0
        self.condition = self.cost = np.inf
        self.vetoes = 0

    def forget_scale(self, point: Point) -> bool:
        """Let the columns here set the scale. True if that changes it much."""
        old = self.scale
        if self.memory < 0:
            return False
        self.scale, point.model = np.zeros_like(old), None
        return self.at(point) is not None and bool((self.scale < old / 100).any())

    def natural_scale(self, point: Point) -> Array:
        """For each variable, the slope of F over a move by its own size, or a bound on it.

        A column may vanish at a minimiser. Its variable then counts as settled when moving it by
        its own size would, at the present slope of the cost, gain nothing.
        """
        data = point.data
        reach = kernels.norm(data.r) / np.where(point.x == 0, np.inf, np.abs(point.x))
        return np.maximum(np.maximum(np.sqrt(point.model.diagonal()), reach), 1e-300)

    def screen(self, point: Point) -> Curvature | None:
        """The curvature at a new iterate, or None if it should not become one.

        A long step can carry a parameter onto a plateau, where its column vanishes and nothing
        brings it back. A few shorter steps are tried before such a point is accepted.
        """
        scale, model = self.scale, self.at(point)
        if model is None:
            return None
        condition = model.condition
        collapsed = condition > COLLAPSE * self.condition and point.f * COLLAPSE > self.cost
        if collapsed and self.vetoes < MAX_VETOES and self.residuals.box is None:
            self.scale, self.vetoes = scale, self.vetoes + 1
            return None
        self.condition, self.cost = condition, point.f
        return model

    def at(self, point: Point) -> Curvature | None:
        if point.model is not None:
            return point.model
        data, n = point.data, point.x.size
        triangle = np.empty((n + 1, min(data.r.size, n + 1)))
        if not kernels.triangularize(data.A, data.r, triangle):
            return None
        self.scale = self.scale.copy()
        point.model = model = DenseJacobian(
            triangle, point.g, point.x, self.scale, self.memory, self.residuals.accuracy
        )
        data.magnitude = model.magnitude
        return model
