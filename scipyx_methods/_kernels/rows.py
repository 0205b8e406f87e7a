"""What SQP works out about its rows at every iterate. The twins also take a sparse Jacobian."""

from math import inf
from typing import Any

import numpy as np

from .._typing import TINY, Array
from .vectors import max_abs, norm


def row_violations(c: Array, lower: Array, upper: Array, out: Array) -> float:
    """The size of each violation. Returns the largest, or inf if one is not finite."""
    out[:] = np.abs(c - np.clip(c, lower, upper))
    return max_abs(out)


def at_most(values: Array, limits: Array, factor: float) -> bool:
    return bool((values <= factor * limits).all())


def row_reach(
    sizes: Any, x: Array, origin: Array, widths: Array, first: Array, lengths: Array, reach: Array
) -> None:
    """The lengths of the variables, and the most that each row would change over them.

    A row may be singular at zero, so a slope there adds no more than the `first` reach.
    """
    lengths[:] = np.minimum(np.maximum(np.abs(x), widths), np.maximum(np.abs(x - origin), 1.0))
    reach[:] = np.minimum(sizes @ lengths, sizes @ np.minimum(lengths, np.abs(x)) + first)


def step_reduction(A: Array, s: Array, y: Array, constraint_noise: Array, value: float) -> float:
    """What a step with this model `value` gains in the Lagrangian, and in the rows beyond slack."""
    change = A @ s
    rows = np.abs(y).dot(np.maximum(np.abs(change) - constraint_noise, 0.0))
    return float(abs(value - y.dot(change)) + rows)


def next_penalties(
    y: Array, margin: float, weights: Array, least: float, old: Array, falling: bool, out: Array
) -> None:
    """Above the multipliers and ``least * weights``. If `falling`, halfway down to that in log."""
    needed = np.maximum(margin * np.abs(y), least * weights)
    out[:] = np.maximum(needed, np.sqrt(old * needed) if falling else old)


def row_weights(sizes: Array, lengths: Array, kept: float, norms: Array, weights: Array) -> bool:
    """Raise the `kept` share of the norms to the present ones. False if one is zero."""
    np.maximum(kept * norms, sizes @ lengths, out=norms)
    weights[:] = 1 / (norms + TINY)
    return bool(norms.all())


def damped_update(
    B: Array,
    s: Array,
    y: Array,
    scale: Array,
    resize: bool,
    damping: float,
    most_shrinking: float,
    out: Array,
) -> bool:
    """Powell's BFGS update of B. False if there is none.

    With `resize`, B is first multiplied to match the size of y, in the variables ``x / scale``.
    Otherwise it shrinks by the root of the share of its curvature that the step has found.
    """
    image = B @ s
    second_difference, expected, size = float(s.dot(y)), float(s.dot(image)), 1.0
    if not 0 < expected < inf:
        return False
    if resize:
        size = norm(y * scale) / norm(image * scale)
    elif 0 < second_difference < expected:
        size = max(second_difference / expected, most_shrinking) ** 0.5
    image, expected = size * image, size * expected
    if second_difference < damping * expected:
        share = (1 - damping) * expected / (expected - second_difference)
        y, second_difference = share * y + (1 - share) * image, damping * expected
    y, image = y / np.sqrt(second_difference), image / np.sqrt(expected)
    out[:] = size * B + (y * y[:, None] - image * image[:, None])
    return max_abs(out.ravel()) < inf
