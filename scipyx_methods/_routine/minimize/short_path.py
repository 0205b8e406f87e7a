"""The short path of `minimize`: a plain call goes straight to the compiled routine solver.

Any other call that its gate admits reaches that solver through a plan, and takes the same steps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ... import _kernels
from ..._driver.option_names import DEFAULT_MAXITER
from ..._driver.stage_log import StageLog, take_over_note
from ..._inputs.arrays import as_start
from ..._inputs.box import Box, read_pairs
from ..._inputs.constraint_forms import listed, plain_row, row_with_past
from ..._inputs.paired import unpair
from ..._inputs.past import with_past
from ..._outcome import Ending, Outcome, Reached
from ..._results import Status, attach_partial, interruption
from ..._typing import Function
from ..gate import SHORT
from .gate import Gate
from .report import certificate, routine_result, state_at
from .steps import Steps

if _kernels.COMPILED:
    from ._compiled import solve

# The plan. It is given fun, x0, args and the options. Then come the steps of its routine stage if
# it is to have one, and the outcome of that stage if it has been run.
MinimizePlan = Callable[
    [Function, Any, Any, dict[str, Any], Steps | None, Outcome[Reached] | None], OptimizeResult
]


def minimize_routinely(
    name: str,
    gate: Gate,
    named: bool,
    plan: MinimizePlan,
    fun: Function,
    x0: Any,
    args: Any,
    options: dict[str, Any],
) -> OptimizeResult:
    """The result of the method of this name. `named` says that the user asked for it."""
    x, given, steps = as_start(x0), listed(options.get("constraints")), gate.steps
    way = gate.way(options, x.size, given)
    short = way is SHORT and _kernels.COMPILED
    rows = [row for each in given if (row := plain_row(each, x.size))] if short and given else []
    if not short or len(rows) < len(given) or not callable(fun):
        return plan(fun, x, args, options | {"constraints": given}, steps if way else None, None)
    box, hess = read_pairs(options.get("bounds"), x.size), options.get("hess")
    fun, jac = unpair(fun, options.get("jac"))
    args = args if isinstance(args, tuple) else (args,)
    gtol, maxiter = options.get("gtol"), options.get("maxiter")
    outcome = solve(
        steps, named, fun, jac, hess if gate.second_order else None, args, x,
        None if box is None else box.lower, None if box is None else box.upper, rows,
        options.get("tol") if gtol is None else gtol, options.get("ftol"), options.get("allowance"),
        DEFAULT_MAXITER if maxiter is None else maxiter, options.get("maxcor"),
    )  # fmt: skip
    if outcome.passed:
        message = f"Converged: {certificate(outcome)}."
        return _result(name, steps, outcome, box, Status.CONVERGED, message)
    if (error := outcome.error) is not None:
        message = interruption(error)
        attach_partial(error, _result(name, steps, outcome, box, Status.NO_PROGRESS, message))
        raise error
    pasts = outcome.pasts + (None,) * 2 * len(given)
    options = options | {
        "jac": with_past(jac, pasts[1]),
        "hess": with_past(hess, pasts[2]),
        "bounds": box and np.column_stack([box.lower, box.upper]),
        "constraints": list(map(row_with_past, given, pasts[3::2], pasts[4::2])),
    }
    again = outcome.ending is Ending.UNUSUAL_START
    return plan(with_past(fun, pasts[0]), x, args, options, steps, None if again else outcome)


def _result(
    name: str,
    steps: Steps,
    outcome: Outcome[Reached],
    box: Box | None,
    status: Status,
    message: str,
) -> OptimizeResult:
    best, counts = outcome.best, outcome.counts
    log = StageLog(name, lambda: counts.nfev)
    log.enter(outcome.changes)
    log.close("", message, counts.nit)
    state, mask = state_at(best, counts, steps), None if box is None else box.active_mask(best.x)
    state["nit"], state["stages"] = counts.nit, log.records
    message += take_over_note(log.records)
    return routine_result(state, status, message, mask, outcome, steps, None)
