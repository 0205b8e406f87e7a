"""Chooses the linear model of a square system: factors where they pay, and otherwise products."""

from collections import deque
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ..._inputs.memory import has_room_for_jacobian
from ..._model.curvature.builder import SMALL_SPARSE
from ..._model.curvature.inexact import RECYCLED, RESTART, Inexact
from ..._model.curvature.lu import factorize, lu_cost
from ..._model.curvature.secant import Broyden, Tangent
from ..._model.differences.products import DifferencedProduct, product_sizes
from ..._model.problem.linearization import FitPoint, column_norms
from ..._model.problem.residuals import Residuals
from ..._typing import Array, Solve


class JacobianModelThresholds(NamedTuple):
    # The residual of an inexact step, as a share of F, lies between these. Within them it follows
    # the square of the last contraction (Eisenstat and Walker, 1996).
    tightest_rtol: float = 1e-5
    loosest_rtol: float = 0.03
    # Measured: a sparse LU takes about one iteration of GMRES for this many of `lu_cost`.
    cost_of_iteration: float = 2.0
    fewest_iterations: int = 300  # if the LU costs fewer than these, they are not worth trying
    # Differenced products may take this share of the n calls of a dense Jacobian, which bounds
    # what is wasted if they fail.
    product_share: float = 0.5


JACOBIAN_MODELS = JacobianModelThresholds()


class JacobianModels:
    """Products are tried until they have cost what a Jacobian's factors would, or half of that.

    `scale` fixes the metric; None takes it from the columns.
    """

    def __init__(self, residuals: Residuals, scale: Array | None) -> None:
        self.residuals, self.fixed = residuals, scale is not None
        self.metric = np.zeros(residuals.n) if scale is None else scale
        self.J: Any = None  # the latest, and the norms of its columns
        self.norms: Array | None = None
        self.jacobian_calls = 0  # the calls of fun that the latest Jacobian took
        self.products: float | None = None  # those that are left to spend, once that is known
        self.recycled: deque[Array] = deque(maxlen=RECYCLED)

    def at(self, point: FitPoint, contraction: float) -> Tangent | None:
        """The linear model at a point. None if J is singular, not finite or only an operator."""
        residuals, n = self.residuals, point.x.size
        budget = JACOBIAN_MODELS.product_share * n
        if budget > RESTART + RECYCLED and residuals.is_dense():
            if self.products is None:
                self.products = budget if has_room_for_jacobian(n, n) else inf
            if inexact := self._inexact(self._differenced(point), point, contraction):
                return inexact
        calls = residuals.fun.calls
        if not residuals.differentiable(point):
            return None
        self.jacobian_calls, J = residuals.fun.calls - calls or self.jacobian_calls, point.data.J
        if not (issparse(J) or type(J) is np.ndarray):
            return None
        self.J = J = J.toarray() if issparse(J) and n <= SMALL_SPARSE else J
        self.norms = norms = column_norms(J)
        if not self.fixed:
            self.metric = np.maximum(self.metric, norms)
        if self.products is None:
            iterations = lu_cost(J) / JACOBIAN_MODELS.cost_of_iteration if issparse(J) else 0.0
            self.products = iterations if iterations >= JACOBIAN_MODELS.fewest_iterations else 0.0
        if issparse(J) and (inexact := self._inexact(J.dot, point, contraction)):
            return inexact
        solve = factorize(J, point.data.accuracy) if norms.all() else None
        return None if solve is None else Broyden(J, solve, point.data.F, self.metric)

    def give_up_products(self) -> bool:
        """Use factors from now on. False if there is no room for a Jacobian."""
        if self.products == inf:
            return False
        self.products = 0.0
        return True

    def _inexact(self, multiply: Solve, point: FitPoint, contraction: float) -> Tangent | None:
        """A model that is solved by GMRES, or None if the products have run out or failed."""
        if self.products is None or self.products <= 0:
            return None
        rtol = max(contraction * contraction, JACOBIAN_MODELS.tightest_rtol)
        rtol = min(rtol, JACOBIAN_MODELS.loosest_rtol)
        with self.residuals.measuring():
            found = Inexact(multiply, point.data.F, rtol, self.products, self.recycled)
        self.products -= found.products
        return None if found.hopeless and self.give_up_products() else found

    def _differenced(self, point: FitPoint) -> Solve:
        residuals, x = self.residuals, point.x
        assert residuals.differences is not None
        sizes = product_sizes(x, residuals.x0, residuals.travel(point))
        scheme, F = residuals.differences.scheme, point.data.F
        return DifferencedProduct(residuals.fun, x, F, sizes, residuals.eps, scheme, None)
