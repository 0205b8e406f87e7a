"""Jacobians by grouped differences, on a pattern that nobody gave."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._inputs.memory import JACOBIAN_COPIES, fits_in_memory
from ..._typing import TINY, Array
from .grouping import GroupedLayout, SymmetricLayout, read_symmetric_pattern
from .jacobian import JacobianDifferences
from .layout import DenseLayout
from .pattern_search import PatternSearch
from .stencil import StepRule, one_sided

LARGEST_UNSEARCHED = 100  # variables: with so few, a search costs about what it could save
# Entries in a row. A Hessian with more is cheaper by products, and so is one whose search takes
# more calls than the budget, or whose pattern has had to be widened more often.
WIDEST, WIDEST_HESSIAN = 100, 32
HESSIAN_BUDGET, HESSIAN_WIDENINGS = 400, 8
# A row is in doubt if it misses a sample by this share of its terms, and this many roundings.
MISFIT, ROUNDINGS = 1e-5, 10.0
CENTRAL_SHARE = 1e-2  # of a central step, across which a straight line holds that well
NAME = "The pattern found"


class FoundDifferences(JacobianDifferences):
    """Dense, unless `search` finds a pattern. That is checked whenever it is used.

    If it turns out to be dense after all, a `symmetric` matrix comes back as None.
    """

    def __init__(
        self,
        fun: UserFunction,
        x0: Array,
        rule: StepRule,
        box: Box | None,
        eps: float,
        symmetric: bool = False,
    ) -> None:
        super().__init__(fun, x0, rule, box, eps)
        self.symmetric, self.widenings = symmetric, 0
        self.pattern: csr_array | None = None

    def search(self, x: Array, jacobians: float = 1.0) -> bool:
        """It may cost as many calls as this many dense ones."""
        budget, symmetric = jacobians * x.size, self.symmetric
        widest = WIDEST_HESSIAN if symmetric else WIDEST
        budget = min(budget, HESSIAN_BUDGET) if symmetric else budget
        self.searcher = PatternSearch(self.fun, self.box, widest, budget, symmetric)
        if (pattern := self.searcher.find(x)) is not None:
            self._adopt(pattern)
        return pattern is not None

    def _adopt(self, pattern: csr_array) -> None:
        if self.symmetric:
            pattern = read_symmetric_pattern(pattern, pattern.shape[1], NAME)
        pattern.sum_duplicates()
        self.pattern, self.plain = pattern, False
        self.layout = (SymmetricLayout if self.symmetric else GroupedLayout)(pattern, NAME)

    def __call__(self, x: Array, value: Array) -> Any:
        J = super().__call__(x, value)
        while self.pattern is not None and (doubts := self._doubts(x, value, J)).any():
            wider = self.searcher.widen(x, value, self.pattern, doubts)
            if wider is not None and wider.nnz == self.pattern.nnz:
                break
            self.widenings += 1
            if wider is not None and not (self.symmetric and self.widenings > HESSIAN_WIDENINGS):
                self._adopt(wider)
            elif self.symmetric:
                return None
            else:
                require_dense(value.size, x.size)
                self.pattern, self.layout = None, DenseLayout(x.size)
            J = super().__call__(x, value)
        return J

    def _doubts(self, x: Array, value: Array, J: Any) -> Array:
        """How far each row misses a sample in a random direction, where that is too far.

        An entry that the pattern lacks is lost, or is credited to another column of its group.
        """
        shares = self.searcher.random.uniform(0.1, 1.0, x.size)
        shares *= {"3-point": CENTRAL_SHARE, "backward": -1.0}.get(self.scheme, 1.0)
        moved = one_sided(x, shares * self.steps(x), self.box)
        offsets, sizes = moved - x, abs(J)
        misfit = np.abs(self.fun(moved) - value - J @ offsets)
        errors = self.eps * (np.abs(value) + sizes @ np.abs(x))
        allowed = MISFIT * (sizes @ np.abs(offsets)) + ROUNDINGS * errors + TINY
        return np.where(misfit > allowed, np.minimum(misfit / allowed, 1e300), 0.0)


def require_dense(m: int, n: int) -> None:
    advice = "Give jac_sparsity, or a sparse jac."
    fits_in_memory(JACOBIAN_COPIES * m * n, "A dense Jacobian by differences", advice)
