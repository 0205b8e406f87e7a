"""Gradients and Hessians from the values of a scalar function.

A step must be long enough for the change in f to stand clear of its noise, and short enough for f
to be a parabola across it. The size of x gives only a first guess. Central samples show the *bend*
of f across a step, and the step is made to give a set multiple of the noise, and then kept (Gill,
Murray, Saunders and Wright, "Computing forward-difference intervals for numerical optimization",
1983).
"""

from contextlib import nullcontext
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._typing import TINY, Array
from .stencil import (
    COMPLEX_STEP,
    LOPSIDED,
    StepRule,
    check_point,
    displaced,
    imaginary_part,
    initial_widths,
    longest_steps,
    one_sided,
    parabola,
    quotient,
    spacing,
    two_sided,
)
from .thresholds import AUDIBLE, CHECK_LIMIT, CLEAR, FEWEST_ULPS, MAX_RETRIES

# Where f is down to VANISHING of its fall, it is VERY_CLEAR if that is a small share of f.
VANISHING, VERY_CLEAR, SMALL_DIFFERENCE = 1e-6, 1e5, 1e-4
# A step is sampled again at once if it is off by this factor, and else corrected for next time.
TOLERATED = 10.0


@dataclass(frozen=True, slots=True)
class Resolution:
    """What is known of the errors in f near one point."""

    eps: float  # the unit roundoff of f's type
    value: float  # |f|
    fall: float  # of f since the start
    measured: float  # the standard deviation of its noise, or 0
    local: bool  # whether that was measured at about this value of f

    def noise(self, terms: float) -> float:
        """Unless it is known, that of a sum of squares of terms of this total size."""
        hidden = 0.0 if self.local else self.eps * sqrt(self.value * terms)
        return self.eps * self.value + max(hidden, self.measured) + TINY

    def second_difference(self, order: int, terms: float = 0.0) -> float:
        """The second difference at which truncation balances noise in a derivative of this order.

        If f varies by S over the length of a variable, that is ``S (noise / S)^(2 / (order + 2))``.
        """
        # Until its noise is known, f may be the small difference of large terms.
        size = self.value if self.local or self.measured else max(self.value, terms)
        noise = self.noise(terms) if self.measured else self.eps * size + TINY
        ratio = (min(size, self.fall or size) / noise) ** (order / (order + 2))
        least = min(CLEAR * noise, (self.value + self.fall) / 100)
        if self.value < VANISHING * self.fall:  # then f is far below its variation
            least = max(least, min(VERY_CLEAR * noise, SMALL_DIFFERENCE * self.value))
        return max(ratio * noise, least, 10 * AUDIBLE * noise)


@dataclass(frozen=True, slots=True)
class AxisSamples:
    """Two positions of each variable, the changes in f there, and the parabolas through them."""

    x: Array
    positions: tuple[Array, Array]
    changes: tuple[Array, Array]
    slope: Array
    curvature: Array
    noise: float  # of one value

    @property
    def steps(self) -> Array:
        return np.abs(self.positions[0] - self.x)


