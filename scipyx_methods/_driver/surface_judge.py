"""When `projected_gradient` stops. The evidence is the projected gradient, and feasibility."""

from math import inf

from .._constraints.surface import OnConstraints
from .._problem.point import Point
from .._results import Status
from .first_order_judge import FirstOrderJudge
from .loop import Verdict
from .stopping import Tolerances, infeasible

FEASIBLE = 1e-8  # the move, relative to x, that would satisfy the constraints


class SurfaceJudge(FirstOrderJudge):
    def __init__(self, surface: OnConstraints, tolerances: Tolerances) -> None:
        super().__init__(surface, tolerances)
        self.surface, self.L = surface, 0.0

    def curvature(self, point: Point, previous: Point | None) -> float:
        if previous is not None:
            step = point.x - previous.x
            along = float(step.dot(point.g - previous.g) / step.dot(step))
            self.L = along if 0 < along < inf else self.L
        return self.L

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        if previous is None and self.surface.restore and not self._feasible(point):
            return infeasible(self.surface.violation(point))
        return self._if_feasible(point, super().assess(point, previous))

    def stalled(self, point: Point) -> Verdict | None:
        return self._if_feasible(point, super().stalled(point))

    def _feasible(self, point: Point) -> bool:
        share = max(FEASIBLE, 1e4 * self.surface.eps)
        if self.surface.feasible(point.x, point.data.c, point.data.A, share):
            return True
        return not self.surface.restore and self.surface.violation(point) <= (
            self.tolerances.gtol or 0.0
        )

    def _if_feasible(self, point: Point, verdict: Verdict | None) -> Verdict | None:
        if verdict is None or verdict.status != Status.CONVERGED or self._feasible(point):
            return verdict
        return Verdict(
            Status.INFEASIBLE,
            f"The projected gradient has vanished, but the constraints are violated by "
            f"{self.surface.violation(point):.2g}. Use restore=True, or a shorter step.",
        )
