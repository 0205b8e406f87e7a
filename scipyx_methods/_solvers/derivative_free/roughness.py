"""Noise on the scale of the region: whatever a cubic leaves over along a line through it.

That may be chance, stairs, or the many small jumps of a simulation, which look smooth from close
by. It differs from a bend or a kink in that it does not vanish with the length of the line.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._model.differences.jumps import jump_between
from ..._model.differences.noise import Noise, misfit
from ..._model.problem.point import Point
from ..._typing import Array
from .samples import Samples

NODES = (-100, -71, -43, -17, 13, 41, 69, 97)  # uneven, so that stairs cannot repeat with them


class RoughnessThresholds(NamedTuple):
    # A line is lengthened by this factor until its values are distinct but for `repeats`, and by
    # its square while all are equal.
    growth: float = 4.0
    repeats: int = 3
    lines: int = 8  # at most, in one measurement
    # Estimates within this factor are pooled. One that is larger still must be borne out by a line
    # that is `shorter`, where a bend leaves 1e-4 of it, a kink 0.1, and a random walk 0.3.
    agreement: float = 3.0
    shorter: float = 0.1
    borne_out: float = 0.15
    most_pooled: int = 3  # the weight of the earlier estimates, as each has 4 degrees of freedom
    jump: float = 0.3  # the deviation of stairs, as a share of their height
    passed: float = 3.0  # heights that f must change by, for a jump to be left behind
    # A value holds up if it is within this share of the noise of one that is so many radii away.
    held: float = 0.05
    beside: float = 1e-6


ROUGHNESS = RoughnessThresholds()


class Roughness:
    def __init__(self, samples: Samples) -> None:
        self.samples, self.region, self.noise, self.looks = samples, samples.region, Noise(), 0
        self.pooled = 0  # the estimates that it rests on
        self.jump, self.jump_at = 0.0, 0.0  # the height of the last one, and f beside it

    def meet_jump(self, height: float) -> None:
        """Jumps can be too sparse for a line to show, and yet stop the steps."""
        f = self.region.centre.f
        self.noise.record(max(ROUGHNESS.jump * height, self.deviation), abs(f))
        self.jump, self.jump_at = height, f

    def seek_jump(self, high: Point) -> None:
        """Between the centre and a higher point."""
        low, objective = self.region.centre, self.samples.objective
        with objective.fun.excursion:
            height = jump_between(objective.value, (low.x, low.f), (high.x, high.f))
        if height > ROUGHNESS.agreement * self.deviation:
            self.meet_jump(height)

    @property
    def deviation(self) -> float:
        """At the centre. Zero until some has been found."""
        return float(self.noise.at(abs(self.region.centre.f)))

    def _direction(self) -> Array:
        """A new one each time, which keeps to the bounds that hold x if it can."""
        region, self.looks = self.region, self.looks + 1
        mix = np.cos(np.arange(self.looks, self.looks + region.n) ** 2.0)
        if region.held < region.n:
            mix[region.n - region.held :] = 0
        return mix / np.linalg.norm(mix)

    def _along(self, z: Array) -> tuple[float, int]:
        """The deviation between -z and z, and how many values repeat. Inf if any is undefined."""
        region, shares = self.region, np.array(NODES) / 100
        ahead, behind = region.reached(z), region.reached(-z)
        if min(ahead, behind) < 1 - 1e-9:  # the line that a bound would bend is moved off it
            first, last = region.offsets(np.array([region.at(-z), region.at(z)]))
            moves = first + np.outer((1 + shares) / 2, last - first)
        else:
            moves = np.outer(shares, z)
        values = np.array([point.f for point in self.samples.around(moves, keep=False)])
        if values.max() == inf:
            return inf, 0
        return float(misfit(values, NODES, 3)), len(NODES) - len(set(values))

    def measure(self, length: float, negligible: float) -> float:
        """Along a line of about this many radii. Returns the length that showed the noise."""
        z, limits, before = self._direction(), ROUGHNESS, self.deviation
        longest = float(self.region.longest(z[:, None])[0])
        length, unproven = min(length, longest), 0.0
        for _ in range(limits.lines):
            found, repeats = self._along(length * z)
            stairs = repeats >= limits.repeats
            if found == inf:
                length = longest = length / limits.growth
            elif unproven and (stairs or found > limits.borne_out * unproven):
                found = max(unproven, found)
                break
            elif stairs and length < longest:
                length = min(length * limits.growth ** (1 if found else 2), longest)
                before = inf  # stairs have been seen, and need no proof
            elif found <= max(limits.agreement * before, negligible):
                break
            else:
                unproven, length = found, limits.shorter * length
        else:
            return 0.0
        before = self.deviation
        beside_jump = abs(self.region.centre.f - self.jump_at) < limits.passed * self.jump
        if beside_jump and found < limits.jump * self.jump / limits.agreement:
            self.noise.record(limits.jump * self.jump, abs(self.jump_at))
            return 0.0
        self.pooled = (
            self.pooled if before / limits.agreement < found < before * limits.agreement else 0
        )
        found = sqrt((found**2 + self.pooled * before**2) / (1 + self.pooled))
        self.pooled = min(self.pooled + 1, limits.most_pooled)
        self.noise.record(found * (found > negligible), abs(self.region.centre.f))
        return length * bool(self.deviation)

    def holds_up(self, point: Point) -> bool:
        """Whether a value is no mere luck. It is taken again beside x, as f may remember x."""
        z = self.region.offsets(point.x[None])[0] + ROUGHNESS.beside * self._direction()
        (again,) = self.samples.around([z], keep=False)
        return abs(again.f - point.f) <= ROUGHNESS.held * self.deviation
