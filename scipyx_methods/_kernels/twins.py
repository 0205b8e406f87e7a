"""The NumPy twin of every compiled kernel, under the same name."""

# ruff: noqa: F401

from .dense import cholesky, cholesky_solve, dense_shift, symmetrize
from .refine import orthogonal_newton, secant_move, secant_pair
from .vectors import max_abs, max_distance, norm
