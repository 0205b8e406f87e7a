"""`result.stages`, and when another method may take a step for the one that was asked for."""

import pickle
import pickletools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import OptimizeWarning, rosen, rosen_der
from scipy.special import expit
from support import (
    FIRST_ORDER,
    FITTERS,
    METHODS,
    Recorded,
    misfit,
    names,
    on_bowl,
    on_decay,
    on_rosenbrock,
    over,
)

import scipyx_methods as sx

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}
SPREAD = np.geomspace(1, 1e10, 30)


def system(x):
    return [x[0] ** 2 + x[1] - 3, x[0] - x[1] ** 3 + 7]


def saddle(x):
    return x[0] ** 2 - x[1] ** 2 + x[1] ** 4


def saddle_jac(x):
    return np.array([2 * x[0], 4 * x[1] ** 3 - 2 * x[1]])


def on_quadratic(method, eigenvalues, **options):
    """It is turned, so that no scaling of the variables makes it easier."""
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(eigenvalues.size,) * 2))[0]
    fun, jac = (lambda x: eigenvalues @ (Q @ x) ** 2), (lambda x: 2 * eigenvalues * (Q @ x) @ Q)
    return method(fun, Q.sum(axis=0), jac=jac, **options)


def on_spread(method, **options):
    return on_quadratic(method, SPREAD, **options)


RUNS = {
    "no iteration": lambda: on_bowl(sx.bfgs, options={"maxiter": 0}),
    "no value": lambda: sx.bfgs(lambda x: np.nan, [1.0]),
    "few calls": lambda: on_bowl(sx.lbfgs, jac=None, options={"maxfun": 9}),
    "no method named": lambda: sx.minimize(rosen, np.zeros(10)),
    "saddle": lambda: sx.bfgs(saddle, [1.0, 0.0], jac=saddle_jac),
    "stall": lambda: on_spread(sx.lbfgs),
    "sqp": lambda: on_rosenbrock(sx.newton, x0=[0, 0], constraints=DISC),
    "augmented lagrangian": lambda: on_rosenbrock(sx.steepest_descent, x0=[0, 0], constraints=DISC),
    "infeasible": lambda: on_rosenbrock(
        sx.bfgs, constraints=[DISC, {"type": "eq", "fun": lambda x: x[0] - 2}]
    ),
    "fit": lambda: on_decay(None),
    "constrained fit": lambda: on_decay(
        None, constraints={"type": "ineq", "fun": lambda p: 1.2 - p[1]}
    ),
    "root": lambda: sx.root(system, [1.0, 1.0]),
    "no root": lambda: sx.root(lambda x: [x[0] ** 2 + 1, x[1]], [1.0, 1.0]),
}


@pytest.mark.parametrize("run", RUNS)
def test_stages_account_for_the_whole_run_in_plain_data(run):
    result = RUNS[run]()
    for stage in result.stages:
        types = {key: type(value) for key, value in stage.items()}
        assert types == {"name": str, "nit": int, "nfev": int, "reason": str}
        assert stage["name"] and stage["reason"]
    for count in ("nit", "nfev"):
        assert sum(stage[count] for stage in result.stages) == result[count]
    opcodes = {opcode.name for opcode, *_ in pickletools.genops(pickle.dumps(result.stages))}
    assert not opcodes & {"GLOBAL", "STACK_GLOBAL"}
    assert pickle.loads(pickle.dumps(result)).stages == result.stages
    first, *later = names(result)
    assert (f"took over from {first}" in result.message) == bool(later)
    assert all(name in result.message for name in later)


@over(METHODS)
@pytest.mark.parametrize("problem", [on_bowl, on_rosenbrock])
def test_a_named_method_that_converges_takes_every_step(method, problem):
    result = problem(method)
    assert result.success
    assert names(result) == [method.__name__]


@over(FITTERS)
def test_so_does_a_named_method_for_fits_and_roots(method):
    assert names(on_decay(method)) == [method.__name__]
    assert names(sx.root(system, [1.0, 1.0], method=method)) == [method.__name__]


@over(FIRST_ORDER[1:])
def test_a_long_run_is_not_cut_short_while_it_converges(method):
    result = on_quadratic(method, np.geomspace(1, 3e3, 60))
    assert result.success
    assert result.nit > 300
    assert names(result) == [method.__name__]


@over([sx.lbfgs, sx.conjugate_gradient, sx.steepest_descent])
def test_a_named_method_that_crawls_is_finished_by_another(method):
    result = on_spread(method)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-8)
    assert names(result)[:2] == [method.__name__, "newton"]
    assert result.stages[0]["nit"] >= 128


