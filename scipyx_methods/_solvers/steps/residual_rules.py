"""Nesterov's modified Gauss-Newton step, as a rule for the shift.

The minimiser of ``|F + J s| + M |s|^2 / 2`` is the damped least-squares step whose shift equals
``M |F + J s|``.
"""

from math import sqrt
from typing import NamedTuple

from ..._kernels.shift import SHIFT_ITERATION
from ..._model.curvature.base import Curvature, Step
from ..._model.curvature.jacobian import DenseJacobian
from ..._model.problem.point import Point, Problem
from ..._typing import Array
from .shift_rules import TrustRadius, model_was_exact


class ModifiedGaussNewtonThresholds(NamedTuple):
    # The next M is this share of the one that fits the last trial. Less gives longer steps, and
    # more rejections.
    fitted_share: float = 0.5
    # The factors by which M may fall and rise in one step, as one trial is weak evidence. It may
    # fall far more if the model was all but exact.
    max_fall: float = 10.0
    exact_fall: float = 1e4
    max_rise: float = 2.0
    rejected_rise: float = 4.0  # of a fixed M: more saves trials, but gives a shorter step
    longest_step: float = 2.0  # in radii: beyond it M is too small to trust, so use the ball
    # The iteration for the shift ends after so many factorisations, or when the shift keeps this
    # share of itself. A fixed M asks for the exact step; an adaptive one is only an estimate.
    fixed_passes: int = 100
    fixed_settled: float = 1 - 1e-10
    adaptive_passes: int = 2
    adaptive_settled: float = 0.5


MODIFIED_GAUSS_NEWTON = ModifiedGaussNewtonThresholds()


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

    def _size(self, reduction: float) -> float:
        """The norm of the residuals after this reduction of the cost."""
        return sqrt(2 * max(self.cost - reduction, 0.0))

    def propose(self, model: Curvature, g: Array) -> Step:
        step = self._balanced(model, g) if self.M else None
        longest = MODIFIED_GAUSS_NEWTON.longest_step * self.radius
        if step is None or not (self.fixed or step.length <= longest):
            self.M = self.M if self.fixed else 0.0
            step = model.step(g, self.radius, 0.0, self.shift, SHIFT_ITERATION.rough_rtol)
        self.shift = step.shift
        return step

    def _balanced(self, model: Curvature, g: Array) -> Step | None:
        """The step whose shift is ``M |F + J s|``, or None if it cannot be computed."""
        if isinstance(model, DenseJacobian) and self.plain:
            shift = model.balanced_shift(self.M)
            return model.measure(g, model.newton(g, shift), shift)
        if self.fixed:
            passes = MODIFIED_GAUSS_NEWTON.fixed_passes
            settled = MODIFIED_GAUSS_NEWTON.fixed_settled
        else:
            passes = MODIFIED_GAUSS_NEWTON.adaptive_passes
            settled = MODIFIED_GAUSS_NEWTON.adaptive_settled
        # Each pass minimises an upper bound on the model, so stopping early is safe.
        step, shift = None, self.M * self._size(0.0)
        for _ in range(passes):
            if (s := model.newton(g, shift)) is None:
                break
            step = model.measure(g, s, shift)
            shift = self.M * self._size(step.decrease)
            if shift >= step.shift * settled:
                break
        return step

    def accepted(self, step: Step, actual_reduction: float) -> None:
        super().accepted(step, actual_reduction)
        if self.fixed:
            self.M = self.first_M
            return
        modelled, square = self._size(step.decrease), max(step.length * step.length, 1e-300)
        used = step.shift / modelled if modelled else 0.0
        # The M for which the model would have matched the norm at the trial.
        mean_size = max((modelled + self._size(actual_reduction)) / 2, 1e-300)
        fitted = 2 * (step.decrease - actual_reduction) / mean_size / square
        exact = model_was_exact(step, actual_reduction)
        fall = MODIFIED_GAUSS_NEWTON.exact_fall if exact else MODIFIED_GAUSS_NEWTON.max_fall
        M = max(MODIFIED_GAUSS_NEWTON.fitted_share * fitted, used / fall)
        self.M = max(min(M, MODIFIED_GAUSS_NEWTON.max_rise * used, 1e300), 1e-300)

    def rejected(self, step: Step, actual_reduction: float) -> None:
        self.M = min(MODIFIED_GAUSS_NEWTON.rejected_rise * self.M, 1e300) if self.fixed else 0.0
        self.radius = step.length
        super().rejected(step, actual_reduction)
