"""With options that prescribe the steps, every iterate is the textbook's, however long the run.

Each rule below is a published recurrence. It walks along the library's iterates and yields, at
each one, the points where the method may go next. So rounding is never amplified, and there is
more than one point only where rounding could tip a comparison.
"""

from collections import deque
from collections.abc import Callable
from itertools import islice, pairwise
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import brentq, minimize, rosen, rosen_der, rosen_hess
from support import CENTRE, bowl, bowl_hess, bowl_jac

import scipyx_methods as sx

STEPS = 600
EPS = np.finfo(float).eps


class Problem(NamedTuple):
    name: str
    f: Callable
    g: Callable
    H: Callable
    x0: np.ndarray


def powers(name, A, p, x0, pull=0.0):
    """``sum |A x|^p / p - pull x[0]``, which is convex."""
    b = pull * np.eye(len(x0))[0]
    return Problem(
        name,
        lambda x: (abs(A @ x) ** p).sum() / p - b @ x,
        lambda x: A.T @ (abs(A @ x) ** (p - 2) * (A @ x)) - b,
        lambda x: (p - 1) * (A.T * abs(A @ x) ** (p - 2)) @ A,
        np.array(x0, float),
    )


def links(n):
    return np.eye(n) - np.eye(n, k=1)


def oscillator(n):
    p = sx.problems.chebyshev_oscillator(n)
    return Problem(f"oscillator{n}", p.fun, p.jac, p.hess, np.r_[-1, np.full(n - 1, 0.9)])


# Nesterov's worst cases for first and second order: f is negative, and x has far to go.
CHAIN = powers("chain", links(80), 2, np.zeros(80), pull=1)
CUBIC_CHAIN = powers("cubic_chain", links(20), 3, np.zeros(20), pull=1)
# The Hessian vanishes at the minimum, where f is 0.
SINGULAR = powers("singular", links(3) + 0.2, 4, [2, -1, 0.5])
SLIVER = powers("sliver", np.array([[1, 0], [0.1, 0.03]]), 3, [3, 1], pull=1)
ROSENBROCK = Problem("rosenbrock", rosen, rosen_der, rosen_hess, np.array([-1.2, 1]))
BOWL = Problem("bowl", bowl, bowl_jac, bowl_hess, np.array([3.0, 1, -1]))
SUNKEN_BOWL = BOWL._replace(name="sunken_bowl", f=lambda x: bowl(x) - 100)
VALLEY = oscillator(8)


# Step lengths


def backtrack(p, x, d, level, t, c1, shrink):
    slope, noise, points = p.g(x) @ d, 1e-12 * abs(level), []
    while True:
        excess = p.f(x + t * d) - level - c1 * t * slope
        if excess <= noise:
            points.append(x + t * d)
        if excess <= -noise or t < 1e-20:
            return points
        t *= shrink


def searched(directions):
    """The rule that goes along these directions. Its options are those of the line search."""

    def rule(p, path, line_search, initial_step=1, c1=1e-4, c2=0.9, shrink=0.5, memory=1, **own):
        values = deque(maxlen=memory)
        for (x, reached), d in zip(pairwise(path), directions(p, path, **own), strict=False):
            values.append(p.f(x))
            if line_search == "fixed":
                yield [x + initial_step * d]
            elif line_search == "backtracking":
                yield backtrack(p, x, d, max(values), initial_step, c1, shrink)
            else:  # any length will do that meets Wolfe's conditions
                t, noise = (reached - x) @ d / (d @ d), 1e-12 * abs(values[-1])
                before, after = p.g(x) @ d, p.g(reached) @ d
                lower = p.f(reached) <= max(values) + c1 * t * before + noise
                left = (abs(after) if line_search == "strong-wolfe" else -after) / -before
                flatter = left <= c2 + 1e-4 or -t * before <= noise  # or f cannot guide a search
                yield [x + t * d] if t > 0 and lower and flatter else []

    return rule


# First order


def secants(p, path):
    """At each iterate: the gradient, the last step, and the change that it made in the gradient."""
    g = np.array([p.g(x) for x in path])
    s, y = (np.diff(rows, axis=0, prepend=rows[:1]) for rows in (path, g))
    return zip(g, s, y, strict=True)


