"""`least_squares`."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Mapping
from math import inf
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._driver.option_names import Tolerance
from .._methods.shared import solve_fit
from .._typing import Function
from .dispatch import SCIPY_METHODS, find_method, refuse_constraints
from .no_parameters import is_empty, without_parameters


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str | None = "2-point",
    bounds: Any = (-inf, inf),
    method: Function | str | None = None,
    ftol: Tolerance = "auto",
    xtol: Tolerance = "auto",
    gtol: Tolerance = "auto",
    x_scale: ArrayLike | str | None = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: float | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    constraints: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a sum of squared residuals. A replacement for `scipy.optimize.least_squares`.

    Parameters
    ----------
    method : callable or str, optional
        `levenberg_marquardt` (the default), `modified_gauss_newton` or `gauss_newton`, or its
        name. "trf", "dogbox" and "lm" run SciPy's solver.
    fun, x0, jac, bounds, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step, tr_solver
    tr_options, jac_sparsity, max_nfev, verbose, args, kwargs, callback, workers
        As in SciPy; see `levenberg_marquardt` for the defaults that differ.
    constraints : constraint or sequence of constraints, optional
        As for `scipy.optimize.minimize`, which SciPy's own `least_squares` lacks.
    **options
        The method's own options, as keywords: ``maxtime``, ``maxiter``, ``history`` and the others
        that `levenberg_marquardt` lists, or ``residual_norm`` for `modified_gauss_newton`.

    Returns
    -------
    OptimizeResult
        With SciPy's fields and statuses, and ``stages``, which lists the solvers that ran.

    Examples
    --------
    The circle through three points:

    >>> import numpy as np
    >>> from scipyx_methods import least_squares
    >>> x, y = np.array([[6, 1, -2], [2, 7, 6]])
    >>> result = least_squares(lambda p: np.hypot(x - p[0], y - p[1]) - p[2], [0, 0, 1])
    >>> result.success, result.x.round(5)
    (True, array([1., 2., 5.]))
    """
    optional = {
        "x_scale": x_scale,
        "diff_step": diff_step,
        "tr_solver": tr_solver,
        "tr_options": tr_options,
        "jac_sparsity": jac_sparsity,
        "max_nfev": max_nfev,
        "kwargs": kwargs,
        "callback": callback,
        "workers": workers,
        "constraints": constraints,
    }
    # Only what was set is passed on, so that a `functools.partial` of a method keeps its own.
    options.update({name: value for name, value in optional.items() if value is not None})
    for name, value, default in (
        ("ftol", ftol, "auto"),
        ("xtol", xtol, "auto"),
        ("gtol", gtol, "auto"),
        ("loss", loss, "linear"),
        ("f_scale", f_scale, 1.0),
        ("verbose", verbose, 0),
        ("args", args, ()),
    ):
        if type(value) is not type(default) or value != default:
            options[name] = value
    solver = find_method(method, SCIPY_METHODS)
    if solver is None:
        refuse_constraints(options, method)
        return scipy.optimize.least_squares(fun, x0, jac, bounds, method, **options)
    if is_empty(x0):
        return without_parameters(fun, options)
    if method is None:
        return solve_fit(solver, False, fun, x0, jac, bounds, options)
    return solver(fun, x0, jac, bounds, **options)
