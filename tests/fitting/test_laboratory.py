"""`fit` on data as a laboratory has them: errors in x, outliers, uneven noise, units and arrays."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import scipyx_methods as sx

T = np.linspace(0, 10, 60)


def decay(t, size, lifetime, base):
    return size * np.exp(-t / lifetime) + base


def peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2)


def line(x, a, b):
    return a + b * x


def noise(seed, size=T.size):
    return np.random.default_rng(seed).normal(size=size)


def counted(function, interrupt_at=0, pause=0.0):
    def model(t, size, lifetime, base):
        model.calls += 1
        time.sleep(pause)
        if model.calls == interrupt_at:
            raise KeyboardInterrupt
        return function(t, size, lifetime, base)

    model.calls = 0
    return model


Y = decay(T, 50, 2, 10) + noise(0) / 2
KINDS = {
    "counts": ((T, np.round(Y)), {"likelihood": "poisson"}, 1),
    "errors in x": ((T, Y), {"x_sigma": 0.02, "sigma": 0.5}, 1),
    "shared": (([T, T], [Y, 2 * Y]), {"shared": ["lifetime"]}, 2),
    "auto": ((T, Y), {"loss": "huber", "f_scale": "auto"}, 1),
}


class TestErrorsInX:
    @pytest.mark.parametrize("seed", range(5))
    def test_a_peak_is_found_from_a_rough_start(self, seed):
        x, y = T + 0.15 * noise(seed), peak(T, 10, 5, 1) + 0.1 * noise(seed + 9)
        found = sx.fit(peak, x, y, [7, 4.3, 1.6], sigma=0.1, x_sigma=0.15)
        best = optimize.least_squares(
            lambda z: np.r_[(peak(x + 0.15 * z[3:], *z[:3]) - y) / 0.1, z[3:]],
            np.r_[10, 5, 1, 0 * x],
            method="lm",
        )
        assert found.success and found.chisq < 1.02 * 2 * best.cost and found.nfev < 150

    def test_single_precision_costs_little_more(self):
        x, options = T + 0.05 * noise(1), {"sigma": 0.5, "x_sigma": 0.05}
        exact = sx.fit(decay, x, Y, [30, 3, 5], **options)
        found = sx.fit(lambda t, *p: np.float32(decay(t, *p)), x, Y, [30, 3, 5], **options)
        assert found.success and found.nfev < 3 * exact.nfev
        assert_allclose(found.to_frame().values, exact.to_frame().values, rtol=0.01)

    def test_a_line_in_unix_seconds(self):
        y, options = line(T, 3, 0.5) + noise(1) / 10, {"sigma": 0.1, "x_sigma": 600}
        far, near = (sx.fit(line, origin + 7200 * T, y, **options) for origin in (1.7e9, 0))
        assert far.success
        assert_allclose(far.to_frame().loc["b"], near.to_frame().loc["b"], rtol=1e-3)

    def test_pearsons_line_with_yorks_weights(self):
        x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
        y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
        sx_ = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5
        sy = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5
        found = sx.fit(line, x, y, [1, 1], sigma=sy, x_sigma=sx_)
        assert_allclose([*found.params.values(), found.chisq], [5.47991, -0.480533, 11.8664], 2e-5)


@pytest.mark.parametrize("start", [[30, 3, 5], None])
@pytest.mark.parametrize("kind", KINDS)
class TestLimits:
    def test_every_call_is_counted(self, kind, start):
        (data, options, sets), model = KINDS[kind], counted(decay)
        assert sx.fit(model, *data, start, **options).nfev == -(-model.calls // sets)

    @pytest.mark.parametrize("limit", [2, 7, 15])
    def test_maxfev_covers_every_call(self, kind, start, limit):
        (data, options, sets), model = KINDS[kind], counted(decay)
        with pytest.warns(optimize.OptimizeWarning, match="limit"):
            found = sx.fit(model, *data, start, maxfev=limit, **options)
        assert model.calls <= limit * sets and not found.success and "failed" in str(found)

    def test_no_call_begins_long_after_maxtime(self, kind, start):
        (data, options, sets), model = KINDS[kind], counted(decay, pause=0.01)
        with pytest.warns(optimize.OptimizeWarning, match="maxtime"):
            sx.fit(model, *data, start, maxtime=0.03, **options)
        assert model.calls <= 4 + sets

    def test_an_interrupt_at_the_last_call_keeps_the_fit(self, kind, start):
        (data, options, _), model = KINDS[kind], counted(decay)
        whole = sx.fit(model, *data, start, **options)
        with pytest.raises(KeyboardInterrupt) as caught:
            sx.fit(counted(decay, model.calls), *data, start, **options)
        assert_allclose(caught.value.partial_result.x, whole.to_frame()["value"], rtol=1e-3)


class TestRobust:
    SPIKY = Y + 30 * (np.arange(T.size) % 11 == 4)

    @pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
    @pytest.mark.parametrize("unit", [1e-9, 1e4])
    def test_an_automatic_scale_does_not_depend_on_the_unit(self, loss, unit):
        one, other = (
            sx.fit(decay, T, k * self.SPIKY, [40 * k, 3, 0], loss=loss, f_scale="auto")
            for k in (1, unit)
        )
        assert_allclose(other.to_frame().loc["lifetime"], one.to_frame().loc["lifetime"], 1e-4)
        assert abs(one.params["lifetime"] - 2) < 3 * one.stderr["lifetime"] < 0.1
        half = np.ptp(other.interval("lifetime")) / 2
        assert_allclose(half, 2 * one.stderr["lifetime"], rtol=0.1)

    def test_hubers_covariance_is_that_of_statsmodels(self):
        api = pytest.importorskip("statsmodels.api")
        x = np.linspace(0, 10, 2000)
        y = line(x, 1, 2) + noise(1, x.size) * np.where(np.arange(x.size) % 10, 1, 20)
        found = sx.fit(line, x, y, [0, 0], loss="huber", f_scale="auto")
        assert_allclose(found.to_frame()["stderr"], api.RLM(y, api.add_constant(x)).fit().bse, 0.01)

    @pytest.mark.parametrize("loss", ["huber", "cauchy"])
    def test_a_quiet_baseline_does_not_set_the_scale(self, loss):
        y = np.random.default_rng(0).poisson(peak(T, 100, 4, 0.4))
        found = sx.fit(peak, T, y, [80, 4.1, 0.5], loss=loss, f_scale="auto")
        counted = sx.fit(peak, T, y, [80, 4.1, 0.5], likelihood="poisson")
        assert 0.3 < found.stderr["height"] / counted.stderr["height"] < 3

    def test_a_scale_far_from_the_scatter_gets_a_note(self):
        def notes(unit):
            return " ".join(sx.fit(decay, T, unit * Y, [50 * unit, 2, 0], loss="cauchy").notes)

        assert "too small" in notes(100) and "in full" in notes(1e-3) and "f_scale" not in notes(1)

    def test_auto_is_refused_where_it_would_mean_nothing(self):
        with pytest.raises(ValueError, match="needs a robust loss"):
            sx.fit(decay, T, Y, f_scale="auto")
        with pytest.raises(ValueError, match="use fit"):
            sx.curve_fit(decay, T, Y, loss="huber", f_scale="auto")


class TestUnevenNoise:
    UNEVEN = line(T, 1, 5) * (1 + noise(2) / 10)

    def test_the_sandwich_is_hc3(self):
        api = pytest.importorskip("statsmodels.api")
        found = sx.fit(line, T, self.UNEVEN, [0, 0], cov_type="sandwich")
        expected = api.OLS(self.UNEVEN, api.add_constant(T)).fit(cov_type="HC3").cov_params()
        for result in found, pickle.loads(pickle.dumps(found)):
            assert_allclose(result.cov, expected, rtol=1e-5)
            error = result.propagate(lambda a, b: a + b)[1]
            assert_allclose(error, expected.sum() ** 0.5, rtol=1e-5)
            assert 2 < np.ptp(result.interval("b")) / 2 / result.stderr["b"] < 2.5

    def test_it_gets_a_note_until_it_is_allowed_for(self):
        assert "scatter is" in sx.fit(line, T, self.UNEVEN).notes[0]
        assert not sx.fit(line, T, self.UNEVEN, sigma=line(T, 1, 5)).notes
        assert not sx.fit(line, T, self.UNEVEN, cov_type="sandwich").notes
        assert not sx.fit(decay, T, decay(T, 5, 2, 1), [4, 1, 0]).notes


class TestVerdicts:
    @pytest.mark.parametrize("fold", [abs, lambda rate: max(rate, 0)])
    @pytest.mark.parametrize("seed", range(3))
    def test_a_corner_at_zero_is_a_fit(self, fold, seed):
        def model(t, size, width, rate):
            return size * np.exp(-((width * t) ** 2) / 2 - fold(rate) * t)

        y = 0.3 * np.exp(-((0.2 * T) ** 2.8) / 2) + noise(seed) / 200
        held = optimize.curve_fit(lambda t, *p: model(t, *p, 0), T, y, [0.3, 0.2])[0]
        found = sx.fit(model, T, y, [0.2, 0.3, 0.1])
        assert found.success
        assert_allclose([found.params["size"], abs(found.params["width"])], held, rtol=1e-5)

    def test_a_slope_is_found_though_its_offset_must_be_huge(self):
        def model(x, height, centre, width, a, b):
            return peak(x, height, centre, width) + line(x, a, b)

        y = model(T, 10, 4, 0.5, 3, 0.4) + noise(1) / 5
        far, near = (sx.fit(model, at + T, y, [8, at + 4.2, 0.7, 0, 0]) for at in (1e8, 0))
        assert_allclose(far.to_frame().loc["b"], near.to_frame().loc["b"], rtol=0.01)

    @staticmethod
    def tailed(x, base, slope, area, rise, fall, centre, width):
        def tail(rate, d):
            edge = special.log_ndtr(-(rate * width**2 + d) / abs(width))
            return np.exp((rate * width) ** 2 / 2 + rate * d + edge)

        with np.errstate(all="ignore"):
            shape = tail(rise, x - centre) + tail(fall, centre - x)
            return base + slope * x + area * rise * fall / (rise + fall) * shape

    @pytest.mark.parametrize("seed", [0, 14, 22])
    def test_a_background_far_from_the_origin_is_determined(self, seed):
        x = np.linspace(19900, 20200, 60)
        y = self.tailed(x, 2, 0, 400, 2, 0.03, 20000, 15) + 1.5 * noise(seed)
        assert sx.fit(self.tailed, x, y, [0, 0, 300, 1, 0.05, 20020, 22]).stderr["slope"] < 0.02

    @pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
    def test_an_open_width_or_rate_seldom_takes_the_background_with_it(self):
        x, start = np.linspace(19900, 20200, 60), [0, 0, 300, 1, 0.05, 20020, 22]
        y = self.tailed(x, 2, 0, 400, 2, 0.03, 20000, 15)
        fits = [sx.fit(self.tailed, x, y + 1.5 * noise(seed), start) for seed in range(50, 130)]
        assert sum(found.stderr["slope"] > 0.02 for found in fits) <= 6


class TestUnits:
    HOURS = np.arange(60).astype("m8[h]")
    PLAIN = sx.fit(decay, np.arange(60), Y, [50, 12, 10])

    @pytest.mark.parametrize(
        "day", [np.array([1], "m8[D]"), pd.Timedelta("1D"), [pd.Timedelta("24h")]]
    )
    def test_predict_reads_a_duration_in_the_unit_of_the_fit(self, day):
        found = sx.fit(decay, self.HOURS, Y, [50, 12, 10])
        assert_allclose(found.predict(day), self.PLAIN.predict(24))
        assert_allclose(np.ravel(found.band(day)), self.PLAIN.band(24))

    @pytest.mark.parametrize("holder", [pd.Series, pd.Index])
    @pytest.mark.parametrize("kind", ["m8[s]", "M8[s]"])
    def test_pandas_times_are_numpys(self, holder, kind):
        x = holder(np.arange(60).astype(kind))
        found = sx.fit(decay, x, Y, [50, 12, 10])
        assert_allclose(found.to_frame(), self.PLAIN.to_frame(), rtol=1e-6)
        assert_allclose(found.predict(x.astype(kind[:3] + "ms]")), self.PLAIN.predict())
        assert_allclose(sx.curve_fit(decay, x, Y, [50, 12, 10])[0], found.to_frame()["value"], 1e-6)

    def test_a_model_that_is_written_for_pandas_keeps_it(self):
        def model(t, *p):
            return decay(t.dt.total_seconds() / 3600, *p)

        found = sx.fit(model, pd.Series(self.HOURS), Y, [50, 12, 10])
        assert_allclose(found.to_frame().values, self.PLAIN.to_frame().values, rtol=1e-6)

    @pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")
    @pytest.mark.parametrize("library", ["astropy.units", "pint"])
    def test_sigma_is_converted_or_refused(self, library):
        quantity = pytest.importorskip(library).Quantity
        y, start = quantity(Y, "V"), [50, 2, 10]
        expected = sx.curve_fit(decay, T, Y, start, 0.5, True)[1]
        for sigma in quantity(500, "mV"), quantity(np.full(60, 500), "mV"):
            assert_allclose(sx.curve_fit(decay, T, y, start, sigma, True)[1], expected, 1e-5)
            assert_allclose(sx.curve_fit_many(decay, T, y, start, sigma, True).pcov, expected, 1e-2)
            found = sx.fit(decay, T, y, start, sigma=sigma, absolute_sigma=True)
            assert_allclose(found.cov, expected, rtol=1e-5)
        with pytest.raises(ValueError, match="sigma has the unit"):
            sx.fit(decay, T, y, start, sigma=quantity(1, "s"))

    def test_sets_in_different_units_bring_a_warning(self):
        x = [self.HOURS, self.HOURS.astype("m8[m]")]
        with pytest.warns(optimize.OptimizeWarning, match=r"x in different units \(h, m\)"):
            sx.fit(decay, x, [Y, Y], [50, [12, 700], 10], shared=["size"])

    def test_a_missing_sigma_is_omitted(self):
        sigma, kept = np.where(T[7] == T, np.nan, 1 + T), T[7] != T
        for other in {}, {"x_sigma": 0.01}:
            found = sx.fit(decay, T, Y, [50, 2, 10], sigma=sigma, nan_policy="omit", **other)
            clean = sx.fit(decay, T[kept], Y[kept], [50, 2, 10], sigma=sigma[kept], **other)
            assert_allclose(found.to_frame(), clean.to_frame(), rtol=1e-5)
        assert str(found).isascii()


class TestArrays:
    DATA = peak(T, 5, 3, 0.5) + peak(T, 8, 7, 0.5) + noise(3) / 10

    @staticmethod
    def peaks(x, heights, centres, *, width):
        return peak(x[:, None], heights, centres, width).sum(axis=1)

    def test_it_is_the_fit_of_their_entries(self):
        start = {"heights": [4, None], "centres": np.array([3.2, 6.8]), "width": 0.7}
        found = sx.fit(self.peaks, T, self.DATA, start, bounds={"heights": (0, None)})
        popt, pcov = optimize.curve_fit(
            lambda x, a, b, c, d, w: peak(x, a, c, w) + peak(x, b, d, w),
            T,
            self.DATA,
            [5, 8, 3, 7, 1],
        )
        assert found.names == ["heights[0]", "heights[1]", "centres[0]", "centres[1]", "width"]
        assert_allclose(found.params["centres"], popt[2:4], rtol=1e-6)
        assert_allclose(found.stderr["heights"], pcov.diagonal()[:2] ** 0.5, rtol=1e-4)
        gap = found.propagate(lambda centres: centres[1] - centres[0])
        assert_allclose(gap[1] ** 2, [-1, 1] @ pcov[2:4, 2:4] @ [-1, 1], rtol=1e-3)
        low, high = pickle.loads(pickle.dumps(found)).interval("centres")
        assert (low < popt[2:4]).all() and (popt[2:4] < high).all()

    def test_jac_may_have_columns_for_what_is_fixed(self):
        basis, start = np.vander(T, 3), {"c": [1, 1, 1]}
        found = sx.fit(
            lambda x, c: basis @ c, T, Y, start, fixed={"c[1]": 0}, jac=lambda x, c: basis
        )
        assert_allclose(found.params["c"][::2], np.linalg.lstsq(basis[:, ::2], Y, rcond=None)[0])

    def test_one_entry_may_be_fixed(self):
        start = {"heights": [4, 4], "centres": [3.2, 6.8], "width": 0.7}
        found = sx.fit(self.peaks, T, self.DATA, start, fixed={"centres[0]": 3})
        assert found.params["centres"][0] == 3 and found.stderr["centres"][0] == 0
        with pytest.raises(ValueError, match=r"fixed names 'centres\[2\]'"):
            sx.fit(self.peaks, T, self.DATA, start, fixed={"centres[2]": 3})
