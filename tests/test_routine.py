"""The routine stages: one algorithm whichever way a call goes, and nothing lost in a hand-over."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse import csr_array
from support import (
    CENTRE,
    COUPLING,
    NEWTONS,
    OBSERVED,
    TIMES,
    TRUTH,
    Recorded,
    bowl,
    bowl_hess,
    bowl_jac,
    decay,
    decay_jac,
    misfit,
    misfit_jac,
    names,
    over,
)

import scipyx_methods as sx
from scipyx_methods import _kernels
from scipyx_methods._plans import equations, least_squares, minimize

ROUTINE = [sx.bfgs, sx.lbfgs, *NEWTONS]
START = [3.0, 1.0, -1.0]
BALL = {"type": "ineq", "fun": lambda x: 2 - x @ x}
PLANE = {"type": "eq", "fun": lambda x: x.sum() - 1}
REGULAR = {
    "values": {},
    "gradient": {"jac": bowl_jac},
    "hessian": {"jac": bowl_jac, "hess": bowl_hess},
    "gtol": {"tol": 1e-4},
    "bounds": {"bounds": [(1.5, 4), (None, None), (-2, 2)]},
    "inactive row": {"constraints": {"type": "ineq", "fun": lambda x: 1e3 - x @ x}},
    "ball": {"constraints": BALL},
    "ball and plane": {"constraints": [BALL, PLANE], "bounds": [(-3, 3)] * 3},
    "matrix": {"constraints": LinearConstraint([[1, 2, 3]], 4, 5), "jac": bowl_jac},
}
regular = pytest.mark.parametrize("given", REGULAR.values(), ids=REGULAR)
compiled = pytest.mark.skipif(not sx.COMPILED, reason="the extension is not built")


def system(x):
    return [x[0] + x[1] + x[2] - 6, x[0] * x[1] - 2, x[2] ** 2 - 9]


def system_jac(x):
    return np.array([[1, 1, 1], [x[1], x[0], 0], [0, 0, 2 * x[2]]])


FITS = {
    "values": {},
    "jac": {"jac": misfit_jac},
    "bounds": {"bounds": ([0, 0, 0.6], 5)},
    "loss": {"loss": "soft_l1", "f_scale": 0.03},
    "ftol": {"ftol": 1e-4},
}
fits = pytest.mark.parametrize("given", FITS.values(), ids=FITS)


@pytest.fixture
def no_general_solver(monkeypatch, kernels):
    """Fails a run that a routine stage does not finish. Only fits have one with no extension."""

    def refuse(stages):
        pytest.fail("The routine stage has handed over.")

    for plans in least_squares, equations:
        monkeypatch.setattr(plans, "descent_plan", refuse)
    if _kernels.COMPILED:
        monkeypatch.setattr(minimize, "descent_plan", refuse)
        monkeypatch.setattr(minimize, "constrained_plan", refuse)


@over(ROUTINE)
@regular
def test_a_regular_minimum_is_certified_and_is_scipys(method, given, kernels, no_general_solver):
    fun = Recorded(bowl)
    result = optimize.minimize(fun, START, method=method, **given)
    rows = {name: given[name] for name in ("bounds", "constraints") if name in given}
    exact = optimize.minimize(bowl, START, jac=bowl_jac, method="SLSQP", tol=1e-14, **rows)
    assert result.success
    assert_allclose(result.x, exact.x, atol=2e-4 if "tol" in given else 2e-6)
    assert (result.nfev, fun.repeats()) == (len(fun), 0)


@over(ROUTINE)
@regular
@pytest.mark.parametrize("watch", [{"callback": lambda x: None}, {"options": {"history": True}}])
def test_watching_a_minimisation_changes_nothing(method, given, watch):
    plain = optimize.minimize(bowl, START, method=method, **given)
    watched = optimize.minimize(bowl, START, method=method, **given, **watch)
    for field in plain.keys() - {"hess_inv"}:
        assert_array_equal(watched[field], plain[field], err_msg=field)
    assert_array_equal(watched.hess_inv @ np.ones(3), plain.hess_inv @ np.ones(3))


@fits
@pytest.mark.parametrize("watch", [{"callback": lambda x: None}, {"history": True}])
def test_watching_a_fit_changes_nothing(given, watch):
    plain = sx.least_squares(misfit, [1, 1, 1], **given)
    watched = sx.least_squares(misfit, [1, 1, 1], **given, **watch)
    for field in plain:
        assert_array_equal(watched[field], plain[field], err_msg=field)


@pytest.mark.parametrize("jac", [None, system_jac])
def test_watching_a_root_changes_nothing(jac):
    plain = sx.root(system, [0.5, 2.5, 2.5], jac=jac)
    watched = sx.root(system, [0.5, 2.5, 2.5], jac=jac, callback=lambda x, F: None)
    for field in "x", "fun", "jac", "nit", "nfev", "njev", "message":
        assert_array_equal(watched[field], plain[field], err_msg=field)


def test_watching_a_curve_fit_changes_nothing():
    plain = sx.curve_fit(decay, TIMES, OBSERVED, [1, 1, 1])
    watched = sx.curve_fit(decay, TIMES, OBSERVED, [1, 1, 1], callback=lambda x: None)
    assert_allclose(watched[0], plain[0], rtol=1e-7)
    assert_allclose(watched[1], plain[1], rtol=1e-4)


@fits
def test_a_regular_fit_is_certified_and_is_scipys(given, kernels, no_general_solver):
    fun = Recorded(misfit)
    result = sx.least_squares(fun, [1, 1, 1], **given)
    tight = {"jac": misfit_jac, "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    exact = optimize.least_squares(misfit, [1, 1, 1], **(given | tight))
    assert result.success
    assert_allclose(result.x, exact.x, rtol=1e-3 if "ftol" in given else 1e-6)
    assert_allclose(result.jac.T @ result.jac, exact.jac.T @ exact.jac, rtol=1e-2)
    assert_array_equal(result.active_mask, exact.active_mask)
    assert (result.ncalls, fun.repeats()) == (len(fun), 0)


@pytest.mark.parametrize("precision", [0, 1e-6, 1e-3])
def test_precise_data_take_no_more_calls_than_rough(precision, kernels, no_general_solver):
    exact = decay(TIMES, *TRUTH)
    observed = exact + precision * (OBSERVED - exact)
    result = sx.least_squares(lambda p: decay(TIMES, *p) - observed, [1, 1, 1])
    assert_allclose(result.x, TRUTH, rtol=1e-8)
    assert result.ncalls <= sx.least_squares(misfit, [1, 1, 1]).ncalls + 4


@pytest.mark.parametrize("jac", [None, system_jac])
def test_a_regular_root_is_certified(jac, kernels, no_general_solver):
    fun = Recorded(system)
    x, info, flag, _ = sx.fsolve(fun, [0.5, 2.5, 2.5], fprime=jac, full_output=True)
    assert flag == 1
    assert_allclose(x, [1, 2, 3], rtol=1e-9)
    assert (info["nfev"], fun.repeats()) == (len(fun), 0)


IRREGULAR = {  # the call, and the least value
    "saddle": ({"fun": lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, "x0": [1, 0]}, 0),
    "redundant": ({"fun": lambda x: 1 + (x[0] + x[1] - 1) ** 2, "x0": [1, 2]}, 1),
    "quartic": ({"fun": lambda x: (x[0] - 1) ** 4 + (x[1] + x[0]) ** 2, "x0": [3, 2]}, 0),
    "repeated row": ({"fun": lambda x: x @ x, "x0": START, "constraints": [PLANE] * 2}, 1 / 3),
    "unpressed row": (
        {
            "fun": lambda x: x @ x,
            "x0": START,
            "constraints": [PLANE, BALL, LinearConstraint([1, -1, 0], 0)],
        },
        1 / 3,
    ),
}


@over(ROUTINE)
@pytest.mark.parametrize(("call", "least"), IRREGULAR.values(), ids=IRREGULAR)
def test_a_hand_over_repeats_no_call_and_counts_them_all(method, call, least, kernels):
    fun = Recorded(call["fun"])
    result = optimize.minimize(**(call | {"fun": fun}), method=method)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-9)
    assert (result.nfev, fun.repeats()) == (len(fun), 0)
    assert sum(stage["nit"] for stage in result.stages) == result.nit


@pytest.mark.parametrize("solve", [sx.least_squares, sx.root])
def test_so_does_that_of_a_fit_or_a_system(solve, kernels):
    fun = Recorded(lambda x: np.array([(x[0] + x[1] - 1) ** 2, np.sin(x[0] + x[1] - 1) ** 3]))
    result = solve(fun, [1.0, 0.5])
    assert result.success and abs(result.x.sum() - 1) < 1e-5
    assert (result.get("ncalls", result.nfev), fun.repeats()) == (len(fun), 0)


@over(NEWTONS)
def test_a_differenced_hessian_serves_several_steps(method, kernels):
    start = np.linspace(-1, 0.5, 8)
    lazy = optimize.minimize(rosen, start, jac=rosen_der, method=method)
    given = optimize.minimize(rosen, start, jac=rosen_der, hess=rosen_hess, method=method)
    assert lazy.success and names(lazy) == [method.__name__]
    assert_allclose(lazy.x, given.x, atol=1e-6)
    assert lazy.nhev < 0.75 * lazy.nit
    assert given.nhev >= given.nit  # one that the user gives is fresh at every step
    assert_allclose(lazy.hess, rosen_hess(lazy.x), rtol=1e-3, atol=0.5)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        (sx.cubic_newton, {"M": 1.0}),
        (sx.regularized_newton, {"gamma": 1.0}),
        (sx.newton, {"line_search": "backtracking"}),
        (sx.nonmonotone_newton, {"memory": 4}),
    ],
)
def test_prescribed_steps_have_a_fresh_hessian_each(method, option):
    result = method(rosen, np.linspace(-1, 0.5, 8), jac=rosen_der, **option)
    assert result.success
    assert result.nhev >= result.nit


@compiled
def test_a_linear_row_is_not_differenced_at_every_step():
    size = 12
    weights, row = np.arange(1.0, size + 1), Recorded(PLANE["fun"])
    result = sx.minimize(
        lambda x: weights @ np.exp(x), np.ones(size), constraints=PLANE | {"fun": row}
    )
    assert_allclose(weights * np.exp(result.x), result.multipliers[0], rtol=1e-5)
    assert len(row) < 0.75 * result.nit * size


def test_a_row_that_is_linear_only_at_first_is_differenced_again(kernels):
    def row(x):
        return 3 - x[0] - x[1] - max(x[0] - 1, 0) ** 3

    result = sx.minimize(
        lambda x: (x[0] - 6) ** 2 + (x[1] - 4) ** 2 + np.exp(-x[0]),
        [-9, -5],
        constraints={"type": "eq", "fun": row},
    )
    (a, b), y = result.x, result.multipliers[0]
    assert result.success and a > 1.2 and abs(row(result.x)) < 1e-9
    gradient = [2 * (a - 6) - np.exp(-a), 2 * (b - 4)]
    assert_allclose(gradient, [-y * (1 + 3 * (a - 1) ** 2), -y], rtol=1e-5)


@compiled
def test_a_start_that_is_zero_but_for_rounding_costs_what_zero_does():
    """Such starts come from an earlier solve."""
    given = {"bounds": [(-3, 3)] * 3, "constraints": PLANE}
    exact, rounded = (sx.minimize(bowl, [1, tiny, tiny], **given) for tiny in (0, 1e-16))
    assert_allclose(rounded.x, exact.x, atol=1e-6)
    assert rounded.nfev < 1.5 * exact.nfev


@over(ROUTINE)
def test_the_certified_hessian_gives_error_bars(method, kernels):
    result = optimize.minimize(bowl, START, method=method)
    assert_allclose(result.x, CENTRE, atol=1e-6)
    assert_allclose(np.array(result.hess_inv), np.linalg.inv(COUPLING), atol=2e-3)


def test_a_hinge_does_not_drift_along_what_the_start_leaves_open(kernels):
    """While the hinge is left of the data, it and the level have the same effect."""
    t = np.linspace(0.05, 5, 25)
    y = 1 + 2 * np.maximum(t - 2.1, 0)
    for level, slope in np.random.default_rng(0).uniform(0.5, 2, (20, 2)):
        found = sx.least_squares(
            lambda p: p[0] + p[1] * np.maximum(t - p[2], 0) - y, [level, slope, 0]
        )
        assert_allclose(found.x, [1, 2, 2.1], rtol=1e-6)


@pytest.mark.parametrize("given", [{"jac": decay_jac}, {"ftol": 1e-10}, {"sigma": np.eye(30)}])
def test_a_curve_fit_with_options_is_routine_too(given, kernels, no_general_solver):
    own, theirs = (
        lib.curve_fit(decay, TIMES, OBSERVED, [1, 1, 1], **given) for lib in (sx, optimize)
    )
    assert_allclose(own[0], TRUTH, rtol=1e-6)
    assert_allclose(own[1], theirs[1], rtol=1e-4)


def test_a_row_that_starts_flat_on_one_of_its_limits(kernels, no_general_solver):
    fun = Recorded(lambda x: (x - CENTRE) @ (x - CENTRE))
    ball = optimize.NonlinearConstraint(lambda x: x @ x, 0, 0.25)
    result = sx.minimize(fun, np.zeros(3), constraints=ball)
    assert_allclose(result.x, CENTRE / np.linalg.norm(CENTRE) / 2, atol=1e-7)
    assert len(fun) < 100


def test_unusual_constraints_are_left_to_the_general_solver(kernels):
    row = optimize.NonlinearConstraint(np.sum, 1, 1, jac=lambda x: csr_array(np.ones((1, 3))))
    assert_allclose(sx.minimize(lambda x: x @ x, START, constraints=row).x, 1 / 3)
    none = sx.minimize(bowl, START, constraints={"type": "ineq", "fun": lambda x: []})
    assert (none.multipliers.size, none.constr_violation) == (0, 0)


def test_leastsq_has_minpacks_covariance(kernels):
    own, theirs = (lib.leastsq(misfit, [1, 1, 1], full_output=True) for lib in (sx, optimize))
    assert_allclose(own[0], TRUTH, rtol=1e-7)
    assert_allclose(own[1], theirs[1], rtol=1e-4)


@compiled
@pytest.mark.parametrize(
    "call",
    [
        "sx.minimize(rosen, [0, 0])",
        "minimize(rosen, [0, 0], method=sx.cubic_newton, bounds=[(0, 0.5)] * 2)",
        "sx.minimize(rosen, [0, 0], constraints={'type': 'eq', 'fun': lambda x: x @ x - 1 + x[0]})",
        "sx.fsolve(lambda x: x**3 - 2, 1)",
        "sx.root(lambda x: x**3 - 2, 1)",
        "sx.least_squares(lambda x: [x[0] ** 2 - 2, x[0] - 1], [1])",
        "sx.leastsq(lambda x: [x[0] ** 2 - 2, x[0] - 1], [1])",
    ],
)
def test_a_plain_call_loads_no_general_solver(call):
    script = (
        "import sys; from scipy.optimize import minimize, rosen; import scipyx_methods as sx; "
        f"{call}; print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    ours = [
        name.split(".")[1:] for name in done.stdout.split() if name.startswith("scipyx_methods.")
    ]
    assert ["_routine"] in ours
    package = Path(sx.__file__).parent
    general = [parts for parts in ours if parts[0] in ("_plans", "_solvers", "_model")]
    files = {parts[-1] for parts in general if not package.joinpath(*parts).is_dir()}
    assert files <= {"thresholds", "options"}  # the second holds what a method asks of SQP


def test_plain_arguments_are_told_from_the_rest(kernels):
    for plain in 2, 2.0, [2], (2.0,), np.array([2]), np.array(2.0), [np.float64(2)]:
        assert_array_equal(kernels.plain_vector(plain), [2.0], strict=True)
    odd = [], "2", None, [np.nan], [np.inf], [2j], [[2.0]], np.ones((1, 1)), np.ones(1, np.float32)
    for value in *odd, np.ma.ones(1), [True]:
        assert kernels.plain_vector(value) is None
    start = np.array([1.0, 2.0])
    assert not np.shares_memory(kernels.plain_vector(start), start)
    assert_array_equal(kernels.plain_limits((0, [1, np.inf]), start), [[0, 0], [1, np.inf]])
    for bounds in (0, 1), (0, [3, 3, 3]), (np.nan, 3), (0,), optimize.Bounds(0, 3):
        assert kernels.plain_limits(bounds, start) is None
