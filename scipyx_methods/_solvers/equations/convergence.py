"""The evidence about a root: that of a fit, and then each equation on its own.

Equations have units of their own, so none is excused because another is large.
"""

from math import inf, sqrt

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._kernels import kernels
from ..._kernels.shift import start_vector
from ..._model.problem.linearization import FitPoint
from ..._model.problem.point import CREDIBLE_NOISE
from ..._model.problem.residuals import Residuals
from ..._results import Status
from ..._typing import Array
from ..stopping.evidence import Evidence, Grounds
from ..stopping.lead import HandOver
from ..stopping.least_squares.convergence import FitTest
from ..stopping.lengths import relative_move
from ..stopping.progress import Sign
from ..stopping.thresholds import FIT, VARIABLE_LENGTHS
from ..stopping.tolerances import Tolerances
from ..stopping.verdict import Verdict
from .small_root import SmallRootTest
from .thresholds import ROOT_TEST


def _spread(J: object, sizes: Array) -> Array:
    """``|J| sizes``, or for an operator an estimate of it."""
    if not isinstance(J, LinearOperator):
        return abs(J) @ sizes  # type: ignore[arg-type]
    signs = np.sign(start_vector(sizes.size))
    return np.full(J.shape[0], kernels.max_abs(np.abs(J @ (signs * sizes)) + np.abs(J @ sizes)))


def _deviations(equations: int) -> float:
    """The most that noise explains in any of so many, 99 times in 100.

    Each estimate has four degrees of freedom, so a ratio exceeds t with probability ``6 / t^4``.
    """
    return max(ROOT_TEST.deviations, (ROOT_TEST.noise_odds * equations) ** 0.25)


