"""The promises that every `minimize` method keeps."""

import inspect
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeResult, OptimizeWarning, minimize
from support import (
    CENTRE,
    METHODS,
    SECOND_ORDER,
    Recorded,
    bowl,
    bowl_hess,
    bowl_jac,
    on_bowl,
    over,
)

import scipyx_methods as sx

pytestmark = over(METHODS)


def assert_solved(result, atol=1e-7):
    assert result.success, result.message
    assert_allclose(result.x, CENTRE, atol=atol)


def test_result_describes_its_own_point(method, kernels):
    result = on_bowl(method)
    assert_solved(result)
    assert type(result) is OptimizeResult
    assert result.status is sx.Status.CONVERGED
    assert result.fun == bowl(result.x)
    assert_array_equal(result.jac, bowl_jac(result.x))
    assert any(character.isdigit() for character in result.message)


@pytest.mark.parametrize("scheme", [None, "2-point", "backward", "3-point", "cs"])
def test_runs_on_values_alone(method, scheme):
    result = on_bowl(method, jac=None, hess=None, options={"finite_diff": scheme})
    assert_solved(result, atol=1e-10 if scheme == "cs" else 1e-6)


def test_value_and_gradient_together(method):
    both = Recorded(lambda x: (bowl(x), bowl_jac(x)))
    result = on_bowl(method, fun=both, jac=True)
    assert_solved(result)
    assert result.nfev == len(both)
    assert both.repeats() == 0


def test_args_reach_every_function(method):
    result = on_bowl(
        method,
        fun=lambda x, a, b: bowl(x - a * b),
        jac=lambda x, a, b: bowl_jac(x - a * b),
        hess=lambda x, a, b: bowl_hess(x - a * b),
        args=(2.0, 0.25),
    )
    assert_allclose(result.x, CENTRE + 0.5, atol=1e-7)


def test_direct_call_and_partial(method):
    assert_solved(method(bowl, [0, 0, 0]), atol=1e-6)
    assert on_bowl(partial(method, maxiter=1)).nit == 1


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_counts_are_true_and_nothing_is_evaluated_twice(method, derivatives):
    fun, jac, hess = Recorded(bowl), Recorded(bowl_jac), Recorded(bowl_hess)
    result = on_bowl(
        method, fun=fun, jac=jac if derivatives else None, hess=hess if derivatives > 1 else None
    )
    assert result.nfev == len(fun)
    if derivatives:
        assert result.njev == len(jac)
    if derivatives > 1:
        assert len(hess) == (result.nhev if method in SECOND_ORDER else 0)
    assert fun.repeats() == jac.repeats() == hess.repeats() == 0


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_defaults_do_not_depend_on_units(method, factor, offset):
    result = on_bowl(
        method,
        fun=lambda x: factor * bowl(x) + offset,
        jac=lambda x: factor * bowl_jac(x),
        hess=lambda x: factor * bowl_hess(x),
    )
    # Values alone place a minimiser only to the root of their rounding.
    assert_solved(result, atol=3e-4 if offset and method is sx.derivative_free else 1e-7)


def test_gtol_tol_and_norm_mean_what_they_do_in_scipy(method):
    loose, tight = on_bowl(method, tol=0.5), on_bowl(method, tol=0.5, options={"gtol": 1e-12})
    assert 1e-12 < abs(loose.jac).max() <= 0.5
    assert abs(tight.jac).max() <= 1e-12
    start = abs(bowl_jac(np.array([3.0, 1.0, -1.0])))
    assert on_bowl(method, options={"gtol": start.max()}).nit == 0
    assert on_bowl(method, options={"gtol": start.max(), "norm": 1}).nit > 0


@pytest.mark.parametrize("name", ["xtol", "ftol"])
def test_step_tolerances_stop_early(method, name):
    result = on_bowl(method, options={name: 0.3})
    assert result.success
    assert name in result.message
    assert result.nit < on_bowl(method).nit


