"""Steps that choose a direction and search along it."""

from abc import ABC, abstractmethod
from math import inf
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._model.curvature.base import Curvature
from ..._model.problem.point import Point, Problem
from ..._outcome import Outcome
from ..._typing import Array, Solve
from .base import Stepper, Window
from .line_search import LineSearch
from .ray import Ray


class Direction(ABC):
    trusted = True  # whether the latest direction may use a non-monotone allowance
    full_step = 1.0  # the step length that counts as uncut

    @abstractmethod
    def choose(self, point: Point, g: Array, free: Array | None) -> Array:
        """A descent direction. With bounds, `g` is zero outside the mask `free`."""

    def first_trial(self, point: Point, direction: Array, slope: float) -> float:
        """The step length to try first, unless the user has set one."""
        return 1.0

    def update(self, old: Point, new: Point, t: float, free: Array | None) -> None:  # noqa: B027
        """Learn from a step of length t."""

    def lend(self, model: Curvature | None) -> None:  # noqa: B027
        """Use this in place of the Hessian, if the direction needs one, until None is lent."""

    def restart(self) -> None:  # noqa: B027
        """Forget what has been learnt."""

    def resume(self, outcome: Outcome) -> None:  # noqa: B027
        """Go on with the matrix of a routine stage that took the same steps."""

    def own_model(self) -> Solve | None:
        return None

    def inverse_hessian(self) -> Any:
        return None


class LineStep(Stepper):
    def __init__(
        self,
        problem: Problem,
        direction: Direction,
        search: LineSearch,
        initial_step: float | None,
        memory: int,
    ) -> None:
        self.problem, self.direction, self.search = problem, direction, search
        self.initial_step, direction.full_step = initial_step, min(initial_step or 1.0, 1.0)
        self.window, self.monotone = Window(memory), memory == 1

    def retry(self) -> None:
        self.window.clear()

    def restart(self) -> None:
        self.direction.restart()
        self.window.clear()

    def resume(self, outcome: Outcome) -> None:
        self.direction.resume(outcome)

    def own_model(self) -> Solve | None:
        return self.direction.own_model()

    def inverse_hessian(self) -> Any:
        return self.direction.inverse_hessian()

    def step_on(self, point: Point, model: Curvature, trials: int) -> Point | None:
        """A search costs far less than a Hessian, so it takes the trials that it needs."""
        self.direction.lend(model)
        try:
            return self.step(point)
        finally:
            self.direction.lend(None)

    def step(self, point: Point) -> Point | None:
        box, g, free = self.problem.box, point.g, None
        if box is not None:
            free = ~box.blocks(point.x, -g)
            g = np.where(free, g, 0.0)
        for _ in range(2):  # a direction spoilt by rounding is chosen afresh
            direction = self.direction.choose(point, g, free)
            if box is not None:
                direction = np.where(free & ~box.blocks(point.x, direction), direction, 0.0)
            slope = kernels.dot(g, direction)
            if -inf < slope < 0:
                break
            self.direction.restart()
        else:
            return None
        allowance = 0.0 if self.monotone else self.window.allowance(point.f)
        ray = Ray(self.problem, point, direction, slope, allowance * self.direction.trusted)
        first = self.initial_step or self.direction.first_trial(point, direction, slope)
        found = self.search(ray, first)
        if found is None:
            return None
        self.direction.update(point, *found, free)
        return found[0]
