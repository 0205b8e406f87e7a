"""Steps along a wall, beyond which f is undefined or a penalty. No model of f can follow one.

Nelder and Mead's simplex (1965) only compares values. It tends to collapse against the wall, so it
starts again, turned, until that gains nothing.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels.deadline import poll
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point
from ..._typing import TINY, Array
from ..steps.base import Stepper
from ..stopping.objective.progress import ObjectiveProgress
from ..stopping.progress import Sign
from ..stopping.verdict import Verdict, converged, hand_over, unbounded


class SimplexThresholds(NamedTuple):
    # The first edges, as a share of each variable's size. Later ones are as long as the last move,
    # but no shorter than the second share.
    edge: float = 0.1
    least_edge: float = 1e-3
    # Shares of f's range. A simplex has collapsed if its values differ by less than the first, or
    # than the second of what it has gained. A new start is vain if it gains less than the third.
    level: float = 1e-7
    settled: float = 1e-3
    vain: float = 1e-6
    vain_starts: int = 2  # in a row, for a success
    most_starts: int = 40
    narrowest: float = 1e-9  # share of its first edges, at which it has collapsed in any case


SIMPLEX = SimplexThresholds()


class SimplexSteps(Stepper):
    """It is its own termination rule."""

    def __init__(self, objective: Objective, start: Point) -> None:
        self.objective, self.vertices = objective, [start]
        self.progress = ObjectiveProgress(objective, 0, False)
        self.starts, self.vain, self.edge = 0, 0, SIMPLEX.edge
        self.verdict: Verdict | None = None

    def begin(self, stepper: Stepper) -> None:
        pass

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        self.progress.note(point, previous, inf)
        if self.progress.is_beyond_limits(point):
            return unbounded(self.objective, point)
        return self.verdict

    def last_word(self, point: Point) -> Verdict | None:
        return None

    def respond(self, point: Point, sign: Sign) -> Verdict | None:
        return self.verdict

    def step(self, point: Point) -> Point | None:
        """One start, as its inner moves would count as hundreds of iterations."""
        with self.objective.fun.excursion:
            while self.vertices[0] is point and self.verdict is None:
                self.verdict = self._start_again()
        return None if self.vertices[0] is point else self.vertices[0]

    def _at(self, x: Array) -> Point:
        box = self.objective.box
        return self.objective.trial(self.vertices[0], x if box is None else box.clip(x))

    def _start_again(self) -> Verdict | None:
        objective, first = self.objective, self.vertices[0]
        sizes = objective.spans(first)
        turn = np.linalg.qr(np.random.default_rng(self.starts).normal(size=(objective.n,) * 2))[0]
        ways = np.eye(objective.n) if self.starts % 2 == 0 else turn
        self.vertices = [first, *(self._vertex(self.edge * sizes * way) for way in ways)]
        size = max(objective.fall(first), min(abs(first.f), objective.span)) or abs(first.f)
        while not self._has_collapsed(first, size, sizes):
            poll()
            self._move()
        best, self.starts = self.vertices[0], self.starts + 1
        moved = float(np.abs((best.x - first.x) / (sizes + TINY)).max())
        self.edge = min(max(moved, self.edge / 10, SIMPLEX.least_edge), SIMPLEX.edge)
        gain, limit = first.f - best.f, SIMPLEX.vain * size
        self.vain = self.vain + 1 if gain <= limit else 0
        if self.vain == 1 and not objective.is_at_wall(best):
            return hand_over("The steps have left the edge of the domain.")
        if self.vain >= SIMPLEX.vain_starts:
            gains = f"searches along it gain {gain:.2g} (limit {limit:.2g})"
            return converged(f"f is undefined or jumps just beyond x, and {gains}")
        if self.starts == SIMPLEX.most_starts:
            return hand_over("f is undefined or jumps just beyond x, and steps along there crawl.")
        return None

    def _vertex(self, move: Array) -> Point:
        """On the side where f is lower, if the first is no good."""
        first = self.vertices[0]
        ahead = self._at(first.x + move)
        if ahead is not first and ahead.f - first.f < self.objective.wall_height(first):
            return ahead
        behind = self._at(first.x - move)
        return ahead if behind is first else behind

    def _has_collapsed(self, first: Point, size: float, sizes: Array) -> bool:
        self.vertices.sort(key=lambda point: point.f)
        best, worst = self.vertices[0], self.vertices[-1]
        if worst.f - best.f <= max(SIMPLEX.level * size, SIMPLEX.settled * (first.f - best.f)):
            return True
        extents = np.ptp([point.x for point in self.vertices], axis=0)
        narrow = extents <= SIMPLEX.narrowest * self.edge * sizes + 4 * np.spacing(np.abs(best.x))
        return bool(narrow.all()) or self.progress.is_beyond_limits(best)

    def _move(self) -> None:
        """Reflect the worst vertex, and expand, contract or shrink, by the usual factors."""
        *others, worst = self.vertices
        centre = np.mean([point.x for point in others], axis=0)
        new = self._at(2 * centre - worst.x)
        if new.f < others[0].f:
            new = min(new, self._at(3 * centre - 2 * worst.x), key=lambda point: point.f)
        elif not new.f < others[-1].f:
            outer = new if new.f < worst.f else worst
            new = self._at((centre + outer.x) / 2)
            if not new.f < outer.f:
                self.vertices[1:] = [self._at((others[0].x + p.x) / 2) for p in self.vertices[1:]]
                return
        self.vertices[-1] = new
