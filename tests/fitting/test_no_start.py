"""`curve_fit` with no p0, against SciPy's fit from the true parameters."""

import contextlib
import math
import time
import warnings

import numpy as np
import pytest
import scipy.optimize
from numpy import exp, pi
from numpy.testing import assert_allclose, assert_array_equal

import scipyx_methods as sx


def peak(x, a, m, s, c):
    return a * exp(-((x - m) ** 2) / (2 * s * s)) + c


def wave(x, a, f, p, c):
    return a * np.sin(2 * pi * f * x + p) + c


def decay(x, a, k, c):
    return a * exp(-k * x) + c


CASES = {
    "peak": (peak, (400, 700), (900, 589, 12, 50)),
    "dip in Unix time": (peak, (1.7e9, 1.7e9 + 3600), (-3, 1.7e9 + 900, 200, 10)),
    "decay in microseconds": (decay, (0, 1e-5), (2e-3, 4e5, 1e-3)),
    "wave": (wave, (0, 900), (4, 0.013, 1, -7)),
    "power": (lambda x, a, b: a * x**b, (10, 1e4), (3e3, -0.7)),
    "Arrhenius": (lambda T, a, e: a * exp(-e / T), (290, 370), (2e9, 7e3)),
    "no linear part": (lambda x, s, k: 1 - exp(-((x / s) ** k)), (10, 9e3), (3e3, 2.5)),
    "hinge": (
        lambda x, m, a, b, c: c + np.where(x < m, a, b) * (x - m),
        (400, 700),
        (520, 0.06, -0.1, 18),
    ),
    "two peaks": (
        lambda x, a, m, s, b, n, t: peak(x, a, m, s, 0) + peak(x, b, n, t, 0),
        (1950, 2020),
        (5, 1970, 3, 8, 2001, 5),
    ),
}


def data(name, m=120, seed=0, shuffle=False):
    f, window, truth = CASES[name]
    rng = np.random.default_rng(seed)
    x = rng.uniform(*window, m) if shuffle else np.linspace(*window, m)
    y = f(x, *truth)
    return f, x, y + rng.normal(0, 0.01 * np.ptp(y), m), np.array(truth, float)


def assert_as_good(f, x, y, found, truth):
    """As the truth's own minimum, which is found in units of the truth's errors."""
    scale = np.minimum(abs(truth), np.where(truth > 1e9, 100, np.inf))
    best = scipy.optimize.least_squares(
        lambda u: (f(x, *truth + u * scale) - y) / np.ptp(y), 0 * truth
    )
    assert (((f(x, *found) - y) / np.ptp(y)) ** 2).sum() <= 2 * best.cost * (1 + 1e-5)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_the_best_fit_is_found(name, shuffle):
    f, x, y, truth = data(name, shuffle=shuffle)
    assert_as_good(f, x, y, sx.curve_fit(f, x, y)[0], truth)


def test_on_either_kernels(kernels):
    f, x, y, truth = data("peak")
    assert_as_good(f, x, y, sx.curve_fit(f, x, y)[0], truth)


def test_exact_data_at_few_points():
    x = np.linspace(0, 4, 9)
    found = sx.curve_fit(lambda x, a, b, c: a - b * exp(-c * x), x, 20 - 5 * exp(-2 * x))[0]
    assert_allclose(found, [20, 5, 2], rtol=1e-8)


def test_several_predictors():
    def spot(xy, a, u, v, s, c):
        return a * exp(-((xy[0] - u) ** 2 + (xy[1] - v) ** 2) / (2 * s * s)) + c

    xy = np.reshape(np.meshgrid(np.linspace(100, 200, 20), np.linspace(-50, 50, 20)), (2, -1))
    truth = np.array([300, 170, -21, 8, 20.0])
    y = spot(xy, *truth) + np.random.default_rng(0).normal(0, 3, 400)
    assert_as_good(spot, xy, y, sx.curve_fit(spot, tuple(xy), y)[0], truth)


