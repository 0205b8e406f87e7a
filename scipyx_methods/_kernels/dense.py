"""Kernels on dense symmetric matrices."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .._typing import EPS, Array
from .shift import find_shift
from .vectors import max_abs

# A squared pivot below this fraction of its diagonal entry is rounding: the matrix is singular.
PIVOT_FLOOR = 16 * EPS


def symmetrize(matrix: Array, out: Array) -> float:
    """Write the symmetric part of `matrix` to `out`; return `max_abs` of it."""
    np.add(matrix, matrix.T, out=out)
    out *= 0.5
    return max_abs(out.ravel())


def cholesky(matrix: Array, shift: float, factor: Array) -> bool:
    """Factorise ``matrix + shift I`` in the upper triangle of `factor`, if positive definite."""
    diagonal = matrix.diagonal() + shift
    factor[...] = matrix
    factor.flat[:: len(factor) + 1] = diagonal
    _, info = dpotrf(factor.T, lower=True, clean=False, overwrite_a=True)
    return info == 0 and bool((factor.diagonal() ** 2 > PIVOT_FLOOR * diagonal).all())


def least_pivot(factor: Array) -> float:
    """The least squared diagonal entry: small if the factorised matrix is nearly singular."""
    return float(factor.diagonal().min() ** 2)


def cholesky_solve(factor: Array, rhs: Array) -> Array:
    return dpotrs(factor.T, rhs, lower=True)[0]


def dense_shift(
    matrix: Array,
    largest: float,
    g: Array,
    radius: float,
    slope: float,
    shift: float,
    rtol: float,
    factor: Array,
    step: Array,
) -> tuple[float, float, float]:
    """`find_shift` for a dense matrix. Fills `step`, and leaves the Cholesky factor in `factor`."""
    diagonal = matrix.diagonal()
    gershgorin = float((diagonal + np.abs(diagonal) - np.abs(matrix).sum(axis=1)).min())
    step[:], shift, length, decrease = find_shift(
        lambda trial: partial(cholesky_solve, factor) if cholesky(matrix, trial, factor) else None,
        matrix.dot,
        (float(diagonal.min()), gershgorin, largest),
        g,
        radius,
        slope,
        shift,
        rtol,
    )
    return shift, length, decrease
