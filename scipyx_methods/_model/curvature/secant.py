"""Linear models of a square system that outlast the point where they were made."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._typing import TINY, Array, Solve
from .base import dogleg
from .thresholds import MOST_UPDATES


class Tangent(ABC):
    """``F + J s`` at the latest iterate. `newton` is the step that solves it."""

    F: Array
    newton: Array
    metric: Array | float = 1.0

    @abstractmethod
    def step(self, radius: float) -> tuple[Array, float]:
        """One within the radius, and the norm of the residuals that it should leave."""

    def contraction(self, F: Array) -> float:
        """The length of Newton's step for these residuals, over its own, if that is cheap."""
        return inf

    def learn(self, s: Array, F: Array, taken: bool) -> bool:
        """From the residuals at a trial. False if the model is of no more use."""
        return not taken


class Broyden(Tangent):
    """A factorised Jacobian and its updates of rank one (Broyden, 1965), kept apart from it."""

    def __init__(self, J: Any, solve: Solve, F: Array, metric: Array) -> None:
        self.J, self.solve, self.F, self.metric = J, solve, F, metric
        self.newton = -solve(F)
        self.expected: Array | float = 0.0  # the residuals that the latest step should leave
        # Each adds ``u v'`` to J, which multiplies its inverse by ``I + w v'``.
        self.updates: list[tuple[Array, Array, Array]] = []

    def dot(self, s: Array) -> Array:
        image = self.J @ s
        for u, v, _ in self.updates:
            image += v.dot(s) * u
        return image

    @cached_property
    def _transposed(self) -> Any:
        return self.J.T

    def gradient(self) -> Array:
        g = self._transposed @ self.F
        for u, v, _ in self.updates:
            g += u.dot(self.F) * v
        return g

    def matrix(self) -> Any:
        """The Jacobian, with its updates if it is dense."""
        if not self.updates or type(self.J) is not np.ndarray:
            return self.J
        left, right, _ = map(np.array, zip(*self.updates, strict=True))
        return self.J + left.T @ right

    def step(self, radius: float) -> tuple[Array, float]:
        """Powell's dogleg (1970)."""
        metric = self.metric
        if kernels.norm(metric * self.newton) <= radius:
            self.expected = 0.0
            return self.newton, 0.0
        scaled = self.gradient() / metric
        slope = kernels.norm(scaled) + TINY
        descent = scaled / (-slope * metric)
        image_norm = kernels.norm(self.dot(descent)) + TINY
        length = slope / image_norm / image_norm
        s = descent * min(length, radius)
        s = s if length >= radius else dogleg(s, self.newton, metric, radius)
        self.expected = self.F + self.dot(s)
        return s, kernels.norm(self.expected)

    def _newton_for(self, F: Array) -> Array:
        newton = self.solve(-F)
        for _, v, w in self.updates:
            newton += v.dot(newton) * w
        return newton

    def contraction(self, F: Array) -> float:
        metric = self.metric
        return kernels.norm(metric * self._newton_for(F)) / kernels.norm(metric * self.newton)

    def learn(self, s: Array, F: Array, taken: bool) -> bool:
        newton = self._newton_for(F)
        v, undone = self.metric * self.metric * s, self.newton - newton
        v /= v.dot(s)
        overlap = float(v.dot(undone))
        if len(self.updates) >= MOST_UPDATES or not 1e-12 < abs(overlap) < inf:
            return False
        w = (s - undone) / overlap
        self.updates.append((F - self.expected, v, w))
        if taken:
            self.F, self.newton = F, newton
        self.newton = self.newton + v.dot(self.newton) * w
        return True
