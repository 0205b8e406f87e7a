"""The frequencies in a signal. Irregular samples show some far above their mean rate.

This is Schuster's periodogram, which for such samples is close to that of Lomb (1976). Each sample
is moved to the nearest node of a fine grid, so that one FFT gives all the sums.
"""

from math import log
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from ..._typing import Array


class PeriodogramThresholds(NamedTuple):
    highest: float = 24.0  # times the mean rate of irregular samples
    nodes: int = 4  # in the shortest period. Moving the samples then loses a fifth of its power
    padding: int = 4  # of the FFT, which refines its grid of frequencies
    most_nodes: int = 2**17  # which bounds the cost
    fewest_nodes: int = 16
    even_gaps: float = 1e-6  # share of the least gap, by which a grid may be uneven
    nearly_even: float = 0.1  # of a step: samples that are this near to a grid have its aliases
    least_freedom: int = 5  # with less, the fit has shaped what it left
    chance: float = 1e-4  # that noise shows a tone which counts


PERIODOGRAM = PeriodogramThresholds()


def even_spacing(predictors: Array) -> float:
    """The step of a single predictor, if all its gaps are multiples of one. Otherwise 0."""
    gaps = np.diff(np.unique(predictors)) if len(predictors) == 1 else np.empty(0)
    if not gaps.size:
        return 0.0
    steps = gaps / gaps.min()
    if np.abs(steps - np.round(steps)).max() > PERIODOGRAM.even_gaps:
        return 0.0
    return float(gaps.sum() / np.round(steps).sum())


class Periodogram:
    """For samples at x, which must not all be at one place."""

    def __init__(self, x: Array) -> None:
        places, limits = np.unique(x), PERIODOGRAM
        width, steps = places[-1] - places[0], places.size - 1
        off_grid = np.abs((places - places[0]) * (steps / width) - np.arange(steps + 1)).max()
        self.irregular, self.highest = bool(off_grid > limits.nearly_even), 0.5
        if self.irregular:
            fine = min(int(limits.highest * limits.nodes * steps), limits.most_nodes)
            own = round(width / spacing) if (spacing := even_spacing(places[None])) else fine + 1
            steps, self.highest = (own, 0.5) if own <= fine else (fine, 1 / limits.nodes)
        self.nodes, self.step = (
            np.round((x - places[0]) * (steps / width)).astype(np.intp),
            width / steps,
        )
        self.size = next_fast_len(limits.padding * max(int(steps) + 1, limits.fewest_nodes), True)

    def _power(self, signal: Array) -> Array:
        sums = rfft(np.bincount(self.nodes, signal - signal.mean()), self.size)
        sums = sums[: int(self.highest * self.size) + 1]
        return sums.real**2 + sums.imag**2

    def tones(self, signal: Array, count: int) -> Array:
        """The strongest frequencies, in cycles for each unit of x."""
        power = self._power(signal)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        if peaks.size > count:
            peaks = peaks[np.argpartition(-power[peaks], count)[:count]]
        peaks = peaks[np.argsort(-power[peaks])] if peaks.size else np.array([PERIODOGRAM.padding])
        return peaks / (self.size * self.step)

    def has_tone(self, signal: Array, fitted: int, curves: int = 1) -> bool:
        """Whether one frequency explains more than it would of noise, even in one of many `curves`.

        The signal is what `fitted` parameters have left.
        """
        freedom = signal.size - fitted - 3
        if freedom < PERIODOGRAM.least_freedom or not signal.var() > 0:
            return False
        angles = 2 * np.pi * self.tones(signal, 1)[0] * self.step * self.nodes
        wave = np.column_stack([np.cos(angles), np.sin(angles), np.ones(angles.size)])
        left = signal - wave @ np.linalg.lstsq(wave, signal, rcond=None)[0]
        share = max(left.var() / signal.var(), 1e-300)
        chance = freedom / 2 * log(share) + log(self.highest * self.size * curves)
        return chance < log(PERIODOGRAM.chance)
