"""`fsolve` and `leastsq` return what SciPy's do, and warn where they do."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from support import TRUTH, Recorded, chain, misfit, misfit_jac

import scipyx_methods as sx


def lens(x, radius=2.0):
    return [x[0] ** 2 + x[1] ** 2 - radius**2, x[0] * x[1] - 1]


def lens_jac(x, radius=2.0):
    return [[2 * x[0], 2 * x[1]], [x[1], x[0]]]


def forms(info):
    return {name: (np.shape(value), np.asarray(value).dtype.kind) for name, value in info.items()}


@pytest.mark.parametrize("fprime", [None, lens_jac])
def test_fsolve_returns_scipys_forms(fprime):
    func = Recorded(lens)
    x, info, ier, message = sx.fsolve(func, (3, 1), 2.5, fprime, full_output=True)
    theirs = scipy.optimize.fsolve(lens, (3, 1), 2.5, fprime, full_output=True)
    assert_allclose(x, theirs[0], rtol=1e-8)
    assert (ier, message) == theirs[2:]
    assert forms(info) == forms(theirs[1])
    assert (info["nfev"], func.repeats()) == (len(func), 0)
    assert_array_equal(info["fvec"], lens(x, 2.5))


@pytest.mark.parametrize("n", [3, 150])
def test_fsolves_factors_are_those_of_the_jacobian(n):
    A = chain(n).toarray() + np.triu(np.ones((n, n))) / n + np.eye(n)
    x, info, *_ = sx.fsolve(lambda x: A @ x - 1, np.zeros(n), full_output=True)
    info, R = pickle.loads(pickle.dumps(info)), np.zeros((n, n))
    R[np.triu_indices(n)] = info["r"]
    assert_allclose(info["fjac"].T @ R, A, atol=1e-4)
    assert_allclose(info["fjac"].T @ info["qtf"], A @ x - 1, atol=1e-20)


@pytest.mark.parametrize(
    ("func", "options", "ier", "words"),
    [
        (lambda x: x * x + 1, {}, 4, "The iteration is not making good progress"),
        (lambda x: np.ma.log(-x) - 1, {}, 5, "NaN"),
        (lambda x: x * np.nan, {}, 5, "The iteration is not making good progress"),
        (lambda x: np.exp(x) - 50, {"maxfev": 3}, 2, "The number of calls .* maxfev = 3"),
    ],
)
def test_fsolve_warns_only_without_full_output(func, options, ier, words):
    assert sx.fsolve(func, 1.0, full_output=True, **options)[2] == ier
    with pytest.warns(RuntimeWarning, match=words) as caught:
        assert sx.fsolve(func, 1.0, **options).shape == (1,)
    assert caught[0].filename == __file__


def test_fsolve_gets_past_a_wrong_fprime():
    func = Recorded(lens)
    x, info, ier, _ = sx.fsolve(func, [3, 1], fprime=lambda x: [[0, 0], [1, 1]], full_output=True)
    assert (ier, info["nfev"]) == (1, len(func))
    assert_allclose(lens(x), 0, atol=1e-12)


def test_fsolve_takes_minpacks_options():
    A, calls = chain(80), []
    for options in {"band": (1, 1)}, {"band": (-10, -10), "diag": np.ones(80), "epsfcn": 1e-12}:
        x, info, *_ = sx.fsolve(
            lambda x: A @ x + np.exp(x) - 2, np.zeros(80), (), None, 1, **options
        )
        assert abs(A @ x + np.exp(x) - 2).max() < 1e-10
        calls.append(info["nfev"])
    assert calls[0] < 40 < 80 < calls[1]
    by_columns = sx.fsolve(lens, [3, 1], fprime=lambda x: np.transpose(lens_jac(x)), col_deriv=1)
    assert_array_equal(by_columns, sx.fsolve(lens, [3, 1], fprime=lens_jac))


@pytest.mark.parametrize("Dfun", [None, misfit_jac])
@pytest.mark.parametrize("options", [{}, {"ftol": 1e-13, "xtol": 1e-13}, {"gtol": 1e-7}], ids=str)
def test_leastsq_returns_scipys_forms(Dfun, options):
    func = Recorded(misfit)
    x, cov_x, info, _, ier = sx.leastsq(func, [1, 1, 1], (), Dfun, True, **options)
    theirs = scipy.optimize.leastsq(misfit, [1, 1, 1], (), Dfun, True)
    assert ier in (1, 2, 3, 4)
    assert_allclose(x, TRUTH, rtol=1e-5)
    assert_allclose(cov_x, theirs[1], rtol=1e-4)
    assert forms(info) == forms(theirs[2])
    assert (info["nfev"], func.repeats()) == (len(func), 0)
    assert sorted(info["ipvt"]) == sorted(theirs[2]["ipvt"])
    R, J = np.triu(info["fjac"].T[:3]), misfit_jac(x)[:, info["ipvt"] - info["ipvt"].min()]
    assert_allclose(R.T @ R, J.T @ J, rtol=1e-4)


def test_leastsq_has_no_covariance_for_a_singular_fit():
    t = np.arange(5.0)
    x, cov_x, *_, ier = sx.leastsq(lambda p: p.sum() * t - t * t, [1, 1], full_output=True)
    assert (cov_x, ier in (1, 2, 3, 4)) == (None, True)
    assert x.sum() == pytest.approx(10 / 3)


@pytest.mark.parametrize(
    ("changes", "ier", "words"),
    [
        ({"maxfev": 6}, 5, "Number of calls to function has reached maxfev = 6"),
        ({"Dfun": lambda p: -misfit_jac(p)}, 6, "wrong jac"),
        ({"func": lambda p: misfit(p) * np.nan}, 6, "NaN"),
    ],
)
def test_leastsq_warns_only_without_full_output(changes, ier, words):
    call = {"func": misfit, "x0": [1, 1, 1]} | changes
    assert sx.leastsq(**call, full_output=True)[1::3] == (None, ier)
    with pytest.warns(RuntimeWarning, match=words) as caught:
        assert sx.leastsq(**call)[1] == ier
    assert caught[0].filename == __file__
