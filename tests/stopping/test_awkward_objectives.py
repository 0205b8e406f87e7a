"""Objectives that mislead a stopping test: far origins, odd units, noise, plateaus and kinks."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der
from support import (
    BY_GRADIENTS,
    CENTRE,
    FIRST_ORDER,
    METHODS,
    SECOND_ORDER,
    assert_mostly_solved,
    bowl,
    bowl_jac,
    over,
)

import scipyx_methods as sx

QUASI_NEWTON = [sx.bfgs, sx.lbfgs]
CURVATURE_AWARE = SECOND_ORDER + QUASI_NEWTON
START = np.array([2.5, 0.5, -1.5])
with_and_without_jac = pytest.mark.parametrize("given", [True, False], ids=["jac", "differences"])


def noise(x, size):
    """Standard normal values that depend on every bit of x and on nothing else."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(size)


@over(CURVATURE_AWARE)
@pytest.mark.parametrize(("origin", "given"), [(3e6, False), (-4e7, True), (2e9, True)])
def test_a_curved_valley_far_from_the_origin_is_followed_to_its_end(method, origin, given):
    jac = (lambda x: rosen_der(x - origin)) if given else None
    start = origin + np.array([-0.75, 1.5])
    result = minimize(lambda x: rosen(x - origin), start, jac=jac, method=method)
    assert result.success
    assert_allclose(result.x - origin, 1, atol=1e-2)


def test_a_trend_on_timestamps_succeeds_only_at_its_minimum():
    seconds, level = np.array([0.0, 45, 90, 135]), np.array([7.0, 7.9, 9.2, 9.8])
    least = np.polyfit(seconds, level, 1, full=True)[1][0]

    def squares(p, epoch):
        return np.sum((p[0] * (epoch + seconds) + p[1] - level) ** 2)

    cases = {
        (method, epoch): method(squares, [1.0, 1.0], epoch, maxfun=3000)
        for method in CURVATURE_AWARE
        for epoch in (1.55e9, 1.6e9, 1.65e9)
    }
    assert_mostly_solved(cases, lambda result: result.fun < 1.05 * least)


@over(BY_GRADIENTS)
@pytest.mark.parametrize(("offset", "given"), [(1e12, True), (-1e12, True), (1e6, False)])
def test_a_constant_added_to_f_does_not_end_the_run_early(method, offset, given):
    jac = bowl_jac if given else None
    result = minimize(lambda x: offset + bowl(x), START, jac=jac, method=method)
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-6 if given else 1e-3)


@over(METHODS)
@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_the_unit_of_f_does_not_matter(method, unit):
    result = minimize(
        lambda x: unit * bowl(x), START, jac=lambda x: unit * bowl_jac(x), method=method
    )
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-6)


@over(CURVATURE_AWARE)
@with_and_without_jac
def test_variables_in_units_ten_decades_apart(method, given):
    units = np.array([1e-6, 1, 1e4])
    jac = (lambda x: bowl_jac(x / units) / units) if given else None
    result = minimize(lambda x: bowl(x / units), START * units, jac=jac, method=method)
    assert result.success
    assert_allclose(result.x / units, CENTRE, atol=1e-4)


@over(FIRST_ORDER)
def test_a_very_distant_minimum_is_not_called_unbounded(method):
    mass = 2e24
    result = minimize(
        lambda x: (1 - x[0] / mass) ** 2,
        [3.0],
        jac=lambda x: 2 * (x - mass) / mass**2,
        method=method,
        options={"maxiter": 300},
    )
    assert result.success
    assert result.x[0] == pytest.approx(mass, rel=1e-4)


@over(QUASI_NEWTON)
@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_value_and_the_gradient_ends_in_success(method, seed):
    def simulate(x):
        error = noise(x, 4)
        return bowl(x) - 250 + 1e-8 * error[0], bowl_jac(x) + 1e-6 * error[1:]

    start = START + np.random.default_rng(seed).normal(0, 0.3, 3)
    result = minimize(simulate, start, jac=True, method=method, options={"maxfun": 3000})
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-3)


@over(CURVATURE_AWARE)
def test_a_noisy_value_is_differenced_above_its_noise(method):
    result = minimize(
        lambda x: bowl(x) + 1e-10 * noise(x, 1)[0], START, method=method, options={"maxfun": 5000}
    )
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-3)


