"""The stage of `derivative_free`, whether it was asked for or has taken over."""

from math import inf, isfinite
from typing import Any

import numpy as np

from .._driver.runner import Runner
from .._driver.stage import Stage, StageResult
from .._model.curvature.dense import Dense
from .._model.problem.objective import Objective
from .._model.problem.point import Point
from .._results import Status
from .._solvers.derivative_free.search import Search
from .._solvers.derivative_free.simplex import SimplexSteps
from .._solvers.derivative_free.termination import ValueSteps
from .._solvers.stopping.verdict import Verdict
from .minimize_call import MinimizeCall
from .minimize_report import MinimizeReport


class ValueStage(MinimizeReport):
    """It is also its own report, whose derivatives are the model's."""

    steps: ValueSteps | None = None

    def __init__(self, call: MinimizeCall) -> None:
        super().__init__(call, call.objective)
        self.call = call

    def stage(self) -> Stage:
        return Stage("derivative_free", self._run, self)

    def _run(self, runner: Runner) -> StageResult:
        objective = self.objective
        runner.budget.hold_back(1)  # for the last call, at the answer
        if not objective.paired and (seen := objective.fun.known):  # differences count too
            lowest = min(seen, key=lambda key: seen[key] if isfinite(seen[key]) else inf)
            objective.point(np.frombuffer(lowest).copy())
        if objective.best.f < runner.point.f:
            runner.go_to(objective.best)
        search = Search(objective, runner.point, radius=self.call.first_radius)
        self.steps = steps = ValueSteps(search, self.call.tolerances)
        objective.modelled, objective.rough, objective.watches = steps.gradient_at, 0.0, False
        result = runner.iterate(steps, steps)
        if result.status == Status.CONVERGED:
            objective.gradient(result.point)
        return result

    def curvature(self, point: Point, verdict: Verdict, last: Point) -> tuple[Any, Any]:
        n, steps = self.objective.n, self.steps
        H = steps.region.derivatives()[1] if steps and steps.begun else np.full((n, n), np.nan)
        if not self.call.second_order:
            return ("hessian", H), None
        point.model = Dense(H)
        return None, point.model


def follow_wall(runner: Runner, objective: Objective) -> StageResult:
    """Its iterates get no gradient, as differences would reach across the wall."""
    runner.log.open("simplex")
    objective.modelled, objective.watches = lambda x: np.full(x.size, np.nan), False
    objective.rough, objective.walled = 0.0, False
    steps = SimplexSteps(objective, runner.point)
    result = runner.iterate(steps, steps)._replace(name="simplex")
    if result.status == Status.CONVERGED:
        objective.difference_again(result.point)
    return result
