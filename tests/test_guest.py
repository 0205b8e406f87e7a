"""Functions written for SciPy: they keep state, reuse buffers, and raise outside their domain."""

import sys
import warnings
from functools import partial
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.special import exprel
from support import (
    CENTRE,
    FITTERS,
    METHODS,
    OBSERVED,
    TIMES,
    TRUTH,
    Recorded,
    bowl,
    bowl_hess,
    bowl_jac,
    chain,
    decay,
    decay_jac,
    misfit,
    over,
)

import scipyx_methods as sx
from scipyx_methods._kernels.deadline import LATE
from scipyx_methods._model.curvature.fill import factor_size
from scipyx_methods._model.curvature.lu import lu_cost

START = [3.0, 1.0, -1.0]
CONSTRAINED = [m for m in METHODS if m not in (sx.accelerated_cubic_newton, sx.projected_gradient)]


class Simulator:
    """It raises outside a box, returns a view of one buffer, and remembers where it last ran."""

    def __init__(self, function, size=300.0):
        self.function, self.size, self.buffer = function, size, None

    def __call__(self, x):
        if abs(x).max() > self.size:
            raise RuntimeError("the simulator has diverged")
        self.x = np.array(x)
        value = np.atleast_1d(self.function(x))
        self.buffer = np.empty((value.size, 2)) if self.buffer is None else self.buffer
        self.buffer[:, 0] = value
        view = self.buffer[:, 0]
        view.flags.writeable = False
        return view

    def reading(self, derivative, strict=False):
        """A function that ignores its x for the one stored, or insists that they are the same."""

        def read(x, *extra):
            assert not strict or (x == self.x).all()
            return derivative(self.x, *extra)

        return read

    def is_left_at(self, x):
        return np.allclose(self.x, x, rtol=1e-4, atol=1e-4)


@over(METHODS)
@pytest.mark.parametrize("strict", [False, True], ids=["silent", "strict"])
@pytest.mark.parametrize("given", ["", "jac", "jac hess", "jac hessp"])
def test_derivatives_may_read_what_fun_stored(method, given, strict, kernels):
    fun = Simulator(bowl)
    every = {"jac": bowl_jac, "hess": bowl_hess, "hessp": lambda x, v: bowl_hess(x) @ v}
    result = method(
        fun, START, **{name: fun.reading(every[name], strict) for name in given.split()}
    )
    assert result.success
    assert_allclose(result.x, CENTRE, atol=1e-6)
    assert fun.is_left_at(result.x)


@over(CONSTRAINED)
@pytest.mark.parametrize("strict", [False, True], ids=["silent", "strict"])
@pytest.mark.parametrize("derivatives", [False, True])
def test_so_may_constraints(method, derivatives, strict):
    def solve(fun, read):
        own = {"jac": read(lambda x: 2 * x), "hess": read(lambda x, y: 2 * y[0] * np.eye(3))}
        ball = NonlinearConstraint(read(lambda x: x @ x), 0, 2, **own if derivatives else {})
        return method(fun, START, jac=read(bowl_jac) if derivatives else None, constraints=ball)

    fun = Simulator(bowl)
    result = solve(fun, partial(fun.reading, strict=strict))
    assert result.success
    assert_allclose(result.x, solve(bowl, lambda function: function).x, atol=1e-6)
    assert fun.is_left_at(result.x)


def through_curve_fit(p0):
    def fit(fun, jac):
        derivative = jac and (lambda t, *p: jac(np.array(p)))
        return sx.curve_fit(
            lambda t, a, b, c: fun(np.array([a, b, c])), TIMES, 0 * TIMES, p0, jac=derivative
        )[0]

    return fit


FITS = {
    **{m.__name__: lambda fun, jac, m=m: m(fun, [1, 1, 1], jac or "2-point").x for m in FITTERS},
    "least_squares": lambda fun, jac: sx.least_squares(fun, [1, 1, 1], jac or "2-point").x,
    "leastsq": lambda fun, jac: sx.leastsq(fun, [1, 1, 1], Dfun=jac)[0],
    "curve_fit": through_curve_fit([1, 1, 1]),
    "no start": through_curve_fit(None),
}


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("given", [False, True])
def test_a_simulator_is_fitted(fit, given, kernels):
    fun = Simulator(misfit)
    x = FITS[fit](fun, fun.reading(lambda p: decay_jac(TIMES, *p), True) if given else None)
    assert_allclose(x, TRUTH, rtol=1e-5)
    assert fun.is_left_at(x)


