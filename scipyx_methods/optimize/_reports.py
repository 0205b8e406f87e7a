"""The fields, the statuses and the printed lines of each of SciPy's methods."""

from collections.abc import Mapping
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._driver.option_names import warn_caller
from .._results import Deferred, DeferredResult
from ._meanings import Meaning
from ._rows import add_trust_constr_fields, slsqp_multipliers

FAILURES = ("stalled", "undefined", "infeasible")  # for which our own message says what to try
PGTOL = "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL"


def as_state(name: str, state: OptimizeResult, started: float) -> OptimizeResult:
    """Ours, with the method's own names for what a callback may read."""
    violation = state.get("constr_violation", 0.0)
    if name in ("cobyla", "cobyqa"):
        state["maxcv"] = violation
    elif name == "trust-constr":
        state["grad"], state["niter"], state["constr_violation"] = state.jac, state.nit, violation
        state["execution_time"], state["status"] = perf_counter() - started, None
        state.setdefault("nhev", 0)
        # These are of SciPy's own algorithm. Programs log them, so they are there.
        state.update(cg_niter=0, cg_stop_cond=0, tr_radius=0.0, constr_penalty=0.0)
        state.update(barrier_parameter=0.0, barrier_tolerance=0.0)
    return state


def report(
    name: str,
    meaning: Meaning,
    ours: OptimizeResult,
    ending: str,
    settings: Mapping[str, Any],
    call: Mapping[str, Any],
    started: float,
) -> OptimizeResult:
    status, message = getattr(meaning.endings, ending)
    success = ending in ("converged", "target") or (ending == "stopped" and name == "cobyqa")
    gtol = meaning.gtol if settings.get("gtol") is None else settings["gtol"]
    if ending in FAILURES:
        message = f"{message} {ours.message}"
    elif success and name == "l-bfgs-b" and ours["optimality"] <= gtol:
        message = PGTOL
    elif success and name == "trust-constr" and not ours["optimality"] < gtol:
        status, message = 2, "`xtol` termination condition is satisfied."
    x, fun, n = ours["x"], np.float64(ours["fun"]), ours["x"].size
    kind = DeferredResult if name == "bfgs" else OptimizeResult
    result = kind(x=x, fun=fun, success=success, status=status, message=message)
    for field in ("nit", "nfev", *meaning.fields, "stages", "allvecs", "history"):
        if field in ours:
            result[field] = ours[field]
    if name == "bfgs":
        inverse = ours["hess_inv"] if "hess_inv" in ours else np.eye(n)
        result["hess_inv"] = Deferred(partial(np.asarray, inverse), inverse, n * n)
    elif name == "nelder-mead":  # it has shrunk to a point
        result["final_simplex"] = np.tile(x, (n + 1, 1)), np.full(n + 1, fun)
    elif name == "powell":
        result["direc"] = (
            np.eye(n) if settings["direc"] is None else np.array(settings["direc"], float)
        )
    elif name in ("cobyla", "cobyqa"):
        result["maxcv"] = np.float64(ours.get("constr_violation", 0.0))
    elif name == "slsqp":
        result["multipliers"] = slsqp_multipliers(call.get("constraints", []), ours)
    elif name == "trust-constr":
        state = as_state(name, OptimizeResult(ours), started)
        for field in state.keys() - ours.keys() | {"optimality", "constr_violation"}:
            result.setdefault(field, state[field])
        add_trust_constr_fields(result, ours, call, settings["sparse_jacobian"])
    if settings["disp"] or settings.get("verbose"):
        _display(name, result, settings)
    return result


def _display(name: str, result: OptimizeResult, settings: Mapping[str, Any]) -> None:
    """The summary that SciPy's method prints. Its table of iterations is of other steps."""
    if name in ("l-bfgs-b", "tnc") or settings.get("iprint", 1) < 1:
        return
    if name == "trust-constr":
        print(result.message)
        print(
            f"Number of iterations: {result.nit}, function evaluations: {result.nfev}, "
            f"CG iterations: 0, optimality: {result.optimality:.2e}, "
            f"constraint violation: {result.constr_violation:.2e}, "
            f"execution time: {result.execution_time:4.2} s."
        )
        return
    indent, value = 9 * " ", f"{result.fun:f}"
    if name == "slsqp":
        indent, value = 12 * " ", f"{result.fun}"
        print(f"{result.message}    (Exit mode {result.status})")
    elif result.success or "maxcv" in result:
        print(result.message)
    elif name in ("nelder-mead", "powell"):
        return warn_caller(result.message, RuntimeWarning)
    else:
        warn_caller(result.message, RuntimeWarning if "hess" in result else OptimizeWarning)
    print(f"{indent}Current function value: {value}")
    counts = {"nit": "Iterations", "nfev": "Function evaluations"}
    counts |= {"njev": "Gradient evaluations", "nhev": "Hessian evaluations"}
    for field, label in counts.items():
        if field in result:
            print(f"{indent}{label}: {result[field]}")
