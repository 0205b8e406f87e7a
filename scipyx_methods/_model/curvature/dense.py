"""A dense symmetric matrix, solved by Cholesky factorisations."""

from dataclasses import dataclass, replace
from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, Array, Solve
from .base import Factorable, Inspection, Step


@dataclass(slots=True)
class Errors:
    """How well the derivatives at x are known."""

    x: Array
    f: float
    noise: float  # of f
    relative: float  # of an entry of the matrix
    rows: Array | float  # of each row of the matrix, as differences have shown it
    gradient: Array | float  # of each entry of the gradient, beyond rounding


class Dense(Factorable):
    """Holds its own symmetrised copy. `largest` is inf if an entry is not finite."""

    def __init__(self, matrix: Array, errors: Errors | None = None) -> None:
        self.errors = errors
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
        errors = self.errors
        if errors is not None:
            rows, gradient = (errors.rows * free)[free], (errors.gradient * free)[free]
            errors = replace(errors, x=errors.x[free], rows=rows, gradient=gradient)
        return Dense(self.matrix[free][:, free], errors)

    def factorize(self, shift: float | Array) -> Solve | None:
        matrix, factor = self.matrix, np.empty_like(self.matrix)
        if isinstance(shift, np.ndarray):
            matrix, shift = matrix + np.diag(shift), 0.0
        self.factor = factor
        definite = kernels.cholesky(matrix, shift, factor)
        return partial(kernels.cholesky_solve, factor) if definite else None

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        s, self.factor = np.empty(g.size), np.empty(self.matrix.shape)
        shift, length, decrease = kernels.dense_shift(
            self.matrix, self.largest, g, radius, slope, guess, rtol, self.factor, s
        )
        self.resolve = partial(kernels.cholesky_solve, self.factor)
        steady = self._without_drift(g, s, shift)
        return Step(s, shift, length, decrease) if steady is s else self.measure(g, steady, shift)

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        s = super().newton(g, shift)
        return None if s is None else self._without_drift(g, s, shift)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        found = super().inspect(g, seek_saddle)
        if found.definite:
            found.definite = self.resolve is not None  # or flat directions have been left out
        elif g.any():
            found.step = self._without_drift(g, found.step, 0.0, cautious=True)
        return found

    def _without_drift(self, g: Array, s: Array, shift: float, cautious: bool = False) -> Array:
        """The step without its flat directions, if the gradient along them is only noise.

        Along a flat direction a step is noise divided by noise, and may have any length.
        """
        errors = self.errors
        if errors is None:
            return s
        relative = errors.relative
        damping = sqrt(relative) * self.largest
        if shift > damping or (
            self.resolve
            and kernels.least_pivot(self.factor) > 1e4 * relative * self.largest + shift
        ):
            return s
        solve = self.factorize(damping)
        if solve is None:
            return s
        steady, residual = np.zeros_like(s), g
        for _ in range(4):  # this filter passes large eigenvalues and removes the null space
            steady -= solve(self.dot(solve(residual)))
            residual = g + self.dot(steady) + shift * steady
        moves = np.abs(steady)
        noise = errors.gradient + 16 * EPS * self.magnitudes(np.abs(errors.x))
        noise += errors.noise / np.maximum(np.abs(errors.x), 1.0)  # too slight for f to show
        noise += relative * self.magnitudes(moves) + errors.rows * moves.max()
        if not (
            kernels.norm(residual) <= kernels.norm(noise) and (np.abs(residual) <= 30 * noise).all()
        ):
            return s
        # The errors are worst cases, so a gain that matters is left for f to confirm or refute.
        # The exceptions are a step that rests on a differenced matrix, which is much less sure
        # than the gradient, and one that promises more than the whole of f.
        drift = s - steady
        gained = -float(drift.dot(g + self.dot(steady + drift / 2)))
        matters = gained > max(-float(g.dot(steady)) / 2, 10 * errors.noise)
        doubtful = gained > 2 * abs(errors.f) or (
            np.any(errors.rows) and not np.any(errors.gradient)
        )
        if matters and (cautious or not doubtful):
            return s
        self.resolve = None
        return steady
