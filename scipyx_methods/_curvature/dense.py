"""A dense symmetric matrix, solved by Cholesky factorisations."""

from functools import partial
from typing import Any

import numpy as np

from .._kernels import kernels
from .._typing import Array, Solve
from .base import Factorable, Step


class Dense(Factorable):
    """Holds its own symmetrised copy. `largest` is inf if an entry is not finite."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = np.empty(matrix.shape)
        self.largest = kernels.symmetrize(matrix, self.matrix)
        self.costly = len(matrix) >= 100

    def dot(self, vector: Array) -> Array:
        return self.matrix.dot(vector)

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def magnitudes(self, sizes: Array) -> Array:
        return np.abs(self.matrix).dot(sizes)

    def as_matrix(self) -> Any:
        return self.matrix

    def restrict(self, free: Array) -> "Dense":
        return Dense(self.matrix[free][:, free])

    def factorize(self, shift: float | Array) -> Solve | None:
        matrix, factor = self.matrix, np.empty_like(self.matrix)
        if isinstance(shift, np.ndarray):
            matrix, shift = matrix + np.diag(shift), 0.0
        definite = kernels.cholesky(matrix, shift, factor)
        return partial(kernels.cholesky_solve, factor) if definite else None

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        s, factor = np.empty(g.size), np.empty(self.matrix.shape)
        shift, length, decrease = kernels.dense_shift(
            self.matrix, self.largest, g, radius, slope, guess, rtol, factor, s
        )
        self.resolve = partial(kernels.cholesky_solve, factor)
        return Step(s, shift, length, decrease)
