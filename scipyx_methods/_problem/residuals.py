"""A vector of residuals, its Jacobian, and the cost that they define."""

from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._differences.jacobian import COARSEST_EPS, JacobianDifferences
from .._differences.layout import DenseLayout, Layout
from .._differences.noise import measure_noise
from .._differences.stencil import StepRule
from .._inputs import checks
from .._inputs.arrays import FLOAT64, as_matrix, as_real, as_vector, precision_of
from .._inputs.box import Box
from .._inputs.calls import BudgetSpent, UserFunction, capacity_for
from .._kernels import kernels
from .._typing import EPS, TINY, Array, Function
from .loss import Loss
from .point import Point, Problem

# A robust loss may curve downwards at an outlier. The model keeps this share of the curvature
# that reweighted least squares would use, so that it stays convex and well scaled.
LEAST_CURVATURE = 1e-3


class Linearization:
    """The residuals `F` and Jacobian `J` at a point, and the pair that models the cost there.

    ``|r + A s|^2 / 2`` has the gradient of the cost. Without a loss, ``r = F`` and ``A = J``.
    """

    __slots__ = ("A", "F", "J", "magnitude", "r", "weights")

    def __init__(self, F: Array) -> None:
        self.F = self.r = F
        self.J: Any = None
        self.A: Any = None
        self.weights: Array | None = None
        self.magnitude = 0.0  # |A| |x|: the size of the terms whose rounding r carries


class CheckedOperator(LinearOperator):
    """A user's Jacobian operator, called in the user's context with copies, and validated."""

    def __init__(self, original: LinearOperator, run: Function) -> None:
        super().__init__(float, original.shape)
        self.original, self.run = original, run

    def _matvec(self, v: Array) -> Array:
        image = self.run(self.original.matvec, v.ravel().copy())
        return as_vector(image, self.shape[0], "The product of the operator that jac returns")

    def _rmatvec(self, u: Array) -> Array:
        image = self.run(self.original.rmatvec, u.ravel().copy())
        return as_vector(image, self.shape[1], "The transposed product of what jac returns")


def scale_rows(J: Any, weights: Array) -> Any:
    if isinstance(J, np.ndarray):
        return J * weights[:, None]
    rows = diags_array(weights)
    return csr_array(rows @ J) if issparse(J) else aslinearoperator(rows) @ J


class Residuals(Problem):
    """The cost is half the squared `order`-norm of F, or what `loss` makes of it."""

    def __init__(
        self,
        fun: Function,
        x0: Array,
        args: tuple[Any, ...],
        jac: Function | None,
        box: Box | None,
        rule: StepRule,
        layout: Layout | None = None,
        loss: Loss | None = None,
        order: float = 2,
    ) -> None:
        super().__init__(x0, box)
        self.loss, self.order = loss, order
        self.shape: tuple[int, ...] = (-1,)
        self.fun = UserFunction(fun, args, self._as_residuals)
        self.jac = None if jac is None else UserFunction(jac, args, self._as_jacobian)
        self.differences = None
        if jac is None:
            self.differences = JacobianDifferences(self.fun, self.x0, rule, box, EPS, layout)
        self.njev = self.difference_calls = 0
        self.max_nfev = inf

    @property
    def nfev(self) -> int:
        return self.fun.calls - self.difference_calls

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a column of the Jacobian."""
        return 8 * EPS if self.differences is None else self.differences.accuracy

    def start(self) -> Point:
        F = self.fun(self.x0)
        if kernels.max_abs(F) == inf:
            raise ValueError("Residuals are not finite in the initial point x0.")
        self.fun.capacity = capacity_for(self.n, F.size)
        self.fun.known[self.x0.tobytes()] = F
        if self.differences is not None:
            self.differences.eps = self.eps
            if isinstance(self.differences.layout, DenseLayout):
                advice = "Give jac_sparsity, or a sparse jac."
                checks.fits_in_memory(
                    4 * F.size * self.n, "A dense Jacobian by differences", advice
                )
        self.best = self.point_with(self.x0, F)
        return self.best

    def noise(self, point: Point) -> float:
        size = sqrt(2 * abs(point.f))
        return 2 * self.eps * size * (2 * size + point.data.magnitude)

    def length_scale(self, point: Point) -> float:
        """In the model's metric: the size of x, unless that is tiny beside what F needs."""
        metric = point.model.metric
        return max(kernels.norm(metric * point.x), kernels.norm(point.data.F) / 100, TINY)

    def adopt_noise(self, point: Point) -> bool:
        """Measure the noise in F. True if it is well above rounding, and `eps` now says so."""
        data, before = point.data, self.fun.calls
        try:
            noise = kernels.norm(measure_noise(self.fun.many, point.x, data.F, self.box))
        finally:
            self.difference_calls += self.fun.calls - before
        eps = min(3 * noise / (kernels.norm(data.F) + data.magnitude + TINY), COARSEST_EPS)
        if not eps > 3 * self.eps:
            return False
        self.eps = eps
        if self.differences is not None:
            self.differences.eps = eps
        return True

    def _evaluate(self, x: Array) -> Point:
        if self.fun.calls - self.difference_calls >= self.max_nfev:
            raise BudgetSpent
        return self.point_with(x, self.fun(x))

    def point_with(self, x: Array, F: Array) -> Point:
        if self.loss is not None:
            cost = self.loss.cost(F) if kernels.max_abs(F) < inf else inf
        else:
            size = kernels.norm(F) if self.order == 2 else float(np.linalg.norm(F, self.order))
            cost = size * size / 2
        point = Point(x, cost if cost < inf else inf)
        point.data = Linearization(F)
        return point

    def _differentiate(self, point: Point) -> Array:
        data = point.data
        if self.differences is None:
            assert self.jac is not None
            self.njev += 1
            J = self.jac(point.x)
        else:
            before = self.fun.calls
            try:
                J = self.differences(point.x, data.F)
            finally:
                self.difference_calls += self.fun.calls - before
            self.njev += 1
        data.J = data.A = J
        if self.loss is not None:
            slope, curvature = self.loss.derivatives(data.F)
            weights = np.sqrt(np.maximum(curvature, LEAST_CURVATURE * np.abs(slope) + TINY))
            data.r, data.A, data.weights = data.F * slope / weights, scale_rows(J, weights), weights
        return data.r.dot(data.A) if type(J) is np.ndarray else data.A.T @ data.r

    def _as_residuals(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == self.shape:
            return value.copy()
        name = "The residuals that fun returns"
        if self.shape != (-1,):
            F = as_real(value, name)
            if F.size == 1 and not np.isfinite(F).all():  # a bare NaN or inf marks a bad point
                return np.full(self.shape, inf)
            return as_vector(F, self.shape[0], name)
        F = as_real(value, name)
        if F.squeeze().ndim > 1 or F.size == 0:
            raise ValueError(f"{name} must be a non-empty vector, not of shape {F.shape}.")
        self.shape, self.eps = (F.size,), precision_of(value)
        return F.reshape(-1)

    def _as_jacobian(self, value: Any) -> Any:
        name, shape = "The Jacobian that jac returns", (self.shape[0], self.n)
        if type(value) is np.ndarray or not (issparse(value) or isinstance(value, LinearOperator)):
            return as_matrix(value, shape, name).copy("K")
        if value.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, not {value.shape}.")
        if issparse(value):
            J = csr_array(value, dtype=float, copy=True)
            J.sum_duplicates()
            return J
        assert self.jac is not None
        return CheckedOperator(value, self.jac.run)
