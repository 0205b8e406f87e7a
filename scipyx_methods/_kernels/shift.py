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
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from .._typing import EPS, TINY, Array, Solve
from .deadline import poll


class ShiftIterationThresholds(NamedTuple):
    # The relative errors in |s| that callers ask for. A rough step takes fewer factorisations, and
    # is the exact one for a slightly different M or radius.
    exact_rtol: float = 1e-12
    rough_rtol: float = 0.1
    max_factorizations: int = 100  # after which the upper end of the bracket is taken
    resolution: float = 4 * EPS  # shifts that differ by a smaller share are equal to rounding
    # A shift that changes the step by less than this share serves only to factorise a singular
    # B. At sqrt(eps), the error from the shift balances the rounding that enters the null space.
    negligible: float = 1e-8
    # A safeguarded shift is at least this share of the upper bound (Moré and Sorensen, 1983). It
    # may be far less once the lowest eigenvalue has been estimated, as B may be just singular.
    least_share: float = 1e-3
    least_share_near_pole: float = 1e-8
    # If Newton's update would lengthen s by this share, to first order, the shift is near the pole
    # at the lowest eigenvalue, and the hard case is considered.
    near_pole: float = 0.5
    inverse_iterations: int = 3  # per factorisation: each costs a solve, and refines the vector
    # B is indefinite if the least curvature of B + shift I is below this share of the shift. The
    # gap to 1 keeps rounding from making a singular B look indefinite.
    indefinite: float = 0.999
    least_margin: float = 1e-3  # share of the bracket by which a shift clears its lower end


SHIFT_ITERATION = ShiftIterationThresholds()

Solution = tuple[Array, float, float, float]  # the step, its shift, its length and its decrease


def start_vector(n: int) -> Array:
    """A fixed unit vector that shares no symmetry with any likely matrix."""
    # Beyond 2**26 a cosine takes ten times as long. So the entries repeat, after a prime number.
    vector = np.resize(np.cos(np.arange(1, min(n, 8191) + 1) ** 2), n)
    return vector / dnrm2(vector)


def uneven_shares(mix: Array) -> Array:
    """With its signs, and sizes from a half to 1: every variable moves, and no two alike."""
    return (np.sign(mix) + mix / np.abs(mix).max()) / 2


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
    for _ in range(SHIFT_ITERATION.inverse_iterations):
        previous, vector = vector, solve(vector)
        image = 1 / max(dnrm2(vector), TINY)
        vector *= image
    return vector, float(previous @ vector) * image, image


def _distance_to_sphere(along: float, length: float, target: float) -> float:
    """The smaller t with ``|s + t z| = target``, for unit z, ``along = s.z`` and s inside."""
    gap = (target - length) * (target + length)
    return copysign(gap / max(abs(along) + sqrt(along * along + gap), TINY), along)


