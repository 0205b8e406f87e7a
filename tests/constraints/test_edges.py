"""Bounds that are edges of the function's domain, and roots in a box."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, brentq
from scipy.special import softmax

import scipyx_methods as sx

NEWTON = [sx.cubic_newton, sx.trust_region, sx.newton, sx.nonmonotone_newton]
METHODS = [None, sx.lbfgs, *NEWTON]
FACES = np.arange(1.0, 7)


def entropy(p):
    with np.errstate(all="ignore"):
        return p @ np.log(p)


def raising_entropy(p):
    return sum(share * math.log(share) for share in p)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fun", [entropy, raising_entropy])
@pytest.mark.parametrize("mean", [1.3, 5.5])
def test_maximum_entropy_is_the_gibbs_distribution(method, fun, mean):
    rate = brentq(lambda rate: softmax(rate * FACES) @ FACES - mean, -9, 9)
    rows = LinearConstraint([np.ones(6), FACES], [1, mean], [1, mean])
    result = sx.minimize(
        fun, np.full(6, 1 / 6), method=method, bounds=Bounds(0, 1), constraints=rows
    )
    assert result.success
    assert_allclose(result.x, softmax(rate * FACES), atol=1e-5)


@pytest.mark.parametrize("method", [None, sx.cubic_newton])
def test_a_trace_component_converges(method):
    energies = np.array([0, 0.5, 1, 23])
    result = sx.minimize(
        lambda p: entropy(p) + energies @ p,
        np.full(4, 0.4),
        jac=lambda p: np.log(p) + 1 + energies,
        method=method,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(np.ones(4), 1, 1),
    )
    assert result.success
    assert_allclose(result.x, softmax(-energies), atol=1e-7)


@pytest.mark.parametrize(
    "method", [*METHODS, sx.conjugate_gradient, sx.steepest_descent, sx.gradient_mapping]
)
def test_an_answer_on_a_harmless_bound_is_exactly_on_it(method):
    result = sx.minimize(
        lambda x: 20 * x[0] - math.log(x[0]) + (x[1] + 1) ** 2,
        [0.9, 0.5],
        method=method,
        bounds=Bounds(0, 1),
    )
    assert result.success and result.x[1] == 0
    assert result.x[0] == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize("method", [None, sx.cubic_newton])
def test_an_error_inside_the_bounds_propagates(method):
    with pytest.raises(ValueError, match=r"domain|positive"):
        sx.minimize(
            lambda x: 20 * x[0] + math.log(x[0] - 0.3), [0.9], method=method, bounds=[(0, 1)]
        )


def test_a_fit_may_have_a_model_that_raises_on_a_bound():
    t = np.linspace(0, 5, 30)

    def model(t, height, life):
        return height * np.exp(-t * (1 / float(life)))

    popt, _ = sx.curve_fit(model, t, model(t, 2, 0.2), p0=[1, 8], bounds=(0, np.inf))
    assert_allclose(popt, [2, 0.2], rtol=1e-6)


@pytest.mark.parametrize("errors", ["ignore", "raise"])
def test_a_fit_may_have_a_jacobian_that_fails_on_a_bound(errors):
    def jac(x):
        with np.errstate(all=errors):
            return np.diag(0.5 / np.sqrt(x))

    result = sx.least_squares(lambda x: np.sqrt(x) - [0.01, 2], [3, 3], jac, bounds=(0, np.inf))
    assert result.success
    assert_allclose(result.x, [1e-4, 4], rtol=1e-6)


def test_rows_that_agree_are_not_called_infeasible_where_f_is_undefined():
    def fun(x):
        return np.nan if x[0] >= 1 else x[1] ** 2 - math.log(1 - x[0])

    result = sx.minimize(fun, [0.0, 0.0], constraints=LinearConstraint([1, 0], 2, 3))
    assert result.status == sx.Status.NO_PROGRESS


def parabola_and_circle(x):
    assert (x >= 0).all()
    return [x @ x - 2, x[1] - x[0] ** 2]


@pytest.mark.parametrize("bounds", [(0, np.inf), Bounds(0, 5), ([0, 0], [5, 5])])
def test_a_root_is_sought_within_bounds(bounds):
    result = sx.root(parabola_and_circle, [0.01, 4], bounds=bounds)
    assert result.success
    assert_allclose([result.x, sx.fsolve(parabola_and_circle, [0.01, 4], bounds=bounds)], 1)


def test_a_box_with_no_root_is_a_failure():
    assert not sx.root(parabola_and_circle, [3, 3], bounds=(2, 5)).success


@pytest.mark.parametrize("solve", [sx.root, sx.fsolve])
def test_a_root_must_start_within_its_bounds(solve):
    with pytest.raises(ValueError, match="bounds"):
        solve(parabola_and_circle, [-1, 1], bounds=(0, 5))
