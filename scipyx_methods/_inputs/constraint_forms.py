"""The forms in which users give constraints, as far as they can be read without a call."""

from collections.abc import Mapping
from copy import copy
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .arrays import FLOAT64
from .extra_args import unpack
from .paired import Split
from .past import Past, with_past

CONSTRAINT_KEYS = frozenset(["type", "fun", "jac", "args"])
UPPER_LIMITS = {"eq": 0.0, "ineq": inf}

# fun, jac, args, and the limits. A linear constraint has None and its matrix for the first two.
PlainRow = tuple[Any, Any, tuple[Any, ...], Any, Any]


def listed(constraints: Any) -> list[Any]:
    """One with ``jac=True`` is replaced by a copy that has two functions."""
    if constraints is None or (type(constraints) is tuple and not constraints):
        return []
    return [_unpaired(given) for given in _as_list(constraints)]


def _unpaired(given: Any) -> Any:
    if isinstance(given, (dict, Mapping)):  # the first is quicker to test
        if given.get("jac") is True and callable(fun := given.get("fun")):
            split = Split(fun, "the fun of a constraint")
            args = unpack(given.get("args", ()), fun)
            return {**given, "fun": split, "jac": split.jacobian, "args": args}
    elif isinstance(given, NonlinearConstraint) and given.jac is True and callable(given.fun):
        given, split = copy(given), Split(given.fun, "the fun of a constraint")
        given.fun, given.jac = split, split.jacobian
    return given


def _as_list(constraints: Any) -> list[Any]:
    if type(constraints) is list:
        return constraints
    if isinstance(constraints, dict | Mapping | LinearConstraint | NonlinearConstraint):
        return [constraints] if constraints else []
    try:
        return list(constraints)
    except TypeError:
        raise TypeError(
            f"constraints must be a constraint or a sequence, not {constraints!r:.60}."
        ) from None


def plain_row(given: Any, n: int) -> PlainRow | None:
    """Of a constraint that the routine solver takes. None unless it is valid as it stands."""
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
        dense = type(A) is np.ndarray and A.dtype == FLOAT64 and A.size and A.shape[1] == n
        return (None, np.ascontiguousarray(A), (), given.lb, given.ub) if dense else None
    jac = None if isinstance(given.jac, str) else given.jac
    usable = callable(given.fun) and (jac is None or callable(jac))
    return (given.fun, jac, (), given.lb, given.ub) if usable else None


def row_with_past(given: Any, values: Past | None, slopes: Past | None) -> Any:
    """A copy of a plain constraint, whose fun and jac have these pasts."""
    if values is None:
        return given
    if type(given) is dict:
        jac = with_past(given.get("jac"), slopes)
        return given | {"fun": with_past(given["fun"], values), "jac": jac}
    given = copy(given)
    given.fun, given.jac = with_past(given.fun, values), with_past(given.jac, slopes)
    return given
