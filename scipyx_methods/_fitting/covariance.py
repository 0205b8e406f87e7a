"""The covariance of fitted parameters, from the Jacobian at the fit."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._kernels import kernels
from .._typing import Array


def inverse_gram(J: Any, accuracy: float) -> tuple[Array, int, list[int]]:
    """The inverse of ``J'J``, the rank of J, and the parameters that J does not determine.

    The columns are normalised first, so that neither the rank nor the accuracy depends on the
    units of the parameters. A determined parameter gets the same variance from any generalised
    inverse. `accuracy` is the relative error of a column.
    """
    if type(J) is not np.ndarray:
        J = J.toarray() if issparse(J) else J @ np.eye(J.shape[1])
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
