"""Minimisers that are not unique, not attained, or at an edge. None of them is a failure."""

import warnings
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from support import Recorded, assert_mostly_solved, over

import scipyx_methods as sx
from scipyx_methods._model.differences.stencil import StepRule
from scipyx_methods._model.problem.objective import Objective
from scipyx_methods._solvers.stopping.probing.probes import Probes

USUAL = [sx.bfgs, sx.lbfgs, sx.cubic_newton, sx.trust_region]
T = np.linspace(0, 10, 80)


def noise(seed, size):
    return np.random.default_rng(seed).normal(0, size, T.size)


@over(USUAL)
def test_a_rayleigh_quotient_ignores_scale(method):
    A = np.random.default_rng(0).normal(size=(5, 5))
    A += A.T
    result = optimize.minimize(lambda v: v @ A @ v / (v @ v), np.ones(5), method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(np.linalg.eigvalsh(A)[0], rel=1e-7)


@over(USUAL)
def test_a_cluster_may_shift_and_turn(method):
    """Four atoms form a tetrahedron, each of whose six bonds has the energy -1."""
    i, j = np.triu_indices(4, 1)

    def energy(p):
        inverse = ((p.reshape(4, 3)[i] - p.reshape(4, 3)[j]) ** 2).sum(axis=1) ** -3.0
        return (inverse * inverse - 2 * inverse).sum()

    start = 1.2 * np.eye(4, 3).ravel() + 0.05 * np.sin(np.arange(12.0))
    result = optimize.minimize(energy, start, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(-6, rel=1e-7)


@over(USUAL)
def test_logits_may_run_to_minus_infinity(method):
    result = optimize.minimize(
        lambda z: special.softmax(z) @ [1.0, 2.0, 4.0], np.zeros(3), method=method
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("slope", "expected"), [(0.0, None), (1e-4, 3.0)])
def test_a_probe_does_not_take_distant_noise_for_a_fall(slope, expected):
    """Beyond 10 the function is noisy, as if its terms cancelled. An earlier fall counts."""

    def f(x):
        lost = np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 0)
        return 1 - slope * x[0] + lost * (x[0] > 10)

    objective = Objective(f, np.ones(1), (), None, None, StepRule())
    start = objective.start()
    objective.gradient(start)
    probes = Probes(objective, start, 1e-15, 0.0)
    assert probes.change(np.array([20.0])) < -1e-3
    probes.at(np.array([2.0]))
    lower = probes.lower()
    assert (lower and lower.x[0]) == expected


def saturation(t, top, half, base):
    return top * t / (half + t) + base


def test_a_fit_in_an_endless_valley_is_returned_with_a_warning():
    """The data bend the wrong way, so only the ratio of the first two parameters is known."""
    y = 0.5 * T + 0.002 * T**2 + 1 + noise(0, 0.05)
    with pytest.warns(optimize.OptimizeWarning, match="top.*half") as caught:
        popt, pcov = sx.curve_fit(saturation, T, y, [10, 10, 0])
    line, errors = np.polyfit(T, y, 1, cov=True)
    assert "base" not in str(caught[0].message)
    assert_allclose([popt[0] / popt[1], popt[2]], line, atol=errors[1, 1] ** 0.5)
    assert np.isinf(pcov.diagonal()).tolist() == [True, True, False]


def test_the_other_front_ends_return_it_too():
    y = 0.5 * T + 0.002 * T**2 + 1 + noise(0, 0.05)
    least = np.polyfit(T, y, 1, full=True)[1][0]

    def residuals(p):
        return saturation(T, *p) - y

    result = sx.least_squares(residuals, [10, 10, 0])
    with warnings.catch_warnings(action="ignore", category=optimize.OptimizeWarning):
        x, status = sx.leastsq(residuals, [10, 10, 0])
        many = sx.curve_fit_many(saturation, T, np.array([y, y]), p0=[10, 10, 0])
    assert result.success
    assert status in (1, 2, 3, 4)
    assert many.success.all()
    for found in (result.x, x, *many.popt):
        assert (residuals(found) ** 2).sum() < 1.005 * least


@pytest.mark.parametrize("seed", range(3))
def test_two_lifetimes_that_merge(seed):
    def two(t, a, s, b, u):
        return a * np.exp(-t / s) + b * np.exp(-t / u)

    y = 5 * np.exp(-T / 2) + noise(seed, 0.02)
    one = optimize.least_squares(lambda p: two(T, *p, 0, 1) - y, [5, 2]).cost
    with warnings.catch_warnings(action="ignore"):
        popt = sx.curve_fit(two, T, y, [3, 1, 2, 4])[0]
    assert ((two(T, *popt) - y) ** 2).sum() / 2 < 1.001 * one


@pytest.mark.parametrize("seed", range(3))
def test_an_onset_may_lie_on_a_sample(seed):
    def ramp(t, slope, onset):
        return slope * np.maximum(t - onset, 0)

    y = ramp(T, 2, T[30]) + noise(seed, 0.1)
    y[30] -= 0.3  # so that the cost has a corner there
    shapes = ramp(T, 1, np.linspace(T[28], T[32], 401)[:, None])
    least = (y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)).min()
    popt = sx.curve_fit(ramp, T, y, [1, 3])[0]
    assert ((ramp(T, *popt) - y) ** 2).sum() < 1.002 * least


