"""The iteration of `derivative_free`, and its verdict."""

from copy import copy
from math import exp, inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._model.decompositions import Breakdown
from ..._model.problem.point import UNKNOWN, Point
from ..._results import Status
from ..._typing import Array
from ..steps.base import Stepper
from ..stopping.evidence import Grounds
from ..stopping.objective.progress import ObjectiveProgress
from ..stopping.progress import Sign
from ..stopping.thresholds import UNBOUNDED_RUN
from ..stopping.tolerances import Tolerances
from ..stopping.verdict import FLAT_ALL_OVER, PARTLY_FLAT, Verdict, converged, hand_over, unbounded
from .distance import ZERO_DISTANCE
from .region import Step
from .search import SEARCH, Search
from .survey import SURVEY, Findings, survey


class ValueTestThresholds(NamedTuple):
    # In multiples of the level: the gain that a model may leave, which doubles with each
    # vain survey, and how far a value may lie from that model by chance.
    gain: float = 0.5
    chance: float = 4.0
    # The run fails after this many surveys that gain under the share `material` of f and of its
    # fall. Each measures the noise along a line that is `wider`, as it may grow with the scale.
    vain_surveys: int = 4
    material: float = 1e-6
    wider: float = 2.0
    faint: float = 0.01  # share of the fall: a distance may end within a few times such noise of 0
    far: float = 1e6  # radii, within which the model's own minimiser is looked for
    beyond: tuple[float, ...] = (1.5, 2.2, 3.3, 5.0)  # multiples of a flat axis, that are tried


VALUE_TEST = ValueTestThresholds()


