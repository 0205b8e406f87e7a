"""The interior-point method, against closed forms and SciPy's specialised solvers."""

import tracemalloc

import numpy as np
import pytest
from kkt import assert_kkt
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    isotonic_regression,
    linprog,
    minimize,
)
from support import Recorded, over

import scipyx_methods as sx
from scipyx_methods._solvers.constraints.interior_point.kkt_matrix import KKTMatrix


def differences(n):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)).tocsr()


def project(target, method=sx.cubic_newton, x0=None, **more):
    return minimize(
        lambda x: (x - target) @ (x - target) / 2,
        0 * target if x0 is None else x0,
        jac=lambda x: x - target,
        hess=lambda x: sparse.eye_array(target.size),
        method=method,
        **more,
    )


def ramp(n):
    return np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)


@over([sx.cubic_newton, sx.trust_region, sx.newton])
def test_isotonic_regression(method, kernels):
    data, D = ramp(600), differences(600)
    result = project(data, method, constraints=LinearConstraint(D, 0, np.inf))
    assert_kkt(result, result.x - data, D @ result.x, D, 0, np.inf, atol=1e-9)
    assert_allclose(result.x, isotonic_regression(data).x, atol=1e-9)
    assert result.nit < 60


def test_memory_is_linear():
    n = 20_000
    data, rising = ramp(n), LinearConstraint(differences(n), 0, np.inf)
    tracemalloc.start()
    result = project(data, constraints=rising, options={"maxiter": 5})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == 5
    assert peak < 400 * 8 * n


def test_an_assignment_problem_with_ties_and_a_redundant_row():
    k = 15
    ones, eye = np.ones((1, k)), sparse.eye_array(k)
    A = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]).tocsr()
    c = np.random.default_rng(1).integers(1, 6, k * k).astype(float)
    result = minimize(
        lambda x: c @ x,
        0 * c,
        jac=lambda x: c,
        hess=lambda x: sparse.csr_array((k * k, k * k)),
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(A, 1, 1),
        method=sx.cubic_newton,
    )
    assert_kkt(result, c, A @ result.x, A, 1, 1, (0, np.inf))
    assert result.fun == pytest.approx(linprog(c, A_eq=A, b_eq=np.ones(2 * k)).fun, rel=1e-9)
    assert (result.x[c - result.multipliers @ A > 1e-4] == 0).all()


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e6, 1), (0, 1e-6), (0, 1e6)])
@pytest.mark.parametrize("hessian", [True, False])
def test_points_are_moved_into_discs(origin, unit, hessian):
    k = 100
    target = np.random.default_rng(2).normal(size=2 * k)
    S = sparse.kron(sparse.eye_array(k), np.ones((1, 2))).tocsr()
    discs = NonlinearConstraint(
        lambda x: S @ (x - origin) ** 2,
        -np.inf,
        unit**2,
        lambda x: S @ sparse.diags_array(2 * (x - origin)),
        (lambda x, v: sparse.diags_array(2 * v @ S)) if hessian else None,
    )
    result = project(
        origin + unit * target, x0=np.full(2 * k, origin + unit / 3), constraints=discs
    )
    assert result.success, result.message
    expected = target / np.maximum(np.sqrt(S @ target**2), 1).repeat(2)
    assert_allclose((result.x - origin) / unit, expected, atol=1e-7)
    assert result.nit < 60


