"""LU factorisations of a square Jacobian, dense or sparse."""

from math import inf
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from ..._kernels.deadline import QUICK_WORK, has_time_for
from ..._typing import Array, Solve
from .fill import factor_size
from .ordering import NARROW, Ordering

DEAR_WORK = 5e10  # multiplications, which take SuperLU ten seconds or more
WIDE = 150  # up to this bandwidth no factorisation is dear enough to be worth an estimate
DIAGONAL_PIVOT = 0.01  # share of the largest entry in its column at which the diagonal is kept


def _offsets(J: csr_array) -> Array:
    """How far below the diagonal each entry lies."""
    return np.repeat(np.arange(J.shape[0]), np.diff(J.indptr)) - J.indices


def lu_cost(J: csr_array) -> float:
    """Of a sparse factorisation, in iterations of conjugate gradients. Zero if it is slight.

    Inf if it would hold up the limit on time, or an interrupt, for too long.
    """
    if np.abs(_offsets(J)).max(initial=0) <= WIDE:
        return 0.0
    pattern = csr_array(abs(J) + abs(J.T) + eye_array(J.shape[0]))
    work = factor_size(pattern, QUICK_WORK).work
    return inf if work > DEAR_WORK or not has_time_for(work) else Ordering(pattern).sparse_cost


def factorize(J: Any, accuracy: float = 0.0) -> Solve | None:
    """A solver for J, unless it is singular: if it is dense, to within this relative error."""
    return _dense(J, accuracy) if type(J) is np.ndarray else _sparse(J)


def _dense(J: Array, accuracy: float) -> Solve | None:
    """It is scaled first, so that neither the pivots nor the verdict depend on any units."""
    sizes = np.abs(J)
    columns = sizes.max(axis=0)
    sizes /= columns
    rows = sizes.max(axis=1)
    if not rows.min() > 0:
        return None
    scaled = J / columns
    scaled /= rows[:, None]
    norm = (1 / rows).dot(sizes).max()
    factor, pivots, info = lapack.dgetrf(scaled, overwrite_a=True)
    if info != 0 or not lapack.dgecon(factor, norm)[0] > accuracy:
        return None
    return lambda rhs: lapack.dgetrs(factor, pivots, rhs / rows)[0] / columns


def _sparse(J: csr_array) -> Solve | None:
    n, offsets = J.shape[0], _offsets(J)
    below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
    if max(below, above) <= 1 and n > 2:
        *parts, info = lapack.dgttrf(J.diagonal(-1), J.diagonal(), J.diagonal(1))
        return (lambda rhs: lapack.dgttrs(*parts, rhs)[0]) if info == 0 else None
    if below + above <= 4 * NARROW:
        height = 2 * below + above + 1
        slots = J.indices.astype(np.intp) * height + (below + above + offsets)
        band = np.bincount(slots, J.data, n * height).astype(float, copy=False).reshape(n, height).T
        factor, pivots, info = lapack.dgbtrf(band, below, above, overwrite_ab=True)
        if info != 0:
            return None
        return lambda rhs: lapack.dgbtrs(factor, below, above, rhs, pivots)[0]
    J = csc_array(J, copy=True)
    J.eliminate_zeros()
    options: dict[str, Any] = {}
    # A strong diagonal needs few exchanges, so an order for the symmetric pattern holds.
    if (np.abs(J.data) <= np.abs(2 * J.diagonal())[J.indices]).all():
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": DIAGONAL_PIVOT}
        options |= {"panel_size": 4, "relax": 2, "options": {"SymmetricMode": True}}
    try:
        return splu(J, **options).solve
    except RuntimeError:
        return None
