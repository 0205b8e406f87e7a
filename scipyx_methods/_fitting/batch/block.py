"""Fits one block of `curve_fit_many`: all its curves by the kernel, then the odd ones in full."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ..._driver.fit_result import OUT_OF_BUDGET
from ..._inputs.box import Box
from ..._inputs.excursion import raise_if_fatal
from ..._results import Status
from ..._routine.fit.run import engine
from ..._routine.fit.table import (
    CALLS,
    CONVERGED,
    COST,
    ITERATIONS,
    OUTCOME,
    PARAMETERS,
    UNDEFINED,
    UNFINISHED,
)
from ..._typing import Array, Function
from ..curve.dataset import Dataset
from ..curve.fitter import Fitted, Fitter
from ..curve.observations import Observations
from ..initial_guess.plan import fit_without_start
from .blank import settle
from .block_model import COMPARED, BlockModel, Losses
from .stack import Curves, row_of

ERRORS = 1e-3  # the share of its standard errors within which a fit is done
BATCH_PATIENCE = 100  # of the kernel, where a step costs a hundredth of the general solver's
# Curves are fitted abreast until their values fill this many entries, which a cache holds. More
# would also make NumPy ask the system for each temporary array.
ABREAST_VALUES = 12_000
MEAN_FLOORS = 3e-2, 1e-4, 1e-7  # times the least count. The last is too low to move a fit
BLANK_ROUNDS = 3
NOT_REACHED = Status.STOPPED_BY_CALLBACK


@dataclass(slots=True)
class Outcomes:
    """Of some curves, along the first axis."""

    popt: Array
    pcov: Array
    status: Array
    cost: Array
    nit: Array
    obstacle: str = ""  # to calling the model on many curves at once

    @classmethod
    def blank(cls, count: int, n: int) -> "Outcomes":
        popt, pcov, cost = (np.full((count, *[n] * rank), np.nan) for rank in (1, 2, 0))
        return cls(popt, pcov, np.full(count, NOT_REACHED, int), cost, np.zeros(count, int))

    def __getitem__(self, part: slice) -> "Outcomes":
        """A view."""
        return Outcomes(
            self.popt[part], self.pcov[part], self.status[part], self.cost[part], self.nit[part]
        )

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("popt", "pcov", "status", "cost", "nit")}


@dataclass(slots=True)
class Settings:
    """What all the blocks share. `options` are those of the general solver."""

    f: Function
    jac: Any
    options: dict[str, Any]
    absolute_sigma: bool
    unknown: Array | None
    poisson: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether the kernel minimises the same cost."""
        return "loss" not in self.options

    @property
    def losses(self) -> Losses:
        """The errors of the model that lose only their curve: any, if the start was ours."""
        return (ArithmeticError, ValueError) if self.unknown is None else (Exception,)

    def fitter(self, curves: Curves, i: int) -> Fitter:
        """For one curve on its own."""
        weights, x, limits = row_of(curves.weights, i), curves.x_of(i), row_of(curves.boxes, i)
        y, sigma = curves.y[i], None
        if (weights != 1).any():
            y, sigma = np.ma.array(y, mask=weights == 0), 1 / np.where(weights == 0, 1.0, weights)
        data = Observations(self.f, self.jac, Dataset(x, y, sigma, False, "omit"))
        box = Box(*limits) if np.isfinite(limits).any() else None
        return Fitter(data, None, self.jac, box, self.options)

    def search(self, curves: Curves, i: int) -> Fitted | None:
        """As `curve_fit` would, for a start that is unknown. None if the model fails."""
        assert self.unknown is not None
        fitter = self.fitter(curves, i)
        try:
            return fit_without_start(fitter, row_of(curves.starts, i), self.unknown)[0]
        except self.losses as error:
            raise_if_fatal(error)
            return None


