"""What every kind of curvature offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._kernels.shift import find_shift, start_vector
from ..._typing import EPS, TINY, Array, Solve

# The share of its diagonal by which a singular matrix is damped, to keep noise out of a step.
FLAT = 1e-8
# Negative curvature below this share of the diagonal is taken for rounding.
ROUNDING = 1e-13


@dataclass(slots=True)
class Step:
    """A solution of ``(B + shift I) s = -g``, its length, and the fall of the quadratic model."""

    s: Array
    shift: float
    length: float
    decrease: float


@dataclass(slots=True)
class Inspection:
    """The Newton step, barely damped if B needs it, and a unit direction of negative curvature."""

    step: Array
    negative: Array | None = None
    definite: bool = True  # False if B is known to be singular or worse
    weak: Array | None = None  # the direction in which damping or truncation cut the step most


def dogleg(inside: Array, outside: Array, metric: Array | float, radius: float) -> Array:
    """Where the segment between two steps meets the sphere."""
    along = (outside - inside) / kernels.norm(metric * (outside - inside))
    start = metric * inside / radius
    overlap, room = float(start.dot(metric * along)), max(1 - float(start.dot(start)), 0.0)
    return inside + (sqrt(overlap * overlap + room) - overlap) * radius * along


class Curvature(ABC):
    # Applies the inverse of the shifted matrix behind the latest step, where that is cheap.
    resolve: Solve | None = None
    # The same for the residuals of a Jacobian, where that is cheaper than going through J'J.
    refit: Solve | None = None
    # If set, lengths are those of ``metric * s`` and the shift multiplies ``diag(metric)^2``.
    metric: Any = None
    # Of a Jacobian, where its factorisation tells it; inf if it is rank-deficient.
    condition = 1.0
    costly = False  # whether a new matrix and its factorisation cost many gradients

    @abstractmethod
    def dot(self, vector: Array) -> Array: ...

    @abstractmethod
    def restrict(self, free: Array) -> "Curvature":
        """The rows and columns where the mask is set."""

    @abstractmethod
    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        """The step of length ``radius + slope * shift``; see `_kernels.shift`."""

    @abstractmethod
    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        """``-(B + shift I)^-1 g``, or None unless that matrix is positive definite."""

    @abstractmethod
    def inspect(self, g: Array, seek_saddle: bool) -> Inspection: ...

    def as_matrix(self) -> Any:
        """B as an array or a sparse matrix, if its entries are known."""
        return None

    def diagonal(self) -> Array | None:
        """The diagonal of B, if it is known."""
        return None

    def measure(self, g: Array, s: Array, shift: float) -> Step:
        """Describe a step that `step` did not make."""
        length = kernels.norm(s if self.metric is None else self.metric * s)
        return Step(s, shift, length, -float(s.dot(g + self.dot(s) / 2)))

    def magnitudes(self, sizes: Array) -> Array | None:
        """``|B| sizes``, if the entries are known."""
        return None


class Factorable(Curvature):
    """A matrix whose shifted forms can be factorised."""

    largest: float

    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def magnitudes(self, sizes: Array) -> Array: ...

    @abstractmethod
    def factorize(self, shift: float | Array) -> Solve | None:
        """A solver for ``B + diag(shift)``, or None unless that is positive definite."""

    def extremes(self) -> tuple[float, float, float]:
        """The least diagonal entry, Gershgorin's bound on the spectrum, and the largest entry."""
        diagonal = self.diagonal()
        discs = diagonal + np.abs(diagonal) - self.magnitudes(np.ones(diagonal.size))
        return float(diagonal.min()), float(discs.min()), self.largest

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        def factorize(shift: float) -> Solve | None:
            self.resolve = None  # first, so that two factors are never held at once
            self.resolve = self.factorize(shift)
            return self.resolve

        return Step(
            *find_shift(factorize, self.dot, self.extremes(), g, radius, slope, guess, rtol)
        )

    def damped(self, damping: float = FLAT) -> tuple[Solve | None, float, Array]:
        """A solver for ``B + damping diag(weights)``, with the least damping that will do.

        The weights are the diagonal, which makes the damping independent of the units of x.
        """
        weights = np.abs(self.diagonal())
        weights = np.maximum(np.where(weights > 0, weights, EPS * self.largest), TINY / ROUNDING)
        while (solve := self.factorize(damping * weights)) is None and damping < 1e30:
            poll()
            damping *= 100 if damping < 1e-3 else 10
        return solve, damping, weights

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        solve = self.resolve = self.factorize(shift)
        if solve is None:
            return None
        step = solve(g)
        step *= -1
        return step

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        step = self.newton(g)
        if step is not None:
            return Inspection(step)
        solve, damping, weights = self.damped()
        if solve is None:
            return Inspection(np.full_like(g, np.inf), None, False)
        step = -solve(g)
        weak = solve(weights * step) * damping
        if damping == FLAT and seek_saddle:
            solve, damping, _ = self.damped(ROUNDING)
        if solve is None or damping <= (ROUNDING if seek_saddle else FLAT):
            return Inspection(step, None, False, weak)
        direction = start_vector(g.size) / np.sqrt(weights)
        curvature = 0.0
        for _ in range(100):  # inverse iteration, until the curvature is negative and settled
            poll()
            direction = solve(weights * direction)
            direction /= kernels.norm(direction)
            previous, curvature = curvature, float(direction @ self.dot(direction))
            if 1.01 * previous <= curvature < 0:
                break
        return Inspection(step, direction if curvature < 0 else None, False, weak)
