"""Moore-Penrose inverses of symmetric matrices, with a rank that does not depend on units.

Each takes the Hessian in the variables ``x / scale`` and answers in those too. Only when it is
singular does `scale` matter, as the pseudo-inverse meant is that of the Hessian in x.
"""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.sparse import block_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import lsmr, splu

from ._inputs.memory import fits_in_memory
from ._typing import EPS, Array

LARGEST_DECOMPOSED = 2000  # order of a singular sparse matrix that is worth decomposing
ITERATIONS_PER_VARIABLE = 20  # for each variable, on a larger one


def _sizes(hessian: Any) -> Array:
    """A unit diagonal keeps badly scaled variables from being mistaken for a null space."""
    sizes = np.sqrt(np.abs(hessian.diagonal()))
    sizes[sizes == 0] = 1.0
    return sizes


def is_semidefinite(hessian: Any) -> bool:
    """Within the rounding that `invert` takes for zero. A sparse one is judged by its pivots."""
    n, dense = hessian.shape[0], isinstance(hessian, np.ndarray)
    # Gershgorin's test needs no other format, which would cost more than a solve in a large one.
    # The diagonal must be half of each row's sum, less the rounding of that.
    if not dense and (abs(hessian) @ np.full(n, 0.5 - 2 * EPS) <= hessian.diagonal()).all():
        return True
    shift = 4 * n**0.5 * EPS * _sizes(hessian) ** 2
    if dense:
        return dpotrf((hessian + np.diag(shift)).T, overwrite_a=True)[1] == 0
    unit = csc_array(hessian + diags_array(shift))
    try:
        factor = splu(unit, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factor.U.diagonal() > 0).all())


def invert(hessian: Any, scale: Array) -> Array:
    n, sizes = scale.size, _sizes(hessian)
    fits_in_memory(6 * n * n, "Inverting the Hessian for hess_inv", "Solve with `hess` instead.")
    dense = hessian if isinstance(hessian, np.ndarray) else hessian.toarray()
    if not np.isfinite(scaled := dense / sizes / sizes[:, None]).all():
        return np.full((n, n), np.nan)
    values, vectors = np.linalg.eigh(scaled)
    kept = np.abs(values) > 4 * n**0.5 * EPS * np.abs(values).max()
    if kept.all():
        root = vectors / sizes[:, None]
    else:
        root = np.zeros((n, kept.sum()))
        used = dense.any(axis=0)  # rounding must not leak into the zeros of an unused variable
        if used.any():
            columns = (vectors[:, kept] * (sizes / scale)[:, None])[used]
            root[used] = _dual_basis(columns) / scale[used, None]
    return (root / values[kept]) @ root.T


def free_directions(rows: Array, accuracy: float) -> tuple[Array, Array]:
    """A basis of the null space, and the variable that each of its columns moves by 1.

    The others of those variables stay. The columns of `rows` should be of comparable units.
    """
    norms = np.linalg.norm(rows, axis=1)
    rows, n = rows[norms > 0] / norms[norms > 0, None], rows.shape[1]
    if not len(rows):
        return np.eye(n), np.arange(n)
    R, order = qr(rows, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(R.diagonal()) > accuracy * abs(R[0, 0]))
    basis = np.empty((n, n - rank))
    basis[order[:rank]] = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
    basis[order[rank:]] = np.eye(n - rank)
    return basis, order[rank:]


def invert_along(hessian: Array, rows: Any) -> Array:
    """The inverse on the null space of the rows, and zero across it."""
    sizes = _sizes(hessian)
    if not np.isfinite(rows := csr_array(rows).toarray() / sizes).all():
        return np.full(hessian.shape, np.nan)
    Z = free_directions(rows, 1e-8)[0] / sizes[:, None]
    return Z @ invert(Z.T @ hessian @ Z, np.ones(Z.shape[1])) @ Z.T if Z.size else 0 * hessian


def solve_along(hessian: Any, rows: Any, columns: Array) -> Array:
    """That inverse times `columns`, for sparse matrices. A slight shift makes them regular."""
    n, weights = hessian.shape[0], diags_array(1 / _sizes(hessian))
    rows = csr_array(rows) @ weights
    rows = diags_array(1 / np.maximum(abs(rows) @ np.ones(n), 1e-300)) @ rows
    matrix = block_array([[weights @ hessian @ weights, rows.T], [rows, None]])
    if not np.isfinite(matrix.data).all():
        return np.full(columns.shape, np.nan)
    shift = diags_array(np.r_[np.full(n, 1e-13), np.full(rows.shape[0], -1e-13)])
    rhs = np.vstack([weights @ columns, np.zeros((rows.shape[0], columns.shape[1]))])
    return weights @ splu(csc_array(matrix + shift)).solve(rhs)[:n]


def _dual_basis(columns: Array) -> Array:
    """The transposed pseudo-inverse. Sorting and pivoting keep the digits of the small rows."""
    order = np.argsort(-np.abs(columns).max(axis=1))
    Q, R, pivots = qr(columns[order], mode="economic", pivoting=True, check_finite=False)
    dual = np.empty_like(columns)
    dual[np.ix_(order, pivots)] = solve_triangular(R, Q.T, check_finite=False).T
    return dual


def solve_sparse(hessian: Any, scale: Array, columns: Array) -> Array | None:
    """The pseudo-inverse times `columns`, or None if `invert` is the better way."""
    hessian, solution = csr_array(hessian), np.zeros(columns.shape)
    used = np.flatnonzero(abs(hessian) @ np.ones(scale.size))
    if used.size == 0:
        return solution
    hessian, columns = hessian[used][:, used], columns[used]
    regular = _solve_regular(hessian, columns)
    if regular is None and scale.size <= LARGEST_DECOMPOSED:
        return None
    solution[used] = _least_norm(hessian, scale[used], columns) if regular is None else regular
    return solution


def _solve_regular(hessian: Any, columns: Array) -> Array | None:
    weights = diags_array(1 / _sizes(hessian))
    unit = csc_array(weights @ hessian @ weights)
    try:
        factor = splu(unit)
    except RuntimeError:
        return None
    # Rounding can hide a zero pivot, but not from inverse iteration.
    probe = factor.solve(np.random.default_rng(0).standard_normal(unit.shape[0]))
    least = np.linalg.norm(probe) / np.linalg.norm(factor.solve(probe))
    if not least > 4 * EPS * abs(unit).sum(axis=0).max():
        return None
    return weights @ factor.solve(weights @ columns)


def _least_norm(hessian: Any, scale: Array, columns: Array) -> Array:
    weights = diags_array(1 / scale)
    matrix, limit = weights @ hessian @ weights, ITERATIONS_PER_VARIABLE * scale.size
    runs = [
        lsmr(matrix, b / scale, atol=1e-14, btol=1e-14, conlim=0, maxiter=limit) for b in columns.T
    ]
    if any(run[2] >= limit for run in runs):
        message = "hess_inv is inexact: the Hessian is large, singular and ill-conditioned."
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    return np.column_stack([run[0] / scale for run in runs])
