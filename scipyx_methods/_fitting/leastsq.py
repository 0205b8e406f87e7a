"""`leastsq`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.lib import NumpyVersion
from numpy.typing import ArrayLike
from scipy.linalg import lapack, qr
from scipy.sparse import issparse

from .._api.minpack_calls import TOLERANCE, UNDEFINED_START, Begun, infodict, tolerances
from .._api.no_parameters import NOTHING_TO_FIT
from .._driver.fit_result import OUT_OF_BUDGET
from .._driver.minpack_options import translate
from .._inputs import checks
from .._inputs.box import limits_of
from .._inputs.memory import fits_in_memory
from .._outcome import FitReached, Outcome
from .._results import BOTH, FTOL, GTOL, XTOL
from .._routine.fit.gate import takes_residuals
from .._routine.fit.report import raise_with_best, verdict_of
from .._routine.fit.run import fit_residuals
from .._routine.gate import SHORT
from .._typing import Array, Function
from .curve.covariance import inverse_gram, require_room
from .curve.dataset import Dataset
from .curve.fitter import FIT_GATE, Fitted, Fitter
from .curve.observations import Observations

# MINPACK's statuses, from those of `least_squares`. Any other failure is "no further reduction".
LEASTSQ_STATUSES, NO_REDUCTION = {FTOL: 1, XTOL: 2, BOTH: 3, GTOL: 4, OUT_OF_BUDGET: 5}, 6
FIRST_PIVOT = int(NumpyVersion(scipy.__version__) < "1.15.0")  # SciPy's `ipvt` counts from this
IDLE = (
    1e-4  # share of the changes in F, that the slope of a parameter at a turning point accounts for
)


def leastsq(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    Dfun: Function | None = None,
    full_output: Any = False,
    col_deriv: Any = False,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
    maxfev: float = 0,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
) -> Any:
    """Minimise a sum of squares. A replacement for `scipy.optimize.leastsq`.

    Parameters
    ----------
    func, x0, args, Dfun, full_output, col_deriv, epsfcn, diag
        As in SciPy. `Dfun` may also return a sparse matrix.
    ftol, xtol, gtol : float
        SciPy's tests. If all are left alone, the test is that of `least_squares`.
    maxfev : int
        A limit on the calls of `func`; 0 leaves it to `least_squares`.
    factor : float
        Accepted for SciPy's sake; it tunes only MINPACK's first step.

    Returns
    -------
    x : ndarray
        The fit, or the best point seen. Without `full_output` a failure gives a RuntimeWarning.
    cov_x : ndarray or None
        With `full_output`: the inverse of ``J'J``. None after a failure, or if J is singular.
    infodict : dict
        With `full_output`: ``nfev``, ``fvec``, ``njev`` if there is a `Dfun`, and the triangle
        of J's QR factors in ``fjac``, with ``ipvt`` and ``qtf``.
    mesg : str
        With `full_output`.
    ier : int
        1 to 4 for success, 5 at the limit, and 6 without progress.

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import leastsq
    >>> x, y = np.array([[1, 2, 3, 4], [3, 12, 27, 48]])
    >>> p, ier = leastsq(lambda p: p[0] * x ** p[1] - y, [1, 1])
    >>> p.round(5)
    array([3., 2.])
    """
    residuals = Begun(func, x0, args, hidden=0.0)
    start, m, n = residuals.start, residuals.first.size, residuals.start.size
    if n > m:
        raise TypeError(
            f"Improper input: func input vector length N={n} must not exceed func output vector "
            f"length M={m}."
        )
    if full_output:
        require_room(m, n)
    options: dict[str, Any] = {}
    if not (
        ftol is xtol is TOLERANCE
        and epsfcn is diag is None
        and type(maxfev) is int
        and gtol == maxfev == 0
    ):
        options = {"maxfev": maxfev, "epsfcn": epsfcn, "diag": diag} | tolerances(
            ftol=ftol, xtol=xtol
        )
        if cosine := checks.nonnegative("gtol", gtol):
            # A step gains at least the square of the cosine between F and any column.
            options["ftol"] = max(options.get("ftol", ftol), cosine * cosine)
        translate(options, n, "epsfcn")
    jac, outcome = residuals.jacobian(Dfun, "Dfun", col_deriv), None
    usable = n and residuals.defined and residuals.plain
    if usable and FIT_GATE.way(options, jac, n) is SHORT and takes_residuals(n, m):
        first, limits = residuals.first, limits_of(None, n)
        outcome = fit_residuals(func, first, residuals.args, jac, start, limits, options, False)
        if outcome.passed and full_output:
            return _found(outcome, jac is not None)
        if outcome.passed:
            return outcome.latest.x, LEASTSQ_STATUSES[verdict_of(outcome)[0]]
        if outcome.error is not None:
            raise_with_best(outcome, limits)
    data = Observations(
        partial(_as_model, residuals),
        jac and partial(_as_model, jac),
        Dataset((), np.zeros(m), None, False, None),
    )
    fitter = Fitter(data, None, jac, None, options)
    if outcome is not None:
        fit = fitter.go_on_from(outcome, options)
    elif not n:
        fit = Fitted(start, np.nan, residuals.first, NOTHING_TO_FIT, GTOL, undetermined=[])
    elif residuals.defined:
        fit = fitter.by_method(start, options, None, first=data.misfit(residuals.returned, start))
    else:
        fit = Fitted(start, np.nan, residuals.first, UNDEFINED_START, -1)
    status, message = LEASTSQ_STATUSES.get(fit.status, NO_REDUCTION), fit.message
    if fit.status == OUT_OF_BUDGET:
        message = f"Number of calls to function has reached maxfev = {maxfev or fitter.calls}."
    if not full_output:
        if fit.status <= 0:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return fit.x, status
    cov_x = None
    if fit.status > 0:
        cov_x = _beside_turning_points(fit, start) if fitter.invert(fit) else fit.inverse
    fields = {"fvec": fit.residuals, "nfev": max(fitter.calls, 1)}
    if jac is not None:
        fields["njev"] = 0 if fit.result is None else fit.result["njev"]
    return fit.x, cov_x, with_factors(fields, fit), message, status


def _found(outcome: Outcome[FitReached], given: bool) -> tuple[Any, ...]:
    (x, cost, F, _), counts, (status, message) = outcome.latest, outcome.counts, verdict_of(outcome)
    fit = Fitted(x, cost, F, inverse=outcome.inverse)
    fields = {"fvec": F, "nfev": counts.ncalls} | ({"njev": counts.njev} if given else {})
    return x, outcome.inverse, with_factors(fields, fit), message, LEASTSQ_STATUSES[status]


def with_factors(fields: dict[str, Any], fit: Fitted) -> dict[str, Any]:
    """MINPACK's `infodict`."""
    size = fit.residuals.size * fit.x.size
    return infodict(fields, ("fjac", "ipvt", "qtf"), partial(_factors, fit), size)


