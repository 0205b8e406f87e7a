"""``B = J'J`` for a Jacobian that is too large to decompose at every point."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from ..._kernels import kernels
from ..._typing import Array, Solve
from .base import Curvature, Inspection, Step

SINGULAR = 1e-4  # share of F that a step from LU may leave in the linear model


def _unscaled(solve: Solve, metric: Array, rhs: Array) -> Array:
    return solve(rhs / metric) / metric


class Rescaled(Curvature):
    """A matrix that is held in the variables ``metric * s``."""

    metric: Array

    def __init__(self, scaled: Curvature, metric: Array) -> None:
        self.scaled, self.metric = scaled, metric

    def dot(self, vector: Array) -> Array:
        return self.metric * self.scaled.dot(self.metric * vector)

    def restrict(self, free: Array) -> "Rescaled":
        return Rescaled(self.scaled.restrict(free), self.metric[free])

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        step = self.scaled.step(g / self.metric, radius, slope, guess, rtol)
        step.s = step.s / self.metric
        self._adopt_solver()
        return step

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        s = self.scaled.newton(g / self.metric, shift)
        self._adopt_solver()
        return None if s is None else s / self.metric

    def _adopt_solver(self) -> None:
        self.resolve = self.scaled.resolve and partial(_unscaled, self.scaled.resolve, self.metric)

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        found = self.scaled.inspect(g / self.metric, False)
        weak = None if found.weak is None else found.weak / self.metric
        return Inspection(found.step / self.metric, None, found.definite, weak)


def by_products(J: Any, metric: Array, build: Callable[[Solve], Any]) -> Curvature:
    """The normal equations, for conjugate gradients. `build` makes a curvature of a product."""
    transposed = J.T
    return Rescaled(build(lambda vector: transposed @ (J @ (vector / metric)) / metric), metric)


class LargeJacobian(Curvature):
    """The full step of a square system comes from `lu`, and the rest from the `normal` model.

    Either is made only if it is needed.
    """

    metric: Array

    def __init__(
        self,
        J: Any,
        F: Array,
        norms: Array,
        metric: Array,
        normal: Callable[[], Curvature],
        lu: Callable[[], Solve | None] | None,
    ) -> None:
        self.J, self.F, self.norms, self.metric = J, F, norms, metric
        self.make_normal, self.lu = normal, lu

    def diagonal(self) -> Array:
        return self.norms**2

    def dot(self, vector: Array) -> Array:
        return self.J.T @ (self.J @ vector)

    @cached_property
    def normal(self) -> Curvature:
        return self.make_normal()

    def restrict(self, free: Array) -> Curvature:
        return self.normal.restrict(free)

    @cached_property
    def _full_step(self) -> tuple[Array, Solve] | None:
        """The solution of ``J s = -F``, and the solver that found it."""
        solve = self.lu and self.lu()
        if solve is None:
            return None
        s = solve(-self.F)
        if not kernels.norm(self.J @ s + self.F) <= SINGULAR * kernels.norm(self.F):
            return None
        return s, solve

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        if self._full_step is not None:
            s, self.refit = self._full_step
            if (length := kernels.norm(self.metric * s)) <= radius:
                return Step(s, 0.0, length, kernels.dot(self.F, self.F) / 2)
        step = self.normal.step(g, radius, slope, guess, rtol)
        self.refit, self.resolve = None, self.normal.resolve
        return step

    def newton(self, g: Array, shift: float = 0.0) -> Array | None:
        s = self.normal.newton(g, shift)
        self.refit, self.resolve = None, self.normal.resolve
        return s

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        full = self._full_step
        return self.normal.inspect(g, False) if full is None else Inspection(full[0])
