"""Which systems of equations the routine solver takes. The options are those of `root`."""

from collections.abc import Mapping
from math import inf
from typing import Any

from ... import _kernels
from ..gate import (
    GENERAL,
    PLANNED,
    REAL_TYPES,
    SHORT,
    Rule,
    Way,
    always,
    jacobian_rule,
    nonnegative,
    only_at,
    unless_set,
    way_of,
)
from ..thresholds import ROUTINE_SIZE

ROOT_RULES: dict[str, Rule] = {
    **dict.fromkeys(["xtol", "maxfev"], nonnegative),
    "eps": lambda error: SHORT if isinstance(error, REAL_TYPES) and 0 <= error < inf else PLANNED,
    **dict.fromkeys(["factor", "col_deriv"], always(SHORT)),
    "disp": unless_set,
    "x_scale": only_at("jac", way=PLANNED),
    **dict.fromkeys(["max_nfev", "maxiter"], only_at(inf, way=PLANNED)),
    **dict.fromkeys(["diag", "band", "jac_sparsity"], always(GENERAL)),
}


def way_of_root(options: Mapping[str, Any], jac: Any, n: int) -> Way:
    """For the default method. Its plan takes no secant steps at all with a loss, ftol or gtol."""
    if not _kernels.COMPILED or n > ROUTINE_SIZE.equations:
        return GENERAL
    way = jacobian_rule(jac)
    if options and (way := min(way, way_of(options, ROOT_RULES))) is SHORT:
        limit = options.get("maxfev")  # one that it could well reach is kept exactly by the plan
        return PLANNED if limit and limit < ROUTINE_SIZE.ample_jacobians * (n + 1) else SHORT
    return way
