"""BFGS directions, in full and in limited memory."""

from abc import abstractmethod
from math import inf
from typing import Any

import numpy as np

from ..._kernels import kernels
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
    """Unless one is given, the first matrix is ``s.y / y.y`` times the identity."""

    def __init__(self, initial: Array | None, rescale: bool) -> None:
        """With `rescale`, the matrix is scaled up before an update that finds it too small."""
        self.upper, self.known = initial, initial is not None
        self.growth = QUASI_NEWTON.max_growth if rescale else 1.0

    def resume(self, outcome: Outcome) -> None:
        self.upper, self.known = outcome.matrix, outcome.matrix is not None

    def solve(self, vector: Array) -> Array:
        assert self.upper is not None
        image = np.empty(vector.size)
        kernels.symmetric_product(self.upper, vector, 1.0, image)
        return image

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        s, y = secant_pair(old, new, free)
        if self.upper is None or not self.known:
            if not 0 < (scale := s.dot(y) / y.dot(y)) < inf:
                return
            self.upper, self.known = np.diag(np.full(s.size, scale)), True
        kernels.bfgs_update(self.upper, s, y, self.growth)

    def inverse_hessian(self) -> tuple[str, Any]:
        return ("scalar", 1.0) if self.upper is None else ("upper", self.upper)


class LimitedBFGS(QuasiNewton):
    """Keeps the last `size` pairs in a ring, as `store_pair` writes them."""

    def __init__(self, n: int, size: int) -> None:
        single = n >= QUASI_NEWTON.single_precision_size
        self.pairs = np.empty((size, 2, n), np.float32 if single else float)
        self.facts = np.empty((size, 2))
        self.used, self.newest, self.scale = self.pairs[:0], 0, 1.0

    def solve(self, vector: Array) -> Array:
        image = vector.copy()
        kernels.two_loop(self.used, self.facts, self.newest, self.scale, image)
        return image

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:
        pairs, masked = self.pairs, free is not None
        row = (self.newest + 1) % len(pairs) if self.known else 0
        if scale := kernels.store_pair(old.x, new.x, old.g, new.g, masked, pairs, self.facts, row):
            if not self.known or row == len(self.used):
                self.used = pairs[: row + 1]
            self.newest, self.scale, self.known = row, scale, True

    def inverse_hessian(self) -> tuple[str, Any]:
        return "pairs", (self.used, self.facts, self.newest, self.scale)
