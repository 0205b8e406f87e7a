"""The directions of the first-order methods."""

from math import inf

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2

from .._typing import Array, squared

# The weight in the lower limit on beta of Hager and Zhang (2013).
HAGER_ZHANG_ETA = 0.4


def symmetric_product(upper: Array, vector: Array, weight: float, out: Array) -> None:
    """``out = weight H vector``, where only the upper triangle of H is stored."""
    out[:] = dsymv(weight, upper.T, vector, lower=True)


def bfgs_update(upper: Array, s: Array, y: Array, growth: float) -> None:
    """Update the upper triangle so that ``H y = s``, in O(n^2), unless ``s.y <= 0``.

    If H is too small along y, it is first scaled up by at most `growth`: the update itself
    corrects a large H quickly but a small one slowly (Powell, 1986).
    """
    image, curvature = dsymv(1.0, upper.T, y, lower=True), s.dot(y)
    if not 0 < curvature / y.dot(image) < inf:
        return
    factor = min(max(curvature / y.dot(image), 1.0), growth)
    upper *= factor
    image *= factor
    partner = ((1 + y.dot(image) / curvature) / 2 * s - image) / curvature
    dsyr2(1.0, s, partner, lower=True, a=upper.T, overwrite_a=True)


def two_loop(pairs: Array, facts: Array, newest: int, diagonal: Array, q: Array) -> None:
    """Replace q by ``H q`` (Nocedal, 1980), from a ring of `store_pair`s that ends at `newest`.

    `diagonal` is the matrix that they update. One entry stands for all.
    """
    order = (newest - np.arange(len(pairs))) % max(len(pairs), 1)
    weights = []
    for i in order:
        weights.append(pairs[i, 0].dot(q) / facts[i, 0])
        q -= np.multiply(weights[-1], pairs[i, 1], dtype=float)
    q *= diagonal
    for i in order[::-1]:
        weight = weights.pop() * facts[i, 1] - pairs[i, 1].dot(q) / facts[i, 0]
        q += np.multiply(weight, pairs[i, 0], dtype=float)


def store_pair(
    old_x: Array,
    x: Array,
    old_g: Array,
    g: Array,
    masked: bool,
    pairs: Array,
    facts: Array,
    row: int,
) -> float:
    """Store s and y as unit vectors, and in `facts` their cosine and the ratio of their lengths.

    Returns ``s.y / y.y``, or 0 if that is not positive and nothing was stored. If `masked`, y is
    zero wherever s is.
    """
    s, y = x - old_x, g - old_g
    y = np.where(s == 0, 0.0, y) if masked else y
    s_norm, y_norm, curvature = np.sqrt(s.dot(s)), np.sqrt(y.dot(y)), s.dot(y)
    if not (0 < curvature / squared(y_norm) < inf and 0 < s_norm < inf):
        return 0.0
    pairs[row] = s / s_norm, y / y_norm
    facts[row] = curvature / s_norm / y_norm, s_norm / y_norm
    return float(curvature / squared(y_norm))


def update_diagonal(pairs: Array, facts: Array, row: int, diagonal: Array) -> float:
    """By the pair in this row: formula 4.9 of Gilbert and Lemaréchal (1989).

    The matrix is scaled to ``y.D y = s.y``, and its inverse takes the diagonal of a BFGS update.
    Returns its misfit before that: the squared cosine of s and y, over the same in its metric.
    """
    s, y = np.square(pairs[row], dtype=float)
    s, y = s / diagonal, y * diagonal
    updated = diagonal * (facts[row].prod() / (y.sum() * np.maximum(1 - s / s.sum(), 0.0) + y))
    np.copyto(diagonal, updated, where=(updated > 0) & (updated < inf))
    return float(s.sum() * y.sum())


def conjugate_direction(
    rule: int, restart: float, g: Array, old_g: Array, old: Array, out: Array
) -> None:
    """``-g + beta old`` if that descends, else ``-g``.

    Rules 0 to 2 are Fletcher-Reeves, Polak-Ribière (PR+) and Hager-Zhang. Beta is zero if
    ``|g.old_g| >= restart g.g``, as conjugacy has then been lost (Powell, 1977).
    """
    y = g - old_g
    if abs(g.dot(old_g)) >= restart * g.dot(g):
        beta = 0.0
    elif rule == 0:
        beta = g.dot(g) / old_g.dot(old_g)
    elif rule == 1:
        beta = max(g.dot(y) / old_g.dot(old_g), 0.0)
    else:  # with a lower limit that does not depend on units
        beta = (g.dot(y) - 2 * y.dot(y) / old.dot(y) * g.dot(old)) / old.dot(y)
        beta = max(beta, HAGER_ZHANG_ETA * old_g.dot(old) / old.dot(old))
    out[:] = (beta if -inf < beta * g.dot(old) < g.dot(g) else 0.0) * old - g
