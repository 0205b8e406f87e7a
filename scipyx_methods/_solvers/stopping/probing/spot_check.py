"""One value of f, well away from where the differences sampled it, to check their model.

Differences across a kink give a huge curvature, and so a Newton step that is short wherever the
kink is. A wrong gradient or Hessian does the same. A value further out reveals both.
"""

from math import inf, sqrt

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector, uneven_shares
from ...._model.problem.point import Point, Problem
from ...._typing import Array, Solve
from ..thresholds import MARGIN, SPOT_CHECK


def spot_check(
    problem: Problem,
    point: Point,
    multiply: Solve,
    lengths: Array,
    steps: Array,
    second_difference: float,
) -> float:
    """The reduction that the model misses: 0 if f agrees with it, and inf if f is far flatter.

    `multiply` applies the model's Hessian, and `second_difference` is the largest across the
    `steps` at which it was measured.
    """
    lengths = np.maximum(lengths, SPOT_CHECK.room * steps)
    # Uneven shares keep it off the level line of a symmetric f, such as one of x + y alone. Only
    # the errors of the model would curve along that.
    g, direction = problem.free_gradient(point), lengths * uneven_shares(start_vector(lengths.size))
    if problem.box is not None:
        direction[problem.box.active_mask(point.x) != 0] = 0
    curvature = float(direction.dot(multiply(direction))) if direction.any() else 0.0
    if not 0 < curvature < inf:
        return 0.0
    direction *= min(sqrt(2 * SPOT_CHECK.rise * second_difference / curvature), 1.0)
    rises = []
    for sign in (1.0, -1.0):
        with problem.measuring():
            trial = problem.moved(point, sign * direction)
        if trial is None:
            return 0.0
        if trial.f == inf:
            continue
        step = trial.x - point.x
        predicted = float(step.dot(multiply(step))) / 2
        rise = trial.f - point.f - kernels.dot(g, step)
        noisy = predicted < MARGIN.clear_fall * problem.noise(point)
        if noisy or 1 / SPOT_CHECK.agreement < rise / predicted < SPOT_CHECK.agreement:
            return 0.0
        rises.append(rise)
    if len(rises) < 2:  # at the edge of f's domain
        return 0.0 if rises and rises[0] > predicted else inf
    even, odd = (rises[0] + rises[1]) / 2, (rises[0] - rises[1]) / 2
    if even < predicted / SPOT_CHECK.agreement:
        return inf
    # If the odd part is no more than the even one, it may be the cubic term of a singular f.
    return odd * odd / (4 * even) if abs(odd) > even else 0.0
