"""A matrix in limited memory. The routine solver and the general one both work on it."""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._typing import Array

# More pairs save calls, until they outgrow the processor's cache and cost more to read than a call.
FEWEST_PAIRS, MOST_PAIRS, PAIR_BYTES = 10, 50, 8_000_000
# From this many variables on, reading the stored pairs is most of the work. They are then kept in
# single precision: they only shape a direction, and all arithmetic stays in double.
SINGLE_PRECISION_SIZE = 20_000


class DiagonalThresholds(NamedTuple):
    # The diagonal is used while the geometric mean of its misfits is below this. The identity has
    # 1. Results differ little between 0.25 and 0.7.
    misfit: float = 0.5
    weight: float = 0.2  # of the newest pair in that mean


DIAGONAL = DiagonalThresholds()


def usual_pairs(n: int, room: int = PAIR_BYTES) -> int:
    return max(min(MOST_PAIRS, n, room // (16 * n)), FEWEST_PAIRS)


class Pairs:
    """The BFGS updates of a first inverse Hessian by the last `size` pairs, kept in a ring.

    The first matrix is ``s.y / y.y`` of the newest pair times the identity. If it is `generous` the
    factor is ``|s| / |y|``, which is larger, and pays where no pair will be forgotten.

    If it is `scaled`, a diagonal matrix takes its place while that fits the new pairs clearly
    better. Elsewhere that would cost calls, and let x drift along directions in which f is flat.
    """

    def __init__(self, n: int, size: int, scaled: bool = True, generous: bool = False) -> None:
        self.ring = np.empty((size, 2, n), np.float32 if n >= SINGLE_PRECISION_SIZE else float)
        self.facts, self.diagonal = np.zeros((size, 2)), np.empty(n * scaled)
        self.scaled, self.generous, self.count, self.newest = scaled, generous, 0, 0
        self.scale, self.misfit = 1.0, 1.0

    @property
    def first(self) -> Array:
        return self.diagonal if self.misfit < DIAGONAL.misfit else np.array([self.scale])

    def solve(self, vector: Array) -> Array:
        image, used = vector.copy(), self.ring[: self.count]
        _kernels.kernels.two_loop(used, self.facts, self.newest, self.first, image)
        return image

    def add(
        self, old_x: Array, x: Array, old_g: Array, g: Array, masked: bool, afresh: bool = False
    ) -> bool:
        """Whether the pair has positive curvature, and was stored. See `store_pair`."""
        kernels, ring, afresh = _kernels.kernels, self.ring, afresh or not self.count
        row = 0 if afresh else (self.newest + 1) % len(ring)
        if not (scale := kernels.store_pair(old_x, x, old_g, g, masked, ring, self.facts, row)):
            return False
        self.newest, self.count = row, 1 if afresh else max(self.count, row + 1)
        self.scale = float(self.facts[row, 1]) if self.generous else scale
        if afresh:
            self.diagonal[:], self.misfit = scale, 1.0
        if self.scaled:
            misfit = kernels.update_diagonal(ring, self.facts, row, self.diagonal)
            self.misfit = self.misfit ** (1 - DIAGONAL.weight) * misfit**DIAGONAL.weight
            if self.generous:  # the same factor in its own metric, which the next update undoes
                self.diagonal *= misfit**0.5 / self.facts[row, 0]
        return True

    def rescale(self, diagonal: Array) -> None:
        """Go on from a diagonal that has been measured, and is trusted for the next few pairs."""
        self.diagonal[:], self.misfit = diagonal, DIAGONAL.misfit**2

    def as_upper(self) -> Array:
        """The upper triangle of the same matrix."""
        upper = np.diag(np.full(self.ring.shape[2], self.first))
        for row in (np.arange(self.count) + self.newest + 1) % self.count:
            s, y = self.ring[row].astype(float)
            _kernels.kernels.bfgs_update(upper, self.facts[row, 1] * s, y, 1.0)
        return upper

    def as_inverse(self) -> tuple[str, Any]:
        """In the form that a result takes."""
        return "pairs", (self.ring[: self.count], self.facts, self.newest, self.first)
