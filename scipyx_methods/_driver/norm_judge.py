"""When a fit in the 1-norm or the max-norm stops. The evidence is the convex model's own step."""

from math import sqrt

from .._kernels import kernels
from .._problem.point import Point
from .._problem.residuals import Residuals
from .._results import Status
from .._steps.norm_step import NormStep
from .fit_judge import FTOL, GTOL, XTOL, FitTolerances, converged
from .loop import Judge, Verdict

GAIN = 1e-12  # the default test, as a share of the norm; the subproblem is solved to about 1e-14
# Where the norm is smooth along the solution set, a stall leaves a slope of about sqrt(eps).
STALLED_SLOPE = 1e-5


class NormJudge(Judge):
    def __init__(self, residuals: Residuals, stepper: NormStep, tolerances: FitTolerances) -> None:
        self.residuals, self.stepper, self.tolerances = residuals, stepper, tolerances

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        if point.f == 0:
            return converged(GTOL, "every residual is 0")
        natural = self.stepper.natural_M(point)
        M = self.stepper.M or natural
        verdict = self._test(point, M)
        # A large M shortens the step, so it cannot vouch for convergence.
        return self._test(point, natural) if verdict is not None and natural < M else verdict

    def _test(self, point: Point, M: float) -> Verdict | None:
        residuals, tolerances = self.residuals, self.tolerances
        step, size = self.stepper.propose(point, M), sqrt(2 * point.f)
        point.g[:], point.free_g = step.gradient, None
        g_max, length = kernels.max_abs(residuals.free_gradient(point)), kernels.norm(step.s)
        rounding = 4 * residuals.eps * point.data.magnitude
        if residuals.order == 1:
            rounding *= sqrt(point.data.F.size)
        limit = max(tolerances.ftol or GAIN, rounding / size)
        if step.decrease <= limit * size:
            share = max(step.decrease / size, 0.0)
            return converged(FTOL, f"a step would gain {share:.2g} of the norm (limit {limit:.2g})")
        xtol, gtol = tolerances.xtol, tolerances.gtol
        if xtol is not None and length <= xtol * (xtol + kernels.norm(point.x)):
            return converged(XTOL, f"the step is {length:.2g} (xtol = {xtol:g})")
        if gtol is not None and max(g_max, step.decrease * size) <= gtol:
            return converged(GTOL, f"the subgradient norm is {g_max:.2g} (gtol = {gtol:g})")
        return None

    def stalled(self, point: Point) -> Verdict:
        step = self.stepper.propose(point, self.stepper.natural_M(point))
        share, limit = step.decrease / sqrt(2 * point.f), STALLED_SLOPE**2
        limit = max(limit, 100 * self.residuals.eps, 10 * self.residuals.accuracy)
        if share <= limit:
            return converged(FTOL, f"a step would gain {share:.2g} of the norm (limit {limit:.2g})")
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: no step lowers the norm, though the model predicts a gain of "
            f"{share:.2g} of it (limit {limit:.2g}). Check jac with check_derivatives.",
        )
