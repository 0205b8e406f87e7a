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
    other_orders: int = 2  # in which parameters that are linear one by one are combined
    roundings: float = 64.0  # of the values, by which they may depart from a straight line
    least_effect: float = 1e3  # times that allowance: a smaller change in the values proves nothing


LINEARITY_TEST = LinearityThresholds()


def other_value(p: Array, j: int, share: float, limits: Array) -> float:
    """Another value of one parameter, within its bounds."""
    ends = np.clip(p[j] + np.array([1, -1]) * share * (abs(p[j]) or 1.0), *limits[:, j])
    return float(ends[np.abs(ends - p[j]).argmax()])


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


class Linearity(NamedTuple):
    """A model is jointly linear in its `linear` parameters, and in the products of its `factors`.

    In ``level * (1 - depth * line)``, the factor of depth is level.
    """

    linear: Array  # a mask
    factors: dict[int, int]

    @property
    def projected(self) -> Array:
        return self.linear | np.isin(np.arange(self.linear.size), list(self.factors))

    def among(self, free: Array) -> "Linearity":
        """With the others held. A parameter whose factor is held is simply linear."""
        factors = {j: k for j, k in self.factors.items() if free[j] and free[k]}
        return Linearity(
            self.projected & free & ~np.isin(np.arange(free.size), list(factors)), factors
        )


def find_linear(
    trials: Trials, points: list[tuple[Array, Array]], wanted: Array, limits: Array
) -> Linearity:
    """Among the `wanted` parameters. `points` are (p, f)."""
    straight: dict[int, list[tuple[Array, Array]]] = {}  # with the points that have shown it
    for j in np.flatnonzero(wanted).tolist():
        axis, seen = np.arange(wanted.size) == j, list[tuple[Array, Array]]()
        for p, values in points:
            found = _is_straight(trials, p, values, axis, limits, briefly=bool(seen))
            seen += [(p, values)] * bool(found)
            if found is False or len(seen) == LINEARITY_TEST.witnesses:
                break
        if seen and found is not False:
            straight[j] = seen
    best = _with_factors(trials, straight, list(straight), limits)
    # A common factor must be taken first, wherever the model lists it.
    for j in [j for j in straight if not best.projected[j]][: LINEARITY_TEST.other_orders]:
        other = _with_factors(trials, straight, sorted(straight, key=lambda k: k != j), limits)
        best = other if other.projected.sum() > best.projected.sum() else best
    return best


def _with_factors(
    trials: Trials, straight: dict[int, list[tuple[Array, Array]]], order: list[int], limits: Array
) -> Linearity:
    """From the parameters that are linear one by one, taken in this order."""
    n = limits.shape[1]
    found = Linearity(np.zeros(n, bool), {})
    for j in order:
        shares = (found.linear | (np.arange(n) == j)) * np.linspace(1, 2, n)
        found.linear[j] = not found.linear.any() or not any(
            _effect(trials, p, values, np.maximum(np.abs(p), 1.0) * shares, limits) < 0
            for p, values in straight[j]
        )
    has_zero = (limits[0] <= 0) & (limits[1] >= 0)
    for j in (j for j in order if not found.linear[j]):
        for k in np.flatnonzero(found.linear & has_zero).tolist():
            trial = found._replace(factors=found.factors | {j: k})
            projection = VariableProjection(trials, trial, limits, [])
            if all(projection.reproduces(p, values) for p, values in straight[j]):
                found = trial
                break
    return found


