"""The iteration."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np

from .._inputs.calls import BudgetSpent
from .._inputs.workers import Workers
from .._problem.point import Point, Problem
from .._results import Status
from .._steps.base import Stepper
from .._stopping.progress import Sign
from .._stopping.termination import Judge
from .._stopping.verdict import Verdict
from .budget import Budget
from .monitor import Monitor


def attach_partial_result(error: BaseException, result: Callable[[Verdict], Any]) -> None:
    """Hang the best point seen on an exception that is passing through."""
    message = f"Interrupted by {type(error).__name__}; this is the best point seen."
    with suppress(AttributeError), np.errstate(all="ignore"):  # not all take attributes
        error.partial_result = result(Verdict(Status.NO_PROGRESS, message))  # type: ignore[attr-defined]


class Loop:
    """Runs a stepper until there is a verdict. `point` is always the latest iterate."""

    def __init__(self, problem: Problem, monitor: Monitor, budget: Budget) -> None:
        self.problem, self.monitor, self.budget = problem, monitor, budget
        self.point = problem.best

    def run(self, start: Point, stepper: Stepper, termination: Judge) -> tuple[Verdict, Point]:
        self.point, monitor, budget = start, self.monitor, self.budget
        del start  # its curvature may be large
        termination.begin(stepper)
        answer = termination.assess(self.point, None)
        while not isinstance(answer, Verdict):
            if monitor.nit >= budget.maxiter:
                return termination.last_word(self.point) or budget.spent("maxiter"), self.point
            if budget.deadline < inf and budget.late():
                return budget.spent("maxtime"), self.point
            following = answer or termination.step(self.point)
            if following is None:
                answer = termination.respond(self.point, Sign.STUCK)
                continue
            previous, self.point = self.point, following
            if monitor.record(following, previous):
                stopped = "`callback` raised `StopIteration`."
                return Verdict(Status.STOPPED_BY_CALLBACK, stopped), following
            answer = termination.assess(following, previous)
            del previous
        return answer, self.point

    def finish(self, iterate: Callable[[], Verdict]) -> tuple[Point, Verdict]:
        """Run to the end. After a failure the point is the best seen, and not the last."""
        try:
            verdict = iterate()
        except BudgetSpent as spent:
            verdict = self.budget.spent(*spent.args)
        self.budget.release()
        problem, point = self.problem, verdict.point or self.point  # a run may change its problem
        if verdict.point or verdict.status not in (Status.BUDGET_REACHED, Status.NO_PROGRESS):
            return point, verdict
        best = problem.best if problem.outranks(problem.best, point) else point
        with suppress(BudgetSpent):  # its derivatives are then reported as NaN
            best = best if problem.differentiable(best) else point
        return best, verdict

    def close(self, workers: Workers | None) -> None:
        self.problem.release()
        self.budget.functions.clear()
        self.monitor.close()
        if workers is not None:
            workers.close()
