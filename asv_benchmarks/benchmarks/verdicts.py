"""Whether `success` is true with hundreds or thousands of variables, where it rests on an estimate.

Each problem has a gradient, and is solved as it is and in disguise. The starts on a saddle are
the symmetric ones that people write, from which steps along the gradient never break the symmetry.
"""

import zlib
from functools import cache

import numpy as np
from scipy import fft, sparse, special
from scipy.optimize import minimize

import scipyx_methods as sx

SIZES = 300, 3000
MOST_CALLS = 3000


def quadratic(rng, n):
    """Its condition number is 1,000, and its axes are cosines."""
    curvatures, centre = np.geomspace(1e-3, 1, n), rng.normal(size=n)

    def both(x):
        z = fft.dct(x - centre, norm="ortho")
        return 1 + z @ (curvatures * z) / 2, fft.idct(curvatures * z, norm="ortho")

    return both, np.zeros(n)


def _features(rng, n):
    rows, columns = np.repeat(np.arange(3 * n), 6), rng.integers(0, n, 18 * n)
    return sparse.csr_array((rng.normal(1, 1, 18 * n), (rows, columns)), shape=(3 * n, n))


def logistic(rng, n):
    X = _features(rng, n)
    y, XT = rng.random(3 * n) < special.expit(X @ rng.normal(0, 0.5, n)), X.T.tocsr()

    def both(w):
        z = X @ w
        return np.logaddexp(0, z).sum() - z @ y + w @ w / 20, XT @ (special.expit(z) - y) + w / 10

    return both, np.zeros(n)


def poisson(rng, n):
    """From a start at which f is a million times its least value."""
    X = _features(rng, n) / 3
    y, XT = rng.poisson(np.exp(X @ rng.normal(0.3, 0.3, n))), X.T.tocsr()

    def both(w):
        z = np.minimum(X @ w, 300)
        return np.exp(z).sum() - z @ y + w @ w / 2, XT @ (np.exp(z) - y) + w

    return both, rng.uniform(2, 4, n)


