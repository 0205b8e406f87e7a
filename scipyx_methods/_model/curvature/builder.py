"""Chooses the linear algebra for a symmetric matrix, and keeps what serves from point to point."""

from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..._inputs import checks
from ..._kernels import kernels
from ..._typing import Array, Solve
from .base import Curvature
from .dense import Dense
from .diagonal import Diagonal
from .krylov import MAX_PRODUCTS, Krylov, Tally
from .ordering import Ordering
from .recycled import Recycled
from .sparse import Sparse
from .thresholds import SMALL_OPERATOR, SMALL_SPARSE

CHEAP_FACTOR = 40  # iterations of conjugate gradients; a cheaper one is made for every trial
FACTOR_SOLVE = 20  # the cost of an iteration with a factor as its preconditioner, in plain ones
LOOSEST = 0.5  # residual of a step, relative to the gradient
ROW_PROBES = 4  # products that estimate the sizes of the rows of an operator


class Builder:
    """`solver` is "auto", "direct" or "krylov"."""

    def __init__(self, n: int, solver: str = "auto", precondition: Solve | None = None) -> None:
        self.n, self.precondition = n, precondition
        self.solver = solver if precondition is None else "krylov"
        self.ordering: Ordering | None = None
        self.tally = Tally()
        self.factor: Solve | None = None  # a preconditioner made from an earlier matrix
        self.recycled: Recycled | None = None  # or from earlier products, if a method asks for it
        self.factored_at = 0
        self.first_g, self.next_probe = 0.0, 2

    def __call__(self, matrix: Any, g_max: float, gtol: float) -> Curvature | None:
        """From an array, a sparse matrix or a product function. None if it is not finite."""
        if issparse(matrix):
            if self.n > SMALL_SPARSE or self.solver == "krylov":
                return self._from_sparse(matrix, g_max, gtol)
            matrix = matrix.toarray().astype(float)
        elif type(matrix) is not np.ndarray:
            if self.solver == "krylov" or (self.solver == "auto" and self.n > SMALL_OPERATOR):
                return self.by_products(matrix, g_max, gtol)
            checks.fits_in_memory(3 * self.n**2, "linear_solver='direct'", "Use 'krylov'.")
            matrix = np.array([matrix(unit) for unit in np.eye(self.n)])
        model = Dense(matrix)
        if model.largest == inf:
            return None
        if self.solver == "krylov":
            return Krylov(model.dot, self.precondition, self._accuracy(g_max, gtol), self.tally)
        return model

    def by_products(
        self, multiply: Solve, g_max: float, gtol: float, limit: float = MAX_PRODUCTS
    ) -> Krylov:
        if (recycled := self.recycled) is None:
            precondition = self.precondition or self._equilibrate(multiply)
            return Krylov(multiply, precondition, self._accuracy(g_max, gtol), self.tally)
        pairs, earlier = recycled.pairs, self.factor
        if self.tally.products > 5 * ROW_PROBES:  # the pairs alone are slow to learn wild scales
            divide = self._equilibrate(multiply)
            if divide is not None and divide is not earlier:
                pairs.rescale(divide(np.ones(self.n)))
        limit = int(min(limit, MAX_PRODUCTS))
        return Krylov(
            recycled.recording(multiply), pairs.solve, recycled.rtol, self.tally, None, limit
        )

    def _equilibrate(self, multiply: Solve) -> Solve | None:
        """Division by the row norms, estimated from random signs.

        It is renewed whenever the iterations have cost several times the probes, and used only if
        the rows differ by far more than the estimates scatter.
        """
        spent = self.tally.products
        if spent >= self.next_probe:
            rng, squares = np.random.default_rng(0), np.zeros(self.n)
            for _ in range(ROW_PROBES):
                squares += multiply(2.0 * rng.integers(0, 2, self.n) - 1) ** 2
            norms = np.sqrt(squares)
            low, high = np.quantile(norms, 0.2), kernels.max_abs(norms)
            uneven = 0 < 15 * low < high < inf
            self.factor = (1 / np.maximum(norms, low / 3)).__mul__ if uneven else None
            self.next_probe = spent + 5 * ROW_PROBES if uneven else 4 * spent + 10 * ROW_PROBES
        return self.factor

    def _accuracy(self, g_max: float, gtol: float) -> float:
        """Residuals tighten with the gradient, for a superlinear rate, but not far past gtol."""
        self.first_g = max(self.first_g, g_max)
        if g_max == 0:
            return LOOSEST
        return min(max((g_max / self.first_g) ** 0.5, 0.3 * gtol / g_max, 1e-8), LOOSEST)

    def _from_sparse(self, given: Any, g_max: float, gtol: float) -> Curvature | None:
        direct = self.solver != "krylov"
        if direct and given.format == "dia" and not given.offsets.any():
            return _diagonal(given)
        matrix = csr_array(given, dtype=float, copy=True)
        if self.ordering is None or not self.ordering.matches(matrix):
            self.ordering = Ordering(matrix)
        ordering = self.ordering
        if direct and ordering.bandwidth == 0:
            return _diagonal(matrix)
        model = Sparse(matrix, ordering)
        if model.largest == inf:
            return None
        if self.solver == "direct" or (direct and ordering.band_cost <= CHEAP_FACTOR):
            return model
        limit = MAX_PRODUCTS
        if direct:
            # Iterate until that has cost as much as a factorisation, and then make one.
            cost = min(ordering.band_cost, ordering.sparse_cost, 1e9)
            price = 1 if self.factor is None else FACTOR_SOLVE
            if (self.tally.products - self.factored_at) * price >= cost:
                self.factor, self.factored_at = model.damped()[0], self.tally.products
            limit = min(int(cost / (1 if self.factor is None else FACTOR_SOLVE)) + 10, limit)
        precondition = self.precondition or self.factor or _jacobi(model.diagonal())
        return Krylov(
            model.dot, precondition, self._accuracy(g_max, gtol), self.tally, model, limit
        )


def _diagonal(matrix: Any) -> Diagonal | None:
    model = Diagonal(np.array(matrix.diagonal(), float))
    return model if model.largest < inf else None


def _jacobi(diagonal: Array) -> Solve | None:
    """Division by the diagonal, unless that is too even to matter."""
    sizes, largest = np.abs(diagonal), kernels.max_abs(diagonal)
    if sizes.min() >= largest / 4:
        return None
    return (1 / np.where(sizes > 1e-30 * largest, sizes, largest)).__mul__
