"""The vector algebra of `_steps.refine`. A is the factorised matrix; the last arrays are output."""

from typing import NamedTuple

from .._typing import Array
from .vectors import norm


class SecantPairThresholds(NamedTuple):
    # The extrapolated curvature is trusted down to this share of the mean along the step.
    least_curvature: float = 0.1
    # At a degenerate minimum f is a quartic. Newton's step then covers a third of the distance and
    # leaves (2/3)^3 of the slope, so that slope says that the minimiser is two more steps away.
    quartic_slope: float = 8 / 27
    quartic_tolerance: float = 0.02  # on that share: a wider one takes other functions for quartics


SECANT_PAIR = SecantPairThresholds()


def orthogonal_newton(g: Array, s: Array, across: Array, move: Array) -> tuple[float, float]:
    """Turn ``move = A^-1 g`` into the Newton step orthogonal to s, given ``across = A^-1 s``.

    Returns the reduction that it predicts, and its length.
    """
    move[:] = across * (s.dot(move) / s.dot(across)) - move
    return -float(g.dot(move)) / 2, norm(move)


def secant_pair(s: Array, old_g: Array, new_g: Array, y: Array, rhs: Array) -> tuple[float, float]:
    """Turn ``y = H s`` into the secant vector, and run the first BFGS loop on `rhs`."""
    mean = new_g - old_g
    y[:] = 2 * mean - y
    before, after = s.dot(old_g), s.dot(new_g)
    if abs(after - SECANT_PAIR.quartic_slope * before) < -SECANT_PAIR.quartic_tolerance * before:
        y[:] = mean * (-after / 2 / (after - before))
    elif not s.dot(y) > SECANT_PAIR.least_curvature * s.dot(mean) > 0:
        y[:] = mean
    curvature = s.dot(y)
    weight = s.dot(rhs) / curvature
    rhs -= weight * y
    return float(weight), float(curvature)


def secant_move(
    s: Array, y: Array, g: Array, weight: float, curvature: float, reach: float, move: Array
) -> float:
    """Run the second BFGS loop on `move`, cut it to ``reach |s|``, and predict its reduction."""
    move += (weight - y.dot(move) / curvature) * s
    length, limit = norm(move), reach * norm(s)
    t = limit / length if length > limit else 1.0
    move *= -t
    return -float(g.dot(move)) * (1 - t / 2)
