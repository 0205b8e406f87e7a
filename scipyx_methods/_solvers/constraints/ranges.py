"""How large each row is, and so how near to its limit it must come.

A row is one scalar constraint. Its reach is the most that it would change, to first order, if each
variable moved by its length.
"""

from math import inf

import numpy as np
from scipy.sparse import issparse

from ..._typing import TINY, Array
from .base import Evaluation
from .constraint_set import Constraints
from .thresholds import CONSTRAINED_SIZES, FEASIBILITY, ROW_WIDTHS


class Ranges:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, zeros = constraints, np.zeros(constraints.linear.size)
        self.first, self.largest, self.excusable = zeros + inf, zeros, zeros + inf
        self.noise = zeros  # the deviations, once measured
        self.tolerated = zeros  # at the best point

    def constraint_noise(self, x: Array, data: Evaluation) -> Array:
        terms = data.sizes @ np.abs(x) + np.abs(data.c)
        return (
            FEASIBILITY.row_ulps * self.constraints.eps * terms
            + FEASIBILITY.deviations * self.noise
        )

    def begin(self, data: Evaluation) -> None:
        constraints, self.first = self.constraints, data.reach + data.violation
        # Far along an asymptote, rounding in a curved row would excuse any violation.
        limits = np.abs([constraints.limits.lower, constraints.limits.upper])
        rounding = data.constraint_noise + constraints.eps * limits.max(
            0, where=limits < CONSTRAINED_SIZES.no_limit, initial=0
        )
        excusable = (
            FEASIBILITY.excusable * np.maximum(self.first, 1.0) + rounding / FEASIBILITY.excusable
        )
        self.excusable = np.where(constraints.linear, inf, excusable)

    def record(self, data: Evaluation) -> None:
        self.largest = np.maximum(self.largest, data.reach)
        self.tolerated = (
            FEASIBILITY.ranking_share * np.minimum(data.reach, FEASIBILITY.loosest)
            + FEASIBILITY.noise_margin * data.constraint_noise
        )

    def allowance(self, data: Evaluation, share: float = FEASIBILITY.default_share) -> Array:
        """How far each row may be from its limit, and count as on it.

        A row whose gradient vanishes there is judged by what it was on the way.
        """
        reach = np.maximum(data.reach, FEASIBILITY.faded * self.largest)
        # Users also read the violation as it is, so large units do not loosen the test.
        plain = FEASIBILITY.loosest * (
            np.minimum(self.first, 1.0) + data.constraint_noise / FEASIBILITY.default_share
        )
        shares = np.where(
            self.constraints.linear, min(share, FEASIBILITY.default_share), share
        )  # those can be met
        allowed = (
            shares * np.minimum(reach, plain) + FEASIBILITY.noise_margin * data.constraint_noise
        )
        # Noise that is only the rounding of huge terms excuses no more than that rounding does.
        noise = FEASIBILITY.deviations * self.noise
        noise = noise * (2 * noise > data.constraint_noise)
        return np.minimum(allowed, self.excusable + FEASIBILITY.noise_margin * noise)


def widths_from_rows(constraints: Constraints, start: Evaluation, widths: Array) -> Array:
    """Better first lengths, for variables whose start says nothing of their size."""
    x, sizes = start.base.x, start.sizes
    lengths = np.minimum(np.maximum(np.abs(x), widths), 1.0)
    if (tiny := (lengths < ROW_WIDTHS.unnoticed * lengths.max()) & (x != 0)).any():
        # A start such as sin(pi) is zero, if neither f nor a row notices it.
        slopes, totals = np.abs(start.base.g), sizes @ lengths + TINY
        # A row that holds only such variables has nothing to compare them with.
        telling = sizes @ (lengths * ~tiny) > 0
        shares = (slopes / (slopes.dot(lengths) + TINY) + (telling / totals) @ sizes) * lengths
        widths = np.where(tiny & (shares < ROW_WIDTHS.unnoticed), 1.0, widths)
    if x.all() or issparse(sizes) or not constraints.any_linear:
        return widths
    # A zero is no longer than the move that would change most of its linear rows wholly. The small
    # value of any other row may be mere noise.
    sizes = sizes * constraints.linear[:, None]
    totals = sizes @ np.abs(x) + np.abs(start.c) + constraints.gaps(start.c)
    moves, widths = totals[:, None] / sizes, widths.copy()
    for j in np.flatnonzero((x == 0) & (moves < ROW_WIDTHS.narrow * widths).any(axis=0)):
        telling = np.sort(moves[(sizes[:, j] > 0) & (totals > 0), j])
        if telling.size and (usual := telling[telling.size // 2]) < ROW_WIDTHS.narrow * widths[j]:
            widths[j] = usual
    return widths
