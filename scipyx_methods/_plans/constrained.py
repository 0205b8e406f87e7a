"""The plan for general constraints, which `minimize` and `least_squares` share."""

from typing import TYPE_CHECKING, Protocol

from .._driver.runner import Runner
from .._driver.stage import READY, Plan, Stage, StageResult
from .._results import Status
from .._solvers.constraints.constraint_set import Constraints
from .._solvers.constraints.inactive_phase import InactiveRows, RowActivated
from .._solvers.stopping.verdict import hand_over
from .._typing import Array

if TYPE_CHECKING:
    from .nlp_stages import NLPStages

FAILED_NLP = (Status.NO_PROGRESS, Status.INFEASIBLE)


class ConstrainedStages(Protocol):
    def inactive_phase(self) -> Stage:
        """The method itself, for as long as its trials are strictly feasible."""

    def linearised(self) -> "NLPStages | None":
        """SQP and the interior-point method, unless the method must take its own steps."""

    def last_resort(self, result: StageResult, nlp: "NLPStages | None") -> Stage:
        """What follows a result that hands over."""


def constrained_plan(stages: ConstrainedStages) -> Plan:
    result = yield stages.inactive_phase()
    if not result.hands_over:
        return result
    if (nlp := stages.linearised()) is not None:
        result = yield nlp.prepare()
        if result.hands_over and nlp.sparse:
            result = yield from _interior_point_first(nlp)
        elif result.hands_over and nlp.dense:
            result = yield from _sqp_first(nlp)
            if nlp.may_lack_multipliers(result):
                better = yield nlp.relaxed(result)
                result = result if better.hands_over else better
    return (yield stages.last_resort(result, nlp)) if result.hands_over else result


def _interior_point_first(nlp: "NLPStages") -> Plan:
    result = yield nlp.interior_point()
    locally_infeasible = result.status == Status.INFEASIBLE and nlp.curved
    if nlp.dense and (result.status == Status.NO_PROGRESS or locally_infeasible):
        return (yield nlp.sqp(nlp.near_feasible(result)))
    return result.with_verdict(hands_over=result.status == Status.NO_PROGRESS)


def _sqp_first(nlp: "NLPStages") -> Plan:
    first = yield nlp.sqp(None)
    if first.status not in FAILED_NLP or not nlp.another_path_may_help(first):
        return first
    second = yield nlp.interior_point()
    if second.status not in FAILED_NLP:
        return second
    point = nlp.near_feasible(second)
    return first if point is None else (yield nlp.sqp(point))


def while_inactive(runner: Runner, rows: Constraints, values: Array, plan: Plan) -> StageResult:
    """Run a plan as if there were no rows, until a trial reaches one. `values` are those at x0."""
    problem, inactive = runner.report.problem, InactiveRows(rows)
    if not inactive.encloses(values):
        return READY
    problem.inactive_rows = inactive
    try:
        return runner.run(plan)
    except RowActivated:
        return runner.ended(hand_over("A trial step reached a constraint."))
    finally:
        problem.inactive_rows = None
