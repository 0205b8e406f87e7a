"""The NumPy twin of every compiled kernel, under the same name."""

from .dense import cholesky, cholesky_solve, dense_shift, symmetrize
from .vectors import max_abs, max_distance, norm

__all__ = ["cholesky", "cholesky_solve", "dense_shift", "max_abs", "max_distance", "norm", "symmetrize"]
