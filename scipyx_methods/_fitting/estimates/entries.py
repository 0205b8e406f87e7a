"""Starts and bounds by name, where a parameter may be an array of any shape."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from ..._inputs.arrays import as_numbers
from ..._typing import Array
from .names import FIXED_PLACE, Layout, entry_names


class Entries:
    """All those of the `starts`, in one vector. `argument` is the user's name for the starts."""

    def __init__(self, starts: Mapping[str, Any], argument: str) -> None:
        self.argument, self.places, self.names = argument, dict[str, Array](), list[str]()
        arrays = [as_numbers(value, f"{argument} for {name!r}") for name, value in starts.items()]
        for name, array in zip(starts, arrays, strict=True):
            self.places[name] = len(self.names) + np.arange(array.size).reshape(array.shape)
            self.names += entry_names(name, array.shape)
        self.values = np.concatenate([[], *(array.ravel() for array in arrays)])
        self.limits = np.array([[-inf], [inf]]).repeat(self.values.size, axis=1)

    def _at(self, name: str) -> Any:
        return self.places[name] if name in self.places else self.names.index(name)

    def _spread(self, value: Any, name: str, argument: str) -> Array:
        array, shape = as_numbers(value, f"{argument} for {name!r}"), np.shape(self._at(name))
        try:
            return np.broadcast_to(array, shape)
        except ValueError:
            message = f"{argument} for {name!r} has shape {array.shape}, but it has shape {shape}."
            raise ValueError(message) from None

    def bound(self, bounds: Mapping[str, Any]) -> None:
        """Those of a single entry, such as ``b[0]``, come after those of its whole array."""
        for name in sorted(bounds, key=lambda name: name not in self.places):
            try:
                low, high = (None, None) if bounds[name] is None else bounds[name]
            except (TypeError, ValueError):
                message = f"bounds for {name!r} must be (lower, upper), not {bounds[name]!r:.60}."
                raise ValueError(message) from None
            for limits, side, absent in zip(self.limits, (low, high), (-inf, inf), strict=True):
                items = np.array(side, object)
                items[np.equal(items, None)] = absent  # type: ignore[call-overload]
                limits[self._at(name)] = self._spread(items.tolist(), name, "bounds")

    def layout(self, fixed: Mapping[str, Any]) -> tuple[Layout, Array]:
        """And which entries are free. A whole parameter that is `fixed` is passed on as it is."""
        (lower, upper), values = self.limits, self.values
        free = lower != upper
        values[~free], whole = lower[~free], {}
        for name, value in fixed.items():
            if name in self.places or name not in self.names:
                whole[name] = value
            else:
                values[self._at(name)] = self._spread(value, name, "fixed")
            if name in self.places or name in self.names:
                free[self._at(name)] = False
        self._require_room(free)
        places, numbers = {}, np.where(free, np.cumsum(free) - 1, FIXED_PLACE)
        for name, at in self.places.items():
            if free[at].any():
                places[name] = numbers[at]
            if not free[at].all() or not at.size:
                whole.setdefault(name, values[at] if at.ndim else values.item(at))
        return Layout(list(self.places | whole), places, whole), free

    def _require_room(self, free: Array) -> None:
        (lower, upper), values = self.limits, self.values
        for j in np.flatnonzero(
            free & ~((lower <= values) & (values <= upper) & np.isfinite(values))
        ):
            name, sides = self.names[j], f"({lower[j]:g}, {upper[j]:g})"
            if not lower[j] < upper[j]:
                raise ValueError(f"bounds leave no room for {name!r}: {sides}.")
            fault = f"is outside its bounds {sides}" if np.isfinite(values[j]) else "must be finite"
            raise ValueError(f"{self.argument} for {name!r} {fault}.")
