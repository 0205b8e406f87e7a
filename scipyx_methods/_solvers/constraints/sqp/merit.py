"""The l1 merit function of SQP: ``f + sum(penalties * violations)``.

The penalties follow the multipliers, as in Powell (1978), so they may fall as well as rise. That
merit can fall without end far from the rows, so their violations are also capped.
"""

from collections import deque
from math import inf

import numpy as np

from ...._kernels import kernels
from ...._typing import Array
from ..nlp import NLP, Iterate
from .subproblem import Solution
from .thresholds import SQP_MERIT


class Merit:
    def __init__(self, nlp: NLP, start: Iterate, sizes: Array) -> None:
        self.ranges = start.data.sizes @ sizes + nlp.constraints.gaps(start.data.c)
        self.ranges[self.ranges == 0] = inf
        self.nlp, self.penalties, self.norms = nlp, np.zeros(nlp.m), np.zeros(nlp.m)
        self.weights = self.norms  # these make the rows comparable
        self.slope = 0.0  # the change in f over the same lengths
        self.records: deque[tuple[float, Array]] = deque(maxlen=SQP_MERIT.memory)
        self.debt = 0  # steps since the merit last beat all of `records`

    def weigh(self, point: Iterate, sizes: Array, forget: bool) -> None:
        """A row keeps part of its size when its gradient fades, and all of it unless `forget`."""
        data = point.data
        self.weights, self.slope = np.empty(data.c.size), float(np.abs(data.base.g).dot(sizes))
        if not kernels.row_weights(
            data.sizes, sizes, SQP_MERIT.norm_decay if forget else 1.0, self.norms, self.weights
        ):
            # A row that has always been flat is measured by its gap.
            gaps = np.where(self.ranges < inf, self.ranges, 1.0)
            self.weights = np.where(self.norms > 0, self.weights, 1 / gaps)

    def terms(self, point: Iterate, found: Solution) -> tuple[Array, float]:
        """The penalties for this step, and the fall in the merit that it predicts."""
        violations = point.data.violation
        if found.violation is not None:
            penalties = found.penalty * self.weights
            return penalties, float(penalties.dot(violations - found.violation)) - found.value
        least, penalties = SQP_MERIT.least_penalty * (self.slope or 1.0), np.empty(violations.size)
        falling = self.debt <= 2 * SQP_MERIT.credit
        kernels.next_penalties(
            found.y, SQP_MERIT.margin, self.weights, least, self.penalties, falling, penalties
        )
        penalty_term = float(penalties.dot(violations))
        # Negative curvature can make the multipliers too small.
        if found.value > SQP_MERIT.used_up * penalty_term > 0:
            raised = SQP_MERIT.raised_penalty * found.value
            penalties, penalty_term = penalties * (raised / penalty_term), raised
        return penalties, penalty_term - found.value

    def noise(self, point: Iterate, found: Solution, penalties: Array) -> float:
        data = point.data
        rows = float(penalties.dot(data.constraint_noise * ((found.y != 0) | (data.violation > 0))))
        return self.nlp.objective.noise(data.base) + rows

    def admits(self, point: Iterate, trial: Iterate) -> bool:
        """Whether the trial is finite, and its violation within the cap or falling."""
        if trial.f == inf:
            return False
        violations = trial.data.violation
        capped = kernels.at_most(violations, self.ranges, SQP_MERIT.violation_cap)
        return bool(capped or self.weights.dot(violations - point.data.violation) < 0)

    def record(self, old: Iterate, new: Iterate, penalties: Array) -> None:
        self.penalties, data = penalties, new.data
        self.records.append((old.f, old.data.violation))
        merit = new.f + penalties.dot(data.violation)
        beaten = all(merit <= f or merit <= f + penalties.dot(left) for f, left in self.records)
        self.debt = 0 if beaten else self.debt + 1
        if kernels.at_most(data.violation, self.ranges, SQP_MERIT.well_inside):
            self.ranges = np.maximum(self.ranges, data.reach)
