"""The record that describes a test problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array


@dataclass(frozen=True)
class Problem:
    """A function to minimise.

    Attributes
    ----------
    name : str
    x0 : ndarray
        The standard start.
    fun, jac, hess : callable
        The value, the gradient and the Hessian.
    f_min : float or None
        The least value, where it is known.
    x_min : ndarray or None
        A point that attains it, where one is known in full.
    residuals, residual_jac : callable or None
        For a sum of squares, the vector r with ``fun = r @ r``, and its Jacobian.
    """

    name: str
    x0: Array
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Array]
    hess: Callable[[Array], Any]
    f_min: float | None = None
    x_min: Array | None = None
    residuals: Callable[[Array], Array] | None = None
    residual_jac: Callable[[Array], Array] | None = None


def sum_of_squares(
    name: str,
    x0: ArrayLike,
    residuals: Callable[[Array], Any],
    jacobian: Callable[[Array], Any],
    second: Callable[[Array, Array], Any],
    f_min: float,
    x_min: ArrayLike | None = None,
) -> Problem:
    """``second(x, r)`` is the sum of the residuals' Hessians, weighted by r."""

    def r(x: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # a far trial point is just inf
            return np.asarray(residuals(np.asarray(x)))

    def J(x: Array) -> Array:
        return np.asarray(jacobian(np.asarray(x))) * 1.0

    def fun(x: Array) -> Any:
        values = r(x)
        with np.errstate(over="ignore", invalid="ignore"):
            return values @ values

    def hess(x: Array) -> Array:
        matrix = J(x)
        return 2 * (matrix.T @ matrix + np.asarray(second(np.asarray(x), r(x))))

    minimiser = None if x_min is None else np.array(x_min, float)
    return Problem(
        name, np.array(x0, float), fun, lambda x: 2 * r(x) @ J(x), hess, f_min, minimiser, r, J
    )
