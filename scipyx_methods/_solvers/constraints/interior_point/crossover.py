"""Newton's step with the active limits held exactly, which ends an interior-point run.

Which limits are active is settled by the primal-dual active-set method (Hintermüller, Ito and
Kunisch, 2002). Each solve is for the change in the multipliers, so that where they are not unique
they stay near those of the central path, whose signs are right.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._typing import Array
from ..nlp import Iterate
from .scaled import SCALED_NLP, ScaledNLP


class CrossoverThresholds(NamedTuple):
    most_rounds: int = 6  # guesses at the active set, each of which costs a factorisation
    wrong_sign: float = 1e-11  # a multiplier, over the largest, too small for its sign to matter
    solve_accuracy: float = 1e-13  # the relative residual: near rounding, as the step ends the run
    # Held limits are inconsistent if the step misses one by more than this share of the longest
    # move to a limit, plus this multiple of the noise.
    missed_share: float = 1e-3
    missed_noises: float = 4.0


CROSSOVER = CrossoverThresholds()


@dataclass(slots=True)
class CrossoverStep:
    v: Array
    y: Array
    sides: Array  # -1 for an unknown that is held on its lower limit, and 1 on its upper one
    step: Array  # of the variables, in the user's units
    predicted_reduction: float  # in the Lagrangian, and in the rows beyond their rounding


def crossover_step(scaled: ScaledNLP, point: Iterate, sides: Array) -> CrossoverStep | None:
    """From a guess at the `sides`. None if they do not settle, or if the point is a saddle."""
    system = _ActiveSetSystem(scaled, point)
    for _ in range(CROSSOVER.most_rounds):
        if not system.solve(sides):
            return None
        settled = system.next_sides(sides)
        if (settled == sides).all():
            return system.step(sides) if system.reaches_limits() else None
        sides = settled
    return None


class _ActiveSetSystem:
    """The KKT equations at a point, and their solution for the latest guess at the active set."""

    def __init__(self, scaled: ScaledNLP, point: Iterate) -> None:
        self.scaled, n = scaled, scaled.n
        self.v, self.slopes = scaled.values(point), scaled.slopes(point)
        self.row = np.arange(self.v.size) >= n
        self.noise = np.r_[np.zeros(n), point.data.constraint_noise / scaled.row_units]
        errors = scaled.nlp.gradient_errors(point) * scaled.sizes * scaled.weight
        self.errors = np.r_[errors, 0 * self.noise[n:]]
        self.errors += CROSSOVER.wrong_sign * kernels.max_abs(self.slopes * ~scaled.fixed)

    def solve(self, sides: Array) -> bool:
        """With these limits held. False unless the reduced Hessian is positive definite."""
        scaled, matrix = self.scaled, self.scaled.matrix
        v, slopes, row = self.v, self.slopes, self.row
        self.held = (sides != 0) | scaled.fixed
        self.targets = np.where(self.held, np.where(sides < 0, scaled.lower, scaled.upper), v)
        # A held variable moves to its limit, and a row that is not held loses its multiplier.
        pinned = self.held != row
        if not any(matrix.factorize(shift * ~row, pinned) for shift in (0.0, SCALED_NLP.flat)):
            return False
        known = np.where(row, slopes, self.targets - v) * pinned
        wanted = np.where(row, self.targets - v, -slopes)
        self.solution = known + matrix.solve(wanted - matrix.times(known), CROSSOVER.solve_accuracy)
        self.image = matrix.times(self.solution)
        self.ends = v + np.where(row, self.image, self.solution)
        # The multipliers of the limits.
        self.forces = slopes + np.where(row, -self.solution, self.image)
        return True

    def next_sides(self, sides: Array) -> Array:
        """Release the limits whose multipliers have the wrong sign, and hold those crossed."""
        scaled, ends = self.scaled, self.ends
        blur = self.noise + CROSSOVER.solve_accuracy * np.abs(ends - self.v)
        beyond = (ends > scaled.upper + blur).astype(int) - (ends < scaled.lower - blur)
        kept = sides * (sides * self.forces <= self.errors)
        return np.where(self.held, kept, beyond) * ~scaled.fixed

    def reaches_limits(self) -> bool:
        """Whether the step ends on the held limits, as it cannot if they are inconsistent."""
        misses = np.abs(self.ends - self.targets) * self.held
        allowed = CROSSOVER.missed_share * np.abs(self.targets - self.v).max()
        return not (misses > allowed + CROSSOVER.missed_noises * self.noise).any()

    def step(self, sides: Array) -> CrossoverStep:
        """The solution as a step, with the reduction that it predicts."""
        scaled, n, forces, solution = self.scaled, self.scaled.n, self.forces, self.solution
        ends, y = np.where(self.held, self.targets, self.ends), forces[n:]
        y = np.where(scaled.fixed[n:] | (sides[n:] * y < 0), y, 0.0)
        change, dx = self.image[n:], solution[:n]
        along = float(dx.dot(self.slopes[:n] + forces[:n]) + solution[n:].dot(change)) / 2
        across = float(np.abs(y).dot(np.maximum(np.abs(change) - self.noise[n:], 0.0)))
        # What the solve could not balance is a slope with no curvature.
        unbalanced = np.abs(forces[:n]) * ~self.held[:n] - self.errors[:n]
        reduction = abs(along) + across + float(np.maximum(unbalanced, 0.0).max())
        return CrossoverStep(ends, y, sides, dx * scaled.sizes, reduction / scaled.weight)
