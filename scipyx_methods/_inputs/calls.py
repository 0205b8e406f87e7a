"""The one doorway through which user code is called."""

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from itertools import islice
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._typing import Array, Function, Solve
from .arrays import as_matrix, as_vector
from .workers import Call, Workers

# Above this size, hashing a point costs more than the repeat it could save is likely to.
LARGEST_REMEMBERED = 1000
REMEMBERED_ENTRIES = 2**19
BATCH_ENTRIES = 2**21  # of the points, or of the values, that a difference holds at one time


class BudgetSpent(Exception):
    """Raised in place of a call that the budget does not cover. It names the option."""


class UserFunction:
    """A user's function of x: counted, handed a copy, and not asked the same thing twice.

    `convert` turns what it returns into our own validated copy. It runs in the context in which
    the solver was called, so NumPy's error state is the user's, not the solver's silent one.
    Nothing here is a generator or feeds a `map`, as either would hide the user's StopIteration.
    """

    def __init__(
        self,
        function: Function,
        args: tuple[Any, ...],
        convert: Callable[[Any], Any],
        capacity: int = 0,
    ) -> None:
        self.function, self.args, self.convert = function, args, convert
        self.run: Function = contextvars.copy_context().run
        self.calls = 0
        self.limit = inf
        self.late: Callable[[], bool] | None = None  # whether the time is up
        self.capacity = capacity
        self.workers: Workers | None = None
        self.known: dict[bytes, Any] = {}
        # For a point where the function may not be called: others, and the weights of their values.
        self.stand_ins: Callable[[Array], list[tuple[float, Array]] | None] | None = None

    def _charge(self, calls: int) -> None:
        if self.calls + calls > self.limit:
            raise BudgetSpent("maxfun")
        if self.late is not None and self.late():
            raise BudgetSpent("maxtime")
        self.calls += calls

    def raw(self, x: Array, *extra: Any) -> Any:
        self._charge(1)
        return self.run(self.function, x.copy(), *extra, *self.args)

    def __call__(self, x: Array) -> Any:
        if not self.capacity:
            return self.once(x.copy())
        key, known = x.tobytes(), self.known
        if key in known:
            return known[key]
        if self.stand_ins is not None:
            return self._remember(key, self.once(x.copy()))
        # `once` and `_remember`, written out: this runs for every evaluation.
        if self.calls + 1 > self.limit or self.late is not None:
            self._charge(1)
        else:
            self.calls += 1
        if len(known) >= self.capacity:
            known.clear()
        value = known[key] = self.convert(self.run(self.function, x.copy(), *self.args))
        return value

    def once(self, x: Array) -> Any:
        """For a fresh array that will not come up again."""
        if self.stand_ins is not None and (others := self.stand_ins(x)):
            return _combination([weight for weight, _ in others], [self._at(x) for _, x in others])
        return self._at(x)

    def _at(self, x: Array) -> Any:
        self._charge(1)
        return self.convert(self.run(self.function, x, *self.args))

    def many(self, points: Iterable[Array]) -> list[Any]:
        if self.workers is None or self.stand_ins is not None:
            return [self(x) for x in points]
        values = []
        for batch in _batches(points):
            keys = [x.tobytes() if self.capacity else b"" for x in batch]
            known = [self.known.get(key) for key in keys]
            fresh = self._in_parallel([x for x, k in zip(batch, known, strict=True) if k is None])
            fresh.reverse()
            for key, value in zip(keys, known, strict=True):
                values.append(
                    self._remember(key, self.convert(fresh.pop())) if value is None else value
                )
        return values

    def many_complex(self, points: Iterable[Array]) -> list[Any]:
        """Copies of the unconverted values, for the complex step."""
        if self.workers is None:
            return [deepcopy(self.raw(x)) for x in points]
        return [value for batch in _batches(points) for value in self._in_parallel(batch)]

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Silence NumPy inside the function, for points of our own invention."""
        run = self.run
        self.run = partial(run, _quietly)
        try:
            yield
        finally:
            self.run = run

    def _in_parallel(self, points: list[Array]) -> list[Any]:
        assert self.workers is not None
        # Against a deadline, the clock is read between rounds that are a small share of the work.
        size = len(points) if self.late is None else max(os.cpu_count() or 1, len(points) // 8)
        values: list[Any] = []
        for first in range(0, len(points), size or 1):
            part = points[first : first + (size or 1)]
            self._charge(len(part))
            values += self.run(self.workers.map, Call(self.function, self.args), part)
        return values

    def _remember(self, key: bytes, value: Any) -> Any:
        if len(self.known) >= self.capacity:
            self.known.clear()
        if self.capacity:
            self.known[key] = value
        return value


def _combination(weights: list[float], values: list[Any]) -> Any:
    if type(values[0]) is tuple:  # a value and a gradient
        return tuple(_combination(weights, list(part)) for part in zip(*values, strict=True))
    terms = [weight * value for weight, value in zip(weights, values, strict=True)]
    return sum(terms[1:], terms[0])


def _quietly(function: Function, *args: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*args)


def batch_size(entries: int) -> int:
    """How many arrays of this size to hold at one time."""
    return max(BATCH_ENTRIES // entries, 4)


def _batches(points: Iterable[Array]) -> Iterator[list[Array]]:
    remaining = iter(points)
    for first in remaining:
        yield [first, *islice(remaining, batch_size(first.size) - 1)]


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
