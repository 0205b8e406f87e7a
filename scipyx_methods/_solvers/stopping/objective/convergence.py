"""The evidence about a scalar objective: a Newton step, from a given or a measured Hessian."""

from math import inf

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector
from ...._model.curvature.krylov import Krylov
from ...._model.problem.differenced_hessian import LARGEST_FROM_GRADIENTS
from ...._model.problem.hessian_source import CurvatureSource
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._outcome import Outcome, Reached
from ...._results import Status
from ...._typing import EPS, Array
from ..convergence import ConvergenceTest
from ..evidence import Evidence, Grounds
from ..kink import is_at_kink
from ..lead import HandOver
from ..lengths import relative_move, storage_reduction, vanished_reduction
from ..progress import Sign
from ..thresholds import (
    ESTIMATE,
    FIT,
    HESSIAN_SCHEDULE,
    MARGIN,
    OBJECTIVE_PROGRESS,
    OBJECTIVE_TEST,
    SPOT_CHECK,
    STALL,
    UNBOUNDED_RUN,
)
from ..tolerances import Tolerances
from ..verdict import FLAT_ALL_OVER, PARTLY_FLAT, Verdict, unbounded
from .newton_model import NewtonModel
from .progress import ObjectiveProgress


def default_aim(source: CurvatureSource, second_order: bool) -> float:
    """The share of f and of its fall that may be left, if more digits would be dear. Or else 0."""
    differenced = source.hessian.differenced
    if differenced is None or differenced.direct or differenced.pattern is not None:
        return 0.0
    objective, by_products = differenced.objective, source.sparing and source.price == inf
    # In single precision an estimate would settle for the rounding of f, which hides too much.
    dear = objective.n > LARGEST_FROM_GRADIENTS and objective.eps < ESTIMATE.aim
    return ESTIMATE.aim * (dear and (by_products or not second_order))


