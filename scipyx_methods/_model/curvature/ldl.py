"""Sparse ``L D L'`` in a minimum-degree order that is found once for each pattern."""

import warnings
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..._kernels.deadline import poll
from ..._typing import Array, Solve


def symmetric_lu(matrix: Any, ordered: bool) -> tuple[Any, Array] | None:
    """SuperLU's factor and its pivots by variable. Without row exchanges it is ``L D L'``."""
    try:
        factor = splu(
            csc_array(matrix),
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    exchanged = (factor.perm_r != factor.perm_c).any()
    return None if exchanged else (factor, factor.U.diagonal()[factor.perm_c])


class SuperLDL:
    """What is used of QDLDL's solver, by SuperLU. It repeats its analysis, and so is slower."""

    def __init__(self, matrix: csc_array, upper: bool) -> None:
        self.order = self.places = np.arange(matrix.shape[0])
        self._factorize(matrix, False)
        self.fill_order = np.argsort(self.factor.perm_c)

    def update(self, matrix: csc_array, upper: bool) -> None:
        self.order, self.places = self.fill_order, np.argsort(self.fill_order)
        self._factorize(matrix, True)

    def _factorize(self, upper: csc_array, ordered: bool) -> None:
        links = upper.tocoo()  # a sum would drop the entries that are zero only for now
        at = np.r_[links.row, links.col], np.r_[links.col, links.row]
        whole = csc_array((np.r_[links.data, links.data * (links.row != links.col)], at))
        if not (found := symmetric_lu(whole[self.order][:, self.order], ordered)):
            raise RuntimeError("A pivot is zero.")
        self.factor, self.pivots = found

    def solve(self, rhs: Array) -> Array:
        return self.factor.solve(rhs[self.order])[self.places]

    def factors(self) -> tuple[None, Array, Array]:
        return None, self.pivots, self.order


@cache
def solver_type() -> Any:
    """QDLDL's, unless it is missing, or uses classes that this SciPy has dropped."""
    try:
        with warnings.catch_warnings(action="error"):
            kind = import_module("qdldl").Solver
            kind(csc_array(np.eye(1)), upper=True).factors()
    except Exception:
        return SuperLDL
    return kind


class LDL:
    """`upper` is the upper triangle of the pattern, sorted and with all of its diagonal.

    One factor is held at a time. A solver whose factor has been replaced makes it again.
    """

    def __init__(self, upper: csc_array) -> None:
        self.upper, self.diagonal = upper, upper.indptr[1:] - 1
        self.solver: Any = None
        self.held: Array | None = None

    def factorize(self, entries: Array) -> Solve | None:
        """It does not pivot, so it is sound only for a definite or quasi-definite matrix."""
        poll()
        self.upper.data = self.held = entries
        try:
            if self.solver is None:
                self.solver = solver_type()(self.upper, upper=True)
            else:
                self.solver.update(self.upper, upper=True)
        except RuntimeError:  # a pivot of zero
            return None
        return partial(self._solve, entries)

    def _solve(self, entries: Array, rhs: Array) -> Array:
        if entries is not self.held:
            self.factorize(entries)
        return self.solver.solve(rhs)

    def pivots(self) -> Array:
        """Those of the latest factor, by variable."""
        _, pivots, order = self.solver.factors()
        by_variable = np.empty_like(pivots)
        by_variable[order] = pivots
        return by_variable
