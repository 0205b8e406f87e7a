"""Directions for least squares with a line search."""

from collections.abc import Callable

from .._curvature.base import Curvature
from .._curvature.linear_cg import conjugate_gradients
from .._inputs.box import embed
from .._problem.point import Point
from .._typing import Array
from .line_step import Direction


class GaussNewtonDirection(Direction):
    """The shortest minimiser of ``|F + J s|``."""

    def __init__(self, curvature: Callable[[Point], Curvature | None]) -> None:
        self.curvature = curvature

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        model = self.curvature(point)
        if model is None or (free is not None and not free.any()):
            return -g
        if free is None:
            return self._solve(point, model, g)
        return embed(self._solve(point, model.restrict(free), g[free]), free)

    def _solve(self, point: Point, model: Curvature, g: Array) -> Array:
        return model.inspect(g, seek_saddle=False).step


class DampedDirection(GaussNewtonDirection):
    """``(J'J + alpha D^2) s = -g`` by conjugate gradients; alpha follows the step lengths."""

    alpha: float | None = None

    def restart(self) -> None:
        self.alpha = None

    def _solve(self, point: Point, model: Curvature, g: Array) -> Array:
        if self.alpha is None:
            self.alpha = 10 + point.f
        damping = self.alpha * (1.0 if model.metric is None else model.metric**2)
        return conjugate_gradients(lambda v: model.dot(v) + damping * v, -g, 1e-10, 10 * g.size)[0]

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        if self.alpha is not None:
            self.alpha = self.alpha + 10 if t < 1e-3 else self.alpha / (2 if t >= 1 else 1)
