"""Counts the calls of a model through all the stages of a fit, and keeps its limits."""

from math import ceil, inf
from time import perf_counter
from typing import Any

from ..._typing import Function


class Spent(BaseException):
    """It passes through every stage, as an interrupt does. Its argument is the limit's name."""


class Meter:
    """With several data sets, a call for each of them counts as one."""

    def __init__(self, model: Function, sets: int) -> None:
        self.model, self.sets, self.calls, self.started = model, sets, 0, perf_counter()
        self.keep({})

    def keep(self, options: dict[str, Any]) -> None:
        """One call is held back, for the values at the answer. Bad limits are left to a solver."""
        calls, seconds = (
            limit if isinstance(limit, int | float) and limit >= 0 else inf
            for limit in map(options.get, ("maxfun", "maxtime"))
        )
        self.limit, self.deadline = max(calls - 1, 1) * self.sets, self.started + seconds

    @property
    def passes(self) -> int:
        return ceil(self.calls / self.sets)

    def left_of(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with what is left of their limits."""
        options, seconds = options.copy(), perf_counter() - self.started
        for name, spent in ("maxfun", self.passes + 1), ("maxtime", seconds):
            if isinstance(options.get(name), int | float) and options[name] > 0:
                options[name] = max(options[name] - spent, int(name == "maxfun"))
        return options

    def __call__(self, x: Any, *p: float) -> Any:
        if self.calls >= self.limit:
            raise Spent("maxfev")
        if self.deadline < inf and self.calls and perf_counter() > self.deadline:
            raise Spent("maxtime")
        self.calls += 1
        return self.model(x, *p)
