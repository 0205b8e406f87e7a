"""The evidence about a fit in the 1-norm or the max-norm: the convex model's own step."""

from math import sqrt
from typing import NamedTuple

from ...._kernels import kernels
from ...._model.curvature.base import Inspection
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ...steps.norm_step import NormStep
from ..evidence import Evidence
from ..progress import Sign
from ..tolerances import Tolerances
from .convergence import FitTest
from .linear_model import LinearModel


class NormTestThresholds(NamedTuple):
    # The default test, as a share of the cost. The subproblem is solved to about 1e-14 of the norm.
    negligible_reduction: float = 2e-12
    roundings: float = 4.0  # of the terms of F: a smaller change in the norm may be rounding


NORM_TEST = NormTestThresholds()


class NormModel(LinearModel):
    """Its step is damped only by how much it changes F. It also sets the point's subgradient."""

    def __init__(self, stepper: NormStep, point: FitPoint) -> None:
        self.stepper = stepper
        super().__init__(stepper.residuals, point)

    def _solve(self) -> tuple[Inspection, float]:
        point, box = self.point, self.residuals.box
        step = self.stepper.propose(point, None)
        point.g[:], point.free_g = step.gradient, None
        point.g_max, decrease = kernels.max_abs(point.g), max(step.decrease, 0.0)
        definite = True
        if box is not None:
            self.free = box.lower < box.upper
        if self.free.any():
            dense = self._adopt(self.stepper.model(point))
            definite = len(dense.spectrum) == dense.g.size
        return Inspection(step.s, None, definite), decrease * (sqrt(2 * point.f) - decrease / 2)

    def rounding_reduction(self) -> float:
        residuals, point = self.residuals, self.point
        rounding = NORM_TEST.roundings * sqrt(2 * super().rounding_reduction())
        rounding *= sqrt(point.data.F.size) if residuals.order == 1 else 1.0
        return max(rounding * sqrt(2 * point.f), NORM_TEST.negligible_reduction * point.f)

    def true_newton_step(self, noise: float) -> Evidence:
        """The cost has kinks, and so no Hessian."""
        return Evidence(trusted=False)


class NormTest(FitTest):
    def __init__(self, residuals: Residuals, stepper: NormStep, tolerances: Tolerances) -> None:
        super().__init__(residuals, tolerances)
        self.norm_step = stepper

    def _linearize(self, point: FitPoint) -> LinearModel:
        return NormModel(self.norm_step, point)

    def screen(self, point: FitPoint, previous: FitPoint | None) -> Sign | None:
        if self.tolerances.gtol is not None:
            self.linear(point)  # for the subgradient
        return super().screen(point, previous)