@searched
def steepest_descent(p, path, scaling):
    for g, s, y in secants(p, path):
        if scaling == "none":
            yield -g
        elif scaling == "normalized" or s @ y <= 0:
            yield -g / norm(g)
        else:
            yield -g * {"bb1": (s @ s) / (s @ y), "bb2": (s @ y) / (y @ y)}[scaling]


def hager_zhang(g, old, y, d):
    """With the lower limit of their 2013 paper, which does not depend on units."""
    return max((y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y), 0.4 * (old @ d) / (d @ d))


BETAS = {
    "fletcher-reeves": lambda g, old, y, d: (g @ g) / (old @ old),
    "polak-ribiere": lambda g, old, y, d: max((g @ y) / (old @ old), 0),
    "hager-zhang": hager_zhang,
}


@searched
def conjugate_gradient(p, path, beta, restart=None):
    old = p.g(path[0])
    yield (d := -old)
    for k, (g, s, y) in enumerate(islice(secants(p, path), 1, None), 1):
        d = s * (d @ d) / (s @ d)  # the same direction, with the library's rounding
        d = -g + BETAS[beta](g, old, y, d) * d
        powell = restart != "never" and abs(g @ old) >= 0.5 * (g @ g)
        due = isinstance(restart, int) and k % restart == 0
        if powell or due or g @ d >= 0:
            d = -g
        yield d
        old = g


def updated(H, s, y):
    V = np.eye(len(s)) - np.outer(y, s) / (s @ y)
    return V.T @ H @ V + np.outer(s, s) / (s @ y)


@searched
def bfgs(p, path, hess_inv0=None):
    H = hess_inv0
    for g, s, y in secants(p, path):
        if s @ y > 0:
            H = updated((s @ y) / (y @ y) * np.eye(len(s)) if H is None else H, s, y)
        yield -g / norm(g) if H is None else -H @ g


@searched
def lbfgs(p, path, maxcor):
    """By full matrices, which the two-loop recursion must equal."""
    pairs = deque(maxlen=maxcor)
    for g, s, y in secants(p, path):
        if s @ y > 0:
            pairs.append((s, y))
            H = (s @ y) / (y @ y) * np.eye(len(s))
            for pair in pairs:
                H = updated(H, *pair)
        yield -H @ g if pairs else -g / norm(g)


def fast_gradient(p, path, L, restart):
    """Nesterov (1983)."""
    for k, x in enumerate(path):
        if k == 0 or (restart != "never" and k % restart == 0):
            y, t = x, 1
        else:
            following = (1 + np.sqrt(1 + 4 * t * t)) / 2
            y, t = x + (t - 1) / following * (x - path[k - 1]), following
        yield [y - p.g(y) / L]


def feasible_fast_gradient(p, path, L, restart, project):
    """Lan, Lu and Monteiro's (2011) form, which takes no gradient outside the set."""
    for k, x in enumerate(path):
        if k == 0 or (restart != "never" and k % restart == 0):
            v, t = x, 1
        y = x + (v - x) / t
        yield [project(y - p.g(y) / L)]
        v, t = project(v - t * p.g(y) / L), (1 + np.sqrt(1 + 4 * t * t)) / 2


def gradient_mapping(p, path, L, bounds=None, projection=None, accelerated=False, restart=None):
    project = projection if bounds is None else methodcaller("clip", *np.transpose(bounds))
    if not accelerated:
        return ([(project or np.array)(x - p.g(x) / L)] for x in path)
    if project is None:
        return fast_gradient(p, path, L, restart)
    return feasible_fast_gradient(p, path, L, restart, project)


def projected_gradient(p, path, constraints, line_search, initial_step, restore):
    for x in path:
        A, g = np.atleast_2d(constraints["jac"](x)), p.g(x)
        yield [x - initial_step * (g - A.T @ np.linalg.solve(A @ A.T, A @ g))]


# Second order


