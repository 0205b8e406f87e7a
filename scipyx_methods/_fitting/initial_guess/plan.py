"""A fit with no start, or only part of one: from the plain guess, and then from a search."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._typing import Array
from ..curve.fitter import OUT_OF_BUDGET, STOPPED, Fitted, Fitter, limits_of
from .canonical_form import Symmetries
from .multistart import Multistart
from .residual_tests import ResidualTests
from .trials import Exhausted, Silence, Trials

FIRST_LEG = 100  # Jacobians, after which a fit from the guess waits for the search
MATERIAL = 1e-4  # share of the cost, by which another fit must be better
FAR_BETTER = 0.5  # at this share of the cost, a fit is preferred whatever became of it
RESERVED, RESERVED_SHARE = 20, 0.25  # Jacobians, or of the budget, left to the fit after a search
FINALISTS = 2
# A parameter is rapid if the curve would change this many times over, were it doubled. A frequency
# above that of m samples is more rapid than this share of m, even in a damped wave.
RAPID, ALIASED = 2.0, 0.12

Attempt = Fitted | Exception


class Unstarted:
    """The `unknown` entries of `guess` stand for what the user has not given."""

    def __init__(self, fitter: Fitter, guess: Array, unknown: Array) -> None:
        self.fitter, self.guess, self.unknown, options = fitter, guess, unknown, fitter.options
        self.robust, self.deadline, self.most_calls = False, inf, inf
        self.judge: ResidualTests | None = None
        self.cut_short = False  # whether a limit ended the search before the fit was good
        if options:
            self.robust = options.get("loss") not in (None, "linear")
            limits = {
                name: checks.nonnegative(name, options[name])
                for name in ("maxtime", "maxfun", "max_nfev")
                if options.get(name) is not None
            }
            self.deadline = perf_counter() + limits.pop("maxtime", inf)
            self.most_calls = min(limits.values(), default=inf)

    def run(self) -> Fitted:
        with Silence():
            leg = FIRST_LEG * (self.guess.size + 1)
            cut = leg < self.most_calls / 2 and self.fitter.is_ours
            first = self._fit(self.guess, leg if cut else None)
            if isinstance(first, Fitted) and self._is_good(first):
                return self._tidied(first)
            best = self._beyond(first, cut and self.fitter.calls >= leg - 2 * self.guess.size)
        if isinstance(best, Exception):
            best.add_note(
                "No p0 was given in full, and the search for a start found no better one."
            )
            raise best
        self.cut_short = self.cut_short and not self._is_good(best)
        return best

    def _beyond(self, first: Attempt, cut: bool) -> Attempt:
        """`cut` says that the first fit has used up its leg."""
        if isinstance(first, Exception) or first.status not in (OUT_OF_BUDGET, STOPPED):
            return self._search(first)
        if first.status == STOPPED or not cut:
            return first
        best = self._search(first)
        assert isinstance(best, Fitted)
        if best.success and (best.cost < FAR_BETTER * first.cost or self._is_good(best)):
            return best
        resumed = self._fit(first.x)
        return resumed if best is first else self._better(resumed, best)

    def _fit(self, start: Array, most_calls: int | None = None) -> Attempt:
        options: dict[str, Any] = {} if most_calls is None else {"maxfun": most_calls}
        if self.deadline < inf:
            options["maxtime"] = max(self.deadline - perf_counter(), 0.0)
        try:
            fit = self.fitter.fit(start, options)
        except (ArithmeticError, ValueError) as error:
            return error
        if "maxtime" in options:  # the user knows the whole limit, and not what was left of it
            whole = f"maxtime = {self.fitter.options['maxtime']:g}"
            fit.message = re.sub(r"maxtime = [\d.e+-]+", whole, fit.message)
        return fit

    @property
    def structure(self) -> ResidualTests:
        if self.judge is None:
            data = self.fitter.data
            self.judge = ResidualTests(
                data.target(), data.level(), data.predictors(), self.guess.size
            )
        return self.judge

    def _is_good(self, fit: Fitted) -> bool:
        if not fit.success or self.fitter.invert(fit):
            return False
        return self.structure.is_good(fit.residuals, self.robust)

    @contextmanager
    def _trials(self) -> Iterator[Trials]:
        """They leave part of the budget to a last fit, and are charged to the whole."""
        fitter, left = self.fitter, self.deadline - perf_counter()
        reserve = min(RESERVED * (self.guess.size + 1), RESERVED_SHARE * self.most_calls)
        deadline = self.deadline - RESERVED_SHARE * left if left < inf else inf
        trials = Trials(fitter.data, self.most_calls - fitter.calls - reserve, deadline)
        try:
            with suppress(Exhausted):
                yield trials
        finally:
            fitter.calls += trials.calls
            fitter.trials += trials.calls

    def _tidied(self, fit: Fitted) -> Fitted:
        """The same curve with positive widths and no alias. Few calls are spent on looking."""
        assert fit.inverse is not None
        total, least = self.structure.total, max(ALIASED * fit.residuals.size, RAPID) ** 2
        negative, rapid = [], []
        variances, unknown = fit.inverse.diagonal().tolist(), self.unknown.tolist()
        for j, p in enumerate(fit.x.tolist()):
            if unknown[j] and p < 0:
                negative.append(j)
            if unknown[j] and p * p > (RAPID**2 if p < 0 else least) * variances[j] * total > 0:
                rapid.append(j)
        if not (negative or rapid) or self.fitter.options.get("constraints") is not None:
            return fit
        limits, start = limits_of(self.fitter.box, fit.x.size), None
        with self._trials() as trials:
            symmetries = Symmetries(trials, fit.x, fit.residuals, limits)
            if any(symmetries.is_frequency(j) or symmetries.is_period(j) for j in rapid):
                start = Multistart(trials, fit.x, self.unknown, limits).canonical_form()
            elif (signs := symmetries.positive_signs(negative)) is not None:
                fit.x, fit.inverse = signs * fit.x, fit.inverse * np.outer(signs, signs)
        plain = fit if start is None or np.allclose(start, fit.x, 1e-3, 0) else self._fit(start)
        return plain if self._better(plain, fit) is plain and isinstance(plain, Fitted) else fit

    def _search(self, best: Attempt) -> Attempt:
        starts = []
        with self._trials() as trials:
            limits = limits_of(self.fitter.box, self.guess.size)
            starts = Multistart(trials, self.guess, self.unknown, limits).run(self.robust)
        first, self.cut_short = best, trials.exhausted
        for start in starts[:FINALISTS]:
            if self.fitter.calls < self.most_calls:
                best = self._better(best, found := self._fit(start))
                if isinstance(found, Fitted) and found.success and not self.robust:
                    break
        if best is first and isinstance(best, Fitted) and best.success:
            return best if self.fitter.invert(best) else self._tidied(best)
        return best

    def _better(self, old: Attempt, new: Attempt) -> Attempt:
        """The old one, unless the new one is materially better."""
        if isinstance(new, Exception) or isinstance(old, Exception):
            return old if isinstance(new, Exception) else new
        invert, rounding = self.fitter.invert, self.structure.rounding
        if new.cost < (1 - MATERIAL) * old.cost - rounding:
            # A success that is far above a point already seen is not the best fit.
            return (
                new if new.success or not old.success or new.cost < FAR_BETTER * old.cost else old
            )
        if not new.success or new.cost > (1 + MATERIAL) * old.cost + rounding:
            return old
        return new if not old.success or len(invert(new)) < len(invert(old)) else old
