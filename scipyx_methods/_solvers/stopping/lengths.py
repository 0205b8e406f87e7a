"""The lengths that steps are measured against. They come from the run, and x can shorten them."""

from math import sqrt

import numpy as np

from ..._kernels import kernels
from ..._model.differences.stencil import spacing
from ..._model.problem.point import Point, Problem
from ..._typing import TINY, Array, squared
from .thresholds import VARIABLE_LENGTHS


def covered(problem: Problem, point: Point, stiffness: Array | None, value: float = 0.0) -> Array:
    """How far each variable has travelled. `stiffness` is the root of the Hessian's diagonal.

    From a start at the answer that is nil, so a move that would change f by `value` counts too.
    """
    travel, share = problem.travel(point), VARIABLE_LENGTHS.peer_share
    if stiffness is None:
        return np.maximum(travel, share * kernels.max_abs(travel))
    travel = np.maximum(travel, share * kernels.max_abs(stiffness * travel) / (stiffness + TINY))
    return np.maximum(travel, np.minimum(sqrt(value) / (stiffness + TINY), np.abs(point.x)))


def lengths(
    problem: Problem, point: Point, step: Array, stiffness: Array | None, value: float = 0.0
) -> Array:
    """What the step of each variable is measured against: the distance it has `covered`.

    Users also expect digits of x itself, so a smaller x tightens the test, but no x loosens it.
    """
    sizes = np.abs(point.x)
    has_digits = np.abs(step) < VARIABLE_LENGTHS.no_digits * sizes
    sizes = np.where(has_digits, sizes, np.maximum(sizes, VARIABLE_LENGTHS.near_zero))
    return np.minimum(covered(problem, point, stiffness, value), sizes)


def relative_move(
    problem: Problem, point: Point, step: Array, stiffness: Array | None, value: float = 0.0
) -> float:
    """The largest share of its length that a variable moves, beyond what it cannot store."""
    stored = np.maximum(np.abs(step) - spacing(point.x), 0.0)
    return kernels.max_abs(stored / (lengths(problem, point, step, stiffness, value) + TINY))


def vanished_reduction(problem: Problem, point: Point, stiffness: Array | None) -> float:
    """The reduction to neglect if f is zero to rounding, on the scale of its fall.

    A wild start gives any fall. So beyond 1, only as much counts as the curvature here explains.
    """
    climb = 0.0 if stiffness is None else squared(kernels.norm(stiffness * problem.travel(point)))
    nothing = VARIABLE_LENGTHS.vanished * min(problem.fall(point), max(climb, 1.0))
    return nothing if abs(point.f) <= nothing else 0.0


def storage_reduction(point: Point, stiffness: Array | None) -> float:
    """What rounding x to the nearest floating-point numbers may cost at a minimiser."""
    if stiffness is None:
        return 0.0
    rounded = stiffness * spacing(point.x)
    return float(rounded.dot(rounded)) / 2


def reach(problem: Problem, point: Point, stiffness: Array | None) -> Array:
    """How far a probe may go: the distance travelled, or until the model would change by f."""
    ground = np.maximum(problem.travel(point), problem.guessed_lengths(point))
    if stiffness is None:
        return ground
    return np.maximum(ground, np.fmin(sqrt(2 * abs(point.f)) / stiffness, np.abs(point.x)))
