"""Which entries of a Jacobian one perturbed point reveals, and how they are stored."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from .._typing import Array
from .stencil import displaced

Changes = Callable[[Iterable[Array]], Iterator[Array]]


class Layout(Protocol):
    def empty(self, m: int) -> Array:
        """Zeroed storage for the entries."""

    def fill(self, entries: Array, changes: Changes, x: Array, to: Array, wanted: Array) -> None:
        """Store the changes that moving each wanted variable to its position causes."""

    def spread(self, per_column: Array) -> Array:
        """One number per column, in a shape that combines with the entries."""

    def total(self, entries: Array) -> Array:
        """The sum over each column."""

    def magnitudes(self, sizes: Array, x: Array, value: Array) -> Array:
        """``|F| + |J| |x|``, in a shape that combines with the entries; `sizes` is ``|J|``."""

    def matrix(self, entries: Array) -> Any:
        """The Jacobian."""


class DenseLayout:
    """One variable at a time. Row j of the entries is column j of the Jacobian."""

    def __init__(self, n: int) -> None:
        self.n = n

    def empty(self, m: int) -> Array:
        return np.zeros((self.n, m))

    def fill(self, entries: Array, changes: Changes, x: Array, to: Array, wanted: Array) -> None:
        columns = np.flatnonzero(wanted & (to != x)).tolist()
        for column, change in zip(columns, changes(displaced(x, to, columns)), strict=True):
            entries[column] = change

    def spread(self, per_column: Array) -> Array:
        return per_column[:, None]

    def total(self, entries: Array) -> Array:
        return entries.sum(axis=1)

    def magnitudes(self, sizes: Array, x: Array, value: Array) -> Array:
        return np.abs(value) + np.abs(x) @ sizes

    def matrix(self, entries: Array) -> Array:
        return entries.T
