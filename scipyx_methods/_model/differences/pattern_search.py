"""Finds which outputs depend on which variables, by group testing.

An output that does not depend on the variables that were moved stays the same to the last bit.
Each row starts with one block of all the columns. Every round halves the blocks, moves them in a
few groups, and keeps those whose group the row felt. With k entries in a row that takes about
``2 k log2(n)`` calls.
"""

from collections.abc import Iterable
from itertools import count
from math import isqrt

import numpy as np
from scipy.sparse import csr_array, dia_array

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction, batch_size
from ..._kernels import kernels
from ..._typing import Array
from .grouping import colours_of
from .stencil import displaced, initial_widths, longest_steps, one_sided

# A move is about this share of a variable's width, and at least the second of its size. Where the
# function is undefined, moves are cut by the third.
MOVE, LEAST_MOVE, SHORTER = 1e-2, 1e-6, 1e-3
SCOUTS, MOST_SCOUTS = 3, 8  # variables that are moved alone, for a first look
MOST_CANDIDATES = 1e8
CROWDED_ROW = 4.0  # times the mean, and as many entries again: such a row is taken to be full


class _Undefined(Exception):
    """The function failed at a point of our own invention."""


def _prime_from(least: int, other_than: int) -> int:
    primes = (p for p in count(least) if all(p % q for q in range(2, isqrt(p) + 1)))
    return next(p for p in primes if p != other_than)


