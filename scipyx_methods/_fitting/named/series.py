"""One data set and its model: the residuals whose squares are minimised, and their variance."""

from math import log, pi
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import issparse

from ..._inputs.arrays import as_array, as_numbers, split_mask
from ..._typing import Array, Function
from ..curve.dataset import NUMERIC, Dataset
from ..curve.observations import Observations
from .problem import Sample, widened


class Series:
    """With normal errors in y. `data` is also what a search for a start fits."""

    complex = False
    is_single = False  # whether the model has returned single precision
    accuracy = 0.0  # of `jacobian`, if that is not the user's own

    def __init__(self, model: Function, jac: Any, sample: Sample, options: dict[str, Any]) -> None:
        checks = options.get("check_finite"), options.get("nan_policy")
        self.points = self._read(sample, checks)
        self.model, self.x, self.has_jacobian = model, self.points.x, jac is not None
        self.data, self.latest_values = self._observe(jac, sample), (b"", np.empty(0))

    def _read(self, sample: Sample, checks: tuple[Any, Any]) -> Dataset:
        return Dataset(sample.x, sample.y, sample.sigma, *checks)

    def _observe(self, jac: Any, sample: Sample) -> Observations:
        return Observations(self.model, jac, self.points)

    def residuals(self, p: Array) -> Array:
        return self.data.residuals(p)

    def jacobian(self, p: Array) -> Array:
        J = self.data.jacobian(p)
        return J.toarray() if issparse(J) else J if type(J) is np.ndarray else J @ np.eye(p.size)

    def information(self, p: Array, J: Array) -> Array:
        """From the Jacobian of the residuals, a matrix whose square is Fisher's information."""
        return J

    def values(self, p: Array, x: Any = None) -> Array:
        """Of the model, at the points that count."""
        if x is not None:
            return self._values(p, x)
        if self.latest_values[0] != (key := p.tobytes()):
            self.latest_values = key, self._values(p, self.data.x)
        return self.latest_values[1]

    def residuals_of(self, values: Array) -> Array:
        """As far as the model's values at the data tell them."""
        return self.data.weigh(values - self.observed)

    def _values(self, p: Array, x: Any) -> Array:
        data = self.data
        returned = data.model(x, *p)
        values = _as_values(returned)
        self.is_single = getattr(returned, "dtype", None) == np.float32
        if values.dtype.kind == "c":
            raise ValueError("The values that the model returns must be real, not complex.")
        if values.size not in (1, data.y.size):
            raise ValueError(f"The model returns shape {values.shape}, but y has {data.y.shape}.")
        return data.counted(
            values if values.size == data.y.size else np.resize(values, data.y.size)
        )

    @property
    def observed(self) -> Array:
        return self.data.counted(self.data.y)

    def in_parts(self, values: Array) -> list[Array]:
        """The stretches that each have an entry for every point that counts."""
        return [values]

    def joined(self, values: Array) -> Array:
        """One number for every point that counts."""
        return values

    def log_normaliser(self) -> float:
        """What -2 log L has besides the squares of the residuals, if `sigma` is absolute."""
        data, m = self.data, self.observed.size
        if data.factor is not None:
            return m * log(2 * pi) + 2 * float(np.log(data.factor.diagonal()).sum())
        weights = np.ones(1) if data.weights is None else np.abs(data.weights)
        return m * (log(2 * pi) - 2 * float(np.log(weights).mean()))

    def deviations(self) -> Array:
        """Of each observation, as `sigma` has them."""
        data = self.data
        if data.factor is not None:
            return np.linalg.norm(data.factor, axis=1)
        return np.resize(1.0 if data.weights is None else 1 / abs(data.weights), self.observed.size)


class Complex(Series):
    """The real parts come first, and then the imaginary ones."""

    complex = True

    def _read(self, sample: Sample, checks: tuple[Any, Any]) -> Dataset:
        """Its y is the sum of the parts, so it is missing if either is."""
        (y, mask), x = split_mask(sample.y), sample.x
        y = as_array(y, "y")
        either = np.ma.array(y.real + y.imag, mask=False if mask is None else mask)
        sigma = None if sample.sigma is None else np.real(sample.sigma)
        points = Dataset(None if is_complex(x) else x, either, sigma, *checks)
        points.x = np.asarray(x) if is_complex(x) else points.x
        return points

    def _observe(self, jac: Any, sample: Sample) -> Observations:
        points, given = self.points, self.points.rows()
        y, sigma = as_array(split_mask(sample.y)[0], "y").reshape(-1)[given], points.sigma
        if sigma is not None and sigma.ndim == 2:
            sigma = block_diag(*[sigma[np.ix_(given, given)]] * 2)
        elif sigma is not None:
            other = np.ravel(np.imag(sample.sigma)) if is_complex(sample.sigma) else sigma
            sigma = np.concatenate(
                [np.resize(each, points.given)[given] for each in (sigma, other)]
            )
        x = np.abs(self.x).reshape(1, -1) if is_complex(self.x) else points.predictors()
        x = x if points.kept is None else x[:, points.kept]
        stacked = Dataset(np.tile(x, 2), np.r_[y.real, y.imag], sigma, False, None)
        return Observations(
            Parts(self.model, points, False), jac and Parts(jac, points, True), stacked
        )

    def in_parts(self, values: Array) -> list[Array]:
        return np.split(values, 2)

    def joined(self, values: Array) -> Array:
        real, imaginary = self.in_parts(values)
        return real + 1j * imaginary


class Parts:
    """A complex model, or its Jacobian, as a real one. A class, so that it can go to a process."""

    def __init__(self, function: Function, points: Dataset, is_jacobian: bool) -> None:
        self.function, self.points, self.is_jacobian = function, points, is_jacobian

    def __call__(self, _: Any, *p: float) -> Array:
        points = self.points
        values, m = evaluate(self.function, points.x, p), points.y.size
        if self.is_jacobian:
            values = values.reshape(m, -1)
        elif values.size in (1, m):
            values = values.reshape(m) if values.size == m else np.resize(values, m)
        else:
            raise ValueError(f"The model returns shape {values.shape}, but y has {points.y.shape}.")
        values = values if points.kept is None else values[points.kept]
        return np.concatenate((values.real, values.imag))


def is_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"


def evaluate(function: Function, x: Any, p: Any) -> Array:
    """A fresh array of floats or complex numbers, with NaN where it is masked."""
    return _as_values(function(x, *p))


def _as_values(returned: Any) -> Array:
    values, mask = split_mask(returned)
    values = as_array(values, "The values that the model returns")
    values = values.astype(complex if values.dtype.kind == "c" else float)
    return values if mask is None else np.where(mask, np.nan, values)


def as_predictor(x: Any) -> Any:
    """x as the model would have been given it in the fit."""
    if is_complex(x):
        return np.asarray(x)
    if not isinstance(x, NUMERIC):
        return np.float64(x) if isinstance(x, int | float) else widened(x)
    x, mask = split_mask(x)
    return as_numbers(x, "x") if mask is None else np.where(mask, np.nan, as_numbers(x, "x"))
