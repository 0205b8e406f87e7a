"""What a `FitResult` computes on demand, its report and its picture."""

import pickle
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.optimize import OptimizeWarning
from support import OBSERVED, TIMES, TRUTH, decay

import scipyx_methods as sx
from scipyx_methods._fitting.estimates.report import rounded


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def line(x, a, b):
    return a + b * x


def saturation(x, top, half):
    return top * x / (half + x)


@pytest.mark.parametrize("weighted", [False, True])
def test_bands_against_statsmodels(weighted):
    x, new = np.linspace(2000, 2020, 12), np.array([1990, 2000, 2011.5, 2020])
    sigma, at_new = (1 + (x - 2000) / 9, 1 + (new - 2000) / 20) if weighted else (None, None)
    y = 0.3 * x + noise(12)
    theirs = sm.WLS(y, sm.add_constant(x), sigma**-2 if weighted else 1).fit()
    theirs = theirs.get_prediction(sm.add_constant(new), weights=at_new**-2 if weighted else 1)
    result = sx.fit(line, x, y, sigma=sigma)
    assert_allclose(result.predict(list(new)), theirs.predicted_mean)
    assert_allclose(result.band(new, 0.9), theirs.conf_int(alpha=0.1).T, rtol=1e-7)
    found = result.band(new, kind="prediction", sigma=at_new)
    assert_allclose(found, theirs.conf_int(obs=True).T, rtol=1e-7)
    assert_allclose(result.band(kind="prediction"), result.band(x, kind="prediction", sigma=sigma))
    assert_allclose(
        result.band(x[3:5], kind="prediction"), np.array(result.band(kind="prediction"))[:, 3:5]
    )


def test_the_prediction_of_counts_is_poissons_once_the_mean_is_known():
    counts = np.random.default_rng(0).poisson(7.3, 20_000)
    result = sx.fit(
        lambda x, mean: mean + 0 * x, np.zeros(20_000), counts, [1], likelihood="poisson"
    )
    assert result.band(0, kind="prediction") == stats.poisson.interval(0.95, 7.3)


def test_propagation_against_the_closed_form():
    result = sx.fit(decay, TIMES, OBSERVED, fixed={"offset": 0.5})
    size, rate = TRUTH[:2]
    gradient = np.array([1 / rate, -size / rate**2])
    found = result.propagate(
        lambda rate, amplitude, offset, unit=2: unit * amplitude / rate + offset
    )
    assert_allclose(
        found, [2 * size / rate + 0.5, 2 * np.sqrt(gradient @ result.cov @ gradient)], rtol=1e-6
    )
    both = result.propagate(lambda amplitude, rate: [amplitude, rate])
    assert_allclose(both, [TRUTH[:2], np.sqrt(result.cov.diagonal())], rtol=1e-6)
    assert result.propagate(lambda offset: offset) == (0.5, 0)
    with pytest.raises(ValueError, match=r"function names 'rates'.*'rate'"):
        result.propagate(lambda rates: rates)


def test_what_the_data_determine_has_an_error_although_its_factors_have_none():
    y = 1 + 3 * TIMES + noise(30)
    result, plain = (
        sx.fit(lambda x, a, b, c: a + b * c * x, TIMES, y, [1] * 3),
        sx.fit(line, TIMES, y),
    )
    assert result.stderr == {"a": pytest.approx(plain.stderr["a"]), "b": np.inf, "c": np.inf}
    assert np.isnan(result.correlation[1]).all() and np.isinf(result.cov[1]).all()
    assert result.propagate(lambda b, c: b * c)[1] == pytest.approx(plain.stderr["b"], rel=1e-5)
    assert result.propagate(lambda b, c: b / c)[1] == np.inf
    assert_allclose(result.band([0, 9]), plain.band([0, 9]), rtol=1e-5)
    assert result.interval("b")[1] == np.inf
    assert result.notes == ["b and c: undetermined. Other values fit the data as well."]


def test_no_degrees_of_freedom():
    result = sx.fit(line, [0, 1], [1, 3], [0, 0])
    assert list(result.stderr.values()) == [np.inf] * 2
    assert result.interval("a") == result.band(0.5) == (-np.inf, np.inf)
    assert "No degrees of freedom" in str(result)


