"""The fields of a result of `least_squares`, whichever solver has reached its point."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._kernels import kernels
from .._outcome import Counts, FitReached
from .._typing import EPS, Array

# SciPy's statuses for failures. It has none for a stall, so that shares the code of bad input.
OUT_OF_BUDGET, FIT_STALLED, FIT_STOPPED = 0, -1, -2
FIT_INFEASIBLE = -3  # of equations or constraints that cannot be met


def fit_state(reached: FitReached, optimality: float, counts: Counts) -> OptimizeResult:
    """What a callback sees."""
    return OptimizeResult(
        x=reached.x,
        cost=reached.f,
        fun=reached.F,
        optimality=optimality,
        nfev=counts.nfev,
        njev=counts.njev,
    )


def fit_result(
    state: OptimizeResult,
    J: Any,
    g: Array | None,
    active_mask: Array,
    accuracies: tuple[float, float],
    ncalls: int,
    status: int,
    message: str,
) -> OptimizeResult:
    """The state, with the fields that only a result has. `accuracies` are those of J and of F."""
    n = active_mask.size
    state["jac"] = np.broadcast_to(np.nan, (state["fun"].size, n)) if J is None else J
    state["grad"], state["active_mask"] = np.full(n, np.nan) if g is None else g, active_mask
    (state["jac_accuracy"], state["fun_accuracy"]), state["ncalls"] = accuracies, ncalls
    state["status"], state["success"], state["message"] = status, status > 0, message
    return state


def one_stage_result(
    reached: FitReached,
    limits: Array,
    counts: Counts,
    status: int,
    message: str,
    J: Array | None = None,
    accuracy: float = np.nan,
    name: str = "levenberg_marquardt",
) -> OptimizeResult:
    """Of a run that has had no `Runner`. `limits` has the bounds as two rows."""
    g = np.full(reached.x.size, np.nan) if reached.g is None else reached.g
    optimality, mask = kernels.bound_facts(reached.x, g, limits)
    state = fit_state(reached, optimality, counts)
    state["nit"] = counts.nit
    state["stages"] = [{"name": name, "nit": counts.nit, "nfev": counts.nfev, "reason": message}]
    return fit_result(state, J, g, mask, (accuracy, EPS), counts.ncalls, status, message)
