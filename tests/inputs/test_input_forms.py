"""Inputs in every form that SciPy takes, and errors that name the argument."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, minimize, rosen
from support import OBSERVED, TIMES, TRUTH, Recorded, bowl, decay, on_decay

import scipyx_methods as sx
from scipyx_methods._driver.fit_options import read_args, read_kwargs

COUNTS = np.array([3, 4, 8, 9, 13, 14, 20])
HOURS = np.datetime64("1970-01-02T00") + np.arange(7)
FORMS = {
    "dates": HOURS,
    "list of dates": list(HOURS),
    "durations": COUNTS.astype("m8[s]"),
    "flags": COUNTS > 8,
    "bytes": COUNTS.astype(np.uint8),
    "objects": COUNTS.astype(object),
    "decimals": [Decimal(int(c)) for c in COUNTS],
    "numerals": COUNTS.astype(str),
    "list of numerals": [f"{c}.5" for c in COUNTS],
}
PANDAS = {
    "nullable": pd.Series(COUNTS, dtype="Int64"),
    "text": pd.Series(COUNTS.astype(str)),
    "categories": pd.Series(COUNTS, dtype="category"),
    "timedeltas": pd.to_timedelta(COUNTS, unit="s"),
    "index": pd.DatetimeIndex(HOURS),
    "zoned": pd.Series(pd.DatetimeIndex(HOURS, tz="UTC")),
}


def line(x, a, b):
    return a * x + b


@pytest.mark.parametrize("form", FORMS)
def test_xdata(form):
    y = np.sqrt(COUNTS)
    expected = np.polyfit(np.asarray(FORMS[form], float), y, 1)
    assert_allclose(sx.curve_fit(line, FORMS[form], y)[0], expected, rtol=1e-6)


@pytest.mark.parametrize("form", FORMS | PANDAS)
def test_ydata(form):
    x, y = np.sqrt(COUNTS), (FORMS | PANDAS)[form]
    assert_allclose(sx.curve_fit(line, x, y)[0], np.polyfit(x, np.asarray(y, float), 1), rtol=1e-6)


def test_each_predictor_keeps_its_own_unit():
    predictors = HOURS, COUNTS.astype("m8[s]"), np.sqrt(COUNTS)
    y = [2, 3, 4] @ np.array([p.astype(float) for p in predictors])
    assert_allclose(sx.curve_fit(lambda x, *p: p @ x, predictors, y, [1, 1, 1])[0], [2, 3, 4])


@pytest.mark.parametrize("policy", [None, "omit"])
def test_a_pandas_index_reaches_the_model_as_it_is(policy):
    y = np.where((COUNTS == 9) & bool(policy), np.nan, 5 * np.arange(7) - 1)
    fit = sx.curve_fit(lambda t, a, b: a * t.hour + b, PANDAS["index"], y, nan_policy=policy)
    assert_allclose(fit[0], [5, -1])


def test_not_a_time_is_missing():
    x = HOURS.copy()
    x[2] = "NaT"
    assert_allclose(sx.curve_fit(line, x, np.arange(7), nan_policy="omit")[0], [1, -24])
    with pytest.raises(ValueError, match="xdata"):
        sx.curve_fit(line, x, np.arange(7))


@pytest.mark.parametrize("p0", [[[1, 1, 1]], np.ones((3, 1), bool), pd.DataFrame([1, 1, 1])])
def test_p0_is_flattened(p0):
    assert_allclose(sx.curve_fit(decay, TIMES, OBSERVED, p0)[0], TRUTH, rtol=1e-6)


def test_a_single_ydata_is_broadcast():
    fit = sx.curve_fit(lambda t, a: a * t - 3 * t + 1, TIMES, 1, 2, 0.5, jac=lambda t, a: t)
    assert_allclose(fit[0], 3)


def test_numerals_as_start_bounds_and_scale():
    given = {"x0": ["1", "1", "1"], "bounds": ("0", ["9", "inf", "9"]), "x_scale": ["1", "2", "1"]}
    assert_allclose(on_decay(None, **given).x, TRUTH, rtol=1e-6)


def test_pairs_of_bounds_with_a_spare_axis():
    bounds = np.array([[[2.0], [3.0]]])
    assert minimize(lambda x: x @ x, [2.5], bounds=bounds, method=sx.bfgs).x == 2


@pytest.mark.parametrize("step", [0, -1e-6])
def test_a_constraints_step_may_be_signed_or_zero(step):
    ball = NonlinearConstraint(lambda x: x @ x, 0, 1, finite_diff_rel_step=step)
    result = minimize(lambda x: -x[0], [0.1, 0.1], constraints=ball, method=sx.bfgs)
    assert_allclose(result.x, [1, 0], atol=1e-6)


@pytest.mark.parametrize("args", [np.array([3, 5]), range(3, 6, 2), pd.Series([3, 5])])
def test_a_sequence_of_args_is_unpacked(args):
    assert_allclose(sx.least_squares(lambda x, a, b: a * x - b, 0.0, args=args).x, 5 / 3)
    row = {"type": "eq", "fun": lambda x, a, b: a * x - b, "jac": lambda x, a, b: a, "args": args}
    assert_allclose(minimize(np.square, 0.0, constraints=row, method=sx.bfgs).x, 5 / 3)


@pytest.mark.parametrize("args", [2.0, np.array(2.0), "ab", {"a": 1}, np.ones(4)])
def test_what_cannot_be_unpacked_is_one_argument(args):
    def fun(x, given):
        assert given is args
        return x - 1

    assert read_args({"args": args}, fun)[0] is args
    row = {"type": "eq", "fun": fun, "args": args}
    assert minimize(np.square, 0.0, constraints=row, method=sx.bfgs).success


@pytest.mark.parametrize("kwargs", [[2], "a", {1: 2}, np.ones(2)])
def test_kwargs_must_map_names(kwargs):
    assert read_kwargs({}) == read_kwargs({"kwargs": ()}) == {}
    with pytest.raises(TypeError, match="kwargs"):
        read_kwargs({"kwargs": kwargs})


def fit(**changes):
    return sx.curve_fit(**({"f": decay, "xdata": TIMES, "ydata": OBSERVED} | changes))


def path():
    return sx.bfgs(rosen, [0.0, 0.0], return_all=True, history=True, maxiter=2)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("xdata", lambda: fit(xdata=["early"] * 30)),
        ("xdata", lambda: fit(xdata=(TIMES, TIMES[1:]))),
        ("ydata", lambda: fit(ydata=OBSERVED + 1j)),
        ("p0", lambda: fit(p0=[1, 1, 1], bounds=(2, 3))),
        ("bounds", lambda: fit(bounds=([0, [0, 0], 0], 9))),
        ("maxfev", lambda: fit(maxfev=np.array([5, 6]))),
        ("f returns", lambda: fit(f=lambda t, a: t.astype(str))),
        ("jac", lambda: fit(jac=lambda t, *p: 1.0, sigma=2)),
        ("disp", lambda: sx.bfgs(rosen, [0.0, 0.0], disp=np.nan)),
        ("methods", lambda: sx.compare(rosen, [0, 0], 3)),
        ("options", lambda: sx.compare(rosen, [0, 0], options=[1])),
        ("jac=True", lambda: sx.check_derivatives(bowl, [1, 2, 3], True)),
        ("results", lambda: sx.plot_history(3)),
        ("ax", lambda: sx.plot_history(path(), ax=1)),
        ("ax", lambda: sx.plot_path(rosen, path(), ax=1)),
        ("fun", lambda: sx.plot_path(None, path())),
    ],
)
def test_bad_input_is_named(name, call):
    with pytest.raises((TypeError, ValueError), match=name):
        call()


@pytest.mark.parametrize(
    ("bounds", "differences_count"), [((-np.inf, np.inf), True), ((0, 9), False)]
)
def test_maxfev_counts_as_in_scipy(bounds, differences_count):
    for curve_fit in (scipy.optimize.curve_fit, sx.curve_fit):
        model = Recorded(decay)
        with pytest.raises(RuntimeError):
            curve_fit(model, TIMES, OBSERVED, [8, 8, 8], bounds=bounds, maxfev=4)
        assert (len(model) <= 4 + 4) == differences_count  # the last Jacobian is always finished
    assert_allclose(fit(bounds=bounds, maxfev=np.inf)[0], TRUTH, rtol=1e-6)