class TestInterval:
    X = np.linspace(0.5, 6, 12)

    def profile(self, y, half):
        """By brute force: the least squares for each `half`."""
        shapes = self.X / (half[:, None] + self.X)
        return y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)

    @pytest.mark.parametrize("level", [0.68, 0.95, 0.999])
    def test_against_a_brute_force_profile(self, level):
        y = saturation(self.X, 10, 4) + 0.3 * noise(12)
        result, grid = sx.fit(saturation, self.X, y), np.geomspace(0.1, 100, 200_001)
        squares = self.profile(y, grid)
        inside = grid[squares <= squares.min() * (1 + stats.f.ppf(level, 1, 10) / 10)]
        low, high = result.interval("half", level)
        assert_allclose([low, high], inside[[0, -1]], rtol=1e-4)
        assert high - result.params["half"] > 1.05 * (result.params["half"] - low)

    def test_an_open_side_is_infinite_or_the_bound(self):
        y = saturation(self.X, 40, 30) + 0.3 * noise(12, 3)
        result = sx.fit(saturation, self.X, y, [9, 9])
        limit = result.chisq * (1 + stats.f.ppf(0.95, 1, 10) / 10)
        assert result.chisq < self.profile(y, np.array([1e9]))[0] < limit
        low, high = result.interval("half")
        assert self.profile(y, np.array([low]))[0] == pytest.approx(limit)
        assert high == result.interval("top")[1] == np.inf
        bounded = sx.fit(saturation, self.X, y, [9, 9], bounds={"half": (0, 500)})
        assert bounded.interval("half") == (pytest.approx(low), 500)

    @np.errstate(invalid="ignore")
    def test_it_ends_where_the_model_does(self):
        result = sx.fit(
            lambda x, a, b: a + np.sqrt(b) * x, TIMES, 0.1 * TIMES + noise(30, 1), [0, 1]
        )
        assert result.interval("b")[0] == pytest.approx(0, abs=1e-6)

    def test_a_better_minimum_is_reported(self):
        def model(x, p):
            return (p + 0.4 * np.sin(3 * p)) * x

        y, trap = 1.3 * TIMES + 2 * noise(30), np.arccos(-1 / 1.2) / 3
        result = sx.fit(model, TIMES, y, [trap])
        assert result.params["p"] == pytest.approx(trap, abs=0.01)
        best = optimize.brentq(lambda p: model(1, p) - y @ TIMES / (TIMES @ TIMES), 1.3, 3)
        with pytest.warns(OptimizeWarning, match=f"better minimum.*{str(best)[:5]}"):
            low, high = result.interval("p")
        assert low < best < high

    def test_bad_arguments(self):
        result = sx.fit(decay, TIMES, OBSERVED, fixed={"offset": 0.5})
        for arguments, words in (["rat"], "'rate'"), (["offset"], "fixed"), (["rate", 95], "level"):
            with pytest.raises(ValueError, match=words):
                result.interval(*arguments)
        with pytest.raises(ValueError, match="kind"):
            result.band(TIMES, kind="predict")


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (589.123456, 0.01234, ("589.123", "0.012")),
        (12345.6, 789.0, ("12350", "790")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-0.0004, 0.3, ("0.00", "0.30")),
        (1.234567e-9, 3.21e-12, ("1.2346e-09", "0.0032e-09")),
        (1.7000009e9, 2.5, ("1.7000009000e+09", "0.0000000025e+09")),
        (2.5, np.inf, ("2.5", "inf")),
        (2.0, 0.0, ("2", "0")),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, texts):
    assert rounded(value, error) == texts


def test_the_report():
    result = sx.fit(decay, TIMES, OBSERVED, fixed={"offset": 0.5})
    rows = [row.split() for row in str(result).splitlines()]
    assert rows[0] == ["Fit", "of", "decay", "to", "30", "points"]
    assert rows[3][:2] == ["rate", "1.300"] and rows[4] == ["offset", "0.5", "fixed"]
    assert float(rows[3][2]) == pytest.approx(result.stderr["rate"], rel=0.05)


@pytest.mark.parametrize(
    ("x", "y", "given", "words"),
    [
        (2000 + TIMES, noise(30), {}, "Strongly correlated: a with b (-1.0000)"),
        (TIMES, OBSERVED, {}, "residuals have structure"),
        (TIMES, noise(30), {"sigma": 0.3, "absolute_sigma": True}, "scatter more"),
        (TIMES, [TIMES + noise(30), OBSERVED], {"shared": []}, "of data set 1 have structure"),
    ],
)
def test_notes(x, y, given, words):
    (note,) = sx.fit(line, x, y, [1, 1], **given).notes
    assert words in note


