"""The covariance of fitted parameters, from the Jacobian at the fit."""

from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array, issparse

from ..._inputs.arrays import as_vector
from ..._inputs.memory import fits_in_memory
from ..._inverses import free_directions
from ..._kernels import kernels
from ..._typing import Array

ADVICE = "Use least_squares, which forms no covariance."
BLOCK = 2**18  # entries of a sparse Jacobian that are made dense at one time


def require_room(m: int, n: int) -> None:
    """For the covariance of n parameters and the decomposition that it comes from."""
    fits_in_memory(2 * n * n + 6 * n * min(m, n), f"The covariance of {n} parameters", ADVICE)


def inverse_gram(J: Any, accuracy: float, free: Array | None) -> tuple[Array, int, list[int]]:
    """The inverse of ``J'J``, the rank of J, and the parameters that J does not determine.

    Only the columns listed in `free` count, if it is given. They are normalised first, so that
    neither the rank nor the accuracy depends on the units of the parameters. A determined
    parameter gets the same variance from any generalised inverse. `accuracy` is the relative
    error of a column.
    """
    if free is not None and free.size == 0:
        return np.zeros((0, 0)), 0, []
    J = _columns(J, free)
    m, n = J.shape
    triangle, rows, scale = (
        np.empty((n + 1, min(m, n + 1))),
        np.empty((min(m, n), n + 2)),
        np.zeros(n),
    )
    kernels.triangularize(J, np.zeros(m), triangle)
    rank = kernels.decompose(triangle, scale, scale, 0.0, accuracy, rows)[0]
    root = rows[:rank, :n] / rows[:rank, n : n + 1]
    inverse = root.T.dot(root)
    if rank == n:
        return inverse, rank, []
    # The squared share of each parameter's axis that lies in the null space.
    unseen = 1 - ((rows[:rank, :n] * scale) ** 2).sum(axis=0)
    blur = accuracy / rows[rank - 1, n] if rank else 0.0
    return inverse, rank, np.flatnonzero(unseen > min(max(blur**2, 1e-12), 0.1 / n)).tolist()


def inverse_gram_along(
    J: Any, accuracy: float, free: Array | None, rows: Any, row_accuracy: float
) -> tuple[Array, int, list[int]]:
    """The same where the parameters may move only in the null space Z of the rows.

    That is ``Z (Z'J'J Z)^-1 Z'``, and the rank is that of ``J Z``.
    """
    rows = csr_array(rows).toarray()
    J, rows = _columns(J, free), rows if free is None else rows[:, free]
    norms = np.linalg.norm(J, axis=0)
    norms[norms == 0] = norms.max(initial=0.0) or 1.0
    basis = free_directions(rows / norms, max(100 * row_accuracy, 1e-11))[0]
    if not basis.size:
        return np.zeros((norms.size, norms.size)), 0, []
    Z = basis / norms[:, None]
    moved = J @ Z
    moved[:, np.linalg.norm(moved, axis=0) <= accuracy * np.abs(basis).sum(axis=0)] = 0
    inverse, rank, unknown = inverse_gram(moved, accuracy, None)
    affected = (np.abs(basis[:, unknown]) > 1e-8).any(axis=1)
    return Z @ inverse @ Z.T, rank, np.flatnonzero(affected).tolist()


def _columns(J: Any, free: Array | None) -> Array:
    """A dense matrix with the ``J'J`` of the free columns."""
    if type(J) is np.ndarray:
        return J if free is None else J[:, free]
    columns = np.arange(J.shape[1]) if free is None else free
    return _condensed(csr_array(J)[:, columns]) if issparse(J) else _products(J, columns)


def _condensed(J: csr_array) -> Array:
    """A triangle with the same ``J'J``, built by blocks of rows so that memory stays near n^2."""
    m, n = J.shape
    triangle, height = np.empty((0, n)), max(BLOCK // n, n)
    for first in range(0, m, height):
        block = J[first : first + height].toarray()
        triangle = qr(np.vstack([triangle, block]), mode="raw", check_finite=False)[1]
    return triangle


def _products(J: Any, columns: Array) -> Array:
    m, n = J.shape
    fits_in_memory(2 * m * columns.size, "The covariance from an operator as jac", ADVICE)
    dense, name = np.empty((m, columns.size)), "The product of the operator that jac returns"
    for i, j in enumerate(columns):
        dense[:, i] = as_vector(J @ np.eye(1, n, j)[0], m, name)
    return dense
