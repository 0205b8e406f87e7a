"""The `p0` of a curve fit, which may be missing in whole or in part."""

import inspect
from math import inf
from types import FunctionType
from typing import Any

import numpy as np

from ..._inputs.arrays import as_numbers, as_start
from ..._kernels import kernels
from ..._typing import Array, Function


def parameter_names(f: Function) -> list[str]:
    if type(f) is FunctionType and not f.__dict__:  # `inspect` takes as long as three calls of f
        return list(f.__code__.co_varnames[1 : f.__code__.co_argcount])
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        return []
    return [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]


def split_start(f: Function, p0: Any) -> tuple[Any, Array | None]:
    """p0 with 1 for each None, and a mask of those if there are any."""
    if p0 is None:
        n = len(parameter_names(f))
        return np.array([1.0] * n), np.array([True] * n)
    if not (isinstance(p0, list | tuple) or (type(p0) is np.ndarray and p0.ndim == 1)):
        return p0, None
    unknown = [entry is None for entry in p0]
    if not any(unknown):
        return p0, None
    return [1.0 if entry is None else entry for entry in p0], np.array(unknown)


def read_start(f: Function, p0: Any) -> tuple[Array, Array | None]:
    if p0 is not None and (plain := kernels.plain_vector(p0)) is not None:
        return plain, None
    start, unknown = split_start(f, p0)
    if p0 is not None:
        start = as_start(as_numbers(start, "p0").reshape(-1), "p0")
    if start.size == 0:
        raise ValueError("Unable to determine number of fit parameters from f; give p0.")
    return start, unknown


def guess_inside(start: Array, unknown: Array | None, lower: Array, upper: Array) -> Array:
    """For the unknown entries, SciPy's: 1, the middle of an interval, or 1 from a single bound."""
    if unknown is None:
        return start
    has_lower, has_upper = lower > -inf, upper < inf
    low, high = np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)
    guess = np.where(has_upper, np.where(has_lower, (low + high) / 2, high - 1), low + 1)
    return np.where(unknown, guess, start)


def start_inside(start: Array, unknown: Array | None, lower: Array, upper: Array) -> Array:
    start = guess_inside(start, unknown, lower, upper)
    if ((start < lower) | (start > upper)).any():
        raise ValueError("Initial guess p0 (the solver's x0) is outside of provided bounds.")
    return start