def test_very_many_points_are_sampled():
    f, x, y, truth = data("peak", m=30_000)
    sizes = []
    found = sx.curve_fit(lambda x, *p: sizes.append(x.size) or f(x, *p), x, y, [None] * 4)[0]
    assert_as_good(f, x, y, found, truth)
    assert sizes.count(2000) > 100


def test_outliers_with_a_robust_loss():
    f, x, y, truth = data("peak")
    y[[5, 40, 100]] += 9000
    assert_allclose(sx.curve_fit(f, x, y, loss="cauchy", f_scale=20)[0], truth, rtol=0.1)


def test_a_good_fit_from_ones_is_all_that_is_done():
    x = np.linspace(0, 4, 50)
    y = decay(x, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, 50)
    left_out, ones = (sx.curve_fit(decay, x, y, p0, full_output=True) for p0 in (None, [1, 1, 1]))
    assert_array_equal(left_out[0], ones[0])
    assert left_out[2]["nfev"] == ones[2]["nfev"]


def test_a_given_entry_picks_its_own_peak():
    def bare(x, a, m, s):
        return peak(x, a, m, s, 0)

    x = np.linspace(0, 1000, 200)
    y = bare(x, 5, 200, 20) + bare(x, 8, 700, 30)
    for p0, centre in (None, 700), ([None, 210, 25], 200):
        with pytest.warns(scipy.optimize.OptimizeWarning, match="is poor"):  # one peak is left
            assert sx.curve_fit(bare, x, y, p0)[0][1] == pytest.approx(centre)


def test_a_full_start_is_never_searched_beyond():
    f, x, y, _ = data("wave")
    assert sx.curve_fit(f, x, y, [1, 0.03, 1, 1])[0][1] == pytest.approx(0.03, rel=0.1)
    f, x, y, _ = data("peak")
    with pytest.raises(RuntimeError, match="leave p0 out"):
        sx.curve_fit(f, x, y, [1, 500, 30, 1], maxfev=8)
    with pytest.raises(ValueError, match="None in p0"):
        sx.curve_fit(f, x, y, [1, None, 1, 1], method="trf")


