"""The sparse matrix ``[[H + diag(p), A'], [A, -diag(q)]]``, factorised as LDL' by QDLDL.

The factorisation does not pivot, so its ordering and pattern are found once. That is safe for a
quasi-definite matrix (Vanderbei, 1995), which a small shift of both blocks provides. Refinement
then takes the shift out of the solution.
"""

from importlib import import_module
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from .._kernels import kernels
from .._typing import Array

PRIMAL_SHIFT, DUAL_SHIFT = 1e-9, 1e-9  # for a matrix that is scaled to entries near 1
REFINEMENTS = 12


class _Layout:
    """Where the entries of one matrix go. Of a Hessian, only the upper triangle does."""

    def __init__(self, matrix: csr_array, offset: int, size: int) -> None:
        self.indptr, self.indices = matrix.indptr, matrix.indices
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr)) + offset
        columns = matrix.indices.astype(np.int64)
        self.keys = np.maximum(rows, columns) * size + np.minimum(rows, columns)
        # Each triangle of a Hessian gives half, so that the result is its symmetric part.
        self.shares = 1.0 if offset else np.where(rows == columns, 1.0, 0.5)
        self.places: Array | None = None

    def matches(self, matrix: csr_array) -> bool:
        return np.array_equal(self.indptr, matrix.indptr) and np.array_equal(
            self.indices, matrix.indices
        )


class KKTMatrix:
    """`scale` multiplies its rows and its columns."""

    def __init__(self, n: int, m: int) -> None:
        self.n, self.size = n, n + m
        self.keys = np.arange(self.size, dtype=np.int64) * (self.size + 1)
        self.layouts: dict[int, _Layout] = {}
        self.solver: Any = None
        self.analyses = 0
        self.signs = np.r_[np.full(n, PRIMAL_SHIFT), np.full(m, -DUAL_SHIFT)]

    def assemble(self, hessians: list[Any], weight: float, A: Any, scale: Array) -> bool:
        """H is `weight` times the sum of the `hessians`. False if an entry is not finite."""
        parts = {k: csr_array(H) for k, H in enumerate(hessians)} | {-1: csr_array(A)}
        self._place(parts)
        values = np.zeros(self.keys.size)
        for k, matrix in parts.items():
            layout = self.layouts[k]
            entries = matrix.data * (layout.shares * (1.0 if k < 0 else weight))
            values += np.bincount(layout.places, entries, values.size)  # type: ignore[arg-type]
        self.values = values * scale[self.rows] * scale[self.columns]
        return kernels.max_abs(self.values) < inf

    def _place(self, parts: dict[int, csr_array]) -> None:
        """Find the place of each entry. The pattern only grows, and seldom after the start."""
        for k, matrix in parts.items():
            if k not in self.layouts or not self.layouts[k].matches(matrix):
                self.layouts[k] = _Layout(matrix, self.n if k < 0 else 0, self.size)
        fresh = [layout for layout in self.layouts.values() if layout.places is None]
        for layout in fresh:
            layout.places = np.searchsorted(self.keys, layout.keys)
        if self.analyses and all((self.keys[each.places] == each.keys).all() for each in fresh):
            return
        keys = np.sort(np.concatenate([self.keys, *(layout.keys for layout in fresh)]))
        self.keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
        for layout in self.layouts.values():
            layout.places = np.searchsorted(self.keys, layout.keys)
        self.columns, self.rows = np.divmod(self.keys, self.size)
        starts = np.searchsorted(self.columns, np.arange(self.size + 1))
        self.diagonal = starts[1:] - 1
        self.upper = csc_array((np.zeros(self.keys.size), self.rows, starts), (self.size,) * 2)
        self.solver, self.analyses = None, self.analyses + 1

    def factorize(self, diagonal: Array, pinned: Array | None = None) -> bool:
        """Add the diagonal, with its signs. False unless H is definite along the rows.

        The `pinned` unknowns are taken out, and come back as zero.
        """
        data, self.free = self.upper.data, None if pinned is None else ~pinned
        data[:] = self.values
        if self.free is not None:
            data *= self.free[self.rows] & self.free[self.columns]
            diagonal = np.where(pinned, np.sign(self.signs), diagonal)
        self.unshifted = data[self.diagonal] + diagonal
        data[self.diagonal] = self.unshifted + self.signs
        if self.solver is not None:
            self.solver.update(self.upper, upper=True)
        else:
            try:
                self.solver = import_module("qdldl").Solver(self.upper, upper=True)
            except RuntimeError:  # a pivot of zero
                return False
        data[self.diagonal] = 0  # it now serves for products
        self.lower = self.upper.T
        pivots = self.solver.factors()[1]
        return (pivots > 0).sum() == self.n and (pivots < 0).sum() == self.size - self.n

    def times(self, vector: Array) -> Array:
        """The product with the matrix as it was assembled."""
        upper = csc_array((self.values, self.upper.indices, self.upper.indptr), self.upper.shape)
        return upper @ vector + upper.T @ vector - self.values[self.diagonal] * vector

    def solve(self, rhs: Array, accuracy: float) -> tuple[Array, float]:
        """The solution, and its residual as a share of the right-hand side."""
        rhs = rhs if self.free is None else rhs * self.free
        solution, residual = np.zeros(self.size), rhs
        size = least = kernels.max_abs(rhs)
        for attempt in range(REFINEMENTS):
            trial = solution + self.solver.solve(residual)
            residual = rhs - self.upper @ trial - self.lower @ trial - self.unshifted * trial
            left, before = kernels.max_abs(residual), least
            if attempt == 0 or left < least:
                solution, least = trial, left
            if left <= accuracy * size or (attempt and not left < 0.7 * before):
                break
        return solution, least / (size or 1.0)
