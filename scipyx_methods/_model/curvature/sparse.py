"""A sparse symmetric matrix, factorised as a band by LAPACK, or by QDLDL or SuperLU."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, diags_array

from ..._kernels import kernels
from ..._kernels.dense import PIVOT_FLOOR
from ..._typing import Array, Solve
from .base import Factorable
from .ldl import symmetric_lu
from .ordering import Ordering

# Measured: up to this `sparse_cost` QDLDL is the faster. Beyond it SuperLU's dense blocks pay.
LARGEST_LDL = 1000


def _in_order(solve: Solve, order: Array, rhs: Array) -> Array:
    solution = np.empty_like(rhs)
    solution[order] = solve(rhs[order])
    return solution


class Sparse(Factorable):
    def __init__(self, matrix: csr_array, ordering: Ordering) -> None:
        self.matrix, self.ordering = matrix, ordering
        self.largest = kernels.max_abs(matrix.data) if matrix.nnz else 0.0
        self.costly = ordering.band_cost > 10

    def dot(self, vector: Array) -> Array:
        return self.matrix @ vector

    @cached_property
    def _diagonal(self) -> Array:
        return self.matrix.diagonal()

    def diagonal(self) -> Array:
        return self._diagonal

    def magnitudes(self, sizes: Array) -> Array:
        matrix = self.matrix
        return csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ sizes

    def as_matrix(self) -> Any:
        return self.matrix

    def restrict(self, free: Array) -> "Sparse":
        part = csr_array(self.matrix[free][:, free])
        return Sparse(part, Ordering(part, self.ordering.within(free)))

    @cached_property
    def _band(self) -> Array:
        ordering = self.ordering
        width = ordering.bandwidth + 1
        band = np.bincount(ordering.band_slots, self.matrix.data, ordering.n * width)
        return (band / 2).reshape(-1, width).T  # both triangles were added; row 0 is not used

    def factorize(self, shift: float | Array) -> Solve | None:
        ordering, diagonal = self.ordering, self._diagonal + shift
        if not diagonal.min() > 0:
            return None
        if ordering.bandwidth == 0:
            return diagonal.__rtruediv__
        banded = ordering.band_cost <= 100 or ordering.band_cost < ordering.sparse_cost
        if not banded and ordering.sparse_cost <= LARGEST_LDL:
            return self._as_ldl(diagonal)
        order = ordering.order if banded else ordering.fill_order
        diagonal = diagonal if order is None else diagonal[order]
        solve = self._as_band(diagonal) if banded else self._as_general(shift, diagonal)
        return solve if solve is None or order is None else partial(_in_order, solve, order)

    def _as_band(self, diagonal: Array) -> Solve | None:
        if self.ordering.bandwidth == 1:
            pivots, below, info = lapack.dpttrf(diagonal, self._band[1, :-1])
            definite = info == 0 and (pivots > PIVOT_FLOOR * diagonal).all()
            return (lambda rhs: lapack.dpttrs(pivots, below, rhs)[0]) if definite else None
        band = self._band.copy("F")
        band[0] = diagonal
        factor, info = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        definite = info == 0 and (factor[0] ** 2 > PIVOT_FLOOR * diagonal).all()
        return (lambda rhs: lapack.dpbtrs(factor, rhs, lower=True)[0]) if definite else None

    def _as_ldl(self, diagonal: Array) -> Solve | None:
        ldl, places = self.ordering.ldl
        entries = np.bincount(places, self.matrix.data, ldl.upper.nnz) / 2
        entries[ldl.diagonal] = diagonal
        solve = ldl.factorize(entries)
        definite = solve is not None and (ldl.pivots() > PIVOT_FLOOR * diagonal).all()
        return solve if definite else None

    def _as_general(self, shift: float | Array, diagonal: Array) -> Solve | None:
        """The pivots reveal indefiniteness."""
        order = self.ordering.fill_order
        matrix = self.matrix + diags_array(np.broadcast_to(shift, diagonal.size))
        matrix = matrix if order is None else matrix[order][:, order]
        if (found := symmetric_lu(matrix, order is not None)) is None:
            return None
        factor, pivots = found
        if order is None:
            self.ordering.fill_order = np.argsort(factor.perm_c)
        definite = (pivots > PIVOT_FLOOR * diagonal).all()
        return factor.solve if definite else None
