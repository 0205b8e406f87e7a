"""Products with the Hessian, from differences of the gradient."""

from math import sqrt

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._kernels import kernels
from ..._typing import Array, Solve
from .stencil import COMPLEX_STEP, imaginary_part


def product_sizes(x: Array, x0: Array, travel: Array) -> Array:
    """Truncation goes by a variable's length, and rounding by its size. These balance the two."""
    typical = max(kernels.max_abs(x0), kernels.max_abs(x))
    sizes = np.maximum(np.abs(x), min(typical, 1.0) if typical > 1e-100 else 1.0)
    return np.sqrt(sizes * np.minimum(np.maximum(travel, 1.0), sizes))


class DifferencedProduct:
    """`sizes` are those of the variables, and `eps` is the relative error of a gradient."""

    def __init__(
        self,
        gradients: UserFunction,
        x: Array,
        g: Array,
        sizes: Array,
        eps: float,
        scheme: str | None,
        box: Box | None,
    ) -> None:
        self.gradients, self.x, self.g, self.sizes = gradients, x, g, sizes
        self.eps, self.scheme, self.box = eps, scheme, box

    def __call__(self, vector: Array) -> Array:
        square = float(vector.dot(vector))
        if not 0 < square < np.inf:
            return vector * 0
        # At this length, the variables that the vector involves move by their own size.
        unit = float(np.abs(vector).dot(self.sizes)) / square
        if self.scheme == "cs":
            t = COMPLEX_STEP * unit
            return imaginary_part(self.gradients.raw(self.x + 1j * t * vector)) / t
        if self.scheme == "3-point":
            t = self.eps ** (1 / 3) * unit
            return (self._change(t * vector) - self._change(-t * vector)) / (2 * t)
        t = sqrt(self.eps) * unit * (-1 if self.scheme == "backward" else 1)
        return self._change(t * vector) / t

    def _change(self, step: Array) -> Array:
        return difference_along(self.gradients, self.x, self.g, step, self.box)


def difference_along(gradient: Solve, x: Array, g: Array, step: Array, box: Box | None) -> Array:
    """The change in the gradient. Variables that have no room ahead are moved backwards."""
    if box is None:
        return gradient(x + step) - g
    fits = box.clip(x + step) == x + step
    change = np.zeros_like(x)
    for sign, part in ((1, fits), (-1, ~fits)):
        moved = box.clip(x + sign * step * part)
        if (moved != x).any():
            change += sign * (gradient(moved) - g)
    return change
