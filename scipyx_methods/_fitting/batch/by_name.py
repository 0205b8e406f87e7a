"""The starts, bounds and fixed values of `curve_fit_many` by name, as the arrays that it takes."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..._inputs import checks
from ..._inputs.arrays import as_numbers, split_mask
from ..._typing import Array, Function
from ..estimates.names import require_known, signature_of


def by_position(
    f: Function, p0: Any, bounds: Any, fixed: Any, shape: tuple[int, ...]
) -> tuple[Function, Any, Any]:
    """A parameter is fixed by equal bounds. Each value may be a map of this `shape`."""
    signature, fixed = signature_of(f, 1), dict(checks.mapping("fixed", fixed))
    if keywords := {name: fixed.pop(name) for name in signature.keywords if name in fixed}:
        f = partial(f, **keywords)
    names = signature.positional
    if hasattr(p0, "keys"):
        starts = dict(p0)
    else:
        columns = (
            [] if p0 is None else list(np.moveaxis(np.atleast_1d(np.ma.asanyarray(p0)), -1, 0))
        )
        names = names + [f"{signature.more}{j}" for j in range(len(columns) - len(names))]
        free = [name for name in names if name not in fixed]
        covered = names if len(columns) == len(names) or p0 is None else free
        if len(columns) > len(covered) or (
            len(names) > len(signature.positional) and not signature.more
        ):
            raise ValueError(
                f"p0 has {len(columns)} values, for {', '.join(signature.positional)}."
            )
        starts = dict(zip(covered, columns, strict=False))
        if p0 is not None:  # as in `curve_fit`, the later ones keep their defaults
            names = _needed(names, [*starts, *fixed], signature.defaults)
    require_known(starts, names, "p0")
    require_known(fixed, names, "fixed")
    lower, upper = _sides(bounds, names, fixed)
    for name, value in fixed.items():
        starts[name] = lower[name] = upper[name] = _map(value, f"fixed for {name!r}", shape)
    sides = tuple(
        _stacked([_map(side[name], f"bounds for {name!r}", shape) for name in names])
        for side in (lower, upper)
    )
    given = {name: start for name, start in starts.items() if start is not None}
    maps = [_map(given.get(name, 1.0), f"p0 for {name!r}", shape) for name in names]
    table = _stacked(maps)
    if absent := [j for j, name in enumerate(names) if name not in given]:
        table = table.astype(object)
        table[..., absent] = None
    return f, table, sides


def _needed(names: list[str], given: list[str], defaults: dict[str, Any]) -> list[str]:
    count = max(j + 1 for j, name in enumerate(names) if name in given or name not in defaults)
    return names[:count]


def _sides(bounds: Any, names: list[str], fixed: dict[str, Any]) -> list[dict[str, Any]]:
    sides: list[dict[str, Any]] = [dict.fromkeys(names, -inf), dict.fromkeys(names, inf)]
    if isinstance(bounds, Mapping):
        require_known(bounds, names, "bounds")
        for name, pair in bounds.items():
            for side, limit in zip(sides, _pair(pair, f"bounds for {name!r}"), strict=True):
                side[name] = side[name] if limit is None else limit
    elif bounds is not None:
        pair = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _pair(bounds, "bounds")
        for side, limits in zip(sides, pair, strict=True):
            columns = list(np.moveaxis(np.atleast_1d(limits), -1, 0))
            columns *= len(names) if len(columns) == 1 else 1
            covered = [name for name in names if len(columns) == len(names) or name not in fixed]
            if len(columns) != len(covered):
                raise ValueError(f"bounds has {len(columns)} values, for {', '.join(names)}.")
            side |= {k: v for k, v in zip(covered, columns, strict=True) if v is not None}
    return sides


def _pair(value: Any, name: str) -> tuple[Any, Any]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be (lower, upper), not {value!r:.60}.") from None
    return low, high


def _map(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    value, mask = split_mask(value)
    array = as_numbers(value, name) if mask is None else np.where(mask, np.nan, value)
    try:
        np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, but the curves have {shape}.") from None
    return array


def _stacked(columns: list[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
