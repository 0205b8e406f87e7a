"""`derivative_free`, and the plans that hand over to it. The truth is the function without its
noise, whose minimiser is known."""

import pickle
import re
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, lsq_linear, minimize
from scipy.special import gammaln

import scipyx_methods as sx
from scipyx_methods import Status, derivative_free, problems

A = np.array([[2.0, 0.5, 0.0], [0.3, 1.0, -0.4], [0.0, 0.6, 1.5]])
CENTRE, START = np.array([1.0, -2.0, 3.0]), np.array([2.0, -1.0, 1.5])
NOISE = 1e-2
PLANS = pytest.mark.parametrize("method", [derivative_free, None, sx.cubic_newton, sx.lbfgs])


def bowl(x):
    return 5 + np.sum((A @ (x - CENTRE)) ** 2)


def random(fun, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + NOISE * rng.normal()


def repeatable(fun):
    return lambda x: fun(x) + NOISE * np.random.default_rng(zlib.crc32(x.tobytes())).normal()


def rounded(fun):
    return lambda x: 3 * NOISE * round(fun(x) / (3 * NOISE))


SPOILED = pytest.mark.parametrize("spoil", [random, repeatable, rounded])


def recorded(fun):
    def wrapper(x):
        wrapper.points.append(x.copy())
        wrapper.values.append(fun(x))
        return wrapper.values[-1]

    wrapper.points, wrapper.values = [], []
    return wrapper


def names(result):
    return [stage["name"] for stage in result.stages]


@pytest.mark.parametrize("problem", problems.more_garbow_hillstrom(), ids=lambda p: p.name)
def test_a_smooth_problem_ends_at_a_minimiser(problem):
    result = derivative_free(problem.fun, problem.x0)
    polished = minimize(problem.fun, result.x, jac=problem.jac, tol=1e-14)
    assert result.success
    assert result.fun - polished.fun <= 1e-10 * (1 + polished.fun)


def test_a_quadratic_takes_a_few_times_the_values_that_determine_it():
    result = derivative_free(bowl, START)
    assert result.success
    assert names(result) == ["derivative_free"]
    assert result.nfev <= 50
    assert_allclose(result.x, CENTRE, atol=1e-6)


def test_a_start_that_is_thirty_orders_of_magnitude_too_high_leaves_no_trace_in_the_model():
    problem = problems.jennrich_sampson()
    result = derivative_free(problem.fun, 10 * problem.x0, maxfun=1000)
    assert result.success
    assert result.fun < 260  # one term has underflowed there, or both rates are fitted


@PLANS
@SPOILED
def test_a_rough_bowl_is_solved_to_its_noise(method, spoil):
    result = sx.minimize(spoil(bowl), START, method=method)
    assert result.success
    assert bowl(result.x) - 5 < 3 * NOISE
    assert names(result)[-1] == "derivative_free"
    assert result.nfev < 600


@pytest.mark.parametrize("seed", range(4))
def test_the_message_and_the_derivatives_are_those_of_the_model(seed):
    result = sx.minimize(random(bowl, seed), START)
    noise = float(re.search(r"noise in f is (\S+?)[.;] ", result.message + " ")[1])
    assert NOISE / 3 < noise < 3 * NOISE
    assert np.abs(result.jac).max() < 0.1
    ratios = np.linalg.eigvals(np.asarray(result.hess_inv) @ (2 * A.T @ A)).real
    assert_allclose(ratios, 1, atol=0.5)
    assert_allclose(pickle.loads(pickle.dumps(result)).hess_inv, result.hess_inv)


def test_the_answer_is_nearer_than_the_luckiest_draw():
    answers, luckiest = [], []
    for seed in range(20):
        fun = recorded(random(bowl, seed))
        answers.append(bowl(derivative_free(fun, START).x) - 5)
        luckiest.append(bowl(fun.points[np.argmin(fun.values)]) - 5)
    assert np.mean(answers) < min(NOISE / 2, np.mean(luckiest))


@PLANS
def test_no_lower_stair_has_been_seen_at_a_success(method):
    fun = recorded(lambda x: np.floor(20 * bowl(x)))
    result = sx.minimize(fun, START, method=method)
    assert result.success
    assert result.fun == min(fun.values) == 100


@pytest.mark.parametrize("method", [derivative_free, None])
@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_is_no_minimum(method, seed):
    result = sx.minimize(random(lambda x: 1.0, seed), START, method=method)
    assert result.status == Status.NO_PROGRESS
    assert "noise" in result.message


@pytest.mark.parametrize("method", [derivative_free, None])
def test_a_noisy_slope_is_unbounded(method):
    result = sx.minimize(random(lambda x: x[0] + x[1] ** 2), [1.0, 1.0], method=method)
    assert not result.success
    assert result.fun < -1e3


@SPOILED
@pytest.mark.parametrize("unit", [1e-9, np.array([1e6, 1.0, 1e-6])])
def test_units_do_not_matter(spoil, unit):
    fun = spoil(bowl)
    result = derivative_free(lambda x: 1e7 * fun(x / unit), START * unit)
    assert result.success
    assert bowl(result.x / unit) - 5 < 3 * NOISE


@pytest.mark.parametrize("method", [derivative_free, None])
@pytest.mark.parametrize("spoil", [lambda fun: fun, random, rounded])
@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([1.5, -5, 0], [3, 0, 2.5]),
        ([-np.inf, -1, 0], [np.inf, -1, 9]),  # one is fixed
        ([2, -1, 0], [4, 3, 1.5]),  # the start is the answer
        ([-3, -4, -5], [2, -1, 1.5]),  # the start is on every upper bound
    ],
)
def test_bounds_are_kept_and_reached(method, spoil, lower, upper):
    fun, lower, upper = recorded(spoil(bowl)), np.array(lower, float), np.array(upper, float)
    result = sx.minimize(fun, START, method=method, bounds=Bounds(lower, upper))
    best = lsq_linear(A, A @ CENTRE, (lower, upper + 1e-12), tol=1e-14).x
    assert result.success
    assert bowl(result.x) - bowl(best) < 3 * NOISE
    assert ((lower <= fun.points) & (fun.points <= upper)).all()


