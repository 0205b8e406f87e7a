"""Which entries of a Jacobian one perturbed point reveals, and how they are stored."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from ..._inputs.calls import batch_size
from ..._typing import Array
from .stencil import displaced

Changes = Callable[[Iterable[Array]], list[Array]]


class Layout(Protocol):
    def empty(self, m: int) -> Array:
        """Zeroed storage for the entries."""

    def fill(self, entries: Array, changes: Changes, x: Array, to: Array, wanted: Array) -> None:
        """Store the changes that moving each wanted variable to its position causes."""

    def spread(self, per_column: Array) -> Array:
        """One number per column, in a shape that combines with the entries."""

    def total(self, entries: Array) -> Array:
        """The sum over each column."""

    def product(self, entries: Array, vector: Array) -> Array:
        """The sum over each row, with `vector` as the weights of the columns."""

    def weighted_total(self, entries: Array, weights: Array) -> Array:
        """The sum over each column, with these weights of the rows."""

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
        size = batch_size(entries.shape[1])
        for first in range(0, len(columns), size):
            batch = columns[first : first + size]
            entries[batch] = changes(displaced(x, to, batch))

    def spread(self, per_column: Array) -> Array:
        return per_column[:, None]

    def total(self, entries: Array) -> Array:
        return entries.sum(axis=1)

    def product(self, entries: Array, vector: Array) -> Array:
        return vector @ entries

    def weighted_total(self, entries: Array, weights: Array) -> Array:
        return (entries * weights).sum(axis=1)

    def matrix(self, entries: Array) -> Array:
        return entries.T
