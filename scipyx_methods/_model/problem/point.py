"""A point and what is known there, and the base of every problem that produces points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from math import inf
from typing import Generic, TypeVar

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction, capacity_for
from ..._kernels import kernels
from ..._typing import EPS, Array
from ..curvature.base import Curvature
from ..differences.stencil import initial_widths
from .edges import Edges

# Irregularity beyond this share of f's range is a feature of f, and is not excused as noise.
CREDIBLE_NOISE = 1e-3

UNKNOWN: Array = np.empty(0)

Data = TypeVar("Data")


class Point(Generic[Data]):
    """`f` is inf wherever the function is not finite. The rest is filled in on demand.

    `data` is whatever else the problem keeps from an evaluation. A point that was not evaluated,
    as x overflowed or could not be made feasible, has none.
    """

    __slots__ = ("data", "f", "free_g", "g", "g_max", "model", "source", "x")
    data: Data

    def __init__(self, x: Array, f: float) -> None:
        self.x, self.f = x, f
        self.g = UNKNOWN
        self.g_max = inf
        self.free_g: Array | None = None  # what is left of g where x is not free to move
        self.model: Curvature | None = None
        self.source: Array | None = None  # where the step came from, if it has landed on a bound

    @property
    def curvature(self) -> Curvature:
        """The model, at a point that is known to have one."""
        assert self.model is not None
        return self.model


def _along(x: Array, direction: Array, t: float) -> Array:
    moved = t * direction
    moved += x  # in place: at large n a second array costs more than the arithmetic
    return moved


class Problem(ABC, Generic[Data]):
    """What steps and the stopping rule need from a function to be minimised."""

    fun: UserFunction
    jac: UserFunction | None
    exact = True  # whether the first derivatives are good to rounding
    flat = True  # False if points are kept on a curved set, whose gradient is a projected one
    coarse = False  # whether they are one-sided differences, which `sharpen` would improve
    # The height of noise or stairs that differences cannot see through, once f has shown them. A
    # plan `watches` for that if it has a stage that needs no differences.
    rough, watches = 0.0, False
    irregularity = 0.0  # the noise or stairs that were last measured, however high

    def __init__(self, x0: Array, box: Box | None) -> None:
        self.n, self.box = x0.size, box
        self.edges = None if box is None else Edges(box)
        self.origin = self.x0 = x0 if box is None else box.entered(x0)
        self.eps = EPS
        self.strictly_monotone = False  # set if slopes may not overrule values that do not fall
        self.gtol = 0.0  # a point with a gradient this small is not worth improving
        self.first_value = np.nan
        self.best: Point[Data] = Point(self.x0, inf)
        self.span = 0.0  # of the values of f, where its fall does not show that
        self.trials = 0  # the points that steps have tried
        # A last condition on new iterates; second-order methods build their curvature with it.
        self.prepare: Callable[[Point[Data]], Curvature | None] | None = None
        self.inactive_rows: Callable[[Array], None] | None = None  # raises where a trial may not go
        self._visited: set[bytes] = set()
        self._capacity = capacity_for(self.n)

    @cached_property
    def widths(self) -> Array:
        """The lengths of the variables while they are near zero."""
        return initial_widths(self.origin)

    @abstractmethod
    def _evaluate(self, x: Array) -> Point[Data]: ...

    @abstractmethod
    def _differentiate(self, point: Point[Data]) -> Array: ...

    @abstractmethod
    def noise(self, point: Point[Data]) -> float:
        """A bound on the error of f at the point."""

    @abstractmethod
    def length_scale(self, point: Point[Data]) -> float:
        """How far a step may sensibly go, before any trial has shown it."""

    @abstractmethod
    def learn_noise(self, point: Point[Data]) -> bool:
        """Measure the noise. True if it is far from what was assumed.

        Differences at the point are then taken again, with steps that suit it.
        """

    @abstractmethod
    def differences_hold(self, point: Point[Data]) -> bool:
        """False if one more sample contradicts the latest differences, which were at this point."""

    @abstractmethod
    def sharpen(self, point: Point[Data]) -> None:
        """Leave coarse differences for good, and differentiate again."""

    def narrow_zeros(self, point: Point[Data]) -> bool:
        """After differences at the start have failed their check: shorten their steps, if due."""
        return False

    def unresolved(self, direction: Array, t: float) -> bool:
        """Whether a step is too short for coarse differences to tell which way is down."""
        return False

    def reckless(self, point: Point[Data], step: Array) -> bool:
        """Whether a step is known to go far beyond where its model holds, and is not tried."""
        return False

    def refit_steps(self, point: Point[Data]) -> None:
        """Take the difference steps from the function, after the first guess has failed."""
        self.sharpen(point)

    def release(self) -> None:
        """The run is over. A reference cycle would keep large arrays alive."""
        self.prepare = self.fun.late = None

    def measuring(self) -> AbstractContextManager[None]:
        """A context in which calls are counted as differences, and not as trials."""
        return nullcontext()

    def fall(self, point: Point[Data]) -> float:
        """How much f has changed since the start."""
        return abs(self.first_value - point.f)

    def note_irregularity(self, point: Point[Data], height: float) -> bool:
        """Of noise or a jump near the point. True if f is now known to be `rough`."""
        return False

    def meets_wall(self, point: Point[Data]) -> bool:
        """Whether f ends just beside the point. It looks only if it `watches`, and has a reason."""
        return False

    def travel(self, point: Point[Data]) -> Array:
        """How far each variable has come. Unlike x, it is the same from any origin."""
        return np.abs(point.x - self.origin)

    def guessed_lengths(self, point: Point[Data]) -> Array:
        """For steps that are then checked. A large x may be mere offset, so it does not count."""
        sizes = np.maximum(np.abs(point.x), self.widths)
        return np.minimum(sizes, np.maximum(self.travel(point), 1.0))

    def safe_lengths(self, point: Point[Data]) -> Array:
        """The same, but none reaches across zero, where a function is often singular."""
        return np.minimum(self.guessed_lengths(point), np.where(point.x == 0, 1.0, np.abs(point.x)))

    def point(self, x: Array) -> Point[Data]:
        point = self._evaluate(x)
        if self.inactive_rows is not None and point.f < inf:
            self.inactive_rows(x)
        if point.f < self.best.f:
            self.best = point
        return point

    def outranks(self, point: Point[Data], other: Point[Data]) -> bool:
        return point.f < other.f

    def moved(self, start: Point[Data], step: Array, t: float = 1.0) -> Point[Data] | None:
        """The point a step leads to within the bounds, or None if it changes nothing."""
        x = start.x + step if t == 1 else _along(start.x, step, t)
        if (room := self.room(start)) is not None:
            x = room.clip(x)
        distance = kernels.max_distance(x, start.x)
        if distance == 0:
            return None
        if distance == inf:
            return Point(x, inf)
        self.trials += not self.fun.excursion.under_way
        return self.trial(start, x)

    def room(self, start: Point[Data]) -> Box | None:
        """Where a trial from this point may lie."""
        if (edges := self.edges) is None or not edges.found:
            return self.box
        edges.try_alone(start.x, self._is_defined)
        return edges.room(start.x)

    def _is_defined(self, x: Array) -> bool:
        with self.fun.excursion.far, self.measuring():
            point = self._evaluate(x)
            return point.f < inf and (self.jac is None or self.differentiable(point))

    def landed(self, start: Point[Data], x: Array) -> Point[Data]:
        """The end of a step. A bound is our own invention, so the function may fail there."""
        if self.edges is None or (sides := self.edges.landing(start.x, x)) is None:
            return self.point(x)
        with self.fun.excursion.far:
            point = self.point(x)
        point.source = start.x
        if point.f == inf:
            self.edges.suspect(start.x, sides)
        return point

    def trial(self, start: Point[Data], x: Array) -> Point[Data]:
        """The same, but if it finds edges, their variables stop short and the others go on."""
        point = self.landed(start, x)
        if point.f == inf and self.edges is not None and self.edges.is_news:
            return self.landed(start, self.edges.room(start.x).clip(x))
        return point

    def is_on_edge(self, point: Point[Data]) -> bool:
        """Whether a point that other steps have reached is on a bound, and has no derivative."""
        if self.edges is None or self.edges.landing(self.x0, point.x) is None:
            return False
        point.source = self.x0
        return not self.differentiable(point)

    def gradient(self, point: Point[Data]) -> Array:
        if point.g is UNKNOWN:
            with nullcontext() if point.source is None else self.fun.excursion.far:
                point.g, point.free_g = self._differentiate(point), None
            point.g_max = kernels.max_abs(point.g)
            if point.g_max == inf and point.source is not None and self.edges is not None:
                sides = self.edges.landing(point.source, point.x)
                self.edges.suspect(
                    point.source, ~np.isfinite(point.g) & (sides is not None and sides)
                )
        return point.g

    def differentiable(self, point: Point[Data]) -> bool:
        if point.g is UNKNOWN:
            self.gradient(point)
        return point.g_max < inf

    def free(self, point: Point[Data]) -> Array:
        """Which variables the gradient does not press against a bound."""
        return np.ones(self.n, bool) if self.box is None else ~self.box.blocks(point.x, -point.g)

    def free_gradient(self, point: Point[Data]) -> Array:
        """The gradient, with zero for the variables that it presses against a bound."""
        if point.free_g is None and self.box is not None:
            point.free_g = np.where(self.box.blocks(point.x, -point.g), 0.0, point.g)
        return point.g if point.free_g is None else point.free_g

    def admit(self, point: Point[Data]) -> bool:
        """Whether a point can be the next iterate: new, and with finite derivatives."""
        if self._capacity:
            key = point.x.tobytes()
            if key in self._visited:
                return False
            if len(self._visited) >= self._capacity:
                self._visited.clear()
            self._visited.add(key)
        return self.usable(point)

    def usable(self, point: Point[Data]) -> bool:
        return (point.g_max < inf or self.differentiable(point)) and (
            self.prepare is None or self.prepare(point) is not None
        )

    def change(self, start: Point[Data], trial: Point[Data]) -> float:
        """``f(trial) - f(start)``, taken from the slopes when rounding hides it in the values."""
        change = trial.f - start.f
        noise = self.noise(start)
        if abs(change) > noise or self.strictly_monotone:
            return change
        trapezoid = float((start.g + self.gradient(trial)).dot(trial.x - start.x)) / 2
        return trapezoid if abs(trapezoid) <= 4 * noise else change
