"""A user's function with the calls that a routine stage has made already."""

from dataclasses import dataclass
from typing import Any

from .._kernels.routine import Past
from .._typing import Function


@dataclass(frozen=True, slots=True)
class WithPast:
    """A `UserFunction` unwraps it, and goes on from there."""

    function: Function
    past: Past

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)


def with_past(function: Any, door: Any) -> Any:
    """`door` is the kernel's, or None if it had none for this."""
    return function if door is None else WithPast(function, door.past())
