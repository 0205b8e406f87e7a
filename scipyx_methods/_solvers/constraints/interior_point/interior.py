"""The interior-point method: barrier steps, and then Newton steps on the active limits."""

from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._results import FTOL
from ...._typing import Array
from ...steps.base import Stepper
from ...stopping.evidence import Evidence, Grounds
from ...stopping.progress import Sign
from ...stopping.recovery import Effect, Recovery, Remedy
from ...stopping.tolerances import Tolerances
from ..kkt import KKTTest
from ..nlp import Iterate
from .barrier import Barrier
from .crossover import CrossoverStep, crossover_step
from .restoration import Restoration
from .scaled import ScaledNLP


class InteriorPointThresholds(NamedTuple):
    # A crossover is tried at each centre whose mu is below `crossover_mu`. Where it keeps failing,
    # as it may if the minimiser is not unique, those below `snapping_mu` are snapped instead.
    crossover_mu: float = 1e-7
    snapping_mu: float = 1e-11
    least_mu: float = 1e-19  # far below the rounding of the scaled problem
    converging: float = 0.9  # share of its predicted reduction that a crossover step may leave
    # More than `crawling_steps` in a row below this share of Newton's suggest inconsistent rows.
    crawling_length: float = 1e-2
    crawling_steps: int = 8
    # The most steps to the next centre. Once mu is below `late_mu`, only rounding keeps that away.
    most_steps: int = 300
    late_steps: int = 20
    late_mu: float = snapping_mu / 100
    most_restorations: int = 4  # each starts the barrier afresh


class InteriorTestThresholds(NamedTuple):
    closed_gap: float = 1e-11  # of duality, over the size of f. If convex, it bounds the error in f


INTERIOR_POINT = InteriorPointThresholds()
INTERIOR_TEST = InteriorTestThresholds()


class InteriorPoint(Stepper):
    def __init__(self, scaled: ScaledNLP) -> None:
        self.scaled, self.barrier = scaled, Barrier(scaled)
        self.inside: Iterate | None = None  # the latest iterate of the barrier
        self.crossover: CrossoverStep | None = None  # the pending step from the latest iterate
        self.snapping = False  # whether that iterate is a centre, and is to be snapped
        self.gap: float | None = None  # the duality gap, if the latest iterate was snapped
        self.restoration: Restoration | None = None
        self.crawled = self.off_centre = self.restorations = 0

    def step(self, point: Iterate) -> Iterate | None:
        """A crossover step, a snap to the limits or a barrier step. If all fail, restoration."""
        self.gap = None
        if self.restoration is None:
            trial = self._take_crossover(point) or self._snap() or self._barrier_step(point)
            start = self.inside
            if (
                trial is not None
                or start is None
                or self.restorations == INTERIOR_POINT.most_restorations
            ):
                return trial
            self.restoration = Restoration(self.scaled, start)
            self.restorations += 1
        return self._restore(self.restoration)

    def _restore(self, restoration: Restoration) -> Iterate | None:
        """A step of feasibility restoration, or once that is done, the first of a new barrier."""
        if (trial := restoration.step()) is not None:
            return trial
        if not (restoration.done and restoration.steps):
            return None
        start, self.restoration = restoration.point, None
        self.barrier, self.inside = Barrier(self.scaled), None
        self.crawled = self.off_centre = 0
        return self._barrier_step(start)

    def _take_crossover(self, point: Iterate) -> Iterate | None:
        """Take the pending crossover step, if the one after it shows them to converge."""
        scaled, crossover, self.crossover = self.scaled, self.crossover, None
        if crossover is None:
            return None
        trial = scaled.evaluate(crossover.v)
        if trial.f == np.inf or (trial.x == point.x).all() or not scaled.adopt(trial, crossover.y):
            return None
        following, noise = crossover_step(scaled, trial, crossover.sides), scaled.nlp.noise(trial)
        allowed = max(INTERIOR_POINT.converging * crossover.predicted_reduction, noise)
        if following is None or following.predicted_reduction > allowed:
            return None
        self.crossover = following
        return trial

    def _snap(self) -> Iterate | None:
        """If a snap is pending, the barrier's iterate with its negligible gaps closed."""
        if not self.snapping:
            return None
        scaled, (v, y, gap), self.snapping = self.scaled, self.barrier.snapped(), False
        trial = scaled.evaluate(v)
        if trial.f == np.inf or not scaled.adopt(trial, y):
            return None
        self.gap = gap / scaled.weight
        return trial

    def _barrier_step(self, point: Iterate) -> Iterate | None:
        """A barrier step. If it solves a problem of small mu, a crossover is prepared."""
        barrier, scaled = self.barrier, self.scaled
        lost = self.off_centre > (
            INTERIOR_POINT.late_steps
            if barrier.mu < INTERIOR_POINT.late_mu
            else INTERIOR_POINT.most_steps
        )
        if (
            barrier.mu < INTERIOR_POINT.least_mu
            or self.crawled > INTERIOR_POINT.crawling_steps
            or lost
        ):
            return None
        if self.inside is None:
            self.inside = barrier.start(point)
            if self.inside is not point:
                return self.inside
        if scaled.assembled is not self.inside:
            scaled.adopt(self.inside, barrier.y)
        trial = barrier.step(self.inside)
        if trial is None:
            return None
        self.inside = trial
        self.crawled = self.crawled + 1 if barrier.length < INTERIOR_POINT.crawling_length else 0
        solved = barrier.tighten(trial)
        self.off_centre = self.off_centre + 1 if solved == np.inf else 0
        if solved <= INTERIOR_POINT.crossover_mu:
            self.crossover = crossover_step(scaled, trial, barrier.sides())
            self.snapping = solved <= INTERIOR_POINT.snapping_mu and barrier.convex
        return trial


