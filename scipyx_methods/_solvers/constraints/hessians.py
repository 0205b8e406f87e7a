"""The second derivatives of a Lagrangian, term by term, in whatever form each comes."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._inputs.calls import UserFunction
from ..._model.differences.grouping import SymmetricLayout, read_symmetric_pattern
from ..._model.differences.jacobian import JacobianDifferences
from ..._model.differences.stencil import StepRule
from ..._model.differences.thresholds import AUDIBLE
from ..._model.differences.values import Resolution, ValueDifferences
from ..._model.problem.hessian import Hessian
from ..._typing import Array
from .constraint_set import Block
from .nlp import NLP, Iterate
from .thresholds import CONSTRAINED_SIZES

HESSIAN_ENTRIES_PER_NONZERO = 10  # an array with more is worth a sparse factorisation


class _Weighted:
    """The Hessian of a weighted sum of the rows of a block that has no `hess`, by differences."""

    def __init__(self, block: Block, nlp: NLP) -> None:
        self.block, self.nlp, self.weights = block, nlp, np.zeros(block.size)
        self.values: ValueDifferences | None = None

    def at(self, point: Iterate, rows: slice, weights: Array) -> Any:
        block, nlp, x, data = self.block, self.nlp, point.x, point.data
        self.weights = weights
        used = data.A[rows] if issparse(data.A) else block.pattern
        if block.differenced and used is None:
            if self.values is None:
                total = UserFunction(lambda at: float(self.weights @ block.fun(at)), (), float)
                self.values = ValueDifferences(total, nlp.origin, StepRule(), nlp.box)
            sizes = np.abs(weights)
            size, noise = (
                float(sizes @ data.reach[rows]),
                float(sizes @ data.constraint_noise[rows]) / 4,
            )
            resolution = Resolution(block.eps, size, 0.0, noise, True)
            matrix, samples = self.values.hessian(
                x, float(weights @ data.c[rows]), resolution, None
            )
            # So that a row which is linear, though it was not given as such, adds no noise.
            resolved = (
                np.abs(matrix) * np.outer(samples.steps, samples.steps) > AUDIBLE * samples.noise
            )
            return matrix * resolved
        layout = None
        if used is not None:  # two variables interact only if they share a row
            used = used.astype(float)
            used.data[:] = 1
            name = f"The Jacobian of {block.name}"
            layout = SymmetricLayout(read_symmetric_pattern(used.T @ used, x.size, name), name)
        slope = UserFunction(lambda at: weights @ block.jacobian(at), (), np.asarray)
        rule = StepRule("2-point", self._steps(point))
        differences = JacobianDifferences(slope, x, rule, nlp.box, block.accuracy, layout)
        return differences.plain_one_sided(x, slope(x))

    def _steps(self, point: Iterate) -> Array:
        """Truncation goes by a variable's length, and rounding by its size."""
        lengths = point.data.lengths
        return np.sqrt(self.block.accuracy * lengths * np.maximum(np.abs(point.x), lengths))


class Hessians:
    """`objective` is None for a sum of squares, which has the Gauss-Newton ``J'J``."""

    def __init__(self, nlp: NLP, objective: Hessian | None) -> None:
        self.nlp, self.objective = nlp, objective
        constraints = nlp.constraints
        self.curved = [pair for pair in constraints.parts if pair[0].matrix is None]
        self.weighted = {b: _Weighted(b, nlp) for b, _ in self.curved if b.hess is None}
        self.exact = not self.weighted and (objective is None or objective.given is not None)

    def of_objective(self, point: Iterate) -> Any:
        data = point.data
        if data.curvature is None and self.objective is None:
            J = data.base.data.A
            data.curvature = (J.T @ J).matvec if isinstance(J, LinearOperator) else J.T @ J
        elif data.curvature is None and self.objective is not None:
            data.curvature = self.objective.at(data.base)
            if hasattr(data.curvature, "copy"):  # it outlives the user's buffer
                data.curvature = data.curvature.copy()
        return data.curvature

    def of_rows(self, point: Iterate, y: Array, every: bool = False) -> list[Any]:
        """With `every`, even a block with no multiplier gives a term, for its pattern."""
        terms = []
        for block, rows in self.curved:
            if (weights := -y[rows]).any() or every:
                if block.hess is None:
                    terms.append(self.weighted[block].at(point, rows, weights))
                else:
                    terms.append(block.hessian(point.x, weights))
        return terms

    def terms(self, point: Iterate, every: bool = False) -> list[Any]:
        """Arrays, sparse matrices and product functions, for the point's multipliers."""
        return [self.of_objective(point), *self.of_rows(point, point.data.multipliers, every)]

    def are_sparse(self, point: Iterate) -> bool:
        """Whether every term is a matrix that is mostly zeros."""
        A, n = point.data.A, point.x.size
        if not all(_sparse_gram(A[rows]) for block, rows in self.curved if block.hess is None):
            return False
        terms = [self.of_objective(point)]
        if issparse(terms[0]) or type(terms[0]) is np.ndarray:
            given = [pair for pair in self.curved if pair[0].hess is not None]
            terms += [block.hessian(point.x, np.ones(block.size)) for block, _ in given]
        return all(
            issparse(term)
            or (
                type(term) is np.ndarray
                and HESSIAN_ENTRIES_PER_NONZERO * np.count_nonzero(term) < n * n
            )
            for term in terms
        )


def _sparse_gram(A: Any) -> bool:
    """Whether ``A'A`` is not much denser than A."""
    if not issparse(A):
        return False
    return bool(
        np.square(np.diff(A.indptr), dtype=float).sum()
        <= CONSTRAINED_SIZES.densest_gram * (A.nnz + A.shape[1])
    )


def dense_sum(terms: list[Any], n: int) -> Array:
    total = np.zeros((n, n))
    for term in terms:
        if callable(term):
            term = np.array([term(unit) for unit in np.eye(n)])
        total += term.toarray() if issparse(term) else term
    return total