class ValueSteps(Stepper):
    """It is its own termination rule, as the model that gives a step also gives the test."""

    def __init__(self, search: Search, tolerances: Tolerances) -> None:
        self.search, self.objective, self.tolerances = search, search.objective, tolerances
        self.region, self.progress = search.region, ObjectiveProgress(search.objective, 0, False)
        self.begun = self.due = False  # the second: whether a survey is
        self.asked = False  # whether a test of the user's has passed
        self.wait = 0  # the calls after which such a test may bring on another survey
        self.vain, self.surveyed_at = 0, inf
        self.verdict = None if self.region.n else converged("every variable is fixed")

    def begin(self, stepper: Stepper) -> None:
        pass

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        objective, tolerances = self.objective, self.tolerances
        self.progress.note(point, previous, inf)
        if self.progress.is_beyond_limits(point) or self._keeps_falling(point):
            return unbounded(objective, point)
        given = objective.differences is None
        if not given and self.begun:
            point.g = UNKNOWN
            objective.gradient(point)
        grounds = self._gradient_test(point) if given or self.begun else None
        if grounds and given:
            return converged(*grounds)
        unmet = tolerances.gtol is not None and not (grounds or self.asked)
        succeeds = self.verdict is not None and self.verdict.status == Status.CONVERGED
        if unmet and succeeds and self.region.n and not self.search.roughness.deviation:
            return hand_over("Values alone do not reach gtol.")
        if previous is not None and not grounds:
            grounds = tolerances.step_test(
                objective, point, point.x - previous.x, abs(previous.f - point.f)
            )
        if grounds and objective.fun.calls >= self.wait:
            self.due = True
        return self.verdict

    def _keeps_falling(self, point: Point) -> bool:
        """Whether f has doubled in the second half of a run that could have crossed any range."""
        progress = self.progress
        late = progress.at_checkpoint and progress.iterations > UNBOUNDED_RUN.first_checkpoint
        return late and progress.ran_away(point) and progress.pace * progress.iterations > -point.f

    def gradient_at(self, x: Array) -> Array:
        """The model's, as differences would show only the noise."""
        if not self.begun:
            return np.full(x.size, np.nan if self.region.n else 0.0)
        g, H = self.region.derivatives()
        return g + H @ (x - self.region.centre.x)

    def _gradient_test(self, point: Point) -> Grounds | None:
        if self.tolerances.gtol is None or not self.objective.differentiable(point):
            return None
        return self.tolerances.gradient_test(self.tolerances.gradient_norm(self.objective, point))

    def last_word(self, point: Point) -> Verdict | None:
        return None

    def respond(self, point: Point, sign: Sign) -> Verdict:
        assert self.verdict is not None
        return self.assess(point, None) or self.verdict

    def step(self, point: Point) -> Point | None:
        """Until the centre moves, or there is a verdict."""
        if not self.begun:
            self.search.begin()
            self.begun = True
        while self.region.centre is point and self.verdict is None:
            poll()
            try:
                if self.due:
                    self.due, self.search.failures = False, 0.0
                    self.verdict = self._survey()
                else:
                    self.due = not self.search.advance()
            except Breakdown:  # on an endless slope the region grows into a needle
                if not self.progress.ran_away(self.region.centre):
                    raise
                self.verdict = unbounded(self.objective, self.region.centre)
        return None if self.region.centre is point else self.region.centre

    def _survey(self) -> Verdict | None:
        """None if the steps are to go on."""
        search, region, radius = self.search, self.region, self.region.log_radius
        if self._count_vain() >= VALUE_TEST.vain_surveys:
            with self.objective.fun.excursion.far:
                return None if self._gains_by_restart() else self._failure()
        search.fit()
        region.align()
        # With no step to take, nothing would show that the model is only of noise.
        idle = region.held == region.n or not region.g.any()
        rough = search.roughness.deviation or self.vain or idle
        if rough and not search.has_vanished:
            search.measure_noise(SEARCH.line * VALUE_TEST.wider**self.vain)
        found, level, value = survey(search), search.level, search.value
        newton, trial = region.step(VALUE_TEST.far), region.centre
        if (grounds := self._asked_for(found, newton)) is not None:
            self.asked = True
            return converged(*grounds)
        self.wait = self.objective.fun.calls + search.samples.coefficients
        if (found.step.x != trial.x).any():
            with self.objective.fun.excursion:
                trial = search.samples.trial(found.step.x)
        if search.has_vanished:
            search.move_to(self.objective.best)
            return converged(f"f has come down to {region.centre.f:.2g} (limit {search.zero:.2g})")
        limit = min(VALUE_TEST.gain * 2**self.vain, SEARCH.clear) * level
        borne_out = abs(trial.f - value) < VALUE_TEST.chance * level
        if found.step.gain <= limit and borne_out and not found.unexplored:
            with self.objective.fun.excursion.far:
                gains = self._leaves_plateau(found) or self._gains_by_restart()
            return None if gains else self._conclude(found, trial, limit)
        if found.lowest.f < min(trial.f, value - SEARCH.clear * level):
            search.move_to(found.lowest)
        elif trial.f < value:
            search.move_to(trial)
        if found.step.gain > SURVEY.rise * level:  # back towards the size that the steps had
            region.stretch(max(min(newton.length, exp(radius - region.log_radius) + 2), 1.0))
        return None

    def _count_vain(self) -> int:
        search, f = self.search, self.region.centre.f
        material = max(SEARCH.clear * search.level, VALUE_TEST.material * min(abs(f), search.fall))
        self.vain = self.vain + 1 if self.surveyed_at - f <= material else 0
        self.surveyed_at = min(self.surveyed_at, f)
        return self.vain

    def _is_clearly_lower(self, point: Point) -> bool:
        """Than both of the centre's values, as at a kink the smoothed one can be far too high."""
        level = self.search.level
        smoothed = self.search.value - VALUE_TEST.chance * level
        return point.f < min(smoothed, self.region.centre.f - level)

    def _leaves_plateau(self, found: Findings) -> bool:
        samples, axes = self.search.samples, np.eye(self.region.n)[found.short]
        samples.lowest = self.region.centre
        samples.around([way * t * z for z in axes for t in VALUE_TEST.beyond for way in (1, -1)])
        if lower := self._is_clearly_lower(samples.lowest):
            self.search.move_to(samples.lowest)
        return lower

    def _gains_by_restart(self) -> bool:
        """Noise can pass a dent for a minimum, so a few steps are taken on the first scale again.

        After Cartis, Fiala, Marteau and Roberts (2019).
        """
        if not self.search.roughness.deviation:
            return False
        wide = Search(self.objective, self.region.centre, radius=self.region.first_radius)
        wide.roughness.noise = copy(self.search.roughness.noise)
        wide.begin(doubt_sizes=True)
        for _ in range(self.region.n + 1):
            if self._is_clearly_lower(wide.region.centre) or not wide.advance():
                break
        if self._is_clearly_lower(wide.region.centre):
            self.search, self.region = wide, wide.region
        return self.search is wide

    def _asked_for(self, found: Findings, newton: Step) -> Grounds | None:
        """The user's tests, on the surveyed model."""
        centre = self.region.centre
        if self.objective.differences is not None:
            centre.g = UNKNOWN
        grounds = self._gradient_test(centre)
        if grounds or found.unexplored:
            return grounds
        return self.tolerances.step_test(self.objective, centre, newton.x - centre.x, newton.gain)

    def _conclude(self, found: Findings, trial: Point, limit: float) -> Verdict | None:
        """At the model's minimiser, unless a lower value that has been seen holds up."""
        search, best = self.search, self.objective.best
        noise = search.roughness.deviation
        if (
            (best.f < trial.f and search.roughness.holds_up(best))
            if noise
            else best.f < trial.f - limit
        ):
            trial, outside = best, kernels.norm(self.region.offsets(best.x[None])[0]) > 1
            if outside and self._is_clearly_lower(best):
                search.move_to(best)
                return None
        if noise and not found.rises:
            return self._failure()
        search.move_to(trial)
        gain = f"{max(found.step.gain, 0.0):.2g} (limit {limit:.2g})"
        reason = f"a model of the values nearby leaves a gain of {gain}"
        reason += f", and the noise in f is {noise:.2g}" * bool(noise)
        if found.flat:
            reason += f"; {FLAT_ALL_OVER if found.flat == self.region.n else PARTLY_FLAT}"
        return converged(reason)

    def _failure(self) -> Verdict:
        """No model has shown a minimum. At the tip of a distance none can."""
        centre, noise = self.region.centre, self.search.roughness.deviation
        if self.progress.ran_away(centre):
            return unbounded(self.objective, centre)
        best, fall = self.objective.best, self.search.fall
        zero = max(ZERO_DISTANCE * fall, SEARCH.clear * noise * (noise < VALUE_TEST.faint * fall))
        if best.f < centre.f and (not noise or self.search.roughness.holds_up(best)):
            self.search.move_to(centre := best)
        if best.f >= 0 and centre.f < zero:
            return converged(f"f has come down to {centre.f:.2g} (limit {zero:.2g})")
        if not noise:
            message = "No progress: f does not follow a smooth model. It may jump or end here."
            return hand_over(message)
        return Verdict(
            Status.NO_PROGRESS,
            f"No progress: the noise in f, {noise:.2g}, hides whether x is a minimiser. Average "
            "more runs in each value, or start from another x0.",
            point=centre,
        )
