"""Intervals by profile likelihood: the values of one parameter at which a refit is little worse.

Here chisq is minus twice the log-likelihood, but for a factor. The root of its rise is nearly
linear in the parameter (Bates and Watts, "Nonlinear Regression Analysis and Its Applications",
1988, 6.1), so it is found by secant steps. Each refit starts on the line through the two nearest
points of the profile.
"""

from math import inf, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from ..._inputs.excursion import raise_if_fatal
from ..._typing import Array


class ProfileThresholds(NamedTuple):
    tolerance: float = 1e-7  # of the root of the rise, as a share of its limit
    rough_tolerance: float = 1e-4
    # Outward steps aim this far beyond the limit, and grow the distance by at most these factors:
    # near the fit, so that they stay in its valley, and once they are beyond the parameter's size.
    overshoot: float = 1.02
    growth: tuple[float, float] = (2.0, 10.0)
    # Many models have a pole near zero, and a mirror valley beyond. So a step goes only this share
    # of the way there, until it is within `level` of the parameter's size.
    towards_zero: float = 0.75
    first_share: float = 0.5  # of the linear interval
    blind_share: float = 0.1  # of the parameter's size, for the first step if that is less
    # A side is open if the profile has levelled off this many sizes away, or else this many. It has
    # if a step closes under the share `level` of the gap to the limit.
    far: float = 1e3
    farthest: float = 1e12
    level: float = 1e-3
    refits: int = 100  # for one side
    better: float = 1e-3  # share of the rise that is allowed: a fall by more is another minimum
    restarts: int = 5


PROFILE = ProfileThresholds()


class Refit(NamedTuple):
    distance: float  # of the parameter from the best fit
    excess: float  # the root of the rise over its limit, less 1. inf if the model is undefined
    theta: Array


class Improved(Exception):
    """The profile has moved to a better minimum."""


class Surface(Protocol):
    """chisq as a function of the parameters. It is `least` at `theta`."""

    theta: Array
    least: float
    limits: Array
    rounding: float  # of chisq
    is_degenerate: bool  # then refits end only within a small share of a standard error

    def allowed(self, j: int, least: float) -> float:
        """The rise at the ends of this parameter's interval."""

    def column(self, j: int) -> Array:
        """Of the inverse of half its Hessian. It is zero if that says nothing of this parameter."""

    def stiffness(self, j: int) -> float:
        """The diagonal entry of half the Hessian, if the inverse says nothing. 0 if unknown."""

    def minimum(self, start: Array, limits: Array) -> tuple[float, Array]:
        """Its chisq is inf if the model is not defined there, or the constraints cannot hold."""


