"""An objective with its constraints, for the methods that linearise them."""

from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._differences.noise import measure_noise
from .._differences.stencil import FEWEST_ULPS, initial_widths, spacing
from .._inputs.box import Box
from .._kernels import kernels
from .._problem.objective import NOISIER, Objective
from .._problem.point import CREDIBLE_NOISE, HORIZON, NOISE_ULPS, UNKNOWN, Point, Problem
from .._typing import TINY, Array
from .base import FARTHEST, Evaluation, horizon
from .rows import Constraints
from .sweep import Sweep

FEASIBLE = 1e-10  # the default test: the share of their lengths that variables must still move
LOOSEST = 100.0  # times that test, as it was at the start
FADED = 1e-6  # the least share of its greatest range that a row keeps
EXCUSABLE = 1e-5  # share of the first range of a row, that later rounding may account for
ROW_ULPS = 4.0  # of the terms of a row, by which rounding may change it
DEVIATIONS = 4.0  # of measured noise, beyond which a row is really off its limit
GRADIENT_ULPS = 16.0  # of its terms, by which rounding may change an entry of the gradient
NOISY = 1e4  # times rounding: given derivatives that are this inaccurate are blurred by noise
UNNOTICED = 1e-10  # share of the change in f, or in a row, that one variable accounts for
RANKED_FEASIBLE = 1e-9  # in place of `FEASIBLE`, to choose the best point of a run that failed

Iterate = Point[Evaluation]


