"""`curve_fit_many`, against SciPy's `curve_fit` on each curve."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning

import scipyx_methods as sx

X, START = np.linspace(-5, 5, 40), [2, 0, 1, 0.5]
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def peak(x, a, m, s, c):
    return a * np.exp(-((x - m) ** 2) / (2 * s * s)) + c


def peaks(*shape, x=X, low=(1, -0.7, 0.7, 0), high=(3, 0.7, 1.5, 1)):
    rng = np.random.default_rng(0)
    truth = rng.uniform(low, high, (*shape, 4))
    return peak(x, *np.moveaxis(truth, -1, 0)[..., None]) + rng.normal(0, 0.05, (*shape, 40)), truth


def assert_agrees(fits, i, x, y, f=peak, p0=START, **more):
    popt, pcov = scipy.optimize.curve_fit(f, x, y, p0, **more, **TIGHT)
    errors = np.sqrt(pcov.diagonal())
    assert fits.success[i]
    assert (abs(fits.popt[i] - popt) <= 0.01 * errors).all()
    assert (abs(fits.pcov[i] - pcov) <= 0.01 * np.outer(errors, errors)).all()


@pytest.mark.parametrize("shape", [(), (1,), (4,), (40,), (2, 3)])
def test_every_curve_gets_scipys_fit(shape, kernels):
    y = peaks(*shape)[0]
    fits = sx.curve_fit_many(peak, X, y, START)
    assert (fits.popt.shape, fits.pcov.shape) == ((*shape, 4), (*shape, 4, 4))
    assert {np.shape(fits[name]) for name in ("success", "status", "cost", "nit")} == {shape}
    for i in np.ndindex(shape):
        assert_agrees(fits, i, X, y[i])
        assert fits.cost[i] == pytest.approx(((peak(X, *fits.popt[i]) - y[i]) ** 2).sum() / 2)


def test_no_curves():
    assert sx.curve_fit_many(peak, X, np.empty((0, 40))).pcov.shape == (0, 4, 4)


@pytest.mark.parametrize("absolute", [False, True])
def test_each_input_may_be_broadcast(absolute, kernels):
    rng = np.random.default_rng(1)
    x, sigma = X + rng.uniform(-0.3, 0.3, (3, 1, 1)), rng.uniform(0.03, 0.1, (2, 40))
    y, truth = peaks(3, 2, x=x)
    upper = np.array([9, 9, 9, 9.0]) + np.zeros((3, 1, 1))
    upper[1, 0, 0] = 0.9
    p0 = np.minimum(truth, upper)
    fits = sx.curve_fit_many(peak, x, y, p0, sigma, absolute, bounds=(-9, upper))
    assert (fits.popt[1, :, 0] == 0.9).all()
    for i, j in np.ndindex(3, 2):
        more = {"sigma": sigma[j], "absolute_sigma": absolute, "bounds": (-9, upper[i, 0])}
        assert_agrees(fits, (i, j), x[i, 0], y[i, j], p0=p0[i, j], **more)


def test_a_tuple_holds_predictors_even_for_as_many_curves():
    def plane(x, a, b):
        return a * x[0] + b * x[1]

    x = (X, X**2)
    fits = sx.curve_fit_many(plane, x, [plane(x, 1, 2), plane(x, 3, 4)], [0, 0])
    assert_allclose(fits.popt, [[1, 2], [3, 4]])


def test_a_line_far_from_the_origin_stays_in_the_block():
    calls, y = [], peaks(50)[0]

    def counted(x, *p):
        calls.append(np.ndim(p[0]))
        return peak(x, *p)

    fits = sx.curve_fit_many(counted, 1.7e9 + 60 * X, y, [2, 1.7e9, 60, 0.5])
    plain = sx.curve_fit_many(peak, X, y, START).popt
    assert_allclose((fits.popt - [0, 1.7e9, 0, 0]) / [1, 60, 60, 1], plain, atol=1e-3)
    assert len(calls) < 100


def test_bad_curves_have_their_own_status():
    y, sigma, p0 = peaks(7)[0], np.ones((7, 40)), np.tile(START, (7, 1))
    y[1, 3], y[2, 5], y[3], sigma[4, 0], p0[5, 2] = np.nan, np.inf, np.nan, 0, np.nan
    fits = sx.curve_fit_many(peak, X, y, p0, sigma)
    assert list(fits.status) == [0, 3, 3, 3, 3, 3, 0]
    assert np.isnan(fits.popt[1:6]).all()
    omitted = sx.curve_fit_many(peak, X, y, p0, sigma, nan_policy="omit")
    assert list(omitted.status) == [0, 0, 3, 3, 3, 3, 0]
    assert_agrees(omitted, 1, np.delete(X, 3), np.delete(y[1], 3))
    assert_agrees(fits, 6, X, y[6])
    masked = sx.curve_fit_many(peak, X, np.ma.masked_invalid(y), START)
    assert_agrees(masked, 2, np.delete(X, 5), np.delete(y[2], 5))
    with pytest.raises(ValueError, match="nan_policy"):
        sx.curve_fit_many(peak, X, y, START, nan_policy="raise")


def test_a_curve_on_which_the_model_raises_spoils_no_other():
    def fussy(x, a, m, s, c):
        if np.any(a > 50):
            raise OverflowError
        return peak(x, a, m, s, c)

    y = peaks(9)[0]
    y[4] *= 100
    fits = sx.curve_fit_many(fussy, X, y, START)
    assert list(fits.success) == [True] * 4 + [False] + [True] * 4
    assert_agrees(fits, 5, X, y[5])


def test_undetermined_parameters_and_a_flat_curve():
    y = np.array([3 * X + np.sin(9 * X), 0 * X])
    fits = sx.curve_fit_many(lambda x, a, b, c: (a + b) * x + c, X, y, [1, 1, 1])
    assert fits.success.all()
    assert np.isinf(fits.pcov[:, :2]).all()
    assert np.isfinite(fits.pcov[0, 2, 2])


def by_math(x, a, m, s, c):
    return a * np.exp(-((x - m) ** 2) / (2 * math.pow(s, 2))) + c


def normalised(x, a, m, s, c):
    shape = peak(x, 1, m, s, 0)
    return a * shape / shape.max() + c


@pytest.mark.parametrize(("f", "why"), [(by_math, "TypeError"), (normalised, "differ")])
def test_a_model_that_does_not_broadcast(f, why):
    y = peaks(300)[0]
    with pytest.warns(OptimizeWarning, match=f"curve by curve.*{why}") as caught:
        fits = sx.curve_fit_many(f, X, y, START)
    assert len(caught) == 1
    assert_agrees(fits, 299, X, y[299], f)


def test_a_robust_loss_and_a_budget():
    y = peaks(3)[0]
    y[:, 7] += 5
    more = {"loss": "soft_l1", "f_scale": 0.1}
    fits = sx.curve_fit_many(peak, X, y, START, **more)
    assert_allclose(fits.popt[2], sx.curve_fit(peak, X, y[2], START, **more)[0], rtol=1e-6)
    assert list(sx.curve_fit_many(peak, X, y, START, maxfev=7).status) == [1, 1, 1]


@pytest.mark.parametrize("p0", [None, [None, None, 0.3, None]])
def test_no_start_for_peaks_that_are_all_over(p0):
    y, truth = peaks(400, low=(1, -4, 0.2, -5), high=(30, 4, 0.5, 5))
    fits = sx.curve_fit_many(peak, 500 + X, y, p0)
    assert fits.success.all()
    assert (fits.cost <= ((peak(X, *truth.T[..., None]) - y) ** 2).sum(axis=1) / 2).all()
    assert (fits.popt[:, 2] > 0).all()


def test_a_mapped_cube_is_read_in_blocks(tmp_path):
    cube = np.memmap(tmp_path / "cube", np.float32, "w+", shape=(40, 200, 200))
    cube[:] = np.moveaxis(peaks(200)[0], -1, 0)[:, None]
    tracemalloc.start()
    fits = sx.curve_fit_many(
        lambda x, a, c: peak(x, a, 0, 1, c), X, np.moveaxis(cube, 0, -1), [1, 0]
    )
    peak_memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_memory < 2 * cube.nbytes  # which is one copy of it in double precision
    assert_array_equal(fits.popt[0], fits.popt[199])
    assert fits.success.all()


@pytest.fixture(params=["processes", "threads", "map", "dask"])
def workers(request):
    if request.param == "dask":
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
            yield client.get_executor()
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        yield 2 if request.param == "processes" else map


def test_workers_change_nothing(workers):
    y = peaks(700)[0]
    serial, spread = (sx.curve_fit_many(peak, X, y, workers=w) for w in (None, workers))
    stored = pickle.loads(pickle.dumps(spread))
    for name in ("popt", "pcov", "status", "cost", "nit"):
        assert_array_equal(stored[name], serial[name])


def test_an_interrupt_keeps_the_fits_so_far(capsys):
    calls, y = [], peaks(3000)[0]

    def interrupted(x, *p):
        calls.append(None)
        if len(calls) == 200:
            raise KeyboardInterrupt
        return peak(x, *p)

    with pytest.raises(KeyboardInterrupt) as caught:
        sx.curve_fit_many(interrupted, X, y, START, progress=True)
    fits = caught.value.partial_result
    assert set(fits.status) == {0, 99}
    last = np.flatnonzero(fits.success)[-1]
    assert_agrees(fits, last, X, y[last])
    assert "/3000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ydata": 1.0}, "ydata"),
        ({"xdata": X[1:]}, "f returns shape"),
        ({"xdata": X * np.nan}, "xdata"),
        ({"sigma": np.ones(7)}, "sigma"),
        ({"sigma": 0}, "sigma"),
        ({"p0": np.ones((2, 4))}, "p0"),
        ({"bounds": (3, 4)}, "p0"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"nan_policy": "drop"}, "nan_policy"),
        ({"loss": "l3"}, "loss"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        sx.curve_fit_many(**{"f": peak, "xdata": X, "ydata": peaks(3)[0], "p0": START} | change)


def test_no_start_for_waves_of_any_frequency():
    def wave(t, a, f, p):
        return a * np.sin(2 * np.pi * f * t + p)

    rng, t = np.random.default_rng(0), np.arange(100.0)
    truth = rng.uniform([5, 0.02, -3], [10, 0.45, 3], (25, 3))
    y = wave(t, *truth.T[..., None]) + rng.normal(0, 0.5, (25, 100))
    assert_allclose(
        sx.curve_fit_many(wave, t, y).cost, sx.curve_fit_many(wave, t, y, truth).cost, 1e-4
    )


def test_starts_for_each_curve_may_have_none_too():
    y, truth = peaks(5, low=(1, -4, 0.3, 0), high=(9, 4, 0.5, 1))
    fits = sx.curve_fit_many(peak, X, y, [[None, m, None, None] for m in truth[:, 1]])
    assert_allclose(fits.popt, truth, atol=0.2)
    with pytest.raises(ValueError, match="p0"):
        sx.curve_fit_many(peak, X, y[:2], [[None, 0, 1, 0], START])