class Block:
    """`table` has the kernel's row for each curve, and `fitted` its values if they are kept."""

    def __init__(self, settings: Settings, curves: Curves, outcomes: Outcomes) -> None:
        self.settings, self.curves, self.outcomes = settings, curves, outcomes
        (count, m), self.n = curves.y.shape, curves.starts.shape[1]
        self.table = np.zeros((count, PARAMETERS + self.n + self.n**2))
        self.points = self.table[:, PARAMETERS : PARAMETERS + self.n]
        self.fitted = None if settings.unknown is None else np.zeros((count, m))
        movable = np.count_nonzero(curves.boxes[:, 0] < curves.boxes[:, 1], axis=1)
        self.freedom = np.broadcast_to(np.count_nonzero(curves.weights, axis=1) - movable, count)
        self.floor = 0.0  # the least of the variance of a count
        self.model = BlockModel(settings.f, curves, settings.losses)
        outcomes.status[~curves.usable] = Status.NON_FINITE

    def descend(
        self, starts: Array, wanted: Array, table: Array, fitted: Array | None, floor: float = 0.0
    ) -> None:
        """Run the kernel on the `wanted` curves, into a table of zeros."""
        curves, m = self.curves, self.curves.y.shape[1]
        given = curves.y, curves.weights, starts, curves.boxes, ERRORS, BATCH_PATIENCE
        most_calls = self.settings.options.get("maxfun", inf)
        while True:
            table[:, OUTCOME] = np.where(wanted, 0, UNDEFINED)
            engine.fit_curves(
                self.model, *given, most_calls, max(ABREAST_VALUES // m, 1), table, fitted, floor
            )
            # At the start, a model that mixes up the curves may have been too flat to show it.
            done = np.flatnonzero(table[:, OUTCOME] == CONVERGED)
            done = done[:: max(done.size // COMPARED, 1)]
            if done.size < 2 or self.model.check(
                table[done, PARAMETERS : PARAMETERS + self.n], done
            ):
                return
            table[:] = 0

    def descend_counts(self, starts: Array) -> None:
        """The floor of the variance is lowered for each curve, until it makes no difference."""
        y, counted = self.curves.y, self.curves.weights != 0
        wanted, self.table[:], means = self.curves.usable, 0.0, np.zeros(y.shape)
        unit = float(y.min(where=y > 0, initial=1.0))
        self.floor = unit * MEAN_FLOORS[-1]
        for floor in unit * np.array(MEAN_FLOORS):
            table = np.zeros_like(self.table)
            self.descend(starts, wanted, table, means, floor)
            table[:, [ITERATIONS, CALLS]] += self.table[:, [ITERATIONS, CALLS]]
            self.table[wanted], low = table[wanted], counted & (means < floor)
            wanted = wanted & (table[:, OUTCOME] != UNDEFINED) & low.any(axis=1)
            if not wanted.any():
                return
            starts = self.points.copy()
        self.table[wanted & (low & (y > 0)).any(axis=1), OUTCOME] = UNFINISHED

    def settle_blanks(self) -> None:
        """A fit that is neither regular nor blank may only have been slow, so it goes on."""
        table, most_calls = self.table, self.settings.options.get("maxfun", inf)
        for left in reversed(range(BLANK_ROUNDS)):
            wanted = (table[:, OUTCOME] == UNFINISHED) & (self.freedom > 0)
            if not self.settings.poisson:  # a curve of zeros has no noise to be judged by
                wanted[wanted] = self.curves.y[wanted].any(axis=1)
            which = np.flatnonzero(wanted & (table[:, CALLS] + self.n + 2 <= most_calls))
            if not which.size:
                return
            table[which, CALLS] += self.n + 2
            done, inverses = settle(self, which)
            table[done, OUTCOME], wanted[done] = CONVERGED, False
            table[done, PARAMETERS + self.n :] = inverses.reshape(done.size, self.n**2)
            if not left or most_calls < inf:
                return
            again = np.zeros_like(table)
            self.descend(self.points.copy(), wanted, again, None, self.floor)
            again[:, [ITERATIONS, CALLS]] += table[:, [ITERATIONS, CALLS]]
            table[wanted] = again[wanted]

    def collect(self) -> None:
        """Take the fits that the kernel has finished."""
        table, out, n = self.table, self.outcomes, self.n
        out.obstacle = self.model.obstacle
        if out.obstacle and self.curves.own_x:
            out.obstacle += " (each row of xdata went to one curve; give predictors as a tuple)"
        if not self.settings.is_plain:
            return
        done = (table[:, OUTCOME] == CONVERGED) & (self.freedom > 0) & (out.status == NOT_REACHED)
        which: Any = slice(None) if done.all() else np.flatnonzero(done)
        rows, out.status[which] = table[which], Status.CONVERGED
        out.popt[which], out.cost[which] = self.points[which], rows[:, COST]
        out.nit[which], inverse = rows[:, ITERATIONS], rows[:, PARAMETERS + n :]
        if not self.settings.absolute_sigma:
            variance = (2 * rows[:, COST] / self.freedom[which])[:, None]
            inverse = np.where(inverse == inf, inf, inverse * variance)
        out.pcov[which] = inverse.reshape(-1, n, n)

    def finish(self, i: int, start: Array) -> None:
        """By the general solver. With counts or a limit, it goes on from the kernel's point."""
        row, out, fitter = self.table[i], self.outcomes, self.settings.fitter(self.curves, i)
        if row[CALLS] and row[COST] < inf:
            out.popt[i], out.cost[i] = self.points[i], row[COST]
            # The kernel's rough steps may have idled beside an edge, so it starts again.
            if self.settings.poisson or self.settings.options:
                start, fitter.routine = self.points[i], False
                fitter.calls, out.nit[i] = int(row[CALLS]) - 1, row[ITERATIONS]
        try:
            if self.settings.poisson:
                self._finish_counts(i, start, fitter)
            else:
                self.record(i, fitter, fitter.fit(start.copy()))
        except self.settings.losses as error:
            raise_if_fatal(error)
            partial = getattr(error, "partial_result", None)
            out.status[i] = Status.NON_FINITE if partial is None else Status.NO_PROGRESS
            if partial is not None:
                out.popt[i], out.cost[i] = partial.x, partial.cost

    def _finish_counts(self, i: int, start: Array, fitter: Fitter) -> None:
        from .counts import fit_counts

        out, options, curves = self.outcomes, self.settings.options.copy(), self.curves
        if "maxfun" in options:
            options["maxfun"] = max(options["maxfun"] - fitter.calls, 1)
        y = np.ma.array(curves.y[i], mask=row_of(curves.weights, i) == 0)
        given = self.settings.f, self.settings.jac, curves.x_of(i), y, row_of(curves.boxes, i)
        out.popt[i], out.pcov[i], out.cost[i], out.status[i] = fit_counts(*given, start, options)

    def record(self, i: int, fitter: Fitter, fit: Fitted) -> None:
        out = self.outcomes
        out.popt[i], out.cost[i] = fit.x, fit.cost
        out.nit[i] += fit.iterations
        if fit.success:
            out.pcov[i] = fitter.covariance(fit, self.settings.absolute_sigma)[0]
        failure = Status.BUDGET_REACHED if fit.status == OUT_OF_BUDGET else Status.NO_PROGRESS
        out.status[i] = Status.CONVERGED if fit.success else failure
