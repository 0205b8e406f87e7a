"""Modified Gauss-Newton steps in the 1-norm and the max-norm."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from .._curvature.polyhedral import polyhedral_step
from .._inputs.box import Box, embed
from .._kernels import kernels
from .._problem.point import Point
from .._problem.residuals import Residuals
from .._typing import Array
from .base import Stepper, Window

MAX_TRIALS = 100


@dataclass(slots=True)
class NormProposal:
    s: Array
    length: float  # in the metric
    decrease: float  # of the linear model's norm
    gradient: Array  # of the cost: the subgradient that the dual solution picks


class NormStep(Stepper):
    def __init__(self, residuals: Residuals, M: float | None, fixed: bool, memory: int) -> None:
        self.residuals, self.first_M, self.fixed = residuals, M, fixed
        self.M, self.window = M, Window(memory)
        self.latest: tuple[Array, float, NormProposal] | None = None

    def restart(self) -> None:
        self.M = self.first_M
        self.window.clear()

    def natural_M(self, point: Point) -> float:
        """The M at which a step as long as x itself costs as much as the norm of F."""
        length = self.residuals.length_scale(point)
        return sqrt(2 * point.f) / length / length

    def propose(self, point: Point, M: float) -> NormProposal:
        if self.latest is not None and self.latest[0] is point.g and self.latest[1] == M:
            return self.latest[2]
        residuals, x, F, J = self.residuals, point.x, point.data.F, point.data.J
        J = J if isinstance(J, np.ndarray) else J @ np.eye(x.size)
        box = residuals.box or Box(np.full_like(x, -inf), np.full_like(x, inf))
        free, metric = box.lower < box.upper, point.model.metric
        room = Box(((box.lower - x) * metric)[free], ((box.upper - x) * metric)[free])
        scaled, dual = np.zeros(0), np.zeros_like(F)
        if free.any():
            scaled, dual = polyhedral_step(F, (J / metric)[:, free], M, residuals.order, room)
        s, size = embed(scaled, free) / metric, sqrt(2 * point.f)
        decrease = size - float(np.linalg.norm(F + J @ s, residuals.order))
        self.latest = point.g, M, NormProposal(s, kernels.norm(scaled), decrease, size * dual @ J)
        return self.latest[2]

    def step(self, point: Point) -> Point | None:
        size = sqrt(2 * point.f)
        allowance, M = self.window.allowance(size), self.M or self.natural_M(point)
        for _ in range(MAX_TRIALS):
            step = self.propose(point, M)
            trial = self.residuals.moved(point, step.s) if step.decrease > 0 else None
            if trial is None:
                break
            gain = size - sqrt(2 * trial.f)
            # The least M for which the model would have bounded the norm at the trial.
            fitted = 2 * (step.decrease - gain) / max(step.length * step.length, 1e-300)
            if gain + allowance > 1e-4 * step.decrease and self.residuals.admit(trial):
                self.M = self.first_M if self.fixed else min(max(fitted / 2, M / 10), 2 * M)
                return trial
            M = min(max(4 * M, fitted if fitted < inf else 0.0), 1e3 * M + self.natural_M(point))
        return None
