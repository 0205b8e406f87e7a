"""Normal equations whose variables fall into small blocks, coupled only by some shared ones.

That is the form of a bundle adjustment, and of many curves with common parameters. The blocks are
eliminated one by one, and LAPACK factorises what that leaves of the shared variables: their Schur
complement (Triggs, McLauchlan, Hartley and Fitzgibbon, 2000).
"""

from functools import partial
from math import inf, sqrt

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..._kernels import kernels
from ..._typing import EPS, Array, Solve

LARGEST_BLOCK = 64
CROWDED = 4  # times the median, in entries: such a column may be a shared one
DENSE_SPEED = 8  # measured: LAPACK's operations in the time of one of a sparse factorisation


def _ends(counts: Array) -> Array:
    return np.r_[0, counts.cumsum()].astype(np.intp)


def find_blocks(J: csr_array, most_work: float) -> "Blocks | None":
    counts = np.bincount(J.indices, minlength=J.shape[1])
    typical = max(float(np.median(counts)), 1.0)
    for crowded in sorted({CROWDED * typical, sqrt(typical * counts.max())}):
        shared = counts > crowded
        if crowded >= CROWDED * typical and 0 < _dense_work(shared.sum()) <= most_work:
            blocks = Blocks(J, shared)
            if blocks.work <= most_work:
                return blocks
    return None


def _dense_work(size: int) -> float:
    return float(size) ** 3 / 3 / DENSE_SPEED


class Blocks:
    """`work` is that of a factorisation. It is inf if the rest do not fall into small blocks."""

    def __init__(self, J: csr_array, shared: Array) -> None:
        (m, n), self.work = J.shape, inf
        own = np.flatnonzero(~shared[J.indices])
        rows, columns = np.repeat(np.arange(m), np.diff(J.indptr))[own], J.indices[own]
        linked = rows[1:] == rows[:-1]
        links = np.ones(linked.sum(), bool), (columns[1:][linked], columns[:-1][linked])
        labels = connected_components(csr_array(links, (n, n)), directed=False)[1]
        # Blocks are numbered in turn. One more holds the rows that have only shared variables.
        used = np.bincount(labels[~shared], minlength=n) > 0
        count = int(used.sum())
        labels = np.where(shared, count, used.cumsum()[labels] - 1)
        sizes = np.bincount(labels[~shared], minlength=count + 1)
        if sizes.max() > LARGEST_BLOCK:
            return
        self.order, self.size = np.argsort(labels, kind="stable"), int(sizes.sum())
        positions, of_row = np.empty(n, np.intp), np.full(m, count)
        positions[self.order], of_row[rows] = np.arange(n), labels[columns]
        self.by_row = J.indptr.astype(np.intp), positions[J.indices]
        self.rows = _ends(np.bincount(of_row, minlength=count + 1)), of_row.argsort(kind="stable")
        members = csr_array((np.ones(m, bool), *self.rows[::-1]), (count + 1, m))
        entries = csr_array((np.ones(J.nnz, bool), J.indices, J.indptr), J.shape)
        coupled = csr_array(members @ entries)[:, self.order[self.size :]]
        coupled.sort_indices()
        self.firsts = _ends(sizes)
        self.coupled = coupled.indptr.astype(np.intp), coupled.indices.astype(np.intp)
        self.work = float(sizes @ np.diff(coupled.indptr) ** 2.0) + _dense_work(n - self.size)
        # Each variable of a block has a row in two factors, with the pattern of its block.
        of_variable = np.repeat(np.arange(count + 1), sizes)
        squares = csr_array((np.ones(self.size, bool), np.arange(self.size), self.firsts))
        self.patterns = squares[of_variable], coupled[of_variable]

    def factorize(self, J: csr_array, diagonal: Array) -> Solve | None:
        """A solver for ``J'J + diag(diagonal)``."""
        inverse, coupling = (
            csr_array((np.empty(p.nnz), p.indices, p.indptr), p.shape) for p in self.patterns
        )
        diagonal = diagonal[self.order]
        complement = np.diag(diagonal[self.size :])
        layout, factors = (self.rows, self.firsts, self.coupled), (inverse.data, coupling.data)
        kernels.eliminate_blocks(self.by_row, J.data, *layout, diagonal, *factors, complement)
        for _ in range(8):  # the rounding of so many terms can outweigh the damping
            factor, info = lapack.dpotrf(complement.T, clean=False)
            if info == 0:
                return partial(self._solve, inverse, coupling, factor)
            diagonal = 100 * np.maximum(diagonal[-len(factor) :], EPS * abs(complement.diagonal()))
            complement[np.diag_indices(len(factor))] += diagonal
        return None

    def _solve(self, inverse: csr_array, coupling: csr_array, factor: Array, rhs: Array) -> Array:
        rhs, solution = rhs[self.order], np.empty_like(rhs)
        half = inverse @ rhs[: self.size]
        shared = lapack.dpotrs(factor, rhs[self.size :] - coupling.T @ half)[0]
        solution[self.order] = np.concatenate([inverse.T @ (half - coupling @ shared), shared])
        return solution
