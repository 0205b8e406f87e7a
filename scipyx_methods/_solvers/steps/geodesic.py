"""Correct a least-squares step for the curvature of the residuals."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._model.curvature.base import Curvature, Step
from ..._model.curvature.jacobian import DenseJacobian
from ..._model.decompositions import pivoted_lstsq
from ..._model.problem.linearization import Linearization
from ..._model.problem.point import Point, Problem
from ..._typing import Array
from .model_step import Refiner


class GeodesicThresholds(NamedTuple):
    max_corrections: int = 4  # of one trial: each costs a call, and does less than the last
    # A trial is corrected if its reduction falls short of the prediction by this share of that
    # prediction, or of the cost that is left.
    shortfall: float = 0.25
    worthwhile: float = 0.3  # share of the shortfall that a correction must predict, for its call
    longest: float = 0.75  # correction, in lengths of the step: beyond it the expansion fails
    # A step that leaves this share of the cost suggests that a root is near, so secant steps
    # follow. One step from the start is weak evidence, and must leave far less.
    contraction: float = 0.5
    first_contraction: float = 1e-3
    max_secant_steps: int = 20  # on one Jacobian, whose updates grow stale
    max_secant_size: int = 100  # variables: each secant step factorises a dense matrix


GEODESIC = GeodesicThresholds()


class Geodesic(Refiner):
    """Geodesic acceleration (Transtrum and Sethna, 2012), measured by the trial itself.

    What the linear model missed at the trial is the second derivative of F along the step. The
    damped least-squares step that removes it costs one residual call and no Jacobian.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Secant steps pay where a Jacobian takes more calls than a step, and the algebra is cheap.
        self.secant = not problem.exact and 1 < problem.n <= GEODESIC.max_secant_size

    def correct(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        """Move the trial towards the residuals that were predicted, for as long as f falls."""
        if model.resolve is None and model.refit is None:
            return trial
        data, predicted = start.data, None
        for _ in range(GEODESIC.max_corrections):
            shortfall = step.decrease - (start.f - trial.f)
            if not shortfall > GEODESIC.shortfall * min(step.decrease, trial.f):
                break
            if predicted is None:
                predicted = data.r + data.A.dot(step.s)
            move, reduction = _correction(model, data, predicted, trial.data.F)
            short = kernels.norm(model.metric * move) < GEODESIC.longest * step.length
            if not (short and reduction > GEODESIC.worthwhile * shortfall):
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
        wanted = GEODESIC.first_contraction if start.x is problem.x0 else GEODESIC.contraction
        if trial.f > wanted * start.f or data.weights is not None or problem.box is not None:
            return trial
        J, metric = data.J.copy(), model.metric
        for _ in range(GEODESIC.max_secant_steps):
            s, F = trial.x - earlier.x, trial.data.F
            if sqrt(2 * trial.f) <= problem.eps * data.magnitude:
                break
            dual = metric * metric * s
            J += np.outer(F - earlier.data.F - J @ s, dual / dual.dot(s))
            scaled = J / metric
            move = pivoted_lstsq(
                scaled, -F, data.accuracy, check_finite=False, lapack_driver="gelsy"
            )[0]
            if not kernels.norm(move) < step.length:
                break
            lower = problem.moved(trial, move / metric)
            if lower is None or not lower.f < trial.f:
                break
            earlier, trial = trial, lower
            if trial.f > GEODESIC.contraction * earlier.f:
                break
        return trial


def _correction(
    model: Curvature, data: Linearization, predicted: Array, F: Array
) -> tuple[Array, float]:
    """The damped step from the residuals F towards the `predicted` ones, and its own reduction."""
    A, r = data.A, F if data.weights is None else data.r + data.weights * (F - data.F)
    miss = predicted - r
    if model.refit is not None:
        move = model.refit(miss)
    else:
        assert model.resolve is not None
        move = model.resolve(miss.dot(A) if type(A) is np.ndarray else A.T @ miss)
    change = A.dot(move)
    return move, -change.dot(r) - change.dot(change) / 2
