"""Parallel evaluation of the points of a finite difference, or of blocks of curves."""

import os
import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from copy import deepcopy
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array, Function
from .excursion import raise_if_fatal, unwrapping

AHEAD = 64  # items of a stream that are handed out at once, to workers of unknown number


class Failure:
    """What a lenient call gives in place of an error, which might not survive being pickled."""


class Call:
    """A function with its extra arguments. A class, so that it can be sent to a process."""

    def __init__(self, function: Function, args: tuple[Any, ...], lenient: bool = False) -> None:
        self.function, self.args, self.lenient = function, args, lenient

    def __call__(self, x: Array) -> Any:
        try:
            with np.errstate(all="ignore" if self.lenient else None):
                value = self.function(x.copy(), *self.args)
        except Exception as error:
            raise_if_fatal(error)
            if not self.lenient:
                raise
            return Failure()
        # The next call in this worker may overwrite the buffer before the value is sent back.
        return value if hasattr(value, "detach") else deepcopy(value)


class Workers:
    """A number of processes (-1 for every core), a map-like callable, or an executor."""

    def __init__(self, workers: Any) -> None:
        self.pool: Executor | None = None
        self.processes, self.mapper = 0, None
        self.executor = workers if isinstance(workers, Executor) else None
        if isinstance(workers, Real) and (workers == -1 or _is_count(float(workers))):
            self.processes = (os.cpu_count() or 1) if workers == -1 else int(float(workers))
            if sys.platform == "win32":  # where ProcessPoolExecutor refuses more
                self.processes = min(self.processes, 61)
        elif isinstance(workers, Executor):
            self.mapper = workers.map
        elif callable(workers):
            self.mapper = workers
        else:
            raise ValueError(
                "workers must be a positive integer, -1, a map-like callable or a "
                f"concurrent.futures.Executor, not {workers!r:.60}."
            )
        self.pickles = self.mapper is None or _is_process_pool(self.mapper)
        self.checked: list[Function] = []

    def map(self, call: Call, points: list[Array]) -> list[Any]:
        if self.pickles and not any(call.function is function for function in self.checked):
            _require_picklable(call)
            self.checked.append(call.function)
        try:
            return unwrapping(self._map, call, points)
        except BrokenExecutor as error:
            error.add_note("One of the workers died, or could not import the function it was sent.")
            raise

    def _map(self, call: Call, points: list[Array]) -> list[Any]:
        if self.mapper is not None:
            return list(self.mapper(call, points))
        size = len(points) // (4 * self.processes) + 1
        return list(self._own_pool().map(call, points, chunksize=size))

    def _own_pool(self) -> Executor:
        from concurrent.futures import ProcessPoolExecutor  # slow to import

        self.pool = self.pool or ProcessPoolExecutor(self.processes)
        return self.pool

    def stream(self, task: Function, items: Iterator[Any]) -> Generator[Any, None, None]:
        """The results in order. Only so many items are taken ahead, so that memory is bounded."""
        if self.pickles:
            _require_picklable(task)
        if self.mapper is not None and self.executor is None:
            while wave := list(islice(items, AHEAD)):
                yield from self.mapper(task, wave)
            return
        executor, pending = self.executor or self._own_pool(), deque[Future[Any]]()
        try:
            for item in items:
                pending.append(executor.submit(task, item))
                if len(pending) > (2 * self.processes or AHEAD):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def close(self) -> None:
        """Stop the processes that we started."""
        if self.pool is not None:
            self.pool.shutdown(cancel_futures=True)
            self.pool = None


def _is_count(number: float) -> bool:
    return number > 0 and number.is_integer()


def _is_process_pool(mapper: Function) -> bool:
    """Whether it is the map of a pool of the standard library. Others pickle in their own ways."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing.pool import Pool, ThreadPool

    owner = getattr(getattr(mapper, "func", mapper), "__self__", None)
    return isinstance(owner, ProcessPoolExecutor | Pool) and not isinstance(owner, ThreadPool)


def _require_picklable(call: Function) -> None:
    """A pool that finds this out for itself, in its feeding thread, can hang on shutting down."""
    from multiprocessing.reduction import ForkingPickler

    try:
        ForkingPickler.dumps(call)
    except Exception as error:
        raise TypeError(
            f"workers sends the function and its arguments to other processes, but they cannot be "
            f"pickled ({error}). Define the function at the top level of a module, or give a "
            "ThreadPoolExecutor as workers."
        ) from error


def read_workers(workers: Any) -> Workers | None:
    serial = workers is None or (isinstance(workers, Real) and workers == 1)
    return None if serial else Workers(workers)
