"""The inputs of `curve_fit_many`, which are read a block of curves at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, prod
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..._inputs import checks
from ..._inputs.arrays import as_array, as_numbers, split_mask
from ..._inputs.box import read_sides
from ..._inputs.units import errors_like
from ..._typing import Array, Function
from ..curve.start import guess_inside, read_start, split_start, start_inside
from .by_name import by_position


@dataclass(slots=True)
class Curves:
    """A block. Each array has a row for each curve, or one for all."""

    x: Any
    own_x: bool  # whether x has a row for each curve
    y: Array  # zero where it was not finite
    weights: Array  # zero for a point that is left out
    starts: Array
    boxes: Array  # the lower and the upper bounds
    usable: Array

    def x_of(self, curves: Any) -> Any:
        return self.x[curves] if self.own_x else self.x

    def constant_copies(self) -> tuple[Array, Array]:
        """The constant curves that repeat an earlier one, as blank pixels do, and those."""
        y = self.y
        flat = np.flatnonzero(
            self.usable & (y[:, 0] == y[:, -1]) & (y[:, 0] == y[:, y.shape[1] // 2])
        )
        flat = flat[(y[flat] == y[flat, :1]).all(axis=1)]
        if flat.size < 2:
            return flat[:0], flat[:0]
        own = self.weights, self.starts, self.boxes, *([self.x] if self.own_x else [])
        facts = [each[flat].reshape(flat.size, -1) for each in own if len(each) > 1]
        table = np.hstack([y[flat, :1], *facts])
        _, firsts, kinds = np.unique(table, return_index=True, return_inverse=True, axis=0)
        originals = flat[firsts[kinds.reshape(-1)]]
        return flat[originals != flat], originals[originals != flat]


def row_of(array: Array, curves: Any) -> Array:
    """For one curve or several."""
    return array[curves] if len(array) > 1 else array[0]


def _numbers(value: Any, name: str) -> Array:
    """With NaN where they are masked."""
    value, mask = split_mask(value)
    numbers = as_numbers(value, name)
    return numbers if mask is None else np.where(mask, np.nan, numbers)


class Stack:
    """`shape` is that of the curves, each of m points. `unknown` marks what p0 leaves out."""

    counts = False  # whether y holds counts

    def __init__(
        self,
        f: Function,
        xdata: Any,
        ydata: Any,
        p0: Any,
        sigma: Any,
        bounds: Any,
        nan_policy: Any,
        fixed: Any = None,
    ) -> None:
        self.nan_policy = checks.choice("nan_policy", nan_policy, (None, "raise", "omit"))
        self.y = self._lazy(ydata, "ydata")
        if self.y.ndim == 0 or self.y.shape[-1] == 0:
            raise ValueError(f"ydata must have shape (..., m) with m > 0, not {self.y.shape}.")
        self.shape, self.m = self.y.shape[:-1], self.y.shape[-1]
        self.count = prod(self.shape)
        self._read_x(xdata)
        if fixed is not None or hasattr(p0, "keys") or isinstance(bounds, Mapping):
            f, p0, bounds = by_position(f, p0, bounds, fixed, self.shape)
        self.f, sigma = f, errors_like(sigma, ydata, "sigma")
        self.sigma = self._spread(1.0 if sigma is None else sigma, self.m, "sigma")
        if self.sigma.ndim == 1 and (_numbers(self.sigma, "sigma") == 0).any():
            raise ValueError("`sigma` must not contain zeros.")
        starts, self.unknown = split_start(f, p0)
        starts = self._lazy(starts, "p0")
        if starts.ndim > 1 and starts.dtype == object:
            absent = np.equal(starts, np.array(None))
            columns = absent.reshape(-1, starts.shape[-1])
            if (columns != columns[:1]).any():
                raise ValueError("An entry of p0 that is None must be so for every curve.")
            starts, self.unknown = (
                np.where(absent, 1.0, starts),
                columns[0] if absent.any() else None,
            )
        self.n = starts.shape[-1] if starts.ndim > 1 else read_start(f, p0)[0].size
        if not self._fits(starts.shape, self.n):
            raise ValueError(
                f"p0 of shape {starts.shape} must have the parameters along its last axis, and its "
                f"others must broadcast to the shape of the curves, {self.shape}."
            )
        self.starts = self._spread(starts, self.n, "p0")
        self._read_bounds(bounds)

    @staticmethod
    def _lazy(value: Any, name: str) -> Array:
        """An array that is mapped from a file stays there."""
        if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
            return np.ma.stack(value)
        return value if isinstance(value, np.ndarray) else as_array(value, name)

    def _fits(self, shape: tuple[int, ...], last: int) -> bool:
        whole = (*self.shape, last)
        pairs = zip(shape[::-1], whole[::-1], strict=False)
        return len(shape) <= len(whole) and all(size in (1, wanted) for size, wanted in pairs)

    def _spread(self, value: Any, last: int, name: str) -> Array:
        """A vector if it is shared. Otherwise it has an axis for each of ydata."""
        array = self._lazy(value, name)
        if not self._fits(array.shape, last):
            wanted = (*self.shape, last)
            raise ValueError(f"{name} of shape {array.shape} does not broadcast to {wanted}.")
        if prod(array.shape[:-1]) == 1:
            return np.broadcast_to(_numbers(array, name).reshape(-1), last)
        return array[(None,) * (self.y.ndim - array.ndim)]

    def _read_x(self, xdata: Any) -> None:
        self.x, self.own_x, self.missing = xdata, False, np.zeros(self.m, bool)
        if not isinstance(xdata, list | tuple) and not hasattr(xdata, "__array__"):
            return  # an object that only f understands
        if hasattr(xdata, "columns"):  # f may pick those of a table by name
            return
        x = self._lazy(xdata, "xdata")
        if (
            x.ndim > 1
            and not isinstance(xdata, tuple)
            and x.shape[-1] == self.m
            and self._fits(x.shape, self.m)
        ):
            self.x = self._spread(x, self.m, "xdata")
            self.own_x = self.x.ndim > 1
        else:
            self.x = _numbers(x, "xdata")
        if self.own_x:
            return
        self.x = np.array(self.x)
        if self.x.shape[-1:] == (self.m,):
            self.missing = np.isnan(self.x).reshape(-1, self.m).any(axis=0)
        masked = np.ma.is_masked(x)
        if np.isinf(self.x).any() or (
            np.isnan(self.x).any() and not (masked or self.nan_policy == "omit")
        ):
            raise ValueError("xdata must not contain infs or NaNs; see nan_policy.")

    def _read_bounds(self, bounds: Any) -> None:
        try:
            bounds = (-inf, inf) if bounds is None else bounds
            lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        except (TypeError, ValueError):
            raise ValueError("bounds must be a Bounds, or (lower, upper).") from None
        self.sides = []
        for side, absent in (lower, -inf), (upper, inf):
            if np.ndim(side) < 2:
                box = read_sides((side, None) if absent < 0 else (None, side), self.n)
                side = absent if box is None else box.lower if absent < 0 else box.upper
            self.sides.append(self._spread(side, self.n, "bounds"))
        if all(side.ndim == 1 for side in self.sides):
            read_sides(self.sides, self.n)
            if self.starts.ndim == 1:
                start_inside(self.starts, self.unknown, *self.sides)

    def _rows(self, array: Array, which: Any) -> Any:
        if array.ndim == 1:
            return array[None]
        if isinstance(which, slice):
            if array.shape[:-1] == self.shape and array.flags.c_contiguous:
                return array.reshape(self.count, -1)[which]
            which = np.arange(*which.indices(self.count))
        index = np.unravel_index(which, self.shape)
        return array[tuple(i % size for i, size in zip(index, array.shape, strict=False))]

    def _read(self, array: Array, which: Any, last: int, name: str) -> tuple[Array, Any]:
        """The numbers, and their mask or False."""
        rows, mask = split_mask(self._rows(array, which))
        numbers = as_numbers(np.asarray(rows), name)
        if numbers.shape[1] != last:
            numbers = numbers.repeat(last, axis=1)
        return np.ascontiguousarray(numbers), False if mask is None else mask

    def take(self, which: slice | Array) -> Curves:
        y, absent = self._read(self.y, which, self.m, "ydata")
        sigma, hidden = self._read(self.sigma, which, self.m, "sigma")
        x, unseen = self._read(self.x, which, self.m, "xdata") if self.own_x else (self.x, False)
        absent, bad = absent | hidden | unseen | self.missing[None], ~np.isfinite(y)
        if self.own_x:
            bad |= ~np.isfinite(x)
        if (flawed := bad.any()) and self.nan_policy is not None:
            nans = (np.isnan(y) | (self.own_x and np.isnan(x))) & ~absent
            if self.nan_policy == "raise" and nans.any():
                raise ValueError(
                    "The input contains nan values: xdata or ydata, with nan_policy='raise'."
                )
            absent = absent | nans
        if self.nan_policy == "omit":
            absent = absent | np.isnan(sigma)
        with np.errstate(all="ignore"):
            weights = np.where(absent, 0.0, 1 / np.abs(sigma))
        usable = np.ones(len(y), bool) & np.isfinite(weights).all(axis=1) & weights.any(axis=1)
        if self.counts and (y < 0).any():
            flawed = (bad := bad | (y < 0)).any()
        if flawed:
            usable &= ~(bad & ~absent).any(axis=1)
            y[bad] = 0.0
        starts = self._read(self.starts, which, self.n, "p0")[0]
        lower, upper = np.broadcast_arrays(
            *(self._read(s, which, self.n, "bounds")[0] for s in self.sides)
        )
        with np.errstate(all="ignore"):
            starts = guess_inside(starts, self.unknown, lower, upper)
        usable &= ((lower <= starts) & (starts <= upper) & np.isfinite(starts)).all(axis=1)
        return Curves(x, self.own_x, y, weights, starts, np.stack([lower, upper], axis=1), usable)
