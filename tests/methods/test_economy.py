"""What spares calls: scaled first matrices, recycled products, and matrices that are put off."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, log_softmax
from support import NEWTONS, Recorded, over

import scipyx_methods as sx
from scipyx_methods._kernels.pairs import Pairs


class Logistic:
    """With a ridge. The units of the features span this many `decades`."""

    def __init__(self, n, decades=0):
        rng = np.random.default_rng(n)
        X = rng.normal(size=(3 * n, n))
        labels = np.sign(X @ rng.normal(size=n) / n**0.5 + rng.normal(size=3 * n))
        self.A, self.x0 = labels[:, None] * X * np.geomspace(1, 10**decades, n), np.zeros(n)

    def __call__(self, w):
        return np.logaddexp(0, -self.A @ w).sum() + w @ w / 2, w - expit(-self.A @ w) @ self.A

    def hess(self, w):
        p = expit(self.A @ w)
        return np.eye(w.size) + self.A.T * (p * (1 - p)) @ self.A

    def gain(self, w):
        g = self(w)[1]
        return g @ np.linalg.solve(self.hess(w), g) / 2


def test_the_diagonal_is_that_of_a_scaled_bfgs_update(kernels):
    rng = np.random.default_rng(0)
    s, diagonal = rng.normal(size=9), rng.uniform(0.1, 10, 9)
    y, pairs, facts = s * rng.uniform(1, 50, 9), np.empty((1, 2, 9)), np.empty((1, 2))
    B = np.diag(y @ (diagonal * y) / (s @ y) / diagonal)
    B += np.outer(y, y) / (s @ y) - np.outer(B @ s, B @ s) / (s @ B @ s)
    misfit = (s @ (s / diagonal)) * (y @ (diagonal * y)) / (s @ s) / (y @ y)
    kernels.store_pair(0 * s, s, 0 * s, y, False, pairs, facts, 0)
    assert kernels.update_diagonal(pairs, facts, 0, diagonal) == pytest.approx(misfit)
    assert_allclose(diagonal, 1 / B.diagonal())


@pytest.mark.parametrize("steps", [3, 5, 12])
def test_pairs_and_their_matrix_meet_the_secant_equation(steps, kernels):
    pairs, weights, zero = Pairs(8, 5), np.geomspace(1, 1e4, 8), np.zeros(8)
    for s in np.random.default_rng(0).normal(size=(steps, 8)) / weights**0.5:
        assert pairs.add(zero, s, zero, weights * s, False)
    assert not pairs.add(zero, s, zero, -s, False)
    upper = np.triu(pairs.as_upper())
    assert_allclose(pairs.solve(weights * s), s)
    assert_allclose((upper + np.triu(upper, 1).T) @ weights, pairs.solve(weights))


@pytest.mark.parametrize("n", [20, 150])
def test_lbfgs_learns_the_units_of_features(n, kernels):
    p = Logistic(n, decades=2)
    ours = sx.lbfgs(p, p.x0, jac=True, gtol=1e-3)
    peer = optimize.minimize(p, p.x0, (), "L-BFGS-B", True, options={"gtol": 1e-3, "ftol": 0})
    assert ours.success
    assert ours.nfev < peer.nfev / 2
    stored = pickle.loads(pickle.dumps(ours)).hess_inv
    assert_allclose(stored.todense(), ours.hess_inv.todense())
    ratios = stored.diagonal() / np.linalg.inv(p.hess(ours.x)).diagonal()
    assert 0.1 < np.median(ratios[: n // 4]) / np.median(ratios[-n // 4 :]) < 10


@pytest.mark.parametrize("watched", [{"maxfun": 10**6}, {"callback": len}, {"maxtime": 1e3}])
def test_maxcor_holds_whichever_way_a_call_goes(watched):
    p = Logistic(30, decades=1)
    few, many, same = (
        sx.lbfgs(p, p.x0, jac=True, gtol=1e-5, **more)
        for more in ({"maxcor": 2}, {}, {"maxcor": 2, **watched})
    )
    assert same.nit == few.nit > many.nit


@over([sx.bfgs, sx.lbfgs])
def test_features_of_one_scale_leave_redundant_parameters_centred(method):
    rng = np.random.default_rng(0)
    X, hot = rng.normal(size=(900, 40)), np.eye(4)[rng.integers(0, 4, 900)]

    def loss(w):
        logs = log_softmax(X @ w.reshape(40, 4), axis=1)
        return -np.sum(hot * logs), (X.T @ (np.exp(logs) - hot)).ravel()

    result = method(loss, np.zeros(160), jac=True)
    assert result.success
    assert_allclose(result.x.reshape(40, 4).sum(axis=1), 0, atol=1e-9)


def test_bfgs_needs_about_as_many_iterations_as_scipy_s_on_count_regressions(kernels):
    def loss(b, X, counts):
        return np.mean(np.exp(X @ b) - counts * (X @ b)), (np.exp(X @ b) - counts) @ X / len(X)

    ours, peers = [], []
    for rng in map(np.random.default_rng, range(8)):
        X = np.c_[rng.uniform(0, [4, 9, 20], (1500, 3)), rng.random((1500, 5)) < 0.1, np.ones(1500)]
        data = X, rng.poisson(np.exp(X @ rng.normal(0, 0.05, 9)))
        peers.append(optimize.minimize(loss, np.zeros(9), data, jac=True).nit)
        ours.append(sx.minimize(loss, np.zeros(9), data, jac=True, tol=1e-5).nit)
    assert max(ours) < 1.4 * max(peers)


@over(NEWTONS)
@pytest.mark.parametrize("decades", [0, 2])
def test_differenced_products_cost_little_more_than_lbfgs(method, decades):
    p = Logistic(200, decades)
    result = method(fun := Recorded(p), p.x0, jac=True)
    assert result.success
    assert p.gain(result.x) < 1e-10 * result.fun
    assert result.nfev == len(fun) < 3 * sx.lbfgs(p, p.x0, jac=True).nfev


@over(NEWTONS)
def test_a_dense_hessian_is_put_off_until_the_answer(method):
    p = Logistic(90)
    result = method(p, p.x0, jac=True)
    assert result.success
    assert result.nfev < 3 * 90
    assert_allclose(result.hess, p.hess(result.x), atol=1e-3)


def stop(x):
    raise StopIteration


@pytest.mark.parametrize("limit", [{"maxiter": 2}, {"callback": stop}, {"gtol": 1e-2}])
def test_a_run_by_products_that_ends_early_still_has_that_hessian(limit):
    p = Logistic(50)
    result = sx.cubic_newton(fun := Recorded(p), p.x0, jac=True, **limit)
    assert_allclose(result.hess, p.hess(result.x), atol=1e-3)
    assert_allclose(fun.points[-1], result.x, atol=1e-6)


def test_that_hessian_is_not_measured_beyond_a_limit_on_calls():
    p = Logistic(50)
    result = sx.cubic_newton(fun := Recorded(p), p.x0, jac=True, maxfun=12)
    assert len(fun) <= 12
    assert result.hess.shape == result.hess_inv.shape == (50, 50)


@over(NEWTONS)
def test_steps_by_products_leave_a_saddle_that_no_tie_shows(method):
    v, centre = np.random.default_rng(0).normal(size=(2, 150))
    v /= np.linalg.norm(v)

    def fun(x):
        across, along = x - centre - v * (v @ (x - centre)), v @ x
        return across @ across + (along**2 - 1) ** 2, 2 * across + 4 * along * (along**2 - 1) * v

    result = method(fun, np.zeros(150), jac=True)
    assert result.success
    assert result.fun < 1e-10


@over(NEWTONS)
@pytest.mark.parametrize("seed", range(3))
def test_products_of_a_singular_hessian_do_not_lead_along_its_null_space(method, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(150, 30)) @ rng.normal(size=(30, 45)) * 10 ** rng.uniform(-1, 1, 45)
    y = rng.normal(size=150)
    given = {"jac": lambda x: (A @ x - y) @ A, "hessp": lambda x, v: A @ v @ A}
    result = method(lambda x: np.sum((A @ x - y) ** 2) / 2, np.zeros(45), **given)
    shortest = np.linalg.lstsq(A, y)[0]
    assert result.success
    assert_allclose(A @ result.x, A @ shortest, atol=1e-7)
    assert np.linalg.norm(result.x) < 30 * np.linalg.norm(shortest)