def rosenbrock(rng, n):
    """In independent pairs. f tends to zero."""

    def both(x):
        a, b = x[::2], x[1::2]
        slopes = np.c_[-400 * a * (b - a * a) - 2 * (1 - a), 200 * (b - a * a)]
        return np.sum(100 * (b - a * a) ** 2 + (1 - a) ** 2), slopes.ravel()

    return both, np.tile([-1.2, 1], n // 2) + rng.normal(0, 0.02, n)


def denoising(rng, n):
    noisy = np.repeat(rng.random(n // 30), 30) + rng.normal(0, 0.1, n)

    def both(u):
        size = np.hypot(np.diff(u), 0.01)
        pull = np.diff(np.diff(u) / size, prepend=0, append=0)
        return np.sum((u - noisy) ** 2) / 2 + size.sum() / 5, u - noisy - pull / 5

    return both, noisy


def factorisation(rng, n, start=None):
    """Of rank 3. Any rotation of the factors is as good."""
    m = n // 6
    A = rng.normal(size=(m, 3)) * [3, 2, 1] @ rng.normal(size=(3, m)) + rng.normal(0, 0.3, (m, m))
    total = np.sum(A * A)

    def both(x):
        U, V = x.reshape(2, m, 3)
        AV, UU, VV = A @ V, U.T @ U, V.T @ V
        slopes = np.r_[U @ VV - AV, V @ UU - A.T @ U]
        return (total + np.sum(UU * VV) + x @ x) / 2 - np.sum(U * AV), slopes.ravel() + x

    return both, rng.normal(0, 0.3, n) if start is None else start(rng, (2 * m, 3)).ravel()


def network(rng, n, start):
    """One layer of six tanh units, with weight decay."""
    d = n // 6 - 1
    X = rng.normal(size=(200, 3)) @ rng.normal(size=(3, d)) / d**0.5
    y = np.tanh(X @ rng.normal(0, 1.5, (d, 3))) @ [2, -1, 1]

    def both(x):
        weights = x.reshape(d + 1, 6)
        hidden = np.tanh(X @ weights[:d])
        error = hidden @ weights[d] - y
        back = np.outer(error, weights[d]) * (1 - hidden**2)
        return (error @ error + x @ x) / 2, np.r_[X.T @ back, [error @ hidden]].ravel() + x

    return both, start(rng, (d + 1, 6)).ravel()


PROBLEMS = {
    f.__name__: f for f in (quadratic, logistic, poisson, rosenbrock, denoising, factorisation)
}
DISGUISES = "plain", "origin", "units", "a few units", "noise"
SYMMETRIC = {
    "zeros": lambda rng, shape: np.zeros(shape),
    "a constant": lambda rng, shape: np.full(shape, 0.1),
    "equal columns": lambda rng, shape: rng.normal(0, 0.1, (shape[0], 1)) * np.ones(shape),
    "a zero column": lambda rng, shape: rng.normal(0, 0.1, shape) * (np.arange(shape[1]) == 0),
}


def disguised(both, start, disguise, rng):
    """The function and the start that the solver sees, and the way back to x."""
    n, origin, unit, weight = start.size, 0.0, 1.0, 1.0
    if disguise == "origin":
        origin = 10 ** rng.uniform(3, 7, n) * rng.choice([-1, 1], n)
    elif "units" in disguise:
        odd = rng.random(n) < (1 if disguise == "units" else 5 / n)
        unit, weight = 10 ** (odd * rng.uniform(-6, 6, n)), 10 ** rng.uniform(-9, 9)

    def plain(z):
        return (z - origin) / unit

    def seen(z):
        f, g = both(plain(z))
        if disguise == "noise":  # the same at the same point, as from a simulation
            errors = 1e-8 * np.random.default_rng(zlib.crc32(z.tobytes())).normal(size=n + 1)
            f, g = f + errors[0] * (abs(f) + 1e-2), g + errors[1:] * (np.abs(g) + 1e-2)
        return weight * f, weight * g / unit

    return seen, start * unit + origin, plain


def is_least(both, x):
    """Whether a tight solve from just beside x, in the plain variables, gains next to nothing."""
    beside = x + 1e-3 * np.sin(np.arange(x.size) ** 2.0)
    options = {"ftol": 1e-13, "gtol": 0, "maxiter": 500}
    least = minimize(both, beside, jac=True, method="L-BFGS-B", options=options).fun
    return bool(both(x)[0] - least <= 1e-4 * abs(least) + 1e-6)


def cases(kind, n, seed):
    """Yields a label, the plain function, and what `disguised` gives."""
    rng = np.random.default_rng([seed, n])
    if kind == "saddle":
        for make in (factorisation, network):
            for name, start in SYMMETRIC.items():
                both, x0 = make(rng, n, start)
                yield f"{make.__name__} from {name}", both, disguised(both, x0, "plain", rng)
    else:
        for name, make in PROBLEMS.items():
            both, x0 = make(rng, n)
            yield name, both, disguised(both, x0, kind, rng)


@cache
def runs(solver, kind, n, seed=0, **options):
    """For each case: its label, whether it claims success, whether it is right, and its calls."""
    method, found = getattr(sx, solver, solver), []
    for label, both, (seen, start, plain) in cases(kind, n, seed):
        with np.errstate(all="ignore"):
            given = {"maxfun": MOST_CALLS, **options}
            result = minimize(seen, start, jac=True, method=method, options=given)
            right = is_least(both, plain(result.x))
        found.append((label, bool(result.success), right, result.nfev))
    return found


class Verdicts:
    params = (("lbfgs", "L-BFGS-B"), (*DISGUISES, "saddle"), SIZES)
    param_names = ("solver", "kind", "n")
    timeout = 300

    def track_false_successes(self, *case):
        return sum(success and not right for _, success, right, _ in runs(*case))

    def track_solved(self, *case):
        return sum(success and right for _, success, right, _ in runs(*case))

    def track_calls(self, *case):
        return float(np.exp(np.mean([np.log(calls) for *_, calls in runs(*case)])))
