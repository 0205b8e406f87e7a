"""Puts measuring, deciding and recovering together, for the runner."""

from math import inf
from typing import Protocol

from ..._model.problem.point import Point
from ..._results import Status
from ..steps.base import Stepper
from .convergence import ConvergenceTest
from .decision import Action, decide
from .evidence import Evidence
from .kink import KinkSearch
from .lead import HandOver, Lead
from .progress import Sign
from .recovery import Effect, Recovery
from .thresholds import OBJECTIVE_TEST
from .verdict import Verdict, converged, hand_over

TROUBLE = (Sign.SLOWED, Sign.STALLED, Sign.STUCK)
# Each remedy can be used only a few times at one point. This guards against one that NaN has
# misled, as no limit of the user's would end a loop that makes no call.
MOST_REMEDIES = 100
AT_A_KINK = Verdict(Status.NO_PROGRESS, "The steps have met a kink.", hands_over=True, kink=True)
MISLED = Verdict(
    Status.NO_PROGRESS, "The gradient keeps misleading the steps.", hands_over=True, rough=True
)
AT_A_WALL = Verdict(
    Status.NO_PROGRESS, "The steps have met the edge of the domain.", hands_over=True, rough=True
)
TOO_ROUGH = Verdict(
    Status.NO_PROGRESS, "Differences see only noise or stairs.", hands_over=True, rough=True
)


class TerminationRule(Protocol):
    """What the runner asks. An answer of None lets the method take its next step."""

    def begin(self, stepper: Stepper) -> None:
        """A stage is about to take steps with this."""

    def step(self, point: Point) -> Point | None:
        """The stepper's next iterate."""

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        """Called at each new iterate."""

    def respond(self, point: Point, sign: Sign) -> Verdict | None:
        """Called if there is no next iterate."""

    def last_word(self, point: Point) -> Verdict | None:
        """Called at the limit on iterations."""


class Termination:
    """It never moves the iterate. A lower point that it finds is a `Lead` in its verdict."""

    leads = 0  # that probes have found
    patience = inf  # the stalls and such leads, after which values alone take over

    def __init__(self, convergence: ConvergenceTest, recovery: Recovery) -> None:
        self.convergence, self.recovery = convergence, recovery
        self.excursion = convergence.problem.fun.excursion  # the points it tries are invented
        self.kinks: KinkSearch | None = None  # a plan sets it if it has a stage for them
        self.nearly: Evidence | None = None  # about the latest iterate, if the run went on from it

    def begin(self, stepper: Stepper) -> None:
        self.recovery.stepper = self.convergence.stepper = stepper

    def step(self, point: Point) -> Point | None:
        return self.recovery.step(point)

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        self.nearly, kinks = None, self.kinks
        if self.recovery.gives_way:
            return TOO_ROUGH
        if kinks and previous and kinks.suspects(point, previous) and kinks.finds(point):
            return AT_A_KINK
        sign = self.convergence.screen(point, previous)
        if sign is None:
            return None
        if self.recovery.prescribed and (sign is Sign.STUCK or sign is Sign.STALLED):
            # Nothing could take over, so these steps go on for as long as they achieve anything.
            sign = Sign.SLOWED if self.recovery.has_advanced(point) else Sign.STALLED
            if sign is Sign.SLOWED and not self.convergence.may_mislead:
                return None
        return self.respond(point, sign)

    def last_word(self, point: Point) -> Verdict | None:
        """Success, if iterations ran out when the default test wanted only a few more digits."""
        with self.excursion:
            return self._last_word(point)

    def respond(self, point: Point, sign: Sign) -> Verdict | None:
        with self.excursion:
            return self._respond(point, sign)

    def _last_word(self, point: Point) -> Verdict | None:
        evidence, acceptable = self.nearly, self.convergence.acceptable_reduction(point)
        if acceptable and evidence is None:
            self.recovery.sharpen(point, Evidence())
            evidence = self.convergence.measure(point, False)
        if evidence is None or evidence.step_needed or not evidence.by_default:
            return None
        if not evidence.predicted_reduction <= max(evidence.tolerable_reduction, acceptable):
            return None
        self.convergence.confirm(point, evidence)
        evidence.exhausted = True
        if evidence.move <= OBJECTIVE_TEST.singular_move:
            evidence.acceptable_reduction = max(evidence.acceptable_reduction, acceptable)
        action, grounds = decide(evidence)
        if action is not Action.SUCCEED or grounds is None:
            return None
        return converged(*self.convergence.explain(point, evidence, grounds))

    def _respond(self, point: Point, sign: Sign) -> Verdict | None:
        convergence, recovery, self.nearly = self.convergence, self.recovery, None
        problem = convergence.problem
        if sign is Sign.ESCAPING:
            return convergence.failure(point, Evidence(), False)
        if recovery.all_stalls + self.leads > self.patience:
            return MISLED
        if sign in TROUBLE and problem.meets_wall(point):
            return AT_A_WALL
        if sign in TROUBLE and self.kinks and not problem.rough and self.kinks.finds(point):
            return AT_A_KINK
        if not problem.rough and recovery.first_aid(point, sign) is Effect.RETRY:
            return TOO_ROUGH if problem.rough else None
        exhausted = False
        for _ in range(MOST_REMEDIES):
            if problem.rough:
                return TOO_ROUGH
            evidence = self._measure(point, sign, exhausted)
            action, grounds = decide(evidence)
            if action is Action.CONFIRM:
                convergence.confirm(point, evidence)
                action, grounds = decide(evidence)
            if action is Action.SUCCEED:
                assert grounds is not None
                if convergence.is_level and problem.meets_wall(point):  # it may only seem so
                    return AT_A_WALL
                return converged(*convergence.explain(point, evidence, grounds))
            if action is Action.FAIL:
                failure = convergence.failure(point, evidence, grounds is not None)
                return recovery.give_up(point, failure)
            outcome: Effect | Lead | None
            if action is Action.GO_ON:
                self.nearly, outcome = evidence, recovery.go_on(point, evidence)
            else:
                outcome = recovery.attempt(point, evidence)
            if isinstance(outcome, Lead):
                self.leads += outcome.name == "probe"
                return hand_over(outcome.reason, outcome)
            if outcome is None or outcome is Effect.RETRY:
                return None
            # A method that must keep its steps is left to them while it is merely slow.
            patient = convergence.hand_over is not HandOver.WHEN_FASTER and sign is Sign.SLOWED
            if outcome is Effect.EXHAUSTED and patient:
                return None
            exhausted = exhausted or outcome is Effect.EXHAUSTED
        return convergence.failure(point, evidence, False)

    def _measure(self, point: Point, sign: Sign, exhausted: bool) -> Evidence:
        stalled = sign is Sign.STALLED or sign is Sign.STUCK
        slowed = stalled or sign is Sign.SLOWED
        evidence = self.convergence.measure(point, slowed)
        evidence.slowed, evidence.exhausted = slowed, exhausted or evidence.exhausted
        evidence.stuck = sign is Sign.STUCK or (slowed and self.recovery.hopeless)
        evidence.stalled |= stalled or evidence.stuck
        evidence.at_rest &= sign is Sign.NEAR
        if exhausted:
            self.convergence.assess_remainder(point, evidence)
        return evidence
