"""What a plan is made of.

A plan is a generator that yields stages and is sent their results. It never calls user code
itself, as a generator would turn the user's StopIteration into a RuntimeError. Its stages do.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from scipy.optimize import OptimizeResult

from .._model.problem.point import Point
from .._results import Status
from .._solvers.stopping.verdict import Verdict

if TYPE_CHECKING:
    from .runner import Runner


class Report(Protocol):
    """Turns the points of one stage into what the user reads."""

    @property
    def problem(self) -> Any:
        """The `Problem` that makes those points."""

    def describe(self, point: Point) -> OptimizeResult:
        """x, fun, the optimality and the counts, as fresh copies in the user's own terms."""

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        """Every field of the result. `last` is the latest iterate. None if nothing is known."""


class StageResult(NamedTuple):
    """`point` is where the stage ended, and `report` has its multipliers, matrices and so on."""

    name: str
    point: Any
    verdict: Verdict
    report: Report | None = None

    @property
    def hands_over(self) -> bool:
        """Whether it leaves the problem to another stage. Its verdict stands if there is none."""
        return self.verdict.hands_over

    @property
    def status(self) -> Status:
        return self.verdict.status

    def with_verdict(self, **changes: Any) -> "StageResult":
        return self._replace(verdict=replace(self.verdict, **changes))


class Stage(NamedTuple):
    """One solver with its termination test.

    A stage with no `name` only prepares for the next, or runs a plan of its own. Without a
    `report` or a `start`, it keeps the runner's.
    """

    name: str
    run: Callable[["Runner"], StageResult]
    report: Report | None = None
    start: Point | None = None


Plan = Generator[Stage, StageResult, StageResult]

# The result of a stage that only prepares, if all is well.
READY = StageResult("", None, Verdict(Status.NO_PROGRESS, "", hands_over=True))
