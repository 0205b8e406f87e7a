"""The remedies for a fit."""

from math import inf

from ...._model.problem.jacobian_source import JacobianSource
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ..evidence import Evidence
from ..lead import Lead
from ..progress import Sign
from ..recovery import Effect, Recovery, Remedy
from ..thresholds import MARGIN, STALL
from .convergence import FitTest
from .edge import EDGE, find_edge


class FitRecovery(Recovery):
    convergence: FitTest
    problem: Residuals

    def __init__(self, convergence: FitTest, source: JacobianSource) -> None:
        super().__init__(convergence)
        self.source, self.searches_left = source, EDGE.searches
        self.steps_checked = self.prescribed
        self.reduction_at_stall = inf  # the least predicted reduction at any stall
        self.counted: FitPoint | None = None  # where the last stall was counted

    def remedies(self) -> list[Remedy]:
        return [self.lower_point, self.sharpen, self.rescale, self.model_step, self.learn_noise]

    def first_aid(self, point: FitPoint, sign: Sign) -> Effect:
        """An adaptive solver inside F makes small jumps, which differences must step across."""
        if sign is not Sign.NEAR and (self._leave_given_steps(point) or self._hold_at_edge(point)):
            return Effect.RETRY
        convergence, residuals = self.convergence, self.problem
        outcome = super().first_aid(point, sign)
        if sign is Sign.NEAR or outcome is not Effect.MEASURE or residuals.exact:
            return outcome
        jumps = convergence.linear(point).roughness(convergence.within_errors(point, 1.0))
        if jumps is not None:
            convergence.rough = True
            residuals.adopt_roughness(point, jumps)
            convergence.forget(point)
        return outcome

    def _leave_given_steps(self, point: FitPoint) -> bool:
        """The user's difference steps are kept unless the steps stall and they are far too long."""
        if self.steps_checked:
            return False
        self.steps_checked = True
        if not self.problem.adopt_own_steps(point):
            return False
        self.convergence.forget(point)
        self.source.forget_scale(point)
        self.stepper.restart()
        return True

    def _hold_at_edge(self, point: FitPoint) -> bool:
        """Make a bound of an edge that is in the way."""
        convergence, residuals = self.convergence, self.problem
        plain = residuals.order == 2 and not residuals.inactive_rows
        if self.prescribed or not (self.searches_left and plain):
            return False
        self.searches_left -= 1
        linear = convergence.linear(point)
        if (edge := find_edge(residuals, point, linear.step, linear.sizes)) is None:
            return False
        convergence.confine(point, edge)
        self.stepper.restart()
        self.stalls = 0
        return True

    def _count_stall(self, point: FitPoint) -> None:
        """With large residuals the steps converge only linearly, which is slow but no stall."""
        reduction = self.convergence.linear(point).predicted_reduction
        fall = self.convergence.last_fall if point is not self.counted else inf
        delivered = self.problem.noise(point) < reduction / MARGIN.mismatch < fall < inf
        if delivered or reduction < STALL.progress * self.reduction_at_stall:
            self.stalls, self.reduction_at_stall = 0, min(reduction, self.reduction_at_stall)
        self.counted = point
        super()._count_stall(point)

    def material_fall(self, point: FitPoint) -> float:
        rough = self.convergence.within_errors(point) if self.convergence.rough else 0.0
        return max(super().material_fall(point), rough)

    def model_step(self, point: FitPoint, evidence: Evidence) -> Lead | None:
        by_true_hessian = evidence.step is not self.convergence.linear(point).step
        lead, wanted = super().model_step(point, evidence), evidence.predicted_reduction
        paid = lead is not None and point.f - lead.point.f > wanted / MARGIN.mismatch
        self.convergence.prefers_true_hessian = by_true_hessian and paid
        return lead if lead is None or by_true_hessian else lead._replace(name="gauss_newton")

    def rescale(self, point: FitPoint, evidence: Evidence) -> Effect | None:
        """Columns that have faded since they set the scale keep their variables from moving."""
        linear = self.convergence.linear(point)
        held = evidence.slowed and evidence.predicted_reduction >= linear.predicted_reduction
        if self.prescribed or not (held and self.source.forget_scale(point)):
            return None
        self.convergence.forget(point)
        self.stepper.restart()
        return Effect.RETRY
