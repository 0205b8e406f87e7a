"""What SQP tries when it stalls, or ends at an infeasible point."""

from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector
from ...._model.problem.point import Point
from ...stopping.evidence import Evidence
from ...stopping.lead import Lead
from ...stopping.recovery import RECOVERY, Effect, Recovery, Remedy
from ..kkt import KKTTest
from ..nlp import NLP, Iterate, first_sizes
from .sqp import SQP
from .traces import find_traces


class SQPRecoveryThresholds(NamedTuple):
    # Each new start is this share of the sizes from x0, and has this radius. They lie on opposite
    # sides, so that their paths differ.
    restarts: tuple[tuple[float, float], ...] = (0.1, 0.1), (-0.5, 0.3)
    rests: int = 3  # that a trace component is given, if it keeps proving to have more to gain


SQP_RECOVERY = SQPRecoveryThresholds()


class SQPRecovery(Recovery):
    convergence: KKTTest
    problem: NLP
    stepper: SQP
    restarts_at_lead = False  # `vet` has seen to that

    def __init__(self, convergence: KKTTest) -> None:
        super().__init__(convergence)
        self.retried: Iterate | None = None
        self.starts = 0
        self.rests = np.zeros(self.problem.n, int)

    def step(self, point: Point) -> Point | None:
        """Differences fail their check where f has no slope. The rows lead away from there."""
        if point is self.problem.first and not self.problem.feasible(point):
            return self.stepper.step(point)
        return super().step(point)

    def remedies(self) -> list[Remedy]:
        if self.convergence.futile:
            if self.convergence.noise_known_at is None:
                return [self.sharpen, self.start_again]
            # No verdict is trusted while the noise is known only for an earlier point.
            return [self.sharpen, self.start_again, self.learn_noise]
        return [
            self.lower_point,
            self.sharpen,
            self.learn_noise,
            self.rest_traces,
            self.retry,
            self.extrapolate,
        ]

    def rest_traces(self, point: Iterate, evidence: Evidence) -> Effect | None:
        sqp, nlp = self.stepper, self.problem
        if not evidence.slowed:
            return None
        traces = (
            find_traces(nlp, point, point.data.lengths)
            & ~sqp.resting
            & (self.rests < SQP_RECOVERY.rests)
        )
        if not (traces & nlp.free(point)).any():
            return None
        sqp.resting |= traces
        self.rests += traces
        self.stalls = 0
        self.convergence.forget(point)
        sqp.retry()
        return Effect.RETRY

    def retry(self, point: Iterate, evidence: Evidence) -> Effect | None:
        """The model has been measured since the steps failed, so they may now succeed."""
        settled = (
            evidence.predicted_reduction <= evidence.tolerable_reduction and not evidence.unmet
        )
        if (
            settled
            or self.retried is point
            or self.stalls > RECOVERY.max_stalls
            or not evidence.slowed
        ):
            return None
        self.retried = point
        self.stepper.retry()
        return Effect.RETRY

    def start_again(self, point: Iterate, evidence: Evidence) -> Lead | None:
        """A violation may be at a saddle or a local minimum, which another path avoids."""
        nlp = self.problem
        if self.starts == len(SQP_RECOVERY.restarts) or nlp.constraints.linear.all():
            return None
        (share, radius), self.starts = SQP_RECOVERY.restarts[self.starts], self.starts + 1
        mix = start_vector(nlp.n)
        move = share * first_sizes(nlp, nlp.origin) * mix / kernels.max_abs(mix)
        # A product of variables stays zero while any is left on its bound.
        blocked = nlp.clip(nlp.origin + move) == nlp.origin
        target = nlp.origin + np.where(blocked, -move, move)
        there = nlp.probe(self.stepper.nearest(point, target))
        if there is None or not nlp.admit(there):
            return None
        self.convergence.futile = False
        if not self.stepper.begin(there, radius):
            return None
        return Lead(there, "restart", "The violation is at a local minimum.", restarts=False)

    def extrapolate(self, point: Iterate, evidence: Evidence) -> Effect | None:
        if not self.problem.extrapolate(point):
            return None
        self.convergence.forget(point)
        return Effect.MEASURE

    def vet(self, point: Iterate) -> bool:
        """It needs a finite Hessian there, so this poses the subproblem."""
        self.stalls += 1
        return self.problem.admit(point) and self.stepper.jump(point)
