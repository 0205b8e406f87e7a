"""The fields of a result of `minimize`, whichever solver has reached its point."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._outcome import Reached
from .._results import InverseHessian, Status
from .._typing import Array


def minimize_state(reached: Reached, nfev: int, njev: int, nhev: int | None) -> OptimizeResult:
    """What a callback sees. A first-order method has no `nhev`."""
    x, f, g, optimality, violation, multipliers = reached
    state = OptimizeResult(x=x, fun=f, jac=g, optimality=optimality, nfev=nfev, njev=njev)
    if nhev is not None:
        state["nhev"] = nhev
    if multipliers is not None:
        state["constr_violation"], state["multipliers"] = violation, multipliers
    return state


def minimize_result(
    state: OptimizeResult,
    status: Status,
    message: str,
    active_mask: Array | None,
    inverse: tuple[str, Any] | None,
    hess: Any,
    scale: Array | None,
) -> OptimizeResult:
    """The state, with the fields that only a result has.

    `inverse` is the form and the data of an `InverseHessian`, in the variables over their `scale`.
    """
    state["success"], state["status"] = status is Status.CONVERGED, status
    state["message"] = message
    if active_mask is not None:
        state["active_mask"] = active_mask
    if hess is not None:
        state["hess"] = hess
    if inverse is not None:
        state["hess_inv"] = InverseHessian(state["x"].size, *inverse, scale)
    return state
