"""What a routine stage and its caller tell each other."""

from typing import Any, NamedTuple

from .._typing import Array

BY_BFGS, BY_CUBIC, BY_RADIUS = range(3)  # the steps that it takes on an objective
SOLVED, HANDED_OVER, STOPPED_BY_WATCHER, UNUSUAL_START = range(4)  # how it ends
SHORT_STEP, SMALL_GAIN, SMALL_GRADIENT, SMALL_CHANGE = range(4)  # the test that has passed


class Irregular(Exception):
    """The run has met something that only a general solver can deal with. It says what."""


class Stopped(Exception):
    """Carries the user's StopIteration through maps and generators, which take it for their own."""


def is_fatal(error: BaseException) -> bool:
    """Whether an error ends the run wherever it is raised."""
    fatal = StopIteration, Stopped, MemoryError
    return not isinstance(error, Exception) or isinstance(error, fatal)


class Past(NamedTuple):
    """The calls of one function."""

    calls: int
    latest: Array | None  # where the last was
    known: dict[bytes, Any]  # what it returned at the points with these bytes
    reads_state: bool | None  # of its leaders, if that has been tested


class Measured(NamedTuple):
    """A Hessian from values. Each has an error of `noise`, as if it had been taken with `steps`."""

    matrix: Array
    steps: Array
    noise: float


class Reached(NamedTuple):
    """An iterate. What has not been computed there is NaN."""

    x: Array
    f: float
    g: Array
    optimality: float
    violation: float
    multipliers: Array | None  # None without constraints
