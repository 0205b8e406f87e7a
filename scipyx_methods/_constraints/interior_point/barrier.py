"""Primal-dual Newton steps on a barrier problem, with a filter line search.

After Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming" (2006), whose constants these are.
"""

from math import inf

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, Array
from ..nlp import Iterate
from .scaled import FLAT, ScaledNLP

FIRST_MU, MU_SHARE, MU_POWER, SOLVED = 0.1, 0.2, 1.5, 10.0
LEAST_SHARE = 1e-2  # ours: a deeper cut in mu costs a large problem many short steps
LARGE_MULTIPLIER = 100.0  # beyond which errors are measured against the multipliers
SNAP = 1e-10  # a gap, in the scaled problem, whose closing does not upset the rows
WILD_MULTIPLIER = 1e3  # times all the slopes, which a chain of rows may add up: a wild estimate
PUSH = 1e-2  # of the start, from its bounds
TO_BOUNDARY = 0.99
CENTRAL = 1e10  # how far a multiplier may be from mu over its gap
DAMPING = 1e-4  # times mu: a pull towards a single limit, as its barrier pushes without end
ARMIJO, MARGIN, SWITCH_POWERS = 1e-8, 1e-5, (2.3, 1.1)
FIRST_SHIFT, LEAST_SHIFT, GREATEST_SHIFT = 1e-4, 1e-12, 1e20
SHORTEST, CORRECTIONS = 1e-9, 3


