"""Evidence from the method's own model, which a few calls then check.

A measured Hessian costs n gradients, or a long Krylov solve. A quasi-Newton model predicts the gain
that is left for nothing, but it is too low wherever the steps have not been. So three kinds of
direction are tried: that of a forgotten unit, those of conjugate gradients, and one off a saddle.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.differences.products import difference_along
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._typing import Array, Solve
from ..lengths import reach
from ..probing.probes import Probes
from ..thresholds import ESTIMATE


class Remainder(NamedTuple):
    """What is left to gain at a point, and the step that would gain it."""

    step: Array
    gain: float


class Estimate:
    def __init__(self, objective: Objective, gradient: Solve) -> None:
        self.objective, self.gradient = objective, gradient
        self.steepest = np.zeros(objective.n)  # the largest slope that each variable has had
        self.steps = 0
        self.ends: tuple[Point, Point] | None = None  # of the last step
        self.gains: deque[tuple[int, float]] = deque(maxlen=ESTIMATE.cheap_steps + 1)
        self.products = ESTIMATE.products  # of the next check
        self.due_at = inf  # the value of f from which another check is worth its calls
        self.doubted: Point | None = None  # where the latest check failed

    def note(self, point: Point, previous: Point | None) -> None:
        np.maximum(self.steepest, np.abs(point.g), out=self.steepest)
        if previous is not None:
            self.steps, self.ends = self.steps + 1, (previous, point)

    def _model(self, point: Point, own: Solve | None) -> Solve | None:
        """Its inverse on the free variables. If the method keeps none, that of the last step."""
        if (solve := own) is None:
            if self.ends is None:
                return None
            s, y = self.ends[1].x - self.ends[0].x, self.ends[1].g - self.ends[0].g
            y *= s != 0
            if not 0 < (scale := s.dot(y) / y.dot(y)) < inf:
                return None
            solve = scale.__mul__
        if self.objective.box is None:
            return solve
        free = self.objective.free(point)
        return lambda vector: solve(vector * free) * free

    def predict(self, point: Point, own: Solve | None) -> Remainder | None:
        """None if there is no model."""
        if (solve := self._model(point, own)) is None:
            return None
        g = self.objective.free_gradient(point)
        step = solve(-g)
        if not 0 <= (gain := -kernels.dot(g, step) / 2) < inf:
            return None
        if not self.gains or self.gains[-1][0] < self.steps:
            self.gains.append((self.steps, gain))
        return Remainder(step, gain)

    @property
    def is_fast(self) -> bool:
        """Whether further digits are cheap."""
        (then, earlier), (now, gain) = self.gains[0], self.gains[-1]
        digits = (now - then) / ESTIMATE.cheap_steps
        return self.doubted is None and gain <= earlier * 0.1**digits

    def check(self, point: Point, own: Solve | None, aim: float) -> Remainder:
        """What the calls find. They are made at the lengths at which f would change by `aim`."""
        probes, solve = self._tools(point, own)
        aim, g = max(aim, probes.clear), self.objective.free_gradient(point)
        products = self.products if own else self.search
        found = self._newton(probes, solve, aim, products)
        # In units in which each variable has had a slope of 1, this is the steepest descent.
        by_units = _along(probes, np.nan_to_num(-g / self.steepest / self.steepest), aim)
        if by_units is not None and by_units.gain > found.gain:
            found = by_units
        # If the run goes on, the next check waits until half of what this one found has been won.
        self.doubted, self.due_at = point, point.f - found.gain / 2
        return found

    @property
    def search(self) -> int:
        """The products that a longer search may take."""
        return max(ESTIMATE.least_search, int(ESTIMATE.effort * self.steps))

    def _tools(self, point: Point, own: Solve | None) -> tuple[Probes, Solve]:
        solve = self._model(point, own)
        assert solve is not None
        return Probes(self.objective, point, self.objective.noise(point), 0.0), solve

    def _newton(self, probes: Probes, solve: Solve, aim: float, products: int) -> Remainder:
        objective, point = self.objective, probes.point
        step, gain = np.zeros(objective.n), 0.0
        searches = self._conjugate(probes, solve, -objective.free_gradient(point), aim)
        for count, (direction, slope, curvature) in enumerate(islice(searches, products)):
            if not curvature > 0:
                limits = reach(objective, point, None)
                return _along(probes, direction, aim, limits) or Remainder(step, gain)
            if gain <= aim:  # a model that hides a gain for so long gets a longer check next time
                self.products = max(ESTIMATE.products, 2 * count)
            step += slope / curvature * direction
            gain += slope * slope / curvature / 2
        return Remainder(step, gain)

    def _symmetric(self, point: Point, probes: Probes) -> Array:
        """The variables that have had no slope, or the same as another. All, if f has not fallen.

        Steps keep a symmetry of their start. Without one, they all but never end on a saddle.
        """
        order = np.argsort(self.steepest)
        slopes, tied = self.steepest[order], np.empty(order.size, bool)
        tied[order] = np.diff(slopes, prepend=0.0) <= ESTIMATE.tied * slopes
        unmoved = self.objective.fall(point) <= probes.clear
        return (tied | unmoved) & self.objective.free(point)

    def off_saddle(self, point: Point, own: Solve | None, aim: float, always: bool) -> Point | None:
        """Conjugate gradients cannot converge along negative curvature, and so must meet it."""
        objective, (probes, solve) = self.objective, self._tools(point, own)
        suspects = objective.free(point) if always else self._symmetric(point, probes)
        if not suspects.any():
            return None
        start = np.random.default_rng(0).standard_normal(objective.n) * suspects
        searches = self._conjugate(probes, solve, start, aim)
        for direction, _, curvature in islice(searches, self.search):
            if curvature < 0:
                probes.leave_saddle(
                    direction, curvature, reach(objective, point, None), any_fall=True
                )
        return probes.lower()

    def _conjugate(
        self, probes: Probes, solve: Solve, residual: Array, aim: float
    ) -> Iterator[tuple[Array, float, float]]:
        """Each direction of conjugate gradients, the slope of its residual, and its curvature."""
        direction, first, earlier = np.zeros_like(residual), 0.0, inf
        energy = max(aim, ESTIMATE.clear_noises * probes.noise)
        while True:
            pulled = solve(residual)
            slope = kernels.dot(residual, pulled)
            if not ESTIMATE.aim * (first := first or slope) < slope < inf:
                return
            direction = pulled + slope / earlier * direction
            image = self._product(probes.point, direction, sqrt(2 * energy / slope))
            curvature = kernels.dot(direction, image)
            yield direction, slope, curvature
            if not curvature > 0:
                return
            residual, earlier = residual - slope / curvature * image, slope

    def _product(self, point: Point, direction: Array, t: float) -> Array:
        objective = self.objective
        image = difference_along(self.gradient, point.x, point.g, t * direction, objective.box)
        return image * objective.free(point) / t


def _along(
    probes: Probes, direction: Array, aim: float, limits: Array | float = inf
) -> Remainder | None:
    """The parabola, if f falls by the aim at the length at which the slope promises twice that."""
    slope = -kernels.dot(probes.problem.free_gradient(probes.point), direction)
    if not 0 < slope < inf:
        return None
    step = 2 * aim / slope * direction
    if kernels.max_abs(step / limits) > 1 or not (fall := -probes.change(step)) >= aim:
        return None
    t = aim / max(2 * aim - fall, probes.noise)
    return Remainder(t * step, t * aim)
