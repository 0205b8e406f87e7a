"""BFGS directions, in full and in limited memory."""

from abc import abstractmethod
from math import inf
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._kernels.pairs import MOST_PAIRS, Pairs
from ..._model.problem.point import Point
from ..._outcome import Outcome
from ..._typing import Array, Solve
from .gradient_directions import secant_pair
from .line_step import Direction
from .thresholds import QUASI_NEWTON


class QuasiNewton(Direction):
    known = False  # whether it has a matrix yet

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """The product with the inverse, as a new array."""

    def own_model(self) -> Solve | None:
        return self.solve if self.known else None

    def restart(self) -> None:
        self.known = False

    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        if not self.known:
            return g / -kernels.norm(g)
        direction = self.solve(g)
        return np.negative(direction, out=direction)

    def first_trial(self, point: Point, direction: Array, slope: float) -> float:
        """With no matrix yet: the minimiser of the parabola whose least value is 0, at most 1."""
        return min(2 * point.f / -slope, 1.0) if point.f > 0 and not self.known else 1.0


class BFGS(QuasiNewton):
    """Unless one is given, the first matrix is ``s.y / y.y`` times the identity.

    That suits the stiffest direction, and updates are slow to correct a matrix that is too small.
    So with `rescale`, the first steps are kept as `pairs`, and go on to scale the first matrix.
    After those, the whole matrix is scaled up before an update that finds it too small.
    """

    def __init__(self, initial: Array | None, rescale: bool) -> None:
        self.upper, self.known, self.rescale = initial, initial is not None, rescale
        self.pairs: Pairs | None = None

    def resume(self, outcome: Outcome) -> None:
        self.upper, self.pairs = outcome.matrix, outcome.pairs
        self.known = self.upper is not None or self.pairs is not None

    def solve(self, vector: Array) -> Array:
        if self.pairs is not None:
            return self.pairs.solve(vector)
        assert self.upper is not None
        image = np.empty(vector.size)
        kernels.symmetric_product(self.upper, vector, 1.0, image)
        return image

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        if self.rescale and not self.known:
            self.upper, self.pairs = None, Pairs(new.x.size, MOST_PAIRS, generous=True)
        if self.pairs is not None:
            self.known |= self.pairs.add(old.x, new.x, old.g, new.g, free is not None)
            if self.pairs.count == MOST_PAIRS:
                self.upper, self.pairs = self.pairs.as_upper(), None
            return
        s, y = secant_pair(old, new, free)
        if self.upper is None or not self.known:
            if not 0 < (scale := s.dot(y) / y.dot(y)) < inf:
                return
            self.upper, self.known = np.diag(np.full(s.size, scale)), True
        kernels.bfgs_update(self.upper, s, y, QUASI_NEWTON.max_growth if self.rescale else 1.0)

    def inverse_hessian(self) -> tuple[str, Any]:
        if self.pairs is not None:
            return self.pairs.as_inverse()
        return ("scalar", 1.0) if self.upper is None else ("upper", self.upper)


class LimitedBFGS(QuasiNewton):
    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs

    def resume(self, outcome: Outcome) -> None:
        self.pairs = outcome.pairs or self.pairs
        self.known = self.pairs.count > 0

    def solve(self, vector: Array) -> Array:
        return self.pairs.solve(vector)

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        self.known |= self.pairs.add(old.x, new.x, old.g, new.g, free is not None, not self.known)

    def inverse_hessian(self) -> tuple[str, Any]:
        return self.pairs.as_inverse()
