"""The base of the objectives that are derived from a user's objective and constraints."""

from abc import abstractmethod
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array, issparse
from scipy.sparse.linalg import lsmr

from ..._inputs.box import Box
from ..._kernels import kernels
from ..._model.decompositions import pivoted_lstsq
from ..._model.differences.values import Resolution
from ..._model.problem.objective import Objective
from ..._model.problem.point import UNKNOWN, Point, Problem
from ..._typing import Array
from .constraint_set import Constraints, row_norms
from .thresholds import CONSTRAINED_SIZES


class LeastNormThresholds(NamedTuple):
    rank_errors: float = 100.0  # times the error of a dense Jacobian: the cutoff for its rank
    # LSMR, for a sparse one, runs until rounding stops it or the rows look dependent. It may take
    # many more than its n iterations of exact arithmetic.
    tolerance: float = 1e-15
    greatest_condition: float = 1e12
    iterations_per_unknown: int = 10
    extra_iterations: int = 50


LEAST_NORM = LeastNormThresholds()


class Evaluation:
    """The objective's own point, and the constraints `c` and their Jacobian `A` there."""

    __slots__ = (
        "A",
        "base",
        "c",
        "constraint_noise",
        "curvature",
        "lengths",
        "multipliers",
        "reach",
        "sizes",
        "violation"
    )  # fmt: skip
    # The rest is for the methods that linearise the rows.
    violation: Array  # the size of each row's violation
    sizes: Any  # |A|
    constraint_noise: Array  # the rounding and noise in each row
    lengths: Array  # of the variables
    reach: Array  # the most that each row would change over those

    def __init__(self, base: Point, c: Array) -> None:
        self.base, self.c = base, c
        self.A: Any = None
        self.curvature: Any = None  # the objective's Hessian
        self.multipliers: Any = None  # if they are not left to the objective


def horizon(constraints: Constraints, box: Box | None, data: Evaluation) -> float:
    """A distance well beyond all the limits, as seen from one point."""
    limits, norms = constraints.limits, row_norms(data.A)
    reaches = [(limits.lower - data.c) / norms, (limits.upper - data.c) / norms]
    reaches += [] if box is None else [box.lower, box.upper]
    sizes = np.abs(np.concatenate(reaches))
    return CONSTRAINED_SIZES.beyond_limits * float(
        sizes.max(where=sizes < CONSTRAINED_SIZES.no_limit, initial=0.0)
    )


class Constrained(Objective):
    """Shares the user's functions, and so their counts, with the objective that it wraps."""

    def __init__(self, objective: Objective, constraints: Constraints) -> None:
        Problem.__init__(self, objective.x0, objective.box)
        self.objective, self.constraints = objective, constraints
        self.widths, self.edges = objective.widths, objective.edges
        self.fun, self.differences, self.rule = objective.fun, objective.differences, objective.rule
        self.exact, self.coarse, self.measured = (
            objective.exact,
            objective.coarse,
            objective.measured,
        )
        self.jac, self.paired, self.gradient_eps = (
            objective.jac,
            objective.paired,
            objective.gradient_eps,
        )
        self.first_length = 0.0
        self.credible = True
        self.farthest = CONSTRAINED_SIZES.farthest * max(kernels.max_abs(self.x0), 1.0)

    @abstractmethod
    def multipliers_at(self, point: Point[Evaluation]) -> Array:
        """The y for which this objective's gradient is ``g - A'y``."""

    def violation(self, point: Point[Evaluation]) -> float:
        return kernels.max_abs(self.constraints.violations(point.data.c))

    def least_norm(self, A: Any, free: Array, rhs: Array, transpose: bool = False) -> Array:
        """The shortest least-squares solution with the free columns of A, whatever their rank."""
        norms = row_norms(A)
        weights = 1 / np.where(norms > 0, norms, 1.0)
        size = A.shape[0] if transpose else np.count_nonzero(free)
        if not (free.any() and kernels.max_abs(norms) < inf and kernels.max_abs(rhs) < inf):
            return np.full(size, np.nan if free.any() else 0.0)
        B = (diags_array(weights) @ A)[:, free] if issparse(A) else A[:, free] * weights[:, None]
        B, rhs = (B.T, rhs) if transpose else (B, weights * rhs)
        if issparse(B):
            tol, conlim = LEAST_NORM.tolerance, LEAST_NORM.greatest_condition
            maxiter = LEAST_NORM.iterations_per_unknown * size + LEAST_NORM.extra_iterations
            solution = lsmr(B, rhs, atol=tol, btol=tol, conlim=conlim, maxiter=maxiter)[0]
        else:
            cutoff = LEAST_NORM.rank_errors * self.constraints.accuracy
            solution = pivoted_lstsq(B, rhs, cutoff, check_finite=False, lapack_driver="gelsy")[0]
        return weights * solution if transpose else solution

    def resolution(self, point: Point[Evaluation]) -> Resolution:
        return self.objective.resolution(point.data.base)

    def learn_noise(self, point: Point[Evaluation]) -> bool:
        changed = self.objective.learn_noise(point.data.base)
        self._renew(point)
        return changed

    def differences_hold(self, point: Point[Evaluation]) -> bool:
        return self.objective.differences_hold(point.data.base)

    def narrow_zeros(self, point: Point[Evaluation]) -> bool:
        narrowed = self.objective.narrow_zeros(point.data.base)
        if narrowed:
            self._renew(point)
        return narrowed

    def refit_steps(self, point: Point[Evaluation]) -> None:
        self.objective.refit_steps(point.data.base)
        self.coarse = self.objective.coarse
        self._renew(point)

    def sharpen(self, point: Point[Evaluation]) -> None:
        self.objective.sharpen(point.data.base)
        self.coarse = False
        self._renew(point)

    def redo_gradient(self, point: Point[Evaluation]) -> None:
        self.objective.redo_gradient(point.data.base)
        self._renew(point)

    def _renew(self, point: Point[Evaluation]) -> None:
        if not self.exact:
            point.g, point.data.curvature = UNKNOWN, None
            self.gradient(point)

    def _differentiate(self, point: Point[Evaluation]) -> Array:
        data = point.data
        if data.A is None:
            data.A = self.constraints.jacobian(point.x)
            if point.x is self.x0:
                self.farthest = max(self.farthest, horizon(self.constraints, self.box, data))
        g = self.objective.gradient(data.base)
        return g - data.A.T @ self.multipliers_at(point)
