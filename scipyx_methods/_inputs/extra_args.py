"""The `args` of `least_squares` and of constraints, which SciPy unpacks whatever their type."""

import inspect
from collections.abc import Mapping
from typing import Any

from .._typing import Function


def unpack(args: Any, function: Function | None = None) -> tuple[Any, ...]:
    """The items of a sequence. Anything else is one argument.

    So is an array with more items than `function` can take after x, which can only be its data.
    """
    if isinstance(args, tuple | list):
        return tuple(args)
    if isinstance(args, str | bytes | Mapping):
        return (args,)
    try:
        count = len(args)
        return tuple(args) if function is None or _takes(function, 1 + count) else (args,)
    except TypeError:  # it has no length, or no items
        return (args,)


def _takes(function: Function, count: int) -> bool:
    try:
        kinds = [p.kind for p in inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):  # some built-ins have no signature
        return True
    variadic = inspect.Parameter.VAR_POSITIONAL
    return variadic in kinds or count <= sum(kind < variadic for kind in kinds)
