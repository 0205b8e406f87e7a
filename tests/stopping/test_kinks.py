"""Objectives with kinks, against linear programmes and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize
from scipy.special import expit
from support import METHODS, assert_mostly_solved, names, on_rosenbrock, over

import scipyx_methods as sx

USUAL = [sx.bfgs, sx.lbfgs, sx.cubic_newton, sx.trust_region]


def regression(seed, n=4, m=60):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(m), rng.uniform(0, 10, (m, n - 1))]
    return X, X @ rng.normal(0, 2, n) + rng.standard_t(2, m)


def least_deviations(X, y):
    return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(-1, 1)).fun


@over(USUAL)
@pytest.mark.parametrize("given", [False, True])
def test_least_absolute_deviations(method, given):
    X, y = regression(0)
    jac = (lambda b: np.sign(X @ b - y) @ X) if given else None
    result = minimize(lambda b: abs(y - X @ b).sum(), np.zeros(4), jac=jac, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(least_deviations(X, y), rel=1e-5)
    assert names(result)[-1] == "bundle"
    assert "kink" in result.message


@pytest.mark.parametrize(
    ("unit", "origin", "weight"), [(1e-4, 0, 1e6), (1e3, 0, 1e-7), (1, 1e3, 1)]
)
def test_units_and_origin_do_not_matter(unit, origin, weight):
    X, y = regression(1, n=3)
    start = np.full(3, origin + unit)
    result = sx.minimize(lambda z: weight * abs(y - X @ ((z - origin) / unit)).sum(), start)
    assert result.success, result.message
    assert result.fun / weight == pytest.approx(least_deviations(X, y), rel=1e-4)


@pytest.mark.parametrize("origin", [[0, 0], [1e5, 300], [5e5, 5.4e6]])
@pytest.mark.parametrize("seed", range(3))
def test_predictors_need_not_be_centred(origin, seed):
    X, y = regression(seed, n=3)
    least, X = least_deviations(X, y), X * [1, 50, 50] + [0, *origin]
    cold = sx.minimize(lambda b: abs(y - X @ b).sum(), np.zeros(3))
    warm = sx.minimize(lambda b: abs(y - X @ b).sum(), cold.x)
    for result in (cold, warm):
        assert result.success, result.message
        assert result.fun == pytest.approx(least, rel=1e-4)


def test_a_start_may_have_zeros_that_are_not_exact():
    """The least 1-norm on a plane puts everything on the largest coefficient."""
    plane = {"type": "eq", "fun": lambda x: x @ [1, 4, 2, -3] - 8}
    result = sx.minimize(lambda x: abs(x).sum(), [1e-12, 2, -3e-13, 2e-14], constraints=plane)
    assert result.success, result.message
    assert result.fun == pytest.approx(2, rel=1e-6)


def test_a_steep_parabola_does_not_hide_a_kink():
    """Each variable is on its own, and soft thresholding gives the answer."""
    a, y = np.array([1e3, 1.0, 3e2, 0.3]), np.array([5, 0.5, 1e-3, 9])
    best = np.sign(y) * np.maximum(abs(a * y) - 1, 0) / a**2

    def lasso(x):
        return ((a * x - y) ** 2).sum() / 2 + abs(x).sum()

    result = sx.minimize(lasso, np.ones(4))
    assert result.success, result.message
    assert result.fun == pytest.approx(lasso(best), rel=1e-5)


def test_the_best_uniform_quadratic_to_a_cubic():
    """Chebyshev's polynomial gives the error, and its extrema are among the points."""
    t = np.linspace(-1, 1, 41)
    result = sx.minimize(lambda c: abs(np.polyval(c, t) - t**3).max(), [1.0, 0.0, 1.0])
    assert result.success, result.message
    assert result.fun == pytest.approx(0.25, rel=1e-5)
    assert_allclose(result.x, [0, 0.75, 0], atol=1e-4)


