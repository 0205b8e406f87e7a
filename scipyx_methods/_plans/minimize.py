"""One call of a `minimize` method, from the user's arguments to the result."""

from collections.abc import Callable, Mapping
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._constraints.augmented_lagrangian.lagrangian import Lagrangian, LagrangianHessian
from .._constraints.augmented_lagrangian.multipliers import MultiplierRounds
from .._constraints.base import Constrained
from .._constraints.constraint_set import Constraints, listed
from .._constraints.inactive_phase import InactiveRows
from .._constraints.keep_feasible import read_keep_feasible
from .._constraints.projected.surface import OnConstraints, SurfaceTest
from .._driver import options as read
from .._driver.loop import Loop, attach_partial_result
from .._driver.monitor import Monitor, adapt_callback
from .._inputs import checks
from .._inputs.arrays import as_start, per_variable
from .._inputs.box import read_pairs
from .._inputs.workers import read_workers
from .._problem.hessian import Hessian
from .._problem.hessian_source import CurvatureSource
from .._problem.objective import Objective
from .._problem.point import Point
from .._problem.scaling import Scaled, Scaling
from .._steps.base import Stepper
from .._steps.line_step import Direction, LineStep
from .._stopping.objective.convergence_test import ObjectiveTest
from .._stopping.objective.recovery import ObjectiveRecovery
from .._stopping.termination import Termination
from .._stopping.verdict import Verdict, not_finite
from .._typing import Function
from .constrained import SQPOptions, fenced
from .report import Report, print_summary

if TYPE_CHECKING:
    from .linearised import Linearised


