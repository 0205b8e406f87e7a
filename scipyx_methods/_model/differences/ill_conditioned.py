"""Make a differenced Jacobian accurate along the directions in which it is small.

Where columns nearly cancel, as those of a slope and an intercept do on timestamps, their errors
are most of what is left. The function changes slowly along such a direction, so a step along it
can be long, and a difference along it is accurate.
"""

from math import sqrt

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._kernels import kernels
from ..._typing import EPS, TINY, Array
from ..decompositions import svd
from .stencil import LOPSIDED, parabola

# A direction is measured if its singular value has fewer digits than WANTED gives, and is small
# enough beside the columns, at WEAK of them, for a much longer step to be possible.
WANTED, WEAK = 1e-5, 1e-2
MAX_ROUNDS = 3  # each finds the directions that the errors of the round before had hidden
MAX_WEAK_RESIZES = 4


def resolve_weak_directions(
    fun: UserFunction,
    x: Array,
    value: Array,
    J: Array,
    steps: Array,
    errors: Array,
    noise: float,
    box: Box | None,
) -> float | None:
    """Correct J in place. Returns the error that is left along the weak directions, if any.

    `steps` and `errors` are those of its columns, and `noise` is the norm of the error in F. The
    error returned is relative to the columns.
    """
    norms = np.linalg.norm(J, axis=0)
    inside = np.ones(x.size, bool) if box is None else box.active_mask(x) == 0
    moving = np.flatnonzero(inside & (norms > errors))
    if moving.size < 2:
        return None
    norms, left, earlier = norms[moving], None, np.inf
    error = float((errors[moving] / norms).max())
    usual = float(np.median(steps[moving] * norms))  # the change in F across an ordinary step
    # A move that would change F by the size of its terms, were the columns not to cancel.
    reach = max(kernels.norm(value) + float(norms.dot(np.abs(x[moving]))), usual)
    for _ in range(MAX_ROUNDS):
        _, sigma, rows = svd(J[:, moving] / norms, full_matrices=False)
        weak = sigma < min(error / WANTED, WEAK, earlier)
        if not weak.any():
            break
        earlier, left = error, 8 * EPS
        for size, row in zip(sigma[weak], rows[weak], strict=True):
            direction = np.zeros(x.size)
            direction[moving] = row / norms
            t = min(usual / max(size, error), reach, _room(x, direction, box))
            with fun.excursion:
                found = _slope_error(fun, x, value, J, direction, t, usual, noise, box)
            if found is None or found[1] >= error:
                left = max(left, error)
                continue
            J[:, moving] += np.outer(found[0], row * norms)
            left = max(left, found[1])
        if left > earlier * WEAK:
            break
        error = left
    return left


def _room(x: Array, direction: Array, box: Box | None) -> float:
    if box is None:
        return np.inf
    return float(np.fmin.reduce(np.minimum(box.upper - x, x - box.lower) / np.abs(direction)))


def _slope_error(
    fun: UserFunction,
    x: Array,
    value: Array,
    J: Array,
    direction: Array,
    t: float,
    usual: float,
    noise: float,
    box: Box | None,
) -> tuple[Array, float] | None:
    """What ``J @ direction`` lacks, and the error of that, from a step of about t."""
    # The bend that an ordinary step would have, if it balanced truncation and noise.
    wanted = sqrt(usual * noise) + TINY
    for _ in range(MAX_WEAK_RESIZES):
        points = [x + share * t * direction for share in (1.0, -LOPSIDED)]
        points = points if box is None else [box.clip(point) for point in points]
        # J takes up the part of the change that is due to the rounding of the points.
        ahead, behind = (
            sample - value - J @ (point - x)
            for sample, point in zip(fun.many(points), points, strict=True)
        )
        slope, curvature = parabola(ahead, np.array(t), behind, np.array(-LOPSIDED * t))
        second_difference = (
            kernels.norm(curvature) * t * t if kernels.max_abs(curvature) < np.inf else np.inf
        )
        blur = noise + EPS * t
        if second_difference <= max(100 * wanted, 10 * blur):
            return slope, 4 * blur / t
        t *= max(sqrt(wanted / second_difference), 1e-4)
    return None
