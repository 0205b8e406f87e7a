"""What `fit` was asked, in a form that a result can keep."""

from collections.abc import Sized
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from ..._driver.option_names import warn_caller
from ..._inputs.units import errors_like, sigma_like, unit_name, unit_of
from ..._typing import Array, Function
from ..estimates.names import Layout
from .parameters import Parameters

# The options that say what is minimised. A result keeps them for its later fits.
LASTING_OPTIONS = frozenset(
    ["loss", "f_scale", "constraints", "nan_policy", "check_finite", "diff_step", "epsfcn"]
)


class Sample(NamedTuple):
    """One data set, as the user gave it."""

    x: Any
    y: Any
    sigma: Any
    x_sigma: Any


class FitProblem(NamedTuple):
    model: Function
    parameters: Parameters
    samples: list[Sample]
    poisson: bool
    known_variance: bool
    options: dict[str, Any]
    sandwich: bool = False

    def columns(self) -> Array:
        """For each set and varied parameter, its place in the vector that is fitted."""
        sets, first, places = len(self.samples), 0, []
        for name in self.parameters.varied:
            own = self.is_per_set(name)
            places.append(first + np.arange(sets) * own)
            first += sets if own else 1
        return np.array(places).T

    def layout(self) -> Layout:
        if self.parameters.places is not None:
            return Layout(self.parameters.order, self.parameters.places, self.parameters.fixed)
        columns = zip(self.parameters.varied, self.columns().T, strict=True)
        places = {name: at if self.is_per_set(name) else at[0] for name, at in columns}
        return Layout(self.parameters.order, places, self.parameters.fixed)

    def limits(self) -> Array:
        columns = self.columns()
        limits = np.empty((2, columns.max() + 1))
        limits[:, columns] = np.array(self.parameters.limits())[:, None]
        return limits

    def is_per_set(self, name: str) -> bool:
        return self.parameters.shared is not None and name not in self.parameters.shared


def read_samples(x: Any, y: Any, sigma: Any, x_sigma: Any, several: bool) -> list[Sample]:
    """Copies, as the result computes some of its statistics later."""
    if not several:
        return [_sample(x, y, sigma, x_sigma)]
    if not _is_list_of_sets(y):
        raise ValueError("With shared, y must be a list of data sets, such as [y1, y2].")
    given = {"x": x, "y": y, "sigma": sigma, "x_sigma": x_sigma}
    columns = [for_each_set(value, len(y), name) for name, value in given.items()]
    for name, column in zip("xy", columns, strict=False):
        if len(units := dict.fromkeys(filter(None, map(unit_name, column)))) > 1:
            message = (
                f"The data sets have {name} in different units ({', '.join(units)}), and each "
            )
            warn_caller(f"{message}is fitted in its own.", OptimizeWarning)
    return [_sample(*row) for row in zip(*columns, strict=True)]


def _sample(x: Any, y: Any, sigma: Any, x_sigma: Any) -> Sample:
    """A point with an infinite error is left out, so that it adds no degree of freedom."""
    if unit_of(sigma) is not None and unit_of(y) is None:
        message = f"sigma has the unit {unit_of(sigma)}, but y has none. y is taken to be in it."
        warn_caller(message, OptimizeWarning)
    sigma, x_sigma = sigma_like(sigma, y), errors_like(x_sigma, x, "x_sigma")
    errors = np.asarray(sigma if np.ndim(sigma) and np.shape(sigma) == np.shape(y) else ())
    if errors.dtype.kind == "f" and np.isinf(errors).any():
        sigma = np.ma.array(
            np.where(np.isinf(errors), 1.0, errors),
            mask=np.isinf(errors) | np.ma.getmaskarray(sigma),
        )
    return Sample(*map(_copied, (widened(x), y, sigma, x_sigma)))


def widened(x: Any) -> Any:
    """A pandas column goes to the model as it is, but small integers would overflow there."""
    kind = getattr(x, "dtype", None) if hasattr(x, "to_numpy") else None
    narrow = isinstance(kind, np.dtype) and (
        kind.kind == "u" or (kind.kind == "i" and kind.itemsize < 8)
    )
    return x.astype(float) if narrow else x


def for_each_set(value: Any, sets: int, name: str) -> list[Any]:
    """A number serves all sets, and so does an x that is one vector."""
    if not _is_list(value) or (name == "x" and not _is_list_of_sets(value)):
        return [value] * sets
    if len(value) != sets:
        raise ValueError(
            f"With shared, {name} must have an entry for each of the {sets} data sets, but its "
            f"length is {len(value)}."
        )
    return list(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_list_of_sets(value: Any) -> bool:
    if not (_is_list(value) and len(value)):
        return False
    return isinstance(value[0], Sized) or not isinstance(value[0], Number | np.generic)


def _copied(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_copied, value)) if type(value) in (list, tuple) else value
    return value.copy() if hasattr(value, "__array__") and hasattr(value, "copy") else value
