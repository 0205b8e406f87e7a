"""Chooses the kind of curvature that suits the Hessian the user supplies."""

from math import inf
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._problem.arrays import as_real
from .._problem.hessian import Hessian
from .._problem.point import Point
from .base import Curvature
from .dense import Dense


class CurvatureSource:
    def __init__(self, hessian: Hessian) -> None:
        self.hessian = hessian

    def at(self, point: Point) -> Curvature | None:
        """The curvature that steps use, or None if it is not finite."""
        if point.model is None:
            point.model = self.build(self.hessian.at(point))
        return point.model

    def measured_at(self, point: Point) -> Curvature | None:
        """The curvature that verdicts use."""
        if self.hessian.approximation is None:
            return self.at(point)
        return self.build(self.hessian.measured_at(point))

    def build(self, hessian: Any) -> Curvature | None:
        if type(hessian) is not np.ndarray:
            if issparse(hessian):
                hessian = as_real(hessian, "The Hessian that hess returns")
            else:
                hessian = np.array([hessian(unit) for unit in np.eye(self.hessian.n)])
        model = Dense(hessian)
        return model if model.largest < inf else None
