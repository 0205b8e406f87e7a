"""The promises that every least-squares method keeps."""

import inspect
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning
from support import FITTERS, TRUTH, Recorded, misfit, misfit_jac, on_decay, over

import scipyx_methods as sx
from scipyx_methods import problems

every = over(FITTERS)


@every
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", misfit_jac])
def test_result_describes_its_own_point(method, jac, kernels):
    result = on_decay(method, jac=jac)
    assert result.success
    assert result.status in (1, 2, 3, 4)
    assert_allclose(result.x, TRUTH, rtol=1e-7)
    assert_array_equal(result.fun, misfit(result.x))
    assert result.cost == pytest.approx(result.fun @ result.fun / 2)
    assert_allclose(result.jac, misfit_jac(result.x), atol=1e-6)
    assert_allclose(result.grad, result.jac.T @ result.fun, atol=1e-14)
    assert result.optimality == abs(result.grad).max()
    assert_array_equal(result.active_mask, 0)
    assert pickle.loads(pickle.dumps(result)).keys() == result.keys()


def test_signatures_begin_like_scipys():
    for name in ("least_squares", "curve_fit", "root"):
        theirs = list(inspect.signature(getattr(scipy.optimize, name)).parameters)
        assert list(inspect.signature(getattr(sx, name)).parameters)[: len(theirs)] == theirs


@every
def test_ways_to_name_the_method(method):
    expected = method(misfit, [1, 1, 1]).x
    assert_array_equal(on_decay(method.__name__).x, expected)
    assert on_decay(partial(method, max_nfev=2)).nfev == 2


def test_scipys_names_run_scipy():
    theirs = scipy.optimize.least_squares(misfit, [1, 1, 1], method="dogbox")
    assert_array_equal(on_decay("dogbox").x, theirs.x)
    for wrong in ("levenberg", sx.cubic_newton):
        with pytest.raises(ValueError, match="method"):
            on_decay(wrong)


@every
def test_counts_follow_scipys_convention(method):
    fun, jac = Recorded(misfit), Recorded(misfit_jac)
    result = on_decay(method, fun=fun, jac=jac)
    assert (result.nfev, result.njev) == (len(fun), len(jac))
    assert fun.repeats() == jac.repeats() == 0
    fun = Recorded(misfit)
    result = on_decay(method, fun=fun, jac="3-point")
    assert result.nfev + 6 * result.njev == result.ncalls == len(fun)
    assert fun.repeats() == 0


@every
def test_args_and_kwargs(method):
    result = on_decay(
        method,
        fun=lambda p, a, *, b: misfit(p - a * b),
        jac=lambda p, a, *, b: misfit_jac(p - a * b),
        args=(2,),
        kwargs={"b": 0.1},
    )
    assert_allclose(result.x, TRUTH + 0.2, rtol=1e-7)


@every
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("sizes", [[1, 1, 1], [1e4, 1e-4, 1], [1e-9, 1e-9, 1e-9]])
def test_defaults_do_not_depend_on_units(method, factor, sizes):
    result = on_decay(method, fun=lambda p: factor * misfit(p / sizes), x0=sizes)
    assert result.success
    assert_allclose(result.x / sizes, TRUTH, rtol=1e-6)


@every
@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_has_its_status(method, name, status):
    result = on_decay(method, **{name: 1e-2})
    assert result.status == status
    assert result.nfev < on_decay(method).nfev


@every
@pytest.mark.parametrize("limit", [{"max_nfev": 2}, {"maxfun": 6}, {"maxiter": 1}, {"maxtime": 0}])
def test_a_budget_stop_returns_the_best_point(method, limit):
    fun = Recorded(misfit)
    result = on_decay(method, fun=fun, x0=[9, 0.1, -3], jac=misfit_jac, **limit)
    assert (result.success, result.status) == (False, 0)
    assert result.cost == pytest.approx(min(misfit(p) @ misfit(p) / 2 for p in fun.points))
    assert_array_equal(result.jac, misfit_jac(result.x))


@every
def test_callback(method):
    states = []

    def callback(intermediate_result):
        states.append(intermediate_result)
        if intermediate_result.nit == 2:
            raise StopIteration

    result = on_decay(method, callback=callback)
    assert (result.success, result.status) == (False, -2)
    assert states[-1].cost == result.cost < states[0].cost
    assert {"x", "fun", "nit", "nfev", "cost"} <= states[0].keys()


