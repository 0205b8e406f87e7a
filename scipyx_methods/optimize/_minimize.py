"""`minimize`, which turns a call of one of SciPy's methods into a call of our default plan."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Mapping
from functools import partial
from math import inf, isfinite, nan, sqrt
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize  # now, as a program may put ours in its place

from .._api import minimize as ours
from .._driver.option_names import warn_caller
from .._inputs import checks
from .._inputs.arrays import as_real, as_start
from .._inputs.constraint_forms import listed
from .._kernels import kernels
from .._typing import Array, Function
from ._meanings import MEANINGS, Meaning
from ._reports import report
from ._run import Run

# Options that mean here what they mean in SciPy, and those of ours that suit any call.
KEPT = frozenset(
    """
    maxiter maxfun return_all eps finite_diff_rel_step workers norm xrtol hess_inv0 rhobeg
    max_trust_radius
    """.split()  # noqa: SIM905
)
OURS = frozenset(["maxtime", "history", "progress"])
TESTS = ("xatol", "fatol", "xtol", "ftol", "gtol", "tol", "final_tr_radius")


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: Function | str | None = None,
    jac: Function | bool | str | None = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """`scipy.optimize.minimize`, by our solvers.

    The name of the `method` says what `tol`, the `options` and the `callback` mean, and which
    fields and statuses the result has. ``result.stages`` lists the solvers that ran, and why each
    ended. The options ``maxtime``, ``history`` and ``progress`` work with any name.

    A run ends when SciPy's tolerances hold, and an estimate that needs no units agrees that little
    is left to gain. A limit that you give is kept, but SciPy's default limits do not apply.
    """
    if callable(method) or method in ours.NAMES:
        given = jac, hess, hessp, bounds, constraints, tol, callback, options
        is_ours = hasattr(getattr(method, "func", method), "option_names") or not callable(method)
        return (ours.minimize if is_ours else scipy_minimize)(fun, x0, args, method, *given)
    started, x, rows = perf_counter(), _read_start(x0), listed(constraints)
    if method is None:
        method = "SLSQP" if rows else "BFGS" if bounds is None else "L-BFGS-B"
    if (meaning := MEANINGS.get(name := str(method).lower())) is None:
        raise ValueError(f"Unknown solver {method}")
    args = args if isinstance(args, tuple) else (args,)
    settings = _read_options(name, meaning, tol, options)
    call = _arguments(str(method), meaning, jac, hess, hessp, bounds, rows)
    if jac is True and not meaning.order:
        fun = partial(_value_of_pair, fun)
    call |= _tests(name, meaning, settings, x.size)
    for option, value in settings.items():
        if (option in KEPT or option in OURS) and not _is_default(value, meaning, option):
            call[option] = value
    if not isfinite(kernels.max_abs(x)):
        return report(name, meaning, _undefined(x), "undefined", settings, {}, started)
    run = Run(name, meaning, fun, x, args, settings, call)
    if callback is not None or run.target > -inf:
        call["callback"] = run.watch(callback, started)
    result = run.solve()
    return report(name, meaning, result, run.ending(result), settings, call, started)


def _value_of_pair(fun: Function, x: Array, *args: Any) -> Any:
    return fun(x, *args)[0]


def _read_start(x0: ArrayLike) -> Array:
    """Hosts compute starts, and expect a failure and no error if one is not finite."""
    try:
        return as_start(x0)
    except ValueError:
        if (x := np.atleast_1d(as_real(x0, "x0"))).ndim > 1 or np.isfinite(x).all():
            raise
        return x.astype(float)


def _undefined(x: Array) -> OptimizeResult:
    result = OptimizeResult(x=x, fun=nan, jac=x * nan, optimality=nan, stages=[])
    result.update(nit=0, nfev=0, njev=0, nhev=0, message="x0 must be finite, but holds NaN or inf.")
    return result


def _is_default(value: Any, meaning: Meaning, option: str) -> bool:
    default = meaning.options.get(option)
    return value is default or (isinstance(value, int | float) and value == default)


def _read_options(
    name: str, meaning: Meaning, tol: float | None, options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """All the options of the method, with their defaults."""
    settings = {**meaning.options, "gtol": None} if meaning.gtol >= 0 else dict(meaning.options)
    if tol is not None:
        settings |= dict.fromkeys(meaning.tol, checks.nonnegative("tol", tol))
    if options is None:
        return settings
    unknown = []
    for option, value in checks.mapping("options", options).items():
        if option not in settings and option not in OURS:
            unknown.append(option)
        elif value is not None and not (name == "tnc" and option in TESTS and value < 0):
            settings[option] = checks.nonnegative(option, value) if option in TESTS else value
    if unknown:
        warn_caller(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    return settings


def _arguments(
    method: str, meaning: Meaning, jac: Any, hess: Any, hessp: Any, bounds: Any, rows: list[Any]
) -> dict[str, Any]:
    """Those that the method uses. Like SciPy, it warns of the others."""
    if isinstance(jac, str):
        jac = jac if jac in ("3-point", "cs") else None
    elif not (callable(jac) or jac is True):
        jac = None
    call = {}
    for name, value, used, lack in (
        ("jac", jac, meaning.order, "does not use gradient information (jac)"),
        ("hess", hess, meaning.order > 1, "does not use Hessian information (hess)"),
        (
            "hessp",
            hessp,
            meaning.order > 1,
            "does not use Hessian-vector product information (hessp)",
        ),
        ("bounds", bounds, meaning.bounded, "cannot handle bounds"),
        ("constraints", rows or None, meaning.constrained, "cannot handle constraints"),
    ):
        if value is not None and used:
            call[name] = value
        elif value is not None:
            warn_caller(f"Method {method} {lack}.", RuntimeWarning)
    if isinstance(hess, str | HessianUpdateStrategy):  # they only say how SciPy is to do without
        call.pop("hess", None)
    if "bounds" in call and not hasattr(bounds, "lb"):
        call["bounds"] = list(bounds)  # it is read more than once, and may be an iterator
    return call


def _tests(name: str, meaning: Meaning, settings: Mapping[str, Any], n: int) -> dict[str, Any]:
    """A `gtol` of the user's own is enough by itself. The default one needs the estimate too."""
    tests: dict[str, Any] = {}
    allowance, gtol = meaning.allowance(settings), settings.get("gtol")
    shrink = sqrt(max(n, 1)) if "max_trust_radius" in settings else 1.0  # those take the 2-norm
    if gtol is None:
        allowance = allowance._replace(gtol=meaning.gtol / shrink)
    else:
        tests["gtol"] = gtol / shrink
    if name == "tnc" and settings["xtol"] > 0:
        tests["xtol"] = settings["xtol"]
    return tests | {"allowance": allowance}