@searched
def newton(p, path, max_direction_ratio=np.inf, min_cosine=0):
    """For definite Hessians. At others the library minimises the model in a ball."""
    for x in path:
        g = p.g(x)
        d = -np.linalg.solve(p.H(x), g)
        long = norm(d) >= max_direction_ratio * norm(g)
        sideways = -g @ d <= min_cosine * norm(g) * norm(d)
        yield -g if long or sideways else d


def regularized_newton(p, path, gamma, gamma_update):
    for x in path:
        yield [x - np.linalg.solve(p.H(x) + gamma * np.eye(len(x)), p.g(x))]


def shifted_step(g, H, length):
    """Solves a definite ``(H + lam I) s = -g``, with ``|s| = length(lam)`` or lam = 0."""
    w, V = np.linalg.eigh(H)
    c, least = V.T @ g, max(-w[0], 0) * (1 + 4 * EPS) + 1e-100

    def excess(log_lam):
        lam = least + np.exp(log_lam)
        return np.log(norm(c / (w + lam)) / length(lam))

    lam = least + (np.exp(brentq(excess, -230, 50, xtol=1e-13)) if excess(-230) > 0 else 0)
    return -V @ (c / (w + lam))


def cubic_step(p, x, M):
    return shifted_step(p.g(x), p.H(x), lambda lam: 2 * lam / M)


def trust_region(p, path, initial_trust_radius, max_trust_radius):
    """The model is so good in these small balls that no rule would shrink them."""
    for x in path:
        yield [x + shifted_step(p.g(x), p.H(x), lambda _: max_trust_radius)]


def cubic_newton(p, path, M_update, M=1.0):
    for x in path:
        s = cubic_step(p, x, M)
        if M_update == "doubling":
            f, g, H = p.f(x), p.g(x), p.H(x)
            while p.f(x + s) > f + g @ s + s @ H @ s / 2 + M * norm(s) ** 3 / 6 + 8 * EPS * abs(f):
                M *= 2
                s = cubic_step(p, x, M)
            M /= 2
        yield [x + s]


def accelerated_cubic_newton(p, path, L, restart):
    for step, (x, reached) in enumerate(pairwise(path)):
        k = step if restart == "never" else step % restart
        if k == 0:
            origin, s = x, 0 * x
        A, following = (k / 4) ** 3 / (3 * L), ((k + 1) / 4) ** 3 / (3 * L)
        v = origin - s / np.sqrt(norm(s)) if s.any() else origin
        y = (A * x + (following - A) * v) / following
        yield [y + cubic_step(p, y, 3 * L)]
        s = s + (following - A) * p.g(reached)


# The runs


def case(rule, problem, **options):
    """A rule is named after its method, which gets the same options."""
    words = [f"{k}={v}" if isinstance(v, str | int | float) else k for k, v in options.items()]
    return pytest.param(rule, problem, options, id="-".join([rule, problem.name, *words]))


def run_and_check(name, p, options, **limits):
    own = dict(options)
    region = {key: own.pop(key) for key in ("bounds", "constraints") if key in own}
    result = minimize(
        p.f,
        p.x0,
        jac=p.g,
        hess=p.H if name.endswith(("newton", "region")) else None,
        method=getattr(sx, name),
        options=own | limits | {"return_all": True},
        **region,
    )
    path = np.array(result.allvecs)
    assert len(path) == result.nit + 1
    assert np.array_equal(path[0], p.x0)
    allowed = RULES[name](p, path, **options)
    for k, (old, x) in enumerate(pairwise(path), 1):
        miss = min((norm(x - point) for point in next(allowed)), default=np.inf)
        step = norm(x - old)
        assert miss <= 1e-6 * step + 100 * EPS * norm(x), (
            f"step {k} of {result.nit} is {step:.2g} long, and {miss:.2g} from the textbook's"
        )
    return result, path


def fixed(length):
    return {"line_search": "fixed", "initial_step": length}


def ball(radius):
    return {"initial_trust_radius": radius, "max_trust_radius": radius}


def onto_ball(radius):
    return lambda x: x * radius / max(norm(x), radius)


