"""Layouts that perturb many variables at once, after Curtis, Powell and Reid (1974)."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, issparse

from .._inputs.arrays import as_array
from .._inputs.calls import batch_size
from .._kernels import kernels
from .._typing import Array
from .layout import Changes
from .stencil import displaced


def read_pattern(value: Any, n: int, name: str) -> csr_array:
    """Where a matrix with n columns may be non-zero. Stored zeros of a sparse matrix count."""
    matrix = value if issparse(value) else np.atleast_2d(as_array(value, name))
    if matrix.ndim != 2 or matrix.shape[1] != n or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a numeric matrix with {n} columns, not {matrix.shape}.")
    entries = coo_array(matrix)
    return csr_array((np.ones(entries.nnz, bool), (entries.row, entries.col)), shape=matrix.shape)


def read_symmetric_pattern(value: Any, n: int, name: str) -> csr_array:
    """One triangle is enough, and the diagonal is always included."""
    pattern = read_pattern(value, n, name)
    if pattern.shape[0] != n:
        raise ValueError(f"{name} must have shape {(n, n)}, not {pattern.shape}.")
    return csr_array(pattern + pattern.T + eye_array(n, dtype=bool))


def _colours(pattern: csr_array, star: bool) -> Array:
    n, widest = pattern.shape[1], np.diff(pattern.indptr).max(initial=0)
    if not star and widest in (0, 1, n):
        return np.arange(n) if widest == n else np.zeros(n, np.intp)
    by_column, colours = pattern.tocsc(), np.full(n, -1, np.intp)
    indices = by_column.indptr, by_column.indices, pattern.indptr, pattern.indices
    starts, rows, row_starts, columns = (np.ascontiguousarray(a, np.intp) for a in indices)
    kernels.colour(starts, rows, row_starts, columns, star, colours)
    return colours


class GroupedLayout:
    """Columns that share no row form a group. The entries are those of the pattern, in one list."""

    def __init__(self, pattern: csr_array, name: str) -> None:
        self.shape, self.name = pattern.shape, name
        entries = pattern.tocoo()
        self._arrange(entries.row, entries.col, _colours(pattern, star=False))

    def _arrange(self, rows: Array, columns: Array, colours: Array) -> None:
        self.rows, self.columns = rows.astype(np.intp), columns.astype(np.intp)
        of_entry = colours[columns]
        order = np.argsort(of_entry, kind="stable")
        # For each group, the positions of its entries.
        self.groups = np.split(order, np.flatnonzero(np.diff(of_entry[order])) + 1)

    def empty(self, m: int) -> Array:
        if m != self.shape[0]:
            raise ValueError(f"{self.name} must have shape {(m, self.shape[1])}, not {self.shape}.")
        return np.zeros(self.rows.size)

    def fill(self, entries: Array, changes: Changes, x: Array, to: Array, wanted: Array) -> None:
        moving, groups = wanted & (to != x), self.groups
        if not moving.all():
            groups = [group[moving[self.columns[group]]] for group in groups]
        groups = [group for group in groups if group.size]
        size = batch_size(self.shape[0])
        for first in range(0, len(groups), size):
            batch = groups[first : first + size]
            points = displaced(x, to, (self.columns[group] for group in batch))
            for group, change in zip(batch, changes(points), strict=True):
                entries[group] = change[self.rows[group]]

    def spread(self, per_column: Array) -> Array:
        return per_column[self.columns]

    def total(self, entries: Array) -> Array:
        return np.bincount(self.columns, entries, self.shape[1]).astype(float, copy=False)

    def product(self, entries: Array, vector: Array) -> Array:
        return np.bincount(self.rows, entries * vector[self.columns], self.shape[0])

    def by_row(self, per_row: Array) -> Array:
        return per_row[self.rows]

    def matrix(self, entries: Array) -> Any:
        starts = np.r_[0, np.bincount(self.rows, minlength=self.shape[0]).cumsum()]
        return csr_array((entries, self.columns.copy(), starts), shape=self.shape)


class SymmetricLayout(GroupedLayout):
    """Only one of each pair of mirrored entries is measured, so an arrowhead needs two groups."""

    def __init__(self, pattern: csr_array, name: str) -> None:
        self.shape, self.name = pattern.shape, name
        degrees = np.diff(pattern.indptr)
        # Crowded columns get a group each, which also keeps the colouring near linear in time.
        crowded = degrees > 4 * degrees.mean() + 4
        rest = np.flatnonzero(~crowded)
        colours = np.cumsum(crowded) - 1
        others = csr_array(pattern[rest][:, rest]) if crowded.any() else pattern
        colours[rest] = crowded.sum() + _colours(others, star=True)
        entries = pattern.tocoo()
        readable = colours[entries.row] >= colours[entries.col]
        self._arrange(entries.row[readable], entries.col[readable], colours)

    def matrix(self, entries: Array) -> Any:
        mirrored = self.rows != self.columns
        if not mirrored.any():
            return super().matrix(entries)
        rows, columns = (
            np.r_[self.rows, self.columns[mirrored]],
            np.r_[self.columns, self.rows[mirrored]],
        )
        return csr_array((np.r_[entries, entries[mirrored]], (rows, columns)), shape=self.shape)
