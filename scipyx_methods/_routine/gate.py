"""Which way a call goes. Each kind of problem has one table of its options, read by `way_of`."""

from collections.abc import Callable, Mapping
from enum import IntEnum
from math import inf
from typing import Any

import numpy as np


class Way(IntEnum):
    GENERAL = 0  # the routine solver could not do what is asked
    PLANNED = 1  # it can, within a plan that validates the call, watches it and keeps its limits
    SHORT = 2  # it takes the arguments as they stand, and no general solver is loaded


GENERAL, PLANNED, SHORT = Way
Rule = Callable[[Any], Way]  # from the value of an option, which is not None
REAL_TYPES = float, int, np.integer, np.floating


def way_of(options: Mapping[str, Any], rules: Mapping[str, Rule]) -> Way:
    """The way that suits every option. One that has no rule is left to the plan to warn of."""
    way = SHORT
    for name, value in options.items():
        if name not in rules:
            way = min(way, PLANNED)
        elif value is not None and (found := rules[name](value)) < way:
            way = found
    return way


def always(way: Way) -> Rule:
    return lambda value: way


def only_at(*usual: str | float, way: Way = SHORT) -> Rule:
    """For an option that asks for nothing at these values."""
    return lambda value: (
        way if isinstance(value, (str, *REAL_TYPES)) and value in usual else GENERAL
    )


def nonnegative(value: Any) -> Way:
    return SHORT if isinstance(value, REAL_TYPES) and value >= 0 else PLANNED


def unless_set(value: Any) -> Way:
    """For a switch that the plan serves."""
    return SHORT if type(value) in (bool, int) and not value else PLANNED


def positive(value: Any) -> Way:
    return SHORT if isinstance(value, REAL_TYPES) and 0 < value < inf else PLANNED


def jacobian_rule(jac: Any) -> Way:
    """For the `jac` of residuals, where "2-point" is the default."""
    if jac is None or callable(jac):
        return SHORT
    return PLANNED if not isinstance(jac, str) else SHORT if jac == "2-point" else GENERAL
