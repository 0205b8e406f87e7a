"""The stages of a curve fit with no start, and how their results are ranked.

The point of a fit's result is a `Fitted`, or the error that the model raised.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..._driver.budget import Budget
from ..._driver.fit_result import FIT_STOPPED, OUT_OF_BUDGET
from ..._driver.runner import Runner
from ..._driver.stage import Stage, StageResult
from ..._inputs import checks
from ..._inputs.box import limits_of
from ..._inputs.excursion import raise_if_fatal
from ..._methods.shared import builder_of
from ..._results import Status
from ..._solvers.stopping.verdict import Verdict, hand_over
from ..._typing import Array
from ..curve.fitter import Fitted, Fitter
from .canonical_form import Symmetries
from .multistart import Multistart
from .rescaled_guess import rescaled_guess
from .residual_tests import ResidualTests
from .trials import Exhausted, Lenient, Trials


class InitialGuessThresholds(NamedTuple):
    first_leg: int = 100  # Jacobians, after which a fit from the guess waits for the search
    material: float = 1e-4  # share of the cost, by which another fit must be lower to be preferred
    far_better: float = 0.5  # at this share of the cost a fit is preferred, even if it failed
    # The search leaves this many Jacobians to the fit that follows it, or this share of the budget.
    reserved: int = 20
    reserved_share: float = 0.25
    several_parts: int = 4  # parameters: two components need as many
    telling_points: int = (
        40  # with fewer, a misfit as large as the noise may pass the residual tests
    )
    finalists: int = 2  # minima of the search that are fitted in full
    # A parameter may be a frequency if doubling it would change the curve this many times over. One
    # above that of m samples changes it by over the share `aliased` of m, even in a damped wave.
    rapid: float = 2.0
    aliased: float = 0.12
    same_start: float = 1e-3  # relative: a canonical form this near to the fit is the fit itself


INITIAL_GUESS = InitialGuessThresholds()
# From those of `least_squares`. Any other is a lack of progress.
FIT_FAILURES = {OUT_OF_BUDGET: Status.BUDGET_REACHED, FIT_STOPPED: Status.STOPPED_BY_CALLBACK}


class CurveStages:
    """The `unknown` entries of `guess` stand for what the user has not given."""

    def __init__(self, fitter: Fitter, guess: Array, unknown: Array) -> None:
        self.fitter, self.guess, self.unknown, options = fitter, guess, unknown, fitter.options
        self.robust = options.get("loss") not in (None, "linear")
        self.exhausted = False  # whether a limit ended the search
        self.may_be_local = False  # whether a search has found the model to be nonlinear
        self.best: Fitted | None = None  # so far
        self.latest: Fitted | None = None  # the fit at which the model was last called
        maxtime = self.most_calls = inf
        if options:
            limits = {
                name: checks.nonnegative(name, options[name])
                for name in ("maxtime", "maxfun", "max_nfev")
                if options.get(name) is not None
            }
            maxtime, self.most_calls = limits.pop("maxtime", inf), min(limits.values(), default=inf)
        self.budget = Budget(inf, self.most_calls, maxtime)

    def has_calls_left(self) -> bool:
        return self.fitter.calls < self.most_calls

    def fit_from_guess(self) -> Stage:
        """It hands over unless a limit of the user's, or the callback, has ended it."""
        leg = INITIAL_GUESS.first_leg * (self.guess.size + 1)
        cut = leg < self.most_calls / 2 and builder_of(self.fitter.solver) is not None
        return Stage("fit", partial(self._fit, self.guess, leg if cut else None))

    def fit(self, start: Array) -> Stage:
        """From a start that was found. A trial at which the model raises is rejected."""
        return Stage("fit", partial(self._fit_leniently, start))

    def _fit_leniently(self, start: Array, runner: Runner) -> StageResult:
        data = self.fitter.data
        data.model = lenient = Lenient(data.model, data.y.shape)
        try:
            return self._fit(start, None, runner)
        finally:
            data.model, self.latest = lenient.model, None if lenient.failed else self.latest

    def _fit(self, start: Array, leg: int | None, runner: Runner) -> StageResult:
        self.latest = None
        try:
            fit = self.fitter.fit(start, leg, self.budget.started)
        except Exception as error:  # the start was ours
            raise_if_fatal(error)
            return StageResult("fit", error, hand_over("The model failed."))
        self.latest = fit
        self._keep_if_best(fit)
        if fit.success:
            self.fitter.invert(fit)
            status = Status.CONVERGED
        else:
            status = FIT_FAILURES.get(fit.status, Status.NO_PROGRESS)
        leg_spent = leg is not None and self.fitter.calls >= leg - 2 * start.size
        final = fit.status == FIT_STOPPED or (fit.status == OUT_OF_BUDGET and not leg_spent)
        return StageResult("fit", fit, Verdict(status, fit.message, hands_over=not final))

    def rescaled_guess(self) -> Stage:
        """Its point is a start from which the fit is close, or None."""
        return Stage("rescaled_guess", self._rescaled_guess)

    def _rescaled_guess(self, runner: Runner) -> StageResult:
        start = None
        if not self.robust:
            with self._trials() as trials:
                limits = limits_of(self.fitter.box, self.guess.size)
                start = rescaled_guess(trials, self.guess, self.unknown, limits)
        return StageResult("rescaled_guess", start, hand_over("The guess has been rescaled."))

    def rearranged(self, result: StageResult) -> Stage | None:
        """Its point is a better start, or None. There is no stage for a fit that is beyond doubt.

        One with several parts is in doubt if it leaves a slight misfit, or has too few points.
        """
        residuals, limits = result.point.residuals, INITIAL_GUESS
        if self.robust or np.count_nonzero(self.unknown) < limits.several_parts:
            return None
        if residuals.size >= limits.telling_points and self.tests.is_good(residuals):
            return None
        return Stage("rearranged", partial(self._rearranged, result.point.x))

    def _rearranged(self, p: Array, runner: Runner) -> StageResult:
        start = None
        with self._trials() as trials:
            start = Multistart(
                trials, p, self.unknown, limits_of(self.fitter.box, p.size)
            ).rearranged()
        return StageResult("rearranged", start, hand_over("The parts of the fit have been moved."))

    def multistart(self) -> Stage:
        """Its point is the list of the minima that it found, the best first."""
        return Stage("multistart", self._multistart)

    def _multistart(self, runner: Runner) -> StageResult:
        starts = []
        with self._trials() as trials:
            limits = limits_of(self.fitter.box, self.guess.size)
            search = Multistart(trials, self.guess, self.unknown, limits)
            try:
                starts = search.run(self.robust)
                self.may_be_local = search.nonlinear.size > 0
            except BaseException:
                self._note_best(search)
                raise
        self.exhausted = trials.exhausted
        return StageResult("multistart", starts, hand_over("The search has ended."))

    def _note_best(self, search: Multistart) -> None:
        """Its lowest minimum, if that was judged on all the data and by the same cost."""
        if search.minima and not self.robust:
            found = search.minima[0]
            fit = Fitted(found.p, found.squares / 2, -found.left)
            if found.left.size == self.fitter.data.target().size:
                self._keep_if_best(fit)

    def _keep_if_best(self, fit: Fitted) -> None:
        if self.best is None or fit.cost < self.best.cost:
            self.best = fit

    def call_last_at(self, fit: Fitted) -> None:
        """Leave the model at the answer, if the search has been elsewhere since."""
        if fit is not self.latest and self.has_calls_left():
            self.fitter.calls += 1
            self.fitter.data.model(self.fitter.data.x, *fit.x)

    def canonical_form(self, result: StageResult) -> Stage | None:
        """None if no parameter looks like a negative width or an alias. Looking costs no call."""
        fit, limits = result.point, INITIAL_GUESS
        total, least = self.tests.total, max(limits.aliased * fit.residuals.size, limits.rapid) ** 2
        negative, rapid = [], []
        variances, unknown = fit.inverse.diagonal().tolist(), self.unknown.tolist()
        for j, p in enumerate(fit.x.tolist()):
            if unknown[j] and p < 0:
                negative.append(j)
            speed = limits.rapid**2 if p < 0 else least
            if unknown[j] and p * p > speed * variances[j] * total > 0:
                rapid.append(j)
        if not (negative or rapid) or self.fitter.options.get("constraints") is not None:
            return None
        return Stage("canonical_form", partial(self._canonical_form, result, negative, rapid))

    def _canonical_form(
        self, result: StageResult, negative: list[int], rapid: list[int], runner: Runner
    ) -> StageResult:
        """Signs are turned in the fit itself. For an alias, it hands over a start for a new fit."""
        fit, start = result.point, None
        limits = limits_of(self.fitter.box, fit.x.size)
        with self._trials() as trials:
            symmetries = Symmetries(trials, fit.x, fit.residuals, limits)
            if any(symmetries.is_frequency(j) or symmetries.is_period(j) for j in rapid):
                start = Multistart(trials, fit.x, self.unknown, limits).canonical_form()
            elif (signs := symmetries.positive_signs(negative)) is not None:
                fit.x, fit.inverse = signs * fit.x, fit.inverse * np.outer(signs, signs)
        if start is None or np.allclose(start, fit.x, INITIAL_GUESS.same_start, 0):
            return StageResult("canonical_form", fit, Verdict(Status.CONVERGED, fit.message))
        return StageResult("canonical_form", start, hand_over("The fit is an alias."))

    @contextmanager
    def _trials(self) -> Iterator[Trials]:
        """They leave part of the budget to a last fit, and are charged to the whole."""
        fitter, limits, deadline = self.fitter, INITIAL_GUESS, self.budget.deadline
        reserve = min(
            limits.reserved * (self.guess.size + 1), limits.reserved_share * self.most_calls
        )
        if deadline < inf:
            deadline -= limits.reserved_share * (deadline - perf_counter())
        trials = Trials(fitter.data, self.most_calls - fitter.calls - reserve, deadline)
        try:
            with suppress(Exhausted):
                yield trials
        finally:
            self.latest = None if trials.calls else self.latest
            fitter.calls += trials.calls
            fitter.trials += trials.calls

    @cached_property
    def tests(self) -> ResidualTests:
        data = self.fitter.data
        return ResidualTests(data.target(), data.level(), data.predictors(), self.guess.size)

    def is_regular(self, result: StageResult) -> bool:
        """Whether the fit has converged, with every parameter determined."""
        return result.status == Status.CONVERGED and not result.point.undetermined

    def is_good(self, result: StageResult) -> bool:
        """Whether it is regular, and leaves noise or only a slight misfit."""
        return self.is_regular(result) and self.tests.is_close(result.point.residuals, self.robust)

    def is_poor(self, result: StageResult) -> bool:
        """Whether a search has ended at a fit that plainly misses the data, and may be local."""
        return self.may_be_local and self.tests.is_poor(result.point.residuals, self.robust)

    def is_convincing(self, result: StageResult, unfinished: StageResult) -> bool:
        """Whether a fit makes it needless to finish another."""
        far_better = result.point.cost < INITIAL_GUESS.far_better * unfinished.point.cost
        return result.status == Status.CONVERGED and (far_better or self.is_good(result))

    def better(self, old: StageResult, new: StageResult) -> StageResult:
        """The old one, unless the new one is materially better."""
        if isinstance(new.point, Exception) or isinstance(old.point, Exception):
            return old if isinstance(new.point, Exception) else new
        return new if self._beats(new.point, old.point) else old

    def _beats(self, new: Fitted, old: Fitted) -> bool:
        material, rounding = INITIAL_GUESS.material, self.tests.rounding
        if new.cost < (1 - material) * old.cost - rounding:
            # A success that is far above a point already seen is not the best fit.
            return new.success or not old.success or new.cost < INITIAL_GUESS.far_better * old.cost
        if not new.success or new.cost > (1 + material) * old.cost + rounding:
            return False
        return not old.success or len(self.fitter.invert(new)) < len(self.fitter.invert(old))
