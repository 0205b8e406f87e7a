"""Values that a parameter might have, as the data suggest them. No model is known by name."""

from itertools import combinations
from math import inf, pi
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .periodogram import Periodogram


class DrawThresholds(NamedTuple):
    pool: int = 1200  # values from which draws are taken: more cover better, but take time to make
    negative: float = 0.15  # share of the sizes that are negated, as most parameters are positive
    tones: int = 3  # peaks of the spectrum that are offered, as the highest may be a harmonic
    lines: int = 3  # the same for peaks in the data
    line_reach: int = 2  # half widths from a peak, within which no other is sought
    wide_bounds: float = 30.0  # positive bounds in a greater ratio are sampled log-uniformly
    # Between bounds, at most this share of draws come from the pool, and the rest cover the
    # interval. The share is `suggested_boost` times that of the pool which lies inside.
    most_suggested: float = 0.7
    suggested_boost: float = 10.0


START_DRAWS = DrawThresholds()


def _shares(sizes: Array) -> Array:
    total = sizes.sum()
    return sizes / total if 0 < total < inf else np.zeros(sizes.size)


def _lines(x: Array, signal: Array) -> list[tuple[float, float]]:
    """The places and half widths of the highest separate peaks or dips."""
    smooth = np.convolve(np.pad(signal - np.median(signal), 1, "edge"), [0.25, 0.5, 0.25], "valid")
    heights, lines = np.abs(smooth), list[tuple[float, float]]()
    while len(lines) < START_DRAWS.lines and heights.max() > 0:
        top = int(heights.argmax())
        low = np.flatnonzero(smooth * smooth[top] < smooth[top] ** 2 / 2)
        first, last = low[low < top].max(initial=0), low[low > top].min(initial=x.size - 1)
        reach = START_DRAWS.line_reach * min(top - first or x.size, last - top or x.size)
        lines.append((x[top], min(x[top] - x[first] or inf, x[last] - x[top] or inf, x[-1] - x[0])))
        heights[max(top - reach, 0) : top + reach + 1] = 0
    return lines


def _offsets(first: float, second: float) -> list[tuple[float, float]]:
    """Two places as models write them: as they are, about their centre, or one from the other."""
    centre, apart = (first + second) / 2, second - first
    return [
        (first, second),
        (centre, abs(apart) / 2),
        (centre, abs(apart)),
        (first, apart),
        (second, -apart),
    ]


def _features(x: Array, heights: Array) -> tuple[float, list[float]]:
    """The centre of what stands out, with its spread and the width of its highest part."""
    top, shares = heights.argmax(), _shares(heights**4)
    low = np.flatnonzero(heights < heights[top] / 2)
    first, last = low[low < top].max(initial=0), low[low > top].min(initial=x.size - 1)
    centre = x[0] + shares.dot(x - x[0])
    lengths = np.sqrt(shares.dot((x - centre) ** 2)), (x[last] - x[first]) / 2
    return centre, [length or x[-1] - x[0] for length in lengths]


