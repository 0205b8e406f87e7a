"""The linear conjugate gradient iteration of Hestenes and Stiefel (1952)."""

from collections.abc import Callable

import numpy as np

from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._typing import Array, Solve


def conjugate_gradients(
    multiply: Solve,
    b: Array,
    rtol: float,
    maxiter: int,
    precondition: Solve | None = None,
    observe: Callable[[Array], object] | None = None,
) -> tuple[Array, int]:
    """Solve ``A x = b`` from zero. The flag is 0 on convergence, `maxiter` at that limit, and
    -1 if A turns out not to be positive definite."""
    x, size = np.zeros_like(b), kernels.norm(b)
    if size == 0:
        return x, 0
    residual = b / size  # of unit length, so that no product overflows
    direction, previous = np.zeros_like(b), 1.0
    for _ in range(maxiter):
        poll()
        if kernels.norm(residual) <= rtol:
            return x, 0
        z = residual if precondition is None else precondition(residual)
        current = float(residual.dot(z))
        direction = z + current / previous * direction
        image = multiply(direction)
        curvature = float(direction.dot(image))
        if not (curvature > 0 and current > 0):
            return x, -1
        x += size * current / curvature * direction
        residual = residual - current / curvature * image
        previous = current
        if observe is not None:
            observe(x)
    return x, 0 if kernels.norm(residual) <= rtol else max(maxiter, 1)
