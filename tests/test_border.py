"""A call means the same on the short path, in a plan and in the general solver."""

import itertools
import pickle
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import (
    OBSERVED,
    SECOND_ORDER,
    TIMES,
    TRUTH,
    Recorded,
    bowl,
    bowl_hess,
    bowl_jac,
    decay,
    misfit,
    misfit_jac,
    over,
)

import scipyx_methods as sx
from scipyx_methods._api import root
from scipyx_methods._routine.fit.gate import FitGate
from scipyx_methods._routine.gate import Way
from scipyx_methods._routine.minimize.gate import Gate
from scipyx_methods._routine.root import short_path

compiled = pytest.mark.skipif(not sx.COMPILED, reason="the extension is not built")
GATES = (Gate, "way"), (FitGate, "way"), (root, "way_of_root"), (short_path, "way_of_root")


def at_most(way, patch):
    """Keep every call from a shorter way than this."""
    for owner, name in GATES:
        gate = getattr(owner, name)
        patch.setattr(owner, name, lambda *args, gate=gate: min(gate(*args), way))


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def system(x, shift=1.0):
    return x**3 + x[::-1] / 10 - shift * np.array([1, 2, 3])


def system_jac(x):
    return np.diag(3 * x**2) + np.eye(3)[::-1] / 10


def minimize(**given):
    result = optimize.minimize(**{"fun": bowl, "x0": [3, 1, -1], "method": sx.cubic_newton} | given)
    return result.x, result.success


def least_squares(**given):
    result = sx.least_squares(**{"fun": misfit, "x0": [1, 1, 1]} | given)
    return result.x, result.success


def curve_fit(**given):
    usual = {"f": decay, "xdata": TIMES, "ydata": OBSERVED, "p0": [1, 1, 1]}
    popt, pcov = sx.curve_fit(**usual | given)
    return np.r_[popt, np.sqrt(pcov.diagonal()) / 100], True


def find_root(**given):
    result = sx.root(**{"fun": system, "x0": [1, 1, 1]} | given)
    return result.x, result.success


ONES = np.ones(TIMES.size)
ACCEPTED = [
    (minimize, {"x0": np.array([3, 1, -1], ">f8")}),
    (minimize, {"fun": lambda x: pickled(np.array([bowl(x)]))}),
    (minimize, {"fun": lambda x, c: bowl(x) + c, "args": 2}),
    (minimize, {"jac": lambda x: bowl_jac(x).tolist(), "hess": lambda x: bowl_hess(x).tolist()}),
    (minimize, {"fun": lambda x: (bowl(x), bowl_jac(x)), "jac": True}),
    (minimize, {"bounds": [(None, 0.5), (-2, -2), (-np.inf, None)]}),
    (minimize, {"constraints": {"type": "EQ", "fun": lambda x, c: x.sum() - c, "args": (1,)}}),
    (minimize, {"options": {"maxiter": 1e3, "gtol": np.float32(1e-7), "disp": None}}),
    (least_squares, {"loss": "soft_l1", "f_scale": 1e200}),
    (least_squares, {"loss": "linear", "f_scale": 1e-200}),
    (least_squares, {"diff_step": 1e-6}),
    (least_squares, {"diff_step": [1e-6, 1e-7, 1e-8], "x0": [1, 1, 0]}),
    (least_squares, {"jac": lambda p: misfit_jac(p).T.copy().T, "max_nfev": 100.0}),
    (least_squares, {"bounds": optimize.Bounds(0, [2, 9, 9]), "xtol": None}),
    (least_squares, {"fun": lambda p, *, c: c * misfit(p), "kwargs": {"c": 1e-30}}),
    (curve_fit, {"sigma": ONES[None]}),
    (curve_fit, {"sigma": 0.1, "absolute_sigma": True}),
    (curve_fit, {"sigma": np.diag(ONES)}),
    (curve_fit, {"xdata": pickled(TIMES), "ydata": OBSERVED.tolist(), "p0": (1, 1, 1)}),
    (curve_fit, {"epsfcn": 1e-10, "xtol": 1e-8}),
    (curve_fit, {"bounds": (0, np.inf), "p0": None}),
    (find_root, {"args": 2.0}),
    (find_root, {"jac": lambda x: system_jac(x).T, "options": {"col_deriv": True}}),
    (find_root, {"fun": lambda x: (system(x), system_jac(x)), "jac": True}),
    (find_root, {"fun": lambda x: pickled(system(x)).tolist(), "options": {"eps": 1e-10}}),
    (find_root, {"x0": np.ones((3, 1), np.float32), "tol": 1e-12}),
]
REFUSED = [
    (minimize, {"x0": [1, np.nan, 1]}),
    (minimize, {"fun": lambda x: x}),
    (minimize, {"jac": lambda x: x[:2]}),
    (minimize, {"jac": bowl_jac, "hess": lambda x: np.eye(2)}),
    (minimize, {"bounds": [(1, 0)] * 3}),
    (minimize, {"options": {"gtol": -1}}),
    (least_squares, {"fun": lambda p: misfit(p) * np.nan}),
    (least_squares, {"f_scale": -1, "loss": "huber"}),
    (least_squares, {"loss": "hubber"}),
    (least_squares, {"ftol": None, "xtol": None, "gtol": None}),
    (least_squares, {"jac": lambda p: misfit_jac(p).T}),
    (curve_fit, {"sigma": ONES[1:]}),
    (curve_fit, {"ydata": OBSERVED + np.inf}),
    (curve_fit, {"f": lambda t, a, k, c: decay(t, a, k, c)[1:]}),
    (find_root, {"fun": lambda x: system(x) + 1j}),
    (find_root, {"jac": lambda x: np.eye(2)}),
    (find_root, {"options": {"xtol": -1}}),
]


