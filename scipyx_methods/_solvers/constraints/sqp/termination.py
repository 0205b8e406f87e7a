"""The evidence for SQP, which comes from its own subproblem."""

from copy import copy
from math import inf

import numpy as np

from ...._kernels import kernels
from ...._typing import EPS, TINY, Array
from ...stopping.evidence import Evidence
from ...stopping.progress import Sign
from ...stopping.thresholds import MARGIN, STALL
from ...stopping.tolerances import Tolerances
from ...stopping.verdict import Verdict
from ..kkt import KKTTest
from ..nlp import Iterate, first_sizes
from ..thresholds import KKT_TEST
from .plateau import first_lower, off_the_plateau
from .reduced_hessian import (
    ReducedHessian,
    measure_reduced_hessian,
    null_space,
    with_reduced_hessian,
)
from .sqp import SQP
from .subproblem import Solution
from .thresholds import SQP_MERIT, SQP_STALL, SQP_TEST
from .traces import have_more_to_gain


class SQPTest(KKTTest):
    def __init__(self, sqp: SQP, tolerances: Tolerances) -> None:
        super().__init__(sqp.nlp, tolerances)
        self.sqp, self.quadratic = sqp, sqp.model.second_order
        self.near = SQP_TEST.worth_measuring  # the step below which curvature is next measured
        self.reduced_hessian: ReducedHessian | None = None  # the latest that was measured
        self.measured: tuple[Iterate, Array] | None = None  # where, and with which working set
        self.matrix: Array | None = None  # the Hessian with that in it, unless it is definite
        self.iterations = 0
        self.level_until = inf  # the last iteration that one with a level direction serves
        self.idle = 0  # steps in a row with no clear progress
        self.followed = 0  # Newton steps that the solver was steered along
        self.lowest_reduction, self.checkpoint = inf, SQP_TEST.first_checkpoint + 2 * sqp.nlp.n
        self.measurements = self.wait = 0  # of the reduced Hessian, and iterations before the next
        self.due = False  # whether a long run should have its model measured
        self.shortened: list[Array] = []  # the violations after steps that had to be shortened
        self.explored: Iterate | None = None  # the latest point that was probed for a plateau
        self.final: tuple[Solution, Array] | None = None  # the latest Newton step, and its Hessian

    def scale(self) -> Array:
        return self.sqp.region.sizes

    def judged(self, point: Iterate) -> Array:
        return super().judged(point) & ~self.sqp.resting

    def _predicted_reduction(self, point: Iterate, found: Solution) -> float:
        """In the Lagrangian, plus the change in the rows beyond their noise times their |y|."""
        data = point.data
        if found.violation is not None:
            return inf
        A = data.A if found.normals is None else found.normals
        return kernels.step_reduction(A, found.s, found.y, data.constraint_noise, found.value)

    def _adopt_multipliers(self, point: Iterate, found: Solution) -> None:
        if found.y is not point.data.multipliers and found.violation is None and not found.at_edge:
            self.problem.set_multipliers(point, found.y, found.normals)

    def screen(self, point: Iterate, previous: Iterate | None) -> Sign | None:
        """Judge by the planned step, whose multipliers the point adopts."""
        nlp, sqp = self.problem, self.sqp
        if nlp.escaped(point) or self.degenerate(point):
            return Sign.ESCAPING
        found = sqp.plan()
        self.iterations += 1
        move = kernels.max_abs(found.s / point.data.lengths)
        if move < SQP_STALL.collapsed_region and found.at_edge:
            return Sign.STUCK
        if found.violation is not None:
            return Sign.NEAR if self._is_futile(point, found) else None
        self.futile = False
        self.shortened.clear()
        self._adopt_multipliers(point, found)
        if self.gradient_test(point) or self.vanished(point):
            return Sign.NEAR
        reduction = self._predicted_reduction(point, found)
        if self._has_stalled(point, move, reduction):
            return Sign.STUCK
        if self.iterations >= self.checkpoint and not sqp.model.second_order:
            self.checkpoint, self.due = 2 * self.checkpoint, True
            return Sign.NEAR
        return Sign.NEAR if self._is_near(point, found, move, reduction) else None

    def _has_stalled(self, point: Iterate, move: float, reduction: float) -> bool:
        """Count the steps in a row that make no clear progress. True if there are too many."""
        significant = move > SQP_TEST.near and reduction > MARGIN.clear_fall * self.problem.noise(
            point
        )
        significant = significant and self.sqp.merit.debt < SQP_MERIT.memory
        if significant or reduction < STALL.progress * self.lowest_reduction:
            self.lowest_reduction, self.idle = reduction, 0
        elif self.idle < SQP_STALL.patience:
            self.idle += 1
        else:
            self.idle, self.lowest_reduction = 0, inf
            return True
        return False

    def _is_near(self, point: Iterate, found: Solution, move: float, reduction: float) -> bool:
        """Whether the step is small enough to take the evidence. It counts down `wait`."""
        nlp = self.problem
        near = (
            SQP_TEST.near if self._knows_curvature(point, found) and not nlp.coarse else self.near
        )
        if self.wait and not self._knows_curvature(point, found):
            self.wait -= 1
            return False
        hidden = max(EPS * nlp.fall(point), 0.0 if nlp.exact else nlp.noise(point))
        if move <= near or reduction <= max(near**2 * self.variation(point), hidden):
            return True
        return bool(self.tolerances.step_test(nlp, point, found.s, reduction))

    def _is_futile(self, point: Iterate, found: Solution) -> bool:
        """Whether the violation is at a local minimum that is not feasible. It sets `futile`."""
        now = self.sqp.subproblem.total(point.data.violation)
        least = SQP_STALL.futile_share if self.sqp.region.cut else SQP_STALL.futile_share_uncut
        stationary = now - found.attainable <= least * now
        if self.sqp.region.cut:
            self.shortened.append(point.data.violation)
        if len(self.shortened) == SQP_STALL.shortened_steps:
            stationary |= now > SQP_STALL.creeping * self.sqp.subproblem.total(self.shortened[0])
            self.shortened.clear()
        self.futile = stationary and not self.problem.feasible(point, KKT_TEST.roughly_feasible)
        return self.futile

    def failure(self, point: Iterate, evidence: Evidence, stationary: bool) -> Verdict:
        self.futile = self.futile and not self._violation_can_fall(point)
        return super().failure(point, evidence, stationary)

    def _violation_can_fall(self, point: Iterate) -> bool:
        """By the rows alone, and in any region. It may be f that has made the steps fail."""
        nlp, wide = self.problem, copy(self.sqp.subproblem)
        wide.scale = np.maximum(self.sqp.region.sizes, point.data.lengths)
        now = wide.total(point.data.violation)
        step = wide.minimise(0 * wide.H, 0 * wide.g, SQP_STALL.widest, 1.0, 0 * self.sqp.state).s
        for share in SQP_STALL.shares:
            if (c := nlp.probe_rows(nlp.clip(point.x + share * step))) is not None:
                left = wide.total(np.abs(nlp.constraints.violations(c)))
                if left < SQP_STALL.creeping * now:
                    return True
        return False

    def has_measured(self, point: Iterate) -> bool:
        return self.measured is not None and self.measured[0] is point

    def _knows_curvature(self, point: Iterate, found: Solution) -> bool:
        """Whether the curvature is known along all that the step may move."""
        model = self.sqp.model
        if model.trusted or not (len(found.along) or found.at_edge):
            return True
        if self.measured is None or self.reduced_hessian is None:
            return False
        if not found.held[self.measured[1]].all():
            return False
        there = self.measured[0]
        saddle = (self.reduced_hessian.curvatures < -self.reduced_hessian.errors).any()
        if there is point or saddle or model.second_order or self.iterations > self.level_until:
            return there is point
        return kernels.max_abs((point.x - there.x) / point.data.lengths) <= SQP_TEST.farthest_reuse

    def forget(self, point: Iterate) -> None:
        self.measured, self.lowest_reduction = None, inf
        if not self.sqp.model.trusted:
            point.data.curvature = None
        self.sqp.prepare(point)

    def _newton(self, point: Iterate) -> tuple[Solution, Array]:
        """The step that no trust region cuts short, and the Hessian that it comes from."""
        sqp, data = self.sqp, point.data
        if self.lost_in_noise(point):
            sqp.region.sizes = np.maximum(sqp.region.sizes, first_sizes(self.problem, point.x))
        other = self.matrix if self.has_measured(point) else None
        H, scale = sqp.subproblem.H if other is None else other, sqp.subproblem.scale
        # A variable whose unit was guessed far too small would be lost in the rounding of the rest.
        y = np.abs(data.multipliers)
        real = y * data.reach > SQP_TEST.faint**2 * y.dot(data.reach)  # and not just rounding
        slopes = np.abs(data.base.g) + (y * real) @ data.sizes
        effects = (slopes + np.abs(H.diagonal()) * scale) * scale
        faint = (effects < SQP_TEST.faint * effects.max()) & (slopes > 0)
        if not faint.any():
            return sqp.newton(other), H
        scale = np.maximum(sqp.region.sizes, data.lengths)
        curved = np.sqrt(effects.max() / (np.abs(H.diagonal()) + TINY))
        wanted = np.minimum(
            np.minimum(sqp.subproblem.scale * effects.max() / effects, curved),
            scale / SQP_TEST.faint**2,
        )
        return sqp.newton(other, np.where(faint, np.maximum(scale, wanted), scale)), H

    def measure(self, point: Iterate, slowed: bool) -> Evidence:
        """The evidence from the Newton step.

        It changes the solver too: `update_model` comes before the measurement, and `steer_step`
        after it. Neither runs if the rows look infeasible, which sets `futile`.
        """
        nlp = self.problem
        e, self.final = Evidence(by_default=self.by_default, trusted=not nlp.coarse), None
        found, H = self._newton(point)
        lost = slowed and not nlp.feasible(point, KKT_TEST.roughly_feasible)
        if found.violation is not None and (self.futile or lost):
            self.futile = e.infeasible = True
            return e
        if nlp.coarse and not self.due:
            return e
        self.final = self.update_model(e, point, found, H, slowed)
        if self.final is not None:
            found, H = self.final
            saddle = found.s @ H @ found.s < -nlp.noise(point)
            self._fill_evidence(e, point, found, H, saddle, slowed)
            self.steer_step(e, point, found, H if saddle else None, slowed)
        return e

    def update_model(
        self, e: Evidence, point: Iterate, found: Solution, H: Array, slowed: bool
    ) -> tuple[Solution, Array] | None:
        """Bring the model up to date, and return the step to judge by and the latest Hessian.

        It may pose the subproblem again, give the point new multipliers, and put a measured reduced
        Hessian into the subproblem and the model, all of which may call the user's functions. It
        sets `trusted`, `requested` and `lower` of the evidence. None if a quasi-Newton run has
        passed a test that needs no curvature.
        """
        sqp = self.sqp
        found, H = self._refresh_multipliers(point, found, H)
        e.trusted, e.requested = True, self.gradient_test(point) or self.vanished(point)
        if e.requested and not sqp.model.second_order:
            return None
        for _ in range(SQP_TEST.most_updates):
            if self._knows_curvature(point, found) and not self.due:
                break
            e.trusted, self.due = self._measure_reduced_hessian(point, found), False
            found, H = self._newton(point)
        else:
            e.trusted = e.trusted and (slowed or self._knows_curvature(point, found))
        if (
            slowed
            and self.followed >= SQP_TEST.vain_attempts
            and self._predicts_far_more(point, found)
        ):
            # Steps that way have failed, so probe along it, and judge by the planned step instead.
            e.lower = first_lower(
                sqp, point, [t * found.s for t in SQP_TEST.probe_shares], self._size(point)
            )
            found = sqp.plan()
        self._adopt_multipliers(point, found)
        return found, H

    def _refresh_multipliers(
        self, point: Iterate, found: Solution, H: Array
    ) -> tuple[Solution, Array]:
        """Adopt the step's multipliers, and form the Hessian again while its own are stale."""
        sqp = self.sqp
        for _ in range(SQP_TEST.most_updates):
            if not (sqp.model.second_order and found.violation is None and sqp.is_stale(found.y)):
                break
            self.problem.set_multipliers(point, found.y)
            sqp.prepare(point)
            self.measured = None
            found, H = self._newton(point)
        self._adopt_multipliers(point, found)
        return found, H

    def _fill_evidence(
        self, e: Evidence, point: Iterate, found: Solution, H: Array, saddle: bool, slowed: bool
    ) -> None:
        """The measurement itself. It leaves the solver and the point as they are."""
        nlp, reduction = self.problem, self._predicted_reduction(point, found)
        e.requested = self.gradient_test(point) or self.vanished(point)
        if saddle and not slowed:
            e.requested = None
        self.fill(e, point, found.s, reduction, H.diagonal())
        steep = not (e.requested or self.stationary(point, e, H.diagonal(), slowed))
        off_bounds = (found.held[: nlp.n] & (found.s != 0)).any()
        if nlp.coarse or (not slowed and (off_bounds or steep or not self.rows_hold(point))):
            e.step_needed, e.requested = True, None
        e.unmet = slowed and (steep or not self.rows_hold(point, KKT_TEST.barely_feasible))

    def steer_step(
        self, e: Evidence, point: Iterate, found: Solution, indefinite: Array | None, slowed: bool
    ) -> None:
        """Change the solver's next step to suit the evidence, which is only read.

        If only feasibility is left to reach, the planned step loses its tangential part. If the
        Newton step predicts far more than the planned one, the trust region may be widened, and the
        subproblem takes the `indefinite` Hessian, which is given at a saddle.
        """
        reduction = e.predicted_reduction
        negligible = e.tolerable_reduction if slowed else e.negligible_reduction
        if reduction <= negligible and not self.rows_hold(point):
            self.sqp.straighten()
        if reduction > e.tolerable_reduction and self._predicts_far_more(
            point, found, cut_short=True
        ):
            self.followed += 1
            self.sqp.follow(found, indefinite)

    def _predicts_far_more(self, point: Iterate, found: Solution, cut_short: bool = False) -> bool:
        """Whether it predicts far more reduction than the planned step.

        A planned step that the trust region cuts short is compared only with `cut_short`.
        """
        planned = self.sqp.plan()
        if planned is found or (planned.at_edge and not cut_short):
            return False
        reduction = self._predicted_reduction(point, found)
        return reduction > SQP_TEST.far_more * self._predicted_reduction(point, planned)

    def _size(self, point: Iterate) -> float:
        return abs(point.f) + self.variation(point) + self.problem.fall(point)

    def _measure_reduced_hessian(self, point: Iterate, found: Solution) -> bool:
        """Measure the reduced Hessian, and hand it to the solver. False if the functions fail."""
        sqp, held = self.sqp, found.held
        if self.measured is not None and self.measured[0] is point:
            held = held & self.measured[1]
        scale, H = sqp.region.sizes, sqp.subproblem.H
        if found.normals is None:
            along = null_space(point.data.A, held, scale)
        else:
            along = null_space(found.along, None, scale)
        if not len(along):
            return True
        self.measurements += 1
        self.wait = min(max(self.measurements - SQP_TEST.free_measurements, 0), len(along))
        self.reduced_hessian = measure_reduced_hessian(self.problem, point, along, H)
        self.measured, self.matrix, self.level_until = (point, held), None, inf
        self.near = max(self.near * SQP_TEST.tightening, SQP_TEST.near)
        if self.reduced_hessian is None:
            return False
        measured, definite = with_reduced_hessian(H, along, scale, self.reduced_hessian)
        if not (self.reduced_hessian.curvatures > self.reduced_hessian.errors).all():
            self.matrix, self.level_until = measured, self.iterations + SQP_TEST.level_steps
        sqp.replace_matrix(definite)
        sqp.model.adopt(definite)
        return True

    def confirm(self, point: Iterate, evidence: Evidence) -> None:
        """Probe for a lower point along the directions where the model is flat, once per point."""
        super().confirm(point, evidence)
        sqp, lengths = self.sqp, point.data.lengths
        if sqp.resting.any() and not evidence.infeasible:
            gaining = have_more_to_gain(
                self.problem, point, sqp.resting, lengths, self._size(point)
            )
            if gaining.any():
                sqp.resting &= ~gaining
                self.forget(point)
                evidence.step_needed, evidence.requested = True, None
                evidence.predicted_reduction = evidence.move = inf
                return
        if self.final is not None and self.explored is not point and not evidence.requested:
            self.explored = point
            evidence.lower = off_the_plateau(self.sqp, point, *self.final, self._size(point))
