"""What measures the evidence. There is one convergence test for each kind of problem."""

from abc import ABC, abstractmethod

from ..._model.problem.point import Point, Problem
from ..steps.base import Stepper
from .evidence import Evidence, Grounds
from .lead import HandOver
from .progress import Sign
from .thresholds import MARGIN
from .tolerances import Tolerances
from .verdict import Verdict


class ConvergenceTest(ABC):
    """Measures the `Evidence` at an iterate, for which it may evaluate the function.

    It never moves x, but it may change what is stored with it: SQP's test updates the point's
    multipliers and gradient and its own model, and the norm test sets the subgradient.
    """

    stepper: Stepper
    limit_is_final = False  # whether nothing may follow the limit on iterations
    may_mislead = False  # whether its usual model can miss a minimiser that slow steps approach

    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.by_default = tolerances.gtol is None  # whether the default test is in force
        self.hand_over = HandOver.WHEN_FASTER  # until a plan says otherwise
        self.noise_known_at: float | None = None  # the value of f where noise was last measured

    @property
    def is_level(self) -> bool:
        """Whether its latest model leaves out a direction, as f did not vary along it."""
        return False

    @abstractmethod
    def screen(self, point: Point, previous: Point | None) -> Sign | None:
        """Called at every iterate, so it must cost next to nothing."""

    @abstractmethod
    def measure(self, point: Point, slowed: bool) -> Evidence:
        """What the model says of the latest iterate."""

    @abstractmethod
    def confirm(self, point: Point, evidence: Evidence) -> None:
        """Complete the evidence, by measuring f wherever the model is unreliable."""

    def assess_remainder(self, point: Point, evidence: Evidence) -> None:  # noqa: B027 - optional
        """Once every remedy is spent: set the reduction that may remain in a successful run."""

    @abstractmethod
    def forget(self, point: Point) -> None:
        """The derivatives have been improved, so what they gave is out of date."""

    @abstractmethod
    def disregard_lower(self, point: Point, evidence: Evidence) -> None:
        """The lower point that it found cannot be an iterate, but shows that f can still fall."""

    def explain(self, point: Point, evidence: Evidence, grounds: Grounds) -> Grounds:
        """The reason to give for a success, and the number of its test."""
        return grounds

    @abstractmethod
    def failure(self, point: Point, evidence: Evidence, stationary: bool) -> Verdict:
        """Why the run cannot succeed, and what the user might try."""

    def hand_over_when_faster(self) -> None:
        """A named method has reached its default limit, and may be helped from now on."""
        self.hand_over = HandOver.WHEN_FASTER

    def acceptable_reduction(self, point: Point) -> float:
        """What a run may leave at the limit on iterations, if it looks that near. Otherwise 0."""
        return 0.0

    def prescription_advice(self) -> str:
        """For the message of a failure."""
        if self.hand_over is not HandOver.AT_SADDLE:
            return ""
        return " As an option prescribes the steps, no other method was tried."

    def noise_is_current(self, point: Point) -> bool:
        """Whether the noise was measured so near that f has hardly changed since."""
        at = self.noise_known_at
        if at is None or at == point.f:  # the noise is NaN if a function has failed all around
            return at is not None
        return abs(at - point.f) <= MARGIN.noises_away * self.problem.noise(point)
