"""Directions for least squares with a line search."""

from collections.abc import Callable
from typing import NamedTuple

from ..._inputs.box import embed
from ..._model.curvature.base import Curvature
from ..._model.curvature.linear_cg import conjugate_gradients
from ..._model.problem.point import Point
from ..._typing import Array
from .line_step import Direction


class DampedDirectionThresholds(NamedTuple):
    # The schedule that `levenberg_marquardt` documents for its form with a line search.
    first_alpha: float = 10.0  # plus the cost
    short_step: float = 1e-3  # a step length below which alpha rises
    alpha_rise: float = 10.0  # which is added
    alpha_fall: float = 2.0  # the divisor after a full step
    # Conjugate gradients solve almost exactly. With rounding, that can take more than n iterations.
    cg_rtol: float = 1e-10
    cg_iterations_per_variable: int = 10


DAMPED_DIRECTION = DampedDirectionThresholds()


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
            self.alpha = DAMPED_DIRECTION.first_alpha + point.f
        damping = self.alpha * (1.0 if model.metric is None else model.metric**2)
        rtol, limit = DAMPED_DIRECTION.cg_rtol, DAMPED_DIRECTION.cg_iterations_per_variable * g.size
        return conjugate_gradients(lambda v: model.dot(v) + damping * v, -g, rtol, limit)[0]

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        if self.alpha is None:
            return
        if t < DAMPED_DIRECTION.short_step:
            self.alpha += DAMPED_DIRECTION.alpha_rise
        elif t >= 1:
            self.alpha /= DAMPED_DIRECTION.alpha_fall
