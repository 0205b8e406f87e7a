"""The routine stage of `minimize` within a plan, and what the general solvers take over from it."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._driver.runner import Runner
from .._driver.stage import Stage, StageResult
from .._inputs.calls import UserFunction
from .._kernels import kernels
from .._kernels.deadline import BudgetSpent
from .._kernels.routine import BY_BFGS, HANDED_OVER, SOLVED, STOPPED_BY_WATCHER, Reached
from .._model.problem.objective import Objective
from .._model.problem.point import Point
from .._results import Status
from .._routine.report import active_mask, certificate, complete, describe, log_changes
from .._solvers.constraints.constraint_set import Block
from .._solvers.stopping.verdict import CALLED_OFF, Verdict, converged, hand_over
from .._thresholds.routine import ROUTINE_SIZE
from .._typing import EPS
from .minimize_call import MinimizeCall

# Options that ask for other differences, tests, steps or linear algebra than those of the kernel.
GENERAL_OPTIONS = frozenset(
    """
    xtol finite_diff eps finite_diff_rel_step hess_sparsity linear_solver preconditioner
    """.split()  # noqa: SIM905
)


def own_objective(call: MinimizeCall) -> Objective:
    return getattr(call.problem, "objective", call.problem)


def suits_routine(call: MinimizeCall) -> bool:
    """After the first values have shown their precision."""
    objective, rows, hessian = own_objective(call), call.constraints, call.hessian
    if kernels.RoutineRun is None:
        return False
    if call.routine_steps is None or call.prescribed or objective.n > ROUTINE_SIZE.variables:
        return False
    if not GENERAL_OPTIONS.isdisjoint(call.options) or call.tolerances.xrtol is not None:
        return False
    if call.tolerances.norm != inf or objective.rule.scheme or objective.eps != EPS:
        return False
    if call.second_order and (hessian.by_products or not callable(call.options.get("hess", id))):
        return False
    if rows is None:
        return True
    if call.sqp_options is None or rows.keeps_feasible or rows.eps != EPS:
        return False
    if hessian.given or call.workers is not None:
        return False
    return all(_is_plain(block, call.second_order) for block in rows.blocks)


def _is_plain(block: Block, second_order: bool) -> bool:
    if block.matrix is not None:
        return type(block.matrix) is np.ndarray
    given = isinstance(block.jac, UserFunction)
    return (given or block.plainly_differenced) and not (second_order and block.hess)


def as_point(reached: Reached) -> Point:
    point: Point = Point(reached.x, reached.f)
    point.g = np.nan_to_num(reached.g)
    point.g_max = kernels.max_abs(point.g)
    return point


class RoutineStage:
    """It is also its own report. `run` is given if the short path has made it already."""

    def __init__(self, call: MinimizeCall, named: bool, run: Any) -> None:
        assert call.routine_steps is not None
        self.call, self.named, self.run, self.steps = call, named, run, call.routine_steps
        self.problem, self.objective = call.problem, own_objective(call)

    def stage(self) -> Stage:
        return Stage("", self._take_over if self.run else self._solve, self)

    def _take_over(self, runner: Runner) -> StageResult:
        runner.monitor.nit = self.run.nit
        return self._ended(runner, HANDED_OVER)

    def _solve(self, runner: Runner) -> StageResult:
        call, objective, jac = self.call, self.objective, self.objective.jac
        if jac is not None and objective.x0.tobytes() not in jac.earlier:
            jac.known[objective.x0.tobytes()] = jac.ask(objective.x0)
        elif jac is not None:
            jac(objective.x0)
        if objective.gradient_eps != EPS:
            return runner.ended(hand_over(""))
        call.enforce_budget()
        if objective.differences is not None and not objective.fun.affords(objective.n):
            call.budget.hold_back(0)
            return runner.ended(hand_over(""))

        def watch(run: Any) -> bool:
            stop = runner.monitor.record(runner.point, self.describe)
            if not stop and runner.budget.deadline < inf and runner.budget.late():
                raise BudgetSpent("maxtime")
            return stop

        try:
            outcome = self._compiled(watch)
        except BudgetSpent:  # the general solver meets the same limit, and reports it
            outcome = HANDED_OVER
        except BaseException:
            log_changes(runner.log, self.run)
            raise
        return self._ended(runner, outcome)

    def _compiled(self, watch: Callable[[Any], bool]) -> int:
        call, objective, box = self.call, self.objective, self.objective.box
        functions: list[Any] = [objective.fun, objective.jac, call.hessian.given]
        blocks = [] if call.constraints is None else call.constraints.blocks
        for block in blocks:
            nonlinear = block.matrix is None
            functions += [block.fun if nonlinear else None]
            functions += [block.jac if nonlinear and not block.differenced else None]
        fun, jac, hess, *others = (function and function.directly() for function in functions)
        rows = [
            (values, slopes if values else np.ascontiguousarray(b.matrix), (), b.lower, b.upper)
            for b, values, slopes in zip(blocks, others[::2], others[1::2], strict=True)
        ]
        self.run = kernels.RoutineRun(
            self.steps, self.named, fun, objective.paired or jac, hess, (), objective.x0,
            box and box.lower, box and box.upper, rows, call.tolerances.gtol, call.tolerances.ftol,
            call.budget.maxiter, call.scale, watch, call.workers is not None,
        )  # fmt: skip
        try:
            return self.run.solve()
        finally:
            for function, door in zip(functions, self.run.doors(), strict=False):
                if function is not None:
                    function.inherit(door.past())

    def _ended(self, runner: Runner, outcome: int) -> StageResult:
        run, objective = self.run, self.objective
        if outcome == SOLVED:
            verdict = converged(certificate(run, run.reached()))
        elif outcome == STOPPED_BY_WATCHER:
            verdict = CALLED_OFF
        else:
            verdict = hand_over("")
        if run.nit or not verdict.hands_over:
            log_changes(runner.log, run)
        if verdict.hands_over:
            objective.fun.excursion.lost += run.lost
            if run.nit:
                runner.log.close("", run.reason or "A limit was reached.", run.nit)
            return runner.ended(verdict)
        return StageResult("", as_point(run.reached()), verdict, self)

    @property
    def has_moved(self) -> bool:
        return self.run is not None and self.run.nit > 0

    def resume(self, start: Point) -> Point:
        """The point from which the method goes on without constraints, with what is known there."""
        run, problem, objective = self.run, self.problem, self.objective
        if self.run is None or (best := run.best()) is None:
            return start
        with suppress(BudgetSpent):
            problem.point(best.x)
        self.call.budget.hold_back(0)
        if not run.nit:
            return start
        objective.widths[:] = run.widths  # in place: others share them
        objective.narrow_to(objective.widths)
        if run.constrained:
            return start
        reached, objective.njev = run.reached(), run.counts()[1] - (not run.central)
        point = problem.point(reached.x)
        if run.central and objective.differences is not None:
            own = point if problem is objective else point.data.base
            known = as_point(reached)
            own.g, own.g_max = known.g, known.g_max
        if (differenced := self.call.hessian.differenced) is not None:
            self.call.hessian.evaluations = run.counts()[2] - bool(run.unresolved)
            if run.unresolved and objective.differences is not None:
                differenced.inherited[point.x.tobytes()] = run.unresolved
                objective.differences.refine()
                objective.coarse = problem.coarse = False
        if self.steps == BY_BFGS and (upper := run.matrix(False)) is not None:
            self.call.stepper.adopt(upper)
        return point

    def _counts(self) -> tuple[int, int, int]:
        _, gradients, hessians = self.run.counts()
        objective, given = self.objective, self.call.hessian.given
        if objective.differences is None:
            gradients = objective.counts()["njev"]
        return objective.fun.calls, gradients, given.calls if given else hessians

    def _state(self, reached: Reached) -> OptimizeResult:
        if (scaling := self.call.scaling) is not None:
            reached = reached._replace(x=scaling.to_user(reached.x), g=reached.g / scaling.scale)
        return describe(reached, self._counts(), self.steps)

    def describe(self, point: Point) -> OptimizeResult:
        return self._state(self.run.reached())

    def result(self, point: Point, verdict: Verdict, last: Point) -> OptimizeResult | None:
        status = Status(verdict.status)
        if self.run is None or self.run.best() is None:
            return None
        reached = self.run.best() if status is Status.NO_PROGRESS else self.run.reached()
        state, mask = self._state(reached), active_mask(self.objective.box, reached)
        complete(state, self.run, self.steps, status, verdict.message, mask, self.call.scale)
        return state
