"""Each plan on stub stages: which stages it asks for, and which result it settles on."""

from types import SimpleNamespace

import numpy as np
import pytest

from scipyx_methods import Status
from scipyx_methods._driver.stage import READY, StageResult
from scipyx_methods._fitting.initial_guess.plan import curve_fit_plan
from scipyx_methods._plans.constrained import constrained_plan
from scipyx_methods._plans.descent import descent_plan
from scipyx_methods._plans.equations import equations_plan
from scipyx_methods._plans.least_squares import least_squares_plan
from scipyx_methods._plans.minimize import minimize_plan
from scipyx_methods._solvers.stopping.lead import Lead
from scipyx_methods._solvers.stopping.verdict import Verdict


def ended(status, point=None, **fields):
    return StageResult("", point, Verdict(status, status.name, **fields))


SOLVED, STUCK = ended(Status.CONVERGED), ended(Status.NO_PROGRESS)
INFEASIBLE, NON_FINITE = ended(Status.INFEASIBLE), ended(Status.NON_FINITE)
SPENT = ended(Status.BUDGET_REACHED, limit="maxiter")
PASSED_ON = ended(Status.NO_PROGRESS, hands_over=True)


class Stubs:
    """Any method that is not given makes a stage, which is just its name and its arguments."""

    by_values = False

    def has_routine(self, *_):
        return False

    needs_values = may_be_distance = may_doubt_hessian = has_routine

    def __init__(self, **given):
        vars(self).update(given)

    def __getattr__(self, name):
        return lambda *args, **kwargs: (name, *args, *kwargs.values()) if args else name


def play(plan, *script):
    """Checks that the plan yields each stage of the script, and answers with its result."""
    result = None
    for stage, following in script:
        assert plan.send(result) == stage
        result = following
    with pytest.raises(StopIteration) as end:
        plan.send(result)
    return end.value.value


def descent(outlasts=False):
    return Stubs(may_outlast=lambda result: outlasts and result is SPENT)


class TestDescent:
    @pytest.mark.parametrize("result", [SOLVED, STUCK, SPENT])
    def test_a_method_that_ends_is_not_followed(self, result):
        assert play(descent_plan(descent()), ("method", result)) is result

    def test_a_lead_is_one_stage_and_then_steps_go_on(self):
        lead = Lead("lower", "probe", "why")
        found = ended(Status.NO_PROGRESS, hands_over=True, lead=lead)
        script = ("method", found), (("follow", lead), PASSED_ON), ("resume", SOLVED)
        assert play(descent_plan(descent()), *script) is SOLVED

    def test_a_lead_may_end_the_run(self):
        lead = Lead("lower", "newton", "why")
        found = ended(Status.NO_PROGRESS, hands_over=True, lead=lead)
        assert play(descent_plan(descent()), ("method", found), (("follow", lead), STUCK)) is STUCK

    def test_a_kink_goes_to_the_bundle_method_which_may_hand_back(self):
        kink = ("method", ended(Status.NO_PROGRESS, hands_over=True, kink=True))
        assert play(descent_plan(descent()), kink, ("bundle", SOLVED)) is SOLVED
        assert (
            play(descent_plan(descent()), kink, ("bundle", PASSED_ON), ("resume", STUCK)) is STUCK
        )

    def test_a_default_limit_is_outlasted(self):
        script = ("method", SPENT), ("outlast", READY), ("resume", SOLVED)
        assert play(descent_plan(descent(outlasts=True)), *script) is SOLVED


@pytest.mark.parametrize("plan", [minimize_plan, least_squares_plan])
class TestMinimizeAndLeastSquares:
    def test_a_bad_start_ends_the_run(self, plan):
        assert play(plan(Stubs()), ("start", NON_FINITE)) is NON_FINITE

    def test_without_constraints_the_method_descends(self, plan):
        stages = Stubs(constrained=False, descent=descent)
        assert play(plan(stages), ("start", READY), ("method", SOLVED)) is SOLVED

    def test_a_routine_stage_comes_first_and_may_end_the_run(self, plan):
        stages = Stubs(has_routine=lambda: True)
        assert play(plan(stages), ("start", READY), ("routine_stage", SOLVED)) is SOLVED

    def test_the_method_goes_on_from_a_routine_stage(self, plan):
        stages = Stubs(has_routine=lambda: True, constrained=False, descent=descent)
        resume = [("resume", READY)] * (plan is minimize_plan)
        script = ("start", READY), ("routine_stage", PASSED_ON), *resume, ("method", SOLVED)
        assert play(plan(stages), *script) is SOLVED

    def test_constraints_have_their_own_plan(self, plan):
        stages = Stubs(constrained=True)
        assert play(plan(stages), ("start", READY), ("inactive_phase", SOLVED)) is SOLVED


