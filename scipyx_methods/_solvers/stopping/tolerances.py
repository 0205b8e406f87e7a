"""The tests that users ask for, with SciPy's meanings."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ..._kernels import kernels
from ..._model.problem.point import Point, Problem
from ..._outcome import Allowance
from ..._results import ALLOWANCE_REASON, FTOL, FTOL_REASON, GTOL, XTOL, fit_grounds, step_tests
from ..._typing import Array
from .evidence import Grounds
from .thresholds import ESTIMATE, VARIABLE_LENGTHS


@dataclass(slots=True)
class Tolerances:
    gtol: float | None = None
    norm: float = inf
    xtol: float | None = None
    xrtol: float | None = None
    ftol: float | None = None
    simplex: tuple[float, float] | None = None  # Nelder-Mead's xatol and fatol
    allowance: Allowance | None = None  # of a call through the module `optimize`
    scale: Array | None = None  # of the variables, as the tests apply in the user's units

    @property
    def on_steps(self) -> bool:
        return not (self.xtol is self.xrtol is self.ftol is self.simplex is self.allowance is None)

    @property
    def row_limit(self) -> float | None:
        """The constraints must hold to the least of them, as in SLSQP and COBYLA."""
        given = self.gtol, self.xtol, self.ftol, self.simplex and self.simplex[0]
        return min((limit for limit in given if limit is not None), default=None)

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

    def allowed_gain(self, problem: Problem, point: Point) -> float:
        size, fall = abs(point.f), problem.fall(point)
        if (allowance := self.allowance) is None:
            return (self.ftol or 0.0) * min(size, fall)
        warm = fall < ESTIMATE.warm * size
        agreed = allowance.aim * (size if warm else min(size, fall))
        agreed = ESTIMATE.aim * fall if size <= ESTIMATE.aim * fall else agreed  # f has vanished
        if point.g.size and self.gradient_norm(problem, point) <= allowance.gtol:
            return agreed
        return min(agreed, max(allowance.fatol, allowance.frtol * size))

    def _allows(self, problem: Problem, point: Point, step: Array, gain: float) -> Grounds | None:
        assert self.allowance is not None
        aim, moves = self.allowance.aim, np.abs(step)
        if not gain <= (limit := self.allowed_gain(problem, point)) > 0:
            return None
        settled = gain <= aim * problem.fall(point) or (moves <= aim**0.5 * np.abs(point.x)).all()
        short = moves.max() <= self.allowance.xatol
        if point.g.size:  # beside a singularity, such as a root's, a huge curvature hides the gain
            steepest = kernels.max_abs(problem.free_gradient(point) * problem.travel(point))
            settled = settled and steepest <= abs(point.f) + problem.fall(point)
        return Grounds(ALLOWANCE_REASON.format(gain, limit), FTOL) if settled and short else None

    def step_test(self, problem: Problem, point: Point, step: Array, gain: float) -> Grounds | None:
        """The tests of `minimize`, on a step and the change in f across it."""
        if self.allowance is not None and (grounds := self._allows(problem, point, step, gain)):
            return grounds
        if self.ftol and gain <= (limit := self.allowed_gain(problem, point)) > 0:
            return Grounds(FTOL_REASON.format(self.ftol * gain / limit, self.ftol), FTOL)
        if self.xtol is self.xrtol is self.simplex is None:
            return None
        scale = 1.0 if self.scale is None else self.scale
        moves, sizes = np.abs(scale * step), np.abs(scale * point.x)
        words = f"steps move x by {(moved := moves.max()):.2g}"
        if self.xrtol is not None and moved <= self.xrtol * (self.xrtol + sizes.max()):
            return Grounds(f"{words} (xrtol = {self.xrtol:g})", XTOL)
        if self.simplex is not None and moved <= self.simplex[0] and gain <= self.simplex[1]:
            limits = "xatol = {:g}, fatol = {:g}".format(*self.simplex)
            return Grounds(f"{words} and f by {gain:.2g} ({limits})", XTOL)
        if self.xtol is None or moved > self.xtol:
            return None
        # It is relative under 1. A variable that tends to zero is sized by where it has come from.
        sizes = np.maximum(sizes, VARIABLE_LENGTHS.near_zero * scale * problem.travel(point))
        passed = (moves <= self.xtol * sizes).all()
        return Grounds(f"{words} (xtol = {self.xtol:g})", XTOL) if passed else None

    def model_test(
        self, point: Point, length: float, reduction: float, fall: float
    ) -> Grounds | None:
        """The tests of `least_squares`, on the undamped step, which is always a real one."""
        gain = max(fall, reduction)
        share = gain / point.f if point.f else 0.0 if gain <= 0 else inf
        ftol, xtol = (np.nan if limit is None else limit for limit in (self.ftol, self.xtol))
        passed = step_tests(ftol, xtol, share, length, kernels.norm(point.x))
        return Grounds(*fit_grounds(passed)[::-1]) if passed else None
