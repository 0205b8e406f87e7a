"""The test problems' derivatives, against the complex step and central differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.sparse import issparse

from scipyx_methods import problems

ALL = [
    problems.rosenbrock(),
    problems.rosenbrock(5),
    problems.chebyshev_oscillator(4),
    problems.quartic(4),
    problems.logistic_regression(4),
    *problems.more_garbow_hillstrom(),
]
each = pytest.mark.parametrize("problem", ALL, ids=lambda p: p.name)


def assert_derivative(function, derivative, x):
    def central(h):
        return np.array([function(x + h * e) - function(x - h * e) for e in np.eye(x.size)]) / 2 / h

    expected = (4 * central(5e-4) - central(1e-3)).T / 3
    actual = derivative(x)
    actual = actual.toarray() if issparse(actual) else actual
    assert_allclose(actual, expected, rtol=1e-6, atol=1e-12 * np.max(np.abs(function(x))) + 1e-9)


@each
def test_derivatives(problem):
    x = problem.x0 + np.random.default_rng(0).uniform(0.05, 0.2, problem.x0.size)
    assert_derivative(problem.fun, problem.jac, x)
    assert_derivative(problem.jac, problem.hess, x)
    if problem.residuals is not None:
        assert_derivative(problem.residuals, problem.residual_jac, x)
        assert problem.fun(x) == pytest.approx((problem.residuals(x) ** 2).sum())


@pytest.mark.parametrize("problem", [p for p in ALL if p.x_min is not None], ids=lambda p: p.name)
def test_known_minima(problem):
    assert problem.fun(problem.x_min) == pytest.approx(problem.f_min, abs=1e-14)
    assert_allclose(problem.jac(problem.x_min), 0, atol=1e-9)


def test_rosenbrock_is_scipys():
    x = np.linspace(-1, 2, 7)
    assert problems.rosenbrock(7).fun(x) == pytest.approx(rosen(x))
