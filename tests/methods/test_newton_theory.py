"""Published figures and proven bounds for the Newton-type methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from support import CENTRE, SECOND_ORDER, on_bowl, on_rosenbrock, over, solve

import scipyx_methods as sx
from scipyx_methods import problems


@pytest.mark.parametrize(
    ("n", "published"), [(4, 82), (5, 207), (6, 541), (7, 1490), (8, 4087), (9, 11205)]
)
def test_doubling_reproduces_nesterovs_table(n, published):
    problem = problems.chebyshev_oscillator(n, start=1.0)
    result = solve(problem, sx.cubic_newton, M_update="doubling", gtol=1e-8, norm=2)
    assert result.nit == pytest.approx(published, rel=0.05)


def test_default_follows_the_oscillator_with_a_third_of_the_hessians(kernels):
    result = solve(problems.chebyshev_oscillator(9), sx.cubic_newton)
    assert result.fun <= 1e-15
    assert result.nhev < 11205 / 3  # Nesterov's count. Ours is near a fifth of it.


def test_a_shallow_valley_is_not_mistaken_for_a_flat_one():
    result = solve(problems.chebyshev_oscillator(10), sx.cubic_newton)
    assert_allclose(result.x, 1, rtol=1e-7)
    assert result.nhev <= 7500


@pytest.mark.parametrize(("memory", "iterations"), [(1, 21), (3, 19), (4, 11)])
def test_nonmonotone_counts(memory, iterations):
    options = {"memory": memory, "gtol": 1e-8, "norm": 2}
    assert on_rosenbrock(sx.nonmonotone_newton, options=options).nit == iterations


@pytest.mark.parametrize("memory", [3, 4])
@pytest.mark.parametrize("search", ["backtracking", "weak-wolfe"])
def test_window_maximum_never_rises_and_falls_every_window(memory, search):
    options = {"memory": memory, "line_search": search, "return_all": True, "gtol": 1e-8}
    values = [rosen(x) for x in on_rosenbrock(sx.nonmonotone_newton, options=options).allvecs]
    peaks = np.array([max(values[max(k + 1 - memory, 0) : k + 1]) for k in range(len(values))])
    assert (np.diff(values) > 0).any()
    assert (np.diff(peaks) <= 0).all()
    assert (peaks[memory:] < peaks[:-memory]).all()


def test_textbook_safeguard_falls_back_on_the_gradient():
    options = {"max_direction_ratio": 1e-6, "maxiter": 1}
    step = on_rosenbrock(sx.nonmonotone_newton, options=options).x - [-1.2, 1]
    g = rosen_der([-1.2, 1])
    assert_allclose(step / np.linalg.norm(step), -g / np.linalg.norm(g))


@pytest.mark.parametrize("M", [2.0, 20.0])
def test_fixed_M_bound(M):
    A = np.random.default_rng(0).standard_normal((12, 5))
    A /= np.linalg.norm(A, 2)  # so that L <= 2
    result = minimize(
        lambda x: (abs(A @ x) ** 3).sum() / 3,
        np.full(5, 4.0),
        jac=lambda x: A.T @ (A @ x * abs(A @ x)),
        hess=lambda x: 2 * A.T * abs(A @ x) @ A,
        method=sx.cubic_newton,
        options={"M": M, "M_update": "fixed", "history": True, "gtol": 1e-10},
    )
    values = np.array([row.fun for row in result.history])
    # |A x|_2 <= 12^(1/6) |A x|_3 bounds the level set.
    first = (abs(A @ np.full(5, 4.0)) ** 3).sum()
    D = 12 ** (1 / 6) * first ** (1 / 3) / np.linalg.svd(A)[1][-1]
    k = np.arange(1, result.nit + 1)
    assert (values <= (2 + M) * D**3 / (6 * (1 + (k - 1) / 27**0.5) ** 2)).all()
    assert (np.diff(values) < 0).all()


def test_fixed_M_step_solves_the_cubic_model():
    x0 = np.array([-1.2, 1.0])
    options = {"M": 500.0, "M_update": "fixed", "maxiter": 1}
    s = on_rosenbrock(sx.cubic_newton, options=options).x - x0
    assert_allclose(rosen_hess(x0) @ s + 250 * np.linalg.norm(s) * s, -rosen_der(x0))


def test_fixed_gamma_step_is_levenbergs():
    x0 = np.array([-1.2, 1.0])
    options = {"gamma": 50.0, "gamma_update": "fixed", "maxiter": 1}
    s = on_rosenbrock(sx.regularized_newton, options=options).x - x0
    assert_allclose(rosen_hess(x0) @ s + 50 * s, -rosen_der(x0))


def test_trust_radius_limits_every_step():
    options = {"initial_trust_radius": 0.01, "max_trust_radius": 0.1, "history": True}
    lengths = [row.step_norm for row in on_rosenbrock(sx.trust_region, options=options).history]
    assert lengths[0] == pytest.approx(0.01)
    assert max(lengths) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (sx.cubic_newton, {}),
        (sx.cubic_newton, {"M_update": "doubling"}),
        (sx.cubic_newton, {"M_update": "fixed", "M": 20}),
        (sx.trust_region, {}),
        (sx.newton, {}),
    ],
)
def test_local_rate_is_quadratic(method, options):
    result = on_bowl(method, options={"return_all": True, **options})
    errors = np.linalg.norm(result.allvecs - CENTRE, axis=1)
    near = np.flatnonzero((errors[:-1] < 0.3) & (errors[:-1] > 1e-7))
    assert near.size
    assert (errors[near + 1] <= 15 * errors[near] ** 2).all()


@over(SECOND_ORDER)
@pytest.mark.parametrize("problem", problems.more_garbow_hillstrom(), ids=lambda p: p.name)
def test_standard_problems_end_at_a_minimiser(method, problem):
    result = solve(problem, method, memory=1)
    assert result.success, result.message
    if problem.name == "freudenstein_roth":  # the published local minimum near the start
        assert result.fun == pytest.approx(48.9842, rel=1e-5) or result.fun < 1e-20
    else:
        assert result.fun == pytest.approx(problem.f_min, rel=1e-5, abs=1e-18)


@over([sx.newton, sx.nonmonotone_newton])
@pytest.mark.parametrize("seed", range(4))
def test_no_huge_trial_step_breaks_the_likelihood_of_a_gaussian_process(method, seed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.random(50) * 10)
    y, squares = np.sin(t) + 0.2 * rng.normal(size=50), (t[:, None] - t) ** 2

    def loss(w):
        kernel = np.exp(w[0] - squares / 2 / np.exp(w[1])) + np.exp(w[2]) * np.eye(50)
        factor = np.linalg.cholesky(kernel)
        return np.sum(np.linalg.solve(factor, y) ** 2) / 2 + np.log(factor.diagonal()).sum()

    result = minimize(loss, np.zeros(3), method=method)
    assert result.success
    assert result.fun == pytest.approx(minimize(loss, np.zeros(3)).fun, rel=1e-7)
