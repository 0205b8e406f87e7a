"""The steps: to the least value of the model, or to where the model is least well known.

They follow Conn, Scheinberg and Vicente, "Introduction to Derivative-Free Optimization" (2009). The
region shrinks only if a model with well spread points has failed.
"""

from itertools import product
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from ..._model.differences.thresholds import FEWEST_ULPS
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point
from ..._model.problem.thresholds import NOISE_ULPS
from ..._typing import TINY, Array
from .model import Model
from .region import Region
from .roughness import ROUGHNESS, Roughness
from .samples import Samples


class SearchThresholds(NamedTuple):
    first_radius: float = 0.4  # share of each variable's size
    # A first axis changes by this factor, up to `resizes` times, while f fails there. While f
    # ignores it, it grows by ever higher powers of that.
    resize: float = 5.0
    resizes: int = 20
    ignored: float = 1e-9  # share of f
    farther: tuple[float, ...] = (1.0, 5.0, 25.0, 125.0, 625.0)  # times an axis that noise hides
    penalty: float = 1e3  # times f and its usual change: a value this far up is no value of f
    # Ratios of the actual to the predicted gain, as is usual, and what the radius is multiplied by.
    poor: float = 0.1
    good: float = 0.7
    growth: float = 2.0
    shrinking: float = 0.5
    least_factor: float = 0.3
    poised: float = 3.0  # the greatest variance of a slope, in squared errors of the model
    # In multiples of the level: the least gain that is tried, one that is clear, and the least that
    # the model must vary along each axis.
    worthwhile: float = 0.5
    clear: float = 3.0
    floor: float = 7.0
    failures: int = 3  # at that floor, which end the steps
    # Noise is suspected if the model's error falls slower than the radius, while that shrinks by
    # this factor. It is measured along this share of the radius.
    watched: float = 4.5
    line: float = 0.3
    aim: float = 1e-12  # share of f and of its fall that is not worth winning
    # An f that is never negative has vanished below this share of its fall, or the second if it is
    # noisy, as further digits then come slowly. Steps resolve the share `resolved` of that.
    vanished: float = 1e-15
    vanished_in_noise: float = 1e-10
    resolved: float = 1e-3


SEARCH = SearchThresholds()


