"""`linear_cg`."""

from __future__ import annotations  # so that `help` shows the names of types

import contextvars
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import checks
from .._inputs.arrays import as_real, as_start, as_vector
from .._inputs.calls import as_product
from .._kernels import kernels
from .._model.curvature.linear_cg import conjugate_gradients
from .._typing import Array, Function


def linear_cg(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    rtol: float = 1e-10,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Function | None = None,
) -> tuple[Array, int]:
    """Solve ``A x = b`` for symmetric positive definite A, by conjugate gradients.

    In exact arithmetic it ends in as many steps as A has distinct eigenvalues.

    Parameters
    ----------
    A, M : array_like, sparse matrix, LinearOperator or callable
        The matrix, and optionally an approximation of its inverse.
    b, x0 : array_like
        The right-hand side, and the start (zero).
    rtol, atol : float
        Stop when ``|b - A x| <= max(rtol |b|, atol)``.
    maxiter : int, optional
        By default 10 n.
    callback : callable, optional
        Called with x after each step.

    Returns
    -------
    x : ndarray
    info : int
        As for `scipy.sparse.linalg.cg`: 0 on convergence, the number of steps at the limit, and
        -1 if A or M is not positive definite.

    Examples
    --------
    >>> from scipyx_methods import linear_cg
    >>> x, info = linear_cg([[4, 1], [1, 3]], [6, 7])
    >>> x.round(5), info
    (array([1., 2.]), 0)
    """
    rhs = as_start(as_real(b, "b").squeeze(), "b")
    n = rhs.size
    multiply = as_product(A, n, "A")
    precondition = None if M is None else as_product(M, n, "M")
    start = np.zeros(n) if x0 is None else as_start(as_vector(x0, n, "x0"))
    limit = 10 * n if maxiter is None else checks.count("maxiter", maxiter)
    target = checks.nonnegative("rtol", rtol) * kernels.norm(rhs)
    target = max(target, checks.nonnegative("atol", atol))
    notify = None if callback is None else checks.function("callback", callback)
    run = contextvars.copy_context().run
    with np.errstate(all="ignore"):
        residual = rhs if x0 is None else rhs - multiply(start)
        change, info = conjugate_gradients(
            multiply,
            residual,
            target / (kernels.norm(residual) or 1.0),
            limit,
            precondition,
            notify and (lambda change: run(notify, start + change)),
        )
        return start + change, info
