"""Bands about a fitted curve, by the delta method (Seber and Wild, "Nonlinear Regression", 5.1)."""

from typing import Any

import numpy as np

from ..._inputs.arrays import as_numbers
from ..._typing import Array
from .estimate import Estimate, complex_from, spread_over
from .series import Series, as_predictor, evaluate, is_complex

SURE_MEAN = 1e-6  # the relative error below which a mean counts as known, for a prediction


def band(
    estimate: Estimate, k: int, x: Any, level: float, predicts: bool, sigma: Any
) -> tuple[Any, Any]:
    series, columns, points = estimate.series[k], estimate.columns[k], as_predictor(x)

    def curve(p: Array) -> Array:
        return spread_over(evaluate(series.model, points, p), x)

    values = curve(estimate.theta[columns])
    errors, quantile = (
        estimate.errors(estimate.gradients(curve, columns), columns, k),
        estimate.quantile(level),
    )
    with np.errstate(all="ignore"):
        if estimate.problem.poisson:
            low, high = (
                _of_counts(values, errors, level)
                if predicts
                else _of_means(values, quantile * errors)
            )
            return low[()], high[()]
        parts = [errors.real, errors.imag] if np.iscomplexobj(values) else [errors]
        if predicts:
            noise = _noise(series, points, values.shape, sigma)
            parts = [
                np.hypot(e, s * estimate.variance**0.5) for e, s in zip(parts, noise, strict=False)
            ]
        half = (
            quantile * parts[0] if len(parts) == 1 else complex_from(*(quantile * e for e in parts))
        )
        return (values - half)[()], (values + half)[()]


def _of_means(means: Array, half: Array) -> tuple[Array, Array]:
    """Symmetric in the logarithm, which keeps it positive and follows the skew of few counts."""
    # Where the error exceeds the mean, the exponential would overstate it by any factor.
    share = half / means
    high = np.where(share < 2, means * np.exp(share), half * np.exp(2) / 2)
    return np.where(means > 0, means * np.exp(-share), 0.0), np.where(means > 0, high, half)


def _of_counts(means: Array, errors: Array, level: float) -> tuple[Array, Array]:
    """A Poisson count whose mean has a gamma distribution is negative binomial."""
    from scipy.stats import nbinom  # which is slow to import

    means = np.maximum(means, 1e-100)
    size = 1 / np.clip(errors / means, SURE_MEAN, 1 / SURE_MEAN) ** 2
    low, high = nbinom.interval(level, size, size / (size + means))
    return np.where(errors == np.inf, 0.0, low), np.where(errors == np.inf, np.inf, high)


def _noise(series: Series, x: Any, shape: tuple[int, ...], sigma: Any) -> list[Any]:
    """The errors of new observations, for the real and then the imaginary part."""
    if sigma is not None:
        parts = (np.real(sigma), np.imag(sigma)) if is_complex(sigma) else (sigma, sigma)
        try:
            return [np.broadcast_to(as_numbers(part, "sigma"), shape) for part in parts]
        except ValueError:
            raise ValueError(
                f"sigma has shape {np.shape(sigma)}, but the curve has {shape}."
            ) from None
    known = series.in_parts(series.deviations())
    if not any(map(np.ptp, known)):
        return [part[0] for part in known * 2]
    along = series.data.predictors()[:, : known[0].size]
    if np.prod(shape) == known[0].size and np.array_equal(x, series.x):
        return [part.reshape(shape) for part in known * 2]
    if len(along) != 1 or np.shape(x) != shape or is_complex(x):
        raise ValueError("The errors differ between points, so a prediction here needs sigma.")
    places, groups = np.unique(along[0], return_inverse=True)
    variances = (np.bincount(groups, part**2) / np.bincount(groups) for part in known * 2)
    return [np.interp(x, places, np.sqrt(each)) for each in variances]