class Program(Problem[Evaluation]):
    """A point has the objective's value, and the gradient of the Lagrangian, ``g - A'y``."""

    def __init__(self, objective: Problem, constraints: Constraints, start: Evaluation) -> None:
        super().__init__(objective.x0, objective.box)
        self.objective, self.constraints, self.limits = objective, constraints, constraints.limits
        self.fun, self.jac, self.eps = objective.fun, objective.jac, objective.eps
        self.first_value, self.m = objective.first_value, start.c.size
        self.origin = objective.origin
        self.lower = np.full(self.n, -inf) if self.box is None else self.box.lower
        self.upper = np.full(self.n, inf) if self.box is None else self.box.upper
        self.equal = self.limits.lower == self.limits.upper
        self.differences = objective.differences if isinstance(objective, Objective) else None
        self.sweep = Sweep(constraints, self.box)
        self.exact = objective.exact and not constraints.differenced
        self.coarse = objective.coarse or bool(self.sweep.blocks)
        self.widths = initial_widths(self.origin)
        self.row_noise = np.zeros(self.m)  # the deviations, once measured
        # Noise over the range of a row, and of f. Given derivatives are taken to be as noisy.
        self.row_noise_share = self.noise_share = 0.0
        self.first_reach = self.largest_reach = np.zeros(self.m)
        self.tolerated = self.first_reach  # in each row, at the best point
        self.excusable = np.full(self.m, inf)
        self.farthest = FARTHEST * max(kernels.max_abs(self.x0), 1.0)
        self.best = self.first = self.wrap(start)
        self._best_rank = inf, inf

    def wrap(self, data: Evaluation) -> Iterate:
        data.excess = np.abs(self.constraints.violations(data.c))
        finite = kernels.max_abs(data.excess) < inf
        point: Iterate = Point(data.base.x, data.base.f if finite else inf)
        point.data, data.multipliers = data, np.zeros(self.m)
        return point

    def _evaluate(self, x: Array) -> Iterate:
        base = self.objective.point(x)
        c = self.constraints.values(x) if base.f < inf else np.full(self.m, np.nan)
        return self.wrap(Evaluation(base, c))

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
            excess = point.data.excess
            rank = 0.0 if (excess <= self.tolerated).all() else kernels.max_abs(excess), point.f
            if rank < self._best_rank:
                self.best, self._best_rank = point, rank

    def outranks(self, point: Iterate, other: Iterate) -> bool:
        if point is not self.best or point is other:
            return False
        # It was ranked by the ranges of the rows as they were then.
        feasible = bool((point.data.excess <= self.tolerated).all())
        return feasible or self.violation(point) < self.violation(other)

    def probe(self, x: Array, differentiate: bool = False) -> Iterate | None:
        """At a point of our own invention, where the functions may fail. None if they do."""
        try:
            with self.constraints.quietly(self.fun, self.jac), self.objective.measuring():
                point = self._evaluate(x)
                usable = point.f < inf and (not differentiate or self.differentiable(point))
        except (ArithmeticError, ValueError):
            return None
        return point if usable else None

    def lagrangian_gradient(self, x: Array, y: Array) -> Array | None:
        """The same for the gradient alone, which needs no values if the derivatives are given."""
        objective, constraints = self.objective, self.constraints
        try:
            with constraints.quietly(self.fun, self.jac), objective.measuring():
                if isinstance(objective, Objective):
                    g = objective.gradient_at(x)
                else:
                    g = objective.gradient(objective.point(x))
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
            if self.sweep.blocks:
                joint = self.objective.coarse and data.base.g is UNKNOWN and not self.fun.workers
                known = self.sweep.jacobians(x, self._steps(x), self.fun if joint else None)
            data.A = self.constraints.jacobian(x, known, self.constraints.dense)
        g = self.objective.gradient(data.base)
        if not isinstance(self.objective, Objective) and type(data.base.data.A) is np.ndarray:
            fit = data.base.data  # its noise goes by the size of its terms
            fit.magnitude = kernels.norm(np.linalg.norm(fit.A, axis=0) * x)
        data.sizes = abs(data.A)
        terms = data.sizes @ np.abs(x) + np.abs(data.c)
        data.slack = ROW_ULPS * self.constraints.eps * terms + DEVIATIONS * self.row_noise
        return g - data.multipliers @ data.A

    def _steps(self, x: Array) -> Array:
        if self.differences is not None and self.objective.coarse:
            return self.differences.one_sided_steps(x, self.eps)
        steps = sqrt(self.constraints.eps) * np.maximum(np.abs(x), self.widths)
        return np.maximum(steps, FEWEST_ULPS * spacing(x))

    def visit(self, point: Iterate) -> None:
        """Take note of a new iterate."""
        data = point.data
        if point is self.first:
            self._widen_zeros(point)
        data.lengths = self.guessed_lengths(point)
        data.reach = data.sizes @ data.lengths
        if point is self.first:
            self.first_reach = data.reach + data.excess
            # Far along an asymptote, rounding in a curved row would excuse any violation.
            limits = np.abs([self.limits.lower, self.limits.upper])
            rounding = data.slack + self.constraints.eps * limits.max(
                0, where=limits < 1e19, initial=0
            )
            excusable = EXCUSABLE * np.maximum(self.first_reach, 1.0) + rounding / EXCUSABLE
            self.excusable = np.where(self.constraints.linear, inf, excusable)
            self.farthest = max(self.farthest, horizon(self.constraints, self.box, data))
        else:  # a row may be singular at zero, so a slope there says little about its size
            own = data.sizes @ np.minimum(data.lengths, np.abs(point.x))
            data.reach = np.minimum(data.reach, own + self.first_reach)
        self.largest_reach = np.maximum(self.largest_reach, data.reach)
        self.tolerated = RANKED_FEASIBLE * np.minimum(data.reach, LOOSEST) + 2 * data.slack
        self.rank(point)

    def _widen_zeros(self, start: Iterate) -> None:
        """A start such as ``sin(pi)`` is zero and not a size, if nothing notices it."""
        lengths, data = self.guessed_lengths(start), start.data
        tiny = lengths < UNNOTICED * lengths.max()
        if tiny.any():
            slopes, totals = np.abs(data.base.g), data.sizes @ lengths + TINY
            shares = (slopes / (slopes.dot(lengths) + TINY) + (1 / totals) @ data.sizes) * lengths
            self.widths = np.where(tiny & (shares < UNNOTICED), 1.0, self.widths)

    def guessed_lengths(self, point: Iterate) -> Array:
        sizes = np.maximum(np.abs(point.x), self.widths)
        return np.minimum(sizes, np.maximum(self.travel(point), 1.0))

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
        margin = self.constraints.keep * (data.slack + ROW_ULPS * self.eps * data.reach) / 2
        margin = np.minimum(margin, (limits.upper - limits.lower) / 2)
        return Box(limits.lower + margin, limits.upper - margin)

    def make_dense(self, start: Iterate) -> None:
        self.constraints.dense, data = True, start.data
        if data.A is not None:
            data.A = data.A.toarray() if issparse(data.A) else np.ascontiguousarray(data.A)
            data.sizes = np.abs(data.A)

    def multipliers_at(self, point: Iterate) -> Array:
        return point.data.multipliers

    def violation(self, point: Iterate) -> float:
        return kernels.max_abs(point.data.excess)

    def allowance(self, point: Iterate, share: float = FEASIBLE) -> Array:
        """How far each row may be from its limit, and count as on it.

        A row whose gradient vanishes there is judged by what it was on the way.
        """
        data = point.data
        reach = np.maximum(data.reach, FADED * self.largest_reach)
        # Users also read the violation as it is, so large units do not loosen the test.
        plain = LOOSEST * share * (np.minimum(self.first_reach, 1.0) + data.slack / FEASIBLE)
        allowed = np.minimum(share * reach, plain) + 2 * data.slack
        return np.minimum(allowed, self.excusable + 2 * DEVIATIONS * self.row_noise)

    def feasible(self, point: Iterate, share: float = FEASIBLE) -> bool:
        return bool((point.data.excess <= self.allowance(point, share)).all())

    def escaped(self, point: Iterate) -> bool:
        travel = kernels.max_distance(point.x, self.origin)
        return travel > self.farthest or point.f < -HORIZON * max(abs(self.first_value), 1)

    def counts(self) -> dict[str, int]:
        assert isinstance(self.objective, Objective)
        return self.objective.counts()

    def noise(self, point: Iterate) -> float:
        """That of the Lagrangian."""
        data = point.data
        return self.objective.noise(data.base) + float(np.abs(data.multipliers).dot(data.slack))

    @property
    def accuracy(self) -> float:
        """The relative error of a row of the Jacobian."""
        own = 3 * sqrt(self.constraints.eps) if self.sweep.blocks else self.constraints.accuracy
        return max(own, self.row_noise_share)

    def gradient_errors(self, point: Iterate) -> Array:
        """Of each entry of the Lagrangian's gradient."""
        data, objective = point.data, self.objective
        terms, slopes = np.abs(data.multipliers) @ data.sizes, np.abs(data.base.g)
        errors = (GRADIENT_ULPS * self.eps + self.accuracy) * terms
        if self.gradient_eps > NOISY * self.eps and objective.exact:
            errors += self.noise(point) / NOISE_ULPS / data.lengths
        if self.differences is not None:
            return errors + self.differences.error + GRADIENT_ULPS * self.eps * slopes
        if isinstance(objective, Objective):
            return errors + max(GRADIENT_ULPS * objective.gradient_eps, self.noise_share) * slopes
        fit: Any = data.base.data
        if isinstance(fit.A, LinearOperator):
            return errors
        return errors + fit.accuracy * (np.abs(fit.r) @ abs(fit.A))

    def length_scale(self, point: Iterate) -> float:
        return kernels.norm(self.guessed_lengths(point))

    def learn_noise(self, point: Iterate) -> bool:
        data, before = point.data, self.noise(point)
        slack, g = data.slack, data.base.g
        self.objective.learn_noise(data.base)
        if not self.constraints.linear.all():
            values, lengths = self.constraints.values, self.safe_lengths(point)
            found = measure_noise(lambda xs: [values(x) for x in xs], point.x, lengths, self.box)
            if found is not None:
                credible = CREDIBLE_NOISE * self.largest_reach / NOISE_ULPS
                self.row_noise = np.minimum(np.nan_to_num(found), credible)
        shares = self.row_noise / (self.largest_reach + np.abs(data.c) + TINY)
        self.row_noise_share = kernels.max_abs(
            shares * (self.row_noise > data.sizes @ spacing(point.x))
        )
        size = abs(point.f) + self.fall(point) + float(np.abs(g).dot(data.lengths)) + TINY
        self.noise_share = self.objective.noise(data.base) / NOISE_ULPS / size
        noisier = bool((DEVIATIONS * self.row_noise > NOISIER * slack).any())
        if noisier and self.constraints.differenced:
            self.constraints.record_noise(point.x, data.c, data.A, self.row_noise)
            data.A = data.A if self.sweep.blocks else None
        self._renew(point)
        return noisier or not before / NOISIER <= self.noise(point) <= before * NOISIER

    def differences_hold(self, point: Iterate) -> bool:
        data = point.data
        return self.objective.differences_hold(data.base) and self.sweep.checks_out(point.x, data)

    def sharpen(self, point: Iterate) -> None:
        if self.objective.coarse:
            self.objective.sharpen(point.data.base)
        if self.sweep.blocks:
            self.sweep.blocks, point.data.A = [], None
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