@every
def test_exceptions_carry_the_best_point(method):
    fun = Recorded(lambda p: misfit(p) if len(fun) < 4 else 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        on_decay(method, fun=fun, jac=misfit_jac)
    costs = [misfit(p) @ misfit(p) / 2 for p in fun.points[:3]]
    assert caught.value.partial_result.cost == pytest.approx(min(costs))


@every
def test_verbose(method, capfd):
    lines = []
    for verbose in range(3):
        result = on_decay(method, verbose=verbose)
        lines.append(capfd.readouterr().out.count("\n"))
    assert lines == [0, 2, 3 + result.nit]


@every
@pytest.mark.parametrize("exact", [False, True])
def test_reused_buffers(method, exact):
    F, J = np.empty(30), np.empty((30, 3))

    def fun(p):
        F[:] = misfit(p)
        p -= 3
        return F

    def jac(p):
        J[:] = misfit_jac(p)
        return J

    result = on_decay(method, fun=fun, jac=jac if exact else "2-point")
    assert_array_equal(result.x, on_decay(method, jac=misfit_jac if exact else "2-point").x)
    assert not np.shares_memory(result.fun, F)
    assert not np.shares_memory(result.jac, J)


@every
@pytest.mark.parametrize("start", [0, 1e-12, 1e-300, 1e12])
def test_start_of_the_wrong_size(method, start):
    result = method(lambda p: p - [7, 4], [start, start])
    assert result.success
    assert_allclose(result.x, [7, 4], rtol=1e-12)


@every
def test_leaving_the_domain(method):
    result = method(lambda p: np.log(p) + 3 if p > 0 else np.nan, 5.0)
    assert_allclose(result.x, np.exp(-3))


@every
def test_non_finite_start(method):
    with pytest.raises(ValueError, match="not finite"):
        method(lambda p: [np.nan], [1.0])
    assert not method(lambda p: [0.0, 1.0], [1.0], lambda p: np.full((2, 1), np.nan)).success


@every
def test_a_wrong_jacobian_is_not_a_success(method):
    result = on_decay(method, jac=lambda p: -misfit_jac(p))
    assert (result.success, result.status) == (False, -1)
    assert "check_derivatives" in result.message


@every
@pytest.mark.parametrize("hidden", [False, True])
def test_single_precision(method, hidden):
    def fun(p):
        F = misfit(p.astype(np.float32)).astype(np.float32)
        return F.astype(float) if hidden else F

    result = on_decay(method, fun=fun)
    assert result.success
    assert_allclose(result.x, TRUTH, rtol=1e-3)


@every
@given(m=st.integers(1, 30), n=st.integers(1, 18), rank=st.integers(1, 18), seed=st.integers(0, 99))
def test_linear_problems_of_any_shape_and_rank(kernels, method, m, n, rank, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    b = rng.standard_normal(m)
    result = method(lambda x: A @ x - b, np.zeros(n), lambda x: A, x_scale=1.0)
    assert result.success
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=1e-12)[0], rtol=1e-5, atol=1e-6)


@every
def test_tall_problem_is_factorised_in_blocks(method, kernels):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5000, 7)), rng.standard_normal(5000)
    result = method(lambda x: A @ x - b, np.ones(7), lambda x: A)
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-6)


@every
def test_accuracy_is_that_of_an_orthogonal_factorisation(method):
    A = np.vander(np.linspace(0, 1, 40), 14)  # its normal equations are singular in float64
    result = method(lambda x: A @ (x - 1), np.zeros(14), lambda x: A)
    assert_allclose(result.x, 1, rtol=1e-5)


@over(FITTERS[:2])
@pytest.mark.parametrize("problem", problems.more_garbow_hillstrom(), ids=lambda p: p.name)
@pytest.mark.parametrize("exact", [False, True])
def test_standard_problems(method, problem, exact):
    result = method(problem.residuals, problem.x0, problem.residual_jac if exact else "2-point")
    assert result.success, result.message
    least = 48.9842 if problem.name == "freudenstein_roth" and result.cost > 1 else problem.f_min
    assert 2 * result.cost == pytest.approx(least, rel=1e-5, abs=1e-18)


@np.errstate(over="ignore")
def test_a_parameter_is_not_lost_on_a_plateau():
    t = np.array([1.0, 2, 3, 5, 7, 10])
    result = sx.least_squares(
        lambda p: p[0] * -np.expm1(-p[1] * t) + 200 * np.expm1(-t / 2), [1, 1]
    )
    assert_allclose(result.x, [200, 0.5])


def cubic_root_loss(z):
    return np.array([3 * np.cbrt(1 + z) - 3, (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)])


@every
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", cubic_root_loss])
def test_robust_losses_agree_with_scipy(method, loss):
    def fun(p):
        return misfit(p) + 3 * (np.arange(30) % 7 == 3)

    ours = on_decay(method, fun=fun, x0=[2, 1, 0.6], jac=misfit_jac, loss=loss, f_scale=0.2)
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    theirs = scipy.optimize.least_squares(fun, TRUTH, misfit_jac, loss=loss, f_scale=0.2, **tight)
    assert ours.success
    for name in ("x", "cost", "fun", "jac"):
        assert_allclose(ours[name], theirs[name], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("search", ["backtracking", "weak-wolfe"])
def test_line_search_form_follows_its_rule(search):
    x = np.ones(3)
    alpha = 10 + misfit(x) @ misfit(x) / 2
    J = misfit_jac(x)
    direction = -np.linalg.solve(J.T @ J + alpha * np.eye(3), J.T @ misfit(x))
    options = {"jac": misfit_jac, "line_search": search}
    assert_allclose(on_decay(None, maxiter=1, **options).x, x + direction)
    assert_allclose(on_decay(None, **options).x, TRUTH, rtol=1e-6)


@every
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("x0", [[1.0, 1, 1]]),
        ("x0", [1j, 1, 1]),
        ("jac", "exact"),
        ("jac", lambda p: np.ones((3, 30))),
        ("fun", lambda p: np.ones((4, 4))),
        ("loss", "l2"),
        ("f_scale", 0),
        ("x_scale", "auto"),
        ("x_scale", [1, -1, 1]),
        ("diff_step", [1, 2]),
        ("max_nfev", 0),
        ("verbose", 3),
        ("ftol", -1),
    ],
)
def test_bad_arguments_are_named(method, name, value):
    with pytest.raises(ValueError, match=name):
        on_decay(method, **{name: value})


@every
def test_unknown_option_names_the_nearest(method):
    with pytest.warns(OptimizeWarning, match="max_nfev"):
        on_decay(method, maxnfev=1)
