"""Kernels on dense Jacobians: one orthogonal factorisation per point, then diagonal solves."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np
from scipy.linalg import qr, svd

from .._typing import EPS, TINY, Array
from .shift import SHIFT_ITERATION, shift_increment
from .vectors import max_abs, norm

# A difference step is sized for this share of the distance over which its variable changes F by
# the size of its terms. A smaller share trades truncation error for rounding error.
FORWARD_WIDTH_SHARE = 0.1


def triangularize(J: Array, F: Array, triangle: Array) -> bool:
    """Write the transpose of R, where ``[J F] = Q R``. False unless it is finite."""
    R = qr(np.column_stack([J, F]), mode="raw", overwrite_a=True, check_finite=False)[1]
    triangle[...] = R[: triangle.shape[1]].T
    return max_abs(triangle.ravel()) < inf


def decompose(
    triangle: Array, x: Array, scale: Array, memory: float, accuracy: float, out: Array
) -> tuple[int, float]:
    """The singular value decomposition of ``J / scale``. Returns its rank and ``|J| |x|``.

    Unless `memory` is negative, `scale` first becomes the column norms of J, or `memory` times
    its old value if that is more. Row i of `out` holds a right singular vector over `scale`, its
    singular value, and the part of F along the left vector. Singular values that an error of
    `accuracy` in any one column could explain do not count towards the rank.
    """
    n, k = scale.size, len(out)
    norms = np.array([norm(column) for column in triangle[:n]])
    if memory >= 0:
        np.maximum(norms, memory * scale, out=scale)
        scale[scale < 1e-150] = 1.0
    if not np.isfinite(scaled := triangle[:n, :k].T / scale).all():
        out[:] = np.nan
        return 0, float(norms @ np.abs(x))
    left, sigma, right = svd(scaled, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    out[:, :n], out[:, n], out[:, n + 1] = right / scale, sigma, triangle[n, :k] @ left
    least = (norms / scale).min(where=norms > 0, initial=inf)
    floor = max(accuracy * least, 4 * EPS * sigma[0], 1e-150)
    return int(np.count_nonzero(sigma > floor)), float(norms @ np.abs(x))


def diagonal_shift(
    values: Array, parts: Array, radius: float, slope: float, rtol: float
) -> tuple[float, float]:
    """`find_shift` for the matrix ``diag(values) >= 0``. Returns the shift and the length."""
    shift = max(float((np.abs(parts) / radius - values).max(initial=0.0)), 0.0) if radius else 0.0
    # The shift starts below the root, from where Newton's iteration rises monotonically.
    for _ in range(SHIFT_ITERATION.max_factorizations):
        shifted = np.maximum(values + shift, TINY)
        s = parts / shifted
        length, target = norm(s), radius + slope * shift
        if length <= target * (1 + rtol):
            break
        sensitivity = float(((s / length) ** 2 / shifted).sum())
        shift += shift_increment(length, target, slope, sensitivity)
    return shift, length


def spectral_step(
    spectrum: Array, radius: float, slope: float, shift: float, rtol: float, step: Array
) -> tuple[float, float, float]:
    """Fill `step` from rows of `decompose`. Returns its shift, length and decrease.

    The shift is found as in `find_shift`, or is the one given if `radius` is infinite.
    """
    n = step.size
    values, parts = spectrum[:, n] ** 2, spectrum[:, n] * spectrum[:, n + 1]
    if radius < inf:
        shift = diagonal_shift(values, parts, radius, slope, rtol)[0]
    s = parts / (values + shift)
    step[:] = -s @ spectrum[:, :n]
    length = norm(s)
    return shift, length, (float(s @ parts) + shift * length * length) / 2


def spectral_solve(spectrum: Array, shift: float, rhs: Array) -> Array:
    """``(J'J + shift diag(scale)^2)^-1 rhs``, within the span of the rows."""
    basis = spectrum[:, : rhs.size]
    return (basis @ rhs / (spectrum[:, rhs.size] ** 2 + shift)) @ basis


def forward_jacobian(
    sample: Callable[[Array], Array],
    x: Array,
    value: Array,
    eps: float,
    narrowest: Array,
    widths: Array,
    slopes: Array,
) -> bool:
    """The usual case of `JacobianDifferences`: one forward step each, clear of any bounds.

    Fills `slopes` with the transposed Jacobian. If every step was long enough to outweigh
    rounding, updates `widths` and returns True.
    """
    steps = sqrt(eps) * np.maximum(np.abs(x), widths)
    for j, moved in enumerate(x + steps):
        point = x.copy()
        point[j] = moved
        slopes[j] = (sample(point) - value) / (moved - x[j])
    sizes = np.abs(slopes)
    lengths = sizes @ (np.abs(value) + np.abs(x) @ sizes) / (sizes * sizes).sum(axis=1)
    if not (steps >= lengths * eps**0.75).all():
        return False
    np.maximum(np.minimum(FORWARD_WIDTH_SHARE * lengths, 1.0), narrowest, out=widths)
    return True


def packed_qr(J: Array, F: Array) -> tuple[Array, Array, Array]:
    """Of a square matrix, as MINPACK gives them: ``Q'``, the rows of R in a vector, and ``Q'F``."""
    with np.errstate(all="ignore"):
        Q, R = qr(J, check_finite=False)
        return Q.T, R[np.triu_indices(len(R))], Q.T @ F
