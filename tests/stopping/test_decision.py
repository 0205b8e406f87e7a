"""The decision, from evidence made up for it, and the evidence that it must not be given."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import METHODS, over

from scipyx_methods._stopping.decision import Action, decide
from scipyx_methods._stopping.evidence import Evidence

SOLVED = Evidence(
    predicted_reduction=1e-22,
    move=1e-11,
    value=1.0,
    fall=5.0,
    negligible_move=1e-10,
    confirmed=True,
)
FAR = replace(SOLVED, predicted_reduction=0.5, move=0.3)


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
        (
            replace(SOLVED, predicted_reduction=0.5),
            Action.GO_ON,
        ),  # a short step across a narrow valley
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


@over(METHODS)
def test_a_dip_between_two_stairs_is_not_a_minimum(method):
    def stairs(x):
        k = np.round(x[1] * 1e4)
        return (x[0] - 1) ** 2 + 1e-3 * abs(k) - 0.5 * (40 < k < 60) + 1

    result = minimize(stairs, [3.0, 0.0], method=method)
    assert not result.success or result.fun < 0.6


@over(METHODS)
def test_a_distant_minimum_is_reached_without_overflowing_the_function(method):
    far = 2e24
    result = method(lambda x: (1 - x[0] / far) ** 2, [3.0], jac=lambda x: 2 * (x - far) / far**2)
    assert result.success
    assert result.x[0] == pytest.approx(far, rel=1e-6)