@over([method for method in CURVATURE_AWARE if method is not sx.accelerated_cubic_newton])
def test_a_slide_onto_a_plateau_stops_once_f_is_final(method):
    def correlation(x):
        rate = np.exp(-x[0])
        return 4 + np.exp(-rate), [rate * np.exp(-rate)]

    result = minimize(correlation, [0.5], jac=True, bounds=[(-15, 15)], method=method)
    assert result.success
    assert result.fun == pytest.approx(4, abs=1e-9)
    assert result.nfev < 200


@over(BY_GRADIENTS)
@pytest.mark.parametrize("tolerance", [{"ftol": 1e-8}, {"xtol": 1e-7}], ids=str)
def test_steps_cut_short_by_a_wrong_gradient_are_not_convergence(method, tolerance):
    result = minimize(bowl, START, jac=lambda x: -bowl_jac(x), method=method, options=tolerance)
    assert result.status == sx.Status.NO_PROGRESS


@over(SECOND_ORDER)
def test_a_shallow_saddle_beside_a_stiff_direction_is_left(method):
    # In u = x + y and v = x - y, f is a stiff spring plus a double well. The start has v = 0.
    stiffness, turn = 4e8, np.array([[1.0, 1.0], [1.0, -1.0]])

    def fun(x):
        u, v = turn @ x
        return stiffness * u**2 / 2 + v**4 / 4 - v**2

    def jac(x):
        u, v = turn @ x
        return turn @ [stiffness * u, v**3 - 2 * v]

    def hess(x):
        return turn @ np.diag([stiffness, 3 * (x[0] - x[1]) ** 2 - 2]) @ turn

    result = minimize(fun, [0.75, 0.75], jac=jac, hess=hess, method=method)
    assert result.success
    assert result.fun == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "feasible_set"),
    [
        (sx.projected_gradient, {"constraints": {"type": "eq", "fun": lambda x: x[1] - x[2]}}),
        (sx.gradient_mapping, {"options": {"projection": lambda x: np.clip(x, 0, None)}}),
    ],
    ids=["projected_gradient", "gradient_mapping"],
)
@pytest.mark.parametrize("large", [3e5, 2e7])
def test_a_projected_method_does_not_overlook_a_large_variable(method, feasible_set, large):
    target = np.array([large, 2, 2])
    arguments = feasible_set | {"options": feasible_set.get("options", {}) | {"maxiter": 2500}}
    result = minimize(
        lambda x: np.sum((x / target - 1) ** 2),
        [0.3 * large, 0.5, 0.5],
        jac=lambda x: 2 * (x - target) / target**2,
        method=method,
        **arguments,
    )
    assert result.success and np.allclose(result.x, target, rtol=1e-3)


@over(QUASI_NEWTON)
def test_a_start_on_the_optimal_corner_costs_few_calls(method):
    result = minimize(
        lambda x: x[0] ** 2 + 3 * x[1] ** 2, [2, 0], bounds=[(2, 5), (0, 5)], method=method
    )
    assert result.success
    assert_allclose(result.x, [2, 0], atol=1e-7)
    assert result.nfev <= 40


def test_a_hessian_that_is_refined_at_a_distant_origin_does_not_leap_over_a_narrow_well():
    origin = np.array([3e6, -8e6, 5e5])

    def jac(x):
        d = x - origin
        return 2 * d * np.exp(-d @ d) + 1e-3 * d

    def fun(x):
        d = x - origin
        return 1 - np.exp(-d @ d) + 5e-4 * d @ d

    result = sx.lbfgs(fun, origin + np.array([1.0, -1.5, 0.5]), jac=jac)
    assert result.success
    assert_allclose(result.x - origin, 0, atol=1e-6)
    assert_allclose(np.diag(result.hess_inv), 1 / 2.001, rtol=0.05)


@pytest.mark.parametrize(
    ("method", "n", "column"),
    [
        (sx.lbfgs, 101, "twin"),
        (sx.bfgs, 101, "twin"),
        (sx.trust_region, 12, "tiny"),
        (sx.newton, 41, "tiny"),
    ],
)
def test_single_precision_hides_no_faint_feature(method, n, column):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(3 * n, n))
    y = A[:, 0] + A[:, 2:] @ rng.normal(size=n - 2) + rng.normal(size=3 * n)
    A[:, 0] = A[:, 1] + 1e-5 * A[:, 0] if column == "twin" else 1e-7 * A[:, 0]
    kind = float if column == "twin" else np.float32

    def fun(x):
        return np.float32(np.sum((A @ x - y) ** 2)), (2 * (A @ x - y) @ A).astype(kind)

    result = method(fun, np.zeros(n), jac=True)
    assert result.success
    assert result.fun < 1.001 * np.linalg.lstsq(A, y)[1][0]
