"""Chooses one of the sets of parameters that give the same curve.

It prefers the lowest frequencies among aliases, then positive signs, then the smallest phases.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations
from math import pi
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._typing import EPS, TINY, Array
from .periodogram import even_spacing
from .trials import Trials
from .variable_projection import VariableProjection


class SymmetryThresholds(NamedTuple):
    # Two curves are the same if they differ by this share of their size, plus `roundings` of the
    # changed parameter, since a large angle loses digits when it is reduced.
    same_values: float = 1e-7
    roundings: float = 8.0
    nearly_same: float = 1e-4  # caps that sum, and is the share to which sums of squares must agree
    # The periods that are tried: of a phase in radians, degrees or cycles, and of an axis.
    turns: tuple[float, ...] = (2 * pi, 360.0, 1.0, pi, 180.0)
    # A shift by this part of a period must change the curve by the share `clear_change`. Otherwise
    # the parameter is not periodic, but merely has no effect.
    part_turn: float = 0.37
    clear_change: float = 1e-3
    frequency_digits: int = 6  # decimals of log frequency that rank aliases, to ignore rounding
    passes: int = 12  # symmetries that are applied in turn, at most, which bounds the calls
    # Pairs of parameters cost n^2 calls. They are tried for up to `most_paired` parameters after a
    # search, and for up to `most_paired_negative` negative ones after a fit that needed none.
    most_paired: int = 8
    most_paired_negative: int = 3


SYMMETRIES = SymmetryThresholds()


def _variants(p: Array, free: Array, spacing: float) -> Iterator[Array]:
    """Other signs, phases within a turn, and frequencies below that of the samples."""

    def changed(which: list[int], values: Array | float) -> Array:
        variant = p.copy()
        variant[which] = values
        return variant

    for j in free.tolist():
        value = p[j]
        for turn in (*SYMMETRIES.turns, *((2 * pi / spacing, 1 / spacing) if spacing else ())):
            if abs(value) > turn / 2:
                yield changed([j], value - turn * round(value / turn))
            if abs(value) <= turn:
                yield changed([j], value - np.copysign(turn / 2, value))
        for turn in (1 / spacing, 0.5 / pi / spacing) if spacing and value else ():
            if abs(1 / value) > turn / 2 and (rate := 1 / value - turn * round(1 / value / turn)):
                yield changed([j], 1 / rate)  # a period
        if value < 0:
            yield changed([j], -value)
    for pair in map(
        list, combinations(free.tolist(), 2) if free.size <= SYMMETRIES.most_paired else ()
    ):
        if (p[pair] < 0).any():
            yield changed(pair, -p[pair])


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
        rounding = SYMMETRIES.roundings * EPS * kernels.max_abs(np.atleast_1d(self.p[which]))
        share = share or min(SYMMETRIES.same_values + rounding, SYMMETRIES.nearly_same)
        return kernels.max_abs(self.trials(*variant) - self.values) <= share * self.size

    def _repeats(self, j: int, turns: Iterable[float], power: int = 1) -> float:
        """The first of `turns` that is a period of the model in ``p[j] ** power``, or 0."""
        value = self.p[j] ** power
        for turn in turns:
            whole, part = (
                (value - np.copysign(t * turn, value)) ** power for t in (1, SYMMETRIES.part_turn)
            )
            if self._keeps(j, whole) and not self._keeps(j, part, SYMMETRIES.clear_change):
                return turn
        return 0.0

    def is_phase(self, j: int) -> bool:
        return bool(self._repeats(j, SYMMETRIES.turns[:2]))

    def is_frequency(self, j: int) -> bool:
        return bool(self.spacing and self._repeats(j, (1 / self.spacing, 2 * pi / self.spacing)))

    def is_period(self, j: int) -> bool:
        return bool(
            self.spacing and self._repeats(j, (1 / self.spacing, 0.5 / pi / self.spacing), -1)
        )

    def nearer_origins(self, j: int, others: list[int]) -> list[float]:
        """Values of p[j] near the data, if it is the origin of a wave whose period others set."""
        sizes, x = np.abs(self.p[others]), self.trials.predictors
        period = self._repeats(j, np.r_[sizes, 1 / sizes, 2 * pi / sizes]) if len(x) == 1 else 0.0
        return [x.min() + (self.p[j] - x.min() + t * period) % period for t in (0, 0.5) if period]

    def positive_signs(self, negative: list[int]) -> Array | None:
        """The signs that make some of these parameters positive, if there are such."""
        turned = [j for j in negative if self._keeps(j, -self.p[j])]
        rest = [j for j in negative if j not in turned]
        pairs = map(
            list, combinations(rest, 2) if len(rest) <= SYMMETRIES.most_paired_negative else ()
        )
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
        """The key to minimise: frequency, then negative signs, then the size of the phases."""
        speed = np.log(np.abs(q[waves]) + TINY).sum() - np.log(np.abs(q[periods]) + TINY).sum()
        signs = (q[sized] < 0).sum(), (q[projection.linear] < 0).sum()
        return round(speed, SYMMETRIES.frequency_digits), *signs, np.abs(q[phases]).sum()

    def is_same(variant: Array) -> bool:
        """Whether it fits as well. This also sets its linear parameters."""
        return (
            symmetries.allows(variant)
            and abs(projection(variant)[0] - least) <= SYMMETRIES.nearly_same * least + floor
        )

    for _ in range(SYMMETRIES.passes):
        variants = _variants(p, free, symmetries.spacing if waves or periods else 0.0)
        if (
            better := next((q for q in variants if is_same(q) and oddness(q) < oddness(p)), None)
        ) is None:
            break
        p = better
    symmetries = Symmetries(projection.trials, p, -projection(p)[1], limits)
    for j in sized if len(sized) <= SYMMETRIES.most_paired else ():
        origins = symmetries.nearer_origins(j, [k for k in sized if k != j])
        moved = [np.where(np.arange(p.size) == j, origin, p) for origin in origins]
        if moved := list(filter(is_same, moved)):
            return min(moved, key=oddness)
    return p
