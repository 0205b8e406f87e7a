"""Nesterov's method in its three norms, against independent solvers."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog
from support import TRUTH, misfit, misfit_jac

import scipyx_methods as sx
from scipyx_methods import problems

norms = pytest.mark.parametrize("order", [2, 1, np.inf])


def linear_model(shape):
    rng = np.random.default_rng(shape)
    return rng.standard_normal(shape), rng.standard_normal(shape[0])


def steps_on_faces(F, J, M, order):
    """The minimiser on each face of the 1-norm or max-norm, where the norm is linear."""
    for signs in map(np.array, product((-1, 0, 1), repeat=F.size)):
        if order == 1:  # the residuals with no sign are zero
            slope, ties = signs, np.eye(F.size)[signs == 0]
        elif signs.any():  # those with a sign share the largest size
            rows = np.diag(signs)[signs != 0]
            slope, ties = rows[0], rows[1:] - rows[0]
        else:
            slope, ties = signs, np.eye(F.size)
        if len(ties) <= J.shape[1]:
            s = -slope @ J / M
            yield s - np.linalg.pinv(ties @ J) @ ties @ (F + J @ s) if len(ties) else s


@cache
def exact_step(shape, M, order):
    """The minimiser of |F + J s| + M |s|^2 / 2, with no iterative optimiser to trust."""
    J, F = linear_model(shape)
    if order != 2:
        return min(
            steps_on_faces(F, J, M, order),
            key=lambda s: np.linalg.norm(F + J @ s, order) + M * s @ s / 2,
        )
    # The residual is its own length times a unit vector u, and s = -J'u / M.
    left, sigma, right = np.linalg.svd(J, full_matrices=False)
    parts = left.T @ F
    beyond = np.linalg.norm(F - left @ parts) if shape[0] > shape[1] else 0.0

    def excess(length):
        return np.hypot(np.linalg.norm(parts / (sigma**2 / M + length)), beyond / length) - 1

    length = brentq(excess, 1e-30, 2 * np.linalg.norm(F), xtol=1e-15) if excess(1e-30) > 0 else 0
    return -(sigma * parts / (sigma**2 + M * length)) @ right


@norms
@pytest.mark.parametrize("shape", [(8, 3), (4, 4), (2, 5)])
@pytest.mark.parametrize("M", [0.05, 1.0, 30.0])
def test_subproblem(order, shape, M, kernels):
    J, F = linear_model(shape)
    options = {"M": M, "M_update": "fixed", "residual_norm": order, "maxiter": 1}
    result = sx.modified_gauss_newton(
        lambda s: F + J @ s, np.zeros(shape[1]), lambda s: J, **options
    )
    assert_allclose(result.x, exact_step(shape, M, order), atol=1e-9)


@norms
@pytest.mark.parametrize("options", [{}, {"M": 0.01, "M_update": "fixed"}])
def test_the_norm_falls_at_every_step(order, options):
    problem = problems.rosenbrock()
    points = [problem.x0]
    result = sx.modified_gauss_newton(
        problem.residuals, problem.x0, residual_norm=order, callback=points.append, **options
    )
    assert result.success
    assert_allclose(result.x, 1)
    assert (np.diff([np.linalg.norm(problem.residuals(x), order) for x in points]) < 0).all()


@norms
@pytest.mark.parametrize("m", [1, 2])
def test_quadratic_rate_at_a_regular_root(order, m):
    def fun(x):
        return np.array([x @ x - 2, np.exp(x[0] - 1) - x[1]])[:m]

    points = []
    options = {"M": 4.0, "M_update": "fixed", "residual_norm": order, "callback": points.append}
    assert sx.modified_gauss_newton(fun, [2.0, 3.0], "cs", **options).cost < 1e-28
    sizes = np.array([np.linalg.norm(fun(x)) for x in points])
    near = np.flatnonzero((sizes[:-1] < 0.3) & (sizes[:-1] > 1e-7))
    assert near.size >= 2
    assert (sizes[near + 1] <= sizes[near] ** 2).all()


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("slope_limit", [np.inf, 1.5])
def test_line_fits_agree_with_linprog(order, seed, slope_limit):
    rng, m = np.random.default_rng(seed), 41
    A = np.column_stack([rng.uniform(0, 10, m), np.ones(m)])
    y = A @ [2, -1] + rng.standard_t(2, m)
    widths = np.eye(m) if order == 1 else np.ones((m, 1))
    best = linprog(
        np.r_[0, 0, np.ones(widths.shape[1])],
        np.block([[A, -widths], [-A, -widths]]),
        np.r_[y, -y],
        bounds=[(None, slope_limit)] + [(None, None)] * (1 + widths.shape[1]),
    )
    bounds = (-np.inf, [slope_limit, np.inf])
    result = sx.modified_gauss_newton(
        lambda p: A @ p - y, [0, 0], bounds=bounds, residual_norm=order
    )
    assert result.success
    assert_allclose(result.x, best.x[:2], rtol=1e-7)
    assert result.cost == pytest.approx(best.fun**2 / 2)
    assert result.active_mask[0] == (best.x[0] == slope_limit)


def test_least_absolute_deviations_ignore_outliers():
    def fun(p):
        return misfit(p) - misfit(TRUTH) + 5 * (np.arange(30) % 7 == 3)

    result = sx.modified_gauss_newton(fun, [1, 1, 1], misfit_jac, residual_norm=1)
    assert_allclose(result.x, TRUTH, rtol=1e-9)


def test_minimax_fit_equioscillates():
    result = sx.modified_gauss_newton(misfit, [1, 1, 1], residual_norm=np.inf)
    extremes = result.fun[abs(result.fun) > abs(result.fun).max() * (1 - 1e-9)]
    assert np.count_nonzero(np.diff(np.sign(extremes))) >= 3
