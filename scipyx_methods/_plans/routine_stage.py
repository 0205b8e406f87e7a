"""The routine stage of `minimize` within a plan."""

from math import inf

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import READY, Stage, StageResult
from .._inputs.calls import Direct, UserFunction, resume_all
from .._inputs.constraint_forms import PlainRow
from .._kernels.deadline import BudgetSpent
from .._model.problem.point import Point
from .._outcome import Counts, Ending, Outcome, Reached
from .._results import Status
from .._routine.minimize.report import certificate, routine_result, state_at
from .._routine.minimize.steps import Steps
from .._solvers.stopping.verdict import CALLED_OFF, Verdict, converged, hand_over
from .._typing import EPS
from .minimize_call import MinimizeCall


class RoutineStage:
    """It is also its own report. `outcome` is given if the short path has run it already."""

    def __init__(
        self, call: MinimizeCall, named: bool, steps: Steps, outcome: Outcome[Reached] | None
    ) -> None:
        self.call, self.named, self.steps, self.outcome = call, named, steps, outcome
        self.problem, self.objective = call.problem, call.objective

    def stage(self) -> Stage:
        return Stage("", self._run, self)

    def _run(self, runner: Runner) -> StageResult:
        if self.outcome is None and not self._may_start():
            return READY
        self.outcome = outcome = self.outcome or self._solve(runner)
        runner.monitor.count_from(nit := outcome.counts.nit)
        ending = outcome.ending
        if ending in (Ending.HANDED_OVER, Ending.UNUSUAL_START):
            if nit:
                runner.log.enter(outcome.changes)
                runner.log.close("", outcome.reason, nit)
            return runner.ended(hand_over(""))
        runner.log.enter(outcome.changes)
        if outcome.error is not None:
            raise outcome.error
        verdict = converged(certificate(outcome)) if ending is Ending.SOLVED else CALLED_OFF
        return StageResult("", Point(outcome.latest.x, outcome.latest.f), verdict, self)

    def _may_start(self) -> bool:
        """Whether the first values are in double precision, and the budget covers a gradient."""
        call, objective = self.call, self.objective
        if objective.eps != EPS or (call.constraints is not None and call.constraints.eps != EPS):
            return False
        if objective.jac is not None:
            objective.jac.ask_first(objective.x0)
        if objective.gradient_eps != EPS:
            return False
        call.enforce_budget()
        return objective.differences is None or objective.fun.affords(objective.n)

    def _solve(self, runner: Runner) -> Outcome[Reached]:
        from .._routine.minimize._compiled import solve  # it exists, as the gate has let us in

        call, objective, box = self.call, self.objective, self.objective.box

        def watch(reached: Reached, counts: Counts) -> bool:
            stop = runner.monitor.record(runner.point, lambda _: self._state(reached, counts))
            if not stop and runner.budget.deadline < inf and runner.budget.late():
                raise BudgetSpent("maxtime")
            return stop

        functions = [objective.fun, objective.jac, call.hessian.given]
        jac, hess = (each and Direct(each) for each in functions[1:])
        rows: list[PlainRow] = []
        for block in [] if call.constraints is None else call.constraints.blocks:
            if block.matrix is None:
                slopes = block.jac if isinstance(block.jac, UserFunction) else None
                functions += block.fun, slopes
                row = Direct(block.fun), slopes and Direct(slopes)
                rows.append((*row, (), block.lower, block.upper))
            else:
                functions += None, None
                rows.append(
                    (None, np.ascontiguousarray(block.matrix), (), block.lower, block.upper)
                )
        lower, upper = (None, None) if box is None else (box.lower, box.upper)
        outcome = solve(
            self.steps, self.named, Direct(objective.fun), True if objective.paired else jac, hess,
            (), objective.x0, lower, upper, rows, call.tolerances.gtol, call.tolerances.ftol,
            call.tolerances.allowance, call.budget.maxiter, call.maxcor, call.scale, watch,
            call.workers is not None,
        )  # fmt: skip
        resume_all(functions, outcome.pasts)
        return outcome

    def _state(self, reached: Reached, counts: Counts) -> OptimizeResult:
        """The functions count their own calls, as some were made before the stage or not at all."""
        objective, given, scaling = self.objective, self.call.hessian.given, self.call.scaling
        if scaling is not None:
            reached = reached._replace(x=scaling.to_user(reached.x), g=reached.g / scaling.scale)
        njev = objective.gradients if objective.differences is None else counts.njev
        nhev = given.calls if given else counts.nhev
        counts = counts._replace(nfev=objective.fun.calls, njev=njev, nhev=nhev)
        return state_at(reached, counts, self.steps)

    def describe(self, point: Point) -> OptimizeResult:
        assert self.outcome is not None
        return self._state(self.outcome.latest, self.outcome.counts)

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        if (outcome := self.outcome) is None:
            return None
        status, box, scale = Status(verdict.status), self.objective.box, self.call.scale
        reached = outcome.best if status is Status.NO_PROGRESS else outcome.latest
        state = self._state(reached, outcome.counts)
        mask = None if box is None else box.active_mask(reached.x)
        return routine_result(state, status, verdict.message, mask, outcome, self.steps, scale)
