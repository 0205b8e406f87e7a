"""Bend a least-squares step to follow the curvature of the residuals."""

import numpy as np

from .._curvature.base import Curvature, Step
from .._kernels import kernels
from .._problem.point import Point, Problem
from .model_step import Refiner

MAX_CORRECTIONS = 4
SHORTFALL = 0.25  # of the predicted gain, or of the cost that is left, that calls for a correction
WORTHWHILE = 0.3  # share of the shortfall that a correction must promise
LONGEST = 0.75  # correction, in lengths of the step: beyond it the expansion means nothing


class Geodesic(Refiner):
    """Geodesic acceleration (Transtrum and Sethna, 2012), measured by the trial itself.

    What the linear model missed at the trial is the second derivative of F along the step. The
    damped least-squares step that removes it costs one residual call and no Jacobian.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def correct(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        data, solve, aim = start.data, model.resolve, None
        for _ in range(MAX_CORRECTIONS):
            shortfall = step.decrease - (start.f - trial.f)
            if (solve or model.refit) is None or not shortfall > SHORTFALL * min(
                step.decrease, trial.f
            ):
                break
            A = data.A
            if aim is None:
                aim = data.r + A.dot(step.s)
            r = trial.data.F
            if data.weights is not None:
                r = data.r + data.weights * (r - data.F)
            miss = aim - r
            if model.refit is not None:
                move = model.refit(miss)
            else:
                assert solve is not None
                move = solve(miss.dot(A) if type(A) is np.ndarray else A.T @ miss)
            change = A.dot(move)
            promise = -change.dot(r) - change.dot(change) / 2
            short = kernels.norm(model.metric * move) < LONGEST * step.length
            if not (short and promise > WORTHWHILE * shortfall):
                break
            lower = self.problem.moved(trial, move)
            if lower is None or not lower.f < trial.f:
                break
            trial = lower
        return trial
