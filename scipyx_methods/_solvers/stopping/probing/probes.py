"""Measurements of f along single directions, with steps long enough for f to change clearly."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.differences.stencil import one_sided, spacing
from ...._model.differences.values import SMALL_DIFFERENCE, VANISHING, VERY_CLEAR
from ...._model.problem.point import Point, Problem
from ...._model.problem.thresholds import HORIZON
from ...._typing import TINY, Array
from ..spurious import is_spurious
from ..thresholds import MARGIN, OBJECTIVE_TEST, VARIABLE_LENGTHS


class ProbeThresholds(NamedTuple):
    """How the steps of probes are lengthened and shortened."""

    # A probe aims at a second difference of up to so many noises. A larger one has more digits,
    # and a smaller one less truncation error, so it is smaller for a noisier f.
    clear_difference: float = 1e4
    stored_difference: float = 1e6  # times the cost of rounding x, at least: it leaves three digits
    gentle_difference: float = 1e-2  # share of f's range, at most: beyond it f is no parabola
    max_resizes: int = 8  # of one line, each of which costs two calls
    # A step is kept if the ideal one is between these multiples of it, which saves calls. One at
    # which f is undefined, or fails to fall, is cut by the first.
    least_resize: float = 0.1
    greatest_resize: float = 3.0
    nearby: tuple[float, ...] = (0.03, 1.0)  # multiples of the reach, along what f ignores
    # They go on to these for a variable whose length is a mere guess. The last ones find a unit
    # that is wrong by as much as Avogadro's number, squared.
    far: tuple[float, ...] = (1.0, 1e2, 1e5, 1e10, 1e20, 1e40)
    edge_bisections: int = 14  # towards the edge of a plateau: more find a narrower dip
    wide_bracket: float = 4.0  # a bracket whose ends differ by this factor is halved geometrically
    greatest_growth: float = 1e10  # of a step, along which f keeps falling


PROBE = ProbeThresholds()


@dataclass(slots=True)
class Line:
    """The parabola ``slope t + second_difference t^2 / 2`` of f along ``t * step``."""

    step: Array
    slope: float
    second_difference: float
    sides: tuple[float, float]  # the t of the two samples, of which the first is 1
    changes: tuple[float, float]

    @property
    def predicted_reduction(self) -> float:
        return self.slope * self.slope / self.second_difference / 2


class Probes:
    """Measures around one point, and remembers the `lowest` that it finds.

    Steps are sized for a second difference of `target_difference`. They may go far from the
    iterates, so NumPy's warnings are off, and an error only loses the sample.
    """

    def __init__(self, problem: Problem, point: Point, noise: float, storage: float) -> None:
        self.problem, self.point, self.lowest = problem, point, point
        across = float(np.abs(problem.free_gradient(point)).dot(spacing(point.x)))
        self.noise = noise + storage + across + TINY
        self.clear = MARGIN.clear_fall * self.noise  # the least change that counts
        size, fall = abs(point.f), problem.fall(point)
        self.size = size if fall <= OBJECTIVE_TEST.acceptable * size else min(size, fall)
        noises = (min(size, fall or inf) / self.noise) ** (1 / 3)
        noises = min(max(noises, MARGIN.beyond_doubt), PROBE.clear_difference)
        wanted = max(noises * self.noise, PROBE.stored_difference * storage)
        if size < VANISHING * fall:
            wanted = max(wanted, min(VERY_CLEAR * self.noise, SMALL_DIFFERENCE * size))
        wanted = min(wanted, PROBE.gentle_difference * (size + fall) or inf)
        self.target_difference = max(wanted, MARGIN.spurious_reduction * self.noise)
        # The relative error of a second difference of that size.
        self.error = (self.noise + sqrt(self.target_difference * storage)) / self.target_difference
        self.denied = 0.0  # a fall that an exact gradient promised, and f did not give
        # The height of a jump, if f is piecewise constant around x, as rounding inside f can make
        # it. Being level there is then no sign of a minimiser.
        self.stair = 0.0
        self.sheer = False  # whether any edge has been a jump
        self.slight = 0.0  # a fall that is not worth following
        self.distant = False  # whether a lower point has been found far off
        self.falls: list[Point] = []  # the points that are clearly lower
        self.credible: dict[int, bool] = {}  # of those whose noise was measured, by their ids
        self.escaped = False  # whether f falls along a line without curving up

    def lower(self, worthwhile: float = 0.0) -> Point | None:
        """The lowest point that is clearly lower. Far off, f may be much noisier than here.

        A fall that ends in noise may have been real on the way, so higher points are tried then.
        """
        least = max(self.clear, 2 * self.slight, worthwhile)
        clear = sorted((p for p in self.falls if self.point.f - p.f > least), key=lambda p: p.f)
        tried = (clear[k] for k in (0, len(clear) // 2, -1) if clear)
        return next(filter(self._is_credible, tried), None)

    def _is_credible(self, lower: Point) -> bool:
        problem, point = self.problem, self.point
        near = np.abs(lower.x - point.x) <= PROBE.nearby[0] * problem.safe_lengths(lower)
        if near.all() and not self.distant:
            return True
        if id(lower) not in self.credible:
            self.credible[id(lower)] = not is_spurious(problem, point, lower)
        return self.credible[id(lower)]

    def at(self, step: Array) -> Point | None:
        problem, best = self.problem, self.problem.best
        try:
            with problem.fun.excursion.far, problem.measuring():
                trial = problem.moved(self.point, step)
        except (ArithmeticError, ValueError):
            return Point(self.point.x + step, inf)
        problem.best = best  # until the point has been vetted
        if trial is not None and trial.f < self.lowest.f:
            self.lowest = trial
        if trial is not None and self.point.f - trial.f > self.clear:
            self.falls.append(trial)
        return trial

    def differentiable(self, trial: Point) -> bool:
        problem = self.problem
        try:
            with problem.fun.excursion.far:
                return trial.f < inf and problem.differentiable(trial)
        except (ArithmeticError, ValueError):
            return False

    def change(self, step: Array) -> float:
        trial = self.at(step)
        return 0.0 if trial is None else trial.f - self.point.f

    def line(self, step: Array, reach: Array) -> Line | None:
        """Resize a step until its second difference is clear. None if f is level, or falls away."""
        longest = 1 / max(kernels.max_abs(step / reach), TINY)
        t, found = min(1.0, longest), None
        for _ in range(PROBE.max_resizes):
            t, back = self._within_bounds(step, t)
            if t == 0:  # wedged between bounds: all that can be done is to look for a way down
                self.seek(step * longest, PROBE.nearby)
                return None
            ahead, behind = self.change(t * step), self.change(back * t * step)
            second_difference = 2 * (ahead - behind / back) / (1 - back)
            if not abs(second_difference) < inf:
                longest = t = abs(t) * PROBE.least_resize
                continue
            slope = ahead - second_difference / 2
            found = Line(t * step, slope, second_difference, (1.0, back), (ahead, behind))
            stretch = sqrt(self.target_difference / max(abs(second_difference), self.noise))
            wanted = min(abs(t) * stretch, longest)
            if PROBE.least_resize <= wanted / abs(t) <= PROBE.greatest_resize:
                break
            t = wanted
        else:
            if found is not None and self._is_wall(found):
                return None
        if found is not None and found.second_difference > self.clear:
            return found
        if found is not None and min(found.changes) < -self.clear:
            self.run_on(found.step * found.sides[found.changes[1] < found.changes[0]])
        else:
            self.deny(step if found is None else found.step)
        return None

    def _is_wall(self, line: Line) -> bool:
        """Whether f is level on one side and soars on the other, as at the edge of a plateau.

        No step then has the wanted second difference, and a parabola promises a false fall.
        """
        if not (abs(min(line.changes)) <= self.clear < max(line.changes)):
            return False
        return abs(self.change(-line.slope / line.second_difference * line.step)) <= self.clear

    def deny(self, step: Array) -> None:
        """Record the fall that an exact gradient predicts along a step on which f is level."""
        promised = abs(float(self.problem.free_gradient(self.point).dot(step)))
        if self.problem.exact and promised > MARGIN.noises_away * self.noise:
            self.denied = max(self.denied, promised)

    def _room(self, step: Array) -> float:
        box = self.problem.box
        if box is None:
            return inf
        room = np.where(step > 0, box.upper, box.lower) - self.point.x
        return float(np.abs(room / step).min(where=step != 0, initial=inf))

    def _within_bounds(self, step: Array, t: float) -> tuple[float, float]:
        """A signed length, and the multiple of it at which to take the second sample."""
        ahead, behind, t = self._room(step), self._room(-step), abs(t)
        if min(ahead, behind) >= t:
            return t, -1.0
        return (min(t, ahead), 0.5) if ahead >= behind else (-min(t, behind), 0.5)

    def run_on(self, step: Array) -> None:
        """Lengthen a step that lowers f, ever faster, for as long as f goes on falling."""
        change, growth = self.change(step), 2.0
        while -change < HORIZON and kernels.max_abs(step) < HORIZON:
            if not (further := self.change(growth * step)) < change - self.noise:
                break
            step, change, growth = growth * step, further, min(2 * growth, PROBE.greatest_growth)
        # Along a valley that levels out, each variable may leave its share of the acceptable level.
        if -change <= OBJECTIVE_TEST.acceptable * self.size / step.size:
            self.slight = max(self.slight, -change)
        else:
            self.distant = True
            self.escaped = self.lower() is not None

    def glimpse(self, step: Array, strong: Array) -> None:
        """Look both ways along a direction in which f is level, but for the `strong` ones."""
        self.at(step), self.at(-step)
        slopes = self.problem.free_gradient(self.point) @ strong
        self.distant |= self.point.f - self.lowest.f > self.clear + slopes.dot(slopes)

    def is_ignored(self, step: Array, reach: Array) -> bool:
        """Whether f is level along a step in some variables.

        It looks beyond their reach only if nothing has shown f to depend on them at that length.
        """
        if not self.seek(step, PROBE.nearby):
            return False
        problem, point = self.problem, self.point
        fell = problem.fall(point) > self.clear
        travelled = fell * problem.travel(point) > VARIABLE_LENGTHS.first_probe * reach
        unseen = np.where(travelled, 0.0, step)
        if unseen.any() and self._is_switched_off(unseen, reach):
            if np.count_nonzero(unseen) == 1:
                return True
            alone = (np.where(np.arange(step.size) == j, step, 0.0) for j in np.flatnonzero(unseen))
            return all(self.is_ignored(each, reach) for each in alone)
        # A start other than 0 says what size the user expects, unless an exact slope denies it.
        unknown = (problem.origin == 0) | (problem.exact & (point.g != 0))
        if (unscaled := unseen * unknown).any():
            return self.seek(unscaled, PROBE.far)
        return not unseen.any() or self.seek(unseen, PROBE.far[:2])

    def _is_switched_off(self, step: Array, reach: Array) -> bool:
        """Whether f feels the step once the others have moved, such as an amplitude at 0."""
        share, x, box = PROBE.nearby[0], self.point.x, self.problem.box
        aside = one_sided(x, np.where(step == 0, share * reach, 0.0), box) - x
        if not (aside.any() and abs(level := self.change(aside)) < inf):
            return False
        moved = self.change(aside + one_sided(x, share * step, box) - x)
        rounding = self.problem.eps * abs(level)
        return MARGIN.clear_fall * (self.noise + rounding) < abs(moved - level) < inf

    def is_level(self, step: Array) -> bool:
        """A quick look, which does not seek the edge of a plateau."""
        return not any(self._bracket_edge(way, PROBE.nearby) for way in (step, -step))

    def seek(self, step: Array, multiples: tuple[float, ...]) -> bool:
        """Look both ways along a direction in which f seems level. True if it is level.

        Where f changes at one of the `multiples` of the step, the edge of the plateau is sought. A
        fall there is followed, and a jump on both sides is recorded as a `stair`.
        """
        level, jumps = True, []
        for signed in (step, -step):
            if (bracket := self._bracket_edge(signed, multiples)) is None:
                continue
            level, (inner, outer, farthest) = False, bracket
            outer, change, sheer = self._bisect_edge(signed, inner, outer, farthest)
            self.sheer |= sheer
            if change < -self.clear:
                self.run_on(outer * signed)
                break
            # A single jump, with no further rise beyond it, is a user's penalty and not a stair.
            if sheer and self.target_difference < change < farthest / 2:
                jumps.append(change)
        if len(jumps) == 2:
            self.stair = max(self.stair, *jumps)
        return level

    def _bracket_edge(
        self, step: Array, multiples: tuple[float, ...]
    ) -> tuple[float, float, float] | None:
        """The last multiple at which f is level, the next one, and the change in f there."""
        inner = 0.0
        for t in multiples:
            if abs(change := self.change(t * step)) > self.clear:
                # If f breaks down first, beyond the reach, it is not to be trusted near there.
                return None if change == inf and t > 1 else (inner, t, change)
            inner = t
        return None

    def _bisect_edge(
        self, step: Array, inner: float, outer: float, change: float
    ) -> tuple[float, float, bool]:
        """Narrow a bracket, as a dip may lie between where f is level and where it has risen.

        Returns the outer end, the change in f there, and whether f is level beyond the edge too.
        """
        clear, sheer = self.clear, False
        for _ in range(PROBE.edge_bisections):
            if change < -clear or clear < change < self.target_difference:
                break
            wide = outer > PROBE.wide_bracket * inner > 0
            t = sqrt(inner * outer) if wide else (inner + outer) / 2
            if not inner and change < inf:  # f may simply be a parabola
                share = sqrt(self.target_difference / change) / 2
                t = outer * min(max(share, VARIABLE_LENGTHS.first_probe), 0.5)
            if abs(found := self.change(t * step)) > clear:
                outer, change, sheer = t, found, abs(found - change) <= clear
            else:
                inner = t
        return outer, change, sheer

    def leave_saddle(
        self, direction: Array, curvature: float, reach: Array, any_fall: bool = False
    ) -> None:
        """Look for a lower point along negative curvature, from the longest step down.

        Without `any_fall`, it stops where the slope would explain the fall.
        """
        slope, unit_fall = float(self.point.g.dot(direction)), -curvature / 2
        signs = (-1.0, 1.0) if slope > 0 else (1.0, -1.0)
        t = max(1 / kernels.max_abs(direction / reach), sqrt(self.target_difference / unit_fall))
        for _ in range(2 * PROBE.max_resizes):
            if not unit_fall * t * t > max(self.clear, 0.0 if any_fall else abs(slope) * t):
                return
            wanted = max(self.clear, MARGIN.sufficient_decrease * unit_fall * t * t)
            for sign in signs[: 1 if self.problem.box is None else 2]:
                if -self.change(sign * t * direction) > wanted:
                    self.run_on(sign * t * direction)
                    return
            t *= PROBE.least_resize
