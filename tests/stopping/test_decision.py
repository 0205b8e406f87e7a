"""The decision, from evidence made up for it, and the evidence that it must not be given."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import BY_GRADIENTS, METHODS, Recorded, over

from scipyx_methods._results import FTOL, GTOL, XTOL
from scipyx_methods._solvers.stopping.decision import Action, decide
from scipyx_methods._solvers.stopping.evidence import Evidence, Grounds

SOLVED = Evidence(
    predicted_reduction=1e-22,
    move=1e-11,
    value=1.0,
    fall=5.0,
    negligible_move=1e-10,
    confirmed=True,
)
FAR = replace(SOLVED, predicted_reduction=0.5, move=0.3)
# Each of these passes one test only, and narrowly.
SHORT = replace(SOLVED, predicted_reduction=9e-13)
VANISHING = replace(SOLVED, predicted_reduction=1e-20, value=1e-20, spread=9e-7)
NEGLIGIBLE = replace(FAR, predicted_reduction=9e-9, negligible_reduction=1e-8)
TOLERABLE = replace(FAR, tolerable_reduction=0.6, exhausted=True)
ACCEPTABLE = replace(FAR, acceptable_reduction=0.6)

BY_STEP = Grounds("the Newton step is 1e-11 of x's length (limit 1e-10)", XTOL)
BY_REDUCTION = Grounds("a step would gain 9e-09 (limit 1e-08)", FTOL)
AS_TOLERABLE = Grounds(
    "a step would gain 0.5, and noise or rounding allows no better than 0.6", FTOL
)
AS_ACCEPTABLE = Grounds("a step would gain 0.5 (acceptable level, limit 0.6)", FTOL)
AS_ASKED = Grounds("the user's test passed", GTOL)

SUCCESSES = {
    "short step": (SHORT, BY_STEP),
    "short step comes first": (replace(SHORT, negligible_reduction=1.0), BY_STEP),
    "vanishing": (VANISHING, BY_STEP),
    "negligible": (NEGLIGIBLE, BY_REDUCTION),
    "acceptable": (ACCEPTABLE, AS_ACCEPTABLE),
    "tolerable": (TOLERABLE, AS_TOLERABLE),
    "tolerable, step needed": (replace(TOLERABLE, step_needed=True), AS_TOLERABLE),
    "requested": (replace(FAR, by_default=False, requested=AS_ASKED), AS_ASKED),
    "requested comes first": (replace(SHORT, requested=AS_ASKED), AS_ASKED),
    "request out of reach": (replace(SHORT, by_default=False, exhausted=True), BY_STEP),
}
NEAR_MISSES = {
    "short step, too long": replace(SHORT, move=1.1e-10),
    "short step, not settled": replace(SHORT, predicted_reduction=1.1e-12),
    "vanishing, too long": replace(VANISHING, move=1.1e-10),
    "vanishing, wide spread": replace(VANISHING, spread=1.1e-6),
    "negligible, too large": replace(NEGLIGIBLE, predicted_reduction=1.1e-8),
    "acceptable, too large": replace(ACCEPTABLE, acceptable_reduction=0.4),
    "acceptable, but the user has a test": replace(ACCEPTABLE, by_default=False),
    "tolerable, too large": replace(TOLERABLE, tolerable_reduction=0.4),
    "tolerable, remedies left": replace(TOLERABLE, exhausted=False),
    "request not met": replace(SHORT, by_default=False),
}


@pytest.mark.parametrize(
    ("evidence", "action"),
    [
        (SOLVED, Action.SUCCEED),
        (replace(SOLVED, confirmed=False), Action.CONFIRM),
        (replace(SOLVED, trusted=False), Action.RECOVER),
        (replace(SOLVED, unmet=True), Action.RECOVER),
        (replace(SOLVED, unmet=True, exhausted=True), Action.FAIL),
        (replace(SOLVED, lower=object()), Action.RECOVER),
        (replace(SOLVED, by_default=False), Action.GO_ON),
        (replace(SOLVED, predicted_reduction=0.5), Action.GO_ON),  # across a narrow valley
        (FAR, Action.GO_ON),
        (replace(FAR, slowed=True), Action.RECOVER),
        (replace(FAR, stuck=True, exhausted=True), Action.FAIL),
        (replace(FAR, tolerable_reduction=1.0), Action.GO_ON),
        (replace(FAR, tolerable_reduction=1.0, exhausted=True), Action.SUCCEED),
    ],
)
def test_decision_follows_from_the_evidence_and_changes_none_of_it(evidence, action):
    before = copy(evidence)
    assert decide(evidence)[0] is action
    assert evidence == before


@pytest.mark.parametrize("case", SUCCESSES)
def test_a_success_gives_its_reason_and_test_number(case):
    evidence, grounds = SUCCESSES[case]
    assert decide(evidence) == (Action.SUCCEED, grounds)


@pytest.mark.parametrize("case", NEAR_MISSES)
def test_a_near_miss_goes_on(case):
    assert decide(NEAR_MISSES[case]) == (Action.GO_ON, None)


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({"confirmed": False}, (Action.CONFIRM, AS_ASKED)),
        ({"trusted": False}, (Action.RECOVER, None)),
        ({"unmet": True}, (Action.RECOVER, AS_ASKED)),
    ],
)
def test_a_requested_test_is_checked_like_any_other(changes, outcome):
    assert decide(replace(FAR, by_default=False, requested=AS_ASKED, **changes)) == outcome


@pytest.mark.parametrize("case", [case for case in SUCCESSES if "tolerable" not in case])
def test_a_needed_step_overrules_all_but_the_tolerable_reduction(case):
    assert decide(replace(SUCCESSES[case][0], step_needed=True)) == (Action.GO_ON, None)


@pytest.mark.parametrize(
    ("evidence", "outcome"),
    [
        (replace(FAR, confirmed=False), (Action.CONFIRM, None)),
        (FAR, (Action.RECOVER, None)),
        (replace(FAR, exhausted=True), (Action.FAIL, None)),
        (replace(FAR, exhausted=True, trusted=False), (Action.GO_ON, None)),
        (SHORT, (Action.RECOVER, BY_STEP)),
        (replace(SHORT, exhausted=True), (Action.FAIL, BY_STEP)),
    ],
)
def test_infeasibility_fails_only_when_trusted_confirmed_and_beyond_remedy(evidence, outcome):
    assert decide(replace(evidence, infeasible=True)) == outcome


@over(METHODS)
def test_a_dip_between_two_stairs_is_not_a_minimum(method):
    def stairs(x, rise):
        k = np.round(x[1] * 1e4)
        return (x[0] - 1) ** 2 + rise * (1e-3 * abs(k) - 0.5 * (40 < k < 60)) + 1

    solved = 0
    for start in np.linspace(2, 4, 9):
        fun = Recorded(stairs)
        result = minimize(fun, [start, 0.0], args=1, method=method)
        solved += result.success
        if result.success and result.fun > 0.6:
            # Only a model across many stairs may accept the lowest of those around x.
            assert "noise in f" in result.message
            assert result.fun < min(stairs(x, 1) for x in fun.points) + 1e-3
    assert solved >= 6
    assert minimize(stairs, [3.0, 0.0], args=0, method=method).success  # a level floor is one


@over(BY_GRADIENTS)
def test_a_distant_minimum_is_reached_without_overflowing_the_function(method):
    far = 2e24
    result = method(lambda x: (1 - x[0] / far) ** 2, [3.0], jac=lambda x: 2 * (x - far) / far**2)
    assert result.success
    assert result.x[0] == pytest.approx(far, rel=1e-6)
