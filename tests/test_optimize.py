"""The module `optimize`. The truth is what SciPy's own functions give for the same call."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
)

import scipyx_methods as sx
from scipyx_methods import optimize, problems

BY_VALUES = ["Nelder-Mead", "Powell", "COBYLA", "COBYQA"]
BY_GRADIENTS = ["CG", "BFGS", "L-BFGS-B", "TNC", "SLSQP"]
BY_HESSIANS = ["Newton-CG", "dogleg", "trust-ncg", "trust-exact", "trust-krylov", "trust-constr"]
NAMES = BY_VALUES + BY_GRADIENTS + BY_HESSIANS
OURS = """
minimize fmin fmin_powell fmin_cg fmin_bfgs fmin_ncg fmin_l_bfgs_b fmin_tnc fmin_slsqp fmin_cobyla
least_squares curve_fit leastsq fsolve root
""".split()  # noqa: SIM905
LOGISTIC = problems.logistic_regression(4)
every_name = pytest.mark.parametrize("method", NAMES)
recent = pytest.mark.skipif(scipy.__version__ < "1.17", reason="it compares with SciPy 1.17")


def derivatives(method, jac=LOGISTIC.jac, hess=LOGISTIC.hess):
    given = {} if method in BY_VALUES else {"jac": jac}
    return given | ({"hess": hess} if method in BY_HESSIANS else {})


def counted(fun):
    def wrapper(x, *args):
        wrapper.calls += 1
        return fun(x, *args)

    wrapper.calls = 0
    return wrapper


def test_it_has_every_name_of_scipys_and_patches_none():
    assert optimize.__all__ == scipy.optimize.__all__
    own = {n for n in optimize.__all__ if getattr(optimize, n) is not getattr(scipy.optimize, n)}
    assert own == set(OURS)
    assert scipy.optimize.minimize.__module__.startswith("scipy.")
    assert "optimize" not in sx.__all__


def test_it_loads_on_first_use():
    code = "import sys, scipyx_methods as sx; assert 'scipyx_methods.optimize' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"{code}; sx.optimize.fmin"], check=True)


@pytest.mark.parametrize("name", OURS)
def test_the_signatures_are_scipys(name):
    ours, theirs = (inspect.signature(getattr(lib, name)) for lib in (optimize, scipy.optimize))
    for mine, other in zip(ours.parameters.values(), theirs.parameters.values(), strict=False):
        if other.kind != other.VAR_KEYWORD:
            assert (mine.name, mine.kind) == (other.name, other.kind)
        if isinstance(other.default, str):
            assert mine.default == other.default
        elif isinstance(other.default, int | float) and mine.name not in ("x_scale", "iprint"):
            assert mine.default == pytest.approx(other.default, rel=1e-5)
    assert len(ours.parameters) >= len(theirs.parameters)


@recent
@every_name
def test_a_result_has_scipys_fields_and_is_at_least_as_accurate(method):
    fun, call = counted(LOGISTIC.fun), derivatives(method) | {"method": method}
    ours = optimize.minimize(fun, LOGISTIC.x0, **call)
    theirs = scipy.optimize.minimize(LOGISTIC.fun, LOGISTIC.x0, **call)
    assert ours.success is True
    assert ours.nfev == fun.calls
    assert ours.fun <= theirs.fun + 1e-9
    assert ours.status == theirs.status or method in ("TNC", "trust-constr")
    assert theirs.keys() <= ours.keys()
    for field in theirs.keys() - {"final_simplex"}:
        assert np.shape(ours[field]) == np.shape(theirs[field])
        assert isinstance(ours[field], np.ndarray) == isinstance(theirs[field], np.ndarray)
    assert_array_equal(pickle.loads(pickle.dumps(ours)).x, ours.x)


@every_name
@pytest.mark.parametrize("weight", [1e-9, 1e6])
def test_odd_units_do_not_fool_the_default_tolerances(method, weight):
    given = derivatives(method, lambda x: weight * rosen_der(x), lambda x: weight * rosen_hess(x))
    result = optimize.minimize(lambda x: weight * (1 + rosen(x)), [-1.2, 1], method=method, **given)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B", "SLSQP"])
@pytest.mark.parametrize("gradient", [True, False])
def test_an_estimate_finds_a_variable_whose_unit_is_far_off(method, gradient):
    unit, centre = np.r_[np.ones(11), 1e5], np.linspace(1, 2, 12)
    call = {"jac": lambda x: 2 * (x / unit - centre) / unit} if gradient else {}
    if method == "SLSQP":
        call["constraints"] = {"type": "eq", "fun": lambda x: x[0] - centre[0]}
    result = optimize.minimize(
        lambda x: 3 + np.sum((x / unit - centre) ** 2), 0.5 * unit, method=method, **call
    )
    assert result.success
    assert result.fun - 3 < 1e-6


def test_a_symmetric_start_does_not_end_on_its_saddle():
    centre = np.linspace(1, 2, 10)

    def fun(x):
        across, along = x[10] - x[11], x[10] + x[11]
        return np.sum(np.cosh(x[:10] - centre)) + (across**2 - 1) ** 2 + (along - 1) ** 2

    assert optimize.minimize(fun, np.zeros(12)).fun == pytest.approx(10)


def test_steps_keep_off_a_direction_that_f_ignores():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(40, 12)) * 10 ** rng.uniform(-1, 1, 12)
    A -= A.mean(axis=1, keepdims=True)
    y = rng.normal(size=40)

    def fun(x):
        return np.sum((A @ x - y) ** 2), 2 * (A @ x - y) @ A

    result = optimize.minimize(fun, np.zeros(12), jac=True, method="L-BFGS-B")
    assert result.success
    assert abs(result.x.sum()) < 1e-8


@recent
@pytest.mark.parametrize("method", sorted(set(NAMES) - {"TNC"}))
def test_a_limit_has_scipys_status(method):
    call = derivatives(method, rosen_der, rosen_hess) | {"method": method}
    call["options"] = {"maxiter": 6 if method == "COBYLA" else 2}
    ours, theirs = (lib.minimize(rosen, [-1.2, 1], **call) for lib in (optimize, scipy.optimize))
    assert (ours.success, ours.status, ours.message) == (False, theirs.status, theirs.message)
    assert ours.nfev <= 6 if method == "COBYLA" else ours.nit == 2


@recent
@pytest.mark.parametrize("method", sorted(set(NAMES) - {"TNC"}))
def test_twice_the_iterations_that_scipy_took_are_enough(method):
    call = derivatives(method) | {"method": method}
    theirs = scipy.optimize.minimize(LOGISTIC.fun, LOGISTIC.x0, **call)
    options = {"maxiter": 2 * theirs.get("nit", theirs.nfev)}
    assert optimize.minimize(LOGISTIC.fun, LOGISTIC.x0, **call, options=options).success


@pytest.mark.parametrize("method", ["Nelder-Mead", "Powell", "COBYQA"])
@pytest.mark.parametrize("limit", [1, 7, 30, 200])
def test_maxfev_counts_every_call(method, limit):
    fun = counted(rosen)
    result = optimize.minimize(fun, np.zeros(4), method=method, options={"maxfev": limit})
    assert fun.calls == result.nfev <= limit


@pytest.mark.parametrize("method", BY_VALUES)
def test_a_name_that_takes_no_gradient_does_not_call_it(method):
    with pytest.warns(RuntimeWarning, match="does not use gradient") as caught:
        result = optimize.minimize(rosen, [0, 0], method=method, jac=lambda x: 1 / 0)
    assert result.success
    assert caught[0].filename == __file__


def test_bounds_that_a_method_cannot_handle_are_left_out_with_scipys_warning():
    with pytest.warns(RuntimeWarning, match="cannot handle bounds"):
        result = optimize.minimize(rosen, [0, 0], method="BFGS", bounds=[(0, 0.5)] * 2)
    assert_allclose(result.x, 1, atol=1e-4)


def test_bad_names_and_options_are_named():
    with pytest.raises(ValueError, match="Unknown solver BGFS"):
        optimize.minimize(rosen, [0, 0], method="BGFS")
    with pytest.raises(ValueError, match="ftol"):
        optimize.minimize(rosen, [0, 0], method="SLSQP", options={"ftol": -1})
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xatol"):
        optimize.minimize(rosen, [0, 0], method="BFGS", options={"xatol": 1})


@pytest.mark.parametrize("name", ["ftol", "xtol", "gtol"])
def test_minus_one_is_the_default_of_tnc(name):
    assert optimize.minimize(rosen, [-1.2, 1], method="TNC", options={name: -1}).success


@pytest.mark.parametrize("method", ["BFGS", "CG", "L-BFGS-B", "trust-exact"])
def test_a_given_gtol_is_met_and_is_enough(method):
    call = derivatives(method) | {"method": method}
    options = {"ftol": 0} if method == "L-BFGS-B" else {}
    loose, tight = (
        optimize.minimize(LOGISTIC.fun, LOGISTIC.x0, **call, options=options | {"gtol": gtol})
        for gtol in (0.1, 1e-11)
    )
    assert np.abs(LOGISTIC.jac(tight.x)).max() <= 1e-11 < np.abs(LOGISTIC.jac(loose.x)).max() <= 0.1


def two_wells(x):
    return (x[0] ** 2 - 4) ** 2 - x[0]


def test_the_initial_simplex_is_the_start():
    fun, options = counted(two_wells), {"initial_simplex": [[2.0], [2.2]]}
    result = optimize.minimize(fun, [-2.0], method="Nelder-Mead", options=options)
    assert result.x[0] > 2
    assert result.nfev == fun.calls
    assert_array_equal(result.final_simplex[0][0], result.x)


@pytest.mark.parametrize("method", ["COBYLA", "COBYQA"])
def test_a_target_ends_the_run(method):
    options = {"f_target": -5}
    result = optimize.minimize(lambda x: x[0] + x[1] ** 2, [1, 1], method=method, options=options)
    assert (result.success, result.status) == (True, 1)
    assert result.fun <= -5


@pytest.mark.parametrize("options", [{"initial_simplex": [[2.0], [2.2]]}, {"f_target": -5}])
def test_our_own_methods_warn_of_an_option_that_they_cannot_honour(options):
    with pytest.warns(OptimizeWarning, match=next(iter(options))):
        scipy.optimize.minimize(two_wells, [-2.0], method=sx.bfgs, options=options)


def test_powells_directions_may_leave_a_variable_out():
    with pytest.warns(OptimizeWarning, match="not full rank"):
        x = optimize.fmin_powell(rosen, [0.0, 4.0], direc=[[1, 0], [0, 0]], disp=0)
    assert x[1] == pytest.approx(4)
    assert abs(rosen_der(x)[0]) < 1e-2


@every_name
@pytest.mark.parametrize("form", ["x", "result"])
def test_a_callback_is_called_once_for_each_iteration(method, form):
    seen = []

    def by_result(intermediate_result):
        seen.append(intermediate_result.x)

    def by_x(x, *state):
        assert len(state) == (method == "trust-constr")
        seen.append(x)

    callback = by_x if form == "x" or method == "TNC" else by_result
    call = derivatives(method, rosen_der, rosen_hess) | {"method": method, "callback": callback}
    result = optimize.minimize(rosen, [-1.2, 1], **call)
    assert len(seen) == result.nit
    assert_array_equal(seen[-1], result.x)


def test_the_callback_of_trust_constr_stops_by_returning_true():
    result = optimize.minimize(
        rosen, [-1.2, 1], method="trust-constr", callback=lambda x, state: state.niter == 3
    )
    assert (result.success, result.status, result.nit) == (False, 3, 3)


@recent
def test_the_multipliers_of_slsqp_are_in_its_order():
    rows = [
        {"type": "ineq", "fun": lambda x: [0.9 - x.sum(), 5 - x[0]]},
        NonlinearConstraint(lambda x: x[[0, 2]], [-1, 0.3], [0.1, 0.3]),
        {"type": "eq", "fun": lambda x: x[1] - 0.1},
    ]
    with pytest.warns(OptimizeWarning, match="Equality and inequality"):
        theirs = scipy.optimize.minimize(rosen, np.zeros(4), constraints=rows, tol=1e-13)
    ours = optimize.minimize(rosen, np.zeros(4), constraints=rows)
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-3)


def test_the_fields_of_trust_constr_satisfy_its_equation():
    rows = [LinearConstraint([[1, 1, 0]], -1, 0.3), NonlinearConstraint(lambda x: x @ x, 0.3, 3)]
    bounds = [(-1, 0.2)] * 2 + [(0, 1)]
    call = {"method": "trust-constr", "bounds": bounds, "constraints": rows}
    ours = optimize.minimize(rosen, [0, 0, 0.5], **call)
    assert [v.shape for v in ours.v] == [c.shape for c in ours.constr] == [(1,), (1,), (3,)]
    assert_allclose(ours.constr[1], ours.x @ ours.x)
    assert_allclose(ours.jac[1], [2 * ours.x], atol=1e-6)
    assert_allclose(ours.grad, rosen_der(ours.x), atol=1e-4)
    assert_allclose(
        -sum(J.T @ v for J, v in zip(ours.jac, ours.v, strict=True)), ours.grad, atol=1e-3
    )
    assert ours.v[1] < 0 < max(ours.v[0], ours.v[2][0])


@pytest.mark.parametrize(("gap", "success"), [(1e-7, True), (1e-3, False)])
def test_rows_may_contradict_each_other_within_the_tolerance(gap, success):
    row = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = optimize.minimize(
        lambda w: w @ w, np.zeros(3), bounds=[(0, (1 - gap) / 3)] * 3, constraints=row
    )
    assert (result.success, result.status) == (success, 0 if success else 4)
    assert_allclose(result.x, 1 / 3, atol=2 * gap + 1e-6)


@recent
@pytest.mark.parametrize("method", ["Nelder-Mead", "BFGS", "Newton-CG", "SLSQP", "L-BFGS-B"])
def test_disp_prints_scipys_lines(method, capsys):
    options = {} if method == "L-BFGS-B" else {"disp": True}
    labels = []
    for lib in optimize, scipy.optimize:
        lib.minimize(
            LOGISTIC.fun, LOGISTIC.x0, method=method, **derivatives(method), options=options
        )
        labels.append([line.split(":")[0] for line in capsys.readouterr().out.splitlines()])
    assert labels[0] == labels[1]


FULL = {"full_output": True, "disp": 0, "retall": True}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("fmin", FULL),
        ("fmin_powell", FULL),
        ("fmin_cg", FULL),
        ("fmin_bfgs", FULL),
        ("fmin_ncg", FULL | {"fprime": LOGISTIC.jac}),
        ("fmin_l_bfgs_b", {"approx_grad": True, "bounds": [(None, 0.1)] * 4}),
        ("fmin_tnc", {"fprime": LOGISTIC.jac, "disp": 0}),
        (
            "fmin_slsqp",
            {"eqcons": [np.sum], "ieqcons": [lambda x: x[0]], "iprint": 0, "full_output": 1},
        ),
    ],
)
def test_the_older_functions_give_scipys_tuples(name, given):
    ours, theirs = (
        getattr(lib, name)(LOGISTIC.fun, LOGISTIC.x0, **given) for lib in (optimize, scipy.optimize)
    )
    assert_allclose(ours[0], theirs[0], atol=5e-3)
    for mine, other in zip(ours, theirs, strict=True):
        if isinstance(other, dict):
            assert mine.keys() == other.keys()
        elif isinstance(other, list):
            assert_array_equal([mine[0], mine[-1]], [LOGISTIC.x0, ours[0]])
        else:
            assert np.shape(mine) == np.shape(other)
            assert isinstance(mine, float) == isinstance(other, float)


def test_fmin_cobyla_gives_its_own_arguments_to_the_constraints():
    x = optimize.fmin_cobyla(
        lambda x, c: c * x.sum(), [1, 1], lambda x, r: r - x @ x, args=(3,), consargs=(2,)
    )
    assert_allclose(x, -1, atol=1e-4)


@pytest.mark.parametrize("method", ["trf", "dogbox", "lm"])
def test_the_names_of_fits_run_our_solver(method):
    t = np.arange(6.0)
    y = 3 * np.exp(-0.4 * t) + 0.01 * np.cos(5 * t)

    def model(t, a, b):
        return a * np.exp(-b * t)

    result = optimize.least_squares(lambda p: model(t, *p) - y, [1, 1], method=method)
    assert result.stages[0]["name"] == "levenberg_marquardt"
    ours, theirs = (
        lib.curve_fit(model, t, y, [1, 1], method=method, full_output=True)
        for lib in (optimize, scipy.optimize)
    )
    assert_allclose(result.x, theirs[0], rtol=1e-6)
    assert_allclose(ours[1], theirs[1], rtol=1e-4)
    assert theirs[2].keys() <= ours[2].keys()


@pytest.mark.parametrize("method", ["hybr", "lm"])
@pytest.mark.parametrize("paired", [False, True])
def test_root_has_minpacks_fields(method, paired):
    def fun(x):
        F = np.array([x[0] * x[1] - 6, x.sum() - 5])
        return (F, np.array([x[::-1], [1, 1]])) if paired else F

    ours, theirs = (
        lib.root(fun, [0.0, 4.0], method=method, jac=paired) for lib in (optimize, scipy.optimize)
    )
    assert ours.success
    assert_allclose(ours.x, [2, 3])
    assert theirs.keys() <= ours.keys()
    assert np.shape(ours.fjac) == np.shape(theirs.fjac)


def test_root_with_lm_is_a_fit_and_other_names_are_scipys():
    fitted = optimize.root(lambda x: [x[0] - 1, x[0] - 2], [0], method="lm")
    assert fitted.success
    assert_allclose(fitted.x, 1.5)
    ours, theirs = (lib.root(np.cos, [1.0], method="krylov") for lib in (optimize, scipy.optimize))
    assert_array_equal(ours.x, theirs.x)


@pytest.mark.parametrize("seed", range(4))
def test_leastsq_gives_the_others_a_covariance_when_a_mapped_parameter_is_at_its_limit(seed):
    t = np.linspace(0, 10, 200)
    y = 6 * np.exp(-((t - 5.5) ** 2) / 2) + np.random.default_rng(seed).normal(0, 0.1, t.size)

    def misfit(height, centre, width):
        return height * np.exp(-((t - centre) ** 2) / (2 * width**2)) - y

    def mapped(q):
        return misfit(2.5 * (1 + np.sin(q[0])), *q[1:])

    covariance = sx.leastsq(mapped, [0.1, 5, 1.5], epsfcn=1e-10, full_output=True)[1]
    held = scipy.optimize.leastsq(lambda q: misfit(5, *q), [5, 1.5], full_output=True)[1]
    assert 1e3 < covariance[0, 0] < np.inf
    assert_allclose(covariance.diagonal()[1:] / held.diagonal(), 1, atol=0.6)
    assert (
        sx.leastsq(lambda q: misfit(q[0] * q[1], 5.5, q[2]), [1, 2, 1], full_output=True)[1] is None
    )
    assert sx.leastsq(lambda q: misfit(q[0], 5.5, q[2]), [1, 2, 1], full_output=True)[1] is None


@every_name
def test_a_start_that_is_not_finite_is_a_failure(method):
    result = optimize.minimize(rosen, [np.nan, 1], method=method)
    assert not result.success
    assert "x0 must be finite" in result.message


def test_a_slightly_wrong_gradient_still_leads_to_the_minimum():
    result = optimize.minimize(
        LOGISTIC.fun,
        LOGISTIC.x0,
        jac=lambda x: LOGISTIC.jac(x) + 0.05 * np.cos(x),
        method="L-BFGS-B",
    )
    assert result.success
    assert result.fun < scipy.optimize.minimize(LOGISTIC.fun, LOGISTIC.x0).fun + 1e-2


@pytest.mark.parametrize("method", ["Nelder-Mead", "COBYLA"])
def test_a_name_that_takes_no_gradient_takes_the_value_of_a_pair(method):
    with pytest.warns(RuntimeWarning, match="does not use gradient"):
        result = optimize.minimize(lambda x: (1 + x @ x, None), [1, 2], jac=True, method=method)
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("method", ["L-BFGS-B", "SLSQP", "Powell"])
def test_the_huge_curvature_of_a_root_does_not_hide_its_slope(method):
    costs = np.array([0.1, 1, 5])
    result = optimize.minimize(
        lambda x: x @ costs - np.sqrt(x).sum(), [1, 1, 1], method=method, bounds=[(0, 10)] * 3
    )
    assert result.success
    assert_allclose(result.x, [10, 0.25, 0.01], rtol=1e-2)


def test_a_submodule_that_scipy_loads_on_demand_can_be_imported():
    theirs = pytest.importorskip("scipy.optimize.elementwise")
    from scipyx_methods.optimize.elementwise import find_root

    assert find_root is theirs.find_root
    assert optimize.elementwise is theirs
