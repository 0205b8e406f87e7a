"""A start near the guess, found before any draws. Those may be values at which a simulator crawls.

Most plain guesses are wrong only in their sizes, as ones are for rates in seconds.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .multistart import MULTISTART_EFFORT, local_fit
from .trials import Trials


class RescalingThresholds(NamedTuple):
    factor: float = 3.0  # of one stage, which a local fit can make up
    most_stages: int = 20  # in one direction: about ten orders of magnitude


RESCALING = RescalingThresholds()


def rescaled_guess(trials: Trials, guess: Array, unknown: Array, limits: Array) -> Array | None:
    """A regular minimum that fits closely, if rescaling leads to one.

    The unknown parameters change together and then one by one, each for as long as the fit gains.
    """

    def squares(p: Array) -> float:
        left = trials.target - trials(*p)
        return min(inf, float(left.dot(left)))

    p, least = guess, squares(guess)
    alone = [np.arange(guess.size) == j for j in np.flatnonzero(unknown)]
    for moving in [unknown, *alone] if len(alone) > 1 else alone:
        before = p
        for factor in (1 / RESCALING.factor, RESCALING.factor):
            for _ in range(RESCALING.most_stages):
                trial = np.clip(np.where(moving, factor * p, p), *limits)
                if (trial == p).all() or not (value := squares(trial)) < least:
                    break
                p, least = trial, value
            if p is not before:
                break
    if p is guess:
        return None
    found = local_fit(trials, trials, p, limits, MULTISTART_EFFORT.full_steps)
    return found.p if found.regular and trials.structure(p.size).is_close(found.left) else None
