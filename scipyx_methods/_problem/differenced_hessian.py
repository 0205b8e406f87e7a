"""Hessians by differences: of the gradient if there is one, or else of values."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._differences.grouping import SymmetricLayout
from .._differences.jacobian import ORDERS, JacobianDifferences
from .._differences.products import DifferencedProduct
from .._inputs import checks
from .._inputs.calls import UserFunction
from .._kernels import kernels
from .._typing import Array
from .objective import Objective
from .point import Point

# Beyond these sizes, products with the Hessian are differenced and not the whole matrix.
LARGEST_FROM_GRADIENTS, LARGEST_FROM_VALUES = 100, 300


class _Gradients(UserFunction):
    """The gradient of an objective with no `jac` of its own. The objective does the counting."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.gradient_at, (), np.asarray)
        self.objective = objective
        self.workers = objective.fun.workers if objective.paired else None

    def __call__(self, x: Array) -> Array:
        return self.objective.gradient_at(x)

    once = __call__

    def raw(self, x: Array, *extra: Any) -> Any:
        return self.objective.fun.raw(x)[1]

    def many(self, points: Iterable[Array]) -> Iterator[Any]:
        if self.objective.paired:
            return (pair[1] for pair in self.objective.fun.many(points))
        return map(self, points)

    def many_complex(self, points: Iterable[Array]) -> Iterator[Any]:
        return (pair[1] for pair in self.objective.fun.many_complex(points))


class DifferencedHessian:
    """A matrix, grouped if there is a `pattern`, or for a large problem a product function."""

    def __init__(self, objective: Objective, scheme: str | None, pattern: Any, solver: str) -> None:
        if objective.differences is not None:
            if scheme == "cs":
                raise ValueError("hess='cs' needs jac: the complex step is taken in the gradient.")
            if objective.exact:  # a complex-step gradient cannot be given a second complex step
                scheme = scheme or "2-point"
        self.objective, self.pattern = objective, pattern
        self.rule = replace(objective.rule, scheme=scheme or objective.rule.scheme or "2-point")
        self.differences: JacobianDifferences | None = None
        self.error: Array | float = 0.0  # of each row of the latest matrix
        large = objective.n > (LARGEST_FROM_GRADIENTS if objective.exact else LARGEST_FROM_VALUES)
        self.by_products = pattern is None and (solver == "krylov" or (solver == "auto" and large))
        if pattern is None and not self.by_products:
            checks.fits_in_memory(4 * objective.n**2, "linear_solver='direct'", "Use 'krylov'.")

    def matrix(self, point: Point) -> Any:
        objective, pattern = self.objective, self.pattern
        if self.by_products:
            return self._product(point)
        if objective.differences is not None and not objective.exact:
            resolution = objective.resolution(point)
            return objective.differences.hessian(point.x, point.f, resolution, pattern)
        if self.differences is None:
            self.differences = JacobianDifferences(
                objective.jac or _Gradients(objective),
                objective.x0,
                self.rule,
                objective.box,
                objective.gradient_eps,
                None if pattern is None else SymmetricLayout(pattern, "hess_sparsity"),
            )
        matrix = self.differences(point.x, point.g)
        if pattern is not None or self.differences.scheme == "cs":
            return matrix
        # A Hessian is symmetric, so the asymmetry is a sample of the error.
        sizes = np.maximum(np.abs(point.x), self.differences.widths)
        self.error = np.nan_to_num(4 * np.abs(matrix - matrix.T) @ sizes / sizes, posinf=0.0)
        return matrix

    def _product(self, point: Point) -> DifferencedProduct:
        objective, eps, scheme = self.objective, self.objective.gradient_eps, self.rule.scheme
        if objective.differences is not None and not objective.exact:
            eps, scheme = objective.eps ** ORDERS[objective.differences.scheme], "2-point"
        typical = max(kernels.max_abs(objective.x0), kernels.max_abs(point.x))
        sizes = np.maximum(np.abs(point.x), min(typical, 1.0) if typical > 1e-100 else 1.0)
        gradients = objective.jac or _Gradients(objective)
        return DifferencedProduct(gradients, point.x, point.g, sizes, eps, scheme, objective.box)

    def refine(self, point: Point, magnitudes: Array) -> bool:
        """Switch to central differences, or to steps that suit the noise, if not done yet."""
        if self.differences is None or self.differences.scheme == "cs":
            return False
        noisier = self.differences.adopt_noise(point.x, point.g, magnitudes)
        if self.differences.scheme == "3-point":
            return noisier
        self.differences.scheme = "3-point"
        return True
