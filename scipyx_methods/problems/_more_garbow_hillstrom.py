"""Sums of squares from Moré, Garbow and Hillstrom.

"Testing unconstrained optimization software", ACM Transactions on Mathematical Software 7, 1981.
The numbers in the docstrings are the paper's, and so are the starts and the least values.
"""

from typing import Any

import numpy as np

from .._inputs import checks
from .._typing import Array
from ._problem import Problem, sum_of_squares


def freudenstein_roth() -> Problem:
    """Problem 2. Descent from the start ends in a local minimum, f = 48.9842."""
    return sum_of_squares(
        "freudenstein_roth",
        [0.5, -2],
        lambda x: [
            x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1],
            x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1],
        ],
        lambda x: [[1, (10 - 3 * x[1]) * x[1] - 2], [1, (3 * x[1] + 2) * x[1] - 14]],
        lambda x, r: np.diag([0, r[0] * (10 - 6 * x[1]) + r[1] * (6 * x[1] + 2)]),
        0.0,
        [5, 4],
    )


def powell_badly_scaled() -> Problem:
    """Problem 3."""
    return sum_of_squares(
        "powell_badly_scaled",
        [0, 1],
        lambda x: [1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001],
        lambda x: [1e4 * x[::-1], -np.exp(-x)],
        lambda x, r: 1e4 * r[0] * np.eye(2)[::-1] + r[1] * np.diag(np.exp(-x)),
        0.0,
    )


def brown_badly_scaled() -> Problem:
    """Problem 4."""
    return sum_of_squares(
        "brown_badly_scaled",
        [1, 1],
        lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2],
        lambda x: [[1, 0], [0, 1], x[::-1]],
        lambda x, r: r[2] * np.eye(2)[::-1],
        0.0,
        [1e6, 2e-6],
    )


def beale() -> Problem:
    """Problem 5."""
    y, i = np.array([1.5, 2.25, 2.625]), np.arange(1, 4)

    def second(x: Array, r: Array) -> Any:
        mixed = r @ (i * x[1] ** (i - 1))
        return [[0, mixed], [mixed, x[0] * (2 * r[1] + 6 * r[2] * x[1])]]

    return sum_of_squares(
        "beale",
        [1, 1],
        lambda x: y - x[0] * (1 - x[1] ** i),
        lambda x: np.column_stack([x[1] ** i - 1, x[0] * i * x[1] ** (i - 1)]),
        second,
        0.0,
        [3, 0.5],
    )


def jennrich_sampson() -> Problem:
    """Problem 6, with 10 residuals."""
    i = np.arange(1.0, 11)[:, None]
    return sum_of_squares(
        "jennrich_sampson",
        [0.3, 0.4],
        lambda x: 2 + 2 * i[:, 0] - np.exp(i * x).sum(axis=1),
        lambda x: -i * np.exp(i * x),
        lambda x, r: np.diag(-r @ (i * i * np.exp(i * x))),
        124.362,
    )


def helical_valley() -> Problem:
    """Problem 7."""

    def residuals(x: Array) -> Any:
        turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
        return [10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]]

    def jacobian(x: Array) -> Any:
        radius = np.hypot(x[0], x[1])
        spin = 50 / (np.pi * radius**2)
        return [[spin * x[1], -spin * x[0], 10], [*(10 * x[:2] / radius), 0], [0, 0, 1]]

    def second(x: Array, r: Array) -> Array:
        a, b, radius = x[0], x[1], np.hypot(x[0], x[1])
        angle = np.array([[2 * a * b, b * b - a * a], [b * b - a * a, -2 * a * b]]) / radius**4
        distance = np.outer([b, -a], [b, -a]) / radius**3
        return np.pad(10 * r[1] * distance - 50 / np.pi * r[0] * angle, (0, 1))

    return sum_of_squares("helical_valley", [-1, 0, 0], residuals, jacobian, second, 0.0, [1, 0, 0])


