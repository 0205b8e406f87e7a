"""When a `minimize` method stops, and what is tried before it gives up."""

from math import inf

import numpy as np

from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import Point
from .._results import Status
from .certifier import Certifier
from .examiner import Evidence, Examiner
from .loop import Judge, Verdict
from .stopping import Tolerances, converged, diverged, divergence, step_test

# An x that grew this much with no fall in the gradient has stalled only because it is so large.
RUNAWAY = 1e10
CRAWL = 2048  # iterations, after which a first-order method is helped by a Newton step
MAX_REFINEMENTS = 10


class ObjectiveJudge(Judge):
    def __init__(self, objective: Objective, examiner: Examiner, tolerances: Tolerances) -> None:
        self.objective, self.examiner, self.tolerances = objective, examiner, tolerances
        self.step_tests = tolerances.on_steps
        self.by_default = not tolerances.given
        # Steps of first-order methods are short, and their gradient norms rise and fall.
        self.patience = 4 if examiner.thorough or not objective.exact else 30
        self.certifier = Certifier(objective)
        self.first_g = self._gradient_norm(objective.best)
        self.lowest_f = self.lowest_g = self.last_g = inf
        self.idle = self.idle_detours = self.refinements = self.wait = 0
        self.assessed, self.checkpoint = 0, (128, inf, inf)
        self.returned, self.lingered_at = False, inf
        self.noise_measured_at: float | None = None

    def assess(self, point: Point, previous: Point | None) -> Verdict | Point | None:
        objective = self.objective
        size = kernels.max_abs(point.x)
        if (verdict := divergence(objective, point, size)) is not None:
            return verdict
        self.assessed += 1
        if self.assessed == self.checkpoint[0] and (far := self._look_ahead(point, size)):
            return far
        moved = inf
        if previous is not None and (self.by_default or objective.differences is not None):
            moved = kernels.max_distance(point.x, previous.x)
        noise = objective.noise(point)
        if (
            objective.differences is not None
            and previous is not None
            and (moved < 1e-5 * size or abs(previous.f - point.f) < 1e4 * noise)
        ):
            self._go_central(point)
        g_norm = self._gradient_norm(point)
        last_g, self.last_g = self.last_g, g_norm
        self._track_progress(point, previous, g_norm, noise)

        decision: Verdict | Point | None = None
        if g_norm <= (self.tolerances.gtol or 0.0):
            if self._go_central(point):
                return self.assess(point, None)
            threshold = self.tolerances.gtol or 0.0
            decision = self._confirm(
                point, f"the gradient norm is {g_norm:.2g} (gtol = {threshold:g})"
            )
        elif self.by_default:
            self.wait -= 1
            # The next step will be about as much shorter than the last as the gradient is smaller.
            near = 100 * self.certifier.visit(point, size)
            if self.wait <= 0 and previous is not None and moved * g_norm <= near * last_g:
                decision = self._default_test(point)
        elif previous is not None and self.step_tests:
            reason = step_test(self.tolerances, objective, point, previous)
            decision = None if reason is None else self._confirm(point, reason)
        if decision is None and self.idle > self.patience:
            return self.stalled(point)
        return decision

    def _look_ahead(self, point: Point, size: float) -> Verdict | Point | None:
        """Look further ahead on a long run. Short steps may never reach any test or limit."""
        count, old_size, old_g = self.checkpoint
        if self.objective.differences is not None and not self.objective.differences.coarse:
            self.objective.extrapolate(point)  # its bias may be what is slowing the run
        self.checkpoint = 2 * count, size, point.g_max
        marching = size > 1.3 * old_size and point.g_max > old_g / 2
        if marching and (far := self.examiner.run_away(point)):
            return far
        crawling = self.by_default and count >= CRAWL and not self.examiner.thorough
        return self._default_test(point) if crawling else None

    def stalled(self, point: Point) -> Verdict | Point | None:
        objective, examiner = self.objective, self.examiner
        self.idle = 0
        if self._go_central(point) or objective.extrapolate(point):
            self.lowest_g = inf
            return self.assess(point, None)
        evidence = examiner.examine(point)
        if (lower := examiner.leave_saddle(point, evidence)) is not None:
            return lower
        reason = self.certifier.at_minimiser(point, evidence)
        if self.idle_detours < (1 if reason else 3) and not (reason and self.by_default):
            self.idle_detours += 1
            if (lower := examiner.follow_newton(point, evidence)) is not None:
                return lower
        if reason is None and self._refine(point, evidence):
            return self.assess(point, None)
        reason = reason or self.certifier.at_stall(point, evidence)
        if self._ran_away(point):
            return diverged(self.objective, point)
        # A singular Hessian vouches for too little to overrule a gtol that is far from met.
        far = max(1e3 * (self.tolerances.gtol or inf), 1e-8 * self.first_g)
        if reason is None or (not evidence.definite and self._gradient_norm(point) > far):
            return self._no_progress(point, evidence)
        if self.tolerances.gtol is not None:
            reason += (
                f"; rounding keeps the gradient norm at {self._gradient_norm(point):.2g} "
                f"(gtol = {self.tolerances.gtol:g})"
            )
        return self._return_to_best(point) or converged(reason)

    def _gradient_norm(self, point: Point) -> float:
        tolerances = self.tolerances
        if self.objective.box is None and tolerances.scale is None and tolerances.norm == inf:
            return point.g_max
        g = self.objective.free_gradient(point)
        g = g if tolerances.scale is None else g / tolerances.scale
        if tolerances.norm == 2:
            return kernels.norm(g)
        return (
            kernels.max_abs(g)
            if tolerances.norm == inf
            else float(np.linalg.norm(g, tolerances.norm))
        )

    def _track_progress(
        self, point: Point, previous: Point | None, g_norm: float, noise: float
    ) -> None:
        """Count the steps that neither lower f visibly nor lower the gradient."""
        if point.f < self.lowest_f - 2 * noise:
            self.lowest_f, self.lowest_g = point.f, g_norm
            self.idle = self.idle_detours = 0
        elif g_norm < 0.7 * self.lowest_g:
            self.lowest_g = g_norm
            self.idle = self.idle_detours = 0
        elif previous is not None and abs(point.f - previous.f) <= 2 * noise:
            self.idle += 1

    def _confirm(self, point: Point, reason: str) -> Verdict | Point:
        """Success, unless the method has second derivatives and they show a way down."""
        if self.examiner.thorough:
            lower = self.examiner.leave_saddle(point, self.examiner.examine(point, with_step=False))
            if lower is not None:
                return lower
        return converged(reason)

    def _default_test(self, point: Point) -> Verdict | Point | None:
        examiner = self.examiner
        self._go_central(point)
        evidence = examiner.examine(point)
        if (lower := examiner.leave_saddle(point, evidence)) is not None:
            return lower
        if (reason := self.certifier.at_minimiser(point, evidence)) is not None:
            if self._ran_away(point):
                return diverged(self.objective, point)
            if examiner.thorough and self._worth_lingering(point, evidence):
                return None
            return self._return_to_best(point) or converged(reason)
        if examiner.thorough and examiner.curvature.hessian.approximation is None:
            return None
        # The Hessian has been paid for: use its step, and unless that ends the job, let the
        # method work for about as long as another would cost.
        lower = examiner.follow_newton(point, evidence)
        short = kernels.max_abs(evidence.step) <= 1e-5 * kernels.max_abs(point.x)
        finishing = lower is not None and short
        self.wait = 0 if finishing and self.idle < 2 else min(self.objective.n + 3, 50)
        return lower

    def _worth_lingering(self, point: Point, evidence: Evidence) -> bool:
        """An f that tends to zero resolves more than the gradient, so go on while it falls."""
        short = kernels.max_abs(evidence.step) <= self.certifier.tolerance * kernels.max_abs(
            self.certifier.reach
        )
        falling = self.lingered_at == inf or (not short and abs(point.f) < 0.9 * self.lingered_at)
        self.lingered_at = abs(point.f)
        return falling and evidence.gain > abs(point.f) / 10

    def _return_to_best(self, point: Point) -> Point | None:
        """A clearly lower point that non-monotone steps left behind. Offered once."""
        objective, best = self.objective, self.objective.best
        margin = 100 * objective.noise(point) + 1e-6 * abs(objective.first_value - point.f)
        if self.returned or not best.f < point.f - margin:
            return None
        self.returned = True
        return best if objective.usable(best) else None

    def _go_central(self, point: Point) -> bool:
        if not self.objective.go_central(point):
            return False
        self.lowest_g = inf
        return True

    def _refine(self, point: Point, evidence: Evidence) -> bool:
        """Learn the true noise of f and fit the differences to it. True if anything changed."""
        objective, measured_at = self.objective, self.noise_measured_at
        assumed = objective.noise(point)
        if self.refinements >= MAX_REFINEMENTS or (
            measured_at is not None and measured_at - point.f <= 10 * assumed
        ):
            return False
        self.refinements += 1
        self.noise_measured_at = point.f
        objective.measure_noise(point)
        changed = objective.noise(point) > 2 * assumed
        if not objective.exact:
            objective.redo_gradient(point)
            changed = True
        else:
            spread = None if evidence.model is None else evidence.model.magnitudes(np.abs(point.x))
            changed |= self.examiner.curvature.hessian.refine(
                point, np.abs(point.g) + (0 if spread is None else spread)
            )
        if changed:
            self.examiner.forget(point)
            self.lowest_g, self.idle_detours = inf, 0
        return changed

    def _ran_away(self, point: Point) -> bool:
        far = kernels.max_abs(point.x) > RUNAWAY * self.objective.start_size
        return far and self._gradient_norm(point) > 1e-3 * self.first_g

    def _no_progress(self, point: Point, evidence: Evidence) -> Verdict:
        advice = "f may be noisy, kinked or undefined here"
        if self.objective.exact:
            advice = f"A wrong gradient is the likely cause: try check_derivatives. Or {advice}"
        else:
            advice += "; an exact jac or x_scale may help"
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: no step lowers f, though the gradient norm is "
            f"{self._gradient_norm(point):.2g} and a Newton step predicts a gain of "
            f"{evidence.gain:.2g} (rounding in f is {self.objective.noise(point):.2g}). {advice}.",
        )
