"""The run for a square system: secant steps first, and then the method's own if those fail."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from .._curvature.secant import Broyden, Tangent
from .._driver.loop import Loop
from .._equations.jacobian_models import JacobianModels
from .._equations.late_jacobian import LateJacobian
from .._equations.secant_step import SecantStep
from .._equations.termination import UNDECIDED, SecantTermination
from .._inputs.calls import BudgetSpent
from .._inputs.memory import has_room_for_jacobian
from .._kernels import kernels
from .._problem.linearization import FitPoint
from .._problem.residuals import Residuals
from .._results import Status
from .._stopping.verdict import Verdict
from .._typing import Array

BRIEF_TRIALS = 200  # that the method gets from where the secant steps ended
NEARLY = 1e-6  # share of the first cost, below which that is tried before x0
FEW_EQUATIONS = 6  # their last Jacobian adds only about a fifth to the calls
FAILED = (Status.INFEASIBLE, Status.NO_PROGRESS, Status.NON_FINITE)


class SquareRun:
    def __init__(
        self, loop: Loop, residuals: Residuals, scale: Array | None, xtol: float | None
    ) -> None:
        self.loop, self.residuals = loop, residuals
        self.stepper = SecantStep(JacobianModels(residuals, scale))
        self.termination = SecantTermination(self.stepper, xtol, loop.budget.maxiter < np.inf)
        self.late: LateJacobian | None = None

    def run(self, descend: Callable[[], Verdict]) -> Verdict:
        """`descend` runs the method from the loop's point."""
        loop, residuals, start, n = self.loop, self.residuals, self.loop.point, self.residuals.n
        try:
            verdict = loop.run(start, self.stepper, self.termination)[0]
        except BudgetSpent as spent:
            verdict = loop.budget.spent(*spent.args)
        tangent, self.stepper.tangent = self.stepper.tangent, None
        failed = verdict is UNDECIDED or verdict.status == Status.BUDGET_REACHED
        end = residuals.best if failed else loop.point
        if verdict is UNDECIDED and residuals.is_dense() and not has_room_for_jacobian(n, n):
            advice = "The Jacobian is too large to form: give jac_sparsity, or rescale the system."
            verdict = Verdict(Status.NO_PROGRESS, f"{verdict.message} {advice}")
        if verdict is not UNDECIDED:
            verdict.point = end
            self._see_to_jacobian(end, tangent)
            return verdict
        if end is start:
            return descend()
        # Either start may lead to a minimum that is not a root.
        attempts = [(self._briefly, end), (self._from, start)]
        failures = []
        for attempt, point in attempts if end.f <= NEARLY * start.f else reversed(attempts):
            if (found := attempt(point, descend)) is not None:
                if found.status not in FAILED:
                    return found
                failures.append(found)
        return min(failures, key=lambda failure: kernels.norm((failure.point or start).data.F))

    def _see_to_jacobian(self, point: FitPoint, tangent: Tangent | None) -> None:
        """For the result. A large dense one by differences would double the cost, so it waits."""
        residuals, latest = self.residuals, self.stepper.models.J
        with suppress(BudgetSpent):
            if residuals.n <= FEW_EQUATIONS or not residuals.is_dense():
                residuals.differentiable(point)
            elif point.data.J is None:
                estimate = tangent.matrix() if isinstance(tangent, Broyden) else latest
                self.late = LateJacobian(residuals, point, estimate)

    def optimality(self, point: FitPoint) -> float:
        """By the latest Jacobian, for the records of the iterations."""
        J = self.stepper.models.J
        return np.nan if J is None else kernels.max_abs(J.T @ point.data.F)

    def _briefly(self, point: FitPoint, descend: Callable[[], Verdict]) -> Verdict | None:
        """None if the method crawls from there."""
        residuals, limit = self.residuals, self.residuals.max_nfev
        residuals.max_nfev = brief = min(limit, residuals.nfev + BRIEF_TRIALS)
        try:
            return self._from(point, descend)
        except BudgetSpent as spent:
            if spent.args != ("max_nfev",) or brief == limit:
                raise
            return None
        finally:
            residuals.max_nfev = limit

    def _from(self, point: FitPoint, descend: Callable[[], Verdict]) -> Verdict:
        self.loop.point = self.residuals.begin_again(point)
        verdict = descend()
        if verdict.status in FAILED:
            verdict.point = verdict.point or self.loop.point
        return verdict
