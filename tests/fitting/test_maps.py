"""`curve_fit_many` with counts, names and pixels of mere noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import optimize, special

import scipyx_methods as sx

T, START = np.linspace(0, 12, 40), [10, 2, 1]


def decay(t, size, lifetime, base):
    return size * np.exp(-t / lifetime) + base


def counts(base, curves=8):
    return np.random.default_rng(0).poisson(decay(T, 30, 2, base), (curves, T.size))


@pytest.mark.parametrize("start", [START, None, [10, 2, -0.5]])
@pytest.mark.parametrize("base", [2, 0.1, 0])
def test_counts_get_their_likeliest_fit(base, start):
    fits = sx.curve_fit_many(decay, T, y := counts(base), start, likelihood="poisson")
    assert fits.success.all()
    for popt, pcov, cost, curve in zip(fits.popt, fits.pcov, fits.cost, y, strict=True):
        one = sx.fit(decay, T, curve, START, likelihood="poisson")
        assert (abs(popt - one.to_frame()["value"]) < 0.01 * one.to_frame()["stderr"]).all()
        assert_allclose(pcov[1, 1], one.cov[1, 1], rtol=0.02)
        assert_allclose(cost, special.kl_div(curve, decay(T, *popt).clip(0)).sum(), atol=1e-4)


def test_counts_that_are_masked_or_negative():
    y = np.ma.array(counts(2, 3), mask=np.arange(120).reshape(3, 40) == 5)
    y[1, 3] = -1
    fits = sx.curve_fit_many(decay, T, y, START, likelihood="poisson")
    assert fits.status.tolist() == [0, 3, 0]
    clean = sx.fit(decay, np.delete(T, 5), y[0].compressed(), START, likelihood="poisson")
    assert_allclose(fits.cost[0], clean.chisq / 2, rtol=1e-6)
    with pytest.raises(ValueError, match="leave sigma out"):
        sx.curve_fit_many(decay, T, y, START, sigma=1, likelihood="poisson")


@pytest.mark.parametrize("options", [{}, {"likelihood": "poisson"}, {"loss": "huber"}])
@pytest.mark.parametrize("start", [{"size": 10, "base": 1}, {"base": 1}, [10, 1], START, None])
def test_a_fixed_map_keeps_its_column(start, options):
    y, lifetimes = counts(2, 4).reshape(2, 2, -1), np.array([[1.8, 2], [2.1, 2.2]])
    given = {"fixed": {"lifetime": lifetimes}, "bounds": {"size": (0, None)}} | options
    fits = sx.curve_fit_many(decay, T, y, start, **given)
    assert_equal(fits.popt[..., 1], lifetimes)
    assert not fits.pcov[..., 1].any() and not fits.pcov[..., 1, :].any()
    one = sx.fit(decay, T, y[1, 0], [10, 1], fixed={"lifetime": 2.1}, **options)
    assert_allclose(fits.popt[1, 0], list(one.params.values()), rtol=1e-3)


@pytest.mark.parametrize("argument", ["p0", "bounds", "fixed"])
def test_a_wrong_name_is_named(argument):
    value = {"lifetme": (1, 2) if argument == "bounds" else 1}
    with pytest.raises(ValueError, match=f"{argument} names 'lifetme'.*'lifetime'"):
        sx.curve_fit_many(decay, T, counts(2), **{argument: value})


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning", "ignore:overflow")
def test_air_ends_sooner_than_with_scipy_and_no_worse():
    t, evaluations = np.arange(10.0, 130, 10), [0]

    def echo(t, size, lifetime):
        evaluations[0] += np.size(size)
        return size * np.exp(-t / lifetime)

    air = np.hypot(*np.random.default_rng(0).normal(0, 15, (2, 60, t.size)))
    popt = np.array([optimize.curve_fit(echo, t, y, [1000, 80], maxfev=10_000)[0] for y in air])
    theirs, evaluations[0] = evaluations[0], 0
    fits = sx.curve_fit_many(echo, t, air, [1000, 80])
    assert evaluations[0] < theirs and fits.success.all()
    assert (fits.cost < 1.005 * ((echo(t, *popt.T[..., None]) - air) ** 2).sum(axis=1) / 2).all()
    level = fits.popt[:, 1] > 1e5
    assert level.any() and np.isinf(fits.pcov[level, 1, 1]).all()


def test_a_lost_signal_is_not_taken_for_air():
    def peak(x, height, centre):
        return height * np.exp(-(((x - centre) / 0.3) ** 2))

    y = peak(T, 5, np.array([[3], [3], [3], [9]])) + np.random.default_rng(0).normal(
        0, 0.05, (4, 40)
    )
    fits = sx.curve_fit_many(peak, T, y, [4, 3.1])
    assert_allclose(fits.cost[3], sx.fit(peak, T, y[3], [4, 3.1]).chisq / 2, rtol=1e-3)
