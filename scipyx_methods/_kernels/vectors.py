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
