"""Starts for the parameters that the user gave none. The search is that of `curve_fit`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.box import Box
from ..._typing import Array
from ..curve.fitter import Fitted, Fitter
from ..curve.start import guess_inside
from ..initial_guess.multistart import Multistart
from ..initial_guess.plan import fit_without_start
from ..initial_guess.trials import Trials
from .diagnostics import residual_tests
from .joint import Joint
from .problem import FitProblem


class SharedStartThresholds(NamedTuple):
    pilots: int = 6  # sets that are fitted together, to choose the shared values
    candidates: int = 4  # of those are searched in full, unless an earlier one serves them all
    fruitless: int = 3  # searches in a row that gain nothing. Only far worse sets then get one
    gain: float = 0.98  # share of its cost, below which a search has gained
    far_worse: float = 3.0  # times the cost for each point, that such a search has left
    exemplars: int = 4  # the latest searched sets, whose fits the others start from


SHARED_STARTS = SharedStartThresholds()
SEARCH_OPTIONS = ("loss", "f_scale", "maxfun", "maxtime", "diff_step")


def first_guess(problem: FitProblem, start: Array) -> Array:
    """For what has no start: the model's default if it is within the bounds, or else SciPy's."""
    parameters = problem.parameters
    lower, upper = np.array(parameters.limits())
    defaults = [parameters.guesses.get(name) for name in parameters.varied]
    usual = np.array([value if isinstance(value, int | float) else np.nan for value in defaults])
    usable = np.isfinite(usual) & (lower <= usual) & (usual <= upper)
    return np.where(np.isnan(start), guess_inside(usual, ~usable, lower, upper), start)


def box_of(limits: Array) -> Box | None:
    return Box(*limits) if np.isfinite(limits).any() else None


class Starts:
    """`table` has a row for each set, with NaN for what is to be found."""

    def __init__(self, joint: Joint, table: Array) -> None:
        self.joint, self.unknown, problem = joint, np.isnan(table), joint.problem
        self.table, self.limits = first_guess(problem, table), joint.limits[:, joint.columns[0]]
        self.shared = ~np.array([problem.is_per_set(name) for name in problem.parameters.varied])
        self.options = {
            name: joint.options[name] for name in SEARCH_OPTIONS if name in joint.options
        }
        self.doubted = False  # whether a search has ended at a poor fit
        if len(table) > 1:  # a limit on calls counts those for all the sets together
            self.options.pop("maxfun", None)

    def find(self) -> None:
        if len(self.table) == 1:
            self.table[0] = self._search(0, self.table[0], self.limits).x
        else:
            self._find_all()

    def _fitter(self, k: int, limits: Array) -> Fitter:
        options = self.joint.meter.left_of(self.options)
        return Fitter(self.joint.series[k].data, None, None, box_of(limits), options)

    def _search(self, k: int, guess: Array, limits: Array) -> Fitted:
        fitter, unknown = self._fitter(k, limits), self.unknown[k] & (limits[0] < limits[1])
        fit, doubt = (
            fit_without_start(fitter, guess, unknown) if unknown.any() else (fitter.fit(guess), "")
        )
        self.doubted |= bool(doubt)
        return fit

    def _is_close(self, k: int, residuals: Array) -> bool:
        tests = residual_tests(self.joint.series[k], int((~self.shared).sum()))
        return tests.is_close(residuals, self.joint.robust)

    def _find_all(self) -> None:
        """The shared values come from a few sets, the clearest first and then others in between."""
        ranked = np.argsort([-_clarity(series.data) for series in self.joint.series], kind="stable")
        count = min(SHARED_STARTS.pilots, ranked.size)
        pilots = ranked[np.arange(count) * max(ranked.size // (2 * count), 1)].tolist()
        least, best = np.inf, None
        for found in self._candidates(pilots) if self.shared.any() else ():
            rows = self._given_shared(pilots, [found])
            cost, rows, close = self._together(pilots, rows)
            if best is None or cost < least:
                least, best = cost, rows
            if close:
                break
        exemplars = [self.table[0]] if best is None else list(best[: SHARED_STARTS.exemplars])
        others = [k for k in range(ranked.size) if best is None or k not in pilots]
        if others:
            self.table[others] = self._given_shared(others, exemplars)
        if best is not None:
            self.table[pilots] = best

    def _candidates(self, pilots: list[int]) -> Iterator[Array]:
        """Fits of single sets, which cannot tell which of two like components is the shared one."""
        for k in pilots[: SHARED_STARTS.candidates]:
            yield (found := self._search(k, self.table[k], self.limits).x)
            if k == pilots[0]:
                trials = Trials(self.joint.series[k].data, np.inf, np.inf)
                yield from Multistart(trials, found, self.unknown[k], self.limits).exchanged()

    def _together(self, sets: list[int], rows: Array) -> tuple[float, Array, bool]:
        """The cost of their joint fit, its parameters, and whether it is close in every set."""
        problem = self.joint.problem._replace(samples=[self.joint.problem.samples[k] for k in sets])
        options = self.joint.meter.left_of(self.options) | {
            name: problem.options.get(name) for name in ("nan_policy", "check_finite")
        }
        joint = Joint(problem, options, self.joint.meter)
        theta = joint.vector_of(rows)
        try:
            result = joint.solve(theta, joint.limits)
        except ValueError:  # the model is not finite for one of them
            return np.inf, rows, False
        rows = result.x[joint.columns]
        left = (self.joint.series[k].data.residuals(p) for k, p in zip(sets, rows, strict=True))
        return result.cost, rows, result.success and all(map(self._is_close, sets, left))

    def _given_shared(self, sets: list[int], exemplars: list[Array]) -> Array:
        """Each set's own parameters, with the shared ones held as in the first exemplar."""
        limits = np.where(self.shared, exemplars[0], self.limits)
        rows, fruitless, usual = np.empty((len(sets), self.shared.size)), 0, 0.0
        for row, k in zip(rows, sets, strict=True):
            row[:] = np.where(self.unknown[k] | self.shared, exemplars[0], self.table[k])
            if not self.unknown[k, ~self.shared].any():
                continue
            near, close = self._from_exemplars(k, exemplars, limits)
            cost = np.inf if near is None else near.cost / near.residuals.size
            patient = fruitless < SHARED_STARTS.fruitless or cost > SHARED_STARTS.far_worse * usual
            if not close and patient:
                found = self._search(k, np.where(self.shared, row, self.table[k]), limits)
                if near is None or found.cost < SHARED_STARTS.gain * near.cost:
                    near, fruitless = found, 0
                    exemplars = [found.x, *exemplars][: SHARED_STARTS.exemplars]
                else:
                    fruitless, usual = fruitless + 1, max(usual, cost)
            assert near is not None
            row[:] = near.x
        return rows

    def _from_exemplars(
        self, k: int, exemplars: list[Array], limits: Array
    ) -> tuple[Fitted | None, bool]:
        """The best local fit from them, and whether that is close."""
        best = None
        for exemplar in exemplars:
            try:
                with np.errstate(all="ignore"):
                    start = np.where(self.unknown[k] | self.shared, exemplar, self.table[k])
                    fit = self._fitter(k, limits).fit(start)
            except (ArithmeticError, ValueError):  # the start was ours
                continue
            if self._is_close(k, fit.residuals):
                return fit, True
            best = fit if best is None or fit.cost < best.cost else best
        return best, False


def _clarity(data: Any) -> float:
    """The variation in a set over its roughness, which is about its signal over its noise."""
    y, x = data.counted(data.y), data.predictors()
    y = y[np.argsort(x[0], kind="stable")] if len(x) else y
    rough = float(np.sum(np.diff(y) ** 2))
    return float(np.sum((y - y.mean()) ** 2)) * y.size / rough if rough else 0.0
