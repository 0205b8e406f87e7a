"""The one doorway through which user code is called."""

import contextvars
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from math import inf
from typing import Any

from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._typing import Array, Function, Solve
from .arrays import as_matrix, as_vector
from .workers import Call, Workers

# Above this size, hashing a point costs more than the repeat it could save is likely to.
LARGEST_REMEMBERED = 1000
REMEMBERED_ENTRIES = 2**19
BATCH_ENTRIES = 2**22  # of the points that are sent to workers at one time


class BudgetSpent(Exception):
    """Raised in place of a call that the budget does not cover. The driver catches it."""


class UserFunction:
    """A user's function of x: counted, handed a copy, and not asked the same thing twice.

    `convert` turns what it returns into our own validated copy. It runs in the context in which
    the solver was called, so NumPy's error state is the user's, not the solver's silent one.
    """

    def __init__(
        self,
        function: Function,
        args: tuple[Any, ...],
        convert: Callable[[Any], Any],
        capacity: int = 0,
    ) -> None:
        self.function, self.args, self.convert = function, args, convert
        self.run = contextvars.copy_context().run
        self.calls = 0
        self.limit = inf
        self.capacity = capacity
        self.workers: Workers | None = None
        self.known: dict[bytes, Any] = {}

    def raw(self, x: Array, *extra: Any) -> Any:
        if self.calls >= self.limit:
            raise BudgetSpent
        self.calls += 1
        return self.run(self.function, x.copy(), *extra, *self.args)

    def __call__(self, x: Array) -> Any:
        if not self.capacity:
            return self.once(x.copy())
        key, known = x.tobytes(), self.known
        if key in known:
            return known[key]
        # `once` and `_remember`, written out: this runs for every evaluation.
        if self.calls >= self.limit:
            raise BudgetSpent
        self.calls += 1
        if len(known) >= self.capacity:
            known.clear()
        value = known[key] = self.convert(self.run(self.function, x.copy(), *self.args))
        return value

    def once(self, x: Array) -> Any:
        """For a fresh array that will not come up again."""
        if self.calls >= self.limit:
            raise BudgetSpent
        self.calls += 1
        return self.convert(self.run(self.function, x, *self.args))

    def many(self, points: Iterable[Array]) -> Iterator[Any]:
        if self.workers is None:
            yield from map(self, points)
            return
        for batch in _batches(points):
            keys = [x.tobytes() if self.capacity else b"" for x in batch]
            known = [self.known.get(key) for key in keys]
            fresh = iter(
                self._in_parallel([x for x, k in zip(batch, known, strict=True) if k is None])
            )
            for key, value in zip(keys, known, strict=True):
                yield self._remember(key, self.convert(next(fresh))) if value is None else value

    def many_complex(self, points: Iterable[Array]) -> Iterator[Any]:
        """Unconverted values, for the complex step."""
        if self.workers is None:
            return map(self.raw, points)
        return chain.from_iterable(map(self._in_parallel, _batches(points)))

    def _in_parallel(self, points: list[Array]) -> list[Any]:
        assert self.workers is not None
        if self.calls + len(points) > self.limit:
            raise BudgetSpent
        self.calls += len(points)
        return self.run(self.workers.map, Call(self.function, self.args), points)

    def _remember(self, key: bytes, value: Any) -> Any:
        if len(self.known) >= self.capacity:
            self.known.clear()
        if self.capacity:
            self.known[key] = value
        return value


def _batches(points: Iterable[Array]) -> Iterator[list[Array]]:
    remaining = iter(points)
    for first in remaining:
        yield [first, *islice(remaining, max(BATCH_ENTRIES // first.size, 15))]


def capacity_for(n: int, outputs: int = 0) -> int:
    """How many points of n variables to remember."""
    return REMEMBERED_ENTRIES // (n + outputs + 16) if n <= LARGEST_REMEMBERED else 0


def as_product(matrix: Any, n: int, name: str) -> Solve:
    """A user's matrix, in any form, as a function that multiplies a vector."""
    if issparse(matrix) or isinstance(matrix, LinearOperator):
        if matrix.shape != (n, n):
            raise ValueError(f"{name} must have shape {(n, n)}, not {matrix.shape}.")
        matrix = matrix.dot
    if not callable(matrix):
        return as_matrix(matrix, (n, n), name).dot
    return UserFunction(matrix, (), lambda value: as_vector(value, n, f"The product with {name}"))
