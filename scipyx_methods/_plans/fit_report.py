"""What a least-squares method tells its caller, with SciPy's fields and statuses."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._kernels import kernels
from .._model.differences.found import FoundDifferences
from .._model.problem.linearization import CheckedOperator, FitPoint, scale_rows
from .._model.problem.point import UNKNOWN, Point, Problem
from .._results import Deferred, DeferredResult, Status, dense_later
from .._routine.fit_report import FIT_INFEASIBLE
from .._solvers.stopping.verdict import Verdict
from .._typing import EPS
from .fit_call import FitCall

if TYPE_CHECKING:
    from .._solvers.constraints.nlp import NLP

# SciPy's codes for failures. It has none for a stall, so that shares the code of bad input.
FAILURE_CODES = {
    Status.BUDGET_REACHED: 0,
    Status.STOPPED_BY_CALLBACK: -2,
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
        return OptimizeResult(
            x=point.x.copy(),
            cost=own.f,
            fun=own.data.F.copy(),
            optimality=self.optimality(point),
            nfev=self.residuals.nfev,
            njev=self.residuals.njev,
            **self.row_fields(point),
        )

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        if not hasattr(point, "data"):  # the call at x0 has not returned
            return None
        residuals, result, point = self.residuals, self.describe(point), self.own(point)
        box = residuals.given_box
        result.update(
            jac=self.jacobian(point),
            grad=np.full(residuals.n, np.nan) if point.g is UNKNOWN else point.g,
            active_mask=np.zeros(residuals.n, int) if box is None else box.active_mask(point.x),
            jac_accuracy=point.data.accuracy,
            fun_accuracy=max(residuals.eps, residuals.relative_noise),
            ncalls=residuals.fun.calls,
            status=verdict.test or FAILURE_CODES.get(Status(verdict.status), -1),
            success=verdict.test > 0,
            message=verdict.advice(result["optimality"]),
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


def print_summary(result: OptimizeResult) -> None:
    print(result.message)
    print(
        f"Function evaluations {result.nfev}, final cost {result.cost:.4e}, "
        f"first-order optimality {result.optimality:.2e}."
    )
