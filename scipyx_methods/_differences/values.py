"""Gradients and Hessians from the values of a scalar function.

A step must be long enough for the change in f to stand clear of its rounding noise, and short
enough for f to be a parabola across it. Central samples show both, so each round of them
corrects the steps for the next, and a step that was far off is sampled again at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, triu

from .._inputs.box import Box
from .._inputs.calls import UserFunction
from .._typing import TINY, Array
from .stencil import (
    COMPLEX_STEP,
    MAX_RETRIES,
    StepRule,
    displaced,
    imaginary_part,
    initial_widths,
    one_sided,
    parabola,
    quotient,
    two_sided,
)


@dataclass(frozen=True, slots=True)
class Resolution:
    """What is known of the rounding in f near one point."""

    eps: float  # the unit roundoff of f's type
    noise: float  # the absolute error of one value
    magnitude: float  # a cautious size for the terms that make up f


@dataclass(frozen=True, slots=True)
class AxisSamples:
    """Two positions of each variable, the changes in f there, and the parabolas through them."""

    positions: tuple[Array, Array]
    changes: tuple[Array, Array]
    slope: Array
    curvature: Array


class ValueDifferences:
    def __init__(self, fun: UserFunction, x0: Array, rule: StepRule, box: Box | None) -> None:
        self.fun, self.rule, self.box = fun, rule, box
        self.widths = initial_widths(x0)
        self.scheme = rule.scheme or "2-point"
        self.extrapolate = False
        self.learned: dict[int, Array] = {}  # central steps, by order of derivative
        self.error = np.zeros_like(x0)  # that rounding causes in the last gradient
        self.hessian_error = np.zeros_like(x0)  # and in each row of the last Hessian
        self.offsets: Array | None = None  # of the last gradient, if it was one-sided

    @property
    def coarse(self) -> bool:
        return self.rule.scheme is None and self.scheme == "2-point"

    def gradient(self, x: Array, f: float, resolution: Resolution) -> Array:
        if self.scheme == "cs":
            steps = COMPLEX_STEP * np.maximum(np.abs(x), self.widths)
            values = self.fun.many_complex(displaced(x, x + 1j * steps, range(x.size)))
            return np.concatenate([imaginary_part(value) for value in values]) / steps
        if self.scheme != "3-point":
            slope = self._one_sided(x, f, resolution)
            if slope is not None:
                return slope
            self.scheme = "3-point"
        self.offsets = None
        samples = self._central(x, f, resolution, order=1)
        self.error = quotient(
            np.full_like(x, 2 * resolution.noise), np.abs(samples.positions[0] - x)
        )
        return self._extrapolated(x, f, samples) if self.extrapolate else samples.slope

    def _extrapolated(self, x: Array, f: float, samples: AxisSamples) -> Array:
        """Richardson's correction from steps half as long, where it stands clear of rounding."""
        first, second = ((x + positions) / 2 for positions in samples.positions)
        ahead, behind, everything = np.zeros_like(x), np.zeros_like(x), np.ones(x.size, bool)
        self._resample(x, f, first, everything, ahead)
        self._resample(x, f, second, everything, behind)
        correction = 4 / 3 * (parabola(ahead, first - x, behind, second - x)[0] - samples.slope)
        return samples.slope + np.where(np.abs(correction) > 3 * self.error, correction, 0.0)

    def hessian(self, x: Array, f: float, resolution: Resolution, pattern: Any) -> Any:
        """Second differences. Two opposite corners are averaged, for second order."""
        samples = self._central(x, f, resolution, order=2)
        rows, columns = (
            np.triu_indices(x.size, 1) if pattern is None else triu(pattern, 1).nonzero()
        )
        mixed = np.zeros(rows.size)
        for positions, changes in zip(samples.positions, samples.changes, strict=True):
            offsets = positions - x
            area = offsets[rows] * offsets[columns]
            moves = np.flatnonzero(area)
            i, j = rows[moves], columns[moves]
            corners = self._changes(x, f, positions, np.column_stack([i, j]))
            mixed[moves] += (corners - changes[i] - changes[j]) / (2 * area[moves])
        if pattern is not None:
            upper = csr_array((mixed, (rows, columns)), shape=pattern.shape)
            return upper + upper.T + diags_array(samples.curvature)
        matrix = np.diag(samples.curvature)
        matrix[rows, columns] = matrix[columns, rows] = mixed
        steps = np.abs(samples.positions[0] - x)
        error = np.full_like(x, 4 * sqrt(x.size) * resolution.noise)
        self.hessian_error = quotient(error, steps * steps)
        return matrix

    def _changes(self, x: Array, f: float, positions: Array, groups: Array) -> Array:
        values: Iterator[float] = self.fun.many(displaced(x, positions, groups))
        return np.fromiter(values, float, len(groups)) - f

    def _resample(
        self, x: Array, f: float, positions: Array, wanted: Array, changes: Array
    ) -> None:
        moving = np.flatnonzero(wanted & (positions != x))
        changes[moving] = self._changes(x, f, positions, moving)

    def _one_sided(self, x: Array, f: float, resolution: Resolution) -> Array | None:
        """Forward or backward slopes, or None if they are too coarse and we may go central."""
        root = sqrt(resolution.eps)
        steps = self.rule.steps(x, root * np.maximum(np.abs(x), self.widths))
        sign = np.full_like(x, -1.0 if self.scheme == "backward" else 1.0)
        clear = resolution.noise * (resolution.eps**-0.15 if self.rule.automatic else 1.0)
        changes, again = np.zeros_like(x), np.ones(x.size, bool)
        for attempt in range(MAX_RETRIES):
            positions = one_sided(x, sign * steps, self.box)
            self._resample(x, f, positions, again, changes)
            sizes = np.abs(changes)
            if self.coarse and not sizes.max() > 30 * clear:
                return None
            lost = (sizes <= clear) & (steps < 1e-3 * np.maximum(np.abs(x), 1.0))
            # A small change may be a small slope. It is in doubt only if its step is tiny, or if
            # f did not move and there are no central differences to fall back on.
            lost &= (steps < root / 2) | ((changes == 0) & (not self.coarse))
            undefined = ~np.isfinite(changes) & (attempt == 0)
            again = lost | undefined
            if not again.any():
                break
            sign[undefined] *= -1
            steps = np.where(lost, np.maximum(root, 30 * steps), steps)
            self.widths = np.where(lost, 1.0, self.widths)
        self.offsets = positions - x
        self.error = quotient(np.full_like(x, 4 * resolution.noise), np.abs(self.offsets))
        return quotient(changes, self.offsets)

    def _central(self, x: Array, f: float, resolution: Resolution, order: int) -> AxisSamples:
        # eps^(1/3) balances truncation and rounding in a slope, and eps^(1/4) in a curvature.
        relative = resolution.eps ** (1 / (order + 2))
        size = np.maximum(np.abs(x), 1.0)
        shortest = relative**2 * np.abs(x) + 1e-100
        automatic = self.rule.automatic or order == 2
        if order in self.learned:
            steps = np.maximum(self.learned[order], shortest)
        else:
            steps = relative * np.maximum(np.abs(x), self.widths)
        if not automatic:
            steps = self.rule.steps(x, steps)
        noise = resolution.noise + TINY
        clear = noise * (resolution.eps**-0.2 if automatic else 1.0)

        ahead, behind, again = np.zeros_like(x), np.zeros_like(x), np.ones(x.size, bool)
        for _ in range(MAX_RETRIES):
            first, second = two_sided(x, steps, self.box)
            self._resample(x, f, first, again, ahead)
            self._resample(x, f, second, again, behind)
            slope, curvature = parabola(ahead, first - x, behind, second - x)

            bend = np.abs(curvature) * steps**2
            signal = bend if order == 2 else np.maximum(np.abs(ahead), np.abs(behind))
            audible = np.minimum(steps * np.sqrt(clear / np.maximum(signal, noise)), 0.1 * size)
            if automatic:
                rounding = resolution.magnitude + np.abs(slope * x) + np.abs(curvature * x) * steps
                natural = np.sqrt(rounding / np.where(bend > 4 * noise, np.abs(curvature), 0.0))
                better = np.maximum(relative * np.fmin(natural, size), shortest)
                better = np.maximum(better, audible)
            else:
                better = np.maximum(steps, 30 * audible * (signal <= noise))
            better = np.where(np.isfinite(signal), better, steps / 100)  # outside f's domain
            again = (better < steps / 30) | ((better > 3 * steps) & (signal < clear))
            if not again.any():
                break
            steps = np.where(again, better, steps)
        if automatic:
            self.learned[order] = better
        return AxisSamples((first, second), (ahead, behind), slope, curvature)