class Draws:
    """`signal` is the unexplained part of the data. It suggests positions and frequencies."""

    def __init__(
        self, rng: np.random.Generator, predictors: Array, y: Array, signal: Array, wild: bool
    ) -> None:
        self.rng, self.y, self.signal = rng, y, signal
        # The likeliest values: of a frequency or a position, or of a position and a width together.
        self.salient: list[tuple[float, ...]] = []
        self.paired: list[tuple[float, ...]] = []  # the same for two lines or two tones at once
        axes = [x for x in predictors if 0 < np.ptp(x) < inf] or [np.arange(max(y.size, 2.0))]
        parts = [part for x in axes for part in self._along(x, START_DRAWS.pool // len(axes))]
        sizes = [self._between(-0.7, 0.7, 0.14), self._between(-3, 2, 0.05), self._of_y(0.06)]
        sizes += [self._between(-6, 6, 0.08)] if wild else []
        self.pool = np.concatenate([*parts, self._signed(np.concatenate(sizes))])

    def _between(
        self, low: float, high: float, share: float, count: int = START_DRAWS.pool
    ) -> Array:
        """Log-uniform, between these powers of ten."""
        return 10 ** self.rng.uniform(low, high, max(int(share * count), 1))

    def _signed(self, sizes: Array) -> Array:
        return np.where(self.rng.random(sizes.size) < START_DRAWS.negative, -sizes, sizes)

    def _of_y(self, share: float) -> Array:
        y, factors = self.y, self._between(-0.3, 0.3, share)
        return factors * self.rng.choice([y.max(), y.min(), np.ptp(y), y[0]], factors.size)

    def _along(self, x: Array, count: int) -> list[Array]:
        """Positions, lengths, rates and frequencies."""
        rng, order = self.rng, np.argsort(x, kind="stable")
        x, signal = x[order], self.signal[order % self.signal.size]
        width, size = x[-1] - x[0], np.abs(x).max()
        gaps = np.diff(x)
        finest = min(np.log10(2 * gaps[gaps > 0].min() / width), -1.5)
        finest = max(finest, -7.0 if x[0] > 0 and x[-1] > 300 * x[0] else -2.5)
        heights, slopes = (signal - np.median(signal)) ** 4, np.gradient(signal) ** 4
        odds = 2 * _shares(heights) + _shares(slopes) + 0.5 / x.size
        odds /= odds.sum()
        positions = rng.choice(x, count // 4, p=odds) + width / x.size * rng.uniform(
            -1, 1, count // 4
        )
        sizes = [
            width * self._between(finest, 0.5, 0.2, count),
            self._between(-0.5, -finest, 0.2, count) / width,
            size * self._between(-1, 2.5, 0.04, count),  # an energy, over a temperature
            self._between(-2, 0.5, 0.02, count) / size,
            (width * self._between(-1.7, 0, 0.05, count)) ** 2,  # a variance
            (self._between(-0.5, 1.5, 0.02, count) / width) ** 2,
        ]
        centre, lengths = _features(x, np.abs(signal - np.median(signal)))
        positions[::8] = centre
        near = rng.choice(lengths, count // 12) * self._between(-0.5, 0.3, 1, count // 12)
        sizes.append(near ** rng.choice([1, 1, 1, -1, 2], near.size))
        tones, lines = Periodogram(x).tones(signal, START_DRAWS.tones), _lines(x, signal)
        self.salient += [(value,) for value in (tones[0], 2 * pi * tones[0], 1 / tones[0], centre)]
        self.salient += [(x[heights.argmax()], size) for size in (lengths[1], lengths[1] ** 2)]
        self.paired += [
            (*pair, min(a[1], b[1]))
            for a, b in combinations(lines, 2)
            for pair in _offsets(a[0], b[0])
        ]
        if tones.size > 1:
            self.paired += [(t * a, t * b) for a, b in _offsets(*tones[:2]) for t in (1, 2 * pi)]
        tones = rng.choice(np.r_[tones[0], tones[0], tones], count // 8)
        forms = rng.choice([1, 2 * pi, 2 * pi, 1, 0.5, 2], tones.size) * tones
        if np.array_equal(x[::2], x[1::2]):  # as for complex data, whose tones have a sign
            forms[::2] *= -1
        return [
            positions,
            self._signed(np.concatenate(sizes)),
            forms ** rng.choice([1, 1, -1], tones.size),
        ]

    def take(self, count: int, limits: Array) -> Array:
        """Rows of parameters, between the two rows of `limits`."""
        rng, (lower, upper) = self.rng, limits
        values = rng.choice(self.pool, (count, lower.size))
        for j in np.flatnonzero((lower > -inf) | (upper < inf)):
            low, high, shares = lower[j], upper[j], rng.random(count)
            inside = self.pool[(low < self.pool) & (self.pool < high)]
            if high - low == inf:
                spread = low + np.abs(values[:, j]) if low > -inf else high - np.abs(values[:, j])
            elif 0 < START_DRAWS.wide_bounds * low < high:
                spread = low * (high / low) ** shares
            else:
                spread = low + shares * (high - low)
            suggested = rng.random(count) < min(
                START_DRAWS.suggested_boost * inside.size / START_DRAWS.pool,
                START_DRAWS.most_suggested,
            )
            values[:, j] = (
                np.where(suggested, rng.choice(inside, count), spread) if inside.size else spread
            )
        return np.clip(values, lower, upper)
