"""What the calls of all methods share: constraints, workers, the monitor and the runner."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

from scipy.optimize import OptimizeResult

from .._driver.budget import Budget
from .._driver.last_call import call_last_at
from .._driver.monitor import Monitor, adapt_callback
from .._driver.option_names import PRESCRIBING
from .._driver.options import read_line_search
from .._driver.runner import Runner
from .._driver.stage import Plan, Report
from .._driver.stage_log import StageLog
from .._inputs import checks
from .._inputs.box import Box
from .._inputs.constraint_forms import listed
from .._inputs.workers import Workers
from .._model.problem.point import Point, Problem
from .._model.problem.scaling import Scaling
from .._solvers.constraints.constraint_set import Constraints
from .._solvers.constraints.keep_feasible import read_keep_feasible
from .._solvers.steps.base import Stepper
from .._solvers.steps.line_step import Direction, LineStep
from .._solvers.stopping.lead import HandOver
from .._solvers.stopping.tolerances import Tolerances
from .._typing import Array


class Call(ABC):
    """The validated arguments of one call. A method builds its stepper on them, for a plan."""

    budget: Budget
    monitor: Monitor
    problem: Problem
    stepper: Stepper
    tolerances: Tolerances
    workers: Workers | None

    def __init__(self, method: Any, options: dict[str, Any], prescribed: bool) -> None:
        """`prescribed` says that one of the method's own options prescribes its steps."""
        self.name, self.options = method.__name__, options
        self.prescribed = prescribed or any(
            name in options and name in method.option_names for name in PRESCRIBING
        )
        self.rows = listed(options.get("constraints"))
        self.constraints: Constraints | None = None

    def _feasible_start(self, x: Array, box: Box | None, scaling: Scaling | None) -> Array:
        """x, moved inside the rows that have `keep_feasible`."""
        self.kept = read_keep_feasible(self.rows, x, box, scaling) if self.rows else None
        return x if self.kept is None else self.kept.start

    def _read_constraints(
        self, problem: Problem, scaling: Scaling | None, led: bool = True
    ) -> None:
        """This calls them, so it comes after every check of the options.

        They are `led` by `fun`, unless it may be called only where they hold.
        """
        if self.rows:
            self.constraints = Constraints(
                self.rows, problem.x0, problem.box, scaling, problem.fun, led
            )
            if self.kept is not None:
                for function in self.constraints.callables(problem.fun, problem.jac):
                    function.stand_ins = self.kept.stand_ins

    def _read_monitor(self, table: bool, return_all: bool = False) -> None:
        options = self.options
        self.monitor = Monitor(
            adapt_callback(options["callback"]) if "callback" in options else None,
            history=bool(options.get("history")),
            return_all=return_all,
            table=table,
            progress=bool(options.get("progress")),
        )

    def memory(self, default: int = 1) -> int:
        return checks.count("memory", self.options.get("memory", default), least=1)

    def along(
        self, direction: Direction, kind: str, memory: int = 1, **defaults: float
    ) -> LineStep:
        """A stepper that searches along `direction`, with the user's options over the defaults."""
        search, first = read_line_search(self.options, kind, **defaults)
        return LineStep(self.problem, direction, search, first, self.memory(memory))

    @abstractmethod
    def enforce_budget(self) -> None:
        """Keep back the calls for the derivatives in the result, now that their cost is known."""

    def hand_over(self, named: bool) -> HandOver:
        """When another method may take over. `named` says that the user asked for this one."""
        if self.prescribed:
            return HandOver.AT_SADDLE
        return HandOver.AT_STALL if named else HandOver.WHEN_FASTER

    def using(self, stepper: Stepper) -> Self:
        self.stepper = stepper
        return self

    def last_calls(self, problem: Problem, answer: Point) -> None:
        rows = [] if self.constraints is None else self.constraints.functions()
        call_last_at(problem, answer, rows)

    def run(self, plan: Plan, report: Report, nfev: Callable[[], int]) -> OptimizeResult:
        self.problem.fun.excursion.unwrapped = True
        log = StageLog(self.name, nfev)
        try:
            return Runner(self.budget, self.monitor, log, self.last_calls).solve(plan, report)
        finally:
            if self.workers is not None:
                self.workers.close()
