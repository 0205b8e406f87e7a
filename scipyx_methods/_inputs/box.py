"""Bounds on the variables."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from operator import le
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._kernels import kernels
from .._typing import Array
from .arrays import as_array, as_numbers

PLAIN_NUMBERS = frozenset([float, int, np.float64])
FEW_BOUNDS = 50  # up to this many, lists are quicker than arrays


@dataclass(frozen=True, slots=True)
class Box:
    """``lower <= x <= upper``. A problem with no finite bound has None in its place."""

    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def entered(self, x: Array) -> Array:
        """The same, but a zero keeps its sign, so that a start is still known by its bytes."""
        return np.where(x < self.lower, self.lower, np.where(x > self.upper, self.upper, x))

    def holds(self, x: Array) -> bool:
        return bool(kernels.at_most(self.lower, x, 1.0) and kernels.at_most(x, self.upper, 1.0))

    def blocks(self, x: Array, direction: Array) -> Array:
        """Which variables lie on a bound that `direction` points through, or are fixed."""
        return ((x <= self.lower) & (direction <= 0) & ((direction < 0) | (x >= self.upper))) | (
            (x >= self.upper) & (direction > 0)
        )

    def active_mask(self, x: Array) -> Array:
        """-1 on a lower bound, 1 on an upper bound, 0 between them."""
        return np.where(x <= self.lower, -1, x >= self.upper)


@lru_cache(16)
def _unbounded(n: int) -> Array:
    return np.array([[-inf], [inf]]).repeat(n, axis=1)


def limits_of(box: Box | None, n: int) -> Array:
    """The lower and the upper bounds as two rows, which must not be changed."""
    return _unbounded(n) if box is None else np.array([box.lower, box.upper])


def embed(values: Array, free: Array) -> Array:
    """A vector of all the variables, from one of the free ones."""
    full = np.zeros(free.size)
    full[free] = values
    return full


def read_pairs(bounds: Any, n: int) -> Box | None:
    """The `bounds` of `minimize`: a `Bounds`, or a (low, high) for each variable or for all."""
    if bounds is None or isinstance(bounds, Bounds):
        return read_sides(bounds, n)
    try:
        pairs = np.asarray(bounds) if hasattr(bounds, "shape") else list(bounds)
        if len(pairs) == 0:
            return None
        if len(pairs) == n and (box := _plain_pairs(pairs)) is not None:
            return box
        if isinstance(pairs, np.ndarray) and pairs.dtype != object and pairs.ndim == 2:
            lower, upper = pairs.T
        else:
            lower = [-inf if low is None else np.asarray(low).item() for low, _ in pairs]
            upper = [inf if high is None else np.asarray(high).item() for _, high in pairs]
        if np.ndim(lower) != 1:
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds, or a sequence of (low, high) pairs.") from None
    return read_sides((lower, upper), n)


def _plain_pairs(pairs: Any) -> Box | None:
    """The usual case, at a fraction of the cost: a list of numbers that leave room."""
    if type(pairs) is not list:
        return None
    lower = [-inf if low is None else low for low, _ in pairs]
    return _plain_box(lower, [inf if high is None else high for _, high in pairs])


def _plain_side(side: Any, n: int) -> list[Any]:
    if type(side) is np.ndarray:
        side = side.tolist()
    return side if type(side) is list else list(side) if type(side) is tuple else [side] * n


def _plain_box(lower: list[Any], upper: list[Any]) -> Box | None:
    if not PLAIN_NUMBERS.issuperset(map(type, lower + upper)) or not all(map(le, lower, upper)):
        return None
    finite = max(lower), min(upper)
    if inf in lower or -inf in upper or finite == (-inf, inf):
        return None
    return Box(np.array(lower, float), np.array(upper, float))


def read_sides(bounds: Any, n: int) -> Box | None:
    """The `bounds` of `least_squares`: a `Bounds`, or (lower, upper)."""
    if bounds is None:
        return None
    try:
        lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds, or hold 2 elements: (lower, upper).") from None
    if type(lower) is float and type(upper) is float and (lower, upper) == (-inf, inf):
        return None
    if n <= FEW_BOUNDS:
        sides = _plain_side(lower, n), _plain_side(upper, n)
        if len(sides[0]) == len(sides[1]) == n and (box := _plain_box(*sides)) is not None:
            return box
    lower, upper = _side(lower, -inf, n), _side(upper, inf, n)
    wrong = np.flatnonzero(~(lower <= upper) | (lower == inf) | (upper == -inf))
    if wrong.size:
        i = wrong[0]
        raise ValueError(f"bounds leave no room for variable {i}: ({lower[i]}, {upper[i]}).")
    return Box(lower, upper) if (lower > -inf).any() or (upper < inf).any() else None


def read_around(bounds: Any, x0: Array) -> Box | None:
    """The same, for a solver that refuses a start outside them."""
    box = read_sides(bounds, x0.size)
    if box is not None and not box.holds(x0):
        raise ValueError("Initial guess x0 is outside of provided bounds.")
    return box


def _side(values: Any, absent: float, n: int) -> Array:
    array = as_array(absent if values is None else values, "bounds")
    if array.dtype == object:
        array = np.where(np.equal(array, None), absent, array)  # type: ignore[call-overload]
    side = as_numbers(array, "bounds")
    if side.size not in (1, n) or side.squeeze().ndim > 1:
        raise ValueError(f"bounds must cover 1 or {n} variables, not shape {side.shape}.")
    return np.broadcast_to(side.reshape(-1), n).copy()
