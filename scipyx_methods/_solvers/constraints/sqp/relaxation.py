"""Rows that measure only their own violation, such as ``min(g, 0)``, ``abs(h)`` and ``h**2``.

On its limit such a row has no gradient to speak of, and there are no multipliers. Just beyond, it
is regular. So the problem is solved with that limit moved out a little, and a Newton step then
leads back. What that step misses is of the second order in the distance.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...._kernels.shift import start_vector, uneven_shares
from ...._model.differences.jacobian import JacobianDifferences
from ...._typing import EPS, TINY, Array
from ..base import Evaluation
from ..nlp import NLP, Iterate
from ..thresholds import KKT_TEST
from .sqp import SQP


class RelaxationThresholds(NamedTuple):
    distance: float = 1e-3  # of the sizes of x. Nearer, differences lose the gradient of a square
    faded: float = 1e-3  # of its greatest reach, that the gradient of a square falls below
    near: float = 0.3  # share of a row's change across it, within which the row is on its limit
    squared: float = 0.35  # of its violation, that half the distance leaves: between 1/4 and 1/2
    explained: float = 2.0  # times what the slopes predict, that wider limits may lower f by
    corrections: int = 6  # of the step back, at one call each
    left: float = 1e-4  # share of the distance that may remain after them


RELAXATION = RelaxationThresholds()


class Relaxation:
    """`powers` is 2 for a square, 1 for another such row, and 0 for the rest.

    `shifts` are the signed violations that are to be allowed.
    """

    def __init__(self, nlp: NLP, point: Iterate, solved: bool = False) -> None:
        self.nlp, self.point, self.powers = nlp, point, np.zeros(nlp.m)
        x, violations = point.x, nlp.constraints.violations
        sizes = RELAXATION.distance * np.maximum(np.abs(x), nlp.widths)
        sizes *= (nlp.lower < x - sizes) & (x + sizes < nlp.upper)
        mix, self.down = (
            sizes * uneven_shares(start_vector(nlp.n)),
            -sizes * np.sign(point.data.base.g),
        )
        steps = np.array([mix, -mix, self.down, -self.down])
        if not sizes.any() or (solved and self._is_regular()):
            return
        if not self._suspects(first := self._sample(steps[:2])).any():
            return
        values = np.r_[first, self._sample(steps[2:])]
        worst = np.abs(violations(values)).argmax(axis=0), np.arange(nlp.m)
        shifts = violations(values)[worst]
        squared = violations(self._sample(steps / 2))[worst] / shifts < RELAXATION.squared
        flat = ((values == nlp.limits.lower) | (values == nlp.limits.upper)).any(axis=0)
        # An inequality that merely has a kink is left to the cutting planes.
        found = self._suspects(values) & (nlp.equal | flat | squared)
        found &= point.data.violation < RELAXATION.near * np.abs(shifts)
        self.powers, self.shifts = found * (1.0 + squared), np.where(found, shifts, 0.0)

    def _is_regular(self) -> bool:
        """With exact gradients that have not faded, multipliers prove an answer.

        The exception is an equality that still holds downhill, which one call shows.
        """
        nlp, data = self.nlp, self.point.data
        if nlp.constraints.accuracy > EPS:
            return False
        if (data.reach < RELAXATION.faded * nlp.ranges.largest)[data.multipliers != 0].any():
            return False
        curved = nlp.equal & ~nlp.constraints.linear & (np.abs(data.A @ self.down) > 0)
        return not (
            curved.any() and (self._sample(self.down[None]) == nlp.limits.lower)[:, curved].any()
        )

    def _sample(self, steps: Array) -> Array:
        found = (self.nlp.probe_rows(self.point.x + step) for step in steps)
        return np.array([np.full(self.nlp.m, np.nan) if c is None else c for c in found])

    def _suspects(self, values: Array) -> Array:
        """The rows that stay on or beyond one limit, whichever way x moves."""
        limits, noise = self.nlp.limits, self.point.data.constraint_noise
        below = (values <= limits.lower).all(axis=0) & (values < limits.lower - noise).any(axis=0)
        above = (values >= limits.upper).all(axis=0) & (values > limits.upper + noise).any(axis=0)
        return np.asarray(below | above)

    @contextmanager
    def problem(self) -> Iterator[NLP]:
        """With the limits moved out, a start beyond them, and differences that begin afresh."""
        nlp, limits, shifts = self.nlp, self.nlp.limits, self.shifts
        start = nlp.probe(self.point.x + self.down) or self.point
        for block in nlp.constraints.blocks:
            if block.matrix is None and isinstance(block.jac, JacobianDifferences):
                block.jac.restart(nlp.x0)
        given = limits.lower.copy(), limits.upper.copy()
        limits.lower[:] = np.where(shifts > 0, -inf, limits.lower + shifts)
        limits.upper[:] = np.where(shifts < 0, inf, limits.upper + shifts)
        try:
            yield NLP(nlp.objective, nlp.constraints, Evaluation(start.data.base, start.data.c))
        finally:
            limits.lower[:], limits.upper[:] = given

    def undercuts(self, moved: NLP, end: Iterate, negligible: float) -> bool:
        """Whether f has fallen by more than the wider limits explain."""
        bought = np.abs(moved.multipliers_at(end) * self.shifts).sum()
        explained = RELAXATION.explained * float(bought - self.point.data.base.g @ self.down)
        within = end.data.violation <= np.abs(self.shifts) + moved.allowance(moved.first)
        return bool(within.all()) and end.f < self.point.f - explained - negligible

    def way_back(self, sqp: SQP, solved: Iterate) -> Iterate | None:
        """From its answer, once the limits are as given. None if they are missed."""
        nlp, data, subproblem = self.nlp, solved.data, sqp.subproblem
        odd, powers = self.powers > 0, np.maximum(self.powers, 1.0)
        excess, sign = nlp.constraints.violations(data.c) * odd, np.sign(self.shifts)
        found, subproblem.scale = replace(sqp.plan(), radius=1.0), sqp.region.sizes

        def reached(errors: Array) -> tuple[float, Iterate | None]:
            there = nlp.probe(subproblem.destination(subproblem.corrected(found, errors)))
            if there is None:
                return inf, None
            allowed = nlp.allowance(self.point, KKT_TEST.barely_feasible)
            allowed = np.where(odd, np.abs(self.shifts) * RELAXATION.left**powers, allowed)
            return float(((there.data.violation / (allowed + TINY)) ** (1 / powers)).max()), there

        errors = self.shifts + (powers - 1) * excess
        least, best = reached(errors)
        for way in [1.0, -1.0] * (RELAXATION.corrections // 2):  # a step may have passed the limit
            if best is None or not least:
                break
            left = np.abs(excess) ** (1 - 1 / powers) * best.data.violation ** (1 / powers)
            misfits = best.data.c - data.c - data.A @ (best.x - solved.x)
            other = np.where(odd, errors + way * sign * powers * left, misfits)
            if (tried := reached(other))[0] < least:
                (least, best), errors = tried, other
        return best if least <= 1 else None
