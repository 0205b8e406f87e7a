"""The shift iteration that every regularised method shares.

Find ``shift >= 0`` with ``B + shift I`` positive semidefinite and::

    (B + shift I) s = -g,    |s| = radius + slope * shift

(or ``shift = 0`` and ``|s| <= radius``). With ``slope = 0`` this characterises the global
minimiser of a quadratic in a ball, and with ``radius = 0, slope = 2 / M`` that of the quadratic
plus ``M |s|^3 / 6``. The safeguards and the hard case follow Moré and Sorensen, "Computing a
trust region step" (1983).
"""

from collections.abc import Callable
from math import copysign, hypot, inf, sqrt

import numpy as np
from scipy.linalg.blas import dnrm2

from .._typing import EPS, TINY, Array, Solve

MAX_FACTORIZATIONS = 100
# A shift that changes the step by less than this fraction serves only to factorise a singular
# B. At sqrt(eps), the error from the shift balances the rounding that enters the null space.
NEGLIGIBLE = 1e-8


def start_vector(n: int) -> Array:
    """A fixed unit vector that shares no symmetry with any likely matrix."""
    vector = np.cos(np.arange(1.0, n + 1) ** 2)
    return vector / dnrm2(vector)


def shift_increment(length: float, target: float, slope: float, sensitivity: float) -> float:
    """Solve the secular equation with ``1 / |s|`` replaced by its tangent.

    `sensitivity` is ``-d log|s| / d shift``, so the equation for the increment d is
    ``(target + slope d) (1 + sensitivity d) = length``. As ``1 / |s|`` is concave, the result
    never passes the true root.
    """
    root = hypot(slope - sensitivity * target, 2 * sqrt(slope * sensitivity) * sqrt(length))
    denominator = slope + sensitivity * target + root
    return 2 * (length - target) / denominator if denominator > 0 else -inf


def _inverse_iteration(solve: Solve, vector: Array) -> tuple[Array, float, float]:
    """A better lowest eigenvector z of the factorised A, with ``z.A z`` and ``|A z|``."""
    for _ in range(3):
        previous, vector = vector, solve(vector)
        image = 1 / max(dnrm2(vector), TINY)
        vector *= image
    return vector, float(previous @ vector) * image, image


def _distance_to_sphere(along: float, length: float, target: float) -> float:
    """The smaller t with ``|s + t z| = target``, for unit z, ``along = s.z`` and s inside."""
    gap = (target - length) * (target + length)
    return copysign(gap / max(abs(along) + sqrt(along * along + gap), TINY), along)


def find_shift(
    factorize: Callable[[float], Solve | None],
    multiply: Solve,
    extremes: tuple[float, float, float],
    g: Array,
    radius: float,
    slope: float,
    shift: float,
    rtol: float,
) -> tuple[Array, float, float, float]:
    """Return the step, its shift, its length and the decrease of the quadratic model.

    ``factorize(shift)`` gives a solver for ``B + shift I``, or None if that is not positive
    definite. `extremes` holds the least diagonal entry of B, a lower bound on its spectrum and
    its largest entry. `shift` is a first guess. The last matrix factorised is the one used.
    """
    least_diagonal, spectrum_floor, largest = extremes
    g_norm = dnrm2(g)
    reach = g_norm / radius if radius > 0 else sqrt(g_norm) / sqrt(slope)
    low = max(0.0, -least_diagonal)
    high = (max(0.0, -spectrum_floor) + reach) * (1 + NEGLIGIBLE) + NEGLIGIBLE * largest + TINY
    shift = min(shift, high)
    if shift <= low and least_diagonal <= 0:
        shift = max(sqrt(low) * sqrt(high), 1e-3 * high)
    zero_tried = least_diagonal <= 0
    lowest: Array | None = None
    last_excess = inf

    for remaining in range(MAX_FACTORIZATIONS, -1, -1):
        closed = remaining == 0 or high - low <= 4 * EPS * high
        if closed:
            shift = high
        zero_tried = zero_tried or shift == 0
        solve = factorize(shift)
        if solve is None:
            if closed:
                break
            low = shift
            shift = max(sqrt(low) * sqrt(high), 1e-3 * high if lowest is None else 1e-8 * high)
            continue

        s = -solve(g)
        length, energy, target = dnrm2(s), -float(g @ s), radius + slope * shift
        if abs(length - target) <= rtol * target or (shift == 0 and length <= target):
            return s, shift, length, (energy + shift * length * length) / 2
        unit = s / max(length, TINY)
        sensitivity = max(float(unit @ solve(unit)), 0.0)
        increment = shift_increment(length, target, slope, sensitivity)

        if length > target:
            if closed or (increment * sensitivity <= rtol and (shift == 0 or rtol > NEGLIGIBLE)):
                return s, shift, length, (energy + shift * length * length) / 2
            low = shift
            if length - target >= last_excess:  # rounding swallowed the last increment
                increment = max(increment, sqrt(shift) * sqrt(high) - shift)
            last_excess = length - target
            shift = min(max(shift + increment, shift * (1 + 4 * EPS)), (low + high) / 2)
            continue

        high, guess = shift, shift + increment
        if not closed and lowest is None and guess > low and increment * sensitivity > -0.5:
            shift = guess  # far from the pole at the lowest eigenvalue
            continue
        if not closed and guess <= 0 and not zero_tried and low == 0:
            shift = 0.0
            continue

        lowest, curvature, image = _inverse_iteration(
            solve, start_vector(g.size) if lowest is None else lowest
        )
        if curvature < 0.999 * shift:  # B is indefinite: finish along the eigenvector if it pays
            t = _distance_to_sphere(float(s @ lowest), length, target)
            bound = energy + shift * target * target
            if closed or abs(t) * target * image <= rtol * bound:
                return s + t * lowest, shift, target, (bound - t * t * curvature) / 2
        elif closed or (shift * sensitivity <= NEGLIGIBLE and shift <= NEGLIGIBLE * largest):
            # B is singular, and a move along its null space would gain nothing.
            wanted = length / slope if slope > 0 else 0.0
            s -= solve(g + multiply(s) + wanted * s)
            length = dnrm2(s)
            return s, wanted, length, (wanted * length * length - float(g @ s)) / 2

        low = min(max(low, shift - curvature), high)
        uncertainty = sqrt(max((image - curvature) * (image + curvature), 0.0))
        margin = min(max(uncertainty, 1e-3 * (high - low)), (high - low) / 2)
        shift = guess if low < guess < high else low + margin
    return np.zeros_like(g), high, 0.0, 0.0
