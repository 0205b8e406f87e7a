"""`ftol`, `xtol` and `xatol` limit what is left, and not only the last step."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support import over

import scipyx_methods as sx

SLOW = [sx.bfgs, sx.lbfgs, sx.conjugate_gradient, sx.cubic_newton]


def valley(n, offset=1000.0):
    """Short steps across it gain little long before its end, where x is 1 and f is `offset`."""
    curvatures = np.geomspace(1e-2, 1e3, n)
    return lambda x: (offset + curvatures @ (x - 1) ** 2, 2 * curvatures * (x - 1))


def solve(method, both, x0, **options):
    return minimize(both, x0, jac=True, method=method, options=options)


@over(SLOW)
@pytest.mark.parametrize("n", [4, 9, 40])
def test_ftol_limits_what_is_left_of_f(method, n):
    result = solve(method, valley(n), np.full(n, -3.0), ftol=1e-6)
    assert result.success
    assert result.fun - 1000 < 10 * 1e-6 * 1000


@over(SLOW)
def test_ftol_is_judged_against_the_fall_if_f_has_a_large_offset(method):
    result = solve(method, valley(4, 1e9), np.full(4, -3.0), ftol=1e-6)
    assert result.success
    assert result.fun - 1e9 < 0.1


@over(SLOW)
@pytest.mark.parametrize("name", ["xtol", "xatol"])
def test_a_tolerance_on_x_limits_the_way_that_is_left(method, name):
    result = solve(method, valley(6), np.full(6, -3.0), **{name: 1e-3})
    assert result.success
    assert abs(result.x - 1).max() < 1e-2


@over(SLOW)
def test_xtol_is_relative_for_a_small_variable(method):
    result = method(lambda x: np.sum(np.hypot(1, x / 1e-5 - [1, 2])), [3e-5, 4e-5], xtol=1e-4)
    assert result.success
    assert result.x == pytest.approx([1e-5, 2e-5], rel=1e-3)


@over(SLOW)
def test_xatol_and_fatol_must_both_hold(method):
    def steep(x):
        return 1e9 * np.sum((x - 1) ** 4), 4e9 * (x - 1) ** 3

    result = solve(method, steep, [3.0, -2.0], xatol=1.0, fatol=1e-3)
    assert result.success
    assert result.fun < 1e-2


@over(SLOW)
@pytest.mark.parametrize("name", ["ftol", "xtol", "xatol"])
def test_the_default_test_ends_a_run_whose_tolerance_is_out_of_reach(method, name):
    default = solve(method, valley(4), np.full(4, -3.0))
    strict = solve(method, valley(4), np.full(4, -3.0), **{name: 1e-300})
    assert strict.success
    assert strict.nfev <= 1.5 * default.nfev + 10


def test_ftol_saves_calls():
    default, loose = (solve(sx.lbfgs, valley(60), np.zeros(60), **o) for o in ({}, {"ftol": 1e-7}))
    assert loose.success
    assert loose.nfev < 0.9 * default.nfev


@over([sx.lbfgs, sx.conjugate_gradient])
def test_a_low_maxiter_is_no_failure_if_only_the_last_digits_are_left(method):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(200, 6)) * np.geomspace(0.4, 2.5, 6), rng.random(200) < 0.5

    def both(b):
        z = X @ b
        return np.mean(np.logaddexp(0, z) - y * z), (1 / (1 + np.exp(-z)) - y) @ X / 200

    full = solve(method, both, np.zeros(6), history=True)
    enough = 1 + next(row.nit for row in full.history if row.fun - full.fun < 1e-12)
    assert enough < full.nit
    assert solve(method, both, np.zeros(6), maxiter=enough).success
    assert not solve(method, both, np.zeros(6), maxiter=3).success
