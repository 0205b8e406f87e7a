"""What SQP promises beyond the answers that every method must give."""

import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kkt import assert_kkt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from support import Recorded, over

import scipyx_methods as sx

BOTH = [sx.bfgs, sx.cubic_newton]
SQP = [*BOTH, sx.lbfgs, sx.trust_region, sx.regularized_newton, sx.newton, sx.nonmonotone_newton]
# Problem 71 of Hock and Schittkowski.
START, ANSWER = np.array([1.0, 5, 5, 1]), np.array([1, 4.74299964, 3.82114998, 1.37940829])


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def cost_slope(x):
    return x[0] * x[3] * np.r_[1, 1, 1, 0] + x[:3].sum() * np.r_[x[3], 0, 0, x[0]] + [0, 0, 1, 0]


def rows(x):
    return np.array([x.prod(), x @ x])


def on_71(method, fun=cost, x0=START, exact=True, **more):
    jac = (lambda x: np.array([x.prod() / x, 2 * x])) if exact else "2-point"
    return minimize(
        fun,
        x0,
        jac=cost_slope if exact else None,
        bounds=Bounds(1, 5),
        constraints=NonlinearConstraint(rows, [25, 40], [np.inf, 40], jac),
        method=method,
        **more,
    )


@over(SQP)
@pytest.mark.filterwarnings("ignore:Equality and inequality")  # SLSQP's
def test_it_takes_as_few_values_as_slsqp(method, kernels):
    result, peer = on_71(method), on_71("SLSQP", tol=1e-12)
    assert result.success
    assert_allclose(result.x, ANSWER, atol=1e-7)
    assert result.x[0] == 1
    assert result.nfev <= peer.nfev + 3


@over(BOTH)
def test_a_restart_at_the_solution_is_nearly_free(method):
    again = on_71(method, x0=on_71(method).x)
    assert again.success
    assert again.nfev <= 4


@over(BOTH)
@pytest.mark.parametrize("exact", [True, False])
def test_a_row_that_is_never_in_the_way_costs_no_calls_of_f(method, exact):
    def run(**more):
        return minimize(rosen, [-1.2, 1], jac=rosen_der if exact else None, method=method, **more)

    free, fenced = run(), run(constraints={"type": "ineq", "fun": lambda x: 1e6 - x @ x})
    assert_array_equal(fenced.x, free.x)
    assert fenced.nfev == free.nfev


@over(BOTH)
@pytest.mark.parametrize(
    ("origin", "unit", "weight"),
    [(1.7e9, 1, 1), (0, [1e-6, 1, 1e5, 1e-2], 1), (0, 1, 1e-9), (-1e4, [1, 10, 100, 1], 1e9)],
)
def test_origins_and_units_with_no_derivatives(method, origin, unit, weight):
    unit = np.asarray(unit, float)

    def plain(z):
        return (z - origin) / unit

    result = minimize(
        lambda z: weight * cost(plain(z)),
        origin + unit * START,
        bounds=Bounds(origin + unit, origin + 5 * unit),
        constraints=[
            {"type": "ineq", "fun": lambda z: (plain(z).prod() - 25) / weight},
            {"type": "eq", "fun": lambda z: plain(z) @ plain(z) - 40},
        ],
        method=method,
    )
    assert result.success, result.message
    assert_allclose(plain(result.x), ANSWER, atol=1e-3 if origin > 1e9 else 1e-5)


def jitter(x, shape=()):
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(shape)


@over(BOTH)
def test_a_noisy_simulation(method):
    result = minimize(
        lambda x: cost(x) + 1e-8 * jitter(x),
        START,
        bounds=Bounds(1, 5),
        constraints=NonlinearConstraint(
            lambda x: rows(x) + 1e-8 * jitter(x, 2), [25, 40], [np.inf, 40]
        ),
        method=method,
    )
    assert result.success, result.message
    assert_allclose(result.x, ANSWER, atol=1e-3)


@over(BOTH)
def test_redundant_rows_with_a_noisy_jacobian(method):
    A = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]])
    sums = NonlinearConstraint(lambda x: A @ x, 1, 1, lambda x: A * (1 + 1e-9 * jitter(x, A.shape)))
    result = minimize(
        lambda x: x[0] * x[3] + x[1] * x[2], [0.9, 0.3, 0.2, 0.7], constraints=sums, method=method
    )
    assert result.success, result.message
    assert_allclose(result.x, 0.5, atol=1e-4)


@over(BOTH)
def test_a_start_that_is_zero_but_for_rounding(method):
    result = minimize(
        lambda x: ((x - [1, 2, 3]) ** 2).sum(),
        [1, np.sin(np.pi), 1],
        constraints={"type": "eq", "fun": lambda x: x.sum() - 3},
        method=method,
    )
    assert result.success
    assert_allclose(result.x, [0, 1, 2], atol=1e-6)