class Profile:
    """`centre` and `least` are the best fit so far, and its chisq."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.centre, self.least = surface, surface.theta, surface.least
        self.limits, self.rounding = surface.limits, surface.rounding
        self.improved, self.restarts = False, 0
        self.tolerance = PROFILE.rough_tolerance if surface.is_degenerate else PROFILE.tolerance

    def interval(self, j: int) -> tuple[float, float]:
        if self.surface.allowed(j, self.least) == inf:
            return self.limits.item(0, j), self.limits.item(1, j)
        while True:
            try:
                return self._side(j, -1), self._side(j, 1)
            except Improved:
                self.improved, self.restarts = True, self.restarts + 1

    def _fit(self, start: Array, limits: Array) -> tuple[float, Array]:
        try:
            with np.errstate(all="ignore"):
                return self.surface.minimum(np.clip(start, *limits), limits)
        except Exception as error:  # the values were ours
            raise_if_fatal(error)
            return inf, start

    def _refit(self, j: int, way: int, distance: float, starts: list[Array]) -> Refit:
        """From each start in turn, until one is within the limit."""
        limits, allowed = self.limits.copy(), self.surface.allowed(j, self.least)
        limits[:, j] = np.clip(self.centre[j] + way * distance, *limits[:, j])
        chisq, theta = inf, starts[0]
        for start in starts:
            chisq, theta = min((chisq, theta), self._fit(start, limits), key=lambda fit: fit[0])
            if chisq <= self.least + allowed * PROFILE.growth[0] ** 2:
                break
        fall = self.least - chisq
        if fall > PROFILE.better * allowed + self.rounding and self.restarts < PROFILE.restarts:
            self.least, self.centre = min(
                (chisq, theta), self._fit(theta, self.limits), key=lambda fit: fit[0]
            )
            raise Improved
        return Refit(distance, sqrt(max(-fall, 0.0) / allowed) - 1, theta)

    def _side(self, j: int, way: int) -> float:
        value, bound = self.centre.item(j), self.limits.item((way + 1) // 2, j)
        column, size = self.surface.column(j), abs(value) or 1.0
        allowed = self.surface.allowed(j, self.least)
        linear = sqrt(allowed * abs(column[j]))
        if not linear > 0:
            linear, column = inf, 0 * self.centre
        if self.least <= self.rounding and self.surface.allowed(j, 0.0) == 0:  # an exact fit
            return bound if linear == inf else value + way * min(linear, abs(bound - value))
        # A value that is near zero only by chance has no size of its own.
        blind = max(PROFILE.blind_share * size, PROFILE.level * linear if linear < inf else 0)
        distance = min(PROFILE.first_share * linear, blind)
        if linear == inf and (stiffness := self.surface.stiffness(j)) > 0:
            # The size of a position says nothing of its error, which is at least this.
            distance = min(distance, PROFILE.growth[1] * sqrt(allowed / stiffness))
        size, room = max(size, distance), abs(bound - value)
        inside, slope = Refit(0.0, -1.0, self.centre), way * column / (column[j] or 1.0)
        for _ in range(PROFILE.refits):
            if inside.distance >= room:
                return bound
            here = way * value + inside.distance  # negative on the way to zero
            stride = max(
                PROFILE.towards_zero * -here, PROFILE.growth[1] * here, PROFILE.level * size
            )
            distance = min(distance, room, inside.distance + stride)
            start = inside.theta + slope * (distance - inside.distance)
            found = self._refit(j, way, distance, [start, inside.theta][: 1 + slope.any()])
            if found.excess >= 0:
                found = self._crossing(j, way, inside, found)
                if found.excess > -PROFILE.level:
                    return value + way * found.distance
            gained, moved = found.excess - inside.excess, found.distance - inside.distance
            levelled = gained <= PROFILE.level * -found.excess
            if (
                room == inf
                and found.distance > (PROFILE.far if levelled else PROFILE.farthest) * size
            ):
                break
            inside, slope = found, (found.theta - inside.theta) / moved
            needed = found.distance - found.excess * moved / gained if gained > 0 else inf
            distance = min(
                PROFILE.overshoot * needed, PROFILE.growth[distance > size] * found.distance
            )
        return bound

    def _crossing(self, j: int, way: int, inside: Refit, outside: Refit) -> Refit:
        """By the Illinois method. It ends inside if the outer refit had only lost the valley."""
        low, high, last = inside.excess, outside.excess, 0
        for _ in range(PROFILE.refits):
            width = outside.distance - inside.distance
            if width <= self.tolerance * outside.distance:  # at a jump, or where the model ends
                again = self._refit(j, way, outside.distance * (1 + PROFILE.level), [inside.theta])
                return again if again.excess < 0 else inside._replace(excess=0.0)
            share = low / (low - high) if high < 1 else 0.5
            starts = [inside.theta]
            if outside.excess < 1:
                starts.insert(0, inside.theta + share * (outside.theta - inside.theta))
            found = self._refit(j, way, inside.distance + share * width, starts)
            if abs(found.excess) <= self.tolerance:
                return found
            if found.excess < 0:
                inside, low, high, last = found, found.excess, high / (1 + (last < 0)), -1
            else:
                outside, high, low, last = found, found.excess, low / (1 + (last > 0)), 1
        return inside._replace(excess=0.0)
