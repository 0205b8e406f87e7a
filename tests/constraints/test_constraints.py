"""General constraints, with the KKT conditions checked independently."""

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator
from support import CENTRE, METHODS, Recorded, on_bowl, on_rosenbrock, over

import scipyx_methods as sx

WITH_EQUALITIES = [m for m in METHODS if m is not sx.accelerated_cubic_newton]
GENERAL = [m for m in WITH_EQUALITIES if m is not sx.projected_gradient]
CURVE = {"type": "eq", "fun": lambda x: -0.05 * x[0] ** 4 - x[1] + 2.651605}


def derivative(function):
    return lambda x: np.array([np.imag(function(x + 1e-30j * e)) * 1e30 for e in np.eye(x.size)]).T


def check_problem(method, number, exact):
    f, equalities, inequalities, bounds, x0, least = PROBLEMS[number]
    fun = Recorded(lambda x: f(*x))
    kinds = {"eq": equalities, "ineq": inequalities}
    rows = {kind: lambda x, c=c: np.array(c(*x)) for kind, c in kinds.items() if c}
    constraints = [
        {"type": kind, "fun": c, "jac": derivative(c) if exact else None}
        for kind, c in rows.items()
    ]
    gradient = derivative(lambda x: f(*x))
    result = minimize(
        fun,
        x0,
        jac=gradient if exact else None,
        bounds=bounds,
        constraints=constraints,
        method=method,
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-7, abs=1e-8)

    x, y = result.x, result.multipliers
    c = np.concatenate([row(x) for row in rows.values()])
    inequality = np.concatenate([[kind == "ineq"] * len(row(x)) for kind, row in rows.items()])
    violation = abs(np.where(inequality, np.minimum(c, 0), c)).max()
    assert result.constr_violation == violation <= 1e-7
    assert (y[inequality] >= 0).all()
    assert abs(y * c).max() <= 1e-7
    lower, upper = np.array(bounds or [(None, None)], float).T
    residual = gradient(x) - y @ np.vstack([derivative(row)(x) for row in rows.values()])
    assert_allclose(np.fmin(np.fmax(x - residual, lower), upper), x, rtol=0, atol=1e-5)
    assert not ((fun.points < lower) | (fun.points > upper)).any()


@over(GENERAL)
@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski(method, number):
    check_problem(method, number, exact=True)


@over([sx.cubic_newton, sx.bfgs])
@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski_without_derivatives(method, number):
    check_problem(method, number, exact=False)


@pytest.mark.parametrize("number", [n for n, problem in PROBLEMS.items() if problem[2] is None])
@pytest.mark.parametrize("exact", [True, False])
def test_hock_schittkowski_by_projection(number, exact):
    check_problem(sx.projected_gradient, number, exact)


def test_projection_does_not_probe_across_the_surface():
    f, equalities, _, _, x0, least = PROBLEMS[78]
    rows = {"type": "eq", "fun": lambda x: np.array(equalities(*x))}
    for shift in 1e-6 * np.arange(12):
        result = minimize(
            lambda x: f(*x), x0 + shift, constraints=rows, method=sx.projected_gradient
        )
        assert result.success, result.message
        assert abs(result.fun - least) < 1e-8
        assert result.nfev < 300


@over(WITH_EQUALITIES)
@pytest.mark.parametrize(
    ("x0", "x", "f", "multiplier"),
    [
        ([1.8, 2.2], [1.539308, 2.370886], 0.2910538, -0.28325),
        ([-1.8, 2.2], [-1.537927, 2.371892], 6.4455255, -1.33458),
    ],
)
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e6), (1e9, 1e-6)])
def test_constrained_rosenbrock(method, x0, x, f, multiplier, units):
    a, b = units
    curve = {"type": "eq", "fun": lambda x: b * CURVE["fun"](x)}
    result = minimize(
        lambda x: a * rosen(x), x0, jac=lambda x: a * rosen_der(x), constraints=curve, method=method
    )
    assert result.success, result.message
    assert_allclose(result.x, x, atol=1e-6)
    assert result.fun / a == pytest.approx(f, abs=1e-6)
    assert_allclose(result.multipliers * b / a, [multiplier], atol=1e-5)
    assert_allclose(result.jac, a * rosen_der(result.x))


def test_fixed_steps_drift_unless_restored():
    x0, options = np.array([1.6, 2.323925]), {"line_search": "fixed", "initial_step": 5e-4}

    def run(**more):
        return on_rosenbrock(
            sx.projected_gradient, x0=x0, constraints=CURVE, options=options | more
        )

    A, g = np.array([-0.2 * 1.6**3, -1]), rosen_der(x0)
    assert_allclose(run(restore=False, maxiter=1).x, x0 - 5e-4 * (g - A * (A @ g) / (A @ A)))
    drifted, restored = run(restore=False, gtol=1e-8), run(gtol=1e-8)
    assert (drifted.success, restored.success) == (False, True)
    assert drifted.constr_violation > 1e-5 > 1e-13 > restored.constr_violation


def ball(hess=None, jac=lambda x: 2 * x):
    return NonlinearConstraint(lambda x: x @ x, 0.5, 1, jac=jac, hess=hess)


