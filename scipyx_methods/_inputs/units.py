"""Quantities with units (astropy, pint), dates and durations, as numbers in the unit of others."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from .._typing import Array, Function
from .arrays import as_array
from .excursion import raise_if_fatal


def unit_of(value: Any) -> Any:
    """None unless it is a quantity that can convert itself."""
    if type(value) is np.ndarray or not hasattr(value, "to"):
        return None
    return getattr(value, "unit", None) or getattr(value, "units", None)


def unit_name(value: Any) -> str:
    """Of a quantity, or of dates or durations. Empty for plain numbers."""
    if _is_time(value):
        return np.datetime_data(_as_times(value).dtype)[0]
    return "" if (unit := unit_of(value)) is None else str(unit)


def _in_unit(value: Any, unit: Any, name: str) -> Any:
    try:
        converted = value.to(unit)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} has the unit {unit_of(value)}, which cannot be converted to {unit}: {error}"
        ) from None
    return converted.magnitude if hasattr(converted, "magnitude") else converted.value


def errors_like(errors: Any, data: Any, name: str, covariance: bool = False) -> Any:
    """Errors, or their `covariance`, in the unit of the data if both have one."""
    if isinstance(errors, list | tuple) and len(errors) and unit_of(errors[0]) is not None:
        paired = isinstance(data, list | tuple) and len(data) == len(errors)
        pairs = zip(errors, data if paired else [data] * len(errors), strict=True)
        return [errors_like(error, datum, name) for error, datum in pairs]
    if _is_time(errors) and _is_time(data):
        return _count(_as_times(errors), _as_times(data).dtype, name)
    if (own := unit_of(errors)) is None or (unit := unit_of(data)) is None or own == unit:
        return errors
    if hasattr(errors, "magnitude"):  # pint would add the offset between scales of temperature
        errors, unit = errors - type(errors)(0, own), unit_of(data - data)
    return _in_unit(errors, unit**2 if covariance else unit, name)


def sigma_like(sigma: Any, y: Any) -> Any:
    if type(sigma) is np.ndarray or sigma is None:
        return sigma
    shape = getattr(sigma, "shape", ())
    return errors_like(sigma, y, "sigma", len(shape) == 2 and shape != np.shape(y))


def x_like(x: Any, fitted: Any, plain: bool = False) -> Any:
    """As the model would have been given it among the `fitted` x, which may have been `plain`."""
    if unit_of(x) is not None and (unit := unit_of(fitted)) is not None:
        return _in_unit(x, unit, "x") if plain or isinstance(fitted, np.ndarray) else x.to(unit)
    listed = isinstance(fitted, list | tuple) and isinstance(x, list | tuple)
    if listed and len(x) == len(fitted) > 0 and np.ndim(fitted[0]):  # several predictors
        return tuple(map(x_like, x, fitted))
    if isinstance(fitted, np.ndarray | list | tuple) and _is_time(fitted) and _is_time(x):
        times, kind = _as_times(x), _as_times(fitted).dtype
        if times.dtype.kind != kind.kind:
            raise TypeError(f"x holds {times.dtype}, but the fit's x held {kind}.")
        return _count(times, kind, "x")
    return x


def _is_time(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 0 and np.ndim(value[0]) == 0 and _is_time(value[0])
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return isinstance(value, date | timedelta) or kind in ("m", "M")


def _as_times(value: Any) -> Array:
    """Those with a time zone are in UTC."""
    if isinstance(value, list | tuple):
        return np.array([_as_times(item) for item in value])
    if isinstance(value, date | timedelta):
        own: Any = np.datetime64 if isinstance(value, date) else np.timedelta64
        return np.asarray(value.to_numpy() if hasattr(value, "to_numpy") else own(value))
    if getattr(value.dtype, "tz", None) is not None:
        return value.to_numpy(f"M8[{value.dtype.unit}]")
    return np.asanyarray(value)


def _count(times: Array, kind: np.dtype[Any], name: str) -> Array:
    """In that unit, with fractions of it."""
    unit, steps = np.datetime_data(kind)
    since = times - np.zeros((), times.dtype) if times.dtype.kind == "M" else times
    try:
        return since / np.timedelta64(steps, unit)  # type: ignore[call-overload]
    except TypeError:  # months and years differ in length
        if times.dtype.kind == "M" and (times.astype(kind) == times).all():
            return times.astype(kind).astype(float)
        raise ValueError(
            f"{name} holds {times.dtype}, which cannot be counted in {kind}."
        ) from None


def is_labelled_time(x: Any) -> bool:
    return (
        not isinstance(x, np.ndarray | list | tuple)
        and hasattr(x, "to_numpy")
        and np.ndim(x) > 0
        and _is_time(x)
    )


def times_for(model: Function, x: Any, p: Array) -> Any:
    """A pandas column of dates or durations as NumPy's, unless the model is written for one."""
    try:
        with np.errstate(all="ignore"):
            if as_array(model(x, *p), "The values").dtype.kind not in "mM":
                return x
    except (TypeError, OverflowError):
        pass
    except Exception as error:  # it is not about the type, and p may be a mere guess
        raise_if_fatal(error)
        return x
    return _as_times(x).copy()
