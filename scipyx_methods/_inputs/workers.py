"""Parallel evaluation of the points of a finite difference."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from copy import deepcopy
from numbers import Integral
from typing import Any

from .._typing import Array, Function


class Call:
    """A function with its extra arguments. A class, so that it can be sent to a process."""

    def __init__(self, function: Function, args: tuple[Any, ...]) -> None:
        self.function, self.args = function, args

    def __call__(self, x: Array) -> Any:
        value = self.function(x.copy(), *self.args)
        # The next call in this worker may overwrite the buffer before the value is sent back.
        return value if hasattr(value, "detach") else deepcopy(value)


class Workers:
    """A number of processes (-1 for every core), a map-like callable, or an executor."""

    def __init__(self, workers: Any) -> None:
        self.pool: Executor | None = None
        self.processes, self.mapper = 0, None
        if isinstance(workers, Integral) and (int(workers) == -1 or int(workers) > 0):
            self.processes = (os.cpu_count() or 1) if workers == -1 else int(workers)
        elif isinstance(workers, Executor):
            self.mapper = workers.map
        elif callable(workers):
            self.mapper = workers
        else:
            raise ValueError(
                "workers must be a positive integer, -1, a map-like callable or a "
                f"concurrent.futures.Executor, not {workers!r:.60}."
            )

    def map(self, call: Call, points: list[Array]) -> list[Any]:
        values: Iterable[Any]
        if self.mapper is not None:
            values = self.mapper(call, points)
        else:
            from concurrent.futures import ProcessPoolExecutor  # slow to import

            self.pool = self.pool or ProcessPoolExecutor(self.processes)
            values = self.pool.map(call, points, chunksize=len(points) // (4 * self.processes) + 1)
        return list(values)

    def close(self) -> None:
        """Stop the processes that we started."""
        if self.pool is not None:
            self.pool.shutdown(cancel_futures=True)
            self.pool = None


def read_workers(workers: Any) -> Workers | None:
    return (
        None if workers is None or (isinstance(workers, int) and workers == 1) else Workers(workers)
    )
