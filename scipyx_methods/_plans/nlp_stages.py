"""SQP and the interior-point method as stages. They are loaded only when a row matters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import issparse

from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Report, Stage, StageResult
from .._inputs import checks
from .._kernels.deadline import BudgetSpent
from .._model.problem.hessian import Hessian
from .._outcome import Outcome, Reached
from .._results import Status
from .._solvers.constraints.hessians import Hessians
from .._solvers.constraints.interior_point.interior import InteriorPoint, InteriorTest, NoRecovery
from .._solvers.constraints.interior_point.kkt_matrix import FactorTooDear, KKTMatrix
from .._solvers.constraints.interior_point.scaled import ScaledNLP
from .._solvers.constraints.nlp import NLP, Iterate
from .._solvers.constraints.sqp.models import DampedBFGS, GaussNewton, Model, NewtonModel
from .._solvers.constraints.sqp.options import SQPOptions
from .._solvers.constraints.sqp.recovery import SQPRecovery
from .._solvers.constraints.sqp.relaxation import Relaxation
from .._solvers.constraints.sqp.sqp import SQP
from .._solvers.constraints.sqp.termination import SQPTest
from .._solvers.constraints.thresholds import KKT_TEST
from .._solvers.stopping.termination import Termination
from .._solvers.stopping.thresholds import FIT, OBJECTIVE_TEST
from .._solvers.stopping.tolerances import Tolerances
from .._solvers.stopping.verdict import Verdict, converged, not_finite
from .call import Call
from .descent import Descent, descent_plan


class SolverChoiceThresholds(NamedTuple):
    # Variables, up to which Hessians by values are worth their calls. Newton's steps are about a
    # third as many as those of BFGS, and each costs n / 2 gradients.
    few: int = 10
    small: int = 100  # variables, up to which dense SQP is the faster whatever the pattern
    most_entries: float = 2e7  # of a Jacobian that SQP may make dense: 160 MB
    few_dense_rows: int = 50  # a sparse factorisation puts up with these
    sparse_ratio: float = 10  # entries for each nonzero one, from which an array counts as sparse


SOLVER_CHOICE = SolverChoiceThresholds()


class LagrangianReport(Report, Protocol):
    hessians: Callable[[], list[Any]]  # the terms of the latest Hessian of the Lagrangian
    measures: Callable[[Any], bool]  # whether those are true at this answer, and no estimate


def _sqp_plan(name: str, test: SQPTest) -> Plan:
    termination = Termination(test, SQPRecovery(test))
    return descent_plan(Descent(name, test.sqp, lambda _: termination))


class NLPStages:
    """`dense` says that SQP can take the problem, and `sparse` that the interior-point method is
    to come first. Both are settled by `prepare`.

    A fit has no `hessian`. `report` makes the report of a stage. If the routine stage has taken
    steps of SQP, they go on from its `outcome`.
    """

    def __init__(
        self,
        call: Call,
        nlp: NLP,
        hessian: Hessian | None,
        options: SQPOptions,
        report: Callable[[], LagrangianReport],
        outcome: Outcome[Reached] | None = None,
    ) -> None:
        self.call, self.nlp, self.options, self.report = call, nlp, options, report
        self.first, self.hessians, self.is_fit = nlp.first, Hessians(nlp, hessian), hessian is None
        self.curved, self.forced = not nlp.constraints.linear.all(), nlp.constraints.keeps_feasible
        affordable = nlp.n <= options.largest and nlp.n * nlp.m <= SOLVER_CHOICE.most_entries
        self.dense = self.forced or affordable
        small = self.dense and nlp.n <= SOLVER_CHOICE.small
        self.sparse = options.second_order and not (self.forced or small)
        self.outcome = outcome

    def prepare(self) -> Stage:
        """Takes the first derivatives, which show whether the problem is sparse."""
        return Stage("", self._prepare, self.report(), self.first)

    def _prepare(self, runner: Runner) -> StageResult:
        nlp, start = self.nlp, self.first
        if start.f == np.inf:
            return runner.ended(not_finite("value of the constraints"))
        if not (self.dense or self.sparse):
            return READY
        if not self.sparse:
            self._make_dense(start)
        if not nlp.admit(start):
            return runner.ended(not_finite("gradient, or the Jacobian of the constraints,"))
        self.call.enforce_budget()
        nlp.settle_zeros(start)
        self.sparse = self.sparse and self._is_sparse(start)
        return READY

    def _is_sparse(self, start: Iterate) -> bool:
        A = start.data.A
        if not (
            issparse(A)
            or len(A) <= SOLVER_CHOICE.few_dense_rows
            or SOLVER_CHOICE.sparse_ratio * np.count_nonzero(A) < A.size
        ):
            return False
        self.nlp.visit(start)
        return self.hessians.are_sparse(start)

    def _make_dense(self, start: Iterate) -> None:
        n, m = self.nlp.n, self.nlp.m
        if not self.nlp.constraints.dense:
            checks.fits_in_memory(12 * n * n + 4 * n * m, "SQP", "Leave keep_feasible out.")
            self.nlp.make_dense(start)

    def sqp(self, start: Iterate | None) -> Stage:
        """From this point, or else from the first."""
        report = self.report()
        return Stage("sqp", partial(self._by_sqp, report), report, start or self.first)

    def _by_sqp(self, report: LagrangianReport, runner: Runner) -> StageResult:
        self._make_dense(runner.point)
        options, outcome, self.outcome = self.options, self.outcome, None
        if outcome is not None and (point := self.nlp.resume(outcome)) is not None:
            runner.go_to(point)
        else:
            outcome = None
        model: Model = DampedBFGS(options.initial)
        if options.second_order and not self._hessians_are_too_dear:
            model = (GaussNewton if self.is_fit else NewtonModel)(self.hessians)
        sqp = self._sqp(self.nlp, model)
        if not sqp.begin(runner.point):
            return runner.ended(not_finite("Hessian"))
        if outcome is not None and outcome.matrix is not None and not options.second_order:
            model.adopt(outcome.matrix)
            sqp.prepare(runner.point)
        test = SQPTest(sqp, self.call.tolerances)
        report.hessians = lambda: [sqp.subproblem.H]
        report.measures = lambda point: model.trusted or test.has_measured(point)
        return runner.run(_sqp_plan("sqp", test))

    def _sqp(self, nlp: NLP, model: Model) -> SQP:
        return SQP(nlp, model, self.options.first_step, self.options.any_step)

    def relaxed(self, result: StageResult) -> Stage:
        """It hands over, unless rows that have no multipliers call for a better result."""
        return Stage("", partial(self._relax, result), result.report)

    def _relax(self, result: StageResult, runner: Runner) -> StageResult:
        nlp, point, solved = self.nlp, result.point, result.status == Status.CONVERGED
        try:
            relaxation = Relaxation(nlp, point, solved)
            if not relaxation.powers.any():
                return READY
            with relaxation.problem() as moved:
                sqp = self._sqp(moved, DampedBFGS())
                moved.make_dense(moved.first)
                if not (moved.admit(moved.first) and sqp.begin(moved.first)):
                    return READY
                test = SQPTest(sqp, Tolerances())
                end = runner.run(_sqp_plan("relaxed_sqp", test), moved.first)
                negligible = OBJECTIVE_TEST.acceptable * (variation := test.variation(end.point))
                refuted = relaxation.undercuts(moved, end.point, negligible) or (
                    end.status == Status.NO_PROGRESS  # on a further such row
                    and end.name != "bundle"
                    and (Relaxation(moved, end.point).powers > relaxation.powers).any()
                )
            back = relaxation.way_back(sqp, end.point) if end.status == Status.CONVERGED else None
        except BudgetSpent:
            return READY
        if end.status == Status.STOPPED_BY_CALLBACK:
            return result._replace(verdict=end.verdict)
        if back is None or not nlp.admit(back):
            doubt = Verdict(
                Status.NO_PROGRESS,
                "No progress: x may not be a minimiser, as some constraints have no gradient on "
                "their limits. Give g in place of min(g, 0), and h in place of abs(h) or h**2.",
            )
            return StageResult("", point, doubt, result.report) if refuted else READY
        if solved and point.f - back.f <= FIT.stalled_reduction * variation:
            return READY
        nlp.set_multipliers(back, end.point.data.multipliers)
        verdict = converged(
            f"the constraints hold to {nlp.violation(back):.2g}. Some have no gradient on their "
            "limits, so x was reached from a minimiser just beyond those"
        )
        return StageResult("", back, verdict, result.report)

    @property
    def _hessians_are_too_dear(self) -> bool:
        """Whether each would take n^2 / 2 values, and the user has given no part."""
        objective = self.hessians.objective
        if objective is None or objective.given is not None:
            return False
        by_values = any(b.differenced and b.pattern is None for b in self.hessians.weighted)
        return self.nlp.n > SOLVER_CHOICE.few and (by_values or not self.nlp.objective.exact)

    def interior_point(self) -> Stage:
        """From the first point."""
        report = self.report()
        return Stage("interior_point", partial(self._by_interior_point, report), report, self.first)

    def _by_interior_point(self, report: LagrangianReport, runner: Runner) -> StageResult:
        self.first.data.multipliers = np.zeros(self.nlp.m)  # SQP may have left its own
        if self.nlp.coarse:
            self.nlp.sharpen(self.first)
        matrix = KKTMatrix(self.nlp.n, self.nlp.m, self.dense or not self.is_fit)
        scaled = ScaledNLP(self.nlp, self.hessians, self.first, matrix)
        report.hessians, method = lambda: scaled.terms, InteriorPoint(scaled)
        convergence = InteriorTest(method, self.call.tolerances)
        try:
            return runner.iterate(method, Termination(convergence, NoRecovery(convergence)))
        except FactorTooDear as cost:
            report.hessians = list
            message = f"No progress: a factor of the constrained system would take {cost}."
            return runner.ended(Verdict(Status.NO_PROGRESS, message))

    def near_feasible(self, result: StageResult) -> Iterate | None:
        """The end of a stage that failed, if it is a better start than the first point."""
        last = result.point
        if last is None or last is self.first or self.nlp.escaped(last):
            return None
        return last if self.nlp.feasible(last, KKT_TEST.roughly_feasible) else None

    def may_lack_multipliers(self, result: StageResult) -> bool:
        ended = result.status in (Status.CONVERGED, Status.NO_PROGRESS) and not result.hands_over
        return (
            ended
            and self.curved
            and not self.forced
            and result.name != "bundle"  # cutting planes have their own proof
            and self.nlp.feasible(result.point, KKT_TEST.roughly_feasible)
        )

    def another_path_may_help(self, failed: StageResult) -> bool:
        """Whether SQP has failed far from curved rows, which a barrier method may reach."""
        if failed.status == Status.INFEASIBLE and not self.options.second_order:
            return False  # Hessians by differences would make the same verdict slow in coming
        nlp, last = self.nlp, failed.point
        far = nlp.escaped(last) or not nlp.feasible(last, KKT_TEST.roughly_feasible)
        return far and self.curved and not self.forced