@pytest.mark.parametrize("solve", [lambda *a, **k: sx.root(*a, **k).x, sx.fsolve])
@pytest.mark.parametrize("n", [3, 30])
def test_a_simulator_is_brought_to_a_root(solve, n):
    fun = Simulator(lambda x: np.exp(x) + x.mean() - 2)
    x = solve(fun, np.zeros(n))
    assert_allclose(np.exp(x) + x, 2)
    assert fun.is_left_at(x)


def test_a_jacobian_that_does_not_read_the_state_costs_one_test():
    fun, jac = Recorded(lambda x: x @ x + (x**4).sum()), Recorded(lambda x: 2 * x + 4 * x**3)
    result = sx.newton(fun, np.linspace(1, 2, 40), jac=jac, line_search="backtracking")
    assert len(fun) <= 2 * result.nit + 5 < len(jac) / 10


def wave(t, size, frequency, phase):
    return size * np.sin(frequency * t + phase)


WAVE = wave(TIMES, 2, 7, 1) + 0.01 * np.cos(40 * TIMES)


def test_the_search_for_a_start_is_a_good_guest_too(kernels):
    fun = Simulator(lambda p: wave(TIMES, *p), size=100)
    popt = sx.curve_fit(lambda t, a, w, c: fun(np.array([a, w, c])), TIMES, WAVE)[0]
    assert_allclose(popt, [2, 7, 1], atol=0.02)
    assert fun.is_left_at(popt)


def test_a_slight_systematic_misfit_starts_no_search():
    y = OBSERVED + 0.06 * np.sin(5 * TIMES)
    left_out, ones = (sx.curve_fit(decay, TIMES, y, p0, full_output=True) for p0 in (None, [1] * 3))
    assert left_out[2]["nfev"] == ones[2]["nfev"]


def test_slow_rates_are_found_without_trying_fast_ones():
    def intermediate(t, first, second):
        fastest.append(max(abs(first), abs(second)))
        if min(first, second) < 0:
            raise RuntimeError
        return first * t * np.exp(-second * t) * exprel((second - first) * t)

    fastest, t = [], np.linspace(0, 400, 40)
    y = intermediate(t, 0.03, 0.01) + 0.003 * np.cos(t)
    with np.errstate(all="ignore"):
        assert_allclose(sx.curve_fit(intermediate, t, y)[0], [0.03, 0.01], rtol=0.05)
    assert max(fastest) < 100


@pytest.mark.parametrize("amplitude", [0.1, 0.0])
@pytest.mark.parametrize("solver", [sx.minimize, sx.cubic_newton, sx.lbfgs, sx.least_squares])
def test_the_rate_of_a_term_with_no_amplitude_is_not_chased(solver, amplitude):
    y = np.exp(-TIMES) - 0.05 * np.exp(-0.1 * TIMES)
    terms = Recorded(lambda p: p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES) - y)
    start = [1, 0.8, amplitude, 0.1]
    if solver is sx.least_squares:
        result = solver(terms, start, bounds=(0, np.inf))
    else:
        result = solver(lambda p: np.sum(terms(p) ** 2), start, bounds=[(0, None)] * 4)
    assert result.success
    assert np.max(terms.points) < 100


RUNS = {
    "minimize": lambda hook: sx.minimize(lambda x: hook() + bowl(x[:3]), [*START, 1]),
    "constrained": lambda hook: sx.minimize(
        lambda x: hook() + bowl(x), [0, 0, 0], constraints=LinearConstraint([1, 1, 1], 1, 1)
    ),
    "fit": lambda hook: sx.least_squares(lambda p: hook() + misfit(p[:3]), [1, 1, 1, 0]),
    "root": lambda hook: sx.root(lambda x: hook() + np.exp(x) - 2, [0.0, 0.0]),
    "search": lambda hook: sx.curve_fit(lambda t, a, w, c: hook() + wave(t, a, w, c), TIMES, WAVE),
    "many": lambda hook: sx.curve_fit_many(
        lambda t, a, w, c: hook() + wave(t, a, w, c), TIMES, [WAVE, 2 * WAVE]
    ),
}


def interrupted(run, error, lasting):
    """The run's outcomes when `error` is raised at various calls, or from those on."""
    calls = count()
    RUNS[run](lambda: 0 * next(calls))
    for at in np.unique(np.linspace(2, next(calls) - 1, 25).astype(int)):

        def hook(at=at, calls=count()):  # noqa: B008 - one for each run
            if at == (call := next(calls)) or (lasting and call > at):
                raise error
            return 0

        vars(error).clear()
        with pytest.raises(type(error)) as caught:
            RUNS[run](hook)
        yield caught.value


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("kind", [KeyboardInterrupt, StopIteration, MemoryError])
def test_an_interrupt_propagates_from_any_call(run, kind):
    error = kind()
    for caught in interrupted(run, error, lasting=False):
        assert caught is error
        assert caught.partial_result is not None


