"""A large problem as the interior-point method sees it: scaled, with a slack for each row.

The unknowns v are the variables and then the values of the rows, all between limits. The matrix of
a Newton step has the same layout, with the multipliers in the place of the rows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...._kernels import kernels
from ...._typing import TINY, Array
from ..hessians import Hessians, dense_sum
from ..nlp import NLP, Iterate, first_sizes
from .kkt_matrix import KKTMatrix


class ScaledNLPThresholds(NamedTuple):
    flat: float = 1e-7  # negative curvature, after scaling, that is put down to errors
    no_bound: float = 1e15  # a wider range stands for none. A narrower one scales a start at zero
    newton_steps: float = 10.0  # along its own axis: the most that the unit of a variable may be


SCALED_NLP = ScaledNLPThresholds()


class ScaledNLP:
    """v is the user's quantities over `units`, and f is multiplied by `weight`."""

    def __init__(self, nlp: NLP, hessians: Hessians, start: Iterate, matrix: KKTMatrix) -> None:
        self.nlp, self.hessians, self.n, data = nlp, hessians, nlp.n, start.data
        curvature = hessians.of_objective(start)
        diagonal = np.zeros(self.n) if callable(curvature) else np.abs(curvature.diagonal())
        newton = SCALED_NLP.newton_steps * np.abs(data.base.g) / (diagonal + TINY)
        newton = newton + np.where(diagonal > 0, 0, np.inf)
        sizes, room = first_sizes(nlp, start.x), nlp.upper - nlp.lower
        sizes = np.where((start.x == 0) & (room > 0) & (room < SCALED_NLP.no_bound), room, sizes)
        sizes = np.minimum(sizes, np.maximum(newton, data.lengths))
        sizes = 2.0 ** np.round(np.log2(sizes))  # exact, so that limits are too
        rows = csr_array(data.sizes) @ sizes
        rows = np.where(rows > 0, rows, np.where(data.violation > 0, data.violation, 1.0))
        self.units = np.r_[sizes, 2.0 ** np.round(np.log2(rows))]
        self.sizes, self.row_units = self.units[: self.n], self.units[self.n :]
        effect = kernels.max_abs(data.base.g * sizes), kernels.max_abs(diagonal * sizes**2)
        self.weight = 1 / (max(effect[0], effect[1] / SCALED_NLP.newton_steps) or 1.0)
        self.lower = np.r_[nlp.lower, nlp.limits.lower] / self.units
        self.upper = np.r_[nlp.upper, nlp.limits.upper] / self.units
        self.fixed = self.lower == self.upper
        self.matrix, self.scale = matrix, np.r_[sizes, 1 / self.row_units]
        self.terms: list[Any] = []  # of the latest Hessian
        self.assembled: Iterate | None = None

    def values(self, point: Iterate) -> Array:
        return np.concatenate((point.x, point.data.c)) / self.units

    def multipliers(self, point: Iterate) -> Array:
        return point.data.multipliers * self.row_units * self.weight

    def slopes(self, point: Iterate) -> Array:
        """Of the Lagrangian, in each unknown. The multipliers of the limits must balance them."""
        return np.concatenate((point.g, point.data.multipliers)) * self.units * self.weight

    def evaluate(self, v: Array) -> Iterate:
        x = self.nlp.clip(v[: self.n] * self.sizes)
        return self.nlp.point(x) if kernels.max_abs(x) < np.inf else self.nlp.undefined(x)

    def adopt(self, point: Iterate, y: Array) -> bool:
        """Make the point an iterate. False if its derivatives are not finite."""
        nlp = self.nlp
        nlp.set_multipliers(point, y / (self.row_units * self.weight))
        if not nlp.usable(point):
            return False
        nlp.visit(point)
        return self.assemble(point, self.hessians.terms(point, every=True))

    def assemble(self, point: Iterate, terms: list[Any]) -> bool:
        terms = [dense_sum([term], self.n) if callable(term) else term for term in terms]
        self.terms, self.assembled = terms, point
        return self.matrix.assemble(terms, self.weight, point.data.A, self.scale)

    def assemble_rows(self, point: Iterate) -> None:
        """The matrix with no Hessian in it."""
        self.assembled = None
        self.matrix.assemble(self.terms, 0.0, point.data.A, self.scale)
