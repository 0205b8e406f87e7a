"""The NumPy twin of every compiled kernel, under the same name."""

# ruff: noqa: F401

from .dense import cholesky, cholesky_solve, dense_shift, least_pivot, symmetrize
from .directions import (
    bfgs_update,
    conjugate_direction,
    store_pair,
    symmetric_product,
    two_loop,
    update_diagonal,
)
from .jacobian import (
    decompose,
    diagonal_shift,
    forward_jacobian,
    packed_qr,
    spectral_solve,
    spectral_step,
    triangularize,
)
from .normal import eliminate_blocks, elimination_work, gram, gram_pattern
from .plain import bound_facts, plain_limits, plain_vector
from .quadratic import quadratic_step
from .refine import orthogonal_newton, secant_move, secant_pair
from .rows import (
    at_most,
    damped_update,
    next_penalties,
    row_reach,
    row_violations,
    row_weights,
    step_reduction,
)
from .series import is_monotone, lagged_products, project_out, variation_of
from .sparse import advance, colour, sift, turn
from .vectors import dot, max_abs, max_distance, norm, relative_size
