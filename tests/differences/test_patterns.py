"""Patterns that nobody gave are found in few calls, checked, and widened."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from support import SECOND_ORDER, Recorded, arrow, chain, over

import scipyx_methods as sx
from scipyx_methods._inputs.box import Box
from scipyx_methods._inputs.calls import UserFunction
from scipyx_methods._model.differences.found import FoundDifferences
from scipyx_methods._model.differences.stencil import StepRule
from scipyx_methods._typing import EPS

N = 3000


@pytest.fixture(autouse=True)
def _as_inside_a_solver():
    with np.errstate(all="ignore"):
        yield


def scattered(m, n, per_row, seed=0):
    columns = np.random.default_rng(seed).integers(0, n, m * per_row)
    return sparse.csr_array(
        (np.ones(columns.size), (np.arange(m).repeat(per_row), columns)), (m, n)
    )


def searched(fun, x, box=None, symmetric=False):
    function = UserFunction(fun, (), np.asarray)
    found = FoundDifferences(function, x, StepRule(), box, EPS, symmetric)
    found.search(x)
    return found


MATRICES = {
    "tridiagonal": chain(N),
    "grid": sparse.kronsum(chain(60), chain(50)),
    "periodic": chain(N) + chain(N, N - 1),
    "tall": sparse.vstack([chain(N), sparse.eye_array(N)]),
    "scattered": scattered(2 * N, N, 3),
    "wide": scattered(N // 2, N, 2),
    "shared column": sparse.hstack([np.ones((N, 1)), sparse.eye_array(N)]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_jacobian_takes_far_fewer_calls_than_columns(name, kernels):
    A = sparse.csr_array(MATRICES[name])
    x = np.cos(np.arange(A.shape[1]))
    found = searched(lambda x: A @ np.exp(x), x)
    J = found(x, A @ np.exp(x))
    assert abs(J - A @ sparse.diags_array(np.exp(x))).max() < 1e-3
    assert J.nnz <= 1.1 * A.nnz
    assert found.fun.calls < N / 10


@given(st.integers(0, 10**6), st.integers(300, 700), st.integers(1, 3))
def test_a_scattered_pattern_is_found_exactly(seed, n, per_row):
    A = scattered(n, n, per_row, seed)
    found = searched(lambda x: A @ x, np.zeros(n))
    assert abs(found(np.zeros(n), np.zeros(n)) - A).max() < 1e-6
    assert found.pattern.nnz == A.nnz


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("fun", [np.cumsum, lambda x: x - x.mean(), lambda x: x * np.nan])
def test_a_dense_problem_is_given_up_at_once(fun, symmetric):
    found = searched(fun, np.ones(N), symmetric=symmetric)
    assert found.pattern is None
    assert found.fun.calls <= 4


def test_a_hessian_may_have_a_full_row():
    A = arrow(N)
    found = searched(A.dot, np.ones(N), symmetric=True)
    assert abs(found(np.ones(N), A @ np.ones(N)) - A).max() < 1e-6
    assert found.fun.calls < 150


def test_entries_that_vanish_at_the_start_are_found():
    partner = np.random.default_rng(0).permutation(N)
    pattern = searched(lambda x: x * x[partner], np.zeros(N)).pattern
    assert pattern[np.arange(N), partner].all()


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "backward"])
def test_an_entry_that_appears_later_widens_the_pattern(scheme):
    A = chain(N)

    def fun(x):
        return A @ x + np.eye(1, N, 7)[0] * max(x[2000] - 1, 0)

    found, later = searched(fun, np.zeros(N)), np.full(N, 2.0)
    found.scheme = scheme
    assert found(np.zeros(N), np.zeros(N)).nnz == A.nnz
    J = found(later, fun(later))
    assert (J.nnz, J[7, 2000]) == (A.nnz + 1, pytest.approx(1))
    assert_allclose(J.diagonal(), 2, rtol=1e-6)


def test_a_problem_that_turns_dense_is_differenced_in_full():
    def fun(x):
        return np.r_[x - 2, np.maximum(x - 1, 0).sum()]

    result = sx.least_squares(fun, np.zeros(150))
    assert result.success
    assert_allclose(result.x, 1 + 1 / 151, rtol=1e-7)


def test_a_variable_in_a_far_larger_unit_is_not_lost():
    A, units = scattered(800, 400, 2) + sparse.eye_array(800, 400), np.ones(400)
    units[5] = 1e-19
    pattern = searched(lambda x: A @ (x * units) + 1, np.where(units < 1, 1e6, 1.0)).pattern
    assert_array_equal(pattern.toarray(), A.toarray() != 0)


def test_the_search_keeps_to_the_bounds():
    A, lower = scattered(N, N, 2), np.zeros(N)
    upper = np.resize([1e-5, 0.0, 1.0], N)
    fun = Recorded(A.dot)
    pattern = searched(fun, np.resize([1e-5, 0, 0], N), Box(lower, upper)).pattern
    assert all(((lower <= x) & (x <= upper)).all() for x in fun.points)
    assert (pattern != (A @ sparse.diags_array(upper) != 0)).nnz == 0


def test_a_function_that_fails_at_the_moves_is_still_solved():
    def fun(x):
        if (x > 1.001).any():
            raise ValueError("outside the table")
        return chain(300) @ x + x**3 - 0.5

    result = sx.root(fun, np.ones(300))
    assert result.success
    assert result.nfev < 100


@over(SECOND_ORDER)
@pytest.mark.parametrize("shuffled", [False, True])
def test_newton_finds_a_tridiagonal_hessian(method, shuffled):
    n = 20_000
    order = np.random.default_rng(0).permutation(n) if shuffled else np.arange(n)
    A, exact = chain(n)[order][:, order] * 1e4, np.sin(np.pi * (order + 1) / (n + 1))
    load = A @ exact + np.sinh(exact)
    result = minimize(
        lambda x: x @ (A @ x / 2 - load) + np.cosh(x).sum(),
        np.zeros(n),
        jac=lambda x: A @ x - load + np.sinh(x),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, exact, atol=1e-8)
    assert result.hess.nnz == A.nnz
    assert result.njev < (500 if shuffled else 150)


def test_constraints_find_their_pattern():
    n = 2000
    rows = Recorded(lambda x: x[1::2] - x[::2] ** 3)
    result = minimize(
        lambda x: ((x - 1) ** 2).sum() / 2,
        np.full(n, 0.7),
        jac=lambda x: x - 1,
        constraints={"type": "eq", "fun": rows},
        method=sx.cubic_newton,
    )
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-7)
    assert len(rows) < n


def test_a_linear_objective_has_an_empty_pattern():
    links = 80
    lengths = Recorded(
        lambda z: np.diff(np.r_[0, z[:links], 1]) ** 2 + np.diff(np.r_[0, z[links:], 0]) ** 2 - 4e-4
    )
    across, weights = np.arange(1, links + 1) / (links + 1), np.repeat([0.0, 1.0], links)
    result = minimize(
        weights.dot,
        np.r_[across, across * (across - 1)],
        jac=lambda z: weights,
        constraints={"type": "eq", "fun": lengths},
        method=sx.newton,
    )
    assert result.success
    assert_allclose(result.x[links:], result.x[: links - 1 : -1], rtol=1e-6)  # a hanging chain
    assert len(lengths) < 5000
