"""The forms in which users give constraints, as far as they can be read without a call."""

from collections.abc import Mapping
from copy import copy
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .arrays import FLOAT64
from .past import with_past

CONSTRAINT_KEYS = frozenset(["type", "fun", "jac", "args"])
UPPER_LIMITS = {"eq": 0.0, "ineq": inf}

# fun, jac, args, and the limits. A linear constraint has None and its matrix for the first two.
PlainRow = tuple[Any, Any, tuple[Any, ...], Any, Any]


def listed(constraints: Any) -> list[Any]:
    if constraints is None or (type(constraints) is tuple and not constraints):
        return []
    if type(constraints) is list:
        return constraints.copy()
    if isinstance(constraints, dict | Mapping | LinearConstraint | NonlinearConstraint):
        return [constraints] if constraints else []
    try:
        return list(constraints)
    except TypeError:
        raise TypeError(
            f"constraints must be a constraint or a sequence, not {constraints!r:.60}."
        ) from None


def plain_row(given: Any, n: int) -> PlainRow | None:
    """None unless it is valid as it stands, and asks for nothing special."""
    if type(given) is dict:
        fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
        if not (given.keys() <= CONSTRAINT_KEYS and type(kind := given.get("type")) is str):
            return None
        if kind not in UPPER_LIMITS or type(args) is not tuple:
            return None
        usable = callable(fun) and (jac is None or callable(jac))
        return (fun, jac, args, 0.0, UPPER_LIMITS[kind]) if usable else None
    if type(given) not in (LinearConstraint, NonlinearConstraint) or np.any(given.keep_feasible):
        return None
    if type(given) is LinearConstraint:
        A = given.A
        dense = type(A) is np.ndarray and A.dtype is FLOAT64 and A.size and A.shape[1] == n
        return (None, np.ascontiguousarray(A), (), given.lb, given.ub) if dense else None
    jac = None if type(given.jac) is str and given.jac == "2-point" else given.jac
    tuned = given.finite_diff_rel_step is not None or given.finite_diff_jac_sparsity is not None
    if (
        tuned
        or callable(given.hess)
        or not (callable(given.fun) and (jac is None or callable(jac)))
    ):
        return None
    return given.fun, jac, (), given.lb, given.ub


def row_with_past(given: Any, fun_door: Any, jac_door: Any) -> Any:
    """A copy of a plain constraint, whose functions have the calls made through these doors."""
    if fun_door is None:
        return given
    if type(given) is dict:
        jac = with_past(given.get("jac"), jac_door)
        return given | {"fun": with_past(given["fun"], fun_door), "jac": jac}
    given = copy(given)
    given.fun, given.jac = with_past(given.fun, fun_door), with_past(given.jac, jac_door)
    return given
