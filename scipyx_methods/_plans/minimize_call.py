"""The arguments of a `minimize` method, validated and turned into its objective."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf
from typing import Any

from numpy.typing import ArrayLike

from .._driver import options as read
from .._inputs import checks
from .._inputs.arrays import as_start, per_variable
from .._inputs.box import read_pairs
from .._inputs.paired import unpair
from .._inputs.workers import read_workers
from .._kernels.deadline import BudgetSpent
from .._model.curvature.recycled import Recycled
from .._model.curvature.thresholds import SMALL_OPERATOR
from .._model.problem.hessian import Hessian
from .._model.problem.hessian_source import CurvatureSource
from .._model.problem.objective import Objective
from .._model.problem.point import Point, Problem
from .._model.problem.scaling import Scaled, Scaling
from .._solvers.constraints.augmented_lagrangian.lagrangian import Lagrangian, LagrangianHessian
from .._solvers.constraints.base import Constrained
from .._solvers.constraints.constraint_set import Constraints
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.steps.lazy_hessian import LazyHessian
from .._solvers.steps.line_step import LineStep
from .._solvers.steps.model_step import ModelStep
from .._typing import Function
from .call import Call


class MinimizeCall(Call):
    problem: Objective  # that the method works on
    objective: Objective  # the user's own
    maxcor: int | None = None  # the pairs that L-BFGS keeps
    by_values = False  # whether the method is `derivative_free`, whose stepper only follows it
    first_radius = 0.0  # of that method, if the user has given one
    extended = False  # whether the default limit on iterations has been doubled

    def __init__(
        self,
        method: Any,
        fun: Function,
        x0: ArrayLike,
        args: Any,
        given: Mapping[str, Any],
        *,
        second_order: bool,
        prescribed: bool = False,
        constrain: Callable[[Objective, Constraints], Constrained] = Lagrangian,
        kind: type[Objective] = Objective,
        sqp_options: SQPOptions | None = None,
    ) -> None:
        """If there are constraints, `constrain` makes the objective that the method works on.

        A method with `sqp_options` lets SQP or the interior-point method take over where they suit.
        """
        options = read.tidy(given, method.option_names, method.__name__)
        super().__init__(method, options, prescribed)
        self.second_order = second_order
        x = as_start(x0)
        box = read_pairs(options.get("bounds"), x.size)
        rule = read.read_step_rule(options, x.size)
        fun, jac = unpair(checks.function("fun", fun), checks.strict_flag(options.get("jac")))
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

        x = self._feasible_start(x, box, self.scaling)
        args = args if isinstance(args, tuple) else (args,)
        self.problem = self.objective = objective = kind(fun, x, args, jac, box, rule)
        objective.takes_any_value = self.prescribed
        self.workers = objective.fun.workers = read_workers(options.get("workers"))
        if objective.jac is not None:
            objective.jac.workers = self.workers
        self.tolerances = read.read_tolerances(options, self.scale)
        builder = read.read_builder(options, x.size, self.scale)
        hessian = Hessian(objective, hess, hessp, options.get("hess_sparsity"), builder.solver)
        self.hessian = hessian  # of the objective itself
        if "rhobeg" in options:
            self.first_radius = checks.positive("rhobeg", options["rhobeg"])
        self.disp = checks.level("disp", options.get("disp", 0))
        self.budget = read.read_budget(options, x.size)
        self._read_monitor(self.disp >= 2, bool(options.get("return_all")))

        self._read_constraints(objective, self.scaling, led=constrain is Lagrangian)
        own_steps = not self.rows or read.needs_own_steps(options)
        self.sqp_options = None if own_steps else sqp_options
        if self.constraints is not None:
            self.problem = objective = constrain(objective, self.constraints)
            if isinstance(objective, Lagrangian):
                hessian = LagrangianHessian(hessian, objective)
            else:
                hessian = Hessian(objective, None, None, None, builder.solver)
        if hessian.differenced is not None:
            hessian.differenced.rough = not second_order or hessian.approximation is not None
        if not objective.flat and objective.jac is not None and objective.jac.order is not None:
            objective.jac.order.patience = inf  # its test would leave the set
        objective.gtol = self.tolerances.gtol or 0.0
        self.curvature = CurvatureSource(hessian, builder, objective.gtol)
        if second_order:
            objective.prepare = self.curvature.at

    @property
    def rescales(self) -> bool:
        """Whether a quasi-Newton method may learn the scales of the variables.

        SciPy's steps lie in the span of the gradients, and so keep off a direction that f ignores.
        Its programs count on that.
        """
        in_its_place = self.tolerances.allowance is not None and self.objective.differences is None
        return not (self.prescribed or in_its_place)

    def spare_hessians(self) -> None:
        """Let what one step has paid for serve the next, unless an option prescribes the steps."""
        steps, hessian, source, n = self.stepper, self.hessian, self.curvature, self.problem.n
        if not (self.second_order and isinstance(steps, ModelStep | LineStep)):
            return
        if self.prescribed or hessian.approximation is not None:
            return
        differenced, builder = hessian.differenced, source.builder
        if differenced is not None and differenced.is_dense:
            self.stepper = lazy = LazyHessian(steps, source)
            self.problem.prepare = lazy.prepare
        if n <= SMALL_OPERATOR or self.rows or builder.solver == "direct" or builder.precondition:
            return
        source.sparing = bool(differenced and differenced.pattern is None and self.problem.exact)
        if source.sparing or hessian.by_products:
            builder.recycled = Recycled(n)

    def last_calls(self, problem: Problem, answer: Point) -> None:
        """If steps by products were cut short, the result still gets its matrix."""
        if self.curvature.sparing and self.curvature.price < inf and answer.g_max < inf:
            with suppress(BudgetSpent):
                self.curvature.exact_at(answer)
        super().last_calls(problem, answer)

    def extend_limit(self) -> None:
        self.budget.double("maxiter")
        self.extended = True

    def enforce_budget(self) -> None:
        """Once the first gradient is in, or is about to be by SQP's own differences."""
        objective = self.problem
        self.budget.hold_back(0 if objective.differences is None else 2 * objective.n)
        rows = [] if self.constraints is None else self.constraints.functions()
        self.budget.enforce(objective.fun, [objective.jac, self.curvature.hessian.given, *rows])
