"""`fit`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, Literal

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from ..._inputs import checks
from ..._routine.fit.short_path import read_plain_curve
from ..._typing import Function
from ..curve.fitter import FIT_GATE
from .parameters import read_parameters
from .problem import LASTING_OPTIONS, FitProblem, Sample, read_samples
from .result import FitResult
from .solution import plain_solution, solve, with_times_read

# Arguments that other libraries have. To ignore one with a warning would give the wrong fit.
MISTAKEN = {
    "args": "use fixed for extra arguments",
    "full_output": "the result has all of that",
    "weights": "give sigma, which is 1 / weights",
    "params": "give starts as p0",
    **dict.fromkeys(("yerr", "y_err", "dy", "sy", "y_sigma", "sigma_y"), "give sigma"),
    **dict.fromkeys(("err", "error", "errors"), "give sigma"),
    **dict.fromkeys(("xerr", "x_err", "dx", "sx", "sigma_x"), "give x_sigma"),
}


def fit(
    model: Function,
    x: Any,
    y: Any,
    p0: Mapping[str, Any] | ArrayLike | Sequence[float | None] | None = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    x_sigma: Any = None,
    likelihood: Literal["normal", "poisson"] = "normal",
    bounds: Any = None,
    fixed: Mapping[str, Any] | None = None,
    shared: Iterable[str] | None = None,
    cov_type: Literal["sandwich"] | None = None,
    **options: Any,
) -> FitResult:
    """Fit ``y = model(x, a, b, ...)``, and report the parameters by name. It needs no start.

    Parameters
    ----------
    model : callable
        As for `curve_fit`. Its signature names the parameters. One with a default is fitted too,
        unless it is keyword-only or the default is not a number.
    x, y : array_like
        As for `curve_fit`. Masked points are left out. `y` and the model may be complex.
    p0 : dict or array_like, optional
        Starts by name, or in order. A start is searched for if it is missing or None. Without
        `shared`, one of several numbers makes its parameter an array.
    sigma : array_like, optional
        The errors of `y`, or their covariance matrix. For a complex `y` they are those of each
        part, and complex errors give the two parts their own.
    absolute_sigma : bool, optional
        Whether the errors are known, as they stand. By default they are only relative, and their
        size is estimated from the residuals.
    x_sigma : array_like, optional
        The errors of `x`, for orthogonal distance regression. The model must work point by point.
    likelihood : {"normal", "poisson"}, optional
        With "poisson", `y` holds counts, which may be zero, and the model gives their mean.
    bounds : dict or 2-tuple, optional
        ``{name: (lower, upper)}``, with None for an open side, or as for `curve_fit`.
    fixed : dict, optional
        Values that are passed to the model as they are. They need not be numbers.
    shared : list of str, optional
        Parameters that several data sets have in common. `x`, `y` and the errors are then lists
        with an entry for each set, and every other parameter has a value for each.
    cov_type : {None, "sandwich"}, optional
        The sandwich (HC3) gives right errors though the noise is uneven, or `sigma` is wrong.
    **options
        Those of `curve_fit`, such as ``nan_policy``, ``loss``, ``maxfev`` and ``maxtime``.
        ``constraints`` act on the vector of the free parameters. ``jac`` takes the model's
        arguments, and returns a column for each parameter. With a robust ``loss``,
        ``f_scale="auto"`` takes the scale from the scatter, and gives Huber's covariance.

    Returns
    -------
    FitResult
        Print it for a table of the values and their errors.

    Warns
    -----
    OptimizeWarning
        If the fit has not converged, or if the best that a search has found is plainly poor.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import fit
    >>> def decay(t, size, lifetime):
    ...     return size * np.exp(-t / lifetime)
    >>> result = fit(decay, [0, 100, 200, 300, 400], [50.2, 30.1, 18.6, 11.0, 6.9])
    >>> round(result.params["lifetime"])
    199
    """
    parameters = read_parameters(model, p0, bounds, fixed, shared)
    poisson = likelihood != "normal" and bool(
        checks.choice("likelihood", likelihood, ("normal", "poisson"))
    )
    known, outcome = poisson or bool(absolute_sigma), None
    if (
        shared is x_sigma is cov_type is None
        and not (poisson or options)
        and len(parameters.starts) == len(parameters.varied)
    ):
        sides = parameters.limits() if parameters.bounds else (-inf, inf)
        curve = read_plain_curve(FIT_GATE, {}, x, y, list(parameters.starts.values()), sigma, sides)
        outcome = curve and curve.fit(parameters.bind(model))
        if curve and outcome and (solution := plain_solution(outcome)):
            sample = Sample(curve.x, curve.y, None if sigma is None else 1 / curve.weights, None)
            return FitResult(FitProblem(model, parameters, [sample], False, known, {}), solution)
    for name in options:
        if name in MISTAKEN or (name in parameters.order and name not in LASTING_OPTIONS):
            advice = MISTAKEN.get(name, f"give a start as p0={{{name!r}: ...}}, or use fixed")
            raise ValueError(f"fit takes no {name}: {advice}.")
    samples = read_samples(x, y, sigma, x_sigma, shared is not None)
    lasting = {name: options[name] for name in options.keys() & LASTING_OPTIONS}
    sandwich = checks.choice("cov_type", cov_type, (None, "sandwich")) is not None
    problem = FitProblem(model, parameters, samples, poisson, known, lasting, sandwich)
    problem, probes = with_times_read(problem)
    solution = solve(problem, options, outcome)
    solution = solution._replace(calls=solution.calls + probes)
    if solution.robust is not None:  # later fits keep that scale
        lasting["f_scale"] = solution.robust[0]
        problem = problem._replace(sandwich=sandwich or solution.sandwich is not None)
    if not solution.success:
        warnings.warn(f"The fit has failed. {solution.message}", OptimizeWarning, stacklevel=2)
    elif solution.doubt:
        warnings.warn(solution.doubt, OptimizeWarning, stacklevel=2)
    return FitResult(problem, solution)
