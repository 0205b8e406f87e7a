"""The line searches. Each returns a point on the ray with its step length, or None."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

from ..._model.problem.point import Point
from ..._model.problem.thresholds import HORIZON
from .ray import Ray
from .thresholds import LINE_SEARCH, STEP_TRIALS

Found = tuple[Point, float] | None

GOLDEN_SECTION = (3 - sqrt(5)) / 2


class BrentThresholds(NamedTuple):
    # Factors on the step until a minimum is bracketed. Bolder ones find a bracket sooner, but leave
    # a wider one.
    shrink: float = 0.2
    growth: float = 3.0
    rtol: float = 1e-7  # of the step: values cannot place a minimum much closer than sqrt(eps)


BRENT_SEARCH = BrentThresholds()


@dataclass(frozen=True, slots=True)
class LineSearch:
    kind: str
    c1: float
    c2: float
    shrink: float

    def __call__(self, ray: Ray, t: float) -> Found:
        """Search from the trial length t for a point that the problem admits."""
        search = SEARCHES[self.kind]
        for _ in range(LINE_SEARCH.max_trials):
            found = search(ray, t, self)
            if found is None or ray.problem.admit(found[0]):
                return found
            t = found[1] / 2
            search = fixed if search is fixed else backtracking
        return None


def fixed(ray: Ray, t: float, search: LineSearch) -> Found:
    """The step as given, shortened only to stay in the domain of f."""
    shortest = LINE_SEARCH.shortest * t
    while t > shortest and (trial := ray.at(t)) is not None:
        if trial.f < inf:
            return trial, t
        t *= search.shrink
    return None


def backtracking(ray: Ray, t: float, search: LineSearch) -> Found:
    """Shrink the step until Armijo's condition holds."""
    shortest = LINE_SEARCH.shortest * t
    while t > shortest and (trial := ray.at(t)) is not None:
        if ray.sufficient(trial, t, ray.change(trial), search.c1):
            return trial, t
        t = ray.shorten(t, t * search.shrink)
    return None


def weak_wolfe(ray: Ray, t: float, search: LineSearch) -> Found:
    """Bisection and doubling, as in Lewis and Overton (2013), after backtracking by parabolas."""
    low, high, beyond = 0.0, inf, ray.start  # the last is the point at `high`
    found: Found = None
    for trials in range(LINE_SEARCH.max_trials):
        trial = ray.at(t)
        if trial is None:
            if high < inf:
                return found
            low = t
        elif not ray.sufficient(trial, t, ray.change(trial), search.c1):
            high = t
        elif high == inf and ray.is_on_tangent(trial, t):
            low, found = t, (trial, t)
        else:
            slope = ray.slope_at(trial)
            if slope == inf:
                high = t
            elif slope >= search.c2 * ray.slope or trial.f < -HORIZON:
                return trial, t
            else:
                low, found = t, (trial, t)
        if high == t and trial is not None:
            beyond = trial
        if high - low <= LINE_SEARCH.narrowest * low or (found and ray.jumps(*found, beyond, high)):
            break
        if low == 0 and high < inf and trial is not None:
            part = _interpolate((0.0, 0.0, ray.slope), (t, rise := ray.change(trial), inf))
            part = min(max(part, ray.least_part(part * t, rise)), LINE_SEARCH.most_backtrack)
            t = ray.shorten(t, t * part)
        elif high == inf:
            power = max(trials + 2 - LINE_SEARCH.plain_doublings, 1)
            t *= 2.0 ** min(power, LINE_SEARCH.largest_power)
        else:
            t = ray.shorten(t, (low + high) / 2)
    return found or backtracking(ray, t, search)


