"""A preconditioner from the products that earlier solves have taken.

Morales and Nocedal, "Automatic preconditioning by limited memory quasi-Newton updating" (2000).
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._kernels.pairs import Pairs, usual_pairs
from ..._typing import Array, Solve

# The pairs are read for every product, which may itself be cheap. So they must fit a near cache.
RECYCLED_BYTES = 800_000


class ForcingThresholds(NamedTuple):
    """A step's residual, as a share of the gradient: choice 2 of Eisenstat and Walker (1996)."""

    factor: float = 0.9
    power: float = 1.5  # of the ratio by which the last step cut the gradient
    safeguarded: float = 0.1  # above this, it falls no faster than if that step had been exact
    # As no product is lost to the next solve, short solves cost few more than long ones, and they
    # let the Hessian change.
    loosest: float = 0.7
    tightest: float = 0.03


FORCING = ForcingThresholds()


class Recycled:
    """New pairs wait for the next point, as a solve needs a preconditioner that stays the same."""

    def __init__(self, n: int) -> None:
        self.pairs, self.zero = Pairs(n, size := usual_pairs(n, RECYCLED_BYTES)), np.zeros(n)
        self.waiting: deque[tuple[Array, Array]] = deque(maxlen=size)
        self.last: tuple[Array, Array] | None = None  # x and the gradient
        self.g_norm, self.rtol = 0.0, FORCING.loosest

    def move_to(self, x: Array, g: Array, g_norm: float, masked: bool) -> None:
        """The step that has led here is the newest pair. `g_norm` is of the free variables."""
        while self.waiting:
            vector, image = self.waiting.popleft()
            self.pairs.add(self.zero, vector, self.zero, image, masked)
        if self.last is not None:
            self.pairs.add(self.last[0], x, self.last[1], g, masked)
        if self.g_norm:
            rtol = FORCING.factor * min(g_norm / self.g_norm, 1.0) ** FORCING.power
            floor = FORCING.factor * self.rtol**FORCING.power
            rtol = max(rtol, floor if floor > FORCING.safeguarded else FORCING.tightest)
            self.rtol = min(rtol, FORCING.loosest)
        self.last, self.g_norm = (x, g), g_norm

    def recording(self, multiply: Solve) -> Solve:
        def recorded(vector: Array) -> Array:
            image = multiply(vector)
            self.waiting.append((vector.copy(), image))
            return image

        return recorded
