"""The search for a start: draw the nonlinear parameters, improve the best, and fit from them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._routine.fit.run import engine
from ..._routine.fit.table import CONVERGED, COST, OUTCOME, PARAMETERS
from ..._typing import Array, Function
from .canonical_form import canonical_form
from .components import Component, components_of, exchanges, placings
from .draws import Draws
from .trials import Exhausted, Trials
from .variable_projection import VariableProjection, find_linear, other_value


class MultistartEffortThresholds(NamedTuple):
    """More effort finds the global minimum more often, at the price of calls."""

    rounds: int = 12  # at most. With k parameters to draw, k + 1 fruitless ones also end it
    agreed: int = 4  # times k^2: so many sightings of the best minimum end it too
    most_counted: int = 8  # the k beyond which the effort does not grow
    draws: int = 30  # times k, in the first round
    draws_growth: int = 2  # multiples of that which each further round adds
    most_growth: int = 6  # and the multiple at which they stop growing
    redraws: int = 10  # times k: changes that are tried on each leader
    best_redraws: int = 3  # times as many are tried on the best minimum
    leaders: int = 5  # draws in a round from which a local fit starts
    rearranged: int = 2  # and the same for each kind of move of the components
    projected_steps: int = 10  # of a local fit in the nonlinear parameters alone
    full_steps: int = 25  # of the fit in all parameters that follows
    errors: float = 0.03  # the share of its standard errors within which a local fit stops


class MultistartThresholds(NamedTuple):
    """Which points the search tries, and how it tells them apart."""

    witnesses: int = 4  # points for the test of linearity, as a term may vanish at some
    witness_draws: int = 60  # draws in which to find them, as the model may fail at many
    nearby: float = 0.1  # deviation of the witnesses around a fit, as a share of each parameter
    flat: float = 1e-3  # a curve that varies by a smaller share of its size is a poor witness
    distinct: float = 1e-3  # share of the sum of squares, by which one minimum differs from another
    regular_rounds: int = 2  # further rounds, before a minimum that is not regular is accepted
    borrowed: float = 0.25  # share of the changes to a leader that copy one parameter to another
    jitter: float = 0.3  # deviation in the logarithm of such a copy, to keep the two apart
    rescaled: float = 0.2  # share of the changes that rescale a value, and do not draw a new one
    neighbours: int = 2  # places in p by which a position and its width may be apart


MULTISTART_EFFORT = MultistartEffortThresholds()
MULTISTART = MultistartThresholds()


@dataclass(order=True, slots=True)
class Candidate:
    squares: float
    p: Array = field(compare=False)
    left: Array = field(compare=False)  # the data less the model
    regular: bool = False  # whether it is a minimum with every parameter determined


def local_fit(
    trials: Trials, model: Function, start: Array, limits: Array, patience: int
) -> Candidate:
    n, target = start.size, trials.target
    row, fitted = np.zeros(PARAMETERS + n + n * n), np.empty(target.size)
    limits, ones = np.ascontiguousarray(limits), np.ones(target.size)
    engine.fit_curve(
        model,
        (),
        target,
        ones,
        np.ascontiguousarray(start),
        limits,
        MULTISTART_EFFORT.errors,
        patience,
        row,
        fitted,
    )
    p, regular = row[PARAMETERS : PARAMETERS + n], row[OUTCOME] == CONVERGED
    return Candidate(2 * row[COST], p, target - fitted, regular)


class Multistart:
    """The `unknown` entries of `start` are to be found. The rest are held until the local fits."""

    projection: VariableProjection

    def __init__(self, trials: Trials, start: Array, unknown: Array, limits: Array) -> None:
        self.trials, self.start, self.limits = trials, start, limits
        self.movable = limits[0] < limits[1]
        self.unknown, self.rng = unknown & self.movable, np.random.default_rng(0)
        self.minima: list[Candidate] = []  # the best first
        self.sightings = 0  # of the best
        self.arranged = inf  # the squares of the latest minimum whose parts have been moved
        self.nonlinear = np.flatnonzero(self.movable)  # until the model has been tested

    def run(self, robust: bool) -> list[Array]:
        """The distinct minima that were found, the best first and in its canonical form."""
        with suppress(Exhausted):
            self._prepare(robust)
            self._rounds(robust)
            if self.minima:
                self.minima[0].p = self._canonical(self.minima[0].p)
        return [each.p for each in self.minima]

    def rearranged(self) -> Array | None:
        """A start that beats the fit at `start` by moving its parts, if there is one.

        It makes no draws for the whole model, as those may be values at which a simulator crawls.
        """
        p = self.start
        self._find_structure_nearby()
        left = self.trials.target - self.trials(*p)
        self._record(first := Candidate(float(left.dot(left)), p, left, True))
        if not self.minima or self.whole.linear.size < 2:
            return None
        self._rearrange()
        return None if self.minima[0] is first else self._canonical(self.minima[0].p)

    def exchanged(self) -> list[Array]:
        """The fit at `start` with its components in each other's roles."""
        self._find_structure_nearby()
        components = components_of(self.whole, self.start, np.flatnonzero(self.drawn))
        scored = sorted(
            self._score(np.clip(p, *self.limits)) for p in exchanges(self.start, components)
        )
        return [
            self._descend(each).p
            for each in scored[: MULTISTART_EFFORT.leaders]
            if each.squares < inf
        ]

    def _find_structure_nearby(self) -> None:
        p, count = self.start, MULTISTART.witnesses - 1
        nearby = p * (1 + MULTISTART.nearby * self.rng.normal(size=(count, p.size)))
        self._find_structure([p, *np.clip(np.where(self.unknown, nearby, p), *self.limits)])

    def canonical_form(self) -> Array:
        """The canonical form of a start that is a good fit already."""
        self._prepare(False)
        return self._canonical(self.start)

    def _draw(self, count: int, drawn: Array) -> Array:
        points = np.tile(self.start, (count, 1))
        points[:, drawn] = self.draws.take(count, self.limits[:, drawn])
        return points

    def _prepare(self, robust: bool) -> None:
        trials, points, flat = self.trials, list[Array](), list[Array]()
        if robust:
            trials.ignore_outliers()
        self.draws = Draws(self.rng, trials.predictors, trials.y, trials.y, wild=False)
        self.paired = self.draws.paired
        candidates = iter(self._draw(MULTISTART.witness_draws, self.unknown))
        for p in candidates:
            values = trials(*p)
            if kernels.max_abs(values) < inf:
                varied = np.ptp(values / trials.level) > MULTISTART.flat * kernels.max_abs(
                    values / trials.level
                )
                (points if varied else flat).append(p)
            if len(points) == MULTISTART.witnesses:
                break
        points = (points + flat)[: MULTISTART.witnesses]
        silent = self.unknown.copy()  # such as the height of a peak that lies outside the data
        for p in points:
            silent &= ~self._has_effect(p, silent)
        for p in candidates if points else ():
            if (shown := self._has_effect(p, silent)).any():
                points, silent = [*points, p], silent & ~shown
        self._find_structure(points)

    def _has_effect(self, p: Array, asked: Array) -> Array:
        """Which of the `asked` parameters change the model at p, if one of them is moved."""
        shown = np.zeros(p.size, bool)
        values = self.trials(*p) if asked.any() else p
        for j in np.flatnonzero(asked).tolist():
            moved = p.copy()
            moved[j] = other_value(p, j, 1.0, self.limits)
            change = kernels.max_distance(self.trials(*moved), values)
            shown[j] = self.trials.eps**0.5 * kernels.max_abs(values) < change < inf
        return shown

    def _find_structure(self, points: list[Array]) -> None:
        trials = self.trials
        if points:
            trials.thin_out(points[0])
        witnesses = [(p, trials(*p)) for p in points]
        self.structure = trials.structure(int(self.movable.sum()))
        linearity = find_linear(trials, witnesses, self.movable, self.limits)
        linear = linearity.projected
        self.nonlinear = np.flatnonzero(self.movable & ~linear)
        self.drawn = self.unknown & ~linear
        # A term is only taken to be constant if it is so while every other parameter changes.
        moved = [
            np.where(self.unknown, p, np.clip(1.1 * p + 0.1 * k, *self.limits))
            for k, p in enumerate(points)
        ]
        self.projection = self.whole = VariableProjection(trials, linearity, self.limits, moved)
        if (linear & ~self.unknown).any():
            self.projection = VariableProjection(
                trials, linearity.among(self.unknown), self.limits, moved
            )

    def _rounds(self, robust: bool) -> None:
        trials, fruitless = self.trials, 0
        for count in range(MULTISTART_EFFORT.rounds):
            before = self.minima[0].squares if self.minima else inf
            for leader in self._leaders(count):
                self._record(self._descend(leader))
            self._rearrange()
            # A parameter that has run off may leave little structure, and hide a true minimum.
            sure = self.minima and count >= (self.sightings < 2) + MULTISTART.regular_rounds * (
                not self.minima[0].regular
            )
            if sure and self._is_good(self.minima[0].left, robust):
                break
            improved = self.minima and self.minima[0].squares < (1 - MULTISTART.distinct) * before
            fruitless = 0 if improved else fruitless + 1
            size = min(int(self.drawn.sum()), MULTISTART_EFFORT.most_counted)
            # The second round is the first whose draws follow what the best fit leaves.
            agreed = self.sightings >= MULTISTART_EFFORT.agreed * size**2
            agreed &= count >= max(size - 1, 1)
            if fruitless > size or (agreed and self.minima and self.minima[0].regular):
                break
            signal = (
                self.minima[0].left / trials.level if self.minima and count % 2 == 0 else trials.y
            )
            poor = not (self.minima and self.structure.is_close(self.minima[0].left, robust))
            self.draws = Draws(
                self.rng, trials.predictors, trials.y, np.nan_to_num(signal), wild=poor
            )
            self.projection = self.whole  # a linear parameter that was given may be far off

    def _is_good(self, left: Array, robust: bool) -> bool:
        return self.structure.is_good(left, robust) and not self.structure.hides_tone(left)

    def _rearrange(self) -> None:
        """Exchange and refit the components of each new best minimum."""
        while self.minima and self.minima[0].squares < (1 - MULTISTART.distinct) * self.arranged:
            best, self.arranged = self.minima[0], self.minima[0].squares
            if self.drawn.sum() < 2 or best.squares <= self.structure.rounding:
                return
            components = components_of(self.whole, best.p, np.flatnonzero(self.drawn))
            moves = [exchanges(best.p, components)]
            if not self._is_good(best.left, False):
                moves += [self._refits(best, each) for each in components if self._is_minor(each)]
            for points in moves:
                scored = (self._score(np.clip(p, *self.limits)) for p in points)
                for leader in _distinct(
                    sorted(_unlike(scored, best)), MULTISTART_EFFORT.rearranged
                ):
                    self._record(self._descend(leader), sighting=False)

    def _is_minor(self, component: Component) -> bool:
        """Whether other terms explain most of the data, which may then say little about it."""
        variation = kernels.variation_of(component.values, self.trials.level)[1]
        return variation < self.structure.total / 2

    def _refits(self, best: Candidate, component: Component) -> Iterator[Array]:
        """New values for its parameters, as what the others leave suggests them."""
        trials, own = self.trials, component.own
        for left in best.left, best.left + component.values:
            signal = np.nan_to_num(left / trials.level)
            draws = Draws(self.rng, trials.predictors, trials.y, signal, wild=False)
            for values in draws.salient:
                yield from placings(best.p, values, own, MULTISTART.neighbours)
            for row in draws.take(MULTISTART_EFFORT.redraws * len(own), self.limits[:, own]):
                p = best.p.copy()
                p[own] = row
                yield p

    def _score(self, p: Array) -> Candidate:
        squares, left = self.projection(p)
        return Candidate(squares, p, left)

    def _leaders(self, count: int) -> list[Candidate]:
        """The best of some draws, each improved by drawing its parameters again, one at a time."""
        size = min(int(self.drawn.sum()), MULTISTART_EFFORT.most_counted)
        points = self._draw(
            MULTISTART_EFFORT.draws
            * size
            * min(1 + MULTISTART_EFFORT.draws_growth * count, MULTISTART_EFFORT.most_growth)
            or 1,
            self.drawn,
        )
        if size == 1:
            points = np.array([*points, *self._with(self.draws.salient, self.start)])
        leaders = _distinct(sorted(map(self._score, points)), MULTISTART_EFFORT.leaders)
        if size < 2:
            return leaders
        for k, leader in enumerate(leaders):
            for change in self._changes(MULTISTART_EFFORT.redraws * size):
                leader = min(leader, self._score(change(leader.p)))
            leaders[k] = leader
        if self.minima:  # part of it may be right, although no one change is lower at once
            best = self.minima[0]
            others = [
                self._score(change(best.p))
                for change in self._changes(
                    MULTISTART_EFFORT.best_redraws * MULTISTART_EFFORT.redraws * size
                )
            ]
            others += map(self._score, self._with(self.draws.salient, best.p))
            leaders += _distinct(sorted(_unlike(others, best)), MULTISTART_EFFORT.leaders // 2 + 1)
        if count == 1 and self.minima:  # two lines at once, as either alone may lead nowhere
            paired = map(self._score, self._with(self.paired, self.minima[0].p))
            leaders += _distinct(sorted(paired), MULTISTART_EFFORT.leaders // 2 + 1)
        return leaders

    def _with(self, likely: list[tuple[float, ...]], p: Array) -> Iterator[Array]:
        """The likely values in each place. A position and its width are usually listed close."""
        drawn = np.flatnonzero(self.drawn).tolist()
        for values in likely:
            for new in placings(p, values, drawn, MULTISTART.neighbours):
                yield np.clip(new, *self.limits)

    def _changes(self, count: int) -> Iterator[Callable[[Array], Array]]:
        """Each gives one parameter a new value, and may give another the value of a third.

        Like parts of a model have like parameters, such as the widths of two peaks.
        """
        rng, drawn = self.rng, np.flatnonzero(self.drawn)
        fresh, lots = self._draw(count, self.drawn), rng.random(count)
        picks, noise = rng.choice(drawn, (count, 3)).tolist(), rng.normal(size=count)

        def change(t: int, p: Array) -> Array:
            (j, borrower, lender), new = picks[t], p.copy()
            new[j] = p[j] * 10 ** noise[t] if lots[t] > 1 - MULTISTART.rescaled else fresh[t, j]
            if lots[t] < MULTISTART.borrowed:
                new[borrower] = p[lender] * np.exp(MULTISTART.jitter * noise[t])
            return np.minimum(np.maximum(new, self.limits[0]), self.limits[1])

        return (partial(change, t) for t in range(count))

    def _descend(self, leader: Candidate) -> Candidate:
        trials, free, p = self.trials, self.nonlinear, leader.p.copy()

        def projected(*values: float) -> Array:
            p[free] = values
            squares, left = self.whole(p)
            return trials.target - left if squares < inf else left * np.nan

        if 0 < free.size < self.movable.sum():
            p[free] = local_fit(
                trials, projected, p[free], self.limits[:, free], MULTISTART_EFFORT.projected_steps
            ).p
            self.whole(p)
        return (
            local_fit(trials, trials, p, self.limits, MULTISTART_EFFORT.full_steps)
            if np.isfinite(p).all()
            else leader
        )

    def _record(self, found: Candidate, sighting: bool = True) -> None:
        """A return to the best minimum is no `sighting` of it, if the start was made from it."""
        if found.squares == inf:
            return
        least = self.minima[0].squares if self.minima else inf
        if found.squares <= (1 + MULTISTART.distinct) * least + self.structure.rounding:
            again = found.squares >= (1 - MULTISTART.distinct) * least - self.structure.rounding
            self.sightings = self.sightings + sighting if again else 1
            if again and found.regular != self.minima[0].regular:  # a tie goes to the regular one
                self.minima[0] = found if found.regular else self.minima[0]
                return
        self.minima = _distinct(sorted([*self.minima, found]), MULTISTART_EFFORT.leaders)

    def _canonical(self, p: Array) -> Array:
        return canonical_form(self.whole, p, self.nonlinear, self.limits, self.structure.rounding)


def _unlike(candidates: Iterable[Candidate], best: Candidate) -> Iterator[Candidate]:
    margin = MULTISTART.distinct * best.squares
    return (each for each in candidates if abs(each.squares - best.squares) > margin)


def _distinct(ranked: list[Candidate], count: int) -> list[Candidate]:
    """The first `count` whose sums of squares are finite, and differ from each other."""
    kept: list[Candidate] = []
    for each in ranked:
        if each.squares < inf and (
            not kept or each.squares > (1 + MULTISTART.distinct) * kept[-1].squares
        ):
            kept.append(each)
    return kept[:count]
