"""Slopes along the principal directions of the errors, whose squares add up to a variance.

Slopes along the axes would be multiplied by the covariance. For strongly correlated parameters, as
in a polynomial of the calendar year, that sum cancels and leaves only their errors.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from ..._typing import EPS, Array


class DirectionThresholds(NamedTuple):
    # The first step, in standard errors. It is long, as a linear model is exact for any step, and
    # rounding matters least there. While the function bends across it, it is shortened.
    first_step: float = 0.3
    straight: float = 1e-3  # second difference over the first: the slope is then good to its square
    shortening: tuple[float, float] = (1e-2, 0.3)  # the least and the greatest factor
    attempts: int = 5
    least_room: float = 1e-3  # share of the first step, that the bounds must leave


DIRECTIONS = DirectionThresholds()


def principal_directions(inverse: Array, rank: int) -> Array:
    """Rows D with ``D'D = inverse``. An eigenvalue that is lost in rounding gets that size."""
    sizes = np.sqrt(np.abs(inverse.diagonal()))
    safe = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(inverse / safe / safe[:, None])
    values = np.maximum(values, EPS * values[-1])
    return (np.sqrt(values)[:, None] * vectors.T * sizes)[len(values) - rank :]


def room_along(p: Array, directions: Array, limits: Array) -> Array:
    """The multiple of each that keeps within the bounds, both ways."""
    gaps = np.minimum(p - limits[0], limits[1] - p)
    shares = np.divide(
        gaps, np.abs(directions), np.full(directions.shape, inf), where=directions != 0
    )
    return shares.min(axis=1)


def slopes_along(
    function: Callable[[Array], Array], p: Array, directions: Array, steps: Array
) -> Array:
    """By central differences that begin with these steps. The directions are on the last axis."""
    centre = function(p.copy())
    if not len(directions):
        return np.zeros((*centre.shape, 0))
    with np.errstate(all="ignore"):
        slopes = [
            _slope(function, p, centre, *each) for each in zip(directions, steps, strict=True)
        ]
    return np.stack(slopes, axis=-1)


def _slope(
    function: Callable[[Array], Array], p: Array, centre: Array, direction: Array, step: float
) -> Array:
    best, least, defined = centre * np.nan, inf, np.isfinite(centre)
    for _ in range(DIRECTIONS.attempts):
        try:
            ahead, behind = function(p + step * direction), function(p - step * direction)
        except (ArithmeticError, ValueError):  # the parameters were ours
            ahead = behind = centre * np.nan
        change = np.linalg.norm((ahead - behind)[defined])
        bend = np.linalg.norm((ahead + behind - 2 * centre)[defined])
        if change == bend == 0:  # it is constant, unless a longer step has shown stairs
            return ahead - behind if least == inf else best
        if bend / change < least:
            best, least = (ahead - behind) / (2 * step), float(bend / change)
        elif least < inf:  # rounding or noise has taken over
            break
        if least <= DIRECTIONS.straight:
            break
        step *= np.clip(DIRECTIONS.straight / least / 2, *DIRECTIONS.shortening)
    return best
