"""The sparse matrix ``[[H + diag(p), A'], [A, -diag(q)]]``, factorised as LDL' by QDLDL.

The factorisation does not pivot, so its ordering and pattern are found once. That is safe for a
quasi-definite matrix (Vanderbei, 1995), which a small shift of both blocks provides. Refinement
then takes the shift out of the solution.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ...._inputs.memory import has_room
from ...._kernels import kernels
from ...._kernels.deadline import QUICK_WORK, has_time_for
from ...._model.curvature.fill import factor_size
from ...._model.curvature.ldl import LDL
from ...._typing import Array, squared


class KKTMatrixThresholds(NamedTuple):
    # For a matrix that is scaled to entries near 1. The small dual shift may drown H in rounding,
    # and the large one may drown the rows of a finely discretised equation. The better is kept.
    primal_shift: float = 1e-9
    dual_shifts: tuple[float, float] = (1e-12, 1e-8)
    # At a relative residual above `inaccurate` the other dual shift is tried. It is kept if it
    # divides the residual by `improvement`.
    inaccurate: float = 1e-6
    improvement: float = 10.0
    most_refinements: int = 12  # each costs a solve and a product
    stalled: float = 0.9  # share of its residual: a refinement that leaves more is the last
    # A factorisation that is not quick is dear if it costs as much as this many products with the
    # matrix. Those of grids do not.
    dear_products: float = 2e4
    factor_copies: float = 5.0  # numbers held for each entry of the factor, with its indices


KKT_MATRIX = KKTMatrixThresholds()


class FactorTooDear(Exception):
    """Its message says what the factorisation would take."""


class _Layout:
    """Where the entries of one matrix go. Of a Hessian, only the upper triangle does."""

    def __init__(self, matrix: csr_array, offset: int, size: int) -> None:
        self.indptr, self.indices = matrix.indptr, matrix.indices
        rows = (
            np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr)) + offset
        )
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
    """`scale` multiplies its rows and its columns.

    It refuses a factorisation that would not fit in the memory or the time, and a dear one if that
    is `avoidable`.
    """

    def __init__(self, n: int, m: int, avoidable: bool = False) -> None:
        self.avoidable = avoidable
        self.n, self.size = n, n + m
        self.keys = np.arange(self.size, dtype=np.int64) * (self.size + 1)
        self.layouts: dict[int, _Layout] = {}
        self.analyses = 0
        self.scale: Array | None = None
        self.signs = np.r_[np.ones(n), -np.ones(m)]
        self.shifts = list(KKT_MATRIX.dual_shifts)

    def assemble(self, hessians: list[Any], weight: float, A: Any, scale: Array) -> bool:
        """H is `weight` times the sum of the `hessians`. False if an entry is not finite."""
        given = (*enumerate(hessians), (-1, A))
        parts = {k: part if type(part) is csr_array else csr_array(part) for k, part in given}
        self._place(parts)
        values = np.zeros(self.keys.size)
        for k, matrix in parts.items():
            layout = self.layouts[k]
            entries = matrix.data * (layout.shares * (1.0 if k < 0 else weight))
            values += np.bincount(layout.places, entries, values.size)  # type: ignore[arg-type]
        if scale is not self.scale:
            self.scale, self.factors = scale, scale[self.rows] * scale[self.columns]
        np.multiply(values, self.factors, out=self.values)
        self.own_diagonal = self.values[self.diagonal]
        # The pivots of the rows go as the inverse of H, which large multipliers make large.
        self.stiffness = max(float(np.abs(self.own_diagonal[: self.n]).mean()), 1.0)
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
        whole = self.upper.copy()
        self.values, self.triangles = whole.data, (whole, whole.T)  # all three share their entries
        self._check_cost(whole)
        self.ldl, self.scale, self.analyses = LDL(self.upper), None, self.analyses + 1

    def _check_cost(self, upper: csc_array) -> None:
        if self.size**3 <= QUICK_WORK:
            return
        limits = KKT_MATRIX
        most = max(QUICK_WORK, limits.dear_products * upper.nnz) if self.avoidable else inf
        links = csc_array((np.ones(upper.nnz, bool), upper.indices, upper.indptr), upper.shape)
        size = factor_size(csr_array(links + links.T), QUICK_WORK)
        if not has_room(limits.factor_copies * size.entries):
            raise FactorTooDear(f"about {size.entries:.1g} entries, too many for the memory")
        if size.work > most or not has_time_for(size.work):
            raise FactorTooDear(f"about {size.work:.1g} operations, too many for the time")

    def factorize(self, diagonal: Array, pinned: Array | None = None) -> bool:
        """Add the diagonal, with its signs. False unless H is definite along the rows.

        The `pinned` unknowns are taken out, and come back as zero.
        """
        self.free = None if pinned is None else ~pinned
        self.added = diagonal if pinned is None else np.where(pinned, self.signs, diagonal)
        if self._factorize():
            return True
        self.shifts.reverse()
        if self._factorize():
            return True
        self.shifts.reverse()
        return False

    def _factorize(self) -> bool:
        data, n = self.upper.data, self.n
        data[:] = self.values
        if self.free is not None:
            data *= self.free[self.rows] & self.free[self.columns]
        data[self.diagonal] += self.added + np.where(
            self.signs > 0, KKT_MATRIX.primal_shift, -self.shifts[0] / self.stiffness
        )
        if (solve := self.ldl.factorize(data)) is None:
            return False
        self.solver, pivots = solve, self.ldl.pivots()
        return np.count_nonzero(pivots > 0) == n and np.count_nonzero(pivots < 0) == self.size - n

    def times(self, vector: Array) -> Array:
        """The product with the matrix as it was assembled."""
        upper, lower = self.triangles
        return upper @ vector + lower @ vector - self.own_diagonal * vector

    def solve(self, rhs: Array, accuracy: float) -> Array:
        """To a residual of this share of the right-hand side, if that can be had."""
        solution, left = self._refined(rhs, accuracy)
        if left > KKT_MATRIX.inaccurate:
            self.shifts.reverse()
            other, other_left = self._refined(rhs, accuracy) if self._factorize() else (rhs, inf)
            if other_left < left / KKT_MATRIX.improvement:
                return other
            self.shifts.reverse()
            self._factorize()
        return solution

    def _refined(self, rhs: Array, accuracy: float) -> tuple[Array, float]:
        """A solution, and the share of the right-hand side that it leaves.

        Each correction is the one that leaves the least residual, given those before (Eisenstat,
        Elman and Schultz, 1983). Plain refinement stalls where the shift exceeds an eigenvalue.
        """
        free = self.free
        rhs = rhs if free is None else rhs * free

        def image(vector: Array) -> Array:
            product = self.times(vector) + self.added * vector
            return product if free is None else product * free

        solution = self.solver(rhs)
        residual, wanted = rhs - image(solution), accuracy * kernels.norm(rhs)
        earlier: list[tuple[Array, Array]] = []
        sizes = [kernels.norm(residual)]
        while wanted < sizes[-1] < inf and len(earlier) < KKT_MATRIX.most_refinements:
            way = self.solver(residual)
            effect = image(way)
            for old_way, old_effect in earlier:
                overlap = effect.dot(old_effect)
                way -= overlap * old_way
                effect -= overlap * old_effect
            if not 0 < (length := kernels.norm(effect)) < inf:
                break
            earlier.append((way / length, effect / length))
            share = residual.dot(effect) / squared(length)
            residual = residual - share * effect
            sizes.append(kernels.norm(residual))
            if sizes[-1] > KKT_MATRIX.stalled * sizes[-2]:
                break  # the matrix is singular, and the shift is wanted
            solution += share * way
        return solution, sizes[-1] / (kernels.norm(rhs) or 1.0)
