"""Kernels for sparse normal equations."""

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, triu

from .._typing import Array

Pattern = tuple[Array, Array]  # where each line starts, and the indices in it


def _product(by_column: Pattern, left: Array, by_row: Pattern, right: Array) -> csr_array:
    m, n = by_row[0].size - 1, by_column[0].size - 1
    return csr_array((left, *by_column[::-1]), (n, m)) @ csr_array((right, *by_row[::-1]), (m, n))


def gram_pattern(by_column: Pattern, by_row: Pattern) -> Pattern:
    """The upper triangle of ``J'J`` by columns, with all of its diagonal, in no given order.

    The rows are sorted. Any that `by_column` does not list are left out.
    """
    whole = _product(by_column, np.ones(by_column[1].size), by_row, np.ones(by_row[1].size))
    upper = csc_array(triu(whole + eye_array(whole.shape[0])))
    return upper.indptr.astype(np.intp), upper.indices.astype(np.intp)


def gram(
    by_column: Pattern, places: Array, by_row: Pattern, values: Array, upper: Pattern, out: Array
) -> None:
    """The entries of that triangle. `values` go by rows, and ``values[places]`` by columns."""
    columns = np.repeat(np.arange(upper[0].size - 1), np.diff(upper[0]))
    out[:] = _product(by_column, values[places], by_row, values)[upper[1], columns]


def elimination_work(starts: Array, links: Array, order: Array, limit: float) -> float:
    """The sum of the squared column counts of a Cholesky factor. Inf beyond `limit` entries.

    Row k of the factor is the union of the paths up the elimination tree from the `links` of
    variable ``order[k]``, which are positions in that order (Liu, 1990).
    """
    n, entries = order.size, 0
    parents, seen, counts = [-1] * n, [-1] * n, [0] * n
    for k, j in enumerate(order.tolist()):
        for i in links[starts[j] : starts[j + 1]].tolist():
            while i < k and seen[i] != k:
                seen[i], counts[i], entries = k, counts[i] + 1, entries + 1
                parents[i] = k if parents[i] < 0 else parents[i]
                i = parents[i]
        if entries > limit:
            return np.inf
    return float(sum(count * count for count in counts))
