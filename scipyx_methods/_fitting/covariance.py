"""The covariance of fitted parameters, from the Jacobian at the fit."""

from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array, issparse

from .._inputs.arrays import as_vector
from .._inputs.memory import fits_in_memory
from .._kernels import kernels
from .._typing import Array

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
    if type(J) is np.ndarray:
        J = J if free is None else J[:, free]
    else:
        columns = np.arange(J.shape[1]) if free is None else free
        J = _condensed(csr_array(J)[:, columns]) if issparse(J) else _products(J, columns)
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