def label(value):
    return " ".join(value) if isinstance(value, dict) else value.__name__


@pytest.mark.parametrize(("solve", "given"), ACCEPTED, ids=label)
def test_odd_arguments_give_one_answer(solve, given):
    answers = []
    for way in Way:
        with pytest.MonkeyPatch.context() as patch:
            at_most(way, patch)
            answers.append(solve(**given))
    for x, success in answers:
        assert success
        assert_allclose(x, answers[0][0], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("solve", "given"), REFUSED, ids=label)
def test_bad_arguments_give_one_error(solve, given):
    errors = set()
    for way in Way:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(ValueError) as caught:
            at_most(way, patch)
            solve(**given)
        errors.add(str(caught.value))
    assert len(errors) == 1


@pytest.mark.parametrize("way", Way, ids=lambda way: way.name)
class TestEveryWay:
    @pytest.fixture(autouse=True)
    def _no_shorter(self, way, monkeypatch, kernels):
        at_most(way, monkeypatch)

    @over([sx.bfgs, sx.trust_region])
    def test_ftol_with_a_row_that_is_never_active(self, method):
        fun = Recorded(lambda x: (x[0] - 2) ** 4 + (x[0] - 2 * x[1]) ** 2)
        idle = {"type": "ineq", "fun": lambda x: 1e5 - x[0] - x[1]}
        result = method(fun, [0.0, 3.0], constraints=idle, ftol=1e-9)
        assert result.success and result.fun < 1e-6
        assert result.nfev == len(fun)

    @pytest.mark.parametrize("centre", [1e6, 1e9, 1e12])
    def test_xtol_does_not_overlook_a_small_parameter_beside_a_large_one(self, centre):
        def line(f, middle, height):
            return height / (1 + ((f - middle) / (centre / 500)) ** 2)

        f = centre * np.linspace(0.99, 1.01, 60)
        popt = sx.curve_fit(line, f, line(f, centre, 3), [centre, 1], xtol=1e-8)[0]
        assert_allclose(popt, [centre, 3], rtol=1e-6)

    @pytest.mark.parametrize(("offset", "xtol"), [(1e4, 1e-3), (1e9, 1e-8)])
    def test_xtol_does_not_overlook_a_curve_on_an_offset(self, offset, xtol):
        exact = decay(TIMES, 3, 0.7, offset)
        popt = sx.curve_fit(decay, TIMES, exact, [1, 1, offset], xtol=xtol)[0]
        assert_allclose(popt - [0, 0, offset], [3, 0.7, 0], atol=1e-3)

    @pytest.mark.parametrize("lasts", range(7, 14))
    def test_an_error_at_the_last_call_allowed_is_the_users(self, lasts):
        calls = itertools.count()

        def dying(p):
            return misfit(p) if next(calls) < lasts else {}["simulator"]

        with pytest.raises(KeyError):
            sx.leastsq(dying, [1, 1, 1], maxfev=lasts + 3, epsfcn=1e-4)

    @pytest.mark.parametrize("method", [sx.cubic_newton, sx.trust_region])
    def test_a_run_that_its_callback_stops_has_a_hessian(self, method):
        def stop(x):
            raise StopIteration

        result = method(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, callback=stop)
        assert_allclose(result.hess @ result.hess_inv.todense(), np.eye(2), atol=1e-8)

    @pytest.mark.parametrize("steps", [1, 2, 3])
    def test_a_fit_that_its_callback_stops_has_its_jacobian(self, steps):
        def enough(intermediate_result):
            if intermediate_result.nit == steps:
                raise StopIteration

        result = sx.least_squares(misfit, [1, 1, 1], callback=enough)
        assert (result.status, result.nit) == (-2, steps)
        assert_allclose(result.jac, misfit_jac(result.x), atol=1e-5)
        assert result.optimality == pytest.approx(abs(result.jac.T @ result.fun).max())

    @pytest.mark.parametrize("n", [3, 10, 30])
    def test_root_needs_no_more_of_maxfev_than_scipy_uses(self, n):
        def coupled(x):
            return np.cos(x) - x + x.mean() / 10

        enough = optimize.root(coupled, np.zeros(n)).nfev
        for maxfev in range(enough, enough + n + 3):
            fun = Recorded(coupled)
            result = sx.root(fun, np.zeros(n), options={"maxfev": maxfev})
            assert result.success and result.nfev == len(fun) <= maxfev
            assert_allclose(result.jac, np.diag(-np.sin(result.x) - 1) + 0.1 / n, atol=0.7)

    def test_root_counts_its_jacobians_at_every_limit(self):
        for maxfev in range(1, 12):
            fun, jac = Recorded(system), Recorded(system_jac)
            result = sx.root(fun, np.ones(3), jac=jac, options={"maxfev": maxfev})
            assert (result.nfev, result.njev) == (len(fun), len(jac))

    @pytest.mark.parametrize("given", [{}, {"ftol": 1e-9}, {"loss": "soft_l1"}])
    def test_a_degenerate_fit_counts_every_call(self, given):
        seen = []

        def model(t, a, k, c):
            seen.append(a)
            return decay(t, a * c, k, 0.5)

        with warnings.catch_warnings(action="ignore"):
            assert sx.fit(model, TIMES, OBSERVED, [1, 2, 1], **given).nfev == len(seen)

    @over(SECOND_ORDER)
    @pytest.mark.parametrize("given", [{}, {"jac": bowl_jac}, {"jac": bowl_jac, "hess": bowl_hess}])
    def test_a_second_order_run_that_maxfun_ends_has_its_hessian(self, method, given):
        result = method(bowl, [9.0, 9, -9], maxfun=3 if given else 60, **given)
        assert result.status == sx.Status.BUDGET_REACHED
        assert_allclose(result.hess_inv @ result.hess, np.eye(3), atol=1e-6)
        if given:
            assert_allclose(result.hess, bowl_hess(result.x), rtol=0.5, atol=20)

    def test_a_huge_slope_does_not_overflow(self):
        def jac(p):
            return np.vstack([np.diag(np.where(p > 1e-20, 0.5 / np.sqrt(p), 1e300)), np.eye(2)])

        def fun(p):
            return np.r_[np.sqrt(abs(p)) - 2, p - 3]

        result = sx.least_squares(fun, [1.0, 1e-30], jac)
        assert result.cost <= fun(np.array([1.0, 0])) @ fun(np.array([1.0, 0])) / 2
        assert result.success == (abs(result.x[0] - result.x[1]) < 1e-5)


