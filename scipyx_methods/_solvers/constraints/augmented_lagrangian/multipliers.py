"""The method of multipliers: any method, run on a sequence of augmented Lagrangians.

After Birgin and Martínez, "Practical Augmented Lagrangian Methods for Constrained Optimization"
(2014). Bounds stay with the inner method. Each row's penalty is divided by its squared gradient,
and all start from the units of f, so that nothing depends on how the problem was scaled.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.problem.hessian_source import CurvatureSource
from ...._model.problem.point import Point
from ...._results import Status
from ...._typing import Array
from ...steps.base import Stepper
from ...stopping.lead import HandOver
from ...stopping.objective.convergence import ObjectiveTest
from ...stopping.objective.recovery import ObjectiveRecovery
from ...stopping.termination import Termination
from ...stopping.thresholds import VARIABLE_LENGTHS
from ...stopping.tolerances import Tolerances
from ...stopping.verdict import Verdict, converged, infeasible
from ..constraint_set import row_norms
from .lagrangian import Lagrangian


class PenaltyUpdateThresholds(NamedTuple):
    """The outer iteration. The factors trade the number of rounds against their conditioning."""

    max_rounds: int = 60  # enough for the penalty to cross its whole range, and then settle
    first_penalty: float = 10.0  # times the slope of f, over the length of x
    growth: float = 10.0  # of the penalty, unless a round cuts the error to `wanted_rate`
    wanted_rate: float = 0.1
    largest_penalty: float = 1e14  # relative to the first: f is then lost in rounding
    flat_row: float = 1e-8  # share of its gap: a row that a step changes less is at a turning point
    norm_memory: float = 10.0  # a row's norm falls by at most this factor in a round
    # The first round ends at this share of the slope of f, and each later one at `tightening` times
    # less. Below `last_tolerance` the real test takes its place.
    first_tolerance: float = 1e-2
    tightening: float = 10.0
    last_tolerance: float = 1e-9
    # A round ends if the rows are this many lengths off. It is repeated with a higher penalty at
    # most `retreats` times, before f counts as unbounded.
    excursion: float = 10.0
    retreats: int = 12


class MultiplierTestThresholds(NamedTuple):
    """When the rows hold, and when they cannot. Shares are of the move that would satisfy a row."""

    feasible: float = 1e-10  # the default test
    noisy_factor: float = 100.0  # loosens it, if noise in f has stopped the error from halving
    roundings: float = 30.0  # of a row, which no test can go below
    roughly_feasible: float = 1e-6  # so near a point is not called infeasible for lack of progress
    barely_infeasible: float = 1e-9  # nor is this one, even where the violation is stationary
    progress: float = 0.9  # a violation or an error that falls to this share has made progress
    futile_growth: float = 1e10  # of the penalty with no progress: the rows cannot hold
    # The violation is stationary if its gradient is the share `stationary` of it, once the penalty
    # has grown by `dominant`, so that f no longer holds it back.
    dominant: float = 1e6
    stationary: float = 1e-4


PENALTY_UPDATE = PenaltyUpdateThresholds()
MULTIPLIER_TEST = MultiplierTestThresholds()

# Runs the method for one round, and gives its verdict and its last iterate.
Descend = Callable[[Point, Termination], tuple[Verdict, Point]]


class RoundTermination(Termination):
    """Ends a round whose penalty is too weak to keep the iterates near the constraints."""

    def __init__(self, convergence: ObjectiveTest, lagrangian: Lagrangian, farthest: Array) -> None:
        super().__init__(convergence, ObjectiveRecovery(convergence))
        self.constraints, self.farthest = lagrangian.constraints, farthest

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        if (np.abs(self.constraints.violations(point.data.c)) > self.farthest).any():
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
        """Minimise, and update the multipliers and the penalty, until the rows hold."""
        lagrangian, data = self.lagrangian, start.data
        length, slope, norms = self._scales(start)
        penalty = first = PENALTY_UPDATE.first_penalty * slope / length
        least, least_at = inf, penalty  # the lowest violation, and the penalty that reached it
        error, inner_tolerance, retreats = inf, PENALTY_UPDATE.first_tolerance, 0
        for _ in range(PENALTY_UPDATE.max_rounds):
            lagrangian.penalties = penalty / norms**2
            point = lagrangian.begin(data)
            if not lagrangian.usable(point):
                break
            stepper.restart()
            farthest = (
                PENALTY_UPDATE.excursion
                * (length + kernels.max_abs(lagrangian.distances(data.c) / norms))
                * norms
            )
            inner = self._inner(inner_tolerance * slope)
            convergence = ObjectiveTest(
                lagrangian, self.source, inner, self.second_order, self.hand_over
            )
            verdict, point = descend(point, RoundTermination(convergence, lagrangian, farthest))
            if verdict.status == Status.UNBOUNDED:  # perhaps only for want of a penalty
                if (
                    self._feasible(point, MULTIPLIER_TEST.roughly_feasible)
                    or retreats > PENALTY_UPDATE.retreats
                ):
                    return verdict
                penalty, retreats = PENALTY_UPDATE.growth * penalty, retreats + 1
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
            if violation < MULTIPLIER_TEST.progress * least:
                least, least_at = violation, penalty
            # Where a row's gradient vanishes, only the lack of effect shows that it cannot hold.
            if penalty > MULTIPLIER_TEST.futile_growth * least_at and not self._feasible(
                point, MULTIPLIER_TEST.roughly_feasible
            ):
                return infeasible(violation)
            if error > PENALTY_UPDATE.wanted_rate * previous:
                if error > MULTIPLIER_TEST.progress * previous and self._cannot_improve(
                    point, norms, penalty / first
                ):
                    return infeasible(lagrangian.violation(point))
                penalty *= PENALTY_UPDATE.growth
            if penalty > PENALTY_UPDATE.largest_penalty * first:
                break
            lagrangian.multipliers = lagrangian.updated_multipliers(data.c)
            norms = np.maximum(row_norms(data.A), norms / PENALTY_UPDATE.norm_memory)
            inner_tolerance = inner_tolerance and min(
                inner_tolerance / PENALTY_UPDATE.tightening, error / length
            )
            inner_tolerance = (
                inner_tolerance if inner_tolerance > PENALTY_UPDATE.last_tolerance else 0.0
            )
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: the constraints are violated by {lagrangian.violation(point):.2g}, and "
            "the multipliers do not settle. They may be degenerate or inconsistent here.",
        )

    def _scales(self, start: Point) -> tuple[float, float, Array]:
        """The length of x, the slope of f and the norm of each row, none of them zero."""
        lagrangian, data = self.lagrangian, start.data
        length, norms = max(kernels.norm(start.x), 1.0), row_norms(data.A)
        slope = kernels.norm(data.base.g) or abs(data.base.f) / length or 1.0
        # A row that is flat here is measured by the move that its violation would need.
        norms = np.maximum(norms, np.abs(lagrangian.distances(data.c)) / length)
        limits = lagrangian.constraints.limits
        gaps = np.minimum(np.abs(data.c - limits.lower), np.abs(limits.upper - data.c))
        norms = np.where(
            norms * length < PENALTY_UPDATE.flat_row * gaps,
            np.nan_to_num(gaps, posinf=0) / length,
            norms,
        )
        norms[norms == 0] = 1.0
        return length, slope, norms

    def _inner(self, gtol: float) -> Tolerances:
        """Early rounds are solved loosely, and the last by the user's test or the default one."""
        tolerances = self.tolerances
        if gtol > (tolerances.gtol or 0.0):
            return Tolerances(gtol)
        return replace(tolerances, xtol=None, xrtol=None, ftol=None, simplex=None)

    def _reach(self, point: Point) -> Array:
        """How much each row would change if the variables changed by their own size."""
        return abs(point.data.A) @ np.maximum(np.abs(point.x), self.floor)

    def _feasible(self, point: Point, share: float) -> bool:
        violations = self.lagrangian.constraints.violations(point.data.c)
        return bool((np.abs(violations) <= share * self._reach(point)).all())

    def _settled(self, point: Point, distances: Array, stuck: bool) -> bool:
        lagrangian, tolerances = self.lagrangian, self.tolerances
        share = max(
            MULTIPLIER_TEST.feasible * (MULTIPLIER_TEST.noisy_factor if stuck else 1),
            MULTIPLIER_TEST.roundings * lagrangian.eps,
        )
        if (given := tolerances.row_limit) is not None:
            limit = np.maximum(
                given, MULTIPLIER_TEST.roundings * lagrangian.eps * self._reach(point)
            )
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
        return (
            grown >= MULTIPLIER_TEST.dominant
            and not self._feasible(point, MULTIPLIER_TEST.barely_infeasible)
            and kernels.norm(g) <= MULTIPLIER_TEST.stationary * size
        )
