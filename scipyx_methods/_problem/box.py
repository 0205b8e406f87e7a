"""Bounds on the variables."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array


@dataclass(frozen=True, slots=True)
class Box:
    """``lower <= x <= upper``. A problem with no finite bound has None in its place."""

    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def blocks(self, x: Array, direction: Array) -> Array:
        """Which variables lie on a bound that `direction` points through, or are fixed."""
        return ((x <= self.lower) & (direction <= 0) & ((direction < 0) | (x >= self.upper))) | (
            (x >= self.upper) & (direction > 0)
        )

    def active_mask(self, x: Array) -> Array:
        """-1 on a lower bound, 1 on an upper bound, 0 between them."""
        return np.where(x <= self.lower, -1, np.where(x >= self.upper, 1, 0))
