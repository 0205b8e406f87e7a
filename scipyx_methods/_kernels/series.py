"""Linear fits and sums over one series of data, for the search for a start."""

from math import inf

import numpy as np

from .._typing import Array
from .vectors import norm

DEPENDENT_SINE = 1e-10  # of the angle between a row and those before it


def project_out(basis: Array, target: Array, weights: Array) -> float:
    """Fit the target by the rows of `basis`: fill `weights`, and return the squared residual.

    The residual replaces the target, and the basis is overwritten. A dependent row gets no weight.
    """
    k = len(basis)
    R, parts = np.eye(k), np.zeros(k)
    for j, row in enumerate(basis):
        size = norm(row)
        for i in range(j):  # modified Gram-Schmidt
            R[i, j] = basis[i].dot(row)
            row -= R[i, j] * basis[i]
        if not size < inf:
            return inf
        if (left := norm(row)) > max(DEPENDENT_SINE * size, 1e-290):
            R[j, j] = left
        row *= (left == R[j, j]) / R[j, j]
        parts[j] = row.dot(target)
        target -= parts[j] * row
    for j in reversed(range(k)):
        weights[j] = (parts[j] - R[j, j + 1 :].dot(weights[j + 1 :])) / R[j, j]
    return float(np.nan_to_num(target.dot(target), nan=inf, posinf=inf))


def variation_of(target: Array, level: Array) -> tuple[float, float]:
    """Its sum of squares, and what is left of that after the best multiple of `level`."""
    centred = target - float(target.dot(level)) / float(level.dot(level) or 1.0) * level
    return float(target.dot(target)), float(centred.dot(centred))


def lagged_products(values: Array) -> tuple[float, ...]:
    """The sums of their products at lags of 0, 1 and 2."""
    return tuple(float(values[lag:].dot(values[: max(values.size - lag, 0)])) for lag in range(3))


def is_monotone(values: Array) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
