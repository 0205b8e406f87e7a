"""What is tried before a stage gives up: better derivatives, and a search for a lower point.

No remedy moves the iterate or changes the method. One that finds a lower point returns a `Lead`.
"""

from collections.abc import Callable
from enum import Enum, auto
from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._kernels.shift import start_vector, uneven_shares
from ..._model.problem.point import Point
from ..._typing import Array
from ..steps.base import Stepper
from .convergence import ConvergenceTest
from .evidence import Evidence
from .lead import HandOver, Lead
from .progress import Sign
from .spurious import is_spurious
from .thresholds import MARGIN
from .verdict import Verdict


class RecoveryThresholds(NamedTuple):
    # Backtracking along the model's step tries these multiples of it.
    step_lengths: tuple[float, ...] = (1.0, 0.3, *np.logspace(-1, -12, 12).tolist())
    # A step that achieves this multiple of its predicted reduction is extended. On a singular or
    # levelling f, a Newton step falls short and achieves 1.2 times the prediction.
    outdone: float = 1.15
    overshoot: float = 3.0  # the multiple of a Newton step that minimises a quartic
    # The one budget of all remedies: so many stalls in a row without a material fall in f. That
    # is a share of f and of its fall. It grows tenfold with each budget's worth, so a crawl ends.
    max_stalls: int = 6
    material: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
    stair: float = 1e-5  # share of the lengths of the variables, over which f should not be level


RECOVERY = RecoveryThresholds()
STALL_REASON = "The steps have stalled, or are too slow to finish."


class Effect(Enum):
    MEASURE = auto()  # the evidence is to be taken, or taken again
    RETRY = auto()  # the method is to try another step
    EXHAUSTED = auto()


Remedy = Callable[[Point, Evidence], Effect | Lead | None]  # None if it has nothing to offer


