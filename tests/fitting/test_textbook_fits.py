"""With options that prescribe the steps, every iterate of a fit or a root is the textbook's.

Each rule below is a published recurrence. It walks along the library's iterates and yields, at
each one, the points where the method may go next: more than one only where rounding could tip a
comparison.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq
from support import TRUTH, misfit, misfit_jac

import scipyx_methods as sx

STEPS = 600
EPS = np.finfo(float).eps


class Problem(NamedTuple):
    name: str
    F: Callable
    J: Callable
    x0: np.ndarray
    solution: np.ndarray | float | None = None


def oscillator(n):
    """Nesterov's Chebyshev oscillator, as equations."""
    return Problem(
        f"oscillator{n}",
        lambda x: np.r_[(1 - x[0]) / 2, x[1:] - 2 * x[:-1] ** 2 + 1],
        lambda x: np.diag(np.r_[-0.5, np.ones(n - 1)]) - np.diag(4 * x[:-1], -1),
        np.r_[-1, np.full(n - 1, 0.9)],
        1.0,
    )


def large_residuals(bend):
    """Two copies of Dennis and Schnabel's example, where Gauss-Newton has the rate ``|bend|``."""
    bends = bend * np.array([1, 0.9])
    return Problem(
        f"large_residuals{bend}",
        lambda x: np.r_[x + 1, bends * x**2 + x - 1],
        lambda x: np.r_[np.eye(2), np.diag(2 * bends * x + 1)],
        np.array([1.0, 0.5]),
        0.0,
    )


MIX = np.array([[1.0, 0.5], [-0.3, 1.0]])
SINGULAR = Problem(  # the Jacobian vanishes at the root
    "singular",
    lambda x: (MIX @ x) ** 2,
    lambda x: 2 * (MIX @ x)[:, None] * MIX,
    np.array([1.0, 2.0]),
)
SPHERE = Problem(  # fewer equations than unknowns
    "sphere",
    lambda x: np.array([x @ x - 1, x[0] - x[1] * x[2]]),
    lambda x: np.array([2 * x, [1, -x[2], -x[1]]]),
    np.array([2.0, 1.0, -3.0]),
)
UNEVEN = Problem(  # root may reweight these to judge them, but not to step
    "uneven",
    lambda x: np.array([1e3 * (x[1] - x[0] ** 2), 1e-1 * (1 - x[0])]),
    lambda x: np.array([[-2e3 * x[0], 1e3], [-1e-1, 0]]),
    np.array([-1.2, 1.0]),
)
DECAY = Problem("decay", misfit, misfit_jac, np.ones(3), TRUTH)
CRAWLING = large_residuals(0.995)
VALLEY = oscillator(8)


def lengths(p, x, d, line_search, initial_step=1.0, c1=1e-4, shrink=0.5):
    t, found = initial_step, []
    if line_search == "fixed":
        return [t]
    cost, slope = norm(p.F(x)) ** 2 / 2, p.F(x) @ p.J(x) @ d
    while True:
        excess = norm(p.F(x + t * d)) ** 2 / 2 - cost - c1 * t * slope
        if excess <= 1e-13 * cost:
            found.append(t)
        if excess <= -1e-13 * cost or t < 1e-12:
            return found
        t *= shrink


def damped(F, J, alpha):
    """The shortest minimiser of ``|F + J s|^2 + alpha |s|^2``."""
    U, w, Vt = np.linalg.svd(J, full_matrices=False)
    return -Vt.T @ (w * (U.T @ F) / (w * w + alpha))


def gauss_newton(p, path, **search):
    for x in path:
        d = np.linalg.lstsq(p.J(x), -p.F(x), rcond=None)[0]
        yield [x + t * d for t in lengths(p, x, d, **search)]


def marquardt_with_search(p, path, **search):
    alpha = 10 + norm(p.F(path[0])) ** 2 / 2
    for x, reached in pairwise(path):
        d = damped(p.F(x), p.J(x), alpha)
        found = lengths(p, x, d, **search)
        yield [x + t * d for t in found]
        t = min(found, key=lambda t: norm(x + t * d - reached))
        alpha = alpha + 10 if t < 1e-3 else alpha / 2 if t == 1 else alpha


def marquardt_with_radius(p, path, geodesic, x_scale):
    """Any damping will do. It is read off the step, from ``J'(F + J s) = -alpha D^2 s``."""
    scale = 0
    for x, reached in pairwise(path):
        F, J = p.F(x), p.J(x)
        scale = np.maximum(scale, norm(J, axis=0)) if x_scale == "jac" else 1 / x_scale
        J, s = J / scale, (reached - x) * scale
        alpha = max(-(J @ s) @ (F + J @ s) / (s @ s), 0)
        yield [x + damped(F, J, weight) / scale for weight in (alpha, 0)]


def levenberg_marquardt(p, path, **options):
    rule = marquardt_with_search if "line_search" in options else marquardt_with_radius
    return rule(p, path, **options)


def modified_gauss_newton(p, path, M, M_update):
    for x in path:
        F, J = p.F(x), p.J(x)
        if len(F) <= len(x) and M * norm(np.linalg.solve(J @ J.T, F)) <= 1:
            tau = 0
        else:  # tau = |F + J s(tau)|, where F + J s(tau) = tau M (J J' + tau M)^-1 F
            U, w, _ = np.linalg.svd(J)
            w2 = np.r_[w * w, np.zeros(len(F) - len(w))]
            tau = brentq(
                lambda tau, c, w2: 1 / norm(c / (w2 + tau * M)) - M,
                1e-30 * norm(F),
                2 * norm(F),
                args=(U.T @ F, w2),
                xtol=1e-300,
                rtol=1e-12,
            )
        yield [x + damped(F, J, tau * M)]


