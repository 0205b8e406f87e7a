"""Grouped differences, the step rules, `separable` and `workers`."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from support import Recorded, arrow, chain

import scipyx_methods as sx
from scipyx_methods import problems


def differenced_hessian(H, pattern):
    """The Hessian of a quadratic as the solver sees it, and the gradients that it took.

    Those at the start itself do not count.
    """
    jac, x0 = Recorded(lambda x: H @ x), np.linspace(1, 2, H.shape[0])
    result = sx.newton(lambda x: x @ H @ x / 2, x0, jac=jac, hess_sparsity=pattern, maxiter=0)
    return sparse.csr_array(result.hess), sum(abs(x - x0).max() > 1e-12 for x in jac.points)


@pytest.mark.parametrize(
    ("H", "groups"), [(sparse.eye_array(500), 1), (chain(500), 3), (arrow(50_000), 2)]
)
def test_number_of_groups(H, groups, kernels):
    found, calls = differenced_hessian(H, sparse.triu(H))
    assert calls == groups
    assert abs(found - H).max() < 1e-6


@given(
    n=st.integers(1, 25), m=st.integers(1, 25), density=st.floats(0, 0.5), seed=st.integers(0, 999)
)
def test_any_pattern_is_recovered(kernels, n, m, density, seed):
    rng = np.random.default_rng(seed)
    H = np.triu(rng.uniform(1, 2, (n, n)) * (rng.random((n, n)) < density))
    assert_allclose(differenced_hessian(H + H.T, H)[0].toarray(), H + H.T, atol=1e-5)
    J = rng.uniform(1, 2, (m, n)) * (rng.random((m, n)) < density)
    result = sx.least_squares(lambda x: J @ x + 1, np.ones(n), jac_sparsity=J, maxiter=0)
    assert_allclose(result.jac.toarray(), J, atol=1e-5)


def test_pattern_without_a_gradient():
    options = {"hess_sparsity": chain(120), "gtol": 1e-6}
    result = minimize(rosen, np.full(120, 1.1), method=sx.cubic_newton, options=options)
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.nfev < 120**2 / 2 * result.nhev / 3


@pytest.mark.parametrize("pattern", [np.eye(3), np.ones((3, 2)), "banded"])
def test_bad_patterns_are_named(pattern):
    with pytest.raises(ValueError, match="hess_sparsity"):
        sx.newton(rosen, [1.0, 2.0], hess_sparsity=pattern)
    with pytest.raises(ValueError, match="jac_sparsity"):
        sx.least_squares(lambda x: x, [1.0, 2.0], jac_sparsity=pattern)


@pytest.mark.parametrize(
    ("n", "published"), [(10**4, [6, 15, 7, 6, 6, 6, 6, 7]), (10**5, [7, 59, 7, 7, 7, 7, 7, 7])]
)
def test_iterations_against_the_difference_step(n, published):
    p = problems.quartic(n)
    common = {"jac": p.jac, "line_search": "fixed", "gtol": 1e-8, "norm": 2}
    counts = [sx.newton(p.fun, p.x0, hess=p.hess, **common).nit]
    common |= {"finite_diff": "3-point", "hess_sparsity": sparse.eye_array(n)}
    for k in range(2, 15, 2):
        step = lambda x, k=k: 10.0**-k * np.linalg.norm(x)  # noqa: E731
        counts.append(sx.newton(p.fun, p.x0, eps=step, **common).nit)
    assert (abs(np.array(counts) - published) <= [1, 2, 1, 1, 1, 1, 1, 1]).all(), counts


@pytest.mark.parametrize("rule", [{"eps": 1e-30}, {"finite_diff_rel_step": 1e-17}, {"eps": 1e-15}])
def test_a_step_lost_to_cancellation_is_noticed(rule):
    result = sx.bfgs(lambda x: 1e3 + (x - 3) @ (x - 3), [1.0, 2.0], **rule)
    assert result.success
    assert_allclose(result.x, 3, atol=1e-3)


def test_separable_quartic_from_values_alone():
    terms = Recorded(lambda x: x * x * (x * x / 4 + 0.5) + x)
    f, p = sx.separable(terms), problems.quartic(100_000)
    result = minimize(f.fun, p.x0, jac=f.jac, hess=f.hess, method=sx.newton)
    assert result.success
    assert_allclose(result.x, p.x_min, rtol=1e-9)
    assert len(terms) < 100


def rosenbrock_terms(x, weight=100):
    return weight * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2


@pytest.mark.parametrize("bounds", [None, [(-1, 2)]])
def test_separable_derivatives_with_overlapping_terms(bounds):
    terms, x = Recorded(rosenbrock_terms), np.linspace(-1, 2, 40)
    f = sx.separable(terms, np.eye(39, 40) + np.eye(39, 40, 1), bounds=bounds)
    assert f.fun(x, 100) == pytest.approx(rosen(x))
    assert_allclose(f.jac(x), rosen_der(x), rtol=1e-7, atol=1e-6)
    assert_allclose(f.hess(x).toarray(), rosen_hess(x), rtol=1e-3, atol=1e-3)
    assert len(terms) < 25
    assert bounds is None or -1 <= np.min(terms.points) <= np.max(terms.points) <= 2
    assert pickle.loads(pickle.dumps(sx.separable(np.square))).fun([3.0]) == 9


@pytest.fixture(scope="module", params=["processes", "map", "threads", "dask"])
def workers(request):
    if request.param == "dask":
        settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
            yield client.get_executor(pure=False)
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        yield 2 if request.param == "processes" else map


# Python warns that forking with threads is risky, and Dask leaves sockets to the collector.
parallel = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


@parallel
@pytest.mark.parametrize("options", [{}, {"jac": rosen_der}, {"finite_diff": "cs"}])
def test_parallel_results_equal_serial_ones(workers, options):
    serial = sx.cubic_newton(rosen, [1.2, 1.1, 0.9], maxiter=3, **options)
    result = sx.cubic_newton(rosen, [1.2, 1.1, 0.9], maxiter=3, workers=workers, **options)
    assert_array_equal(result.x, serial.x)
    assert (result.nfev, result.njev) == (serial.nfev, serial.njev)


@parallel
def test_parallel_least_squares(workers):
    result, serial = (sx.least_squares(rosen_der, [1.2, 1.1], workers=w) for w in (workers, None))
    assert_array_equal(result.x, serial.x)
    assert result.ncalls == serial.ncalls


def only_at_zero(x):
    if x.any():
        raise KeyError("from a worker")
    return 0.0


@parallel
def test_a_workers_exception_reaches_the_caller(workers):
    with pytest.raises(KeyError, match="from a worker"):
        sx.bfgs(only_at_zero, [0.0, 0.0], workers=workers)


def test_workers_are_used_and_checked():
    batches = []

    def mapper(function, points):
        batches.append(len(points))
        return map(function, points)

    sx.bfgs(rosen, np.full(5, 2.0), workers=mapper, maxiter=0)
    assert batches == [5]
    with pytest.raises(ValueError, match="workers"):
        sx.bfgs(rosen, [0.0, 0.0], workers=0)
