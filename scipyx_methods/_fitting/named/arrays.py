"""The parameters of a model of which some are arrays. Each of their entries is one that varies."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from ..._inputs.box import limits_of, read_sides
from ..curve.start import guess_inside
from ..estimates.entries import Entries
from ..estimates.names import Layout, require_known
from .parameters import Sides


def read_entries(
    names: list[str], starts: Mapping[str, Any], bounds: Any, fixed: dict[str, Any]
) -> tuple[Layout, dict[str, float], dict[str, Sides]]:
    """With the starts and the bounds of the free entries. `names` are those not wholly fixed."""
    given = {name: np.array(starts.get(name), object) for name in names}
    absent = {name: np.equal(each, np.array(None)) for name, each in given.items()}
    entries = Entries({name: np.where(absent[name], 1.0, given[name]) for name in names}, "p0")
    unknown = np.concatenate([each.ravel() for each in absent.values()])
    require_known(fixed, [*entries.names, *(name for name in fixed if "[" not in name)], "fixed")
    if isinstance(bounds, Mapping):
        require_known(bounds, [*names, *fixed, *entries.names], "bounds")
        entries.bound({name: pair for name, pair in bounds.items() if name not in fixed})
    elif bounds is not None:
        entries.limits = limits_of(read_sides(bounds, unknown.size), unknown.size).copy()
    entries.values = guess_inside(entries.values, unknown, *entries.limits)
    layout, free = entries.layout(fixed)
    rows = zip(entries.names, entries.values.tolist(), entries.limits.T.tolist(), strict=True)
    values, sides = {}, {}
    for j, (name, value, (low, high)) in enumerate(rows):
        if free[j] and not unknown[j]:
            values[name] = value
        if free[j] and (low, high) != (-inf, inf):
            sides[name] = low, high
    return layout, values, sides
