"""When a routine run has reached a regular minimum. The limits are those of the general tests.

Regular means that the Hessian along the active set is clearly positive definite, that each active
bound or inequality is pressed, and that a value further out agrees. Anything else is `Irregular`.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from .._constraints.nlp import Iterate
from .._constraints.sqp.subproblem import Solution
from .._differences.stencil import spacing
from .._kernels import kernels
from .._kernels.routine import (
    SHORT_STEP,
    SMALL_CHANGE,
    SMALL_GAIN,
    SMALL_GRADIENT,
    Irregular,
    Measured,
)
from .._problem.point import Point, Problem
from .._stopping.lengths import lengths, relative_move, storage_reduction
from .._stopping.tolerances import Tolerances
from .._thresholds.routine import ROUTINE_RUN
from .._thresholds.sampling import NOISE_ULPS
from .._thresholds.sqp import FEASIBILITY, KKT_TEST, SQP_STALL, SQP_TEST
from .._thresholds.stopping import DECISION, HESSIAN_SCHEDULE, OBJECTIVE_PROGRESS, OBJECTIVE_TEST
from .._typing import EPS, TINY, Array
from .frame import Frame
from .problems import FramedObjective
from .steppers import RoutineBFGS, RoutineNewton, RoutineSQP


class Passed(NamedTuple):
    test: int
    measure: float
    limit: float


class Certificate:
    def __init__(self, problem: Problem, frame: Frame, tolerances: Tolerances) -> None:
        self.problem, self.frame, self.tolerances = problem, frame, tolerances
        self.gtol, self.ftol = tolerances.gtol, tolerances.ftol or 0.0
        self.measurements = self.slow = 0
        self.stalled = False  # whether the stepper has found no step from the iterate
        self.last_fall = 0.0
        self.active = np.empty(0, bool)  # the bounds and rows that the frame lies along
        self.unresolved: Measured | None = None
        self.hessian: Array | None = None  # the latest that was measured, if there are no rows

    def gradient_norm(self, point: Point) -> float:
        return self.tolerances.gradient_norm(self.problem, point)

    def _small_gradient(self, point: Point) -> Passed | None:
        assert self.gtol is not None
        norm = self.gradient_norm(point)
        return Passed(SMALL_GRADIENT, norm, self.gtol) if norm <= self.gtol else None

    def _count_measurement(self) -> None:
        self.measurements += 1
        if self.measurements > ROUTINE_RUN.measurements:
            raise Irregular("The Hessian keeps changing near the end.")

    def _require_fast(self, reduction: float) -> None:
        self.slow += reduction > OBJECTIVE_TEST.superlinear * self.last_fall
        if self.slow > ROUTINE_RUN.slow_steps:
            raise Irregular("Newton's steps converge only slowly.")

    def _negligible(self, move: Passed, gain: Passed, value: float, sizes: Array) -> Passed | None:
        """The test that the step or its reduction passes. `sizes` are the variables' lengths."""
        frame, reduction = self.frame, gain.measure
        variances = (frame.S[: frame.rank] ** 2).sum(axis=0) / frame.target
        spread = (2 * reduction * variances / (sizes * sizes + TINY)).max()
        settled = reduction <= DECISION.settled * value or spread <= DECISION.settled
        if move.measure <= move.limit and settled:
            return move
        return gain if reduction <= gain.limit else None


