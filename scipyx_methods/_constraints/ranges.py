"""How large each row is, and so how near to its limit it must come."""

from math import inf

import numpy as np

from .._typing import Array
from .base import Evaluation
from .rows import Constraints

FEASIBLE = 1e-10  # the default test: the share of their lengths that variables must still move
LOOSEST = 100.0  # times that test, as it was at the start
FADED = 1e-6  # the least share of its greatest reach that a row keeps
EXCUSABLE = 1e-5  # share of the first reach of a row, that later rounding may account for
RANKED_FEASIBLE = 1e-9  # in place of `FEASIBLE`, to choose the best point of a run that failed
ROW_ULPS = 4.0  # of the terms of a row, by which rounding may change it
DEVIATIONS = 4.0  # of measured noise, beyond which a row is really off its limit


class Ranges:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, zeros = constraints, np.zeros(constraints.linear.size)
        self.first, self.largest, self.excusable = zeros + inf, zeros, zeros + inf
        self.noise = zeros  # the deviations, once measured
        self.tolerated = zeros  # at the best point

    def slack(self, x: Array, data: Evaluation) -> Array:
        terms = data.sizes @ np.abs(x) + np.abs(data.c)
        return ROW_ULPS * self.constraints.eps * terms + DEVIATIONS * self.noise

    def begin(self, data: Evaluation) -> None:
        constraints, self.first = self.constraints, data.reach + data.excess
        # Far along an asymptote, rounding in a curved row would excuse any violation.
        limits = np.abs([constraints.limits.lower, constraints.limits.upper])
        rounding = data.slack + constraints.eps * limits.max(0, where=limits < 1e19, initial=0)
        excusable = EXCUSABLE * np.maximum(self.first, 1.0) + rounding / EXCUSABLE
        self.excusable = np.where(constraints.linear, inf, excusable)

    def record(self, data: Evaluation) -> None:
        self.largest = np.maximum(self.largest, data.reach)
        self.tolerated = RANKED_FEASIBLE * np.minimum(data.reach, LOOSEST) + 2 * data.slack

    def allowance(self, data: Evaluation, share: float = FEASIBLE) -> Array:
        """How far each row may be from its limit, and count as on it.

        A row whose gradient vanishes there is judged by what it was on the way.
        """
        reach = np.maximum(data.reach, FADED * self.largest)
        # Users also read the violation as it is, so large units do not loosen the test.
        plain = LOOSEST * (np.minimum(self.first, 1.0) + data.slack / FEASIBLE)
        allowed = share * np.minimum(reach, plain) + 2 * data.slack
        return np.minimum(allowed, self.excusable + 2 * DEVIATIONS * self.noise)
