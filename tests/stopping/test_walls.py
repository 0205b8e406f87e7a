"""A minimum on a wall, beyond which f is undefined or a penalty. The answers are projections."""

import numpy as np
import pytest
import scipy.optimize
from scipy import stats

import scipyx_methods as sx

TARGET = np.array([1.7, 1.1, 1.4])
WALLS = {
    "plane": (lambda x: x.sum() > 2, (TARGET.sum() - 2) ** 2 / 3),
    "axis": (lambda x: x[0] > 1, 0.7**2),
    "ball": (lambda x: x @ x > 1, (np.linalg.norm(TARGET) - 1) ** 2),
}


def walled(name, beyond):
    return lambda x: beyond if WALLS[name][0](x) else np.sum((x - TARGET) ** 2)


@pytest.mark.parametrize("method", [None, sx.cubic_newton, sx.lbfgs])
@pytest.mark.parametrize("beyond", [np.inf, np.nan, 1e10])
@pytest.mark.parametrize("name", WALLS)
def test_the_steps_follow_a_wall_to_its_lowest_point(name, beyond, method):
    result = sx.minimize(walled(name, beyond), [0.1, 0.2, 0.1], method=method)
    assert result.success
    assert result.fun - WALLS[name][1] < 3e-3


@pytest.mark.parametrize("limit", [150, 250, 400])
def test_a_limit_and_a_callback_hold_along_a_wall(limit):
    seen, calls, fun = [], [], walled("ball", np.inf)
    result = sx.minimize(
        lambda x: calls.append(x) or fun(x),
        [0.1, 0.2, 0.1],
        bounds=[(0, 0.65)] * 3,
        callback=seen.append,
        options={"maxfun": limit},
    )
    assert len(calls) == result.nfev <= limit
    assert len(seen) == result.nit
    assert 0 <= np.min(calls) <= np.max(calls) <= 0.65
    assert result.fun == fun(result.x) < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_a_likelihood_may_be_greatest_at_the_edge_of_its_support(seed):
    data = stats.genpareto.rvs(0.2, size=200, random_state=seed)
    ours, theirs = (
        stats.genpareto.nnlf(stats.genpareto.fit(data, optimizer=lib.fmin), data)
        for lib in (sx.optimize, scipy.optimize)
    )
    assert ours <= theirs + 1e-2
