"""The plan of one method on one function. It alone lets another method take a step."""

from collections.abc import Callable
from functools import partial

from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Stage, StageResult
from .._model.problem.objective import Objective
from .._model.problem.point import Point
from .._results import Status
from .._solvers.steps.base import Stepper
from .._solvers.stopping.convergence import ConvergenceTest
from .._solvers.stopping.kink import KinkSearch
from .._solvers.stopping.lead import HandOver, Lead
from .._solvers.stopping.progress import Sign
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.verdict import Verdict, converged, hand_over

LARGEST_BUNDLE = 100  # variables, as each of its many steps solves a dense linear programme
NEARLY_ZERO = 1e-4  # share of its fall, below which an f with a kink may be a distance


def descent_plan(descent: "Descent") -> Plan:
    """The method's own steps, and whichever leads its termination test hands over."""
    result = yield descent.method()
    while True:
        if result.verdict.lead is not None:
            result = yield descent.follow(result.verdict.lead)
        elif descent.may_be_distance(result):
            result = yield descent.close_in(result)
        elif result.verdict.kink:
            result = yield descent.bundle()
        elif result.hands_over and not result.verdict.rough:
            result = yield descent.resume()
        elif descent.may_outlast(result):
            result = yield descent.outlast()
        else:
            return result


def _kink_search(convergence: ConvergenceTest) -> KinkSearch | None:
    """If the bundle method may take over, and suits the problem."""
    problem = convergence.problem
    inner = getattr(problem, "objective", problem)
    stands_for_f = inner is problem or problem.inactive_rows or not isinstance(problem, Objective)
    suits = stands_for_f and problem.flat and problem.n <= LARGEST_BUNDLE
    allowed = convergence.hand_over is not HandOver.AT_SADDLE
    return (
        KinkSearch(problem, inner) if suits and allowed and isinstance(inner, Objective) else None
    )


class Descent:
    """The stages of that plan. `begin` sees to the start, and gives the termination test.

    `default_limit` names the limit that another method may go beyond, as the user has not set it.
    `extend` then doubles it. After a routine stage, `previous` gives the iterate before its last.
    """

    termination: Termination
    closed_in = False

    def __init__(
        self,
        name: str,
        stepper: Stepper,
        begin: Callable[[Runner], Termination | Verdict],
        default_limit: str = "",
        extend: Callable[[], None] | None = None,
        previous: Callable[[], Point] | None = None,
    ) -> None:
        self.name, self.stepper, self.begin = name, stepper, begin
        self.default_limit, self.extend, self.previous = default_limit, extend, previous

    def method(self) -> Stage:
        return Stage(self.name, self._start)

    def _start(self, runner: Runner) -> StageResult:
        termination = self.begin(runner)
        if isinstance(termination, Verdict):
            return runner.ended(termination)
        self.termination = termination
        termination.kinks = _kink_search(termination.convergence)
        termination.convergence.limit_is_final = not self.default_limit
        previous = None if self.previous is None else self.previous()
        return runner.iterate(self.stepper, termination, previous=previous)

    def follow(self, lead: Lead) -> Stage:
        """One iteration, to the point that was found."""
        return Stage(lead.name, partial(self._follow, lead))

    def _follow(self, lead: Lead, runner: Runner) -> StageResult:
        if lead.restarts:
            self.stepper.restart()
        self.choose_stepper()
        self.termination.begin(self.stepper)
        return runner.jump(lead.point, self.termination)

    def choose_stepper(self) -> None:
        """Who goes on from a lead. Here it is the same method."""

    def may_be_distance(self, result: StageResult) -> bool:
        """Whether f has a kink where it has all but vanished. It is said only once."""
        at_kink = result.verdict.kink or (
            result.name == "bundle" and result.status == Status.CONVERGED
        )
        if self.closed_in or not at_kink:
            return False
        problem, point = self.termination.convergence.problem, result.point
        return type(problem) is Objective and 0 < point.f < NEARLY_ZERO * problem.fall(point)

    def close_in(self, result: StageResult) -> Stage:
        """Unless f comes down to rounding, the verdict that led here stands."""
        return Stage("", partial(self._close_in, result))

    def _close_in(self, result: StageResult, runner: Runner) -> StageResult:
        from .._solvers.derivative_free.distance import ZERO_DISTANCE, close_in

        objective, self.closed_in = self.termination.convergence.problem, True
        assert isinstance(objective, Objective)
        point = close_in(objective, runner.point)
        limit = ZERO_DISTANCE * objective.fall(point)
        if not 0 <= objective.best.f <= point.f <= limit:
            return result
        objective.gradient(point)
        runner.log.open("derivative_free")
        verdict = converged(
            f"f has a kink here, and has come down to {point.f:.2g} (limit {limit:.2g})"
        )
        return runner.finish_at(point, verdict)._replace(name="derivative_free")

    def bundle(self) -> Stage:
        """If it shows no minimum, the method goes on, and is left to itself."""
        return Stage("bundle", self._bundle)

    def _bundle(self, runner: Runner) -> StageResult:
        from .._solvers.nonsmooth.bundle import Bundle
        from .._solvers.nonsmooth.termination import BundleSteps

        start, kinks, self.termination.kinks = runner.point, self.termination.kinks, None
        assert kinks is not None
        steps = BundleSteps(Bundle(kinks.problem, kinks.objective, start))
        result = runner.iterate(steps, steps)
        recovery = self.termination.recovery
        if result.hands_over and runner.point is not start:
            if not recovery.vet(runner.point):
                reason = f"No progress: f has a kink here. {result.verdict.message}"
                return runner.ended(Verdict(Status.NO_PROGRESS, reason))
            if recovery.restarts_at_lead:
                self.stepper.restart()
        return result

    def resume(self) -> Stage:
        return Stage(self.name, self._resume)

    def _resume(self, runner: Runner) -> StageResult:
        return runner.iterate(self.stepper, self.termination, assessed=True)

    def may_outlast(self, result: StageResult) -> bool:
        """Whether a named method has come to a default limit, and may be helped from there."""
        if not result.verdict.limit or result.verdict.limit != self.default_limit:
            return False
        return self.termination.convergence.hand_over is HandOver.AT_STALL

    def outlast(self) -> Stage:
        """Measures a model at once, and from then on hands over whenever that is faster."""
        return Stage("", self._outlast)

    def _outlast(self, runner: Runner) -> StageResult:
        assert self.extend is not None
        self.extend()
        self.termination.convergence.hand_over_when_faster()
        verdict = self.termination.respond(runner.point, Sign.SLOWED)
        if verdict is not None and verdict.lead is not None:
            reason = f"The default limit {self.default_limit} was reached."
            verdict = hand_over(reason, verdict.lead)
        return READY if verdict is None else runner.ended(verdict)
