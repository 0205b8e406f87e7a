"""One call of a `minimize` method, from the user's arguments to the result."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._curvature.source import CurvatureSource
from .._kernels import kernels
from .._problem import checks
from .._problem.arrays import as_start, per_variable
from .._problem.box import read_pairs
from .._problem.hessian import Hessian
from .._problem.objective import Objective
from .._problem.point import UNKNOWN, Point
from .._problem.scaling import Scaled, Scaling, rescale
from .._problem.workers import read_workers
from .._results import InverseHessian, Status
from .._steps.base import Stepper
from .._steps.line_step import Direction, LineStep
from .._typing import Function
from . import options as read
from .examiner import Examiner
from .judge import ObjectiveJudge
from .loop import Judge, Loop, Verdict, attach_partial_result
from .monitor import Monitor, adapt_callback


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
    ) -> None:
        self.options = options = read.tidy(given, method.option_names, method.__name__)
        self.second_order = second_order
        x = as_start(x0)
        box, self.constraints = read_pairs(options.get("bounds"), x.size), None
        if options.get("constraints"):
            raise ValueError(f"{method.__name__} does not take constraints; use SciPy's 'SLSQP'.")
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

        args = args if isinstance(args, tuple) else (args,)
        self.objective = Objective(fun, x, args, jac, box, rule)
        self.workers = self.objective.fun.workers = read_workers(options.get("workers"))
        if self.objective.jac is not None:
            self.objective.jac.workers = self.workers
        self.tolerances = read.read_tolerances(options, self.scale)
        self.objective.gtol = self.tolerances.gtol or 0.0
        builder = read.read_builder(options, x.size, self.scale)
        hessian = Hessian(self.objective, hess, hessp, options.get("hess_sparsity"), builder.solver)
        self.curvature = CurvatureSource(hessian, builder, self.objective.gtol)
        if second_order:
            self.objective.prepare = self.curvature.at
        self.examiner = Examiner(self.objective, self.curvature, second_order)
        self.maxfun = read.read_limit(options, "maxfun", inf)
        self.disp = checks.level("disp", options.get("disp", 0))
        self.monitor = Monitor(
            self._describe,
            adapt_callback(options["callback"]) if "callback" in options else None,
            history=bool(options.get("history")),
            return_all=bool(options.get("return_all")),
            table=self.disp >= 2,
        )
        self.loop = Loop(self.objective, self.monitor, read.read_budget(options, x.size))

    def memory(self, default: int) -> int:
        return checks.count("memory", self.options.get("memory", default), least=1)

    def along(
        self, direction: Direction, kind: str, memory: int = 1, **defaults: float
    ) -> LineStep:
        """A stepper that searches along `direction`, with the user's options over the defaults."""
        search, first = read.read_line_search(self.options, kind, **defaults)
        return LineStep(self.objective, direction, search, first, self.memory(memory))

    def run(self, stepper: Stepper, judge: Judge | None = None) -> OptimizeResult:
        try:
            with np.errstate(all="ignore"):
                verdict = self._iterate(stepper, judge)
                result = self._result(self._final_point(verdict), verdict, stepper)
        except BaseException as error:
            attach_partial_result(
                error, lambda why: self._result(self.objective.best, why, stepper)
            )
            raise
        finally:
            self.objective.prepare = None  # a reference cycle would keep large arrays alive
            if self.workers is not None:
                self.workers.close()
        if self.disp:
            _print_summary(result)
        return result

    def _iterate(self, stepper: Stepper, judge: Judge | None) -> Verdict:
        objective = self.objective
        start = self.loop.point = objective.start()
        self.monitor.begin(start)
        if start.f == inf or not objective.admit(start):
            part = "value" if start.f == inf else "gradient" if start.g_max == inf else "Hessian"
            message = f"The {part} at x0 is NaN or infinite. Start where f is smooth and finite."
            return Verdict(Status.NON_FINITE, message)
        # Calls are held back for the gradient at the best point, should the budget run out.
        reserve = 0 if objective.differences is None else 2 * objective.n
        objective.fun.limit = self.maxfun - reserve
        del start
        judge = judge or ObjectiveJudge(objective, self.examiner, self.tolerances)
        return self.loop.run(self.loop.point, stepper, judge)

    def _final_point(self, verdict: Verdict) -> Point:
        objective, point = self.objective, self.loop.point
        objective.fun.limit = inf
        failed = verdict.status in (Status.BUDGET_REACHED, Status.NO_PROGRESS)
        if failed and objective.best.f < point.f:
            objective.gradient(objective.best)
            if objective.best.g_max < inf:
                return objective.best
        return point

    def _describe(self, point: Point) -> OptimizeResult:
        objective = self.objective
        known = point.g is not UNKNOWN
        g = point.g if known else np.full(objective.n, np.nan)
        free = objective.free_gradient(point) if known else g
        scale = 1.0 if self.scale is None else self.scale
        state = OptimizeResult(
            x=point.x.copy() if self.scaling is None else self.scaling.to_user(point.x),
            fun=point.f if point.f < inf else objective.first_value,
            jac=g / scale,
            optimality=kernels.max_abs(free / scale),
            **objective.counts(),
        )
        if self.second_order:
            state["nhev"] = self.curvature.hessian.calls
        return state

    def _result(self, point: Point, verdict: Verdict, stepper: Stepper) -> OptimizeResult:
        result = self._describe(point)
        message = verdict.message
        if verdict.status == Status.BUDGET_REACHED:
            message += (
                f" The gradient norm is {result.optimality:.2g}. Raise the limit, or go on from x."
            )
        result.update(
            success=verdict.status == Status.CONVERGED,
            status=Status(verdict.status),
            message=message,
            nit=self.monitor.nit,
            **self.monitor.records(),
        )
        if self.objective.box is not None:
            result["active_mask"] = self.objective.box.active_mask(point.x)
        model = point.model or self.loop.point.model
        inverse = stepper.inverse_hessian()
        matrix = None if model is None or inverse is not None else model.as_matrix()
        if matrix is not None:
            inverse = "sparse" if issparse(matrix) else "hessian", matrix
            if point.model is not None:
                result["hess"] = (
                    matrix.copy() if self.scale is None else rescale(matrix, 1 / self.scale)
                )
        if inverse is not None:
            result["hess_inv"] = InverseHessian(
                self.objective.n, inverse[0], inverse[1], self.scale
            )
        return result


def _unpair(fun: Function, jac: Any) -> tuple[Function, Any]:
    """The objective, and its gradient as a function, True or None."""
    # For jac=True, `minimize` hides the user's function behind a cache of one point. Calling
    # the function itself is what keeps the counts true whatever order we need things in.
    wrapped = type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun
    if wrapped and callable(inner := getattr(fun, "fun", None)):
        return inner, True
    return fun, None if jac is False or isinstance(jac, str) else jac


def _print_summary(result: OptimizeResult) -> None:
    print(result.message)
    print(f"         Current function value: {result.fun:.10g}")
    print(f"         Iterations: {result.nit}")
    for name, label in (("nfev", "Function"), ("njev", "Gradient"), ("nhev", "Hessian")):
        if name in result:
            print(f"         {label} evaluations: {result[name]}")