@over(BOTH)
def test_a_limit_on_the_one_norm(method):
    target = np.array([2.0, -1.2, 0.3, 0.1])
    result = minimize(
        lambda x: ((x - target) ** 2).sum(),
        np.zeros(4),
        constraints={
            "type": "ineq",
            "fun": lambda x: 2 - abs(x).sum(),
            "jac": lambda x: -np.sign(x),
        },
        method=method,
    )
    assert result.success, result.message
    assert_allclose(result.x, [1.4, -0.6, 0, 0], atol=1e-6)  # soft thresholding by 0.6


@over(BOTH)
def test_a_start_where_the_linearisation_is_inconsistent(method):
    hyperbola = {"type": "eq", "fun": lambda x: 1 + x[0] ** 2 / 9 - x[1] ** 2 / 16}
    result = minimize(lambda x: x @ x, [0, 0], constraints=hyperbola, method=method)
    assert result.success
    assert_allclose(abs(result.x), [0, 4], atol=1e-6)


def test_a_maximum_on_the_constraint_is_left():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = minimize(lambda x: x[1], [0, 1], constraints=circle, method=sx.cubic_newton)
    assert result.success
    assert_allclose(result.x, [0, -1], atol=1e-7)


@over(BOTH)
def test_a_cusp(method):
    cusp = {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1]}
    result = minimize(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [0, 0],
        bounds=Bounds(0, np.inf),
        constraints=cusp,
        method=method,
    )
    # Rounding decides whether it succeeds. If not, the best point is feasible to the looser limit.
    limit = 1e-10 if result.success else 1e-8
    assert result.constr_violation <= limit
    assert_allclose(result.x, [1, 0], atol=limit ** (1 / 3))


@over(BOTH)
@pytest.mark.parametrize(
    ("constraints", "calls"),
    [
        (LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1]), 10),
        (
            NonlinearConstraint(
                lambda x: [x @ x, x[0]], [0, 2], [1, np.inf], lambda x: [2 * x, [1, 0]]
            ),
            200,
        ),
    ],
)
def test_infeasibility_is_found_quickly(method, constraints, calls):
    result = minimize(rosen, [0.3, 0.4], jac=rosen_der, constraints=constraints, method=method)
    assert result.status == sx.Status.INFEASIBLE
    assert result.nfev <= calls


