"""The evidence about a fit: the Gauss-Newton step, or where that misleads, Newton's."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ...._results import GTOL, XTOL, Status
from ...._typing import Array, squared
from ..convergence import ConvergenceTest
from ..evidence import Evidence, Grounds
from ..lengths import relative_move, vanished_reduction
from ..progress import Sign
from ..thresholds import FIT, MARGIN, OBJECTIVE_PROGRESS, OBJECTIVE_TEST
from ..tolerances import Tolerances
from ..verdict import Verdict
from .edge import Edge, still_stands
from .linear_model import LINEAR_MODEL, LinearModel
from .progress import FIT_PROGRESS, FitProgress


class FitTestThresholds(NamedTuple):
    """What the default test asks for, besides the reductions in `FIT`."""

    # A sparse fit by differences is allowed the negligible reduction for each parameter, up to this
    # many. The errors of its columns add up to that much, and central differences would more than
    # double its cost.
    most_counted: float = 1e5
    # Where F has kinks or jumps, a fit within this many standard errors is as good as any. They
    # mean little with few degrees of freedom, so at least `least_freedom` are counted.
    rough_errors: float = 0.3
    least_freedom: int = 10


class FitTrustThresholds(NamedTuple):
    """When the Gauss-Newton step is consulted, and when it is believed."""

    # The step costs a solve, so it waits until the cost settles, the gradient falls to the share
    # `collapsing` in one step, or a step is the share `short_step` of the travel.
    collapsing: float = 1e-5
    short_step: float = 1e-2
    # Errors in one-sided differences may be all there is to a predicted reduction below this share
    # of the cost, once a step has achieved next to nothing.
    faint_reduction: float = 1e-4
    blur_discount: float = 10.0  # divides `FitTest.blur`, a worst case, to give the likely error
    witnessed: float = 10.0  # a step that cuts the cost by this factor has borne its Jacobian out


FIT_TEST = FitTestThresholds()
FIT_TRUST = FitTrustThresholds()


class FitTest(ConvergenceTest):
    """With `covariance`, the Jacobian is wanted for error bars, but only near the answer."""

    problem: Residuals
    may_mislead = True  # with large residuals, and so the true Hessian is then consulted

    def __init__(
        self, residuals: Residuals, tolerances: Tolerances, covariance: bool = False
    ) -> None:
        super().__init__(residuals, tolerances)
        self.by_default &= not tolerances.on_steps  # SciPy's tests can ask for more
        self.covariance, self.progress = covariance, FitProgress()
        self.last_fall = inf
        self.last_start: Array | None = None  # where the last step began
        self.latest: LinearModel | None = None
        self.edge: Edge | None = None  # one that serves as a bound
        self.rough = False  # whether F has been found to have kinks or jumps near the answer
        self.prefers_true_hessian = False  # whether its last step beat those of the method

    def linear(self, point: FitPoint) -> LinearModel:
        if self.latest is None or self.latest.g is not point.g:
            self.latest = self._linearize(point)
        return self.latest

    def _linearize(self, point: FitPoint) -> LinearModel:
        return LinearModel(self.problem, point)

    def screen(self, point: FitPoint, previous: FitPoint | None) -> Sign | None:
        residuals = self.problem
        g_norm = self.tolerances.gradient_norm(residuals, point)
        self.last_fall = fall = inf if previous is None else previous.f - point.f
        self.last_start = None if previous is None else previous.x
        if g_norm <= (self.tolerances.gtol or 0.0):
            return Sign.NEAR
        if previous is None:
            return None
        if self.prefers_true_hessian:
            self.prefers_true_hessian = False
            return Sign.STALLED
        collapsing = g_norm <= FIT_TRUST.collapsing * previous.g_max
        if self.by_default and not (collapsing or fall <= FIT_PROGRESS.settling * point.f):
            travel = kernels.max_distance(point.x, residuals.origin)
            if kernels.max_distance(point.x, previous.x) > FIT_TRUST.short_step * travel:
                return None
        reduction = self.linear(point).predicted_reduction
        return self.progress.sign(point.f, fall, reduction, residuals.noise(point))

    def forget(self, point: FitPoint) -> None:
        self.progress.lowest_reduction, self.latest = inf, None

    def disregard_lower(self, point: FitPoint, evidence: Evidence) -> None:
        if (by_true_hessian := self.linear(point).true_newton) is not None:
            by_true_hessian.lower = None

    def measure(self, point: FitPoint, slowed: bool) -> Evidence:
        residuals, linear, tolerances = self.problem, self.linear(point), self.tolerances
        reduction, futile = linear.predicted_reduction, OBJECTIVE_PROGRESS.futile
        e = Evidence(linear.step, reduction, by_default=self.by_default or reduction == 0)
        e.value, e.fall, e.noise = point.f, residuals.fall(point), residuals.noise(point)
        sparse = residuals.coarse and linear.dense is None and not residuals.is_dense()
        counted = min(residuals.n, FIT_TEST.most_counted) if sparse else 1
        negligible = counted * FIT.negligible_reduction * point.f
        e.negligible_reduction = max(negligible, linear.rounding_reduction())
        e.negligible_move = FIT.negligible_move
        if self.rough:
            e.negligible_reduction = max(e.negligible_reduction, self.within_errors(point))
        elif reduction > e.negligible_reduction:
            self._weigh_long_step(linear, e, slowed)
        if e.predicted_reduction > e.negligible_reduction and point.f < futile * e.fall:
            e.move = relative_move(residuals, point, linear.step, linear.stiffness)
            spent = slowed and e.predicted_reduction <= OBJECTIVE_TEST.singular_gain * e.fall
            if e.move <= e.negligible_move and (spent or self._contracts(linear)):
                e.spread = e.move
        if not self.by_default:
            fall = 0.0 if slowed else self.last_fall
            g_norm = tolerances.gradient_norm(residuals, point)
            e.requested = tolerances.gradient_test(g_norm) or tolerances.model_test(
                point, self._length(linear, e, slowed), e.predicted_reduction, fall
            )
        faint = reduction <= FIT_TRUST.faint_reduction * point.f
        if residuals.coarse and faint and self.last_fall <= futile * point.f:
            # Errors in J alone make the model promise this much.
            spurious = point.f * squared(self.blur(linear) / FIT_TRUST.blur_discount)
            e.trusted = not e.negligible_reduction < reduction <= spurious
        return e

    def _contracts(self, linear: LinearModel) -> bool:
        """Whether the last step was short too, and halved the gain. F is then near its rounding."""
        point, start = linear.point, self.last_start
        if start is None or not linear.predicted_reduction <= self.last_fall:
            return False
        move = relative_move(self.problem, point, point.x - start, linear.stiffness)
        return move <= 2 * FIT.negligible_move

    def _length(self, linear: LinearModel, e: Evidence, slowed: bool) -> float:
        """Of the step, for xtol. That is relative to the norm of x, which one parameter may fill.

        So while there is something to gain, a step counts only if it is short for each
        parameter. And so must the last step be, as SciPy takes the one it tests.
        """
        point, xtol = linear.point, self.tolerances.xtol
        if xtol is None or e.predicted_reduction <= e.negligible_reduction:
            return kernels.norm(linear.step)
        steps = [linear.step]
        if not slowed:
            if self.last_start is None:
                return inf
            steps.append(point.x - self.last_start)
        short = (np.abs(steps) <= xtol * (xtol + np.abs(point.x))).all()
        return max(map(kernels.norm, steps)) if short else inf

    def _weigh_long_step(self, linear: LinearModel, e: Evidence, slowed: bool) -> None:
        """The linear model may promise far too much, for large residuals or along a valley.

        Error bars come from it alone. If they are wanted, a valley needs no second opinion.
        """
        degenerate = (slowed or self.covariance) and self._is_degenerate(linear)
        if slowed and not (degenerate and self.covariance):
            self._consult_true_hessian(linear, e)
        if degenerate and e.step is linear.step and linear.local is not None:
            e.predicted_reduction = linear.local[0]
            e.acceptable_reduction = self.within_errors(linear.point, FIT.acceptable_errors)

    def _is_degenerate(self, linear: LinearModel) -> bool:
        """Whether only steps far beyond the sizes of the parameters promise a gain that matters."""
        point, limits = linear.point, FIT
        if linear.beaten or not self.last_fall <= self.within_errors(point, limits.slow_errors):
            return False
        if not self._is_statistical(point) or linear.local is None:
            return False
        return linear.local[0] < self.within_errors(point, limits.acceptable_errors)

    def _is_statistical(self, point: FitPoint) -> bool:
        """Whether the residuals are the scatter of data, and not equations that are yet to hold."""
        residuals = self.problem
        return residuals.order == 2 and (self.covariance or point.data.F.size >= 2 * residuals.n)

    def _consult_true_hessian(self, linear: LinearModel, e: Evidence) -> None:
        linear.true_newton = found = linear.true_newton or linear.true_newton_step(e.noise)
        e.lower = found.lower
        # Where both promise much of the cost, the linear model is the better guide.
        less = found.predicted_reduction < e.predicted_reduction / MARGIN.mismatch
        if found.trusted and (less or linear.has_large_residuals):
            e.step, e.predicted_reduction = found.step, found.predicted_reduction

    def blur(self, linear: LinearModel, heard: bool = False) -> float:
        """The relative error of the Jacobian along its weakest direction.

        With `heard`, columns that are zero do not count: they are left for probes.
        """
        differences = self.problem.differences
        checked = 0.0 if differences is None else differences.misfit
        condition = linear.heard_condition if heard else linear.condition
        return condition * max(linear.point.data.accuracy, checked)

    def confirm(self, point: FitPoint, evidence: Evidence) -> None:
        """Check the Jacobian's size and accuracy, then probe the directions that it leaves out."""
        linear, evidence.confirmed = self.linear(point), True
        if self._has_left_its_edge(point):
            evidence.trusted = False
            return
        if evidence.acceptable_reduction and linear.local is not None:
            lower = linear.probe_open(evidence.noise, evidence.acceptable_reduction)
            if lower is not None and point.f - lower.f > evidence.acceptable_reduction:
                evidence.lower, linear.beaten = lower, True
                return
        witnessed = FIT_TRUST.witnessed * point.f < self.last_fall < inf
        rounding = linear.rounding_reduction()
        rounded = FIT.negligible_reduction * point.f < evidence.predicted_reduction <= rounding
        if self._overstated(linear, evidence, rounded and not witnessed):
            linear.overstated, evidence.trusted = True, False
            return
        # If the model accounts for the cost, what it has missed cannot be worth much.
        promised = MARGIN.mismatch * linear.predicted_reduction
        spent = point.f <= max(promised, MARGIN.beyond_doubt * rounding)
        if self.problem.coarse and not self._differences_suffice(point, linear, spent, witnessed):
            evidence.trusted = False
        elif not (spent or linear.found.definite or linear.probed):
            self._probe_dropped(point, linear, evidence)

    def _has_left_its_edge(self, point: FitPoint) -> bool:
        """The other parameters may have moved it. Its bound is then taken away."""
        edge, residuals = self.edge, self.problem
        if edge is None or point.x[edge.parameter] != edge.inside:
            return False
        if still_stands(residuals, point, edge):
            return False
        self.confine(point, None)
        return True

    def confine(self, point: FitPoint, edge: Edge | None) -> None:
        residuals, self.edge, point.free_g = self.problem, edge, None
        box = residuals.given_box
        residuals.confine(box if edge is None else edge.bounds(box, residuals.n))
        self.forget(point)

    def _overstated(self, linear: LinearModel, evidence: Evidence, by_rounding: bool) -> bool:
        """Whether a test passed only because the Jacobian is far too large.

        That would make the step short, and the allowance for rounding large.
        """
        requested = evidence.requested
        short = self.problem.jac is not None and requested is not None and requested.test == XTOL
        return (short or by_rounding) and not linear.as_steep_as_modelled()[1]

    def _differences_suffice(
        self, point: FitPoint, linear: LinearModel, spent: bool, witnessed: bool
    ) -> bool:
        """Whether a Jacobian from one-sided differences is accurate enough to end on."""
        if self.blur(linear, heard=True) > FIT.blurred and (self.covariance or not spent):
            return False
        return (spent and witnessed) or self.problem.differences_hold(point)

    def _probe_dropped(self, point: FitPoint, linear: LinearModel, evidence: Evidence) -> None:
        """Look for a lower point in the Jacobian's null space, unless the user's gtol is met."""
        if evidence.requested is not None and evidence.requested.test == GTOL:
            return
        lower = linear.probe_dropped(evidence.noise)
        worthwhile = max(evidence.negligible_reduction, evidence.acceptable_reduction)
        worthwhile = max(worthwhile, FIT.stalled_reduction * point.f)
        evidence.lower = lower if lower is not None and point.f - lower.f > worthwhile else None

    def within_errors(self, point: FitPoint, errors: float = FIT_TEST.rough_errors) -> float:
        """The reduction by a step of this many standard errors."""
        freedom = point.data.F.size - int(np.count_nonzero(self.linear(point).free))
        return errors**2 * point.f / max(freedom, FIT_TEST.least_freedom) if freedom > 0 else 0.0

    def assess_remainder(self, point: FitPoint, evidence: Evidence) -> None:
        residuals, linear = self.problem, self.linear(point)
        noise = residuals.measured_noise(point) + linear.rounding_reduction()
        noise *= 1.0 if evidence.step is linear.step else MARGIN.spurious_reduction
        vanished = vanished_reduction(residuals, point, linear.stiffness)
        evidence.tolerable_reduction = max(noise, FIT.stalled_reduction * point.f, vanished)
        if evidence.stuck and residuals.jac is None and self._is_statistical(point):
            evidence.acceptable_reduction = self.within_errors(point, FIT.acceptable_errors)
        rough = self.within_errors(point)
        if not evidence.tolerable_reduction < evidence.predicted_reduction <= rough:
            return
        if linear.roughness(self.within_errors(point, 1.0)) is not None:
            evidence.tolerable_reduction = rough

    def explain(self, point: FitPoint, evidence: Evidence, grounds: Grounds) -> Grounds:
        """A direction that is left open counts as lost in the Jacobian's errors from here on."""
        linear, left_open = self.linear(point), 0
        local = linear.local if evidence.acceptable_reduction else None
        if local is not None and evidence.predicted_reduction == local[0]:
            left_open = len(local[1])
        self._set_accuracy(point, left_open)
        return grounds

    def _set_accuracy(self, point: FitPoint, left_open: int) -> None:
        if left_open or (self.covariance and point.data.accuracy > LINEAR_MODEL.least_tested):
            error = sqrt(2 * self.within_errors(point, 1.0))
            point.data.accuracy = self.linear(point).accuracy_for_errors(left_open, error)

    def failure(self, point: FitPoint, evidence: Evidence, stationary: bool) -> Verdict:
        self._set_accuracy(point, 0)
        rough = "residuals may be noisy, kinked or undefined here."
        advice = f"The {rough}"
        if self.problem.jac is not None:
            advice = f"A wrong jac is the likely cause: try check_derivatives. Or the {rough}"
        elif self.problem.pattern_given:
            advice = f"jac_sparsity may lack some entries. Or the {rough}"
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: no step lowers the cost, though the model predicts a gain of "
            f"{evidence.predicted_reduction:.2g} (limit {evidence.tolerable_reduction:.2g}). "
            f"{advice}{self.prescription_advice()}",
        )
