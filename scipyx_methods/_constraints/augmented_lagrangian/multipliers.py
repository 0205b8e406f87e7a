"""The method of multipliers: any method, run on a sequence of augmented Lagrangians.

After Birgin and Martínez, "Practical Augmented Lagrangian Methods for Constrained Optimization"
(2014). Bounds stay with the inner method. Each row's penalty is divided by its squared gradient,
and all start from the units of f, so that nothing depends on how the problem was scaled.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from ..._driver.stage import StageResult
from ..._kernels import kernels
from ..._problem.hessian_source import CurvatureSource
from ..._problem.point import Point
from ..._results import Status
from ..._steps.base import Stepper
from ..._stopping.lead import HandOver
from ..._stopping.lengths import VARIABLE_LENGTHS
from ..._stopping.objective.convergence_test import ObjectiveTest
from ..._stopping.objective.recovery import ObjectiveRecovery
from ..._stopping.termination import Termination
from ..._stopping.tolerances import Tolerances
from ..._stopping.verdict import Verdict, converged, infeasible
from ..._typing import Array
from ..constraint_set import row_norms
from .lagrangian import Lagrangian

MAX_ROUNDS = 60
FEASIBLE = 1e-10  # the default test: the move, relative to x, that would satisfy a row
GROWTH, WANTED_RATE = 10.0, 0.1  # the penalty grows unless a round cuts the error to this share
FLAT_ROW = 1e-8  # a row that a step would bring no nearer its limit than this is at a turning point
FUTILE_GROWTH = 1e10  # of the penalty, with no fall in the violation
LARGEST_PENALTY = 1e14  # relative to the first


Descend = Callable[[Point, Termination], StageResult]  # runs the method for one round


class Leashed(Termination):
    """Ends a round whose penalty is too weak to keep the iterates near the constraints."""

    def __init__(self, convergence: ObjectiveTest, lagrangian: Lagrangian, leash: Array) -> None:
        super().__init__(convergence, ObjectiveRecovery(convergence))
        self.constraints, self.leash = lagrangian.constraints, leash

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        if (np.abs(self.constraints.violations(point.data.c)) > self.leash).any():
            return Verdict(Status.UNBOUNDED, "f falls faster than any penalty on the constraints.")
        return super().assess(point, previous)


class MultiplierRounds:
    def __init__(
        self,
        lagrangian: Lagrangian,
        source: CurvatureSource,
        tolerances: Tolerances,
        second_order: bool,
        hand_over: HandOver,
    ) -> None:
        self.lagrangian, self.source = lagrangian, source
        self.tolerances, self.second_order = tolerances, second_order
        self.hand_over = hand_over
        self.floor = VARIABLE_LENGTHS.near_zero * min(kernels.max_abs(lagrangian.x0) or 1.0, 1.0)

    def run(self, start: Point, stepper: Stepper, descend: Descend) -> Verdict:
        lagrangian, data = self.lagrangian, start.data
        length, norms = max(kernels.norm(start.x), 1.0), row_norms(data.A)
        slope = kernels.norm(data.base.g) or abs(data.base.f) / length or 1.0
        # A row that is flat here is measured by the move that its violation would need.
        norms = np.maximum(norms, np.abs(lagrangian.distances(data.c)) / length)
        limits = lagrangian.constraints.limits
        gaps = np.minimum(np.abs(data.c - limits.lower), np.abs(limits.upper - data.c))
        norms = np.where(
            norms * length < FLAT_ROW * gaps, np.nan_to_num(gaps, posinf=0) / length, norms
        )
        norms[norms == 0] = 1.0
        penalty = first = 10 * slope / length
        least, least_at = inf, penalty  # the lowest violation, and the penalty that reached it
        error, inner_tolerance, retreats = inf, 1e-2, 0
        for _ in range(MAX_ROUNDS):
            lagrangian.penalties = penalty / norms**2
            point = lagrangian.begin(data)
            if not lagrangian.usable(point):
                break
            stepper.restart()
            leash = 10 * (length + kernels.max_abs(lagrangian.distances(data.c) / norms)) * norms
            inner = self._inner(inner_tolerance * slope)
            convergence = ObjectiveTest(
                lagrangian, self.source, inner, self.second_order, self.hand_over
            )
            result = descend(point, Leashed(convergence, lagrangian, leash))
            verdict, point = result.verdict, result.point
            if verdict.status == Status.UNBOUNDED:  # perhaps only for want of a penalty
                if self._feasible(point, 1e-6) or retreats > 12:
                    return verdict
                penalty, retreats = GROWTH * penalty, retreats + 1
                continue
            if verdict.status not in (Status.CONVERGED, Status.NO_PROGRESS):
                return verdict
            data, distances = point.data, lagrangian.distances(point.data.c)
            previous, error = error, kernels.max_abs(distances / norms)
            # Noise in f may hide the last digits of the violation from the inner method.
            if self._settled(point, distances, stuck=not inner_tolerance and error > previous / 2):
                if not inner_tolerance:
                    return self._conclude(point, verdict)
                inner_tolerance, error = 0.0, inf
                continue
            violation = lagrangian.violation(point)
            if violation < 0.9 * least:
                least, least_at = violation, penalty
            # Where a row's gradient vanishes, only the lack of effect shows that it cannot hold.
            if penalty > FUTILE_GROWTH * least_at and not self._feasible(point, 1e-6):
                return infeasible(violation)
            if error > WANTED_RATE * previous:
                if error > 0.9 * previous and self._cannot_improve(point, norms, penalty / first):
                    return infeasible(lagrangian.violation(point))
                penalty *= GROWTH
            if penalty > LARGEST_PENALTY * first:
                break
            lagrangian.multipliers = lagrangian.updated_multipliers(data.c)
            norms = np.maximum(row_norms(data.A), norms / 10)
            inner_tolerance = inner_tolerance and min(inner_tolerance / 10, error / length)
            inner_tolerance = inner_tolerance if inner_tolerance > 1e-9 else 0.0
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: the constraints are violated by {lagrangian.violation(point):.2g}, and "
            "the multipliers do not settle. They may be degenerate or inconsistent here.",
        )

    def _inner(self, gtol: float) -> Tolerances:
        """Early rounds are solved loosely, and the last by the user's test or the default one."""
        tolerances = self.tolerances
        if gtol > (tolerances.gtol or 0.0):
            return Tolerances(gtol)
        return replace(tolerances, xtol=None, xrtol=None, ftol=None)

    def _reach(self, point: Point) -> Array:
        """How much each row would change if the variables changed by their own size."""
        return abs(point.data.A) @ np.maximum(np.abs(point.x), self.floor)

    def _feasible(self, point: Point, share: float) -> bool:
        violations = self.lagrangian.constraints.violations(point.data.c)
        return bool((np.abs(violations) <= share * self._reach(point)).all())

    def _settled(self, point: Point, distances: Array, stuck: bool) -> bool:
        lagrangian, tolerances = self.lagrangian, self.tolerances
        share = max(FEASIBLE * (100 if stuck else 1), 30 * lagrangian.eps)
        given = [t for t in (tolerances.gtol, tolerances.xtol, tolerances.ftol) if t is not None]
        if given:
            limit = np.maximum(min(given), 30 * lagrangian.eps * self._reach(point))
        else:
            limit = share * self._reach(point)
        return bool((np.abs(distances) <= limit).all())

    def _conclude(self, point: Point, verdict: Verdict) -> Verdict:
        if verdict.status != Status.CONVERGED:
            return verdict
        self.lagrangian.polish(point)
        violation = self.lagrangian.violation(point)
        return converged(
            f"the constraints hold to {violation:.2g}, and for the Lagrangian {verdict.reason}"
        )

    def _cannot_improve(self, point: Point, norms: Array, grown: float) -> bool:
        """Whether the violation is stationary, although the penalty has long been dominant."""
        lagrangian = self.lagrangian
        scaled = lagrangian.constraints.violations(point.data.c) / norms
        g = point.data.A.T @ (scaled / norms)
        if lagrangian.box is not None:
            g = np.where(lagrangian.box.blocks(point.x, -g), 0.0, g)
        size = kernels.norm(scaled)
        return grown >= 1e6 and not self._feasible(point, 1e-9) and kernels.norm(g) <= 1e-4 * size