def _is_rounding(e: Evidence) -> bool:
    """Whether f is lost in the rounding of its fall. A wild start gives any, so 1 is the most."""
    return e.value <= EPS * min(e.fall, 1.0)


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
        self.source, self.hessian, self.second_order = source, source.hessian, second_order
        self.hand_over, self.aim = hand_over, default_aim(source, second_order)
        # Whether the method's own model is the true Hessian, so that the evidence comes free.
        self.at_hand = second_order and self.hessian.approximation is None
        by_gradients = objective.exact and not second_order
        patience = STALL.gradient_patience if by_gradients else STALL.patience
        self.progress = ObjectiveProgress(objective, patience, self.at_hand)
        self.newton: NewtonModel | None = None
        self.requested: Grounds | None = None  # by gtol
        self.last_step: Array | None = None  # if it has passed a test of the user's
        self.earlier = self.latest = inf, inf  # the gain and the move, at two iterates in turn
        self.last_lead = 0.0  # the fall to the last point that a probe has led to
        self.returned = inf  # the value of the best point, if the run has been sent back to it
        self.telling_steps: Array | None = None
        self._schedule()

    @property
    def is_level(self) -> bool:
        return self.newton is not None and self.newton.has_level_direction

    def resume(self, outcome: Outcome[Reached]) -> None:
        self.progress.resume(outcome)

    def _schedule(self) -> None:
        """A Hessian is measured early only if it is a matrix, and steps will be taken with it."""
        differenced = self.hessian.differenced
        by_products = differenced and differenced.by_products
        useful = self.at_hand or (self.hand_over is HandOver.WHEN_FASTER and not by_products)
        useful &= self.source.builder.recycled is None
        self.near = HESSIAN_SCHEDULE.near if useful else OBJECTIVE_TEST.differenced_move
        self.wait = 0

    def hand_over_when_faster(self) -> None:
        super().hand_over_when_faster()
        self._schedule()
        self.progress.iterations = 0

    def acceptable_reduction(self, point: Point) -> float:
        """Only for a named first-order method, whose last digits come slowly and unaided."""
        unaided = self.limit_is_final and self.hand_over is HandOver.AT_STALL and not self.at_hand
        size = min(abs(point.f), self.problem.fall(point))
        near = self.by_default and self.progress.last_fall <= OBJECTIVE_PROGRESS.futile * size
        return OBJECTIVE_TEST.acceptable * size if unaided and near else 0.0

    def screen(self, point: Point, previous: Point | None) -> Sign | None:
        objective, progress, tolerances = self.problem, self.progress, self.tolerances
        progress.note(point, previous, g_norm := tolerances.gradient_norm(objective, point))
        self.requested, self.last_step = tolerances.gradient_test(g_norm), None
        self.earlier, self.wait = self.latest, self.wait - 1
        if self.newton is not None and point in (self.newton.lower, self.newton.slightly_lower):
            self.last_lead = progress.last_fall
        if progress.is_beyond_limits(point):
            return Sign.ESCAPING
        if self.requested or g_norm == 0:
            return Sign.NEAR
        if previous is None:
            return None
        if tolerances.on_steps:
            step = point.x - previous.x
            passed = tolerances.step_test(objective, point, step, progress.last_fall)
            self.last_step = step if passed else None
        if (sign := progress.trouble(point, previous)) is not None:
            return sign
        wanted = self.by_default or self.last_step is not None
        if wanted and (self._is_overdue() or self._is_near(point, previous)):
            return Sign.NEAR
        return Sign.COARSE if objective.coarse and progress.too_coarse(point, previous) else None

    def _is_overdue(self) -> bool:
        """Whether a first-order run has spent enough to pay for a Hessian, and may gain by one."""
        if self.at_hand or self.hand_over is HandOver.AT_SADDLE or not self.progress.at_checkpoint:
            return False
        steps = HESSIAN_SCHEDULE.steps_per_variable * self.problem.n
        return self.progress.iterations >= min(steps, HESSIAN_SCHEDULE.long_run)

    def _crawls(self, e: Evidence) -> bool:
        """Whether a long run could not win the predicted reduction within the default limit."""
        hopeless = HESSIAN_SCHEDULE.hopeless_pace * e.predicted_reduction
        return self._is_overdue() and self.progress.pace <= hopeless

    def _is_near(self, point: Point, previous: Point) -> bool:
        unaided = self.hand_over is HandOver.AT_STALL and not self.at_hand
        if (unaided and self.progress.has_levelled(point, previous)) or self._served(point, False):
            return True
        near = self.progress.looks_finished(point, previous, self.near)
        return (near or self.last_step is not None) and self.wait <= 0

    def _served(self, point: Point, slowed: bool) -> bool:
        newton = self.newton
        if newton is None or newton.point is point:
            return newton is not None
        return not self.at_hand and newton.serves(point, slowed)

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
            self.newton.lower = self.newton.slightly_lower = None
            self.newton.missed = point.f - evidence.lower.f
        self.requested = None

    def _model(self, point: Point, with_step: bool = True) -> NewtonModel | None:
        self.newton, steps = None, self.progress.iterations  # first, as its matrix may be large
        model = self.source.exact_at(point) if self.at_hand else self.source.measured_at(point)
        if not self.at_hand:
            self.near = max(self.near * HESSIAN_SCHEDULE.warier, OBJECTIVE_TEST.differenced_move)
            self.wait = min(self.problem.n, LARGEST_FROM_GRADIENTS) // 2
            if self.hand_over is not HandOver.WHEN_FASTER:  # no step will be taken with it
                self.wait = max(self.wait, int(ESTIMATE.effort / 2 * steps))
        if isinstance(model, Krylov) and not self.second_order:
            model.tally.allowed = max(steps // 2, LARGEST_FROM_GRADIENTS)
        # A measured matrix shows a saddle by itself, but products must be made to look for one.
        seek_saddle = self.second_order or (self.by_default and isinstance(model, Krylov))
        if model is None:
            return None
        return NewtonModel(self.problem, point, model, seek_saddle, with_step)

    def measure(self, point: Point, slowed: bool) -> Evidence:
        # A gradient of zero leaves no step to test, so the default test applies.
        by_default = self.by_default or (self.progress.g_norm == 0 and not self.requested)
        e = Evidence(by_default=by_default, requested=self.requested, slowed=slowed)
        e.trusted = not self.problem.coarse
        if e.trusted and (slowed or not self.requested):
            self._measure_step(e, point)
        return e

    def _measure_step(self, e: Evidence, point: Point) -> None:
        if not self._served(point, e.slowed):
            self.newton = self._model(point)
        # Weak directions can wait for a step along the others only if that step will be taken.
        final = e.slowed or self.hand_over is not HandOver.WHEN_FASTER
        newton = self._resolved(point, final) if e.slowed or not self.at_hand else self.newton
        if newton is None:
            e.trusted = False
            return
        self._fill(e, point, newton)
        if self.hand_over is HandOver.AT_STALL and not self.at_hand:
            least = HESSIAN_SCHEDULE.stalled_pace * e.predicted_reduction
            stalled = self.progress.window_fall <= least < inf
            e.stalled = stalled or (self._crawls(e) and not self.limit_is_final)
            e.at_rest = not self._is_overdue()
        e.stalled |= self.progress.level_steps == OBJECTIVE_PROGRESS.level_steps
        # Near a regular minimiser a Newton step or two still give all the digits.
        slow = (e.slowed or e.stalled) and e.move > OBJECTIVE_TEST.singular_move
        clear = e.predicted_reduction > MARGIN.clear_fall * e.noise
        untried = newton.unprobed or (final and clear)
        hopeful = untried and (e.slowed or newton.point is point or self._is_fast(e))
        if slow or (newton.singular and not hopeful) or self._in_endless_valley(point):
            self.assess_remainder(point, e)

    def assess_remainder(self, point: Point, evidence: Evidence) -> None:
        limits, size = OBJECTIVE_TEST, min(evidence.value, evidence.fall)
        share = limits.acceptable_far_out if self._in_endless_valley(point) else limits.acceptable
        vanished = evidence.exhausted and _is_rounding(evidence)
        evidence.acceptable_reduction = evidence.value if vanished else share * size

    def _in_endless_valley(self, point: Point) -> bool:
        """Whether a long run by differences has taken a variable far beyond its first size."""
        if self.problem.exact or self.progress.iterations < UNBOUNDED_RUN.first_checkpoint:
            return False
        first = np.abs(self.problem.origin)
        return bool(((np.abs(point.x) > OBJECTIVE_TEST.far_out * first) & (first > 0)).any())

    def _resolved(self, point: Point, final: bool) -> NewtonModel | None:
        """With its weak directions probed, unless they can wait as this is not `final`."""
        if (newton := self.newton) is None:
            return None
        differenced = self.hessian.differenced
        floor = point.f == 0 < self.problem.fall(point) and not point.g.any()  # it has an edge
        if not (differenced is None or newton.resolved or floor or differenced.holds()):
            return None
        if final and newton.unprobed:
            self.newton = newton = NewtonModel(self.problem, point, newton.model, False)
        newton.final |= final
        return newton if newton.resolve(self.hessian, self.noise_is_current(newton.point)) else None

    def _is_fast(self, e: Evidence) -> bool:
        """Whether the last step has all but used up the gain. Its own counts if f could show it."""
        fall, earlier = self.progress.last_fall, self.earlier[0]
        before = fall if fall > e.noise or earlier == inf else earlier
        return e.predicted_reduction < OBJECTIVE_TEST.superlinear * before

    def _fill(self, e: Evidence, point: Point, newton: NewtonModel) -> None:
        (e.step, gain), stiffness, limits = newton.newton(point), newton.stiffness, OBJECTIVE_TEST
        e.predicted_reduction, e.trusted = max(gain, newton.missed), newton.missed < inf
        e.move = inf
        if not newton.missed:
            e.move = relative_move(self.problem, point, e.step, stiffness, abs(point.f))
        e.lower = newton.lower if newton.point is point else None
        if newton.point is point and (slight := newton.slightly_lower) is not None:
            # Falls that grow lead off a plateau.
            grows = point.f - slight.f > MARGIN.clear_fall * self.last_lead > 0
            e.lower = e.lower or (slight if grows else None)
        self._fill_limits(e, point, storage_reduction(point, stiffness), self.aim, stiffness)
        if e.move <= limits.singular_move and gain > limits.settled * e.value:
            e.spread = newton.spread(point, e.step, gain) or e.move
        e.unmet |= newton.has_level_direction and self.progress.ran_away(point)
        self.latest = e.predicted_reduction, e.move
        if gain <= point.f and _is_rounding(e) and self._drifts(e, point, newton):
            e.negligible_reduction, e.lower = max(point.f, e.negligible_reduction), None
        shrinking = e.move <= limits.superlinear**0.5 * self.earlier[1]
        if self._is_fast(e) and shrinking and not e.slowed:
            return
        # At a singular minimiser, or on a plateau, more digits of x would not change f. But other
        # steps than Newton's are as slow at a regular one, where f levels out while x gains digits.
        by_newton = self.at_hand or self.hand_over is HandOver.WHEN_FASTER
        singular_move = limits.cheap_singular_move if self.at_hand else limits.singular_move
        if max(e.move, e.spread / 10) <= singular_move:
            e.negligible_reduction = max(e.negligible_reduction, limits.singular_gain * e.fall)
        if by_newton or e.move > singular_move:
            level = min(e.noise, FIT.negligible_reduction * min(e.value, e.fall))
            e.negligible_reduction = max(e.negligible_reduction, level)

    def _drifts(self, e: Evidence, point: Point, newton: NewtonModel) -> bool:
        """Whether f tends to zero as x runs away. Towards a minimiser, Newton's steps shrink."""
        steady = self.at_hand and e.move >= OBJECTIVE_PROGRESS.steady * self.earlier[1]
        first = max(kernels.max_abs(self.problem.x0), 1.0)
        far = kernels.max_abs(point.x) > OBJECTIVE_TEST.far_out * first
        return bool(steady or newton.missed) and far and (e.lower or point).f >= 0

    def _fill_limits(
        self, e: Evidence, point: Point, storage: float, aim: float, stiffness: Array | None = None
    ) -> None:
        """What can be asked of the step. `storage` is what rounding x may cost."""
        objective, gain, limits = self.problem, e.predicted_reduction, OBJECTIVE_TEST
        e.value, e.fall, noise = abs(point.f), objective.fall(point), objective.noise(point)
        exact_move = limits.exact_move if gain > noise else limits.hidden_move
        e.negligible_move = exact_move if objective.exact else limits.differenced_move
        if objective.credible:
            noisy = not objective.exact or noise > limits.noisy * objective.eps * e.value
            e.noise = noise
            e.negligible_reduction = max(limits.unresolved_share * noise * noisy, storage)
            e.tolerable_reduction = noise * (MARGIN.spurious_reduction if noisy else 1.0) + storage
        elif self.noise_is_current(point):
            e.trusted = False
        if aim:
            aimed = max(self._aimed_gain(point, aim), e.noise + storage)
            e.negligible_reduction = max(e.negligible_reduction, aimed)
        if e.value <= max(e.noise, vanished_reduction(objective, point, stiffness)) < e.fall:
            # f is zero, as far as it shows. Differences may still promise a gain, if they reach
            # beyond the edge of a flat floor.
            floor = gain if e.slowed else ESTIMATE.aim * e.fall
            e.negligible_reduction, e.trusted = max(e.negligible_reduction, floor, e.noise), True
        e.requested = self.requested
        if not e.requested and self.last_step is not None and e.step is not None and e.move < inf:
            step = np.maximum(abs(e.step), abs(self.last_step))
            gain = max(gain, self.progress.last_fall)
            e.requested = self.tolerances.step_test(objective, point, step, gain)
        # So far out, only a regular minimiser shows that it is not rounding that ended the fall.
        e.unmet = not e.move <= limits.singular_move and self.progress.ran_away(point)

    def _aimed_gain(self, point: Point, aim: float) -> float:
        """That share of f, or of its variation if that is less, as f may sit on an offset."""
        objective, size = self.problem, abs(point.f)
        if aim and objective.fall(point) < OBJECTIVE_TEST.superlinear * size:
            objective.learn_span(point)
        return aim * min(size, max(objective.fall(point), objective.span))

    def confirm(self, point: Point, evidence: Evidence) -> None:
        e, evidence.confirmed = evidence, True
        if e.step is None:  # gtol is met
            newton = self._model(point, with_step=False) if self.second_order else None
            e.lower = None if newton is None else newton.leave_saddle()
            return
        stale = self.problem.measured.known and not self.noise_is_current(point)
        rests_on_noise = stale and not e.exhausted and e.move > e.negligible_move
        if rests_on_noise or (newton := self._resolved(point, True)) is None:
            e.trusted = False
            return
        # Fast convergence bears out a given Hessian, and any that predicts a fall to zero. An f
        # that is zero cannot fall.
        seen = self.hessian.given or abs(e.predicted_reduction - point.f) < point.f / 10
        zero = e.value <= e.noise < e.fall or (e.exhausted and _is_rounding(e))
        if not (zero or (seen and self._is_fast(e))):
            self.telling_steps = newton.spot_check(point, self.hessian, self.telling_steps)
        # Non-monotone steps may have left a lower point behind. If they come back here from
        # there, it is the gradient that is wrong.
        best, clear = self.problem.best, MARGIN.beyond_doubt * e.noise
        if best.f < point.f - clear - OBJECTIVE_PROGRESS.futile * e.fall:
            newton.missed = point.f - best.f
            newton.lower = None if self.returned == best.f else best
            self.returned = best.f
        self._fill(e, point, newton)
        needed = e.noise < e.predicted_reduction < e.acceptable_reduction
        if needed and e.lower is None and not self._follows_model(point, e.step, e.noise):
            e.acceptable_reduction = 0.0

    def _follows_model(self, point: Point, step: Array, noise: float) -> bool:
        """A kink or a wrong gradient also stalls the steps where the model promises little."""
        objective = self.problem
        if is_at_kink(objective, point, start_vector(step.size)):
            return False
        slope = -float(objective.free_gradient(point).dot(step))
        if not objective.exact or slope <= noise:
            return True
        t = MARGIN.beyond_doubt * noise / slope
        with objective.measuring():
            ahead, behind = (objective.moved(point, step, way) or point for way in (t, -t))
        promised, agreement = float(point.g.dot(behind.x - ahead.x)), SPOT_CHECK.agreement
        return promised / agreement <= behind.f - ahead.f <= promised * agreement

    def explain(self, point: Point, evidence: Evidence, grounds: Grounds) -> Grounds:
        gtol, g_norm, reasons = self.tolerances.gtol, self.progress.g_norm, [grounds.reason]
        if gtol is not None and not evidence.requested:
            reasons.append(f"the gradient norm stays at {g_norm:.2g} (gtol = {gtol:g})")
        if (newton := self.newton) is not None and newton.has_level_direction and self.problem.flat:
            if newton.refined is not None and not newton.refined.basis.size:
                reasons.append(FLAT_ALL_OVER)
            elif not newton.postponed and point.f != 0:
                reasons.append(PARTLY_FLAT)
        return Grounds("; ".join(reasons), grounds.test)

    def failure(self, point: Point, evidence: Evidence, stationary: bool) -> Verdict:
        objective, progress = self.problem, self.progress
        if progress.ran_away(point) or progress.is_beyond_limits(point):
            if point.f <= objective.first_value:
                return unbounded(objective, point)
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
