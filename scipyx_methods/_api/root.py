"""`root`."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import dia_array

from .._driver.fit_result import FIT_INFEASIBLE, FIT_STOPPED, OUT_OF_BUDGET
from .._driver.minpack_options import Transposed, translate
from .._driver.option_names import FitOptions
from .._driver.stage_log import take_over_note
from .._inputs import checks
from .._inputs.arrays import as_real, as_start, unmasked
from .._inputs.paired import Split
from .._inputs.past import Past, WithPast, with_past
from .._kernels import kernels
from .._methods.levenberg_marquardt import levenberg_marquardt
from .._methods.shared import builder_of
from .._outcome import Ending, FitReached, Outcome
from .._results import DeferredResult
from .._routine.root.gate import way_of_root
from .._routine.root.short_path import root_certificate, solve_routinely
from .._routine.root.wanted import Wanted
from .._typing import Array, Function
from .dispatch import find_method

SCIPY_ROOT_METHODS = [
    "hybr",
    "lm",
    "broyden1",
    "broyden2",
    "anderson",
    "linearmixing",
    "diagbroyden",
    "excitingmixing",
    "krylov",
    "df-sane",
]
EQUATIONS = "The values that fun returns"
# MINPACK's statuses, which `scipy.optimize.root` passes on.
FOUND, OUT_OF_CALLS, NOT_A_ROOT, NO_PROGRESS, STOPPED_BY_CALLBACK = 1, 2, 4, 5, 99
ROOT_STATUSES = {
    OUT_OF_BUDGET: OUT_OF_CALLS,
    FIT_STOPPED: STOPPED_BY_CALLBACK,
    FIT_INFEASIBLE: NOT_A_ROOT,
}


class _Equations(Split):
    """Flattens what fun returns."""

    def __call__(self, x: Array, *args: Any) -> Array:
        return unmasked(super().__call__(x, *args), np.nan, EQUATIONS)


def root(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: Function | str | None = None,
    jac: Function | bool | str | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    bounds: Any = None,
) -> OptimizeResult:
    """Solve ``fun(x) = 0``. A replacement for `scipy.optimize.root`.

    There may be fewer equations than unknowns, or more if they are consistent.

    Parameters
    ----------
    method : callable or str, optional
        As for `least_squares`. One of SciPy's names, such as "hybr", runs SciPy's solver.
        By default a square system gets Broyden's or Newton-Krylov steps first.
    fun, x0, args, jac
        As in SciPy.
    tol : float, optional
        Sets ``xtol``: stop when Newton's step is this small beside x.
    callback : callable, optional
        Called as ``callback(x, f)`` after each iteration.
    options : dict, optional
        Options of the method or of SciPy's "hybr". ``fatol`` accepts any point where no
        equation is off by more than that. ``jac_sparsity`` is the pattern of the Jacobian, and
        ``maxfev`` and ``maxtime`` are limits on calls and on seconds.
    bounds : Bounds or (lower, upper), optional
        As for `least_squares`. `fun` is never called outside them, and `x0` must lie within.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``jac``, ``success``, ``message``, ``nit``, ``nfev`` (differences
        included), ``njev``, ``stages`` and ``status``: 1 at a root, 2 at a limit, 4 at a minimum
        of ``|fun|`` that is not a root, 5 without progress, 99 if the callback stopped it.

    Examples
    --------
    >>> from scipyx_methods import root
    >>> result = root(lambda x: [x[0] * x[1] - 6, x[0] + x[1] - 5], [0, 4])
    >>> result.success, result.x.round(5)
    (True, array([2., 3.]))
    """
    solver = find_method(method, SCIPY_ROOT_METHODS)
    if solver is None:
        if bounds is not None:
            raise ValueError(f"SciPy's method {method!r} takes no bounds: leave method out.")
        return scipy.optimize.root(fun, x0, args, method, jac, tol, callback, options)
    settings = dict(options or {})
    if bounds is not None and settings.setdefault("bounds", bounds) is not bounds:
        raise ValueError("bounds are given twice: leave them out of options.")
    if tol is not None:
        settings.setdefault("xtol", checks.nonnegative("tol", tol))
    outcome = None
    if method is None and callback is None:
        outcome = solve_routinely(fun, x0, args, jac or None, settings, Wanted.MEASURED)
        if outcome is not None and outcome.passed:
            return _found(outcome)
    solver = None if method is None else solver
    return find_root(fun, x0, args, solver, jac, callback, settings, Wanted.MEASURED, outcome)


def _found(outcome: Outcome[FitReached]) -> OptimizeResult:
    (x, _, F, _), (nit, _, njev, _, calls) = outcome.latest, outcome.counts
    message = f"Converged: {root_certificate(outcome)}."
    stages = [{"name": "broyden", "nit": nit, "nfev": calls, "reason": message}]
    fields = OptimizeResult(x=x, fun=F, jac=outcome.matrix, nit=nit, njev=njev, stages=stages)
    return _root_result(fields, FOUND, message, "levenberg_marquardt", calls)


def _root_result(
    fields: OptimizeResult, status: int, message: str, method: str, nfev: int
) -> OptimizeResult:
    """From the fields that a fit has too."""
    fields["success"], fields["status"], fields["message"] = status == FOUND, status, message
    fields["method"], fields["nfev"] = method, nfev
    return fields


def find_root(
    fun: Function,
    x0: ArrayLike,
    args: Any,
    solver: Function | None,
    jac: Any,
    callback: Function | None,
    settings: dict[str, Any],
    wanted: Wanted,
    outcome: Outcome[FitReached] | None = None,
    past: Past | None = None,
) -> OptimizeResult:
    """`root` by one of our solvers, or by our own choice if that is None.

    It goes on from the `outcome` of the short path, or else from the `past` of `fun`.
    """
    start, jac = as_start(as_real(x0, "x0").reshape(-1)), checks.flag(jac)
    equations = _Equations(checks.function("fun", fun), "fun", paired=jac is True)
    admitted = bool(way_of_root(settings, jac or None, start.size))
    jacobian = equations.jacobian if equations.paired else jac or None
    if settings.pop("col_deriv", False) and callable(jacobian):
        jacobian = Transposed(jacobian)
    translate(settings, start.size, "eps")
    if (band := settings.pop("band", None)) is not None:
        settings["jac_sparsity"] = _band_pattern(band, start.size)
    settings.setdefault("verbose", int(bool(settings.pop("disp", False))))
    fatol = checks.nonnegative("fatol", settings.pop("fatol", None) or 0.0)
    if callback is not None or fatol:
        settings["callback"] = _watch(callback and checks.function("callback", callback), fatol)

    args = args if isinstance(args, tuple) else (args,)
    method = solver or levenberg_marquardt
    name = getattr(getattr(method, "func", method), "__name__", "custom")
    try:
        options = settings | {"args": args}
        fit = _solve(solver, equations, start, jacobian, options, admitted, wanted, outcome, past)
    except BaseException as error:
        if "ncalls" in (partial := getattr(error, "partial_result", {})):
            partial["nfev"] = partial["ncalls"] + equations.extra_calls
        raise
    status = FOUND if fit.success else ROOT_STATUSES.get(fit.status, NO_PROGRESS)
    message, size = fit.message, kernels.max_abs(fit.fun)
    if size <= fatol and (fatol or not fit.success):
        status, stages = FOUND, fit.get("stages") or [{}]
        reason = f"Converged: the largest residual is {size:.2g} (fatol = {fatol:g})."
        stages[-1]["reason"], message = reason, reason + take_over_note(stages)
    kept = ("x", "fun", "jac", "nit", "njev", "history", "stages")
    kind = DeferredResult if isinstance(fit, DeferredResult) else OptimizeResult
    fields = kind(
        {key: dict.__getitem__(fit, key) for key in kept if key in fit}
    )  # jac is not read
    return _root_result(fields, status, message, name, fit.ncalls + equations.extra_calls)


def _solve(
    solver: Function | None,
    equations: _Equations,
    start: Array,
    jac: Any,
    options: dict[str, Any],
    admitted: bool,
    wanted: Wanted,
    outcome: Outcome[FitReached] | None = None,
    past: Past | None = None,
) -> OptimizeResult:
    """With the fields and the statuses of a fit. A `solver` of None leaves the choice to us."""
    named, solver = solver is not None, solver or levenberg_marquardt
    if (build := builder_of(solver)) is not None:
        from .._plans.equations import run_equations
        from .._plans.routine_root import RoutineRoot

        fun = with_past(equations, past)
        if outcome is not None:
            fun, jac = _with_pasts(equations, jac, outcome)
        call = build(fun, start, jac, **options)
        if equations.paired and call.problem.jac is not None:
            call.problem.jac.order = None  # it calls fun itself where it must
        again = outcome is not None and outcome.ending is Ending.UNUSUAL_START
        routine = RoutineRoot(wanted, admitted, None if again else outcome)
        return run_equations(call, named, lambda: equations.extra_calls, routine)
    # Any other solver only fits, and a fit may end where there is no root. Ours goes on from there.
    fit = solver(equations, start, jac, **options)
    if "ncalls" in fit and fit.status in (
        OUT_OF_BUDGET,
        FIT_STOPPED,
    ):  # one of ours, at a limit or stopped
        return fit
    shared = {name: options[name] for name in options.keys() & FitOptions.__annotations__.keys()}
    result = _solve(None, equations, as_start(fit.x), jac, shared, admitted, wanted)
    spent = {"nit": 0, "ncalls": equations.calls - result.ncalls - equations.extra_calls}
    spent |= {name: fit[name] for name in ("nit", "njev", "ncalls", "history") if fit.get(name)}
    for name in spent.keys() & result.keys():
        result[name] = spent[name] + result[name]
    reason = str(fit.get("message", "It has returned."))
    first = {"name": "custom", "nit": spent["nit"], "nfev": spent["ncalls"], "reason": reason}
    verdict, result["stages"] = result.stages[-1]["reason"], [first, *result.stages]
    result["message"] = verdict + take_over_note(result.stages)
    return result


def _with_pasts(
    equations: Function, jac: Any, outcome: Outcome[FitReached]
) -> tuple[Function, Any]:
    (values, slopes), square = outcome.pasts, outcome.latest.x.shape * 2
    assert values is not None
    known = {key: unmasked(F, np.nan, EQUATIONS) for key, F in values.known.items()}
    if slopes is not None:  # a wrapper of `jac` may have to see a form that the kernel did not take
        plain = {key: J for key, J in slopes.known.items() if getattr(J, "shape", ()) == square}
        jac = WithPast(jac, slopes._replace(known=plain))
    return WithPast(equations, values._replace(known=known)), jac


def _watch(callback: Function | None, fatol: float) -> Function:
    def watch(intermediate_result: OptimizeResult) -> None:
        size = kernels.max_abs(intermediate_result.fun)
        if callback is not None:
            callback(intermediate_result.x, intermediate_result.fun)
        if fatol and size <= fatol:
            raise StopIteration

    return watch


def _band_pattern(band: Any, n: int) -> dia_array:
    try:
        below, above = (min(checks.count("band", width), n - 1) for width in band)
    except (TypeError, ValueError):
        raise ValueError(
            f"band must be the numbers of diagonals (below, above) the main one, not {band!r:.60}."
        ) from None
    checks.fits_in_memory(4 * (below + above + 1) * n, "band", "Give a narrower one.")
    offsets = np.arange(-below, above + 1)
    return dia_array((np.ones((offsets.size, n)), offsets), shape=(n, n))