@pytest.mark.parametrize("side", [1, -1])
def test_noise_does_not_hold_a_start_on_its_bound(side):
    for seed in range(10):
        fun = random(lambda x: (side * x[0] - 2) ** 2, seed)
        result = sx.minimize(fun, [side], bounds=[sorted([side, 5 * side])])
        assert (side * result.x[0] - 2) ** 2 < 3 * NOISE


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e10])
def test_a_simulator_may_fail_in_part_of_the_space(failure):
    fun = random(lambda x: failure if x[0] < 0.7 or x[2] > 3.3 else bowl(x))
    result = derivative_free(fun, START)
    assert result.success
    assert bowl(result.x) - 5 < 3 * NOISE


def test_general_constraints_go_to_the_other_stages():
    row = {"type": "eq", "fun": lambda x: x.sum() - 1}
    result = minimize(bowl, START, method=derivative_free, constraints=row)
    direction = np.linalg.solve(A.T @ A, np.ones(3))
    assert result.success
    assert_allclose(result.x, CENTRE - direction / direction.sum(), atol=1e-6)
    assert "derivative_free" not in names(result)[1:]


def test_workers_and_scales_give_the_same_answer():
    with ThreadPoolExecutor(2) as pool:
        shared = derivative_free(rounded(bowl), START, workers=pool.map)
    scaled = derivative_free(rounded(bowl), START, x_scale=[10, 1, 0.1])
    for result in shared, scaled:
        assert result.success
        assert bowl(result.x) - 5 < 3 * NOISE


@PLANS
@pytest.mark.parametrize("limit", [5, 20, 45, 70])
def test_the_limit_on_calls_holds_across_a_hand_over(method, limit):
    fun = recorded(random(bowl))
    result = sx.minimize(fun, START, method=method, options={"maxfun": limit})
    assert len(fun.values) == result.nfev <= limit
    assert bowl(result.x) <= bowl(START) + 5 * NOISE


def test_slight_noise_is_left_to_differences():
    rng = np.random.default_rng(0)
    result = sx.minimize(lambda x: bowl(x) + 1e-11 * rng.normal(), START)
    assert result.success
    assert "derivative_free" not in names(result)


def test_a_gradient_that_is_not_finite_stops_only_a_named_method():
    def fun(x):
        return np.sqrt(x @ x) + (x - 2) @ (x - 2)

    def jac(x):
        with np.errstate(invalid="ignore"):
            return x / np.sqrt(x @ x) + 2 * (x - 2)

    assert sx.bfgs(fun, np.zeros(2), jac=jac).status == Status.NON_FINITE
    result = sx.minimize(fun, np.zeros(2), jac=jac)
    assert result.success
    assert_allclose(result.x, 2 - 0.5**1.5, atol=1e-5)


@PLANS
@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_distance_comes_down_to_rounding(method, n):
    mix, answer = np.eye(n) + 0.2 * np.tri(n), np.linspace(0.7, 1.9, n)
    target = np.exp(mix @ answer)
    result = sx.minimize(
        lambda x: np.linalg.norm(np.exp(mix @ x) - target), np.ones(n), method=method
    )
    assert result.success
    # Its own steps may reach the usual eight digits with no stall, and nothing then takes over.
    assert_allclose(result.x, answer, rtol=1e-7 if method is sx.lbfgs else 1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_a_formula_that_loses_its_digits_is_not_taken_for_a_simulation(seed):
    """The likelihood rises towards Poisson's as the size grows, until gammaln cancels."""
    y = np.random.default_rng(seed).binomial(20, 0.4, 100)

    def loss(p):
        mean, size = np.exp(p)
        ways = gammaln(y + size) - gammaln(size)
        return -np.sum(
            ways + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))
        )

    with np.errstate(all="ignore"):
        result = sx.minimize(loss, [np.log(y.mean()), 0])
    assert "derivative_free" not in names(result)
    # The same loss with nothing that cancels, as result.fun has the rounding of the formula.
    mean, size = np.exp(result.x)
    ways = sum(np.log1p(np.arange(count) / size).sum() for count in y)
    exact = np.sum((size + y) * np.log1p(mean / size) - y * np.log(mean)) - ways
    assert not result.success or abs(exact - np.sum(y.mean() - y * np.log(y.mean()))) < 0.01