def case(rule, problem, **options):
    """A rule is named after its method, which gets the same options."""
    words = [rule.__name__, problem.name, *(f"{key}={value}" for key, value in options.items())]
    return pytest.param(rule, problem, options, id="-".join(words))


def run_and_check(front, rule, p, options, **limits):
    method, path = getattr(sx, rule.__name__), [p.x0]

    def keep(x, *_):
        path.append(np.array(x))

    if front == "root":
        result = sx.root(p.F, p.x0, jac=p.J, method=method, callback=keep, options=options | limits)
    else:
        result = method(p.F, p.x0, p.J, callback=keep, **options, **limits)
    assert len(path) == result.nit + 1
    allowed = rule(p, path, **options)
    for k, (old, x) in enumerate(pairwise(path), 1):
        miss = min((norm(x - point) for point in next(allowed)), default=np.inf)
        step = norm(x - old)
        assert miss <= 1e-6 * step + 100 * EPS * (norm(x) + norm(p.F(x))), (
            f"step {k} of {result.nit} is {step:.2g} long, and {miss:.2g} from the textbook's"
        )
    return result, path


def fixed(length):
    return {"line_search": "fixed", "initial_step": length}


def by_front(equations, fits):
    """Equations are solved as fits and as roots."""
    return [
        pytest.param(front, *param.values, id=f"{front}-{param.id}")
        for front, params in (("fit", equations + fits), ("root", equations))
        for param in params
    ]


ARMIJO = {"line_search": "backtracking", "shrink": 0.2}
PLAIN = {"geodesic": False, "x_scale": 1.0}

LONG = by_front(
    equations=[
        case(gauss_newton, oscillator(3), **fixed(0.005)),
        case(gauss_newton, SINGULAR, **fixed(0.02)),
        case(gauss_newton, SPHERE, **fixed(0.01)),
        case(gauss_newton, VALLEY, **ARMIJO),
        case(levenberg_marquardt, VALLEY, **ARMIJO),
        case(levenberg_marquardt, SINGULAR, **fixed(0.5)),
        case(levenberg_marquardt, VALLEY, **PLAIN),
        case(modified_gauss_newton, UNEVEN, M=2000, M_update="fixed"),
        case(modified_gauss_newton, VALLEY, M=8, M_update="fixed"),
        case(modified_gauss_newton, SINGULAR, M=1000, M_update="fixed"),
        case(modified_gauss_newton, SPHERE, M=2000, M_update="fixed"),
    ],
    fits=[
        case(gauss_newton, DECAY, **fixed(0.01)),
        case(gauss_newton, CRAWLING, **fixed(1.0)),
        case(gauss_newton, CRAWLING, **ARMIJO),
        case(levenberg_marquardt, CRAWLING, **ARMIJO),
        case(levenberg_marquardt, DECAY, **fixed(5e-4)),
        case(levenberg_marquardt, CRAWLING, **PLAIN),
        case(levenberg_marquardt, VALLEY, geodesic=False, x_scale="jac"),
        case(modified_gauss_newton, CRAWLING, M=2, M_update="fixed"),
        case(modified_gauss_newton, DECAY, M=1000, M_update="fixed"),
    ],
)

EASY = by_front(
    equations=[
        case(gauss_newton, oscillator(3), **ARMIJO),
        case(gauss_newton, SPHERE, **fixed(0.5)),
        case(gauss_newton, SINGULAR, **fixed(1.0)),
        case(levenberg_marquardt, oscillator(3), **ARMIJO),
        case(levenberg_marquardt, oscillator(3), **PLAIN),
        case(modified_gauss_newton, oscillator(2), M=8, M_update="fixed"),
        case(modified_gauss_newton, SPHERE, M=10, M_update="fixed"),
    ],
    fits=[
        case(gauss_newton, DECAY, **fixed(0.5)),
        case(gauss_newton, large_residuals(0.8), **ARMIJO),
        case(levenberg_marquardt, DECAY, **ARMIJO),
        case(levenberg_marquardt, large_residuals(0.8), **PLAIN),
        case(modified_gauss_newton, DECAY, M=10, M_update="fixed"),
        case(modified_gauss_newton, large_residuals(0.5), M=2, M_update="fixed"),
    ],
)


@pytest.mark.parametrize(("front", "rule", "problem", "options"), LONG)
def test_a_long_run_takes_only_the_textbook_steps(front, rule, problem, options):
    result, path = run_and_check(front, rule, problem, options, maxiter=STEPS, max_nfev=10**5)
    assert result.nit == STEPS
    assert norm(path[-1] - path[-2]) > 1e-9 * norm(path[-1]), "too little is left to compare"


@pytest.mark.parametrize(("front", "rule", "problem", "options"), EASY)
def test_a_run_succeeds_by_the_textbook_steps_alone(front, rule, problem, options):
    result, path = run_and_check(front, rule, problem, options)
    assert result.success, result.message
    assert np.array_equal(result.x, path[-1])
    if problem.solution is None:
        assert norm(result.fun) < 1e-7
    else:
        assert norm(result.x - problem.solution) < 1e-5
