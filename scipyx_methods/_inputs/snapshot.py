"""A function as it is now, for a call that may come after a loop has rebound its variables."""

import builtins
from collections.abc import Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType
from typing import Any


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def snapshot(function: Any) -> Any:
    """A twin with its own globals and cells, and so for the functions of its module that it uses.

    The objects that they name are shared, not copied. Any other callable is returned as it is.
    """
    home = getattr(function, "__globals__", {})
    space: dict[str, Any] = {"__builtins__": builtins}
    twins: dict[int, FunctionType] = {}

    def twin_of(value: Any) -> Any:
        if type(value) is not FunctionType or value.__globals__ is not home:
            return value
        if id(value) not in twins:
            code, cells = value.__code__, tuple(CellType() for _ in value.__closure__ or ())
            twin = twins[id(value)] = FunctionType(code, space, None, value.__defaults__, cells)
            twin.__kwdefaults__ = value.__kwdefaults__
            space.update({name: twin_of(home[name]) for name in _names(code) if name in home})
            for cell, original in zip(cells, value.__closure__ or (), strict=True):
                with suppress(ValueError):  # it is empty
                    cell.cell_contents = twin_of(original.cell_contents)
        return twins[id(value)]

    return twin_of(function)
