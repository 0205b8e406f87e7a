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


def curve_fit_plan(stages: CurveStages) -> Plan:
    first = yield stages.fit_from_guess()
    if stages.is_good(first):
        return (yield from _in_canonical_form(stages, first))
    if not first.hands_over:  # the user's limit or callback has ended it
        return first
    if (start := (yield stages.rescaled_guess()).point) is not None:
        near = stages.better(first, (yield stages.fit(start)))
        if stages.is_good(near):
            return (yield from _in_canonical_form(stages, near))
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


def _in_canonical_form(stages: CurveStages, fit: StageResult) -> Plan:
    """The same curve with positive widths, and no frequency above that of the samples."""
    if (stage := stages.canonical_form(fit)) is None or not (found := (yield stage)).hands_over:
        return fit
    return stages.better((yield stages.fit(found.point)), fit)


def fit_without_start(fitter: Fitter, guess: Array, unknown: Array) -> tuple[Fitted, bool]:
    """Also says whether a limit ended the search before the fit was good."""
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
    return best.point, stages.exhausted and not stages.is_good(best)
