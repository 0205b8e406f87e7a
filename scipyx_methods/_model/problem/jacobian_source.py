"""Chooses the kind of curvature that suits a Jacobian, and keeps the scale of the variables."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._inputs import checks
from ..._kernels import kernels
from ..._typing import EPS, TINY, Array, Solve
from ..curvature.base import Curvature
from ..curvature.builder import SMALL_SPARSE, Builder
from ..curvature.factored_jacobian import FactoredJacobian
from ..curvature.jacobian import DenseJacobian
from ..curvature.large_jacobian import LargeJacobian, by_products
from ..curvature.lu import factorize, lu_cost
from ..curvature.normal import CHEAP_NORMAL_FACTOR, NormalEquations
from ..decompositions import svd
from .linearization import FitPoint, column_norms
from .residuals import Residuals

# A variable is scaled by the norm of its column, as in Moré (1978), or by this share of its last
# scale if that is more. Memory keeps a variable from running off once its column fades.
SCALE_MEMORY = 1.0
# A step that worsens the condition number by this factor has lost sight of a parameter.
COLLAPSE, MAX_VETOES = 1e5, 6
UNEVEN_ROWS = 1e-4  # both the ratio of such rows, and the error at which they start to matter
LARGEST_DENSIFIED = 1e7  # entries of a sparse Jacobian with few columns that is made dense
LARGEST_LU = 5000  # cost of a sparse one, in iterations of conjugate gradients on J'J
# A dense square Jacobian of over this many columns is factorised by LU, if it is regular to within
# this multiple of its errors.
SMALL_SQUARE, SAFETY = 100, 100.0


def _sparse_lu(A: Any) -> Solve | None:
    return factorize(A) if lu_cost(A) <= LARGEST_LU else None


def _decomposed(A: Array, r: Array, g: Array, scale: Array, accuracy: float) -> Curvature:
    triangle = np.empty((g.size + 1, r.size))
    kernels.triangularize(A, r, triangle)
    return DenseJacobian(triangle, g, scale, scale, -1.0, accuracy)


class JacobianSource:
    def __init__(self, residuals: Residuals, scale: Array | None, solver: str) -> None:
        """`scale` fixes the metric; None takes it from the columns."""
        self.residuals, self.builder = residuals, Builder(residuals.n, solver)
        self.scale = np.zeros(residuals.n) if scale is None else scale
        self.memory = SCALE_MEMORY if scale is None else -1.0
        self.condition = self.cost = np.inf
        self.vetoes = 0
        self.normal: NormalEquations | None = None
        residuals.prepare, residuals.relinearized = self.vet, self.at

    def restart(self) -> None:
        """Forget the iterates so far."""
        self.scale = self.scale if self.memory < 0 else np.zeros_like(self.scale)
        self.condition = self.cost = np.inf
        self.vetoes = 0

    def forget_scale(self, point: FitPoint) -> bool:
        """Let the columns here set the scale. True if that changes it much."""
        old = self.scale
        if self.memory < 0:
            return False
        self.scale, point.model = np.zeros_like(old), None
        return self.at(point) is not None and bool((self.scale < old / 100).any())

    def vet(self, point: FitPoint) -> Curvature | None:
        """The curvature at a new iterate, or None if it should not become one.

        A long step can carry a parameter onto a plateau, where its column vanishes and nothing
        brings it back. A few shorter steps are tried before such a point is accepted.
        """
        scale, model = self.scale, self.at(point)
        if model is None:
            return None
        condition = model.condition
        collapsed = condition > COLLAPSE * self.condition and point.f * COLLAPSE > self.cost
        if collapsed and self.vetoes < MAX_VETOES and self.residuals.box is None:
            self.scale, self.vetoes = scale, self.vetoes + 1
            return None
        self.condition, self.cost = condition, point.f
        if self.memory > 0:
            self.residuals.largest_columns = self.scale
        return model

    def at(self, point: FitPoint) -> Curvature | None:
        if point.model is not None:
            return point.model
        data, n = point.data, point.x.size
        A = data.A
        small = n <= SMALL_SPARSE and n * data.r.size <= LARGEST_DENSIFIED
        dense = self.residuals.order != 2 or (small and self.builder.solver != "krylov")
        if dense and type(A) is not np.ndarray:
            checks.fits_in_memory((3 * data.r.size + n) * n, "A dense Jacobian", "Use the 2-norm.")
            A = A @ np.eye(n)
        if type(A) is not np.ndarray or (
            self.builder.solver == "krylov" and self.residuals.order == 2
        ):
            point.model = self._large(point)
            return point.model
        if point.x is self.residuals.x0:
            checks.fits_in_memory(3 * A.size, "Factorising a dense Jacobian", "Give a sparse jac.")
        square = len(A) == n > SMALL_SQUARE and self.residuals.order == 2
        if square and self.residuals.box is None and (lu := factorize(A, SAFETY * data.accuracy)):
            norms = self._rescale(point)
            if norms is not None:
                normal = partial(_decomposed, A, data.r, point.g, self.scale, data.accuracy)
                point.model = LargeJacobian(A, data.r, norms, self.scale, normal, lambda: lu)
            return point.model
        triangle = np.empty((n + 1, min(data.r.size, n + 1)))
        if not kernels.triangularize(A, data.r, triangle):
            return None
        self.scale = self.scale.copy()
        point.model = model = DenseJacobian(
            triangle, point.g, point.x, self.scale, self.memory, data.accuracy
        )
        data.magnitude = model.magnitude
        if model.condition * data.accuracy > UNEVEN_ROWS and self._rows_explain(point, A):
            data.accuracy = 8 * EPS
            point.model = DenseJacobian(triangle, point.g, point.x, self.scale, -1.0, data.accuracy)
        return point.model

    def _rows_explain(self, point: FitPoint, A: Array) -> bool:
        """Whether J is nearly singular only because some residuals are far smaller than others.

        Each row of differences has errors of its own size, so no direction is then lost in them.
        """
        data = point.data
        terms = np.abs(data.r) + np.abs(A) @ np.abs(point.x)
        if (
            self.residuals.exact
            or len(A) < A.shape[1]
            or not 0 < terms.min() < UNEVEN_ROWS * terms.max()
        ):
            return False
        even = A / terms[:, None]
        sigma = svd(even / (np.linalg.norm(even, axis=0) + TINY), compute_uv=False)
        return bool(sigma[0] * data.accuracy < UNEVEN_ROWS * sigma[-1])

    def _rescale(self, point: FitPoint) -> Array | None:
        """Take note of the norms of the columns, and return them if they are finite."""
        norms = column_norms(point.data.A)
        if kernels.max_abs(norms) == np.inf:
            return None
        if self.memory >= 0:
            self.scale = np.maximum(norms, self.memory * self.scale)
            self.scale[self.scale < 1e-150] = 1.0
        point.data.magnitude = kernels.norm(norms * point.x)
        return norms

    def _large(self, point: FitPoint) -> Curvature | None:
        data, n, A = point.data, point.x.size, point.data.A
        if (norms := self._rescale(point)) is None:
            return None
        g_max = kernels.max_abs(self.residuals.free_gradient(point))
        direct = issparse(A) and self.builder.solver != "krylov"
        facts = A, data.r, norms, self.scale
        normal = partial(self._normal, *facts, data.column_accuracy, g_max, direct)
        lu = partial(_sparse_lu, A) if direct and A.shape[0] == n else None
        return LargeJacobian(*facts, normal, lu)

    def _normal(
        self,
        A: Any,
        r: Array,
        norms: Array,
        scale: Array,
        errors: Array | float,
        g_max: float,
        direct: bool,
    ) -> Curvature:
        if direct:
            if self.normal is None or not self.normal.matches(A):
                self.normal = NormalEquations(A)
            # A dear factor is made once iterating without one has cost as much.
            spent = 1e9 if self.builder.solver == "direct" else self.builder.tally.products
            if self.normal.cost <= CHEAP_NORMAL_FACTOR + spent:
                return FactoredJacobian(A, r, norms, scale, errors, self.normal)
        return by_products(A, scale, partial(self.builder, g_max=g_max, gtol=0.0))
