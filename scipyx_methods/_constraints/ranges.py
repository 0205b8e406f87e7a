"""How large each row is, and so how near to its limit it must come."""

from math import inf

import numpy as np
from scipy.sparse import issparse

from .._typing import TINY, Array
from .base import Evaluation
from .constraint_set import Constraints

FEASIBLE = 1e-10  # the default test: the share of their lengths that variables must still move
LOOSEST = 100.0  # times that test, as it was at the start
FADED = 1e-6  # the least share of its greatest reach that a row keeps
EXCUSABLE = 1e-5  # share of the first reach of a row, that later rounding may account for
RANKED_FEASIBLE = 1e-9  # in place of `FEASIBLE`, to choose the best point of a run that failed
UNNOTICED = 1e-10  # share of the change in f, or in a row, that one variable accounts for
NARROW = 1e-3  # share of a guessed length, below which the rows overrule it
ROW_ULPS = 4.0  # of the terms of a row, by which rounding may change it
DEVIATIONS = 4.0  # of measured noise, beyond which a row is really off its limit


class Ranges:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, zeros = constraints, np.zeros(constraints.linear.size)
        self.first, self.largest, self.excusable = zeros + inf, zeros, zeros + inf
        self.noise = zeros  # the deviations, once measured
        self.tolerated = zeros  # at the best point

    def constraint_noise(self, x: Array, data: Evaluation) -> Array:
        terms = data.sizes @ np.abs(x) + np.abs(data.c)
        return ROW_ULPS * self.constraints.eps * terms + DEVIATIONS * self.noise

    def begin(self, data: Evaluation) -> None:
        constraints, self.first = self.constraints, data.reach + data.violation
        # Far along an asymptote, rounding in a curved row would excuse any violation.
        limits = np.abs([constraints.limits.lower, constraints.limits.upper])
        rounding = data.constraint_noise + constraints.eps * limits.max(
            0, where=limits < 1e19, initial=0
        )
        excusable = EXCUSABLE * np.maximum(self.first, 1.0) + rounding / EXCUSABLE
        self.excusable = np.where(constraints.linear, inf, excusable)

    def record(self, data: Evaluation) -> None:
        self.largest = np.maximum(self.largest, data.reach)
        self.tolerated = (
            RANKED_FEASIBLE * np.minimum(data.reach, LOOSEST) + 2 * data.constraint_noise
        )

    def allowance(self, data: Evaluation, share: float = FEASIBLE) -> Array:
        """How far each row may be from its limit, and count as on it.

        A row whose gradient vanishes there is judged by what it was on the way.
        """
        reach = np.maximum(data.reach, FADED * self.largest)
        # Users also read the violation as it is, so large units do not loosen the test.
        plain = LOOSEST * (np.minimum(self.first, 1.0) + data.constraint_noise / FEASIBLE)
        shares = np.where(self.constraints.linear, min(share, FEASIBLE), share)  # those can be met
        allowed = shares * np.minimum(reach, plain) + 2 * data.constraint_noise
        return np.minimum(allowed, self.excusable + 2 * DEVIATIONS * self.noise)


def widths_from_rows(constraints: Constraints, start: Evaluation, widths: Array) -> Array:
    """Better first lengths, for variables whose start says nothing of their size."""
    x, sizes = start.base.x, start.sizes
    lengths = np.minimum(np.maximum(np.abs(x), widths), 1.0)
    if (tiny := (lengths < UNNOTICED * lengths.max()) & (x != 0)).any():
        # A start such as sin(pi) is zero, if neither f nor a row notices it.
        slopes, totals = np.abs(start.base.g), sizes @ lengths + TINY
        shares = (slopes / (slopes.dot(lengths) + TINY) + (1 / totals) @ sizes) * lengths
        widths = np.where(tiny & (shares < UNNOTICED), 1.0, widths)
    if x.all() or issparse(sizes) or not constraints.any_linear:
        return widths
    # A zero is no longer than the move that would change most of its linear rows wholly. The small
    # value of any other row may be mere noise.
    sizes = sizes * constraints.linear[:, None]
    totals = sizes @ np.abs(x) + np.abs(start.c) + constraints.gaps(start.c)
    moves, widths = totals[:, None] / sizes, widths.copy()
    for j in np.flatnonzero((x == 0) & (moves < NARROW * widths).any(axis=0)):
        telling = np.sort(moves[(sizes[:, j] > 0) & (totals > 0), j])
        if telling.size and (usual := telling[telling.size // 2]) < NARROW * widths[j]:
            widths[j] = usual
    return widths
