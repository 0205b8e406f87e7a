"""Among parameters that give the same curve, the ones that a person would write down."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations
from math import pi
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, TINY, Array
from .trials import Trials
from .variable_projection import VariableProjection

# Values are the same to this share, or to some roundings of a large angle up to the second share.
# Their misfits then are, to that second share.
SAME, NEARLY, ROUNDINGS = 1e-7, 1e-4, 8.0
TURNS = (2 * pi, 360.0, 1.0, pi, 180.0)  # of a phase, or of an axis
PART, CLEARLY = 0.37, 1e-3  # this part of a turn must change the values by this share
PASSES = 12
# Signs are also changed in pairs, of up to so many parameters after a search, and with none.
MOST_PAIRED, FEW_NEGATIVE = 8, 3


def _variants(p: Array, free: Array, spacing: float) -> Iterator[Array]:
    """Other signs, phases within a turn, and frequencies below that of the samples."""

    def changed(which: list[int], values: Array | float) -> Array:
        variant = p.copy()
        variant[which] = values
        return variant

    for j in free.tolist():
        value = p[j]
        for turn in (*TURNS, *((2 * pi / spacing, 1 / spacing) if spacing else ())):
            if abs(value) > turn / 2:
                yield changed([j], value - turn * round(value / turn))
            if abs(value) <= turn:
                yield changed([j], value - np.copysign(turn / 2, value))
        for turn in (1 / spacing, 0.5 / pi / spacing) if spacing and value else ():
            if abs(1 / value) > turn / 2 and (rate := 1 / value - turn * round(1 / value / turn)):
                yield changed([j], 1 / rate)  # a period
        if value < 0:
            yield changed([j], -value)
    for pair in map(list, combinations(free.tolist(), 2) if free.size <= MOST_PAIRED else ()):
        if (p[pair] < 0).any():
            yield changed(pair, -p[pair])


def even_spacing(predictors: Array) -> float:
    """The step of a single predictor, if all its gaps are multiples of one. Otherwise 0."""
    gaps = np.diff(np.unique(predictors)) if len(predictors) == 1 else np.empty(0)
    if not gaps.size or np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() > 1e-6:
        return 0.0
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum())


class Symmetries:
    """Changes of p that leave the model's values as they are. `residuals` are those at p."""

    def __init__(self, trials: Trials, p: Array, residuals: Array, limits: Array) -> None:
        self.trials, self.p, self.values, self.limits = trials, p, residuals + trials.target, limits
        self.size = kernels.max_abs(self.values)

    @cached_property
    def spacing(self) -> float:
        return even_spacing(self.trials.predictors)

    def allows(self, variant: Array) -> bool:
        return not ((variant < self.limits[0]) | (variant > self.limits[1])).any()

    def _keeps(self, which: int | list[int], values: Any, share: float = 0.0) -> bool:
        variant = self.p.copy()
        variant[which] = values
        if not self.allows(variant):
            return False
        rounding = ROUNDINGS * EPS * kernels.max_abs(np.atleast_1d(self.p[which]))
        share = share or min(SAME + rounding, NEARLY)
        return kernels.max_abs(self.trials(*variant) - self.values) <= share * self.size

    def _repeats(self, j: int, turns: Iterable[float], power: int = 1) -> float:
        """The first of these turns of a power of the parameter that changes nothing, or 0."""
        value = self.p[j] ** power
        for turn in turns:
            whole, part = ((value - np.copysign(t * turn, value)) ** power for t in (1, PART))
            if self._keeps(j, whole) and not self._keeps(j, part, CLEARLY):
                return turn
        return 0.0

    def is_phase(self, j: int) -> bool:
        return bool(self._repeats(j, TURNS[:2]))

    def is_frequency(self, j: int) -> bool:
        return bool(self.spacing and self._repeats(j, (1 / self.spacing, 2 * pi / self.spacing)))

    def is_period(self, j: int) -> bool:
        return bool(
            self.spacing and self._repeats(j, (1 / self.spacing, 0.5 / pi / self.spacing), -1)
        )

    def nearer_origins(self, j: int, others: list[int]) -> list[float]:
        """Two values beside the data, if it is the origin of a wave whose period the others set."""
        sizes, x = np.abs(self.p[others]), self.trials.predictors
        period = self._repeats(j, np.r_[sizes, 1 / sizes, 2 * pi / sizes]) if len(x) == 1 else 0.0
        return [x.min() + (self.p[j] - x.min() + t * period) % period for t in (0, 0.5) if period]

    def positive_signs(self, negative: list[int]) -> Array | None:
        """The signs that make some of these parameters positive, if there are such."""
        turned = [j for j in negative if self._keeps(j, -self.p[j])]
        rest = [j for j in negative if j not in turned]
        pairs = map(list, combinations(rest, 2) if len(rest) <= FEW_NEGATIVE else ())
        turned += next((pair for pair in pairs if self._keeps(pair, -self.p[pair])), [])
        return np.where(np.isin(np.arange(self.p.size), turned), -1.0, 1.0) if turned else None


def canonical_form(
    projection: VariableProjection, p: Array, free: Array, limits: Array, floor: float
) -> Array:
    """`free` lists the nonlinear parameters. Sums of squares within `floor` are the same."""
    p = p.copy()
    least, left = projection(p)
    symmetries = Symmetries(projection.trials, p, -left, limits)
    phases = [j for j in free.tolist() if symmetries.is_phase(j)]
    waves = [j for j in free.tolist() if j not in phases and symmetries.is_frequency(j)]
    sized = [j for j in free.tolist() if j not in phases]
    periods = [j for j in sized if j not in waves and symmetries.is_period(j)]

    def oddness(q: Array) -> tuple[float, ...]:
        """Aliases matter most. A phase may have either sign."""
        speed = np.log(np.abs(q[waves]) + TINY).sum() - np.log(np.abs(q[periods]) + TINY).sum()
        signs = (q[sized] < 0).sum(), (q[projection.linear] < 0).sum()
        return round(speed, 6), *signs, np.abs(q[phases]).sum()

    def is_same(variant: Array) -> bool:
        """This also completes it."""
        return (
            symmetries.allows(variant)
            and abs(projection(variant)[0] - least) <= NEARLY * least + floor
        )

    for _ in range(PASSES):
        variants = _variants(p, free, symmetries.spacing if waves or periods else 0.0)
        if (
            better := next((q for q in variants if is_same(q) and oddness(q) < oddness(p)), None)
        ) is None:
            break
        p = better
    symmetries = Symmetries(projection.trials, p, -projection(p)[1], limits)
    for j in sized if len(sized) <= MOST_PAIRED else ():
        origins = symmetries.nearer_origins(j, [k for k in sized if k != j])
        moved = [np.where(np.arange(p.size) == j, origin, p) for origin in origins]
        if moved := list(filter(is_same, moved)):
            return min(moved, key=oddness)
    return p
