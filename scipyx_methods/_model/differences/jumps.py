"""Tells a jump from a steep rise, which halves with the distance."""

from collections.abc import Callable
from math import inf

from ..._typing import Array

BISECTIONS = 12
LEAST_SHARE = 0.15  # of the first rise, that a jump accounts for


def jump_between(
    fun: Callable[[Array], float], low: tuple[Array, float], high: tuple[Array, float]
) -> float:
    """The height of a jump between a point and a higher one, each with its value. Or else zero."""
    least = LEAST_SHARE * (high[1] - low[1])
    for _ in range(BISECTIONS):
        middle = (x := (low[0] + high[0]) / 2), fun(x)
        low, high = (middle, high) if 2 * middle[1] < low[1] + high[1] else (low, middle)
        if not least < high[1] - low[1] < inf:
            return 0.0
    return high[1] - low[1]
