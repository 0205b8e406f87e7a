"""The short path of `minimize`: a plain call goes straight to the compiled routine stage.

Any other call reaches the same stage through its plan, and takes the same steps.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.stage_log import StageLog, take_over_note
from .._inputs.arrays import as_start
from .._inputs.box import Box, read_pairs
from .._inputs.constraint_forms import listed, plain_row, row_with_past
from .._inputs.past import with_past
from .._kernels import kernels
from .._kernels.routine import BY_BFGS, SOLVED, UNUSUAL_START, Reached
from .._results import Status, attach_partial, interruption
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import Array, Function
from .report import active_mask, certificate, complete, describe, log_changes

PLAIN_OPTIONS = frozenset(
    ["jac", "hess", "bounds", "constraints", "tol", "gtol", "ftol", "maxiter"]
)
DEFAULT_MAXITER = 20_000

# The general way: it is given fun, x0, args, the options, and the run to go on from or None.
General = Callable[[Function, Any, Any, dict[str, Any], Any], OptimizeResult]


def unpair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """The objective, and its gradient as a function, True or None."""
    # For jac=True, `minimize` hides the user's function behind a cache of one point. Calling
    # the function itself is what keeps the counts true whatever order we need things in.
    wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    if wrapped and callable(inner := getattr(fun, "fun", None)):
        return inner, True
    return fun, None if jac is False or isinstance(jac, str) else jac


def _is_plain(fun: Any, options: dict[str, Any]) -> bool:
    """Whether the routine stage takes every option, and each is valid as it stands."""
    for name, value in options.items():
        if value is None or (name == "disp" and value is False):
            if name not in PLAIN_OPTIONS and name not in ("hessp", "callback", "disp"):
                return False
        elif name == "jac":
            if not (type(value) is bool or callable(value)):
                return False
        elif name == "hess":
            if not callable(value) or isinstance(value, type) or hasattr(value, "matvec"):
                return False
        elif name in ("tol", "gtol", "ftol", "maxiter"):
            if not (type(value) is int or (type(value) is float and name != "maxiter")):
                return False
            if not value >= 0:
                return False
        elif name not in PLAIN_OPTIONS:
            return False
    return callable(fun)


def minimize_routinely(
    name: str,
    steps: int,
    named: bool,
    general: General,
    fun: Function,
    x0: Any,
    args: Any,
    options: dict[str, Any],
) -> OptimizeResult:
    """The result of the method of this name, which takes these `steps`."""
    if kernels.RoutineRun is None or not _is_plain(fun, options):
        return general(fun, x0, args, options, None)
    x, given = as_start(x0), listed(options.get("constraints"))
    hess = None if steps == BY_BFGS else options.get("hess")
    rows = [plain_row(row, x.size) for row in given]
    if x.size > ROUTINE_SIZE.variables or None in rows or (rows and hess is not None):
        return general(fun, x, args, options | {"constraints": given}, None)
    box = read_pairs(options.get("bounds"), x.size)
    fun, jac = unpair(fun, options.get("jac"))
    args = args if isinstance(args, tuple) else (args,)
    gtol, maxiter = options.get("gtol"), options.get("maxiter")
    run = kernels.RoutineRun(
        steps, named, fun, jac, hess, args, x, box and box.lower, box and box.upper, rows,
        options.get("tol") if gtol is None else gtol, options.get("ftol"),
        DEFAULT_MAXITER if maxiter is None else maxiter,
    )  # fmt: skip
    try:
        outcome = run.solve()
    except BaseException as error:
        best, message = run.best() or _unevaluated(x, box), interruption(error)
        attach_partial(error, _result(name, steps, run, best, box, Status.NO_PROGRESS, message))
        raise
    if outcome == SOLVED:
        reached = run.reached()
        message = f"Converged: {certificate(run, reached)}."
        return _result(name, steps, run, reached, box, Status.CONVERGED, message)
    doors = run.doors() + [None] * 2 * len(given)
    options = options | {
        "jac": with_past(jac, doors[1]),
        "hess": with_past(hess, doors[2]),
        "bounds": box and np.column_stack([box.lower, box.upper]),
        "constraints": list(map(row_with_past, given, doors[3::2], doors[4::2])),
    }
    begun = None if outcome == UNUSUAL_START else run
    return general(with_past(fun, doors[0]), x, args, options, begun)


def _unevaluated(x: Array, box: Box | None) -> Reached:
    x = x if box is None else box.clip(x)
    return Reached(x, np.nan, np.full(x.size, np.nan), inf, np.nan, None)


def _result(
    name: str, steps: int, run: Any, reached: Reached, box: Box | None, status: Status, message: str
) -> OptimizeResult:
    counts = run.counts()
    result, log = describe(reached, counts, steps), StageLog(name, lambda: counts[0])
    log_changes(log, run)
    log.close("", message, run.nit)
    message += take_over_note(log.records)
    complete(result, run, steps, status, message, active_mask(box, reached))
    result["nit"], result["stages"] = run.nit, log.records
    return result
