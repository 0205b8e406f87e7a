"""When a method stops on a set known only by its projection."""

from math import inf

import numpy as np

from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import Point
from .._results import Status
from .._steps.gradient_mapping import GradientMapping
from .loop import Judge, Verdict
from .stopping import VANISHED, Tolerances, converged, divergence, step_test

TOLERANCE = 1e-10  # the default test: the mapped step for the least L seen, relative to x


class MappingJudge(Judge):
    def __init__(
        self, objective: Objective, stepper: GradientMapping, tolerances: Tolerances
    ) -> None:
        self.objective, self.stepper, self.tolerances = objective, stepper, tolerances
        self.least_L = inf
        self.floor = VANISHED * min(kernels.max_abs(objective.x0), 1.0)

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        tolerances = self.tolerances
        if (verdict := divergence(self.objective, point, kernels.max_abs(point.x))) is not None:
            return verdict
        L = self.stepper.estimate(point)
        mapping = L * (point.x - self.stepper.project(point.x - point.g / L))
        point.free_g = mapping
        size, gtol = float(np.linalg.norm(mapping, tolerances.norm)), tolerances.gtol or 0.0
        if size <= gtol:
            return converged(f"the gradient mapping is {size:.2g} (gtol = {gtol:g})")
        if previous is None:
            return None
        self.least_L = min(self.least_L, L)
        if not tolerances.given:
            relative = size / self.least_L / max(kernels.max_abs(point.x), self.floor, 1e-300)
            if relative <= TOLERANCE:
                return converged(
                    f"the mapped step is {relative:.2g} of x (threshold {TOLERANCE:g})"
                )
        reason = step_test(tolerances, self.objective, point, previous)
        return None if reason is None else converged(reason)

    def stalled(self, point: Point) -> Verdict | None:
        objective = self.objective
        if objective.go_central(point):
            return None
        gain = kernels.norm(objective.free_gradient(point)) ** 2 / 2 / self.stepper.estimate(point)
        # The projection rounds x too, and f is steep across the boundary.
        noise = objective.noise(point) + 10 * objective.eps * np.abs(point.g).dot(np.abs(point.x))
        measured = f"a step would gain {gain:.2g}, and rounding in f is {noise:.2g}"
        if gain <= 10 * noise:
            return converged(measured)
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: {measured}. Check jac, and that projection gives the nearest point.",
        )
