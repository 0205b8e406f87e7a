"""The result of a routine run on residuals, with the fields of `least_squares`."""

from math import inf

import numpy as np
from scipy.optimize import OptimizeResult

from .._inputs.box import Box
from .._kernels import kernels
from .._results import interruption
from .._typing import EPS, Array

FIT_INFEASIBLE = -3  # the status of equations or constraints that cannot be met
Counts = tuple[int, int, int, int]  # nit, nfev, njev and ncalls


def fit_result(
    name: str,
    x: Array,
    F: Array,
    cost: float,
    derivatives: tuple[Array, Array, float] | None,
    box: Box | None,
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
    optimality = kernels.max_abs(g if box is None else np.where(box.blocks(x, -g), 0.0, g))
    return OptimizeResult(
        x=x,
        cost=cost,
        fun=F,
        optimality=optimality if optimality < inf else np.nan,
        nfev=nfev,
        njev=njev,
        jac=J,
        grad=g,
        active_mask=np.zeros(x.size, int) if box is None else box.active_mask(x),
        jac_accuracy=accuracy,
        fun_accuracy=EPS,
        ncalls=ncalls,
        status=status,
        success=status > 0,
        message=message,
        nit=nit,
        stages=[{"name": name, "nit": nit, "nfev": nfev, "reason": message}],
    )


def interrupted(
    error: BaseException, name: str, x: Array, F: Array, counts: Counts
) -> OptimizeResult:
    return fit_result(
        name, x, F, kernels.norm(F) ** 2 / 2, None, None, counts, -1, interruption(error)
    )
