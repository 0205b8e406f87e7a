"""Kernels on the constraint rows of SQP. The twins also take a sparse Jacobian."""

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
    """The change in the Lagrangian for this model `value`, plus that in the rows beyond noise."""
    change = A @ s
    rows = np.abs(y).dot(np.maximum(np.abs(change) - constraint_noise, 0.0))
    return float(abs(value - y.dot(change)) + rows)


def next_penalties(
    y: Array, margin: float, weights: Array, least: float, old: Array, falling: bool, out: Array
) -> None:
    """Penalties of at least ``margin |y|`` and ``least * weights``.

    A larger old one is kept or, if `falling`, replaced by its geometric mean with that bound.
    """
    needed = np.maximum(margin * np.abs(y), least * weights)
    out[:] = np.maximum(needed, np.sqrt(old * needed) if falling else old)


def row_weights(sizes: Array, lengths: Array, kept: float, norms: Array, weights: Array) -> bool:
    """Weigh each row by 1 over its norm, or over `kept` times its old norm if that is more.

    False if a norm is zero.
    """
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
    """Powell's damped BFGS update of B. False if there is none.

    With `resize`, B is first multiplied to match the size of y, in the variables ``x / scale``.
    Otherwise it shrinks by the root of the share of its curvature that the step has found.
    """
    image = B @ s
    curvature, expected, size = float(s.dot(y)), float(s.dot(image)), 1.0
    if not 0 < expected < inf:
        return False
    if resize:
        size = norm(y * scale) / norm(image * scale)
    elif 0 < curvature < expected:
        size = max(curvature / expected, most_shrinking) ** 0.5
    image, expected = size * image, size * expected
    if curvature < damping * expected:
        share = (1 - damping) * expected / (expected - curvature)
        y, curvature = share * y + (1 - share) * image, damping * expected
    y, image = y / np.sqrt(curvature), image / np.sqrt(expected)
    out[:] = size * B + (y * y[:, None] - image * image[:, None])
    return max_abs(out.ravel()) < inf
