"""Bands about a fitted curve, by the delta method (Seber and Wild, "Nonlinear Regression", 5.1)."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._inputs.arrays import as_numbers
from ..._typing import Array
from .diagnostics import scatter
from .estimate import Estimate, complex_from, spread_over
from .orthogonal import Orthogonal
from .series import Series, as_predictor, evaluate, is_complex

SURE_MEAN = 1e-6  # the relative error below which a mean counts as known, for a prediction


def band(
    estimate: Estimate, k: int, x: Any, level: float, predicts: bool, sigma: Any
) -> tuple[Any, Any]:
    series, columns, points = estimate.series[k], estimate.columns[k], as_predictor(x)

    def curve(p: Array) -> Array:
        return spread_over(evaluate(series.model, points, p), x)

    values = curve(estimate.theta[columns])
    errors, quantile = estimate.errors(curve, columns, k), estimate.quantile(level, columns)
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
            if isinstance(series, Orthogonal):
                noise = [np.hypot(noise[0], _blur(series, estimate.theta[columns], points))]
            size = _scatter(estimate)
            parts = [np.hypot(e, s * size) for e, s in zip(parts, noise, strict=False)]
        half = (
            quantile * parts[0] if len(parts) == 1 else complex_from(*(quantile * e for e in parts))
        )
        return (values - half)[()], (values + half)[()]


def _scatter(estimate: Estimate) -> float:
    """Of a weighted residual. The cost of a robust fit understates it, so the median serves."""
    if estimate.problem.known_variance:
        return 1.0
    if not estimate.joint.robust or estimate.dof <= 0:
        return estimate.variance**0.5
    residuals = np.concatenate([scatter(estimate, k) for k in range(len(estimate.series))])
    return np.median(np.abs(residuals)) / ndtri(0.75) * (residuals.size / estimate.dof) ** 0.5


def _blur(series: Orthogonal, p: Array, x: Any) -> Array:
    """The error in y that is due to that of x. With several predictors, their mean errors serve."""
    rows, squares = np.asarray(x, float).reshape(len(series.rows), -1), 0.0
    if len(rows) == 1:
        errors = _interpolated(rows[0], series.rows[0], series.errors[0])[None]
    else:
        errors = np.sqrt((series.errors**2).mean(axis=1, keepdims=True)) + 0 * rows
    for j in range(len(rows)):
        move = errors * (np.arange(len(rows)) == j)[:, None]
        ahead, centre, behind = (
            evaluate(series.model, (rows + t * move).reshape(np.shape(x)), p) for t in (1, 0, -1)
        )
        squares += (
            np.fmax((ahead - centre) ** 2, (behind - centre) ** 2)
            if np.isnan(ahead + behind).any()
            else ((ahead - behind) / 2) ** 2
        )
    return np.sqrt(squares)


def _interpolated(x: Any, known: Array, errors: Array) -> Array:
    places, groups = np.unique(known, return_inverse=True)
    return np.interp(x, places, np.sqrt(np.bincount(groups, errors**2) / np.bincount(groups)))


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
    return [_interpolated(x, along[0], part) for part in known * 2]
