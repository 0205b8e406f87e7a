"""The augmented Lagrangian of Powell, Hestenes and Rockafellar, as an objective.

With multipliers y and a penalty p for each row, it is ``f + sum((u^2 - y^2) / (2 p))``, where
``u = p (clip(z) - z)`` at ``z = c - y / p`` are the updated multipliers. Its gradient is
``g - A'u``, so a minimiser satisfies the first KKT condition with u.
"""

from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from ...._inputs import checks
from ...._inputs.calls import UserFunction
from ...._model.differences.products import DifferencedProduct, product_sizes
from ...._model.problem.differenced_hessian import LARGEST_FROM_GRADIENTS
from ...._model.problem.hessian import Hessian
from ...._model.problem.linearization import scale_rows
from ...._model.problem.objective import Objective
from ...._model.problem.point import UNKNOWN, Point
from ...._outcome import Outcome, Reached
from ...._typing import Array
from ..base import Constrained, Evaluation
from ..constraint_set import Block, Constraints
from ..thresholds import CONSTRAINED_SIZES


class LagrangianNoiseThresholds(NamedTuple):
    penalty_ulps: float = 10.0  # of the terms added to f, by which rounding may change them
    row_ulps: float = 4.0  # the same for the terms of a row, which its multiplier then magnifies


LAGRANGIAN_NOISE = LagrangianNoiseThresholds()


class Lagrangian(Constrained):
    def __init__(self, objective: Objective, constraints: Constraints) -> None:
        super().__init__(objective, constraints)
        self.multipliers = np.zeros_like(constraints.limits.lower)
        self.penalties = np.ones_like(self.multipliers)

    def start(self) -> Point[Evaluation]:
        point = self.begin(Evaluation(self.objective.start(), self.constraints.values(self.x0)))
        self.first_value = self.objective.first_value
        return point

    def resume(self, outcome: Outcome[Reached]) -> None:
        self.objective.resume(outcome)
        self.coarse = self.objective.coarse

    def _keep_central(self, point: Point[Evaluation], outcome: Outcome[Reached]) -> None:
        self.objective._keep_central(point.data.base, outcome)

    def _recalled(self, reached: Reached) -> Point[Evaluation]:
        """Of a point at which no row is active, and so their values do not matter."""
        base = self.objective._recalled(reached)
        point = self._point(Evaluation(base, np.full_like(self.penalties, np.nan)))
        point.g, point.g_max = base.g, base.g_max
        return point

    def fall(self, point: Point[Evaluation]) -> float:
        """Over all the rounds, of which the last may hardly lower f."""
        own = super().fall(point)
        return own if self.inactive_rows else own + self.objective.fall(point.data.base)

    def begin(self, data: Evaluation) -> Point[Evaluation]:
        """Start afresh at a known point, after the multipliers or the penalties have changed."""
        self._visited.clear()
        self.x0, self.eps = data.base.x, self.objective.eps
        self.gradient_eps = max(self.objective.gradient_eps, self.constraints.accuracy)
        self.best = self._point(data)
        self.first_value = self.best.f
        return self.best

    def updated_multipliers(self, c: Array) -> Array:
        shifted = c - self.multipliers / self.penalties
        return -self.penalties * self.constraints.violations(shifted)

    def distances(self, c: Array) -> Array:
        """How far each row is from being both feasible and complementary."""
        return self.constraints.limits.clip(c - self.multipliers / self.penalties) - c

    def multipliers_at(self, point: Point[Evaluation]) -> Array:
        final = point.data.multipliers
        return self.updated_multipliers(point.data.c) if final is None else final

    def polish(self, point: Point[Evaluation]) -> None:
        """Fit the active multipliers to the gradient: the penalty magnifies rounding in them."""
        data, limits, y = point.data, self.constraints.limits, self.multipliers_at(point)
        equal = limits.lower == limits.upper
        active = equal | (y != 0)
        free = self.free(point)
        if not active.any():
            return
        fitted = y.copy()
        fitted[active] += self.least_norm(data.A[active], free, point.g[free], transpose=True)
        if np.isfinite(fitted).all() and (equal | (fitted * y >= 0)).all():
            data.multipliers, point.g = fitted, UNKNOWN
            self.gradient(point)

    def noise(self, point: Point[Evaluation]) -> float:
        data = point.data
        if self.inactive_rows is not None:
            return self.objective.noise(data.base)
        noise = self.objective.noise(data.base) + LAGRANGIAN_NOISE.penalty_ulps * self.eps * abs(
            point.f - data.base.f
        )
        if data.A is None:
            return noise
        sizes = abs(data.A) @ np.abs(point.x) + np.abs(data.c)
        weighted = float(np.abs(self.updated_multipliers(data.c)).dot(sizes))
        return noise + LAGRANGIAN_NOISE.row_ulps * self.eps * weighted

    def _differentiate(self, point: Point[Evaluation]) -> Array:
        if self.inactive_rows is None:
            return super()._differentiate(point)
        return self.objective.gradient(point.data.base)

    def _evaluate(self, x: Array) -> Point[Evaluation]:
        base = self.objective.point(x)
        c = self.constraints.values(x) if base.f < inf else np.full_like(self.penalties, np.nan)
        return self._point(Evaluation(base, c))

    def _point(self, data: Evaluation) -> Point[Evaluation]:
        f = data.base.f
        if self.inactive_rows is None:
            d = self.distances(data.c)
            f += float(d.dot(self.multipliers + self.penalties * d / 2))
        point: Point[Evaluation] = Point(data.base.x, f if abs(f) < inf else inf)
        point.data = data
        return point


class LagrangianHessian(Hessian):
    """The objective's Hessian, the constraints' weighted by the multipliers, and ``A'P A``."""

    def __init__(self, hessian: Hessian, lagrangian: Lagrangian) -> None:
        self.inner, self.objective, self.lagrangian = hessian, lagrangian, lagrangian
        self.differenced = hessian.differenced
        self.given, self.approximation = hessian.given, hessian.approximation

    @property
    def calls(self) -> int:
        return self.inner.calls

    def at(self, point: Point[Evaluation]) -> Any:
        data = point.data
        if data.curvature is None:
            data.curvature = self.inner.at(data.base)
            if hasattr(data.curvature, "copy"):  # it outlives the user's buffer
                data.curvature = data.curvature.copy()
        return self._augmented(point, data.curvature)

    def measured_at(self, point: Point[Evaluation]) -> Any:
        if self.approximation is None:
            return self.at(point)
        return self._augmented(point, self.inner.measured_at(point.data.base))

    def forget(self, point: Point[Evaluation]) -> None:
        point.data.curvature = None

    def refine(self, point: Point[Evaluation]) -> bool:
        return self.inner.refine(point.data.base)

    def _augmented(self, point: Point[Evaluation], base: Any) -> Any:
        lagrangian, A = self.lagrangian, point.data.A
        if lagrangian.inactive_rows is not None or A is None:  # no row was active at this point
            return base
        constraints, multipliers = (
            lagrangian.constraints,
            lagrangian.updated_multipliers(point.data.c),
        )
        active = (multipliers != 0) | (constraints.limits.lower == constraints.limits.upper)
        terms = [base, _gram(scale_rows(A, np.sqrt(lagrangian.penalties * active)))]
        for block, weights in zip(
            constraints.blocks, np.split(-multipliers, constraints.splits), strict=True
        ):
            if block.matrix is None and weights.any():
                given = block.hess is not None
                terms.append(
                    block.hessian(point.x, weights)
                    if given
                    else self._differenced_hessian(block, point, weights)
                )
        if any(map(callable, terms)):
            return partial(_sum_of_products, terms)
        if all(map(issparse, terms)):
            return sum(terms[1:], terms[0])
        checks.fits_in_memory(
            3 * point.x.size**2, "A dense Hessian of the Lagrangian", "Use hessp."
        )
        return sum(term.toarray() if issparse(term) else term for term in terms)

    def _differenced_hessian(self, block: Block, point: Point[Evaluation], weights: Array) -> Any:
        """A block's weighted Hessians, by differences of its Jacobian."""
        x, box = point.x, self.lagrangian.box
        slope = UserFunction(lambda at: block.jacobian(at).T @ weights, (), np.asarray)
        sizes = product_sizes(x, x, self.lagrangian.travel(point))
        product = DifferencedProduct(slope, x, slope(x), sizes, block.accuracy, None, box)
        return (
            product
            if x.size > LARGEST_FROM_GRADIENTS
            else np.array([product(e) for e in np.eye(x.size)])
        )


def _gram(A: Any) -> Any:
    """``A'A``, as a product function if it would be much denser than A."""
    n = A.shape[1]
    if n <= LARGEST_FROM_GRADIENTS:
        return A.T @ A
    A = csr_array(A)
    if np.square(np.diff(A.indptr), dtype=float).sum() > CONSTRAINED_SIZES.densest_gram * (
        A.nnz + n
    ):
        return lambda vector: A.T @ (A @ vector)
    return A.T @ A


def _sum_of_products(terms: list[Any], vector: Array) -> Array:
    return np.sum([term(vector) if callable(term) else term @ vector for term in terms], axis=0)
