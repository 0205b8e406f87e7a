"""Primal-dual Newton steps on a barrier problem, with a filter line search.

After Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming" (2006). The comments give their symbols for its constants.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._typing import EPS, Array
from ..nlp import Iterate
from .scaled import SCALED_NLP, ScaledNLP


class BarrierThresholds(NamedTuple):
    # Once its problem is solved to `solved * mu`, mu falls to min(mu_share * mu, mu ** mu_power).
    first_mu: float = 0.1  # mu_0
    solved: float = 10.0  # kappa_epsilon
    mu_share: float = 0.2  # kappa_mu
    mu_power: float = 1.5  # theta_mu
    least_mu_share: float = 1e-2  # ours: a deeper cut in mu costs a large problem many short steps
    large_multiplier: float = 100.0  # s_max: beyond it, errors are relative to the multipliers
    push: float = 1e-2  # kappa_1 and kappa_2: of the start, from its bounds
    least_length_ulps: float = 1e4  # of v: the least length for the push, so rounding keeps it
    wild_multiplier: float = 1e3  # times the sum of the slopes: a larger first estimate is dropped
    central: float = 1e10  # kappa_Sigma: how far a multiplier may be from mu over its gap
    damping: float = 1e-4  # kappa_d, times mu: a pull towards a single limit, against its barrier
    snap: float = 1e-10  # a gap, in the scaled problem, whose closing does not upset the rows
    snap_ulps: float = 4.0  # of its limit: such a gap is rounding, and is closed in any case


class BarrierDirectionThresholds(NamedTuple):
    # The inertia correction. The shift of H starts from the last one over `shift_decay`, and grows
    # until H is definite along the rows. With no earlier shift to go by, it grows faster.
    first_shift: float = 1e-4  # delta_w^0
    shift_decay: float = 3.0  # 1 / kappa_w^-
    shift_growth: float = 8.0  # kappa_w^+
    first_shift_growth: float = 100.0  # kappa_w^+ with a bar
    least_shift: float = 1e-12  # less is lost beside the shift that the factorisation adds
    greatest_shift: float = 1e20  # beyond which the step fails
    least_stiffness: float = 1e-16  # of a slack, which is eliminated by dividing by it
    solve_accuracy: float = 1e-9  # the relative residual: a smaller one costs more refinements


class BarrierLineSearchThresholds(NamedTuple):
    to_boundary: float = 0.99  # tau_min, of the fraction-to-the-boundary rule
    armijo: float = 1e-8  # the share of the predicted fall that is asked for: nearly any will do
    margin: float = 1e-5  # gamma_theta and gamma_phi: the envelope of the filter
    slope_power: float = 2.3  # s_phi, of the switching condition
    violation_power: float = 1.1  # s_theta
    # Times the first violation, or 1. Below theta_min Armijo's rule may replace the filter, and no
    # trial may exceed theta_max.
    small_violation: float = 1e-4
    largest_violation: float = 1e4
    most_corrections: int = 3  # of second order, each of which costs a solve and a trial
    correction_progress: float = 0.99  # kappa_soc: the share of the violation that one may leave
    shortest: float = 1e-9  # share of the first trial, at which restoration takes over
    value_ulps: float = 10.0  # by which rounding may change the barrier function


BARRIER = BarrierThresholds()
BARRIER_DIRECTION = BarrierDirectionThresholds()
BARRIER_SEARCH = BarrierLineSearchThresholds()


class Barrier:
    """`v` are the unknowns, `y` the multipliers of the rows, and `z` those of the finite limits.

    A gap is the distance to a limit. A centre is an iterate that solves the problem for some mu.
    """

    def __init__(self, scaled: ScaledNLP) -> None:
        self.scaled, self.n, self.mu = scaled, scaled.n, BARRIER.first_mu
        below, above = (np.isfinite(side) & ~scaled.fixed for side in (scaled.lower, scaled.upper))
        self.index = np.r_[np.flatnonzero(below), np.flatnonzero(above)]
        self.sign = np.r_[np.ones(below.sum()), -np.ones(above.sum())]
        self.limit = np.r_[scaled.lower[below], scaled.upper[above]]
        self.pull = BARRIER.damping * (below.astype(float) - above)
        self.z, self.y = np.ones(self.index.size), np.zeros(scaled.nlp.m)
        self.filter: list[tuple[float, float]] = []
        self.stiffnesses = self.z, self.z  # multiplier over gap, at the last two centres
        self.pulled = 0.0  # the damping term at `v`
        self.convex = True  # whether the last step needed no shift
        self.shift = 0.0  # the last that made H definite
        self.length = 1.0  # of the last step, as a share of Newton's

    def start(self, point: Iterate) -> Iterate | None:
        """Move strictly inside the bounds."""
        scaled, n = self.scaled, self.n
        lower, upper, before = scaled.lower, scaled.upper, scaled.values(point)
        lengths = np.r_[
            np.where(point.x == 0, 1.0, np.minimum(point.data.lengths / scaled.sizes, 1.0)),
            np.ones(self.y.size),
        ]
        lengths = np.maximum(lengths, BARRIER.least_length_ulps * EPS * np.abs(before))
        push = BARRIER.push * np.minimum(lengths, upper - lower)
        self.v = np.clip(before, lower + push, upper - push)
        if (self.v[:n] != before[:n]).any():
            point = scaled.evaluate(self.v)
            self.v[n:] = np.clip(scaled.values(point), lower + push, upper - push)[n:]
        if not (point.f < inf and scaled.adopt(point, self.y)):
            return None
        if scaled.hessians.curved and not scaled.adopt(point, self._first_multipliers(point)):
            return None
        size = max(self._violation(point, self.v), 1.0)
        self.small = BARRIER_SEARCH.small_violation * size
        self.largest = BARRIER_SEARCH.largest_violation * size
        return point

    def _first_multipliers(self, point: Iterate) -> Array:
        """By least squares, as the first Hessian needs them for the curvature of the rows."""
        scaled, n = self.scaled, self.n
        scaled.assemble_rows(point)
        self.softness = 1.0 * ~scaled.fixed[n:]
        if self._factorize(np.ones(self.v.size)):
            slopes = scaled.slopes(point) - self.gather(self.sign * self.z)
            y = self._direction(slopes, np.zeros(self.y.size))[1]
            if kernels.max_abs(y) <= BARRIER.wild_multiplier * max(np.abs(slopes[:n]).sum(), 1.0):
                self.y = y
        return self.y

    def gaps(self, v: Array) -> Array:
        return self.sign * (v[self.index] - self.limit)

    def gather(self, values: Array) -> Array:
        """For each unknown, the sum over its limits."""
        return np.bincount(self.index, values, self.v.size).astype(float, copy=False)

    def _residuals(self, point: Iterate, v: Array) -> Array:
        return point.data.c / self.scaled.row_units - v[self.n :]

    def _violation(self, point: Iterate, v: Array) -> float:
        return float(np.abs(self._residuals(point, v)).sum())

    def _value(self, point: Iterate, v: Array) -> float:
        barrier_term = float(self.pull.dot(v - self.v)) - float(np.log(self.gaps(v)).sum())
        return self.scaled.weight * point.f + self.mu * (barrier_term + self.pulled)

    def tighten(self, point: Iterate) -> float:
        """Lower mu for as long as its problem is solved. Returns the last that was, or inf."""
        scaled, gaps, solved = self.scaled, self.gaps(self.v), inf
        slopes = (scaled.slopes(point) - self.gather(self.sign * self.z)) * ~scaled.fixed
        mean = (np.abs(self.y).sum() + self.z.sum()) / (self.y.size + self.z.size)
        size, products = max(mean / BARRIER.large_multiplier, 1.0), self.z * gaps
        errors = scaled.nlp.gradient_errors(point) * scaled.sizes * scaled.weight
        slopes[: self.n] = np.maximum(np.abs(slopes[: self.n]) - errors, 0.0)
        residuals = (
            np.abs(self._residuals(point, self.v)) - point.data.constraint_noise / scaled.row_units
        )
        error = max(kernels.max_abs(slopes) / size, residuals.max(), EPS * self.mu)
        while max(error, kernels.max_abs(products - self.mu) / size) <= BARRIER.solved * self.mu:
            share = max(
                min(BARRIER.mu_share, self.mu ** (BARRIER.mu_power - 1)), BARRIER.least_mu_share
            )
            solved, self.mu = self.mu, share * self.mu
        if solved < inf:
            self.filter.clear()
            self.stiffnesses = self.stiffnesses[1], self.z / gaps
        return solved

    def sides(self) -> Array:
        """-1 for an unknown that is heading for its lower limit, and 1 for its upper one.

        From one centre to the next, either its gap or its multiplier falls with mu (El-Bakry,
        Tapia and Zhang, 1994).
        """
        active = self.stiffnesses[1] > self.stiffnesses[0]
        return -np.sign(self.gather(self.sign * self.z * active))

    def snapped(self) -> tuple[Array, Array, float]:
        """v with the gaps closed that are negligible, the multipliers, and the duality gap."""
        v, gaps, n = self.v.copy(), self.gaps(self.v), self.n
        negligible = BARRIER.snap * np.minimum(self.z / BARRIER.snap**0.5, 1.0)
        closed = gaps < negligible + BARRIER.snap_ulps * EPS * np.abs(self.limit)
        v[self.index[closed]] = self.limit[closed]
        signed = self.y * self.gather(self.sign * closed)[n:] > 0
        return v, self.y * (signed | self.scaled.fixed[n:]), float(self.z.dot(gaps))

    def _factorize(self, stiffness: Array) -> bool:
        """Shift H until it is definite along the rows."""
        scaled, n = self.scaled, self.n
        pinned = np.r_[scaled.fixed[:n], np.zeros(self.y.size, bool)]
        shift, diagonal = 0.0, np.concatenate((stiffness[:n], -self.softness))
        while not scaled.matrix.factorize(diagonal, pinned if pinned.any() else None):
            if shift and self.shift:
                shift *= BARRIER_DIRECTION.shift_growth
            elif shift:
                shift *= BARRIER_DIRECTION.first_shift_growth
            elif self.shift:
                shift = max(
                    self.shift / BARRIER_DIRECTION.shift_decay, BARRIER_DIRECTION.least_shift
                )
            else:
                shift = BARRIER_DIRECTION.first_shift
            if shift > BARRIER_DIRECTION.greatest_shift:
                return False
            diagonal[:n] = stiffness[:n] + shift
        self.shift, self.convex = shift or self.shift, shift <= SCALED_NLP.flat
        return True

    def _direction(self, slopes: Array, residuals: Array) -> tuple[Array, Array]:
        """The changes in v and y. The slacks are eliminated, and found from their own equation."""
        n, softness = self.n, self.softness
        rhs = np.concatenate((-slopes[:n], -residuals - softness * slopes[n:]))
        dv = self.scaled.matrix.solve(rhs, BARRIER_DIRECTION.solve_accuracy)
        dy = -dv[n:]
        dv[n:] = -softness * (slopes[n:] + dy)
        return dv, dy

    def _longest(self, values: Array, changes: Array) -> float:
        """The step length, at most 1, by the fraction-to-the-boundary rule."""
        share = max(BARRIER_SEARCH.to_boundary, 1 - self.mu)
        return share / max(float((-changes / values).max(initial=0.0)), share)

    def step(self, point: Iterate) -> Iterate | None:
        """Newton's direction, and a line search along it. None if either fails."""
        scaled, n, v = self.scaled, self.n, self.v
        gaps = self.gaps(v)
        stiffness = self.gather(self.z / gaps)
        self.softness = ~scaled.fixed[n:] / np.maximum(
            stiffness[n:], BARRIER_DIRECTION.least_stiffness
        )
        if not self._factorize(stiffness):
            return None
        barrier_slopes = self.mu * (self.pull - self.gather(self.sign / gaps))
        slopes, residuals = scaled.slopes(point) + barrier_slopes, self._residuals(point, v)
        dv, dy = self._direction(slopes, residuals)
        f_slope = float(point.data.base.g.dot(dv[:n] * scaled.sizes))
        slope = float(barrier_slopes.dot(dv)) + scaled.weight * f_slope
        return self._line_search(point, gaps, (dv, dy), slope, slopes, residuals)

    def _line_search(
        self,
        point: Iterate,
        gaps: Array,
        newton: tuple[Array, Array],
        slope: float,
        slopes: Array,
        residuals: Array,
    ) -> Iterate | None:
        """Backtrack until the filter accepts a trial. Only the first has second-order corrections.

        `slopes` and `residuals` gave the direction, and `slope` is the barrier function's along it.
        """
        scaled, v, dv = self.scaled, self.v, newton[0]
        now = self._violation(point, v), self._value(point, v)
        t = first = self._longest(gaps, self.sign * dv[self.index])
        while t > BARRIER_SEARCH.shortest * first and kernels.max_abs(dv) < inf:
            way, share, left, worst = newton, t, residuals, inf
            for _ in range(1 + BARRIER_SEARCH.most_corrections * (t == first)):
                there = v + share * way[0]
                trial = scaled.evaluate(there)
                if trial.f == inf:
                    break
                found = self._violation(trial, there), self._value(trial, there)
                if self._passes(point, now, found, slope, t) and self._move(trial, way, share):
                    return trial
                if not now[0] <= found[0] < BARRIER_SEARCH.correction_progress * worst:
                    break
                left, worst = share * left + self._residuals(trial, there), found[0]
                way = self._direction(slopes, left)  # a second-order correction
                share = self._longest(gaps, self.sign * way[0][self.index])
            t /= 2
        return None

    def _passes(
        self,
        point: Iterate,
        now: tuple[float, float],
        found: tuple[float, float],
        slope: float,
        t: float,
    ) -> bool:
        """Whether the filter accepts a trial, in which case the filter may grow.

        Each pair is a violation and a value of the barrier function.
        """
        scaled = self.scaled
        noise = scaled.weight * scaled.nlp.objective.noise(point.data.base)
        noise = noise + BARRIER_SEARCH.value_ulps * EPS * abs(now[1])
        blur = float((point.data.constraint_noise / scaled.row_units).sum())
        violation, value = max(found[0] - blur, 0.0), found[1] - noise
        if not (violation <= self.largest and value < inf):
            return False
        if any(violation > old and value > level for old, level in self.filter):
            return False
        # The switching condition: whether the predicted fall outweighs the violation.
        slope_power, violation_power = BARRIER_SEARCH.slope_power, BARRIER_SEARCH.violation_power
        falling = slope < 0 and t * np.power(-slope, slope_power) > np.power(
            now[0], violation_power
        )
        if falling and now[0] <= self.small:
            return value <= now[1] + BARRIER_SEARCH.armijo * t * slope
        corner = (1 - BARRIER_SEARCH.margin) * now[0], now[1] - BARRIER_SEARCH.margin * now[0]
        if violation > corner[0] and value > corner[1]:
            return False
        if not (falling and value <= now[1] + BARRIER_SEARCH.armijo * t * slope):
            self.filter.append(corner)
        return True

    def _move(self, trial: Iterate, way: tuple[Array, Array], t: float) -> bool:
        """Update v, y and z for an accepted trial. False if its derivatives are not finite."""
        (dv, dy), gaps = way, self.gaps(self.v)
        if not self.scaled.adopt(trial, self.y + t * dy):
            return False
        dz = (self.mu - self.z * self.sign * dv[self.index]) / gaps - self.z
        self.v, self.y, self.length = self.v + t * dv, self.y + t * dy, t
        self.pulled += t * float(self.pull.dot(dv))
        central = self.mu / self.gaps(self.v)
        self.z = np.clip(
            self.z + self._longest(self.z, dz) * dz,
            central / BARRIER.central,
            central * BARRIER.central,
        )
        return True
