"""Points of our own invention, at which the user's code is allowed to fail."""

from typing import Any

import numpy as np

from .._typing import Array, Function
from .box import Box
from .errors import Stopped, is_fatal


def unwrapping(function: Function, *args: Any) -> Any:
    """Call it, and raise a StopIteration that has been carried here as itself."""
    try:
        return function(*args)
    except Stopped as carrier:
        stop = carrier.args[0]
    raise stop  # out here, so that the carrier does not become its context


def raise_if_fatal(error: Exception) -> None:
    """While handling an error of the user's, below a call of `unwrapping`."""
    if isinstance(error, StopIteration):
        raise Stopped(error) from None
    if is_fatal(error):
        raise error


class _Depth:
    __slots__ = ("depth",)

    def __init__(self) -> None:
        self.depth = 0

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *details: Any) -> None:
        self.depth -= 1


class Excursion(_Depth):
    """Within this context, an error in the user's functions loses only that point.

    Within `far` it does too, and NumPy is silent in them. The functions of one solve share it.
    """

    __slots__ = ("far", "lost", "unwrapped")

    def __init__(self) -> None:
        self.depth, self.far = 0, _Depth()
        self.lost = 0  # how many points
        self.unwrapped = False  # whether the solve runs below a call of `unwrapping`

    @property
    def under_way(self) -> bool:
        return bool(self.depth or self.far.depth)


def nudged(x: Array, box: Box | None) -> Array:
    """x but for the last bit of one variable, within the bounds.

    A function that caches its values would do no work at x itself, and so leave its state as it is.
    """
    near = x.copy()
    j = int((np.abs(x) if box is None else np.where(box.lower < box.upper, abs(x), -1)).argmax())
    low, high = (-np.inf, np.inf) if box is None else (box.lower[j], box.upper[j])
    near[j] = np.nextafter(x[j], high if x[j] < high else low)
    return near
