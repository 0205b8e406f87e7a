"""The front end `minimize`: its choice of a method, and what it passes on."""

import inspect
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import CENTRE, METHODS, Recorded, bowl, bowl_jac, over

import scipyx_methods as sx


@pytest.mark.parametrize(
    ("name", "added"), [("minimize", []), ("fsolve", [("bounds", None)]), ("leastsq", [])]
)
def test_the_signature_is_scipys(name, added):
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(getattr(home, name)).parameters.values()]
        for home in (sx, scipy.optimize)
    )
    assert ours == theirs + added


def jac(x):
    return 2 * (x - 1)


STAIRS = {"type": "ineq", "fun": lambda x: np.diff(x) + 1}


@pytest.mark.parametrize(
    ("n", "given", "name"),
    [
        (3, {}, "bfgs"),
        (3, {"jac": jac, "bounds": [(0, 2)] * 3}, "bfgs"),
        (3, {"jac": jac, "hess": lambda x: 2 * np.eye(3)}, "cubic_newton"),
        (3, {"jac": jac, "hessp": lambda x, v: 2 * v}, "cubic_newton"),
        (3, {"hess": "2-point"}, "cubic_newton"),
        (3, {"constraints": STAIRS}, "bfgs"),
        (3, {"options": {"maxcor": 5, "maxfev": 1000}}, "bfgs"),
        (3, {"options": {"M": 2.0}}, "cubic_newton"),
        (3, {"options": {"projection": np.abs}}, "gradient_mapping"),
        (300, {"jac": jac}, "lbfgs"),
        (300, {"jac": jac, "options": {"hess_sparsity": sparse.eye_array(300)}}, "cubic_newton"),
        (600, {"jac": jac, "constraints": STAIRS}, "cubic_newton"),
    ],
)
def test_the_choice_follows_what_was_given(n, given, name):
    result = sx.minimize(lambda x: ((x - 1) ** 2).sum(), np.full(n, 0.5), **given)
    assert (result.success, result.method) == (True, name)
    assert_allclose(result.x, 1, rtol=1e-7)


@over(METHODS)
def test_a_method_runs_as_it_does_in_scipys(method):
    theirs = scipy.optimize.minimize(bowl, [3, 1, -1], jac=bowl_jac, method=method, tol=1e-6)
    for given in [method, partial(method, jac=bowl_jac), method.__name__][
        : 3 - (method is sx.bfgs)
    ]:
        gradient = None if isinstance(given, partial) else bowl_jac
        ours = sx.minimize(bowl, [3, 1, -1], jac=gradient, method=given, tol=1e-6)
        assert_array_equal(ours.x, theirs.x)
        assert (ours.method, ours.nfev) == (method.__name__, theirs.nfev)


@pytest.mark.parametrize("name", ["bfgs", "BFGS", "Nelder-Mead", "slsqp"])
def test_scipys_names_run_scipy(name):
    ours, theirs = (home.minimize(bowl, [3, 1, -1], method=name) for home in (sx, scipy.optimize))
    assert_array_equal(ours.x, theirs.x)
    assert ours.message == theirs.message


def test_constraints_from_a_generator_survive_the_choice():
    rows = ({"type": "ineq", "fun": lambda x, i=i: x[i] - 1} for i in range(2))
    assert_allclose(sx.minimize(lambda x: x @ x, [3, 3], constraints=rows).x, 1)


def test_schemes_are_passed_on():
    fun, start = Recorded(bowl), np.array([3.0, 1, -1])
    assert_allclose(sx.minimize(fun, start, jac="cs").x, CENTRE, rtol=1e-9)
    assert any(map(np.iscomplexobj, fun.points))
    for scheme, both_sides in ("3-point", True), ("2-point", False):
        fun = Recorded(bowl)
        sx.minimize(fun, start, jac=scheme, options={"maxiter": 0})
        assert any((x < start).any() for x in fun.points) == both_sides


@pytest.mark.parametrize("method", ["cubic", sx.levenberg_marquardt, 3])
def test_a_bad_method_is_named(method):
    with pytest.raises((ValueError, TypeError), match="method"):
        sx.minimize(bowl, CENTRE, method=method)
