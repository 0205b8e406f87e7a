"""When a least-squares method stops, and what it may then claim.

The evidence is the undamped Gauss-Newton step, so a step that is short only because it was
damped never passes for convergence.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from .._curvature.boxed import Boxed
from .._curvature.jacobian import DenseJacobian
from .._kernels import kernels
from .._problem.jacobian_source import JacobianSource
from .._problem.point import Point
from .._problem.residuals import Residuals
from .._results import Status
from .._typing import Array
from .loop import Judge, Verdict
from .stopping import VANISHED

GTOL, FTOL, XTOL, BOTH = 1, 2, 3, 4  # SciPy's statuses
# The default test. A gain below this share of the cost leaves each parameter within 1e-7 sqrt(m)
# of its standard deviations from the fit.
GAIN, STEP = 1e-14, 1e-8
# Above this condition number, forward differences leave fewer than three digits of a covariance.
ILL_CONDITIONED = 1e4
FLAT = 1e-22  # share of the cost: a gradient step that gains no more marks a singular minimiser
PATIENCE = 3


@dataclass(slots=True)
class FitTolerances:
    """The user's tests, with SciPy's meanings. Giving any of them turns the default test off."""

    ftol: float | None = None
    xtol: float | None = None
    gtol: float | None = None
    lookahead: bool = False  # the caller needs the Jacobian only near the answer, not at it


def converged(test: int, reason: str) -> Verdict:
    return Verdict(Status.CONVERGED, f"Converged: {reason}.", test)


class ResidualJudge(Judge):
    def __init__(
        self, residuals: Residuals, curvature: JacobianSource, tolerances: FitTolerances
    ) -> None:
        self.residuals, self.curvature, self.tolerances = residuals, curvature, tolerances
        self.by_default = tolerances.ftol is tolerances.xtol is tolerances.gtol is None
        self.floor = np.minimum(np.abs(residuals.x0), 1.0)  # over VANISHED: the least size of x
        self.first_cost, self.lowest_gain = residuals.best.f, inf
        self.idle = self.short_steps = 0
        self.noise_measured = False
        self.rescaled_at = inf

    def assess(self, point: Point, previous: Point | None) -> Verdict | Point | None:
        residuals, gtol = self.residuals, self.tolerances.gtol or 0.0
        g_max = point.g_max
        if residuals.box is not None:
            g_max = kernels.max_abs(residuals.free_gradient(point))
        if g_max <= gtol:
            if point.f > 0 and self._go_central(point):
                return self.assess(point, None)
            return converged(GTOL, f"the gradient norm is {g_max:.2g} (gtol = {gtol:g})")
        if previous is None:
            return None
        fall = previous.f - point.f
        settling = fall <= 1e-3 * point.f or g_max <= 1e-5 * previous.g_max
        if self.by_default and not (settling or self._is_short(point.x - previous.x, point)):
            return None

        step, gain = self._gauss_newton(point)
        if self.by_default:
            verdict = self._default_test(point, step, gain, crawling=fall < point.f)
            if verdict is None and self.tolerances.lookahead:
                verdict = self._finish_early(point, step, gain, fall)
        else:
            verdict = self._user_test(point, step, gain, fall)
        differences = residuals.differences
        if differences is not None and differences.coarse and gain <= 1e-4 * point.f:
            # Errors in J alone make the model promise this share of the cost.
            condition = point.model.condition
            blurred = gain <= point.f * (condition * differences.accuracy / 10) ** 2
            if condition > ILL_CONDITIONED if verdict else blurred and fall <= 1e-6 * point.f:
                self._go_central(point)
                return self.assess(point, previous)
        if verdict is not None:
            if residuals.strictly_monotone and point.model.condition == inf and self.by_default:
                self._polish(point, step)
            return verdict
        progress = fall > residuals.noise(point) or gain < 0.7 * self.lowest_gain
        self.idle = 0 if progress else self.idle + 1
        self.lowest_gain = min(self.lowest_gain, gain)
        return self.stalled(point) if self.idle > PATIENCE else None

    def stalled(self, point: Point) -> Verdict | Point | None:
        self.idle, noise = 0, self.residuals.noise(point)
        step, gain = self._gauss_newton(point)
        verdict = self._default_test(point, step, gain, crawling=True, stalled=True)
        if (verdict is None or point.model.condition > ILL_CONDITIONED) and self._go_central(point):
            return self.assess(point, None)
        if verdict is not None:
            return verdict
        if gain <= noise:
            return converged(FTOL, f"a step would gain {gain:.2g}, and rounding is {noise:.2g}")
        # Where J is singular and F is not zero, the undamped step stays long at a minimiser.
        descent = self.curvature.descent(point)
        limit = min(1e3 * noise, 30 * self.residuals.eps**0.75 * point.f)
        if descent > limit:
            descent = min(descent, self._true_descent(point))
        if descent <= limit:
            return converged(FTOL, f"a gradient step would gain {descent:.2g} (limit {limit:.2g})")
        if point.f < self.rescaled_at - noise:
            self.rescaled_at = point.f
            if self.curvature.forget_scale(point):
                return None
        if self._measure_noise(point):
            return self.assess(point, None)
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: no step lowers the cost, though the model predicts a gain of "
            f"{gain:.2g} (rounding is {noise:.2g}). The residuals may be noisy, kinked or "
            "undefined here. If you gave jac, it is the likely cause: try check_derivatives.",
        )

    def _true_descent(self, point: Point) -> float:
        """The gain of a gradient step, with the curvature of the cost and not of its model."""
        residuals = self.residuals
        direction = -residuals.free_gradient(point) / self.curvature.scale**2
        size = kernels.relative_size(direction, point.x, self.floor + 1e-3, VANISHED)
        near = (
            residuals.moved(point, direction * (residuals.eps ** (1 / 3) / size)) if size else None
        )
        if near is None or near.f == inf or not residuals.differentiable(near):
            return inf
        step = near.x - point.x
        slope, bend = float(point.g.dot(step)), float((near.g - point.g).dot(step))
        return slope * slope / bend / 2 if bend > 0 else inf

    def _is_short(self, step: Array, point: Point) -> bool:
        return kernels.relative_size(step, point.x, self.floor, VANISHED) <= 1e-2

    def _gauss_newton(self, point: Point) -> tuple[Array, float]:
        model, box = point.model, self.residuals.box
        if box is None and isinstance(model, DenseJacobian):
            full = model.step(point.g, inf, 0.0, 0.0, 0.0)
            return full.s, full.decrease
        view = model if box is None else Boxed(model, box, point.x, point.g)
        step = view.inspect(point.g, False).step
        gain = abs(float(point.g.dot(step))) / 2
        return step, gain if gain < inf else inf

    def _default_test(
        self, point: Point, step: Array, gain: float, crawling: bool, stalled: bool = False
    ) -> Verdict | None:
        if gain <= GAIN * point.f:
            share = gain / point.f if gain else 0.0
            return converged(FTOL, f"a step would gain {share:.2g} of the cost (limit {GAIN:g})")
        rounding = self.residuals.eps * point.data.magnitude
        if gain <= rounding * rounding / 2:
            return converged(
                BOTH, f"a step would change F by {sqrt(2 * gain):.2g}; rounding is {rounding:.2g}"
            )
        if gain > point.f / 100 and (descent := self.curvature.descent(point)) <= FLAT * point.f:
            return converged(
                GTOL, f"a gradient step would gain {descent:.2g} (limit {FLAT * point.f:.2g})"
            )
        if crawling and point.f <= 1e-20 * self.first_cost:  # to a singular root, by long steps
            sizes = np.maximum(np.abs(point.x), VANISHED * self.floor)
            rounding = 100 * self.residuals.eps * np.sqrt(point.model.diagonal()).dot(sizes)
            if (size := sqrt(2 * point.f)) <= rounding:
                return converged(BOTH, f"|F| is {size:.2g}, and its rounding is {rounding:.2g}")
        relative = kernels.relative_size(step, point.x, self.floor, VANISHED)
        self.short_steps = self.short_steps + 1 if relative <= STEP else 0
        # On the way to a root, one more step brings all the digits there are.
        if relative <= STEP and (stalled or self.short_steps > 1 or gain < 0.01 * point.f):
            return converged(XTOL, f"the Gauss-Newton step is {relative:.2g} of x (limit {STEP:g})")
        return None

    def _finish_early(self, point: Point, step: Array, gain: float, fall: float) -> Verdict | None:
        """Take the last step without a new Jacobian, if the rate so far says that it will do."""
        if not (gain <= 1e-9 * point.f and gain * gain <= GAIN * point.f * fall):
            return None
        if point.model.condition > ILL_CONDITIONED:
            return None
        last = self.residuals.moved(point, step)
        if last is None or not 0.5 * gain <= point.f - last.f <= 1.5 * gain:
            return None
        point.x, point.f, point.data.F = last.x, last.f, last.data.F
        share = gain * gain / fall / point.f
        return converged(FTOL, f"a step would gain about {share:.2g} of the cost (limit {GAIN:g})")

    def _polish(self, point: Point, step: Array) -> None:
        """A last step that only the gradient can judge, which a monotone method cannot take."""
        residuals = self.residuals
        last = residuals.moved(point, step)
        level = last is not None and last.f <= point.f + residuals.noise(point)
        if (
            last is not None
            and level
            and residuals.differentiable(last)
            and last.g_max < point.g_max
        ):
            point.x, point.f = last.x, last.f
            self._adopt(point, last)

    def _user_test(self, point: Point, step: Array, gain: float, fall: float) -> Verdict | None:
        ftol, xtol = self.tolerances.ftol, self.tolerances.xtol
        reasons, length = {}, kernels.norm(step)
        if (
            ftol is not None
            and fall <= ftol * point.f
            and min(gain, self.curvature.descent(point)) <= ftol * point.f
        ):
            reasons[FTOL] = f"the cost fell by {fall / point.f:.2g} of itself (ftol = {ftol:g})"
        if xtol is not None and length <= xtol * (xtol + kernels.norm(point.x)):
            reasons[XTOL] = f"the Gauss-Newton step is {length:.2g} (xtol = {xtol:g})"
        if not reasons:
            return None
        return converged(BOTH if len(reasons) > 1 else min(reasons), " and ".join(reasons.values()))

    def _go_central(self, point: Point) -> bool:
        differences = self.residuals.differences
        if differences is None or not differences.coarse:
            return False
        differences.scheme = "3-point"
        self._relinearize(point)
        return True

    def _measure_noise(self, point: Point) -> bool:
        """Learn how noisy the residuals are. True if that is well above what was assumed."""
        if self.noise_measured:
            return False
        self.noise_measured = True
        if not self.residuals.adopt_noise(point):
            return False
        if self.residuals.differences is not None:
            self._relinearize(point)
        return True

    def _relinearize(self, point: Point) -> None:
        fresh = self.residuals.point_with(point.x, point.data.F)
        if self.residuals.differentiable(fresh) and self.curvature.at(fresh) is not None:
            self._adopt(point, fresh)
        self.lowest_gain = inf

    @staticmethod
    def _adopt(point: Point, other: Point) -> None:
        point.g, point.g_max, point.data = other.g, other.g_max, other.data
        point.model, point.free_g = other.model, None
