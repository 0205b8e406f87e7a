"""A diagonal matrix."""

from typing import Any

import numpy as np
from scipy.sparse import dia_array

from ..._typing import Array, Solve
from .base import Factorable, Step


class Diagonal(Factorable):
    def __init__(self, entries: Array) -> None:
        self.entries, self.least = entries, float(entries.min())
        self.largest = (
            max(float(entries.max()), -self.least) if self.least == self.least else np.inf
        )

    def dot(self, vector: Array) -> Array:
        return self.entries * vector

    def diagonal(self) -> Array:
        return self.entries

    def magnitudes(self, sizes: Array) -> Array:
        return np.abs(self.entries) * sizes

    def as_matrix(self) -> Any:
        return dia_array((self.entries[None], [0]), shape=(self.entries.size,) * 2)

    def restrict(self, free: Array) -> "Diagonal":
        return Diagonal(self.entries[free])

    def extremes(self) -> tuple[float, float, float]:
        return self.least, self.least, self.largest

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        step = super().step(g, radius, slope, guess, rtol)
        self.resolve = None  # there is no factorisation to save: a new step costs less than a reuse
        return step

    def factorize(self, shift: float | Array) -> Solve | None:
        if isinstance(shift, np.ndarray):
            shifted = self.entries + shift
            least = shifted.min()
        else:
            shifted, least = self.entries + shift if shift else self.entries, self.least + shift
        return shifted.__rtruediv__ if least > 0 else None
