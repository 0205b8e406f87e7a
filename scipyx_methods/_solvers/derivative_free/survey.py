"""The evidence for a verdict: a model from fresh values, in a region where f clearly rises."""

from itertools import combinations, takewhile
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._model.problem.point import Point
from ..._typing import Array
from .region import Step
from .search import Search


class SurveyThresholds(NamedTuple):
    # The rise that is wanted along each axis, in multiples of the level. Less would leave slopes to
    # the noise, and more would go beyond where f is a quadratic. It may be off by these factors.
    rise: float = 15.0
    too_low: float = 3.0
    too_high: float = 10.0
    few: int = 4  # beyond so many axes it grows as their root, as the errors of the eigenvalues do
    resizes: int = 16
    most_growth: float = 4.0
    least_ulps: float = 1e3  # of an axis, so that the rounding of x does not spoil the model
    weak: float = 0.08  # share of that rise, below which a direction has not been explored
    clear: float = 0.3  # and the share that noise alone seldom gives
    # In noise the region is wide. Values at this share of each axis then tell the slope from the
    # cubic terms, and the model's error is taken to be the share `bent` of the rise.
    inner: float = 0.5
    bent: float = 0.5
    doubt: float = 30.0  # of the last Hessian, so that the fresh values decide


SURVEY = SurveyThresholds()


class Findings(NamedTuple):
    step: Step
    unexplored: bool  # whether f barely rises in some direction, though there is room to go on
    flat: int  # the directions in which it barely rises
    rises: bool  # whether it clearly does in any
    short: Array  # the axes along which it rises by less than was wanted
    lowest: Point  # of the fresh values


def survey(search: Search) -> Findings:
    """Enough values for a quadratic: two along each axis, and one for each pair of axes."""
    region = search.region
    if search.stepped is None and not search.roughness.deviation:
        search.stepped = region.axes
    rise = SURVEY.rise * max(search.level, search.zero * search.has_vanished)
    rise *= sqrt(max(region.n / SURVEY.few, 1.0))
    bends = np.abs(region.H.diagonal())
    slopes = np.abs(region.g) * region.is_held
    wanted = 2 * rise / (slopes + np.hypot(slopes, np.sqrt(2 * bends * rise)))
    wanted = np.fmin(wanted, np.minimum(region.longest(), SURVEY.too_low))
    region.stretch(np.maximum(wanted, SURVEY.least_ulps / region.ulps()))
    search.samples.lowest = region.centre
    ways = list(takewhile(bool, (_fit_axis(search, j, rise) for j in range(region.n))))
    if len(ways) < region.n:  # the level has risen more than tenfold, so this ends
        return survey(search)
    corners = []
    for (i, first), (j, second) in combinations(enumerate(ways), 2):
        corners.append((first[(i + j) % len(first)] + second[i % len(second)]) / sqrt(2))
    if search.roughness.deviation:
        corners += [SURVEY.inner * z for way in ways for z in way]
    if not search.has_vanished:
        search.samples.around(corners)
    search.error = SURVEY.bent * rise
    search.fit(SURVEY.doubt)
    step = region.step()
    region.align()
    rises = (region.H.diagonal() / 2 + np.abs(region.g) * region.is_held) / rise
    flat, short = np.flatnonzero(rises < SURVEY.weak), np.flatnonzero(rises < 1 / SURVEY.too_low)
    unexplored = bool((region.longest()[flat] > 2).any())
    clear = rises.max() > SURVEY.clear
    return Findings(step, unexplored, flat.size, clear, short, search.samples.lowest)


def _fit_axis(search: Search, j: int, wanted: float) -> list[Array]:
    """Resize one axis until f rises by about this much.

    Returns the ways that it has room in, or none if it has come upon a jump.
    """
    region, unit, trend = search.region, np.eye(search.region.n)[j], 0
    for _ in range(SURVEY.resizes):
        ways = sorted([unit, -unit], key=region.reached, reverse=True)
        if region.reached(ways[1]) < 0.3:
            del ways[1]
        points = search.samples.around(ways)
        if search.roughness.deviation and min(point.f for point in points) < inf:
            # The edge of the domain is then like a bound, as no narrower region would show a rise.
            ways = [way for way, point in zip(ways, points, strict=True) if point.f < inf]
            points = [point for point in points if point.f < inf]
        rises = [point.f - search.value for point in points]
        if len(ways) == 1:
            points += search.samples.around([ways[0] / 2])
        rise, longest = sum(rises) / len(rises), region.longest()[j]
        walls = [
            point for point in points if SURVEY.too_high * wanted < point.f - search.value < inf
        ]
        if trend > 0 and walls and rise > SURVEY.too_high * SURVEY.most_growth * wanted:
            search.roughness.seek_jump(min(walls, key=lambda point: point.f))
            if search.level > wanted:
                return []
        finest = SURVEY.least_ulps / region.ulps()[j]
        if rise < wanted / SURVEY.too_low and min(rises) > -wanted and trend >= 0 and longest > 1.2:
            factor = min(sqrt(wanted / max(rise, wanted / SURVEY.most_growth**2)), longest)
            trend = 1
        elif rise > SURVEY.too_high * wanted and finest < 0.7 and trend < 2:
            least = 0.5 if trend > 0 else 0.25 if rise == inf else 0.01
            factor, trend = max(sqrt(wanted / rise), least, finest), 2 if trend > 0 else -1
        else:
            break
        region.stretch(factor**unit)
    return ways
