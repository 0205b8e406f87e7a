"""Kernels for large problems: patterns, and the vector updates of conjugate gradients."""

import numpy as np

from .._typing import Array


def colour(
    starts: Array, rows: Array, row_starts: Array, columns: Array, star: bool, colours: Array
) -> None:
    """Greedily colour the columns of a pattern, given by columns and by rows. Colours start at -1.

    Columns that share a row get different colours. With `star` the pattern is symmetric, and two
    neighbours of a column may share a colour above its own, as the entries can then be read from
    their rows instead (Gebremedhin, Manne and Pothen, 2005).
    """
    found, rows_of, columns_of = colours.tolist(), rows.tolist(), columns.tolist()
    for j in range(len(found)):
        taken = set()
        for i in rows_of[starts[j] : starts[j + 1]]:
            nearby = [found[k] for k in columns_of[row_starts[i] : row_starts[i + 1]]]
            if star and found[i] >= 0:
                nearby = [found[i], *(c for c in nearby if c < found[i])]
            taken.update(nearby)
        found[j] = next(c for c in range(len(taken) + 1) if c not in taken)
    colours[:] = found


def sift(
    starts: Array, blocks: Array, split: int, groups: Array, changed: Array
) -> tuple[Array, Array]:
    """Split the blocks of columns that each row may depend on, and keep the parts that move it.

    Part k was moved in group ``groups[k]``, and ``changed[g, i]`` says whether group g moved row i.
    """
    m = starts.size - 1
    parts = (split * blocks[:, None] + np.arange(split)).ravel()
    rows = np.repeat(np.arange(m), split * np.diff(starts))
    kept = (parts < groups.size) & (changed[groups.take(parts, mode="clip"), rows] != 0)
    return np.r_[0, np.bincount(rows[kept], minlength=m).cumsum()], parts[kept]


def advance(length: float, p: Array, image: Array, s: Array, r: Array) -> tuple[float, float]:
    """``s += length p`` and ``r -= length image``. Returns the squares of their norms."""
    s += length * p
    r -= length * image
    return float(s.dot(s)), float(r.dot(r))


def turn(weight: float, z: Array, p: Array) -> None:
    """``p = z + weight p``."""
    p *= weight
    p += z
