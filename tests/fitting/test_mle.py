"""`mle` against closed forms, statsmodels, MINOS and a profile by brute force."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import scipyx_methods as sx

RNG = np.random.default_rng(0)
Y = RNG.normal(3, 2, 60)
X = np.c_[np.ones(400), RNG.normal(size=(400, 2))]
GROUPS = RNG.integers(40, size=400)
ETA = X @ [0.3, 0.8, -0.5] + RNG.normal(size=40)[GROUPS] / 2
OUTCOMES = {
    "Logit": 1.0 * (RNG.random(400) < special.expit(ETA)),
    "Poisson": RNG.poisson(np.exp(ETA)),
}
START, WIDE = {"mean": 0.0, "width": 1.0}, {"width": (1e-12, None)}
ERRORS = Y.std() / np.sqrt([Y.size, 2 * Y.size])


def normal(mean, width, y=Y):
    return ((y - mean) / width) ** 2 / 2 + np.log(width * (2 * np.pi) ** 0.5)


def normal_slopes(mean, width, y=Y):
    z = (y - mean) / width
    return {"mean": -z.sum() / width, "width": (1 - z * z).sum() / width}


def logit(beta, X=X, y=OUTCOMES["Logit"]):
    return np.logaddexp(0, X @ beta) - y * (X @ beta)


def poisson(beta, y=OUTCOMES["Poisson"]):
    return np.exp(X @ beta) - y * (X @ beta) + special.gammaln(y + 1)


def errors_of(result):
    return result.to_frame()["stderr"].to_numpy()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac": normal_slopes},
        {"jac": lambda **p: list(normal_slopes(**p).values())},
        {"method": sx.cubic_newton},
        {"method": "L-BFGS-B", "tol": 1e-14},
        {"options": {"maxiter": 100}, "starts": 3},
    ],
)
def test_a_normal_sample_has_its_closed_form(options):
    result = sx.mle(normal, START, bounds=WIDE, **options)
    assert result.success and not result.notes
    assert_allclose(list(result.params.values()), [Y.mean(), Y.std()], rtol=1e-6)
    assert_allclose(result.cov, np.diag(ERRORS**2), rtol=1e-3, atol=1e-5)
    nll = -stats.norm.logpdf(Y, Y.mean(), Y.std()).sum()
    assert_allclose(
        [result.nll, result.aic, result.bic], np.array([1, 2, 2]) * nll + [0, 4, 2 * np.log(60)]
    )


@pytest.mark.parametrize(
    ("unit", "origin", "offset"), [(1e-9, 0, 0), (1e9, 0, 0), (1, 1e7, 0), (1, 0, 1e8)]
)
def test_errors_do_not_depend_on_units_or_origins(unit, origin, offset):
    def nll(mean, width):
        return normal(mean, width, Y * unit + origin).sum() + offset

    result = sx.mle(
        nll, {"mean": origin + unit, "width": unit}, bounds={"width": (unit / 100, None)}
    )
    assert_allclose(errors_of(result), ERRORS * unit, rtol=5e-3)
    assert np.isnan(result.bic)


@pytest.mark.parametrize("model", ["Logit", "Poisson"])
@pytest.mark.parametrize("kind", ["nonrobust", "HC0", "cluster"])
def test_regressions_agree_with_statsmodels(model, kind):
    sm = pytest.importorskip("statsmodels.api")
    extra = {"cov_kwds": {"groups": GROUPS, "use_correction": False}} if kind == "cluster" else {}
    peer = getattr(sm, model)(OUTCOMES[model], X).fit(disp=0, cov_type=kind, **extra)
    labels = pd.Series(GROUPS).map("site {}".format) if kind == "cluster" else None
    cov_type = None if kind == "nonrobust" else "sandwich"
    result = sx.mle(
        {"Logit": logit, "Poisson": poisson}[model], np.zeros(3), cov_type=cov_type, groups=labels
    )
    assert result.names == ["beta[0]", "beta[1]", "beta[2]"]
    assert_allclose(result.params["beta"], peer.params, rtol=1e-6)
    assert_allclose(result.cov, peer.cov_params(), rtol=1e-3, atol=1e-6)
    assert_allclose([result.aic, result.bic], [peer.aic, peer.bic])
    assert_allclose(np.transpose(result.interval("beta")), peer.conf_int(), atol=0.02)


def test_intervals_agree_with_minos_and_with_brute_force():
    y = np.random.default_rng(1).gamma(2, 3, 15)

    def nll(shape, scale):
        return -stats.gamma.logpdf(y, shape, scale=scale).sum()

    bounds = dict.fromkeys(["shape", "scale"], (1e-3, None))
    result = sx.mle(nll, {"shape": 1, "scale": 1}, bounds=bounds)

    def excess(shape):  # the best scale has a closed form
        return nll(shape, y.mean() / shape) - result.nll - stats.chi2.ppf(0.95, 1) / 2

    ends = [optimize.brentq(excess, result.params["shape"], far) for far in (0.01, 100)]
    assert_allclose(result.interval("shape"), ends, rtol=1e-5)
    peer = pytest.importorskip("iminuit").Minuit(nll, **result.params)
    peer.errordef, peer.limits, peer.tol = 0.5, (1e-3, None), 1e-4
    sides = peer.migrad().minos().merrors["scale"]
    ends = peer.values["scale"] + np.array([sides.lower, sides.upper])
    assert_allclose(result.interval("scale", stats.chi2.cdf(1, 1)), ends, rtol=2e-3)


def test_a_matrix_parameter_with_one_entry_fixed():
    data = np.random.default_rng(2).normal(np.arange(6).reshape(2, 3), 1, (25, 2, 3))
    result = sx.mle(
        lambda means, data: (data - means) ** 2 / 2,
        {"means": np.zeros((2, 3))},
        fixed={"data": data, "means[0,1]": 1.5},
        bounds={"means": (-10, [10, 10, None])},
    )
    held = np.arange(6).reshape(2, 3) == 1
    assert result.params["data"] is data and result.names[:2] == ["means[0,0]", "means[0,2]"]
    assert_allclose(result.params["means"], np.where(held, 1.5, data.mean(0)), atol=1e-6)
    assert_allclose(result.stderr["means"], np.where(held, 0, 0.2), rtol=1e-4)
    assert_allclose(np.subtract(*result.interval("means")), np.where(held, 0, -0.784), rtol=1e-3)
    assert_allclose(
        result.propagate(lambda means: means.sum(axis=1))[1], 0.2 * np.sqrt([2, 3]), rtol=1e-4
    )
    assert "means[0,1]" in repr(result) and repr(result).isascii()


def test_a_series_gives_its_labels():
    result = sx.mle(lambda p: normal(*p), pd.Series(START), bounds=[(None, None), (0.1, None)])
    frame = result.to_frame()
    assert list(frame.columns) == ["value", "stderr"] and list(frame.index) == ["mean", "width"]
    assert_allclose(frame, np.c_[[Y.mean(), Y.std()], ERRORS], rtol=1e-4)


def test_a_fit_has_a_frame_too():
    result = sx.fit(lambda x, a, b: a * x + b, X[:, 1], ETA, fixed={"b": 0.3})
    assert result.to_frame().to_dict("index") == {
        "a": {"value": result.params["a"], "stderr": result.stderr["a"]}
    }


@pytest.mark.parametrize("jac", [None, normal_slopes])
@pytest.mark.parametrize("method", [None, sx.cubic_newton])
def test_a_parameter_on_a_bound_is_held_there(jac, method):
    result = sx.mle(normal, START, bounds=WIDE | {"mean": (None, 2)}, jac=jac, method=method)
    width = np.sqrt(np.mean((Y - 2) ** 2))
    assert np.isnan(result.stderr["mean"]) and "mean is on its upper bound" in result.notes[0]
    assert_allclose(result.stderr["width"], width / 120**0.5, rtol=1e-3)
    assert_allclose(
        result.propagate(lambda width, mean: [2 * width, mean])[1],
        [2 * width / 120**0.5, np.nan],
        rtol=1e-3,
    )
    assert result.interval("mean")[1] == 2


@pytest.mark.parametrize("mix", [np.add, np.multiply, lambda a, b: a + 0 * b])
def test_redundant_parameters_have_infinite_errors(mix):
    result = sx.mle(
        lambda a, b, width: normal(mix(a, b), width), {"a": 1, "b": 2, "width": 1}, bounds=WIDE
    )
    assert result.success and result.stderr["b"] == np.inf and "undetermined" in result.notes[0]
    assert (result.stderr["a"] == np.inf) == isinstance(mix, np.ufunc)
    assert_allclose(result.stderr["width"], ERRORS[1], rtol=1e-3)
    assert_allclose(
        result.propagate(lambda a, b: [mix(a, b), b])[1], [ERRORS[0], np.inf], rtol=1e-3
    )
    assert_allclose(result.aic, 2 * result.nll + 4)


def test_a_separated_outcome_leaves_its_coefficient_open():
    y = OUTCOMES["Logit"]
    result = sx.mle(logit, np.zeros(4), args=(np.c_[X, y * (np.arange(400) < 20)], y))
    assert result.stderr["beta"][3] > 1e3 and (result.stderr["beta"][:3] < 0.2).all()


def test_a_kink_has_no_error_but_an_interval():
    y = Y[:59]
    result = sx.mle(
        lambda centre, width: abs(y - centre) / width + np.log(width),
        {"centre": 0, "width": 1},
        bounds=WIDE,
    )
    assert np.isnan(result.stderr["centre"]) and "kink in centre" in result.notes[0]
    low, high = result.interval("centre")
    assert low < np.median(y) < high < low + 2


@pytest.mark.parametrize("curved", [False, True])
def test_shares_that_sum_to_one_have_multinomial_errors(curved):
    counts, power = np.array([50, 30, 15, 5]), 1 + curved
    result = sx.mle(
        lambda p: -counts @ np.log(p**power),
        np.full(4, 0.3),
        bounds=(1e-6, 1),
        constraints={"type": "eq", "fun": lambda p: np.sum(p**power) - 1},
    )
    shares, errors = result.propagate(lambda p: p**power)
    assert_allclose(
        [shares, errors], [counts / 100, np.sqrt(counts * (100 - counts) / 1e6)], rtol=1e-3
    )
    assert_allclose(result.aic, 2 * result.nll + 6)


def test_a_saddle_is_no_maximum():
    with pytest.warns(optimize.OptimizeWarning, match="no maximum"):
        result = sx.mle(lambda p: p[0] ** 2 + np.cos(p[1]), [0, 0], method="BFGS")
    assert not result.success and np.isnan(result.stderr["p"]).all()


def test_strong_correlations_and_several_maxima_are_noted():
    year = np.c_[np.ones(400), 2000 + 10 * X[:, 1]]
    assert "beta[0] with beta[1]" in sx.mle(logit, [0, 0], args=(year,)).notes[0]
    result = sx.mle(lambda c: np.log1p((np.array([-5, 4.9, 5]) - c) ** 2), {"c": -5}, starts=8)
    assert result.params["c"] > 4 and "2 maxima" in result.notes[0]


@pytest.mark.parametrize("n", [15, 130])
def test_single_precision_with_a_gradient(n):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(3000, n)).astype(np.float32)
    y = (rng.random(3000) < special.expit(A[:, 0])).astype(np.float32)

    def both(b):
        z = A @ b.astype(np.float32)
        return float(np.sum(np.logaddexp(np.float32(0), z) - y * z)), (
            A.T @ (special.expit(z) - y)
        ).astype(float)

    result = sx.mle(both, np.zeros(n), jac=True)
    p = special.expit(A @ result.params["b"])
    assert_allclose(
        errors_of(result) ** 2, np.linalg.inv(A.T * (p * (1 - p)) @ A).diagonal(), rtol=0.02
    )


@pytest.mark.parametrize("options", [{}, {"cov_type": "sandwich"}, {"starts": 4}, {"maxfun": 30}])
def test_the_count_is_true_and_the_last_call_is_at_the_answer(options):
    seen = []

    def nll(mean, width):
        seen.append((mean, width))
        return normal(mean, width)

    with pytest.warns() if "maxfun" in options else np.errstate():
        result = sx.mle(nll, START, bounds=WIDE, **options)
    assert result.nfev == len(seen) <= options.get("maxfun", np.inf)
    assert_allclose(seen[-1], list(result.params.values()), rtol=1e-2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": {"maen": 0, "width": 1}}, "start names 'maen'.*Did you mean 'mean'"),
        ({"bounds": {"widht": (0, 1)}}, "bounds names 'widht'.*Did you mean 'width'"),
        ({"fixed": {"meen": 0}}, "fixed names 'meen'.*Did you mean 'mean'"),
        ({"start": {"mean": 0}}, "'width', which is in neither start nor fixed"),
        ({"bounds": {"width": (2, 3)}}, "start for 'width' is outside its bounds"),
        ({"bounds": {"width": (0, [1, 2])}}, "bounds for 'width' has shape"),
        ({"fixed": START}, "no parameter"),
        ({"fixed": {"y": np.r_[Y, np.nan]}}, "not finite at start: see term 60"),
        ({"cov_type": "HC0"}, "cov_type must be one of"),
        ({"groups": [1, 2]}, "groups has 2 labels, but nll returns 60"),
        ({"groups": np.r_[np.nan, np.arange(59)]}, "groups has missing"),
        ({"jac": lambda mean, width: [0]}, "jac must return the total's 2"),
        (
            {"nll": lambda mean, width: normal(mean, width).sum(), "cov_type": "sandwich"},
            "need the terms",
        ),
        ({"nll": lambda mean, width: normal(mean, width)[mean < Y]}, "nll has returned .* terms"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        sx.mle(**{"nll": normal, "start": START} | changes)


def test_a_result_pickles_with_or_without_its_function():
    for nll in (normal, lambda mean, width: normal(mean, width)):
        result = sx.mle(nll, START, bounds=WIDE)
        again = pickle.loads(data := pickle.dumps(result))
        assert b"_fitting" not in data and repr(again) == repr(result)
        assert again.propagate(lambda mean: mean) == result.propagate(lambda mean: mean)
        assert copy.deepcopy(result).interval("mean") == result.interval("mean")
        if nll is normal:
            assert again.interval("mean") == result.interval("mean")
    with pytest.raises(ValueError, match="interval needs nll"):
        again.interval("mean")


@pytest.mark.skipif(np.__version__ < "2", reason="it holds arrays pickled by NumPy 2")
def test_a_stored_result_still_opens():
    # Of special.kl_div(counts, x2), for the counts 4, 9 and 25, with x2 bounded by 16.
    result = pickle.loads((Path(__file__).parents[1] / "stored" / "mle-0.4.pickle").read_bytes())
    assert_allclose(result.to_frame(), [[4, 2], [9, 3], [16, np.nan]], rtol=1e-4)
    assert "upper bound" in result.notes[0]
    assert_allclose(
        special.kl_div(4, result.interval("x2[0]")), stats.chi2.ppf(0.95, 1) / 2, rtol=1e-5
    )


def test_a_penalty_does_not_hide_the_rounding_of_single_precision():
    def nll(b, kind=np.float32):
        return (
            float(kind(np.sum(np.logaddexp(0, X @ b) - OUTCOMES["Logit"] * (X @ b)))) + b @ b / 1e9
        )

    exact = sx.mle(lambda b: nll(b, float), np.zeros(3))
    assert_allclose(sx.mle(nll, np.zeros(3)).stderr["b"], exact.stderr["b"], rtol=0.01)


def test_the_edge_of_the_support_is_not_called_undetermined():
    y = stats.expon.rvs(5, 2, size=300, random_state=1)
    result = sx.mle(lambda loc, scale: -stats.expon.logpdf(y, loc, scale), {"loc": 4, "scale": 3})
    assert np.isnan(result.stderr["loc"]) and "edge of its domain" in result.notes[0]
    assert_allclose(result.stderr["scale"], (y.mean() - y.min()) / 300**0.5, rtol=0.01)
