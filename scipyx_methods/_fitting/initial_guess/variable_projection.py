"""Finds a model's linear parameters, and projects them out (Golub and Pereyra, 1973)."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._typing import Array
from .trials import Trials


class LinearityThresholds(NamedTuple):
    # A parameter must be linear for all these moves: exp(k x) seems to be while x is small, and a
    # break point while it stays on one side of the data.
    moves: tuple[float, ...] = (1.0, -1e3, 1e7, -1e13)
    repeated_moves: int = 2  # of those, tried at further points once it has passed, to save calls
    witnesses: int = 2  # points at which it is seen to be linear, as one may be a coincidence
    roundings: float = 64.0  # of the values, by which they may depart from a straight line
    least_effect: float = 1e3  # times that allowance: a smaller change in the values proves nothing


LINEARITY_TEST = LinearityThresholds()


def _is_straight(
    trials: Trials, p: Array, values: Array, move: Array, limits: Array
) -> bool | None:
    """Whether the model is linear along a move, kept within bounds. None if it has no effect."""
    ahead, behind = (np.clip(p + way, *limits) - p for way in (move, -move))
    move = np.where(np.abs(ahead) >= np.abs(behind), ahead, behind)
    middle, far = (trials(*np.clip(p + t * move, *limits)) for t in (0.4, 1.0))
    rounding = (
        LINEARITY_TEST.roundings * trials.eps * (kernels.max_abs(values) + kernels.max_abs(far))
    )
    if not kernels.max_abs(middle - 0.6 * values - 0.4 * far) <= rounding < inf:
        return False
    return (
        True if kernels.max_distance(far, values) > LINEARITY_TEST.least_effect * rounding else None
    )


def find_linear(
    trials: Trials, points: list[tuple[Array, Array]], wanted: Array, limits: Array
) -> Array:
    """A mask of `wanted` parameters in which the model is jointly linear. `points` are (p, f)."""
    linear = np.zeros(wanted.size, bool)
    for j in np.flatnonzero(wanted):
        axis, seen = np.arange(wanted.size) == j, 0
        for p, values in points:
            sizes, straight = np.maximum(np.abs(p), 1.0), None
            for size in LINEARITY_TEST.moves[
                : len(LINEARITY_TEST.moves) if not seen else LINEARITY_TEST.repeated_moves
            ]:
                answer = _is_straight(trials, p, values, size * sizes * axis, limits)
                straight = straight if answer is None else answer
                if straight is False:
                    break
            if straight and linear.any():
                move = sizes * (linear | axis) * np.linspace(1, 2, wanted.size)
                straight = _is_straight(trials, p, values, move, limits) is not False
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
