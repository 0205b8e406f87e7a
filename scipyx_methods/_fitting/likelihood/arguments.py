"""The `start`, `bounds` and `fixed` of `mle`, as a vector with its limits and its names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import as_numbers
from ..._inputs.box import limits_of, read_pairs, read_sides
from ..._typing import Array, Function
from ..estimates.entries import Entries
from ..estimates.names import Layout, require_known, signature_of


class Arguments(NamedTuple):
    layout: Layout
    theta: Array
    limits: Array
    free: Array  # among all the entries of the start
    form: str  # how nll takes them: as "keywords", as an "array", or "listed" in one


def read_start(nll: Function, start: Any, bounds: Any, fixed: Any) -> Arguments:
    signature, fixed = signature_of(nll, 0), checks.mapping("fixed", fixed)
    labels = list(start.keys()) if hasattr(start, "keys") else []
    if isinstance(start, Mapping):
        form, starts = "keywords", checks.mapping("start", start)
    elif labels and all(isinstance(label, str) for label in labels):  # a pandas Series
        form, starts = "listed", dict(start)
    else:
        name = (*signature.positional, "x")[0]
        form, starts = "array", {name: np.atleast_1d(as_numbers(start, "start"))}
    entries = Entries(starts, "start")
    if form == "keywords":
        asked = signature.positional + signature.keywords
        if not (signature.any_keyword or signature.more):
            require_known(starts, asked, "start", " With a dict as start, nll takes keywords.")
            require_known(fixed, [*asked, *entries.names], "fixed")
        if missing := [n for n in asked if n not in starts | fixed | signature.defaults]:
            raise ValueError(f"nll takes {missing[0]!r}, which is in neither start nor fixed.")
    else:
        require_known(fixed, [*starts, *entries.names], "fixed")
    if isinstance(bounds, Mapping):
        require_known(bounds, [*starts, *fixed, *entries.names], "bounds")
        entries.bound({name: pair for name, pair in bounds.items() if name not in fixed})
    elif bounds is not None:
        entries.limits = _listed_limits(bounds, entries.values.size)
    layout, free = entries.layout(fixed)
    if not free.any():
        raise ValueError("There is no parameter to estimate: start is empty, or all are fixed.")
    return Arguments(layout, entries.values[free], entries.limits[:, free], free, form)


def _listed_limits(bounds: Any, n: int) -> Array:
    """As for `minimize`, or else as ``(lower, upper)``."""
    try:
        box = read_pairs(bounds, n)
    except ValueError:
        if not (isinstance(bounds, tuple) and len(bounds) == 2):
            raise
        box = read_sides(bounds, n)
    return limits_of(box, n).copy()
