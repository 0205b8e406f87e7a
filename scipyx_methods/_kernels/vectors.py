"""Kernels on vectors."""

import numpy as np
from scipy.linalg.blas import dnrm2

from .._typing import Array


def max_abs(vector: Array) -> float:
    """The max-norm, which is inf if any entry is NaN or infinite."""
    largest = float(np.abs(vector).max(initial=0.0))
    return largest if largest == largest else np.inf


def max_distance(a: Array, b: Array) -> float:
    """`max_abs` of ``a - b``."""
    return max_abs(a - b)


def relative_size(step: Array, x: Array, floor: Array, share: float) -> float:
    """The largest ``|step| / max(|x|, share * floor)``, where zero over zero is zero."""
    return max_abs(step / np.maximum(np.maximum(np.abs(x), share * floor), 1e-300))


def dot(a: Array, b: Array) -> float:
    return float(a.dot(b))


def norm(vector: Array) -> float:
    """The Euclidean norm, without overflow or underflow."""
    return float(dnrm2(vector)) if vector.size else 0.0


def plain_vector(value: object) -> Array | None:
    """A fresh copy of a number, or of a plain array or list of them. None unless all are finite."""
    items = value if isinstance(value, list | tuple) else [value]
    if type(value) is np.ndarray:
        plain = value.ndim <= 1 and (value.dtype == float or value.dtype.kind in "iu")
    else:
        plain = all(isinstance(item, float) or type(item) is int for item in items)
    vector = np.array(value, float, ndmin=1) if plain else np.empty(0)
    return vector if vector.size and max_abs(vector) < np.inf else None
