"""The edge of a model's domain, a jump or a corner, that stands in the way of one parameter.

A threshold in ``(x - a) ** p``, an onset time and ``abs(rate)`` are examples. The steps of all the
parameters shrink as one of them nears such an edge. Once it is a bound, the others are free again.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ...._inputs.box import Box
from ...._kernels import kernels
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ...._typing import Array
from ..thresholds import FIT


class EdgeThresholds(NamedTuple):
    near: float = 1e-2  # share of a parameter's step or length, within which an edge is sought
    jump: float = 30.0  # times the change that the Jacobian predicts in F
    # Second differences of F, over its first: the least across a corner, and the most beside it.
    bent: float = 0.5
    straight: float = 0.05
    bisections: int = 20  # which leave the bound a negligible distance short of it
    searches: int = 4  # in one run, as each costs two calls for every parameter


EDGE = EdgeThresholds()


class Edge(NamedTuple):
    parameter: int
    inside: float
    outside: float
    is_corner: bool = False

    def bounds(self, box: Box | None, n: int) -> Box:
        lower = np.full(n, -inf) if box is None else box.lower.copy()
        upper = np.full(n, inf) if box is None else box.upper.copy()
        (upper if self.outside > self.inside else lower)[self.parameter] = self.inside
        return Box(lower, upper)


def _moved(residuals: Residuals, point: FitPoint, j: int, to: float) -> FitPoint:
    x = point.x.copy()
    x[j] = to
    with residuals.fun.excursion.far, residuals.measuring():
        return residuals.point_with(x, residuals.fun(x))


def still_stands(residuals: Residuals, point: FitPoint, edge: Edge) -> bool:
    if edge.is_corner:
        return not _moved(residuals, point, edge.parameter, edge.outside).f < point.f
    return _is_blocked(residuals, point, edge.parameter, edge.outside)


def _corner_at_zero(residuals: Residuals, point: FitPoint, j: int, step: float) -> Edge | None:
    """That is where ``abs`` and ``maximum`` mostly put one. The step of parameter j crosses it."""
    box, beyond = residuals.box, EDGE.near * step
    if box is not None and not box.lower[j] <= -abs(beyond) < abs(beyond) <= box.upper[j]:
        return None
    outer, centre = (_moved(residuals, point, j, to) for to in (beyond, 0.0))
    if not centre.f <= outer.f < inf:
        return None
    half, inner = (_moved(residuals, point, j, to) for to in (-beyond / 2, -beyond))
    if not half.f + inner.f < inf:
        return None
    across, middle, within = (each.data.F - centre.data.F for each in (outer, half, inner))
    size = kernels.norm(within)
    straight = kernels.norm(within - 2 * middle) < EDGE.straight * size
    bent = kernels.norm(within + across) > EDGE.bent * size
    return Edge(j, 0.0, beyond, True) if straight and bent else None


def _is_blocked(residuals: Residuals, point: FitPoint, j: int, to: float) -> bool:
    """Whether F is undefined with parameter j moved there, or has jumped for the worse."""
    there = _moved(residuals, point, j, to)
    modelled = abs(to - point.x[j]) * kernels.norm(np.ascontiguousarray(point.data.J[:, j]))
    allowed = EDGE.jump * (modelled + residuals.eps * point.data.magnitude)
    return there.f == inf or (
        there.f > point.f and kernels.norm(there.data.F - point.data.F) > allowed
    )


def find_edge(residuals: Residuals, point: FitPoint, step: Array, lengths: Array) -> Edge | None:
    """One that lies across the step. None if it involves other parameters too."""
    x, box = point.x, residuals.box
    if type(point.data.J) is not np.ndarray or x.size > FIT.most_probed:
        return None
    for j in np.flatnonzero(np.abs(x) < EDGE.near * np.abs(step)).tolist():
        across = -step[j] if x[j] * step[j] > 0 else step[j]  # a difference may have straddled it
        if corner := _corner_at_zero(residuals, point, j, across):
            return corner
    moves = EDGE.near * np.clip(step, -lengths, lengths)
    # A length shrinks with its parameter, so no share of it would reach an edge at zero.
    moves = np.where(x * (x + EDGE.near * step) < 0, -2 * x, moves)

    def blocked(sign: float) -> dict[int, float]:
        ends = x + sign * moves if box is None else box.clip(x + sign * moves)
        moving = np.flatnonzero(ends != x).tolist()
        return {j: ends[j] for j in moving if _is_blocked(residuals, point, j, ends[j])}

    if len(ahead := blocked(1.0)) != 1 or blocked(-1.0):
        return None
    ((j, outside),) = ahead.items()
    inside = x[j]
    for _ in range(EDGE.bisections):
        middle = (inside + outside) / 2
        beyond = _is_blocked(residuals, point, j, middle)
        inside, outside = (inside, middle) if beyond else (middle, outside)
    return Edge(j, inside, outside)
