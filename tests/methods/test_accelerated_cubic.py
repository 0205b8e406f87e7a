"""The invariant and the rates of the accelerated scheme, on sum |A x|^3 / 3 with L = 2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from support import on_rosenbrock

import scipyx_methods as sx

A = np.random.default_rng(0).standard_normal((12, 5))
A /= np.linalg.norm(A, 2)
X0 = np.linspace(1, 3, 5)


def fun(x):
    return (abs(A @ x) ** 3).sum() / 3


def jac(x):
    return (A @ x * abs(A @ x)) @ A


def hess(x):
    return 2 * A.T * abs(A @ x) @ A


def run(**options):
    return sx.accelerated_cubic_newton(fun, X0, jac=jac, hess=hess, return_all=True, **options)


def test_scheme_invariant_and_bound_at_every_iteration():
    result = run(L=2.0, gtol=0, maxiter=150)
    assert result.nit == 150
    assert result.nhev <= 151
    s, level = np.zeros(5), 0.0
    for k, x in enumerate(result.allvecs[1:], start=1):
        weight, before = (k / 4) ** 3 / 6, ((k - 1) / 4) ** 3 / 6
        v = X0 - s / (np.linalg.norm(s) ** 0.5 or 1)
        y = (before * result.allvecs[k - 1] + (weight - before) * v) / weight
        assert_allclose((hess(y) + 3 * np.linalg.norm(x - y) * np.eye(5)) @ (x - y), -jac(y), 1e-6)
        s += (weight - before) * jac(x)
        level += (weight - before) * (fun(x) + jac(x) @ (X0 - x))
        assert weight * fun(x) <= level - 2 / 3 * np.linalg.norm(s) ** 1.5
        assert fun(x) <= 2 * np.linalg.norm(X0) ** 3 * (4 / k) ** 3


@pytest.mark.parametrize("restart", [20, "adaptive"])
def test_restarts_give_a_linear_rate(restart):
    def falls_geometrically(restart):
        points = run(L=2.0, restart=restart, gtol=0, maxiter=400).allvecs
        values = np.array([fun(x) for x in points[::100]])
        return (values[1:] <= 1e-2 * values[:-1]).all()

    assert falls_geometrically(restart)
    assert not falls_geometrically("never")


@pytest.mark.parametrize("restart", [None, "never", 5])
def test_estimated_L_is_safe_without_convexity(restart):
    options = {"restart": restart, "return_all": True}
    result = on_rosenbrock(sx.accelerated_cubic_newton, options=options)
    assert_allclose(result.x, 1)
    assert (np.diff([rosen(x) for x in result.allvecs]) < 0).all()
    assert run(restart=restart, gtol=1e-10).nit < 100
