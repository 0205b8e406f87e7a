"""Chooses the linear model of a square system: factors where they pay, and otherwise products."""

from collections import deque
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._curvature.builder import SMALL_SPARSE
from .._curvature.inexact import RECYCLED, RESTART, Inexact
from .._curvature.lu import factorize, lu_cost
from .._curvature.secant import Broyden, Tangent
from .._differences.products import DifferencedProduct, product_sizes
from .._inputs.memory import has_room_for_jacobian
from .._problem.linearization import FitPoint, column_norms
from .._problem.residuals import Residuals
from .._typing import Array, Solve

# The residual of an inexact step, as a share of F, lies between these. Within them it follows the
# square of the last contraction (Eisenstat and Walker, 1996).
TIGHTEST, LOOSEST = 1e-5, 0.03
# Measured: a sparse LU takes about one iteration of GMRES for this many of `lu_cost`. With fewer
# iterations than the second number to spend, it is not worth trying them.
COST_OF_ITERATION, FEWEST_ITERATIONS = 2.0, 300


class JacobianModels:
    """Products are tried until they have cost what a Jacobian's factors would, or half of that.

    `scale` fixes the metric; None takes it from the columns.
    """

    def __init__(self, residuals: Residuals, scale: Array | None) -> None:
        self.residuals, self.fixed = residuals, scale is not None
        self.metric = np.zeros(residuals.n) if scale is None else scale
        self.J: Any = None  # the latest, and the norms of its columns
        self.norms: Array | None = None
        self.jacobian_calls = 0  # of the latest, in calls
        self.products: float | None = None  # those that are left to spend, once that is known
        self.recycled: deque[Array] = deque(maxlen=RECYCLED)

    def at(self, point: FitPoint, contraction: float) -> Tangent | None:
        """None if the Jacobian is singular, or is of no use here."""
        residuals, n = self.residuals, point.x.size
        if n / 2 > RESTART + RECYCLED and residuals.is_dense():
            if self.products is None:
                self.products = n / 2 if has_room_for_jacobian(n, n) else inf
            if free := self._inexact(self._differenced(point), point, contraction):
                return free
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
            iterations = lu_cost(J) / COST_OF_ITERATION if issparse(J) else 0.0
            self.products = iterations if iterations >= FEWEST_ITERATIONS else 0.0
        if issparse(J) and (free := self._inexact(J.dot, point, contraction)):
            return free
        solve = factorize(J, point.data.accuracy) if norms.all() else None
        return None if solve is None else Broyden(J, solve, point.data.F, self.metric)

    def give_up_products(self) -> bool:
        """After their steps have failed. False if there is nothing else."""
        if self.products == inf:
            return False
        self.products = 0.0
        return True

    def _inexact(self, multiply: Solve, point: FitPoint, contraction: float) -> Tangent | None:
        if self.products is None or self.products <= 0:
            return None
        rtol = min(max(contraction * contraction, TIGHTEST), LOOSEST)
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
