"""Validation of scalar options. Every error names the option."""

from collections.abc import Collection, Mapping
from importlib import import_module
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Function
from .memory import fits_in_memory as fits_in_memory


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
    number = float(value) if isinstance(value, np.bool_) else _real(name, value)
    if not abs(number) < inf:
        raise ValueError(f"{name} must be a flag or a finite number, not {value!r}.")
    return max(int(number), 0)


def choice(name: str, value: Any, allowed: Collection[Any]) -> Any:
    if (
        not (type(value) is str or value is None or isinstance(value, str | Real | np.bool_))
        or value not in allowed
    ):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def function(name: str, value: Any) -> Function:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r:.60}.")
    return value


def mapping(name: str, value: Any) -> dict[str, Any]:
    """A copy of a mapping of names to values. None, or an empty sequence, holds none."""
    if value is None or (isinstance(value, tuple | list) and not value):
        return {}
    if not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise TypeError(f"{name} must be a mapping of names to values, not {value!r:.60}.")
    return dict(value)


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


def flag(value: Any) -> Any:
    """A number as the bool that SciPy's `root` takes it for. Anything else is left as it is."""
    return bool(value) if isinstance(value, Real | np.bool_) else value


def strict_flag(value: Any) -> Any:
    """The same for SciPy's `minimize`, which takes differences for any number."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return False if isinstance(value, Real) else value
