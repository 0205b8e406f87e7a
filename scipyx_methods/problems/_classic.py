"""Problems of any size."""

from typing import Any

import numpy as np
from scipy.sparse import dia_array
from scipy.special import expit

from .._inputs import checks
from .._typing import Array
from ._problem import Problem


def _chain(
    name: str, x0: Array, weight: float, a: float, b: float, anchor: float, anchored: slice
) -> Problem:
    """``weight * sum (x[i+1] - a x[i]^2 + b)^2 + anchor * sum (1 - x[anchored])^2``."""
    n = x0.size
    anchors = np.zeros(n)
    anchors[anchored] = 2 * anchor

    def fun(x: Array) -> Any:
        head = x[:-1]
        link, gap = x[1:] - a * head * head + b, 1 - x[anchored]
        return weight * link.dot(link) + anchor * gap.dot(gap)

    def jac(x: Array) -> Array:
        head = x[:-1]
        pull = 2 * weight * (x[1:] - a * head * head + b)
        g = anchors * (x - 1)
        g[1:] += pull
        g[:-1] -= 2 * a * head * pull
        return g

    constant = anchors + np.r_[0.0, np.full(n - 1, 2 * weight)]

    def hess(x: Array) -> Array:
        head, matrix = x[:-1], np.zeros((n, n))
        flat = matrix.reshape(-1)
        flat[:: n + 1] = constant
        flat[: -1 : n + 1] += 4 * a * weight * (3 * a * head * head - x[1:] - b)
        flat[1 :: n + 1] = flat[n :: n + 1] = -4 * a * weight * head
        return matrix

    def residuals(x: Array) -> Array:
        link = x[1:] - a * x[:-1] ** 2 + b
        return np.concatenate([weight**0.5 * link, anchor**0.5 * (1 - x[anchored])])

    def residual_jac(x: Array) -> Array:
        links = np.eye(n - 1, n, 1) - 2 * a * np.eye(n - 1, n) * x
        return np.vstack([weight**0.5 * links, -(anchor**0.5) * np.eye(n)[anchored]])

    return Problem(name, x0, fun, jac, hess, 0.0, np.ones(n), residuals, residual_jac)


def rosenbrock(n: int = 2) -> Problem:
    """Rosenbrock's valley, chained as in `scipy.optimize.rosen`, from (-1.2, 1, -1.2, ...)."""
    x0 = np.resize([-1.2, 1.0], checks.count("n", n, least=2))
    return _chain("rosenbrock", x0, 100.0, 1.0, 0.0, 1.0, slice(-1))


def chebyshev_oscillator(n: int = 5, start: float = 0.9) -> Problem:
    """Nesterov's ``(1 - x1)^2 / 4 + sum (x[i+1] - 2 x[i]^2 + 1)^2``, from (-1, start, start, ...).

    The valley winds ``2^(n-2)`` times on its way to all ones. Nesterov's own start is 1, from
    which one lucky gradient step lands on the answer.
    """
    x0 = np.full(checks.count("n", n, least=2), float(start))
    x0[0] = -1.0
    return _chain("chebyshev_oscillator", x0, 1.0, 2.0, 1.0, 0.25, slice(1))


def quartic(n: int = 10, seed: int = 0) -> Problem:
    """``sum(x^4 / 4 + x^2 / 2 + x)`` from a uniform start in (0, 1). The Hessian is sparse."""
    n = checks.count("n", n, least=1)

    def fun(x: Array) -> Any:
        square = x * x
        return (square * (0.25 * square + 0.5) + x).sum()

    root = np.cbrt(np.sqrt(31 / 108) - 0.5) - np.cbrt(np.sqrt(31 / 108) + 0.5)  # Cardano
    return Problem(
        "quartic",
        np.random.default_rng(seed).random(n),
        fun,
        lambda x: x * (x * x + 1) + 1,
        lambda x: dia_array(((3 * x * x + 1)[None], [0]), shape=(n, n)),
        n * float(fun(root)),
        np.full(n, root),
    )


def logistic_regression(n: int = 20, samples: int | None = None, seed: int = 0) -> Problem:
    """The summed logistic loss on seeded Gaussian data (5 n samples), plus ``|x|^2 / 2``."""
    n = checks.count("n", n, least=1)
    samples = 5 * n if samples is None else checks.count("samples", samples, least=1)
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((samples, n))
    chance = expit(features @ rng.standard_normal(n) * 3 / n**0.5)
    signed = features * np.where(rng.random(samples) < chance, 1.0, -1.0)[:, None]

    def hess(x: Array) -> Array:
        p = expit(signed @ x)
        weighted = signed * np.sqrt(p * (1 - p))[:, None]
        return weighted.T @ weighted + np.eye(n)

    return Problem(
        "logistic_regression",
        np.zeros(n),
        lambda x: np.logaddexp(0, -(signed @ x)).sum() + x @ x / 2,
        lambda x: x - expit(-(signed @ x)) @ signed,
        hess,
    )