class InteriorTest(KKTTest):
    def __init__(self, method: InteriorPoint, tolerances: Tolerances) -> None:
        super().__init__(method.scaled.nlp, tolerances)
        self.method = method

    def scale(self) -> Array:
        return self.method.scaled.sizes

    def screen(self, point: Iterate, previous: Iterate | None) -> Sign | None:
        if previous is None:
            self.variation(point)
        if self.problem.escaped(point):
            return Sign.ESCAPING
        return None if self.method.crossover is None and self.method.gap is None else Sign.NEAR

    def forget(self, point: Iterate) -> None:
        self.method.scaled.assembled = None

    def measure(self, point: Iterate, slowed: bool) -> Evidence:
        """From the crossover step, whose multipliers the point adopts, or from the duality gap."""
        nlp, scaled = self.problem, self.method.scaled
        crossover, gap = self.method.crossover, self.method.gap
        e, off_bounds = Evidence(by_default=self.by_default), False
        if crossover is None and gap is None:
            restoration = self.method.restoration
            self.futile = restoration is not None and restoration.futile
            return e
        diagonal = scaled.matrix.own_diagonal[: nlp.n] / (scaled.weight * scaled.sizes**2)
        if crossover is not None:
            nlp.set_multipliers(point, crossover.y / (scaled.row_units * scaled.weight))
            off_bounds = kernels.max_abs(crossover.step * crossover.sides[: nlp.n]) > 0
        e.requested = self.gradient_test(point) or self.vanished(point)
        if crossover is not None:
            self.fill(e, point, crossover.step, crossover.predicted_reduction, diagonal)
        elif gap is not None:
            e.value = abs(point.f) + self.variation(point)
            e.fall = nlp.fall(point) + self.first_variation
        steep = not (e.requested or self.stationary(point, e, diagonal, slowed))
        limit = INTERIOR_TEST.closed_gap * e.value
        if gap is not None and self.by_default and gap <= limit:
            closed = f"the duality gap is {gap:.2g} (limit {limit:.2g})"
            e.requested = e.requested or Grounds(closed, FTOL)
        if off_bounds or steep or not self.rows_hold(point):
            e.step_needed, e.requested = True, None
        return e


class NoRecovery(Recovery):
    """Where the method fails, the augmented Lagrangian takes over, with remedies of its own."""

    def remedies(self) -> list[Remedy]:
        return []

    def first_aid(self, point: Iterate, sign: Sign) -> Effect:
        return Effect.MEASURE