class Barrier:
    """`v` are the unknowns, `y` the multipliers of the rows, and `z` those of the finite limits."""

    def __init__(self, scaled: ScaledNLP) -> None:
        self.scaled, self.n, self.mu = scaled, scaled.n, FIRST_MU
        below, above = (np.isfinite(side) & ~scaled.fixed for side in (scaled.lower, scaled.upper))
        self.index = np.r_[np.flatnonzero(below), np.flatnonzero(above)]
        self.sign = np.r_[np.ones(below.sum()), -np.ones(above.sum())]
        self.limit = np.r_[scaled.lower[below], scaled.upper[above]]
        self.pull = DAMPING * (below.astype(float) - above)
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
        push = PUSH * np.minimum(np.maximum(lengths, 1e4 * EPS * np.abs(before)), upper - lower)
        self.v = np.clip(before, lower + push, upper - push)
        if (self.v[:n] != before[:n]).any():
            point = scaled.evaluate(self.v)
            self.v[n:] = np.clip(scaled.values(point), lower + push, upper - push)[n:]
        if not (point.f < inf and scaled.adopt(point, self.y)):
            return None
        if scaled.hessians.curved and not scaled.adopt(point, self._first_multipliers(point)):
            return None
        size = max(self._violation(point, self.v), 1.0)
        self.small, self.largest = 1e-4 * size, 1e4 * size
        return point

    def _first_multipliers(self, point: Iterate) -> Array:
        """By least squares, as the first Hessian needs them for the curvature of the rows."""
        scaled, n = self.scaled, self.n
        scaled.assemble_rows(point)
        self.softness = 1.0 * ~scaled.fixed[n:]
        if self._factorize(np.ones(self.v.size)):
            slopes = scaled.slopes(point) - self.gather(self.sign * self.z)
            y = self._direction(slopes, np.zeros(self.y.size))[1]
            if kernels.max_abs(y) <= WILD_MULTIPLIER * max(np.abs(slopes[:n]).sum(), 1.0):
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
        walls = float(self.pull.dot(v - self.v)) - float(np.log(self.gaps(v)).sum())
        return self.scaled.weight * point.f + self.mu * (walls + self.pulled)

    def tighten(self, point: Iterate) -> float:
        """Lower mu for as long as its problem is solved. Returns the last that was, or inf."""
        scaled, gaps, solved = self.scaled, self.gaps(self.v), inf
        slopes = (scaled.slopes(point) - self.gather(self.sign * self.z)) * ~scaled.fixed
        mean = (np.abs(self.y).sum() + self.z.sum()) / (self.y.size + self.z.size)
        size, products = max(mean / LARGE_MULTIPLIER, 1.0), self.z * gaps
        errors = scaled.nlp.gradient_errors(point) * scaled.sizes * scaled.weight
        slopes[: self.n] = np.maximum(np.abs(slopes[: self.n]) - errors, 0.0)
        residuals = (
            np.abs(self._residuals(point, self.v)) - point.data.constraint_noise / scaled.row_units
        )
        error = max(kernels.max_abs(slopes) / size, residuals.max(), EPS * self.mu)
        while max(error, kernels.max_abs(products - self.mu) / size) <= SOLVED * self.mu:
            share = max(min(MU_SHARE, self.mu ** (MU_POWER - 1)), LEAST_SHARE)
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
        closed = gaps < SNAP * np.minimum(self.z / SNAP**0.5, 1.0) + 4 * EPS * np.abs(self.limit)
        v[self.index[closed]] = self.limit[closed]
        signed = self.y * self.gather(self.sign * closed)[n:] > 0
        return v, self.y * (signed | self.scaled.fixed[n:]), float(self.z.dot(gaps))

    def _factorize(self, stiffness: Array) -> bool:
        """Shift H until it is definite along the rows."""
        scaled, n = self.scaled, self.n
        pinned = np.r_[scaled.fixed[:n], np.zeros(self.y.size, bool)]
        shift, diagonal = 0.0, np.concatenate((stiffness[:n], -self.softness))
        while not scaled.matrix.factorize(diagonal, pinned if pinned.any() else None):
            if shift:
                shift *= 8 if self.shift else 100
            else:
                shift = max(self.shift / 3, LEAST_SHIFT) if self.shift else FIRST_SHIFT
            if shift > GREATEST_SHIFT:
                return False
            diagonal[:n] = stiffness[:n] + shift
        self.shift, self.convex = shift or self.shift, shift <= FLAT
        return True

    def _direction(self, slopes: Array, residuals: Array) -> tuple[Array, Array]:
        """The changes in v and y. The slacks are eliminated, and found from their own equation."""
        n, softness = self.n, self.softness
        rhs = np.concatenate((-slopes[:n], -residuals - softness * slopes[n:]))
        dv = self.scaled.matrix.solve(rhs, 1e-9)
        dy = -dv[n:]
        dv[n:] = -softness * (slopes[n:] + dy)
        return dv, dy

    def _longest(self, values: Array, changes: Array) -> float:
        """The step length, at most 1, by the fraction-to-the-boundary rule."""
        share = max(TO_BOUNDARY, 1 - self.mu)
        return share / max(float((-changes / values).max(initial=0.0)), share)

    def step(self, point: Iterate) -> Iterate | None:
        """Newton's direction, and a line search along it. None if either fails."""
        scaled, n, v = self.scaled, self.n, self.v
        gaps = self.gaps(v)
        stiffness = self.gather(self.z / gaps)
        self.softness = ~scaled.fixed[n:] / np.maximum(stiffness[n:], 1e-16)
        if not self._factorize(stiffness):
            return None
        walls = self.mu * (self.pull - self.gather(self.sign / gaps))
        slopes, residuals = scaled.slopes(point) + walls, self._residuals(point, v)
        dv, dy = self._direction(slopes, residuals)
        slope = float(walls.dot(dv)) + scaled.weight * float(
            point.data.base.g.dot(dv[:n] * scaled.sizes)
        )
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
        while t > SHORTEST * first and kernels.max_abs(dv) < inf:
            way, share, left, worst = newton, t, residuals, inf
            for _ in range(1 + CORRECTIONS * (t == first)):
                there = v + share * way[0]
                trial = scaled.evaluate(there)
                if trial.f == inf:
                    break
                found = self._violation(trial, there), self._value(trial, there)
                if self._passes(point, now, found, slope, t) and self._move(trial, way, share):
                    return trial
                if not now[0] <= found[0] < 0.99 * worst:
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
        noise = scaled.weight * scaled.nlp.objective.noise(point.data.base) + 10 * EPS * abs(now[1])
        blur = float((point.data.constraint_noise / scaled.row_units).sum())
        violation, value = max(found[0] - blur, 0.0), found[1] - noise
        if not (violation <= self.largest and value < inf):
            return False
        if any(violation > old and value > level for old, level in self.filter):
            return False
        falling = slope < 0 and t * np.power(-slope, SWITCH_POWERS[0]) > now[0] ** SWITCH_POWERS[1]
        if falling and now[0] <= self.small:
            return value <= now[1] + ARMIJO * t * slope
        corner = (1 - MARGIN) * now[0], now[1] - MARGIN * now[0]
        if violation > corner[0] and value > corner[1]:
            return False
        if not (falling and value <= now[1] + ARMIJO * t * slope):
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
            self.z + self._longest(self.z, dz) * dz, central / CENTRAL, central * CENTRAL
        )
        return True
