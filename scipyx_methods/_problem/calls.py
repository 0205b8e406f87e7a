"""The one doorway through which user code is called."""

import contextvars
from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import Any

from .._typing import Array, Function

# Above this size, hashing a point costs more than the repeat it could save is likely to.
LARGEST_REMEMBERED = 1000
REMEMBERED_ENTRIES = 2**19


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
        self.known: dict[bytes, Any] = {}

    def raw(self, x: Array, *extra: Any) -> Any:
        if self.calls >= self.limit:
            raise BudgetSpent
        self.calls += 1
        return self.run(self.function, x.copy(), *extra, *self.args)

    def __call__(self, x: Array) -> Any:
        if not self.capacity:
            return self.once(x.copy())
        key = x.tobytes()
        value = self.known.get(key)
        if value is None:
            if len(self.known) >= self.capacity:
                self.known.clear()
            value = self.known[key] = self.once(x.copy())
        return value

    def once(self, x: Array) -> Any:
        """For a fresh array that will not come up again."""
        if self.calls >= self.limit:
            raise BudgetSpent
        self.calls += 1
        return self.convert(self.run(self.function, x, *self.args))

    def many(self, points: Iterable[Array]) -> Iterator[Any]:
        return map(self, points)

    def many_complex(self, points: Iterable[Array]) -> Iterator[Any]:
        """Unconverted values, for the complex step."""
        return map(self.raw, points)


def capacity_for(n: int, outputs: int = 0) -> int:
    """How many points of n variables to remember."""
    return REMEMBERED_ENTRIES // (n + outputs + 16) if n <= LARGEST_REMEMBERED else 0
