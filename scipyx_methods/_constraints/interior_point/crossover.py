"""Newton's step with the active limits held exactly, which ends an interior-point run.

Which limits are active is settled by the primal-dual active-set method (Hintermüller, Ito and
Kunisch, 2002). Each solve is for the change in the multipliers, so that where they are not unique
they stay near those of the central path, whose signs are right.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels import kernels
from ..._typing import Array
from ..nlp import Iterate
from .scaled import FLAT, ScaledNLP

ROUNDS = 6
WRONG_SIGN = 1e-11  # a multiplier, over the largest, that is too small for its sign to matter


@dataclass(slots=True)
class CrossoverStep:
    v: Array
    y: Array
    sides: Array  # -1 for an unknown that is held on its lower limit, and 1 on its upper one
    step: Array  # of the variables, in the user's units
    predicted_reduction: float  # in the Lagrangian, and in the rows beyond their rounding


def crossover_step(scaled: ScaledNLP, point: Iterate, sides: Array) -> CrossoverStep | None:
    """From a guess at the `sides`. None if they do not settle, or if the point is a saddle."""
    n, matrix, nlp = scaled.n, scaled.matrix, scaled.nlp
    lower, upper, v, slopes = scaled.lower, scaled.upper, scaled.values(point), scaled.slopes(point)
    row = np.arange(v.size) >= n
    constraint_noise = np.r_[np.zeros(n), point.data.constraint_noise / scaled.row_units]
    errors = np.r_[
        nlp.gradient_errors(point) * scaled.sizes * scaled.weight, 0 * constraint_noise[n:]
    ]
    errors += WRONG_SIGN * kernels.max_abs(slopes * ~scaled.fixed)
    for _ in range(ROUNDS):
        held = (sides != 0) | scaled.fixed
        targets = np.where(held, np.where(sides < 0, lower, upper), v)
        # A held variable moves to its limit, and a row that is not held loses its multiplier.
        pinned = held != row
        if not any(matrix.factorize(shift * ~row, pinned) for shift in (0.0, FLAT)):
            return None
        known = np.where(row, slopes, targets - v) * pinned
        wanted = np.where(row, targets - v, -slopes)
        solution = known + matrix.solve(wanted - matrix.times(known), 1e-13)
        image = matrix.times(solution)
        ends = v + np.where(row, image, solution)
        forces = slopes + np.where(row, -solution, image)  # the multipliers of the limits
        blur = constraint_noise + 1e-13 * np.abs(ends - v)
        beyond = (ends > upper + blur).astype(int) - (ends < lower - blur)
        settled = np.where(held, sides * (sides * forces <= errors), beyond) * ~scaled.fixed
        if (settled == sides).all():
            break
        sides = settled
    else:
        return None
    # What the solve could not balance is a slope with no curvature, or rows that are at odds.
    unbalanced = np.abs(forces[:n]) * ~held[:n] - errors[:n]
    if (
        np.abs(ends - targets) * held > 1e-3 * np.abs(targets - v).max() + 4 * constraint_noise
    ).any():
        return None
    ends, y = np.where(held, targets, ends), forces[n:]
    y = np.where(scaled.fixed[n:] | (sides[n:] * y < 0), y, 0.0)
    change, dx = image[n:], solution[:n]
    along = float(dx.dot(slopes[:n] + forces[:n]) + solution[n:].dot(change)) / 2
    reduction = abs(along) + float(
        np.abs(y).dot(np.maximum(np.abs(change) - constraint_noise[n:], 0.0))
    )
    reduction += float(np.maximum(unbalanced, 0.0).max())
    return CrossoverStep(ends, y, sides, dx * scaled.sizes, reduction / scaled.weight)
