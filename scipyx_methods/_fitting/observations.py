"""The data of a curve fit, and the weighted residuals that a model leaves."""

from math import inf
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import issparse

from .._inputs import checks
from .._inputs.arrays import FLOAT64, as_array, as_real
from .._kernels import kernels
from .._problem.residuals import scale_rows
from .._typing import Array, Function


def _require_finite(values: Array, name: str) -> None:
    if kernels.max_abs(values.reshape(-1)) == inf:
        raise ValueError(f"{name} must not contain infs or NaNs; see nan_policy.")


class Observations:
    """A model and its data. A class, so that it can be sent to worker processes."""

    def __init__(
        self,
        model: Function,
        jac: Any,
        xdata: Any,
        ydata: Any,
        sigma: Any,
        check_finite: bool | None,
        nan_policy: str | None,
    ) -> None:
        self.model, self.jac = checks.function("f", model), jac
        y = as_real(ydata, "ydata")
        numeric = isinstance(xdata, list | tuple | np.ndarray)  # anything else goes to f as it is
        x = as_real(xdata, "xdata") if numeric else xdata
        sigma = None if sigma is None else as_real(sigma, "sigma")
        if nan_policy is not None:
            checks.choice("nan_policy", nan_policy, (None, "raise", "omit"))
        if nan_policy is None if check_finite is None else check_finite:
            _require_finite(y, "ydata")
            if numeric:
                _require_finite(x, "xdata")
        elif nan_policy is not None:
            x, y, sigma = _without_nans(x, y, sigma, nan_policy)
        if y.size == 0:
            raise ValueError("`ydata` must not be empty!")
        self.x, self.y, self.plain = x, y, sigma is None and y.ndim == 1
        self.weights, self.factor = (None, None) if sigma is None else _whitening(sigma, y)

    def residuals(self, parameters: Array) -> Array:
        values = self.model(self.x, *parameters)
        if type(values) is np.ndarray and values.dtype is FLOAT64 and values.shape == self.y.shape:
            return values - self.y if self.plain else self._whiten(values - self.y)
        values = as_array(values, "The values that f returns")
        if values.size == self.y.size:
            values = values.reshape(self.y.shape)
        elif 1 not in (values.size, self.y.size):
            raise ValueError(f"f returns shape {values.shape}, but ydata has {self.y.shape}.")
        misfit = self._whiten(values - self.y)
        # The type tells the solver how much rounding to expect.
        return misfit.astype(np.float32) if values.dtype == np.float32 else misfit

    def _whiten(self, misfit: Array) -> Array:
        misfit = misfit if misfit.ndim == 1 else misfit.reshape(-1)
        if self.factor is not None:
            return solve_triangular(self.factor, misfit, lower=True, check_finite=False)
        return misfit if self.weights is None else misfit * self.weights

    def jacobian(self, parameters: Array) -> Any:
        J = self.jac(self.x, *parameters)
        if self.weights is None and self.factor is None:
            return J
        if self.factor is not None or not issparse(J):
            J = as_real(J, "The Jacobian that jac returns")
            J = J[:, None] if J.ndim == 1 else J
        if J.shape[0] != self.y.size:
            return J  # to be reported by the solver
        if self.weights is not None:
            return scale_rows(J, self.weights)
        return solve_triangular(self.factor, J, lower=True, check_finite=False)


def _without_nans(x: Any, y: Array, sigma: Array | None, policy: str) -> tuple[Any, Array, Any]:
    x_array = as_real(x, "xdata")
    if not (np.isnan(x_array).any() or np.isnan(y).any()):
        return x, y, sigma
    if policy == "raise":
        raise ValueError("The input contains nan values: xdata or ydata, with nan_policy='raise'.")
    if y.ndim != 1 or x_array.shape[-1:] != y.shape:
        raise ValueError("nan_policy='omit' needs the last axis of xdata to match ydata.")
    keep = ~(np.isnan(x_array).reshape(-1, y.size).any(axis=0) | np.isnan(y))
    if sigma is not None and sigma.shape in (y.shape, y.shape * 2):
        sigma = sigma[np.ix_(*[keep] * sigma.ndim)]
    return x_array[..., keep], y[keep], sigma


def _whitening(sigma: Array, y: Array) -> tuple[Array | None, Array | None]:
    """The weight of each observation, or the Cholesky factor of their covariance."""
    if sigma.size == 1 or sigma.shape in ((y.size,), y.shape):
        if not (np.abs(sigma) > 0).all():
            raise ValueError("`sigma` must not contain zeros or NaNs.")
        return np.broadcast_to(1 / sigma.reshape(-1), y.size), None
    if sigma.shape != (y.size, y.size):
        raise ValueError(f"`sigma` has incorrect shape {sigma.shape} for {y.size} observations.")
    try:
        return None, cholesky(sigma, lower=True)
    except (np.linalg.LinAlgError, ValueError):
        raise ValueError("`sigma` must be positive definite.") from None
