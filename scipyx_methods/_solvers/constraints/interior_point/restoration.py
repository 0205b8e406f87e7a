"""Feasibility restoration, for where the barrier's line search has failed.

These are projected Levenberg-Marquardt steps (Kanzow, Yamashita and Fukushima, 2004) on the squares
of the violations, with the matrix that the barrier uses.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ..nlp import Iterate
from .scaled import ScaledNLP


class RestorationThresholds(NamedTuple):
    # The damping starts small, for steps near the Gauss-Newton ones. It is multiplied by
    # `damping_factor` after a poor ratio of the actual to the predicted reduction, and divided by
    # it after a good one.
    first_damping: float = 1e-4
    least_damping: float = 1e-12
    damping_factor: float = 10.0
    poor_ratio: float = 0.1
    good_ratio: float = 0.5
    step_shares: tuple[float, ...] = (1.0, 0.3, 0.1)  # tried first, as they need no factorisation
    most_raises: int = 20  # of the damping in one step, before the violation counts as minimal
    solve_accuracy: float = 1e-9  # the relative residual of a step, as for the barrier
    enough: float = 1e-4  # share of the sum of squares that may be left to the barrier
    # The sum of squares is at a minimum after `patience` steps in a row that lower it by less.
    futile_share: float = 1e-5
    patience: int = 3
    most_steps: int = 100  # a safeguard


RESTORATION = RestorationThresholds()


class Restoration:
    def __init__(self, scaled: ScaledNLP, start: Iterate) -> None:
        self.scaled, self.point, self.damping = scaled, start, RESTORATION.first_damping
        self.first = self.squares = self._squares(start)
        self.steps = self.idle = 0

    def _violations(self, point: Iterate) -> Array:
        return self.scaled.nlp.constraints.violations(point.data.c) / self.scaled.row_units

    def _squares(self, point: Iterate) -> float:
        return float(np.square(self._violations(point)).sum()) if point.f < inf else inf

    @property
    def done(self) -> bool:
        return self.squares <= RESTORATION.enough * self.first or self.scaled.nlp.feasible(
            self.point
        )

    @property
    def futile(self) -> bool:
        return self.idle >= RESTORATION.patience

    def step(self) -> Iterate | None:
        """None once it is done or futile, or has taken too long."""
        if self.done or self.futile or self.steps >= RESTORATION.most_steps:
            return None
        scaled, n, matrix = self.scaled, self.scaled.n, self.scaled.matrix
        v, violations = scaled.values(self.point), self._violations(self.point)
        scaled.assemble_rows(self.point)
        pinned = self._pinned(v, violations)
        row = np.arange(v.size) >= n
        for _ in range(RESTORATION.most_raises):
            # Both blocks get the root of the damping, which keeps the factors stable.
            root = self.damping**0.5
            matrix.factorize(np.where(row, -root, root), pinned)
            way = matrix.solve(np.r_[np.zeros(n), -violations], RESTORATION.solve_accuracy)
            for share in RESTORATION.step_shares:
                trial = scaled.evaluate(v + share * way)
                squares = self._squares(trial)
                if squares < self.squares and scaled.nlp.usable(trial):
                    left = (violations + matrix.times(way * ~row)[n:]) * ~pinned[n:]
                    self._accept(trial, squares, self.squares - float(left.dot(left)))
                    return trial
            self.damping *= RESTORATION.damping_factor
        self.idle = RESTORATION.patience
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
        self.idle = self.idle + 1 if reduction < RESTORATION.futile_share * self.squares else 0
        self.point, self.squares, self.steps = trial, squares, self.steps + 1
        if reduction > RESTORATION.good_ratio * predicted:
            self.damping = max(self.damping / RESTORATION.damping_factor, RESTORATION.least_damping)
        elif reduction < RESTORATION.poor_ratio * predicted:
            self.damping *= RESTORATION.damping_factor
