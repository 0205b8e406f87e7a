"""Sparse and matrix-free paths: the same answers as the dense one, in O(n) memory."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import SR1, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator, splu
from support import FIRST_ORDER, FITTERS, SECOND_ORDER, arrow, chain, over, solve

import scipyx_methods as sx
from scipyx_methods import problems
from scipyx_methods._model.curvature.builder import Builder
from scipyx_methods._model.curvature.dense import Dense


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return sparse.csr_array(matrix)[order][:, order]


def random_graph(n):
    rng = np.random.default_rng(0)
    links = sparse.csr_array((rng.random(3 * n), rng.integers(0, n, (2, 3 * n))), shape=(n, n))
    return sparse.diags_array((links + links.T).sum(axis=0)) - links - links.T


PATTERNS = {
    "diagonal": sparse.diags_array(np.linspace(1, 3, 150)),
    "tridiagonal": chain(150),
    "banded": chain(150) + chain(150, 4),
    "shuffled": shuffled(chain(150) + chain(150, 2)),
    "grid": sparse.kronsum(chain(13), chain(13)),
    "random": random_graph(700),
    "arrow": arrow(600),
}
patterns = pytest.mark.parametrize("pattern", PATTERNS)


@patterns
@pytest.mark.parametrize("offset", [0.1, -1.3])
@pytest.mark.parametrize("control", [(0.5, 0.0), (1e4, 0.0), (0.0, 3.0)])
def test_sparse_subproblems_agree_with_the_dense_one(pattern, offset, control):
    n = PATTERNS[pattern].shape[0]
    H, g = PATTERNS[pattern] + offset * sparse.eye_array(n), np.cos(np.arange(n))
    expected = Dense(H.toarray()).step(g, *control, 0.0, 1e-12)
    build = Builder(n, "direct")
    for _ in range(2):  # the second time, with the ordering of the first
        step = build(H, 1.0, 0.0).step(g, *control, 0.0, 1e-12)
        assert step.decrease == pytest.approx(expected.decrease, rel=1e-6)
        assert_allclose(H @ step.s + step.shift * step.s, -g, atol=1e-5)


@patterns
@pytest.mark.parametrize("offset", [0.1, -1.3])
def test_krylov_step_is_honest_and_serves_rejections(pattern, offset, kernels):
    n = PATTERNS[pattern].shape[0]
    H, g = PATTERNS[pattern] + offset * sparse.eye_array(n), np.cos(np.arange(n))
    build = Builder(n, "krylov")
    build.first_g = 1e6
    model = build(H.dot, 1.0, 0.0)
    for radius in (30.0, 3.0, 0.3):
        spent, step = build.tally.products, model.step(g, radius, 0.0, 0.0, 1e-12)
        assert radius == 30 or build.tally.products == spent
        assert step.length == pytest.approx(np.linalg.norm(step.s), rel=1e-6)
        assert step.length <= radius * (1 + 1e-6)
        assert step.decrease == pytest.approx(-g @ step.s - step.s @ H @ step.s / 2, rel=1e-6)
        t = np.linspace(0, radius / np.linalg.norm(g))  # it beats the best gradient step
        assert step.decrease >= (t * (g @ g) - t * t * (g @ H @ g) / 2).max() * (1 - 1e-9)


def wells(A):
    """Nonconvex, with a saddle or a maximum at zero."""
    return {
        "fun": lambda x: x @ (A @ x) / 2 + (x**4 / 4 - x * x).sum(),
        "jac": lambda x: A @ x + x**3 - 2 * x,
        "hess": lambda x: A + sparse.diags_array(3 * x * x - 2),
    }


@over(SECOND_ORDER)
@pytest.mark.parametrize("pattern", ["diagonal", "shuffled", "random"])
@pytest.mark.parametrize(
    "form", ["auto", "direct", "krylov", "hessp", "operator", "none", "grouped"]
)
def test_every_form_leaves_the_saddle(method, pattern, form):
    A = sparse.csr_array(PATTERNS[pattern])
    call, options = wells(A), {}
    hess = call["hess"]
    if form in ("auto", "direct", "krylov"):
        options["linear_solver"] = form
    else:
        call["hess"] = (lambda x: aslinearoperator(hess(x))) if form == "operator" else None
        call["hessp"] = (lambda x, v: A @ v + (3 * x * x - 2) * v) if form == "hessp" else None
        options["hess_sparsity"] = A if form == "grouped" else None
    result = minimize(x0=np.zeros(A.shape[0]), method=method, options=options, **call)
    assert result.success, result.message
    assert abs(result.jac).max() < 1e-7
    assert np.linalg.eigvalsh(hess(result.x).toarray())[0] > -1e-8


@over(SECOND_ORDER[:1] + SECOND_ORDER[2:])
@pytest.mark.parametrize("form", ["hessp", "none", "sparse"])
def test_chained_rosenbrock(method, form):
    hessian = {
        "hessp": {"hessp": rosen_hess_prod},
        "sparse": {"hess": lambda x: sparse.csr_array(rosen_hess(x))},
    }
    result = minimize(rosen, np.zeros(110), jac=rosen_der, method=method, **hessian.get(form, {}))
    assert result.success
    assert_allclose(result.x, 1, rtol=1e-8)


@over([sx.cubic_newton, sx.newton, sx.lbfgs])
def test_badly_scaled_without_a_matrix(method):
    A, sizes = chain(300) + sparse.eye_array(300), np.geomspace(1e-2, 1e2, 300)
    result = minimize(
        lambda x: (x * sizes - 1) @ (A @ (x * sizes - 1)) / 2,
        np.zeros(300),
        jac=lambda x: sizes * (A @ (x * sizes - 1)),
        method=method,
    )
    assert result.success
    assert_allclose(result.x * sizes, 1, rtol=1e-6)


def test_preconditioner_saves_products():
    A = chain(2000)
    call = {
        "fun": lambda x: x @ (A @ x) / 2 + 1e-6 * (np.cosh(x) - 2 * x).sum(),
        "x0": np.zeros(2000),
        "jac": lambda x: A @ x + 1e-6 * (np.sinh(x) - 2),
        "hessp": lambda x, v: A @ v + 1e-6 * np.cosh(x) * v,
    }
    plain = sx.cubic_newton(**call)
    helped = sx.cubic_newton(**call, preconditioner=splu(A.tocsc()).solve)
    assert_allclose(helped.x, plain.x, rtol=1e-7)
    assert helped.nhev < plain.nhev / 20


def test_a_factor_takes_over_when_iterating_is_slow():
    A, build, g = sparse.kronsum(chain(130), chain(130)), Builder(130**2), np.ones(130**2)
    build.first_g, costs = 1e12, []
    for _ in range(4):
        before = build.tally.products
        s = build(A, 1.0, 0.0).newton(g)
        costs.append(build.tally.products - before)
    assert costs[-1] < 10 < costs[0]
    assert_allclose(A @ s, -g, atol=1e-4)


def peak_vectors(run, n):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1] / (8 * n)
    finally:
        tracemalloc.stop()


@over(SECOND_ORDER + FIRST_ORDER[1:])
@pytest.mark.parametrize("form", ["hess", "hessp", "none"])
def test_memory_is_a_few_vectors(method, form):
    p = problems.quartic(100_000)
    hessian = {"hess": {"hess": p.hess}, "hessp": {"hessp": lambda x, v: (3 * x * x + 1) * v}}
    result, vectors = peak_vectors(
        lambda: minimize(p.fun, p.x0, jac=p.jac, method=method, **hessian.get(form, {})), 100_000
    )
    assert result.success
    assert_allclose(result.x, p.x_min, rtol=1e-8)
    assert vectors < 60


def test_sparse_hess_inv_is_an_operator():
    p = problems.quartic(500_000)
    result = pickle.loads(pickle.dumps(solve(p, sx.newton)))
    assert_allclose(result.hess_inv @ (result.hess @ p.x0), p.x0)
    with pytest.raises(ValueError, match="hess_inv @ vector"):
        result.hess_inv.todense()


def test_requests_that_cannot_fit_are_refused_at_once():
    def never(x):
        raise AssertionError

    x0 = np.zeros(10**6)
    with pytest.raises(ValueError, match="lbfgs"):
        minimize(never, x0, jac=never, method=sx.bfgs)
    with pytest.raises(ValueError, match="hess"):
        minimize(never, x0, jac=never, hess=SR1(), method=sx.cubic_newton)
    with pytest.raises(ValueError, match="jac_sparsity"):
        sx.least_squares(lambda x: np.cumsum(x) - 1, x0)


@over(FITTERS)
@pytest.mark.parametrize("pattern", ["tridiagonal", "shuffled", "grid", "banded"])
@pytest.mark.parametrize("shape", ["square", "tall", "wide"])
@pytest.mark.parametrize("form", ["sparse", "operator", "lsmr", "grouped"])
def test_large_least_squares(method, pattern, shape, form):
    A = sparse.csr_array(PATTERNS[pattern])
    n = A.shape[0]
    rows = {"square": np.arange(n), "tall": np.r_[:n, : n // 2], "wide": np.arange(n - 20)}[shape]
    target = np.cos(np.arange(rows.size))

    def jac(x):
        return sparse.csr_array(A + sparse.diags_array(1 + 0.3 * x * x))[rows]

    options = {
        "sparse": {"jac": jac},
        "operator": {"jac": lambda x: aslinearoperator(jac(x))},
        "lsmr": {"jac": jac, "tr_solver": "lsmr"},
        "grouped": {"jac_sparsity": jac(np.ones(n))},
    }[form]
    result = method(lambda x: (A @ x + x + 0.1 * x**3)[rows] - target, np.zeros(n), **options)
    assert result.success, result.message
    assert abs(jac(result.x).T @ result.fun).max() < 1e-5
    assert pickle.loads(pickle.dumps(result)).jac.shape == (rows.size, n)
    assert shape == "tall" or result.cost < 1e-18


@pytest.mark.parametrize("n", [40_000, 49_999, 50_000])
def test_square_system_too_ill_conditioned_for_the_normal_equations(n):
    A, t = chain(n), np.arange(1, n + 1) / (n + 1)
    exact = t * (1 - t)

    def fun(x):
        return A @ x + (x**3 - exact**3 - 2) / (n + 1) ** 2

    result = sx.root(fun, np.zeros(n), jac=lambda x: A + sparse.diags_array(3 * (x / (n + 1)) ** 2))
    assert result.success
    assert_allclose(result.x, exact, atol=1e-6)


@over([sx.bfgs, sx.lbfgs, sx.conjugate_gradient])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_the_default_test_finds_a_saddle_by_products(method, start):
    def fun(x):
        misfit = x[:150] * x[150:] - 1
        return misfit @ misfit + x @ x / 10, 2 * np.tile(misfit, 2) * np.roll(x, 150) + x / 5

    result = minimize(fun, np.repeat([start, -start], 150), jac=True, method=method)
    assert result.success
    assert result.fun == pytest.approx(150 * 0.19)


@over([sx.newton, sx.cubic_newton])
def test_a_grouped_hessian_is_checked_at_the_scale_of_its_steps(method):
    costs, A = np.linspace(0, 20, 400), chain(400)

    def entropy(x):
        return x @ (np.log(x) + costs + A @ x), np.log(x) + 1 + costs + 2 * A @ x

    result = minimize(entropy, np.ones(400), jac=True, bounds=[(1e-12, None)] * 400, method=method)
    assert result.success
    assert abs(result.x * result.jac).max() < 1e-8  # about Newton's step, which ends at 1e-9
