"""The Hessian, in whichever form the user has it, or by differences."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._kernels import kernels
from .._typing import Array
from . import checks
from .arrays import as_matrix, as_vector
from .calls import UserFunction
from .jacobian_differences import JacobianDifferences
from .objective import Objective
from .point import Point
from .stencil import SCHEMES


class _Gradients(UserFunction):
    """An objective's gradient as a function to be differenced. The objective does the counting."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def __call__(self, x: Array) -> Array:
        return self.objective.gradient_at(x)

    once = __call__

    def raw(self, x: Array, *extra: Any) -> Any:
        jac = self.objective.jac
        return self.objective.fun.raw(x)[1] if jac is None else jac.raw(x)


class DifferencedHessian:
    def __init__(self, objective: Objective, scheme: str | None = None) -> None:
        if objective.differences is not None:
            if scheme == "cs":
                raise ValueError("hess='cs' needs jac: the complex step is taken in the gradient.")
            if objective.exact:  # a complex-step gradient cannot be given a second complex step
                scheme = scheme or "2-point"
        self.objective = objective
        self.rule = replace(objective.rule, scheme=scheme or objective.rule.scheme or "2-point")
        self.gradients = _Gradients(objective)
        self.differences: JacobianDifferences | None = None

    def matrix(self, point: Point) -> Any:
        objective = self.objective
        if objective.differences is not None and not objective.exact:
            return objective.differences.hessian(point.x, point.f, objective.resolution(point))
        if self.differences is None:
            self.differences = JacobianDifferences(
                self.gradients, objective.x0, self.rule, objective.box, objective.gradient_eps
            )
        return self.differences(point.x, point.g)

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

    def __init__(self, objective: Objective, hess: Any = None, hessp: Any = None) -> None:
        self.n, args = objective.n, objective.fun.args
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
        self.differenced = None if self.given else DifferencedHessian(objective, scheme)

    @property
    def calls(self) -> int:
        return self.given.calls if self.given else self.evaluations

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
            return value
        assert self.given is not None
        run = self.given.run
        return lambda vector: self._as_product(run(value.matvec, vector.copy()))
