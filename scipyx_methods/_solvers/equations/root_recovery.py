"""The remedies for a system of equations."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._model.problem.jacobian_source import JacobianSource
from ..._model.problem.linearization import FitPoint
from ..._typing import TINY
from ..stopping.evidence import Evidence
from ..stopping.least_squares.recovery import FitRecovery
from ..stopping.recovery import Effect, Remedy
from ..stopping.verdict import Verdict
from .convergence import RootTest


class RootRecoveryThresholds(NamedTuple):
    uneven: float = 1e3  # equations whose sizes differ by a greater factor are given weights
    max_weighings: int = 3  # each changes the cost and restarts the method, so they must end


ROOT_RECOVERY = RootRecoveryThresholds()


class RootRecovery(FitRecovery):
    convergence: RootTest

    def __init__(self, convergence: RootTest, source: JacobianSource) -> None:
        super().__init__(convergence, source)
        self.weighings = self.searches_left = 0  # a root does not lie at an edge that blocks it
        self.unweighted: FitPoint | None = None  # the best point before any weights
        self.weighed: FitPoint | None = None

    def remedies(self) -> list[Remedy]:
        *first, follow, noise = super().remedies()
        return [*first, self.weigh_equations, follow, noise]

    def weigh_equations(self, point: FitPoint, evidence: Evidence) -> Effect | None:
        """Small equations are lost in the rounding of large ones, or make the valley narrow."""
        residuals, data = self.problem, point.data
        if (
            self.weighings >= ROOT_RECOVERY.max_weighings
            or point is self.weighed
            or residuals.loss is not None
            or self.prescribed
        ):
            return None
        if not (evidence.unmet or evidence.slowed) or evidence.step is None:
            return None
        sizes = np.abs(data.F) + self.convergence.sizes(point, np.zeros_like(point.x))
        sizes = np.where(sizes > 0, sizes, kernels.max_abs(sizes)) + TINY
        felt = sizes * (1.0 if data.weights is None else data.weights)
        if not ROOT_RECOVERY.uneven * felt.min() < felt.max() < np.inf:
            return None
        self.weighings, self.weighed = self.weighings + 1, point
        self.unweighted = self.unweighted or residuals.copy_of(point)
        residuals.weigh(point, 1 / sizes)
        self.source.forget_scale(point)
        self.convergence.forget(point)
        self.convergence.noise_known_at, self.stalled_at = None, np.inf
        self.stepper.restart()
        return Effect.RETRY

    def give_up(self, point: FitPoint, verdict: Verdict) -> Verdict:
        """With no root, what is reported is the least ``|fun|``, without the weights."""
        plain = self.unweighted
        if plain is not None and kernels.norm(plain.data.F) < kernels.norm(point.data.F):
            verdict.point = plain
        return verdict
