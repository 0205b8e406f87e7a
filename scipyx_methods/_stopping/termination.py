"""Puts measuring, deciding and recovering together, for the loop."""

from typing import Protocol

from .._problem.point import Point
from .._steps.base import Stepper
from .convergence_test import ConvergenceTest
from .decision import Action, decide
from .evidence import Evidence
from .progress import Sign
from .recovery import Outcome, Recovery
from .verdict import Verdict, converged

Answer = Verdict | Point | None  # the end, a point to jump to, or leave to take the next step


class Judge(Protocol):
    """What the loop asks of a `Termination`, or of what stands in for one."""

    def begin(self, stepper: Stepper) -> None: ...

    def step(self, point: Point) -> Point | None: ...

    def assess(self, point: Point, previous: Point | None) -> Answer: ...

    def respond(self, point: Point, sign: Sign) -> Answer: ...

    def last_word(self, point: Point) -> Verdict | None: ...


class Termination:
    def __init__(self, convergence: ConvergenceTest, recovery: Recovery) -> None:
        self.convergence, self.recovery = convergence, recovery
        self.nearly: Evidence | None = None  # about the latest iterate, if the run went on from it

    def begin(self, stepper: Stepper) -> None:
        self.recovery.stepper, self.convergence.fixed_steps = stepper, stepper.prescribed

    def step(self, point: Point) -> Point | None:
        """The next step of the method, or of the one that recovery has put in its place."""
        return self.recovery.step(point)

    def assess(self, point: Point, previous: Point | None) -> Answer:
        self.nearly = None
        sign = self.convergence.screen(point, previous)
        return None if sign is None else self.respond(point, sign)

    def last_word(self, point: Point) -> Verdict | None:
        """Success, if iterations ran out when the default test wanted only digits f cannot show."""
        evidence = self.nearly
        if (
            evidence is None
            or evidence.step_needed
            or not evidence.by_default
            or not evidence.predicted_reduction <= evidence.noise
        ):
            return None
        self.convergence.confirm(point, evidence)
        evidence.exhausted = True
        action, grounds = decide(evidence)
        if action is not Action.SUCCEED or grounds is None:
            return None
        return converged(*self.convergence.explain(point, evidence, grounds))

    def respond(self, point: Point, sign: Sign) -> Answer:
        convergence, recovery, self.nearly = self.convergence, self.recovery, None
        if sign is Sign.ESCAPING:
            return convergence.failure(point, Evidence(), False)
        if recovery.first_aid(point, sign) is Outcome.RETRY:
            return None
        slowed, exhausted = sign in (Sign.SLOWED, Sign.STUCK), False
        while True:  # each remedy can be used only so often at one point
            evidence = convergence.measure(point, slowed)
            evidence.slowed, evidence.stuck, evidence.exhausted = (
                slowed,
                sign is Sign.STUCK or (slowed and recovery.hopeless),
                exhausted,
            )
            if exhausted:
                convergence.assess_remainder(point, evidence)
            action, grounds = decide(evidence)
            if action is Action.CONFIRM:
                convergence.confirm(point, evidence)
                action, grounds = decide(evidence)
            if action is Action.SUCCEED:
                assert grounds is not None
                return converged(*convergence.explain(point, evidence, grounds))
            if action is Action.FAIL:
                return recovery.give_up(
                    point, convergence.failure(point, evidence, grounds is not None)
                )
            if action is Action.GO_ON:
                self.nearly = evidence
                return recovery.hasten(point, evidence)
            outcome = recovery.attempt(point, evidence)
            if outcome is Outcome.RETRY:
                return None
            if isinstance(outcome, Point):
                return outcome
            exhausted = exhausted or outcome is Outcome.EXHAUSTED
