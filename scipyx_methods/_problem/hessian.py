"""The Hessian, in whichever form the user has it, or by differences."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._kernels import kernels
from .._typing import EPS, Array
from . import checks
from .arrays import as_matrix, as_vector
from .calls import UserFunction
from .grouping import SymmetricLayout, read_symmetric_pattern
from .jacobian_differences import ORDERS, JacobianDifferences
from .objective import Objective
from .point import Point
from .products import DifferencedProduct
from .stencil import SCHEMES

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


class QuasiNewtonHessian:
    """Drives a copy of one of SciPy's update strategies."""

    def __init__(self, objective: Objective, strategy: HessianUpdateStrategy) -> None:
        checks.fits_in_memory(4 * objective.n**2, "An update strategy as hess", "Leave hess out.")
        self.objective, self.strategy = objective, deepcopy(strategy)
        self.strategy.initialize(objective.n, "hess")
        self.last: tuple[Array, Array] | None = None

    def matrix(self, point: Point) -> Array:
        x, g = self.last or self._neighbour(point)
        if (g != point.g).any() and np.isfinite(g).all():
            self.strategy.update(point.x - x, point.g - g)
        self.last = point.x, point.g
        return self.strategy.get_matrix()

    def _neighbour(self, point: Point) -> tuple[Array, Array]:
        """A first pair, so that the matrix starts in the units of f and not as the identity."""
        if point.g_max == 0:
            return point.x, point.g
        x = point.x - 1e-3 * max(kernels.max_abs(point.x), 1e-3) * (point.g / point.g_max)
        x = x if self.objective.box is None else self.objective.box.clip(x)
        return x, self.objective.gradient_at(x)


class Hessian:
    """`at` gives a dense matrix, a sparse matrix, or a function that multiplies a vector."""

    def __init__(
        self, objective: Objective, hess: Any, hessp: Any, sparsity: Any, solver: str
    ) -> None:
        self.objective, self.n, args = objective, objective.n, objective.fun.args
        if sparsity is not None:
            sparsity = read_symmetric_pattern(sparsity, self.n, "hess_sparsity")
        self.given: UserFunction | None = None
        self.by_products = False
        self.approximation: QuasiNewtonHessian | None = None
        self.evaluations = 0
        scheme = None
        if isinstance(hess, str):
            scheme = checks.choice("hess", hess, SCHEMES)
        elif isinstance(hess, HessianUpdateStrategy):
            self.approximation = QuasiNewtonHessian(objective, hess)
        elif isinstance(hess, type | LinearOperator) or not (hess is None or callable(hess)):
            raise TypeError(
                f"hess must be a function of x, one of {SCHEMES}, or an update strategy such as "
                f"SR1(), not {hess!r:.60}. For a constant Hessian pass `lambda x: H`."
            )
        elif hess is not None:
            self.given = UserFunction(hess, args, self._as_hessian)
        elif hessp is not None:
            self.given = UserFunction(checks.function("hessp", hessp), args, self._as_product)
            self.by_products = True
        self.differenced = (
            None if self.given else DifferencedHessian(objective, scheme, sparsity, solver)
        )

    @property
    def calls(self) -> int:
        return self.given.calls if self.given else self.evaluations

    def errors(self) -> tuple[float, Array | float]:
        """The relative error of an entry of the latest matrix, and the measured error of a row."""
        differenced, values = self.differenced, self.objective.differences
        if differenced is None:
            return 16 * EPS, 0.0
        if differenced.differences is not None:
            return differenced.differences.accuracy, differenced.error
        return 3 * sqrt(self.objective.eps), 0.0 if values is None else values.hessian_error

    def at(self, point: Point) -> Any:
        if self.approximation is None:
            return self.measured_at(point)
        self.evaluations += 1
        return self.approximation.matrix(point)

    def measured_at(self, point: Point) -> Any:
        """The true Hessian, even where steps are taken with a quasi-Newton one."""
        given = self.given
        if given is None:
            assert self.differenced is not None
            self.evaluations += 1
            return self.differenced.matrix(point)
        if self.by_products:
            x = point.x
            return lambda vector: given.convert(given.raw(x, vector.copy()))
        return given(point.x)

    def forget(self, point: Point) -> None:
        """Drop whatever is kept for this point."""

    def refine(self, point: Point, magnitudes: Array) -> bool:
        """Improve the differences, if there are any. True if that changes them."""
        return self.differenced is not None and self.differenced.refine(point, magnitudes)

    def _as_product(self, value: Any) -> Array:
        return as_vector(value, self.n, "The product that hessp or the Hessian operator returns")

    def _as_hessian(self, value: Any) -> Any:
        shape = (self.n, self.n)
        if type(value) is np.ndarray or not (issparse(value) or isinstance(value, LinearOperator)):
            return as_matrix(value, shape, "The Hessian that hess returns")
        if value.shape != shape:
            raise ValueError(
                f"The Hessian that hess returns must have shape {shape}, not {value.shape}."
            )
        if issparse(value):
            if value.dtype.kind == "c":
                raise ValueError("The Hessian that hess returns must be real, not complex.")
            return value
        assert self.given is not None
        run = self.given.run
        return lambda vector: self._as_product(run(value.matvec, vector.copy()))
