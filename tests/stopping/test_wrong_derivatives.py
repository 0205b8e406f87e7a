"""Derivatives that do not belong to the function must not lead to a wrong success."""

import numpy as np
import pytest
from scipy import optimize
from support import TRUTH, misfit, misfit_jac, over

import scipyx_methods as sx

LEAST = misfit(TRUTH) @ misfit(TRUTH) / 2


@pytest.mark.parametrize("seed", range(30))
def test_a_small_slip_in_a_gradient(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(50, 4)) * [1, 10, 100, 0.1]
    X *= np.sign(X @ [1, 0.1, 0.01, 10] + 2 * rng.normal(size=50))[:, None]

    def ridge(w):
        return np.logaddexp(0, -X @ w).sum() + w @ w / 2

    def slope(w):
        return w - X.T @ (1 / (1 + np.exp(X @ w)))

    right = sx.minimize(ridge, np.zeros(4), jac=slope)
    assert right.success and right.fun < (1 + 1e-9) * optimize.minimize(ridge, right.x).fun
    assert not sx.minimize(ridge, np.zeros(4), jac=lambda w: slope(w) + w).success


@pytest.mark.parametrize("factor", [1, 1e10, 1e17, 1e24])
@pytest.mark.parametrize("options", [{}, {"xtol": 1e-8}])
def test_a_jacobian_that_is_far_too_large(factor, options):
    result = sx.least_squares(misfit, [1, 1, 1], lambda p: factor * misfit_jac(p), **options)
    assert result.success == (factor == 1) == (result.cost < 1.001 * LEAST)


@over([sx.bfgs, sx.cubic_newton])
def test_a_slope_in_a_variable_that_f_ignores(method):
    result = method(lambda x: (x[0] - 1) ** 2 + 1, [0.0, 0.5], jac=lambda x: [2 * (x[0] - 1), 1e-5])
    assert not result.success
