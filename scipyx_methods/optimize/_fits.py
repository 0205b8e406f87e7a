"""Fits and roots, whose front ends already have SciPy's meanings. Here its names run ours too."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Mapping
from math import inf
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.optimize import root as scipy_root  # now, as a program may put ours in its place

from .._api.dispatch import SCIPY_METHODS
from .._api.fsolve import fsolve
from .._api.least_squares import least_squares as _least_squares
from .._driver.option_names import warn_caller
from .._fitting.curve_fit import curve_fit as _curve_fit
from .._fitting.leastsq import leastsq
from .._inputs.paired import Split
from .._results import DeferredResult
from .._typing import Function

__all__ = ["curve_fit", "fsolve", "least_squares", "leastsq", "root"]

FIT_TOLERANCE = 1e-8  # SciPy's default, at which our own test applies
# The options of `root`, and the arguments of `fsolve` or `leastsq` that they are.
_SHARED = {"col_deriv": "col_deriv", "xtol": "xtol", "eps": "epsfcn", "factor": "factor"}
ROOT_OPTIONS = {
    "hybr": _SHARED | {"maxfev": "maxfev", "band": "band", "diag": "diag"},
    "lm": _SHARED | {"maxiter": "maxfev", "ftol": "ftol", "gtol": "gtol", "diag": "diag"},
}


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str = "2-point",
    bounds: Any = (-inf, inf),
    method: Function | str = "trf",
    ftol: float | None = FIT_TOLERANCE,
    xtol: float | None = FIT_TOLERANCE,
    gtol: float | None = FIT_TOLERANCE,
    x_scale: ArrayLike | str | None = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
) -> OptimizeResult:
    """`scipy.optimize.least_squares`, by `scipyx_methods.least_squares`."""
    tolerances: list[Any] = ["auto" if tol == FIT_TOLERANCE else tol for tol in (ftol, xtol, gtol)]
    return _least_squares(
        fun, x0, jac, bounds, None if method in SCIPY_METHODS else method, tolerances[0],
        tolerances[1], tolerances[2], x_scale, loss, f_scale, diff_step, tr_solver, tr_options,
        jac_sparsity, max_nfev, verbose, args, kwargs, callback, workers,
    )  # fmt: skip


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-inf, inf),
    method: Function | str | None = None,
    jac: Function | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """`scipy.optimize.curve_fit`, by `scipyx_methods.curve_fit`."""
    method = None if method in SCIPY_METHODS else method
    given = f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, method, jac
    return _curve_fit(*given, full_output=full_output, nan_policy=nan_policy, **kwargs)


def root(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str = "hybr",
    jac: Function | bool | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """`scipy.optimize.root`. hybr runs our `fsolve`, and lm our `leastsq`. The rest are SciPy's.

    As in SciPy, lm also succeeds at a least sum of squares that is no root.
    """
    if (names := ROOT_OPTIONS.get(name := method.lower())) is None:
        return scipy_root(fun, x0, args, method, jac, tol, callback, options)
    if callback is not None:
        warn_caller(f"Method {method} does not accept callback.", RuntimeWarning)
    given = ({} if tol is None else {"xtol": tol}) | dict(options or {})
    if unknown := [option for option in given if option not in names]:
        warn_caller(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    settings = {names[option]: given[option] for option in given.keys() & names.keys()}
    if not callable(jac) and jac:
        fun = Split(fun, "fun", paired=True)
        jac = fun.jacobian
    jacobian = jac if callable(jac) else None
    if name == "hybr":
        x, info, status, message = fsolve(fun, x0, args, jacobian, True, **settings)
        result = DeferredResult(x=x, success=status == 1)
    else:
        x, cov_x, info, message, status = leastsq(fun, x0, args, jacobian, True, **settings)
        result = DeferredResult(x=x, success=status in (1, 2, 3, 4), cov_x=cov_x)
    dict.update(result, dict.items(info), status=status, message=message, method=name)
    result["fun"] = result.pop("fvec")
    return result
