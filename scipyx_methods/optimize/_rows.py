"""Our multipliers are one vector, in the order of the constraints. SciPy has two other forms."""

from collections.abc import Mapping
from copy import copy
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import csr_array, identity, issparse

from .._inputs.box import read_pairs
from .._model.differences.stencil import one_sided
from .._typing import Array
from ._meanings import ROOT_EPS


def _values(row: Any, x: Array) -> Array:
    if isinstance(row, LinearConstraint):
        return np.ravel(row.A @ x)
    if isinstance(row, Mapping):
        return np.ravel(row["fun"](x.copy(), *row.get("args", ()))).astype(float)
    return np.ravel(row.fun(x.copy())).astype(float)


def _is_equality(row: Mapping[str, Any]) -> bool:
    return row["type"].lower() == "eq"


def violation(rows: list[Any], x: Array) -> float:
    exact = [widened(row, 0.0) for row in rows]
    pairs = [(row, _values(row, x)) for row in exact]
    return max(float(np.abs(c - np.clip(c, row.lb, row.ub)).max()) for row, c in pairs)


def widened(row: Any, slack: float) -> Any:
    """The constraint, which may now be missed by this much."""
    if isinstance(row, Mapping):
        fun, jac, args = row["fun"], row.get("jac"), row.get("args", ())
        slopes = (lambda x: jac(x, *args)) if callable(jac) else "2-point"
        upper = slack if _is_equality(row) else inf
        return NonlinearConstraint(lambda x: fun(x, *args), -slack, upper, slopes)
    row = copy(row)
    row.lb, row.ub = np.subtract(row.lb, slack), np.add(row.ub, slack)
    return row


def slsqp_multipliers(rows: list[Any], ours: OptimizeResult) -> Array:
    """Equalities first. A row with two limits has one for each, and none is negative."""
    y = ours.get("multipliers", np.zeros(0))
    if all(isinstance(row, Mapping) for row in rows):
        kinds = list(map(_is_equality, rows))
        if kinds == sorted(kinds, reverse=True):
            return y
    equal, unequal, later, first = list[Array](), list[Array](), list[Array](), 0
    for row in rows:
        size = y.size // len(rows) if len(rows) in (1, y.size) else _values(row, ours.x).size
        own, first = y[first : first + size], first + size
        if isinstance(row, Mapping):
            (equal if _is_equality(row) else unequal).append(own)
            continue
        lower, upper = np.broadcast_arrays(row.lb, row.ub, own)[:2]
        fixed = lower == upper
        sides = np.r_[own[(lower > -inf) & ~fixed], -own[(upper < inf) & ~fixed]]
        equal.append(own[fixed])
        (later if fixed.any() else unequal).append(np.maximum(sides, 0.0))  # as SciPy splits it
    return np.concatenate([*equal, *unequal, *later])


def _jacobian(row: Any, x: Array, values: Array, beside: Array) -> Any:
    if isinstance(row, LinearConstraint):
        return row.A
    jac, args = (row.get("jac"), row.get("args", ())) if isinstance(row, Mapping) else (row.jac, ())
    if callable(jac):
        given = jac(x.copy(), *args)
        return given if issparse(given) else np.atleast_2d(given)
    J = np.zeros((values.size, x.size))
    for j in np.flatnonzero(beside != x):
        moved = np.where(np.arange(x.size) == j, beside, x)
        J[:, j] = (_values(row, moved) - values) / (beside[j] - x[j])
    return J


def add_trust_constr_fields(
    result: OptimizeResult, ours: OptimizeResult, call: Mapping[str, Any], sparse: bool | None
) -> None:
    """One entry for each constraint, and a last one for the bounds. `v` has the other sign."""
    x, rows, y = ours.x, call.get("constraints", []), ours.get("multipliers", np.zeros(0))
    box = read_pairs(call.get("bounds"), x.size)
    beside = one_sided(x, ROOT_EPS * np.maximum(np.abs(x), 1.0), box)
    values = [_values(row, x) for row in rows]
    slopes = [_jacobian(row, x, c, beside) for row, c in zip(rows, values, strict=True)]
    v = np.split(-y, np.cumsum([c.size for c in values]))[:-1]
    gradient = ours.jac + sum(J.T @ part for J, part in zip(slopes, v, strict=True))
    if "bounds" in call:
        pressed = np.zeros(x.size, bool) if box is None else box.blocks(x, -gradient)
        values.append(x.copy())
        slopes.append(identity(x.size, format="csr"))
        v.append(-gradient * pressed)
        gradient = gradient + v[-1]
    if sparse is None:
        sparse = not rows or any(map(issparse, slopes[: len(rows)]))
    jac = [csr_array(J) if sparse else J.toarray() if issparse(J) else J for J in slopes]
    result.update(constr=values, jac=jac, v=v, lagrangian_grad=gradient)
    result.update({f"constr_{count}": [0] * len(v) for count in ("nfev", "njev", "nhev")})
    inequalities = "bounds" in call or not all(
        _is_equality(row) if isinstance(row, Mapping) else np.all(row.lb == row.ub) for row in rows
    )
    result["method"] = "tr_interior_point" if inequalities else "equality_constrained_sqp"