@pytest.mark.parametrize("run", [run for run in RUNS if run != "many"])
def test_an_error_that_is_raised_from_some_call_on_is_not_lost(run):
    error = TimeoutError()
    assert all(caught is error for caught in interrupted(run, error, lasting=True))


@pytest.mark.parametrize("run", RUNS)
def test_the_warning_filters_are_never_touched(run):
    filters, entries, seen = warnings.filters, list(warnings.filters), []
    RUNS[run](lambda: seen.append(warnings.filters is filters and filters == entries) or 0)
    assert seen and all(seen)


def test_a_misspelt_keyword_is_warned_about_once_by_a_search():
    with pytest.warns(OptimizeWarning, match="bound") as caught:
        sx.curve_fit(wave, TIMES, WAVE, bound=(0, 9))
    assert len(caught) == 1


@over([sx.bfgs, sx.cubic_newton])
@pytest.mark.parametrize("penalty", [1e100, 1e300, sys.float_info.max])
def test_a_huge_value_is_a_rejected_step(method, penalty, kernels):
    def fun(x):
        return penalty if x.min() <= 0 else ((x - [1.6, 0.7, -2.6]) ** 2).sum()

    whole = LinearConstraint([1, 1, 1], 1, 1)
    result = method(fun, np.full(3, 1 / 3), constraints=whole, maxiter=100)
    assert result.fun == fun(result.x) < fun(np.full(3, 1 / 3))


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever it is read."""
    monkeypatch.setattr("scipyx_methods._driver.budget.perf_counter", partial(next, count()))


def test_the_time_is_polled_inside_one_subproblem(ticking, kernels):
    rng, n = np.random.default_rng(0), 120
    A, b = rng.normal(size=(2 * n, n)), rng.normal(size=2 * n)
    problem = {"bounds": (0, 1), "constraints": LinearConstraint(np.ones(n), 1, 1)}
    result = sx.least_squares(
        lambda x: A @ x - b, np.full(n, 1 / n), lambda x: A, **problem, maxtime=60
    )
    assert (result.status, result.nit) == (0, 0)


def scattered(n):
    rng, m = np.random.default_rng(0), n // 2
    places = np.repeat(np.arange(m), 5), rng.integers(n, size=5 * m)
    return sparse.csr_array((rng.normal(size=5 * m), places), (m, n))


def test_rows_whose_factor_would_fill_in_are_met_without_one():
    n = 12_000
    A, centre = scattered(n), np.cos(np.arange(n))
    result = sx.cubic_newton(
        lambda x: (x - centre) @ (x - centre),
        np.zeros(n),
        jac=lambda x: 2 * (x - centre),
        hess=lambda x: 2 * sparse.eye_array(n),
        constraints=LinearConstraint(A, 1, 1),
    )
    assert result.success
    assert "augmented_lagrangian" in [stage["name"] for stage in result.stages]
    assert_allclose(A @ result.x, 1, atol=1e-7)
    assert_allclose(result.jac, result.multipliers @ A, atol=1e-6)


@pytest.mark.parametrize("kind", ["grid", "tree", "linked blocks", "scattered"])
def test_the_estimate_of_a_factor_tells_cheap_from_dear(kind):
    n = 40_000
    links = {
        "grid": lambda: sparse.kronsum(chain(200), chain(200)),
        "tree": lambda: sparse.coo_array((np.ones(n), (np.arange(n), np.arange(n) // 3)), (n, n)),
        "linked blocks": lambda: sparse.coo_array(
            (
                np.ones(2 * n),
                (np.tile(np.arange(n), 2), np.r_[np.arange(n) % 199, np.arange(n) % 197]),
            ),
            (n, n),
        ),
        "scattered": lambda: sparse.vstack([scattered(n), sparse.csr_array((n // 2, n))]),
    }[kind]()
    pattern = sparse.csr_array(abs(links) + abs(links.T) + sparse.eye_array(n))
    assert (factor_size(pattern, 2e9).work > 2e9) == (kind == "scattered")


def test_blank_curves_are_fitted_once():
    model, cube = Recorded(lambda a, t, b: a * np.exp(-t / b)), np.zeros((300, TIMES.size))
    cube[7] = 5 * np.exp(-TIMES / 2)
    fits = sx.curve_fit_many(lambda t, a, b: model(a, t, b), TIMES, cube, [10, 1])
    assert fits.success.all()
    assert_allclose(fits.popt[:, 0], cube[:, 0], atol=1e-6)
    assert sum(map(np.size, model.points)) < len(cube)


def test_a_model_that_returns_nothing_is_named(kernels):
    with pytest.raises(TypeError, match="f returns must be numeric, not None"):
        sx.curve_fit(lambda t, a: None, TIMES, OBSERVED, [1], bounds=(0.5, 3))


def test_a_coarse_epsfcn_does_not_fail_a_fit_that_starts_at_its_minimum():
    def peak(x, height, centre, width):
        return height * np.exp(-(((x - centre) / width) ** 2))

    x = np.arange(400.0, 520, 2)
    for seed in range(6):
        y = peak(x, 200, 455, 12) + np.random.default_rng(seed).normal(0, 3, x.size)
        popt, pcov = sx.curve_fit(peak, x, y)
        coarse = sx.curve_fit(peak, x, y, epsfcn=1e-6)[0]
        assert (abs(coarse - popt) < 0.05 * np.sqrt(pcov.diagonal())).all()


def test_numbers_as_flags_mean_what_they_do_in_scipy():
    assert sx.root(lambda x: (x * x - 2, np.diag(2 * x)), [1.0, 1.0], jac=1).success
    assert sx.root(lambda x: x * x - 2, [1.0, 1.0], jac=0).success
    assert all(sx.minimize(bowl, START, jac=flag).success for flag in (0, 1))


def test_no_free_parameters():
    x, covariance, info, _, _ = sx.leastsq(lambda p: np.arange(3.0), [], full_output=True)
    assert (x.size, covariance, list(info["fvec"])) == (0, None, [0, 1, 2])
    result = sx.least_squares(lambda p, k: k * np.arange(3.0), [], args=(2,))
    assert (result.success, result.cost, result.jac.shape) == (True, 10, (3, 0))


@over(CONSTRAINED)
def test_a_constraint_with_no_rows(method):
    rows = [{"type": "eq", "fun": lambda x: []}, {"type": "eq", "fun": lambda x: x[0] - 1}]
    result = method(bowl, START, constraints=rows)
    assert_allclose(result.x, CENTRE, atol=1e-6)
    assert result.multipliers.shape == (1,)


def test_a_misspelt_key_of_a_constraint_is_warned_about():
    budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "name": "budget"}
    assert sx.minimize(bowl, np.ones(3), constraints=budget).success
    with pytest.warns(OptimizeWarning, match="'jacobian'; did you mean 'jac'"):
        sx.minimize(bowl, np.ones(3), constraints=budget | {"jacobian": np.ones_like})


def test_an_error_at_one_call_after_the_first_does_not_lose_a_search():
    calls = count()
    sx.curve_fit(lambda t, a, k, c: next(calls) * 0 + decay(t, a, k, c), TIMES * 1e4, OBSERVED)
    total = next(calls)

    def flaky(t, a, k, c):
        if next(calls) == failing:
            raise RuntimeError("the simulator did not converge")
        return decay(t, a, k, c)

    for failing in range(total - 12, total - 2, 3):  # noqa: B007 - `flaky` reads it
        calls = count()
        assert_allclose(sx.curve_fit(flaky, TIMES * 1e4, OBSERVED)[0], TRUTH / [1, 1e4, 1], 1e-5)


def test_a_factorisation_is_not_begun_without_time_for_it():
    rng, n = np.random.default_rng(0), 3500
    links = rng.integers(n, size=(2, 4 * n))
    J = sparse.csr_array((np.ones(4 * n), tuple(links)), (n, n)) + 9 * sparse.eye_array(n)
    costs = []
    for seconds_left in (1e3, 0.1):
        token = LATE.set(lambda ahead: ahead > seconds_left)  # noqa: B023 - used at once
        costs.append(lu_cost(sparse.csr_array(J)))
        LATE.reset(token)
    assert costs[0] < costs[1] == np.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda: sx.least_squares(lambda x: x, [1.0], zzz=1),
        lambda: sx.root(lambda x: x, [1.0], options={"zzz": 1}),
        lambda: sx.minimize(lambda x: x @ x, [1.0], options={"zzz": 1}),
        lambda: sx.fit(lambda x, a: a * x, [1, 2, 3], [1.0, 2.1, 2.9], zzz=1),
    ],
)
def test_the_warning_about_an_unknown_option_points_at_the_caller(call):
    with pytest.warns(OptimizeWarning, match="zzz") as caught:
        call()
    assert caught[0].filename == __file__
    assert "did you mean" not in str(caught[0].message)
