"""What a sparse symmetric factorisation would cost, from a symbolic analysis of its pattern.

QDLDL orders and factorises in one call that cannot be interrupted, so this comes first. Its minimum
degree order does about as well as the best of some that cost little to try.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._kernels import kernels
from ..._typing import Array


class FillThresholds(NamedTuple):
    dense_row: float = 10.0  # times sqrt(n) entries: it goes last, as in AMD's default
    counted: float = 30.0  # entries of a factor for each of the matrix, beyond which counting stops


FILL = FillThresholds()


class FactorSize(NamedTuple):
    entries: float
    work: float  # multiplications


def factor_size(pattern: csr_array, enough: float) -> FactorSize:
    """An estimate. It is not refined once the work is at most `enough`."""
    n, degrees = pattern.shape[0], np.diff(pattern.indptr)
    if n**3 <= 3 * enough:
        return FactorSize(n * n / 2, n**3 / 3)
    dense = degrees > FILL.dense_row * sqrt(n)
    kept = np.flatnonzero(~dense)
    rest = csr_array(pattern[kept][:, kept]) if dense.any() else pattern
    banded = np.r_[kept[reverse_cuthill_mckee(rest, symmetric_mode=True)], np.flatnonzero(dense)]
    widths = _envelope(rest, np.searchsorted(kept, banded[: kept.size])) + dense.sum()
    widest, entries = float(widths.max(initial=dense.sum())), float(widths.sum())
    # Nested dissection needs about the cube of its largest separator (George, 1973), and a level of
    # the banded order is a separator.
    work = min(float(widths.dot(widths)) + float(dense.sum()) ** 3, widest**3 + entries)
    limit = FILL.counted * pattern.nnz
    for order in (banded, np.argsort(degrees, kind="stable")):  # trees, and blocks with links
        if work > enough and (counted := _counted_work(pattern, order, limit)) < work:
            work, entries = counted, limit
    return FactorSize(min(entries, widest * widest + limit), work)


def _positions(order: Array) -> Array:
    positions = np.empty(order.size, np.intp)
    positions[order] = np.arange(order.size)
    return positions


def _envelope(pattern: csr_array, order: Array) -> Array:
    """How far each row reaches to the left of the diagonal, which must be stored."""
    positions = _positions(order)
    if not order.size:
        return np.zeros(0)
    return 1.0 * positions - np.minimum.reduceat(positions[pattern.indices], pattern.indptr[:-1])


def _counted_work(pattern: csr_array, order: Array, limit: float) -> float:
    links, starts = _positions(order)[pattern.indices], pattern.indptr.astype(np.intp)
    return kernels.elimination_work(starts, links, order.astype(np.intp), limit)
