"""The test of a first-order run that need not pay for a Hessian."""

from math import inf
from typing import Any

import numpy as np

from ...._model.differences.stencil import spacing
from ...._model.problem.hessian_source import CurvatureSource
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._outcome import Outcome, Reached
from ...._typing import Solve
from ..decision import Action, decide
from ..evidence import Evidence
from ..lead import HandOver
from ..lengths import relative_move
from ..progress import Sign
from ..thresholds import ESTIMATE, OBJECTIVE_TEST
from ..tolerances import Tolerances
from .convergence import ObjectiveTest, default_aim
from .estimate import Estimate, Remainder


def suits_estimate(
    objective: Objective, source: CurvatureSource, tolerances: Tolerances, second_order: bool
) -> bool:
    """With many variables, or with a tolerance. It needs the gradient of f itself."""
    differenced = source.hessian.differenced
    if second_order:
        return default_aim(source, True) > 0
    if differenced is None or not objective.flat:
        return False
    cheaper = tolerances.on_steps and objective.n > ESTIMATE.most_measured
    is_f = differenced.objective is objective or objective.inactive_rows is not None
    return is_f and (cheaper or default_aim(source, second_order) > 0)


class EstimatedTest(ObjectiveTest):
    """It measures in a long run, and for good after a saddle, a stall, a crawl or lasting doubt."""

    refuted = False

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        assert self.hessian.differenced is not None
        self.estimate = Estimate(self.problem, self.hessian.differenced.gradients)

    def resume(self, outcome: Outcome[Reached]) -> None:
        super().resume(outcome)
        assert outcome.learnt is not None
        self.estimate.steepest = outcome.learnt.steepest
        self.estimate.steps = self.progress.iterations

    def screen(self, point: Point, previous: Point | None) -> Sign | None:
        self.estimate.note(point, previous)
        if self.second_order:  # a product costs as much as a step of a first-order method
            self.estimate.steps = self.progress.iterations + self.source.products
        # The way off one saddle may keep a symmetry that no tie shows, such as a low rank.
        self.refuted |= self.newton is not None and self.newton.lower is not None
        return super().screen(point, previous)

    def _own_model(self) -> Solve | None:
        """That of a second-order method is its preconditioner."""
        if (recycled := self.source.builder.recycled) is None:
            return self.stepper.own_model()
        return recycled.pairs.solve if recycled.pairs.count else None

    def _has_paid(self) -> bool:
        """Whether the steps have cost as much as a Hessian by values, which would finish sooner."""
        differenced, steps = self.hessian.differenced, self.progress.iterations
        dense = differenced is not None and differenced.is_dense
        wanted = self.hand_over is HandOver.WHEN_FASTER and not self.tolerances.on_steps
        return dense and wanted and 2 * steps >= self.problem.n

    def _is_near(self, point: Point, previous: Point) -> bool:
        if self.refuted or self._has_paid():
            return super()._is_near(point, previous)
        noise = self.problem.noise(point)
        least = OBJECTIVE_TEST.superlinear * self.progress.last_fall  # that the next gain may be
        near = least <= max(ESTIMATE.aim * max(self.problem.fall(point), abs(point.f)), noise)
        return point.f <= self.estimate.due_at + noise and (near or self.last_step is not None)

    def _measure_step(self, e: Evidence, point: Point) -> None:
        estimate = self.estimate
        doubted = self.refuted or (e.slowed and estimate.doubted is point)
        due = not (doubted or self._is_overdue() or self._has_paid())
        if due and (left := estimate.predict(point, self._own_model())) is not None:
            self.newton = None
            self._fill_estimate(e, point, left, e.slowed or not estimate.is_fast)
            if not e.slowed or left.gain <= max(e.negligible_reduction, e.tolerable_reduction):
                return
        super()._measure_step(e, point)
        self.refuted |= e.slowed or self._crawls(e)

    def _fill_estimate(self, e: Evidence, point: Point, left: Remainder, settle: bool) -> None:
        """Unless it should `settle` for the default aim, it asks for all the digits."""
        objective, (e.step, e.predicted_reduction) = self.problem, left
        e.move = relative_move(objective, point, left.step, None)
        across = float(np.abs(objective.free_gradient(point)).dot(spacing(point.x)))
        self._fill_limits(e, point, across, self.aim * settle)
        e.tolerable_reduction = max(e.tolerable_reduction, self._aimed_gain(point, self.aim))
        e.spread = e.move if e.value <= ESTIMATE.aim * e.fall else inf

    def confirm(self, point: Point, evidence: Evidence) -> None:
        e, estimate = evidence, self.estimate
        if e.step is None or self.newton is not None:
            return super().confirm(point, e)
        allowed = self.tolerances.allowed_gain(self.problem, point)
        aim = max(e.predicted_reduction, e.tolerable_reduction, e.negligible_reduction, allowed)
        self._fill_estimate(e, point, estimate.check(point, self._own_model(), aim), True)
        e.confirmed = True
        if decide(e)[0] is Action.SUCCEED:
            e.lower = estimate.off_saddle(
                point, self._own_model(), max(aim, e.predicted_reduction), self.second_order
            )
            self.refuted = e.lower is not None
        else:  # lasting doubt, once the checks have cost about as much as a measurement
            self.refuted = estimate.products > 2 * ESTIMATE.least_search
