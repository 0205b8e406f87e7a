"""An objective on a convex set that is known by the user's projection."""

from math import inf

import numpy as np

from ...._kernels import kernels
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._typing import Array, Solve
from ...steps.gradient_mapping import GradientMapping

PROJECTION_NOISE_ULPS = 10.0  # by which rounding moves x across the boundary


class OnConvexSet(Objective):
    """Its free gradient is the gradient mapping, ``L (x - project(x - g / L))``.

    What is left of ``g / L`` points out of the set. A step that is measured from there stays on the
    face that x is on, whatever its direction, so f is smooth along it and has a Hessian.
    """

    flat = steps_retract = False
    project: Solve
    stepper: GradientMapping  # whose L it is
    outward: Array | float = 0.0  # from the point at which a Hessian is being measured

    def _length(self, g: Array) -> float:
        return 1 / (self.stepper.L or kernels.norm(g) or 1.0)

    def _mapped(self, x: Array, g: Array) -> Array:
        if kernels.max_abs(g) == inf:
            return g
        t = self._length(g)
        outside = x - t * g
        inside = self.project(outside)
        # Where the projection does nothing, a gradient too small to move x is not lost.
        return np.where(inside == outside, g, (x - inside) / t)

    def free_gradient(self, point: Point) -> Array:
        if point.free_g is None:
            point.free_g = self._mapped(point.x, point.g)
        return point.free_g

    def face_gradient(self, point: Point) -> Array:
        self.outward = -self._length(point.g) * (point.g - self.free_gradient(point))
        return self.gradient_at(point.x)

    def value_near(self, point: Point, x: Array) -> float:
        return (self.moved(point, x - point.x) or point).f

    def gradient_at(self, x: Array) -> Array:
        x = self.project(x + self.outward)
        return self._mapped(x, super().gradient_at(x))

    def moved(self, start: Point, step: Array, t: float = 1.0) -> Point | None:
        outward = self._length(start.g) * (self.free_gradient(start) - start.g)
        x = start.x + t * step + outward
        if kernels.max_abs(x) == inf:
            return Point(x, inf)
        x = self.project(x)
        return self.point(x) if (x != start.x).any() else None

    def noise(self, point: Point) -> float:
        """Rounding moves x across the boundary too, where f is steep."""
        across = float(np.abs(point.g).dot(np.abs(point.x))) if point.g_max < inf else 0.0
        return super().noise(point) + PROJECTION_NOISE_ULPS * self.eps * across
