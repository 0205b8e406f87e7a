"""``B = J'J`` for a sparse Jacobian or an operator."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array, issparse
from scipy.sparse.linalg import splu

from .._kernels import kernels
from .._typing import Array, Solve
from .base import Curvature, Inspection, Step
from .ordering import NARROW, Ordering

DENSEST = 50  # entries of J'J to form, for each entry of J
LARGEST_LU = 5000  # cost, in iterations of conjugate gradients, which fare badly on J'J


def _unscaled(solve: Solve, metric: Array, rhs: Array) -> Array:
    return solve(rhs / metric) / metric


class Rescaled(Curvature):
    """A matrix that is held in the variables ``metric * s``."""

    metric: Array

    def __init__(self, scaled: Curvature, metric: Array) -> None:
        self.scaled, self.metric = scaled, metric

    def dot(self, vector: Array) -> Array:
        return self.metric * self.scaled.dot(self.metric * vector)

    def restrict(self, free: Array) -> "Rescaled":
        return Rescaled(self.scaled.restrict(free), self.metric[free])

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        step = self.scaled.step(g / self.metric, radius, slope, guess, rtol)
        step.s = step.s / self.metric
        self._adopt_solver()
        return step

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        s = self.scaled.newton(g / self.metric, shift)
        self._adopt_solver()
        return None if s is None else s / self.metric

    def _adopt_solver(self) -> None:
        self.resolve = self.scaled.resolve and partial(_unscaled, self.scaled.resolve, self.metric)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        found = self.scaled.inspect(g / self.metric, False)
        weak = None if found.weak is None else found.weak / self.metric
        return Inspection(found.step / self.metric, None, found.definite, weak)


class SparseJacobian(Rescaled):
    """The normal equations, formed only when needed.

    They square the condition number, so the full step of a square system comes from an LU
    factorisation of J instead, if `direct` allows it.
    """

    def __init__(
        self,
        J: Any,
        F: Array,
        norms: Array,
        metric: Array,
        build: Callable[[Any], Any],
        direct: bool,
    ) -> None:
        self.J, self.F, self.norms, self.metric, self.build = J, F, norms, metric, build
        self.direct = direct and issparse(J)

    def diagonal(self) -> Array:
        return self.norms**2

    def dot(self, vector: Array) -> Array:
        return self.J.T @ (self.J @ vector)

    @cached_property
    def scaled(self) -> Curvature:  # type: ignore[override]
        J, metric = self.J, self.metric
        if self.direct and np.square(np.diff(J.indptr), dtype=float).sum() <= DENSEST * J.nnz + 1e6:
            J = csr_array((J.data / metric[J.indices], J.indices, J.indptr), J.shape)
            return self.build(csr_array(J.T) @ J)
        transposed = J.T
        return self.build(lambda vector: transposed @ (J @ (vector / metric)) / metric)

    @cached_property
    def _full_step(self) -> tuple[Array, Solve] | None:
        """The solution of ``J s = -F``, and the solver that found it."""
        square = self.direct and self.J.shape[0] == self.J.shape[1]
        solve = _factorize_square(self.J) if square else None
        if solve is None:
            return None
        s = solve(-self.F)
        if not kernels.norm(self.J @ s + self.F) <= 1e-4 * kernels.norm(self.F):
            return None  # singular, to working accuracy
        return s, solve

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        if self._full_step is not None:
            s, self.refit = self._full_step
            if (length := kernels.norm(self.metric * s)) <= radius:
                return Step(s, 0.0, length, kernels.dot(self.F, self.F) / 2)
        self.refit = None
        return super().step(g, radius, slope, guess, rtol)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        full = self._full_step
        return super().inspect(g, False) if full is None else Inspection(full[0])


def _factorize_square(J: csr_array) -> Solve | None:
    """A solver for J, unless it is singular or would fill in too much."""
    n = J.shape[0]
    offsets = np.repeat(np.arange(n), np.diff(J.indptr)) - J.indices
    below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
    if max(below, above) <= 1 and n > 2:
        *parts, info = lapack.dgttrf(J.diagonal(-1), J.diagonal(), J.diagonal(1))
        return (lambda rhs: lapack.dgttrs(*parts, rhs)[0]) if info == 0 else None
    if below + above <= 4 * NARROW:
        height = 2 * below + above + 1
        slots = J.indices.astype(np.intp) * height + (below + above + offsets)
        band = np.bincount(slots, J.data, n * height).astype(float, copy=False).reshape(n, height).T
        factor, pivots, info = lapack.dgbtrf(band, below, above, overwrite_ab=True)
        if info != 0:
            return None
        return lambda rhs: lapack.dgbtrs(factor, below, above, rhs, pivots)[0]
    if Ordering(csr_array(abs(J) + abs(J.T))).sparse_cost > LARGEST_LU:
        return None
    try:
        return splu(csc_array(J)).solve
    except RuntimeError:
        return None
