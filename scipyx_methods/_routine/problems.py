"""The problems that the general steppers see in a routine run. A `Frame` differentiates them."""

from math import inf

import numpy as np

from .._constraints.base import Evaluation
from .._constraints.constraint_set import Constraints
from .._constraints.nlp import NLP, Iterate
from .._differences.stencil import quotient
from .._differences.values import ValueDifferences
from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import UNKNOWN, Point
from .._thresholds.sampling import AUDIBLE, NOISE_ULPS
from .._typing import EPS, Array
from .frame import Frame
from .outputs import Site


class FramedObjective(Objective):
    """It shares the user's functions with `objective`, but leaves all else there as it is."""

    iterate: Point[Site]

    def __init__(self, objective: Objective) -> None:
        vars(self).update(vars(objective))
        self.frame, self.prepare, self._visited = Frame(objective), None, set()
        self.widths = self.frame.widths
        if objective.differences is not None:  # it only holds the steps and their errors
            self.differences = ValueDifferences(self.fun, self.x0, self.rule, self.box)
            self.differences.steps = self.frame.steps
        self.best = self.iterate = self._evaluate(self.x0)

    def _evaluate(self, x: Array) -> Point[Site]:
        point = super()._evaluate(x)
        point.data = Site(x, np.array([point.f]), np.empty((1, self.n)), np.empty(0))
        return point

    def _differentiate(self, point: Point[Site]) -> Array:
        self.frame.differentiate(point.data, self.frame.parts[:1], self.iterate.data)
        return point.data.J[0].copy()

    def adopt_slopes(self, point: Point[Site]) -> None:
        """After the frame has changed them."""
        point.g, point.free_g = point.data.J[0].copy(), None
        point.g_max = kernels.max_abs(point.g)

    def unresolved(self, direction: Array, t: float) -> bool:
        return not self.frame.laid and super().unresolved(direction, t)

    def noise(self, point: Point) -> float:
        return NOISE_ULPS * (EPS * abs(point.f) + self.frame.hidden_noise)


class FramedNLP(NLP):
    objective: FramedObjective

    def __init__(self, objective: FramedObjective, constraints: Constraints) -> None:
        start = objective.iterate
        super().__init__(objective, constraints, Evaluation(start, constraints.values(start.x)))
        self.frame, self.iterate, self.coarse = objective.frame, self.first, False
        self.frame.drop()
        self.frame.hidden_noise = 0.0
        self.frame.include(constraints)

    def point(self, x: Array) -> Iterate:
        point = super().point(x)
        values = np.r_[point.f, point.data.c]
        self.frame.follow_shapes(self.iterate.data.base.data, x, values)
        return point

    def set_multipliers(self, point: Iterate, y: Array, normals: Array | None = None) -> None:
        super().set_multipliers(point, y)
        point.data.base.data.y = y

    def _differentiate(self, point: Iterate) -> Array:
        data, base, parts = point.data, point.data.base, self.frame.parts
        if data.A is None:
            site, known = base.data, base.g is not UNKNOWN
            site.values, site.y = np.r_[base.f, data.c], data.multipliers
            site.J = np.r_[site.J, np.empty((self.m, self.n))]
            self.frame.differentiate(site, parts[known:], self.iterate.data.base.data)
        self.objective.adopt_slopes(base)
        data.A = base.data.J[1:].copy()
        if self.differences is not None:
            noise = np.full(self.n, AUDIBLE * EPS * abs(base.f))
            self.differences.error = quotient(noise, self.frame.forward_steps(point.x))
        g = super()._differentiate(point)
        return g if np.isfinite(data.A).all() else g + inf

    def adopt_slopes(self, point: Iterate) -> None:
        """After the frame has changed them."""
        self._renew(point)
