"""Finds a model's linear parameters, and projects them out (Golub and Pereyra, 1973)."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._typing import Array
from .trials import Trials


class LinearityThresholds(NamedTuple):
    # A parameter must be linear over its own size, and then both ways over this many times any size
    # in the data: exp(k x) seems to be while x is small, and a break point while it stays on one
    # side of the data.
    beyond_data: float = 10.0
    # While a move changes the values by less than the data's size, longer ones follow.
    faint_growth: tuple[float, ...] = (-1e6, 1e12)
    witnesses: int = 2  # points at which it is seen to be linear, as one may be a coincidence
    roundings: float = 64.0  # of the values, by which they may depart from a straight line
    least_effect: float = 1e3  # times that allowance: a smaller change in the values proves nothing


LINEARITY_TEST = LinearityThresholds()


def _effect(trials: Trials, p: Array, values: Array, move: Array, limits: Array) -> float:
    """The change in the values over a move that is kept within bounds, if they are linear along it.

    It is 0 if that is too small to prove anything, -1 if they are not, and NaN if the model fails.
    """
    ahead, behind = (np.clip(p + way, *limits) - p for way in (move, -move))
    move = np.where(np.abs(ahead) >= np.abs(behind), ahead, behind)
    failures = trials.failures
    middle, far = (trials(*np.clip(p + t * move, *limits)) for t in (0.4, 1.0))
    if trials.failures > failures:
        return np.nan
    rounding = (
        LINEARITY_TEST.roundings * trials.eps * (kernels.max_abs(values) + kernels.max_abs(far))
    )
    if not kernels.max_abs(middle - 0.6 * values - 0.4 * far) <= rounding < inf:
        return -1.0
    change = kernels.max_distance(far, values)
    return change if change > LINEARITY_TEST.least_effect * rounding else 0.0


def _is_straight(
    trials: Trials, p: Array, values: Array, axis: Array, limits: Array, briefly: bool
) -> bool | None:
    """Whether the model is linear in one parameter. None if that has no effect."""
    x, size = kernels.max_abs(trials.predictors.ravel()) or 1.0, kernels.max_abs(trials.target)
    own = max(kernels.max_abs(p * axis), 1.0)
    far = LINEARITY_TEST.beyond_data * max(x, 1 / x, kernels.max_abs(trials.y), own)
    moves, largest = [own, -far, far, *(far * t for t in LINEARITY_TEST.faint_growth)], 0.0
    for k, move in enumerate(moves[:2] if briefly else moves):
        if k > 2 and not 0 < largest < size:
            break
        if (effect := _effect(trials, p, values, move * axis, limits)) < 0:
            return False
        if np.isnan(effect):  # the model's guard ends the test
            break
        largest = max(largest, effect)
    return True if largest else None


def find_linear(
    trials: Trials, points: list[tuple[Array, Array]], wanted: Array, limits: Array
) -> Array:
    """A mask of `wanted` parameters in which the model is jointly linear. `points` are (p, f)."""
    linear = np.zeros(wanted.size, bool)
    for j in np.flatnonzero(wanted):
        axis, seen = np.arange(wanted.size) == j, 0
        for p, values in points:
            straight = _is_straight(trials, p, values, axis, limits, briefly=seen > 0)
            if straight and linear.any():
                move = np.maximum(np.abs(p), 1.0) * (linear | axis) * np.linspace(1, 2, wanted.size)
                straight = not _effect(trials, p, values, move, limits) < 0
            seen += bool(straight)
            if straight is False or seen == LINEARITY_TEST.witnesses:
                break
        linear[j] = seen > 0 and straight is not False
    return linear


class VariableProjection:
    """The best linear parameters for any others. `points` show which terms need no new calls."""

    def __init__(self, trials: Trials, linear: Array, limits: Array, points: list[Array]) -> None:
        self.trials, self.linear = trials, np.flatnonzero(linear)
        self.lower, self.upper = limits[:, linear]
        self.bounded = bool(np.isfinite(limits[:, linear]).any())
        # Each term is the change from `base` to `other`, in one parameter.
        self.base = np.clip(0.0, self.lower, self.upper)
        size = np.maximum(np.abs(self.base), 1.0)
        up, down = (np.clip(self.base + way, self.lower, self.upper) for way in (size, -size))
        self.other = np.where(up - self.base >= self.base - down, up, down)
        self.steps = self.other - self.base
        self.fixed: list[Array | None] = [None] * (1 + self.linear.size)  # the offset comes first
        if self.linear.size and len(points) > 1:
            samples = np.array([self._terms(p.copy()) for p in points])
            constant = (samples == samples[0]).all(axis=(0, 2))
            self.fixed = [
                row if same else None for row, same in zip(samples[0], constant, strict=True)
            ]

    def _terms(self, p: Array) -> Array:
        trials, fixed = self.trials, self.fixed
        terms = np.empty((len(fixed), trials.target.size))
        p[self.linear] = self.base
        offset = terms[0] = trials(*p) if fixed[0] is None else fixed[0]
        for k, j in enumerate(self.linear.tolist()):
            if (term := fixed[k + 1]) is None:
                p[j] = self.other[k]
                term = trials(*p) - offset
                p[j] = self.base[k]
            terms[k + 1] = term
        return terms

    def __call__(self, p: Array) -> tuple[float, Array]:
        """Set the linear entries of p. Returns the sum of squares, and the data less the model."""
        terms, weights = self._terms(p), np.zeros(self.linear.size)
        left = self.trials.target - terms[0]
        squares = kernels.project_out(
            terms[1:].copy() if self.bounded else terms[1:], left, weights
        )
        found = self.base + weights * self.steps
        if (
            self.bounded
            and squares < inf
            and (np.clip(found, self.lower, self.upper) != found).any()
        ):
            squares, left, found = self._within_bounds(terms, found)
        p[self.linear] = found
        return squares, left

    def _within_bounds(self, terms: Array, found: Array) -> tuple[float, Array, Array]:
        """Hold those that are outside on their bounds, and fit the rest again."""
        held = np.zeros(found.size, bool)
        while (outside := np.clip(found, self.lower, self.upper) != found).any():
            found, held = np.clip(found, self.lower, self.upper), held | outside
            left = (
                self.trials.target
                - terms[0]
                - ((found - self.base) / self.steps * held) @ terms[1:]
            )
            weights = np.zeros(found.size)
            squares = kernels.project_out(terms[1:] * ~held[:, None], left, weights)
            found = np.where(held, found, np.nan_to_num(self.base + weights * self.steps))
        return squares, left, found
