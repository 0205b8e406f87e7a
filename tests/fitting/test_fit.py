"""`fit`: its arguments, and its values and errors against independent truth."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, OptimizeWarning
from support import OBSERVED, TIMES, TRUTH, Recorded, decay, decay_jac

import scipyx_methods as sx

NAMES = ["amplitude", "rate", "offset"]
START = dict.fromkeys(NAMES, 1)


def values(result):
    return np.hstack(
        [result.params[name] for name in dict.fromkeys(n.split("[")[0] for n in result.names)]
    )


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize(
    "p0",
    [None, START, [1, 1, 1], np.ones(3), {"rate": 2}, [None, 2, None], pd.Series(START), {}],
    ids=repr,
)
def test_it_is_curve_fit_by_name(p0, kernels):
    result = sx.fit(decay, TIMES, OBSERVED, p0)
    covariance = optimize.curve_fit(decay, TIMES, OBSERVED, TRUTH)[1]
    assert result.success and result.names == list(result.params) == NAMES
    assert_allclose(values(result), TRUTH, rtol=1e-6)
    assert_allclose(result.cov, covariance, rtol=1e-4)
    assert_allclose(list(result.stderr.values()), np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert_allclose(result.residuals, OBSERVED - decay(TIMES, **result.params), atol=1e-12)
    assert (result.dof, result.notes) == (27, [])


@pytest.mark.parametrize("sigma", [None, "vector", "matrix"])
def test_a_linear_model_against_statsmodels(sigma):
    x = np.linspace(1, 9, 25)
    y, design = 2 - x + 0.3 * x * x + noise(25), np.vander(x, 3, increasing=True)
    spread = {"vector": np.diag(x / 4), "matrix": 0.5 ** abs(np.subtract.outer(x, x))}.get(sigma)
    given = np.sqrt(x / 4) if sigma == "vector" else spread
    theirs = sm.GLS(y, design, spread).fit()
    result = sx.fit(lambda x, a, b, c: a + b * x + c * x * x, x, y, sigma=given)
    assert_allclose(values(result), theirs.params, rtol=1e-6)
    assert_allclose(result.cov, theirs.cov_params(), rtol=1e-5)
    assert_allclose(
        [result.chisq, result.dof, result.r_squared, result.aic, result.bic],
        [theirs.ssr, theirs.df_resid, theirs.rsquared, theirs.aic, theirs.bic],
    )
    assert_allclose([result.interval(name, 0.9) for name in "abc"], theirs.conf_int(0.1), rtol=1e-5)
    contrast = theirs.t_test([0, 1, 10])
    assert_allclose(
        result.propagate(lambda c, b: b + 10 * c), [*contrast.effect, *contrast.sd[0]], rtol=1e-5
    )


def test_known_errors_have_normal_quantiles_and_the_closed_form():
    y = 5 + noise(16)
    result = sx.fit(lambda x, level: level, np.arange(16), y, sigma=2, absolute_sigma=True)
    assert result.stderr["level"] == pytest.approx(0.5)
    limits = y.mean() + np.array([-1, 1]) * 1.959964 * 0.5
    assert_allclose(result.interval("level"), limits, rtol=1e-6)
    assert_allclose(result.band([0, 1]), np.c_[limits, limits], rtol=1e-6)
    assert result.aic == pytest.approx(2 + ((y - y.mean()) ** 2).sum() / 4 + 16 * np.log(8 * np.pi))


class TestArguments:
    def test_fixed_values_are_passed_as_they_are(self, kernels):
        def model(t, amplitude, shape, rate, offset, *, table):
            assert shape is np.exp and table == {"unit": "s"} and type(offset) is int
            return amplitude * shape(-rate * t) + offset / 2

        fixed = {"shape": np.exp, "table": {"unit": "s"}, "offset": 1}
        for p0 in None, [1, 1], {"amplitude": 1, "rate": 1, "offset": 7}:
            result = sx.fit(model, TIMES, OBSERVED, p0, fixed=fixed)
            assert (result.names, result.dof, result.stderr["offset"]) == (NAMES[:2], 28, 0)
            assert_allclose(model(TIMES, **result.params), decay(TIMES, *TRUTH), rtol=1e-6)

    @pytest.mark.parametrize(
        "bounds",
        [{"offset": (0.6, None)}, ([0, 0, 0.6], np.inf), optimize.Bounds([0, 0, 0.6], 9)],
    )
    def test_bounds(self, bounds):
        result, held = (
            sx.fit(decay, TIMES, OBSERVED, **given)
            for given in ({"bounds": bounds}, {"fixed": {"offset": 0.6}})
        )
        assert_allclose(list(result.params.values()), list(held.params.values()), rtol=1e-6)
        assert result.interval("offset")[0] == 0.6
        assert "offset is on its lower bound" in result.notes[0]

    def test_equal_bounds_fix_a_parameter(self):
        result = sx.fit(decay, TIMES, OBSERVED, [1, 1, 0.5], bounds=([0, 0, 0.5], [9, 9, 0.5]))
        assert (result.names, result.params["offset"]) == (NAMES[:2], 0.5)

    def test_defaults(self):
        def model(t, amplitude, rate=3.0, shape="exp", offset=0.5, *, unit=1.0):
            return decay(t * unit, amplitude, rate, offset)

        assert sx.fit(model, TIMES, OBSERVED).names == NAMES
        assert sx.fit(model, TIMES, OBSERVED, [1, 1]).names == NAMES[:2]
        result = sx.fit(model, TIMES, OBSERVED, {"unit": 1}, fixed={"rate": 1})
        assert result.params["unit"] == pytest.approx(TRUTH[1])

    def test_other_callables(self):
        class Model:
            def __call__(self, t, amplitude, rate, offset):
                return decay(t, amplitude, rate, offset)

        assert sx.fit(Model(), TIMES, OBSERVED).names == NAMES
        assert sx.fit(functools.partial(decay, rate=1.3), TIMES, OBSERVED).names == NAMES[::2]
        assert sx.fit(lambda t, *c: decay(t, *c), TIMES, OBSERVED, [1] * 3).names == [
            "c0",
            "c1",
            "c2",
        ]
        assert sx.fit(lambda t, **p: decay(t, **p), TIMES, OBSERVED, START).names == NAMES

    def test_pandas_columns_and_missing_points(self):
        gone = np.arange(30) % 7 == 3
        table = pd.DataFrame(
            {"t": TIMES, "y": np.where(gone, np.nan, OBSERVED)}, index=range(5, 35)
        )
        expected = sx.fit(decay, TIMES[~gone], OBSERVED[~gone], START)
        for result in (
            sx.fit(decay, table.t, table.y, nan_policy="omit"),
            sx.fit(decay, TIMES, np.ma.array(OBSERVED, mask=gone)),
            sx.fit(decay, np.ma.array(TIMES, mask=gone), OBSERVED),
            sx.fit(decay, TIMES, OBSERVED, START, sigma=np.where(gone, np.inf, 1)),
            sx.fit(lambda t, *p: np.ma.array(decay(t, *p), mask=gone), TIMES, OBSERVED, [1] * 3),
            sx.fit(lambda d, *p: decay(d.t, *p), table, table.y, [1] * 3, nan_policy="omit"),
        ):
            assert_allclose(result.cov, expected.cov, rtol=1e-4)
            assert_array_equal(result.residuals.mask, gone)
            assert_allclose(result.residuals.compressed(), expected.residuals, atol=1e-7)
            assert_allclose(result.interval(result.names[1]), expected.interval("rate"), rtol=1e-6)

    @pytest.mark.parametrize(
        "options",
        [
            {"jac": decay_jac},
            {"method": "trf"},
            {"method": sx.modified_gauss_newton},
            {"maxfev": 999},
        ],
    )
    def test_the_options_of_curve_fit(self, options):
        result = sx.fit(decay, TIMES, OBSERVED, fixed={"rate": TRUTH[1]}, **options)
        assert_allclose(values(result), TRUTH[::2], rtol=1e-6)

    def test_a_loss_and_constraints(self):
        for options in (
            {"loss": "huber", "f_scale": 0.02},
            {"constraints": LinearConstraint([1, 0, 1], 2.9, 2.9)},
        ):
            popt, pcov = sx.curve_fit(decay, TIMES, OBSERVED, [1, 1, 1], **options)
            result = sx.fit(decay, TIMES, OBSERVED, START, **options)
            assert_allclose(result.cov, pcov, rtol=1e-6)
            assert_allclose(np.mean(result.interval("rate")), popt[1], rtol=0.01)

    def test_a_failure_is_returned_with_a_warning(self):
        with pytest.warns(OptimizeWarning, match="failed.*maxfev"):
            result = sx.fit(decay, TIMES, OBSERVED, START, maxfev=6)
        assert not result.success and result.nfev <= 6 and "has failed" in str(result)

    def test_a_column_of_small_integers(self):
        t = pd.Series(np.arange(30), dtype="uint8")
        result = sx.fit(lambda t, a, b: a * np.exp(-t / b), t, 5 * np.exp(-np.arange(30) / 7))
        assert_allclose([result.params["b"], result.predict(t)[7]], [7, 5 / np.e])

    def test_the_data_may_change_afterwards(self, kernels):
        t, y = TIMES.copy(), OBSERVED.copy()
        result = sx.fit(decay, t, y, START)
        t[:], y[:] = 0, 0
        assert result.interval("rate") == sx.fit(decay, TIMES, OBSERVED, START).interval("rate")

    def test_statistics_cost_no_call_until_they_are_asked_for(self):
        calls = []
        result = sx.fit(
            lambda t, a, b, c: calls.append(a) or decay(t, a, b, c), TIMES, OBSERVED, [1] * 3
        )
        plain = Recorded(decay)
        sx.curve_fit(plain, TIMES, OBSERVED, [1, 1, 1])
        assert str(result) and result.aic < 0
        assert len(calls) == result.nfev == len(plain)

    @pytest.mark.parametrize(
        ("given", "words"),
        [
            ({"p0": {"rat": 1}}, "p0 names 'rat'.*'rate'"),
            ({"fixed": {"ofset": 1}}, "fixed names 'ofset'.*'offset'"),
            ({"bounds": {"Amplitude": (0, 1)}}, "bounds names.*'amplitude'"),
            ({"shared": ["rates"]}, "shared names.*'rate'"),
            ({"shared": ["rate"], "fixed": {"rate": 1}}, "both fixed and shared"),
            ({"shared": ["rate"]}, "y must be a list of data sets"),
            ({"shared": "rate", "y": [OBSERVED] * 2, "x": [TIMES] * 3}, "x must have an entry"),
            ({"shared": "rate", "y": [OBSERVED] * 2, "sigma": [1]}, "sigma must have an entry"),
            ({"shared": "rate", "y": [OBSERVED] * 2, "p0": {"rate": [1, 2]}}, "one number"),
            ({"p0": [1, 1]}, "p0 has 2 values"),
            ({"p0": {"rate": np.nan}}, "p0 for 'rate' must be finite"),
            ({"p0": START, "bounds": {"rate": (2, 3)}}, "'rate' is outside its bounds"),
            ({"bounds": {"rate": (3, 2)}}, "no room for 'rate'"),
            ({"bounds": {"rate": 3}}, "lower, upper"),
            ({"fixed": START}, "no parameter to fit"),
            ({"likelihood": "poison"}, "likelihood must be one of"),
            ({"likelihood": "poisson", "y": -OBSERVED}, "not negative"),
            ({"likelihood": "poisson", "sigma": 1}, "leave sigma"),
            ({"x_sigma": -1}, "x_sigma must be finite"),
            ({"x_sigma": [1, 2]}, "x_sigma has shape"),
            ({"x_sigma": 1, "sigma": np.eye(30)}, "not a matrix"),
            ({"x_sigma": 1, "y": 1j * OBSERVED}, "real y"),
            ({"args": (1,)}, "use fixed"),
            ({"weights": OBSERVED}, "give sigma"),
            ({"rate": 2}, "p0={'rate'"),
            ({"model": lambda t, a: 1j * a * t, "p0": [1]}, "must be real, as the data are"),
            ({"shared": "rate", "y": [OBSERVED, OBSERVED * np.nan]}, "In data set 1"),
        ],
    )
    def test_bad_input_is_named(self, given, words):
        with pytest.raises(ValueError, match=words):
            sx.fit(**{"model": decay, "x": TIMES, "y": OBSERVED} | given)


def peak(x, height, centre, width, base):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2) + base


class TestPoisson:
    X = np.linspace(0, 3, 40)
    COUNTS = np.random.default_rng(0).poisson(np.exp(2 - 1.3 * X))

    @pytest.mark.parametrize("p0", [None, [0, 0]])
    @pytest.mark.parametrize(
        "jac", [None, lambda x, a, b: np.exp(a + b * x)[:, None] * sm.add_constant(x)]
    )
    def test_against_a_glm(self, p0, jac):
        theirs = sm.GLM(self.COUNTS, sm.add_constant(self.X), sm.families.Poisson()).fit(tol=1e-13)
        result = sx.fit(
            lambda x, a, b: np.exp(a + b * x),
            self.X,
            self.COUNTS,
            p0,
            likelihood="poisson",
            jac=jac,
        )
        assert (self.COUNTS == 0).sum() > 10
        assert_allclose(values(result), theirs.params, rtol=1e-6)
        assert_allclose(result.cov, theirs.cov_params(), rtol=1e-5)
        assert_allclose(
            [result.chisq, result.aic, result.bic, result.r_squared],
            [
                theirs.deviance,
                theirs.aic,
                theirs.bic_llf,
                1 - theirs.deviance / theirs.null_deviance,
            ],
        )
        assert_allclose(result.band(self.X), theirs.get_prediction().conf_int().T, rtol=1e-5)

    def test_the_interval_of_a_rate_and_of_no_counts(self):
        level = lambda x, mean: mean  # noqa: E731
        result = sx.fit(level, np.arange(4), [0, 2, 1, 0], likelihood="poisson")
        for mean in result.interval("mean"):
            assert 2 * (4 * mean - 3 - 3 * np.log(mean / 0.75)) == pytest.approx(3.841459)
        empty = sx.fit(level, np.arange(4), [0] * 4, [1], likelihood="poisson")
        assert_allclose(
            empty.interval("mean"), [0, 3.841459 / 8], atol=2e-4
        )  # the root of the floor

    @pytest.mark.parametrize("seed", range(6))
    def test_a_peak_without_background_has_the_mean_and_the_total_of_its_counts(self, seed):
        x = np.arange(100.0)
        counts = np.random.default_rng(seed).poisson(peak(x, 4, 55, 4, 0))
        result = sx.fit(peak, x, counts, fixed={"base": 0}, likelihood="poisson")
        centre = np.average(x, weights=counts)
        width = np.sqrt(np.average((x - centre) ** 2, weights=counts))
        assert_allclose(
            values(result), [counts.sum() / width / np.sqrt(2 * np.pi), centre, width], rtol=1e-5
        )
        assert result.stderr["centre"] == pytest.approx(width / np.sqrt(counts.sum()), rel=1e-4)

    def test_a_mean_that_the_best_fit_holds_at_zero(self):
        x, counts = np.arange(10.0), np.array([0, 0, 0, 0, 1, 3, 2, 6, 8, 9])
        result = sx.fit(lambda x, a, b: a + b * x, x, counts, [-5, 1], likelihood="poisson")
        assert result.success and "held at zero" in result.notes[0]
        assert_allclose(values(result), [0, counts.sum() / x.sum()], atol=1e-6)

    def test_a_count_that_the_model_cannot_give_is_a_failure(self):
        with pytest.warns(OptimizeWarning, match="no positive mean"):
            result = sx.fit(
                lambda x, a: a * x, np.arange(5), [1, 1, 2, 3, 4], [1], likelihood="poisson"
            )
        assert not result.success


class TestErrorsInX:
    def test_pearsons_data_with_yorks_weights(self):
        x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
        y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
        x_weights = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1])
        y_weights = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500])
        errors = {"sigma": y_weights**-0.5, "x_sigma": x_weights**-0.5, "absolute_sigma": True}
        result = sx.fit(lambda x, slope, intercept: slope * x + intercept, x, y, **errors)
        assert_allclose(values(result), [-0.48053, 5.47991], atol=5e-6)
        assert_allclose(list(result.stderr.values()), [0.057985, 0.294971], atol=1e-6)
        assert result.chisq / result.dof == pytest.approx(1.4832, abs=1e-4)

    @staticmethod
    def jointly(model, x, y, sigma, x_sigma, start):
        """With the corrections to x as parameters."""
        n = len(start)

        def residuals(z):
            moved = x + x_sigma * z[n:].reshape(x.shape)
            return np.r_[(model(moved, *z[:n]) - y) / sigma, z[n:]]

        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
        found = optimize.least_squares(
            residuals, np.r_[start, np.zeros(x.size)], "3-point", **tight
        )
        inverse = np.linalg.inv(found.jac.T @ found.jac)[:n, :n]
        return found.x[:n], inverse * 2 * found.cost / (y.size - n)

    @pytest.mark.parametrize("given", [{}, {"p0": START}, {"p0": START, "jac": decay_jac}])
    def test_a_curve_against_the_whole_problem(self, given):
        errors = np.where(np.arange(30) % 5, 0.1, 0.0)
        x = TIMES + errors * noise(30)
        popt, pcov = self.jointly(decay, x, OBSERVED, 0.04, errors, TRUTH)
        result = sx.fit(decay, x, OBSERVED, sigma=0.04, x_sigma=errors, **given)
        assert_allclose(values(result), popt, rtol=1e-6)
        assert_allclose(result.cov, pcov, rtol=1e-5)

    def test_two_predictors_and_a_masked_point(self):
        def model(x, a, b):
            return a * x[0] * np.sin(b * x[1])

        x, errors = np.random.default_rng(1).uniform(1, 3, (2, 25)), np.array([0.05, 0.02])
        y, x = model(x, 2, 0.7) + 0.03 * noise(25), x + errors[:, None] * noise((2, 25), 2)
        popt, pcov = self.jointly(model, x[:, 1:], y[1:], 0.03, errors[:, None], [2, 0.7])
        result = sx.fit(
            model, x, np.ma.array(y, mask=np.arange(25) == 0), sigma=0.03, x_sigma=errors
        )
        assert_allclose(values(result), popt, rtol=1e-6)
        assert_allclose(result.cov, pcov, rtol=1e-5)

    @pytest.mark.parametrize(("origin", "span"), [(2459000, 0.3), (1.7e9, 600)])
    def test_the_origin_of_x_does_not_matter(self, origin, span):
        u, truth = np.linspace(0, span, 60), np.array([5, span / 2, span / 15, 1])
        y, errors = peak(u, *truth) + 0.1 * noise(60), {"sigma": 0.1, "x_sigma": span / 300}
        near, far = (
            sx.fit(peak, o + u, y, np.add(truth, [0, o, 0, 0]), **errors) for o in (0, origin)
        )
        assert far.params["centre"] - origin == pytest.approx(near.params["centre"], rel=1e-5)
        assert_allclose(far.cov.diagonal(), near.cov.diagonal(), rtol=1e-3)

    def test_the_calls_do_not_grow_with_the_points(self):
        def calls(m):
            t, model = np.linspace(0, 4, m), Recorded(decay)
            y = decay(t, *TRUTH) + 0.05 * noise(m)
            result = sx.fit(model, t + 0.02 * noise(m, 1), y, [1, 1, 1], sigma=0.05, x_sigma=0.02)
            assert_allclose(values(result), TRUTH, rtol=0.1)
            return len(model)

        assert calls(10_000) < 1.5 * calls(100)


def impedance(f, series, transfer, lifetime):
    return series + transfer / (1 + 2j * np.pi * f * lifetime)


@pytest.mark.parametrize("sigma", [None, 2.0, 1 + 3j])
def test_complex_data_against_a_stacked_fit(sigma):
    f = np.geomspace(1, 1e5, 30)
    z = impedance(f, 20, 500, 1e-3) + noise(30) + 3j * noise(30, 1)

    def stacked(f, *p):
        return np.r_[impedance(f, *p).real, impedance(f, *p).imag]

    errors = np.repeat([1, 3], 30) if sigma == 1 + 3j else None
    popt, pcov = optimize.curve_fit(stacked, f, np.r_[z.real, z.imag], [20, 500, 1e-3], errors)
    result = sx.fit(impedance, f, z, sigma=sigma)
    assert_allclose(values(result), popt, rtol=1e-6)
    assert_allclose(result.cov, pcov, rtol=1e-3, atol=1e-12)
    assert result.dof == 57
    assert_allclose(result.residuals, z - result.predict(f), atol=1e-10)
    low, high = result.band(0.0)
    error = result.propagate(lambda series, transfer: series + transfer)[1]
    assert high - low == pytest.approx(2 * 2.002465 * error, rel=1e-5)


class TestShared:
    @staticmethod
    def sets(count):
        rng = np.random.default_rng(count)
        xs = [np.linspace(0, rng.uniform(2e3, 4e3), rng.integers(15, 30)) for _ in range(count)]
        own = 10 ** rng.uniform(1, 2, count), rng.uniform(-9, 9, count)
        ys = [
            decay(x, a, 2e-3, c) + rng.normal(0, 0.3, x.size)
            for x, a, c in zip(xs, *own, strict=True)
        ]
        return xs, ys, np.r_[own[0], 2e-3, own[1]]

    @pytest.mark.parametrize("count", [1, 3, 20])
    @pytest.mark.parametrize("jac", [None, decay_jac])
    def test_against_a_stacked_fit(self, count, jac):
        xs, ys, truth = self.sets(count)

        def stacked(_, *p):
            return np.hstack([decay(x, p[k], p[count], p[count + 1 + k]) for k, x in enumerate(xs)])

        sigmas = [1 + k % 2 + 0 * x for k, x in enumerate(xs)]
        popt, pcov = optimize.curve_fit(
            stacked, None, np.hstack(ys), truth, np.hstack(sigmas), ftol=1e-14
        )
        result = sx.fit(decay, xs, ys, sigma=sigmas, shared=["rate"], jac=jac)
        assert result.names[count - 1 : count + 2] == [
            f"amplitude[{count - 1}]",
            "rate",
            "offset[0]",
        ]
        assert_allclose(values(result), popt, rtol=1e-5)
        errors = np.sqrt(pcov.diagonal())
        assert_allclose(np.hstack(list(result.stderr.values())), errors, rtol=1e-4)
        assert_allclose(result.correlation, pcov / errors / errors[:, None], atol=1e-4)
        assert_allclose(
            np.hstack(result.residuals), np.hstack(ys) - stacked(None, *popt), atol=1e-4
        )
        total = result.propagate(lambda amplitude: amplitude.sum())
        assert total[1] == pytest.approx(np.sqrt(pcov[:count, :count].sum()), rel=1e-4)
        low, high = result.band(0, dataset=count - 1)
        ends = np.ix_(*[[count - 1, 2 * count]] * 2)
        assert (high - low) / 2 / np.sqrt(pcov[ends].sum()) == pytest.approx(2, abs=0.15)
        assert_allclose(
            np.ptp(result.interval("offset[0]")),
            (high - low) * errors[count + 1] / np.sqrt(pcov[ends].sum()),
            rtol=0.02,
        )

    def test_each_sets_own_peak_is_found(self):
        x, rng = np.linspace(400, 700, 80), np.random.default_rng(0)
        centres, heights = rng.uniform(430, 670, 25), 10 ** rng.uniform(1, 3, 25)
        ys = peak(x, heights[:, None], centres[:, None], 6, 5) + rng.normal(0, 0.5, (25, 80))
        result = sx.fit(peak, x, ys, shared=["width", "base"])
        assert_allclose(result.params["centre"], centres, atol=1)
        assert [curve.shape for curve in result.predict([500, 600])] == [(2,)] * 25

    @pytest.mark.parametrize("name", ["first", "second"])
    def test_either_of_two_like_peaks_may_be_the_shared_one(self, name):
        def two(x, a, first, b, second, width):
            return peak(x, a, first, width, 0) + peak(x, b, second, width, 0)

        x = np.linspace(1100, 1400, 100)
        ys = two(x, 10, 1200, 12, np.c_[[1270, 1310, 1350]], 8) + 0.5 * noise((3, 100))
        assert sx.fit(two, x, ys, shared=[name, "width"]).params[name] == pytest.approx(1200, abs=1)

    @pytest.mark.parametrize("place", [1240, 1282, 1312, 1365])
    def test_a_narrow_peak_of_known_width_is_found_beside_a_known_one(self, place):
        def two(x, a, first, b, second, width, level):
            return peak(x, a, first, width, level) + peak(x, b, second, width, 0)

        x = np.linspace(1100, 1400, 100)
        y = two(x, 20, 1200, 8, place, 8, 1) + 0.5 * noise(100)
        result = sx.fit(two, x, y, fixed={"first": 1200, "width": 8})
        assert result.params["second"] == pytest.approx(place, abs=2)

    @pytest.mark.parametrize("seed", range(4))
    def test_each_sets_own_frequency_is_found(self, seed):
        def ring(t, size, lifetime, f, phase):
            return size * np.exp(-t / lifetime) * np.cos(2 * np.pi * f * t + phase)

        t, f = np.linspace(0, 1e-3, 100), np.random.default_rng(seed).uniform(2e3, 3e4, 10)
        ys = ring(t, 3, 4e-4, f[:, None], 0.7) + 0.3 * noise((10, 100), seed)
        result = sx.fit(ring, t, ys, shared=["size", "lifetime", "phase"])
        assert_allclose(abs(result.params["f"]), f, atol=100)

    def test_the_calls_are_linear_in_the_sets(self):
        def calls(count):
            (xs, ys, _), seen = self.sets(count), []
            model = lambda t, a, rate, c: seen.append(a) or decay(t, a, rate, c)  # noqa: E731
            assert sx.fit(model, xs, ys, [30, 1e-3, 0], shared=["rate"]).success
            return len(seen)

        assert calls(300) < 1.5 * 10 * calls(30)

    def test_counts_and_errors_in_x_may_be_shared_too(self):
        rng = np.random.default_rng(0)
        for given, ys in (
            ({"likelihood": "poisson"}, rng.poisson(decay(TIMES, 9, 1, 0.5), (2, 30))),
            ({"x_sigma": 0.1, "sigma": 0.1}, [OBSERVED, OBSERVED + 0.05 * noise(30)]),
        ):
            result = sx.fit(decay, TIMES, ys, shared=NAMES, **given)
            merged = sx.fit(decay, np.tile(TIMES, 2), np.hstack(ys), **given)
            assert_allclose(values(result), values(merged), rtol=1e-5)
            assert_allclose(result.cov, merged.cov, rtol=1e-4)

    def test_what_no_set_determines_is_infinite(self):
        def model(t, gain, size, rate, offset):
            return decay(t, gain * size, rate, offset)

        result = sx.fit(model, TIMES, [OBSERVED, 2 * OBSERVED], [1] * 4, shared=["gain", "rate"])
        assert np.isinf([result.stderr["gain"], *result.stderr["size"]]).all()
        plain = sx.fit(decay, TIMES, [OBSERVED, 2 * OBSERVED], [1] * 3, shared=["rate"])
        assert result.dof == plain.dof
        assert_allclose(result.stderr["offset"], plain.stderr["offset"], rtol=1e-4)
        product = result.propagate(lambda gain, size: gain * size)
        assert_allclose(product, [plain.params["amplitude"], plain.stderr["amplitude"]], rtol=1e-4)
