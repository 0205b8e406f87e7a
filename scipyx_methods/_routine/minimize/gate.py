"""Which calls of a `minimize` method the routine solver takes."""

from collections.abc import Collection, Mapping
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from ..._driver.option_names import STEPPING
from ..._kernels.pairs import SINGLE_PRECISION_SIZE
from ..._model.curvature.thresholds import SMALL_OPERATOR
from ..gate import (
    GENERAL,
    PLANNED,
    SHORT,
    Rule,
    Way,
    always,
    nonnegative,
    only_at,
    unless_set,
    way_of,
)
from ..thresholds import ROUTINE_SIZE
from .steps import FIRST_ORDER, Steps


def _gradient(jac: Any) -> Way:
    if type(jac) is bool or callable(jac):
        return SHORT
    return GENERAL if isinstance(jac, str) else PLANNED


def _hessian(hess: Any) -> Way:
    is_function = callable(hess) and not (isinstance(hess, type) or hasattr(hess, "matvec"))
    return SHORT if is_function else GENERAL


def _pairs(maxcor: Any) -> Way:
    return SHORT if type(maxcor) is int and 0 < maxcor <= ROUTINE_SIZE.variables else GENERAL


MINIMIZE_RULES: dict[str, Rule] = {
    "jac": _gradient,
    "hess": _hessian,
    **dict.fromkeys(["bounds", "constraints", "allowance"], always(SHORT)),
    **dict.fromkeys(["tol", "gtol", "ftol", "maxiter"], nonnegative),
    **dict.fromkeys(["disp", "history", "return_all", "progress"], unless_set),
    **dict.fromkeys(
        ["hessp", "callback", "maxfun", "maxtime", "x_scale", "workers"], always(PLANNED)
    ),
    "norm": only_at(inf),
    "xtol": only_at(-1, way=PLANNED),  # TNC's "default", which is an error without its options
    "xatol": always(GENERAL),
    "xrtol": only_at(0, way=PLANNED),
}


class Gate:
    """Of a method whose `steps` the routine solver takes.

    An option of the method that has no rule above must be unset, or have one of its `usual` values.
    """

    def __init__(
        self, steps: Steps, names: Collection[str], usual: Mapping[str, tuple[Any, ...]]
    ) -> None:
        self.steps, self.second_order = steps, steps not in FIRST_ORDER
        self.rules = {name: only_at(*usual.get(name, ())) for name in (*names, *usual)}
        self.rules |= MINIMIZE_RULES
        if steps is Steps.LBFGS:
            self.rules["maxcor"] = _pairs
        if not self.second_order:  # it never calls them
            self.rules["hess"] = self.rules["hessp"] = always(SHORT)
        self.rules_with_rows = self.rules | dict.fromkeys(
            STEPPING & set(self.rules), always(GENERAL)
        )

    def way(self, options: Mapping[str, Any], n: int, rows: list[Any]) -> Way:
        if n > SMALL_OPERATOR and n > self._largest(options, bool(rows)):
            return GENERAL
        hess = self.second_order and options.get("hess") is not None
        if self.second_order and not hess and options.get("hessp") is not None:
            return GENERAL
        if not rows:
            return way_of(options, self.rules)
        # Its SQP has a quasi-Newton matrix, no line search, and samples the rows in turn.
        if hess or options.get("workers") not in (None, 1) or any(map(self._is_special, rows)):
            return GENERAL
        return way_of(options, self.rules_with_rows)

    def _largest(self, options: Mapping[str, Any], constrained: bool) -> int:
        """With a gradient, first-order steps need no frame, and Newton's can go by products."""
        jac = options.get("jac")
        if constrained or not (jac is True or callable(jac)):
            return ROUTINE_SIZE.variables
        if self.second_order:
            return SMALL_OPERATOR if options.get("hess") is None else ROUTINE_SIZE.variables
        return (
            ROUTINE_SIZE.bfgs_variables if self.steps is Steps.BFGS else SINGLE_PRECISION_SIZE - 1
        )

    def _is_special(self, row: Any) -> bool:
        if isinstance(row, (dict, Mapping)):  # the first is quicker to test
            return "jac" in row and _is_scheme(row["jac"])
        if isinstance(row, LinearConstraint):
            kept = np.any(row.keep_feasible) and not np.array_equal(row.lb, row.ub)
            return bool(kept) or issparse(row.A)
        if not isinstance(row, NonlinearConstraint):
            return True
        if _is_scheme(row.jac) or (self.second_order and callable(row.hess)):
            return True
        tuned = row.finite_diff_rel_step is not None or row.finite_diff_jac_sparsity is not None
        return tuned and not callable(row.jac)


def _is_scheme(jac: Any) -> bool:
    """Whether it asks for other differences than the usual ones."""
    return isinstance(jac, str) and jac != "2-point"