class Search:
    """`value` is f at the centre, as the model smooths it."""

    def __init__(
        self,
        objective: Objective,
        centre: Point,
        share: float = SEARCH.first_radius,
        radius: float = 0.0,
    ) -> None:
        self.objective, self.region = objective, Region(objective, centre, share, radius)
        self.samples = Samples(objective, self.region)
        self.roughness, self.value = Roughness(self.samples), centre.f
        self.error = 0.0  # of the model, at the edge of the region
        self.span = 0.0  # the usual change among the first values
        self.stepped: Array | None = None  # the axes before a survey that took f for smooth
        self.failures = 0.0
        self.misfits: list[tuple[float, float]] = []  # the logs of the radius and of the error
        if objective.rough:  # a first guess, which the first measurement replaces
            self.roughness.noise.record(ROUGHNESS.jump * objective.rough, abs(centre.f))

    @property
    def fall(self) -> float:
        return max(self.objective.first_value - self.region.centre.f, self.span)

    @property
    def zero(self) -> float:
        """The value at which f has vanished. A wild start gives any fall, so 1 is the most."""
        noise = self.roughness.noise
        noisy = noise.deviation > max(
            SEARCH.ignored * noise.size, SEARCH.vanished * min(self.fall, 1.0)
        )
        return (SEARCH.vanished_in_noise if noisy else SEARCH.vanished) * min(self.fall, 1.0)

    @property
    def has_vanished(self) -> bool:
        return -self.zero <= self.objective.best.f <= self.region.centre.f < self.zero

    @property
    def negligible(self) -> float:
        size = abs(self.region.centre.f)
        rounding = NOISE_ULPS * self.objective.eps * size
        return max(rounding, SEARCH.aim * min(size, self.fall), SEARCH.resolved * self.zero, TINY)

    @property
    def level(self) -> float:
        """The change in f that is lost in noise, or too small to matter."""
        return max(self.roughness.deviation, self.negligible)

    def begin(self, doubt_sizes: bool = False) -> None:
        """Two values along each variable, the second beyond the first if that is lower."""
        region, samples, f = self.region, self.samples, self.region.centre.f
        changes: list[float] = []
        for j, unit in enumerate(np.eye(region.n)):
            unit *= 1 if region.reached(unit) >= region.reached(-unit) else -1
            first, way = self._first_along(j, unit)
            if doubt_sizes and self._is_unheard(first):
                first, way = self._heard_along(j, way) or (first, way)
            beyond, opposite = region.reached(2 * way) > 0.75, region.reached(-way) > 0.5
            share = 2 if beyond and (first.f < f or not opposite) else -1 if opposite else 0.5
            (second,) = samples.around([share * way])
            changes += [abs(point.f - f) for point in (first, second) if f != point.f < inf]
        self.error = self.span = sorted(changes)[(len(changes) - 1) // 2] if changes else 0.0
        samples.ceiling = f + (SEARCH.penalty * max(abs(f), self.span) or inf)
        self.fit()
        self.move_to(samples.lowest)

    def _is_unheard(self, point: Point) -> bool:
        f, deviation = self.region.centre.f, self.roughness.deviation
        return abs(point.f - f) <= max(SEARCH.ignored * abs(f), SEARCH.floor * deviation)

    def _first_along(self, j: int, way: Array) -> tuple[Point, Array]:
        region, trend = self.region, 0
        for resizes in range(1, SEARCH.resizes + 1):
            (point,) = self.samples.around([way])
            if point.f == inf and trend <= 0:
                trend, way = -1, -way if region.reached(-way) > 0.5 else way
            elif self._is_unheard(point) and trend >= 0 and region.longest()[j] > 2:
                trend = 1
            else:
                break
            factor = min(SEARCH.resize ** (resizes if trend > 0 else -1), region.longest()[j])
            region.stretch(factor ** np.abs(way))
        return point, way

    def _heard_along(self, j: int, axis: Array) -> tuple[Point, Array] | None:
        """A start of 0 or 1 may say nothing of a size. One that f shows takes its place."""
        region, variable = self.region, self.region.movable[j]
        for t, way in product(SEARCH.farther, (axis, -axis)):
            if (t := t * region.reached(t * way)) < 0.5:
                continue
            (point,) = self.samples.around([t * way], keep=False)
            if point.f < inf and not self._is_unheard(point):
                region.stretch(t ** np.abs(way))
                size = max(region.first_sizes[variable], abs(region.axes[variable, j]))
                region.first_sizes[variable] = size
                self.samples.keep(point)
                return point, way
        return None

    def fit(self, doubt: float = 1.0) -> Model:
        noise = self.roughness.deviation
        model = self.samples.fit(noise, self.error, doubt)
        self.value = self.region.centre.f + (model.c if noise else 0.0)
        return model

    def move_to(self, point: Point) -> None:
        self.region.move_to(point)
        self.value = point.f

    def measure_noise(self, length: float = SEARCH.line) -> None:
        shown = self.roughness.measure(length, self.negligible)
        if shown and self.stepped is not None:  # that survey has shrunk the region in vain
            region = self.region
            region.axes, region.g, region.H = self.stepped, 0 * region.g, 0 * region.H
            self.stepped = None
            self.begin()
        elif shown > 1:  # the region lies within one stair
            self.region.stretch(shown)
        self.misfits.clear()

    def advance(self) -> bool:
        """One step, and perhaps a value to improve the model. False if the steps have ended."""
        region, model, level = self.region, self.fit(), self.level
        step = region.step(
            SEARCH.shrinking ** int(self.failures)
        )  # the region itself cannot shrink
        factor, error = 1.0, inf
        idle = step.gain <= SEARCH.worthwhile * level or (step.x == region.centre.x).all()
        ratio = -inf
        if not idle:
            trial = self.samples.trial(step.x)
            ratio, error = (self.value - trial.f) / step.gain, abs(trial.f - self.value + step.gain)
            if error < inf and step.length > SEARCH.least_factor:
                self.error = sqrt(self.error + TINY) * sqrt(error + TINY)
            if ratio > 0:
                self.move_to(trial)
        if ratio >= SEARCH.poor:
            factor = max(step.length, SEARCH.shrinking)
            if ratio > SEARCH.good:
                factor = max(SEARCH.growth * step.length, SEARCH.least_factor)
            slight = step.gain <= SEARCH.clear * level
            self.failures = slight * (self.failures + 1 / (region.n + 1))
        elif (idle or error < inf) and (improved := self._improve(model)) is not None:
            factor = 1.0 if improved else SEARCH.shrinking
        else:
            factor = max(min(SEARCH.shrinking, 2 * step.length), SEARCH.least_factor)
            if idle:
                return False
            if SEARCH.clear * level < error < inf:
                self._explain(error, trial)
        noisy = bool(self.roughness.deviation)
        if region.resize(factor, self.error, SEARCH.floor * self.level, noisy):
            self.error *= min(factor, 1.0) ** 2
        elif factor < 1 and ratio < SEARCH.poor:
            self.failures += 1
        hopeful = self.failures < SEARCH.failures and not self.has_vanished
        return hopeful and region.ulps().min() > FEWEST_ULPS

    def _improve(self, model: Model) -> bool | None:
        """Whether f is defined where the model is least known. None if it is known well enough."""
        variance, z = model.least_known()
        if variance <= SEARCH.poised:
            return None
        region = self.region
        ahead, behind = region.reached(z), region.reached(-z)
        forwards = ahead > behind if abs(ahead - behind) > 0.25 else region.g.dot(z) < 0
        (point,) = self.samples.around([z if forwards else -z])
        if point.f < self.value - 2 * self.roughness.deviation:
            self.move_to(point)
        self.failures += 1 / (region.n + 1)
        return point.f < inf

    def _explain(self, error: float, trial: Point) -> None:
        """The error of a smooth model falls as the cube of the radius, and that of noise stays."""
        radius, misfits, centre = self.region.log_radius, self.misfits, self.region.centre
        misfits.append((radius, log(error)))
        wider = [pair for pair in misfits if pair[0] > radius + log(SEARCH.watched)]
        latest = min(pair[1] for pair in misfits[-2:])
        stays = bool(wider) and latest - wider[-1][1] > radius - wider[-1][0]
        if trial is not centre and (stays or trial.f == centre.f):
            self.measure_noise()
            if trial.f - centre.f > SEARCH.floor * self.level:
                self.roughness.seek_jump(trial)