@pytest.mark.parametrize("steps", [100, 2000])
def test_a_control_problem_ends_exactly_on_its_bounds(steps):
    """dy/dt = u - y^3 from y = 2, with |u| <= 1 and y >= 0.3."""
    h, n = 3 / steps, 2 * steps + 1
    D, first = differences(steps + 1), sparse.eye_array(steps, steps + 1)
    lower, upper = np.r_[2, np.full(steps, 0.3), -np.ones(steps)], np.ones(n)
    upper[: steps + 1] = 2
    weights = h * np.r_[np.ones(steps + 1), np.full(steps, 0.01)]

    def defects(z):
        return D @ z[: steps + 1] - h * (z[steps + 1 :] - z[:steps] ** 3)

    def jacobian(z):
        states = D + sparse.diags_array(3 * h * z[:steps] ** 2) @ first
        return sparse.hstack([states, -h * sparse.eye_array(steps)]).tocsr()

    fun = Recorded(lambda z: weights @ z**2 / 2)
    result = minimize(
        fun,
        np.zeros(n),
        jac=lambda z: weights * z,
        hess=lambda z: sparse.diags_array(weights),
        bounds=Bounds(lower, upper),
        constraints=NonlinearConstraint(defects, 0, 0, jacobian),
        method=sx.cubic_newton,
    )
    z = result.x
    assert_kkt(result, weights * z, defects(z), jacobian(z), 0, 0, (lower, upper), 1e-6 * h)
    assert z[steps + 2] == -1
    assert z[steps // 2] == 0.3
    assert result.nit < 60
    assert (np.clip(fun.points, lower, upper) == fun.points).all()


def test_inconsistent_rows():
    n = 800
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[5], upper[-5] = 2, 1
    rising = LinearConstraint(differences(n), 0, np.inf)
    result = project(ramp(n), bounds=Bounds(lower, upper), constraints=rising)
    assert result.status == sx.Status.INFEASIBLE
    assert result.nit < 100


def test_unbounded():
    n = 600
    result = minimize(
        lambda x: -x.sum(),
        np.zeros(n),
        jac=lambda x: -np.ones(n),
        hess=lambda x: sparse.csr_array((n, n)),
        constraints=LinearConstraint(differences(n), 0, 1),
        method=sx.cubic_newton,
    )
    assert result.status == sx.Status.UNBOUNDED


def test_a_concave_objective_does_not_end_at_its_maximum():
    n = 600
    pairs = sparse.kron(sparse.eye_array(n // 2), [[1.0, 1.0]]).tocsr()
    result = minimize(
        lambda x: -x @ x,
        np.full(n, 0.5),
        jac=lambda x: -2 * x,
        hess=lambda x: -2 * sparse.eye_array(n),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(pairs, 1, 1),
        method=sx.cubic_newton,
    )
    assert result.success
    assert result.fun == pytest.approx(-n / 2)


@pytest.mark.parametrize(("sign", "definite"), [(1, True), (-1, False)])
def test_the_matrix_is_analysed_once_and_knows_its_inertia(sign, definite):
    n, rng = 30, np.random.default_rng(3)
    matrix, A = KKTMatrix(n, n - 1), differences(n)
    for _ in range(3):
        # The rows leave only the direction of ones, so the sum of the diagonal decides.
        diagonal = rng.normal(size=n)
        H = sparse.diags_array(diagonal - diagonal.mean() + sign)
        assert matrix.assemble([H], 1.0, A, np.ones(2 * n - 1))
        assert matrix.factorize(np.zeros(2 * n - 1)) == definite
        rhs = rng.normal(size=2 * n - 1)
        if definite:
            whole = sparse.block_array([[H, A.T], [A, None]]).toarray()
            assert_allclose(matrix.solve(rhs, 1e-12), np.linalg.solve(whole, rhs), rtol=1e-7)
    assert matrix.analyses == 1


@pytest.mark.parametrize("unit", [1, 3.6e9])
def test_a_battery_in_any_unit(unit):
    hours = 200
    price, eye = 50 + 20 * np.sin(np.arange(hours) / 4), sparse.eye_array(hours)
    A = sparse.hstack([eye - sparse.eye_array(hours, k=-1), -0.9 * eye, eye / 0.9]).tocsr()
    c, upper = np.r_[0 * price, price, -price], np.repeat([4.0, 1, 1], hours)
    result = minimize(
        lambda x: c @ x / unit,
        0 * c,
        jac=lambda x: c / unit,
        hess=lambda x: sparse.csr_array((c.size, c.size)),
        bounds=Bounds(0, unit * upper),
        constraints=LinearConstraint(A, 0, 0),
        method=sx.cubic_newton,
    )
    best = linprog(c, A_eq=A, b_eq=0 * price, bounds=np.c_[0 * c, upper]).fun
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-9)
    assert result.nit < 50


def test_a_long_chain_hangs_as_a_catenary():
    """Its multipliers go as the square of the number of links."""
    k = 2000
    D, t = differences(k + 2)[:, 1:-1], np.linspace(0, 1, k + 2)[1:-1]
    end, weights = np.r_[np.zeros(k), 1], np.r_[np.zeros(k), np.ones(k)]
    link = np.sinh(1) / (k + 1)  # of y = cosh(2 x - 1) / 2

    def spans(z):
        return D @ z[:k] + end, D @ z[k:]

    links = NonlinearConstraint(
        lambda z: sum(span**2 for span in spans(z)),
        link**2,
        link**2,
        lambda z: sparse.hstack([sparse.diags_array(2 * span) @ D for span in spans(z)]),
    )
    result = minimize(
        weights.dot,
        np.r_[t, t * (t - 1)],
        jac=lambda z: weights,
        hess=lambda z: sparse.csr_array((2 * k, 2 * k)),
        constraints=links,
        method=sx.cubic_newton,
        options={"maxiter": 100},
    )
    assert result.success
    x, y = result.x.reshape(2, k)
    assert_allclose(y, (np.cosh(2 * x - 1) - np.cosh(1)) / 2, atol=1e-5)
