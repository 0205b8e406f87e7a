"""What a sparse symmetric pattern would cost to factorise, found once and reused."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._typing import Array
from .ldl import LDL

NARROW = 8  # a band this narrow is not worth reordering
# Measured: LAPACK does about this many banded operations in the time of one in a sparse product.
BAND_SPEED = 3
LARGEST_FACTOR = 1e8  # entries, for a factorisation that nobody asked for


class Ordering:
    """An order of the variables with a small bandwidth. `order` is None for their own."""

    def __init__(self, matrix: csr_array, hint: Array | None = None) -> None:
        """`hint` is an order known to be good, such as that of a matrix this one is part of."""
        self.indptr, self.indices, self.n = matrix.indptr, matrix.indices, matrix.shape[0]
        self.order: Array | None = None
        self.fill_order: Array | None = None  # SuperLU's, once it has made one
        self.bandwidth = self._bandwidth()
        if self.bandwidth > NARROW:
            natural = self.bandwidth
            self.order = (
                reverse_cuthill_mckee(matrix, symmetric_mode=True) if hint is None else hint
            )
            self.bandwidth = self._bandwidth()
            if self.bandwidth >= natural and natural < self.n / 2:
                self.order, self.bandwidth = None, natural

    def matches(self, matrix: csr_array) -> bool:
        return np.array_equal(matrix.indptr, self.indptr) and np.array_equal(
            matrix.indices, self.indices
        )

    def _positions(self) -> Array:
        positions = np.arange(self.n)
        if self.order is not None:
            positions[self.order] = np.arange(self.n)
        return positions

    def coordinates(self) -> tuple[Array, Array]:
        """The row and column of each stored entry, in the new order."""
        positions = self._positions()
        columns = self.indices if self.order is None else positions[self.indices]
        return np.repeat(positions, np.diff(self.indptr)), columns

    def _bandwidth(self) -> int:
        rows, columns = self.coordinates()
        return int(np.abs(rows - columns).max(initial=0))

    def within(self, free: Array) -> Array:
        """The order that this one gives to a subset of the variables."""
        return np.argsort(self._positions()[free], kind="stable")

    @cached_property
    def band_slots(self) -> Array:
        """Where each entry, or its mirror image, lies in LAPACK's storage of the lower band."""
        rows, columns = self.coordinates()
        return np.minimum(rows, columns).astype(np.intp) * (self.bandwidth + 1) + abs(
            rows - columns
        )

    @cached_property
    def ldl(self) -> tuple[LDL, Array]:
        """For the upper triangle, and where each entry, or its mirror image, lies in that."""
        n, columns = self.n, self.indices.astype(np.int64)
        rows = np.repeat(np.arange(n, dtype=np.int64), np.diff(self.indptr))
        keys = np.maximum(rows, columns) * n + np.minimum(rows, columns)
        keys, places = np.unique(np.r_[keys, np.arange(n) * (n + 1)], return_inverse=True)
        upper = csc_array((np.ones(keys.size), np.divmod(keys, n)[::-1]), (n, n))
        return LDL(upper), places[:-n]

    @property
    def product_cost(self) -> float:
        """Operations in one iteration of conjugate gradients."""
        return 2.0 * self.indices.size + 10.0 * self.n

    @property
    def band_cost(self) -> float:
        """A banded factorisation, in such iterations."""
        if self.bandwidth > NARROW and self.n * self.bandwidth > LARGEST_FACTOR / 4:
            return np.inf
        return self.n * float(self.bandwidth) ** 2 / BAND_SPEED / self.product_cost

    @cached_property
    def sparse_cost(self) -> float:
        """A general one, in such iterations, judged by the envelope, which bounds the fill."""
        rows, columns = self.coordinates()
        widths = np.zeros(self.n)
        np.maximum.at(widths, rows, (rows - columns).astype(float))
        if widths.sum() > 4 * LARGEST_FACTOR:  # a fill-reducing order does several times better
            return np.inf
        return 30 + float(widths @ widths) / 4 / self.product_cost
