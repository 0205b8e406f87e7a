"""Newton's direction, made safe where the Hessian is singular or indefinite."""

from math import inf

from .._inputs.box import embed
from .._kernels import kernels
from .._problem.hessian_source import CurvatureSource
from .._problem.point import Point, Problem
from .._typing import Array
from .line_step import Direction
from .shift_rules import ROUGH


class NewtonDirection(Direction):
    """``-H^-1 g`` if H is positive definite, otherwise the model's minimiser in a ball.

    The ball is sized from the last step. Its minimiser descends, follows negative curvature and
    ignores flat directions. The safeguards are those of Grippo, Lampariello and Lucidi (1986).
    """

    def __init__(
        self,
        problem: Problem,
        curvature: CurvatureSource,
        max_ratio: float = inf,
        min_cosine: float = 0.0,
    ) -> None:
        self.curvature, self.max_ratio, self.min_cosine = curvature, max_ratio, min_cosine
        self.problem, self.radius = problem, 0.0

    def restart(self) -> None:
        self.radius = 0.0

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        model = self.curvature.at(point)
        if model is None or (free is not None and not free.any()):
            return -g
        reduced = g
        if free is not None:
            model, reduced = model.restrict(free), g[free]
        direction = model.newton(reduced)
        self.trusted = direction is not None
        length = inf if direction is None else kernels.norm(direction)
        # No search recovers cheaply from the Newton step of an almost vanishing Hessian.
        if direction is None or (
            length > 1e8 and not length < 1e8 * max(self.problem.length_scale(point), self.radius)
        ):
            step = model.step(
                reduced, self.radius or self.problem.length_scale(point), 0.0, 0.0, ROUGH
            )
            direction, length = step.s, step.length
        if self.max_ratio < inf or self.min_cosine > 0:
            g_norm = kernels.norm(reduced)
            descent = -float(reduced.dot(direction))
            if length >= self.max_ratio * g_norm or descent <= self.min_cosine * g_norm * length:
                return -g
        return direction if free is None else embed(direction, free)

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        self.radius = kernels.norm(new.x - old.x) * (4 if t >= 1 else 2)
