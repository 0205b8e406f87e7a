"""`multistart`."""

from __future__ import annotations  # so that `help` shows the names of types

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from math import inf, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from .._inputs import checks
from .._inputs.arrays import as_scalar
from .._inputs.constraint_forms import listed
from .._inputs.excursion import raise_if_fatal, unwrapping
from .._inputs.workers import Workers, read_workers
from .._outcome import Allowance
from .._results import Status, attach_partial, interruption
from .._typing import Array, Function
from .minima import Run, Runs, counts_of, distinct
from .minimize import is_ours, read_arguments
from .starts import read_starts

OWN_STOPS = frozenset(["gtol", "xtol", "ftol", "xrtol", "xatol", "fatol", "tol"])
CHEAP_STOP = Allowance(fatol=inf)  # the estimate of the module `optimize`, with no other test


def multistart(
    fun: Function,
    x0: ArrayLike | None = None,
    *,
    bounds: Any = None,
    starts: int | ArrayLike = 20,
    rng: Any = 0,
    workers: Any = None,
    progress: bool = False,
    **arguments: Any,
) -> OptimizeResult:
    """Run `minimize` from many starts, and list each distinct minimum that they reach.

    Each start is run until about 1e-8 of its fall is left, and each minimum then to full accuracy.
    No number of starts proves that the lowest is the global minimum.

    Parameters
    ----------
    fun : callable
        As for `minimize`. A start from which it raises, or is not finite, loses only that run.
    x0 : array_like, optional
        The first start. It is needed unless every bound is finite, or `starts` is an array.
    bounds : Bounds or sequence of (low, high), optional
        The other starts are Sobol points within them. Where a side is open they lie around `x0`,
        by about twice its size, or twice its distance from the bound on the other side.
    starts : int or array_like, shape (k, n)
        Their number in all, or the starts themselves. `x0` is added to those.
    rng : int or numpy.random.Generator
        The seed of the Sobol points.
    workers : int, map-like callable or concurrent.futures.Executor, optional
        Spreads the runs over this many processes (-1 for all cores), or over those workers. It
        does not change the result.
    progress : bool
        Show a bar. It needs tqdm.
    **arguments
        Those of `minimize`, such as ``jac``, ``constraints`` and ``method``, or its options. A
        limit holds for each run. With a tolerance, that alone ends each run.

    Returns
    -------
    OptimizeResult
        That of the lowest run, with the calls of all. ``minima`` is a list with a dict for each
        minimum, lowest first: its ``x``, its ``fun``, and the ``count`` of starts that ended there.
        If a run that did not converge is lower still, the result is that one, and no success.

    Notes
    -----
    If every run raises, so does `multistart`. An interrupt propagates with the runs so far as its
    ``partial_result``.

    Examples
    --------
    >>> from scipyx_methods import multistart
    >>> result = multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, bounds=[(-2, 2)])
    >>> [round(float(minimum["x"][0]), 3) for minimum in result.minima]
    [-1.03, 0.967]
    """
    fun, given = checks.function("fun", fun), read_arguments(arguments)
    rows, box = read_starts(x0, bounds, starts, rng)
    given["bounds"] = box and Bounds(box.lower, box.upper)
    given["constraints"] = listed(given.get("constraints"))  # once, as it may be a generator
    progress = given["options"].pop("progress", progress)
    search = _Search(fun, given, read_workers(workers))
    try:
        return unwrapping(search.run, rows, bool(progress))
    except BaseException as error:
        if (partial := search.interrupted(error)) is not None:
            attach_partial(error, partial)
        raise


