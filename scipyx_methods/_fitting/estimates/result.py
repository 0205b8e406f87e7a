"""The base of `FitResult` and `MLEResult`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..._inputs import checks
from ..._typing import Array
from .names import FIXED_PLACE, Layout, require_known

if TYPE_CHECKING:
    from .profile import Profile, Surface


class Estimates(ABC):
    """Values by name, with their errors. What only some programs need is loaded on first use."""

    _MOST_ROWS: int  # of one parameter, in the printed table
    _theta: Array

    @property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @property
    @abstractmethod
    def _errors(self) -> Array: ...

    @property
    @abstractmethod
    def notes(self) -> list[str]: ...

    @abstractmethod
    def _surface(self, level: float) -> "Surface": ...

    @abstractmethod
    def _better(self, profile: "Profile") -> str:
        """In words: the minimum that a profile has moved to, and how to start from there."""

    @abstractmethod
    def _errors_of(self, function: Callable[[Array], Array], places: list[Array]) -> Array: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _summary(self) -> str: ...

    def _by_name(self, vector: Array, fixed: float | None = None) -> dict[str, Any]:
        return self._layout.shown(vector, fixed)

    def _start_at(self, theta: Array) -> dict[str, Any]:
        found = self._by_name(theta)
        return {name: np.asarray(found[name]).tolist() for name in self._layout.places}

    @cached_property
    def params(self) -> dict[str, Any]:
        return self._by_name(self._theta)

    @cached_property
    def stderr(self) -> dict[str, Any]:
        return self._by_name(self._errors, 0.0)

    @cached_property
    def names(self) -> list[str]:
        return self._layout.names()

    def to_frame(self) -> Any:
        """A pandas table with the columns ``value`` and ``stderr``, indexed by `names`."""
        pandas = checks.extra("pandas", "to_frame", "frames")
        columns = {"value": self._theta, "stderr": self._errors}
        return pandas.DataFrame(columns, index=pandas.Index(self.names, name="name"), copy=True)

    def interval(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
        """``(low, high)`` by profile likelihood, which need not be symmetric. It takes some fits.

        A side that the data leave open is the bound, or infinite. If a better minimum turns up, an
        `OptimizeWarning` gives it, and the interval is about that one. For a parameter that is an
        array the two are arrays, unless you ask for one entry, as ``name[k]``.
        """
        from .profile import Profile

        level, layout = checks.fraction("level", level), self._layout
        if name in layout.fixed and name not in layout.places:
            raise ValueError(f"name is {name!r}, which is fixed and so has no interval.")
        require_known([name], [*layout.places, *self.names], "interval")
        profile = Profile(self._surface(level))
        if name in self.names:
            low, high = profile.interval(self.names.index(name))
        else:
            places, ends = layout.places[name], np.stack([self.params[name]] * 2, axis=-1)
            ends[places != FIXED_PLACE] = [
                profile.interval(j) for j in places[places != FIXED_PLACE]
            ]
            low, high = np.moveaxis(ends, -1, 0)
        if profile.improved:
            message = f"The profile of {name} has met {self._better(profile)}"
            warnings.warn(message, OptimizeWarning, stacklevel=2)
        return low, high

    def propagate(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """``(value, stderr)`` of a function whose arguments are named like the parameters.

        It may return an array. The error is linear in those of the parameters, with their
        correlations. It is finite wherever the data determine the value.
        """
        from .propagation import propagate

        return propagate(function, self._layout, self._theta, self._errors_of)

    def __repr__(self) -> str:
        from .report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .report import as_html

        return as_html(self)
