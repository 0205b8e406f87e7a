"""Turn whatever users pass or return into fresh float64 arrays, or say what is wrong with it."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._kernels import kernels
from .._typing import EPS, Array

FLOAT64 = np.dtype(float)


def as_array(value: Any, name: str) -> Array:
    """A plain array in the value's own type. It may share memory with the value."""
    if type(value) is np.ndarray:
        return value
    if value is None:
        raise TypeError(f"{name} must be numeric, not None.")
    if issparse(value):
        return value.toarray()
    if hasattr(value, "detach"):  # a torch tensor that records gradients refuses conversion
        value = value.detach().cpu()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from None


def as_real(value: Any, name: str) -> Array:
    """A fresh C-ordered float64 array."""
    if type(value) is np.ndarray and value.dtype is FLOAT64:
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


def as_vector(value: Any, size: int, name: str) -> Array:
    """A fresh vector of the given size, from a row, a column or a scalar too."""
    if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == (size,):
        return value.copy()
    array = as_real(value, name)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}.")
    return array.reshape(size)


def as_matrix(value: Any, shape: tuple[int, int], name: str) -> Array:
    """A float64 matrix of the given shape. It may share memory with the value."""
    if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == shape:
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
    return array.item()


def as_start(value: Any, name: str = "x0") -> Array:
    x = as_real(value, name)
    if x.ndim > 1:
        raise ValueError(f"{name} must have at most one dimension, not shape {x.shape}.")
    if x.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one variable.")
    x = x.reshape(-1)
    if kernels.max_abs(x) == np.inf:
        raise ValueError(f"{name} must be finite, but holds NaN or inf.")
    return x


def per_variable(value: Any, size: int, name: str) -> Array:
    """One finite positive number for each variable, from a scalar or a vector."""
    array = as_real(value, name).reshape(-1)
    if array.size not in (1, size):
        raise ValueError(f"{name} must be a scalar or have shape ({size},), not {array.shape}.")
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite.")
    return np.broadcast_to(array, size).copy()


def precision_of(value: Any) -> float:
    """The unit roundoff of the floating-point type that a function returned."""
    dtype = as_array(value, "The value returned").dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS
