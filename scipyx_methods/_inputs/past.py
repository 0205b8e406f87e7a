"""The calls that the routine solver has made of a user's function."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._typing import Array, Function


class Past(NamedTuple):
    calls: int
    known: dict[bytes, Any]  # what it returned at the points with these bytes
    latest: Array | None = None  # where the last call was
    reads_state: bool | None = None  # of its leaders, if that has been tested
    lost: int = 0  # points of our own invention, at which a function of the solve has failed


@dataclass(frozen=True, slots=True)
class WithPast:
    """A `UserFunction` unwraps it, and goes on from there."""

    function: Function
    past: Past

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)


def with_past(function: Any, past: Past | None) -> Any:
    return function if past is None else WithPast(function, past)
