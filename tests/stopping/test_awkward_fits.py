"""Fits that mislead a stopping test: timestamps, odd units, integrators, kinks and other norms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeWarning, linprog
from scipy.sparse import diags_array, eye_array, vstack
from support import FITTERS, over

import scipyx_methods as sx

DAMPED = [sx.levenberg_marquardt, sx.modified_gauss_newton]


@over(FITTERS)
@pytest.mark.parametrize("spacing", [20.0, 3600.0])
def test_a_line_through_timestamps(method, spacing):
    elapsed, level = spacing * np.arange(5), np.array([3.0, 3.6, 3.9, 4.7, 5.1])
    (slope, _), _ = sx.curve_fit(lambda t, a, b: a * t + b, 1.8e9 + elapsed, level, method=method)
    assert slope == pytest.approx(np.polyfit(elapsed, level, 1)[0], rel=1e-2)


@over(DAMPED)
def test_an_amplitude_sixteen_decades_below_its_start(method):
    def resonance(x, height, centre, width):
        return height / (1 + ((x - centre) / width) ** 2)

    x, truth = np.linspace(4, 8, 33), [3e-16, 5.8, 0.4]
    found, _ = sx.curve_fit(resonance, x, resonance(x, *truth), [1, 6, 0.6], method=method)
    assert_allclose(abs(found), truth, rtol=1e-3)


@over(DAMPED)
def test_bounded_parameters_many_decades_apart(method):
    def log_impedance(omega, series, leak, capacitance):
        return np.log(abs(series + leak / (1 + 1j * omega * leak * capacitance)))

    omega, truth = np.geomspace(1e-2, 1e9, 45), [75, 2e8, 4e-9]
    found, _ = sx.curve_fit(
        log_impedance,
        omega,
        log_impedance(omega, *truth),
        [10, 1e6, 1e-7],
        bounds=(0, np.inf),
        method=method,
    )
    assert_allclose(found, truth, rtol=1e-4)


@pytest.mark.parametrize("integrator", ["RK45", "LSODA"])
def test_a_fit_through_an_integrator_matches_that_of_the_closed_form(integrator):
    def logistic(t, rate, capacity):
        return capacity / (1 + (capacity / 2 - 1) * np.exp(-rate * t))

    calls = []

    def integrated(t, rate, capacity):
        calls.append(rate)
        assert len(calls) < 600
        growth = lambda _, y: rate * y * (1 - y / capacity)  # noqa: E731
        return solve_ivp(growth, (0, 12), [2.0], integrator, t_eval=t).y[0]

    # Errors orthogonal to the Jacobian leave the truth as the exact least-squares fit.
    t, truth = np.linspace(0, 12, 25), np.array([0.8, 150])
    J = np.transpose([logistic(t, *(truth + 1e-20j * e)).imag * 1e20 for e in np.eye(2)])
    errors = np.random.default_rng(3).normal(0, 4, t.size)
    errors -= J @ np.linalg.lstsq(J, errors, rcond=None)[0]
    variances = np.diag(np.linalg.inv(J.T @ J)) * (errors @ errors) / (t.size - 2)

    found, covariance = sx.curve_fit(integrated, t, logistic(t, *truth) + errors, [0.6, 120])
    assert np.all(abs(found - truth) < np.sqrt(variances))
    assert_allclose(np.diag(covariance), variances, rtol=0.25)


def hinge(t, base, slope, knee):
    return base + slope * np.maximum(t - knee, 0)


@over(DAMPED)
def test_a_minimum_on_a_kink_is_a_fit(method):
    # A dip at the knee pulls it onto that sample from both sides. With it there, the fit is linear.
    t = np.arange(21.0)
    y = hinge(t, 5, 2, 8) - 1.5 * (t == 8)
    linear = np.linalg.lstsq(np.c_[np.ones(21), np.maximum(t - 8, 0)], y, rcond=None)[0]
    found, _ = sx.curve_fit(hinge, t, y, [4, 1.5, 6.5], method=method)
    assert_allclose(found, [*linear, 8], rtol=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_noisy_data_with_a_kink_are_fitted_at_least_as_well_as_by_the_truth(seed):
    t = np.linspace(0, 20, 161)
    errors = np.random.default_rng(seed).normal(0, 1, t.size)
    y = hinge(t, 5, 2, 8.3) + errors
    found, _ = sx.curve_fit(hinge, t, y, [4, 1.5, 7])
    assert np.linalg.norm(hinge(t, *found) - y) <= np.linalg.norm(errors)


@over(DAMPED)
def test_a_minimum_where_the_jacobian_vanishes_and_the_residual_does_not(method):
    result = sx.least_squares(lambda x: 2 + np.cosh(x - 1), [3.0], method=method)
    assert result.success
    assert result.cost == pytest.approx(4.5, rel=1e-6)


def test_a_loose_ftol_is_not_met_by_a_damped_step():
    # Linear, consistent and ill-conditioned, so damped steps gain little long before the end.
    A = diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(60, 60)).toarray()
    result = sx.least_squares(lambda x: A @ x, np.full(60, 2.0), ftol=2e-2)
    assert result.success
    assert result.cost < 1e-8


def test_heavy_sparse_rows_do_not_hide_the_light_ones():
    n = 3000
    smoothness = 1e7 * diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    A = vstack([smoothness, eye_array(n, format="csr")[[0, n // 3, n - 1]]], format="csr")
    b = A @ np.linspace(4, -1, n)
    result = sx.least_squares(lambda x: A @ x - b, np.zeros(n), lambda x: A, maxiter=30)
    assert result.success and result.cost < 1e-2


def least_norm(A, y, order):
    """The least 1-norm or max-norm of A p - y, as a linear programme."""
    slack = np.eye(len(y)) if order == 1 else np.ones((len(y), 1))
    cost = np.r_[np.zeros(A.shape[1]), np.ones(slack.shape[1])]
    return linprog(
        cost, np.block([[A, -slack], [-A, -slack]]), np.r_[y, -y], bounds=(None, None)
    ).fun


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("origin", [0, 1e5, 1.8e9])
def test_a_line_in_another_norm_reaches_the_linear_programme(order, origin):
    elapsed = 90 * np.arange(40.0)
    y = np.sqrt(1 + elapsed / 500) + np.random.default_rng(5).laplace(0, 0.02, 40)
    A = np.c_[np.ones(40), origin + elapsed]
    result = sx.modified_gauss_newton(
        lambda p: A @ p - y, [0.0, 0.0], jac=lambda p: A, residual_norm=order
    )
    assert result.success
    least = least_norm(np.c_[np.ones(40), elapsed], y, order)
    assert np.linalg.norm(result.fun, order) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("n", "seed"), [(90, 0), (130, 1), (1000, 2), (1000, 3)])
def test_slow_convergence_with_large_residuals_is_no_stall(n, seed):
    rng = np.random.default_rng(seed)
    y, partner, u = rng.normal(size=n), rng.permutation(n), rng.random(n)
    result = sx.least_squares(lambda x: np.r_[x - y, x * x[partner] - u], np.full(n, 0.1))
    x, misfit = result.x, result.fun[n:]
    assert result.success
    assert abs(x - y + misfit * x[partner] + np.bincount(partner, misfit * x)).max() < 1e-4


@pytest.mark.parametrize("start", [[1, 1, 1], [-1e-5, -1e-5, 13]])
def test_two_factors_near_zero_are_no_fit_if_their_product_must_change_sign(start, kernels):
    t = np.linspace(0, 400, 50)
    y = 50 * np.exp(-t / 80) + np.sin(t * t)
    with pytest.warns(OptimizeWarning, match="do not determine a, b"):
        a, b, c = sx.curve_fit(lambda t, a, b, c: a * b * t + c, t, y, start)[0]
    assert_allclose([a * b, c], np.polyfit(t, y, 1), rtol=1e-6)