def polytope(seed):
    """A convex objective, and rows of all kinds around a point that meets them."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 7), rng.integers(1, 10)
    A, inside = rng.integers(-2, 3, (m, n)).astype(float), rng.uniform(-1, 1, n)
    lower = A @ inside - rng.choice([0, 0.5, np.inf], m)
    upper = A @ inside + rng.choice([0, 0.5, np.inf], m)
    return A, lower, upper, 2 * rng.normal(size=n), rng.normal(size=n)


@over(BOTH)
@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_linear_rows_that_hold_keep_holding(method, seed):
    A, lower, upper, centre, x0 = polytope(seed)
    iterates = [np.clip(x0, -2, 2)]
    result = minimize(
        lambda x: np.cosh(x - centre).sum(),
        x0,
        jac=lambda x: np.sinh(x - centre),
        bounds=Bounds(-2, 2),
        constraints=LinearConstraint(A, lower, upper),
        callback=iterates.append,
        method=method,
    )
    assert_kkt(result, np.sinh(result.x - centre), A @ result.x, A, lower, upper, (-2, 2), 1e-5)
    values = np.array(iterates) @ A.T
    violation = abs(values - np.clip(values, lower, upper))
    held = np.minimum.accumulate(violation) == 0
    assert (violation[held] <= 1e-11).all()


@over(BOTH)
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_keep_feasible_holds_at_every_call(method, exact, seed):
    rng = np.random.default_rng(seed)
    A, centre = rng.normal(size=(6, 4)), 3 * rng.normal(size=4)
    fun = Recorded(lambda x: np.cosh(x - centre).sum())
    jac = Recorded(lambda x: np.sinh(x - centre))
    result = minimize(
        fun,
        3 * rng.normal(size=4),
        jac=jac if exact else None,
        constraints=LinearConstraint(A, -np.inf, 1, keep_feasible=True),
        method=method,
    )
    assert_kkt(result, jac.function(result.x), A @ result.x, A, -np.inf, 1, atol=1e-4)
    assert all((A @ x <= 1).all() for x in fun.points + jac.points)


def test_keep_feasible_with_no_feasible_point_is_refused():
    beyond = LinearConstraint([1, 1], 3, np.inf, keep_feasible=True)
    with pytest.raises(ValueError, match=r"No point satisfies.*keep_feasible"):
        minimize(rosen, [0, 0], bounds=Bounds(0, 1), constraints=beyond, method=sx.bfgs)


@over(BOTH)
@pytest.mark.parametrize("maxfun", [1, 4, 9, 20])
def test_the_budget_holds_inside_differences(method, maxfun):
    fun = Recorded(cost)
    result = on_71(method, fun, exact=False, options={"maxfun": maxfun})
    assert result.status == sx.Status.BUDGET_REACHED
    assert len(fun) == result.nfev <= maxfun
    assert result.fun == cost(result.x)


@over(BOTH)
def test_a_run_that_is_cut_short_returns_its_best_point(method):
    result = on_71(method, options={"maxiter": 3})
    assert result.status == sx.Status.BUDGET_REACHED
    assert result.constr_violation < 0.1  # it is 12 at the start


@over(BOTH)
def test_one_simulation_serves_the_objective_and_the_rows(method):
    """Up to the verdict, a cache of one point spares every call of the constraint."""
    order = []
    minimize(
        lambda x: order.append(x.tobytes()) or cost(x),
        START,
        constraints={"type": "eq", "fun": lambda x: order.append(x.tobytes()) or x @ x - 40},
        bounds=Bounds(1, 5),
        method=method,
        options={"maxiter": 0},
    )
    assert order[2:10:2] == order[3:10:2]
    assert len(set(order[2:10])) == 4


@pytest.mark.parametrize("options", [{}, {"x_scale": [10, 1, 0.1]}])
def test_hess_inv_is_the_inverse_along_the_active_rows(options):
    H, a = np.diag([1.0, 2, 4]), np.array([1.0, -1, 2])
    result = minimize(
        lambda x: x @ H @ x / 2,
        np.ones(3),
        jac=lambda x: H @ x,
        hess=lambda x: H,
        constraints=LinearConstraint([a, [1, 0, 0]], [1, -9], [1, 9]),
        method=sx.cubic_newton,
        options=options,
    )
    bordered = np.block([[H, a[:, None]], [a, 0]])
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(bordered)[:3, :3], atol=1e-10)


@pytest.mark.parametrize(
    ("method", "options"), [(sx.bfgs, {"line_search": "brent"}), (sx.cubic_newton, {"memory": 3})]
)
def test_options_that_prescribe_steps_keep_the_augmented_lagrangian(method, options):
    result = on_71(method, options=options)
    assert_allclose(result.x, ANSWER, atol=1e-6)
    assert result.nit > 2 * on_71(method).nit


@pytest.mark.parametrize("paired", [False, True])
def test_rows_with_no_jacobian_cost_no_second_differences_of_an_objective_with_a_gradient(paired):
    target = np.random.default_rng(0).normal(size=120)

    def fun(x):
        return (x - target) @ (x - target)

    def jac(x):
        return 2 * (x - target)

    given = {"fun": lambda x: (fun(x), jac(x)), "jac": True} if paired else {"fun": fun, "jac": jac}
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = sx.minimize(x0=np.zeros(120), constraints=ball, **given)
    length = np.linalg.norm(target)
    assert result.success
    assert_allclose(result.x, target / length, atol=1e-7)
    assert result.nfev + result.njev < 600  # second differences take 7,000
    along = np.eye(120) - np.outer(result.x, result.x)
    assert_allclose(np.asarray(result.hess_inv), along / (2 * length), atol=1e-3)


def test_a_second_order_method_does_not_difference_large_dense_rows_twice_at_every_step():
    loads, calls = np.linspace(1, 60, 120) ** 1.5, []
    stiff = {"type": "ineq", "fun": lambda x: calls.append(None) or 1 - np.sum(loads / x**3)}
    result = sx.cubic_newton(
        np.sum, np.full(120, 20.0), jac=np.ones_like, bounds=[(0.1, 100)] * 120, constraints=stiff
    )
    assert result.success
    assert_allclose(result.x, loads**0.25 * np.sum(loads**0.25) ** (1 / 3), rtol=1e-5)
    assert len(calls) < 3 * 120**2


@pytest.mark.parametrize("method", [sx.bfgs, sx.cubic_newton])
def test_an_infeasible_problem_ends_soon_and_names_the_row_that_is_violated(method):
    rows = {"type": "ineq", "fun": lambda x: [x[0] + 5, x[1] - 3]}
    result = method(lambda x: x @ x, [0, 0], bounds=[(-1, 1)] * 2, constraints=rows)
    assert result.status == sx.Status.INFEASIBLE and result.nit < 50
    assert "row 1" in result.message
