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


def norm(vector: Array) -> float:
    """The Euclidean norm, without overflow or underflow."""
    return float(dnrm2(vector)) if vector.size else 0.0