@over([sx.cubic_newton, sx.lbfgs])
@pytest.mark.parametrize("options", [{}, {"x_scale": [0.3, 2, 1]}, {"gtol": 1e-9}])
@pytest.mark.parametrize(
    "constraints",
    [
        [ball(), LinearConstraint([1, 1, 1], 0, 0)],
        (
            ball(lambda x, v: 2 * v[0] * np.eye(3)),
            LinearConstraint(sparse.csr_array([[1, 1, 1]]), 0, 0),
        ),
        [ball(lambda x, v: aslinearoperator(2 * v[0] * np.eye(3))), {"type": "eq", "fun": np.sum}],
        [ball(jac=lambda x: sparse.csr_array([2 * x])), NonlinearConstraint(np.sum, 0, 0, "cs")],
        [ball(jac="2-point"), {"type": "EQ", "fun": lambda x, a: a * x.sum(), "args": (1,)}],
    ],
)
def test_every_form_agrees_with_slsqp(method, constraints, options):
    plain = [{"type": "ineq", "fun": lambda x: 1 - x @ x}, {"type": "eq", "fun": np.sum}]
    expected = on_bowl("SLSQP", hess=None, constraints=plain, tol=1e-14)
    result = on_bowl(method, constraints=constraints, options=options)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert result.multipliers[0] < 0  # an upper limit is active
    assert_allclose(result.multipliers @ [2 * result.x, np.ones(3)], result.jac, atol=1e-6)


@over(WITH_EQUALITIES)
def test_redundant_constraints(method):
    A = np.array([[1.0, 1, 1], [2, 2, 2], [1, 0, 0], [0, 1, 1], [0, 0, 0]])
    result = on_bowl(method, constraints=LinearConstraint(A, A @ [2, 0, 1], A @ [2, 0, 1]))
    assert result.success
    assert_allclose(
        result.x,
        on_bowl(
            "SLSQP", hess=None, constraints=LinearConstraint(A[2:4], [2, 1], [2, 1]), tol=1e-14
        ).x,
        atol=1e-6,
    )
    assert_allclose(result.multipliers @ A, result.jac, atol=1e-5)


@over(WITH_EQUALITIES)
@pytest.mark.parametrize(
    "change",
    [
        {"constraints": LinearConstraint([[1, 1, 1], [1, 1, 1]], [0, 1], [0, 1])},
        {"constraints": {"type": "eq", "fun": lambda x: x @ x + 1}},
        {"constraints": LinearConstraint([1, 1, 1], 5, 5), "bounds": [(-1, 1)]},
    ],
)
def test_inconsistent_constraints(method, change):
    result = on_bowl(method, **change)
    assert (result.success, result.status) == (False, sx.Status.INFEASIBLE)
    assert result.constr_violation >= 0.49


@over(GENERAL)
def test_an_inactive_constraint_changes_nothing(method):
    result = on_bowl(method, constraints={"type": "ineq", "fun": lambda x: 99 - x @ x})
    assert_allclose(result.x, CENTRE, atol=1e-7)
    assert (result.success, result.multipliers[0], result.constr_violation) == (True, 0, 0)


@over(WITH_EQUALITIES)
def test_unbounded_on_the_constraints(method):
    line = LinearConstraint([1, -1], 0, 0)
    result = minimize(np.sum, [1, 2], jac=np.ones_like, constraints=line, method=method)
    assert result.status == sx.Status.UNBOUNDED


@over(WITH_EQUALITIES)
def test_callback_and_budget_see_the_users_objective(method):
    states = []
    result = on_rosenbrock(
        method,
        constraints=CURVE,
        callback=lambda intermediate_result: states.append(intermediate_result),
        options={"maxiter": 2},
    )
    assert (result.status, len(states)) == (1, 2)
    for state in (*states, result):
        assert state.fun == rosen(state.x)
        assert state.constr_violation == abs(CURVE["fun"](state.x))


@over([sx.cubic_newton, sx.lbfgs, sx.projected_gradient])
def test_large_sparse_constraints(method):
    n = 4000
    target, pairs = np.cos(np.arange(n)), sparse.kron(sparse.eye_array(n // 2), [[1, 1]])
    result = minimize(
        lambda x: (x - target) @ (x - target) / 2,
        np.zeros(n),
        jac=lambda x: x - target,
        hess=lambda x: sparse.eye_array(n),
        constraints=LinearConstraint(pairs, 1, 1),
        method=method,
    )
    assert result.success
    assert_allclose(result.multipliers, (1 - pairs @ target) / 2, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "constraints", "words"),
    [
        (sx.accelerated_cubic_newton, CURVE, "cubic_newton"),
        (sx.projected_gradient, CURVE | {"type": "ineq"}, "only equality.*bfgs"),
        (sx.conjugate_gradient, LinearConstraint([1, 1], 0, 1, keep_feasible=True), "needs SQP"),
        (sx.bfgs, NonlinearConstraint(sum, 0, 1, keep_feasible=True), "keep_feasible"),
        (sx.bfgs, LinearConstraint([1, 1, 1], 0, 1), r"constraints\[0\].*shape"),
        (sx.bfgs, [CURVE, {"type": "le", "fun": sum}], r"type of constraints\[1\]"),
        (sx.bfgs, {"type": "eq"}, "fun of constraints"),
        (sx.bfgs, NonlinearConstraint(sum, 1, 0), "lb must not exceed"),
        (sx.bfgs, [sum], "must be a dict"),
    ],
)
def test_refusals_say_why(method, constraints, words):
    with pytest.raises((TypeError, ValueError), match=words):
        on_rosenbrock(method, constraints=constraints)
