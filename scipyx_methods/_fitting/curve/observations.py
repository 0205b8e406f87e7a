"""The weighted residuals that a model leaves on its data, and their Jacobian."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, eye_array, issparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._inputs import checks
from ..._inputs.arrays import FLOAT64, as_array, as_real, split_mask
from ..._inputs.memory import fits_in_memory
from ..._typing import Array, Function
from .dataset import Dataset


class Observations:
    """A model and its data. A class, so that it can be sent to worker processes."""

    def __init__(self, model: Function, jac: Any, data: Dataset) -> None:
        self.model, self.jac, self.data = checks.function("f", model), jac, data
        self.x, self.y = data.x, data.y
        self.weights, self.factor = data.whitening()
        self.plain = data.sigma is None and data.kept is None and data.y.ndim == 1
        self.started = False
        self.hidden: Array | None = None  # the points that only the model masked, at its first call

    def residuals(self, parameters: Array) -> Array:
        return self.misfit(self.model(self.x, *parameters), parameters)

    def misfit(self, values: Any, parameters: Array) -> Array:
        """The residuals, from what the model has returned."""
        usual = type(values) is np.ndarray and values.dtype == FLOAT64
        if usual and values.shape == self.y.shape and self.hidden is None:
            self.started = True
            return values - self.y if self.plain else self.whiten(values - self.y)
        name = "The values that f returns"
        values, mask = split_mask(values)
        values = as_array(values, name)
        values = values if values.dtype.kind in "fcO" else as_real(values, name)
        if values.dtype.kind == "c" and not (self.started or np.iscomplexobj(parameters)):
            raise ValueError(f"{name} must be real, as the data are. For complex data, use fit.")
        if values.size == self.y.size:
            values = values.reshape(self.y.shape)
        elif 1 not in (values.size, self.y.size):
            raise ValueError(f"f returns shape {values.shape}, but ydata has {self.y.shape}.")
        misfit = (values - self.y).reshape(-1)
        if mask is not None or self.hidden is not None:
            self._follow(np.resize(False if mask is None else mask, misfit.size), misfit)
        self.started = True
        misfit = self.whiten(misfit)
        # The type tells the solver how much rounding to expect.
        return misfit.astype(np.float32) if values.dtype == np.float32 else misfit

    def _follow(self, mask: Array, misfit: Array) -> None:
        """What the model masks at the start is left out, and what it masks later is undefined.

        If later masks counted too, the fit could lower its cost by hiding points.
        """
        if not self.started:
            self.hidden = mask if self.data.kept is None else mask & self.data.kept
            self.data.leave_out(mask)
            self.weights, self.factor = self.data.whitening()
            self.plain = False
        elif self.hidden is not None and (self.hidden & ~mask).any():
            raise ValueError(
                "The points that f masks depend on the parameters. Give a p0 at which f is "
                "defined everywhere, or mask those points in ydata."
            )
        misfit[mask] = np.nan

    def counted(self, values: Array) -> Array:
        """Those of the points that count, as a vector."""
        values = values if values.ndim == 1 else values.reshape(-1)
        return values if self.data.kept is None else values[self.data.kept]

    def point_weights(self) -> Array:
        """Zero for a point that does not count. The errors must be independent."""
        if self.data.kept is None and self.weights is not None and self.weights.size > 1:
            return self.weights
        kept, weights = self.data.kept, np.empty(self.y.size)
        weights.fill(1.0 if kept is None else 0.0)
        if kept is not None or self.weights is not None:
            weights[slice(None) if kept is None else kept] = (
                1.0 if self.weights is None else self.weights
            )
        return weights

    def target(self) -> Array:
        return self.y if self.plain else self.whiten(self.y)

    def level(self) -> Array:
        """A constant, weighted like the data."""
        return self.point_weights() if self.plain else self.whiten(np.ones(self.y.shape))

    def predictors(self) -> Array:
        """As rows, at the points that count. There are none if x does not go point by point."""
        rows = self.data.predictors()
        return rows if self.data.kept is None else rows[:, self.data.kept]

    def whiten(self, misfit: Array) -> Array:
        return self.weigh(self.counted(misfit))

    def weigh(self, misfit: Array) -> Array:
        """The same for the points that count alone."""
        if self.factor is not None:
            return solve_triangular(self.factor, misfit, lower=True, check_finite=False)
        return misfit if self.weights is None else misfit * self.weights

    def unwhiten(self, residuals: Array) -> Array:
        if self.factor is not None:
            return self.factor @ residuals
        return residuals if self.weights is None else residuals / self.weights

    def jacobian(self, parameters: Array) -> Any:
        from ..._model.problem.linearization import (
            scale_rows,  # as the routine fit needs none of that
        )

        J, kept = self.jac(self.x, *parameters), self.data.kept
        if self.plain and type(J) is np.ndarray:
            return J
        if not (issparse(J) or isinstance(J, LinearOperator)):
            J, mask = split_mask(J)
            J = as_real(J, "The Jacobian that jac returns")
            if mask is not None:
                J[mask] = np.nan
            J = (
                J.reshape(-1, parameters.size)
                if J.ndim < 2 and J.size % parameters.size == 0
                else J
            )
        m = self.y.size if kept is None else kept.size
        if J.shape != (m, parameters.size) and (m > 1 or J.ndim != 2):
            raise ValueError(
                f"The Jacobian that jac returns must have shape {(m, parameters.size)}, "
                f"not {J.shape}."
            )
        if kept is not None:
            J = _rows(J, kept)
        if self.factor is not None:
            if not isinstance(J, np.ndarray):
                what = "A dense Jacobian, for a 2-D sigma,"
                fits_in_memory(3 * sum(J.shape) * J.shape[1], what, "Give a 1-D sigma.")
                J = J @ np.eye(J.shape[1])
            return solve_triangular(self.factor, J, lower=True, check_finite=False)
        return J if self.weights is None else scale_rows(J, np.resize(self.weights, J.shape[0]))

    def pattern(self, jac_sparsity: Any, n: int) -> Any:
        """The rows of a pattern of all the points given that belong to those that count."""
        from ..._model.differences.grouping import read_pattern

        if self.data.kept is None:
            return jac_sparsity
        pattern = read_pattern(jac_sparsity, n, "jac_sparsity")
        return pattern[self.data.rows()] if pattern.shape[0] == self.data.given else pattern


def _rows(J: Any, kept: Array) -> Any:
    if isinstance(J, LinearOperator):
        return aslinearoperator(_rows(eye_array(kept.size), kept)) @ J
    return (csr_array(J) if issparse(J) else J)[np.flatnonzero(kept)]
