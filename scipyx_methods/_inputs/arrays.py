"""Turn whatever users pass or return into fresh float64 arrays, or say what is wrong with it."""

from math import prod
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._kernels import kernels
from .._typing import EPS, Array
from .memory import fits_in_memory

FLOAT64 = np.dtype(float)  # compare by ==, as the dtype of an array that was pickled is a copy
NOT_A_TIME = -(2.0**63)  # what NumPy casts NaT to


def as_array(value: Any, name: str) -> Array:
    """A plain array in the value's own type. It may share memory with the value."""
    if type(value) is np.ndarray:
        return value
    if value is None:
        raise TypeError(f"{name} must be numeric, not None.")
    if issparse(value):
        fits_in_memory(prod(value.shape), f"{name}, made dense,", "It cannot be kept sparse here.")
        return value.toarray()
    if hasattr(value, "detach"):  # a torch tensor that records gradients refuses conversion
        value = value.detach().cpu()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None


def as_real(value: Any, name: str) -> Array:
    """A fresh C-ordered float64 array."""
    if type(value) is np.ndarray and value.dtype == FLOAT64:
        return value.copy()
    array = as_array(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex.")
    try:
        if array.dtype.kind in "USVMm":
            raise TypeError
        return array.astype(float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}.") from None


def as_numbers(value: Any, name: str) -> Array:
    """As `as_real`, but also from the dates, durations and numerals that SciPy casts in an input.

    A date or a duration counts in its own unit, and NaT becomes NaN.
    """
    if type(value) is np.ndarray and value.dtype == FLOAT64:
        return value.copy()
    array = as_array(value, name)
    if array.dtype.kind in "biufc":
        return as_real(array, name)
    if isinstance(value, list | tuple):  # the items may differ in type and unit
        items = [np.nan if item is None else as_numbers(item, name) for item in value]
        return as_real(items, name)
    try:
        numbers = np.array(value if array.dtype == object else array, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}.") from None
    if array.dtype.kind in "MmO":
        numbers[numbers == NOT_A_TIME] = np.nan
    return numbers


def split_mask(value: Any) -> tuple[Any, Array | None]:
    """A masked array, or a sequence with some, with zeros for what is hidden; and the mask.

    The mask is None if nothing is hidden.
    """
    if isinstance(value, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(value)
        return (value.filled(0), mask) if np.ma.is_masked(value) else (value.data, None)
    if isinstance(value, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        items = [split_mask(item)[0] for item in value]
        if len(set(map(np.shape, items))) == 1 and any(map(np.ma.is_masked, value)):
            return items, np.array([np.ma.getmaskarray(item) for item in value])
    return value, None


def unmasked(value: Any, hidden: float, name: str) -> Array:
    """A flat array, with `hidden` in place of what is masked. It may be the value itself."""
    if type(value) is not np.ndarray:
        value, mask = split_mask(value)
        value = as_array(value, name) if mask is None else np.where(mask, hidden, value)
    return value if value.ndim == 1 else value.reshape(-1)


def as_vector(value: Any, size: int, name: str) -> Array:
    """A fresh vector of the given size, from a row, a column or a scalar too."""
    if type(value) is np.ndarray and value.dtype == FLOAT64 and value.shape == (size,):
        return value.copy()
    array = as_real(value, name)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}.")
    return array.reshape(size)


def as_matrix(value: Any, shape: tuple[int, int], name: str) -> Array:
    """A float64 matrix of the given shape. It may share memory with the value."""
    if type(value) is np.ndarray and value.dtype == FLOAT64 and value.shape == shape:
        return value
    array = as_real(value, name)
    if array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]:
        return array.reshape(shape)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    return array


def as_scalar(value: Any, name: str) -> float:
    array = as_real(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be a scalar, not an array of shape {array.shape}.")
    return np.nan if np.ma.is_masked(value) else array.item()


def as_start(value: Any, name: str = "x0") -> Array:
    if (x := kernels.plain_vector(value)) is not None:
        return x
    x = as_numbers(value, name)
    if x.ndim > 1:
        raise ValueError(f"{name} must have at most one dimension, not shape {x.shape}.")
    if x.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one variable.")
    x = x.reshape(-1)
    if kernels.max_abs(x) == np.inf:
        raise ValueError(f"{name} must be finite, but holds NaN or inf.")
    return x


def _spread(value: Any, size: int, name: str) -> Array:
    array = as_numbers(value, name).reshape(-1)
    if array.size not in (1, size):
        raise ValueError(f"{name} must be a scalar or have shape ({size},), not {array.shape}.")
    return np.broadcast_to(array, size).copy()


def per_variable(value: Any, size: int, name: str) -> Array:
    """One finite positive number for each variable, from a scalar or a vector."""
    array = _spread(value, size, name)
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite.")
    return array


def as_steps(value: Any, size: int, name: str) -> Array:
    """The length of each variable's difference step. SciPy allows a sign, and 0 for its default."""
    steps = np.abs(_spread(value, size, name))
    if not np.isfinite(steps).all():
        raise ValueError(f"{name} must be finite.")
    return steps


def precision_of(value: Any) -> float:
    """The unit roundoff of the floating-point type that a function returned."""
    dtype = as_array(value, "The value returned").dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS
