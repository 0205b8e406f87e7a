"""The curvature of a scalar objective."""

from math import inf
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse

from ..._kernels import kernels
from ..curvature.base import Curvature
from ..curvature.builder import Builder
from ..curvature.dense import Dense, Errors
from .hessian import Hessian
from .point import Point

# Gradients. A matrix that takes no more is as cheap as the few products of any step.
CHEAP_MATRIX = 8


class CurvatureSource:
    def __init__(self, hessian: Hessian, builder: Builder, gtol: float) -> None:
        self.hessian, self.builder, self.gtol = hessian, builder, gtol
        self.plain = hessian.objective.box is None and builder.solver != "krylov"
        # While it is `sparing`, steps use differenced products. A matrix costs `price` of those.
        self.sparing, self.price, self.products = False, inf, 0

    def at(self, point: Point) -> Curvature | None:
        """The curvature that steps use, or None if it is not finite."""
        if point.model is None:
            objective, recycled = self.hessian.objective, self.builder.recycled
            self.builder.tally.unseen = objective.noise(point)
            if recycled is not None:
                g_norm = kernels.norm(objective.free_gradient(point))
                recycled.move_to(point.x, point.g, g_norm, objective.box is not None)
            point.model = self._by_products(point) if self.sparing else None
            point.model = point.model or self._build(point, self.hessian.at(point))
        return point.model

    def exact_at(self, point: Point) -> Curvature | None:
        """The same, for a verdict. It ends the sparing, as the run is over or in trouble."""
        if self.sparing:
            self.sparing, self.builder.recycled, point.model = False, None, None
        return self.at(point)

    def _by_products(self, point: Point) -> Curvature | None:
        """Until one step takes as many gradients that way as a matrix would."""
        hessian, builder = self.hessian, self.builder
        assert hessian.differenced is not None
        self.price = hessian.differenced.price(point)
        taken, self.products = builder.tally.products - self.products, builder.tally.products
        if self.price <= max(taken, CHEAP_MATRIX):
            self.sparing, builder.recycled = False, None
            return None
        hessian.evaluations += 1
        return builder.by_products(
            hessian.differenced.product(point), point.g_max, self.gtol, self.price
        )

    def measured_at(self, point: Point) -> Curvature | None:
        """The true curvature, for a verdict on a method that steps without it."""
        return self._build(point, self.hessian.measured_at(point))

    def _build(self, point: Point, matrix: Any) -> Curvature | None:
        hessian, objective = self.hessian, self.hessian.objective
        model: Curvature | None
        if type(matrix) is np.ndarray and self.plain:
            model = Dense(matrix)
            if model.largest == inf:
                return None
        else:
            model = self._finite(point, matrix)
        if type(model) is Dense:
            relative, rows = hessian.errors()
            gradient = 0.0 if objective.differences is None else objective.differences.error
            model.errors = Errors(
                point.x, point.f, objective.noise(point), relative, rows, gradient
            )
        return model

    def _finite(self, point: Point, matrix: Any) -> Curvature | None:
        objective = self.hessian.objective
        if objective.box is None:
            return self.builder(matrix, point.g_max, self.gtol)
        g_max = kernels.max_abs(objective.free_gradient(point))
        model = self.builder(matrix, g_max, self.gtol)
        if model is not None or callable(matrix):
            return model
        # Terms like x^1.5 have no second derivative on their bound, yet the answer may lie there.
        held, entries = objective.box.active_mask(point.x) != 0, coo_array(matrix, copy=True)
        entries.data[~np.isfinite(entries.data) & (held[entries.row] | held[entries.col])] = 0
        return self.builder(entries if issparse(matrix) else entries.toarray(), g_max, self.gtol)
