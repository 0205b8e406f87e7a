"""The one doorway through which user code is called."""

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from functools import cached_property
from itertools import islice
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from .._kernels.deadline import BudgetSpent
from .._typing import Array, Function, Solve
from .arrays import as_matrix, as_vector
from .box import Box
from .call_order import CallOrder
from .errors import is_fatal
from .excursion import Excursion, nudged, raise_if_fatal
from .past import Past, WithPast
from .workers import Call, Failure, Workers

# Above this size, hashing a point costs more than the repeat it could save is likely to.
LARGEST_REMEMBERED = 1000
REMEMBERED_ENTRIES = 2**19  # of the points and values that one function keeps
BATCH_ENTRIES = 2**21  # of the points, or of the values, that a difference holds at one time


class UserFunction:
    """A user's function of x: counted, handed a copy, and not asked the same thing twice.

    `convert` turns what it returns into our own validated copy. It runs in the context in which
    the solver was called, so NumPy's error state is the user's, not the solver's silent one.

    On an `excursion`, a call that fails gives what `undefined` returns, if there is one.
    """

    def __init__(
        self,
        function: Function,
        args: tuple[Any, ...],
        convert: Callable[[Any], Any],
        capacity: int = 0,
        undefined: Callable[[], Any] | None = None,
    ) -> None:
        self.function, self.args, self.convert = function, args, convert
        self.context = contextvars.copy_context()
        self.run: Function = self.context.run
        self.excursion, self.undefined = Excursion(), undefined
        self.order: CallOrder | None = None
        self.latest: Array | None = None  # where it was last called, if that is known
        self.calls = 0
        self.limit = inf
        self.spare: Callable[[], float] | None = None  # the calls that another limit leaves
        self.late: Callable[[], bool] | None = None  # whether the time is up
        self.capacity = capacity
        self.workers: Workers | None = None
        self.known: dict[bytes, Any] = {}
        # For a point where the function may not be called: others, and the weights of their values.
        self.stand_ins: Callable[[Array], list[tuple[float, Array]] | None] | None = None
        # What a routine stage has learnt. Values that it had from the user are still `raw`.
        self.earlier: dict[bytes, Any] = {}
        self.earlier_is_raw = True
        self.reads_state: bool | None = None
        if type(function) is WithPast:
            self.function, self.calls = function.function, function.past.calls
            self.resume(function.past, raw=True)

    def resume(self, past: Past, raw: bool = False) -> None:
        """Go on from a routine stage. Its values are `raw` unless it has called us as `Direct`."""
        self.earlier, self.earlier_is_raw, self.reads_state = past.known, raw, past.reads_state
        self.latest = self.latest if past.latest is None else past.latest
        self.excursion.lost += past.lost
        self._adopt_order(past.reads_state)

    def keep(self, x: Array, value: Any) -> None:
        self.known[x.tobytes()] = value

    def ask_first(self, x: Array) -> None:
        """Learn the value at x0 and keep it, with no regard to the order of calls."""
        self.keep(x, self.at(x) if x.tobytes() in self.earlier else self.ask(x))

    def _adopt_order(self, reads_state: bool | None) -> None:
        if self.order is not None and reads_state:
            self.order.matters = True
        elif reads_state is not None:
            self.order = None

    def follow(
        self, leaders: list["UserFunction"], box: Box | None, widths: Array, patience: float = 0
    ) -> None:
        """Join the solve of these functions, whose state it may read. See `CallOrder`."""
        self.excursion, self.order = leaders[0].excursion, CallOrder(leaders, box, widths, patience)
        self._adopt_order(self.reads_state)

    def affords(self, calls: int) -> bool:
        return self.calls + calls <= self.limit and (self.spare is None or self.spare() >= calls)

    def _charge(self, calls: int) -> None:
        if self.calls + calls > self.limit:
            raise BudgetSpent("maxfun")
        if self.late is not None and self.late():
            raise BudgetSpent("maxtime")
        self.calls += calls

    @cached_property
    def _run_quietly(self) -> Function:
        context = self.context.copy()
        with np.errstate():  # before NumPy 2 the state is the thread's, which this restores
            context.run(np.seterr, all="ignore")
        return context.run

    def raw(self, x: Array, *extra: Any) -> Any:
        """The value as it was returned. x may be complex."""
        if self.earlier_is_raw and self.earlier and (key := x.tobytes()) in self.earlier:
            return self.earlier.pop(key)
        if self.order is not None and self.order.matters:
            for leader in self.order.leaders:
                leader.raw(x)
        self._charge(1)
        self.latest = x
        run = self._run_quietly if self.excursion.far.depth else self.run
        return run(self.function, x.copy(), *extra, *self.args)

    def ask(self, x: Array, extra: tuple[Any, ...] = ()) -> Any:
        """One call, whatever is known already. Any error passes through."""
        self._charge(1)
        self.latest = x
        run = self._run_quietly if self.excursion.far.depth else self.run
        return self.convert(run(self.function, x.copy(), *extra, *self.args))

    def at(self, x: Array, extra: tuple[Any, ...] = ()) -> Any:
        """One call, in its right order. `extra` arguments come before the user's own."""
        if self.earlier and (key := x.tobytes()) in self.earlier:
            value = self.earlier.pop(key)
            return self.convert(value) if self.earlier_is_raw else value
        try:
            return self.ask(x, extra) if self.order is None else self.order.call(self, x, extra)
        except Exception as error:
            return self._lose(error)

    def __call__(self, x: Array) -> Any:
        if not self.capacity:
            return self.once(x)
        key, known = x.tobytes(), self.known
        if key in known:
            return known[key]
        if self.earlier or self.stand_ins or self.order is not None or self.late is not None:
            return self._remember(key, self.once(x))
        # `once` and `_remember`, written out: this runs for most evaluations.
        if self.calls + 1 > self.limit:
            raise BudgetSpent("maxfun")
        self.calls, self.latest = self.calls + 1, x
        if len(known) >= self.capacity:
            known.clear()
        run = self._run_quietly if self.excursion.far.depth else self.run
        try:
            value = self.convert(run(self.function, x.copy(), *self.args))
        except Exception as error:
            value = self._lose(error)
        known[key] = value
        return value

    def once(self, x: Array) -> Any:
        """For a point that will not come up again."""
        if self.stand_ins is not None and (others := self.stand_ins(x)):
            return _combination([weight for weight, _ in others], [self.at(x) for _, x in others])
        return self.at(x)

    @staticmethod
    def ends_the_run(error: Exception) -> bool:
        return is_fatal(error) or isinstance(error, BudgetSpent)

    def _lose(self, error: Exception) -> Any:
        """What stands for a call that has raised. Called while the error is being handled."""
        if self.excursion.unwrapped:
            raise_if_fatal(error)
        if not self.excursion.under_way or self.undefined is None or self.ends_the_run(error):
            raise
        self.excursion.lost += 1
        return self.undefined()

    def was_last_at(self, x: Array) -> bool:
        latest = self.latest
        return latest is x or (latest is not None and bool((latest == x).all()))

    def inside(self, x: Array) -> Array:
        """x, or a point near it if the function may not be called there."""
        others = None if self.stand_ins is None else self.stand_ins(x)
        return others[0][1] if others else x

    def revisit(self, x: Array, box: Box | None) -> None:
        """Call it for the state that it leaves: at x, or a bit from x if it has been there."""
        fresh = self.capacity and x.tobytes() not in self.known
        near = x if fresh else nudged(x, box)
        if self.inside(near) is not near:
            near = x
        try:
            value = self.ask(near)
        except Exception as error:  # x may be on the very edge of its domain
            if near is x or self.ends_the_run(error) or not self.affords(1):
                raise
            value = self.ask(x)
        if fresh:
            self._remember(x.tobytes(), value)
        self.latest = x

    def _is_serial(self) -> bool:
        return self.workers is None or self.stand_ins is not None or self.order is not None

    def many(self, points: Iterable[Array]) -> list[Any]:
        values, remaining = list[Any](), iter(points)
        while self._is_serial():  # until the order of calls has been seen not to matter
            if (x := next(remaining, None)) is None:
                return values
            values.append(self(x))
        for batch in _batches(remaining):
            keys = [x.tobytes() if self.capacity else b"" for x in batch]
            known = [
                self(x) if key in self.earlier else self.known.get(key)
                for x, key in zip(batch, keys, strict=True)
            ]
            fresh = self.in_parallel([x for x, k in zip(batch, known, strict=True) if k is None])
            fresh.reverse()
            for key, value in zip(keys, known, strict=True):
                values.append(
                    self._remember(key, self._read(fresh.pop())) if value is None else value
                )
        return values

    def _read(self, value: Any) -> Any:
        """What a worker has sent back."""
        try:
            if type(value) is Failure:
                raise ValueError("A worker has lost this point.")
            return self.convert(value)
        except Exception as error:
            return self._lose(error)

    def many_complex(self, points: Iterable[Array]) -> list[Any]:
        """Copies of the unconverted values, for the complex step."""
        if self.workers is None or (self.order is not None and self.order.matters):
            return [deepcopy(self.raw(x)) for x in points]
        return [value for batch in _batches(points) for value in self.in_parallel(batch, False)]

    def in_parallel(self, points: list[Array], may_lose: bool = True) -> list[Any]:
        assert self.workers is not None
        # Against a deadline, the clock is read between rounds that are a small share of the work.
        size = len(points) if self.late is None else max(os.cpu_count() or 1, len(points) // 8)
        lenient = may_lose and self.excursion.under_way and self.undefined is not None
        values: list[Any] = []
        for first in range(0, len(points), size or 1):
            part = points[first : first + (size or 1)]
            self._charge(len(part))
            self.latest = part[-1]
            try:
                values += self.run(self.workers.map, Call(self.function, self.args, lenient), part)
            except StopIteration as stop:
                self._lose(stop)
        return values

    def _remember(self, key: bytes, value: Any) -> Any:
        if len(self.known) >= self.capacity:
            self.known.clear()
        if self.capacity:
            self.known[key] = value
        return value


class Direct:
    """A `UserFunction` for a routine stage, which keeps its own order and memory.

    A value that is known already serves once.
    """

    def __init__(self, function: UserFunction) -> None:
        self.function, self.known, self.raw = function, function.known.copy(), function.earlier

    def __call__(self, x: Array) -> Any:
        if (self.known or self.raw) and (key := x.tobytes()):
            if key in self.known:
                return self.known.pop(key)
            if key in self.raw:
                return self.function.convert(self.raw.pop(key))
        return self.function.ask(x)

    def ahead(self, points: list[Array]) -> None:
        """Have the workers evaluate these, which are about to be asked for."""
        fresh = [x for x in points if x.tobytes() not in self.known]
        for x, value in zip(fresh, self.function.in_parallel(fresh, False), strict=True):
            self.raw[x.tobytes()] = value


def resume_all(functions: Iterable[UserFunction | None], pasts: Iterable[Past | None]) -> None:
    """After they have been called as `Direct`."""
    for function, past in zip(functions, pasts, strict=False):
        if function is not None and past is not None:
            function.resume(past)


def _combination(weights: list[float], values: list[Any]) -> Any:
    if type(values[0]) is tuple:  # a value and a gradient
        return tuple(_combination(weights, list(part)) for part in zip(*values, strict=True))
    terms = [weight * value for weight, value in zip(weights, values, strict=True)]
    return sum(terms[1:], terms[0])


def undefined_matrix(m: int, n: int) -> Any:
    """It stands for a Jacobian that has been lost, and is sparse if an array would be large."""
    if m * n <= BATCH_ENTRIES:
        return np.full((m, n), np.nan)
    return csr_array(([np.nan], ([0], [0])), (m, n))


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