def test_a_best_fit_at_the_edge_of_the_domain():
    """The data ask for a threshold beyond the first sample, where the root is undefined."""
    y = 2 * np.sqrt(np.maximum(T - 0.3, 0))
    with np.errstate(invalid="ignore"):
        result = sx.least_squares(lambda p: p[0] * np.sqrt(T - p[1]) - y, [1, -1])
    assert result.success, result.message
    assert_allclose(result.x, [y @ np.sqrt(T) / T.sum(), 0], atol=1e-3)


def test_each_curve_of_many_may_end_at_such_an_edge():
    """The curves fall, which no diffusion does, so the best fit is their mean."""
    Y = np.array([5 - 0.1 * T + noise(seed, 1.0) for seed in range(60)])
    with np.errstate(invalid="ignore"), warnings.catch_warnings(action="ignore"):
        fits = sx.curve_fit_many(lambda t, a, D: a + np.sqrt(D * t), T, Y, p0=[3, 0.1])
    assert fits.success.all()
    assert_allclose(fits.popt, np.c_[Y.mean(axis=1), np.zeros(60)], atol=1e-2)


def test_idle_parameters_leave_room_in_a_small_budget():
    def model(p):
        return p[0] * np.exp(-T / p[1]) + p[2] * np.exp(-(((T - p[3]) / p[4]) ** 2))

    y = model([2, 3, 1, 80, 0.5]) + 0.02 * (-1.0) ** np.arange(T.size)  # no room for a peak
    with np.errstate(all="ignore"):
        x, status = sx.leastsq(lambda p: model(p) - y, [1.5, 2.5, 1, 80, 0.5], maxfev=130)
    assert status in (1, 2, 3, 4)
    assert_allclose(x, [2, 3, 1, 80, 0.5], rtol=0.02)


def test_given_difference_steps_are_left_if_they_span_a_period():
    """As in lmfit, a sine maps the bounds, and a start on one sends its angle far away."""
    low, high = np.array([0, 0, 0.3, 0]), np.array([8, 10, 2, 5])

    def peak(p):
        return p[0] * np.exp(-0.5 * ((T - p[1]) / p[2]) ** 2) + p[3]

    y = peak([5, 4.6, 0.9, -0.5]) + noise(0, 0.1)
    least = optimize.least_squares(lambda p: peak(p) - y, [3, 5, 1, 1], bounds=(low, high)).cost
    start = np.arcsin(2 * (np.array([3, 5, 2, 1]) - low) / (high - low) - 1)
    result = sx.least_squares(
        lambda q: peak(low + (high - low) * (1 + np.sin(q)) / 2) - y, start, diff_step=1e-5
    )
    assert result.success, result.message
    assert result.cost == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1e-15, 1e-30])
@pytest.mark.parametrize("given", [False, True])
def test_a_tiny_root_is_not_taken_for_a_double_root_at_zero(size, given):
    jac = (lambda c: [(1 + 2 * c / size) / size]) if given else None
    result = sx.root(lambda c: c / size + (c / size) ** 2 - 2, 1.0, jac=jac)
    assert result.success and result.x[0] / size in (pytest.approx(1), pytest.approx(-2))


def test_a_double_root_at_zero_is_still_found():
    result = sx.root(lambda x: [x[0] ** 2, x[1] + x[0] - 1], [1.0, 3.0])
    assert result.success, result.message
    assert_allclose(result.x, [0, 1], atol=1e-7)


def test_root_gives_up_soon_on_a_variable_that_runs_off():
    fun = Recorded(lambda x: [1 / x[0] + 0.1, x[1] - 2])
    result = sx.root(fun, [1.0, 1.0])
    assert result.x[0] == pytest.approx(-10) if result.success else len(fun) < 250


def test_a_root_far_out_is_not_given_up():
    result = sx.root(lambda x: [x[0] / (1e9 + x[0]) - 0.5, x[1] - 2], [1.0, 1.0])
    assert result.success, result.message
    assert_allclose(result.x, [1e9, 2], rtol=1e-7)


