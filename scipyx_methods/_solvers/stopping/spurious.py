"""Tells a fall in f from the noise of a formula that cancels, far from the iterates."""

from collections.abc import Iterable

import numpy as np

from ..._model.differences.noise import measure_noise
from ..._model.problem.point import Point, Problem
from ..._model.problem.thresholds import NOISE_ULPS
from ..._typing import Array
from .thresholds import MARGIN

STAIR_SHARE = 1e-3  # of f's range: a greater fall is not put down to noise that cannot be measured


def is_spurious(problem: Problem, point: Point, lower: Point) -> bool:
    """Whether the noise at the lower point, which is measured there, could explain the fall."""

    def sample(points: Iterable[Array]) -> list[float]:
        trials = (problem.moved(point, x - point.x) for x in points)
        return [0.0 if trial is None else trial.f - point.f for trial in trials]

    best, lengths = problem.best, np.maximum(np.abs(lower.x - point.x), problem.safe_lengths(lower))
    try:
        with problem.fun.excursion.far, problem.measuring():
            noise = measure_noise(sample, lower.x, lengths, problem.box)
    except (ArithmeticError, ValueError):
        return True
    finally:
        problem.best = best
    fall = point.f - lower.f
    if noise is None:  # on a stair or a plateau
        return fall < STAIR_SHARE * (abs(point.f) + problem.fall(point))
    return fall <= MARGIN.clear_fall * NOISE_ULPS * noise.item()