class _ShiftIteration:
    """Newton's method on the secular equation, within a bracket from `low` to `high`.

    Each method that returns ``Solution | None`` either ends the iteration or sets the next `shift`.
    Once the bracket is `closed`, the present shift is the last.
    """

    def __init__(
        self,
        multiply: Solve,
        extremes: tuple[float, float, float],
        g: Array,
        radius: float,
        slope: float,
        guess: float,
        rtol: float,
    ) -> None:
        self.multiply, self.g, self.radius, self.slope, self.rtol = multiply, g, radius, slope, rtol
        least_diagonal, spectrum_floor, self.largest = extremes
        g_norm, negligible = dnrm2(g), SHIFT_ITERATION.negligible
        reach = g_norm / radius if radius > 0 else sqrt(g_norm) / sqrt(slope)
        upper_bound = max(0.0, -spectrum_floor) + reach
        self.low = max(0.0, -least_diagonal)
        self.high: float = upper_bound * (1 + negligible) + negligible * self.largest + TINY
        self.lowest: Array | None = None  # the estimate of the lowest eigenvector
        self.last_overshoot = inf  # of the last step that was too long
        self.zero_tried = least_diagonal <= 0  # or known to fail
        self.shift = min(guess, self.high)
        if self.shift <= self.low and least_diagonal <= 0:
            self.shift = self.safeguarded_shift()

    def safeguarded_shift(self) -> float:
        """The geometric mean of the bracket, kept away from zero."""
        share = SHIFT_ITERATION.least_share
        if self.lowest is not None:
            share = SHIFT_ITERATION.least_share_near_pole
        return max(sqrt(self.low) * sqrt(self.high), share * self.high)

    def run(self, factorize: Callable[[float], Solve | None]) -> Solution:
        """The step is zero if even the upper end of the bracket cannot be factorised."""
        for remaining in range(SHIFT_ITERATION.max_factorizations, -1, -1):
            poll()
            width = self.high - self.low
            self.closed = remaining == 0 or width <= SHIFT_ITERATION.resolution * self.high
            if self.closed:
                self.shift = self.high
            self.zero_tried = self.zero_tried or self.shift == 0
            solve = None  # first, so that two factors are never held at once
            solve = factorize(self.shift)
            if solve is None:
                if self.closed:
                    break
                self.low = self.shift
                self.shift = self.safeguarded_shift()
            elif (solution := self.try_shift(solve)) is not None:
                return solution
        return np.zeros_like(self.g), self.high, 0.0, 0.0

    def try_shift(self, solve: Solve) -> Solution | None:
        """Compute the step for the present shift, and compare its length with the target."""
        self.s = s = solve(self.g)
        s *= -1
        self.length = length = dnrm2(s)
        self.energy = -float(self.g @ s)  # which is s.(B + shift I) s
        self.target = target = self.radius + self.slope * self.shift
        if abs(length - target) <= self.rtol * target or (self.shift == 0 and length <= target):
            return self.present_step()
        unit = s * (1 / max(length, TINY))
        self.sensitivity = max(float(unit @ solve(unit)), 0.0)
        increment = shift_increment(length, target, self.slope, self.sensitivity)
        return self.too_long(increment) if length > target else self.too_short(solve, increment)

    def present_step(self) -> Solution:
        shift, length = self.shift, self.length
        return self.s, shift, length, (self.energy + shift * length * length) / 2

    def too_long(self, increment: float) -> Solution | None:
        """Raise the shift, unless that would hardly change the step."""
        shift, overshoot = self.shift, self.length - self.target
        settled = increment * self.sensitivity <= self.rtol
        if self.closed or (settled and (shift == 0 or self.rtol > SHIFT_ITERATION.negligible)):
            return self.present_step()
        if overshoot >= self.last_overshoot:  # the last increment was lost to rounding
            increment = max(increment, sqrt(shift) * sqrt(self.high) - shift)
        self.low, self.last_overshoot = shift, overshoot
        raised = max(shift + increment, shift * (1 + SHIFT_ITERATION.resolution))
        self.shift = min(raised, (self.low + self.high) / 2)
        return None

    def too_short(self, solve: Solve, increment: float) -> Solution | None:
        """Lower the shift: by Newton's update if that is far from the pole, or else to zero."""
        self.high, guess = self.shift, self.shift + increment
        far_from_pole = increment * self.sensitivity > -SHIFT_ITERATION.near_pole
        if not self.closed and self.lowest is None and guess > self.low and far_from_pole:
            self.shift = guess
        elif not self.closed and guess <= 0 and not self.zero_tried and self.low == 0:
            self.shift = 0.0
        else:
            return self.hard_case(solve, guess)
        return None

    def hard_case(self, solve: Solve, guess: float) -> Solution | None:
        """Estimate the lowest eigenpair, and use it to finish or to raise the lower bound."""
        shift, target, negligible = self.shift, self.target, SHIFT_ITERATION.negligible
        start = start_vector(self.g.size) if self.lowest is None else self.lowest
        lowest, curvature, image = _inverse_iteration(solve, start)
        self.lowest = lowest
        if curvature < SHIFT_ITERATION.indefinite * shift:
            # Go to the boundary along the eigenvector, if that leaves a small enough residual.
            t = _distance_to_sphere(float(self.s @ lowest), self.length, target)
            bound = self.energy + shift * target * target
            if self.closed or abs(t) * target * image <= self.rtol * bound:
                return self.s + t * lowest, shift, target, (bound - t * t * curvature) / 2
        elif self.closed or (
            shift * self.sensitivity <= negligible and shift <= negligible * self.largest
        ):
            return self.singular_step(solve)

        self.low = low = min(max(self.low, shift - curvature), self.high)
        width = self.high - low
        uncertainty = sqrt(max((image - curvature) * (image + curvature), 0.0))
        margin = min(max(uncertainty, SHIFT_ITERATION.least_margin * width), width / 2)
        self.shift = guess if low < guess < self.high else low + margin
        return None

    def singular_step(self, solve: Solve) -> Solution:
        """B is singular, and a move along its null space would not lower the model.

        One round of iterative refinement removes the shift that served only to factorise it.
        """
        s, shift = self.s, self.length / self.slope if self.slope > 0 else 0.0
        s -= solve(self.g + self.multiply(s) + shift * s)
        length = dnrm2(s)
        return s, shift, length, (shift * length * length - float(self.g @ s)) / 2


def find_shift(
    factorize: Callable[[float], Solve | None],
    multiply: Solve,
    extremes: tuple[float, float, float],
    g: Array,
    radius: float,
    slope: float,
    shift: float,
    rtol: float,
) -> Solution:
    """Return the step, its shift, its length and the decrease of the quadratic model.

    ``factorize(shift)`` gives a solver for ``B + shift I``, or None if that is not positive
    definite. `extremes` holds the least diagonal entry of B, a lower bound on its spectrum and
    its largest entry. `shift` is a first guess. The last matrix factorised is the one used.
    """
    return _ShiftIteration(multiply, extremes, g, radius, slope, shift, rtol).run(factorize)
