"""The runner and its log, on a stub problem whose points are whole numbers."""

from math import inf

import pytest
from scipy.optimize import OptimizeResult

from scipyx_methods import Status
from scipyx_methods._driver.budget import Budget
from scipyx_methods._driver.monitor import Monitor
from scipyx_methods._driver.runner import Runner
from scipyx_methods._driver.stage import READY, Stage
from scipyx_methods._driver.stage_log import StageLog
from scipyx_methods._kernels.deadline import BudgetSpent
from scipyx_methods._solvers.stopping.verdict import Verdict, converged, hand_over


class Countdown:
    """The problem, its report, its stepper and its termination test. A step costs two calls."""

    fixed_length = exact = False

    def __init__(self, start):
        self.problem, self.best, self.calls, self.ends = self, start, 0, {}

    def step(self, point):
        self.calls += 2
        end = self.ends.get(point - 1)
        if isinstance(end, BaseException):
            raise end
        self.best = point - 1
        return point - 1

    def assess(self, point, previous):
        end = self.ends.get(point)
        return end if previous is not None and isinstance(end, Verdict) else None

    def result(self, point, verdict, last):
        return OptimizeResult(x=point, status=verdict.status, message=verdict.message)

    def outranks(self, one, other):
        return one < other

    def differentiable(self, point):
        return True

    begin = describe = last_word = release = lambda *_: None

    def stage(self, name):
        return Stage(name, lambda runner: runner.iterate(self, self))

    def solve(self, names, ends, maxiter=inf):
        def plan():
            for name in names:
                result = yield name if isinstance(name, Stage) else self.stage(name)
                if not result.hands_over:
                    break
            return result

        self.ends, log = ends, StageLog("method", lambda: self.calls)
        return Runner(Budget(maxiter, inf, inf), Monitor(), log).solve(plan(), self)


def record(name, nit, nfev, reason):
    return {"name": name, "nit": nit, "nfev": nfev, "reason": reason}


def test_each_stage_goes_on_from_the_last_and_has_its_own_counts():
    ends = {7: hand_over("Slow."), 6: hand_over("Done."), 1: converged("one")}
    result = Countdown(10).solve("abc", ends)
    assert (result.x, result.nit) == (1, 9)
    assert result.stages == [
        record("a", 3, 6, "Slow."),
        record("b", 1, 2, "Done."),
        record("c", 5, 10, "Converged: one."),
    ]
    note = "At iteration 3, b took over from a, and was followed by c."
    assert result.message == f"Converged: one. {note}"


def test_a_stage_that_goes_on_under_its_name_is_no_take_over():
    result = Countdown(10).solve("aa", {7: hand_over("Slow."), 1: converged("one")})
    assert result.stages == [record("a", 9, 18, "Converged: one.")]
    assert result.message == "Converged: one."


def test_the_calls_of_a_stage_that_only_prepares_count_for_the_next():
    problem = Countdown(3)

    def prepare(runner):
        problem.calls += 5
        return READY

    result = problem.solve([Stage("", prepare), "a"], {1: converged("one")})
    assert result.stages == [record("a", 2, 9, "Converged: one.")]


def test_a_run_that_ends_before_any_stage_is_the_method_s():
    refusal = Stage("", lambda runner: runner.ended(Verdict(Status.NON_FINITE, "NaN.")))
    assert Countdown(3).solve([refusal], {}).stages == [record("method", 0, 0, "NaN.")]


def test_stages_share_the_limit_on_iterations():
    result = Countdown(10).solve("ab", {7: hand_over("Slow.")}, maxiter=5)
    assert (result.x, result.status) == (5, Status.BUDGET_REACHED)
    assert [stage["nit"] for stage in result.stages] == [3, 2]


def test_a_spent_budget_ends_the_stage_at_the_best_point():
    result = Countdown(10).solve("ab", {7: BudgetSpent("maxfun")})
    assert (result.x, result.status) == (8, Status.BUDGET_REACHED)
    assert [stage["name"] for stage in result.stages] == ["a"]


@pytest.mark.parametrize("kind", [KeyboardInterrupt, StopIteration, RuntimeError])
def test_an_exception_passes_through_the_plan_unchanged_with_the_stages_so_far(kind):
    error = kind()
    with pytest.raises(kind) as caught:
        Countdown(10).solve("ab", {7: hand_over("Slow."), 4: error})
    assert caught.value is error
    assert error.partial_result.x == 5
    counts = [(stage["name"], stage["nit"], stage["nfev"]) for stage in error.partial_result.stages]
    assert counts == [("a", 3, 6), ("b", 2, 6)]


def test_a_jump_is_one_iteration():
    problem = Countdown(10)
    jump = Stage("probe", lambda runner: runner.jump(3, problem))
    result = problem.solve(["a", jump, "a"], {9: hand_over("Saddle."), 1: converged("one")})
    assert [(stage["name"], stage["nit"]) for stage in result.stages] == [
        ("a", 1),
        ("probe", 1),
        ("a", 2),
    ]
