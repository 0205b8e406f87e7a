"""Runs the routine fit, on residuals or on a curve, and makes the record of that."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._driver.option_names import TOLERANCES
from ..._inputs.past import Past
from ..._kernels import COMPILED, kernels
from ..._kernels.deadline import BudgetSpent
from ..._kernels.losses import squared_scale
from ..._outcome import Counts, Criterion, Ending, FitReached, Outcome, Passed
from ..._results import step_tests
from ..._solvers.stopping.thresholds import FIT
from ..._typing import Array, Function
from ..thresholds import ROUTINE_SIZE
from .gate import patience_for
from .table import CONVERGED, PARAMETERS

if COMPILED or TYPE_CHECKING:
    from . import _compiled as engine
else:
    from . import curves as engine

SOLVED_FIT = Ending.SOLVED  # looked up once, as a tiny fit would feel it
BY_DEFAULT = (Passed(Criterion.SMALL_GAIN, 0.0, FIT.negligible_reduction),)
# It sees each iterate with its gradient, and may end the run as `STOPPED` or `HANDED_OVER`.
FitWatch = Callable[[FitReached, Counts], Ending | None]


def fit_curve(
    model: Function,
    leading: tuple[Any, ...],
    y: Array,
    weights: Array,
    start: Array,
    limits: Array,
    errors: float = 0.0,
) -> Outcome[FitReached]:
    """The model is given the `leading` arguments, and then each parameter. `F` has its values.

    It may end this many standard `errors` from the fit.
    """
    n = start.size
    row, values = np.zeros(PARAMETERS + n + n * n), np.empty(y.size)
    try:
        patience = ROUTINE_SIZE.fit_patience
        odd = engine.fit_curve(
            model, leading, y, weights, start, limits, errors, patience, row, values
        )
    except BaseException as error:
        return _unfinished(row, start, values, False, None, {}, {}, error)
    outcome, counts, reached = _read(row, start, values, False)
    if outcome != CONVERGED:
        return _unfinished(row, start, values, False, None, odd, {})
    inverse = row[PARAMETERS + n :].reshape(n, n)
    return Outcome(SOLVED_FIT, counts, reached, reached, None, BY_DEFAULT, "", None, (), inverse)


def fit_residuals(
    fun: Function,
    first: Array,
    args: tuple[Any, ...],
    jac: Function | None,
    start: Array,
    limits: Array,
    options: Mapping[str, Any],
    final: bool,
    watch: FitWatch | None = None,
    ahead: Callable[[list[Array]], None] | None = None,
) -> Outcome[FitReached]:
    """`fun` has returned `first` at the start. The `options` are valid ones of `least_squares`.

    With `final`, it ends with a Jacobian at the fit. `ahead` is told the points of each difference.
    """
    n, m, given = start.size, first.size, jac is not None
    row, F = np.zeros(PARAMETERS + n + n * n), np.empty(m)
    J, g = (np.empty((n, m)), np.empty(n)) if final else (None, None)
    loss = tolerances = relative = asked = None
    least_share, patience = FIT.negligible_reduction, ROUTINE_SIZE.fit_patience
    if options:
        loss, tolerances, relative = _settings(options, n, given)
        least_share, patience = _least_share(relative), patience_for(options)

    def show(g: Array) -> bool:
        nonlocal asked
        assert watch is not None
        _, counts, reached = _read(row, start, F.copy(), given, g)
        asked = watch(reached, counts)
        return asked is not None

    known: dict[bytes, Any] = {}
    slopes: dict[bytes, Any] = {}
    latest = np.empty(n)
    try:
        engine.fit_residuals(
            fun, first, args, jac, start, limits, loss, tolerances, relative, least_share, patience,
            row, F, J, g, latest, known, slopes, watch and show, ahead,
        )  # fmt: skip
    except BaseException as error:
        return _unfinished(row, start, F, given, latest, known, slopes, error)
    outcome, counts, reached = _read(row, start, F, given, g)
    matrix = None if J is None else J.T
    if asked is not None and asked is Ending.STOPPED:
        return Outcome(asked, counts, reached, reached, matrix)
    if outcome != CONVERGED:
        return _unfinished(row, start, F, given, latest, known, slopes)
    passed = _passed(tolerances, least_share, reached.x) if options else BY_DEFAULT
    inverse = row[PARAMETERS + n :].reshape(n, n)
    return Outcome(SOLVED_FIT, counts, reached, reached, matrix, passed, "", None, (), inverse)


def _settings(
    options: Mapping[str, Any], n: int, given: bool
) -> tuple[tuple[str, float] | None, Array | None, Array | None]:
    """The loss, the tolerances and the relative difference steps, where they are set."""
    loss = tolerances = relative = None
    if (name := options.get("loss")) not in (None, "linear"):
        loss = str(name), squared_scale(options.get("f_scale") or 1.0)
    if (limits := list(map(options.get, TOLERANCES))) != [None] * 3:
        tolerances = np.array(limits * 2, float)
    if not given and (step := options.get("diff_step")) is not None:
        relative = np.full(n, step, float)
    return loss, tolerances, relative


def _least_share(relative: Array | None) -> float:
    """Of the cost, that a step must gain. A Jacobian with errors e leaves e^2 of it unresolved."""
    longest = 0.0 if relative is None else kernels.max_abs(relative)
    return max(FIT.negligible_reduction, min(longest * longest, FIT.stalled_reduction))


def _passed(tolerances: Array | None, least_share: float, x: Array) -> tuple[Passed, ...]:
    if tolerances is None:
        return (Passed(Criterion.SMALL_GAIN, 0.0, least_share),)
    ftol, xtol, gtol, share, length, g_norm = tolerances.tolist()
    if g_norm <= gtol:
        return (Passed(Criterion.GTOL, g_norm, gtol),)
    return step_tests(ftol, xtol, share, length, kernels.norm(x))


def _read(
    row: Array, start: Array, F: Array, given: bool, g: Array | None = None
) -> tuple[float, Counts, FitReached]:
    outcome, cost, nit, calls, trials, jacobians = row[:PARAMETERS].tolist()
    counts = Counts(int(nit), int(calls if given else trials), int(jacobians), 0, int(calls))
    x = row[PARAMETERS : PARAMETERS + start.size] if trials else start
    return outcome, counts, FitReached(x.copy(), cost if trials else np.nan, F, g)


def _unfinished(
    row: Array,
    start: Array,
    F: Array,
    given: bool,
    latest: Array | None,
    known: dict[bytes, Any],
    slopes: dict[bytes, Any],
    error: BaseException | None = None,
) -> Outcome[FitReached]:
    """Its iterate is also its best point."""
    _, counts, reached = _read(row, start, F, given)
    if isinstance(error, BudgetSpent):  # the general solver meets the same limit, and reports it
        error = None
    if reached.f == reached.f:
        known[reached.x.tobytes()] = F
    ending = Ending.HANDED_OVER if error is None else Ending.INTERRUPTED
    sloped = np.frombuffer(next(iter(slopes))) if slopes else None
    pasts = Past(counts.ncalls, known, latest), Past(counts.njev, slopes, sloped) if given else None
    return Outcome(ending, counts, reached, reached, None, error=error, pasts=pasts)