class Recovery:
    """The remedies that every kind of problem shares. Subclasses add theirs to `remedies`."""

    stepper: Stepper
    model_name = "newton"  # of the method whose step the evidence holds
    restarts_at_lead = True

    def __init__(self, convergence: ConvergenceTest) -> None:
        self.convergence, self.problem = convergence, convergence.problem
        self.checked = self.problem.exact
        self.stalls = self.all_stalls = 0
        self.stalled_at = inf
        self.lowest = inf, inf  # f and the gradient
        self.followed: Array | None = None  # the last step that was searched along

    def remedies(self) -> list[Remedy]:
        """In the order in which they are tried."""
        return [self.lower_point, self.sharpen, self.model_step, self.learn_noise]

    def step(self, point: Point) -> Point | None:
        if not self.checked:  # here and not at the start, so that a run of no steps pays nothing
            self.checked = True
            with self.problem.fun.excursion:
                self.check_differences(point)
        return None if self.gives_way else self.stepper.step(point)

    @property
    def gives_way(self) -> bool:
        """Whether f is too rough for differences, and this method need not wait for a stall."""
        return bool(self.problem.rough) and self.convergence.hand_over is HandOver.WHEN_FASTER

    def check_differences(self, point: Point) -> None:
        problem = self.problem
        if problem.differences_hold(point):
            return
        if not (problem.narrow_zeros(point) and problem.differences_hold(point)):
            self._measure_noise(point)
            if self.gives_way:
                return
            problem.refit_steps(point)
        self.convergence.forget(point)

    def first_aid(self, point: Point, sign: Sign) -> Effect:
        """Mend the differences or the noise level on a sign alone, before evidence is measured."""
        if sign is Sign.NEAR:
            return Effect.MEASURE
        if sign is not Sign.COARSE:
            self._count_stall(point)
            known = sign is not Sign.STUCK and self.convergence.noise_known_at is not None
            if not (known or self.convergence.noise_is_current(point)):
                self._measure_noise(point)
            if sign is not Sign.STUCK:
                self.sharpen(point, Evidence())
            if not self.problem.coarse:
                return Effect.MEASURE
        self.sharpen(point, Evidence())
        if sign is Sign.STUCK:
            self.stepper.retry()
        return Effect.RETRY

    def attempt(self, point: Point, evidence: Evidence) -> Effect | Lead:
        for remedy in self.remedies():
            if (outcome := remedy(point, evidence)) is not None:
                return outcome
        return Effect.EXHAUSTED

    def go_on(self, point: Point, evidence: Evidence) -> Lead | None:
        """The run is not over. None leaves the next step to the method."""
        faster = self.convergence.hand_over is HandOver.WHEN_FASTER
        if (faster or self.may_hand_over(evidence)) and (lead := self.shortcut(point, evidence)):
            return lead
        if evidence.slowed and not self.prescribed:
            self.stepper.retry()
        return None

    def shortcut(self, point: Point, evidence: Evidence) -> Lead | None:
        """A point that the evidence leads to sooner than the method's next step would."""
        return None

    @property
    def prescribed(self) -> bool:
        """Whether the stepper must be left exactly as it is."""
        return self.convergence.hand_over is HandOver.AT_SADDLE

    def has_advanced(self, point: Point) -> bool:
        """Whether f, or a gradient that is exact, is lower than when this was last asked."""
        problem, (f, g_max) = self.problem, self.lowest
        slope = kernels.max_abs(problem.free_gradient(point))
        advanced = point.f < f - problem.noise(point) or (problem.exact and slope < g_max)
        if advanced:
            self.lowest, self.stalls = (min(point.f, f), min(slope, g_max)), 0
        return advanced

    def may_hand_over(self, evidence: Evidence) -> bool:
        """To the model's step, when the method has slowed."""
        if self.convergence.hand_over is HandOver.WHEN_FASTER:
            return evidence.slowed
        return evidence.stalled and not self.prescribed

    @property
    def hopeless(self) -> bool:
        return self.stalls > RECOVERY.max_stalls

    def give_up(self, point: Point, verdict: Verdict) -> Verdict:
        return verdict

    def material_fall(self, point: Point) -> float:
        grown = min(self.all_stalls // RECOVERY.max_stalls, len(RECOVERY.material) - 1)
        share = 0.0 if self.prescribed else RECOVERY.material[grown]
        return share * min(abs(point.f), self.problem.fall(point))

    def _count_stall(self, point: Point) -> None:
        if self.stalled_at - point.f > max(self.material_fall(point), self.problem.noise(point)):
            self.stalls, self.stalled_at = 0, point.f
        self.stalls, self.all_stalls = self.stalls + 1, self.all_stalls + 1

    def _measure_noise(self, point: Point) -> None:
        g, changed = point.g, self.problem.learn_noise(point)
        self.convergence.noise_known_at = point.f
        if changed or point.g is not g:
            self.convergence.forget(point)

    def vet(self, point: Point) -> bool:
        """Whether a point that the method did not step to could be an iterate."""
        if not self.problem.admit(point):
            return False
        if point.f < self.problem.best.f:
            self.problem.best = point
        return True

    def lower_point(self, point: Point, evidence: Evidence) -> Effect | Lead | None:
        """One that a probe came across, beyond a saddle or the edge of a plateau."""
        if evidence.lower is None:
            return None
        wanted = evidence.confirmed or evidence.at_rest or self.may_hand_over(evidence)
        if wanted and self.stalls <= 2 * RECOVERY.max_stalls and self.vet(evidence.lower):
            if not evidence.lower.g.any():  # it lies on a stair
                self.problem.note_irregularity(point, point.f - evidence.lower.f)
            reason = "The steps have come to rest where f is not least: a probe found it lower."
            return Lead(evidence.lower, "probe", reason, self.restarts_at_lead)
        self.convergence.disregard_lower(point, evidence)
        return Effect.MEASURE

    def sharpen(self, point: Point, evidence: Evidence) -> Effect | None:
        problem = self.problem
        if not problem.coarse:
            return None
        if problem.watches and self._is_on_a_stair(point):
            return Effect.MEASURE
        if not (self.checked or point.x.all() or problem.differences_hold(point)):
            problem.narrow_zeros(point)  # the start may only seem to be a minimiser
        problem.sharpen(point)
        self.convergence.forget(point)
        return Effect.MEASURE

    def _is_on_a_stair(self, point: Point) -> bool:
        """A smooth f with no slope shows its curvature over the step of a central difference."""
        problem = self.problem
        if point.g.any() or self.convergence.noise_is_current(point):
            return False
        step = RECOVERY.stair * problem.safe_lengths(point) * uneven_shares(start_vector(problem.n))
        if (beside := problem.moved(point, step)) is not None and beside.f == point.f:
            self._measure_noise(point)
        return bool(problem.rough)

    def learn_noise(self, point: Point, evidence: Evidence) -> Effect | None:
        if self.convergence.noise_is_current(point):
            return None
        self._measure_noise(point)
        return Effect.MEASURE

    def model_step(self, point: Point, evidence: Evidence) -> Lead | None:
        if not self.may_hand_over(evidence) or self.hopeless:
            return None
        reason = STALL_REASON if evidence.stalled else "The steps have slowed."
        return self.search_along_model(point, evidence, reason)

    def search_along_model(self, point: Point, evidence: Evidence, reason: str) -> Lead | None:
        """A lower point along the model's step, if there is one."""
        problem, step = self.problem, evidence.step
        if step is None or step is self.followed:
            return None
        # The evidence may allow for more than this step's own reduction.
        slope = abs(float(problem.free_gradient(point).dot(step)))
        if not 0 < (reduction := min(evidence.predicted_reduction, slope or inf)) < inf:
            return None
        self.followed, best = step, problem.best
        for t in RECOVERY.step_lengths:
            trial = problem.moved(point, step, t)
            if trial is None:
                break
            fall = -problem.change(point, trial)
            if fall > MARGIN.sufficient_decrease * t * reduction:
                while t >= 1 and fall > max(RECOVERY.outdone * reduction, evidence.noise):
                    t *= RECOVERY.overshoot
                    further = problem.moved(point, step, t)
                    if further is None or not further.f < trial.f - evidence.noise:
                        break
                    trial = further
                surprise = point.f - trial.f > MARGIN.clear_fall * max(reduction, evidence.noise)
                if surprise and is_spurious(problem, point, trial):
                    problem.best = best
                    continue
                if self.vet(trial):
                    return Lead(trial, self.model_name, reason)
            if t * reduction <= evidence.noise:
                break
        return None
