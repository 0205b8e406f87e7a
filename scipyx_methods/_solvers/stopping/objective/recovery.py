"""The remedies for a scalar objective."""

from math import inf
from typing import NamedTuple

from ...._kernels import kernels
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._outcome import Outcome
from ..evidence import Evidence
from ..lead import Lead
from ..recovery import STALL_REASON, Effect, Recovery, Remedy
from ..verdict import Verdict
from .convergence import ObjectiveTest


class ObjectiveRecoveryThresholds(NamedTuple):
    # Jumps in f are sought at these shares of the model's step. A smooth rise would be at least ten
    # times larger at the first, and a jump is at most `jump_ratio` times larger.
    jump_steps: tuple[float, ...] = (0.1, 0.01)
    jump_ratio: float = 3.0
    jump_noises: float = 2.0  # a jump must exceed the known noise of both values
    credible_jump: float = 1e-4  # share of f and of its fall: a larger jump is a feature, not noise
    jump_margin: float = 2.0  # times the jump that was seen, as others may be larger


OBJECTIVE_RECOVERY = ObjectiveRecoveryThresholds()


class ObjectiveRecovery(Recovery):
    convergence: ObjectiveTest
    problem: Objective

    def __init__(self, convergence: ObjectiveTest) -> None:
        super().__init__(convergence)
        self.checked = self.checked and not (
            convergence.at_hand and convergence.hessian.differenced
        )
        self.hessian_refined_at: float | None = None

    def resume(self, outcome: Outcome) -> None:
        self.checked |= outcome.learnt is not None and outcome.learnt.checked

    def remedies(self) -> list[Remedy]:
        return [*super().remedies(), self.refine_hessian, self.learn_roughness]

    def check_differences(self, point: Point) -> None:
        super().check_differences(point)
        differenced = self.convergence.hessian.differenced
        if self.convergence.at_hand and differenced is not None and not differenced.holds():
            self._refine_hessian(point)

    def look_ahead(self, point: Point) -> Verdict | None:
        convergence = self.convergence
        self.sharpen(point, Evidence())
        self.learn_noise(point, Evidence())
        far = convergence.measure(point, True).lower
        if far is not None and convergence.progress.is_beyond_limits(
            far, kernels.max_distance(far.x, self.problem.origin)
        ):
            return convergence.unbounded(far)
        convergence.newton = None
        return None

    def shortcut(self, point: Point, evidence: Evidence) -> Lead | None:
        """A Hessian that had to be measured has been paid for, so its step is offered."""
        newton = self.convergence.newton
        if newton is None or (newton.refined is None and self.convergence.at_hand):
            return None
        if newton.point is not point and self.problem.flat and not evidence.stalled:
            return None  # an older Hessian has been offered before
        reason = STALL_REASON if evidence.stalled else "A measured Hessian offers a faster step."
        return self.search_along_model(point, evidence, reason)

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

    def learn_roughness(self, point: Point, evidence: Evidence) -> Effect | None:
        """An adaptive solver inside f makes small jumps, which a step hits however short it is."""
        objective, step = self.problem, evidence.step
        if (
            step is None
            or not evidence.slowed
            or not evidence.noise < evidence.predicted_reduction < inf
        ):
            return None
        trials = [objective.moved(point, step, t) for t in OBJECTIVE_RECOVERY.jump_steps]
        longer, shorter = (inf if trial is None else trial.f - point.f for trial in trials)
        credible = OBJECTIVE_RECOVERY.credible_jump * min(
            abs(point.f), objective.fall(point) or inf
        )
        if (
            not OBJECTIVE_RECOVERY.jump_noises * evidence.noise < shorter <= credible
            or longer > OBJECTIVE_RECOVERY.jump_ratio * shorter
        ):
            return None
        objective.roughness = OBJECTIVE_RECOVERY.jump_margin * shorter
        if not objective.exact:
            objective.redo_gradient(point)
        self.convergence.forget(point)
        return Effect.MEASURE
