"""The remedies for a fit."""

from math import inf
from typing import NamedTuple

from ...._model.problem.jacobian_source import JacobianSource
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ..evidence import Evidence
from ..lead import Lead
from ..progress import Sign
from ..recovery import Effect, Recovery, Remedy
from ..thresholds import FIT
from .convergence import FitTest
from .edge import find_edge


class FitRecoveryThresholds(NamedTuple):
    # A predicted reduction at this share of the least at any earlier stall shows convergence.
    still_converging: float = 0.8
    shortfall: float = 2.0  # divides the predicted reduction, to give what a good step achieves
    edge_searches: int = 4  # in one run, as each costs a Jacobian or two


FIT_RECOVERY = FitRecoveryThresholds()


class FitRecovery(Recovery):
    convergence: FitTest
    problem: Residuals

    def __init__(self, convergence: FitTest, source: JacobianSource) -> None:
        super().__init__(convergence)
        self.source, self.searches_left = source, FIT_RECOVERY.edge_searches
        self.steps_checked = self.prescribed
        self.reduction_at_stall = inf  # the least predicted reduction at any stall
        self.counted: FitPoint | None = None  # where the last stall was counted

    def remedies(self) -> list[Remedy]:
        return [self.lower_point, self.sharpen, self.rescale, self.model_step, self.learn_noise]

    def first_aid(self, point: FitPoint, sign: Sign) -> Effect:
        """An adaptive solver inside F makes small jumps, which differences must step across."""
        if sign is not Sign.NEAR and (self._leave_given_steps(point) or self._hold_at_edge(point)):
            return Effect.RETRY
        convergence, residuals, outcome = (
            self.convergence,
            self.problem,
            super().first_aid(point, sign),
        )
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
        if (
            self.prescribed
            or not self.searches_left
            or residuals.order != 2
            or residuals.inactive_rows
        ):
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
        reduction, fall = (
            self.convergence.linear(point).predicted_reduction,
            self.convergence.last_fall,
        )
        delivered = (
            self.problem.noise(point) < reduction / FIT_RECOVERY.shortfall < fall < inf
            and point is not self.counted
        )
        if delivered or reduction < FIT_RECOVERY.still_converging * self.reduction_at_stall:
            self.stalls, self.reduction_at_stall = 0, min(reduction, self.reduction_at_stall)
        self.counted = point
        super()._count_stall(point)

    def material_fall(self, point: FitPoint) -> float:
        rough = self.convergence.within_errors(point) if self.convergence.rough else 0.0
        return max(super().material_fall(point), rough)

    def model_step(self, point: FitPoint, evidence: Evidence) -> Lead | None:
        by_true_hessian = evidence.step is not self.convergence.linear(point).step
        lead, wanted = super().model_step(point, evidence), evidence.predicted_reduction
        paid = lead is not None and point.f - lead.point.f > wanted / FIT_RECOVERY.shortfall
        self.convergence.prefers_true_hessian = by_true_hessian and paid
        return lead if lead is None or by_true_hessian else lead._replace(name="gauss_newton")

    def rescale(self, point: FitPoint, evidence: Evidence) -> Effect | None:
        """Columns that have faded since they set the scale keep their variables from moving."""
        if (
            self.prescribed
            or not evidence.slowed
            or evidence.predicted_reduction < self.convergence.linear(point).predicted_reduction
        ):
            return None
        if not self.source.forget_scale(point):
            return None
        self.convergence.forget(point)
        self.stepper.restart()
        return Effect.RETRY

    def shortcut(self, point: FitPoint, evidence: Evidence) -> Lead | None:
        """The last step, undamped and with no new Jacobian, if the rate so far says it will do."""
        convergence, residuals, reduction = (
            self.convergence,
            self.problem,
            evidence.predicted_reduction,
        )
        if evidence.slowed or not (convergence.covariance and convergence.by_default):
            return None
        if (
            reduction > FIT.last_reduction * point.f
            or reduction * reduction > FIT.negligible_reduction * point.f * convergence.last_fall
        ):
            return None
        linear = convergence.linear(point)
        if convergence.blur(linear) > FIT.blurred or not residuals.differences_hold(point):
            return None
        last = residuals.moved(point, linear.step)
        if last is None or abs(point.f - last.f - reduction) > reduction / FIT_RECOVERY.shortfall:
            return None
        residuals.inherit(last, point)
        convergence.foreseen = last, reduction * reduction / convergence.last_fall
        return Lead(last, "", "One more step will do.", restarts=False)
