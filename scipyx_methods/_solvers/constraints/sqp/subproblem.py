"""The quadratic model of a constrained problem at one point, and the penalty of its rows.

The rows are elastic, so a step always exists. Their penalty is steered as by Byrd, Nocedal and
Waltz, "Steering exact penalty methods for nonlinear programming" (2008): it rises until the step
meets the linearised rows, or if no step can, until it comes nearly as close as any.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from ...._inputs.box import Box
from ...._kernels import kernels
from ...._kernels.quadratic import ACTIVE_SET, HELD, VIOLATED
from ...._typing import Array
from ..nlp import NLP, Iterate
from .thresholds import SQP_SUBPROBLEM
from .whitened import Whitened


@dataclass(slots=True)
class Solution:
    s: Array
    y: Array  # the multipliers of the rows
    state: Array  # of the bounds and the rows; see `_kernels.quadratic`
    along: Array  # its rows span the null space of the working set
    value: float  # of the quadratic
    length: float  # of s, in the norm of the trust region
    radius: float
    penalty: float
    violation: Array | None  # the violation of each linearised row, or None if all hold
    attainable: float = 0.0  # the least weighted violation in the trust region
    normals: Array | None = None  # the Jacobian, with the mean slope of the cuts that hold a row

    @property
    def at_edge(self) -> bool:
        return self.length >= self.radius * (1 - SQP_SUBPROBLEM.edge_rounding)

    @property
    def held(self) -> Array:
        return np.abs(self.state) == HELD


class Subproblem:
    """Steps are measured in `scale`. A row of infinite weight is never violated."""

    def __init__(
        self, nlp: NLP, point: Iterate, H: Array, flat: float, scale: Array, weights: Array
    ) -> None:
        self.nlp, self.point, self.H, self.flat = nlp, point, H, flat
        self.scale, self.weights, data = scale, weights, point.data
        self.A, self.g, self.constraint_noise = data.A, data.base.g, data.constraint_noise
        limits = nlp.targets(point)
        self.lower = np.concatenate((nlp.lower, limits.lower - data.c))
        self.upper = np.concatenate((nlp.upper, limits.upper - data.c))
        self.confine(Box(nlp.lower, nlp.upper))
        self.errors = nlp.gradient_errors(point)
        self.dependent = min(
            max(ACTIVE_SET.least_sine, SQP_SUBPROBLEM.dependent_errors * nlp.accuracy),
            SQP_SUBPROBLEM.greatest_sine,
        )
        self.cut_rows: Array | None = None
        self.kernel: Whitened | None = None  # for H

    def confine(self, room: Box) -> None:
        self.room, x = room, self.point.x
        self.lower[: x.size], self.upper[: x.size] = room.lower - x, room.upper - x

    def add_cuts(self, rows: Array, values: Array, slopes: Array) -> None:
        limits, self.cut_rows = self.nlp.limits, rows
        self.A = np.concatenate((self.A, slopes))
        self.lower = np.concatenate((self.lower, limits.lower[rows] - values))
        self.upper = np.concatenate((self.upper, limits.upper[rows] - values))

    def blur(self) -> None:
        """Allow for noise in the rows and their Jacobian, before it has been measured."""
        self.dependent = max(self.dependent, SQP_SUBPROBLEM.blurred_sine)
        self.constraint_noise = np.maximum(self.constraint_noise, self.nlp.allowance(self.point))

    def solve(self, radius: float, penalty: float, state: Array) -> Solution:
        """The step, with the penalty raised if the linearised rows do not hold at its end."""
        found = self.minimise(self.H, self.g, radius, penalty, state)
        if found.violation is not None and self.nlp.feasible(self.point):
            # Rows whose gradients vanish on their limits can stay inconsistent however near x is.
            self.constraint_noise = self.nlp.allowance(self.point)
            found = self.minimise(self.H, self.g, radius, penalty, found.state)
        if found.violation is None:
            return found
        return self._steer_penalty(found, radius, penalty)

    def _steer_penalty(self, found: Solution, radius: float, penalty: float) -> Solution:
        """Raise the penalty until the step lowers the violation nearly as much as any can."""
        nearest = self.minimise(0 * self.H, 0 * self.g, radius, 1.0, found.state)
        now, least = self.total(self.point.data.violation), self.total(nearest.violation)
        fall = SQP_SUBPROBLEM.wanted_share * max(now - least, 0.0)
        wanted = least and now - fall + SQP_SUBPROBLEM.violation_rounding * now
        for _ in range(SQP_SUBPROBLEM.most_raises):
            left = self.total(found.violation)
            # The fall in the violation must also outweigh the rise in the quadratic.
            allowed_rise = SQP_SUBPROBLEM.used_up * penalty * max(now - left, 0.0)
            if left <= wanted and (not left or found.value <= allowed_rise):
                break
            penalty *= SQP_SUBPROBLEM.penalty_growth
            found = self.minimise(self.H, self.g, radius, penalty, found.state)
        found.attainable = least
        return found

    def corrected(self, found: Solution, errors: Array) -> Solution:
        """The step again, for rows that were off their linearisation by `errors` at its end."""
        shift = np.zeros_like(self.lower)
        shift[self.g.size : self.g.size + errors.size] = errors
        return self.minimise(self.H, self.g, found.radius, found.penalty, found.state, shift)

    def total(self, violations: Array | None) -> float:
        if violations is None:
            return 0.0
        return float((self.weights * violations).sum(where=self.weights < inf))

    def minimise(
        self,
        H: Array,
        g: Array,
        radius: float,
        penalty: float,
        state: Array,
        shift: Array | None = None,
    ) -> Solution:
        """One elastic QP, from the working set `state`, with the limits lowered by `shift`."""
        n, A, lower, upper = g.size, self.A, self.lower, self.upper
        if shift is not None:
            lower, upper = lower - shift, upper - shift
        row_penalties, noise, rows = penalty * self.weights, self.constraint_noise, self.cut_rows
        if rows is None:
            state = state.copy()
        else:
            row_penalties = np.r_[row_penalties, row_penalties[rows]]
            noise, state = np.r_[noise, noise[rows]], np.r_[state, 0 * rows]
        s, y, basis = np.empty(n), np.empty(lower.size), np.empty((n, n))
        errors = self.errors if g is self.g else np.zeros(n)
        kernel = self.kernel if self.kernel and H is self.H else kernels.quadratic_step
        value, length, free, _ = kernel(
            H, g, A, lower, upper, row_penalties, noise, errors, self.scale, radius,
            self.dependent, self.flat, state, s, y, basis,
        )  # fmt: skip
        violations, states = None, state[n:].tolist()
        if VIOLATED in states or -VIOLATED in states:
            change, violated = A @ s, np.abs(state[n:]) == VIOLATED
            violations = (
                np.maximum(np.maximum(lower[n:] - change, change - upper[n:]), 0.0) * violated
            )
        found = Solution(
            s, y[n:], state, basis[n - free :], value, length, radius, penalty, violations
        )
        return found if rows is None else self._without_cuts(found, rows)

    def _without_cuts(self, found: Solution, rows: Array) -> Solution:
        """Each cut's share goes to the row that it came from."""
        m, y = self.weights.size, found.y
        found.y, found.state = y[:m] + np.bincount(rows, y[m:], m), found.state[: -rows.size]
        if found.violation is not None:
            np.maximum.at(found.violation, rows, found.violation[m:])
            found.violation = found.violation[:m]
        normals = y[:m, None] * self.A[:m]
        np.add.at(normals, rows, y[m:, None] * self.A[m:])
        found.normals = np.where(found.y[:, None] != 0, normals / found.y[:, None], self.A[:m])
        return found

    def destination(self, found: Solution) -> Array:
        """The end of the step, with the bounds that it meets hit exactly."""
        room, x = self.room, self.point.x + found.s
        if self.nlp.box is None:
            return x
        state = found.state[: x.size]
        x = np.where(state == HELD, room.upper, room.clip(x))
        return np.where(state == -HELD, room.lower, x)
