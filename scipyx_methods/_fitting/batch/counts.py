"""One curve of counts that the kernel has not finished, as `fit` would fit it."""

from typing import Any

import numpy as np

from ..._results import Status
from ..._typing import Array, Function
from ..named.parameters import read_parameters
from ..named.problem import FitProblem, Sample
from ..named.result import FitResult
from ..named.solution import solve


def fit_counts(
    f: Function, jac: Any, x: Any, y: Array, limits: Array, start: Array, options: dict[str, Any]
) -> tuple[Array, Array, float, Status]:
    """Its parameters, their covariance, half its deviance, and its status."""

    def model(x: Any, *p: float) -> Any:
        return f(x, *p)

    parameters = read_parameters(model, start.tolist(), tuple(limits), None, None)
    problem = FitProblem(model, parameters, [Sample(x, y, None, None)], True, True, {})
    solution = solve(problem, options | {"jac": jac, "nan_policy": "omit"}, None)
    free, popt = limits[0] < limits[1], start.copy()
    popt[free], pcov = (
        solution.theta,
        np.full((start.size,) * 2, 0.0 if solution.success else np.nan),
    )
    if solution.success:
        pcov[np.ix_(free, free)] = FitResult(problem, solution).cov
    spent = solution.calls + 1 >= options.get("maxfun", np.inf)
    failure = Status.BUDGET_REACHED if spent else Status.NO_PROGRESS
    return popt, pcov, solution.chisq / 2, Status.CONVERGED if solution.success else failure
