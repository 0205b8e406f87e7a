"""Nesterov's modified Gauss-Newton step, as a rule for the shift.

The minimiser of ``|F + J s| + M |s|^2 / 2`` is the damped least-squares step whose shift equals
``M |F + J s|``.
"""

from math import sqrt

from .._curvature.base import Curvature, Step
from .._curvature.jacobian import DenseJacobian
from .._problem.point import Point, Problem
from .._typing import Array
from .shift_rules import ROUGH, TrustRadius


class ModifiedGaussNewton(TrustRadius):
    """An adaptive M is fitted to the last trial. A fixed one rises only to make |F| fall."""

    def __init__(self, M: float | None, fixed: bool, plain: bool) -> None:
        """`plain` says that the cost is that of the residuals themselves, with no loss."""
        self.first_M, self.fixed, self.plain = M or 0.0, fixed, plain
        super().__init__()

    def restart(self) -> None:
        super().restart()
        self.M = self.first_M  # zero: take the next step in the ball

    def begin(self, problem: Problem, point: Point) -> None:
        super().begin(problem, point)
        self.cost = point.f

    def _size(self, actual_reduction: float) -> float:
        return sqrt(2 * max(self.cost - actual_reduction, 0.0))

    def propose(self, model: Curvature, g: Array) -> Step:
        step = self._balanced(model, g) if self.M else None
        if step is None or not (self.fixed or step.length <= 2 * self.radius):
            self.M = self.M if self.fixed else 0.0
            step = model.step(g, self.radius, 0.0, self.shift, ROUGH)
        self.shift = step.shift
        return step

    def _balanced(self, model: Curvature, g: Array) -> Step | None:
        if isinstance(model, DenseJacobian) and self.plain:
            shift = model.balanced_shift(self.M)
            return model.measure(g, model.newton(g, shift), shift)
        # Each pass minimises an upper bound on the model, so stopping early is safe.
        step, shift = None, self.M * self._size(0.0)
        for _ in range(100 if self.fixed else 2):
            if (s := model.newton(g, shift)) is None:
                break
            step = model.measure(g, s, shift)
            shift = self.M * self._size(step.decrease)
            if shift >= step.shift * (1 - 1e-10 if self.fixed else 0.5):
                break
        return step

    def accepted(self, step: Step, actual_reduction: float) -> None:
        super().accepted(step, actual_reduction)
        if self.fixed:
            self.M = self.first_M
            return
        modelled, square = self._size(step.decrease), max(step.length * step.length, 1e-300)
        used = step.shift / modelled if modelled else 0.0
        fitted = (
            2
            * (step.decrease - actual_reduction)
            / max((modelled + self._size(actual_reduction)) / 2, 1e-300)
            / square
        )
        least = used / (1e4 if abs(actual_reduction - step.decrease) < 1e-5 * step.decrease else 10)
        self.M = max(min(max(fitted / 2, least), 2 * used, 1e300), 1e-300)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M = min(4 * self.M, 1e300) if self.fixed else 0.0
        self.radius = step.length
        super().rejected(step, actual_reduction)
