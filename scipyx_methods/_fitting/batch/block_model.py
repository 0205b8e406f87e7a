"""The user's model on many curves at once, or on one after another if it cannot do that."""

from typing import Any

import numpy as np

from ..._inputs.arrays import FLOAT64, as_real, split_mask
from ..._inputs.excursion import raise_if_fatal
from ..._typing import Array, Function
from .stack import Curves, row_of

Losses = tuple[type[Exception], ...]

COMPARED = 3  # curves, on which a call for a block is compared with plain ones
SPREAD, AGREEMENT = 0.2, 1e-9  # relative: of their parameters, and of the values


def plain_values(f: Function, x: Any, p: Array, m: int) -> Array:
    """Of one curve, with NaN where they are masked."""
    name, (values, mask) = "The values that f returns", split_mask(f(x, *p))
    values = (
        as_real(values, name) if mask is None else np.where(mask, np.nan, as_real(values, name))
    )
    if values.size not in (1, m):
        raise ValueError(f"f returns shape {values.shape}, but each curve of ydata has {m} points.")
    return np.broadcast_to(values.reshape(-1), m)


class BlockModel:
    """`obstacle` says why curves are taken one by one, or is empty."""

    def __init__(self, f: Function, curves: Curves, losses: Losses) -> None:
        """An error among the `losses` loses only its point."""
        self.losses = losses
        self.f, self.curves, self.m, self.obstacle = f, curves, curves.y.shape[1], ""
        if not curves.usable.any():
            return
        n = curves.starts.shape[1]
        # With as many curves as points or parameters, a wrong axis could go unseen.
        count = next(k for k in range(COMPARED, COMPARED + 3) if k not in (self.m, n))
        which = np.resize(np.flatnonzero(curves.usable), count)
        starts, boxes = (row_of(each, which) for each in (curves.starts, curves.boxes))
        shifts = SPREAD * np.sin(1 + np.arange(count * n)).reshape(count, n)
        points = starts + shifts * np.where(starts == 0, 1.0, starts)
        self.check(np.clip(points, boxes[..., 0, :], boxes[..., 1, :]), which)

    def check(self, points: Array, which: Array) -> bool:
        """Whether a call for these curves together agrees with plain ones, where those succeed."""
        apart = self._apart(points.T, which, (Exception,))
        defined = np.isfinite(apart).any(axis=1)
        if self.obstacle or not defined.any():
            return True
        try:
            together, apart = (
                self._together(points[defined].T.copy(), which[defined]),
                apart[defined],
            )
        except Exception as error:  # whatever it is, plain calls do not raise it
            raise_if_fatal(error)
            self.obstacle = f"it raised {type(error).__name__}: {error}"
            return False
        size = np.abs(apart).max(axis=1, where=np.isfinite(apart), initial=0.0, keepdims=True)
        if not np.isclose(together, apart, AGREEMENT, AGREEMENT * size, equal_nan=True).all():
            self.obstacle = "its values differ from those of plain calls"
        return not self.obstacle

    def _together(self, points: Array, which: Array) -> Array:
        values, shape = self.f(self.curves.x_of(which), *points[:, :, None]), (which.size, self.m)
        if type(values) is not np.ndarray or values.dtype != FLOAT64 or values.shape != shape:
            values, mask = split_mask(values)
            values = as_real(values, "The values that f returns")
            values = np.broadcast_to(
                values if mask is None else np.where(mask, np.nan, values), shape
            )
        return np.ascontiguousarray(values)

    def _apart(self, points: Array, which: Array, losses: Losses) -> Array:
        values = np.empty((which.size, self.m))
        for k, (p, i) in enumerate(zip(points.T, which.tolist(), strict=True)):
            try:
                values[k] = plain_values(self.f, self.curves.x_of(i), p, self.m)
            except losses as error:
                raise_if_fatal(error)
                values[k] = np.nan
        return values

    def __call__(self, points: Array, which: Array) -> Array:
        """The columns of `points` are the parameters of the curves `which`."""
        if self.obstacle or which.size == 1:
            return self._apart(points, which, self.losses)
        try:
            return self._together(points, which)
        except self.losses as error:  # for some curve, which must not spoil the others
            raise_if_fatal(error)
            halves = slice(which.size // 2), slice(which.size // 2, None)
            return np.concatenate([self(points[:, half], which[half]) for half in halves])
