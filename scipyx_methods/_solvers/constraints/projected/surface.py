"""An objective on the surface that equality constraints define, after Rosen (1961)."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...._inputs.box import embed
from ...._kernels import kernels
from ...._kernels.deadline import poll
from ...._model.decompositions import lstsq, svd
from ...._model.problem.objective import Objective
from ...._model.problem.point import UNKNOWN, Point
from ...._results import Status
from ...._typing import Array
from ...stopping.evidence import Evidence
from ...stopping.objective.convergence import ObjectiveTest
from ...stopping.progress import Sign
from ...stopping.verdict import Verdict, infeasible
from ..base import Constrained, Evaluation
from ..constraint_set import Constraints, row_norms


class SurfaceThresholds(NamedTuple):
    feasible: float = 1e-8  # the test: the move, as a share of x, that would satisfy the rows
    least_size: float = 1e-3  # share of the largest variable, that one near zero counts as
    # Restoration aims at the first multiple of rounding, and settles for the second if a full
    # Newton step no longer helps.
    restored_ulps: float = 2.0
    stalled_ulps: float = 1e4
    most_steps: int = 50  # of Newton, each of which costs a Jacobian
    step_lengths: int = 12  # that are tried, each half the last
    decrease_divisor: float = 100.0  # Armijo's rule: length t must remove t / this of the violation
    reached: float = 1e-6  # share of the linearised violation left, if no bound need be released
    changes_per_variable: int = 4  # of the active bounds, in estimating multipliers: a safeguard
    noise_ulps: float = 10.0  # by which rounding moves x across the surface


ON_SURFACE = SurfaceThresholds()


class OnConstraints(Constrained):
    """The objective on the surface ``c(x) = 0``. Its gradient is the projected one.

    With `restore`, every trial is brought back to the surface by Newton steps of least length.
    """

    flat = False

    def __init__(self, objective: Objective, constraints: Constraints, restore: bool) -> None:
        super().__init__(objective, constraints)
        self.restore = restore

    def start(self) -> Point[Evaluation]:
        self.objective.x0 = self.x0 = self.restored(self.x0)[0] if self.restore else self.x0
        self.best, self.origin = self._wrap(self.objective.start()), self.x0
        self.first_value, self.eps = self.objective.first_value, self.objective.eps
        return self.best

    def noise(self, point: Point[Evaluation]) -> float:
        base = point.data.base  # rounding moves x across the surface too, where f is steep
        across = 0.0 if base.g is UNKNOWN else float(np.abs(base.g).dot(np.abs(point.x)))
        return self.objective.noise(base) + ON_SURFACE.noise_ulps * self.eps * across

    def gradient_at(self, x: Array) -> Array:
        point = self._evaluate(x)
        return self.gradient(point) if point.f < inf else np.full_like(x, np.nan)

    def face_gradient(self, point: Point[Evaluation]) -> Array:
        return point.g

    def tangents(self, point: Point[Evaluation], directions: Array) -> Array:
        """A long step across the surface comes back a little aside, which looks like curvature."""
        if not directions.size:
            return directions
        A, free = point.data.A, self.free(point)
        basis = np.linalg.qr(directions)[0]
        across = np.column_stack([embed(self.least_norm(A, free, A @ u), free) for u in basis.T])
        along, cosines, _ = svd(basis - across, full_matrices=False)
        along = along[:, cosines > 0.5]
        return along / np.linalg.norm(lstsq(directions, along, rcond=None)[0], axis=0)

    def _wrap(self, base: Point) -> Point[Evaluation]:
        point: Point[Evaluation] = Point(base.x, base.f)
        point.data = Evaluation(base, self.constraints.values(base.x))
        return point

    def _evaluate(self, x: Array) -> Point[Evaluation]:
        if self.restore:
            x, feasible = self.restored(x)
            if not feasible:
                return Point(x, inf)
        return self._wrap(self.objective.point(x))

    def multipliers_at(self, point: Point[Evaluation]) -> Array:
        """The least-squares solution of ``g = A' y`` on the variables that no bound holds."""
        A, g, box = point.data.A, point.data.base.g, self.box
        free = np.ones(g.size, bool) if box is None else box.lower < box.upper
        for _ in range(1 if box is None else ON_SURFACE.changes_per_variable * g.size):
            y = self.least_norm(A, free, g[free], transpose=True)
            if box is None:
                break
            # Settle the held set one variable at a time, which cannot cycle as a bulk change can.
            reduced = g - A.T @ y
            wrong = np.flatnonzero((box.blocks(point.x, -reduced) == free) & (reduced != 0))
            if not wrong.size:
                break
            free[wrong[0]] ^= True
        return y

    def feasible(self, x: Array, c: Array, A: Any, share: float) -> bool:
        reach = abs(A) @ np.maximum(np.abs(x), ON_SURFACE.least_size * kernels.max_abs(x))
        return bool((np.abs(self.constraints.violations(c)) <= share * reach).all())

    def restored(self, x: Array) -> tuple[Array, bool]:
        """The nearest point found on the surface, and whether it is on it."""
        constraints, box = self.constraints, self.box
        c = constraints.values(x)
        for _ in range(ON_SURFACE.most_steps):
            if kernels.max_abs(c) == inf:
                return x, False
            A, error = constraints.jacobian(x), constraints.violations(c)
            if self.feasible(x, c, A, ON_SURFACE.restored_ulps * self.eps):
                return x, True
            weights = 1 / np.maximum(row_norms(A), 1e-150)
            step = self._newton(x, A, error, weights)
            for t in 0.5 ** np.arange(ON_SURFACE.step_lengths):
                trial = x + t * step if box is None else box.clip(x + t * step)
                values = constraints.values(trial)
                left = kernels.norm(weights * constraints.violations(values))
                if left < (1 - t / ON_SURFACE.decrease_divisor) * kernels.norm(weights * error):
                    break
                if t == 1 and self.feasible(x, c, A, ON_SURFACE.stalled_ulps * self.eps):
                    return x, True
            else:
                return x, False
            x, c = trial, values
        return x, False

    def _newton(self, x: Array, A: Any, error: Array, weights: Array) -> Array:
        """Variables stay on their bounds, unless the surface cannot be reached that way."""
        box, free = self.box, np.ones(x.size, bool)
        if box is not None:
            inside = box.active_mask(x) == 0
            step = embed(self.least_norm(A, inside, -error), inside)
            left = kernels.norm(weights * (A @ step + error))
            if left <= ON_SURFACE.reached * kernels.norm(weights * error):
                return step
        while True:
            poll()
            step = embed(self.least_norm(A, free, -error), free)
            if box is None or not (blocked := free & box.blocks(x, step)).any():
                return step
            free &= ~blocked


