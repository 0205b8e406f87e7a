"""Parameters by name, and their places in the vector that a solver sees."""

import inspect
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Function

VARIADIC = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
FIXED_PLACE = -1  # the place of an entry that is fixed, in an array whose others are not


class Signature(NamedTuple):
    positional: list[str]  # those after x
    keywords: list[str]
    defaults: dict[str, Any]
    more: str = ""  # the name of *args
    any_keyword: bool = False


def signature_of(function: Function, skipped: int) -> Signature:
    if type(function) is FunctionType and not (function.__dict__ or function.__defaults__):
        code = function.__code__  # `inspect` would take a third as long as a small fit
        if not (code.co_kwonlyargcount or code.co_flags & VARIADIC):
            return Signature(list(code.co_varnames[skipped : code.co_argcount]), [], {})
    try:
        given = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return Signature([], [], {}, "p")
    return Signature(
        [p.name for p in given if p.kind <= p.POSITIONAL_OR_KEYWORD][skipped:],
        [p.name for p in given if p.kind == p.KEYWORD_ONLY],
        {p.name: p.default for p in given if p.default is not p.empty},
        next((p.name for p in given if p.kind == p.VAR_POSITIONAL), ""),
        any(p.kind == p.VAR_KEYWORD for p in given),
    )


def name_of(function: Function) -> str:
    """Empty if it has none."""
    return getattr(getattr(function, "func", function), "__name__", "").replace("<lambda>", "")


def require_known(
    names: Iterable[Any], known: Collection[str], argument: str, advice: str = ""
) -> None:
    for name in names:
        if name not in known:
            nearest = get_close_matches(str(name), list(known), n=1, cutoff=0)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise ValueError(f"{argument} names {name!r}, which is not a parameter.{hint}{advice}")


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(shape)]


class Layout(NamedTuple):
    """An array with some entries fixed is both in `places` and, for their values, in `fixed`."""

    order: list[str]
    places: dict[str, Array]  # of the entries of a parameter, in its own shape
    fixed: dict[str, Any]

    def names(self) -> list[str]:
        """Of the entries of the vector."""
        found = {
            place: entry
            for name, places in self.places.items()
            for entry, place in zip(entry_names(name, places.shape), places.flat, strict=True)
            if place != FIXED_PLACE
        }
        return [found[place] for place in range(len(found))]

    def values(self, theta: Array) -> dict[str, Any]:
        """Fresh arrays, and NumPy's scalars, which give inf and NaN where Python's raise."""
        found = self.fixed.copy()
        for name, at in self.places.items():
            found[name] = (
                np.where(at == FIXED_PLACE, found[name], theta[at]) if name in found else theta[at]
            )
        return {name: found[name] for name in self.order}

    def shown(self, vector: Array, fixed: float | None = None) -> dict[str, Any]:
        """For a user to read, with `fixed` in place of the fixed values if it is given."""
        layout = self if fixed is None else self._replace(fixed=dict.fromkeys(self.fixed, fixed))
        return {
            name: value.item() if name in self.places and not value.ndim else value
            for name, value in layout.values(vector).items()
        }
