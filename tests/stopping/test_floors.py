"""A run that has reached rounding, or a flat floor, ends at once. A saddle is no floor."""

import numpy as np
import pytest
from support import over

import scipyx_methods as sx

DEFAULT_AND_NAMED = [sx.minimize, sx.bfgs, sx.lbfgs, sx.cubic_newton]
TIMES = np.linspace(0, 1, 20)


@over(DEFAULT_AND_NAMED)
def test_one_minus_a_fidelity(method):
    def infidelity(angles):
        return 1 - np.cos(angles.sum() - 1) ** 2 * np.cos(angles[0] - angles[1]) ** 2

    result = method(infidelity, [0.1, 0.3, 0.2, 0.0])
    assert result.success and result.fun < 1e-14
    assert result.nfev < 500


@pytest.mark.parametrize("n", [3, 9, 101])
def test_a_start_at_the_answer_of_one_minus_a_fidelity(n):
    target, start = np.random.default_rng(6).normal(size=(2, n))
    target /= np.linalg.norm(target)

    def both(x):
        overlap = target @ x / (x @ x)
        return 1 - overlap * (target @ x), 2 * overlap * (overlap * x - target)

    again = sx.minimize(both, sx.minimize(both, start, jac=True).x, jac=True)
    assert again.success and abs(again.fun) < 1e-13
    assert again.nfev < 200


@over(DEFAULT_AND_NAMED)
def test_a_clipped_loss(method):
    result = method(lambda x: np.sum(np.maximum(abs(x - [3, -2, 5]) - 0.5, 0) ** 2), np.zeros(3))
    assert result.success and result.fun < 1e-14
    assert result.nfev < 500


@over([sx.minimize, sx.bfgs, sx.lbfgs])
def test_a_loss_that_tends_to_zero_as_x_runs_away(method):
    z = np.random.default_rng(1).normal(5, 2, 100)
    result = method(lambda p: np.logaddexp(0, -np.sign(z - 5) * (p[0] + p[1] * z)).sum(), [0, 0])
    assert result.success and result.fun < 1e-14
    assert result.nfev < 5000


@pytest.mark.parametrize("power", [3, 5, 8])
def test_a_root_of_high_multiplicity(power):
    result = sx.root(lambda x: [(x[0] - 1) ** power, x[1] + x[0] - 3], [3.0, 1.0])
    assert result.success and abs(result.fun).max() < 1e-13
    assert result.nfev < 1000


def test_a_fit_with_zero_residuals_and_a_singular_jacobian():
    def powell(x):
        return [x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2]

    result = sx.least_squares(powell, [3, -1, 0, 1])
    assert result.success and result.cost < 1e-24
    assert result.ncalls < 1000


@pytest.mark.parametrize("slope", [-3, 3])
def test_two_factors_at_zero_are_a_saddle_of_a_fit(slope):
    y = slope * TIMES + 1 + 0.05 * np.sin(40 * TIMES)
    result = sx.least_squares(lambda p: p[0] * p[1] * TIMES + p[2] + p[3] - y, np.zeros(4))
    assert result.success
    assert result.x[0] * result.x[1] == pytest.approx(np.polyfit(TIMES, y, 1)[0], rel=1e-5)


@pytest.mark.parametrize("seed", [4, 12, 14])
def test_two_factors_near_zero_are_not_left_open(seed):
    rng = np.random.default_rng(seed)
    y, start = rng.normal() * 3 * TIMES + 1 + rng.normal(0, 0.05, 20), 10 ** rng.uniform(-9, -2)
    with pytest.warns(UserWarning, match="ovariance"):
        p = sx.curve_fit(
            lambda t, a, b, c: a * b * t + c, TIMES, y, [start, start * rng.normal(), 0]
        )[0]
    assert p[0] * p[1] == pytest.approx(np.polyfit(TIMES, y, 1)[0], rel=1e-2)


@over([sx.cubic_newton, sx.nonmonotone_newton])
def test_a_gradient_that_omits_a_variable_does_not_make_a_crawl(method):
    centre = np.array([0.3, 0.8, 0.33])
    result = method(
        lambda x: 1 + np.sum((x - centre) ** 2), np.zeros(3), jac=lambda x: (x - centre) * [2, 2, 0]
    )
    assert result.success == (result.fun < 1 + 1e-6)
    assert result.nfev < 1000


def test_a_long_run_along_an_endless_valley_ends():
    """The infimum, 1, is approached as both variables grow."""
    t = np.linspace(0, 1, 12)
    line = 1 + 2 * t

    def loss(p):
        return 1 + np.sum((p[0] * -np.expm1(-t / p[1]) + p[2] - line) ** 2)

    result = sx.conjugate_gradient(loss, [1.0, 1.0, 0.0])
    assert result.success and result.fun < 1 + 1e-4
    assert result.nfev < 5000
