"""Newton's direction, made safe where the Hessian is singular or indefinite."""

from math import inf

from ..._inputs.box import embed
from ..._kernels import kernels
from ..._kernels.shift import SHIFT_ITERATION
from ..._model.curvature.base import Curvature
from ..._model.problem.hessian_source import CurvatureSource
from ..._model.problem.point import Point, Problem
from ..._typing import Array
from .line_step import Direction
from .thresholds import NEWTON_DIRECTION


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
        prescribed: bool = False,
    ) -> None:
        self.curvature, self.max_ratio, self.min_cosine = curvature, max_ratio, min_cosine
        self.problem, self.radius = problem, 0.0
        self.estimate: Curvature | None = None  # serves in place of the Hessian, while it is set
        self.first = 1.0  # the length of the latest first trial
        self.cautious = not prescribed and curvature.hessian.given is None

    def lend(self, model: Curvature | None) -> None:
        self.estimate = model

    def restart(self) -> None:
        self.radius = 0.0

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        model = self.estimate or self.curvature.at(point)
        if model is None or (free is not None and not free.any()):
            return -g
        reduced = g
        if free is not None:
            model, reduced = model.restrict(free), g[free]
        # Where products are calls, conjugate gradients are not followed beyond the ball.
        truncated = self.cautious and model.diagonal() is None
        direction = None if truncated else model.newton(reduced)
        self.trusted = direction is not None
        length = inf if direction is None else kernels.norm(direction)
        longest = NEWTON_DIRECTION.longest_step
        if direction is None or (
            length > longest
            and not length < longest * max(self.problem.length_scale(point), self.radius)
        ):
            share = NEWTON_DIRECTION.truncated_share if truncated else 1.0
            radius = share * self.radius or self.problem.length_scale(point)
            step = model.step(reduced, radius, 0.0, 0.0, SHIFT_ITERATION.rough_rtol)
            direction, length = step.s, step.length
            self.trusted |= truncated and step.shift == 0
        if self.max_ratio < inf or self.min_cosine > 0:
            g_norm = kernels.norm(reduced)
            descent = -float(reduced.dot(direction))
            if length >= self.max_ratio * g_norm or descent <= self.min_cosine * g_norm * length:
                return -g
        return direction if free is None else embed(direction, free)

    def first_trial(self, point: Point, direction: Array, slope: float) -> float:
        """Near an inflection a Newton step goes anywhere, and f may raise an error out there."""
        self.first = 1.0
        if self.cautious and self.radius:
            safe = max(self.radius, self.problem.length_scale(point))
            self.first = min(safe / kernels.norm(direction), 1.0)
        return self.first

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        limits, full = NEWTON_DIRECTION, self.full_step
        growth = limits.growth_after_full if t >= min(full, self.first) else limits.growth_after_cut
        self.radius = kernels.norm(new.x - old.x) / full * growth
