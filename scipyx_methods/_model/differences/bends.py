"""Second differences of f along given steps, and the step along a line that measures one best.

A step is first made long enough to stand far clear of the noise. It is then shortened by thirds
while the curvature changes by more than the noise explains (Ridders, 1982; Dumontet and Vignes,
1977). If the curvature vanishes with the step the line is level, and if it grows it is kinked.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._inputs.box import Box
from ..._typing import EPS, TINY, Array
from .noise import measure_noise
from .stencil import Sampler, spacing


class BendThresholds(NamedTuple):
    # The first second difference, in noises of f. A gradient hears the same bend far better.
    by_values: float = 1e6
    by_gradients: float = 1e4
    tolerated: float = 30.0  # a step is sampled again if its bend is off by this factor
    growth: float = 1e3  # of a step, in one attempt
    attempts: int = 8
    fewest_ulps: float = 1e4  # of the first step
    shortening: float = 3.0
    rungs: int = 8
    accurate: float = 1e-4  # relative error, at which a step is short enough
    audible: float = 10.0  # times its noise, for a bend to count
    # A rung multiplies the curvature of a quartic by 1/9, and that of a kink by 3.
    level: float = 0.25
    kinked: float = 2.0
    kinked_rungs: int = 4  # after which it is no mere sharp bend


BENDS = BendThresholds()


class Lines(NamedTuple):
    """The bend of a level line is at least the noise."""

    steps: Array
    bends: Array
    level: Array
    kinked: Array


class Bends:
    """f about x. Its `values` or `gradients` at several points are NaN where it is undefined."""

    def __init__(
        self, values: Sampler, gradients: Sampler | None, x: Array, f: float, box: Box | None
    ) -> None:
        self.values, self.gradients, self.x, self.f, self.box = values, gradients, x, f, box
        self.noise, self.gradient_noise = EPS * abs(f) + TINY, np.zeros_like(x)
        self.room = (
            np.full(x.size, inf) if box is None else np.minimum(x - box.lower, box.upper - x)
        )
        self.grain = 4 * spacing(x) + 1e-104
        # Along each of the latest steps: the slope, and the change in the gradient.
        self.slopes, self.turns = np.empty(0), np.empty((0, x.size))

    def learn_noise(self, stretch: float = 1.0) -> None:
        """Each variable moves by the same share of itself, as f may round it to fewer digits."""
        x, lengths = self.x, stretch * np.where(self.x == 0, 1.0, np.abs(self.x))
        found = measure_noise(self.values, x, lengths, self.box, abs(self.f) or inf)
        self.noise = max(self.noise, 0.0 if found is None else found.item())
        if self.gradients is not None and stretch == 1:
            found = measure_noise(self.gradients, x, lengths, self.box)
            self.gradient_noise = self.gradient_noise if found is None else found

    def errors(self, steps: Array) -> Array:
        """That noise causes in their bends."""
        if self.gradients is None:
            return np.full(len(steps), 6**0.5 * self.noise)
        return np.linalg.norm(steps * self.gradient_noise, axis=1) + TINY

    def wanted(self, steps: Array) -> Array:
        if self.gradients is None:
            return np.full(len(steps), BENDS.by_values * self.noise)
        return BENDS.by_gradients * np.maximum(self.errors(steps), self.noise)

    def stretched(self, steps: Array, factors: Array, reach: Array) -> Array:
        """As far as the bounds and the reach allow, and so that x plus a step is stored exactly."""
        sizes = np.abs(steps)
        least = BENDS.fewest_ulps / self._lengths(steps)
        most = np.where(sizes > 0, np.minimum(reach, self.room) / sizes, inf).min(axis=1)
        return self._stored(steps * np.minimum(np.maximum(factors, least), most)[:, None])

    def _lengths(self, steps: Array) -> Array:
        return (np.abs(steps) / self.grain).max(axis=1)

    def _stored(self, steps: Array) -> Array:
        return steps - np.fmod(steps, self.grain)

    def along(self, steps: Array) -> Array:
        """``f(x + s) - 2 f(x) + f(x - s)`` for each row s, or the same from the gradients."""
        points = (self.x + way * step for step in steps for way in (1, -1))
        inside = points if self.box is None else map(self.box.clip, points)
        if self.gradients is None:
            ahead, behind = (np.array(self.values(inside), float) - self.f).reshape(-1, 2).T
            self.slopes = (ahead - behind) / 2
            return ahead + behind
        pairs = np.array(self.gradients(inside), float).reshape(-1, 2, self.x.size)
        self.slopes = (pairs.mean(axis=1) * steps).sum(axis=1)
        self.turns = (pairs[:, 0] - pairs[:, 1]) / 2
        return (self.turns * steps).sum(axis=1)

    def matrix(self, lines: Lines) -> Array:
        """The Hessian between the steps. Their means are inside any convex domain that they are."""
        steps, bends = lines.steps, lines.bends
        if self.gradients is not None:
            self.along(steps)
            # Each entry is taken from the gradient that has changed more.
            weights = bends**2 / (bends**2 + bends[:, None] ** 2)
            weighted = weights * (steps @ self.turns.T)
            return weighted + weighted.T
        matrix = np.diag(bends)
        for a in range(1, len(steps)):
            means = self.along((steps[:a] + steps[a]) / 2)
            matrix[a, :a] = matrix[:a, a] = 2 * means - (bends[:a] + bends[a]) / 2
        return matrix

    def _sized(self, steps: Array, reach: Array) -> tuple[Array, ...]:
        """Steps whose bends are as wanted, or the longest at which f is defined.

        With their bends and slopes, and whether any step along the line found f undefined.
        """
        steps, (bends, slopes) = steps.copy(), np.full((2, len(steps)), np.nan)
        met_wall = np.zeros(len(steps), bool)
        trials, again = steps.copy(), np.arange(len(steps))
        lengths, too_long = np.ones(len(steps)), np.full(len(steps), inf)
        for _ in range(BENDS.attempts):
            tried = trials[again]
            found, wanted = self.along(tried), self.wanted(tried)
            defined = np.isfinite(found)
            # Beside a kink or a wall, a bend that has been heard says more than one that is not.
            lost = np.abs(found) < np.minimum(wanted / BENDS.tolerated, np.abs(bends[again]))
            kept = defined & ~lost
            steps[again[kept]], bends[again[kept]] = tried[kept], found[kept]
            slopes[again[kept]], met_wall[again[~defined]] = self.slopes[kept], True
            factors = np.sqrt(wanted / np.maximum(np.abs(found), self.errors(tried)))
            factors = np.clip(np.where(defined, factors, 0.03), 1 / BENDS.growth, BENDS.growth)
            too_long[again] = np.where(factors < 1, lengths[again], too_long[again])
            # f may be far from a parabola, so what lies between two known lengths is halved.
            factors = np.minimum(factors, np.sqrt(too_long[again] / lengths[again]))
            trials[again] = self.stretched(tried, factors, reach)
            factors = self._lengths(trials[again]) / self._lengths(tried)
            lengths[again] *= factors
            again = again[np.maximum(factors, 1 / factors) ** 2 > BENDS.tolerated]
            if not again.size:
                break
        return steps, bends, slopes, met_wall

    def lines(self, steps: Array, reach: Array) -> Lines:
        """The best step along each of these, which are first guesses."""
        steps, bends, slopes, met_wall = self._sized(steps, reach)
        square = BENDS.shortening**2
        floor = square * BENDS.audible * np.maximum(self.errors(steps), self.noise / square)
        level = ~(np.abs(bends) > floor)
        # A slope up to the edge of the domain is a kink too.
        walled = level & met_wall & ~(np.abs(slopes) <= floor)
        level, rises = level & ~walled, walled.astype(int)
        best, best_bends = steps.copy(), np.where(level | walled, floor, bends)
        least, falls = np.full(len(steps), inf), np.zeros(len(steps), int)
        going, fell = np.flatnonzero(~(level | walled)), np.zeros(len(steps), bool)
        for _ in range(BENDS.rungs):
            shorter = self._stored(steps[going] / BENDS.shortening)
            scales = self._lengths(steps[going]) / self._lengths(shorter)
            found, noise = self.along(shorter), self.errors(shorter)
            ratios, heard = found * scales**2 / bends[going], np.abs(found) > BENDS.audible * noise
            due = np.abs(bends[going]) > square * BENDS.audible * noise  # to be heard
            falls[going] = (falls[going] + 1) * (due & (ratios < BENDS.level))
            # Just beside a kink the bend vanishes too, but the slope does not.
            beside = (
                ~heard & (falls[going] > 0) & (np.abs(self.slopes) > np.abs(bends[going]) / square)
            )
            fell |= falls > 0
            level[going] = (falls[going] > heard) & ~beside
            rises[going] = np.where(
                heard, (rises[going] + 1) * (ratios > BENDS.kinked), rises[going] + beside
            )
            errors = np.abs(ratios - 1) / (square - 1) + noise / np.abs(found)
            better = heard & (errors < least[going]) & (falls[going] == 0)
            chosen = going[better]
            best[chosen], best_bends[chosen] = shorter[better], found[better]
            least[going[beside]] = inf
            least[chosen], steps[going], bends[going] = errors[better], shorter, found
            gains = least[going] > np.maximum(square * noise / np.abs(found), BENDS.accurate)
            stored = self._lengths(shorter) > square
            going = going[
                heard & gains & stored & ~level[going] & (rises[going] < BENDS.kinked_rungs)
            ]
            if not going.size:
                break
        unsettled = least > 1 / square
        level |= fell & unsettled & (rises == 0)  # a plateau, whose distant wall has been heard
        return Lines(best, best_bends, level, (rises > 0) & ~level & unsettled)