@pytest.mark.parametrize("seed", range(12))
def test_the_plain_form_is_preferred(seed):
    """At these spacings, the fit from ones often lands on an alias."""
    rng = np.random.default_rng(seed)
    x, frequency = np.arange(80) * rng.uniform(0.5, 5), rng.uniform(3, 9)
    frequency /= x[-1]

    def ringing(x, a, t, f, p):
        return a * exp(-x / t) * np.cos(2 * pi * f * x + p)

    y = ringing(x, 2, x[-1] / 2, frequency, 0.7) + rng.normal(0, 0.01, 80)
    assert_allclose(sx.curve_fit(ringing, x, y)[0], [2, x[-1] / 2, frequency, 0.7], rtol=0.05)
    x = np.linspace(-5, 5, 60)
    truth = [3, rng.uniform(-3, 3), rng.uniform(0.2, 1), 1]
    assert_allclose(sx.curve_fit(peak, x, peak(x, *truth))[0], truth, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The best fit")  # the bounds hold the base at a wrong value
def test_bounds_hold_at_every_call_and_the_result_repeats():
    f, x, y, truth = data("peak")
    lower, upper, seen = [10, 450, 0.1, 20], [np.inf, 650, 100, 20.0], []
    runs = [
        sx.curve_fit(
            lambda x, *p: seen.append(p) or f(x, *p), x, y, [None] * 4, bounds=(lower, upper)
        )
        for _ in range(2)
    ]
    assert (np.clip(seen, lower, upper) == seen).all()
    assert_array_equal(runs[0][0], runs[1][0])
    assert runs[0][0][1] == pytest.approx(truth[1], abs=1)


def test_a_model_that_raises_or_warns_at_made_up_points():
    def touchy(x, a, m, s, c):
        if s < 2:
            warnings.warn("too narrow", stacklevel=1)
        return peak(x, a, m, math.sqrt(s - 1.5) ** 2 + 1.5, c) * (math.exp(m / 100) > 0)

    _, x, y, truth = data("peak")
    filters = list(warnings.filters)
    assert_as_good(peak, x, y, sx.curve_fit(touchy, x, y)[0], truth)
    assert warnings.filters == filters


def test_an_error_at_every_point_reaches_the_user():
    with pytest.raises(ValueError, match="f returns shape"):
        sx.curve_fit(lambda x, a, b: a * x[:-1] + b, np.arange(9.0), np.arange(9.0))


@pytest.mark.parametrize("maxfev", [3, 30, 150, 400, 2000])
def test_maxfev_covers_the_whole_call(maxfev):
    _, x, y, _ = data("two peaks")
    calls = []
    with warnings.catch_warnings(action="ignore"):
        try:
            sx.curve_fit(
                lambda x, *p: calls.append(p) or peak(x, *p), x, y, [None] * 4, maxfev=maxfev
            )
        except RuntimeError as error:
            assert "limit" in str(error)
    assert 0 < len(calls) <= maxfev


def test_maxtime_covers_it_too():
    f, x, y, _ = data("two peaks")
    calls = []

    def slow(x, *p):
        calls.append(time.sleep(0.005))
        return f(x, *p)

    with warnings.catch_warnings(action="ignore"), contextlib.suppress(RuntimeError):
        sx.curve_fit(slow, x, y, [None] * 6, maxtime=0.25)
    assert len(calls) <= 50 + 20  # a call takes at least 5 ms


def test_a_search_that_is_cut_short_says_so():
    _, x, y, _ = data("two peaks")
    with pytest.warns(scipy.optimize.OptimizeWarning, match="ended the search"):
        sx.curve_fit(peak, x, y, [None, 2000, 4, 0], maxfev=200)


def test_any_other_error_at_a_made_up_point_loses_only_that_point():
    def asserting(x, a, m, s, c):
        assert s > 0
        return peak(x, a, m, s, c)

    f, x, y, truth = data("dip in Unix time")
    assert_as_good(f, x, y, sx.curve_fit(asserting, x, y, [None, 1.7e9, None, None])[0], truth)


@pytest.mark.parametrize("second", [60, 100, 190])
def test_a_second_tone_at_any_frequency(second):
    def tones(t, a, f, p, b, g, q):
        return wave(t, a, f, p, 0) + wave(t, b, g, q, 0)

    t, truth = np.linspace(0, 1, 400), np.array([3, 23, 0.3, 1, second, 2])
    y = tones(t, *truth) + np.random.default_rng(0).normal(0, 0.1, 400)
    assert_as_good(tones, t, y, sx.curve_fit(tones, t, y)[0], truth)


def line(x, at, width):
    return exp(-(((x - at) / width) ** 2) / 2)


def variogram(lag, short, first, long, second):
    u = np.minimum(lag / long, 1)
    return first * (1 - exp(-((2 * lag / short) ** 2))) + second * (1.5 * u - 0.5 * u**3)


SPECTRUM, NIGHTS = np.linspace(580, 600, 200), np.sort(np.random.default_rng(5).uniform(0, 90, 120))
HARD = {  # the model, x, the truth and the noise
    "centre and splitting": (
        lambda x, a, b, m, d, s, c: c + a * line(x, m - d, s) + b * line(x, m + d, s),
        SPECTRUM,
        (50, 40, 591, 3.1, 0.35, 10),
        1.5,
    ),
    "echo": (
        lambda x, a, m, s, share, delay: a * (line(x, m, s) + share * line(x, m + delay, s)),
        SPECTRUM,
        (900, 584, 0.2, -0.4, 9),
        15,
    ),
    "a factor that is listed last": (
        lambda x, d, m, e, n, s, level: level * (1 - d * line(x, m, s) - e * line(x, n, s)),
        SPECTRUM,
        (0.03, 585, 0.04, 594, 0.4, 2e4),
        20,
    ),
    "period below the spacing": (wave, NIGHTS, (1, 4.3, 1, 15), 0.15),
    "two such periods": (
        lambda t, a, f, p, b, g, q: wave(t, a, f, p, 0) + wave(t, b, g, q, 0),
        NIGHTS,
        (2, 1.9, 1, 0.8, 3.4, 2),
        0.2,
    ),
    "unlike ranges": (variogram, np.geomspace(20, 3e4, 22), (90, 0.8, 4000, 0.2), 0.015),
    "small line on a decay": (
        lambda x, a, t, b, m, s: a * exp(-x / t) + b * line(x, m, s),
        np.linspace(0, 9, 250),
        (30, 3, 1.5, 6, 0.08),
        0.1,
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", HARD)
def test_models_with_offsets_factors_fast_tones_or_unlike_parts(name, seed):
    f, x, truth, noise = HARD[name]
    y = f(x, *truth) + np.random.default_rng(seed).normal(0, noise, x.size)
    assert_as_good(f, x, y, sx.curve_fit(f, x, y)[0], np.array(truth, float))


def test_a_bounded_share_of_a_common_factor_keeps_within_its_bounds():
    seen = []

    def dip(x, level, depth, at, width):
        seen.append(depth)
        return level * (1 - depth * line(x, at, width))

    y = dip(SPECTRUM, 700, 0.5, 593, 0.5) + np.random.default_rng(0).normal(0, 5, 200)
    found = sx.curve_fit(dip, SPECTRUM, y, bounds=([0, 0.1, 0, 0], [np.inf, 0.6, np.inf, 9]))[0]
    assert_allclose(found, [700, 0.5, 593, 0.5], rtol=0.05)
    assert 0.1 <= min(seen) <= max(seen) <= 0.6


@pytest.mark.parametrize(
    ("f", "x", "y"),
    [
        (peak, SPECTRUM, line(SPECTRUM, 585, 1) + line(SPECTRUM, 595, 1)),
        (wave, NIGHTS, wave(NIGHTS, 1, 0.3, 0, 0) + wave(NIGHTS, 0.5, 3.1, 0, 0)),
        (wave, NIGHTS, np.random.default_rng(1).normal(size=120)),
    ],
    ids=["a peak is left", "a fast tone is left", "only noise"],
)
def test_a_poor_fit_comes_with_a_warning(f, x, y):
    with pytest.warns(scipy.optimize.OptimizeWarning, match="is poor"):
        sx.curve_fit(f, x, y)


def test_a_linear_model_has_no_better_fit_to_warn_of():
    found = sx.curve_fit(lambda x, a, b: a * x + b, NIGHTS, np.sin(NIGHTS / 9))[0]
    assert_allclose(found, np.polyfit(NIGHTS, np.sin(NIGHTS / 9), 1), rtol=1e-6)


def test_a_narrow_line_in_a_long_record():
    x, truth = np.linspace(0, 1000, 50_000), np.array([5, 617.3, 0.1, 1])
    y = peak(x, *truth) + np.random.default_rng(0).normal(0, 0.1, x.size)
    assert_allclose(sx.curve_fit(peak, x, y)[0], truth, rtol=0.05)


def test_the_origin_of_a_wave_lies_beside_the_data():
    def daily(t, a, period, origin, c):
        return a * np.sin(2 * pi * (t - origin) / period) + c

    t, truth = 1.7e9 + np.linspace(0, 5 * 86400, 200), [4, 86400, 1.7e9 + 1e4, 15]
    y = daily(t, *truth) + np.random.default_rng(0).normal(0, 0.1, 200)
    assert_allclose(sx.curve_fit(daily, t, y)[0], truth, rtol=0, atol=300)
