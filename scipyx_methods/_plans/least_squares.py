"""One call of a least-squares method, from the user's arguments to the result."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse import issparse

from .._constraints.base import Evaluation
from .._constraints.constraint_set import Constraints, listed
from .._constraints.inactive_phase import InactiveRows
from .._constraints.keep_feasible import read_keep_feasible
from .._differences.found import FoundDifferences
from .._differences.grouping import GroupedLayout, read_pattern
from .._driver import fit_options as read
from .._driver.budget import Budget
from .._driver.loop import Loop, attach_partial_result
from .._driver.monitor import Monitor, adapt_callback
from .._driver.options import read_limit, read_line_search, warn_unknown
from .._equations.root_recovery import RootRecovery
from .._equations.root_test import RootTest
from .._inputs import checks
from .._inputs.arrays import as_start
from .._inputs.box import read_sides
from .._inputs.workers import read_workers
from .._kernels import kernels
from .._kernels.fit_thresholds import FIT
from .._problem.jacobian_source import JacobianSource
from .._problem.linearization import CheckedOperator, FitPoint, scale_rows
from .._problem.point import UNKNOWN, Point
from .._problem.residuals import Residuals
from .._results import Deferred, DeferredResult, Status, dense_later
from .._steps.base import Stepper
from .._steps.line_step import Direction, LineStep
from .._steps.norm_step import NormStep
from .._stopping.least_squares.convergence_test import FitTest
from .._stopping.least_squares.norm_test import NormTest
from .._stopping.least_squares.recovery import FitRecovery
from .._stopping.termination import Termination
from .._stopping.verdict import Verdict, not_finite
from .._typing import EPS, Function
from .constrained import SQPOptions, fenced

if TYPE_CHECKING:
    from .equations import SquareRun
    from .linearised import Linearised

# SciPy's codes for failures. It has none for a stall, so that shares the code of bad input.
NOT_A_ROOT = -3  # or constraints that cannot be met
FAILURES = {Status.BUDGET_REACHED: 0, Status.STOPPED_BY_CALLBACK: -2, Status.INFEASIBLE: NOT_A_ROOT}
CHEAP_TO_FACTORISE = 50  # equations: up to here a given Jacobian is called at every step


class Fit:
    """Validates a call and holds its parts. A method builds its stepper on them and calls `run`."""

    def __init__(
        self,
        method: Any,
        fun: Function,
        x0: ArrayLike,
        jac: Any,
        bounds: Any,
        given: Mapping[str, Any],
        *,
        column_scaling: bool,
        order: float = 2,
        secant: bool = False,
    ) -> None:
        """With `secant`, a square system is first given steps that keep their Jacobian."""
        if unknown := sorted(given.keys() - method.option_names - {read.PURPOSE, read.SPENT}):
            warn_unknown(unknown, method.option_names, method.__name__, stacklevel=4)
        self.tolerances = read.read_tolerances(given)
        self.options = options = {name: value for name, value in given.items() if value is not None}
        x = as_start(x0)
        box = read_sides(bounds, x.size)
        if box is not None and (box.clip(x) != x).any():
            raise ValueError("Initial guess x0 is outside of provided bounds.")
        rows = listed(options["constraints"]) if "constraints" in options else []
        if rows and (order != 2 or options.get(read.PURPOSE) == "root"):
            raise ValueError("constraints are taken only by fits in the 2-norm.")
        inside = read_keep_feasible(rows, x, box, None) if rows else None
        x = x if inside is None else inside.start
        rule = read.read_step_rule(jac, options, x.size)
        fun, jac = checks.function("fun", fun), jac if callable(jac) else None
        args = read.read_args(options, fun)
        if keywords := read.read_kwargs(options):
            fun, jac = partial(fun, **keywords), jac and partial(jac, **keywords)
        layout = None
        if jac is None and "jac_sparsity" in options:
            layout = GroupedLayout(
                read_pattern(options["jac_sparsity"], x.size, "jac_sparsity"), "jac_sparsity"
            )
        self.residuals = residuals = Residuals(
            fun, x, args, jac, box, rule, layout, read.read_loss(options), order
        )
        residuals.fun.calls, trials = options.get(read.SPENT, (0, 0))
        residuals.difference_calls = residuals.fun.calls - trials
        self.workers = residuals.fun.workers = read_workers(options.get("workers"))
        scale = read.read_scale(options, x.size, column_scaling)
        self.curvature = JacobianSource(residuals, scale, read.read_solver(options))
        residuals.max_nfev = read_limit(options, "max_nfev", 5000 + 100 * x.size, least=1)
        self.verbose = checks.choice("verbose", options.get("verbose", 0), (0, 1, 2))
        self.monitor = Monitor(
            self._describe,
            adapt_callback(options["callback"]) if "callback" in options else None,
            history=bool(options.get("history")),
            table=self.verbose == 2,
            progress=bool(options.get("progress")),
        )
        budget = Budget(
            read_limit(options, "maxiter", inf),
            read_limit(options, "maxfun", inf),
            checks.nonnegative("maxtime", options.get("maxtime", inf)),
            residuals.max_nfev,
        )
        self.loop = Loop(residuals, self.monitor, budget)
        self.constraints = Constraints(rows, x, box, None) if rows else None
        self.linearised: Linearised | None = None
        self.secant = secant
        self.square: SquareRun | None = None
        if self.constraints is not None and inside is not None:
            for function in self.constraints.callables(residuals.fun, residuals.jac):
                function.stand_ins = inside.stand_ins

    def memory(self) -> int:
        return checks.count("memory", self.options.get("memory", 1), least=1)

    def along(self, direction: Direction) -> LineStep:
        search, first = read_line_search(self.options, "backtracking")
        return LineStep(self.residuals, direction, search, first, self.memory())

    def run(self, stepper: Stepper) -> OptimizeResult:
        try:
            with np.errstate(all="ignore"):
                result = self._result(*self.loop.finish(partial(self._iterate, stepper)))
        except BaseException as error:
            if hasattr(best := self.loop.problem.best, "data"):
                attach_partial_result(error, partial(self._result, best))
            raise
        finally:
            self.loop.close(self.workers)
        if self.verbose:
            print(result.message)
            print(
                f"Function evaluations {result.nfev}, final cost {result.cost:.4e}, "
                f"first-order optimality {result.optimality:.2e}."
            )
        return result

    def _iterate(self, stepper: Stepper) -> Verdict:
        loop, rows = self.loop, self.constraints
        loop.point = self.residuals.start()
        self.monitor.begin(loop.point)
        loop.budget.enforce(self.residuals.fun, () if rows is None else rows.functions())
        if loop.point.f == inf:
            return Verdict(Status.NON_FINITE, "The cost at x0 is NaN or infinite.")
        if rows is None:
            return (
                self._as_square(stepper) if self._suits_secant_steps() else self._descend(stepper)
            )
        rows.find_patterns(loop.point.x)
        if InactiveRows(rows).encloses(rows.values(loop.point.x)):
            verdict = fenced(self.residuals, rows, partial(self._descend, stepper))
            if verdict is not None:
                return verdict
        from .linearised import Linearised

        start, sqp_options = (
            Evaluation(loop.point, rows.values(loop.point.x)),
            SQPOptions(True, inf),
        )
        self.linearised = Linearised(loop, self.residuals, rows, start, None, sqp_options)
        if loop.point.f == inf:
            return not_finite("value of the constraints")
        verdict = self.linearised.run(self.tolerances, self._hold_back)
        if verdict is None:
            raise ValueError("A fit with so many constraints needs sparse Jacobians throughout.")
        return verdict

    def _suits_secant_steps(self) -> bool:
        residuals, tolerances = self.residuals, self.tolerances
        return (
            self.secant
            and self.options.get(read.PURPOSE) == "root"
            and residuals.shape == (residuals.n,)
            and (residuals.jac is None or residuals.n > CHEAP_TO_FACTORISE)
            and residuals.box is residuals.loss is tolerances.ftol is tolerances.gtol is None
            and self.curvature.builder.solver != "krylov"
        )

    def _as_square(self, stepper: Stepper) -> Verdict:
        from .equations import SquareRun

        scale = None if self.curvature.memory >= 0 else self.curvature.scale
        self.square = SquareRun(self.loop, self.residuals, scale, self.tolerances.xtol)
        return self.square.run(partial(self._descend, stepper))

    def _descend(self, stepper: Stepper) -> Verdict:
        self.curvature.restart()
        stepper.restart()
        if not self.residuals.admit(self.loop.point):
            return Verdict(Status.NON_FINITE, "The Jacobian at x0 is NaN or infinite.")
        self._hold_back()
        return self.loop.run(self.loop.point, stepper, self._termination(stepper))[0]

    def _hold_back(self) -> None:
        if read.PURPOSE not in self.options:  # the others have no use for the last Jacobian
            self.loop.budget.hold_back(
                self.residuals.difference_calls - self.residuals.search_calls
            )

    def _termination(self, stepper: Stepper) -> Termination:
        residuals, purpose = self.residuals, self.options.get(read.PURPOSE)
        if purpose == "root":
            residuals.least_radius = FIT.greatest_radius  # Newton's own step is usually the best
            equations = RootTest(residuals, self.tolerances)
            return Termination(equations, RootRecovery(equations, self.curvature))
        convergence = FitTest(residuals, self.tolerances, covariance=purpose == "covariance")
        if isinstance(stepper, NormStep):
            convergence = NormTest(residuals, stepper, self.tolerances)
        return Termination(convergence, FitRecovery(convergence, self.curvature))

    def _describe(self, point: Point) -> OptimizeResult:
        residuals, problem = self.residuals, self.loop.problem
        known, own = point.g is not UNKNOWN, point if self.linearised is None else point.data.base
        state = OptimizeResult(
            x=point.x.copy(),
            cost=own.f,
            fun=own.data.F.copy(),
            optimality=kernels.max_abs(problem.free_gradient(point)) if known else np.nan,
            nfev=residuals.nfev,
            njev=residuals.njev,
        )
        if not known and self.square is not None:
            state.optimality = self.square.optimality(point)
        if self.linearised is not None:
            violation = self.linearised.nlp.violation(point)
            state.update(constr_violation=violation, multipliers=point.data.multipliers + 0.0)
        elif self.constraints is not None:
            violations = self.constraints.violations(self.constraints.values(point.x))
            state.update(
                constr_violation=kernels.max_abs(violations), multipliers=np.zeros(violations.size)
            )
        return state

    def _result(self, point: Point, verdict: Verdict) -> OptimizeResult:
        residuals, result = self.residuals, self._describe(point)
        if self.linearised is not None:
            if read.PURPOSE in self.options:
                accuracy = self.linearised.nlp.accuracy
                result[read.ACTIVE_ROWS] = self.linearised.active_rows(point), accuracy
            point = point.data.base
        box = residuals.box
        result.update(
            jac=self._jacobian(point),
            grad=np.full(residuals.n, np.nan) if point.g is UNKNOWN else point.g,
            active_mask=np.zeros(residuals.n, int) if box is None else box.active_mask(point.x),
            nit=self.monitor.nit,
            jac_accuracy=point.data.accuracy,
            fun_accuracy=max(residuals.eps, residuals.relative_noise),
            ncalls=residuals.fun.calls,
            status=verdict.test or FAILURES.get(Status(verdict.status), -1),
            success=verdict.test > 0,
            message=verdict.advice(result["optimality"]),
        )
        if self.monitor.watched:
            result.update(self.monitor.records())
        return DeferredResult(result) if type(result["jac"]) is Deferred else result

    def _jacobian(self, point: FitPoint) -> Any:
        """In the form that the user's arguments lead them to expect."""
        residuals, J, F = self.residuals, point.data.J, point.data.F
        if self.square is not None and (late := self.square.late) is not None:
            return Deferred(late, late.estimate, F.size * residuals.n)
        if J is None:
            return np.broadcast_to(np.nan, (F.size, residuals.n))
        J = J.original if isinstance(J, CheckedOperator) else J
        if residuals.loss is not None:  # so that J'J is SciPy's Hessian
            J = scale_rows(J, np.sqrt(np.maximum(residuals.loss.derivatives(F)[1], EPS)))
        found = isinstance(residuals.differences, FoundDifferences) and issparse(J)
        return dense_later(J) if found and self.options.get(read.PURPOSE) != "covariance" else J
