"""`curve_fit`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from collections.abc import Sequence
from math import inf
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._api.dispatch import SCIPY_METHODS, find_method, refuse_constraints
from .._driver.fit_result import FIT_STOPPED
from .._driver.minpack_options import Transposed, translate
from .._driver.option_names import known_options
from .._inputs.box import limits_of, read_sides
from .._inputs.units import is_labelled_time, times_for
from .._routine.fit.short_path import read_plain_curve
from .._typing import Array, Function
from .curve.covariance import require_room
from .curve.dataset import Dataset
from .curve.fitter import FIT_GATE, Fitter
from .curve.observations import Observations
from .curve.start import parameter_names, read_start, start_inside
from .leastsq import with_factors


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | Sequence[float | None] | None = None,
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
    p0 : array_like, optional
        Without it, the fit starts from ones, and if that is not plainly good a start is searched
        for. Entries may be None, to be found while the rest start as given. A full p0 is only
        ever improved locally.
    f, xdata, ydata, sigma, absolute_sigma, check_finite, bounds, jac, full_output, nan_policy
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
        If a variance is infinite. The warning names the parameters. Also if the search for a start
        has found only a fit that is plainly poor, or a limit has ended it before a good one.

    Examples
    --------
    A narrow peak far from the origin, with no starting guess:

    >>> import numpy as np
    >>> from scipyx_methods import curve_fit
    >>> def peak(x, height, centre, width):
    ...     return height * np.exp(-(((x - centre) / width) ** 2))
    >>> x = np.linspace(400, 700, 100)
    >>> popt, pcov = curve_fit(peak, x, peak(x, 900, 589, 12))
    >>> popt.round(3)
    array([900., 589.,  12.])
    """
    outcome = None
    if method is jac is nan_policy is None and not full_output and callable(f):
        limits = _as_limits(kwargs) if kwargs else kwargs
        if curve := read_plain_curve(FIT_GATE, limits, xdata, ydata, p0, sigma, bounds):
            outcome = curve.fit(f)
            if (inverse := outcome.inverse) is not None:
                x, cost = outcome.latest[:2]
                return x, inverse * (1.0 if absolute_sigma else 2 * cost / curve.freedom)
    solver = find_method(method, SCIPY_METHODS)
    if solver is None:
        refuse_constraints(kwargs, method)
        if p0 is not None and read_start(f, p0)[1] is not None:
            raise ValueError(
                f"SciPy's {method!r} takes no None in p0; leave method out to use ours."
            )
        if nan_policy is not None:
            kwargs["nan_policy"] = nan_policy
        given = (f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, method, jac)
        return scipy.optimize.curve_fit(*given, full_output=full_output, **kwargs)
    if kwargs.pop("col_deriv", False) and callable(jac):
        jac = Transposed(jac)
    if is_labelled_time(xdata):
        xdata = times_for(f, xdata, _first_point(f, p0, bounds))
    data = Observations(f, jac, Dataset(xdata, ydata, sigma, check_finite, nan_policy))
    start, unknown = read_start(f, p0)
    box = read_sides(bounds, start.size)
    if box is not None:
        start = start_inside(start, unknown, box.lower, box.upper)
    require_room(data.y.size, start.size)
    by_maxfev = "maxfev" in kwargs
    if kwargs:
        if "args" in kwargs:
            raise ValueError("'args' is not a supported keyword argument.")
        translate(kwargs, start.size, "epsfcn", bounded=box is not None)
        kwargs = known_options(kwargs, solver)
        if kwargs.get("jac_sparsity") is not None:
            kwargs["jac_sparsity"] = data.pattern(kwargs["jac_sparsity"], start.size)

    fitter = Fitter(data, None if method is None else solver, jac, box, kwargs)
    if by_maxfev:
        fitter.spellings = {"maxfun": "maxfev"}
    if unknown is None:
        fit, doubt = (
            fitter.fit(start) if outcome is None else fitter.go_on_from(outcome, kwargs),
            "",
        )
    else:
        from .initial_guess.plan import fit_without_start

        fit, doubt = fit_without_start(fitter, start, unknown)
    if not fit.success:
        hint = (
            " Or leave p0 out, to have a start found."
            if unknown is None and fit.status != FIT_STOPPED
            else ""
        )
        error = RuntimeError(f"Optimal parameters not found: {fit.message}{hint}")
        error.partial_result = fit.result  # type: ignore[attr-defined]
        raise error
    try:
        covariance, infinite, has_freedom = fitter.covariance(fit, absolute_sigma)
        if doubt:
            warnings.warn(doubt, OptimizeWarning, stacklevel=2)
        if infinite:
            _warn_of(infinite, has_freedom, parameter_names(f))
    except BaseException as failure:  # the fit itself is still good
        failure.partial_result = fit.result or OptimizeResult(  # type: ignore[attr-defined]
            x=fit.x, cost=fit.cost, fun=fit.residuals, success=True, message=fit.message
        )
        raise
    if not full_output:
        return fit.x, covariance
    info = {"fvec": fit.residuals, "nfev": fitter.calls}
    if box is None and fit.residuals.size >= fit.x.size:  # where SciPy would have run MINPACK
        info = with_factors(info, fit)
    return fit.x, covariance, info, fit.message, fit.status


def _first_point(f: Function, p0: Any, bounds: Any) -> Array:
    start, unknown = read_start(f, p0)
    return start_inside(start, unknown, *limits_of(read_sides(bounds, start.size), start.size))


def _as_limits(options: dict[str, Any]) -> dict[str, Any]:
    """`maxfev` is one limit or the other, depending on bounds that have not been read yet."""
    if options.keys() != {"maxfev"}:
        return options
    return {"maxfun": options["maxfev"], "max_nfev": options["maxfev"]}


def _warn_of(infinite: list[int], has_freedom: bool, names: list[str]) -> None:
    reason = "the data do not determine" if has_freedom else "no degrees of freedom are left for"
    listed = ", ".join(names[i] if i < len(names) else f"parameter {i}" for i in infinite)
    message = f"Covariance of the parameters could not be estimated: {reason} {listed}."
    warnings.warn(message, OptimizeWarning, stacklevel=3)
