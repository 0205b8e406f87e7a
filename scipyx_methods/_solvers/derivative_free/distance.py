"""A distance, such as ``norm(g(x) - target)``, has a kink at zero. Its square is smooth there."""

from math import inf

from ..._model.problem.objective import Objective
from ..._model.problem.point import Point
from ..._typing import Array
from .search import Search

ZERO_DISTANCE = 1e-12  # share of its fall, at which it has come down to the rounding of its terms
FIRST_SHARE = 1e-6  # of x: far above rounding, and so small that the square is a quadratic
PATIENCE = 2  # times the values of one model, within which the distance must halve


class _Squared(Objective):
    """It shares all but the values with the objective, whose points are the `data` of its own."""

    def __init__(self, objective: Objective, start: Point) -> None:
        vars(self).update(vars(objective))
        self.objective, self.rough = objective, 0.0
        self.best = self._squared(start)
        self.first_value = self.best.f

    @staticmethod
    def _squared(point: Point) -> Point:
        square: Point[Point] = Point(point.x, point.f**2)
        square.data = point
        return square

    def value(self, x: Array) -> float:
        return self.objective.value(x) ** 2

    def _evaluate(self, x: Array) -> Point:
        return self._squared(self.objective.point(x))


def close_in(objective: Objective, start: Point) -> Point:
    """The least distance that a search on its square finds, before that stalls."""
    squared = _Squared(objective, start)
    search = Search(squared, squared.best, FIRST_SHARE)
    record, idle = inf, 0
    with objective.fun.excursion:
        search.begin()
        while squared.best.f and idle < PATIENCE * search.samples.coefficients:
            if not (search.advance() or search.has_vanished):
                break
            record, idle = (
                (squared.best.f, 0) if 4 * squared.best.f < record else (record, idle + 1)
            )
    return squared.best.data
