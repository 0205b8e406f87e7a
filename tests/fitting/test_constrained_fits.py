"""`constraints=` on fits, against the same fits with the constraint substituted in."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, isotonic_regression

import scipyx_methods as sx

T = np.linspace(0, 4, 40)
SIGMA = 0.01 * (1 + T)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "method": "trf"}


def decay(t, a, b, rate):
    return a * np.exp(-rate * t) + b


Y = decay(T, 0.75, 0.3, 1.5) + SIGMA * np.random.default_rng(0).normal(size=T.size)


@pytest.mark.parametrize("more", [{}, {"sigma": SIGMA}, {"sigma": SIGMA, "absolute_sigma": True}])
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1, 0], 1, 1),
        LinearConstraint([[1, 1, 0], [2, 2, 0], [0, 0, 1]], [1, 2, 0], [1, 2, 9]),
        {"type": "ineq", "fun": lambda p: 1 - p[0] - p[1]},
    ],
)
def test_a_linear_row(constraints, more):
    free, covariance = scipy.optimize.curve_fit(
        lambda t, a, rate: decay(t, a, 1 - a, rate), T, Y, **more, **TIGHT
    )
    Z = np.array([[1, 0], [-1, 0], [0, 1]])
    popt, pcov = sx.curve_fit(decay, T, Y, constraints=constraints, **more)
    assert_allclose(popt, Z @ free + [0, 1, 0], rtol=1e-6)
    assert_allclose(pcov, Z @ covariance @ Z.T, rtol=1e-4)


def test_a_curved_row():
    (a, b), covariance = scipy.optimize.curve_fit(
        lambda t, a, b: decay(t, a, b, 1 / a), T, Y, **TIGHT
    )
    Z = np.array([[1, 0], [0, 1], [-1 / a**2, 0]])
    product = NonlinearConstraint(lambda p: p[0] * p[2], 1, 1)
    popt, pcov = sx.curve_fit(decay, T, Y, [2, 0, 3], constraints=product)
    assert_allclose(popt, [a, b, 1 / a], rtol=1e-6)
    assert_allclose(pcov, Z @ covariance @ Z.T, rtol=1e-4)


def test_a_row_that_is_never_in_the_way_changes_nothing():
    far = LinearConstraint([1, 1, 1], -1e3, 1e3)
    for ours, plain in zip(
        sx.curve_fit(decay, T, Y, constraints=far), sx.curve_fit(decay, T, Y), strict=True
    ):
        assert_allclose(ours, plain, rtol=1e-4 if ours.ndim == 2 else 1e-6)


@pytest.mark.parametrize("loss", ["linear", "soft_l1", "cauchy"])
def test_losses_bounds_and_multipliers(loss):
    more = {"loss": loss, "f_scale": 0.02}
    expected = scipy.optimize.least_squares(
        lambda p: decay(T, p[0], 1 - p[0], 1.2) - Y, [0.5], **more, **TIGHT
    )
    result = sx.least_squares(
        lambda p: decay(T, *p) - Y,
        [1, 1, 1],
        bounds=(0, [9, 9, 1.2]),
        constraints=LinearConstraint([1, 1, 0], 1, 1),
        **more,
    )
    assert result.success
    assert_allclose(result.x, [expected.x[0], 1 - expected.x[0], 1.2], rtol=1e-6)
    assert list(result.active_mask) == [0, 0, 1]
    assert_allclose(result.grad[:2], result.multipliers[0], rtol=1e-4)
    assert result.constr_violation < 1e-12


def test_a_jacobian_too_ill_conditioned_for_the_normal_equations():
    t, truth = np.linspace(10, 11, 50), np.array([3.0, -2, 1, 0.5, -0.1])
    V = np.vander(t, 5, increasing=True)
    through = LinearConstraint(V[0], V[0] @ truth, V[0] @ truth)
    result = sx.least_squares(
        lambda p: V @ (p - truth), 0 * truth, lambda p: V, constraints=through
    )
    assert result.success
    assert_allclose(result.x, truth, rtol=1e-4)


def test_a_large_sparse_fit():
    n = 2000
    data = np.linspace(0, 3, n) + np.random.default_rng(1).normal(size=n)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    result = sx.least_squares(
        lambda x: x - data,
        data,
        lambda x: sparse.eye_array(n),
        constraints=LinearConstraint(steps, 0, np.inf),
    )
    assert result.success
    assert_allclose(result.x, isotonic_regression(data).x, atol=1e-7)


def test_inconsistent_rows():
    clash = LinearConstraint([[1, 1, 0], [1, 1, 0]], [1, 2], [1, 2])
    result = sx.least_squares(lambda p: decay(T, *p) - Y, [1, 1, 1], constraints=clash)
    assert (result.success, result.status) == (False, -3)
    with pytest.raises(RuntimeError, match="infeasible"):
        sx.curve_fit(decay, T, Y, constraints=clash)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"method": "trf"}, "takes no constraints"),
        ({"method": "modified_gauss_newton", "residual_norm": 1}, "2-norm"),
    ],
)
def test_what_cannot_honour_them_refuses(more, words):
    with pytest.raises(ValueError, match=words):
        sx.curve_fit(decay, T, Y, constraints=LinearConstraint([1, 1, 0], 1, 1), **more)


def test_a_row_that_makes_the_model_identifiable():
    groups = np.arange(T.size) % 4
    popt, pcov = sx.curve_fit(
        lambda _, mean, *effects: mean + np.array(effects)[groups],
        T,
        Y,
        np.zeros(5),
        constraints=LinearConstraint([0, 1, 1, 1, 1], 0, 0),
    )
    means = Y.reshape(-1, 4).mean(axis=0)
    assert_allclose(popt, np.r_[Y.mean(), means - Y.mean()], atol=1e-7)
    variance = ((Y - means[groups]) ** 2).sum() / (T.size - 4)
    assert pcov[0, 0] == pytest.approx(variance / T.size, rel=1e-4)


@pytest.mark.parametrize("maxfev", [1, 3, 10])
def test_a_spent_budget(maxfev):
    with pytest.raises(RuntimeError, match="limit") as caught:
        sx.curve_fit(decay, T, Y, constraints=LinearConstraint([1, 1, 0], 1, 1), maxfev=maxfev)
    assert caught.value.partial_result.ncalls <= maxfev
