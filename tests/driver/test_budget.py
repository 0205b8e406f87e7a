"""Limits and exceptions take effect from the first call, and in the middle of a difference."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen
from support import FITTERS, METHODS, Recorded, over

import scipyx_methods as sx
from scipyx_methods._driver import budget

START = np.linspace(-1, 0.5, 12)  # a gradient costs 12 calls, and a Hessian about 90


def chain(x):
    return np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x[0]]


@pytest.fixture
def slow(monkeypatch):
    """Records a function, each call of which takes one second on the budget's clock."""

    def record(function):
        recorded = Recorded(function)
        monkeypatch.setattr(budget, "perf_counter", lambda: float(len(recorded)))
        return recorded

    return record


@over(METHODS)
@pytest.mark.parametrize("limit", [1, 5, 20, 70])
@pytest.mark.parametrize("name", ["maxfun", "maxtime"])
def test_minimize_keeps_to_a_limit_inside_differences(slow, method, name, limit):
    fun = slow(rosen)
    result = minimize(fun, START, method=method, options={name: limit})
    assert result.status == sx.Status.BUDGET_REACHED
    assert name in result.message
    assert result.nfev == len(fun) <= limit
    assert result.fun == rosen(result.x) <= rosen(START)


@over(FITTERS)
@pytest.mark.parametrize("limit", [1, 5, 20, 40])
@pytest.mark.parametrize("name", ["maxfun", "maxtime"])
def test_a_fit_keeps_to_a_limit_inside_differences(slow, method, name, limit):
    fun = slow(chain)
    result = sx.least_squares(fun, START, method=method, **{name: limit})
    assert (result.success, result.status) == (False, 0)
    assert name in result.message
    assert result.ncalls == len(fun) <= limit
    assert result.cost == pytest.approx(np.sum(chain(result.x) ** 2) / 2)


@pytest.mark.parametrize("limit", [1, 5, 20])
@pytest.mark.parametrize("name", ["maxfun", "maxtime"])
def test_root_keeps_to_a_limit_inside_differences(slow, name, limit):
    fun = slow(chain)
    result = sx.root(fun, START, options={name: limit})
    assert (result.success, result.status) == (False, 2)
    assert result.nfev == len(fun) <= limit


@over(METHODS)
def test_no_time_at_all_still_gives_the_value_at_the_start(method):
    fun = Recorded(rosen)
    result = minimize(fun, START, method=method, options={"maxtime": 0})
    assert (result.status, result.fun, len(fun)) == (sx.Status.BUDGET_REACHED, rosen(START), 1)


def assert_propagates(solve, function, call):
    """A StopIteration that `function` raises at that call comes out of `solve` as it is."""
    error, calls = StopIteration("out of samples"), []

    def exhausted(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return function(x)

    with pytest.raises(StopIteration) as caught:
        solve(exhausted)
    assert caught.value is error
    assert len(calls) == call


@over(METHODS)
@pytest.mark.parametrize("call", [1, 4, 30])
def test_stop_iteration_passes_through_a_gradient_or_hessian(method, call):
    assert_propagates(lambda fun: minimize(fun, START, method=method), rosen, call)


@pytest.mark.parametrize("solver", [sx.least_squares, sx.root], ids=["least_squares", "root"])
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_stop_iteration_passes_through_a_jacobian(solver, scheme):
    assert_propagates(lambda fun: solver(fun, START, jac=scheme), chain, 4)
