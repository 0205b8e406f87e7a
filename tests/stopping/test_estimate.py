"""Above 100 variables, what is left to gain is estimated, and a few calls check the estimate."""

import numpy as np
import pytest
from scipy import fft, special
from scipy.optimize import minimize
from support import Recorded, over

import scipyx_methods as sx

DEFAULT_AND_NAMED = [sx.minimize, sx.lbfgs, sx.bfgs, sx.conjugate_gradient]


def quadratic(n, condition=100.0, seed=0):
    """Its least value is 1, at the point that is returned."""
    curvatures = np.geomspace(1 / condition, 1, n)
    centre = np.random.default_rng(seed).normal(size=n)

    def both(x):
        z = fft.dct(x - centre, norm="ortho")
        return 1 + z @ (curvatures * z) / 2, fft.idct(curvatures * z, norm="ortho")

    return both, centre


def logistic(n, seed=0):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(3 * n, n)) / n**0.5, rng.random(3 * n) < 0.4

    def both(w):
        z = X @ w
        return np.logaddexp(0, z).sum() - z @ y + w @ w / 20, X.T @ (special.expit(z) - y) + w / 10

    return both


@over(DEFAULT_AND_NAMED)
@pytest.mark.parametrize("n", [101, 400])
def test_the_default_leaves_about_its_aim(method, n):
    both, centre = quadratic(n)
    result = method(both, np.zeros(n), jac=True)
    assert result.success
    assert result.fun - 1 < 1e-11
    assert abs(result.x - centre).max() < 1e-4


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_few_calls_come_after_a_tolerance_is_met(bounds):
    both = logistic(300)
    fun, bounds = Recorded(both), bounds and [bounds] * 300
    least = sx.cubic_newton(both, np.zeros(300), jac=True, bounds=bounds).fun
    result = sx.lbfgs(fun, np.zeros(300), jac=True, bounds=bounds, ftol=1e-9)
    limit = least + 1e-9 * min(least, both(np.zeros(300))[0] - least)
    assert result.success and result.fun < limit
    assert len(fun) - next(k for k, x in enumerate(fun.points) if both(x)[0] < limit) < 12


def test_without_a_gradient_no_hessian_is_paid_for():
    n, both = 120, logistic(120)
    result = sx.minimize(lambda w: both(w)[0], np.zeros(n))
    assert result.success
    assert result.fun == pytest.approx(sx.cubic_newton(both, np.zeros(n), jac=True).fun, rel=1e-11)
    assert result.nfev < (2 * result.nit + 15) * n


@over([sx.minimize, sx.lbfgs])
@pytest.mark.parametrize("unit", [1e4, 1e8])
def test_a_variable_in_a_huge_unit_is_not_forgotten(method, unit):
    both, _ = quadratic(200)

    def with_one_more(z):
        f, g = both(z[1:])
        return f + (z[0] / unit - 1) ** 2, np.r_[2 * (z[0] / unit - 1) / unit, g]

    result = method(with_one_more, np.zeros(201), jac=True)
    assert result.success
    assert result.x[0] == pytest.approx(unit, rel=1e-4)


def test_measured_steps_finish_a_run_that_crawls():
    both, _ = quadratic(150, 10.0)
    units = 10 ** np.random.default_rng(1).uniform(-5, 5, 150)

    def disguised(z):
        f, g = both(z / units)
        return f, g / units

    result = sx.minimize(disguised, np.zeros(150), jac=True, options={"maxfun": 10_000})
    assert result.success
    assert result.fun - 1 < 1e-7


@over([sx.minimize, sx.lbfgs])
@pytest.mark.parametrize("start", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("options", [{}, {"ftol": 1e-9}, {"xtol": 1e-5}], ids=str)
def test_a_symmetric_start_of_a_factorisation_is_left(method, start, options):
    A = np.random.default_rng(0).normal(size=(30, 30)) + 1

    def both(x):
        U, V = x.reshape(2, 30, 3)
        r = U @ V.T - A
        return np.sum(r * r) / 2, np.r_[r @ V, r.T @ U].ravel()

    named = None if method is sx.minimize else method
    result = sx.minimize(both, np.full(180, start), jac=True, method=named, options=options)
    assert result.success
    assert result.fun == pytest.approx(np.sum(np.linalg.svd(A)[1][3:] ** 2) / 2, rel=1e-6)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_start_at_the_answer_is_cheap(spread):
    plain, units = logistic(300), np.logspace(-spread, spread, 300)

    def both(z):
        f, g = plain(z * units)
        return f, g * units

    cold = sx.minimize(both, np.zeros(300), jac=True)
    warm = sx.minimize(both, cold.x, jac=True)
    assert warm.success
    assert warm.nfev <= max(40, cold.nfev / 2)


def test_by_values_a_hessian_finishes_a_run_that_has_cost_as_much():
    rng, n = np.random.default_rng(0), 101
    X = np.c_[np.ones(5 * n), rng.integers(2000, 2020, 5 * n), rng.normal(size=(5 * n, n - 2))]
    y = X[:, 2:] @ rng.normal(size=n - 2) + 0.3 * (X[:, 1] - 2010) + rng.normal(size=5 * n)
    result = sx.minimize(lambda w: np.mean((X @ w - y) ** 2), np.zeros(n))
    assert result.success
    assert result.fun == pytest.approx(np.linalg.lstsq(X, y, rcond=None)[1][0] / y.size, rel=1e-10)
    assert result.nfev < 4 * n * n


def test_a_gradient_of_the_wrong_sign_fails_soon():
    both = logistic(9)
    result = sx.minimize(lambda w: (both(w)[0], -both(w)[1]), np.zeros(9), jac=True)
    assert result.status == sx.Status.NO_PROGRESS
    assert result.nfev < 700


@pytest.mark.parametrize(("n", "pairs"), [(5, 10), (30, 30), (1000, 50), (100_000, 10)])
def test_lbfgs_keeps_more_steps_while_they_are_small(n, pairs):
    both, steps = quadratic(n, 1e4)[0], pairs + 3
    default, given = (
        minimize(both, np.zeros(n), jac=True, method=sx.lbfgs, options={"maxiter": steps, **more})
        for more in ({}, {"maxcor": pairs})
    )
    assert np.array_equal(default.x, given.x)


def test_the_progress_bar_moves_between_iterations(monkeypatch):
    tqdm, shown = pytest.importorskip("tqdm.auto").tqdm, []
    monkeypatch.setattr(tqdm, "update", lambda bar, n=1: shown.append(len(fun)))
    both = logistic(20)
    fun = Recorded(lambda w: both(w)[0])
    assert sx.lbfgs(fun, np.zeros(20), progress=True).success
    assert np.diff(shown).max() <= 1
