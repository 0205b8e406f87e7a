"""Convex problems with entropies, logarithms and square roots at their bounds.

The answer and its multipliers are drawn first, and a linear term then makes them optimal. Half of
the problems lie 1e4 from the origin, half have a gradient, and half raise an error on an edge.
"""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

import scipyx_methods as sx

COUNT = 200
# Each term of the distance t from a bound, and its slope. The last is harmless there.
TERMS = (
    (lambda t: t * np.log(t), lambda t: np.log(t) + 1),
    (lambda t: -np.log(t), lambda t: -1 / t),
    (lambda t: -np.sqrt(t), lambda t: -0.5 / np.sqrt(t)),
    (lambda t: t * t, lambda t: 2 * t),
)
ENTROPY, HARMLESS = 0, 3


def problem(seed):
    rng = np.random.default_rng(seed)
    far, has_gradient, raises = (seed >> bit & 1 for bit in range(3))
    n = rng.integers(3, 16)
    kinds = np.where(rng.random(n) < 0.2, HARMLESS, rng.integers(3))
    weights, side = rng.uniform(0.3, 3, n), rng.choice([1, -1], n, p=[0.8, 0.2])
    edge = far * 1e4 * rng.normal(size=n)
    answer = 10 ** rng.uniform(-2, 0, n)
    trace = (kinds == ENTROPY) & (rng.random(n) < 0.2)
    answer[trace] = 10 ** rng.uniform(-10, -4, trace.sum())
    held = (kinds == HARMLESS) & (rng.random(n) < 0.5)
    answer[held] = 0

    def terms(t, order):
        with np.errstate(all="ignore"):
            values = weights * np.choose(kinds, [term[order](t) for term in TERMS])
        if raises and not np.isfinite(values).all():
            raise ValueError("math domain error")
        return values

    m = rng.integers(1, min(n // 2, 3) + 1)
    A = np.r_[np.ones((1, n)), rng.normal(size=(m - 1, n))]
    equal, y = np.r_[True, rng.random(m - 1) < 0.6], rng.uniform(0.2, 3, m)
    prices = y @ A - terms(answer, 1) + held * rng.uniform(0.2, 2, n)

    def fun(x):
        return terms(t := side * (x - edge), 0).sum() + prices @ t

    def jac(x):
        return side * (terms(side * (x - edge), 1) + prices)

    A, ends = A * side, edge + side * rng.choice([2, np.inf], n)
    limit = A @ (edge + side * answer)
    rows = LinearConstraint(A, limit, np.where(equal, limit, np.inf))
    if rng.random() < 0.5:
        rows = [
            {"type": "eq" if is_equal else "ineq", "fun": lambda x, a=a, b=b: a @ x - b}
            for a, b, is_equal in zip(A, limit, equal, strict=True)
        ]
    given = {"bounds": Bounds(np.minimum(edge, ends), np.maximum(edge, ends)), "constraints": rows}
    return SimpleNamespace(
        fun=fun,
        x0=edge + side * rng.uniform(0.1, 1.5, n),
        given=given | {"jac": jac if has_gradient else None},
        least=terms(answer, 0).sum() + prices @ answer,
        answer=edge + side * answer,
        held=held,
    )


def is_right(p, result):
    return (
        abs(result.fun - p.least) < 1e-6 * (1 + abs(p.least))
        and abs(result.x - p.answer).max() < 1e-2
    )


@cache
def runs(solver):
    """For each problem: whether it passes, whether it is called infeasible, and its calls."""
    table = []
    for p in map(problem, range(COUNT)):
        try:
            with warnings.catch_warnings(action="ignore"):
                if solver == "SLSQP":
                    result = minimize(p.fun, p.x0, method=solver, **p.given)
                else:
                    result = sx.minimize(p.fun, p.x0, method=getattr(sx, solver, None), **p.given)
        except ValueError:
            table.append((False, False, np.nan))
            continue
        refused = result.status == (4 if solver == "SLSQP" else sx.Status.INFEASIBLE)
        table.append((result.success and is_right(p, result), refused, result.nfev))
    return np.array(table).T


class Edges:
    params = ("no method", "cubic_newton", "SLSQP")
    param_names = ("solver",)
    timeout = 600

    def track_solved(self, solver):
        return int(runs(solver)[0].sum())

    def track_called_infeasible(self, solver):
        return int(runs(solver)[1].sum())

    def track_median_calls(self, solver):
        return float(np.nanmedian(runs(solver)[2]))