def test_right_fits_rarely_have_a_note():
    rng, mean = np.random.default_rng(0), decay(TIMES, 9, 2, 0.1)
    fits = [sx.fit(decay, TIMES, mean + rng.normal(0, 0.2, 30), TRUTH) for _ in range(100)]
    fits += [
        sx.fit(decay, TIMES, y, TRUTH, likelihood="poisson") for y in rng.poisson(mean, (50, 30))
    ]
    assert sum("structure" in str(result) for result in fits) <= 2


def test_names_and_labels_stay_text_in_html():
    def model(x, **p):
        return p["<b>&"] * x

    model.__name__ = "<script>alert(1)</script>"
    result = sx.fit(
        model, TIMES, OBSERVED, {"<b>&": 1}, fixed={"label": "<i>"}, bounds={"<b>&": (1, 2)}
    )
    page = ElementTree.fromstring(result._repr_html_())
    texts = [cell.text for cell in page.iter("td")]
    assert texts[0] == "<b>&" and "'<i>'" in texts
    assert "<script>" in page.find("p/b").text and "<b>&" in page.find("ul/li").text


class TestPlot:
    @pytest.fixture(autouse=True)
    def pyplot(self):
        import matplotlib

        matplotlib.use("Agg")
        from matplotlib import pyplot

        yield
        pyplot.close("all")

    def test_it_shows_the_data_the_curve_the_band_and_the_residuals(self):
        table = pd.DataFrame({"time $_$": TIMES, "signal": OBSERVED})
        result = sx.fit(decay, table["time $_$"], table.signal)
        figure = result.plot()
        figure.canvas.draw()
        top, bottom = figure.axes
        assert (bottom.get_xlabel(), top.get_ylabel()) == ("time $_$", "signal")
        data, curve = top.lines
        assert_allclose(data.get_ydata(), OBSERVED)
        assert_allclose(curve.get_ydata(), result.predict(curve.get_xdata()))
        assert top.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
            result.band(0)[1]
        )
        assert_allclose(bottom.lines[0].get_ydata(), result.residuals)

    @pytest.mark.parametrize(
        ("model", "x", "y", "given", "curves"),
        [
            (decay, TIMES, [OBSERVED, 2 * OBSERVED], {"shared": ["rate"], "sigma": 0.1}, 2),
            (decay, TIMES, OBSERVED, {"x_sigma": 0.1, "sigma": 0.1}, 1),
            (decay, TIMES, np.round(3 * OBSERVED), {"likelihood": "poisson"}, 1),
            (lambda t, a, b, c: (1 + 2j) * decay(t, a, b, c), TIMES, (1 + 2j) * OBSERVED, {}, 2),
            (lambda x, a, b, c: decay(x[0], a, b, c), [TIMES, TIMES**2], OBSERVED, {}, 1),
            (
                lambda t, a, b, c: decay(TIMES, a, b, c),
                TIMES,
                np.ma.masked_less(OBSERVED, 0.55),
                {},
                1,
            ),
        ],
        ids=["shared", "x_sigma", "poisson", "complex", "two predictors", "its own grid"],
    )
    def test_every_kind_of_fit(self, model, x, y, given, curves):
        figure = sx.fit(model, x, y, TRUTH, **given).plot()
        figure.canvas.draw()
        drawn = [each for each in figure.axes[0].lines if each.get_linestyle() == "-"]
        assert len(drawn) == curves and all(np.isfinite(each.get_ydata()).all() for each in drawn)


