"""What a careful person would want to be told about any set of estimates."""

from collections.abc import Iterator, Sequence
from math import nan

import numpy as np

from ..._typing import Array

STRONG = 0.99  # a correlation at which the errors are seven times what they would be without it
LISTED = 6  # names in one note


def listing(names: Sequence[object]) -> str:
    shown, others = list(map(str, names[:LISTED])), len(names) - LISTED
    shown += [f"{others} more"] * (others > 0)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def correlations(matrix: Array, unknown: Array) -> Array:
    """In place of a covariance matrix. They are NaN for what is `unknown`, or has no variance."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes[(sizes == 0) | unknown] = nan
    matrix /= sizes
    matrix /= sizes[:, None]
    np.fill_diagonal(matrix, sizes / sizes)
    return np.clip(matrix, -1, 1, out=matrix)


def strong_pairs(names: list[str], matrix: Array) -> dict[tuple[str, str], float]:
    pairs = np.argwhere(np.triu(np.abs(matrix) >= STRONG, 1))
    return {(names[a], names[b]): matrix[a, b] for a, b in pairs}


def on_correlations(pairs: dict[tuple[str, str], float]) -> Iterator[str]:
    if pairs:
        ranked = sorted(pairs, key=lambda pair: -abs(pairs[pair]))
        words = [f"{a} with {b} ({pairs[a, b]:+.4f})" for a, b in ranked]
        yield f"Strongly correlated: {listing(words)}."


def on_bounds(names: list[str], sides: Array, consequence: str) -> Iterator[str]:
    """`sides` says which are on their lower bound, and which on their upper."""
    for side, on_it in zip(("lower", "upper"), sides, strict=True):
        if held := [names[j] for j in np.flatnonzero(on_it)]:
            verb = "is on its" if len(held) == 1 else "are each on their"
            yield f"{listing(held)} {verb} {side} bound, {consequence}. See interval()."


def on_undetermined(names: list[str]) -> Iterator[str]:
    if names:
        yield f"{listing(names)}: undetermined. Other values fit the data as well."