def constrained(*script, feasible=None, helps=True, doubtful=False, **facts):
    """Plays what follows a trial that has reached a constraint."""
    facts = {"sparse": False, "dense": True, "curved": True} | facts
    facts |= {"may_lack_multipliers": lambda _: doubtful, "relaxed": lambda _: "relaxed"}
    nlp = Stubs(near_feasible=lambda _: feasible, another_path_may_help=lambda _: helps, **facts)
    stages = Stubs(linearised=lambda: nlp, last_resort=lambda *_: "last_resort")
    return play(constrained_plan(stages), ("inactive_phase", PASSED_ON), *script)


class TestConstrained:
    PREPARED = "prepare", READY

    def test_a_method_that_keeps_its_steps_gets_the_last_resort(self):
        stages = Stubs(linearised=lambda: None)
        script = ("inactive_phase", READY), (("last_resort", READY, None), SOLVED)
        assert play(constrained_plan(stages), *script) is SOLVED

    def test_a_failure_in_preparing_stands(self):
        assert constrained(("prepare", NON_FINITE)) is NON_FINITE

    def test_a_problem_too_large_for_either_gets_the_last_resort(self):
        assert constrained(self.PREPARED, ("last_resort", SOLVED), dense=False) is SOLVED

    @pytest.mark.parametrize("result", [SOLVED, SPENT])
    def test_sqp_is_final_unless_it_fails(self, result):
        assert constrained(self.PREPARED, (("sqp", None), result)) is result

    def test_rows_with_no_multipliers_are_relaxed_and_the_result_stands_if_that_hands_over(self):
        script = self.PREPARED, (("sqp", None), STUCK)
        assert constrained(*script, ("relaxed", SOLVED), helps=False, doubtful=True) is SOLVED
        assert constrained(*script, ("relaxed", PASSED_ON), helps=False, doubtful=True) is STUCK

    def test_a_failure_of_sqp_stands_if_no_other_path_would_help(self):
        assert constrained(self.PREPARED, (("sqp", None), STUCK), helps=False) is STUCK

    @pytest.mark.parametrize("failure", [STUCK, INFEASIBLE])
    def test_the_interior_point_method_follows_sqp(self, failure):
        script = self.PREPARED, (("sqp", None), failure), ("interior_point", SOLVED)
        assert constrained(*script) is SOLVED

    def test_after_two_failures_sqp_goes_on_from_a_feasible_point_or_its_failure_stands(self):
        script = self.PREPARED, (("sqp", None), INFEASIBLE), ("interior_point", STUCK)
        assert constrained(*script) is INFEASIBLE
        assert constrained(*script, (("sqp", "near"), SOLVED), feasible="near") is SOLVED

    @pytest.mark.parametrize("failure", [STUCK, INFEASIBLE])
    def test_sqp_follows_the_interior_point_method(self, failure):
        script = self.PREPARED, ("interior_point", failure), (("sqp", "near"), SOLVED)
        assert constrained(*script, sparse=True, feasible="near") is SOLVED

    def test_linear_constraints_that_are_infeasible_are_so_everywhere(self):
        script = self.PREPARED, ("interior_point", INFEASIBLE)
        assert constrained(*script, sparse=True, curved=False) == INFEASIBLE

    def test_a_large_problem_that_sticks_gets_the_last_resort(self):
        script = self.PREPARED, ("interior_point", STUCK), ("last_resort", SOLVED)
        assert constrained(*script, sparse=True, dense=False) is SOLVED


def residual(size):
    return SimpleNamespace(f=size**2 / 2, data=SimpleNamespace(F=np.array([size])))


class TestEquations:
    START, FAR, NEAR = residual(1.0), residual(0.5), residual(1e-4)

    def after_secant(self, end, *script):
        stages = Stubs(first=self.START, suits_secant_steps=lambda: True, descent=descent)
        stalled = StageResult("", None, Verdict(Status.NO_PROGRESS, "", point=end, hands_over=True))
        return play(equations_plan(stages), ("start", READY), ("secant", stalled), *script)

    def test_secant_steps_are_final_unless_they_hand_over(self):
        stages = Stubs(suits_secant_steps=lambda: True)
        assert play(equations_plan(stages), ("start", READY), ("secant", SOLVED)) is SOLVED

    def test_where_they_do_not_suit_the_method_runs_alone(self):
        stages = Stubs(first=None, suits_secant_steps=lambda: False, descent=descent)
        assert play(equations_plan(stages), ("start", READY), ("method", STUCK)) is STUCK

    def test_if_they_gained_nothing_the_method_runs_once(self):
        assert self.after_secant(self.START, ("method", STUCK)) is STUCK

    def test_an_end_that_is_nearly_a_root_is_tried_first_and_briefly(self):
        script = (("general", self.NEAR, True), PASSED_ON), (("general", self.START, False), SOLVED)
        assert self.after_secant(self.NEAR, *script) is SOLVED

    @pytest.mark.parametrize("result", [SOLVED, SPENT])
    def test_otherwise_the_start_is(self, result):
        assert self.after_secant(self.FAR, (("general", self.START, False), result)) is result

    @pytest.mark.parametrize("order", [1, -1])
    def test_of_two_failures_the_one_with_less_residual_is_kept(self, order):
        less = ended(Status.INFEASIBLE, residual(0.1))
        first, second = (less, ended(Status.NO_PROGRESS, residual(0.2)))[::order]
        script = (("general", self.START, False), first), (("general", self.FAR, True), second)
        result = self.after_secant(self.FAR, *script)
        assert result.status == Status.INFEASIBLE
        assert result.verdict.point is less.point


