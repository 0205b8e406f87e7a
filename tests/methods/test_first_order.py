"""Guarantees of the gradient and quasi-Newton methods."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator, cg
from support import (
    FIRST_ORDER,
    LINE_SEARCHES,
    TRUTH,
    Recorded,
    misfit,
    misfit_jac,
    on_rosenbrock,
    over,
)

import scipyx_methods as sx

BETAS = ["fletcher-reeves", "polak-ribiere", "hager-zhang"]


def matrix(eigenvalues):
    n = len(eigenvalues)
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    return basis * eigenvalues @ basis.T


def iterates(method, A, **options):
    """On the quadratic with minimiser all ones, from zero."""
    result = method(
        lambda x: (x - 1) @ A @ (x - 1) / 2,
        np.zeros(len(A)),
        jac=lambda x: A @ (x - 1),
        return_all=True,
        **({"gtol": 1e-7} | options),
    )
    return np.array(result.allvecs)


def values(A, points):
    return ((points - 1) @ A * (points - 1)).sum(axis=1) / 2


def test_steepest_descent_rate():
    A = matrix(np.linspace(1, 20, 8))
    f = values(A, iterates(sx.steepest_descent, A, scaling="none", line_search="brent"))
    assert len(f) > 30
    assert (f[1:] <= (19 / 21) ** 2 * f[:-1]).all()


def test_fixed_step_is_eulers_method():
    A = matrix([1, 2, 3])
    options = {"scaling": "none", "line_search": "fixed", "initial_step": 0.1, "maxiter": 20}
    expected = [1 - np.linalg.matrix_power(np.eye(3) - 0.1 * A, k).sum(axis=1) for k in range(21)]
    assert_allclose(iterates(sx.steepest_descent, A, **options), expected, atol=1e-14)


@pytest.mark.parametrize("scaling", ["bb1", "bb2"])
def test_two_point_scalings(scaling):
    A = matrix([1, 2, 3])
    x = iterates(sx.steepest_descent, A, scaling=scaling, line_search="fixed")
    s = x[1] - x[0]
    theta = s @ A @ s / (s @ s) if scaling == "bb1" else s @ A @ A @ s / (s @ A @ s)
    assert np.linalg.norm(s) == pytest.approx(1)
    assert_allclose(x[2], x[1] - A @ (x[1] - 1) / theta)


@pytest.mark.parametrize("scaling", ["normalized", "bb1", "bb2"])
@pytest.mark.parametrize("search", ["backtracking", "weak-wolfe"])
def test_steepest_descent_solves_rosenbrock(scaling, search):
    options = {"scaling": scaling, "line_search": search, "gtol": 1e-5}
    result = on_rosenbrock(sx.steepest_descent, options=options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@over(FIRST_ORDER[:4])
@pytest.mark.parametrize("search", LINE_SEARCHES)
@pytest.mark.parametrize("memory", [1, 5])
def test_any_direction_with_any_search_and_memory(method, search, memory):
    result = on_rosenbrock(method, options={"line_search": search, "memory": memory, "gtol": 1e-5})
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("wrap", [np.asarray, csr_array, aslinearoperator, lambda A: A.dot])
def test_linear_cg_ends_with_the_distinct_eigenvalues(wrap):
    A, ours, theirs = matrix(np.repeat([1, 3, 4, 9], 5)), [], []
    x, info = sx.linear_cg(wrap(A), A.sum(axis=1), callback=ours.append)
    cg(A, A.sum(axis=1), rtol=1e-10, callback=lambda x: theirs.append(x.copy()))
    assert (info, len(ours)) == (0, 4)
    assert_allclose(x, 1)
    assert_allclose(ours, theirs)


def test_linear_cg_flags_and_preconditioner():
    A, b = matrix([1, 3, 4, 9]), np.ones(4)
    assert sx.linear_cg(A, b, maxiter=2)[1] == 2
    assert sx.linear_cg(-A, b)[1] == -1
    x, info = sx.linear_cg(A, b, x0=b, M=np.linalg.inv(A), maxiter=1)
    assert info == 0
    assert_allclose(A @ x, b)
    with pytest.raises(ValueError, match="A must have shape"):
        sx.linear_cg(A, b[:3])


@pytest.mark.parametrize("beta", BETAS)
def test_nonlinear_cg_follows_the_linear_method(beta):
    A, linear = matrix(np.repeat([1, 3, 4, 9], 5)), []
    sx.linear_cg(A, A.sum(axis=1), callback=linear.append)
    x = iterates(sx.conjugate_gradient, A, beta=beta, line_search="brent")
    assert_allclose(x[1:], linear, atol=1e-7)


@pytest.mark.parametrize("beta", BETAS)
def test_cg_restarts(beta):
    A = matrix([1, 3, 4, 9])
    every_step = iterates(sx.conjugate_gradient, A, beta=beta, line_search="brent", restart=1)
    descent = iterates(sx.steepest_descent, A, scaling="none", line_search="brent")
    assert_allclose(every_step[:8], descent[:8], atol=1e-7)
    assert on_rosenbrock(sx.conjugate_gradient, options={"beta": beta, "restart": 5}).success


@over([sx.bfgs, sx.lbfgs])
def test_hess_inv_meets_the_secant_equation(method, kernels):
    result = on_rosenbrock(method, options={"gtol": 1e-3, "return_all": True})
    before, after = result.allvecs[-2:]
    H = result.hess_inv.todense()
    assert_allclose(H, H.T)
    assert_allclose(H @ (rosen_der(after) - rosen_der(before)), after - before)


def test_hess_inv0_gives_the_textbook_update(kernels):
    A, H = matrix([1, 3, 9]), matrix([0.3, 0.1, 0.2])
    x = iterates(sx.bfgs, A, hess_inv0=H, line_search="fixed", maxiter=2)
    s = x[1] - x[0]
    assert_allclose(s, H @ A.sum(axis=1))
    V = np.eye(3) - np.outer(s, A @ s) / (s @ A @ s)
    assert_allclose(x[2] - x[1], -(V @ H @ V.T + np.outer(s, s) / (s @ A @ s)) @ A @ (x[1] - 1))
    with pytest.raises(ValueError, match="hess_inv0"):
        iterates(sx.bfgs, A, hess_inv0=-H)


@pytest.mark.parametrize(("dtype", "rtol"), [(float, 1e-12), (np.float32, 1e-6)])
def test_two_loop_agrees_with_scipy(kernels, dtype, rtol):
    rng, n = np.random.default_rng(0), 531
    S, q, zero = rng.standard_normal((4, n)), rng.standard_normal(n), np.zeros(n)
    Y, pairs, facts = S * np.linspace(1, 9, n), np.empty((4, 2, n), dtype), np.empty((4, 2))
    for s, y, row in zip(S, Y, [2, 3, 0, 1], strict=True):
        kernels.store_pair(zero, s, zero, y, False, pairs, facts, row)
    expected = scipy.optimize.LbfgsInvHessProduct(S, Y) @ q
    kernels.two_loop(pairs, facts, 1, np.ones(1), q)
    assert_allclose(q, expected, atol=rtol)


@pytest.mark.parametrize(
    ("method", "search"),
    [
        (sx.bfgs, "weak-wolfe"),
        (sx.bfgs, "strong-wolfe"),
        (sx.nonmonotone_newton, "backtracking"),
        (sx.nonmonotone_newton, "weak-wolfe"),
        (sx.levenberg_marquardt, None),
        (sx.levenberg_marquardt, "backtracking"),
    ],
)
def test_tiny_gradient_with_a_nonzero_residual(method, search):
    def gradient(p):
        return misfit(p) @ misfit_jac(p)

    options = {"line_search": search, "gtol": 1e-12}
    if method is sx.levenberg_marquardt:
        x = method(misfit, [2, 1, 1], misfit_jac, **options).x
    else:
        x = method(lambda p: misfit(p) @ misfit(p) / 2, [2, 1, 1], jac=gradient, **options).x
    assert abs(gradient(x)).max() <= 1e-12
    assert_allclose(x, TRUTH)


@pytest.mark.parametrize("L", [1.0, None])
def test_fast_gradient_bound(L):
    A = matrix(np.geomspace(1e-5, 1, 30))
    options = {"accelerated": True, "restart": "never", "L": L, "maxiter": 400}
    f = values(A, iterates(sx.gradient_mapping, A, **options))[1:]
    k = np.arange(1, 401)
    assert (f <= 2 * (L or 2) * 30 / (k + 1) ** 2).all()
    plain = values(A, iterates(sx.gradient_mapping, A, L=1.0, maxiter=400))
    assert plain[-1] > 10 * f[-1]


@pytest.mark.parametrize("restart", ["adaptive", 100])
def test_restarts_speed_up_the_fast_gradient_method(restart):
    A = matrix(np.geomspace(1e-3, 1, 10))
    options = {"accelerated": True, "L": 1.0, "gtol": 1e-10}
    restarted = iterates(sx.gradient_mapping, A, restart=restart, **options)
    assert len(restarted) < len(iterates(sx.gradient_mapping, A, restart="never", **options)) / 2


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
def test_projection_on_the_disc(accelerated, factor):
    fun = Recorded(lambda x: factor * rosen(x))
    options = {"projection": lambda x: x / max(np.linalg.norm(x), 1), "accelerated": accelerated}
    result = minimize(
        fun,
        [-3, 4],
        jac=lambda x: factor * rosen_der(x),
        method=sx.gradient_mapping,
        options=options,
    )
    assert result.success, result.message
    g = rosen_der(result.x)
    assert_allclose(g / np.linalg.norm(g), -result.x, atol=1e-5)  # the KKT condition
    assert np.linalg.norm(fun.points, axis=1).max() <= 1 + 1e-15
