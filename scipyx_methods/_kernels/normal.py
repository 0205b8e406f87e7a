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


def eliminate_blocks(
    by_row: Pattern,
    values: Array,
    rows: Pattern,
    firsts: Array,
    coupled: Pattern,
    diagonal: Array,
    inverse: Array,
    coupling: Array,
    complement: Array,
) -> None:
    """Eliminate the leading variables from ``J'J + diag(diagonal)``, block by block.

    Block i has the variables from ``firsts[i]``, some `rows` of J, and the shared variables that
    they are `coupled` to, which count from the end of the blocks. Its part of the matrix is
    ``[[L L', L Y], [Y'L', U]]``. The inverse of L and Y are written out in turn, by rows, and
    ``U - Y'Y`` is added to the lower triangle of the `complement`.
    """
    J, size = csr_array((values, *by_row[::-1]), (by_row[0].size - 1, diagonal.size)), firsts[-1]
    shared = J[:, size:]
    complement += (shared.T @ shared).toarray()
    for i in np.flatnonzero(np.diff(firsts)):
        own, others = slice(*firsts[i : i + 2]), coupled[1][coupled[0][i] : coupled[0][i + 1]]
        part = J[rows[1][rows[0][i] : rows[0][i + 1]]]
        A = part[:, own].toarray()
        k, both = A.shape[1], (A.T @ A + np.diag(diagonal[own]), A.T @ part[:, size + others])
        work = np.hstack([*both, np.eye(k)])
        for j in range(k):
            work[j] /= max(work[j, j], diagonal[own][j]) ** 0.5
            work[j + 1 :] -= np.outer(work[j, j + 1 : k], work[j])
        Y = work[:, k:-k]
        complement[np.ix_(others, others)] -= Y.T @ Y
        inverse[: k * k], coupling[: Y.size] = work[:, -k:].ravel(), Y.ravel()
        inverse, coupling = inverse[k * k :], coupling[Y.size :]
