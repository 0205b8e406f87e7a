"""The grounds on which a point may be called a minimiser without a tolerance of the user's."""

import numpy as np

from .._kernels import kernels
from .._problem.objective import Objective
from .._problem.point import Point
from .examiner import Evidence
from .stopping import VANISHED

# The default test: the Newton step, relative to each variable, with an exact or a differenced
# gradient. A step a hundred times longer passes if f cannot resolve what it would gain.
EXACT_TOLERANCE = 1e-10
DIFFERENCED_TOLERANCE = 1e-8


class Certifier:
    """Each test gives its reason, with the measured value and the threshold, or None."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.tolerance = EXACT_TOLERANCE if objective.exact else DIFFERENCED_TOLERANCE
        self.reach = np.abs(objective.x0)  # the largest size that each variable has had

    def visit(self, point: Point, size: float) -> float:
        """Note an iterate of this max-norm. Returns about the longest step that could pass."""
        np.maximum(self.reach, np.abs(point.x), out=self.reach)
        return self.tolerance * max(size, VANISHED * min(kernels.max_abs(self.reach), 1.0))

    def at_minimiser(self, point: Point, evidence: Evidence) -> str | None:
        """Why the point is a minimiser to working accuracy, if it is."""
        if evidence.model is None:
            return None
        objective, x = self.objective, np.abs(point.x)
        sizes = np.maximum(x, VANISHED * np.minimum(self.reach, 1.0))
        steps, noise = np.abs(evidence.step), objective.noise(point)
        if (steps <= self.tolerance * sizes).all():
            relative = kernels.max_abs(steps / np.maximum(sizes, 1e-300))
            return f"the Newton step is {relative:.2g} of x (threshold {self.tolerance:g})"
        # At a degenerate minimum of value zero, neither the step nor rounding in f settles soon.
        fall = objective.first_value - point.f
        if evidence.gain <= 1e-36 * fall and (steps <= 1e-6 * sizes).all():
            return f"a Newton step would gain {evidence.gain:.2g}, after a fall of {fall:.2g}"
        short = kernels.max_abs(steps) <= 100 * self.tolerance * kernels.max_abs(sizes)
        if evidence.gain <= (noise if short else 0.0 if objective.exact else noise / 100):
            return _below_rounding(evidence.gain, noise)
        # Moving x by a few units of roundoff would change the gradient by this much.
        spread = evidence.model.magnitudes(sizes)
        g = np.abs(objective.free_gradient(point))
        if spread is not None and (g <= 2 * objective.gradient_eps * spread).all():
            return f"the gradient, {g.max():.2g}, is within its rounding error"
        return None

    def at_stall(self, point: Point, evidence: Evidence) -> str | None:
        """Weaker grounds, for when no step can be found and the differences are at their best."""
        noise = self.objective.noise(point)
        if evidence.gain <= noise:
            return _below_rounding(evidence.gain, noise)
        return self._within_truncation(point, evidence) or self._level(point)

    def _level(self, point: Point) -> str | None:
        """Noise in a singular Hessian can promise a gain that f has just refused to give."""
        slopes, noise = np.abs(self.objective.free_gradient(point)), self.objective.noise(point)
        change = float(slopes.dot(np.maximum(np.abs(point.x), 1.0)))
        if change > 10 * noise:
            return None
        return f"moving x by its own size would gain {change:.2g}, and rounding in f is {noise:.2g}"

    def _within_truncation(self, point: Point, evidence: Evidence) -> str | None:
        """One-sided differences err by half the change in the gradient across their step."""
        differences = self.objective.differences
        if differences is None or differences.offsets is None or evidence.model is None:
            return None
        steps = np.abs(differences.offsets)
        spread = evidence.model.magnitudes(steps)
        g = np.abs(self.objective.free_gradient(point))
        if spread is None or (g > spread + 2 * self.objective.noise(point) / steps).any():
            return None
        return f"the gradient, {g.max():.2g}, is within the error of one-sided differences"


def _below_rounding(gain: float, noise: float) -> str:
    return f"a Newton step would gain {gain:.2g}, and rounding in f is {noise:.2g}"