def bard() -> Problem:
    """Problem 8."""
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    u = np.arange(1.0, 16)
    w = np.column_stack([16 - u, np.minimum(u, 16 - u)])
    return sum_of_squares(
        "bard",
        [1, 1, 1],
        lambda x: y - x[0] - u / (w @ x[1:]),
        lambda x: np.column_stack([-np.ones(15), w * (u / (w @ x[1:]) ** 2)[:, None]]),
        lambda x, r: np.pad(-2 * (w.T * (r * u / (w @ x[1:]) ** 3)) @ w, (1, 0)),
        8.21487e-3,
    )


def box_3d() -> Problem:
    """Problem 12, with 10 residuals."""
    t = np.arange(1, 11) / 10
    c = np.exp(-t) - np.exp(-10 * t)
    return sum_of_squares(
        "box_3d",
        [0, 10, 20],
        lambda x: np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * c,
        lambda x: np.column_stack([-t * np.exp(-t * x[0]), t * np.exp(-t * x[1]), -c]),
        lambda x, r: np.diag([*((r * t * t) @ np.exp(-np.outer(t, x[:2])) * [1, -1]), 0]),
        0.0,
        [1, 10, 1],
    )


def powell_singular() -> Problem:
    """Problem 13. The Hessian is singular at the minimiser."""
    linear = np.array([[1, 10, 0, 0], [0, 0, 5**0.5, -(5**0.5)]])
    squared = np.array([[0, 1, -2, 0], [10**0.25, 0, 0, -(10**0.25)]])
    return sum_of_squares(
        "powell_singular",
        [3, -1, 0, 1],
        lambda x: np.concatenate([linear @ x, (squared @ x) ** 2]),
        lambda x: np.vstack([linear, 2 * (squared @ x)[:, None] * squared]),
        lambda x, r: 2 * (squared.T * r[2:]) @ squared,
        0.0,
        [0, 0, 0, 0],
    )


def wood() -> Problem:
    """Problem 14."""
    linear = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1], [0, 1, 0, -1]])
    linear = linear * np.array([-1, -1, 10**0.5, 10**-0.5])[:, None]
    a, b = 10.0, 90**0.5
    return sum_of_squares(
        "wood",
        [-3, -1, -3, -1],
        lambda x: [a * (x[1] - x[0] ** 2), b * (x[3] - x[2] ** 2), *(linear @ (x - 1))],
        lambda x: [[-2 * a * x[0], a, 0, 0], [0, 0, -2 * b * x[2], b], *linear],
        lambda x, r: np.diag([-2 * a * r[0], 0, -2 * b * r[1], 0]),
        0.0,
        [1, 1, 1, 1],
    )


def brown_dennis() -> Problem:
    """Problem 16, with 20 residuals, which stay large at the minimiser."""
    t = np.arange(1, 21) / 5
    one, zero = np.ones(20), np.zeros(20)
    a, b = np.column_stack([one, t, zero, zero]), np.column_stack([zero, zero, one, np.sin(t)])
    return sum_of_squares(
        "brown_dennis",
        [25, 5, -5, -1],
        lambda x: (a @ x - np.exp(t)) ** 2 + (b @ x - np.cos(t)) ** 2,
        lambda x: 2 * (a.T * (a @ x - np.exp(t)) + b.T * (b @ x - np.cos(t))).T,
        lambda x, r: 2 * ((a.T * r) @ a + (b.T * r) @ b),
        85822.2,
    )


def variably_dimensioned(n: int = 10) -> Problem:
    """Problem 25."""
    j = np.arange(1.0, checks.count("n", n, least=1) + 1)
    return sum_of_squares(
        "variably_dimensioned",
        1 - j / n,
        lambda x: [*(x - 1), j @ (x - 1), (j @ (x - 1)) ** 2],
        lambda x: np.vstack([np.eye(j.size), j, 2 * (j @ (x - 1)) * j]),
        lambda x, r: 2 * r[-1] * np.outer(j, j),
        0.0,
        np.ones(j.size),
    )


def more_garbow_hillstrom() -> list[Problem]:
    """The twelve problems of this collection, at their default sizes."""
    return [
        freudenstein_roth(),
        powell_badly_scaled(),
        brown_badly_scaled(),
        beale(),
        jennrich_sampson(),
        helical_valley(),
        bard(),
        box_3d(),
        powell_singular(),
        wood(),
        brown_dennis(),
        variably_dimensioned(),
    ]