def _beside_turning_points(fit: Fitted, start: Array) -> Array | None:
    """The covariance, if J lacks rank only as some parameters have come to where F has no slope.

    A sine that maps a parameter into its limits has none at either. MINPACK stops just short of
    that point and gives a huge variance, so hosts count on the other entries.
    """
    if fit.result is None or issparse(J := fit.result["jac"]):
        return None
    norms, travel = np.linalg.norm(J, axis=0), np.abs(fit.x - start)
    size = max(np.linalg.norm(fit.residuals), (norms * travel).max())
    idle = (norms * travel < IDLE * size) & (travel > IDLE * np.abs(fit.x))
    inverse, _, undetermined = inverse_gram(J, IDLE**2, np.flatnonzero(~idle))
    if undetermined or not idle.any():
        return None
    covariance = np.zeros((start.size, start.size))
    covariance[np.ix_(~idle, ~idle)] = inverse
    covariance[idle, idle] = np.maximum(norms[idle], IDLE**2 * size / travel[idle]) ** -2.0
    return covariance


def _as_model(function: Function, _: Any, *parameters: float) -> Any:
    return function(np.array(parameters))


def _factors(fit: Fitted) -> tuple[Array, Array, Array]:
    """``J[:, ipvt] = Q R``, as ``R'`` in the first columns of `fjac`, the pivots, and ``Q'F``."""
    m, n = fit.residuals.size, fit.x.size
    fits_in_memory(3 * m * n, "The QR factors of the Jacobian", "Use least_squares.")
    fjac, pivots, qtf = np.zeros((n, m)), np.arange(n), np.zeros(n)
    if fit.result is not None:
        J = fit.result["jac"]
        with np.errstate(all="ignore"):
            J = J.toarray() if issparse(J) else J
            Q, R, pivots = qr(J, mode="economic", pivoting=True, check_finite=False)
            qtf = Q.T @ fit.residuals
    elif fit.inverse is not None:
        # The kernel keeps only the inverse of R'R, and ends where Q'F is negligible.
        R = lapack.dtrtri(lapack.dpotrf(fit.inverse[::-1, ::-1], lower=True)[0][::-1, ::-1])[0]
    else:
        R = np.full((n, n), np.nan)
    fjac[:, :n] = R.T
    return fjac, (pivots + FIRST_PIVOT).astype(np.int32), qtf
