"""Runs a plan, and the iteration within a stage. It knows no solver."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._inputs.calls import UserFunction
from .._inputs.excursion import unwrapping
from .._kernels.deadline import LATE, BudgetSpent
from .._model.decompositions import Breakdown
from .._model.problem.point import Point
from .._results import Status, interruption
from .._solvers.steps.base import Stepper
from .._solvers.stopping.progress import Sign
from .._solvers.stopping.termination import TerminationRule
from .._solvers.stopping.verdict import BROKEN_DOWN, CALLED_OFF, Verdict, hand_over
from .budget import Budget
from .monitor import Monitor
from .stage import Plan, Report, Stage, StageResult
from .stage_log import StageLog, take_over_note


def attach_partial_result(error: BaseException, result: Callable[[Verdict], Any]) -> None:
    """Hang the best point seen on an exception that is passing through."""
    with suppress(AttributeError), np.errstate(all="ignore"):  # not all take attributes
        if (partial := result(Verdict(Status.NO_PROGRESS, interruption(error)))) is not None:
            error.partial_result = partial  # type: ignore[attr-defined]


class Runner:
    """Owns the budget, the monitor and the latest iterate. Only its own methods set `point`."""

    point: Point
    report: Report  # of the stage that is running

    def __init__(
        self,
        budget: Budget,
        monitor: Monitor,
        log: StageLog,
        last_call: Callable[[Any, Point], None] | None = None,
    ) -> None:
        """`last_call` is given the problem and the answer, before the result is made."""
        self.budget, self.monitor, self.log, self.last_call = budget, monitor, log, last_call
        self.name = ""  # of the stage that is running
        if monitor.tqdm is not None:
            budget.tick = monitor.show_calls

    def solve(self, plan: Plan, report: Report) -> OptimizeResult:
        """Run a plan to its result. An exception passes through with the best point attached."""
        self.report, self.point = report, report.problem.best
        clock = LATE.set(self.budget.late if self.budget.deadline < inf else None)
        try:
            with np.errstate(all="ignore"):
                result = unwrapping(lambda: self._conclude(self.run(plan)))
                assert result is not None
                return result
        except BaseException as error:
            best = self.report.problem.best
            attach_partial_result(error, lambda why: self._interrupted(best, why))
            raise
        finally:
            LATE.reset(clock)
            self.report.problem.release()
            self.budget.functions.clear()
            self.monitor.close()

    def run(self, plan: Plan, start: Point | None = None) -> StageResult:
        """Run each stage that the plan yields, and return the result that it settles on."""
        result: Any = None
        if start is not None:
            self.point = start
        while True:
            try:
                stage = plan.send(result)
            except StopIteration as end:
                return end.value
            result = self._execute(stage)

    def _execute(self, stage: Stage) -> StageResult:
        self.name = stage.name
        if stage.report is not None:
            self.report = stage.report
        if stage.start is not None:
            self.point = stage.start
        self.log.open(stage.name)
        try:
            result = stage.run(self)
        except BudgetSpent as spent:
            result = self.ended(self.budget.spent(*spent.args))
        except Breakdown:
            result = self.ended(BROKEN_DOWN)
        if result.verdict.message:
            self.log.close(stage.name and result.name, result.verdict.message, self.monitor.nit)
        return result

    def ended(self, verdict: Verdict) -> StageResult:
        """The result of the stage that is running, at the latest iterate."""
        return StageResult(self.name, self.point, verdict, self.report)

    def begin(self, timed: Iterable[UserFunction | None] = ()) -> Point:
        """Evaluate x0, which no limit refuses. `timed` are other functions that maxtime holds."""
        problem = self.report.problem
        self.point = problem.start()
        self.monitor.begin(self.point, self.report.describe)
        self.budget.enforce(problem.fun, timed)
        return self.point

    def go_to(self, point: Point) -> None:
        """Make it the iterate. The steps that led there have been counted already."""
        self.point = point

    def iterate(
        self,
        stepper: Stepper,
        termination: TerminationRule,
        assessed: bool = False,
        previous: Point | None = None,
    ) -> StageResult:
        """Take steps from the latest iterate, which may be `assessed` already, to a verdict.

        `previous` is the iterate before it, if the same method has stepped from there.
        """
        termination.begin(stepper)
        verdict = None if assessed else termination.assess(self.point, previous)
        while verdict is None and (verdict := self._at_limit(termination)) is None:
            if (following := termination.step(self.point)) is None:
                verdict = termination.respond(self.point, Sign.STUCK)
            else:
                verdict = self._advance(following, termination)
        return self.ended((verdict.lead and self._at_limit(termination)) or verdict)

    def jump(self, point: Point, termination: TerminationRule) -> StageResult:
        """One iteration, to a point that is known already. It hands over unless the run ends."""
        verdict = self._advance(point, termination) or hand_over("Its step was taken.")
        return self.ended((verdict.hands_over and self._at_limit(termination)) or verdict)

    def finish_at(self, point: Point, verdict: Verdict) -> StageResult:
        """One last iteration, if the budget allows it, to a point whose verdict is known."""
        if self.monitor.nit >= self.budget.maxiter:
            return self.ended(self.budget.spent("maxiter"))
        self.point = point
        return self.ended(
            CALLED_OFF if self.monitor.record(point, self.report.describe) else verdict
        )

    def _advance(self, following: Point, termination: TerminationRule) -> Verdict | None:
        previous, self.point = self.point, following
        if self.monitor.record(following, self.report.describe):
            return CALLED_OFF
        return termination.assess(following, previous)

    def _at_limit(self, termination: TerminationRule) -> Verdict | None:
        """The verdict, if the budget allows no further iteration."""
        budget = self.budget
        if self.monitor.nit >= budget.maxiter:
            return termination.last_word(self.point) or budget.spent("maxiter")
        return budget.spent("maxtime") if budget.deadline < inf and budget.late() else None

    def _conclude(self, last: StageResult) -> OptimizeResult | None:
        """After a failure the point is the best seen, and not the last."""
        self.budget.release()
        self.report, verdict = last.report or self.report, last.verdict
        problem, point = self.report.problem, verdict.point or last.point
        if not verdict.point and verdict.status in (Status.BUDGET_REACHED, Status.NO_PROGRESS):
            best = problem.best if problem.outranks(problem.best, point) else point
            with suppress(BudgetSpent):  # its derivatives are then reported as NaN
                best = best if problem.differentiable(best) else point
                if verdict.limit == "maxfun" and problem.exact:  # so a Hessian needs no values
                    problem.usable(best)
            point = best
        if self.last_call is not None:
            self.last_call(problem, point)
        return self._result(point, verdict, last.point)

    def _interrupted(self, best: Point, verdict: Verdict) -> OptimizeResult | None:
        self.log.close("", verdict.message, self.monitor.nit)
        return self._result(best, verdict, self.point)

    def _result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        result = self.report.result(point, verdict, last)
        if result is not None:
            result["nit"], result["stages"] = self.monitor.nit, self.log.finish(self.monitor.nit)
            result["message"] += take_over_note(result["stages"])
            if self.monitor.watched:
                result.update(self.monitor.records())
        return result
