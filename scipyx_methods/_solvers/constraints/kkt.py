"""The convergence test of a constrained problem, by the Newton step to the nearest KKT point."""

from abc import abstractmethod
from math import inf, sqrt

import numpy as np

from ..._kernels import kernels
from ..._model.differences.stencil import spacing
from ..._results import FTOL, Status
from ..._typing import EPS, Array
from ..stopping.convergence import ConvergenceTest
from ..stopping.evidence import Evidence, Grounds
from ..stopping.lengths import relative_move
from ..stopping.thresholds import MARGIN, OBJECTIVE_TEST, VARIABLE_LENGTHS
from ..stopping.tolerances import Tolerances
from ..stopping.verdict import Verdict, infeasible
from .nlp import NLP, Iterate
from .thresholds import FEASIBILITY, KKT_TEST


class KKTTest(ConvergenceTest):
    """What SQP and the interior-point method share. Each supplies its own Newton step."""

    problem: NLP
    quadratic = True  # whether convergence is quadratic, which makes another digit cheap

    def __init__(self, nlp: NLP, tolerances: Tolerances) -> None:
        super().__init__(nlp, tolerances)
        self.row_limit = tolerances.row_limit
        self.first_variation = self.cancelling = 0.0
        self.growing = 0  # iterates in a row whose multipliers look unbounded
        self.futile = False  # whether the violation has stopped falling

    @abstractmethod
    def scale(self) -> Array:
        """The lengths that the method measures its steps in."""

    def rows_hold(self, point: Iterate, share: float = FEASIBILITY.default_share) -> bool:
        """Whether the rows are feasible, and on their limits wherever they have a multiplier."""
        nlp, data = self.problem, point.data
        y, limits = data.multipliers, nlp.limits
        gaps = np.abs(data.c - np.where(y > 0, limits.lower, np.where(y < 0, limits.upper, data.c)))
        size = max(min(abs(point.f), self.first_variation), EPS * self.first_variation)
        gaps *= np.abs(y) * gaps > EPS * size  # or y is mere rounding
        if self.row_limit is None:
            allowed = nlp.allowance(point, share)
        else:
            allowed = np.maximum(
                self.row_limit, nlp.allowance(point, share - FEASIBILITY.default_share)
            )
        return bool((np.maximum(gaps, data.violation) <= allowed).all())

    def gradient_test(self, point: Iterate) -> Grounds | None:
        tolerances = self.tolerances
        if tolerances.gtol is None:
            return None
        passed = tolerances.gradient_test(tolerances.gradient_norm(self.problem, point))
        return passed if passed and self.rows_hold(point) else None

    def variation(self, point: Iterate) -> float:
        """The first-order change in f over the lengths of the variables that no bound holds."""
        nlp, data = self.problem, point.data
        slopes = np.abs(data.base.g)
        if not self.first_variation:
            self.first_variation = float(slopes.dot(data.lengths))
        if nlp.box is not None:
            slopes *= nlp.free(point)
        # f may be singular at zero, so a slope there says little about its size.
        own = float(slopes.dot(np.minimum(data.lengths, np.abs(point.x))))
        return min(float(slopes.dot(data.lengths)), own + self.first_variation + nlp.fall(point))

    def vanished(self, point: Iterate) -> Grounds | None:
        """Whether x is feasible, and f and its slope are nothing beside what they were."""
        nlp = self.problem
        nothing = VARIABLE_LENGTHS.vanished * (nlp.fall(point) + self.first_variation)
        if not self.by_default or (abs(point.f) > nothing):
            return None
        if self.variation(point) > nothing / sqrt(EPS) or not nlp.feasible(point):
            return None
        # Only f itself, or a row that is on its limit, may press a variable against a bound.
        if nlp.box is not None and not self.rows_hold(point):
            g = point.data.base.g
            if (g * ~(nlp.free(point) | nlp.box.blocks(point.x, -g))).any():
                return None
        return Grounds(
            f"f and its slope have vanished, to {VARIABLE_LENGTHS.vanished:g} of their first size",
            FTOL,
        )

    def degenerate(self, point: Iterate) -> bool:
        """Whether the multipliers keep growing, and cancel so that g is lost in their rounding."""
        data, before = point.data, self.cancelling
        self.cancelling = float(np.abs(data.multipliers).dot(data.reach))
        if not self.cancelling > max(before, KKT_TEST.cancelling * self.first_variation):
            self.growing = 0
        elif self.cancelling > KKT_TEST.cancelling * self.variation(point):
            self.growing += (
                self.problem.feasible(point) and not self.problem.constraints.linear.all()
            )

        return self.growing > 1

    def lost_in_noise(self, point: Iterate) -> bool:
        """Whether the run has yet to see f fall, and so knows no lengths but those of x."""
        nlp, noise = self.problem, self.problem.noise(point)
        noisy = noise > OBJECTIVE_TEST.noisy * EPS * (abs(point.f) + self.variation(point))
        return noisy and nlp.fall(point) < KKT_TEST.noise_margin * noise

    def judged(self, point: Iterate) -> Array:
        """The variables whose slopes must vanish."""
        return self.problem.free(point)

    def stationary(self, point: Iterate, e: Evidence, diagonal: Array, slowed: bool) -> bool:
        """Whether the gradient is small. A huge curvature makes any Newton step short."""
        nlp, size = self.problem, e.value + e.fall
        errors = nlp.gradient_errors(point) * self.judged(point)
        lengths, noise = point.data.lengths, nlp.noise(point)
        if self.lost_in_noise(point):
            lengths = np.maximum(lengths, np.abs(point.x))
        blur = max(kernels.max_abs(errors * lengths), noise)
        if blur > KKT_TEST.blurred * size:
            return False
        slopes = np.abs(point.g) * self.judged(point) - errors
        slopes -= KKT_TEST.storage_margin * np.abs(diagonal) * spacing(point.x)
        hidden = KKT_TEST.noise_margin * sqrt(nlp.noise(point) * size) * slowed
        sharp = self.quadratic and nlp.exact and not slowed
        share = KKT_TEST.sharply_stationary if sharp else KKT_TEST.stationary
        return float((slopes * lengths).max()) <= share * size + hidden

    def fill(
        self, e: Evidence, point: Iterate, step: Array, reduction: float, diagonal: Array
    ) -> None:
        """From the Newton step, its predicted reduction, and the diagonal of the Hessian."""
        nlp, variation = self.problem, self.variation(point)
        e.step, e.predicted_reduction = step, reduction
        e.noise = self._credible_noise(point, variation)
        e.move = e.spread = relative_move(nlp, point, step, 1 / self.scale())
        e.value, e.fall = abs(point.f) + variation, nlp.fall(point) + self.first_variation
        e.negligible_move = OBJECTIVE_TEST.differenced_move
        storage = float(np.abs(diagonal).dot(spacing(point.x) ** 2))
        noisy = not nlp.exact or (
            e.noise > OBJECTIVE_TEST.noisy * EPS * e.value and self.noise_known_at is not None
        )
        excused = float(nlp.gradient_errors(point).dot(np.abs(step)))
        e.negligible_reduction = storage + max(
            EPS * variation,
            OBJECTIVE_TEST.unresolved_share * e.noise * noisy,
            min(excused, KKT_TEST.noises_explained * e.noise),
        )
        e.tolerable_reduction = e.negligible_reduction + MARGIN.spurious_reduction * e.noise
        if self.tolerances.on_steps:
            e.requested = e.requested or self.tolerances.step_test(nlp, point, step, reduction)

    def _credible_noise(self, point: Iterate, variation: float) -> float:
        """Multipliers that cancel magnify the noise of the rows, which is credited only in part."""
        data, noise = point.data, self.problem.noise(point)
        own = self.problem.objective.noise(data.base)
        weighted = float(np.abs(data.multipliers).dot(data.reach))
        credible = KKT_TEST.credible_cancelling * (variation + self.first_variation)
        if weighted <= credible:
            return noise
        # Where rows are tangent, half the digits of f are lost in any case.
        return min(noise, own + (noise - own) * credible / weighted + sqrt(EPS) * variation)

    def confirm(self, point: Iterate, evidence: Evidence) -> None:
        evidence.confirmed = True
        if self.noise_known_at is not None and not self.noise_is_current(point):
            evidence.trusted = False

    def assess_remainder(self, point: Iterate, evidence: Evidence) -> None:
        evidence.unmet = evidence.unmet or not self.rows_hold(point, KKT_TEST.barely_feasible)

    def disregard_lower(self, point: Iterate, evidence: Evidence) -> None:
        pass

    def explain(self, point: Iterate, evidence: Evidence, grounds: Grounds) -> Grounds:
        nlp, gtol, reason = self.problem, self.tolerances.gtol, grounds.reason
        if gtol is not None and not evidence.requested:
            g_norm = self.tolerances.gradient_norm(nlp, point)
            reason += f"; rounding keeps the gradient norm at {g_norm:.2g} (gtol = {gtol:g})"
        held = f"the constraints hold to {nlp.violation(point):.2g}"
        return Grounds(f"{held}, and for the Lagrangian {reason}", grounds.test)

    def failure(self, point: Iterate, evidence: Evidence, stationary: bool) -> Verdict:
        """Name the cause: divergence, unbounded multipliers, infeasibility, or a stall."""
        nlp = self.problem
        violation, feasible = nlp.violation(point), nlp.feasible(point, KKT_TEST.roughly_feasible)
        if nlp.escaped(point):
            return self._escape_verdict(point, feasible)
        if self.growing > 1:
            return Verdict(
                Status.NO_PROGRESS,
                f"No progress: the constraints hold to {violation:.2g}, but their multipliers grow "
                "without bound, so optimality cannot be checked. x may be near a minimiser at "
                "which their gradients are dependent; look for a cusp, or for a squared equation.",
                point=point,
            )
        if self.futile and not (feasible or nlp.has_been_feasible):
            return infeasible(violation, int(point.data.violation.argmax()) if nlp.m > 1 else None)
        promise = "the functions do not follow a smooth model"
        if evidence.predicted_reduction < inf:
            promise = f"a Newton step predicts a gain of {evidence.predicted_reduction:.2g}"
        state = "hold to" if feasible else "are violated by"
        advice = "The constraints may be degenerate here, or a function noisy or kinked"
        if nlp.objective.exact or not nlp.constraints.differenced:
            advice += ", or a given derivative wrong: try check_derivatives"
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: the constraints {state} {violation:.2g}, and no step helps, "
            f"though {promise} (noise is {nlp.noise(point):.2g}). {advice}.",
        )

    def _escape_verdict(self, point: Iterate, feasible: bool) -> Verdict:
        """Unbounded if f fell and the rows hold, and otherwise divergent."""
        nlp = self.problem
        travel = kernels.max_distance(point.x, nlp.origin)
        course = f"to {point.f:.3g} as x moved by {travel:.2g}"
        if (
            feasible
            and point.f < nlp.first_value
            and abs(point.f) > KKT_TEST.unbounded_share * nlp.fall(point)
        ):
            advice = "Check the sign of fun, or add bounds."
            message = f"The problem looks unbounded: f fell {course}. {advice}"
            return Verdict(Status.UNBOUNDED, message)
        return Verdict(Status.NO_PROGRESS, f"The iterates diverged: f went {course}.")
