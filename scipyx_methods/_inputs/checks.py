"""Validation of scalar options. Every error names the option."""

import os
from collections.abc import Collection
from importlib import import_module
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Function


def _real(name: str, value: Any) -> float:
    if type(value) is float or type(value) is int:
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    return float(value)


def nonnegative(name: str, value: Any) -> float:
    number = _real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}.")
    return number


def positive(name: str, value: Any, *, finite: bool = True) -> float:
    number = _real(name, value)
    if not number > 0 or (finite and number == inf):
        raise ValueError(f"{name} must be positive{' and finite' * finite}, not {value!r}.")
    return number


def fraction(name: str, value: Any) -> float:
    number = _real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return number


def count(name: str, value: Any, least: int = 0) -> int:
    number = _real(name, value)
    if not (number >= least and number.is_integer()):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(number)


def level(name: str, value: Any) -> int:
    """A verbosity, from a flag or a number."""
    return max(int(value if isinstance(value, np.bool_) else _real(name, value)), 0)


def choice(name: str, value: Any, allowed: Collection[Any]) -> Any:
    if (
        not (type(value) is str or value is None or isinstance(value, str | Real))
        or value not in allowed
    ):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def function(name: str, value: Any) -> Function:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r:.60}.")
    return value


def fits_in_memory(numbers: float, what: str, advice: str) -> None:
    """Refuse at once a request that would take more than half of the machine's memory."""
    if numbers < 1e7:
        return
    try:
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        available = 32 * 2**30
    if 8 * numbers > available / 2:
        raise ValueError(f"{what} needs {8 * numbers / 2**30:.3g} GiB of memory. {advice}")


def extra(module: str, needed_by: str, name: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{needed_by} needs {package}: run `pip install {package}`, or install "
            f"scipyx_methods[{name}]."
        ) from error
