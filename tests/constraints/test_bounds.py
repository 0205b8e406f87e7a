"""Bounds on every method: hit exactly, and never crossed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, lsq_linear, minimize
from support import (
    FITTERS,
    METHODS,
    OBSERVED,
    SECOND_ORDER,
    TIMES,
    Recorded,
    bowl,
    bowl_jac,
    chain,
    decay,
    on_bowl,
    over,
)

import scipyx_methods as sx

BOUNDED = [m for m in METHODS if m is not sx.accelerated_cubic_newton]


def assert_inside(recorded, lower, upper):
    points = np.real(recorded.points)
    assert ((lower <= points) & (points <= upper)).all()


@over(BOUNDED + FITTERS)
@settings(max_examples=25)
@given(n=st.integers(1, 7), seed=st.integers(0, 10**6), exact=st.booleans())
def test_random_quadratics_agree_with_lsq_linear(method, n, seed, exact):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((n + 3, n)), 3 * rng.standard_normal(n + 3)
    lower = rng.standard_normal(n) - 0.5
    upper = np.where(rng.random(n) < 0.2, np.inf, lower + rng.exponential(1, n))
    lower[rng.random(n) < 0.2] = -np.inf
    x0, residuals = np.clip(2 * rng.standard_normal(n), lower, upper), Recorded(lambda x: A @ x - b)
    if method in FITTERS:
        result = method(residuals, x0, (lambda x: A) if exact else "2-point", (lower, upper))
    else:
        derivatives = (
            {"jac": lambda x: residuals(x) @ A, "hess": lambda x: A.T @ A} if exact else {}
        )
        result = method(
            lambda x: (residuals(x) ** 2).sum() / 2, x0, bounds=Bounds(lower, upper), **derivatives
        )
    expected = lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14)
    assert result.success, result.message
    assert_allclose(result.x, expected.x, atol=5e-6)
    assert_array_equal(result.get("active_mask", 0), expected.active_mask)
    assert_inside(residuals, lower, upper)


@over(BOUNDED)
@pytest.mark.parametrize("scheme", [None, "backward", "3-point", "cs"])
@pytest.mark.parametrize("options", [{}, {"x_scale": 0.3}, {"linear_solver": "krylov"}])
def test_from_a_bound_to_a_corner(method, scheme, options):
    fun = Recorded(lambda x: ((x - [3, -3]) ** 2).sum())
    result = method(fun, [0.1, 0.7], bounds=[(0.1, 0.7)] * 2, finite_diff=scheme, **options)
    assert result.success
    assert_array_equal(result.x, [0.7, 0.1])
    assert_array_equal(result.active_mask, [1, -1])
    assert_inside(fun, 0.1, 0.7)


@over(BOUNDED)
@pytest.mark.parametrize("jac", [None, bowl_jac])
def test_fixed_variables(method, jac, capfd):
    fun, sizes = Recorded(bowl), set()
    result = on_bowl(
        method,
        fun=fun,
        jac=jac,
        hess=None,
        bounds=[(None, None), (2, 2), (None, None)],
        callback=lambda intermediate_result: sizes.add(intermediate_result.x.size),
    )
    assert result.success
    assert_allclose(bowl_jac(result.x)[[0, 2]], 0, atol=1e-5)
    assert {x[1] for x in fun.points} == {2}
    assert (sizes, capfd.readouterr()) == ({3}, ("", ""))
    frozen = on_bowl(method, jac=jac, hess=None, bounds=[(2, 2)])
    assert (frozen.success, frozen.nit, frozen.fun) == (True, 0, bowl(np.full(3, 2)))


@pytest.mark.parametrize(
    "bounds",
    [
        lambda: [(0, None)] * 3,
        lambda: [(0, np.inf)],
        lambda: Bounds(0),
        lambda: Bounds([0, 0, 0], np.inf, keep_feasible=True),
        lambda: np.array([[0, np.inf]] * 3),
        lambda: np.array([[0, None]] * 3),
        lambda: zip([0] * 3, [None] * 3, strict=True),
        lambda: [(np.array([0]), None)] * 3,
    ],
)
def test_every_form_of_bounds(bounds):
    expected = on_bowl("L-BFGS-B", hess=None, bounds=[(0, None)] * 3, tol=1e-14)
    assert_allclose(on_bowl(sx.cubic_newton, bounds=bounds()).x, expected.x, atol=1e-7)


@pytest.mark.parametrize("bounds", [[(1, 0)], [(0, 1)] * 2, (0, 1), [(0, np.nan)], [(0, 1, 2)], 5])
def test_bad_bounds_are_named(bounds):
    with pytest.raises(ValueError, match="bounds"):
        on_bowl(sx.lbfgs, bounds=bounds)


def test_the_accelerated_scheme_refuses():
    with pytest.raises(ValueError, match="use cubic_newton"):
        on_bowl(sx.accelerated_cubic_newton, bounds=[(0, 1)])


@over([m for m in SECOND_ORDER if m in BOUNDED])
@pytest.mark.parametrize("side", [1, -1])
def test_a_maximum_on_a_bound_is_left_inwards(method, side):
    result = method(lambda x: -x @ x, [0.0], jac=lambda x: -2 * x, bounds=[sorted((0, side))])
    assert (result.success, result.x[0]) == (True, side)


@over([sx.cubic_newton, sx.trust_region, sx.newton, sx.lbfgs])
@pytest.mark.parametrize("form", ["direct", "krylov", "hessp", "none"])
def test_obstacle(method, form):
    A = sparse.csr_array(sparse.kronsum(chain(20), chain(20)))
    floor, jac = -0.5 + 0.2 * np.cos(np.arange(400)), Recorded(lambda x: A @ x + 0.05)
    hessian = {"hess": lambda x: A, "linear_solver": form}
    hessian = {"hessp": {"hessp": lambda x, v: A @ v}, "none": {}}.get(form, hessian)
    result = method(
        lambda x: x @ (A @ x / 2 + 0.05), np.zeros(400), jac=jac, bounds=Bounds(floor), **hessian
    )
    assert result.success
    assert (result.x == floor).sum() > 40
    assert_allclose(np.minimum(result.x - floor, result.jac), 0, atol=1e-8)
    assert_inside(jac, floor, np.inf)


@over(FITTERS)
@pytest.mark.parametrize("form", ["sparse", "lsmr", "grouped"])
def test_large_least_squares(method, form):
    A, b = sparse.csr_array(chain(200) + sparse.eye_array(200)), np.cos(np.arange(200) ** 2)
    options = {"jac_sparsity": A} if form == "grouped" else {"jac": lambda x: A}
    fun = Recorded(lambda x: A @ x - b)
    result = method(
        fun, np.zeros(200), bounds=(0, 0.3), tr_solver={"lsmr": "lsmr"}.get(form), **options
    )
    assert result.success
    assert_allclose(result.x, lsq_linear(A.toarray(), b, (0, 0.3), method="bvls").x, atol=1e-6)
    assert_inside(fun, 0, 0.3)


@over(FITTERS)
def test_least_squares_from_a_bound(method):
    assert_allclose(method(lambda p: p - [50, 80], [0, 0], bounds=(0, np.inf)).x, [50, 80])
    with pytest.raises(ValueError, match="x0 is outside"):
        method(lambda p: p, [-1.0], bounds=Bounds(0, 1))


@over(FITTERS)
def test_clipping_the_free_step_would_stall(method):
    A, b = np.array([[1, 1], [1, 1.001]]), np.array([1, 0.99])  # the free solution is (11, -10)
    result = method(lambda x: A @ x - b, [0.5, 1e-9], bounds=(0, np.inf))
    assert_allclose(result.x, [0.995, 0], atol=1e-9)
    assert_array_equal(result.active_mask, [0, -1])


def test_curve_fit_with_a_fixed_parameter():
    popt, pcov = sx.curve_fit(decay, TIMES, OBSERVED, bounds=([0, 0, 0.4], [9, np.inf, 0.4]))
    expected = sx.curve_fit(lambda t, a, b: decay(t, a, b, 0.4), TIMES, OBSERVED)
    assert_allclose(popt, [*expected[0], 0.4], rtol=1e-6)
    assert_allclose(pcov, np.pad(expected[1], (0, 1)), rtol=1e-4, atol=1e-20)


def test_minimize_accepts_a_start_outside():
    fun = Recorded(bowl)
    assert minimize(fun, [9, 9, 9], bounds=[(-1, 1)] * 3, method=sx.lbfgs).success
    assert_inside(fun, -1, 1)


@over([m for m in SECOND_ORDER if m in BOUNDED])
@np.errstate(divide="ignore")
def test_hessian_that_is_infinite_on_the_bound(method):
    result = method(
        lambda x: (x**1.5 + [1, -1.5] * x).sum(),
        [1.0, 3.0],
        jac=lambda x: 1.5 * x**0.5 + [1, -1.5],
        hess=lambda x: np.diag(0.75 / x**0.5),
        bounds=[(0, None)],
    )
    assert result.success
    assert_allclose(result.x, [0, 1], rtol=1e-8, atol=0)