def test_callback_styles(method):
    points, states = [], []
    plain = on_bowl(method, callback=points.append, options={"return_all": True})
    on_bowl(method, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == len(states) == plain.nit
    assert_array_equal(plain.allvecs, [[3, 1, -1], *points])
    assert_array_equal([state.x for state in states], points)
    assert [state.fun for state in states] == [bowl(x) for x in points]
    assert on_bowl(method, callback=lambda x, state: state.nit == 2).nit == 2


def test_callback_can_stop_but_not_corrupt(method):
    def stop(x):
        x[:] = np.nan
        raise StopIteration

    result = on_bowl(method, callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 1)
    assert result.message == "`callback` raised `StopIteration`."
    assert result.fun == bowl(result.x)


@pytest.mark.parametrize(
    "limit", [{"maxiter": 0}, {"maxiter": 2.0}, {"maxfun": 3}, {"maxtime": 0}], ids=str
)
def test_a_budget_stop_returns_the_best_point_seen(method, limit):
    fun = Recorded(bowl)
    result = on_bowl(method, fun=fun, options=limit)
    assert (result.success, result.status) == (False, 1)
    assert next(iter(limit)) in result.message
    assert result.fun == min(map(bowl, fun.points)) == bowl(result.x)
    assert_array_equal(result.jac, bowl_jac(result.x))
    assert result.nit == limit.get("maxiter", result.nit)
    assert result.nfev <= limit.get("maxfun", np.inf)


def test_maxtime_interrupts_a_slow_function(method):
    result = on_bowl(method, fun=lambda x: time.sleep(0.02) or bowl(x), options={"maxtime": 0.03})
    assert result.status == sx.Status.BUDGET_REACHED


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_exceptions_propagate_with_the_best_point(method, kind):
    values, error = [], kind("mine")

    def fun(x):
        if len(values) == 4:
            raise error
        values.append(bowl(x))
        return values[-1]

    with pytest.raises(kind) as caught:
        on_bowl(method, fun=fun)
    assert caught.value is error
    assert error.partial_result.fun == min(values) == bowl(error.partial_result.x)
    assert not error.partial_result.success


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: -x[0], lambda x: np.array([-1.0, 0.0])),
        (lambda x: -x @ x, lambda x: -2 * x),
        (lambda x: x[0] ** 2 - x[1], lambda x: np.array([2 * x[0], -1.0])),
    ],
)
def test_unbounded_problems_get_their_own_status(method, fun, jac):
    assert minimize(fun, [1.0, 2.0], jac=jac, method=method).status == sx.Status.UNBOUNDED


def test_a_wrong_gradient_is_not_a_success(method):
    result = on_bowl(method, jac=lambda x: bowl_jac(x) + 3)
    if method is sx.derivative_free:  # which has no use for it
        assert_solved(result)
    else:
        assert result.status == sx.Status.NO_PROGRESS


def test_functions_may_overwrite_x_and_reuse_buffers(method):
    gradient, hessian = np.empty(3), np.empty((3, 3))

    def careless(function, buffer):
        def call(x):
            buffer[...] = function(x)
            x -= 3
            return buffer

        return call

    x0 = np.array([3.0, 1.0, -1.0])
    result = on_bowl(
        method,
        x0=x0,
        fun=careless(bowl, np.empty(1)),
        jac=careless(bowl_jac, gradient),
        hess=careless(bowl_hess, hessian),
    )
    clean = on_bowl(method)
    assert_array_equal(result.x, clean.x)
    assert result.nfev == clean.nfev
    assert_array_equal(x0, [3, 1, -1])
    assert not np.shares_memory(result.jac, gradient)


def test_nested_and_threaded_solves_agree(method):
    alone = on_bowl(method).x
    nested = on_bowl(method, fun=lambda x: bowl(x) + 0 * on_bowl(method, tol=1).fun).x
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda _: on_bowl(method).x, range(4)))
    assert_array_equal([nested, *threaded], [alone] * 5)


def test_user_code_keeps_its_own_error_state(method):
    seen = []
    with np.errstate(all="raise", under="ignore"):
        on_bowl(method, fun=lambda x: seen.append(np.geterr()["over"]) or bowl(x))
    assert set(seen) == {"raise"}


def test_prints_only_when_asked(method, capfd):
    on_bowl(method)
    assert capfd.readouterr() == ("", "")
    result = on_bowl(method, options={"disp": True})
    summary = capfd.readouterr().out
    assert result.message in summary
    on_bowl(method, options={"disp": 2})
    assert capfd.readouterr().out.count("\n") == summary.count("\n") + result.nit + 1


def test_history_has_a_record_for_each_iteration(method):
    result = on_bowl(method, options={"history": True, "return_all": True})
    points = np.array(result.allvecs)
    assert [row.nit for row in result.history] == list(range(1, result.nit + 1))
    assert [row.fun for row in result.history] == [bowl(x) for x in points[1:]]
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    assert_allclose([row.step_norm for row in result.history], lengths)


