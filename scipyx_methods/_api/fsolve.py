"""`fsolve`."""

from __future__ import annotations  # so that `help` shows the names of types

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._inputs.arrays import as_real
from .._inputs.box import read_around
from .._inputs.memory import fits_in_memory, has_room_for_jacobian
from .._kernels import kernels
from .._outcome import FitReached, Outcome
from .._results import DeferredResult
from .._routine.root.short_path import solve_routinely
from .._routine.root.wanted import Wanted
from .._typing import Array, Function
from .minpack_calls import TOLERANCE, UNDEFINED_START, Begun, infodict, mismatch, tolerances
from .root import FOUND, NO_PROGRESS, OUT_OF_CALLS, find_root

# Programs compare with SciPy's first message, and filter warnings by how the others begin.
CONVERGED_MESSAGE = "The solution converged."
MAXFEV_MESSAGE = "The number of calls to function has reached maxfev"
STALLED_MESSAGE = "The iteration is not making good progress"
UNWANTED, ESTIMATED = Wanted.NONE, Wanted.ESTIMATED  # looked up once, as a tiny solve would feel it


def fsolve(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    fprime: Function | None = None,
    full_output: Any = False,
    col_deriv: Any = False,
    xtol: float = TOLERANCE,
    maxfev: float = 0,
    band: Any = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
    *,
    bounds: Any = None,
) -> Any:
    """Solve ``func(x) = 0``. A replacement for `scipy.optimize.fsolve`, which runs our `root`.

    Parameters
    ----------
    func, x0, args, fprime, full_output, col_deriv, band, epsfcn, diag
        As in SciPy. `fprime` may also return a sparse matrix. If it leads to no root, differences
        are tried.
    xtol : float
        Stop when Newton's step is this small beside x. The default stands for the test of `root`.
    maxfev : int
        A limit on the calls of `func`; 0 leaves it to `root`.
    factor : float
        Accepted for SciPy's sake; it tunes only MINPACK's first step.
    bounds : Bounds or (lower, upper), optional
        As for `least_squares`. `func` is never called outside them, and `x0` must lie within.

    Returns
    -------
    x : ndarray
        The root, or the best point seen. Without `full_output` a failure gives a RuntimeWarning.
    infodict : dict
        With `full_output`: ``nfev``, ``fvec``, ``njev`` if there is an `fprime`, and the QR
        factors of the solver's last Jacobian as ``fjac``, ``r`` and ``qtf``.
    ier : int
        1 at a root, 2 at the limit, 4 at a minimum of ``|func|`` that is not a root, and 5
        without progress.
    mesg : str

    Examples
    --------
    >>> import numpy as np
    >>> from scipyx_methods import fsolve
    >>> fsolve(lambda x: np.cos(x) - x, 1).round(6)
    array([0.739085])
    """
    wanted = ESTIMATED if full_output else UNWANTED
    options: dict[str, Any] = {}
    if not (
        xtol is TOLERANCE and band is epsfcn is diag is None and type(maxfev) is int and not maxfev
    ):
        if band is not None and np.ndim(band) == 1 and len(band) >= 2:
            band = band[:2] if min(band[:2]) >= 0 else None  # negative is MINPACK's "dense"
        options = {"maxfev": maxfev, "eps": epsfcn, "diag": diag, "band": band}
        options |= tolerances(xtol=xtol)
    if bounds is not None:
        read_around(bounds, as_real(x0, "x0").reshape(-1))
        options["bounds"] = bounds
    if fprime is None or callable(fprime):
        given = options | {"col_deriv": True} if col_deriv else options
        outcome = solve_routinely(func, x0, args, fprime, given, wanted)
    else:
        outcome = None
    if outcome is not None and outcome.passed:
        return _found(outcome, fprime is not None) if full_output else outcome.latest.x
    equations = Begun(func, x0, args, np.nan, outcome.pasts[0] if outcome else None)
    start, first = equations.start, equations.first
    if first.size != start.size:
        raise mismatch("func", start.shape, first.shape)
    jac = equations.jacobian(fprime, "fprime", col_deriv)
    if equations.defined:
        result = _solve(equations, jac, options, wanted, outcome)
    else:
        result = OptimizeResult(x=start, fun=first, nfev=1, njev=0, message=UNDEFINED_START)
        result.update(status=NO_PROGRESS, jac=np.broadcast_to(np.nan, start.shape * 2))
    status, reason = result.status, STALLED_MESSAGE
    if status == OUT_OF_CALLS:
        reason = f"{MAXFEV_MESSAGE} = {maxfev}" if maxfev else MAXFEV_MESSAGE
    message = CONVERGED_MESSAGE if status == FOUND else f"{reason}. {result.message}"
    if not full_output:
        if status != FOUND:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return result.x
    fields = {"nfev": result.nfev} | ({"njev": result.njev} if jac else {}) | {"fvec": result.fun}
    info = infodict(fields, ("fjac", "r", "qtf"), partial(_factors, result), start.size**2)
    return result.x, info, status, message


def _found(outcome: Outcome[FitReached], given: bool) -> tuple[Array, dict[str, Any], int, str]:
    (x, _, F, _), counts = outcome.latest, outcome.counts
    assert outcome.matrix is not None
    info: dict[str, Any] = {"nfev": counts.ncalls} | ({"njev": counts.njev} if given else {})
    info["fvec"], (info["fjac"], info["r"], info["qtf"]) = F, kernels.packed_qr(outcome.matrix, F)
    return x, info, FOUND, CONVERGED_MESSAGE


def _solve(
    equations: Begun,
    jac: Function | None,
    options: dict[str, Any],
    wanted: Wanted,
    outcome: Outcome[FitReached] | None,
) -> OptimizeResult:
    """MINPACK's updates make up for errors in `fprime`, so programs with a wrong one exist."""
    start, n, limit = equations.start, equations.start.size, options.get("maxfev", 0)

    def attempt(
        jac: Function | None, maxfev: float, outcome: Outcome | None, calls: int = 1
    ) -> OptimizeResult:
        settings, past = options | {"maxfev": maxfev}, equations.past(calls)
        return find_root(equations, start, (), None, jac, None, settings, wanted, outcome, past)

    if jac is None or not has_room_for_jacobian(n, n):
        return attempt(jac, limit, outcome)
    first = attempt(jac, limit or 100 * (n + 1), outcome)
    if first.success or 0 < limit <= first.nfev + n:
        return first
    second = attempt(None, limit and limit - first.nfev, None, 0)
    if not (second.success or 0 < limit <= first.nfev + second.nfev):
        equations(first.x.copy())  # the last call is at the answer
        second["nfev"] += 1
    result = second if second.success else first
    result.update(nfev=first.nfev + second.nfev, njev=first.njev)
    return result


def _factors(result: OptimizeResult) -> tuple[Array, Array, Array]:
    """``Q'``, the rows of R packed into a vector, and ``Q'F``."""
    n = result.x.size
    fits_in_memory(4 * n * n, "The QR factors of the Jacobian", "Use root, and read its jac.")
    J = (result.shown() if isinstance(result, DeferredResult) else result).jac
    return kernels.packed_qr(J.toarray() if issparse(J) else J, result.fun)
