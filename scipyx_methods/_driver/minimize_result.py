"""The fields of a result of `minimize`, whichever solver has reached its point."""

from typing import Any

from scipy.optimize import OptimizeResult

from .._inverses import is_semidefinite
from .._outcome import Reached
from .._results import InverseHessian, Status
from .._typing import Array

NO_COVARIANCE = (
    " hess_inv has negative variances, as the Hessian is not positive definite: a variable is on "
    "a bound, or f is flat or has a kink. Standard errors do not apply."
)
LARGEST_INSPECTED = 500  # variables, beyond which an inverse would be felt beside a solve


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
    measured: bool,
) -> OptimizeResult:
    """The state, with the fields that only a result has.

    `inverse` is the form and the data of an `InverseHessian`, in the variables over their `scale`.
    """
    state["success"], state["status"] = status is Status.CONVERGED, status
    state["message"] = message
    state["hess_measured"] = measured
    if active_mask is not None:
        state["active_mask"] = active_mask
    if hess is not None:
        state["hess"] = hess
    if inverse is not None:
        state["hess_inv"] = InverseHessian(state["x"].size, *inverse, scale)
    return state


def explain_variances(result: OptimizeResult, inverse: tuple[str, Any] | None) -> OptimizeResult:
    """A minimum need not have a definite Hessian, and then its message says so."""
    if not result.success or inverse is None or inverse[0] not in ("hessian", "sparse", "along"):
        return result
    form, data = inverse
    if form != "along" and is_semidefinite(data):
        return result
    if result.x.size > LARGEST_INSPECTED:
        result["message"] += NO_COVARIANCE.replace("has neg", "may have neg") * (form != "along")
    else:
        variances = InverseHessian(result.x.size, form, data).diagonal()
        result["message"] += NO_COVARIANCE * bool((variances < 0).any())
    return result