def test_the_default_limit_ends_only_a_run_whose_steps_are_prescribed():
    result = on_spread(sx.steepest_descent, scaling="none")
    assert (result.status, result.nit) == (sx.Status.BUDGET_REACHED, 20000)
    assert names(result) == ["steepest_descent"]


def test_a_limit_of_the_user_s_is_never_passed():
    result = on_spread(sx.lbfgs, maxiter=300)
    assert (result.status, result.nit, names(result)) == (sx.Status.BUDGET_REACHED, 300, ["lbfgs"])


def test_prescribed_steps_that_converge_to_a_saddle_go_on_from_beyond_it():
    fixed = {"line_search": "fixed", "initial_step": 0.1}
    result = sx.steepest_descent(saddle, [1.0, 0.0], jac=saddle_jac, **fixed)
    assert result.fun == pytest.approx(-0.25)
    assert names(result) == ["steepest_descent", "probe", "steepest_descent"]


def test_constraints_name_the_stage_that_meets_them():
    assert names(RUNS["sqp"]()) == ["newton", "sqp"]
    assert names(RUNS["constrained fit"]()) == ["levenberg_marquardt", "sqp"]
    assert names(RUNS["augmented lagrangian"]())[:2] == ["steepest_descent", "augmented_lagrangian"]


def test_root_names_its_secant_steps_and_a_method_that_is_not_ours():
    assert names(RUNS["root"]()) == ["broyden"]
    result = sx.root(system, [1.0, 1.0], method=lambda *a, **k: sx.gauss_newton(*a, **k))
    assert result.success
    assert names(result)[0] == "custom"


@pytest.mark.parametrize("solver", [optimize.least_squares, optimize.root])
def test_a_method_of_root_need_return_only_x(solver):
    fun = Recorded(system)
    result = sx.root(fun, [1.0, 1.0], method=lambda f, x0, *_, **__: solver(f, x0))
    assert result.success
    assert result.nfev == len(fun) == sum(stage["nfev"] for stage in result.stages)


@over([sx.levenberg_marquardt, sx.modified_gauss_newton])
def test_prescribed_steps_of_a_fit_have_one_jacobian_each(method):
    result = method(system, [1.0, 1.0], memory=1)
    assert result.success
    assert result.nfev <= 2 * result.nit + 2
    assert result.njev >= result.nit > 3


@pytest.mark.parametrize("scaling", ["bb1", "bb2"])
@pytest.mark.parametrize("seed", range(8))
def test_prescribed_steps_that_are_lost_in_rounding_at_the_minimum_succeed(scaling, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 6)) * np.geomspace(1, 100, 6)
    y = rng.random(300) < expit(X @ np.geomspace(1, 0.01, 6))

    def jac(w):
        return X.T @ (expit(X @ w) - y)

    def fun(w):
        return np.sum(np.logaddexp(0, X @ w) - y * (X @ w))

    result = sx.steepest_descent(fun, np.zeros(6), jac=jac, scaling=scaling)
    assert result.success
    assert result.fun == pytest.approx(sx.newton(fun, result.x, jac=jac).fun, rel=1e-9)


@pytest.mark.parametrize("length", [0.02, 0.1])
def test_short_fixed_newton_steps_cross_a_concave_region(length):
    fixed = {"line_search": "fixed", "initial_step": length}
    result = sx.newton(saddle, [0.05, 0.01], jac=saddle_jac, **fixed)
    assert result.success
    assert result.fun == pytest.approx(-0.25)
    assert names(result) == ["newton"]


def test_an_interrupted_run_has_its_stages_so_far():
    def fun(x):
        if len(recorded) > 18:
            raise KeyboardInterrupt
        return rosen(x)

    recorded = Recorded(fun)
    with pytest.raises(KeyboardInterrupt) as caught:
        sx.bfgs(recorded, [0.0, 0.0], jac=rosen_der, constraints=DISC)
    partial = caught.value.partial_result
    assert names(partial) == ["bfgs", "sqp"]
    assert sum(stage["nit"] for stage in partial.stages) == partial.nit > 0


@pytest.mark.parametrize("option", ["_purpose", "_spent"])
def test_there_are_no_hidden_options(option):
    with pytest.warns(OptimizeWarning, match=option):
        sx.levenberg_marquardt(misfit, [1, 1, 1], **{option: 1})