class MinimumCertificate(Certificate):
    """Without constraints. An `unaided` stepper is never given the Hessian that is measured."""

    problem: FramedObjective

    def __init__(
        self,
        stepper: RoutineBFGS | RoutineNewton,
        unaided: bool,
        tolerances: Tolerances,
    ) -> None:
        super().__init__(stepper.problem, stepper.problem.frame, tolerances)
        self.stepper, self.unaided, self.given = (
            stepper,
            unaided,
            bool(getattr(stepper, "hess", None)),
        )
        self.second_order = isinstance(stepper, RoutineNewton)
        self.near = OBJECTIVE_TEST.differenced_move if unaided else HESSIAN_SCHEDULE.near
        self.g_norm = self.earlier_g = 0.0
        self.adopted = False  # whether the next step of BFGS is Newton's

    @property
    def coarse(self) -> bool:
        return not (self.problem.exact or self.frame.laid)

    def lay(self, point: Point, turning: bool) -> None:
        known, self.active = self.stepper.lay_out(point), ~self.problem.free(point)
        self.frame.lay(point.data, known, turning, abs(point.f), self.problem.fall(point))
        self.problem.adopt_slopes(point)

    def start_centrally(self, point: Point) -> None:
        """One-sided differences fail their check near a minimiser too, which central ones show."""
        frame = self.frame
        if self.problem.free(point).all():
            self.lay(point, False)
            moves = np.abs(frame.D @ point.g) * np.abs(frame.S / frame.sizes).max(axis=1)
            self.stalled = bool((moves < SQP_TEST.worth_measuring * frame.bends(point.data)).all())
        if not self.stalled:
            raise Irregular("The first differences failed their check.")

    def assess(self, point: Point, previous: Point | None) -> Passed | None:
        problem, frame = self.problem, self.frame
        self.earlier_g, self.g_norm = self.g_norm, kernels.max_abs(problem.free_gradient(point))
        if frame.laid and (self.active == problem.free(point)).any():
            frame.drop()
        fresh = self.coarse  # whether the frame is about to be laid at the point
        if self.ftol and previous and self.tolerances.step_test(problem, point, previous, False):
            share = -problem.change(previous, point) / max(abs(previous.f), abs(point.f))
            if fresh:
                self.lay(point, False)
            if self.second_order:
                self._measure(point, fresh)
            return Passed(SMALL_CHANGE, share, self.ftol)
        if self.gtol is not None:
            due = self.stalled or self._small_gradient(point) or self._too_coarse(point, previous)
            if fresh := fresh and bool(due):
                self.lay(point, False)
            if self.second_order and self._small_gradient(point):
                self._measure(point, fresh)
            return self._small_gradient(point)
        nearby = HESSIAN_SCHEDULE.near if self.second_order else SQP_TEST.farthest_reuse
        if self.given or not frame.serves(point.data, nearby):
            if not (self.stalled or self.g_norm == 0 or self._looks_finished(point, previous)):
                if self.coarse and self._too_coarse(point, previous):
                    self.lay(point, False)
                return None
            sampled = frame.laid and point.data.central and not frame.measured
            self._measure(point, sampled and not self.second_order)
        return self._default_test(point)

    def _looks_finished(self, point: Point, previous: Point | None) -> bool:
        if previous is None:
            return False
        problem, moved = self.problem, kernels.max_distance(point.x, previous.x)
        if (
            moved * self.g_norm
            <= self.near * kernels.max_distance(point.x, problem.origin) * self.earlier_g
        ):
            return True
        return self.last_fall <= max(problem.noise(point), self.near**2 * problem.fall(point))

    def _too_coarse(self, point: Point, previous: Point | None) -> bool:
        if previous is None:
            return False
        short = np.abs(point.x - previous.x) <= OBJECTIVE_PROGRESS.coarse_steps * self.frame.steps
        return bool(
            short.all()
        ) or self.last_fall < OBJECTIVE_PROGRESS.coarse_noises * self.problem.noise(point)

    def _measure(self, point: Point, sampled: bool) -> None:
        """Leave the frame conjugate in the Hessian, or hand over unless that is definite.

        If the point has been `sampled` along a suitable frame, only the corners are lacking.
        """
        problem, frame, site = self.problem, self.frame, point.data
        if self.given:
            if not self.stepper.lay_out(point):
                raise Irregular("The Hessian is not positive definite.")
            frame.aim(site, abs(point.f), problem.fall(point))
            frame.S *= frame.target**0.5
            return
        self._count_measurement()
        if not sampled:
            self.lay(point, True)
        if (self.active == problem.free(point)).any():
            raise Irregular("It is unclear whether a bound is active.")
        error, measured = frame.fill_hessian(site), frame.in_variables()
        if not frame.resolve(site, error):
            self.unresolved = None if problem.exact else measured
            raise Irregular("The Hessian is not clearly positive definite.")
        frame.stiffness, self.hessian = np.sqrt(np.abs(measured.matrix.diagonal())), measured.matrix
        if not self.unaided:
            self.stepper.adopt_hessian(point)
            self.adopted = not self.second_order

    def _default_test(self, point: Point) -> Passed | None:
        """By the Newton step in the frame."""
        problem, frame, free = self.problem, self.frame, self.problem.free(point)
        steps, stiffness = frame.S[: frame.rank], frame.stiffness * free
        slopes, noise = steps @ point.g, NOISE_ULPS * EPS * abs(point.f)
        step, reduction = -slopes @ steps / frame.target, slopes.dot(slopes) / frame.target / 2
        limit = OBJECTIVE_TEST.exact_move if reduction > noise else OBJECTIVE_TEST.hidden_move
        limit = limit if problem.exact else OBJECTIVE_TEST.differenced_move
        least = max(
            OBJECTIVE_TEST.unresolved_share * noise * (not problem.exact),
            storage_reduction(point, stiffness),
        )
        move = Passed(SHORT_STEP, relative_move(problem, point, step, stiffness), limit)
        sizes = lengths(problem, point, step, stiffness)
        passed = self._negligible(move, Passed(SMALL_GAIN, reduction, least), abs(point.f), sizes)
        if passed is None:
            if not self.unaided:
                self._require_fast(reduction)
            return None
        if problem.box is not None and not problem.exact:
            faint = (
                np.abs(point.g) * frame.forward_steps(point.x) <= ROUTINE_RUN.pressed_noises * noise
            )
            if (faint & ~free & (problem.box.lower < problem.box.upper)).any():
                raise Irregular("It is unclear whether a bound is active.")
        # Fast convergence bears out a given Hessian.
        fast = self.given and reduction < OBJECTIVE_TEST.superlinear * self.last_fall
        if not (fast or frame.spot_check(point.data)):
            raise Irregular("A value further out contradicts the Hessian.")
        return passed


