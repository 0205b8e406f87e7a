"""The curvature of a scalar objective."""

from .._kernels import kernels
from .._problem.hessian import Hessian
from .._problem.point import Point
from .base import Curvature
from .builder import Builder


class CurvatureSource:
    def __init__(self, hessian: Hessian, builder: Builder, gtol: float) -> None:
        self.hessian, self.builder, self.gtol = hessian, builder, gtol

    def at(self, point: Point) -> Curvature | None:
        """The curvature that steps use, or None if it is not finite."""
        if point.model is None:
            point.model = self.builder(self.hessian.at(point), self._slope(point), self.gtol)
        return point.model

    def measured_at(self, point: Point) -> Curvature | None:
        """The true curvature, for a verdict on a method that steps without it."""
        return self.builder(self.hessian.measured_at(point), self._slope(point), self.gtol)

    def _slope(self, point: Point) -> float:
        objective = self.hessian.objective
        return (
            point.g_max
            if objective.box is None
            else kernels.max_abs(objective.free_gradient(point))
        )
