"""Hessians by differences: of the gradient if there is one, or else of values."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf, sqrt
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.calls import UserFunction
from ..._kernels import kernels
from ..._kernels.shift import start_vector
from ..._outcome import Measured
from ..._typing import Array
from ..differences.found import FoundDifferences
from ..differences.grouping import SymmetricLayout
from ..differences.jacobian import COARSEST_EPS, ORDERS, JacobianDifferences
from ..differences.noise import measure_noise
from ..differences.products import DifferencedProduct, product_sizes
from ..differences.stencil import StepRule, quotient
from ..differences.thresholds import AUDIBLE
from .objective import Objective
from .point import Point

# Beyond these sizes, products with the Hessian are differenced and not the whole matrix.
LARGEST_FROM_GRADIENTS, LARGEST_FROM_VALUES = 100, 300


class _Gradients(UserFunction):
    """The gradient of an objective with no `jac` of its own. The objective does the counting."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.gradient_at, (), np.asarray)
        self.objective, self.excursion = objective, objective.fun.excursion
        self.workers = objective.fun.workers if objective.paired and objective.flat else None

    def __call__(self, x: Array) -> Array:
        return self.objective.gradient_at(x)

    once = __call__

    def raw(self, x: Array, *extra: Any) -> Any:
        return self.objective.fun.raw(x)[1]

    def many(self, points: Iterable[Array]) -> list[Any]:
        if self.workers is not None:
            return [pair[1] for pair in self.objective.fun.many(points)]
        return [self(x) for x in points]

    def many_complex(self, points: Iterable[Array]) -> list[Any]:
        return [pair[1] for pair in self.objective.fun.many_complex(points)]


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
        if not objective.flat:  # the projection is real, and has a kink wherever a face ends
            self.rule = StepRule("2-point")
        self.gradients = (
            objective.jac if objective.jac and objective.flat else _Gradients(objective)
        )
        self.differences: JacobianDifferences | None = None
        self.rough = False  # set if the matrix only serves the stopping rule
        self.inherited: dict[bytes, Measured] = {}  # from a routine stage, under its point
        self.product_eps = 0.0  # the relative noise of the gradient, if it was measured
        # Of the latest matrix: the steps, the error of each row, and the point and matrix.
        self.steps: Array | None = None
        self.row_errors: Array | float = 0.0
        self.value_noise = 0.0
        self.latest: tuple[Array, Array, Any] | None = None
        large = objective.n > (
            LARGEST_FROM_GRADIENTS if objective.exact or not objective.flat else LARGEST_FROM_VALUES
        )
        self.by_products = pattern is None and (solver == "krylov" or (solver == "auto" and large))
        # Gradients by differences are noisy in every entry, which hides a pattern.
        self.unsearched = pattern is None and large and objective.exact and objective.flat
        self.unsearched &= solver != "krylov"
        self.direct = solver == "direct"
        if self.is_dense:
            self._require_dense()

    @property
    def is_dense(self) -> bool:
        return self.pattern is None and not (self.by_products or self.unsearched)

    @property
    def is_found(self) -> bool:
        """Whether the matrix has turned out to be sparse."""
        return isinstance(self.differences, FoundDifferences)

    def _require_dense(self) -> None:
        checks.fits_in_memory(4 * self.objective.n**2, "linear_solver='direct'", "Use 'krylov'.")

    def inherit(self, x: Array, measured: Measured) -> None:
        self.inherited[x.tobytes()] = measured

    def price(self, point: Point) -> float:
        """The gradients that a matrix takes. Inf if there are to be only products."""
        if self.unsearched:
            self._search(point)
        if self.by_products:
            return inf
        layout = None if self.differences is None else self.differences.layout
        return len(layout.groups) if isinstance(layout, SymmetricLayout) else self.objective.n

    def matrix(self, point: Point) -> Any:
        objective, pattern = self.objective, self.pattern
        if self.unsearched and not self.rough:
            self._search(point)
        if isinstance(self.differences, FoundDifferences):
            g = objective.face_gradient(point)
            if (matrix := self.differences(point.x, g)) is not None:
                self.latest = point.x, g, matrix
                return matrix
            self.differences, self.latest, self.by_products = None, None, not self.direct
        if self.by_products:
            return self.product(point)
        measured = self.inherited.pop(point.x.tobytes(), None)
        by_values = not objective.exact and objective.flat
        if measured is None and by_values and objective.differences is not None:
            resolution = objective.resolution(point)
            matrix, samples = objective.differences.hessian(
                point.x, point.f, resolution, pattern, self.rough
            )
            measured = Measured(matrix, samples.steps, samples.noise)
        if measured is not None:
            matrix, self.steps, self.value_noise = *measured[:2], AUDIBLE * measured.noise
            error = np.full(objective.n, sqrt(objective.n) * self.value_noise)
            self.row_errors = quotient(error, self.steps * self.steps)
            return matrix
        if self.differences is None:
            if pattern is None:
                self._require_dense()
            self.differences = JacobianDifferences(
                self.gradients,
                objective.x0,
                self.rule,
                objective.box,
                objective.gradient_eps if objective.exact else objective.eps ** ORDERS["3-point"],
                None if pattern is None else SymmetricLayout(pattern, "hess_sparsity"),
            )
        g = objective.face_gradient(point)
        matrix = self.differences(point.x, g)
        self.latest = point.x, g, matrix
        if pattern is None and self.differences.scheme != "cs":
            # A Hessian is symmetric, so the asymmetry is a sample of the error.
            self.steps = steps = self.differences.steps(point.x)
            errors = 4 * np.abs(matrix - matrix.T) @ steps / steps
            self.row_errors = np.nan_to_num(errors, posinf=0.0)
        return matrix

    def _search(self, point: Point) -> None:
        objective, self.unsearched = self.objective, False
        facts = objective.x0, self.rule, objective.box, objective.gradient_eps
        found = FoundDifferences(self.gradients, *facts, symmetric=True)
        if found.search(point.x):
            self.differences, self.by_products = found, False

    def latest_steps(self) -> Array | None:
        """Those of the latest matrix, dense or not, if they were real."""
        differences = self.differences
        if self.steps is not None or differences is None or self.latest is None:
            return self.steps
        return None if differences.scheme == "cs" else differences.steps(self.latest[0])

    def entry_errors(self) -> Array | float:
        """Of the latest matrix, if it is dense, beyond those that are relative to each entry."""
        if self.steps is None:
            return 0.0
        inverse = quotient(np.ones_like(self.steps), self.steps)
        if self.differences is None or self.latest is None:
            return self.value_noise * np.outer(inverse, inverse)
        x, g, matrix = self.latest
        errors = np.outer(self.differences.rounding(x, g, matrix), inverse)
        return np.minimum(errors, errors.T) + np.abs(matrix - matrix.T)

    def holds(self) -> bool:
        """False if one more gradient contradicts the latest matrix."""
        differences = self.differences
        if differences is None or self.latest is None or not differences.one_sided:
            return True
        return differences.checks_out(*self.latest, symmetric=True)

    def product(self, point: Point, noise: float = 0.0) -> DifferencedProduct:
        noise = noise or self.product_eps
        objective, eps, scheme = self.objective, self.objective.gradient_eps, self.rule.scheme
        if objective.differences is not None and not objective.exact:
            eps, scheme = objective.eps ** ORDERS[objective.differences.scheme], "2-point"
            noise = (objective.noise(point) / (abs(point.f) + objective.fall(point) or 1)) ** (
                2 / 3
            )
        x, eps = point.x, max(eps, min(noise, COARSEST_EPS))
        sizes = product_sizes(x, objective.x0, objective.travel(point))
        g = objective.face_gradient(point)
        return DifferencedProduct(self.gradients, x, g, sizes, eps, scheme, objective.box)

    def refine(self, point: Point) -> bool:
        """Measure the noise in the gradient, and fit central steps to it. False if n/a."""
        objective, differences = self.objective, self.differences
        if (objective.flat and not objective.exact) or self.rule.scheme == "cs":
            return False
        lengths = objective.safe_lengths(point)
        if self.by_products:
            noise = measure_noise(self.gradients.many, point.x, lengths, objective.box)
            product = self.product(point, COARSEST_EPS)
            signal = kernels.norm(product(product.sizes * np.sign(start_vector(objective.n))))
            self.product_eps = 0.0 if noise is None or not signal else kernels.norm(noise) / signal
            return self.product_eps > objective.gradient_eps
        if differences is None or self.latest is None:
            return False
        differences.learn_noise(*self.latest, lengths)
        if differences.one_sided and differences.kept is None:
            # At a distant origin, steps that go by the size of x would leap over every feature.
            usual = differences.eps ** (1 / 3) * lengths
            differences.kept = np.maximum(differences.steps(point.x), usual)
        differences.scheme = "3-point"
        return True
