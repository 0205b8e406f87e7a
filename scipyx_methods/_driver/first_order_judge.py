"""When a method stops on a curved set, where a Newton step of f alone would say nothing."""

from abc import abstractmethod
from math import inf

import numpy as np

from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import Point
from .._results import Status
from .._steps.gradient_mapping import GradientMapping
from .loop import Judge, Verdict
from .stopping import VANISHED, Tolerances, converged, divergence, step_test

TOLERANCE = 1e-10  # the default test: the step for the least curvature seen, relative to x
PATIENCE = 100  # steps that lower neither f nor the gradient


class FirstOrderJudge(Judge):
    """The evidence is the projected gradient, over the curvature that the steps have met."""

    def __init__(self, objective: Objective, tolerances: Tolerances) -> None:
        self.objective, self.tolerances = objective, tolerances
        self.least_L = self.lowest_f = self.lowest_g = inf
        self.idle = 0
        self.floor = VANISHED * min(kernels.max_abs(objective.x0), 1.0)

    @abstractmethod
    def curvature(self, point: Point, previous: Point | None) -> float:
        """The latest estimate, or 0 if there is none. Called once for each iterate."""

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        objective, tolerances, x_size = self.objective, self.tolerances, kernels.max_abs(point.x)
        if (verdict := divergence(objective, point, x_size)) is not None:
            return verdict
        self.least_L = min(self.least_L, self.curvature(point, previous) or inf)
        g = objective.free_gradient(point) / (1.0 if tolerances.scale is None else tolerances.scale)
        size, gtol = float(np.linalg.norm(g, tolerances.norm)), tolerances.gtol or 0.0
        reason, limit = None, TOLERANCE if objective.exact else 100 * TOLERANCE
        if size <= gtol:
            reason = f"the projected gradient is {size:.2g} (gtol = {gtol:g})"
        elif previous is not None and tolerances.given:
            reason = step_test(tolerances, objective, point, previous)
        elif self.least_L < inf and size <= limit * self.least_L * max(x_size, self.floor):
            relative = size / self.least_L / max(x_size, self.floor)
            reason = f"the projected step is {relative:.2g} of x (threshold {limit:g})"
        if reason is not None:
            return None if objective.go_central(point) else converged(reason)
        progress = point.f < self.lowest_f - objective.noise(point) or size < 0.7 * self.lowest_g
        self.idle = 0 if progress else self.idle + 1
        if progress:
            self.lowest_f, self.lowest_g = min(self.lowest_f, point.f), min(self.lowest_g, size)
        return self.stalled(point) if self.idle > PATIENCE else None

    def stalled(self, point: Point) -> Verdict | None:
        objective, self.idle = self.objective, 0
        if objective.go_central(point):
            return None
        size, length = kernels.norm(objective.free_gradient(point)), objective.length_scale(point)
        gain = size * (size / self.least_L / 2 if self.least_L < inf else length)
        # Rounding moves x across the boundary too, where f is steep.
        noise = objective.noise(point) + 10 * objective.eps * np.abs(point.g).dot(np.abs(point.x))
        measured = f"a step would gain {gain:.2g}, and rounding in f is {noise:.2g}"
        if gain <= 100 * noise:
            return converged(measured)
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: {measured}. A wrong gradient is the likely cause: try "
            "check_derivatives. Or the feasible set is not what the method was told.",
        )


class MappingJudge(FirstOrderJudge):
    def __init__(
        self, objective: Objective, stepper: GradientMapping, tolerances: Tolerances
    ) -> None:
        super().__init__(objective, tolerances)
        self.stepper = stepper

    def curvature(self, point: Point, previous: Point | None) -> float:
        L = self.stepper.estimate(point)
        point.free_g = L * (point.x - self.stepper.project(point.x - point.g / L))
        return 0.0 if previous is None else L
