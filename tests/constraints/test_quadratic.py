"""The subproblem of SQP, against its optimality conditions and SciPy's linear programming."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from scipyx_methods._kernels import kernels as loaded
from scipyx_methods._kernels import twins

pytestmark = pytest.mark.parametrize("kernels", [loaded, twins], ids=["loaded", "twin"])
RADIUS = 2.0


def draw(seed, curvature, size=9):
    """Small whole numbers make ties, dependent rows and degenerate vertices common."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, size), rng.integers(1, size + 4)
    root = rng.integers(-2, 3, (n, n)).astype(float)
    H = {
        "none": 0 * root,
        "singular": root[: n // 2].T @ root[: n // 2],
        "definite": root.T @ root + np.eye(n),
        "indefinite": root + root.T,
    }[curvature]
    A = rng.integers(-1, 2, (m, n)).astype(float)
    if size > 9:
        A[::2] *= rng.random(A[::2].shape) < 0.2
    lower = np.r_[rng.choice([-np.inf, -1, 0], n), rng.choice([-np.inf, -1, 0, 0, 1], m)]
    upper = np.r_[rng.choice([np.inf, 1, 0], n), np.maximum(lower[n:], -1)]
    upper[n:] += rng.choice([0, 1, np.inf], m)
    hard = (lower[n:] <= 0) & (upper[n:] >= 0) & (rng.random(m) < 0.5)
    weights = np.where(hard, np.inf, rng.choice([0.5, 3, 100], m))
    state = rng.integers(-1, 2, n + m).astype(np.intp) * (seed % 2)
    return (H, rng.integers(-3, 4, n).astype(float), A, lower, upper, weights), state


def solve(kernels, programme, state, scale=None):
    m, n = programme[2].shape
    s, y, basis = np.empty(n), np.empty(n + m), np.empty((n, n))
    scale = np.ones(n) if scale is None else scale
    settings = np.full(m, 1e-14), np.zeros(n), scale, RADIUS, 1e-11, 1e-9
    value, _, free, finished = kernels.quadratic_step(*programme, *settings, state, s, y, basis)
    assert finished
    return s, y, value, basis[n - free :]


@pytest.mark.parametrize("curvature", ["none", "singular", "definite", "indefinite"])
@pytest.mark.parametrize(("size", "draws"), [(9, 150), (50, 12)])
def test_the_answer_is_a_local_minimiser(kernels, curvature, size, draws):
    """The larger ones have sparse rows, and update their factors some hundred times."""
    for seed in range(draws):
        programme, state = draw(seed, curvature, size)
        H, g, A, lower, upper, weights = programme
        n = g.size
        s, y, value, along = solve(kernels, programme, state)
        C, prices = np.vstack([np.eye(n), A]), np.r_[np.full(n, np.inf), weights]
        lower[:n], upper[:n] = np.maximum(lower[:n], -RADIUS), np.minimum(upper[:n], RADIUS)
        below, above = lower - C @ s, C @ s - upper
        assert value == pytest.approx(g @ s + s @ H @ s / 2, abs=1e-10)
        assert_allclose(g + H @ s, y @ C, atol=1e-9)
        assert (abs(y) <= prices * (1 + 1e-12)).all()
        assert (below[y > 0] > -1e-10).all() and (above[y < 0] > -1e-10).all()
        assert_allclose(y[below > 1e-10], prices[below > 1e-10])
        assert_allclose(y[above > 1e-10], -prices[above > 1e-10])
        assert_allclose(C[abs(state) % 2 == 1] @ along.T, 0, atol=1e-12)
        assert np.linalg.eigvalsh(along @ H @ along.T).min(initial=0) > -1e-7


def test_linear_programmes_agree_with_highs(kernels):
    for seed in range(40):
        programme, state = draw(seed, "none")
        _, g, A, lower, upper, weights = programme
        (m, n), soft = A.shape, weights < np.inf
        s, _, value, _ = solve(kernels, programme, state)
        outside = np.maximum(np.maximum(lower[n:] - A @ s, A @ s - upper[n:]), 0)
        rows, limits = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]]), np.r_[upper[n:], -lower[n:]]
        bounds = [*np.clip(np.c_[lower, upper][:n], -RADIUS, RADIUS)]
        bounds += [(0, None if elastic else 0) for elastic in soft]
        cost = np.r_[g, np.where(soft, weights, 0)]
        least = linprog(cost, rows[limits < np.inf], limits[limits < np.inf], bounds=bounds).fun
        assert value + weights[soft] @ outside[soft] == pytest.approx(least, abs=1e-8)


def test_units_change_nothing(kernels):
    for seed in range(30):
        programme, state = draw(seed, "definite")
        H, g, A, lower, upper, weights = programme
        units = 10 ** np.random.default_rng(seed).uniform(-9, 9, g.size)
        sizes = np.r_[units, np.ones(len(A))]
        scaled = H / np.outer(units, units), g / units, A / units, lower * sizes, upper * sizes
        s = solve(kernels, (*scaled, weights), state.copy(), units)[0]
        assert_allclose(s / units, solve(kernels, programme, state)[0], atol=1e-9)
