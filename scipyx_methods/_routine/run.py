"""The twin of the compiled `RoutineRun`. It takes its steps with the general steppers."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from .._constraints.constraint_set import Constraints
from .._constraints.inactive_phase import InactiveRows, RowActivated
from .._constraints.ranges import widths_from_rows
from .._inputs.calls import UserFunction
from .._kernels import kernels
from .._kernels.routine import (
    BY_BFGS,
    BY_CUBIC,
    HANDED_OVER,
    SOLVED,
    STOPPED_BY_WATCHER,
    Irregular,
    Reached,
)
from .._problem.objective import Objective
from .._problem.point import UNKNOWN, Point
from .._stopping.tolerances import Tolerances
from .._thresholds.sampling import HORIZON
from .._thresholds.stopping import KINK, OBJECTIVE_PROGRESS, STALL, UNBOUNDED_RUN
from .._typing import Array
from .certificate import KKTCertificate, MinimumCertificate, Passed
from .problems import FramedNLP, FramedObjective
from .steppers import RoutineBFGS, RoutineNewton, RoutineSQP


class RoutineRun:
    """`watch` is called after each step, and returns True to stop the run."""

    stepper: RoutineBFGS | RoutineNewton | RoutineSQP
    judge: MinimumCertificate | KKTCertificate
    lost = 0  # the user's functions count those points themselves

    def __init__(
        self,
        steps: int,
        named: bool,
        objective: Objective,
        hess: UserFunction | None,
        rows: Constraints | None,
        tolerances: Tolerances,
        maxiter: float,
        watch: Callable[[Any], bool],
    ) -> None:
        self.objective = own = FramedObjective(objective)
        self.problem: FramedObjective | FramedNLP = own
        self.hess, self.rows, self.maxiter, self.watch = hess, rows, maxiter, watch
        self.tolerances = tolerances
        self.stepper = (
            RoutineBFGS(own) if steps == BY_BFGS else RoutineNewton(own, steps == BY_CUBIC, hess)
        )
        self.judge = MinimumCertificate(self.stepper, named and steps == BY_BFGS, tolerances)
        self.nit = self.trials = self.idle = 0
        self.changes: list[tuple[str, str, int, int]] = []
        self.previous: Point | None = None
        self.reason, self.checked, self.widths = "", False, own.widths
        self.first_scale, self.lowest, self.f_lately = 0.0, inf, own.iterate.f

    def solve(self) -> int:
        try:
            return self._run()
        except Irregular as irregular:
            self.reason = irregular.args[0]
            return HANDED_OVER

    def _run(self) -> int:
        objective, rows = self.objective, self.rows
        if not objective.exact:
            with objective.fun.excursion:
                objective.frame.widen(objective.x0, objective.iterate.f)
        if rows is None:
            return self._descend()
        reason, inactive = "", InactiveRows(rows)
        if inactive.encloses(rows.values(objective.x0)):
            objective.inactive_rows = inactive
            try:
                return self._descend()
            except RowActivated:
                reason, objective.inactive_rows = "A trial step reached a constraint.", None
        self._take_over("sqp", reason)
        return self._constrain(rows)

    def _take_over(self, name: str, reason: str) -> None:
        self.changes.append((name, reason, self.nit, self.objective.fun.calls))

    def _descend(self) -> int:
        objective, start, judge = self.objective, self.objective.iterate, self.judge
        assert isinstance(judge, MinimumCertificate)
        if not objective.differentiable(start):
            raise Irregular("The gradient at x0 is not finite.")
        if isinstance(self.stepper, RoutineNewton) and self.hess is not None:
            self.stepper.evaluate_hessian(start)
        if self.tolerances.gtol is None and objective.free_gradient(start).any():
            self._require_iteration()
        with objective.fun.excursion:
            self.checked = objective.frame.differences_hold(start.data)
        if not self.checked:
            judge.start_centrally(start)
        return self._iterate()

    def _constrain(self, rows: Constraints) -> int:
        rows.dense, nlp = True, FramedNLP(self.objective, rows)
        start = nlp.first
        if not nlp.differentiable(start):
            raise Irregular("A derivative at x0 is not finite.")
        with nlp.fun.excursion:
            if not (
                self.checked
                or nlp.frame.differences_hold(start.data.base.data, rows.gaps(start.data.c))
            ):
                raise Irregular("The first differences failed their check.")
        if (widths_from_rows(rows, start.data, nlp.widths) != nlp.widths).any():
            raise Irregular("The start says nothing of the size of a variable.")
        sqp = RoutineSQP(nlp)
        sqp.begin(start)
        self.problem, self.stepper, self.judge = nlp, sqp, KKTCertificate(sqp, self.tolerances)
        return self._iterate()

    def _iterate(self) -> int:
        problem, judge = self.problem, self.judge
        point: Any = problem.iterate
        previous: Any = None
        while (passed := judge.assess(point, previous)) is None:
            if isinstance(judge, MinimumCertificate) and judge.adopted:
                judge.adopted = False
                self._take_over("newton", "A measured Hessian offers a faster step.")
            self._require_iteration()
            trials = problem.trials
            if (following := self.stepper.step(point)) is None:
                if judge.stalled:
                    raise Irregular("No step makes progress.")
                judge.stalled = True
                continue
            judge.stalled, judge.last_fall = False, abs(point.f - following.f)
            self.first_scale = self.first_scale or abs(point.f) + judge.last_fall
            self.nit, self.trials = self.nit + 1, problem.trials - trials
            self.previous = previous = point
            problem.iterate = point = following
            if self.watch(self):
                return STOPPED_BY_WATCHER
            self._require_progress(point)
        self._accept(passed)
        return SOLVED

    def _accept(self, passed: Passed) -> None:
        self.test, self.measure, self.limit = passed

    def _require_iteration(self) -> None:
        if self.nit >= self.maxiter:
            raise Irregular("The limit on iterations was reached.")
        long = self.nit >= UNBOUNDED_RUN.first_checkpoint - 1
        if long and (self.hess is None or self.problem.iterate.f < 0):
            raise Irregular("The run is long.")

    def _require_progress(self, point: Point) -> None:
        problem, fall = self.problem, self.judge.last_fall
        farthest = problem.farthest if self.constrained else HORIZON
        gone = kernels.max_distance(point.x, problem.origin) > farthest
        if gone or point.f < -UNBOUNDED_RUN.ran_away * self.first_scale:
            raise Irregular("The iterates are running away.")
        if self.constrained:
            return
        size, g_norm = (
            min(abs(point.f), problem.fall(point)),
            kernels.max_abs(problem.free_gradient(point)),
        )
        if self.trials >= KINK.trials and fall <= KINK.slight_fall * size and self.hess is None:
            raise Irregular("The steps struggle, as they do at a kink or in noise.")
        if (
            fall > OBJECTIVE_PROGRESS.visible_noises * problem.noise(point)
            or g_norm < STALL.progress * self.lowest
        ):
            self.lowest, self.idle = g_norm, 0
        else:
            self.idle += 1
        if self.idle > STALL.patience:
            raise Irregular("The steps have stalled.")
        if self.nit % OBJECTIVE_PROGRESS.window == 0:
            if self.f_lately - point.f <= OBJECTIVE_PROGRESS.futile * size:
                raise Irregular("The steps gain next to nothing.")
            self.f_lately = point.f

    @property
    def constrained(self) -> bool:
        """Whether SQP has taken over."""
        return self.problem is not self.objective

    @property
    def central(self) -> bool:
        """Whether the gradient of the iterate is from central differences."""
        return self.objective.iterate.data.central

    @property
    def unresolved(self) -> Any:
        """A Hessian from values at the last iterate, for a hand-over."""
        return self.judge.unresolved

    def reached(self) -> Reached:
        return self._describe(self.problem.iterate)

    def best(self) -> Reached:
        return self._describe(self.problem.best)

    def before(self) -> Reached:
        """The iterate before the latest."""
        assert self.previous is not None
        return self._describe(self.previous)

    def _describe(self, point: Point) -> Reached:
        own, box = point.data.base if self.constrained else point, self.problem.box
        g = np.full(point.x.size, np.nan) if own.g is UNKNOWN else own.g.copy()
        if box is not None and not self.objective.exact:  # a fixed variable cannot be differenced
            g[box.lower == box.upper] = np.nan
        optimality = np.nan if point.g is UNKNOWN else self.judge.gradient_norm(point)
        violation, y = 0.0, None if self.rows is None else np.zeros(self.rows.linear.size)
        if self.constrained:
            violation, y = kernels.max_abs(point.data.violation), point.data.multipliers + 0.0
        return Reached(point.x.copy(), point.f, g, optimality, violation, y)

    def counts(self) -> tuple[int, int, int]:
        """Of values, gradients by differences, and Hessians by differences."""
        hessians = self.judge.measurements + getattr(self.stepper, "measurements", 0)
        return self.objective.fun.calls, self.objective.frame.gradients, hessians

    def matrix(self, certified: bool) -> Array | None:
        """The upper triangle of BFGS's inverse, or else a Hessian. None if there is none yet."""
        if certified and not self.constrained and self.objective.frame.measured:
            if not isinstance(self.stepper, RoutineBFGS):  # its own has been updated since
                return self.judge.hessian
            self.stepper.adopt_hessian(self.objective.iterate)
        return self.stepper.matrix

    def active_rows(self) -> Array:
        assert isinstance(self.problem, FramedNLP)
        return self.problem.active_rows(self.problem.iterate)
