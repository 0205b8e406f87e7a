"""Layouts that perturb many variables at once, after Curtis, Powell and Reid (1974)."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, issparse

from ..._inputs.arrays import as_array
from ..._inputs.calls import batch_size
from ..._kernels import kernels
from ..._typing import Array
from .layout import Changes
from .stencil import displaced


def read_pattern(value: Any, n: int, name: str) -> csr_array:
    """Where a matrix with n columns may be non-zero. Stored zeros of a sparse matrix count."""
    matrix = value if issparse(value) else np.atleast_2d(as_array(value, name))
    if matrix.ndim != 2 or matrix.shape[1] != n or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a numeric matrix with {n} columns, not {matrix.shape}.")
    entries = csr_array(matrix)
    ones = np.ones(entries.nnz, bool)
    pattern = csr_array((ones, entries.indices.copy(), entries.indptr.copy()), matrix.shape)
    pattern.sum_duplicates()
    return pattern


def read_symmetric_pattern(value: Any, n: int, name: str) -> csr_array:
    """One triangle is enough, and the diagonal is always included."""
    pattern = read_pattern(value, n, name)
    if pattern.shape[0] != n:
        raise ValueError(f"{name} must have shape {(n, n)}, not {pattern.shape}.")
    return csr_array(pattern + pattern.T + eye_array(n, dtype=bool))


def colours_of(pattern: csr_array, star: bool = False) -> Array:
    """A group for each column; see `kernels.colour`."""
    n, widest = pattern.shape[1], np.diff(pattern.indptr).max(initial=0)
    if not star and widest in (0, 1, n):
        return np.arange(n, dtype=np.intp) if widest == n else np.zeros(n, np.intp)
    by_column, colours = pattern.tocsc(), np.full(n, -1, np.intp)
    indices = by_column.indptr, by_column.indices, pattern.indptr, pattern.indices
    starts, rows, row_starts, columns = (np.ascontiguousarray(a, np.intp) for a in indices)
    kernels.colour(starts, rows, row_starts, columns, star, colours)
    return colours


class GroupedLayout:
    """Columns that share no row form a group. The entries are those of the pattern, in one list."""

    def __init__(self, pattern: csr_array, name: str) -> None:
        self.shape, self.name = pattern.shape, name
        self._arrange(pattern, colours_of(pattern))

    def _arrange(self, measured: csr_array, colours: Array) -> None:
        self.pattern, self.columns = measured, measured.indices.astype(np.intp)
        self.rows = np.repeat(np.arange(self.shape[0]), np.diff(measured.indptr))
        # Short integers are sorted in linear time.
        of_entry = colours.astype(np.min_scalar_type(colours.max()))[self.columns]
        ends = np.bincount(of_entry).cumsum()[:-1]
        # For each group, the positions of its entries, and its columns.
        self.groups = np.split(np.argsort(of_entry, kind="stable"), ends)
        used = np.flatnonzero(np.bincount(self.columns, minlength=colours.size))
        ends = np.bincount(colours[used]).cumsum()[:-1]
        self.members = np.split(used[np.argsort(colours[used], kind="stable")], ends)

    def empty(self, m: int) -> Array:
        if m != self.shape[0]:
            raise ValueError(f"{self.name} must have shape {(m, self.shape[1])}, not {self.shape}.")
        return np.zeros(self.rows.size)

    def fill(self, entries: Array, changes: Changes, x: Array, to: Array, wanted: Array) -> None:
        moving, groups = wanted & (to != x), list(zip(self.groups, self.members, strict=True))
        if not moving.all():
            groups = [
                (e[moving[self.columns[e]]], c[moving[c]]) for e, c in groups if moving[c].any()
            ]
        groups = [group for group in groups if group[0].size]
        size = batch_size(self.shape[0])
        for first in range(0, len(groups), size):
            batch = groups[first : first + size]
            points = displaced(x, to, (columns for _, columns in batch))
            for (group, _), change in zip(batch, changes(points), strict=True):
                entries[group] = change[self.rows[group]]

    def spread(self, per_column: Array) -> Array:
        return per_column[self.columns]

    def total(self, entries: Array) -> Array:
        return np.bincount(self.columns, entries, self.shape[1]).astype(float, copy=False)

    def product(self, entries: Array, vector: Array) -> Array:
        return self._measured(entries) @ vector

    def weighted_total(self, entries: Array, weights: Array) -> Array:
        return self._measured(entries).T @ weights

    def _measured(self, entries: Array) -> csr_array:
        return csr_array((entries, self.pattern.indices, self.pattern.indptr), self.shape)

    def matrix(self, entries: Array) -> Any:
        return self._measured(entries)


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
        colours[rest] = crowded.sum() + colours_of(others, star=True)
        entries = pattern.tocoo()
        readable = colours[entries.row] >= colours[entries.col]
        places = entries.row[readable], entries.col[readable]
        self._arrange(csr_array((entries.data[readable], places), self.shape), colours)

    def matrix(self, entries: Array) -> Any:
        mirrored = self.rows != self.columns
        if not mirrored.any():
            return super().matrix(entries)
        rows, columns = (
            np.r_[self.rows, self.columns[mirrored]],
            np.r_[self.columns, self.rows[mirrored]],
        )
        return csr_array((np.r_[entries, entries[mirrored]], (rows, columns)), shape=self.shape)
