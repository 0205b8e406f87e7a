"""The normal equations of a sparse Jacobian: their pattern, their cost and their factors."""

from math import inf

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..._kernels import COMPILED, kernels
from ..._typing import Array, Solve
from .blocks import find_blocks
from .ldl import LDL
from .ordering import LARGEST_FACTOR, Ordering

# Entries of J'J to form for each entry of J, and a number that is cheap whatever J is.
DENSEST, CHEAP_GRAM = 100, 1e7
MOST_DENSE_ROWS = 50  # are left out of the factor. Each costs an iteration of the refinement
CHEAP_NORMAL_FACTOR = 300  # iterations of conjugate gradients, which fare badly on J'J


def _indices(matrix: csr_array | csc_array) -> tuple[Array, Array]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)


class NormalEquations:
    """For Jacobians that share one pattern, whose rows are sorted.

    `cost` is that of a factorisation, in iterations of conjugate gradients. It is inf if there
    is to be none.
    """

    def __init__(self, J: csr_array) -> None:
        self.indptr, self.indices, n = J.indptr, J.indices, J.shape[1]
        self.cost, self.product_cost = inf, 4.0 * J.nnz + 10.0 * n
        self.damping = 1.0  # of a factor, over what the errors of J call for
        widths = np.diff(J.indptr)
        allowed = DENSEST * J.nnz + CHEAP_GRAM
        dense = widths > (allowed / MOST_DENSE_ROWS) ** 0.5
        self.whole = not dense.any()  # whether no row is left out
        work = np.square(widths[~dense], dtype=float).sum()
        if dense.sum() > MOST_DENSE_ROWS or work > allowed:
            return
        by_blocks = self.whole and COMPILED  # in NumPy a loop over them is slower than QDLDL
        self.blocks = find_blocks(J, CHEAP_NORMAL_FACTOR * self.product_cost) if by_blocks else None
        if self.blocks is not None:
            self.cost = self.blocks.work / self.product_cost
            return
        self.latest: tuple[Array | None, Array] = None, np.empty(0)  # entries of J, and of J'J
        places = csr_array((np.arange(J.nnz, dtype=np.intp), J.indices, J.indptr), J.shape)
        if not self.whole:
            starts = np.r_[0, (widths * ~dense).cumsum()]
            kept = np.repeat(~dense, widths)
            places = csr_array((places.data[kept], J.indices[kept], starts), J.shape)
        places = places.tocsc()
        self.by_row, self.by_column, self.places = _indices(J), _indices(places), places.data
        starts, rows = kernels.gram_pattern(self.by_column, self.by_row)
        index = np.int32 if rows.size < 2**31 else np.intp
        upper = csc_array((np.ones(rows.size), rows.astype(index), starts.astype(index)), (n, n))
        upper.sort_indices()
        self.ldl, self.upper = LDL(upper), _indices(upper)
        self.cost = self._least_work() / self.product_cost

    def _least_work(self) -> float:
        """Minimum degree does about as well as the best of some orders that cost little to try."""
        (starts, rows), (row_starts, columns) = self.by_column, self.by_row
        order = np.argsort(np.diff(starts), kind="stable")  # the shared variables last
        positions = np.empty_like(order)
        positions[order] = np.arange(order.size)
        # The columns of a row are all coupled, so a link to the first stands for them all.
        firsts = np.minimum.reduceat(np.append(positions[columns], order.size), row_starts[:-1])
        limit = min(LARGEST_FACTOR, 30 * self.product_cost)
        work = kernels.elimination_work(starts, firsts[rows], order, limit)
        if work <= CHEAP_NORMAL_FACTOR * self.product_cost:
            return work
        envelope = Ordering(csr_array(self.ldl.upper + self.ldl.upper.T))
        return min(work, envelope.sparse_cost * envelope.product_cost)

    def matches(self, J: csr_array) -> bool:
        return np.array_equal(J.indices, self.indices) and np.array_equal(J.indptr, self.indptr)

    def factorize(self, J: csr_array, diagonal: Array) -> Solve | None:
        """A solver for ``J'J + diag(diagonal)``."""
        if self.blocks is not None:
            return self.blocks.factorize(J, diagonal)
        if self.latest[0] is not J.data:
            self.latest = J.data, np.empty(self.upper[1].size)
            pattern = self.by_column, self.places, self.by_row
            kernels.gram(*pattern, J.data, self.upper, self.latest[1])
        entries = self.latest[1].copy()
        entries[self.ldl.diagonal] += diagonal
        return self.ldl.factorize(entries)