def test_methods_and_results_pickle(method):
    assert pickle.loads(pickle.dumps(method)) is method
    result = on_bowl(method, options={"history": True})
    copy = pickle.loads(pickle.dumps(result))
    assert copy.keys() == result.keys()
    assert copy.status is sx.Status.CONVERGED
    if "hess_inv" in result:
        assert_array_equal(copy.hess_inv.todense(), result.hess_inv.todense())


def test_is_a_plain_documented_function(method):
    assert inspect.isfunction(method)
    assert not hasattr(method, "lower")
    for name in inspect.signature(method).parameters.keys() - {"options"}:
        assert name in method.__doc__


def test_x_scale_is_a_change_of_variables(method):
    scale = np.array([1024.0, 1.0, 1 / 1024])
    scaled = minimize(
        lambda x: bowl(x / scale),
        scale * [3, 1, -1],
        jac=lambda x: bowl_jac(x / scale) / scale,
        hess=lambda x: bowl_hess(x / scale) / np.outer(scale, scale),
        method=method,
        options={"x_scale": scale},
    )
    plain = on_bowl(method)
    assert_array_equal(scaled.x / scale, plain.x)
    assert scaled.nit == plain.nit


def test_unknown_option_names_the_nearest(method):
    with pytest.warns(OptimizeWarning, match="maxitr.*'maxiter'"):
        assert_solved(on_bowl(method, options={"maxitr": 1}))


@pytest.mark.parametrize(
    "options",
    [
        {"c1": 1e-4, "c2": 0.9, "xrtol": 0, "hess_inv0": None, "norm": np.inf, "eps": 1e-8},
        {"maxcor": 10, "maxls": 20, "iprint": -1, "maxfun": 15000, "disp": None},
        {"scale": None, "eta": -1, "stepmx": 0, "ftol": -1, "xtol": -1, "gtol": -1, "rescale": -1},
        {"initial_trust_radius": 1, "max_trust_radius": 1000, "eta": 0.15, "inexact": True},
        {"initial_tr_radius": 1, "verbose": 0, "barrier_tol": 1e-8, "factorization_method": None},
    ],
    ids=["BFGS", "L-BFGS-B", "TNC", "trust-exact", "trust-constr"],
)
def test_options_of_scipys_methods_are_accepted_quietly(method, options):
    assert_solved(on_bowl(method, options=options))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gtol", -1.0),
        ("gtol", "small"),
        ("xtol", np.nan),
        ("maxiter", -2),
        ("maxfun", -1),
        ("memory", 0),
        ("norm", "max"),
        ("x_scale", [1, 2]),
        ("x_scale", 0),
        ("eps", -1e-8),
        ("finite_diff", "central"),
        ("maxtime", -1),
        ("disp", "loud"),
    ],
)
def test_bad_options_are_named_before_any_call(method, name, value):
    fun = Recorded(bowl)
    with pytest.raises((TypeError, ValueError), match=name):
        on_bowl(method, fun=fun, options={name: value})
    assert len(fun) == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [1j, 0, 0]}, "x0.*complex"),
        ({"x0": []}, "x0.*empty"),
        ({"x0": [np.nan, 0, 0]}, "x0.*NaN"),
        ({"fun": lambda x: x}, "fun.*scalar"),
        ({"fun": lambda x: None}, "fun.*None"),
        ({"jac": lambda x: x[:2]}, "jac.*shape"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_arguments_are_named(method, change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        on_bowl(method, **change)


DISGUISES = {
    "far origin": {"origin": 1e6},
    "small units": {"units": 1e-6},
    "large units": {"units": 1e6},
    "small values": {"scale": 1e-12},
    "large values": {"scale": 1e12},
    "raised values": {"offset": 1e5},
    "noise": {"noise": 1e-9},
}


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("seed", range(2))
def test_the_answer_does_not_depend_on_the_coordinates(method, disguise, seed):
    rng = np.random.default_rng(seed)
    plain = {"origin": 0.0, "units": 1.0, "scale": 1.0, "offset": 0.0, "noise": 0.0}
    origin, units, scale, offset, noise = (plain | DISGUISES[disguise]).values()
    origin, units = origin * rng.uniform(1, 2, 3), units * rng.uniform(1, 2, 3)

    def disguised(y):
        ripple = np.sin(1e12 * y.sum())
        return scale * bowl((y - origin) / units) + offset + noise * ripple

    result = minimize(disguised, origin + units * rng.uniform(-1, 0, 3), method=method)
    assert result.success, result.message
    assert_allclose((result.x - origin) / units, CENTRE, atol=1e-3)
