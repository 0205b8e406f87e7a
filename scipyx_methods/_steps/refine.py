"""More progress from one Hessian, with the factorisation that produced the trial.

Each move costs a gradient, a value and a triangular solve, and is kept only if f falls.
"""

from functools import partial
from math import inf

from .._curvature.base import Curvature, Step
from .._kernels import kernels
from .._problem.point import Point, Problem
from .._typing import Array, Solve
from .model_step import Refiner

# Tuned on CUTEst. A trial that gains a POOR share of the prediction is corrected until it gains
# a GOOD one, by moves that promise a WORTHWHILE share of the shortfall.
POOR, GOOD, WORTHWHILE, MAX_CORRECTIONS = 0.25, 0.9, 0.3, 8
MAX_SECANT_STEPS = 6  # where a Hessian is costly; elsewhere one
REACH = 2.0  # of a secant step, in lengths of the step before it


class HessianReuse(Refiner):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Rises while corrections pay. In a curved valley they are then made more readily, and
        # secant steps, which would hit its wall, are not tried.
        self.valley = 0

    def correct(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        wanted = (GOOD if self.valley > 2 else POOR) * step.decrease
        if model.resolve is None or start.f - trial.f >= wanted:
            return trial
        lower = return_to_valley(self.problem, model.resolve, start, step, trial)
        if lower is not trial:
            self.valley = min(self.valley + 2, 8)
        return lower

    def extend(self, model: Curvature, start: Point, step: Step, trial: Point) -> Point:
        valley, self.valley = self.valley, max(self.valley - 1, 0)
        if model.resolve is None or valley > 1 or start.f - trial.f <= POOR * step.decrease:
            return trial
        return secant_steps(self.problem, model, model.resolve, start, trial)


def return_to_valley(
    problem: Problem, solve: Solve, start: Point, step: Step, trial: Point
) -> Point:
    """Pull a trial that ran up the side of a curved valley back to its floor.

    Each correction is a Newton step with the old matrix, held orthogonal to the step so that it
    does not give back the distance gained.
    """
    across = solve(step.s)
    for _ in range(MAX_CORRECTIONS):
        if not problem.differentiable(trial):
            break
        g = problem.free_gradient(trial)
        move = solve(g)
        promise, length = kernels.orthogonal_newton(g, step.s, across, move)
        shortfall = step.decrease - (start.f - trial.f)
        if not (promise >= WORTHWHILE * shortfall and length < step.length):
            break
        lower = problem.moved(trial, move)
        if lower is None or not lower.f < trial.f:
            break
        trial = lower
        if start.f - trial.f > GOOD * step.decrease:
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
    for _ in range(MAX_SECANT_STEPS):
        if not (problem.differentiable(trial) and trial.g_max > problem.gtol):
            break
        g, s = problem.free_gradient(trial), trial.x - start.x
        y, rhs = model.dot(s) if start is first else trial.g - start.g, g.copy()
        weight, curvature = kernels.secant_pair(s, start.g, trial.g, y, rhs)
        if not 0 < curvature < inf:
            break
        move = solve(rhs)
        promise = kernels.secant_move(s, y, g, weight, curvature, REACH, move)
        lower = problem.moved(trial, move) if promise > 10 * problem.noise(trial) else None
        if lower is None or not lower.f < trial.f:
            break
        start, trial = trial, lower
        if not model.costly or start.f - trial.f < promise / 2:
            break
        solve = partial(_updated, solve, s, y, curvature)
    return trial


def _updated(solve: Solve, s: Array, y: Array, curvature: float, rhs: Array) -> Array:
    weight = s.dot(rhs) / curvature
    solution = solve(rhs - weight * y)
    return solution + (weight - y.dot(solution) / curvature) * s
