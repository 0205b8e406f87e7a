"""An objective with its constraints, for the methods that linearise them."""

from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from ..._inputs.box import Box
from ..._kernels import kernels, twins
from ..._model.differences.noise import measure_noise
from ..._model.differences.stencil import spacing
from ..._model.differences.thresholds import FEWEST_ULPS
from ..._model.differences.typical_x import narrowed_widths
from ..._model.problem.objective import NOISIER, Objective
from ..._model.problem.point import CREDIBLE_NOISE, UNKNOWN, Point, Problem
from ..._model.problem.thresholds import HORIZON, NOISE_ULPS
from ..._outcome import Outcome, Reached
from ..._typing import TINY, Array
from .base import Evaluation, horizon
from .constraint_set import Constraints
from .joint_differences import JointDifferences
from .ranges import Ranges, widths_from_rows
from .thresholds import CONSTRAINED_SIZES, FEASIBILITY, NLP_SCALES

Iterate = Point[Evaluation]


class NLP(Problem[Evaluation]):
    """A point has the objective's value, and the gradient of the Lagrangian, ``g - A'y``."""

    def __init__(self, objective: Problem, constraints: Constraints, start: Evaluation) -> None:
        super().__init__(objective.x0, objective.box)
        self.objective, self.constraints, self.limits = objective, constraints, constraints.limits
        self.fun, self.jac, self.eps = objective.fun, objective.jac, objective.eps
        self.first_value, self.m = objective.first_value, start.c.size
        self.origin, self.edges = objective.origin, objective.edges
        self.lower = np.full(self.n, -inf) if self.box is None else self.box.lower
        self.upper = np.full(self.n, inf) if self.box is None else self.box.upper
        self.equal = self.limits.lower == self.limits.upper
        self.differences = objective.differences if isinstance(objective, Objective) else None
        self.joint_differences = JointDifferences(constraints, self.box)
        self.exact = objective.exact and not constraints.differenced
        self.coarse = objective.coarse or bool(self.joint_differences.blocks)
        self.widths = self.step_widths = objective.widths  # the rows may correct the first
        self.ranges = Ranges(constraints)
        # Noise over the range of a row, and of f. Given derivatives are taken to be as noisy.
        self.row_noise_share = self.noise_share = 0.0
        self.farthest = CONSTRAINED_SIZES.farthest * max(kernels.max_abs(self.x0), 1.0)
        self.best = self.first = self.wrap(start)
        self._best_rank = inf, inf

    def wrap(self, data: Evaluation) -> Iterate:
        data.violation, limits = np.empty(self.m), self.limits
        finite = kernels.row_violations(data.c, limits.lower, limits.upper, data.violation) < inf
        point: Iterate = Point(data.base.x, data.base.f if finite else inf)
        point.data, data.multipliers = data, np.zeros(self.m)
        return point

    def _evaluate(self, x: Array) -> Iterate:
        base = self.objective.point(x)
        c = self.constraints.values(x) if base.f < inf else np.full(self.m, np.nan)
        return self.wrap(Evaluation(base, c))

    def undefined(self, x: Array) -> Iterate:
        """For an x that has overflowed, at which nothing is called."""
        return self.wrap(Evaluation(Point(x, inf), np.full(self.m, np.nan)))

    def point(self, x: Array) -> Iterate:
        self.trials += 1
        point = self._evaluate(x)
        self.rank(point)
        if point.f < inf:
            self.objective.span = max(self.objective.span, self.fall(point))
        return point

    def rank(self, point: Iterate) -> None:
        """The best point is the lowest that is feasible, or failing that the least infeasible."""
        if point.f < inf:
            violations = point.data.violation
            feasible = kernels.at_most(violations, self.ranges.tolerated, 1.0)
            rank = 0.0 if feasible else kernels.max_abs(violations), point.f
            if rank < self._best_rank:
                self.best, self._best_rank = point, rank

    @property
    def has_been_feasible(self) -> bool:
        return self._best_rank[0] == 0

    def outranks(self, point: Iterate, other: Iterate) -> bool:
        if point is not self.best or point is other:
            return False
        # It was ranked by the ranges of the rows as they were then.
        feasible = kernels.at_most(point.data.violation, self.ranges.tolerated, 1.0)
        return feasible or self.violation(point) < self.violation(other)

    def probe(self, x: Array) -> Iterate | None:
        """Evaluate at a point that is no trial step. None if the functions fail there."""
        try:
            with self.fun.excursion.far, self.objective.measuring():
                point = self._evaluate(x)
        except (ArithmeticError, ValueError):
            return None
        return point if point.f < inf else None

    def probe_rows(self, x: Array) -> Array | None:
        """As `probe`, for the values of the rows alone."""
        try:
            with self.fun.excursion.far:
                c = self.constraints.values(x)
        except (ArithmeticError, ValueError):
            return None
        return c if kernels.max_abs(c) < inf else None

    def lagrangian_gradient(self, x: Array, y: Array | None) -> Array | None:
        """As `probe`, for the gradient alone, which needs no values if derivatives are given.

        With no multipliers it is that of the objective.
        """
        objective, constraints = self.objective, self.constraints
        try:
            with self.fun.excursion.far, objective.measuring():
                if isinstance(objective, Objective):
                    g = objective.gradient_at(x)
                else:
                    g = objective.gradient(objective.point(x))
                if y is not None:
                    g = g - y @ constraints.jacobian(x)
        except (ArithmeticError, ValueError):
            return None
        return g if kernels.max_abs(g) < inf else None

    @property
    def gradient_eps(self) -> float:
        given = getattr(self.objective, "gradient_eps", self.eps)
        return max(given, self.noise_share, self.row_noise_share)

    def clip(self, x: Array) -> Array:
        return x if self.box is None else self.box.clip(x)

    def _differentiate(self, point: Iterate) -> Array:
        data, x = point.data, point.x
        if data.A is None:
            known = None
            if self.joint_differences.blocks:
                joint = self.objective.coarse and data.base.g is UNKNOWN and not self.fun.workers
                known = self.joint_differences.jacobians(
                    x, self._steps(x), self.fun if joint else None
                )
            data.A = self.constraints.jacobian(x, known, self.constraints.dense)
        g = self.objective.gradient(data.base)
        if not isinstance(self.objective, Objective) and type(data.base.data.A) is np.ndarray:
            fit = data.base.data  # its noise goes by the size of its terms
            fit.magnitude = kernels.norm(np.linalg.norm(fit.A, axis=0) * x)
        data.sizes = abs(data.A)
        data.constraint_noise = self.ranges.constraint_noise(x, data)
        return g - data.multipliers @ data.A

    def _steps(self, x: Array) -> Array:
        if self.differences is not None and self.objective.coarse:
            return self.differences.one_sided_steps(x, self.eps)
        steps = sqrt(self.constraints.eps) * np.maximum(np.abs(x), self.step_widths)
        return np.maximum(steps, FEWEST_ULPS * spacing(x))

    def visit(self, point: Iterate) -> None:
        """Find the lengths of the variables and the reach of the rows at a new iterate."""
        data, ranges, first = point.data, self.ranges, point is self.first
        data.lengths, data.reach = np.empty(self.n), np.empty(self.m)
        (kernels if self.constraints.dense else twins).row_reach(
            data.sizes, point.x, self.origin, self.widths, ranges.first, data.lengths, data.reach
        )
        if first:
            ranges.begin(data)
            self.farthest = max(self.farthest, horizon(self.constraints, self.box, data))
        ranges.record(data)
        self.rank(point)

    def settle_zeros(self, start: Iterate) -> None:
        """Find the lengths of the variables that start at zero, before any step relies on them."""
        x, data, objective = start.x, start.data, self.objective
        if self.coarse and not x.all() and not self.differences_hold(start):
            with self.fun.excursion.far, objective.measuring():
                widths = narrowed_widths(self._all_values, x, self.box)
            if widths is not None:
                self.widths = self.step_widths = np.minimum(self.widths, widths)
                if isinstance(objective, Objective):
                    objective.narrow_to(widths)
                    objective.redo_gradient(data.base)
                data.A = None
                self._renew(start)
        self.widths = widths_from_rows(self.constraints, data, self.widths)

    def _all_values(self, x: Array) -> Array:
        own = self.objective.value(x) if isinstance(self.objective, Objective) else 0.0
        return np.r_[own, self.constraints.values(x)]

    def set_multipliers(self, point: Iterate, y: Array, normals: Array | None = None) -> None:
        """`normals` stand in for the Jacobian at a kink."""
        data = point.data
        data.multipliers, A = y, data.A if normals is None else normals
        if point.g is not UNKNOWN:
            point.g, point.free_g = data.base.g - y @ A, None
            point.g_max = kernels.max_abs(point.g)

    def targets(self, point: Iterate) -> Box:
        """The limits that steps aim at. Rounding must not cross one with `keep_feasible`."""
        limits, data = self.limits, point.data
        if not self.constraints.keeps_feasible:
            return limits
        margin = (
            self.constraints.keep
            * (data.constraint_noise + FEASIBILITY.row_ulps * self.eps * data.reach)
            / 2
        )
        margin = np.minimum(margin, (limits.upper - limits.lower) / 2)
        return Box(limits.lower + margin, limits.upper - margin)

    def make_dense(self, start: Iterate) -> None:
        self.constraints.dense, data = True, start.data
        if data.A is not None:
            data.A = data.A.toarray() if issparse(data.A) else np.ascontiguousarray(data.A)
            data.sizes = np.abs(data.A)

    def multipliers_at(self, point: Iterate) -> Array:
        return point.data.multipliers

    def active_rows(self, point: Iterate) -> Any:
        """The gradients of the equalities, and of the rows that have a multiplier."""
        data = point.data
        if data.A is None:
            return np.empty((0, self.n))
        return data.A[np.flatnonzero(self.equal | (data.multipliers != 0))]

    def violation(self, point: Iterate) -> float:
        return kernels.max_abs(point.data.violation)

    def allowance(self, point: Iterate, share: float = FEASIBILITY.default_share) -> Array:
        return self.ranges.allowance(point.data, share)

    def feasible(self, point: Iterate, share: float = FEASIBILITY.default_share) -> bool:
        return kernels.at_most(point.data.violation, self.allowance(point, share), 1.0)

    def escaped(self, point: Iterate) -> bool:
        travel = kernels.max_distance(point.x, self.origin)
        return travel > self.farthest or point.f < -HORIZON * max(abs(self.first_value), 1)

    def resume(self, outcome: Outcome[Reached]) -> Iterate | None:
        """The last iterate of a routine stage. None if the derivatives are not finite there."""
        assert outcome.latest.multipliers is not None
        self.visit(self.first)
        self.point(outcome.best.x)
        point = self.point(outcome.latest.x)
        self.set_multipliers(point, outcome.latest.multipliers)
        return point if self.admit(point) else None

    def noise(self, point: Iterate) -> float:
        """A bound on the error in the value of the Lagrangian."""
        data = point.data
        return self.objective.noise(data.base) + float(
            np.abs(data.multipliers).dot(data.constraint_noise)
        )

    @property
    def accuracy(self) -> float:
        """The relative error of a row of the Jacobian."""
        own = (
            NLP_SCALES.one_sided_error * sqrt(self.constraints.eps)
            if self.joint_differences.blocks
            else self.constraints.accuracy
        )
        return max(own, self.row_noise_share)

    def gradient_errors(self, point: Iterate) -> Array:
        """A bound on the error in each entry of the Lagrangian's gradient."""
        data, objective = point.data, self.objective
        terms, slopes = np.abs(data.multipliers) @ data.sizes, np.abs(data.base.g)
        errors = (NLP_SCALES.gradient_ulps * self.eps + self.accuracy) * terms
        if self.gradient_eps > NLP_SCALES.noisy * self.eps and objective.exact:
            errors += self.noise(point) / NOISE_ULPS / data.lengths
        if self.differences is not None:
            return errors + self.differences.error + NLP_SCALES.gradient_ulps * self.eps * slopes
        if isinstance(objective, Objective):
            return (
                errors
                + max(NLP_SCALES.gradient_ulps * objective.gradient_eps, self.noise_share) * slopes
            )
        fit: Any = data.base.data
        if isinstance(fit.A, LinearOperator):
            return errors
        return errors + fit.accuracy * (np.abs(fit.r) @ abs(fit.A))

    def length_scale(self, point: Iterate) -> float:
        return kernels.norm(self.guessed_lengths(point))

    def learn_noise(self, point: Iterate) -> bool:
        """Measure the noise of f and of the rows. True if it is far from what was assumed."""
        data, before = point.data, self.noise(point)
        constraint_noise, g = data.constraint_noise, data.base.g
        self.objective.learn_noise(data.base)
        self._learn_row_noise(point)
        size = abs(point.f) + self.fall(point) + float(np.abs(g).dot(data.lengths)) + TINY
        self.noise_share = self.objective.noise(data.base) / NOISE_ULPS / size
        noisier = bool(
            (FEASIBILITY.deviations * self.ranges.noise > NOISIER * constraint_noise).any()
        )
        if noisier and self.constraints.differenced:
            self.constraints.record_noise(point.x, data.c, data.A, self.ranges.noise)
            data.A = data.A if self.joint_differences.blocks else None
        self._renew(point)
        return noisier or not before / NOISIER <= self.noise(point) <= before * NOISIER

    def _learn_row_noise(self, point: Iterate) -> None:
        data = point.data
        sizes = self.ranges.largest + np.abs(data.c) + self.constraints.gaps(data.c)
        if not self.constraints.linear.all():
            values, lengths = self.constraints.values, self.safe_lengths(point)
            found = measure_noise(lambda xs: [values(x) for x in xs], point.x, lengths, self.box)
            if found is not None:
                credible = CREDIBLE_NOISE * self.ranges.largest / NOISE_ULPS
                self.ranges.noise = np.minimum(np.nan_to_num(found), credible)
        shares = self.ranges.noise / (sizes + TINY)
        self.row_noise_share = kernels.max_abs(
            shares * (self.ranges.noise > data.sizes @ spacing(point.x))
        )

    def differences_hold(self, point: Iterate) -> bool:
        data = point.data
        return self.objective.differences_hold(data.base) and self.joint_differences.checks_out(
            point.x, data
        )

    def sharpen(self, point: Iterate) -> None:
        if self.objective.coarse:
            self.objective.sharpen(point.data.base)
        if self.joint_differences.blocks:
            self.joint_differences.blocks, point.data.A = [], None
        self.coarse = False
        self._renew(point)

    def extrapolate(self, point: Iterate) -> bool:
        objective = self.objective
        if not (isinstance(objective, Objective) and objective.extrapolate(point.data.base)):
            return False
        self._renew(point)
        return True

    def _renew(self, point: Iterate) -> None:
        point.g = UNKNOWN
        self.gradient(point)

    def release(self) -> None:
        super().release()
        self.objective.release()


def first_sizes(nlp: NLP, x: Array) -> Array:
    """A guess at how far each variable may move."""
    sizes = np.maximum(np.abs(x), np.minimum(NLP_SCALES.small_start * nlp.widths, 1.0))
    room = nlp.upper - nlp.lower
    return np.where(room > 0, np.minimum(sizes, room), sizes)
