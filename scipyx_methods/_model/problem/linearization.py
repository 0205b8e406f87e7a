"""What a fit knows at one point, and the forms that its Jacobian takes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._inputs.arrays import as_vector
from ..._kernels import kernels
from ..._kernels.shift import start_vector
from ..._typing import EPS, Array, Function
from .point import Point


class Linearization:
    """The residuals `F` and Jacobian `J` at a point, and the pair that models the cost there.

    ``|r + A s|^2 / 2`` has the gradient of the cost. Without a loss, ``r = F`` and ``A = J``.
    """

    __slots__ = ("A", "F", "J", "accuracy", "column_accuracy", "magnitude", "r", "weights")

    def __init__(self, F: Array) -> None:
        self.F = self.r = F
        self.J: Any = None
        self.A: Any = None
        self.weights: Array | None = None
        self.magnitude = 0.0  # |A| |x|: the size of the terms whose rounding r carries
        self.accuracy = 8 * EPS  # the relative error of J along its weakest directions
        self.column_accuracy: Array | float = 8 * EPS  # the same of each column of a sparse J


FitPoint = Point[Linearization]


class CheckedOperator(LinearOperator):
    """A user's Jacobian operator, called in the user's context with copies, and validated."""

    def __init__(self, original: LinearOperator, run: Function) -> None:
        super().__init__(float, original.shape)
        self.original, self.run = original, run

    def _matvec(self, v: Array) -> Array:
        image = self.run(self.original.matvec, v.ravel().copy())
        return as_vector(image, self.shape[0], "The product of the operator that jac returns")

    def _rmatvec(self, u: Array) -> Array:
        image = self.run(self.original.rmatvec, u.ravel().copy())
        return as_vector(image, self.shape[1], "The transposed product of what jac returns")


def scale_rows(J: Any, weights: Array) -> Any:
    if isinstance(J, np.ndarray):
        return J * weights[:, None]
    if not issparse(J):
        return aslinearoperator(diags_array(weights)) @ J
    J = csr_array(J)  # a product would drop zeros from the pattern, and shuffle it
    return csr_array((J.data * np.repeat(weights, np.diff(J.indptr)), J.indices, J.indptr), J.shape)


def column_norms(A: Any) -> Array:
    n = A.shape[1]
    if issparse(A):
        return np.sqrt(np.bincount(A.indices, A.data * A.data, n))
    if isinstance(A, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->j", A, A))
    # The columns of an operator are unknown, so all get their root mean square.
    return np.full(n, kernels.norm(A @ start_vector(n)))
