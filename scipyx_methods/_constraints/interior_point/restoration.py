"""Brings the rows nearer to their limits, where the barrier's line search has failed.

These are projected Levenberg-Marquardt steps (Kanzow, Yamashita and Fukushima, 2004) on the squares
of the violations, with the matrix that the barrier uses.
"""

from math import inf

import numpy as np

from ..._typing import Array
from ..nlp import Iterate
from .scaled import ScaledNLP

FIRST_DAMPING, LEAST_DAMPING, FACTOR = 1e-4, 1e-12, 10.0
POOR, GOOD = 0.1, 0.5  # ratios of the actual to the predicted reduction
SHARES = (1.0, 0.3, 0.1)  # of a step, that are tried before the damping is raised
RAISES = 20
ENOUGH = 1e-4  # share of the sum of squares that may be left
FUTILE, PATIENCE = 1e-5, 3  # so many steps in a row that gain no more have found its minimum
MOST_STEPS = 100


class Restoration:
    def __init__(self, scaled: ScaledNLP, start: Iterate) -> None:
        self.scaled, self.point, self.damping = scaled, start, FIRST_DAMPING
        self.first = self.squares = self._squares(start)
        self.steps = self.idle = 0

    def _violations(self, point: Iterate) -> Array:
        return self.scaled.nlp.constraints.violations(point.data.c) / self.scaled.row_units

    def _squares(self, point: Iterate) -> float:
        return float(np.square(self._violations(point)).sum()) if point.f < inf else inf

    @property
    def done(self) -> bool:
        return self.squares <= ENOUGH * self.first or self.scaled.nlp.feasible(self.point)

    @property
    def futile(self) -> bool:
        return self.idle >= PATIENCE

    def step(self) -> Iterate | None:
        """None once it is done or futile, or has taken too long."""
        if self.done or self.futile or self.steps >= MOST_STEPS:
            return None
        scaled, n, matrix = self.scaled, self.scaled.n, self.scaled.matrix
        v, violations = scaled.values(self.point), self._violations(self.point)
        scaled.assemble_rows(self.point)
        pinned = self._pinned(v, violations)
        row = np.arange(v.size) >= n
        for _ in range(RAISES):
            # Both blocks get the root of the damping, which keeps the factors stable.
            root = self.damping**0.5
            matrix.factorize(np.where(row, -root, root), pinned)
            way = matrix.solve(np.r_[np.zeros(n), -violations], 1e-9)
            for share in SHARES:
                trial = scaled.evaluate(v + share * way)
                squares = self._squares(trial)
                if squares < self.squares and scaled.nlp.usable(trial):
                    left = (violations + matrix.times(way * ~row)[n:]) * ~pinned[n:]
                    self._accept(trial, squares, self.squares - float(left.dot(left)))
                    return trial
            self.damping *= FACTOR
        self.idle = PATIENCE
        return None

    def _pinned(self, v: Array, violations: Array) -> Array:
        """What a step leaves out: variables that a bound blocks, and inequalities that hold."""
        scaled, n, matrix = self.scaled, self.scaled.n, self.scaled.matrix
        slopes = matrix.times(np.r_[np.zeros(n), violations])[:n]
        pressed = np.where(slopes > 0, v[:n] <= scaled.lower[:n], v[:n] >= scaled.upper[:n])
        pinned = np.r_[pressed & (slopes != 0), violations == 0] & ~scaled.fixed
        pinned[:n] |= scaled.fixed[:n]
        return pinned

    def _accept(self, trial: Iterate, squares: float, predicted: float) -> None:
        self.scaled.nlp.visit(trial)
        reduction = self.squares - squares
        self.idle = self.idle + 1 if reduction < FUTILE * self.squares else 0
        self.point, self.squares, self.steps = trial, squares, self.steps + 1
        if reduction > GOOD * predicted:
            self.damping = max(self.damping / FACTOR, LEAST_DAMPING)
        elif reduction < POOR * predicted:
            self.damping *= FACTOR
