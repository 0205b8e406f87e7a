"""The evidence about a scalar objective: a Newton step, from a given or a measured Hessian."""

from math import inf

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector
from ...._model.curvature.krylov import Krylov
from ...._model.differences.stencil import spacing
from ...._model.problem.differenced_hessian import LARGEST_FROM_GRADIENTS
from ...._model.problem.hessian_source import CurvatureSource
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._outcome import Outcome, Reached
from ...._results import Status
from ...._typing import Array
from ..convergence import ConvergenceTest
from ..evidence import Evidence, Grounds
from ..kink import is_at_kink
from ..lead import HandOver
from ..lengths import has_digits, relative_move, storage_reduction, vanished_reduction
from ..probing.probes import PROBE
from ..progress import Sign
from ..thresholds import (
    DECISION,
    ESTIMATE,
    HESSIAN_SCHEDULE,
    OBJECTIVE_TEST,
    SPOT_CHECK,
    STALL,
    UNBOUNDED_RUN,
)
from ..tolerances import Tolerances
from ..verdict import Verdict
from .estimate import Estimate, Remainder
from .newton_model import NewtonModel
from .progress import ObjectiveProgress


class ObjectiveTest(ConvergenceTest):
    """`second_order` is set if the method has second derivatives, and must not miss a saddle."""

    problem: Objective

    def __init__(
        self,
        objective: Objective,
        source: CurvatureSource,
        tolerances: Tolerances,
        second_order: bool,
        hand_over: HandOver,
    ) -> None:
        super().__init__(objective, tolerances)
        self.hand_over = hand_over
        self.source, self.hessian, self.second_order = source, source.hessian, second_order
        # Whether the method's own model is the true Hessian, so that the evidence comes free.
        self.at_hand = second_order and self.hessian.approximation is None
        self._schedule()
        steps = HESSIAN_SCHEDULE.steps_per_variable * objective.n
        self.long_run = min(steps, HESSIAN_SCHEDULE.long_run)
        patient = objective.exact and not second_order
        self.progress = ObjectiveProgress(
            objective, STALL.gradient_patience if patient else STALL.patience
        )
        self.slow_at = 0  # the last checkpoint at which the pace looked hopeless
        self.aim, self.estimate = 0.0, None
        if not second_order and (differenced := self.hessian.differenced) is not None:
            by_choice = differenced.direct or differenced.pattern is not None
            self.aim = ESTIMATE.aim * (objective.n > LARGEST_FROM_GRADIENTS and not by_choice)
            cheaper = tolerances.on_steps and objective.n > ESTIMATE.most_measured
            is_f = differenced.objective is objective or objective.inactive_rows is not None
            if (self.aim or cheaper) and is_f and objective.flat:
                self.estimate = Estimate(objective, differenced.gradients)
        self.last_step: Array | None = None  # if it has passed a test of the user's
        self.refined_before = False  # whether probes have yet offered a step of their own
        self.newton: NewtonModel | None = None
        self.slowed = self.estimated = self.hurried = False
        self.requested: Grounds | None = None
        self.off_saddle: Point | None = None  # the latest point that was found beyond a saddle
        self.returned = inf  # the value of the best point, if the run has been sent back to it

    def resume(self, outcome: Outcome[Reached]) -> None:
        self.progress.resume(outcome)
        if self.estimate is not None:
            self.estimate.resume(outcome)

    def _schedule(self) -> None:
        """A Hessian is measured early only if steps will be taken with it.

        A Krylov solve is dear, and leaves no matrix for them.
        """
        differenced = self.hessian.differenced
        useful = self.hand_over is HandOver.WHEN_FASTER and not (
            differenced is not None and differenced.by_products
        )
        early = self.at_hand or useful
        self.near, self.wait = (
            HESSIAN_SCHEDULE.near if early else OBJECTIVE_TEST.differenced_move,
            0,
        )

    def hand_over_when_faster(self) -> None:
        super().hand_over_when_faster()
        self._schedule()
        self.progress.restart_checkpoints()

    def acceptable_reduction(self, point: Point) -> float:
        """Only for a named first-order method, whose last digits come slowly and unaided."""
        unaided = self.limit_is_final and self.hand_over is HandOver.AT_STALL and not self.at_hand
        size = min(abs(point.f), self.problem.fall(point))
        near = self.by_default and self.progress.last_fall <= OBJECTIVE_TEST.settling * size
        return OBJECTIVE_TEST.acceptable * size if unaided and near else 0.0

    def forget_model(self) -> None:
        self.newton = None

    def screen(self, point: Point, previous: Point | None) -> Sign | None:
        objective, progress, tolerances = self.problem, self.progress, self.tolerances
        g_norm = tolerances.gradient_norm(objective, point)
        progress.note(point, previous, g_norm)
        self.requested = tolerances.gradient_test(g_norm)
        if progress.beyond_limits(point):
            return Sign.ESCAPING
        self.last_step, estimate = None, self.estimate
        if tolerances.on_steps and previous is not None:
            step = point.x - previous.x
            if tolerances.step_test(objective, point, step, progress.last_fall):
                self.last_step = step
        if estimate is not None:
            estimate.note(point, previous)
        if self.requested or g_norm == 0:
            return Sign.NEAR
        if previous is None:
            return None
        if (sign := progress.trouble(point, previous)) is not None:
            return sign
        if self.at_hand and progress.creeps(point):
            return Sign.STALLED
        if (sign := self._worth_measuring(point, previous)) is not None:
            return sign
        return Sign.COARSE if objective.coarse and progress.too_coarse(point, previous) else None

    def _worth_measuring(self, point: Point, previous: Point) -> Sign | None:
        progress, self.wait = self.progress, self.wait - 1
        if not (self.by_default or self.last_step is not None):
            return None
        if not self.at_hand:
            if progress.at_checkpoint and progress.iterations >= self.long_run:
                if self.hand_over is not HandOver.AT_SADDLE:
                    return Sign.CHECKPOINT
            if self.estimate is not None:
                # The next gain is seldom under the share `superlinear` of the last.
                coming = OBJECTIVE_TEST.superlinear * progress.last_fall
                near = coming <= max(
                    ESTIMATE.aim * self.problem.fall(point), self.problem.noise(point)
                )
                due = point.f <= self.estimate.due_at + self.problem.noise(point)
                return Sign.NEAR if due and (near or self.last_step is not None) else None
            if self.hand_over is HandOver.AT_STALL and progress.has_levelled(point, previous):
                return Sign.LEVELLED
            if self._served(point):
                return Sign.NEAR
        near = self.last_step is not None or progress.looks_finished(point, previous, self.near)
        return Sign.NEAR if near and self.wait <= 0 else None

    def _served(self, point: Point, slowed: bool = False) -> bool:
        newton = self.newton
        if newton is None or newton.point is point:
            return newton is not None
        return not self.at_hand and newton.serves(point, self.progress.last_fall, slowed)

    def forget(self, point: Point) -> None:
        hessian, progress = self.hessian, self.progress
        self.newton, progress.lowest_g = None, inf
        if hessian.given is None and hessian.approximation is None:
            point.model = None
            hessian.forget(point)
        progress.g_norm = self.tolerances.gradient_norm(self.problem, point)
        self.requested = self.tolerances.gradient_test(progress.g_norm)

    def disregard_lower(self, point: Point, evidence: Evidence) -> None:
        if self.newton is not None and evidence.lower is not None:
            self.newton.lower, self.newton.missed = None, point.f - evidence.lower.f
        self.requested = None

    def _model(self, point: Point, with_step: bool = True) -> NewtonModel | None:
        self.newton = None  # first, as its matrix may be large
        model = self.source.at(point) if self.at_hand else self.source.measured_at(point)
        if not self.at_hand:
            self.near = max(self.near * HESSIAN_SCHEDULE.warier, OBJECTIVE_TEST.differenced_move)
            self.wait = min(self.problem.n // 2, HESSIAN_SCHEDULE.longest_wait)
            if self.hand_over is not HandOver.WHEN_FASTER:
                self.wait = max(
                    self.wait, int(HESSIAN_SCHEDULE.wait_share * self.progress.iterations)
                )
        if model is None:
            return None
        # A measured matrix shows a saddle by itself, but products must be made to look for one.
        seek_saddle = self.second_order or (self.by_default and isinstance(model, Krylov))
        return NewtonModel(self.problem, point, model, seek_saddle, with_step)

    def measure(self, point: Point, slowed: bool) -> Evidence:
        # A gradient of zero leaves no step to test, so the default test applies.
        by_default = self.by_default or (self.progress.g_norm == 0 and not self.requested)
        self.slowed = slowed
        evidence = Evidence(by_default=by_default, requested=self.requested)
        evidence.trusted = not self.problem.coarse
        evidence.newton_steps = self.at_hand or self.hand_over is HandOver.WHEN_FASTER
        if not evidence.trusted or (self.requested and not slowed):
            return evidence
        self.estimated = self._predict(evidence, point, slowed)
        if self.estimated:
            return evidence
        if not self._served(point, slowed):
            self.newton = self._model(point)
        newton = self.newton
        if newton is None or ((slowed or not self.at_hand) and not self._resolve(point, slowed)):
            evidence.trusted = False
        else:
            newton = self.newton
            self._fill(evidence, point, newton)
            evidence.stalled = self._crawls(evidence)
            # Near a regular minimiser a Newton step or two still give all the digits.
            slow = (slowed or evidence.stalled) and evidence.move > OBJECTIVE_TEST.singular_move
            fast = (
                evidence.predicted_reduction
                < OBJECTIVE_TEST.superlinear * evidence.earlier_reduction
            )
            hopeful = newton.unprobed and (fast or newton.point is point)
            wanted = slow or (newton.singular and not hopeful) or self._in_endless_valley(point)
            if wanted and not self._has_untried_step(newton, evidence):
                self.assess_remainder(point, evidence)
            if not self.problem.exact and evidence.fall <= PROBE.clear_fall * evidence.noise:
                evidence.acceptable_reduction = evidence.noise  # x0 was the answer
        return evidence

    def _predict(self, e: Evidence, point: Point, slowed: bool) -> bool:
        """Fill in an estimate, unless it is time for a measurement."""
        estimate = self.estimate
        if estimate is None or (slowed and estimate.doubted is point):
            return False
        if self.progress.at_checkpoint and self.progress.iterations >= self.long_run:
            return False
        if (left := estimate.predict(point, self.stepper)) is None:
            return False
        self.newton, self.hurried = None, slowed or not estimate.is_fast
        self._fill_estimate(e, point, left)
        return not slowed or e.predicted_reduction <= max(e.tolerable_reduction, e.negligible_reduction)

    def _fill_estimate(self, e: Evidence, point: Point, left: Remainder) -> None:
        objective = self.problem
        e.step, e.predicted_reduction, e.lower = left
        e.move = relative_move(objective, point, left.step, None)
        across = float(np.abs(objective.free_gradient(point)).dot(spacing(point.x)))
        self._fill_limits(e, point, across)
        e.earlier_reduction, e.newton_steps = inf, False
        if e.value <= ESTIMATE.aim * e.fall:
            e.spread, e.digits = e.move, True

    def _check_estimate(self, e: Evidence, point: Point, estimate: Estimate) -> None:
        allowed = self.tolerances.allowed_gain(self.problem, point)
        aim = max(e.predicted_reduction, e.negligible_reduction, self.aim * min(e.value, e.fall), allowed)
        self.hurried = True
        self._fill_estimate(e, point, estimate.check(point, self.stepper, aim))
        estimate.doubt(point, e.predicted_reduction)

    def _has_untried_step(self, newton: NewtonModel, evidence: Evidence) -> bool:
        """The steps may be slow only from errors in the Hessian, which the probes have mended."""
        if not (self.at_hand and evidence.predicted_reduction > evidence.noise and newton.refined):
            return False
        first, self.refined_before = not self.refined_before, True
        return first

    def assess_remainder(self, point: Point, evidence: Evidence) -> None:
        limits, size = OBJECTIVE_TEST, min(evidence.value, evidence.fall)
        share = limits.acceptable_far_out if self._in_endless_valley(point) else limits.acceptable
        evidence.acceptable_reduction = share * size

    def _in_endless_valley(self, point: Point) -> bool:
        """Whether a long run by differences has taken a variable far beyond its first size."""
        objective = self.problem
        if objective.exact or self.progress.iterations < UNBOUNDED_RUN.first_checkpoint:
            return False
        first = np.abs(objective.origin)
        return bool(((np.abs(point.x) > OBJECTIVE_TEST.far_out * first) & (first > 0)).any())

    def _crawls(self, evidence: Evidence) -> bool:
        """Whether the steps have stalled, or are too slow to finish within the default limit."""
        progress = self.progress
        if self.hand_over is not HandOver.AT_STALL or self.at_hand or not progress.ends_window:
            return False
        left = evidence.predicted_reduction
        stalled = progress.recent_fall <= HESSIAN_SCHEDULE.stalled_pace * left
        if stalled or self.limit_is_final or not progress.at_checkpoint:
            return stalled
        if progress.mean_fall > HESSIAN_SCHEDULE.hopeless_pace * left:
            return False
        again = progress.iterations == 2 * self.slow_at
        self.slow_at = self.slow_at if again else progress.iterations
        return again

    def _resolve(self, point: Point, final: bool) -> bool:
        differenced, newton = self.hessian.differenced, self.newton
        assert newton is not None
        holds = differenced is None or newton.resolved or differenced.holds()
        if final and newton.unprobed:
            self.newton = newton = NewtonModel(self.problem, point, newton.model, False)
        newton.final |= final
        return holds and newton.resolve(self.hessian, self.noise_is_current(newton.point))

    def _fill(self, e: Evidence, point: Point, newton: NewtonModel) -> None:
        objective, stiffness = self.problem, newton.stiffness
        step, reduction = newton.newton(point)
        e.step, e.predicted_reduction, e.trusted = (
            step,
            max(reduction, newton.missed),
            newton.missed < inf,
        )
        e.move = (
            inf if newton.missed else relative_move(objective, point, step, stiffness, abs(point.f))
        )
        e.lower, self.hurried = newton.lower if newton.point is point else None, True
        self._fill_limits(e, point, storage_reduction(point, stiffness), stiffness)
        if e.move <= OBJECTIVE_TEST.singular_move and reduction > DECISION.settled * e.value:
            e.spread, e.digits = (
                newton.spread(point, step, reduction) or e.move,
                has_digits(point, step),
            )
        e.unmet |= newton.has_level_direction and self.progress.ran_away(point)

    def _fill_limits(
        self, e: Evidence, point: Point, storage: float, stiffness: Array | None = None
    ) -> None:
        """What can be asked of the step. `storage` is what rounding x may cost."""
        objective, last_fall, reduction = (
            self.problem,
            self.progress.last_fall,
            e.predicted_reduction,
        )
        e.value, e.fall, noise = abs(point.f), objective.fall(point), objective.noise(point)
        self.recall(point, e)
        if e.earlier_reduction == inf or last_fall > noise:  # prefer the actual reduction
            e.earlier_reduction = last_fall

        exact_move = OBJECTIVE_TEST.exact_move if reduction > noise else OBJECTIVE_TEST.hidden_move
        e.negligible_move = exact_move if objective.exact else OBJECTIVE_TEST.differenced_move
        e.singular_move = (
            OBJECTIVE_TEST.cheap_singular_move if self.at_hand else OBJECTIVE_TEST.singular_move
        )
        if not objective.credible:
            e.trusted = e.trusted and not self.noise_is_current(point)
        else:
            noisy = not objective.exact or noise > OBJECTIVE_TEST.noisy * objective.eps * e.value
            e.noise, e.negligible_reduction = (
                noise,
                max(OBJECTIVE_TEST.unresolved_share * noise * noisy, storage),
            )
            e.tolerable_reduction = noise * (PROBE.spurious_reduction if noisy else 1.0) + storage
        if e.value <= max(e.noise, vanished_reduction(objective, point, stiffness)) < e.fall:
            # f is zero, as far as it shows. Differences may still promise a gain, if they reach
            # beyond the edge of a flat floor.
            floor = reduction if self.slowed else ESTIMATE.aim * e.fall
            e.negligible_reduction, e.trusted = max(e.negligible_reduction, floor, e.noise), True
        aim = self.aim * min(e.value, e.fall)
        e.tolerable_reduction = max(e.tolerable_reduction, aim)
        if self.hurried and self.aim:
            e.negligible_reduction = max(e.negligible_reduction, aim, noise + storage)
        e.requested = self.requested
        if not e.requested and self.last_step is not None and e.step is not None and e.move < inf:
            longer = np.maximum(np.abs(e.step), np.abs(self.last_step))
            e.requested = self.tolerances.step_test(
                objective, point, longer, max(reduction, last_fall)
            )
        # So far out, only a regular minimiser shows that it is not rounding that ended the fall.
        e.unmet = not e.move <= OBJECTIVE_TEST.singular_move and self.progress.ran_away(point)

    def confirm(self, point: Point, evidence: Evidence) -> None:
        evidence.confirmed, newton = True, self.newton
        if self.estimated and self.estimate is not None and evidence.step is not None:
            return self._check_estimate(evidence, point, self.estimate)
        if evidence.step is None or newton is None:  # gtol is met
            newton = self._model(point, with_step=False) if self.second_order else None
            if newton is not None and newton.found.negative is not None:
                evidence.lower = self._beyond_saddle(point, newton)
            return
        if self._rests_on_old_noise(point, evidence) or not self._resolve(point, True):
            evidence.trusted = False
            return
        newton = self.newton
        if not newton.checked and newton.lower is None:
            newton.checked = True
            # Fast convergence bears out a given Hessian, and any that predicts a fall to zero.
            # An f that is zero cannot fall.
            seen = (
                self.hessian.given
                or abs(evidence.predicted_reduction - point.f)
                < point.f / OBJECTIVE_TEST.vanishing_factor
            )
            fast = (
                seen
                and evidence.predicted_reduction
                < evidence.earlier_reduction * OBJECTIVE_TEST.superlinear
            )
            if not (fast or abs(point.f) <= evidence.noise < evidence.fall):
                newton.spot_check(point, self.hessian)
        best = self.problem.best
        behind = (
            best.f
            < point.f
            - OBJECTIVE_TEST.clear_noises * evidence.noise
            - OBJECTIVE_TEST.left_behind * evidence.fall
        )
        # Non-monotone steps may have left a lower point behind. If they come back here from
        # there, it is the gradient that is wrong.
        if behind and self.returned == best.f:
            newton.missed = point.f - best.f
        self._fill(evidence, point, newton)
        if behind and self.returned != best.f:
            self.returned, evidence.lower = best.f, evidence.lower or best
        needed = evidence.noise < evidence.predicted_reduction < evidence.acceptable_reduction
        if needed and evidence.lower is None and not self._follows_model(point, evidence):
            evidence.acceptable_reduction = 0.0

    def _beyond_saddle(self, point: Point, newton: NewtonModel) -> Point | None:
        """A lower point, unless the last such one led nowhere and this gains next to nothing.

        The errors of a Hessian can look like a saddle at every point of a valley that levels out.
        """
        lower, again = newton.leave_saddle(), point is self.off_saddle
        least = OBJECTIVE_TEST.acceptable * self.problem.fall(point)
        self.off_saddle = None if lower and again and point.f - lower.f <= least else lower
        return self.off_saddle

    def _follows_model(self, point: Point, evidence: Evidence) -> bool:
        """A kink or a wrong gradient also stalls the steps where the model promises little."""
        objective, step = self.problem, evidence.step
        assert step is not None
        if is_at_kink(objective, point, start_vector(step.size)):
            return False
        slope = -float(objective.free_gradient(point).dot(step))
        if not objective.exact or slope <= evidence.noise:
            return True
        t = OBJECTIVE_TEST.clear_noises * evidence.noise / slope
        with objective.measuring():
            ahead, behind = (objective.moved(point, step, way) or point for way in (t, -t))
        promised = float(point.g.dot(behind.x - ahead.x))
        agreement = SPOT_CHECK.agreement
        return promised / agreement <= behind.f - ahead.f <= promised * agreement

    def _rests_on_old_noise(self, point: Point, evidence: Evidence) -> bool:
        stale = self.problem.measured.known and not self.noise_is_current(point)
        return stale and not evidence.exhausted and evidence.move > evidence.negligible_move

    def explain(self, point: Point, evidence: Evidence, grounds: Grounds) -> Grounds:
        gtol, g_norm, reasons = self.tolerances.gtol, self.progress.g_norm, [grounds.reason]
        if gtol is not None and not evidence.requested:
            reasons.append(f"the gradient norm stays at {g_norm:.2g} (gtol = {gtol:g})")
        if (newton := self.newton) is not None and newton.has_level_direction and self.problem.flat:
            if newton.refined is not None and not newton.refined.basis.size:
                reasons.append("f is flat in every direction here, so check x0 and f for underflow")
            elif not newton.postponed and point.f != 0:
                reasons.append("f is flat in some direction here, so x may be one of many")
        return Grounds("; ".join(reasons), grounds.test)

    def unbounded(self, point: Point) -> Verdict:
        travel = kernels.max_distance(point.x, self.problem.origin)
        return Verdict(
            Status.UNBOUNDED,
            f"The problem looks unbounded: f fell to {point.f:.3g} as x moved by {travel:.2g}. "
            "Check the sign of fun, or add bounds.",
            point=point,
        )

    def failure(self, point: Point, evidence: Evidence, stationary: bool) -> Verdict:
        objective, progress = self.problem, self.progress
        if progress.ran_away(point) or progress.beyond_limits(point):
            if point.f <= objective.first_value:
                return self.unbounded(point)
            return Verdict(
                Status.NO_PROGRESS,
                f"The iterates diverged: f rose to {point.f:.3g} as x moved by "
                f"{progress.travel:.2g}. A fixed step is too long, or a fixed M or L too small.",
            )
        advice = "f may be noisy, kinked or undefined here"
        if objective.exact:
            advice = f"A wrong gradient is the likely cause: try check_derivatives. Or {advice}"
        else:
            advice += "; an exact jac may help"
        promise = "f does not follow a smooth model"
        if evidence.predicted_reduction < inf:
            promise = f"a Newton step predicts a gain of {evidence.predicted_reduction:.2g}"
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: no step lowers f, though the gradient norm is {progress.g_norm:.2g} "
            f"and {promise} (noise in f is {objective.noise(point):.2g}). {advice}."
            f"{self.prescription_advice()}",
        )