@over([sx.bfgs, sx.cubic_newton])
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_does_not_end_a_run_at_its_start(method, seed):
    rng = np.random.default_rng(seed)
    top, half = rng.uniform(1, 4, 5) * 1e3, rng.uniform(0.3, 8, 5) * 1e5

    def sales(x, kind=np.float64):
        return float(np.sum(kind(top) * kind(x) / (kind(half) + kind(x))))

    def spend(price):  # at which all that is bought has this marginal return
        return np.maximum(np.sqrt(top * half / price) - half, 0)

    best = sales(spend(optimize.brentq(lambda p: spend(p).sum() - 1e6, 1e-12, 1, xtol=1e-20)))
    result = optimize.minimize(
        lambda x: -sales(x, np.float32),
        np.full(5, 2e5),
        method=method,
        bounds=[(0, 1e6)] * 5,
        constraints={"type": "eq", "fun": lambda x: float(np.float32(x).sum()) - 1e6},
    )
    assert result.success and sales(result.x) > 0.999 * best


@pytest.mark.parametrize("constrained", [False, True])
def test_a_warm_start_costs_less_than_a_cold_one(constrained):
    def cost(w):
        return optimize.rosen(3 * w) + w @ np.arange(6)

    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    given = {"bounds": [(0, 1)] * 6, "constraints": [budget] * constrained}
    cold = sx.minimize(cost, np.full(6, 0.9), **given)
    warm = sx.minimize(cost, cold.x, **given)
    assert warm.success, warm.message
    assert warm.fun == pytest.approx(cold.fun, rel=1e-9)
    assert warm.nfev < 0.6 * cold.nfev


@over([sx.lbfgs, sx.cubic_newton])
def test_a_nearly_flat_direction_of_a_large_problem_is_not_taken_for_a_symmetry(method):
    v, centre = np.random.default_rng(0).normal(size=(2, 300))
    v /= np.linalg.norm(v)

    def fun(x, bend):
        across, along = x - centre - v * (v @ (x - centre)), v @ x - 1e6
        return 1 + across @ across + bend * along**2, 2 * (across + bend * along * v)

    bends = 1e-15, 1e-13, 1e-11, 1e-9, 1e-7
    cases = {bend: method(fun, np.zeros(300), bend, jac=True) for bend in bends}
    assert_mostly_solved(cases, lambda result: result.fun < 1 + 1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_slack_that_costs_nothing_stays_put(seed):
    """Soft thresholding gives the answer. The first two variables have no price."""
    centre, price = np.random.default_rng(seed).normal(size=5), np.array([0, 0, 0.5, 0.5, 0.5])
    rows = np.block([[np.eye(5), np.eye(5)], [-np.eye(5), np.eye(5)]])
    result = sx.minimize(
        lambda v: np.cosh(v[:5] - centre).sum() + price @ v[5:],
        np.zeros(10),
        jac=lambda v: np.r_[np.sinh(v[:5] - centre), price],
        constraints={"type": "ineq", "fun": lambda v: rows @ v, "jac": lambda v: rows},
    )
    assert result.success, result.message
    best = np.sign(centre) * np.maximum(abs(centre) - np.arcsinh(price), 0)
    assert_allclose(result.x[:5], best, atol=1e-6)
    assert abs(result.x).max() < 100


@pytest.mark.parametrize("method", [None, sx.bfgs, sx.cubic_newton])
def test_a_function_of_a_sum_alone_succeeds_from_a_symmetric_start(method):
    for total in np.r_[1, np.random.default_rng(0).normal(0, 2, 40)]:
        with np.errstate(over="ignore"):
            result = sx.minimize(lambda x, c: np.cosh(x.sum() - c), [0, 0], (total,), method)
        assert result.success, result.message
        assert result.fun <= 1 + 1e-8  # the acceptable level


def test_the_message_tells_of_flat_directions():
    assert "one of many" in sx.minimize(lambda x: np.cosh(x[0] - 1), [0, 0]).message
    assert "underflow" in sx.minimize(lambda x: -np.exp(-1e4 - x @ x), [1, 1]).message
    assert "flat" not in sx.lbfgs(lambda x: np.cosh(x - 1).sum(), [0, 0]).message


@pytest.mark.parametrize("method", USUAL)
@pytest.mark.parametrize("seed", range(4))
def test_a_tolerance_ends_a_logistic_loss_that_has_no_minimum(method, seed):
    z = np.random.default_rng(seed).normal(5, 2, 100)
    signs = np.sign(z - 5)
    result = method(lambda p: np.logaddexp(0, -signs * (p[0] + p[1] * z)).sum(), [0, 0], tol=1e-5)
    assert result.success and result.fun < 1e-3 and result.nfev < 1000


@pytest.mark.parametrize("wall", np.geomspace(1e-6, 0.3, 8))
def test_the_edge_of_a_plateau_promises_no_fall(wall):
    """A parabola through a level side and a wall would dip by an eighth of the wall."""
    objective = Objective(lambda x: 1.0 + (x[0] > wall), np.zeros(1), (), None, None, StepRule())
    start = objective.start()
    objective.gradient(start)
    assert Probes(objective, start, 1e-15, 0.0).line(np.ones(1), np.ones(1)) is None
