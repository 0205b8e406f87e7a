"""What a least-squares method tells its caller, with SciPy's fields and statuses."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._driver.fit_result import (
    FIT_INFEASIBLE,
    FIT_STALLED,
    FIT_STOPPED,
    OUT_OF_BUDGET,
    fit_result,
    fit_state,
)
from .._kernels import kernels
from .._model.differences.found import FoundDifferences
from .._model.problem.linearization import CheckedOperator, FitPoint, scale_rows
from .._model.problem.point import UNKNOWN, Point, Problem
from .._outcome import FitReached, Outcome
from .._results import LARGEST_STORED, Deferred, DeferredResult, Status, dense_later
from .._solvers.equations.jacobian_models import JacobianModels
from .._solvers.stopping.verdict import Verdict
from .._typing import EPS, Array
from .fit_call import FitCall

if TYPE_CHECKING:
    from .._solvers.constraints.nlp import NLP

FAILURE_CODES = {
    Status.BUDGET_REACHED: OUT_OF_BUDGET,
    Status.STOPPED_BY_CALLBACK: FIT_STOPPED,
    Status.INFEASIBLE: FIT_INFEASIBLE,
}


class FitReport:
    """With `densify`, a Jacobian whose pattern we found is given as the array that was expected."""

    def __init__(self, call: FitCall, densify: bool = True) -> None:
        self.residuals, self.constraints, self.densify = call.problem, call.constraints, densify
        self.problem: Problem = call.problem

    def own(self, point: Point) -> FitPoint:
        """The point of the residuals themselves."""
        return point

    def optimality(self, point: Point) -> float:
        return np.nan if point.g is UNKNOWN else kernels.max_abs(self.problem.free_gradient(point))

    def row_fields(self, point: Point) -> dict[str, Any]:
        if self.constraints is None:
            return {}
        violations = self.constraints.violations(self.constraints.values(point.x))
        return {
            "constr_violation": kernels.max_abs(violations),
            "multipliers": np.zeros(violations.size),
        }

    def describe(self, point: Point) -> OptimizeResult:
        own = self.own(point)
        reached = FitReached(point.x.copy(), own.f, own.data.F.copy())
        state = fit_state(reached, self.optimality(point), self.residuals.counts())
        state.update(self.row_fields(point))
        return state

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        if not hasattr(point, "data"):  # the call at x0 has not returned
            return None
        residuals, state, point = self.residuals, self.describe(point), self.own(point)
        box = residuals.given_box
        result = fit_result(
            state,
            self.jacobian(point),
            None if point.g is UNKNOWN else point.g,
            np.zeros(residuals.n, int) if box is None else box.active_mask(point.x),
            (point.data.accuracy, max(residuals.eps, residuals.relative_noise)),
            residuals.fun.calls,
            verdict.test or FAILURE_CODES.get(Status(verdict.status), FIT_STALLED),
            verdict.advice(state["optimality"]),
        )
        return DeferredResult(result) if type(result["jac"]) is Deferred else result

    def jacobian(self, point: FitPoint) -> Any:
        """In the form that the user's arguments lead them to expect."""
        residuals, J, F = self.residuals, point.data.J, point.data.F
        if J is None:
            return np.broadcast_to(np.nan, (F.size, residuals.n))
        J = J.original if isinstance(J, CheckedOperator) else J
        if residuals.loss is not None:  # so that J'J is SciPy's Hessian
            J = scale_rows(J, np.sqrt(np.maximum(residuals.loss.derivatives(F)[1], EPS)))
        found = isinstance(residuals.differences, FoundDifferences) and issparse(J)
        return dense_later(J) if found and self.densify else J


class NLPFitReport(FitReport):
    """Of SQP or the interior-point method. It keeps the point of its result, as `reported`."""

    hessians: Callable[[], list[Any]]  # unused, as a fit reports no inverse Hessian
    measures: Callable[[Any], bool]
    reported: Point

    def __init__(self, call: FitCall, nlp: "NLP", densify: bool) -> None:
        super().__init__(call, densify)
        self.problem = self.nlp = nlp

    def own(self, point: Point) -> FitPoint:
        return point.data.base

    def row_fields(self, point: Point) -> dict[str, Any]:
        violation, multipliers = self.nlp.violation(point), point.data.multipliers + 0.0
        return {"constr_violation": violation, "multipliers": multipliers}

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        self.reported = point
        return super().result(point, verdict, last)

    def active_rows(self) -> tuple[Any, float]:
        """The gradients of the active constraints at the result, and their relative error."""
        return self.nlp.active_rows(self.reported), self.nlp.accuracy


class SecantReport(FitReport):
    """At a point that has no Jacobian, it gives the `estimate` if there is one."""

    def __init__(self, call: FitCall, models: JacobianModels) -> None:
        super().__init__(call)
        self.models = models
        self.estimate: Any = None
        self.seen: Array | None = None  # the latest Jacobian of a routine stage that is watched

    def see(self, J: Array) -> None:
        self.seen = J

    def resume(self, outcome: Outcome[FitReached]) -> None:
        self.estimate = outcome.matrix

    def optimality(self, point: Point) -> float:
        J = self.seen if self.models.J is None else self.models.J
        if point.g is not UNKNOWN or J is None:
            return super().optimality(point)
        return kernels.max_abs(J.T @ point.data.F)

    def jacobian(self, point: FitPoint) -> Any:
        if point.data.J is None and self.estimate is not None:
            return self.estimate
        J = super().jacobian(point)
        if point.data.J is None and J.size > LARGEST_STORED:  # its NaNs take no memory till then
            return Deferred(lambda: J, None, J.size)
        return J


def print_summary(result: OptimizeResult) -> None:
    print(result.message)
    print(
        f"Function evaluations {result.nfev}, final cost {result.cost:.4e}, "
        f"first-order optimality {result.optimality:.2e}."
    )
