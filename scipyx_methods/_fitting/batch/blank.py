"""The verdict on degenerate fits of curves that are mere noise, for a whole block at once.

It is the general solver's: no step within the sizes of the parameters gains a fifth of a standard
error. That solver also probes for a feature that the fit has lost, at a thousand times the cost.
Here the residuals show that there is none: they are as small and as random as those of good fits.
"""

from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtri, kl_div

from ..._routine.fit.table import CONVERGED, COST, OUTCOME
from ..._solvers.stopping.thresholds import FIT
from ..._typing import TINY, Array
from ..initial_guess.residual_tests import RESIDUAL_TESTS
from .stack import Curves, row_of

if TYPE_CHECKING:
    from .block import Block


class BlankThresholds(NamedTuple):
    chance: float = 1e-5  # that noise like that of the good fits leaves a greater cost
    correlated: float = 4.0  # times 1 / sqrt(m), which the correlation of noise is within
    step: float = 1e-7  # share of a parameter's size, for differences
    silent: float = 1e-7  # share of the values: a singular value below it is rounding
    involved: float = 0.01  # share of an open direction, in sizes, that makes a parameter open


BLANK = BlankThresholds()


def smoothness(curves: Curves, rows: Array) -> Array:
    """The correlation between neighbours in each, over the most that noise has."""
    x, m = curves.x, rows.shape[1]
    if isinstance(x, np.ndarray) and x.shape == (m,):
        rows = rows[:, np.argsort(x, kind="stable")]
    squares, first, second = (
        np.einsum("ij,ij->i", rows[:, k:], rows[:, : max(m - k, 0)]) for k in range(3)
    )
    worst = np.maximum(
        first / RESIDUAL_TESTS.correlated,
        np.maximum(-first, np.abs(second)) / RESIDUAL_TESTS.oscillating,
    )
    return sqrt(m) * worst / (squares + TINY)


def _linearise(block: "Block", which: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The weighted values, their residuals, and their changes over the size of each parameter."""
    curves, p = block.curves, block.points[which]
    lower, upper = np.moveaxis(row_of(curves.boxes, which), -2, 0)
    values, weights = block.model(p.T.copy(), which), row_of(curves.weights, which)
    if block.settings.poisson:
        weights = weights / np.sqrt(np.maximum(values, block.floor))
    ends = np.where(p + BLANK.step * sizes <= upper, p + BLANK.step * sizes, p - BLANK.step * sizes)
    ends, J = np.clip(ends, lower, upper), np.zeros((*values.shape, block.n))
    for j in np.flatnonzero((ends != p).any(axis=0)):
        moved = block.model(np.where(np.arange(block.n) == j, ends, p).T.copy(), which)
        shares = (ends - p)[:, [j]] / sizes[:, [j]]
        J[..., j] = np.where(weights * shares != 0, weights * (moved - values) / shares, 0.0)
    values = np.where(weights != 0, weights * values, 0.0)
    return values, values - weights * curves.y[which], J


def settle(block: "Block", which: Array) -> tuple[Array, Array]:
    """Those of these curves that have converged, and their inverses of ``J'J``, with inf."""
    curves, table, freedom = block.curves, block.table, block.freedom
    good = (table[:, OUTCOME] == CONVERGED) & (freedom > 0)
    variance = 2 * table[:, COST] / freedom
    usual = 1.0 if block.settings.poisson else np.median(variance[good]) if good.any() else 0.0
    left = freedom[which]
    which = which[variance[which] * left <= usual * chdtri(left, BLANK.chance)]
    if not which.size:
        return which, np.empty((0, block.n, block.n))
    p, (lower, upper) = block.points[which], np.moveaxis(row_of(curves.boxes, which), -2, 0)
    sizes = np.maximum(np.abs(p), np.abs(row_of(curves.starts, which)))
    sizes[sizes == 0] = 1.0
    values, residuals, J = _linearise(block, which, sizes)
    usable = np.isfinite(J).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1)
    J[~usable], residuals[~usable] = 0.0, 0.0
    # A parameter that has shrunk keeps as much of its first size as moves the fit by its noise.
    shares = np.sqrt(variance[which, None]) / (np.linalg.norm(J, axis=1) + TINY)
    shares = np.clip(shares, np.abs(p) / sizes, 1.0)
    J, sizes = J * shares[:, None], sizes * shares
    usable &= smoothness(curves, residuals) <= BLANK.correlated / RESIDUAL_TESTS.correlated
    held = np.where(np.einsum("kij,ki->kj", J, residuals) > 0, p <= lower, p >= upper)
    U, sigma, rows = np.linalg.svd(J * ~held[:, None], full_matrices=False)
    parts = np.abs(np.einsum("kij,ki->kj", U, residuals))
    reached = np.minimum(parts, sigma)
    usable &= (reached * (2 * parts - reached)).sum(axis=1) <= FIT.acceptable_errors**2 * variance[
        which
    ]
    silent = BLANK.silent * np.linalg.norm(values, axis=1, keepdims=True)
    lost = np.maximum(silent, sigma.max(axis=1, where=parts > sigma, initial=0.0, keepdims=True))
    if held.any():  # their errors ignore the bounds, as in any fit
        _, sigma, rows = np.linalg.svd(J, full_matrices=False)
    is_open = (sigma <= lost)[..., None]
    root = np.where(is_open, 0.0, rows / sigma[..., None]) * sizes[:, None]
    inverse, movable = root.transpose(0, 2, 1) @ root, np.broadcast_to(lower < upper, p.shape)
    unknown = ((is_open * rows**2).sum(axis=1) > BLANK.involved**2) & movable
    inverse[unknown[:, None] | unknown[:, :, None]] = np.inf
    inverse[~(movable[:, None] & movable[:, :, None])] = 0.0
    usable &= unknown.any(axis=1)  # or else it is a regular fit, which is owed all its digits
    if usable.any():
        known = (J * ~(held | unknown)[:, None])[usable]
        steps = -np.einsum("kji,ki->kj", np.linalg.pinv(known), residuals[usable]) * sizes[usable]
        _last_step(block, which[usable], steps)
    return which[usable], inverse[usable]


def _last_step(block: "Block", which: Array, steps: Array) -> None:
    """In the parameters that are determined, which an open one may have held back."""
    curves, y = block.curves, block.curves.y[which]
    limits, weights = np.moveaxis(row_of(curves.boxes, which), -2, 0), row_of(curves.weights, which)
    trials = np.clip(block.points[which] + steps, *limits)
    values = block.model(trials.T.copy(), which)
    terms = kl_div(y, values) if block.settings.poisson else (weights * (values - y)) ** 2 / 2
    costs = np.where(weights != 0, terms, 0.0).sum(axis=1)
    lower = costs < block.table[which, COST]
    block.points[which[lower]], block.table[which[lower], COST] = trials[lower], costs[lower]
