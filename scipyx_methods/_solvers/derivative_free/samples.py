"""The values that have been seen, and the model that the nearest of them give."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ..._model.decompositions import Breakdown
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point
from ..._typing import TINY, Array
from .model import Model
from .region import Region


class SampleThresholds(NamedTuple):
    # A model rests on these multiples of a quadratic's coefficients. It takes the second if the
    # noise is the share `noisy` of its error. Beyond `most` a step would be slow, and the Hessian
    # is built up over several.
    interpolated: float = 1.2
    smoothed: float = 2.0
    noisy: float = 0.03
    most: int = 400
    within: float = 1.1  # the squared length up to which a point counts as in the region
    kept: int = 10  # times the coefficients: older values are seldom among the nearest


SAMPLES = SampleThresholds()


class Samples:
    """The latest finite values. Any above the `ceiling` is taken to say that f is undefined."""

    def __init__(self, objective: Objective, region: Region) -> None:
        self.objective, self.region, self.ceiling = objective, region, inf
        self.coefficients = (region.n + 1) * (region.n + 2) // 2
        room = self.coefficients + min(SAMPLES.kept * (self.coefficients + 5), 3 * SAMPLES.most)
        self.X, self.F, self.count = np.empty((room, objective.n)), np.empty(room), 0
        self.lowest = region.centre  # since it was last set
        self.keep(region.centre)

    def keep(self, point: Point) -> None:
        if point.f < self.ceiling:
            slot, self.count = self.count % self.F.size, self.count + 1
            self.X[slot], self.F[slot] = point.x, point.f
            self.lowest = point if point.f < self.lowest.f else self.lowest

    def trial(self, x: Array, keep: bool = True) -> Point:
        point = self.objective.trial(self.region.centre, x)
        if keep:
            self.keep(point)
        return point if point.f < self.ceiling else Point(x, inf)

    def around(self, moves: Sequence[Array] | Array, keep: bool = True) -> list[Point]:
        """At these z. They are our own invention, so the function may fail there."""
        fun, points = self.objective.fun, [self.region.at(z) for z in moves]
        with fun.excursion:
            if fun.workers is not None and fun.capacity and fun.affords(len(points)):
                fun.many(points)
            return [self.trial(x, keep) for x in points]

    def fit(self, noise: float, error: float, doubt: float = 1.0) -> Model:
        """The region takes the new model. With more `doubt`, the last Hessian counts for little."""
        region, known = self.region, min(self.count, self.F.size)
        Z, changes = region.offsets(self.X[:known]), self.F[:known] - region.centre.f
        error = max(error, noise, self.objective.eps * abs(region.centre.f), TINY)
        share = SAMPLES.smoothed if doubt > 1 or noise > SAMPLES.noisy * error else 0.0
        wanted = int(max(share, SAMPLES.interpolated) * self.coefficients) + 2
        wanted = min(wanted, SAMPLES.most + (self.coefficients if doubt > 1 else 2 * region.n))
        if known > wanted:
            # Within the region the latest count first, as a cluster would crowd out the rest.
            ages = (self.count - 1 - np.arange(known)) % self.F.size / known
            squares = (Z * Z).sum(axis=1)
            nearest = np.argpartition(np.where(squares < SAMPLES.within, ages, squares), wanted)[
                :wanted
            ]
            Z, changes = Z[nearest], changes[nearest]
        model = Model(Z, changes, region.H, noise / error, doubt)
        if not np.isfinite(model.H.sum() + model.g.sum()):
            raise Breakdown("The model has overflowed.")
        region.g, region.H = model.g, model.H
        return model
