"""The runs of `multistart`, and which of them have ended at the same minimum."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._inputs.arrays import as_scalar
from .._inputs.excursion import raise_if_fatal
from .._results import Status
from .._typing import EPS, Array, Function
from .minimize import minimize


class MinimumThresholds(NamedTuple):
    # Values agree within these shares of their size or fall, and of the fall alone. Each is a
    # hundred times what the cheap stop leaves.
    of_size: float = 1e-6
    of_fall: float = 1e-10
    roundings: float = 100.0
    # Where f is tried between two ends. It is irrational, so that it is no third minimum in a row.
    between: float = 0.381966
    # A run with a loose stop ends short of its minimum: within this share of the spread of the
    # starts, and with f no higher at these shares of the way, as it would be beside a true one.
    short: float = 0.03
    descent: tuple[float, ...] = (0.001, 0.1, 0.618034)
    compared: int = 3  # minima of the same value, nearest first
    # Shares of x within which two ends agree: with no need to try f, and where it cannot be tried.
    same_x: float = 1e-13
    near_x: float = 1e-3


MINIMA = MinimumThresholds()


@dataclass(slots=True)
class Run:
    """It has no `result` if the function has raised."""

    result: OptimizeResult | None
    counts: dict[str, int]
    fall: float = 0.0
    starts: int = 1  # that have ended here

    @property
    def x(self) -> Array:
        assert self.result is not None
        return self.result.x

    @property
    def value(self) -> float:
        """inf if there is none to rank by."""
        if self.result is None or not self.result.fun < inf:
            return inf
        violation = self.result.get("constr_violation", self.result.get("maxcv", 0.0))
        return self.result.fun if self.result.success or not violation else inf

    @property
    def is_minimum(self) -> bool:
        return self.result is not None and bool(self.result.success) and self.value < inf

    @property
    def is_rough(self) -> bool:
        """Whether it has ended at a kink or in noise, where there are no more digits to gain."""
        assert self.result is not None
        return self.result.stages[-1]["name"] in ("bundle", "derivative_free", "simplex")

    @property
    def is_called_off(self) -> bool:
        return self.result is not None and self.result.status == Status.STOPPED_BY_CALLBACK

    @property
    def precision(self) -> float:
        size = abs(self.value)
        return MINIMA.of_size * min(size, self.fall) + MINIMA.roundings * EPS * size

    @property
    def slack(self) -> float:
        """By which its value may miss the minimum. A fall to zero leaves a share of that fall."""
        vanished = abs(self.value) <= MINIMA.of_fall * self.fall
        return self.precision + vanished * min(MINIMA.of_fall * self.fall, MINIMA.of_size)


class _Watched:
    """The function, with its first value and its calls."""

    def __init__(self, fun: Function, paired: bool) -> None:
        self.fun, self.paired, self.first, self.calls = fun, paired, nan, 0

    def __call__(self, *arguments: Any) -> Any:
        self.calls += 1
        value = self.fun(*arguments)
        if self.calls == 1:
            self.first = value[0] if self.paired and isinstance(value, tuple | list) else value
        return value


@dataclass(slots=True)
class Runs:
    """One run from a start. A class, so that it can be sent to a process."""

    fun: Function
    arguments: dict[str, Any]  # of `minimize`
    lenient: bool = True

    def __call__(self, start: Array) -> Run:
        watched = _Watched(self.fun, self.arguments.get("jac") is True)
        try:
            with np.errstate(all="ignore" if self.lenient else None):
                result = minimize(watched, start, **self.arguments)
        except Exception as error:
            raise_if_fatal(error)
            if not self.lenient:
                raise
            counts = counts_of(getattr(error, "partial_result", {}))
            return Run(None, counts | {"nfev": watched.calls})
        fall = abs(as_scalar(watched.first, "The value that fun returns") - result.fun)
        return Run(result, counts_of(result), fall if fall < inf else abs(result.fun))


def counts_of(result: Any) -> dict[str, int]:
    return {name: result[name] for name in ("nfev", "njev", "nhev") if name in result}


def distinct(
    runs: list[Run], value_at: Callable[[Array], float] | None, spread: Array
) -> list[Run]:
    """The lowest run of each minimum, lowest first, with the starts of all that ended there.

    Two are at the same one if their values agree, and f between them does too (Ursem, 1999). That
    needs no length for x, and joins the points of a level valley. Without f, their x must agree.
    """
    found: list[Run] = []
    for run in sorted((run for run in runs if run.is_minimum), key=lambda run: run.value):
        x = run.x
        level = [each for each in found if run.value - each.value <= run.slack + each.slack]
        close = [each for each in found if (np.abs(each.x - x) <= MINIMA.short * spread).all()]
        near = list({id(each): each for each in level + close}.values())
        near.sort(key=lambda each: np.abs(each.x - x).max())
        for each in near[: MINIMA.compared]:
            if np.allclose(each.x, x, MINIMA.same_x, 0) or _is_joined(each, run, value_at):
                each.starts += run.starts
                break
        else:
            found.append(Run(run.result, run.counts, run.fall, run.starts))
    return found


def _is_joined(lower: Run, higher: Run, value_at: Callable[[Array], float] | None) -> bool:
    """With constraints, f may well be lower between two minima."""
    if value_at is None:
        return np.allclose(lower.x, higher.x, MINIMA.near_x, MINIMA.near_x**2)
    slack = lower.slack + higher.slack
    if higher.value - lower.value > slack:
        way = (higher.x + share * (lower.x - higher.x) for share in MINIMA.descent)
        return all(value_at(x) <= higher.value for x in way)
    value = value_at(lower.x + MINIMA.between * (higher.x - lower.x))
    above = lower.precision + higher.precision + MINIMA.of_fall * slack
    return lower.value - slack <= value <= higher.value + above
