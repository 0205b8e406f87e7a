"""`curve_fit`, against textbook covariances and SciPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from support import FITTERS, OBSERVED, TIMES, TRUTH, Recorded, decay, decay_jac, misfit, over

import scipyx_methods as sx

J = decay_jac(TIMES, *TRUTH)
COVARIANCE = np.linalg.inv(J.T @ J) * (misfit(TRUTH) ** 2).sum() / 27
CORRELATED = 0.01 * 0.5 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))


@over(FITTERS)
@pytest.mark.parametrize("jac", [None, "3-point", decay_jac])
def test_fit_and_covariance(method, jac):
    popt, pcov = sx.curve_fit(decay, TIMES, OBSERVED, method=method, jac=jac)
    assert_allclose(popt, TRUTH, rtol=1e-7)
    assert_allclose(pcov, COVARIANCE, rtol=1e-5)


@pytest.mark.parametrize("sigma", [[0.1], np.linspace(0.05, 0.2, 30), CORRELATED])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("jac", [None, decay_jac])
def test_sigma_agrees_with_scipy(sigma, absolute, jac):
    call = (decay, TIMES, OBSERVED, None, sigma, absolute)
    theirs = scipy.optimize.curve_fit(*call, jac=decay_jac, ftol=1e-15, xtol=1e-15)
    popt, pcov = sx.curve_fit(*call, jac=jac)
    assert_allclose(popt, theirs[0], rtol=1e-7)
    assert_allclose(pcov, theirs[1], rtol=1e-4)


def test_scalar_sigma():
    pcov = sx.curve_fit(decay, TIMES, OBSERVED, sigma=0.1, absolute_sigma=True)[1]
    assert_allclose(pcov, 0.01 * np.linalg.inv(J.T @ J), rtol=1e-5)


def test_full_output():
    model = Recorded(decay)
    popt, _, info, message, status = sx.curve_fit(
        model, TIMES, OBSERVED, [1, 1, 1], full_output=True
    )
    assert_array_equal(info["fvec"], misfit(popt))
    assert info["nfev"] == len(model)
    assert status in (1, 2, 3, 4)
    assert "Converged" in message


def test_maxfev_raises_but_keeps_the_best_point():
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        sx.curve_fit(decay, TIMES, OBSERVED, maxfev=6)
    assert caught.value.partial_result.cost < (misfit([1, 1, 1]) ** 2).sum() / 2


def test_options_of_leastsq():
    options = {"col_deriv": True, "factor": 10, "diag": [1, 2, 3], "epsfcn": 1e-12, "maxfev": 0}
    popt, _ = sx.curve_fit(decay, TIMES, OBSERVED, jac=lambda *a: decay_jac(*a).T, **options)
    assert_allclose(popt, TRUTH, rtol=1e-7)


def test_unused_parameter():
    with pytest.warns(OptimizeWarning, match="determine spare"):
        popt, pcov = sx.curve_fit(lambda t, a, spare, b, c: decay(t, a, b, c), TIMES, OBSERVED)
    used = [0, 2, 3]
    assert_allclose(popt, [2.5, 1, 1.3, 0.5], rtol=1e-7)
    assert pcov[1, 1] == np.inf
    assert_allclose(pcov[np.ix_(used, used)], COVARIANCE, rtol=1e-4)


@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_parameters_determined_only_together(combine):
    def model(t, a, k, rate, offset):
        return decay(t, combine(a, k), rate, offset)

    with pytest.warns(OptimizeWarning, match=r"determine a, k\."):
        _, pcov = sx.curve_fit(model, TIMES, OBSERVED, [1, 3, 1, 1])
    assert_array_equal(np.diag(pcov)[:2], np.inf)
    assert_allclose(pcov[2:, 2:], COVARIANCE[1:, 1:], rtol=1e-4)


def test_parameter_whose_best_value_is_zero():
    t = np.linspace(-1, 1, 21)
    y = 3 + np.cos(9 * t)  # even, so the slope is zero
    popt, pcov = sx.curve_fit(lambda t, slope, level: slope * t + level, t, y)
    assert abs(popt[0]) < 1e-7 * pcov[0, 0] ** 0.5  # within the stated share of its deviation
    assert pcov[0, 0] == pytest.approx(y.var() * 21 / 19 / (t @ t), rel=1e-5)


def test_no_degrees_of_freedom():
    with pytest.warns(OptimizeWarning, match="degrees of freedom"):
        popt, pcov = sx.curve_fit(lambda t, a, b: a * t + b, [0, 1], [1, 3])
    assert_allclose(popt, [2, 1])
    assert_array_equal(pcov, np.inf)


def test_single_precision_model():
    def line(t, a, b):
        return np.float32(a) * t.astype(np.float32) + np.float32(b)

    popt, pcov = sx.curve_fit(line, TIMES, OBSERVED)
    expected, covariance = np.polyfit(TIMES, OBSERVED, 1, cov=True)
    assert_allclose(popt, expected, rtol=1e-3)
    assert_allclose(pcov, covariance, rtol=1e-2)


def test_nan_policy():
    y, sigma = OBSERVED.copy(), np.linspace(1, 2, 30)
    y[4], keep = np.nan, np.arange(30) != 4
    omitted = sx.curve_fit(decay, TIMES, y, sigma=sigma, nan_policy="omit")
    assert_array_equal(omitted[1], sx.curve_fit(decay, TIMES[keep], y[keep], sigma=sigma[keep])[1])
    for policy in (None, "raise", "propagate"):
        with pytest.raises(ValueError, match="nan"):
            sx.curve_fit(decay, TIMES, y, nan_policy=policy)


@pytest.mark.parametrize("wrap", [list, tuple, pd.Series])
def test_data_as_people_pass_it(wrap):
    popt, _ = sx.curve_fit(decay, wrap(TIMES), wrap(OBSERVED), wrap([1, 1, 1]))
    assert_allclose(popt, sx.curve_fit(decay, TIMES, OBSERVED)[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sigma", np.ones(7)),
        ("sigma", -np.eye(30)),
        ("sigma", 0),
        ("p0", [np.nan] * 3),
        ("args", ()),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        sx.curve_fit(decay, TIMES, OBSERVED, **{name: value})


def test_scipys_names_run_scipy():
    theirs = scipy.optimize.curve_fit(decay, TIMES, OBSERVED, method="lm")
    assert_array_equal(sx.curve_fit(decay, TIMES, OBSERVED, method="lm")[1], theirs[1])


@pytest.mark.parametrize(
    "jac",
    [
        None,
        "cs",
        decay_jac,
        lambda *a: csr_array(decay_jac(*a)),
        lambda *a: aslinearoperator(decay_jac(*a)),
    ],
)
def test_a_fixed_parameter_is_as_if_it_were_a_constant(jac):
    bounds = [0, 1.2, 0], [9, 1.2, 9]
    pcov = sx.curve_fit(decay, TIMES, OBSERVED, bounds=bounds, jac=jac)[1]
    expected = np.zeros((3, 3))
    expected[::2, ::2] = np.polyfit(np.exp(-1.2 * TIMES), OBSERVED, 1, cov=True)[1]
    assert_allclose(pcov, expected, rtol=1e-5)
    assert not sx.curve_fit(decay, TIMES, OBSERVED, bounds=(TRUTH, TRUTH), jac=jac)[1].any()


@pytest.mark.filterwarnings("ignore:The best fit")  # a line is a poor model of a decay
def test_a_fixed_parameter_stays_certain_beside_an_undetermined_one():
    with pytest.warns(OptimizeWarning, match=r"determine spare\."):
        pcov = sx.curve_fit(
            lambda t, a, b, spare: a + b * t, TIMES, OBSERVED, bounds=([1, -9, -9], [1, 9, 9])
        )[1]
    assert not pcov[0].any()
    assert not pcov[:, 0].any()
    assert 0 < pcov[1, 1] < pcov[2, 2] == np.inf


def test_an_exact_fit_to_data_whose_rounding_overflows_when_squared(kernels):
    x = np.linspace(1, 5, 20)
    with np.errstate(over="ignore"), warnings.catch_warnings(action="ignore"):
        popt, _ = sx.curve_fit(
            lambda x, a, b: a * np.exp(-b * x), x, 3e175 * np.exp(-x), [3e175, 1]
        )
    assert_allclose(popt, [3e175, 1])