class Solve:
    """Validates a call and holds its parts. A method builds its stepper on them and calls `run`."""

    def __init__(
        self,
        method: Any,
        fun: Function,
        x0: ArrayLike,
        args: Any,
        given: Mapping[str, Any],
        *,
        second_order: bool,
        constrain: Callable[[Objective, Constraints], Constrained] = Lagrangian,
        kind: type[Objective] = Objective,
        sqp_options: SQPOptions | None = None,
    ) -> None:
        """If there are constraints, `constrain` makes the objective that the method works on.

        A method with `sqp_options` lets SQP or the interior-point method take over where they suit.
        """
        self.options = options = read.tidy(given, method.option_names, method.__name__)
        self.second_order = second_order
        x = as_start(x0)
        box = read_pairs(options.get("bounds"), x.size)
        rule = read.read_step_rule(options, x.size)
        fun, jac = _unpair(checks.function("fun", fun), options.get("jac"))
        hess, hessp = (options.get("hess"), options.get("hessp")) if second_order else (None, None)

        self.scaling = None
        if "x_scale" in options:
            self.scaling = scaling = Scaling(
                per_variable(options["x_scale"], x.size, "x_scale"), box
            )
            x, box, rule = x / scaling.scale, scaling.box, scaling.rule(rule)
            fun = Scaled(fun, scaling, "pair" if jac is True else "value")
            jac = Scaled(jac, scaling, "gradient") if callable(jac) else jac
            hessp = Scaled(hessp, scaling, "product") if callable(hessp) else hessp
            if callable(hess) and not isinstance(hess, type):
                hess = Scaled(hess, scaling, "hessian")
        self.scale = None if self.scaling is None else self.scaling.scale

        rows = listed(options.get("constraints"))
        inside = read_keep_feasible(rows, x, box, self.scaling) if rows else None
        x = x if inside is None else inside.start
        args = args if isinstance(args, tuple) else (args,)
        self.objective = objective = kind(fun, x, args, jac, box, rule)
        self.workers = objective.fun.workers = read_workers(options.get("workers"))
        if objective.jac is not None:
            objective.jac.workers = self.workers
        self.tolerances = read.read_tolerances(options, self.scale)
        builder = read.read_builder(options, x.size, self.scale)
        hessian = Hessian(objective, hess, hessp, options.get("hess_sparsity"), builder.solver)
        self.disp = checks.level("disp", options.get("disp", 0))
        budget = read.read_budget(options, x.size)
        notify = adapt_callback(options["callback"]) if "callback" in options else None

        self.constraints = None
        self.linearised: Linearised | None = None
        self.sqp_options = sqp_options if rows and not read.prescribes_steps(options) else None
        if rows:
            self.constraints = Constraints(rows, objective.x0, box, self.scaling)
            if inside is not None:
                for function in self.constraints.callables(objective.fun, objective.jac):
                    function.stand_ins = inside.stand_ins
            self.objective = objective = constrain(objective, self.constraints)
            if isinstance(objective, Lagrangian):
                hessian = LagrangianHessian(hessian, objective)
            else:
                hessian = Hessian(objective, None, None, None, builder.solver)
        if hessian.differenced is not None:
            hessian.differenced.rough = not second_order or hessian.approximation is not None
        objective.gtol = self.tolerances.gtol or 0.0
        self.curvature = CurvatureSource(hessian, builder, objective.gtol)
        if second_order:
            objective.prepare = self.curvature.at
        self.report = Report(objective, hessian if second_order else None, self.scaling)
        self.monitor = Monitor(
            self.report.describe,
            notify,
            history=bool(options.get("history")),
            return_all=bool(options.get("return_all")),
            table=self.disp >= 2,
            progress=bool(options.get("progress")),
        )
        self.recovery: ObjectiveRecovery | None = None
        self.loop = Loop(objective, self.monitor, budget)

    def memory(self, default: int) -> int:
        return checks.count("memory", self.options.get("memory", default), least=1)

    def along(
        self, direction: Direction, kind: str, memory: int = 1, **defaults: float
    ) -> LineStep:
        """A stepper that searches along `direction`, with the user's options over the defaults."""
        search, first = read.read_line_search(self.options, kind, **defaults)
        return LineStep(self.objective, direction, search, first, self.memory(memory))

    def run(self, stepper: Stepper) -> OptimizeResult:
        if (
            self.constraints is not None
            and self.constraints.keeps_feasible
            and not self.sqp_options
        ):
            raise ValueError(
                "keep_feasible on constraints needs SQP: use bfgs or cubic_newton, with no option "
                "that prescribes their steps."
            )
        try:
            with np.errstate(all="ignore"):
                result = self._result(*self.loop.finish(lambda: self._iterate(stepper)), stepper)
        except BaseException as error:
            attach_partial_result(
                error, lambda why: self._result(self.loop.problem.best, why, stepper)
            )
            raise
        finally:
            self.loop.close(self.workers)
        if self.disp:
            print_summary(result)
        return result

    def _iterate(self, stepper: Stepper) -> Verdict:
        objective = self.objective
        self.loop.point = objective.start()
        self.monitor.begin(self.loop.point)
        self.loop.budget.enforce(objective.fun)
        if self.loop.point.f == inf:
            start = self.loop.point
            in_rows = self.constraints is not None and hasattr(start, "data")
            return not_finite(
                "value of a constraint" if in_rows and start.data.base.f < inf else "value"
            )
        if self.constraints is not None:
            self.constraints.find_patterns(objective.x0)
        if isinstance(objective, Lagrangian):
            return self._with_constraints(objective, stepper)
        return self._admit_start() or self._descend(stepper)

    def _enforce_budget(self) -> None:
        """Once the first gradient is in, or is about to be by SQP's own differences."""
        objective, budget = self.objective, self.loop.budget
        budget.hold_back(0 if objective.differences is None else 2 * objective.n)
        rows = [] if self.constraints is None else self.constraints.functions()
        budget.enforce(objective.fun, [objective.jac, self.curvature.hessian.given, *rows])

    def _admit_start(self) -> Verdict | None:
        objective, start = self.objective, self.loop.point
        if not objective.differentiable(start):
            return not_finite("gradient")
        self._enforce_budget()
        return None if objective.admit(start) else not_finite("Hessian")

    def _descend(self, stepper: Stepper) -> Verdict:
        kind = SurfaceTest if isinstance(self.objective, OnConstraints) else ObjectiveTest
        convergence = kind(self.objective, self.curvature, self.tolerances, self.second_order)
        self.recovery = ObjectiveRecovery(convergence)
        return self.loop.run(self.loop.point, stepper, Termination(convergence, self.recovery))[0]

    def _with_constraints(self, lagrangian: Lagrangian, stepper: Stepper) -> Verdict:
        loop, rows = self.loop, lagrangian.constraints
        if InactiveRows(rows).encloses(loop.point.data.c):
            verdict = fenced(
                lagrangian, rows, lambda: self._admit_start() or self._descend(stepper)
            )
            if verdict is not None:
                return verdict
            self.recovery = None
        data = loop.point.data
        if self.sqp_options is not None:
            from .linearised import Linearised

            hessian = self.curvature.hessian
            assert isinstance(hessian, LagrangianHessian)
            self.linearised = run = Linearised(
                loop, lagrangian.objective, rows, data, hessian.inner, self.sqp_options
            )
            self.report.objective = run.nlp
            verdict = run.run(self.tolerances, self._enforce_budget)
            if verdict is not None:
                return verdict
            data, self.linearised = run.hand_over(), None
            loop.problem = self.report.objective = lagrangian
            lagrangian.coarse = lagrangian.objective.coarse
        loop.point = lagrangian.begin(data)
        if (verdict := self._admit_start()) is not None:
            return verdict
        rounds = MultiplierRounds(lagrangian, self.curvature, self.tolerances, self.second_order)
        return rounds.run(loop.point, stepper, loop.run)

    def _result(self, point: Point, verdict: Verdict, stepper: Stepper) -> OptimizeResult:
        model, inverse = point.model or self.loop.point.model, stepper.inverse_hessian()
        if inverse is not None and self.recovery is not None:  # it may have taken over
            inverse = self.recovery.stepper.inverse_hessian()
        if self.linearised is not None:
            model, inverse = None, self.linearised.inverse_hessian(point)
        result = self.report.result(point, verdict, inverse, model)
        result.update(nit=self.monitor.nit, **self.monitor.records())
        return result


def _unpair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """The objective, and its gradient as a function, True or None."""
    # For jac=True, `minimize` hides the user's function behind a cache of one point. Calling
    # the function itself is what keeps the counts true whatever order we need things in.
    wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    if wrapped and callable(inner := getattr(fun, "fun", None)):
        return inner, True
    return fun, None if jac is False or isinstance(jac, str) else jac
