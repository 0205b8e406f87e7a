"""The tests that users ask for, with SciPy's meanings."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ..._kernels import kernels
from ..._model.problem.point import Point, Problem
from ..._results import FTOL, GTOL, XTOL, fit_grounds, step_tests
from ..._typing import Array
from .evidence import Grounds
from .thresholds import USER_TEST


@dataclass(slots=True)
class Tolerances:
    gtol: float | None = None
    norm: float = inf
    xtol: float | None = None
    xrtol: float | None = None
    ftol: float | None = None
    scale: Array | None = None  # of the variables, as the tests apply in the user's units

    @property
    def given(self) -> bool:
        return self.gtol is not None or self.on_steps

    @property
    def on_steps(self) -> bool:
        return not (self.xtol is self.xrtol is self.ftol is None)

    def gradient_norm(self, problem: Problem, point: Point) -> float:
        g = problem.free_gradient(point)
        if self.scale is not None:
            g = g / self.scale
        if self.norm == inf:
            return point.g_max if g is point.g else kernels.max_abs(g)
        return kernels.norm(g) if self.norm == 2 else float(np.linalg.norm(g, self.norm))

    def gradient_test(self, g_norm: float) -> Grounds | None:
        if self.gtol is None or g_norm > self.gtol:
            return None
        return Grounds(f"the gradient norm is {g_norm:.2g} (gtol = {self.gtol:g})", GTOL)

    def length_test(self, x: Array, step: Array, words: str) -> Grounds | None:
        scale = 1.0 if self.scale is None else self.scale
        moved, xrtol = kernels.max_abs(scale * step), self.xrtol
        if self.xtol is not None and moved <= self.xtol:
            return Grounds(f"{words} {moved:.2g} (xtol = {self.xtol:g})", XTOL)
        if xrtol is not None and moved <= xrtol * (xrtol + kernels.max_abs(scale * x)):
            return Grounds(f"{words} {moved:.2g} (xrtol = {xrtol:g})", XTOL)
        return None

    def step_test(
        self, problem: Problem, point: Point, previous: Point, fixed: bool
    ) -> Grounds | None:
        """The tests of `minimize`, on the last step. `fixed` says that the user set its length."""
        step, change = point.x - previous.x, problem.change(previous, point)
        first, last = (float(problem.free_gradient(end).dot(step)) for end in (previous, point))
        if not (
            change <= USER_TEST.real_step * first < 0
            and (fixed or last >= (1 - USER_TEST.real_step) * first)
        ):
            return None
        if short := self.length_test(point.x, step, "the last step was"):
            return short
        size = max(abs(previous.f), abs(point.f))
        if self.ftol and -change <= self.ftol * size:
            share = -change / size
            return Grounds(f"the relative change of f was {share:.2g} (ftol = {self.ftol:g})", FTOL)
        return None

    def model_test(
        self, point: Point, length: float, reduction: float, fall: float
    ) -> Grounds | None:
        """The tests of `least_squares`, on the undamped step, which is always a real one."""
        share = (
            max(fall, reduction) / point.f if point.f else 0.0 if fall <= 0 >= reduction else inf
        )
        ftol, xtol = (np.nan if limit is None else limit for limit in (self.ftol, self.xtol))
        passed = step_tests(ftol, xtol, share, length, kernels.norm(point.x))
        return Grounds(*fit_grounds(passed)[::-1]) if passed else None