def _interpolate(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    """Where the cubic through two (t, change, slope) is least, as a fraction of the way a to b.

    A parabola serves if the slope at b is not known (inf). Inf if there is no minimum.
    """
    width = b[0] - a[0]
    first, rise = a[2] * width, b[1] - a[1]  # first < 0: f falls from a towards b
    if b[2] == inf:
        return -first / (2 * (rise - first)) if rise > first else inf
    last, rise = b[2] * width / -first, rise / -first
    square = 3 * rise + 2 - last
    discriminant = square * square + 3 * (last - 1 - 2 * rise)
    root = square + sqrt(discriminant) if discriminant >= 0 else 0.0
    return 1 / root if root > 0 else inf


def _aim(ray: Ray, t: float, c2: float) -> float:
    """Improve the first trial of a tight search from its value alone, which saves a gradient."""
    trial = ray.at(t)
    least_change = STEP_TRIALS.clear_of_noise * ray.noise
    if trial is None or not least_change < abs(change := trial.f - ray.start.f) < inf:
        return t
    part = _interpolate((0.0, 0.0, ray.slope), (t, change, inf))
    if abs(part - 1) <= c2 * part / 2:  # on the parabola, t meets the condition with room to spare
        return t
    part = min(max(part, LINE_SEARCH.least_part), LINE_SEARCH.most_extrapolation)
    return ray.shorten(t, t * part)


def strong_wolfe(ray: Ray, t: float, search: LineSearch) -> Found:
    """Bracketing and zooming by interpolation; Nocedal and Wright (2006), section 3.5."""
    low, high = (0.0, 0.0, ray.slope), None
    found: Found = None
    if search.c2 < LINE_SEARCH.tight_c2:
        t = _aim(ray, t, search.c2)
    for _ in range(LINE_SEARCH.max_trials):
        trial = ray.at(t)
        if trial is None:
            if high is not None:
                return found
            t *= LINE_SEARCH.unmoved_growth
            continue
        change, previous = ray.change(trial), low
        falls = ray.sufficient(trial, t, change, search.c1) and (found is None or change < low[1])
        slope = ray.slope_at(trial) if falls else inf
        if abs(slope) <= -search.c2 * ray.slope or (slope < inf and trial.f < -HORIZON):
            return trial, t
        if slope == inf:
            high = (t, change, inf)
        else:
            if slope * (t - low[0]) > 0:
                high = low
            low, found = (t, change, slope), (trial, t)

        if high is None:
            part = min(_interpolate(previous, low), LINE_SEARCH.most_extrapolation)
            t = max(previous[0] + (t - previous[0]) * part, LINE_SEARCH.least_extrapolation * t)
        elif (
            abs(high[0] - low[0]) <= LINE_SEARCH.narrowest * low[0]
            or low[2] * (high[0] - low[0]) >= 0
        ):
            break
        else:
            part = _interpolate(low, high)
            least = LINE_SEARCH.least_part if found else ray.least_part(part * high[0], high[1])
            safe = min(max(part, least), LINE_SEARCH.most_part)
            part = safe if part < inf else 0.5  # bisect if the interpolant has no minimum
            t = ray.shorten(t, low[0] + part * (high[0] - low[0]))
    return found or backtracking(ray, t, search)


class _BrentBracket:
    """The interval around the best step so far. Samples are (change, t), so they sort by value."""

    def __init__(self) -> None:
        self.best = (0.0, 0.0)
        self.others = [self.best]  # the next two
        self.low, self.high = 0.0, inf
        self.last_move = self.earlier_move = inf

    def add(self, change: float, t: float) -> bool:
        """Narrow the interval by a sample. True if that is the new best."""
        sample, best_t = (change, t), self.best[1]
        improved = change < self.best[0]
        if improved:
            self.low, self.high = (best_t, self.high) if t > best_t else (self.low, best_t)
            self.best, sample = sample, self.best
        elif t > best_t:
            self.high = t
        else:
            self.low = t
        self.others = sorted({*self.others, sample})[:2]
        return improved

    def next_trial(self) -> float | None:
        """The parabola's minimum, or a golden section if that is unsafe. None on convergence."""
        low, high, best_t = self.low, self.high, self.best[1]
        move = _vertex(self.best, *self.others) if len(self.others) == 2 else inf
        if min(abs(move), high - low) <= BRENT_SEARCH.rtol * best_t:
            return None
        if not (low < best_t + move < high and abs(move) < self.earlier_move / 2):
            move = GOLDEN_SECTION * max(low - best_t, high - best_t, key=abs)
        self.earlier_move, self.last_move = self.last_move, abs(move)
        return best_t + move


def _first_move(ray: Ray, t: float) -> tuple[Point | None, float]:
    """Lengthen the step until it moves x at all."""
    for _ in range(LINE_SEARCH.max_trials):
        if (trial := ray.at(t)) is not None:
            return trial, t
        t *= LINE_SEARCH.unmoved_growth
    return None, t


def brent(ray: Ray, t: float, search: LineSearch) -> Found:
    """Minimise along the ray by parabolas and golden sections; Brent (1973), chapter 5."""
    trial, t = _first_move(ray, t)
    bracket = _BrentBracket()
    found: Found = None
    for _ in range(LINE_SEARCH.max_trials):
        if trial is None:
            break
        if bracket.add(ray.change(trial), t):
            found = trial, t
        if found is None:
            t = ray.shorten(t, t * BRENT_SEARCH.shrink)
        elif bracket.high == inf:
            t *= BRENT_SEARCH.growth
        elif (following := bracket.next_trial()) is None:
            break
        else:
            t = following
        trial = ray.at(t)
    return found


def _vertex(best: tuple[float, float], a: tuple[float, float], b: tuple[float, float]) -> float:
    """The offset from `best` of the minimum of the parabola through three (value, t)."""
    to_a, to_b = a[1] - best[1], b[1] - best[1]
    if to_a == to_b or to_a == 0 or to_b == 0:
        return inf
    slope_a, slope_b = (a[0] - best[0]) / to_a, (b[0] - best[0]) / to_b
    curvature = (slope_a - slope_b) / (to_a - to_b)
    return (to_a - slope_a / curvature) / 2 if 0 < curvature < inf else inf


SEARCHES: dict[str, Callable[[Ray, float, LineSearch], Found]] = {
    "backtracking": backtracking,
    "weak-wolfe": weak_wolfe,
    "strong-wolfe": strong_wolfe,
    "brent": brent,
    "fixed": fixed,
}
