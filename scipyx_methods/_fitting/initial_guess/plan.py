"""The plan of a fit with no start, or only part of one: from a plain guess, then by a search."""

from math import inf

import numpy as np

from ..._driver.monitor import Monitor
from ..._driver.runner import Runner, attach_partial_result
from ..._driver.stage import Plan, StageResult
from ..._driver.stage_log import StageLog
from ..._inputs.excursion import unwrapping
from ..._results import Status
from ..._typing import Array
from ..curve.fitter import Fitted, Fitter
from .stages import INITIAL_GUESS, CurveStages

CUT_SHORT = (
    "The limit on calls or time ended the search for a start, and the fit leaves structure in the "
    "residuals: it may be a poor local minimum. Raise maxfev or maxtime, or give p0."
)
POOR_FIT = (
    "The best fit that the search for a start has found is poor: it leaves structure in the "
    "residuals, or explains next to nothing. The model may not suit the data, or this may be a "
    "local minimum. Try p0 or bounds."
)


def curve_fit_plan(stages: CurveStages) -> Plan:
    first = yield stages.fit_from_guess()
    if stages.is_good(first):
        return (yield from _settled(stages, first))
    if not first.hands_over:  # the user's limit or callback has ended it
        return first
    if (start := (yield stages.rescaled_guess()).point) is not None:
        near = stages.better(first, (yield stages.fit(start)))
        if stages.is_good(near):
            return (yield from _settled(stages, near))
    best = yield from _search(stages, first)
    if first.status != Status.BUDGET_REACHED or stages.is_convincing(best, first):
        return best
    resumed = yield stages.fit(first.point.x)  # it was cut short to leave calls for the search
    return resumed if best is first else stages.better(resumed, best)


def _search(stages: CurveStages, first: StageResult) -> Plan:
    best, starts = first, (yield stages.multistart()).point
    for start in starts[: INITIAL_GUESS.finalists]:
        if stages.has_calls_left():
            found = yield stages.fit(start)
            best = stages.better(best, found)
            if found.status == Status.CONVERGED and not stages.robust:
                break
    if best is first and stages.is_regular(best):
        return (yield from _in_canonical_form(stages, best))
    return best


def _settled(stages: CurveStages, fit: StageResult) -> Plan:
    """A close fit that needed no search may still have its parts in the wrong places."""
    if (stage := stages.rearranged(fit)) is not None and (start := (yield stage).point) is not None:
        fit = stages.better(fit, (yield stages.fit(start)))
    return (yield from _in_canonical_form(stages, fit)) if stages.is_regular(fit) else fit


def _in_canonical_form(stages: CurveStages, fit: StageResult) -> Plan:
    """The same curve with positive widths, and no frequency above that of the samples."""
    if (stage := stages.canonical_form(fit)) is None or not (found := (yield stage)).hands_over:
        return fit
    return stages.better((yield stages.fit(found.point)), fit)


def fit_without_start(fitter: Fitter, guess: Array, unknown: Array) -> tuple[Fitted, str]:
    """With a warning, if there is reason to doubt that it is the best."""
    stages = CurveStages(fitter, guess, unknown)
    runner = Runner(stages.budget, Monitor(), StageLog("curve_fit", lambda: fitter.calls))
    try:
        with np.errstate(all="ignore"):
            best = unwrapping(runner.run, curve_fit_plan(stages))
            if not isinstance(best.point, Exception):
                stages.call_last_at(best.point)
    except BaseException as error:
        own = getattr(error, "partial_result", {}).get("cost", inf)
        if stages.best is not None and stages.best.cost < own:
            lowest = stages.best
            attach_partial_result(error, lambda why: fitter.partial_result(lowest, why.message))
        raise
    if isinstance(best.point, Exception):
        best.point.add_note(
            "No p0 was given in full, and the search for a start found no better one."
        )
        raise best.point
    if stages.exhausted and not stages.is_good(best):
        return best.point, CUT_SHORT
    return best.point, POOR_FIT * stages.is_poor(best)