class VariableProjection:
    """The best linear parameters for any others. `points` show which terms need no new calls."""

    def __init__(
        self, trials: Trials, linearity: Linearity, limits: Array, points: list[Array]
    ) -> None:
        plain, factors = np.flatnonzero(linearity.linear).tolist(), linearity.factors
        self.trials, self.limits, self.linear = (
            trials,
            limits,
            np.array([*plain, *factors], np.intp),
        )
        # The places of the factors among the plain ones. The products come last.
        self.count, self.factors = len(plain), [plain.index(k) for k in factors.values()]
        self.lower, self.upper = limits[:, self.linear]
        self.bounded = bool(np.isfinite(limits[:, self.linear]).any())
        # Each term is the change from `base` to `other`, in one parameter.
        self.base = np.clip(0.0, self.lower, self.upper)
        size = np.maximum(np.abs(self.base), 1.0)
        up, down = (np.clip(self.base + way, self.lower, self.upper) for way in (size, -size))
        self.other = np.where(up - self.base >= self.base - down, up, down)
        self.steps = self.other - self.base
        self.fixed: list[Array | None] = [None] * (1 + self.linear.size)  # the offset comes first
        if self.linear.size and len(points) > 1:
            samples = np.array([self.terms(p.copy()) for p in points])
            constant = (samples == samples[0]).all(axis=(0, 2))
            self.fixed = [
                row if same else None for row, same in zip(samples[0], constant, strict=True)
            ]

    def terms(self, p: Array) -> Array:
        """The offset, and then a row for each linear parameter. Those are overwritten in p."""
        trials, fixed = self.trials, self.fixed
        terms = np.empty((len(fixed), trials.target.size))
        p[self.linear] = self.base
        offset = terms[0] = trials(*p) if fixed[0] is None else fixed[0]
        for k, j in enumerate(self.linear.tolist()):
            if (term := fixed[k + 1]) is None:
                p[j] = self.other[k]
                if k < self.count:
                    term = trials(*p) - offset
                else:
                    i = self.factors[k - self.count]
                    p[self.linear[i]] = self.other[i]
                    term, p[self.linear[i]] = trials(*p) - offset - terms[i + 1], self.base[i]
                p[j] = self.base[k]
            terms[k + 1] = term
        return terms

    def weights_of(self, p: Array) -> Array:
        """Of the terms, in the model at p."""
        weights = (p[self.linear] - self.base) / self.steps
        weights[self.count :] *= weights[self.factors]
        return weights

    def reproduces(self, p: Array, values: Array) -> bool:
        terms, weights = self.terms(p.copy()), np.r_[1.0, self.weights_of(p)]
        rounding = self.trials.eps * kernels.max_abs(terms.ravel()) * np.abs(weights).sum()
        return bool(
            kernels.max_distance(weights @ terms, values)
            <= LINEARITY_TEST.roundings * rounding
            < inf
        )

    def __call__(self, p: Array) -> tuple[float, Array]:
        """Set the linear entries of p. Returns the sum of squares, and the data less the model."""
        terms, weights = self.terms(p), np.zeros(self.linear.size)
        left = self.trials.target - terms[0]
        squares = kernels.project_out(
            terms[1:].copy() if self.bounded else terms[1:], left, weights
        )
        if self.factors:
            weights[self.count :] /= weights[self.factors]
            squares = squares if kernels.max_abs(weights) < inf else inf
        found = self.base + weights * self.steps
        if (
            self.bounded
            and squares < inf
            and (np.clip(found, self.lower, self.upper) != found).any()
        ):
            if self.factors:  # the products are held, which leaves a plainly linear model
                terms, found = self._with_products_held(terms, found)
            squares, left, found = self._within_bounds(terms, found)
        p[self.linear] = found
        return squares, left

    def _with_products_held(self, terms: Array, found: Array) -> tuple[Array, Array]:
        found = np.clip(found, self.lower, self.upper)
        for k, i in enumerate(self.factors, self.count):
            terms[i + 1] += (found[k] - self.base[k]) / self.steps[k] * terms[k + 1]
            terms[k + 1] = 0
        return terms, found

    def _within_bounds(self, terms: Array, found: Array) -> tuple[float, Array, Array]:
        """Hold those that are outside on their bounds, and fit the rest again."""
        held, again = np.arange(found.size) >= self.count, True
        while (outside := np.clip(found, self.lower, self.upper) != found).any() or again:
            found, held, again = np.clip(found, self.lower, self.upper), held | outside, False
            left = (
                self.trials.target
                - terms[0]
                - ((found - self.base) / self.steps * held) @ terms[1:]
            )
            weights = np.zeros(found.size)
            squares = kernels.project_out(terms[1:] * ~held[:, None], left, weights)
            found = np.where(held, found, np.nan_to_num(self.base + weights * self.steps))
        return squares, left, found