RULES = {
    "steepest_descent": steepest_descent,
    "conjugate_gradient": conjugate_gradient,
    "bfgs": bfgs,
    "lbfgs": lbfgs,
    "gradient_mapping": gradient_mapping,
    "projected_gradient": projected_gradient,
    "newton": newton,
    "nonmonotone_newton": newton,
    "regularized_newton": regularized_newton,
    "trust_region": trust_region,
    "cubic_newton": cubic_newton,
    "accelerated_cubic_newton": accelerated_cubic_newton,
}
ARMIJO = {"line_search": "backtracking", "initial_step": 1.0, "shrink": 0.5}
WEAK = {"line_search": "weak-wolfe", "c2": 0.9}
STRONG = {"line_search": "strong-wolfe", "c2": 0.3}
SAFEGUARDS = {"max_direction_ratio": 100, "min_cosine": 1e-4}
FAST = {"accelerated": True}
QUARTIC_CURVE = {
    "type": "eq",
    "fun": lambda x: 2.651605 - 0.05 * x[0] ** 4 - x[1],
    "jac": lambda x: np.array([-0.2 * x[0] ** 3, -1]),
}
ON_CURVE = ROSENBROCK._replace(x0=np.array([0.5, 2.651605 - 0.05 / 16]))
PLANE = {"type": "eq", "fun": lambda x: x.sum() - 3, "jac": np.ones_like}

LONG = [
    case("steepest_descent", ROSENBROCK, scaling="none", **fixed(1e-3)),
    case("steepest_descent", CHAIN, scaling="none", **fixed(0.25)),
    case("steepest_descent", SINGULAR, scaling="none", **fixed(0.01)),
    case("steepest_descent", CUBIC_CHAIN, scaling="normalized", **fixed(0.01)),
    *(
        case("steepest_descent", VALLEY, scaling=scaling, memory=memory, **ARMIJO | {"shrink": 0.2})
        for scaling in ("none", "normalized", "bb1", "bb2")
        for memory in (1, 5)
    ),
    *(case("conjugate_gradient", VALLEY, beta=beta, **STRONG) for beta in BETAS),
    *(case("conjugate_gradient", VALLEY, beta=beta, restart="never", **STRONG) for beta in BETAS),
    case("conjugate_gradient", VALLEY, beta="polak-ribiere", restart=8, **STRONG),
    case("bfgs", VALLEY, hess_inv0=np.eye(8), **ARMIJO),
    case("bfgs", CUBIC_CHAIN, hess_inv0=np.eye(20) + 0.5, **fixed(0.01)),
    case("bfgs", SINGULAR, hess_inv0=np.eye(3), **fixed(0.02)),
    case("bfgs", VALLEY, **ARMIJO),
    case("bfgs", VALLEY, **WEAK),
    case("bfgs", CUBIC_CHAIN, **fixed(0.01)),
    case("lbfgs", VALLEY, maxcor=3, **ARMIJO),
    case("lbfgs", VALLEY, maxcor=5, **WEAK),
    case("lbfgs", CUBIC_CHAIN, maxcor=3, **fixed(0.01)),
    case("gradient_mapping", CHAIN, L=4),
    case("gradient_mapping", SINGULAR, L=100),
    case("gradient_mapping", CHAIN, L=4, bounds=[(0, 5)] * 80),
    case("gradient_mapping", CHAIN, L=40, projection=onto_ball(6)),
    case("gradient_mapping", CHAIN, L=4, **FAST, restart="never"),
    case("gradient_mapping", CHAIN, L=4, **FAST, restart=50),
    case("gradient_mapping", CHAIN, L=4, **FAST, restart="never", bounds=[(0, 5)] * 80),
    case("gradient_mapping", CHAIN, L=40, **FAST, restart=50, projection=onto_ball(12)),
    case("projected_gradient", ON_CURVE, constraints=QUARTIC_CURVE, restore=False, **fixed(5e-6)),
    case("projected_gradient", BOWL, constraints=PLANE, restore=False, **fixed(2e-3)),
    case("newton", SINGULAR, **fixed(0.04)),
    case("newton", SUNKEN_BOWL, **fixed(0.01)),
    case("newton", SINGULAR, line_search="backtracking", initial_step=0.08, shrink=0.8, c1=0.99),
    case("nonmonotone_newton", SINGULAR, memory=4, **ARMIJO, **SAFEGUARDS),
    case("nonmonotone_newton", SLIVER, memory=3, **ARMIJO, min_cosine=0.9),
    case("regularized_newton", SUNKEN_BOWL, gamma=300, gamma_update="fixed"),
    case("regularized_newton", CUBIC_CHAIN, gamma=5, gamma_update="fixed"),
    case("regularized_newton", SINGULAR, gamma=1, gamma_update="fixed"),
    case("trust_region", CUBIC_CHAIN, **ball(0.05)),
    case("trust_region", VALLEY, **ball(1e-3)),
    case("cubic_newton", CUBIC_CHAIN, M=100, M_update="fixed"),
    case("cubic_newton", SINGULAR, M=1e4, M_update="fixed"),
    case("cubic_newton", VALLEY, M_update="doubling"),
    case("accelerated_cubic_newton", CUBIC_CHAIN, L=16, restart="never"),
    case("accelerated_cubic_newton", CUBIC_CHAIN, L=100, restart=25),
    case("accelerated_cubic_newton", SINGULAR, L=1000, restart="never"),
]

