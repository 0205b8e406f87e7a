"""The remedies for a scalar objective."""

from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._outcome import Outcome
from ..evidence import Evidence
from ..lead import Lead
from ..recovery import STALL_REASON, Effect, Recovery, Remedy
from ..thresholds import MARGIN
from .convergence import ObjectiveTest


class ObjectiveRecovery(Recovery):
    convergence: ObjectiveTest
    problem: Objective

    def __init__(self, convergence: ObjectiveTest) -> None:
        super().__init__(convergence)
        self.checked &= not (convergence.at_hand and convergence.hessian.differenced)
        self.hessian_refined_at: float | None = None

    def resume(self, outcome: Outcome) -> None:
        self.checked |= outcome.learnt is not None and outcome.learnt.checked

    def remedies(self) -> list[Remedy]:
        return [*super().remedies(), self.refine_hessian]

    def check_differences(self, point: Point) -> None:
        super().check_differences(point)
        differenced = self.convergence.hessian.differenced
        if self.convergence.at_hand and differenced is not None and not differenced.holds():
            self._refine_hessian(point)

    def shortcut(self, point: Point, evidence: Evidence) -> Lead | None:
        """A Hessian that had to be measured has been paid for, so its step is offered."""
        newton = self.convergence.newton
        if newton is None or (newton.refined is None and self.convergence.at_hand):
            return None
        if newton.point is not point and self.problem.flat and not evidence.stalled:
            return None  # an older Hessian has been offered before
        reason = STALL_REASON if evidence.stalled else "A measured Hessian offers a faster step."
        lead, progress = self.search_along_model(point, evidence, reason), self.convergence.progress
        if lead is None and MARGIN.beyond_doubt * evidence.noise < evidence.predicted_reduction:
            progress.idle = progress.patience  # so one more step that gains nothing is a stall
        return lead

    def learn_noise(self, point: Point, evidence: Evidence) -> Effect | None:
        """A Hessian that waits for it is kept, unless it came from values that prove noisy."""
        convergence, objective = self.convergence, self.problem
        newton = convergence.newton
        waiting = newton is not None and newton.point is point and newton.awaits_noise
        if not waiting or convergence.noise_is_current(point):
            return super().learn_noise(point, evidence)
        changed, convergence.noise_known_at = objective.measure_noise(point), point.f
        if changed and not objective.exact:
            objective.redo_gradient(point)
            convergence.forget(point)
        return Effect.MEASURE

    def _refine_hessian(self, point: Point) -> bool:
        self.hessian_refined_at = point.f
        if not self.convergence.hessian.refine(point):
            return False
        self.convergence.forget(point)
        return True

    def refine_hessian(self, point: Point, evidence: Evidence) -> Effect | None:
        at = self.hessian_refined_at
        if at is not None and abs(at - point.f) <= max(self.material_fall(point), evidence.noise):
            return None
        if evidence.trusted and evidence.predicted_reduction <= evidence.tolerable_reduction:
            return None
        return Effect.MEASURE if self._refine_hessian(point) else None