@pytest.mark.parametrize("method", [None, sx.derivative_free])
@pytest.mark.parametrize("bounds", [None, [(0, 2000)] * 3])
@pytest.mark.parametrize("seed", range(5))
def test_a_start_far_smaller_than_the_answer_is_outgrown_in_noise(method, bounds, seed):
    rng, centre = np.random.default_rng(seed), np.array([150.0, 300, 500])

    def bowl(x):
        return np.sum((x / centre - 1) ** 2)

    result = sx.minimize(
        lambda x: bowl(x) + rng.normal(0, 0.01), np.zeros(3), method=method, bounds=bounds
    )
    assert bowl(result.x) < 0.1


def test_a_restart_that_stays_at_a_kink_is_no_gain():
    """A model that smooths a kink lies above f, so the centre itself looks clearly lower."""
    for x in np.linspace(0.99, 0.999, 10):
        result = sx.minimize(
            lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2,
            [x, x * x],
            method=sx.derivative_free,
            options={"maxtime": 60},
        )
        assert "maxtime" not in result.message
        assert not result.success or result.fun < 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_an_endless_slope_is_unbounded(seed):
    x0 = np.random.default_rng(seed).normal(size=3)
    result = sx.minimize(lambda x: 0.3 * x[1] - x[0], x0, method=sx.derivative_free)
    assert result.status == sx.Status.UNBOUNDED


@pytest.mark.parametrize("name", ["initial_trust_radius", "rhobeg", "initial_tr_radius"])
def test_the_first_steps_have_the_length_that_is_given(name):
    fun = recorded(bowl)
    assert derivative_free(fun, START, **{name: 0.05}).success
    assert_allclose(fun.points[1] - START, [0.05, 0, 0])
    with pytest.raises(ValueError, match=name):
        derivative_free(bowl, START, **{name: -1})


def count_passes(make, x0, seeds=range(8), **given):
    """`make` gives a rough function and its true height. No run may succeed falsely."""
    passes = 0
    for seed in seeds:
        fun, height = make(seed)
        result = sx.minimize(fun, x0, **given)
        assert not result.success or height(result.x) < 6 * NOISE
        passes += result.success
    return passes


def noisy_bowl(seed):
    return random(bowl, seed), lambda x: bowl(x) - 5


@pytest.mark.parametrize("method", [derivative_free, None])
def test_a_tiny_start_is_not_taken_for_the_unit(method):
    bounds = [(1e-6, 5), (-5, 5), (1e-6, 5)]
    assert count_passes(noisy_bowl, [1e-6, -1, 1], method=method, bounds=bounds) >= 7


def test_the_domain_may_end_just_beyond_the_minimum():
    def make(seed):
        fun, height = noisy_bowl(seed)
        return (lambda x: fun(x) if x[0] > 0.92 else np.nan), height

    assert count_passes(make, START) >= 7


def test_the_noise_of_the_start_is_not_kept():
    def make(seed):
        rng, height = np.random.default_rng(seed), noisy_bowl(seed)[1]
        return (lambda x: bowl(x) + NOISE * (1 + height(x) ** 2) * rng.normal()), height

    assert count_passes(make, START) >= 6


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_noise_under_a_constraint_gives_no_false_success(kind):
    row = {"type": kind, "fun": lambda x: x.sum() - CENTRE.sum()}
    assert count_passes(noisy_bowl, START, constraints=row) >= 5


def test_a_parameter_may_be_cast_to_an_integer():
    def fun(x):
        return 100 / max(int(x[0]), 1) + int(x[0]) + np.sum((x[1:] - [1.2, 2.4]) ** 2)

    assert sx.minimize(fun, [3.0, 1, 1]).fun < 20.15


@pytest.mark.parametrize("target", [9.1234, 12.3456, 15.0021])
def test_a_distance_from_rounded_output_ends_on_its_lowest_stairs(target):
    def fun(x):
        return abs(round(np.exp(x / 2).sum() + x[0] * x[1], 2) - target)

    result = derivative_free(fun, np.ones(3))
    assert result.success
    assert result.fun < 0.015


@pytest.mark.parametrize("seed", [1, 6, 12, 26, 30, 35])
def test_a_direction_that_is_level_on_one_side_of_a_kink_is_not_taken_to_stay_so(seed):
    def outputs(x):
        return np.r_[np.exp(x / 2), x[0] * x[1]]

    target = outputs(np.random.default_rng(seed).uniform(1, 3, 3))
    result = sx.minimize(lambda x: np.abs(outputs(x) - target).max(), np.ones(3))
    assert result.success
    assert result.fun < 1e-5
