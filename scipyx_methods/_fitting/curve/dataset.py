"""The data of a curve fit: which points count, and how much."""

from collections.abc import Mapping
from math import inf, prod
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from ..._inputs import checks
from ..._inputs.arrays import FLOAT64, as_numbers, as_real, split_mask
from ..._inputs.memory import fits_in_memory
from ..._inputs.units import sigma_like
from ..._kernels import kernels
from ..._typing import Array

NUMERIC = np.ndarray, list, tuple
MOST_PREDICTORS = 8  # that a search for a start looks at


class Dataset:
    """`x` is what the model is given, and `y` what it should return.

    The model is not shown a point whose x is missing. It is evaluated at the other missing points,
    as x may be any object and the model need not work point by point; `kept` then marks the rest.
    """

    def __init__(
        self, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
    ) -> None:
        if nan_policy is not None:
            checks.choice("nan_policy", nan_policy, (None, "raise", "omit"))
        self.numeric = isinstance(xdata, NUMERIC)  # else f gets it as it is
        self.x: Any
        self.y, y_mask = _read(ydata, "ydata")
        self.x, x_mask = _read(xdata, "xdata") if self.numeric else (xdata, None)
        if self.y.size == 0:
            raise ValueError("`ydata` must not be empty!")
        self.given = self.y.size
        self.shown: Array | None = None  # which of the given points are still in x and y
        self.kept: Array | None = None
        self.sigma: Array | None = None
        if y_mask is not None:
            self.leave_out(y_mask.reshape(-1))
        if sigma is not None:
            self._read_sigma(sigma_like(sigma, ydata), nan_policy == "omit")
        if x_mask is not None:
            self._cut(self._points_of(x_mask))
        if nan_policy is None if check_finite is None else check_finite:
            self._require_finite()
        elif nan_policy is not None:
            self._treat_nans(nan_policy)

    def leave_out(self, points: Array) -> None:
        self.kept = ~points if self.kept is None else self.kept & ~points
        if not self.kept.any():
            raise ValueError("No point of ydata is left to fit: all are masked or NaN.")
        if points.size == self.y.size:  # so that what was hidden raises no warning
            self.y[points.reshape(self.y.shape)] = 0.0

    def rows(self) -> Array:
        """The positions, among the points given, of those that count."""
        rows = np.arange(self.given) if self.shown is None else np.flatnonzero(self.shown)
        return rows if self.kept is None else rows[self.kept]

    def predictors(self) -> Array:
        """Each as a row."""
        x, m = self.x, self.y.size
        if self.numeric and x.shape == (m,):
            return x[None]
        try:
            columns = list(x.values()) if isinstance(x, Mapping) else x
            found = self._by_point(np.nan_to_num(np.asarray(columns, float)))
        except (TypeError, ValueError):  # an object that only f understands
            found = None
        if found is None:
            return np.empty((0, m))
        return np.moveaxis(*found, -1).reshape(-1, m)[:MOST_PREDICTORS]

    def whitening(self) -> tuple[Array | None, Array | None]:
        """The weight of each point that counts, or the Cholesky factor of their covariance."""
        sigma = self.sigma
        if sigma is None:
            return None, None
        if sigma.size > 1 and self.kept is not None:
            sigma = sigma[np.ix_(*[self.rows()] * sigma.ndim)]
        if sigma.ndim == 1:
            if not (np.abs(sigma) > 0).all():
                raise ValueError("`sigma` must not contain zeros or NaNs; see nan_policy.")
            return 1 / sigma, None
        if not np.isfinite(sigma).all():
            raise ValueError("`sigma` must be finite and unmasked between points that are fitted.")
        try:
            return None, cholesky(sigma, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            raise ValueError("`sigma` must be positive definite.") from None

    def _read_sigma(self, given: Any, omit: bool) -> None:
        m = self.y.size
        if getattr(given, "shape", None) == (m, m):
            fits_in_memory(2 * m * m, "Factorising a 2-D sigma", "Give a 1-D sigma.")
        sigma, mask = _read(given, "sigma")
        if sigma.size == 1 or sigma.shape == self.y.shape or sigma.size == sigma.shape[-1] == m:
            sigma = sigma.reshape(-1)
        elif sigma.shape != (m, m):
            raise ValueError(f"`sigma` has incorrect shape {sigma.shape} for {m} observations.")
        self.sigma = sigma
        if omit and np.isnan(sigma.diagonal() if sigma.ndim == 2 else sigma).any():
            mask = np.isnan(sigma)
        if mask is not None:
            self.leave_out(mask.diagonal() if sigma.ndim == 2 else np.resize(mask, m))

    def _by_point(self, array: Array) -> tuple[Array, int] | None:
        """An array shaped like x with one axis for the points, last or first, and that axis."""
        m, shape = self.y.size, array.shape
        if m in shape[:1] + shape[-1:]:
            return array, -1 if shape[-1] == m else 0
        for i in reversed(range(array.ndim)):
            if prod(shape[i:]) == m:
                return array.reshape(*shape[:i], m), -1
        for i in range(1, array.ndim):
            if prod(shape[:i]) == m:
                return array.reshape(m, *shape[i:]), 0
        return None

    def _points_of(self, flags: Array) -> Array:
        """The points that have any entry of x flagged."""
        if (found := self._by_point(flags)) is None:
            raise ValueError(
                "To leave out its masked or NaN entries, the last or first axis of xdata must "
                f"match ydata; their shapes are {flags.shape} and {self.y.shape}."
            )
        return np.asarray(np.moveaxis(*found, 0).reshape(self.y.size, -1).any(axis=1))

    def _cut(self, points: Array) -> None:
        self.leave_out(points)
        if (found := self._by_point(self.x)) is not None:
            assert self.kept is not None
            shown = np.ones(self.given, bool) if self.shown is None else self.shown
            shown[np.flatnonzero(shown)[points]] = False
            self.x, self.y = found[0].compress(~points, found[1]), self.y.reshape(-1)[~points]
            self.shown, self.kept = shown, self.kept[~points]

    def _require_finite(self) -> None:
        if kernels.max_abs(self.y.reshape(-1)) == inf:
            raise ValueError("ydata must not contain infs or NaNs; see nan_policy.")
        if self.numeric and kernels.max_abs(self.x.reshape(-1)) == inf:
            if (
                self.kept is None
                or (self.kept & (bad := self._points_of(~np.isfinite(self.x)))).any()
            ):
                raise ValueError("xdata must not contain infs or NaNs; see nan_policy.")
            self._cut(bad)

    def _treat_nans(self, policy: str) -> None:
        missing, x = np.isnan(self.y).reshape(-1), self.x
        try:
            x = x if self.numeric else as_real(x, "xdata")
        except (TypeError, ValueError):  # an object that only f understands
            x = np.zeros(())
        if (nans := np.isnan(x)).any():
            missing |= self._points_of(nans)
        if not missing.any():
            return
        if policy == "raise" and (self.kept is None or (missing & self.kept).any()):
            raise ValueError(
                "The input contains nan values: xdata or ydata, with nan_policy='raise'."
            )
        if self.numeric or x.shape[-1:] == missing.shape:
            self.x = x
            self._cut(missing)
        else:
            self.leave_out(missing)


def _read(value: Any, name: str) -> tuple[Array, Array | None]:
    """The numbers, with NaN where they are masked, and the mask if anything is."""
    if type(value) is np.ndarray and value.dtype == FLOAT64:
        return value.copy(), None
    value, mask = split_mask(value)
    numbers = as_numbers(value, name)
    if mask is not None:
        numbers[mask] = np.nan
    return numbers, mask
