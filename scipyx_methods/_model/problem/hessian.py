"""The Hessian, in whichever form the user has it."""

from copy import deepcopy
from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._inputs import checks
from ..._inputs.arrays import as_matrix, as_vector
from ..._inputs.calls import UserFunction
from ..._inputs.thresholds import CALL_ORDER
from ..._kernels import kernels
from ..._outcome import Outcome, Reached
from ..._typing import EPS, Array
from ..differences.grouping import read_symmetric_pattern
from ..differences.stencil import SCHEMES
from .differenced_hessian import DifferencedHessian
from .objective import Objective
from .point import Point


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
        length = kernels.max_abs(self.objective.guessed_lengths(point))
        x = point.x - 1e-3 * max(length, 1e-3) * (point.g / point.g_max)
        x = x if self.objective.box is None else self.objective.box.clip(x)
        with self.objective.fun.excursion:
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
        if self.given is not None:
            leaders = [each for each in (objective.fun, objective.jac) if each is not None]
            patience = 0 if self.by_products else CALL_ORDER.matrix_patience
            self.given.follow(leaders, objective.box, objective.widths, patience)
        self.differenced = (
            None if self.given else DifferencedHessian(objective, scheme, sparsity, solver)
        )

    @property
    def calls(self) -> int:
        return self.given.calls if self.given else self.evaluations

    def resume(self, outcome: Outcome[Reached]) -> None:
        """Go on from a routine stage that has taken steps. Its last matrix may serve again."""
        if self.differenced is not None and outcome.learnt is not None:
            unresolved = outcome.learnt.unresolved
            self.evaluations = outcome.counts.nhev - bool(unresolved)  # it is counted when read
            if unresolved:
                self.differenced.inherit(outcome.latest.x, unresolved)

    def errors(self) -> tuple[float, Array | float]:
        """The relative error of an entry of the latest matrix, and the measured error of a row."""
        differenced = self.differenced
        if differenced is None:
            return 16 * EPS, 0.0
        if differenced.differences is not None:
            return (
                differenced.differences.accuracy + differenced.differences.misfit,
                differenced.row_errors,
            )
        return 3 * sqrt(self.objective.eps), differenced.row_errors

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
            return lambda vector: given.at(x, (vector.copy(),))
        return given(point.x)

    def forget(self, point: Point) -> None:
        """Drop whatever is kept for this point."""

    def refine(self, point: Point) -> bool:
        """Improve the differences, if there are any. True if that changes them."""
        return self.differenced is not None and self.differenced.refine(point)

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
