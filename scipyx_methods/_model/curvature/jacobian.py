"""``B = J'J`` for a dense Jacobian, without ever forming it."""

from functools import partial
from math import inf

import numpy as np

from ..._inputs import checks
from ..._kernels import kernels
from ..._typing import Array
from .base import Curvature, Inspection, Step


class DenseJacobian(Curvature):
    """The model ``|F + J s|^2 / 2``, from a QR factorisation of J and an SVD of its triangle.

    Steps come from ``Q'F`` and not from the gradient, which would square the condition number.
    The constructor's arguments are those of `kernels.decompose`, and `g` is ``J'F``.
    """

    metric: Array

    def __init__(
        self, triangle: Array, g: Array, x: Array, scale: Array, memory: float, accuracy: float
    ) -> None:
        n = g.size
        self.triangle, self.g, self.metric, self.accuracy = triangle, g, scale, accuracy
        rows = np.empty((min(n, triangle.shape[1]), n + 2))
        rank, self.magnitude = kernels.decompose(triangle, x, scale, memory, accuracy, rows)
        self.all_rows, self.spectrum = rows, rows if rank == len(rows) else rows[:rank]
        self.condition = rows.item(0, n) / rows.item(-1, n) if rank == len(rows) else inf

    def dot(self, vector: Array) -> Array:
        factor = self.triangle[:-1]
        return factor.dot(vector.dot(factor))

    def diagonal(self) -> Array:
        return (self.triangle[:-1] ** 2).sum(axis=1)

    def restrict(self, free: Array) -> "DenseJacobian":
        columns = self.triangle[np.append(free, True)]
        size = len(columns)
        triangle = np.empty((size, min(size, columns.shape[1])))
        kernels.triangularize(columns[:-1].T, columns[-1], triangle)
        scale = self.metric[free]
        return DenseJacobian(triangle, self.g[free], scale, scale, -1.0, self.accuracy)

    def rescaled(self) -> "DenseJacobian":
        """The same model, with the norms of its own columns as the scale."""
        scale = np.zeros(self.g.size)
        return DenseJacobian(self.triangle, self.g, scale, scale, 0.0, self.accuracy)

    def directions(self) -> Array:
        """All the right singular vectors, as rows in the units of x. The dropped ones come last."""
        n = self.g.size
        checks.fits_in_memory(3 * n * n, "The null space of a dense Jacobian", "Give a sparse jac.")
        known = self.spectrum[:, :n] * self.metric
        rest = (
            np.linalg.qr(known.T, mode="complete")[0].T[len(known) :] if known.size else np.eye(n)
        )
        return np.vstack([known, rest]) / self.metric

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        """With an infinite radius, the shift is `guess`. `g` must be the model's own."""
        s = np.empty(g.size)
        shift, length, decrease = kernels.spectral_step(
            self.spectrum, radius, slope, guess, rtol, s
        )
        self.resolve = partial(kernels.spectral_solve, self.spectrum, shift)
        return Step(s, shift, length, decrease)

    def newton(self, g: Array, shift: float = 0.0) -> Array:
        s = self.step(g, inf, 0.0, shift, 0.0).s
        return s if g is self.g else s - kernels.spectral_solve(self.spectrum, shift, g - self.g)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        return Inspection(self.newton(g))

    def balanced_shift(self, M: float) -> float:
        """The shift that equals ``M |F + J s|`` for its own step s.

        Dividing by the shift gives the equation of a ball of radius 1 / M in the dual variable
        ``(J J' + shift I)^-1 F``, with eigenvalue zero for the part of F that J cannot reach.
        """
        rank = len(self.spectrum)
        unreached = np.concatenate([self.all_rows[rank:, -1], self.triangle[-1, self.g.size :]])
        values = np.append(self.spectrum[:, -2] ** 2, 0.0)
        parts = np.append(self.spectrum[:, -1], kernels.norm(unreached))
        return kernels.diagonal_shift(values, parts, 1 / M, 0.0, 1e-13)[0]
