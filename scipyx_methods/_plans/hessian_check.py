"""The last stage of a solved run, if the Hessian that gives its error bars is in doubt.

The stopping test needs only enough of a Hessian to bound a gain. Its steps may be far too long or
too short for a variance.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from .._driver.runner import Runner
from .._driver.stage import READY, Stage, StageResult
from .._kernels.deadline import BudgetSpent
from .._kernels.shift import start_vector, uneven_shares
from .._model.differences.bends import Bends
from .._model.differences.measurement import (
    Measurement,
    confirmed,
    first_lines,
    measure_hessian,
)
from .._model.problem.objective import Objective
from .._model.problem.point import Point
from .._solvers.stopping.objective.convergence import ObjectiveTest
from .._solvers.stopping.thresholds import ESTIMATE, MARGIN
from .._typing import EPS, Array
from .minimize_call import MinimizeCall
from .minimize_report import MinimizeReport


class DoubtThresholds(NamedTuple):
    error: float = 1e-3  # share of a variance, that the errors of differenced gradients may cause
    noisy: float = 1e4  # roundings of f: a gradient is then unlikely to be good to rounding
    singular: float = 1e-11  # of the scaled matrix: the square of a direction's error, and more
    usable: float = 0.2  # relative error of a curvature. The errors of variances are far smaller


DOUBT = DoubtThresholds()


def bends_of(objective: Objective, point: Point) -> Bends:
    def values(points: Array) -> list[float]:
        found = objective.fun.many(points)
        return [pair[0] for pair in found] if objective.paired else found

    def gradients(points: Array) -> list[Array]:
        if objective.jac is not None:
            return objective.jac.many(points)
        return [pair[1] for pair in objective.fun.many(points)]

    given = gradients if objective.differences is None else None
    return Bends(values, given, point.x, point.f, objective.box)  # type: ignore[arg-type]


class HessianCheck:
    def __init__(self, call: MinimizeCall, report: MinimizeReport, ended: StageResult) -> None:
        self.call, self.report, self.ended, self.objective = call, report, ended, call.objective

    def stage(self) -> Stage:
        return Stage("", self._run)

    def _run(self, runner: Runner) -> StageResult:
        point, report = self.ended.point, self.report
        self.free = np.flatnonzero(self.objective.free(point))
        assert report.descent is not None
        test = report.descent.termination.convergence
        assert isinstance(test, ObjectiveTest)
        kinked = self.ended.name == "bundle"
        if not self.free.size or not (kinked or report.is_measured(point)):
            return READY
        size = abs(point.f) + self.objective.fall(point)
        noisy = self.objective.noise(point) > DOUBT.noisy * EPS * size
        frame = None if kinked or test.is_level else self._frame(test, point)
        # A weak curvature can hide in noise, or beyond probes that a short fall has kept short.
        level = test.is_level and self.objective.fall(point) >= ESTIMATE.warm * abs(point.f)
        # An f that is down to its own rounding, as 1 - fidelity, is no noisy likelihood.
        vanished = test.is_level and abs(point.f) <= MARGIN.noises_away * self.objective.noise(
            point
        )
        if vanished or (not noisy and (level or (frame is not None and self._is_sure(frame)))):
            report.doubted = level or vanished
            return READY
        report.doubted = True
        with suppress(BudgetSpent), self.objective.fun.excursion.far:
            if not kinked and self._is_singular(test, point):
                return READY
            found = None if frame is None else confirmed(bends_of(self.objective, point), frame)
            if found is not None:
                report.doubted = False
            elif (found := self._measured(point)) is not None:
                report.doubted, report.remeasured = False, (self.free, found.frame[:, self.free])
        return READY

    def _frame(self, test: ObjectiveTest, point: Point) -> Array | None:
        """The directions that are conjugate in the result's matrix, if that is definite."""
        inverse, among = None, np.ix_(self.free, self.free)
        if not self.call.second_order and test.newton is not None:
            inverse = test.newton.inverse()
        frame = np.zeros((self.free.size, point.x.size))
        try:
            if inverse is not None:
                frame[:, self.free] = cholesky(inverse[among])
            else:
                factor = cholesky(point.curvature.as_matrix()[among], lower=True)
                frame[:, self.free] = solve_triangular(factor, np.eye(len(factor)), lower=True)
        except (LinAlgError, ValueError):
            return None
        return frame

    def _is_sure(self, frame: Array) -> bool:
        """A check would triple the cost of a matrix from gradients, whose errors are known."""
        differenced, squares = self.call.hessian.differenced, (frame.T @ frame) ** 2
        assert differenced is not None
        errors = np.broadcast_to(differenced.entry_errors(), squares.shape) ** 2
        spreads = (squares @ errors * squares).sum(axis=1)
        return self.objective.exact and bool((spreads <= DOUBT.error**2 * squares.diagonal()).all())

    def _is_singular(self, test: ObjectiveTest, point: Point) -> bool:
        """One line, the weakest in the solver's matrix, costs far less than a whole measurement."""
        if test.newton is None and not self.call.second_order:
            return False
        model = point.curvature if test.newton is None else test.newton.model
        matrix = model.as_matrix()[np.ix_(self.free, self.free)]
        sizes = np.sqrt(np.abs(matrix.diagonal()))
        if not (np.isfinite(matrix).all() and sizes.all()):
            return False
        values, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
        if abs(values[0]) > DOUBT.singular**0.5:
            return False
        weakest = (vectors.T[:1] / sizes) @ np.eye(point.x.size)[self.free]
        bends = bends_of(self.objective, point)
        bends.noise = max(bends.noise, self.objective.noise(point))
        line = first_lines(bends, weakest)
        least = DOUBT.singular * np.sum((line.steps[0, self.free] * sizes) ** 2)
        return bool(line.level.item() or abs(line.bends.item()) < least)

    def _measured(self, point: Point) -> Measurement | None:
        bends, axes = bends_of(self.objective, point), np.eye(point.x.size)[self.free]
        axes = axes[bends.room[self.free] > 0]
        if len(axes) < self.free.size:
            return None
        known = self.objective.resolution(point)
        if known.local and bends.gradients is None:
            bends.noise = max(bends.noise, known.measured)
        else:
            bends.learn_noise()
        if self.ended.name == "bundle":  # one line shows whether it is a kink, or was only noise
            mix = uneven_shares(start_vector(len(axes))) @ axes * np.where(point.x, point.x, 1.0)
            line = first_lines(bends, mix[None])
            if line.kinked.item() or line.level.item():
                return None
        found = measure_hessian(bends, axes)
        return found if found.is_regular and found.error <= DOUBT.usable else None
