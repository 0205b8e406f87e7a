"""Sparse least squares gets the answers of a dense decomposition, however ill-conditioned."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import lsq_linear
from support import FITTERS, chain, over

import scipyx_methods as sx
from scipyx_methods._model.curvature.blocks import find_blocks
from scipyx_methods._model.curvature.factored_jacobian import FactoredJacobian
from scipyx_methods._model.curvature.normal import NormalEquations
from scipyx_methods._model.problem.linearization import column_norms


def block_diagonal(blocks):
    return sparse.block_diag([sparse.coo_array(block) for block in blocks])


def shared_and_own(blocks=60, shared=7, seed=0):
    """Blocks of one to three variables in shuffled columns, and rows of shared ones alone."""
    rng = np.random.default_rng(seed)
    own = block_diagonal([rng.normal(size=(5, 1 + i % 3)) for i in range(blocks)])
    common = rng.normal(size=(5 * blocks, shared)) * (rng.random((5 * blocks, shared)) < 0.5)
    J = sparse.block_array([[own, common], [None, rng.normal(size=(2, shared))]], format="csr")
    return J[:, rng.permutation(J.shape[1])].sorted_indices()


def with_a_full_row(n=1500):
    return sparse.vstack([chain(n), sparse.eye_array(n), np.ones((1, n))], format="csr")


MATRICES = {
    "blocks": shared_and_own(),
    "grid": sparse.vstack([sparse.kronsum(chain(12), chain(12)), sparse.eye_array(144)], "csr"),
    "empty column": sparse.hstack([chain(120), sparse.csr_array((120, 1))], format="csr"),
    "full row": with_a_full_row(),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("share", [2.0, 0.5, 1e-3])
def test_steps_solve_the_damped_problem(name, share, kernels):
    J = MATRICES[name]
    F, norms = np.cos(np.arange(J.shape[0]) ** 2), column_norms(J)
    metric, g, B = norms + 1, J.T @ F, (J.T @ J).toarray()
    full = np.linalg.solve(B + 1e-14 * np.eye(len(B)), -g)
    radius = share * np.linalg.norm(metric * full)
    step = FactoredJacobian(J, F, norms, metric, 1e-15, NormalEquations(J)).step(g, radius, 0, 0, 0)
    assert min(0.9, 0.999 / share) * radius <= step.length <= radius
    assert_allclose(B @ step.s + step.shift * metric**2 * step.s, -g, atol=1e-3 * abs(g).max())
    assert step.decrease == pytest.approx(-g @ step.s - step.s @ B @ step.s / 2)


@pytest.mark.parametrize("seed", range(3))
def test_eliminating_blocks_solves_the_normal_equations(seed, kernels):
    J = shared_and_own(seed=seed)
    diagonal, rhs = np.linspace(0.1, 1, J.shape[1]), np.cos(np.arange(J.shape[1]))
    solution = find_blocks(J, np.inf).factorize(J, diagonal)(rhs)
    assert_allclose(J.T @ (J @ solution) + diagonal * solution, rhs, atol=1e-11)


def test_the_work_of_a_factorisation_is_counted_exactly(kernels):
    B = sparse.csr_array(sparse.kronsum(chain(7), chain(6)))
    order = np.random.default_rng(0).permutation(42)
    counts = np.count_nonzero(np.linalg.cholesky(B.toarray()[order][:, order]), axis=0) - 1
    pattern = B.indptr.astype(np.intp), np.argsort(order)[B.indices], order
    assert kernels.elimination_work(*pattern, np.inf) == counts @ counts
    assert kernels.elimination_work(*pattern, counts.sum() - 1) == np.inf


@pytest.mark.parametrize("n", [3000, 20_000])
def test_heavy_rows_do_not_lose_the_light_ones(n):
    smoothness = float(n) ** 2 * chain(n)[1:-1]
    A = sparse.vstack([smoothness, sparse.eye_array(n, format="csr")[[0, n // 3, n - 1]]], "csr")
    line = np.linspace(4, -1, n)
    result = sx.least_squares(lambda x: A @ (x - line), np.zeros(n), lambda x: A)
    assert result.success
    assert_allclose(result.x, line, atol=1e-4)


def survey(seed, count=90):
    """Noisy distances between points in a plane, which may all be moved and turned together."""
    rng = np.random.default_rng(seed)
    places, first = rng.uniform(0, 1, (count, 2)), np.arange(count).repeat(5)
    second = (first + np.tile([1, 2, 3, 7, 20], count)) % count

    def distances(z):
        return np.linalg.norm(z.reshape(-1, 2)[first] - z.reshape(-1, 2)[second], axis=1)

    seen = distances(places) + rng.normal(0, 1e-3, first.size)
    columns = np.c_[2 * first, 2 * first + 1, 2 * second, 2 * second + 1].ravel()
    pattern = sparse.csr_array((np.ones(columns.size), columns, 4 * np.arange(first.size + 1)))
    return lambda z: distances(z) - seen, places.ravel() + rng.normal(0, 3e-3, 2 * count), pattern


@over(FITTERS)
@pytest.mark.parametrize("seed", range(2))
def test_a_free_gauge_is_left_where_it_is(method, seed):
    fun, start, pattern = survey(seed)
    result = method(fun, start, jac_sparsity=pattern)
    assert result.success
    assert abs(result.x - start).max() < 0.1
    assert result.njev <= 12
    J = result.jac.toarray()
    left = J @ np.linalg.lstsq(J, result.fun, rcond=1e-6)[0]
    assert left @ left < 1e-10 * result.cost


@over(FITTERS)
@pytest.mark.parametrize("name", ["blocks", "grid"])
def test_bounds_agree_with_a_linear_solver(method, name):
    A = MATRICES[name]
    b = np.cos(np.arange(A.shape[0]) ** 2)
    expected = lsq_linear(A.toarray(), b, (-0.1, 0.2), "bvls", tol=1e-14)
    result = method(lambda x: A @ x - b, np.zeros(A.shape[1]), lambda x: A, (-0.1, 0.2))
    assert result.success
    assert result.cost == pytest.approx(expected.cost, rel=1e-11)


def test_curve_fit_finds_the_pattern_of_shared_parameters():
    t, rng = np.linspace(0, 3, 8), np.random.default_rng(0)

    def decays(t, rate, *heights):
        return np.outer(heights, np.exp(-rate * t)).ravel()

    y = decays(t, 1.3, *rng.uniform(1, 3, 200)) + rng.normal(0, 0.01, 1600)
    popt, pcov, info, *_ = sx.curve_fit(decays, t, y, np.ones(201), full_output=True)
    J = np.c_[-np.tile(t, 200) * decays(t, *popt), np.kron(np.eye(200), np.exp(-popt[0] * t)).T]
    variance = info["fvec"] @ info["fvec"] / (1600 - 201)
    assert_allclose(pcov, variance * np.linalg.inv(J.T @ J), rtol=1e-4)
    assert info["nfev"] < 201


def test_a_failure_points_to_a_given_pattern():
    A, diagonal = MATRICES["grid"], sparse.eye_array(288, 144)
    result = sx.least_squares(lambda x: A @ x - 1, np.zeros(144), jac_sparsity=diagonal)
    assert not result.success
    assert "jac_sparsity" in result.message


@pytest.mark.parametrize("given", [False, True])
def test_a_start_where_every_column_vanishes_is_left(given):
    def jac(x):
        return sparse.hstack([sparse.diags_array(x[100:]), sparse.diags_array(x[:100])])

    result = sx.least_squares(
        lambda x: x[:100] * x[100:] - 1, np.zeros(200), jac if given else None
    )
    assert result.success
    assert result.cost < 1e-20


@pytest.mark.parametrize("given", [False, True])
def test_twin_parameters_that_start_equal_are_parted(given):
    t = np.linspace(0, 3, 10)
    y = np.exp(-0.5 * t) + np.exp(-3 * t)

    def fun(rates):
        return (np.exp(-rates.reshape(-1, 2, 1) * t).sum(axis=1) - y).ravel()

    def jac(rates):
        return block_diagonal((-t * np.exp(-rates.reshape(-1, 2, 1) * t)).transpose(0, 2, 1))

    result = sx.least_squares(fun, np.ones(120), jac if given else None)
    assert result.success
    assert result.cost < 1e-15