class RootTest(FitTest):
    def __init__(self, residuals: Residuals, tolerances: Tolerances) -> None:
        super().__init__(residuals, tolerances)
        self.peaks = np.abs(residuals.first_residuals)  # the largest that each equation has been
        self.limits, self.small_root = np.zeros(0), SmallRootTest(residuals)
        self.local_reduction: tuple[FitPoint | None, float] = None, 0.0  # where last measured

    def screen(self, point: FitPoint, previous: FitPoint | None) -> Sign | None:
        self.peaks = np.maximum(self.peaks, np.abs(point.data.F))
        sign = super().screen(point, previous)
        slow = sign is None and self.last_fall <= ROOT_TEST.at_rest * point.f
        return Sign.NEAR if slow and self._far_out(point).any() else sign

    def _far_out(self, point: FitPoint) -> Array:
        return np.abs(point.x) > ROOT_TEST.run_off * self.problem.start_sizes

    def measure(self, point: FitPoint, slowed: bool) -> Evidence:
        at_floor = self._at_multiple_root(point).any()
        evidence = super().measure(point, slowed and not at_floor)
        if at_floor:
            evidence.acceptable_reduction = inf
        if self.hand_over is HandOver.WHEN_FASTER and self._runs_off(point):
            evidence.predicted_reduction = self.local_reduction[1]
            evidence.acceptable_reduction = ROOT_TEST.at_rest * point.f
            evidence.exhausted = True  # better derivatives would only lead further out
        return evidence

    def _at_multiple_root(self, point: FitPoint) -> Array:
        """Which equations have fallen with their slopes, once F as a whole is down to rounding.

        x then has few digits, and differences cannot resolve the slopes that would give more.
        """
        data, errors = point.data, np.abs(point.data.F)
        fallen = errors <= ROOT_TEST.solved * self.peaks
        if not fallen.any():
            return fallen
        rounding = ROOT_TEST.roundings * self.problem.eps * _spread(data.J, np.abs(point.x)).max()
        sizes = self.sizes(point, np.zeros_like(point.x))
        flat = sizes <= sqrt(ROOT_TEST.solved) * self.peaks
        return (
            fallen & flat & (errors <= ROOT_TEST.multiple_move * sizes) & (errors.max() <= rounding)
        )

    def _runs_off(self, point: FitPoint) -> bool:
        """Whether the cost is levelling off above zero as a variable grows without limit."""
        linear, residuals, little = self.linear(point), self.problem, ROOT_TEST.at_rest * point.f
        if linear.beaten or self.last_fall > little or residuals.order != 2:
            return False
        if (
            not (self._far_out(point) & (linear.step * point.x > point.x**2)).any()
            or linear.local is None
        ):
            return False
        (there, earlier), now = self.local_reduction, linear.local[0]
        self.local_reduction = point, now
        return there is not point and now < min(earlier, little)

    def sizes(self, point: FitPoint, step: Array) -> Array:
        """What moving the variables by their lengths would do to each equation."""
        return _spread(point.data.J, self.linear(point).lengths(step))

    def confirm(self, point: FitPoint, evidence: Evidence) -> None:
        """Hold each equation to its own limit: the largest of several allowances.

        The checks of a fit follow, unless all equations hold and the cost is still contracting.
        """
        data, step = point.data, self.linear(point).step
        errors, left = np.abs(data.F), np.abs(data.F + data.J @ step)
        shares = np.where(
            left <= errors / ROOT_TEST.reducible, ROOT_TEST.solved, ROOT_TEST.irreducible
        )
        limits = shares * np.minimum(self.peaks, self.sizes(point, step))
        contracting = point.f < self.last_fall < np.inf
        terms = _spread(data.J, np.abs(point.x))
        limits = np.maximum(limits, self._rounding(point, terms, errors, limits))
        if self.noise_is_current(point):
            limits = np.maximum(limits, self._noise(point, terms))
        if contracting and (errors > limits).any() and self._may_end(point, step, evidence):
            removed = left <= np.maximum(ROOT_TEST.removed * errors, limits)
            limits = np.where(removed, np.maximum(errors, limits), limits)
        if (errors > limits).any():
            limits = np.where(self._at_multiple_root(point), np.maximum(errors, limits), limits)
        self.limits, evidence.unmet = limits, bool((errors > limits).any())
        evidence.confirmed = True
        if not (evidence.unmet or evidence.requested):
            evidence.step_needed = self.small_root.misses_zero(point, step)
        if evidence.unmet or not contracting:
            super().confirm(point, evidence)

    def _rounding(self, point: FitPoint, terms: Array, errors: Array, limits: Array) -> Array:
        """The allowance for rounding. It rests on J, which is checked if an equation needs it."""
        rounding = ROOT_TEST.roundings * self.problem.eps * terms
        unsolved = errors > np.maximum(limits, ROOT_TEST.solved * self.peaks)
        doubted = unsolved & (errors <= rounding)
        for attempt in range(ROOT_TEST.directions):
            if doubted.any():
                doubted &= ~self.linear(point).as_steep_as_modelled(attempt)[0]
        return np.where(doubted, 0.0, rounding)

    def _noise(self, point: FitPoint, terms: Array) -> Array:
        """The allowance for measured noise, as far as it is small enough to be noise."""
        nearby = terms + _spread(point.data.J, np.full(point.x.size, VARIABLE_LENGTHS.near_zero))
        credible = CREDIBLE_NOISE * np.maximum(self.peaks, CREDIBLE_NOISE * nearby)
        return _deviations(point.data.F.size) * np.minimum(self.problem.deviations(point), credible)

    def _may_end(self, point: FitPoint, step: Array, evidence: Evidence) -> bool:
        """Whether x is accurate enough to excuse the equations that Newton's step would solve."""
        move = relative_move(self.problem, point, step, self.linear(point).stiffness)
        return move <= FIT.negligible_move or evidence.requested is not None

    def explain(self, point: FitPoint, evidence: Evidence, grounds: Grounds) -> Grounds:
        size = kernels.max_abs(point.data.F)
        return Grounds(f"the largest residual is {size:.2g}, and {grounds.reason}", grounds.test)

    def failure(self, point: FitPoint, evidence: Evidence, stationary: bool) -> Verdict:
        if not stationary:
            return super().failure(point, evidence, stationary)
        F = point.data.F
        worst = int(np.argmax(np.abs(F) - self.limits))
        return Verdict(
            Status.INFEASIBLE,
            f"Not a root: |fun| is stationary here, but equation {worst} is off by {F[worst]:.2g} "
            f"(limit {self.limits[worst]:.2g}). There may be none; try another x0.",
        )
