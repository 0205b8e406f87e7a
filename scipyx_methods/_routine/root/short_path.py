"""The short path of `root` and `fsolve`: a plain call goes straight to the routine solver."""

from collections.abc import Mapping
from math import inf
from typing import Any

from ..._driver.minpack_options import Transposed, relative_step
from ..._inputs.box import limits_of
from ..._kernels import COMPILED, kernels
from ..._outcome import Criterion, FitReached, Outcome
from ..._solvers.equations.thresholds import ROUNDED
from ..._typing import Function
from ..fit.report import raise_with_best
from ..gate import SHORT
from .gate import way_of_root
from .wanted import Wanted

if COMPILED:
    from ._compiled import solve


def root_certificate(outcome: Outcome[FitReached]) -> str:
    """The test that has passed, in the words of the general one."""
    ((criterion, measure, limit),) = outcome.passed
    if criterion is Criterion.SHORT_STEP:
        reason = f"the Newton step is {measure:.2g} of x's length (limit {limit:g})"
    elif criterion is Criterion.XTOL:
        reason = f"the Newton step is {measure:.2g} (xtol = {limit:g})"
    else:
        reason = ROUNDED
    return f"the largest residual is {kernels.max_abs(outcome.latest.F):.2g}, and {reason}"


def solve_routinely(
    fun: Function, x0: Any, args: Any, jac: Any, options: Mapping[str, Any], wanted: Wanted
) -> Outcome[FitReached] | None:
    """None unless the gate lets the call take the short path."""
    x = kernels.plain_vector(x0)
    if x is None or way_of_root(options, jac, x.size) is not SHORT or not callable(fun):
        return None
    jac, xtol, step, most_calls = jac if callable(jac) else None, None, None, inf
    if options:
        jac = Transposed(jac) if jac and options.get("col_deriv") else jac
        xtol, step = options.get("xtol"), relative_step(options.get("eps") or 0.0)
        most_calls = (options.get("maxfev") or inf) - 1
    args = args if isinstance(args, tuple) else (args,)
    outcome = solve(fun, jac, args, x, wanted, xtol, step, most_calls)
    if outcome.error is not None:
        counts = outcome.counts._replace(nfev=outcome.counts.ncalls)
        raise_with_best(outcome._replace(counts=counts), limits_of(None, x.size), "broyden")
    return outcome
