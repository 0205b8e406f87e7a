"""Tells a kink from a bend and from noise, by how a second difference shrinks with its step.

It goes as the square of the step on a smooth f, as the step itself across a kink, and not at all
in noise.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from ..._kernels.shift import uneven_shares
from ..._model.differences.jumps import jump_between
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point, Problem
from ..._typing import Array
from .lengths import reach
from .thresholds import KINK, MARGIN, VARIABLE_LENGTHS


class KinkSearch:
    """Says when a kink is worth looking for. Each look in vain doubles the wait for the next."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        self.problem, self.objective, self.trials = problem, objective, problem.trials
        self.suspicions, self.needed, self.looks = 0, 1, 0

    def suspects(self, point: Point, previous: Point) -> bool:
        """Call it after every step."""
        trials, self.trials = self.problem.trials - self.trials, self.problem.trials
        slight = KINK.slight_fall * self.problem.fall(point)
        if trials < KINK.trials or abs(previous.f - point.f) > slight:
            return False
        self.suspicions += 1
        if self.suspicions < self.needed:
            return False
        self.suspicions, self.needed = 0, 2 * self.needed
        return True

    def finds(self, point: Point) -> bool:
        """Each look is along another direction, as one may run along the kink."""
        self.looks += 1
        mix = np.cos(np.arange(self.looks, self.looks + point.x.size) ** 2.0)
        return is_at_kink(self.objective, point, mix)


def kink_reach(objective: Objective, problem: Problem, point: Point) -> Array:
    """The usual reach, but a variable that starts on a kink at zero does not take it for a unit."""
    lengths = reach(problem, point, None)
    tiny = lengths < KINK.near_zero * min(lengths.max(), 1.0)
    if not tiny.any():
        return lengths
    zero = np.where(tiny, 0.0, point.x)
    with objective.fun.excursion:
        change = objective.value(zero if problem.box is None else problem.box.clip(zero)) - point.f
    unnoticed = abs(change) <= KINK.near_zero * abs(point.f)
    return np.where(tiny & unnoticed, min(lengths.max(), 1.0), lengths)


def is_at_kink(objective: Objective, point: Point, mix: Array) -> bool:
    """Along one direction that mixes all the variables that have room."""
    x, box, t = point.x, objective.box, VARIABLE_LENGTHS.first_probe
    lengths = kink_reach(objective, objective, point)
    direction = lengths * uneven_shares(mix)
    if box is not None:
        direction *= np.minimum(x - box.lower, box.upper - x) > 2 * t * lengths
    if not direction.any():
        return False

    def changes(t: float) -> Array:
        with objective.fun.excursion:
            values = [objective.value_near(point, x + s * direction) for s in (t, -t)]
        return np.array(values) - point.f

    narrow = changes(t).sum()
    rounding = MARGIN.noises_away * max(objective.eps * abs(point.f), objective.grain)
    for _ in range(KINK.most_steps):
        if not rounding < (wide := narrow) * KINK.least_ratio < inf:
            return False
        narrow = (sides := changes(t := t / 10)).sum()
        if narrow > KINK.greatest_ratio * wide:
            if objective.watches:  # it is noise, a jump, or waves that are shorter than the step
                high = x + (t, -t)[sides.argmax()] * direction, point.f + sides.max()
                with objective.fun.excursion:
                    height = jump_between(objective.value, (x, point.f), high)
                objective.note_irregularity(point, height)
            return False
        if narrow >= KINK.least_ratio * wide:
            # x may be just beside the kink. But there f has a slope, which it has not on a stair.
            near = changes(t / 10)
            sloping = np.abs(near).sum() >= KINK.least_slope * narrow
            if not (sloping and abs(near.sum()) <= KINK.greatest_ratio * narrow):
                return False
            shallow = KINK.shallow_bend * max(abs(point.f), objective.fall(point))
            return not _is_rounded(lambda u: changes(u * t).sum(), narrow, near.sum(), shallow)
    return False


def _is_rounded(
    second: Callable[[float], float], first: float, next_: float, shallow: float
) -> bool:
    """Whether shorter steps show a parabola that accounts for the `first` second difference.

    A smooth bend, as of a logistic likelihood, looks like a kink from steps that are far wider than
    it. `second` takes a share of the first step, and has given `next_` for a tenth.
    """
    share, wide, narrow = 0.1, first, next_
    while narrow >= KINK.least_ratio * wide:
        if not shallow < narrow <= KINK.greatest_ratio * wide:
            return False
        wide, narrow = narrow, second(share := share / 10)
    # The last step may still have reached a kink that x is beside, so one more decides.
    explained = KINK.explained * first * (share / 10) ** 2
    return narrow > shallow / 100 and explained <= second(share / 10) < KINK.least_ratio * narrow
