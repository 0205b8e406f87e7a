"""More progress from one Hessian, with the factorisation that produced the trial.

Each move costs a gradient, a value and a triangular solve, and is kept only if f falls.
"""

from functools import partial
from math import inf

from ..._kernels import kernels
from ..._model.curvature.base import Curvature, Step
from ..._model.problem.point import Point, Problem
from ..._typing import Array, Solve
from .model_step import Refiner
from .thresholds import HESSIAN_REUSE


class HessianReuse(Refiner):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.valley = 0  # the evidence for a curved valley

    def correct(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        in_valley = self.valley > HESSIAN_REUSE.valley_known
        ratio = HESSIAN_REUSE.good_ratio if in_valley else HESSIAN_REUSE.poor_ratio
        if model.resolve is None or start.f - trial.f >= ratio * step.decrease:
            return trial
        lower = return_to_valley(self.problem, model.resolve, start, step, trial)
        if lower is not trial:
            self.valley = min(self.valley + HESSIAN_REUSE.valley_rise, HESSIAN_REUSE.valley_cap)
        return lower

    def extend(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        valley, self.valley = self.valley, max(self.valley - 1, 0)
        if model.resolve is None or valley > HESSIAN_REUSE.valley_suspected:
            return trial
        if start.f - trial.f <= HESSIAN_REUSE.poor_ratio * step.decrease:
            return trial
        return secant_steps(self.problem, model, model.resolve, start, trial)


def return_to_valley(
    problem: Problem, solve: Solve, start: Point, step: Step, trial: Point
) -> Point:
    """Pull a trial that ran up the side of a curved valley back to its floor.

    Each correction is a Newton step with the old matrix, held orthogonal to the step so that it
    does not undo the progress along the valley.
    """
    across = solve(step.s)
    for _ in range(HESSIAN_REUSE.max_corrections):
        if not problem.differentiable(trial):
            break
        g = problem.free_gradient(trial)
        move = solve(g)
        predicted, length = kernels.orthogonal_newton(g, step.s, across, move)
        shortfall = step.decrease - (start.f - trial.f)
        if not (predicted >= HESSIAN_REUSE.worthwhile * shortfall and length < step.length):
            break
        lower = problem.moved(trial, move)
        if lower is None or not lower.f < trial.f:
            break
        trial = lower
        if start.f - trial.f > HESSIAN_REUSE.good_ratio * step.decrease:
            break
    return trial


def secant_steps(
    problem: Problem, model: Curvature, solve: Solve, start: Point, trial: Point
) -> Point:
    """Further steps from a good trial, by BFGS updates of the old matrix.

    The change y in the gradient gives the mean of ``H s`` along the first step, so ``2 y - H s``
    is its value at the far end, to second order. That is the pair the first update uses.
    """
    first = start
    for _ in range(HESSIAN_REUSE.max_secant_steps):
        if not (problem.differentiable(trial) and trial.g_max > problem.gtol):
            break
        g, s = problem.free_gradient(trial), trial.x - start.x
        y, rhs = model.dot(s) if start is first else trial.g - start.g, g.copy()
        weight, curvature = kernels.secant_pair(s, start.g, trial.g, y, rhs)
        if not 0 < curvature < inf:
            break
        move = solve(rhs)
        predicted = kernels.secant_move(
            s, y, g, weight, curvature, HESSIAN_REUSE.secant_reach, move
        )
        if not predicted > HESSIAN_REUSE.clear_of_noise * problem.noise(trial):
            break
        lower = problem.moved(trial, move)
        if lower is None or not lower.f < trial.f:
            break
        start, trial = trial, lower
        if not model.costly or start.f - trial.f < HESSIAN_REUSE.secant_ratio * predicted:
            break
        solve = partial(_updated, solve, s, y, curvature)
    return trial


def _updated(solve: Solve, s: Array, y: Array, curvature: float, rhs: Array) -> Array:
    """`solve` after a BFGS update by the pair s and y."""
    weight = s.dot(rhs) / curvature
    solution = solve(rhs - weight * y)
    return solution + (weight - y.dot(solution) / curvature) * s
