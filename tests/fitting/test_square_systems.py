"""`root` keeps its Jacobian, does without one where that is dear, and still reports one."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import OptimizeResult
from support import Recorded, chain, over

import scipyx_methods as sx


class Dense:
    """A system with the root `exact`, whose Jacobian has no zero."""

    def __init__(self, n):
        t = np.linspace(0, 1, n)
        self.K, self.exact, self.start = np.exp(-abs(t[:, None] - t)) / n, 1 + t, np.ones(n)
        self.load = self.exact + self.K @ self.exact**2

    def __call__(self, x):
        return x + self.K @ (x * x) - self.load

    def jac(self, x):
        return np.eye(x.size) + 2 * self.K * x


class Grid(Dense):
    """The same for a reaction and diffusion on a grid."""

    def __init__(self, side, dimensions=2):
        self.K = chain(side)
        for _ in range(dimensions - 1):
            self.K = sparse.kronsum(self.K, chain(side), format="csr")
        self.K, n = self.K * side**2, side**dimensions
        self.exact, self.start = np.sin(np.arange(n) / n), np.zeros(n)
        self.load = self.K @ self.exact + np.exp(self.exact)

    def __call__(self, x):
        return self.K @ x + np.exp(x) - self.load

    def jac(self, x):
        return (self.K + sparse.diags_array(np.exp(x))).toarray()


@pytest.mark.parametrize(
    ("system", "calls"),
    [(Dense(30), 50), (Dense(600), 80), (Grid(40), 60), (Grid(5000, 1), 40), (Grid(22, 3), 250)],
    ids=["secant", "jacobian-free", "grid", "band", "three dimensions"],
)
def test_few_calls_and_all_the_digits(system, calls):
    fun = Recorded(system)
    assert_allclose(sx.fsolve(fun, system.start), system.exact, atol=1e-9)
    assert len(fun) < calls
    fun.points.clear()
    result = sx.root(fun, system.start)
    assert result.success
    assert result.nfev == len(fun) < calls + system.start.size * (type(system) is Dense)  # for jac


def test_no_more_calls_than_minpack_needs():
    ratios = []
    for n in (2, 5, 10, 20, 40):
        ours, theirs = Recorded(Dense(n)), Recorded(Dense(n))  # some SciPys leave calls out of nfev
        assert_allclose(sx.fsolve(ours, np.ones(n)), ours.function.exact)
        assert scipy.optimize.root(theirs, np.ones(n)).success
        ratios.append(len(ours) / len(theirs))
    assert np.mean(ratios) < 1.2


@over([sx.levenberg_marquardt, sx.gauss_newton])
@pytest.mark.parametrize("given", [False, True])
def test_a_dense_square_jacobian_needs_no_decomposition(method, given, monkeypatch):
    monkeypatch.setattr("scipyx_methods._model.problem.jacobian_source.DenseJacobian", pytest.fail)
    system = Dense(120)
    result = method(system, system.exact + 0.1, system.jac if given else "2-point")
    assert result.success
    assert_allclose(result.x, system.exact, rtol=1e-9)


def test_a_given_jacobian_is_factorised_once_while_it_contracts():
    system = Dense(200)
    result = sx.root(system, system.exact + 0.05, jac=system.jac)
    assert (result.success, result.njev) == (True, 2)
    assert_array_equal(result.jac, system.jac(result.x))


@pytest.mark.parametrize("n", [6, 130])
def test_a_singular_system_moves_no_farther_than_it_must(n):
    A = np.eye(n) - 1 / n
    b = A @ np.arange(n)
    result = sx.root(lambda x: A @ x - b, np.zeros(n))
    assert result.success
    assert_allclose(result.x, b, atol=1e-4 * n)


@pytest.mark.parametrize("system", [Dense(8), Dense(150), Grid(12)], ids=["small", "free", "grid"])
@pytest.mark.parametrize("size", [1.0, 1e-9])
def test_one_equation_without_a_root_fails_them_all(system, size):
    def fun(x):
        return np.r_[system(x[:-1]), size * ((x[-1] - x[0]) ** 2 + 1e-4)]

    assert not sx.root(fun, np.r_[system.start, 3.0], options={"maxfev": 3000}).success


def test_a_jacobian_from_far_away_excuses_nothing():
    # From here the second equation falls by 1e17, and then never reaches zero.
    with np.errstate(over="ignore"):
        result = sx.root(lambda x: [x[0] - 1, 2 * np.cosh(x[1]) - 1.5], [0, 40])
    assert not result.success


def test_nor_does_it_pass_an_error_off_as_rounding():
    result = sx.root(lambda x: (x - [3, 700]).astype(np.float32) ** 2, [0, 0])
    assert_allclose(result.x, [3, 700], atol=0.02)


def test_equations_in_uneven_units_cost_little_more():
    system, weights = Dense(10), np.geomspace(1, 1e-6, 10)
    plain, uneven = (sx.root(lambda x, w=w: w * system(x), 5 * system.start) for w in (1, weights))
    assert uneven.success
    assert uneven.nfev <= 2 * plain.nfev


def test_maxiter_counts_jacobians():
    result = sx.root(Dense(10), np.ones(10), options={"maxiter": 2, "history": True})
    assert result.success
    assert all(np.isfinite(row.grad_norm) for row in result.history)


@pytest.mark.parametrize("system", [Dense(5), Dense(300), Grid(15), Grid(35)], ids=range(4))
@pytest.mark.parametrize(
    "read",
    [
        lambda result: result.jac,
        lambda result: dict(result)["jac"],
        lambda result: dict(result.items())["jac"],
        lambda result: result.get("jac"),
        lambda result: result.pop("jac"),
        lambda result: result.setdefault("jac"),
        lambda result: dict(result.popitem() for _ in range(len(result)))["jac"],
        lambda result: (result | {})["jac"],
        lambda result: ({} | result)["jac"],
        lambda result: {**result}["jac"],
        lambda result: dict(zip(result, result.values(), strict=True))["jac"],
        lambda result: result.copy()["jac"],
        lambda result: copy.deepcopy(result).jac,
        lambda result: pickle.loads(pickle.dumps(result)).jac,
    ],
)
def test_jac_is_the_array_at_the_root(system, read):
    fun = Recorded(lambda x: system(x))
    result = sx.root(fun, system.start)
    calls = len(fun)
    assert isinstance(result, OptimizeResult)
    assert "jac" in repr(result)
    assert len(fun) == calls
    exact, nfev, J = system.jac(result.x), result.nfev, read(result)
    assert type(J) is np.ndarray
    assert_allclose(J, exact, atol=1e-4 * abs(exact).max())
    assert nfev == len(fun) == calls


@pytest.mark.parametrize("change", [2.0, None])
def test_jac_does_not_depend_on_what_becomes_of_the_function(change):
    state = {"slope": 1.0}
    result = sx.root(lambda x: np.sin(state["slope"] * x), np.full(7, 0.3))
    state["slope"] = change
    assert_allclose(result.jac, np.eye(7), atol=1e-6)


RATE = 1.0


def decay(x):
    return RATE * np.expm1(x) + x.mean()


@pytest.mark.parametrize("n", [10, 200])
def test_jac_can_be_read_after_a_loop_has_rebound_the_variables(n, monkeypatch):
    results = []
    for rate, load in (1.0, 1.0), (2.0, 3.0), (4.0, 7.0):
        monkeypatch.setitem(globals(), "RATE", rate)
        results.append(sx.root(lambda x: decay(x) - load, np.zeros(n)))  # noqa: B023 - the point
    for rate, result in zip((1, 2, 4), results, strict=True):
        assert_allclose(result.jac, np.diag(rate * np.exp(result.x)) + 1 / n, atol=1e-5)


def test_a_small_system_has_its_jacobian_at_once():
    squares = [4.0, 9.0]
    result = sx.root(lambda x: x * x - squares, [1, 1])
    squares.clear()
    assert_allclose(result.jac, np.diag([4, 6]), rtol=1e-6)


def test_copies_of_a_large_dense_result_keep_its_jacobian():
    result = sx.root(lambda x: x + np.sin(x).mean(), np.ones(1010))
    for twin in copy.copy(result), pickle.loads(pickle.dumps(result)):
        assert_allclose(twin.jac, np.eye(1010) + 1 / 1010, atol=1e-4)


@pytest.mark.parametrize("n", [2, 30, 150])
@pytest.mark.parametrize("sparse_rows", [False, True])
def test_a_contradiction_is_not_excused_by_a_distant_start(n, sparse_rows):
    def fun(x):
        F = x + (np.roll(x, -1) if sparse_rows else x.sum()) - 1e9
        return np.r_[F[:-1], F[0] - 10]

    assert not sx.root(fun, np.zeros(n)).success


def test_products_that_get_nowhere_are_given_up_early():
    A = np.random.default_rng(0).normal(size=(400, 400))
    _, info, status, _ = sx.fsolve(lambda x: A @ x - 1, np.zeros(400), full_output=True)
    assert status == 1
    assert info["nfev"] < 460


@pytest.mark.parametrize("seed", range(3))
def test_many_noisy_equations_are_solved_to_their_noise(seed):
    system, rng = Dense(200), np.random.default_rng(seed)
    result = sx.root(lambda x: system(x) + rng.normal(0, 1e-9, 200), system.start)
    assert result.success
    assert_allclose(result.x, system.exact, atol=1e-7)


def test_a_system_too_large_for_any_matrix():
    n = 200_000
    result = sx.root(lambda x: x + np.sin(x).mean() - 1, np.zeros(n))
    assert result.success
    assert abs(result.fun).max() < 1e-12
    assert len(pickle.dumps(result)) < 100 * n
    for error in (0, 1e-11):
        assert sx.root(lambda x: x + np.sin(x).mean() - 1, result.x * (1 + error)).success
    failed = sx.root(lambda x: x * x + x.mean() ** 2 + 1, np.ones(n))
    assert (failed.success, failed.status) == (False, 5)