class _Search:
    def __init__(self, fun: Function, arguments: dict[str, Any], pool: Workers | None) -> None:
        self.fun, self.arguments, self.pool = fun, arguments, pool
        self.runs: list[Run] = []
        self.counts = Counter[str]()
        self.bar: Any = None

    def run(self, rows: Array, progress: bool) -> OptimizeResult:
        given, options = self.arguments, self.arguments["options"]
        self.spread = np.ptp(rows, axis=0)
        tolerant = any((given | options).get(name) is not None for name in OWN_STOPS)
        cheap = is_ours(given.get("method")) and not tolerant
        first = given | {"options": options | {"allowance": CHEAP_STOP}} if cheap else given
        with ExitStack() as cleanup:
            if self.pool is not None:
                cleanup.callback(self.pool.close)
            if progress:
                tqdm = checks.extra("tqdm.auto", "progress=True", "progress").tqdm
                self.bar = cleanup.enter_context(tqdm(total=len(rows), unit=" runs"))
            self._run_all(first, rows, self.runs)
            if not any(run.result for run in self.runs):  # the first again, to raise its error here
                self._count(Runs(self.fun, first, lenient=False)(rows[0]), self.runs)
            minima = distinct(self.runs, self._value_at, self.spread)
            if cheap and minima and not self.runs[-1].is_called_off:
                self._finish(minima)
                minima = distinct(self.runs, self._value_at, self.spread)
        best = self._best(minima)
        if best.value < inf:
            self._value_at(best.x)  # to leave the model there
        return self._result(best, minima)

    def _count(self, run: Run, runs: list[Run]) -> None:
        runs.append(run)
        self.counts.update(run.counts)

    def _run_all(self, arguments: dict[str, Any], starts: Iterable[Array], runs: list[Run]) -> None:
        task = Runs(self.fun, arguments)
        done = (
            (task(x) for x in starts) if self.pool is None else self.pool.stream(task, iter(starts))
        )
        with closing(done):
            for run in done:
                self._count(run, runs)
                if self.bar is not None:
                    self.bar.update()
                if run.is_called_off:
                    break

    def _finish(self, minima: list[Run]) -> None:
        """A minimum keeps its first verdict unless the second run succeeds, or falls further."""
        finished, failed = list[Run](), [run for run in self.runs if not run.is_minimum]
        smooth = [run for run in minima if not run.is_rough]
        if self.bar is not None:
            self.bar.total += len(smooth)
        self._run_all(self.arguments, [run.x for run in smooth], finished)
        for run, again in zip(smooth, finished, strict=False):
            if again.is_minimum or again.value < run.value - run.slack:
                assert run.result is not None and again.result is not None
                again.result["nit"] += run.result.nit
                again.result["stages"] = run.result.stages + again.result.stages
                run.result, run.fall = again.result, run.fall + again.fall
        self.runs = failed + minima

    def _value_at(self, x: Array) -> float:
        args = self.arguments.get("args", ())
        self.counts["nfev"] += 1
        try:
            with np.errstate(all="ignore"):
                value = self.fun(x.copy(), *(args if isinstance(args, tuple) else (args,)))
            return as_scalar(value[0] if self.arguments.get("jac") is True else value, "fun")
        except Exception as error:  # the point was ours
            raise_if_fatal(error)
            return nan

    def _best(self, minima: list[Run]) -> Run:
        lowest = min((run for run in self.runs if run.result), key=lambda run: run.value)
        if minima and minima[0].value <= lowest.value + minima[0].slack:
            return minima[0]
        return lowest

    def _result(self, best: Run, minima: list[Run]) -> OptimizeResult:
        result = OptimizeResult(best.result, **self.counts)
        result["minima"] = [{"x": r.x.copy(), "fun": r.value, "count": r.starts} for r in minima]
        ended, total = (sum(run.starts for run in runs) for runs in (minima, self.runs))
        noun = "minimum" if len(minima) == 1 else "distinct minima"
        result["message"] += f" {ended} of {total} starts converged, to {len(minima)} {noun}."
        if any(run.is_called_off for run in self.runs):
            result.update(success=False, status=Status.STOPPED_BY_CALLBACK)
        return result

    def interrupted(self, error: BaseException) -> OptimizeResult | None:
        """With no further call."""
        if (partial := getattr(error, "partial_result", None)) is not None and "fun" in partial:
            self._count(Run(partial, counts_of(partial)), self.runs)
        if not any(run.result for run in self.runs):
            return None
        minima = distinct(self.runs, None, self.spread)
        result = self._result(self._best(minima), minima)
        result.update(success=False, status=Status.NO_PROGRESS, message=interruption(error))
        return result