EASY = [
    case("steepest_descent", BOWL, scaling="none", **fixed(0.05)),
    case("steepest_descent", SUNKEN_BOWL, scaling="none", memory=1, **ARMIJO),
    case("steepest_descent", BOWL, scaling="bb1", memory=10, **ARMIJO),
    case("steepest_descent", BOWL, scaling="bb2", memory=10, **ARMIJO),
    *(case("conjugate_gradient", BOWL, beta=beta, **STRONG) for beta in BETAS),
    case("bfgs", BOWL, hess_inv0=np.eye(3), **ARMIJO),
    case("bfgs", ROSENBROCK, **WEAK),
    case("lbfgs", ROSENBROCK, maxcor=5, **WEAK),
    case("gradient_mapping", BOWL, L=30),
    case("gradient_mapping", BOWL, L=30, **FAST, restart=20),
    case("gradient_mapping", BOWL, L=30, bounds=[(2, 4), (-5, 5), (-5, 5)]),
    case("gradient_mapping", BOWL._replace(x0=np.zeros(3)), L=30, projection=onto_ball(1)),
    case("projected_gradient", BOWL, constraints=PLANE, restore=False, **fixed(0.05)),
    case("newton", BOWL, **fixed(0.5)),
    case("newton", SINGULAR, **fixed(1.0)),
    case("newton", ROSENBROCK, line_search="backtracking", shrink=0.8),
    case("nonmonotone_newton", ROSENBROCK, memory=4, **ARMIJO, **SAFEGUARDS),
    case("regularized_newton", SUNKEN_BOWL, gamma=5, gamma_update="fixed"),
    case("trust_region", BOWL, **ball(0.1)),
    case("cubic_newton", BOWL, M=50, M_update="fixed"),
    case("cubic_newton", oscillator(4), M_update="doubling"),
    case("accelerated_cubic_newton", BOWL, L=20, restart=10),
]


@pytest.mark.parametrize(("name", "problem", "options"), LONG)
def test_a_long_run_takes_only_the_textbook_steps(name, problem, options):
    result, path = run_and_check(name, problem, options, maxiter=STEPS)
    assert result.nit == STEPS
    assert norm(path[-1] - path[-2]) > 1e-9 * norm(path[-1]), "too little is left to compare"


@pytest.mark.parametrize(("name", "problem", "options"), EASY)
def test_a_run_succeeds_by_the_textbook_steps_alone(name, problem, options):
    result, path = run_and_check(name, problem, options)
    assert result.success, result.message
    assert np.array_equal(result.x, path[-1])
    if problem is SINGULAR:
        assert norm(result.x) < 1e-4
    elif options.keys() & {"bounds", "projection", "constraints"}:
        assert result.optimality < 1e-6
    else:
        assert norm(result.x - (CENTRE if "bowl" in problem.name else 1)) < 1e-6
