"""Central differences in the parameters, with steps that suit their effect on the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array


class GradientThresholds(NamedTuple):
    # A step changes the weighted model by this share of one point's noise, so it is far inside an
    # error bar. That is kept between two shares of the variation in the data.
    noise_share: float = 1e-2
    variation_shares: tuple[float, float] = (1e-7, 1e-4)
    least_variation: float = 1e-3  # share of their size, by which even flat data are taken to vary
    # Shares of a parameter's size: where its effect is not known, and the least and the greatest.
    blind: float = 1e-6
    shortest: float = 1e-11
    longest: float = 1e-2


PARAMETER_STEPS = GradientThresholds()


def spread_of(target: Array, residuals: Array) -> float:
    """The change in the weighted values that a step should make."""
    limits, norm = PARAMETER_STEPS, np.linalg.norm
    variation = max(norm(target - target.mean()), limits.least_variation * norm(target)) or 1.0
    noise = limits.noise_share * norm(residuals) / np.sqrt(residuals.size)
    return float(np.clip(noise, *np.multiply(variation, limits.variation_shares)))


def steps_for(p: Array, norms: Array | None, spread: float, blind: float = 1.0) -> Array:
    """`norms` are those of the weighted Jacobian's columns. `blind` scales steps that lack one."""
    limits, sizes = PARAMETER_STEPS, np.abs(p)
    steps = blind * limits.blind * np.where(sizes > 0, sizes, 1.0)
    if norms is not None:
        steps = np.divide(spread, norms, out=steps, where=(norms > 0) & (norms < np.inf))
    return np.clip(steps, limits.shortest * sizes, limits.longest * np.maximum(sizes, 1.0))


def central_differences(
    function: Callable[[Array], Array], p: Array, steps: Array, limits: Array
) -> Array:
    """The parameters are on the last axis. A bound or a NaN on one side leaves the other side."""
    columns, centre = [], None
    for j, ends in enumerate(np.clip([p - steps, p + steps], *limits).T):
        with np.errstate(all="ignore"):
            behind, ahead = (function(np.where(np.arange(p.size) == j, end, p)) for end in ends)
            column = (ahead - behind) / (ends[1] - ends[0])
            if not np.isfinite(column).all():
                centre = function(p.copy()) if centre is None else centre
                for values, end in zip((ahead, behind), ends[::-1], strict=True):
                    column = np.where(np.isfinite(column), column, (values - centre) / (end - p[j]))
        columns.append(column)
    return np.stack(columns, axis=-1)
