"""Cutting planes, for an inequality with a kink, such as a limit on a sum of absolute values.

A step along one side of a kink violates the other, however short it is. The linearisation from
that other side then joins the subproblem as a row of its own (Kelley, 1960). It is kept while it
stays on the safe side of the row, as it always does if the feasible set is convex.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ..nlp import NLP, Iterate


class CuttingPlaneThresholds(NamedTuple):
    # A row has a kink if it misses its linearisation by more than this share of its first-order
    # change, which a smooth row does not after a short step, plus this multiple of its noise.
    kinked: float = 0.01
    noises: float = 4.0
    unexplained: float = 0.9  # share of that miss: a cut that leaves more is noise or curvature
    same_side: float = 1e-3  # the relative difference within which two cuts are of one side
    slope_error: float = 1e-6  # the relative error allowed for, before a cut is dropped as invalid
    cuts_per_variable: int = 4  # the latest are kept, as each adds a row to the subproblem


CUTTING_PLANES = CuttingPlaneThresholds()


@dataclass(slots=True)
class Cut:
    row: int
    side: float  # -1 if it bounds the row's lower limit, and 1 for the upper one
    x: Array
    value: float
    slope: Array

    def at(self, x: Array) -> float:
        return self.value + float(self.slope.dot(x - self.x))


class CuttingPlanes:
    def __init__(self, nlp: NLP) -> None:
        self.nlp, self.all = nlp, list[Cut]()

    def add(self, point: Iterate, trial: Iterate) -> bool:
        """After a step has failed. False if it shows no kink."""
        nlp, data, step = self.nlp, point.data, trial.x - point.x
        errors = trial.data.c - data.c - data.A @ step
        sides = np.sign(nlp.constraints.violations(trial.data.c)) * ~nlp.equal
        smooth = CUTTING_PLANES.kinked * (data.sizes @ np.abs(step))
        kinked = sides * errors > smooth + CUTTING_PLANES.noises * data.constraint_noise
        if not kinked.any() or not nlp.differentiable(trial):
            return False
        found = [
            Cut(int(i), sides[i], trial.x, trial.data.c[i], trial.data.A[i])
            for i in np.flatnonzero(kinked)
        ]
        # The gradient at the trial explains the miss, unless that is noise or curvature.
        found = [
            cut
            for cut in found
            if abs(cut.at(point.x) - data.c[cut.row])
            < CUTTING_PLANES.unexplained * abs(errors[cut.row])
            and not any(self._excludes(old, cut) for old in self.all)
        ]
        self.all = (self.all + found)[-CUTTING_PLANES.cuts_per_variable * nlp.n :]
        return bool(found)

    @staticmethod
    def _excludes(old: Cut, new: Cut) -> bool:
        """Whether the subproblem knew of this side already."""
        slopes = np.abs(new.slope)
        if (
            old.row != new.row
            or (np.abs(old.slope - new.slope) > CUTTING_PLANES.same_side * slopes).any()
        ):
            return False
        return bool(
            abs(old.at(new.x) - new.value)
            <= CUTTING_PLANES.same_side * slopes.dot(np.abs(new.x - old.x))
        )

    def rows(self, point: Iterate) -> tuple[Array, Array, Array] | None:
        """The row, the value and the slope of each cut that still holds at the point."""
        data, kept, values = point.data, [], []
        for cut in self.all:
            value, own = cut.at(point.x), data.c[cut.row]
            doubt = CUTTING_PLANES.slope_error * float(
                np.abs(cut.slope).dot(np.abs(point.x - cut.x))
            )
            if cut.side * (value - own) <= doubt + self.nlp.allowance(point)[cut.row]:
                kept.append(cut)
                values.append(own if cut.side * (value - own) > 0 else value)
        self.all = kept
        if not kept:
            return None
        slopes = np.array([cut.slope for cut in kept])
        return np.array([cut.row for cut in kept]), np.array(values), slopes