def test_only_the_picture_needs_matplotlib():
    script = (
        "import sys, scipyx_methods as sx; r = sx.fit(lambda x, a: a * x, [1, 2, 3], [2, 4, 7]); "
        "str(r), r._repr_html_(), r.band(1), r.interval('a'); "
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def stored_fits():
    counts = np.round(3 * OBSERVED)
    return [
        sx.fit(decay, TIMES, OBSERVED, TRUTH, sigma=0.05),
        sx.fit(decay, TIMES, counts, fixed={"offset": 1.5}, likelihood="poisson"),
        sx.fit(decay, TIMES, [OBSERVED, 2 * OBSERVED], x_sigma=0.01, sigma=0.1, shared=["rate"]),
    ]


def stored_in_format_2():
    return [
        sx.fit(decay, TIMES, OBSERVED, TRUTH, loss="huber", f_scale="auto"),
        sx.fit(decay, TIMES, OBSERVED, TRUTH, cov_type="sandwich"),
    ]


def assert_same(result, other):
    assert str(result) == str(other)
    assert_allclose(result.cov, other.cov, rtol=1e-4)
    assert_allclose(result.band([1, 2]), other.band([1, 2]), rtol=1e-5)
    assert_allclose(result.interval("rate"), other.interval("rate"), rtol=1e-5)


def test_a_pickle_holds_no_class_of_ours_but_the_result():
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("scipyx_methods") or (module, name) == (
                "scipyx_methods",
                "FitResult",
            )
            return super().find_class(module, name)

    for result in stored_fits():
        assert result.notes == []  # what has been computed is not stored
        assert_same(Watchful(BytesIO(pickle.dumps(result))).load(), result)


@pytest.mark.skipif(np.__version__ < "2", reason="it holds arrays pickled by NumPy 2")
@pytest.mark.parametrize(("release", "fits"), [("0.3", stored_fits), ("0.4", stored_in_format_2)])
def test_stored_results_still_open(release, fits):
    path = Path(__file__).parents[1] / "stored" / f"fit-{release}.pickle"
    for result, fresh in zip(pickle.loads(path.read_bytes()), fits(), strict=True):
        assert_same(result, fresh)


@pytest.mark.parametrize(
    ("origin", "span", "degree"), [(1.7e9, 600, 1), (2459000, 100, 2), (2000, 35, 3)]
)
def test_bands_of_a_polynomial_far_from_its_origin(origin, span, degree):
    u = np.linspace(0, 1, 40)
    x, y = origin + span * u, 3 * u + noise(40)
    start = np.polynomial.Polynomial.fit(x, y, degree).convert().coef[::-1]
    result = sx.fit(lambda x, *c: np.polyval(c, x), x, y, list(start))
    exact = np.diff(sm.OLS(y, np.vander(u, degree + 1)).fit().get_prediction().conf_int())[:, 0]
    low, high = result.band()
    assert_allclose(high - low, exact, rtol=0.01)


def test_a_value_that_is_read_from_a_grid_has_an_error():
    result, grid = sx.fit(decay, TIMES, OBSERVED), np.linspace(0, 4, 4001)
    read = result.propagate(lambda rate: grid[np.argmax(np.exp(-rate * grid) < 0.5)])
    assert_allclose(read, result.propagate(lambda rate: np.log(2) / rate), rtol=0.15)


def test_a_prediction_allows_for_errors_in_x_and_for_a_robust_loss():
    x = np.linspace(0, 10, 2000)
    y = 3 * x + 0.4 * noise(2000)
    for result, deviation in (
        (sx.fit(line, x + 0.1 * noise(2000, 1), y, [0, 1], sigma=0.4, x_sigma=0.1), 0.5),
        (sx.fit(line, x, y, [0, 1], loss="huber", f_scale=0.04), 0.4),
    ):
        low, high = result.band(5, kind="prediction")
        assert (high - low) / 2 == pytest.approx(1.96 * deviation, rel=0.06)


def test_few_uneven_points_are_not_taken_for_structure():
    x, rng = np.array([0, 1, 2, 5, 10, 20, 50, 100]), np.random.default_rng(0)
    assert not any(sx.fit(line, x, x + rng.normal(size=8), [0, 1]).notes for _ in range(100))


def test_an_image_is_drawn_as_one():
    import matplotlib

    matplotlib.use("Agg")
    grid = np.mgrid[:12, :9]
    image = grid[0] - 2 * grid[1] + noise((12, 9))
    result = sx.fit(lambda x, a, b: a * x[0] + b * x[1], grid, image, [0, 0])
    figure = result.plot()
    assert_allclose([ax.images[0].get_array() for ax in figure.axes[:2]], [image, result.predict()])
    matplotlib.pyplot.close(figure)


def test_plot_draws_in_the_axes_that_it_is_given():
    from matplotlib.figure import Figure

    result = sx.fit(lambda x, a, b: a * x + b, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0])
    figure = Figure()
    alone, top, bottom = figure.subplots(3)
    assert result.plot(ax=alone) is result.plot(ax=(top, bottom)) is figure
    assert len(alone.lines) == len(top.lines) == 2
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), result.residuals)
    with pytest.raises(TypeError, match="ax must be"):
        result.plot(ax=figure)


@pytest.mark.parametrize(("name", "ours"), [("yerr", "sigma"), ("xerr", "x_sigma")])
def test_errors_under_another_name_are_refused(name, ours):
    with pytest.raises(ValueError, match=f"no {name}: give {ours}"):
        sx.fit(lambda x, a: a * x, [1, 2, 3], [1.0, 2.1, 2.9], **{name: 0.1})