class SurfaceTest(ObjectiveTest):
    """The Hessian is that of f along the surface, so the point must be on it."""

    problem: OnConstraints

    def _feasible(self, point: Point[Evaluation]) -> bool:
        surface, data = self.problem, point.data
        if surface.feasible(
            point.x, data.c, data.A, max(ON_SURFACE.feasible, ON_SURFACE.stalled_ulps * surface.eps)
        ):
            return True
        return not surface.restore and surface.violation(point) <= (self.tolerances.gtol or 0.0)

    def screen(self, point: Point, previous: Point | None) -> Sign | None:
        lost = previous is None and self.problem.restore and not self._feasible(point)
        return Sign.NEAR if lost else super().screen(point, previous)

    def measure(self, point: Point, slowed: bool) -> Evidence:
        if not self._feasible(point):
            return Evidence(infeasible=True, confirmed=True)
        # From here on steps may have a part across the surface, which must be taken back.
        self.problem.restore = self.problem.restore or not self.requested
        return super().measure(point, slowed)

    def failure(self, point: Point, evidence: Evidence, stationary: bool) -> Verdict:
        surface = self.problem
        if not evidence.infeasible:
            return super().failure(point, evidence, stationary)
        if surface.restore:
            return infeasible(surface.violation(point))
        return Verdict(
            Status.INFEASIBLE,
            f"The projected gradient has vanished, but the constraints are violated by "
            f"{surface.violation(point):.2g}. Use restore=True, or a shorter step.",
        )
