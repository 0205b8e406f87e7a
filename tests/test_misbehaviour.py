"""Random calls whose functions misbehave at a random call, each held to the promises of all."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

import scipyx_methods as sx


class Raised(Exception):
    """An error of the user's that no solver may take for an undefined value."""


def raises(value):
    raise Raised


FAULTS = {
    "none": lambda value: value,
    "a list": lambda value: value.tolist(),
    "pickled": lambda value: pickle.loads(pickle.dumps(value)),
    "single precision": lambda value: value.astype(np.float32),
    "NaN": lambda value: value * np.nan,
    "infinite": lambda value: value + np.inf,
    "overflows if squared": lambda value: 0 * value + 1e155,
    "huge": lambda value: 0 * value - 1e300,
    "zero": lambda value: 0 * value,
    "raises": raises,
}


class Functions:
    """Counts the calls of each. The `victim` has the `fault` at a call, or from there on."""

    def __init__(self, victim, fault, at, lasting, box):
        self.victim, self.fault, self.at, self.lasting, self.box = victim, fault, at, lasting, box
        self.calls, self.outside = Counter(), 0

    def __call__(self, name, function):
        def counted(x):
            self.calls[name] += 1
            self.outside += not (abs(x) <= self.box).all()
            since = self.calls[name] - self.at
            spoilt = name == self.victim and (since == 0 or (self.lasting and since > 0))
            with np.errstate(all="ignore"):
                return FAULTS[self.fault if spoilt else "none"](np.asarray(function(x)))

        return counted


def draw_minimize(draw, watch, A, centre, x0):
    def slope(x):
        return A.T @ A @ (x - centre) + (x - centre) ** 3

    fun = watch("fun", lambda x: np.sum((A @ (x - centre)) ** 2 / 2 + (x - centre) ** 4 / 4))
    limits = [{}, {"ftol": 1e-9}, {"gtol": 1e-6}, {"maxfun": 25}, {"maxiter": 4}, {"history": True}]
    level = draw(st.sampled_from([None, None, 0.3, 1e3]))
    row = NonlinearConstraint(watch("row", lambda x: (x - x0) @ (x - x0)), -np.inf, level)
    call = {
        "method": draw(st.sampled_from([None, sx.bfgs, sx.cubic_newton, sx.trust_region])),
        "jac": draw(st.sampled_from([None, watch("jac", slope)])),
        "bounds": None if watch.box == np.inf else [(-watch.box, watch.box)] * x0.size,
        "constraints": [] if level is None else [row],
        "options": draw(st.sampled_from(limits)),
    }
    return lambda: sx.minimize(fun, x0, **call), "nfev", call["jac"]


def draw_residuals(draw, watch, A, centre):
    fun = watch("fun", lambda x: A @ (x - centre) + np.sin(A @ (x - centre)) / 3)
    jac = watch("jac", lambda x: A * (1 + np.cos(A @ (x - centre)) / 3)[:, None])
    return fun, draw(st.sampled_from([None, jac]))


def draw_root(draw, watch, A, centre, x0):
    fun, jac = draw_residuals(draw, watch, A, centre)
    options, watch.box = draw(st.sampled_from([{}, {"maxfev": 9}, {"eps": 1e-10}])), np.inf
    return lambda: sx.root(fun, x0, jac=jac, options=options), "nfev", jac


def draw_fit(draw, watch, A, centre, x0):
    fun, jac = draw_residuals(draw, watch, np.vstack([A, 2 * A]), centre)
    choices = [{}, {"ftol": 1e-9}, {"loss": "soft_l1"}, {"diff_step": 1e-6}, {"history": True}]
    call = draw(st.sampled_from(choices)) | {"bounds": (-watch.box, watch.box)}
    return lambda: sx.least_squares(fun, x0, jac or "2-point", **call), "ncalls", jac


@pytest.mark.parametrize("kind", [draw_minimize, draw_root, draw_fit])
@settings(max_examples=150)
@given(data=st.data())
def test_counts_are_true_and_only_the_users_errors_escape(kind, data):
    draw = data.draw
    rng, n = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 4))
    A, (centre, x0) = np.eye(n) + rng.normal(size=(n, n)) / 5, rng.uniform(-1, 1, (2, n))
    A[0] *= draw(st.booleans())  # a singular answer makes the routine solver hand over
    watch = Functions(
        victim=draw(st.sampled_from(["fun", "fun", "jac", "row"])),
        fault=draw(st.sampled_from(list(FAULTS))),
        at=draw(st.integers(2, 60)),
        lasting=draw(st.booleans()),
        box=draw(st.sampled_from([np.inf, 1.0])),
    )
    solve, all_calls, jac = kind(draw, watch, A, centre, x0)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = solve()
    except Raised as error:
        result = error.partial_result
        assert not result.success
    assert result[all_calls] == watch.calls["fun"]
    assert jac is None or result.njev == watch.calls["jac"]
    assert not watch.outside
    assert np.isfinite(result.x).all()
    assert result.success or watch.fault != "none" or "limit" in result.message


def test_any_maxfun_may_end_a_run_whose_constraint_is_not_yet_active():
    centre, x0 = np.random.default_rng(0).uniform(-1, 1, 3)[1:]
    row = NonlinearConstraint(lambda x: (x - x0) @ (x - x0), -np.inf, 0.3)
    for maxfun in range(3, 60):
        result = sx.minimize(
            lambda x: np.sum((x - centre) ** 4) / 4,
            [x0],
            jac=lambda x: (x - centre) ** 3,
            method=sx.cubic_newton,
            constraints=[row],
            options={"maxfun": maxfun},
        )
        assert result.nfev <= maxfun
        assert result.success or "maxfun" in result.message
