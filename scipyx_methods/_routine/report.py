"""The result of a routine run on an objective."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.stage_log import StageLog
from .._inputs.box import Box
from .._kernels.routine import BY_BFGS, SHORT_STEP, SMALL_CHANGE, SMALL_GAIN, Reached
from .._results import InverseHessian, Status
from .._typing import Array


def certificate(run: Any, reached: Reached) -> str:
    """The test that has passed, in the words of the general one."""
    if run.test == SHORT_STEP:
        reason = f"the Newton step is {run.measure:.2g} of x's length (limit {run.limit:g})"
    elif run.test == SMALL_GAIN:
        reason = f"a step would gain {run.measure:.2g} (limit {run.limit:.2g})"
    elif run.test == SMALL_CHANGE:
        change = "a step would change f by" if run.constrained else "the last step changed f by"
        reason = f"{change} {run.measure:.2g} of itself (ftol = {run.limit:g})"
    else:
        reason = f"the gradient norm is {run.measure:.2g} (gtol = {run.limit:g})"
    if not run.constrained:
        return reason
    return f"the constraints hold to {reached.violation:.2g}, and for the Lagrangian {reason}"


def describe(reached: Reached, counts: tuple[int, int, int], steps: int) -> OptimizeResult:
    state = OptimizeResult(
        x=reached.x,
        fun=reached.f,
        jac=reached.g,
        optimality=reached.optimality,
        nfev=counts[0],
        njev=counts[1],
    )
    if steps != BY_BFGS:
        state["nhev"] = counts[2]
    if reached.multipliers is not None:
        state["constr_violation"], state["multipliers"] = reached.violation, reached.multipliers
    return state


def complete(
    state: OptimizeResult,
    run: Any,
    steps: int,
    status: Status,
    message: str,
    mask: Array | None,
    scale: Array | None = None,
) -> None:
    """Add the fields that only a result has. `mask` is that of the active bounds."""
    success, n = status is Status.CONVERGED, state["x"].size
    state["success"], state["status"], state["message"] = success, status, message
    if mask is not None:
        state["active_mask"] = mask
    matrix = run.matrix(success)
    if steps == BY_BFGS and not run.constrained:
        form, data = ("scalar", 1.0) if matrix is None else ("upper", matrix)
        state["hess_inv"] = InverseHessian(n, form, data, scale)
    elif run.constrained:
        state["hess_inv"] = InverseHessian(n, "along", ([matrix], run.active_rows()), scale)
    elif matrix is not None:
        if status is not Status.NO_PROGRESS and "multipliers" not in state:
            state["hess"] = matrix.copy() if scale is None else matrix / np.outer(scale, scale)
        state["hess_inv"] = InverseHessian(n, "hessian", matrix, scale)


def active_mask(box: Box | None, reached: Reached) -> Array | None:
    return None if box is None else box.active_mask(reached.x)


def log_changes(log: StageLog, run: Any) -> None:
    """Enter the stages that the run has been through. The last is left open."""
    for name, reason, nit, nfev in run.changes:
        if reason:
            log.close("", reason, nit, nfev)
        log.open(name)
