"""Leaves the user's model at the answer, as a simulator's own state is often read afterwards."""

import numpy as np

from .._inputs.calls import UserFunction
from .._inputs.thresholds import AT_THE_ANSWER
from .._kernels import kernels
from .._model.problem.point import Point, Problem
from .._typing import Array


def call_last_at(problem: Problem, point: Point, rows: list[UserFunction]) -> None:
    """Call `fun` and the constraints there, unless they were last called nearby or may not be.

    After a point has been lost they are called in any case. An error that the user raises to end
    the run, and that a probe happened to meet first, is then not overlooked.
    """
    fun, jac = problem.fun, problem.jac

    def is_away(function: UserFunction) -> bool:
        return function.calls > 0 and not _is_near(function.latest, problem, point)

    wanted = [row for row in rows if fun.excursion.lost or is_away(row)]
    if fun.excursion.lost or is_away(fun) or (jac is not None and is_away(jac)):
        wanted.insert(0, fun)
    if wanted and point.f < np.inf and fun.affords(1):
        with problem.measuring():
            for function in wanted:
                function.late = None
                function.revisit(point.x, problem.box)


def _is_near(x: Array | None, problem: Problem, point: Point) -> bool:
    if x is None or x is point.x:
        return x is not None
    lengths = np.maximum(np.abs(point.x), problem.travel(point))
    lengths = np.minimum(lengths, problem.guessed_lengths(point))
    return bool(kernels.at_most(np.abs(x - point.x), lengths, AT_THE_ANSWER))
