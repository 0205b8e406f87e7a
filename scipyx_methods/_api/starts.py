"""Where the runs of `multistart` begin."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.special import ndtr, ndtri

from .._inputs import checks
from .._inputs.arrays import as_numbers, as_start
from .._inputs.box import Box, limits_of, read_pairs
from .._typing import Array

START_SPREAD = 2.0  # the deviation of the starts around x0, in sizes of each variable
BITS = 30  # of SciPy's Sobol points


def read_starts(x0: Any, bounds: Any, starts: Any, rng: Any) -> tuple[Array, Box | None]:
    """A row for each, with x0 first."""
    x = None if x0 is None else as_start(x0)
    if np.ndim(starts):
        rows = _given(starts, x)
        return rows, read_pairs(bounds, rows.shape[1])
    count = checks.count("starts", starts, least=1)
    if x is None and bounds is None:
        raise ValueError("multistart needs x0, bounds, or an array as starts.")
    n = (
        x.size
        if x is not None
        else np.size(bounds.lb)
        if isinstance(bounds, Bounds)
        else len(bounds)
    )
    box = read_pairs(bounds, n)
    lower, upper = limits_of(box, n)
    if x is None and not np.isfinite(upper - lower).all():
        raise ValueError("Without x0, bounds must be finite on both sides of every variable.")
    shares = _sobol(count - (x is not None), n, rng)
    if x is None:
        return lower + shares * (upper - lower), box
    with np.errstate(all="ignore"):
        around = _around(np.clip(x, lower, upper), shares, lower, upper)
        drawn = np.where(upper - lower < np.inf, lower + shares * (upper - lower), around)
    return np.vstack([x, np.clip(drawn, lower, upper)]), box


def _given(starts: Any, x: Array | None) -> Array:
    rows = as_numbers(starts, "starts")
    if rows.ndim == 1:  # of one variable, or one start
        rows = rows.reshape(-1, 1) if x is None or x.size == 1 else rows[None]
    if rows.ndim > 2 or not rows.size or (x is not None and rows.shape[1] != x.size):
        raise ValueError(f"starts must have a row like x0 for each start, not shape {rows.shape}.")
    if not np.isfinite(rows).all():
        raise ValueError("starts must be finite, but holds NaN or inf.")
    return rows if x is None or (rows == x).all(axis=1).any() else np.vstack([x, rows])


def _sobol(count: int, n: int, rng: Any) -> Array:
    """With a random digital shift, which keeps them evenly spread and off every face."""
    from scipy.stats import qmc  # which is slow to import

    try:
        shift = np.random.default_rng(rng).integers(2**BITS, size=n)
    except (TypeError, ValueError):
        raise TypeError(f"rng must be a seed or a NumPy Generator, not {rng!r:.60}.") from None
    points = qmc.Sobol(n, scramble=False, bits=BITS).random_base2(count.bit_length())[:count]
    return (((points * 2**BITS).astype(np.int64) ^ shift) + 0.5) / 2**BITS


def _around(x: Array, shares: Array, lower: Array, upper: Array) -> Array:
    """Normal, and cut off at a bound. The distance to that gives a size from any origin."""
    room = np.minimum(x - lower, upper - x)
    sizes = START_SPREAD * np.where((room > 0) & (room < np.inf), room, np.where(x, np.abs(x), 1.0))
    low, high = ndtr((lower - x) / sizes), ndtr((upper - x) / sizes)
    return x + sizes * ndtri(low + shares * (high - low))
