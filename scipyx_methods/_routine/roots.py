"""The short path of `root` and `fsolve`: a plain call goes straight to the routine stage."""

from math import inf
from typing import Any

from .._inputs.box import limits_of
from .._kernels import kernels
from .._kernels.routine import SHORT_STEP, SMALL_GAIN
from .._thresholds.fits import FIT
from .._thresholds.roots import ROUNDED
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import Function
from .fit_report import attach_best

# What the caller needs at the end: no Jacobian, Broyden's if there is one, or a measured one.
NO_JACOBIAN, ESTIMATED_JACOBIAN, MEASURED_JACOBIAN = range(3)
AMPLE_JACOBIANS = 50  # a limit on calls that covers fewer is left to the plan, which is exact


def root_certificate(run: Any, xtol: float | None) -> str:
    if run.test == SHORT_STEP:
        reason = (
            f"the Newton step is {run.measure:.2g} of x's length (limit {FIT.negligible_move:g})"
        )
    elif run.test == SMALL_GAIN:
        reason = f"the Newton step is {run.measure:.2g} (xtol = {xtol:g})"
    else:
        reason = ROUNDED
    return f"the largest residual is {run.largest:.2g}, and {reason}"


def solve_routinely(
    fun: Function, x0: Any, args: Any, jac: Any, xtol: Any, maxfev: Any, wanted: int
) -> tuple[Any, int]:
    """The run and its outcome. There is no run unless every argument is plain."""
    if kernels.RootRun is None or not (callable(fun) and (jac is None or callable(jac))):
        return None, 0
    if (x := kernels.plain_vector(x0)) is None or x.size > ROUTINE_SIZE.equations:
        return None, 0
    if not (xtol is None or (type(xtol) is float and xtol >= 0)) or type(maxfev) is not int:
        return None, 0
    if maxfev and maxfev < AMPLE_JACOBIANS * (x.size + 1):
        return None, 0
    args = args if isinstance(args, tuple) else (args,)
    run = kernels.RootRun(fun, jac, args, x, xtol, maxfev - 1 if maxfev else inf)
    try:
        return run, run.solve(wanted)
    except BaseException as error:
        if (best := run.reached(True)) is not None:
            counts = run.nit, run.calls, run.jacobians, run.calls
            attach_best(error, "broyden", best[0], best[1], counts, limits_of(None, x.size))
        raise