def python_calls(solve):
    """A measure of overhead that no clock disturbs."""
    events, before = [], sys.getprofile()
    solve()  # which makes the imports
    sys.setprofile(lambda frame, event, _: events.append(event))
    try:
        solve()
    finally:
        sys.setprofile(before)
    return events.count("call")


@compiled
@pytest.mark.parametrize(
    "solve",
    [
        lambda held: sx.fsolve(lambda x, c: c - x**3, held(np.ones(3)), args=(held(TRUTH),)),
        lambda held: sx.minimize(lambda x, c: (x - c) @ (x - c), np.ones(3), args=(held(TRUTH),)),
        lambda held: sx.curve_fit(decay, held(TIMES), held(OBSERVED), held(np.ones(3))),
        lambda held: sx.leastsq(lambda p, y: y - decay(TIMES, *p), [1, 1, 1], (held(OBSERVED),)),
    ],
)
def test_pickled_arrays_stay_in_the_compiled_loop(solve):
    fresh, sent = (python_calls(lambda held=held: solve(held)) for held in (np.copy, pickled))
    assert sent <= fresh + 5


@compiled
@pytest.mark.parametrize(("solve", "fun"), [(sx.leastsq, misfit), (sx.fsolve, system)])
def test_so_does_a_call_with_epsfcn(solve, fun):
    plain = python_calls(lambda: solve(fun, [1, 1, 1]))
    assert (
        python_calls(lambda: solve(fun, [1, 1, 1], epsfcn=1e-10)) <= 2 * plain
    )  # the general solver takes twelve times