class ValueDifferences:
    """Gradients are `coarse` and one-sided at first, and central from `refine` on."""

    def __init__(self, fun: UserFunction, x0: Array, rule: StepRule, box: Box | None) -> None:
        self.fun, self.rule, self.box = fun, rule, box
        self.widths = initial_widths(x0)
        self.scheme = rule.scheme or "2-point"
        self.coarse = self.scheme in ("2-point", "backward")
        self.extrapolate = False
        self.contradicted = False  # set if shorter steps showed noise that was not allowed for
        self.kept: dict[int, Array] = {}  # central steps, by order of derivative
        self.forward: Array | None = None  # one-sided steps, once the function has set them
        self.samples: AxisSamples | None = None  # the latest central ones
        self.steps = np.zeros_like(x0)  # of the latest gradient
        self.error = np.zeros_like(x0)  # that noise causes in it

    @property
    def can_extrapolate(self) -> bool:
        return self.scheme == "3-point" and not self.extrapolate

    def refine(self) -> None:
        """Go central, or if the user chose one side, cancel the bend on that side."""
        self.coarse, self.samples = False, None
        self.scheme = self.rule.scheme or "3-point"

    def gradient(self, x: Array, f: float, resolution: Resolution) -> Array:
        if self.scheme == "cs":
            steps = COMPLEX_STEP * np.maximum(np.abs(x), self.widths)
            values = self.fun.many_complex(displaced(x, x + 1j * steps, range(x.size)))
            return np.concatenate([imaginary_part(value) for value in values]) / steps
        if self.scheme != "3-point":
            if not self.coarse and self.samples is None:
                self.fit_steps(x, f, resolution)
            return self._one_sided(x, f, resolution)
        samples = self._central(x, f, resolution, 1, self.rule.automatic)
        self.steps = samples.steps
        self.error = quotient(np.full_like(x, 2 * samples.noise), self.steps)
        return self._extrapolated(f, samples) if self.extrapolate else samples.slope

    def checks_out(self, x: Array, f: float, g: Array) -> bool:
        """Whether one more value bears out the latest one-sided gradient, which was g at x."""
        moved = check_point(x, self.steps, self.scheme, self.box)
        offsets = moved - x
        misfit = abs(self.fun(moved) - f - float(g.dot(offsets)))
        return misfit <= CHECK_LIMIT * float(np.abs(g).dot(np.abs(offsets)))

    def fit_steps(self, x: Array, f: float, resolution: Resolution) -> None:
        """Take the one-sided steps from central samples: ``2 sqrt(noise / curvature)``."""
        samples = self._central(x, f, resolution, 1, True)
        share = 2 * sqrt(samples.noise / resolution.second_difference(1))
        self.forward = self.kept[1] * min(share, 1.0) if resolution.value else samples.steps / CLEAR

    def hessian(
        self, x: Array, f: float, resolution: Resolution, pattern: Any, rough: bool = False
    ) -> tuple[Any, AxisSamples]:
        """Second differences. Two opposite corners are averaged, for second order.

        A `rough` one has a single corner, and shares its other samples with the gradient.
        """
        samples = self.samples
        if not (rough and self.rule.automatic and samples is not None and samples.x is x):
            samples = self._central(x, f, resolution, 1 if rough else 2, True)
        rows, columns = (
            np.triu_indices(x.size, 1) if pattern is None else triu(pattern, 1).nonzero()
        )
        mixed, sides = np.zeros(rows.size), 1 if rough else 2
        for positions, changes in zip(samples.positions[:sides], samples.changes, strict=False):
            offsets = positions - x
            area = offsets[rows] * offsets[columns]
            moves = np.flatnonzero(area)
            i, j = rows[moves], columns[moves]
            with self.fun.excursion:
                corners = self._changes(x, f, positions, np.column_stack([i, j]))
            mixed[moves] += (corners - changes[i] - changes[j]) / (sides * area[moves])
        if pattern is not None:
            upper = csr_array((mixed, (rows, columns)), shape=pattern.shape)
            return upper + upper.T + diags_array(samples.curvature), samples
        matrix = np.diag(samples.curvature)
        matrix[rows, columns] = matrix[columns, rows] = mixed
        return matrix, samples

    def _changes(self, x: Array, f: float, positions: Array, groups: Array) -> Array:
        return np.array(self.fun.many(displaced(x, positions, groups)), float) - f

    def _resample(
        self, x: Array, f: float, positions: Array, wanted: Array, changes: Array
    ) -> None:
        moving = np.flatnonzero(wanted & (positions != x) & np.isfinite(positions))
        changes[moving] = self._changes(x, f, positions, moving)

    def _extrapolated(self, f: float, samples: AxisSamples) -> Array:
        """Richardson's correction from steps half as long, where it stands clear of the noise."""
        x = samples.x
        first, second = ((x + positions) / 2 for positions in samples.positions)
        ahead, behind, everything = np.zeros_like(x), np.zeros_like(x), np.ones(x.size, bool)
        self._resample(x, f, first, everything, ahead)
        self._resample(x, f, second, everything, behind)
        correction = 4 / 3 * (parabola(ahead, first - x, behind, second - x)[0] - samples.slope)
        return samples.slope + np.where(np.abs(correction) > 3 * self.error, correction, 0.0)

    def one_sided_steps(self, x: Array, eps: float) -> Array:
        """With their signs."""
        steps = self.forward
        if steps is None:
            steps = sqrt(eps) * np.maximum(np.abs(x), self.widths)
        steps = np.maximum(steps, FEWEST_ULPS * spacing(x))
        if self.forward is None or self.coarse:  # once refined, a step that was lost is ours
            steps = self.rule.steps(x, steps)
        else:
            steps = np.maximum(self.rule.steps(x, steps), steps)
        return -steps if self.scheme == "backward" else steps

    def _one_sided(self, x: Array, f: float, resolution: Resolution) -> Array:
        steps = self.one_sided_steps(x, resolution.eps)
        changes, positions = np.zeros_like(x), one_sided(x, steps, self.box)
        self._resample(x, f, positions, np.ones(x.size, bool), changes)
        if (undefined := ~np.isfinite(changes)).any():  # outside f's domain: try the other side
            positions = one_sided(x, np.where(undefined, -steps, steps), self.box)
            self._resample(x, f, positions, undefined, changes)
        offsets = positions - x
        self.steps = np.abs(offsets)
        self.error = quotient(np.full_like(x, AUDIBLE * resolution.noise(0.0)), self.steps)
        slope = quotient(changes, offsets)
        if not self.coarse and self.samples is not None:
            slope -= self.samples.curvature * offsets / 2
        return slope

    def _central(
        self, x: Array, f: float, resolution: Resolution, order: int, automatic: bool
    ) -> AxisSamples:
        shortest, longest = FEWEST_ULPS * spacing(x) + 1e-100, longest_steps(x)
        steps = self.kept.get(order)
        if steps is None:
            steps = resolution.eps ** (1 / (order + 2)) * np.maximum(np.abs(x), self.widths)
        steps = np.maximum(steps, shortest)
        if not automatic:
            steps = self.rule.steps(x, steps)
        back = LOPSIDED if automatic and order == 1 else 1.0
        ahead, behind, again = np.zeros_like(x), np.zeros_like(x), np.ones(x.size, bool)
        earlier, earlier_curvature = steps, np.zeros_like(x)
        for attempt in range(MAX_RETRIES):
            first, second = two_sided(x, steps, self.box, back)
            with self.fun.excursion if attempt or not self.rule.scheme else nullcontext():
                self._resample(x, f, first, again, ahead)
                self._resample(x, f, second, again, behind)
            slope, curvature = parabola(ahead, first - x, behind, second - x)
            signal, second_difference = (
                np.maximum(np.abs(ahead), np.abs(behind)),
                np.abs(curvature) * steps**2,
            )
            finite = np.isfinite(signal)
            changed = (signal == 0) | (np.abs(curvature) > TOLERATED * earlier_curvature)
            if order == 1 and not resolution.local and (changed & (steps < earlier)).any():
                self.contradicted, better = True, np.maximum(steps, earlier)
                break
            earlier, earlier_curvature = steps, np.abs(curvature)
            terms = min(resolution.fall, float(np.abs(curvature * x * x).sum(where=finite)))
            noise, wanted = resolution.noise(terms), resolution.second_difference(order, terms)
            if resolution.value == terms == 0:  # nothing gives a size, so the guess stands
                wanted = max(wanted, float(second_difference.max(where=finite, initial=0.0)))

            better = steps * np.sqrt(wanted / np.maximum(second_difference, AUDIBLE * noise))
            if resolution.measured:  # in heavy noise that may be too little to be tried at once
                lost = second_difference <= AUDIBLE * noise
                better = np.where(lost, np.maximum(better, 2 * TOLERATED * steps), better)
            # A slope that is already heard as well as a bend would make it needs no longer step.
            heard = (signal * noise >= wanted * wanted / CLEAR) & (order == 1)
            better = np.minimum(better, np.where(heard, steps, np.maximum(longest, steps)))
            longest = np.where((better < steps / TOLERATED) | ~finite, steps / TOLERATED, longest)
            if not automatic:  # the user's steps stand unless they are lost
                better = np.where(signal <= noise, better, steps)
            better = np.maximum(np.where(finite, better, steps / 100), shortest)
            cramped = np.abs(first - x) < steps / 4  # by the bounds
            again = (better < steps / TOLERATED) | ((better > TOLERATED * steps) & ~cramped)
            if not again.any():
                break
            steps = np.where(again, better, steps)
        if automatic:
            self.kept[order] = better
        samples = AxisSamples(x, (first, second), (ahead, behind), slope, curvature, noise)
        if order == 1 and automatic:
            self.samples = samples
        return samples
