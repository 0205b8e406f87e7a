"""What a `minimize` method tells its caller, in the caller's own terms."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._driver.minimize_result import explain_variances, minimize_result, minimize_state
from .._kernels import kernels
from .._model.problem.objective import NOISY, Objective
from .._model.problem.point import UNKNOWN, Point
from .._model.problem.scaling import rescale
from .._outcome import Outcome, Reached
from .._results import InverseHessian, Status
from .._solvers.constraints.base import Constrained
from .._solvers.constraints.nlp import NLP
from .._solvers.stopping.verdict import Verdict
from .._typing import Array
from .minimize_call import MinimizeCall
from .objective_descent import ObjectiveDescent

BY_VALUES = "derivative_free", "simplex"  # the stages that end with no Hessian of f


class MinimizeReport:
    last_stage = ""  # its name, once the run is over
    doubted = False  # whether the Hessian at the answer has failed its check
    remeasured: tuple[Array, Array] | None = None  # the free variables, and a conjugate frame

    def __init__(self, call: MinimizeCall, problem: Objective | NLP) -> None:
        self.problem, self.stepper, self.scaling = problem, call.stepper, call.scaling
        self.hessian, self.scale = call.curvature.hessian if call.second_order else None, call.scale
        self.objective = call.objective
        self.earlier_matrix: Array | None = None
        self.descent: ObjectiveDescent | None = None  # once the method runs on the objective itself

    def resume(self, outcome: Outcome[Reached]) -> None:
        if self.hessian is not None and not outcome.constrained:
            self.earlier_matrix = outcome.matrix

    def _latest_matrix(self) -> Array | None:
        """If a limit has left no model: the routine stage's, or NaN where one would be dense."""
        if self.earlier_matrix is not None or self.hessian is None:
            return self.earlier_matrix
        differenced, n = self.hessian.differenced, self.objective.n
        return np.full((n, n), np.nan) if differenced and differenced.is_dense else None

    def curvature(self, point: Point, verdict: Verdict, last: Point) -> tuple[Any, Any]:
        """The method's own inverse Hessian, and its latest model."""
        model = point.model or last.model or self.stepper.latest_model
        if self.descent is None:
            return self.stepper.inverse_hessian(), model
        return self.descent.inverse_hessian(verdict.status == Status.CONVERGED), model

    def is_measured(self, point: Point) -> bool:
        """Whether the matrix of a run that has converged there is the true Hessian's."""
        if self.descent is None or self.doubted or self.problem is not self.objective:
            return False
        if self.last_stage in (*BY_VALUES, "bundle"):
            return self.remeasured is not None
        if self.hessian is None:
            return self.descent.measured_inverse() is not None
        return self.hessian.approximation is None and point.model is not None

    def _with_remeasured(self, inverse: Any, matrix: Any) -> tuple[Any, Any]:
        """A variable that is held on a bound keeps its own entry."""
        assert self.remeasured is not None
        (free, frame), n = self.remeasured, self.objective.n
        if inverse is not None:
            own = np.diag(InverseHessian(n, *inverse).diagonal())
            own[np.ix_(free, free)] = frame.T @ frame
            return ("inverse", own), None
        root = np.linalg.inv(frame)
        matrix = np.array(matrix) if type(matrix) is np.ndarray else np.zeros((n, n))
        matrix[np.ix_(free, free)] = root @ root.T
        return None, matrix

    def describe(self, point: Point) -> OptimizeResult:
        objective, own = self.problem, point
        constrained = isinstance(objective, Constrained | NLP) and hasattr(point, "data")
        if constrained:
            own = point.data.base
        known = point.g is not UNKNOWN
        g = own.g if known else np.full(objective.n, np.nan)
        free = objective.free_gradient(point) if known else g
        scale, box = self.scale, objective.box
        if box is not None and not objective.exact:  # a fixed variable cannot be differenced
            g = np.where(box.lower < box.upper, g, np.nan)
        reached = Reached(
            point.x.copy() if self.scaling is None else self.scaling.to_user(point.x),
            own.f if own.f < inf else objective.first_value,
            g.copy() if scale is None else g / scale,
            kernels.max_abs(free if scale is None else free / scale),
        )
        if constrained and isinstance(objective, Constrained | NLP):
            missing = np.full(point.data.c.size, np.nan)
            multipliers = objective.multipliers_at(point) + 0.0 if known else missing
            reached = reached._replace(
                violation=objective.violation(point), multipliers=multipliers
            )
        nhev = None if self.hessian is None else self.hessian.calls
        return minimize_state(reached, self.objective.fun.calls, self.objective.gradients, nhev)

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult:
        inverse, model = self.curvature(point, verdict, last)
        objective, state, scale = self.problem, self.describe(point), self.scale
        matrix, hess = None if model is None or inverse is not None else model.as_matrix(), None
        cut_short = verdict.status in (Status.BUDGET_REACHED, Status.STOPPED_BY_CALLBACK)
        if cut_short and matrix is inverse is None:
            matrix = self._latest_matrix()
        if self.remeasured is not None:
            inverse, matrix = self._with_remeasured(inverse, matrix)
        if matrix is not None:
            inverse = "sparse" if issparse(matrix) else "hessian", matrix
            current = model is point.model or self.remeasured is not None
            if (cut_short or current) and not isinstance(objective, Constrained | NLP):
                hess = matrix.copy() if scale is None else rescale(matrix, 1 / scale)
        mask = None if objective.box is None else objective.box.active_mask(point.x)
        message = verdict.advice(state["optimality"])
        status = Status(verdict.status)
        measured = status is Status.CONVERGED and inverse is not None and self.is_measured(point)
        result = minimize_result(state, status, message, mask, inverse, hess, scale, measured)
        return explain_variances(result, inverse)


class NLPReport(MinimizeReport):
    """Of SQP or the interior-point method. `hessians` gives the terms of the Lagrangian's."""

    def __init__(self, call: MinimizeCall, nlp: NLP) -> None:
        super().__init__(call, nlp)
        self.nlp = nlp
        self.hessians: Callable[[], list[Any]] = list
        self.measures: Callable[[Any], bool] = bool

    def is_measured(self, point: Point) -> bool:
        """With noise it serves the stopping test, but nothing has checked it for error bars."""
        base, objective = point.data.base, self.objective
        quiet = objective.noise(base) <= NOISY * (abs(base.f) + objective.fall(base))
        return self.measures(point) and (quiet or bool(self.hessian and self.hessian.given))

    def curvature(self, point: Point, verdict: Verdict, last: Point) -> tuple[Any, Any]:
        terms = self.hessians()
        return ("along", (terms, self.nlp.active_rows(point))) if terms else None, None


def print_summary(result: OptimizeResult) -> None:
    print(result.message)
    print(f"         Current function value: {result.fun:.10g}")
    print(f"         Iterations: {result.nit}")
    for name, label in (("nfev", "Function"), ("njev", "Gradient"), ("nhev", "Hessian")):
        if name in result:
            print(f"         {label} evaluations: {result[name]}")
