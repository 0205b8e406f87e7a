"""Where finite differences sample a function, and how the samples become derivatives."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._inputs.arrays import as_array, as_real, per_variable, split_mask
from ..._inputs.box import Box
from ..._typing import Array
from .thresholds import CHECK_SHARE

SCHEMES = ("2-point", "backward", "3-point", "cs")
# The complex step has no cancellation, so any step far below the size of x is exact.
COMPLEX_STEP = 1e-20
# The length of the second central step over the first. With equal ones, a function that is odd
# about x shows no bend however long they are.
LOPSIDED = 0.75

Sampler = Callable[[Iterable[Array]], list[Any]]


@dataclass(slots=True)
class StepRule:
    """The user's wishes. A `scheme` of None is forward, then central once that is too coarse."""

    scheme: str | None = None
    absolute: Array | Callable[[Array], Any] | None = None
    relative: Array | None = None

    @property
    def automatic(self) -> bool:
        return self.absolute is None and self.relative is None

    def steps(self, x: Array, fallback: Array) -> Array:
        """The user's steps, with `fallback` wherever they would not change x."""
        if callable(self.absolute):
            wanted = np.abs(as_real(self.absolute(x.copy()), "The step that eps returns"))
            wanted = per_variable(np.maximum(wanted, 5e-324), x.size, "The step that eps returns")
        elif self.absolute is not None:
            wanted = self.absolute
        elif self.relative is not None:
            wanted = self.relative * np.abs(x)
        else:
            return fallback
        return np.where((x + wanted == x) | (wanted < 1e-300), fallback, wanted)


def initial_widths(x0: Array) -> Array:
    """A first guess at the length of a variable that is near zero. Samples then correct it."""
    sizes = np.abs(x0)
    return np.minimum(sizes + (sizes < 1e-100), 1.0)


def spacing(x: Array) -> Array:
    """How finely x is stored."""
    return np.spacing(np.abs(x))


def longest_steps(x: Array) -> Array:
    """Where the search for an audible step gives up. The function has not said what is safe."""
    return 0.1 * np.maximum(np.abs(x), 1.0)


def check_point(x: Array, steps: Array, scheme: str, box: Box | None) -> Array:
    """Where one more sample tests a one-sided derivative that was taken with these steps."""
    return x + CHECK_SHARE * (one_sided(x, -steps if scheme == "backward" else steps, box) - x)


def one_sided(x: Array, steps: Array, box: Box | None) -> Array:
    """Where each variable moves to: by its signed step, or the other way if a bound is near."""
    ahead = x + steps
    if box is None:
        return ahead
    ahead, behind = box.clip(ahead), box.clip(x - steps)
    return np.where(np.abs(ahead - x) >= 0.5 * np.abs(behind - x), ahead, behind)


def two_sided(x: Array, steps: Array, box: Box | None, back: float = 1.0) -> tuple[Array, Array]:
    """Two positions for each variable: either side of x, or both on the side that has room."""
    if box is None:
        return x + steps, x - back * steps
    fits = (x - steps >= box.lower) & (x + steps <= box.upper)
    far = one_sided(x, 2 * steps, box)
    return np.where(fits, x + steps, (x + far) / 2), np.where(fits, x - back * steps, far)


def displaced(x: Array, positions: Array, groups: Iterable[Any]) -> Iterator[Array]:
    """Copies of x in which one variable, or one group of them, takes its new position."""
    for group in groups:
        point = x.astype(positions.dtype)
        point[group] = positions[group]
        yield point


def quotient(change: Array, offset: Array) -> Array:
    """A slope, which is zero for a variable that has no room to move."""
    return change / np.where(offset == 0, np.inf, offset)


def parabola(change_a: Array, a: Array, change_b: Array, b: Array) -> tuple[Array, Array]:
    """First and second derivative at 0 of the parabola through offsets 0, a and b."""
    slope_a, slope_b = quotient(change_a, a), quotient(change_b, b)
    half_curvature = quotient(slope_a - slope_b, np.where(a == 0, 0, a - b))
    return slope_b - b * half_curvature, 2 * half_curvature


def imaginary_part(value: Any) -> Array:
    array = as_array(split_mask(value)[0], "The value returned")
    if array.dtype.kind != "c":
        raise ValueError(
            "The complex step ('cs') needs a function that carries complex input through to its "
            "result, but this one returned a real value. Use '3-point'."
        )
    return array.imag.astype(float).reshape(-1)
