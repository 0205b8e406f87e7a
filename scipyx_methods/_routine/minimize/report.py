"""What a routine run on an objective has to say in a result."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._driver.minimize_result import explain_variances, minimize_result, minimize_state
from ..._outcome import Counts, Criterion, Outcome, Reached
from ..._results import ALLOWANCE_REASON, FTOL_REASON, Status
from ..._typing import Array
from .steps import FIRST_ORDER, Steps

SHORT_STEP = Criterion.SHORT_STEP  # looked up once, as a tiny solve would feel it


def certificate(outcome: Outcome[Reached]) -> str:
    """The test that has passed, in the words of the general one."""
    ((criterion, measure, limit),), constrained = outcome.passed, outcome.constrained
    if criterion is SHORT_STEP:
        reason = f"the Newton step is {measure:.2g} of x's length (limit {limit:g})"
    elif criterion is Criterion.SMALL_GAIN:
        reason = f"a step would gain {measure:.2g} (limit {limit:.2g})"
    elif criterion is Criterion.ALLOWANCE:
        reason = ALLOWANCE_REASON.format(measure, limit)
    elif criterion is Criterion.FTOL:
        reason = FTOL_REASON.format(measure, limit)
    else:
        reason = f"the gradient norm is {measure:.2g} (gtol = {limit:g})"
    if not constrained:
        return reason
    violation = outcome.latest.violation
    return f"the constraints hold to {violation:.2g}, and for the Lagrangian {reason}"


def state_at(reached: Reached, counts: Counts, steps: Steps) -> OptimizeResult:
    nhev = None if steps in FIRST_ORDER else counts.nhev
    return minimize_state(reached, counts.nfev, counts.njev, nhev)


def routine_result(
    state: OptimizeResult,
    status: Status,
    message: str,
    mask: Array | None,
    outcome: Outcome[Reached],
    steps: Steps,
    scale: Array | None,
) -> OptimizeResult:
    """Only a variable on a bound can leave the Hessian of a solved run indefinite."""
    inverse, hess = _matrices(outcome, steps, scale)
    result = minimize_result(state, status, message, mask, inverse, hess, scale, outcome.measured)
    held = hess is not None and mask is not None and mask.any()
    return explain_variances(result, inverse) if held else result


def _matrices(
    outcome: Outcome[Reached], steps: Steps, scale: Array | None
) -> tuple[tuple[str, Any] | None, Array | None]:
    """The `inverse` and the `hess` of a result. After an error, x is not where the latter was."""
    matrix = outcome.matrix
    if outcome.constrained:
        return ("along", ([matrix], outcome.active_rows)), None
    if outcome.pairs is not None:
        return outcome.pairs.as_inverse(), None
    if steps in FIRST_ORDER:
        return ("scalar", 1.0) if matrix is None else ("upper", matrix), None
    if matrix is None:
        return None, None
    if outcome.error is not None or outcome.latest.multipliers is not None:
        return ("hessian", matrix), None
    return ("hessian", matrix), matrix.copy() if scale is None else matrix / np.outer(scale, scale)
