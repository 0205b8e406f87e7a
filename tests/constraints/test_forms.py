"""The same problem, with its rows typed in other ways or its origin moved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.special import logsumexp, softmax

import scipyx_methods as sx

BOTH = pytest.mark.parametrize("method", [None, sx.cubic_newton])
TARGET = np.array([2.0, -1.0, 2.0])


def distance(x):
    return (x - TARGET) @ (x - TARGET)


@BOTH
@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("ineq", lambda x: min(1 - x @ x, 0)),
        ("eq", lambda x: max(x @ x - 1, 0)),
        ("eq", lambda x: abs(x @ x - 1)),
        ("eq", lambda x: (x @ x - 1) ** 2),
        ("ineq", lambda x: -((x @ x - 1) ** 2)),
    ],
)
def test_a_row_with_no_multiplier_gives_the_projection(method, kind, row):
    result = sx.minimize(
        distance, [0.3, 0.8, -0.2], method=method, constraints={"type": kind, "fun": row}
    )
    assert result.success
    assert_allclose(result.x, TARGET / 3, atol=1e-4)


@pytest.mark.parametrize(
    ("seed", "form"), [(9, np.square), (10, np.sum), (18, np.asarray)], ids=["square", "sum", "min"]
)
def test_several_clipped_rows_give_no_false_success(seed, form):
    rng = np.random.default_rng(seed)
    G, h, target = rng.integers(-3, 4, (6, 4)), rng.integers(1, 4, 6), rng.integers(-5, 6, 4)
    clipped, plain = (
        solve(lambda x: (x - target) @ (x - target), np.zeros(4), constraints=rows)
        for solve, rows in [
            (sx.minimize, {"type": "eq", "fun": lambda x: form(np.minimum(h - G @ x, 0))}),
            (minimize, LinearConstraint(G, -np.inf, h)),
        ]
    )
    assert not clipped.success or clipped.fun == pytest.approx(plain.fun, rel=1e-4)


def ball(x):
    return 1 - x @ x, -2 * x


@BOTH
@pytest.mark.parametrize(
    "row",
    [{"type": "ineq", "fun": ball, "jac": True}, NonlinearConstraint(ball, 0, np.inf, jac=True)],
)
def test_a_constraint_may_return_its_jacobian_too(method, row):
    result = sx.minimize(distance, np.zeros(3), method=method, constraints=row)
    assert result.success
    assert_allclose(result.x, TARGET / 3, atol=1e-7)


def test_jac_true_needs_a_pair():
    row = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": True}
    with pytest.raises(TypeError, match="jac=True"):
        sx.minimize(distance, np.zeros(3), constraints=row)


@pytest.mark.parametrize("seed", range(6))
def test_a_far_origin_costs_few_iterations(seed):
    def solve(offset):
        rng = np.random.default_rng(seed)
        A, origin = rng.normal(size=(12, 6)), offset * rng.normal(size=6)

        def fun(x):
            z = x - origin
            return logsumexp(A @ z) + 0.05 * z @ z, softmax(A @ z) @ A + 0.1 * z

        bounds = Bounds(origin - 0.5, origin + np.tile([0.5, np.inf], 3))
        row = LinearConstraint(np.ones(6), origin.sum() + 0.1, origin.sum() + 0.1)
        return sx.minimize(fun, origin, jac=True, bounds=bounds, constraints=row)

    near, far = solve(0), solve(1e4)
    assert near.success and far.success and far.nit < 3 * near.nit
    assert far.fun == pytest.approx(near.fun, abs=1e-7)


@BOTH
@pytest.mark.parametrize("n", [3, 6])
def test_a_product_that_starts_at_zero_is_not_infeasible(method, n):
    row = {"type": "ineq", "fun": lambda x: np.prod(x ** (1 / n)) - 10}
    result = sx.minimize(np.sum, np.zeros(n), (), method, bounds=[(0, None)] * n, constraints=row)
    assert result.success, result.message
    assert_allclose(result.x, 10, rtol=1e-5)


@BOTH
@pytest.mark.parametrize("n", [30, 110])
def test_a_start_where_f_has_no_slope_costs_little_more_than_one_beside_it(method, n):
    weights = np.linspace(1, 5, n)
    row = {"type": "ineq", "fun": lambda x: n / 4 - x @ x}
    level, beside = (
        sx.minimize(lambda x: weights @ (x - 1) ** 2, np.full(n, at), (), method, constraints=row)
        for at in (1.0, 1.1)
    )
    assert level.success, level.message
    assert_allclose(level.x, beside.x, atol=1e-6)
    assert level.nfev < 1.6 * beside.nfev


def test_a_linear_objective_by_differences_takes_the_steps_of_one_with_a_gradient():
    # The lightest stepped cantilever of a given stiffness, which has a closed form.
    loads, density = np.arange(1.0, 31) ** 2, np.linspace(0.7, 1.3, 30)
    given = {"bounds": [(0.1, None)] * 30, "x0": np.full(30, 3e4)}
    given["constraints"] = {"type": "ineq", "fun": lambda x: 1 - loads @ (1 / x)}
    exact = sx.minimize(lambda x: density @ x, jac=lambda x: density, **given)
    result = sx.minimize(lambda x: density @ x, **given)
    assert result.success, result.message
    assert result.fun == pytest.approx(np.sqrt(loads * density).sum() ** 2, rel=1e-9)
    assert result.nit <= 1.3 * exact.nit