class PatternSearch:
    """It gives up on rows of over `widest` entries, or where it would take over `budget` calls.

    A `symmetric` pattern may have a few full rows, as their entries are read from the columns.
    """

    def __init__(
        self, fun: UserFunction, box: Box | None, widest: int, budget: float, symmetric: bool
    ) -> None:
        self.fun, self.box, self.widest, self.budget = fun, box, widest, budget
        self.symmetric, self.random = symmetric, np.random.default_rng(0)
        self.shrinkage = 1.0

    def find(self, x: Array) -> csr_array | None:
        """Near x and not at it, as a term like ``x[i] * x[j]`` is silent at zero."""
        for shrinkage in (1.0, SHORTER):
            self.shrinkage = shrinkage  # later moves keep what worked
            try:
                base = self._moved(x)
                value = self._values([base])[0]
                if kernels.max_abs(value) < np.inf:
                    return self._refine_spectrum(base, value)
            except _Undefined:
                continue
        return None

    def widen(self, x: Array, value: Array, pattern: csr_array, doubts: Array) -> csr_array | None:
        """The pattern itself, if the rows in doubt prove to have no other entries at x.

        `doubts` are positive for those rows, and greatest for the worst.
        """
        rows, to = np.flatnonzero(doubts > 0), self._moved(x)
        some = self.random.choice(rows, min(rows.size, 32), replace=False)
        try:
            for tested in (np.array([doubts.argmax()]), some)[: rows.size]:
                point, own = to.copy(), pattern[tested].indices
                point[own] = x[own]
                if (point != x).any() and (self._values([point])[0] != value)[tested].any():
                    found = self._sift(x, value, to, doubts > 0)
                    return None if found is None else csr_array(pattern + found)
        except _Undefined:
            if self.shrinkage < 1:
                return None
            self.shrinkage = SHORTER
            return self.widen(x, value, pattern, doubts)
        return pattern

    def _moved(self, x: Array, sizes: Array | None = None) -> Array:
        """Away from zero, and by uneven amounts, so that no two moves cancel."""
        if sizes is None:
            sizes = np.maximum(self.shrinkage * MOVE * initial_widths(x), LEAST_MOVE * np.abs(x))
        moves = np.where(x < 0, -sizes, sizes) * self.random.uniform(0.5, 1.0, x.size)
        if self.box is not None:  # leave room for a second move
            moves = np.copysign(
                np.minimum(abs(moves), (self.box.upper - self.box.lower) / 3), moves
            )
        return one_sided(x, moves, self.box)

    def _values(self, points: Iterable[Array]) -> list[Array]:
        excursion = self.fun.excursion
        with excursion.far:
            lost, values = excursion.lost, self.fun.many(points)
        if excursion.lost > lost:
            raise _Undefined
        return values

    def _refine_spectrum(self, x: Array, value: Array) -> csr_array | None:
        to, m, n = self._moved(x), value.size, x.size
        movable = np.flatnonzero(to != x)
        if movable.size < SCOUTS:
            return None
        scouts = self.random.choice(movable, min(MOST_SCOUTS, movable.size), replace=False)
        full = np.ones(m, bool)
        seen: list[frozenset[int]] = []
        for j, point in zip(scouts, displaced(x, to, scouts), strict=True):
            changed = self._values([point])[0] != value
            full &= changed
            seen.append(frozenset((j - np.flatnonzero(changed)[: self.widest + 1]).tolist()))
            if len(seen) < SCOUTS:
                continue
            crowded = self.symmetric and min(map(len, seen)) > self.widest  # columns are rows
            if crowded or full.sum() > (self.widest if self.symmetric else 0):
                return None
            # A stencil repeats along its diagonals. This guess is checked like any other pattern.
            offsets = frozenset().union(*seen)
            if len(offsets) > min(self.widest, 2 * max(map(len, seen))):
                break
            if offsets and seen.count(offsets) > 1 and all(seen):
                diagonals = np.ones((len(offsets), n), bool), sorted(offsets)
                return csr_array(dia_array(diagonals, (m, n)))
        found = self._sift(x, value, to, ~full)
        return None if found is None else self._with_faint_columns(x, value, found, full)

    def _with_faint_columns(
        self, x: Array, value: Array, found: csr_array, full: Array
    ) -> csr_array | None:
        """A variable that no row felt may only have a far larger unit than its size suggests."""
        silent = np.bincount(found.indices, minlength=x.size) == 0
        to = np.where(silent, self._moved(x, longest_steps(x)), x)
        if (to != x).any() and (rows := (self._values([to])[0] != value) & ~full).any():
            more = self._sift(x, value, to, rows)
            if more is None:
                return None
            found = csr_array(found + more)
        return self._filled(found, full) if found.nnz or self.symmetric else None

    def _filled(self, pattern: csr_array, full: Array) -> csr_array:
        """Full rows come from the columns, which leaves only the entries between two of them."""
        if not full.any():
            return pattern
        column = csr_array(full[:, None])
        return csr_array(pattern + column @ column.T)

    def _sift(self, x: Array, value: Array, to: Array, rows: Array) -> csr_array | None:
        n, full = x.size, np.zeros(value.size, bool)
        starts, blocks = np.r_[0, rows.cumsum(dtype=np.intp)], np.zeros(rows.sum(), np.intp)
        level, spent, most_felt, size, split = (n - 1).bit_length(), 0, 1, 0, 2
        while level >= 0 and blocks.size:
            counts = np.diff(starts)
            # Blocks that a row keeps by mistake fall out once the groups are dealt another way.
            size = _prime_from(2 * most_felt + 1, size if counts.max() > most_felt else 0)
            if level == 0:  # the columns of a row get a group each, which leaves no mistakes
                split, groups = 1, colours_of(self._pattern(starts, blocks, n))
                size = groups.max() + 1
            else:
                groups = np.arange(((n - 1) >> (level - 1)) + 1, dtype=np.intp) % size
            hopeless = most_felt > self.widest or blocks.size > MOST_CANDIDATES
            if hopeless or spent + size * (level + 1) > self.budget:
                return None
            of_column = groups.repeat(1 << max(level - 1, 0))[:n]
            changed = self._changes(x, value, to, of_column, min(size, groups.size))
            starts, blocks = kernels.sift(starts, blocks, split, groups, changed)
            spent, level, counts = spent + len(changed), level - 1, np.diff(starts)
            crowded = counts > CROWDED_ROW * (counts.mean() + CROWDED_ROW)
            if self.symmetric and crowded.any():
                blocks, full = blocks[~np.repeat(crowded, counts)], full | crowded
                starts = np.r_[0, (counts * ~crowded).cumsum()]
            most_felt = int(changed.sum(axis=0, dtype=np.int16).max(where=rows & ~full, initial=1))
        if full.sum() > self.widest:
            return None
        return self._filled(self._pattern(starts, blocks, n), full)

    def _pattern(self, starts: Array, columns: Array, n: int) -> csr_array:
        return csr_array((np.ones(columns.size, bool), columns, starts), (starts.size - 1, n))

    def _changes(self, x: Array, value: Array, to: Array, of_column: Array, size: int) -> Array:
        """For each group, which rows feel it."""
        changed, batch = np.empty((size, value.size), np.uint8), batch_size(8 * value.size)
        for first in range(0, size, batch):
            groups = range(first, min(first + batch, size))
            points = (np.where(of_column == group, to, x) for group in groups)
            changed[first : groups.stop] = [sample != value for sample in self._values(points)]
        return changed
