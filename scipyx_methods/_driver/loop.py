"""The iteration."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from .._inputs.calls import BudgetSpent
from .._inputs.workers import Workers
from .._problem.point import Point, Problem
from .._results import Status
from .._steps.base import Stepper
from .monitor import Monitor


@dataclass(slots=True)
class Verdict:
    status: int
    message: str
    test: int = 0  # which test passed, in the numbering of `least_squares`

    def advice(self, g_norm: float) -> str:
        """The message, with what to do about a spent budget."""
        if self.status != Status.BUDGET_REACHED:
            return self.message
        return (
            f"{self.message} The gradient norm is {g_norm:.2g}. Raise the limit, or go on from x."
        )


class Judge(ABC):
    """Decides when to stop. Instead of a verdict it may give a better point to go on from."""

    @abstractmethod
    def assess(self, point: Point, previous: Point | None) -> Verdict | Point | None:
        """Look at a new iterate. None lets the method take its next step."""

    @abstractmethod
    def stalled(self, point: Point) -> Verdict | Point | None:
        """The method found no step. None means that it has reason to try again."""


@dataclass(slots=True)
class Budget:
    maxiter: float = inf
    maxtime: float = inf
    calls: str = ""  # names the limit on calls, which the problem enforces


def attach_partial_result(error: BaseException, result: Callable[[Verdict], Any]) -> None:
    """Hang the best point seen on an exception that is passing through."""
    message = f"Interrupted by {type(error).__name__}; this is the best point seen."
    with suppress(AttributeError), np.errstate(all="ignore"):  # not all take attributes
        error.partial_result = result(Verdict(Status.NO_PROGRESS, message))  # type: ignore[attr-defined]


class Loop:
    """Runs a stepper until there is a verdict. `point` is always the latest iterate."""

    def __init__(self, problem: Problem, monitor: Monitor, budget: Budget) -> None:
        self.problem, self.monitor, self.budget = problem, monitor, budget
        self.deadline = perf_counter() + budget.maxtime
        self.point = problem.best

    def run(self, start: Point, stepper: Stepper, judge: Judge) -> Verdict:
        self.point = start
        try:
            return self._iterate(stepper, judge)
        except BudgetSpent:
            return self.spent(self.budget.calls)

    def final_point(self, verdict: Verdict) -> Point:
        """The last iterate or, after a failure, the best point seen if it has a gradient."""
        problem, best = self.problem, self.problem.best
        failed = verdict.status in (Status.BUDGET_REACHED, Status.NO_PROGRESS)
        better = failed and best.f < self.point.f and problem.differentiable(best)
        return best if better else self.point

    def close(self, workers: Workers | None) -> None:
        self.problem.prepare = None  # a reference cycle would keep large arrays alive
        self.monitor.close()
        if workers is not None:
            workers.close()

    @staticmethod
    def spent(limit: str) -> Verdict:
        return Verdict(Status.BUDGET_REACHED, f"Stopped at the limit {limit} before converging.")

    def _iterate(self, stepper: Stepper, judge: Judge) -> Verdict:
        monitor, maxiter, deadline = self.monitor, self.budget.maxiter, self.deadline
        decision = judge.assess(self.point, None)
        while not isinstance(decision, Verdict):
            if monitor.nit >= maxiter:
                return self.spent(f"maxiter = {maxiter}")
            if deadline < inf and perf_counter() >= deadline:
                return self.spent(f"maxtime = {self.budget.maxtime:g} s")
            if decision is not None:
                stepper.restart()
            following = decision or stepper.step(self.point)
            if following is None:
                decision = judge.stalled(self.point)
                if decision is None:
                    stepper.restart()
                continue
            previous, self.point = self.point, following
            if monitor.record(following, previous):
                return Verdict(Status.STOPPED_BY_CALLBACK, "`callback` raised `StopIteration`.")
            decision = judge.assess(following, previous)
            del previous  # its curvature may be large
        return decision