class KKTCertificate(Certificate):
    """With constraints, by the step of SQP."""

    def __init__(self, sqp: RoutineSQP, tolerances: Tolerances) -> None:
        super().__init__(sqp.nlp, sqp.nlp.frame, tolerances)
        self.sqp, self.nlp, start = sqp, sqp.nlp, sqp.nlp.first.data
        self.first_variation, self.elastic = float(np.abs(start.base.g).dot(start.lengths)), 0

    def _newton_step(self, point: Iterate) -> Solution | None:
        """The planned step, whose multipliers the point adopts. None if it is cut short."""
        found = self.sqp.plan()
        if found.violation is not None or found.at_edge:
            return None
        self.nlp.set_multipliers(point, found.y)
        if self.frame.laid and (self.active != (found.state != 0)).any():
            self.frame.drop()
        return found

    def _reduction(self, point: Iterate, found: Solution) -> float:
        data = point.data
        return kernels.step_reduction(data.A, found.s, found.y, data.constraint_noise, found.value)

    def _variation(self, point: Iterate, found: Solution) -> float:
        """The first-order change in f over the lengths of the variables that no bound holds."""
        data, slopes = point.data, np.abs(point.data.base.g) * (found.state[: point.x.size] == 0)
        own = slopes.dot(np.minimum(data.lengths, np.abs(point.x)))
        return float(
            min(slopes.dot(data.lengths), own + self.first_variation + self.nlp.fall(point))
        )

    def assess(self, point: Iterate, previous: Iterate | None) -> Passed | None:
        found = self._newton_step(point)
        if (planned := self.sqp.plan()).violation is not None:
            self.elastic, now = self.elastic + 1, self.sqp.subproblem.total(point.data.violation)
            futile = now - planned.attainable <= SQP_STALL.futile_share * now
            if futile or self.elastic > ROUTINE_RUN.elastic_steps:
                raise Irregular("The linearised constraints keep being out of reach.")
        if found is not None and not self.frame.serves(
            point.data.base.data, SQP_TEST.farthest_reuse
        ):
            if not self._is_worth_measuring(point, found):
                return None
            self._measure(point, found)
            found = self._newton_step(point)
        return self._test(point, found) if found is not None and self.frame.measured else None

    def _is_worth_measuring(self, point: Iterate, found: Solution) -> bool:
        near = SQP_TEST.worth_measuring
        if self.stalled or kernels.max_abs(found.s / point.data.lengths) <= near:
            return True
        hidden = max(self.nlp.objective.noise(point.data.base), self.ftol * abs(point.f))
        return self._reduction(point, found) <= max(near**2 * self._variation(point, found), hidden)

    def _measure(self, point: Iterate, found: Solution) -> None:
        frame, data, site = self.frame, point.data, point.data.base.data
        self._count_measurement()
        self.active, terms = found.state != 0, np.abs(data.c) + data.sizes @ np.abs(point.x)
        self.sqp.lay_out(point)
        value = abs(point.f) + float(np.abs(found.y).dot(terms))
        frame.lay(site, True, True, value, self.nlp.fall(point) + self.first_variation)
        if not frame.resolve(site, frame.fill_hessian(site)):
            raise Irregular("The Hessian is not clearly positive definite along the constraints.")
        self.sqp.adopt_hessian(point)

    def _test(self, point: Iterate, found: Solution) -> Passed | None:
        nlp, data, differenced = self.nlp, point.data, bool(self.frame.differenced)
        variation, reduction = self._variation(point, found), self._reduction(point, found)
        stiffness = 1 / self.sqp.region.sizes
        move = relative_move(nlp, point, found.s, stiffness)
        noise = NOISE_ULPS * EPS * abs(point.f) + float(np.abs(found.y).dot(data.constraint_noise))
        least = float(self.sqp.matrix.diagonal().dot(spacing(point.x) ** 2))
        least += max(EPS * variation, OBJECTIVE_TEST.unresolved_share * noise * differenced)
        if self.gtol is not None:
            passed = self._small_gradient(point)
        else:
            tests = (
                Passed(SHORT_STEP, move, OBJECTIVE_TEST.differenced_move),
                Passed(SMALL_GAIN, reduction, least),
            )
            passed = self._negligible(
                *tests, abs(point.f) + variation, lengths(nlp, point, found.s, stiffness)
            )
        if passed is None and reduction <= self.ftol * abs(point.f) > 0:
            passed = Passed(SMALL_CHANGE, reduction / abs(point.f), self.ftol)
        if passed is None or not self._rows_hold(point, found):
            if move <= OBJECTIVE_TEST.singular_move:
                self._require_fast(reduction)
            return None
        self._require_clear_multipliers(point, found, variation)
        if differenced and not self.frame.spot_check(data.base.data):
            raise Irregular("A value further out contradicts the Hessian.")
        size = abs(point.f) + variation + nlp.fall(point) + self.first_variation
        steep = (
            kernels.max_abs(nlp.free_gradient(point) * data.lengths) > KKT_TEST.stationary * size
        )
        # A kink makes any Newton step short.
        if steep and not differenced and passed.test <= SMALL_GAIN:
            raise Irregular("The step is short, but the gradient is not small.")
        return passed

    def _rows_hold(self, point: Iterate, found: Solution) -> bool:
        """Whether x is feasible, and on each limit that the step holds."""
        data, limits, (bounds, rows) = (
            point.data,
            self.nlp.limits,
            np.split(found.state, [point.x.size]),
        )
        gaps = np.abs(data.c - np.where(rows < 0, limits.lower, limits.upper))
        limit = min(inf if self.gtol is None else self.gtol, self.ftol or inf)
        asked = np.maximum(limit, FEASIBILITY.noise_margin * data.constraint_noise)
        allowed = np.minimum(self.nlp.allowance(point), asked)
        return not found.s[bounds != 0].any() and bool(
            (np.where(rows, gaps, data.violation) <= allowed).all()
        )

    def _require_clear_multipliers(self, point: Iterate, found: Solution, variation: float) -> None:
        """An inequality with none may hide a way down, and large ones show dependent rows."""
        sqp, held = self.sqp, found.state != 0
        pressures = np.abs(point.g + sqp.matrix @ found.s) * held[: point.x.size]
        effects = np.r_[pressures * sqp.region.sizes, np.abs(found.y) / sqp.merit.weights]
        slope = float(np.abs(point.data.base.g).dot(sqp.region.sizes))
        if (
            held & ~sqp.equal & ~(effects > ROUTINE_RUN.least_multiplier * (slope + variation))
        ).any():
            raise Irregular("It is unclear whether a constraint is active.")
        if effects.max() > ROUTINE_RUN.greatest_multiplier * (slope + self.first_variation):
            raise Irregular("The constraints are nearly dependent.")
