"""Arguments that are plain numbers, read at a fraction of the cost of their full validation."""

import numpy as np

from .._typing import Array
from .vectors import max_abs


def is_plain_type(dtype: np.dtype) -> bool:
    """Whether its numbers are as precise as doubles."""
    return dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize >= 8)


def _plain_numbers(value: object) -> Array:
    """From a number, or a plain array or list of them. Anything else gives none."""
    if type(value) is np.ndarray:
        plain = value.ndim <= 1 and is_plain_type(value.dtype)
    else:
        items = value if isinstance(value, list | tuple) else [value]
        plain = all(isinstance(item, float) or type(item) is int for item in items)
    return np.array(value, float, ndmin=1) if plain else np.empty(0)


def plain_vector(value: object) -> Array | None:
    """A fresh copy. None unless the numbers are plain and finite."""
    vector = _plain_numbers(value)
    return vector if vector.size and max_abs(vector) < np.inf else None


def plain_limits(bounds: object, start: Array) -> Array | None:
    """``(lower, upper)`` as two rows. None unless they are plain numbers that enclose the start."""
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        return None
    limits = np.empty((2, start.size))
    for row, side in zip(limits, bounds, strict=True):
        if (numbers := _plain_numbers(side)).size not in (1, start.size):
            return None
        row[:] = numbers
    return limits if ((limits[0] <= start) & (start <= limits[1])).all() else None


def bound_facts(x: Array, g: Array, limits: Array) -> tuple[float, Array]:
    """The max-norm of what the bounds leave of the gradient, and the mask of the active ones."""
    mask = np.where(x <= limits[0], -1, x >= limits[1])
    free = (limits[0] < limits[1]) & ~(mask * g < 0)
    return max_abs(g * free) if max_abs(g) < np.inf else np.nan, mask
