"""`hess_inv` is the true inverse wherever `hess_measured` says so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse import csr_array

import scipyx_methods as sx

METHODS = None, sx.bfgs, sx.lbfgs, sx.cubic_newton, sx.nonmonotone_newton


def logit(seed, by_year=False, dtype=float):
    """The loss with its gradient, in that type but returned as doubles. And the true variances."""
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(500), rng.normal(size=(500, 2 if by_year else 7))]
    y = 1.0 * (rng.random(500) < special.expit(X[:, 1]))
    X[:, 1] = np.round(2005 + 9 * X[:, 1]) if by_year else X[:, 1]
    best = np.zeros(X.shape[1])
    for _ in range(25):
        p = special.expit(X @ best)
        inverse = np.linalg.inv(X.T * (p * (1 - p)) @ X)
        best -= inverse @ X.T @ (p - y)
    X, y = X.astype(dtype), y.astype(dtype)

    def both(b):
        z = X @ b.astype(dtype)
        return float(np.sum(np.logaddexp(dtype(0), z) - y * z)), (
            X.T @ (special.expit(z) - y)
        ).astype(float)

    return both, best, inverse.diagonal()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_from_the_answer(method, seed):
    both, best, variances = logit(seed, by_year=True)
    result = sx.minimize(lambda b: both(b)[0], best, method=method)
    assert result.hess_measured and "flat" not in result.message
    assert_allclose(np.diag(result.hess_inv), variances, rtol=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_in_single_precision_returned_as_doubles(method, seed):
    both, best, variances = logit(seed, dtype=np.float32)
    result = sx.minimize(both, 0 * best, jac=True, method=method)
    assert result.hess_measured
    assert_allclose(np.diag(result.hess_inv), variances, rtol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_in_single_precision_is_judged_by_its_own_noise(seed):
    both, best, _ = logit(seed, dtype=np.float32)
    assert sx.check_derivatives(both, best / 2, True)
    wrong = sx.check_derivatives(
        lambda b: both(b)[0], best / 2, lambda b: both(b)[1] + np.eye(8)[2]
    )
    assert [each.entry for each in wrong.wrong] == [(2,)]


@pytest.mark.parametrize("seed", range(8))
def test_a_beta_regression_whose_terms_cancel(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(32), rng.uniform(200, 450, 32)]
    mean = special.expit(X @ [-6, 0.011])
    y = rng.beta(3000 * mean, 3000 * (1 - mean))

    def shapes(p):
        return np.exp(p[2]) * special.expit(np.outer([1, -1], X @ p[:2]))

    with np.errstate(all="ignore"):
        result = sx.minimize(lambda p: -stats.beta.logpdf(y, *shapes(p)).sum(), [0, 0, 1])
    # Fisher's information, which a sample this precise has to within a per cent or two.
    (a, b), slopes = shapes(result.x), np.c_[X, np.zeros(32)]
    da, db = (
        np.outer(s, [0, 0, 1]) + way * (a * b / (a + b))[:, None] * slopes
        for s, way in ((a, 1), (b, -1))
    )
    parts = ((da, a, 1), (db, b, 1), (da + db, a + b, -1))
    information = sum(sign * d.T * special.polygamma(1, s) @ d for d, s, sign in parts)
    assert result.success and result.hess_measured
    assert_allclose(np.diag(result.hess_inv), np.linalg.inv(information).diagonal(), rtol=0.05)


@pytest.mark.parametrize(
    ("measured", "given"),
    [
        (True, {}),
        (True, {"jac": rosen_der, "hess": rosen_hess}),
        (True, {"constraints": {"type": "eq", "fun": lambda x: x[0] + x[1] - 1}}),
        (False, {"tol": 1e-3, "method": sx.bfgs, "jac": rosen_der}),
        (False, {"options": {"maxiter": 3}}),
        (False, {"method": sx.derivative_free}),
        (False, {"method": sx.conjugate_gradient}),
    ],
)
def test_a_result_says_whether_it_was_measured(measured, given):
    assert sx.minimize(rosen, [-1.2, 1], **given).hess_measured is measured


def test_a_kink_has_no_measured_hessian():
    assert not sx.minimize(lambda x: abs(x[0] - 1) + (x[1] - 2) ** 2 + 1, [0, 0]).hess_measured


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_negative_variance_is_explained(form):
    signs = np.array([1.0, -1.0])
    result = sx.minimize(
        lambda x: signs @ x**2,
        [1, 0.5],
        jac=lambda x: 2 * signs * x,
        hess=lambda x: form(np.diag(2 * signs)),
        bounds=[(-1, 1)] * 2,
    )
    assert result.success and result.hess_inv[1, 1] < 0
    assert "negative variances" in result.message


def test_noise_is_not_measured_where_a_steep_function_is_no_parabola():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(20), 30 + rng.normal(size=(20, 3))]
    y = rng.poisson(np.exp(X[:, 1] - 29))

    def nll(b):
        return np.sum(np.exp(X @ b) - y * (X @ b))

    def score(b):
        return X.T @ (np.exp(X @ b) - y)

    best = sx.minimize(nll, np.zeros(4), jac=score).x
    assert sx.minimize(lambda b: float(np.float32(nll(b))), best, jac=score).success
