"""The line searches. Each returns a point on the ray with its step length, or None."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

from .._problem.point import HORIZON, Point
from .ray import Ray

Found = tuple[Point, float] | None

MAX_TRIALS = 100  # of a bracketing search, which then settles for the best point it has
SHORTEST = 1e-60  # relative to the first trial; reached only where x has zeros
GOLDEN = (3 - sqrt(5)) / 2


@dataclass(frozen=True, slots=True)
class LineSearch:
    kind: str
    c1: float
    c2: float
    shrink: float

    def __call__(self, ray: Ray, t: float) -> Found:
        """Search from the trial length t for a point that the problem admits."""
        search = SEARCHES[self.kind]
        for _ in range(MAX_TRIALS):
            found = search(ray, t, self)
            if found is None or ray.problem.admit(found[0]):
                return found
            t = found[1] / 2
            search = fixed if search is fixed else backtracking
        return None


def fixed(ray: Ray, t: float, search: LineSearch) -> Found:
    """The step as given, shortened only to stay in the domain of f."""
    shortest = SHORTEST * t
    while t > shortest and (trial := ray.at(t)) is not None:
        if trial.f < inf:
            return trial, t
        t *= search.shrink
    return None


def backtracking(ray: Ray, t: float, search: LineSearch) -> Found:
    shortest = SHORTEST * t
    while t > shortest and (trial := ray.at(t)) is not None:
        if ray.sufficient(trial, t, ray.change(trial), search.c1):
            return trial, t
        t = ray.shorten(t, t * search.shrink)
    return None


def weak_wolfe(ray: Ray, t: float, search: LineSearch) -> Found:
    """Bisection and doubling, as in Lewis and Overton (2013), after backtracking by parabolas."""
    low, high = 0.0, inf
    found: Found = None
    for trials in range(MAX_TRIALS):
        trial = ray.at(t)
        if trial is None:
            if high < inf:
                return found
            low = t
        elif not ray.sufficient(trial, t, ray.change(trial), search.c1):
            high = t
        else:
            slope = ray.slope_at(trial)
            if slope == inf:
                high = t
            elif slope >= search.c2 * ray.slope or trial.f < -HORIZON:
                return trial, t
            else:
                low, found = t, (trial, t)
        if high - low <= 1e-6 * low:
            break
        if low == 0 and high < inf and trial is not None:
            part = _interpolate((0.0, 0.0, ray.slope), (t, ray.change(trial), inf))
            t = ray.shorten(t, t * min(max(part, 0.1), 0.5))
            continue
        # Doubling alone would take long to cross the distance that a wrong unit makes.
        t = (
            t * 2.0 ** min(max(trials - 2, 1), 10)
            if high == inf
            else ray.shorten(t, (low + high) / 2)
        )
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
    """A first trial seldom passes a tight search, so its value alone is used to place the next."""
    trial = ray.at(t)
    if trial is None or not 100 * ray.noise < abs(change := trial.f - ray.start.f) < inf:
        return t
    part = _interpolate((0.0, 0.0, ray.slope), (t, change, inf))
    return t if abs(part - 1) <= c2 * part / 2 else ray.shorten(t, t * min(max(part, 0.1), 10.0))


def strong_wolfe(ray: Ray, t: float, search: LineSearch) -> Found:
    """Bracketing and zooming by interpolation; Nocedal and Wright (2006), section 3.5."""
    low, high = (0.0, 0.0, ray.slope), None
    found: Found = None
    if search.c2 < 0.5:
        t = _aim(ray, t, search.c2)
    for _ in range(MAX_TRIALS):
        trial = ray.at(t)
        if trial is None:
            if high is not None:
                return found
            t *= 100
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
            t = previous[0] + (t - previous[0]) * min(max(_interpolate(previous, low), 1.5), 10.0)
        elif abs(high[0] - low[0]) <= 1e-6 * low[0] or low[2] * (high[0] - low[0]) >= 0:
            break
        else:
            part = _interpolate(low, high)
            part = min(max(part, 0.1), 0.9) if part < inf else 0.5
            t = ray.shorten(t, low[0] + part * (high[0] - low[0]))
    return found or backtracking(ray, t, search)


def brent(ray: Ray, t: float, search: LineSearch) -> Found:
    """Minimise along the ray by parabolas and golden sections; Brent (1973), chapter 5."""
    first = None
    for _ in range(MAX_TRIALS):  # a step that moves x at all
        if (first := ray.at(t)) is not None:
            break
        t *= 100
    if first is None:
        return None
    origin = (0.0, 0.0)  # (change, t), so that pairs sort by value
    best, found = origin, None
    others = [origin]
    low, high = 0.0, inf
    last_move = earlier_move = inf
    trial: Point | None = first
    for _ in range(MAX_TRIALS):
        if trial is None:
            break
        sample = (ray.change(trial), t)
        if sample[0] < best[0]:
            low, high = (best[1], high) if t > best[1] else (low, best[1])
            best, sample, found = sample, best, (trial, t)
        elif t > best[1]:
            high = t
        else:
            low = t
        others = sorted({*others, sample})[:2]

        if found is None:
            t = ray.shorten(t, t * 0.2)
        elif high == inf:
            t *= 3
        else:
            move = _vertex(best, *others) if len(others) == 2 else inf
            if min(abs(move), high - low) <= 1e-7 * best[1]:
                break
            if not (low < best[1] + move < high and abs(move) < earlier_move / 2):
                move = GOLDEN * max(low - best[1], high - best[1], key=abs)
            earlier_move, last_move = last_move, abs(move)
            t = best[1] + move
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