def test_expected_shortfall_with_a_budget():
    n, m, worst = 5, 200, 10
    R = np.random.default_rng(0).standard_t(5, (m, n)) * np.linspace(1, 2, n)
    least = linprog(
        np.r_[np.zeros(n), 1, np.full(m, 1 / worst)],
        np.c_[-R, -np.ones(m), -np.eye(m)],
        np.zeros(m),
        [np.r_[np.ones(n), np.zeros(m + 1)]],
        [1],
        [(0, 1)] * n + [(None, None)] + [(0, None)] * m,
    ).fun
    result = sx.minimize(
        lambda w: -np.sort(R @ w)[:worst].mean(),
        np.full(n, 1 / n),
        bounds=[(0, 1)] * n,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-4)
    assert result.x.sum() == pytest.approx(1, abs=1e-8)


def test_the_tip_of_a_cone():
    """A town with over half of the weight is the best site."""
    towns, weights = np.array([[3.0, 4], [10, 0], [-5, 8], [7, 9]]), [5, 1, 1, 2]
    result = sx.minimize(lambda p: weights @ np.linalg.norm(towns - p, axis=1), [0, 0])
    assert result.success, result.message
    assert_allclose(result.x, towns[0], atol=1e-3)


@pytest.mark.parametrize(("n", "seed"), [(5, 0), (5, 1), (10, 1), (20, 0)])
def test_a_lasso_that_starts_on_all_its_kinks(n, seed):
    """With orthonormal columns, the answer is the data shrunk towards zero."""
    y = np.random.default_rng(seed).normal(size=n)

    def lasso(b):
        return (b - y) @ (b - y) / 2 + abs(b).sum(), b - y + np.sign(b)

    result = sx.minimize(lasso, np.zeros(n), jac=True)
    assert result.success, result.message
    assert_allclose(result.fun, lasso(np.sign(y) * np.maximum(abs(y) - 1, 0))[0], rtol=1e-5)


def test_a_curved_ridge_is_not_taken_for_a_minimum():
    def ridge(x, steepness, bend):
        return steepness * abs(bend * x[0] ** 2 - x[1]) + (1 - x[0]) ** 2

    shapes = (8, 1), (8, 0), (8, 1e-3), (8, 1e-2), (1, 1), (1, 0.1), (0.1, 1)
    cases = {
        (method, shape): minimize(ridge, [-1.2, 2.0], shape, method=method)
        for method in USUAL
        for shape in shapes
    }
    assert_mostly_solved(cases, lambda result: result.fun < 1e-4)


@over(USUAL)
def test_a_wrong_subgradient_fails(method):
    X, y = regression(2)
    for slip in 0, 40:
        jac = lambda b: np.sign(X @ b - y) @ X + [0, slip, 0, 0]  # noqa: B023, E731
        result = minimize(lambda b: abs(y - X @ b).sum(), np.zeros(4), jac=jac, method=method)
        assert result.success == (not slip)
        assert slip or result.fun <= least_deviations(X, y) * (1 + 1e-4)
    assert result.status != sx.Status.BUDGET_REACHED  # it does not creep on to the limit


@over(METHODS[:4] + USUAL[:2])
def test_a_smooth_function_does_not_meet_the_bundle_method(method):
    assert "bundle" not in names(on_rosenbrock(method))


def test_prescribed_steps_are_not_taken_over():
    X, y = regression(0)
    result = sx.bfgs(lambda b: abs(y - X @ b).sum(), np.zeros(4), line_search="weak-wolfe")
    assert "bundle" not in names(result)


@pytest.mark.parametrize("method", [None, sx.bfgs, sx.lbfgs])
@pytest.mark.parametrize("seed", range(6))
def test_a_logistic_likelihood_with_a_large_predictor_has_no_kink(method, seed):
    # A step of 0.001 in the last coefficient crosses the whole bend of every term.
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(800), rng.normal(45, 12, 800), rng.lognormal(10.5, 0.5, 800)]
    y = rng.random(800) < expit(X @ [-3, 0.04, 2e-5])
    result = sx.minimize(
        lambda b: np.sum(np.logaddexp(0, X @ b) - y * (X @ b)), np.zeros(3), method=method
    )
    assert result.success
    assert "bundle" not in [stage["name"] for stage in result.stages]
    p = expit(X @ result.x)
    errors = np.sqrt(np.diag(np.linalg.inv(X.T * (p * (1 - p)) @ X)))
    np.testing.assert_allclose(np.sqrt(np.diag(result.hess_inv)), errors, rtol=0.05)
