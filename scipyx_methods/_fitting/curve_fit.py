"""`curve_fit`."""

import inspect
import warnings
from math import inf
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._driver.fit_options import ACTIVE_ROWS, PURPOSE
from .._inputs.arrays import as_numbers, as_start
from .._inputs.box import Box, read_sides
from .._typing import EPS, Array, Function
from .covariance import inverse_gram, inverse_gram_along, require_room
from .dataset import Dataset
from .dispatch import SCIPY_METHODS, find_method, refuse_constraints
from .minpack_options import Transposed, translate
from .observations import Observations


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
    """Fit ``ydata = f(xdata, *params)``. A replacement for `scipy.optimize.curve_fit`.

    Parameters
    ----------
    method : callable or str, optional
        As for `least_squares`. "trf", "dogbox" and "lm" run SciPy's `curve_fit`.
    f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
        As in SciPy. Equal bounds fix a parameter. A point that is masked (`numpy.ma`) in xdata,
        ydata or sigma, or in what f returns at p0, is left out.
    constraints : constraint or sequence of constraints, optional
        As for `scipy.optimize.minimize`, on the vector of parameters. `pcov` is then the
        covariance along those that are active.
    **kwargs
        Options of `least_squares`, or of `scipy.optimize.leastsq` (such as ``maxfev``). As in
        SciPy, ``maxfev`` counts the calls for differences only if there is no finite bound.

    Returns
    -------
    popt : ndarray
    pcov : ndarray
        The covariance. A parameter that the data do not determine has inf in its row and column,
        and a fixed one has zero; the other entries are unaffected.
    infodict, mesg, ier
        With `full_output`: a dict with ``fvec`` and ``nfev``, the message, and the status.

    Raises
    ------
    RuntimeError
        If the fit does not converge. Its ``partial_result`` holds the best point seen.

    Warns
    -----
    OptimizeWarning
        If a variance is infinite. The warning names the parameters.
    """
    solver = find_method(method, SCIPY_METHODS)
    if solver is None:
        refuse_constraints(kwargs, method)
        if nan_policy is not None:
            kwargs["nan_policy"] = nan_policy
        given = (f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, method, jac)
        return scipy.optimize.curve_fit(*given, full_output=full_output, **kwargs)
    if kwargs.pop("col_deriv", False) and callable(jac):
        jac = Transposed(jac)
    data = Observations(f, jac, Dataset(xdata, ydata, sigma, check_finite, nan_policy))
    if p0 is None:
        start = np.ones(len(_parameter_names(f)))
    else:
        start = as_start(as_numbers(p0, "p0").reshape(-1), "p0")
    if start.size == 0:
        raise ValueError("Unable to determine number of fit parameters from f; give p0.")
    box = read_sides(bounds, start.size)
    if p0 is None and box is not None:
        start = _inside(box)
    elif box is not None and (box.clip(start) != start).any():
        raise ValueError("Initial guess p0 (the solver's x0) is outside of provided bounds.")
    require_room(data.y.size, start.size)
    if kwargs:
        if "args" in kwargs:
            raise ValueError("'args' is not a supported keyword argument.")
        translate(kwargs, start.size, "epsfcn", bounded=box is not None)
        if kwargs.get("jac_sparsity") is not None:
            kwargs["jac_sparsity"] = data.pattern(kwargs["jac_sparsity"], start.size)
    if hasattr(getattr(solver, "func", solver), "option_names"):
        kwargs[PURPOSE] = "covariance"

    result = solver(
        data.residuals, start, data.jacobian if callable(jac) else jac, bounds, **kwargs
    )
    if not result["success"]:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.partial_result = result  # type: ignore[attr-defined]
        raise error
    try:
        covariance = _covariance(f, result, box, absolute_sigma)
    except BaseException as failure:  # the fit itself is still good
        failure.partial_result = result  # type: ignore[attr-defined]
        raise
    if not full_output:
        return result["x"], covariance
    information = {"fvec": result.fun, "nfev": result.ncalls}
    return result.x, covariance, information, result.message, result.status


def _parameter_names(f: Function) -> list[str]:
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]


def _inside(box: Box) -> Array:
    """SciPy's start: 1, the middle of an interval, or 1 away from a single bound."""
    has_lower, has_upper = box.lower > -inf, box.upper < inf
    lower, upper = np.where(has_lower, box.lower, 0.0), np.where(has_upper, box.upper, 0.0)
    return np.where(has_upper, np.where(has_lower, (lower + upper) / 2, upper - 1), lower + 1)


def _covariance(f: Function, result: OptimizeResult, box: Box | None, absolute: bool) -> Array:
    J = result["jac"]
    free = None if box is None else np.flatnonzero(box.lower < box.upper)
    with np.errstate(all="ignore"):
        accuracy = max(result["jac_accuracy"], 1e3 * EPS)
        if ACTIVE_ROWS in result:
            covariance, rank, unknown = inverse_gram_along(J, accuracy, free, *result[ACTIVE_ROWS])
        else:
            covariance, rank, unknown = inverse_gram(J, accuracy, free)
        freedom = J.shape[0] - rank
        if not absolute and freedom > 0:
            covariance *= 2 * result["cost"] / freedom
    reason = "the data do not determine"
    if not absolute and freedom <= 0:
        unknown, reason = list(range(len(covariance))), "no degrees of freedom are left for"
    if unknown:
        covariance[unknown] = covariance[:, unknown] = inf
        names, unknown = _parameter_names(f), unknown if free is None else free[unknown].tolist()
        listed = ", ".join(names[i] if i < len(names) else f"parameter {i}" for i in unknown)
        message = f"Covariance of the parameters could not be estimated: {reason} {listed}."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    if free is None or free.size == J.shape[1]:
        return covariance
    full = np.zeros((J.shape[1],) * 2)
    full[np.ix_(free, free)] = covariance
    return full
