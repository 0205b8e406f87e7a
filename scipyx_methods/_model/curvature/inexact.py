"""Newton's step for a square system by products with its Jacobian (Knoll and Keyes, 2004)."""

from collections import deque
from math import inf

import numpy as np
from scipy.linalg import lapack

from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._typing import TINY, Array, Solve
from .secant import Tangent

RESTART, RECYCLED = 30, 10  # Krylov vectors in a cycle, and earlier corrections that join them
STALLED_CYCLE = 0.99  # share of its residual that a cycle may leave
ON_COURSE = 1e-4  # share of it that they must be on course for, as they gather speed later
DEPENDENT = 1e-7  # share of a product that is new, below which it is only the error of differences
PROGRESS = 0.9  # a residual that has fallen to this share makes a sound next direction


class Inexact(Tangent):
    """To a residual of `rtol`, in about `allowed` products at most.

    The solver is restarted GMRES, whose cycles begin with the `recycled` corrections of earlier
    ones, as in LGMRES (Baker, Jessup and Manteuffel, 2005). SciPy's spends several times as long
    between products, and one more product on each cycle.
    """

    def __init__(
        self, multiply: Solve, F: Array, rtol: float, allowed: float, recycled: deque[Array]
    ) -> None:
        self.F, self.products, self.hopeless = F, 0, False
        self.newton, self.left = np.zeros(F.size), -F
        size, share = kernels.norm(F), 1.0
        while share > rtol and self.products < allowed:
            most = int(min(len(recycled) + RESTART, allowed - self.products + 1))
            move = self._cycle(multiply, rtol * size, most, recycled)
            earlier, share = share, kernels.norm(self.left) / size
            if 0 < (length := kernels.norm(move)) < inf:
                self.newton += move
                recycled.appendleft(move / length)
            # At the rate so far, the products that are allowed would not do.
            self.hopeless = share > max(rtol, ON_COURSE ** (self.products / allowed))
            if self.hopeless or not share < STALLED_CYCLE * earlier:
                break

    def _cycle(self, multiply: Solve, wanted: float, most: int, recycled: deque[Array]) -> Array:
        """The products are made orthonormal, so the least residual is found by projection."""
        left, waiting, k = self.left, list(recycled)[::-1], 0
        directions, images = np.empty((2, most, left.size))
        triangle, parts = np.zeros((most, most)), np.empty(most)
        size, direction = kernels.norm(left), None
        for _ in range(most):
            poll()
            old = bool(waiting)
            directions[k] = (
                waiting.pop() if old else left / size if direction is None else direction
            )
            image, self.products = multiply(directions[k]), self.products + 1
            whole, triangle[:, k] = kernels.norm(image), 0.0
            for _ in range(2):  # twice is enough, for Gram and Schmidt
                overlaps = images[:k] @ image
                image = image - overlaps @ images[:k]
                triangle[:k, k] += overlaps
                if (new := kernels.norm(image)) > 0.01 * whole:
                    break
            if not DEPENDENT * whole < new < inf:
                if old:
                    continue
                break
            triangle[k, k], images[k] = new, image / new
            parts[k] = images[k].dot(left)
            left -= parts[k] * images[k]
            earlier, size, k = size, kernels.norm(left), k + 1
            direction = None if old or size <= PROGRESS * earlier else images[k - 1]
            if size <= wanted:
                break
        if not k:
            return np.zeros(left.size)
        return lapack.dtrtrs(triangle[:k, :k], parts[:k])[0] @ directions[:k]

    def step(self, radius: float) -> tuple[Array, float]:
        t = min(radius / (kernels.norm(self.newton) + TINY), 1.0)
        return t * self.newton, kernels.norm((1 - t) * self.F - t * self.left)
