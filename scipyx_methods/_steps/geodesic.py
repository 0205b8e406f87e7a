"""Bend a least-squares step to follow the curvature of the residuals."""

from math import sqrt

import numpy as np
from scipy.linalg import lstsq

from .._curvature.base import Curvature, Step
from .._curvature.jacobian import DenseJacobian
from .._kernels import kernels
from .._problem.point import Point, Problem
from .model_step import Refiner

MAX_CORRECTIONS = 4
SHORTFALL = 0.25  # of the predicted gain, or of the cost that is left, that calls for a correction
WORTHWHILE = 0.3  # share of the shortfall that a correction must promise
CONTRACTION = 0.5  # of the cost, by a step that shows a root to be near
FIRST_CONTRACTION = 1e-3
MAX_SECANT_STEPS, LARGEST_SECANT = 20, 100
LONGEST = 0.75  # correction, in lengths of the step: beyond it the expansion means nothing


class Geodesic(Refiner):
    """Geodesic acceleration (Transtrum and Sethna, 2012), measured by the trial itself.

    What the linear model missed at the trial is the second derivative of F along the step. The
    damped least-squares step that removes it costs one residual call and no Jacobian.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # They pay where a Jacobian takes more calls than a step, and their algebra is cheap.
        self.secant = not problem.exact and 1 < problem.n <= LARGEST_SECANT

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

    def extend(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        """Towards a root, go on with Broyden's updates (1965) for as long as they contract."""
        if not self.secant or not isinstance(model, DenseJacobian) or step.shift > 0:
            return trial
        problem, data, earlier = self.problem, start.data, start
        # One step from the start is weak evidence that the root is near, unless it gains far more.
        wanted = FIRST_CONTRACTION if start.x is problem.x0 else CONTRACTION
        if trial.f > wanted * start.f or data.weights is not None or problem.box is not None:
            return trial
        J, metric = data.J.copy(), model.metric
        for _ in range(MAX_SECANT_STEPS):
            s, F = trial.x - earlier.x, trial.data.F
            if sqrt(2 * trial.f) <= problem.eps * data.magnitude:
                break
            dual = metric * metric * s
            J += np.outer(F - earlier.data.F - J @ s, dual / dual.dot(s))
            move = lstsq(J / metric, -F, data.accuracy, check_finite=False, lapack_driver="gelsy")[
                0
            ]
            lower = (
                problem.moved(trial, move / metric) if kernels.norm(move) < step.length else None
            )
            if lower is None or not lower.f < trial.f:
                break
            earlier, trial = trial, lower
            if trial.f > CONTRACTION * earlier.f:
                break
        return trial
