"""The result of a routine run on residuals, with the fields of `least_squares`."""

import numpy as np
from scipy.optimize import OptimizeResult

from .._kernels import kernels
from .._kernels.curves import CALLS, ITERATIONS, JACOBIANS, PARAMETERS, TRIALS
from .._results import attach_partial, interruption
from .._typing import EPS, Array

FIT_INFEASIBLE = -3  # the status of equations or constraints that cannot be met
Counts = tuple[int, int, int, int]  # nit, nfev, njev and ncalls


def counts_in(row: Array) -> Counts:
    """Of a row of the kernel's table."""
    counts = row[:PARAMETERS].tolist()
    return int(counts[ITERATIONS]), int(counts[TRIALS]), int(counts[JACOBIANS]), int(counts[CALLS])


def fit_result(
    name: str,
    x: Array,
    F: Array,
    cost: float,
    derivatives: tuple[Array, Array, float] | None,
    limits: Array,
    counts: Counts,
    status: int,
    message: str,
) -> OptimizeResult:
    """`derivatives` are the Jacobian, the gradient, and the relative error of the first."""
    nit, nfev, njev, ncalls = counts
    J, g, accuracy = derivatives or (
        np.broadcast_to(np.nan, (F.size, x.size)),
        np.full(x.size, np.nan),
        np.nan,
    )
    optimality, mask = kernels.bound_facts(x, g, limits)
    return OptimizeResult(
        x=x,
        cost=cost,
        fun=F,
        optimality=optimality,
        nfev=nfev,
        njev=njev,
        jac=J,
        grad=g,
        active_mask=mask,
        jac_accuracy=accuracy,
        fun_accuracy=EPS,
        ncalls=ncalls,
        status=status,
        success=status > 0,
        message=message,
        nit=nit,
        stages=[{"name": name, "nit": nit, "nfev": nfev, "reason": message}],
    )


def attach_best(
    error: BaseException, name: str, x: Array, F: Array, counts: Counts, limits: Array
) -> None:
    cost, message = kernels.norm(F) ** 2 / 2, interruption(error)
    attach_partial(error, fit_result(name, x, F, cost, None, limits, counts, -1, message))
