"""Starts at zero, odd units and noise, with constraints and no derivatives."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from support import Recorded, over

import scipyx_methods as sx

BOTH = [sx.bfgs, sx.cubic_newton]
GAINS = np.array([0.1, 0.5, 1, 2, 5, 9])
UNITS = [1e-6, 1e-7, 1e-12, 10.0 ** (6 * (-1) ** np.arange(6))]


def capacity(power):
    return np.log1p(GAINS * power).sum()


@over(BOTH)
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("keep", [False, True])
def test_water_filling_from_zero(method, unit, keep):
    fun, row = Recorded(lambda x: -capacity(x / unit)), np.ones((1, 6)) / unit
    budget = LinearConstraint(row, -np.inf, 2, keep_feasible=keep)
    result = minimize(fun, np.zeros(6), bounds=Bounds(0, np.inf), constraints=budget, method=method)
    level = (2 + (1 / GAINS[3:]).sum()) / 3
    assert result.success, result.message
    assert_allclose(result.x / unit, np.maximum(level - 1 / GAINS, 0), atol=1e-4)
    assert not keep or all(row @ x <= 2 for x in fun.points)


@over([*BOTH, sx.lbfgs])
@pytest.mark.parametrize("unit", UNITS[:3])
def test_the_same_with_a_price_and_bounds_alone(method, unit):
    result = minimize(
        lambda x: x.sum() / unit - capacity(x / unit),
        np.zeros(6),
        bounds=Bounds(0, np.inf),
        method=method,
    )
    assert result.success, result.message
    assert_allclose(result.x / unit, np.maximum(1 - 1 / GAINS, 0), atol=1e-4)


def jitter(x):
    return zlib.crc32(x.tobytes()) / 2**31 - 1


def bowl(x):
    return (x - [2, 1, 3]) ** 2 @ [1, 5, 2]


def on_ball(method, fun=bowl, ball=lambda x: x @ x, start=0.0):
    rows = [NonlinearConstraint(ball, -np.inf, 1), LinearConstraint([1, 1, 1], 1.2, 1.2)]
    return minimize(fun, np.full(3, start), constraints=rows, method=method)


@over(BOTH)
@pytest.mark.parametrize(
    ("change", "atol"),
    [
        ({}, 1e-6),
        ({"fun": lambda x: bowl(x) + 1.5e7}, 1e-3),
        ({"fun": lambda x: bowl(x) * (1 + 1e-5 * jitter(x))}, 1e-2),
        ({"ball": lambda x: x @ x * (1 + 1e-7 * jitter(x))}, 1e-3),
    ],
)
def test_a_start_at_the_turning_point_of_a_row(method, change, atol):
    result = on_ball(method, **change)
    assert result.success, result.message
    assert_allclose(result.x, on_ball("SLSQP", start=0.1).x, atol=max(atol, 1e-4))
    assert_allclose(result.x, on_ball(method, start=0.1).x, atol=atol)
    assert result.nfev < 1500


def test_a_wrong_jacobian_is_suspected_early():
    wrong = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: 2 * x}
    result = minimize(bowl, np.zeros(3), constraints=wrong, method=sx.bfgs)
    assert result.status == sx.Status.NO_PROGRESS
    assert "check_derivatives" in result.message
    assert result.nit < 300


@over(BOTH)
def test_linear_rows_that_barely_clash(method):
    rows = LinearConstraint(np.ones((2, 3)), [1, 1 + 1e-6], [1, 1 + 1e-6])
    result = minimize(bowl, np.zeros(3), constraints=rows, method=method)
    assert result.status == sx.Status.INFEASIBLE
    assert result.constr_violation < 2e-6


def test_a_row_that_is_not_finite_is_named():
    result = on_ball(sx.bfgs, ball=lambda x: np.nan)
    assert result.status == sx.Status.NON_FINITE
    assert "constraint" in result.message


def test_a_row_that_is_undefined_all_around_the_start_ends_the_run():
    row = {"type": "ineq", "fun": lambda x: 1.5 - x.sum() if x.sum() >= 2 else np.nan}
    result = sx.minimize(lambda x: (x - [1, 2]) @ (x - [1, 2]), [1, 1], constraints=row)
    assert not result.success


@pytest.mark.parametrize("allowed", [3, 4, 6])
def test_an_error_that_keeps_being_raised_propagates(allowed):
    calls = iter(range(10**6))

    def fun(x):
        if next(calls) >= allowed:
            raise RuntimeError("spent")
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + x[0] * x[1]

    with pytest.raises(RuntimeError, match="spent"):
        sx.minimize(fun, [1, 1], constraints={"type": "eq", "fun": lambda x: x[0] - x[1]})


def test_an_old_multiplier_does_not_hold_a_variable_on_its_bound():
    """The largest box with a given surface is a cube, and f is zero while any side is."""
    units = np.array([0.502243701857817, 3.0258946818595134, 95.58418047801032])
    row = {"type": "ineq", "fun": lambda x: 14.5 - 2 * (x / units) @ np.roll(x / units, 1)}
    result = sx.minimize(
        lambda x: -np.prod(x / units), np.zeros(3), bounds=[(0, None)] * 3, constraints=row
    )
    assert result.fun == pytest.approx(-((14.5 / 6) ** 1.5))