def fitted(cost, status=Status.CONVERGED, hands_over=True):
    return ended(status, SimpleNamespace(cost=cost, x=f"x at {cost}"), hands_over=hands_over)


def curve(*script, **changes):
    """A fit of cost under 1 is good."""
    judgements = {
        "robust": False,
        "is_good": lambda fit: fit.status == Status.CONVERGED and fit.point.cost < 1,
        "is_regular": lambda fit: fit.status == Status.CONVERGED,
        "is_convincing": lambda fit, other: fit.point.cost < other.point.cost / 2,
        "better": lambda old, new: new if new.point.cost < old.point.cost else old,
        "has_calls_left": lambda: True,
        "canonical_form": lambda fit: None,
        "rearranged": lambda fit: None,
    }
    return play(curve_fit_plan(Stubs(**judgements | changes)), *script)


class TestCurveFit:
    GOOD, POOR, WORSE = fitted(0.5), fitted(5.0), fitted(9.0)
    NOT_NEAR = "rescaled_guess", READY
    SEARCH = "multistart", ended(Status.NO_PROGRESS, ["a", "b", "c"], hands_over=True)

    def test_a_good_fit_from_the_guess_needs_no_search(self):
        assert curve(("fit_from_guess", self.GOOD)) is self.GOOD

    def test_nor_does_one_that_the_user_has_stopped(self):
        stopped = fitted(5.0, Status.STOPPED_BY_CALLBACK, hands_over=False)
        assert curve(("fit_from_guess", stopped)) is stopped

    def test_an_alias_is_fitted_again_from_its_canonical_form(self):
        alias, again = ended(Status.NO_PROGRESS, "slow", hands_over=True), fitted(0.5)
        script = ("fit_from_guess", self.GOOD), ("form", alias), (("fit", "slow"), again)
        assert curve(*script, canonical_form=lambda fit: "form") is again

    def test_a_close_fit_in_doubt_has_its_parts_moved(self):
        moved, better = ended(Status.NO_PROGRESS, "swapped", hands_over=True), fitted(0.2)
        begun, doubts = ("fit_from_guess", self.GOOD), {"rearranged": lambda fit: "move"}
        assert curve(begun, ("move", moved), (("fit", "swapped"), better), **doubts) is better
        assert curve(begun, ("move", READY), **doubts) is self.GOOD

    def test_a_good_fit_from_the_rescaled_guess_needs_no_draws(self):
        rescaled = "rescaled_guess", ended(Status.NO_PROGRESS, "near", hands_over=True)
        begun = ("fit_from_guess", self.POOR), rescaled
        assert curve(*begun, (("fit", "near"), self.GOOD)) is self.GOOD
        script = (("fit", "near"), self.WORSE), self.SEARCH, (("fit", "a"), self.GOOD)
        assert curve(*begun, *script) is self.GOOD

    def test_a_poor_fit_is_followed_by_the_search_and_its_first_finalist(self):
        script = (
            ("fit_from_guess", self.POOR),
            self.NOT_NEAR,
            self.SEARCH,
            (("fit", "a"), self.GOOD),
        )
        assert curve(*script) is self.GOOD

    def test_the_second_finalist_follows_a_failure_and_the_best_fit_is_kept(self):
        failed = fitted(7.0, Status.NO_PROGRESS)
        finalists = (("fit", "a"), failed), (("fit", "b"), self.WORSE)
        assert (
            curve(("fit_from_guess", self.POOR), self.NOT_NEAR, self.SEARCH, *finalists)
            is self.POOR
        )

    def test_a_robust_fit_tries_both_finalists(self):
        finalists = (("fit", "a"), self.WORSE), (("fit", "b"), self.GOOD)
        script = ("fit_from_guess", self.POOR), self.NOT_NEAR, self.SEARCH, *finalists
        assert curve(*script, robust=True) is self.GOOD

    def test_no_finalist_is_fitted_without_calls(self):
        script = ("fit_from_guess", self.POOR), self.NOT_NEAR, self.SEARCH
        assert curve(*script, has_calls_left=lambda: False) is self.POOR

    def test_a_fit_that_was_cut_short_is_resumed_unless_the_search_convinces(self):
        cut = fitted(5.0, Status.BUDGET_REACHED)
        begun = ("fit_from_guess", cut), self.NOT_NEAR, self.SEARCH
        assert curve(*begun, (("fit", "a"), self.GOOD)) is self.GOOD
        resumed = (("fit", "a"), fitted(4.0)), (("fit", cut.point.x), self.GOOD)
        assert curve(*begun, *resumed) is self.GOOD
