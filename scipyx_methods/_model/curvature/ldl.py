"""Sparse ``L D L'`` by QDLDL, in a minimum-degree order that is found once for each pattern."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..._kernels.deadline import poll
from ..._typing import Array, Solve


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
        if self.solver is not None:
            self.solver.update(self.upper, upper=True)
        else:
            try:
                self.solver = import_module("qdldl").Solver(self.upper, upper=True)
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
