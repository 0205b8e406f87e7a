"""The general steppers in a routine run. Each lays a frame from its model, and adopts a Hessian."""

from math import inf

import numpy as np

from .._constraints.nlp import Iterate
from .._constraints.sqp.models import DampedBFGS
from .._constraints.sqp.sqp import SQP
from .._constraints.sqp.subproblem import Solution, Subproblem
from .._curvature.base import Curvature, Step
from .._curvature.dense import Dense, Errors
from .._inputs.calls import UserFunction
from .._kernels.routine import Irregular
from .._problem.point import Point
from .._steps.line_search import LineSearch
from .._steps.line_step import LineStep
from .._steps.model_step import ModelStep
from .._steps.quasi_newton import BFGS
from .._steps.refine import HessianReuse
from .._steps.shift_rules import AdaptiveCubic, TrustRadius
from .._thresholds.routine import LAZY_HESSIAN, ROUTINE_RUN
from .._thresholds.steps import LINE_SEARCH
from .._typing import EPS, Array
from .frame import cholesky_factor, conjugate
from .problems import FramedNLP, FramedObjective


def _axes(problem: FramedObjective, point: Point) -> tuple[Array, Array]:
    """The variables that are free, and the others that can move."""
    free, box = problem.free(point), problem.box
    movable = True if box is None else box.lower < box.upper
    return np.flatnonzero(free & movable), np.flatnonzero(~free & movable)


class RoutineBFGS(LineStep):
    problem: FramedObjective
    direction: BFGS

    def __init__(self, problem: FramedObjective) -> None:
        search = LineSearch("weak-wolfe", LINE_SEARCH.c1, LINE_SEARCH.c2, 0.5)
        super().__init__(problem, BFGS(None, rescale=True), search, None, 1)

    @property
    def matrix(self) -> Array | None:
        return self.direction.upper if self.direction.known else None

    def lay_out(self, point: Point) -> bool:
        """Give the frame its directions and curvatures. False if those are only guesses."""
        frame, free, upper = self.problem.frame, _axes(self.problem, point)[0], self.matrix
        frame.S, frame.rank, frame.stiffness = np.eye(point.x.size)[free], free.size, 0 * point.x
        if upper is None or (factor := cholesky_factor(upper[np.ix_(free, free)])) is None:
            return False
        frame.S = factor.T @ frame.S  # the columns of a factor of the inverse are conjugate
        frame.stiffness[free] = upper.diagonal()[free] ** -0.5
        return True

    def adopt_hessian(self, point: Point) -> None:
        """A variable that is held on a bound keeps its own entry, as it may have to move later."""
        frame, upper = self.problem.frame, self.matrix
        inverse = frame.S.T @ frame.S / frame.target
        spare = inverse.diagonal().max() or 1.0 if upper is None else upper.diagonal()
        self.adopt(inverse + np.diag(np.where(inverse.diagonal() == 0, spare, 0.0)))


class RoutineNewton(ModelStep):
    """Without `hess` the matrix is measured, and then updated for as long as it predicts well.

    Doikov, Chayti and Jaggi, "Second-order optimization with lazy Hessians" (2023), show that
    cubic steps keep their rate if one Hessian serves several of them.
    """

    problem: FramedObjective

    def __init__(self, problem: FramedObjective, cubic: bool, hess: UserFunction | None) -> None:
        rule = AdaptiveCubic(None) if cubic else TrustRadius()
        refiner = HessianReuse(problem) if cubic and hess else None
        super().__init__(problem, self._model_at, rule, 1, refiner)
        self.hess, self.due, self.measurements = hess, True, 0
        self.matrix: Array | None = None
        self.measured_at: Point | None = None

    def evaluate_hessian(self, point: Point) -> None:
        assert self.hess is not None
        if type(H := self.hess(point.x)) is not np.ndarray or not np.isfinite(H).all():
            raise Irregular("The Hessian is not a finite array.")
        errors = Errors(point.x, point.f, self.problem.noise(point), 16 * EPS, 0.0, 0.0)
        point.model = model = Dense(H, errors)
        self.matrix, model.costly = model.matrix, False

    def _model_at(self, point: Point) -> Curvature | None:
        if self.hess is None:
            if self.due:
                self._renew(point)
            assert self.matrix is not None
            point.model = Dense(self.matrix)
        return point.model

    def _rejected(self, point: Point) -> bool:
        self.due = self.hess is None and self.measured_at is not point
        return self.due

    def _accepted(self, old: Point, new: Point, step: Step, actual_reduction: float) -> None:
        """By the BFGS formula. Where f or the model is not convex, a new Hessian is due instead."""
        if self.hess is not None:
            return self.evaluate_hessian(new)
        assert self.matrix is not None
        s, y = new.x - old.x, new.g - old.g
        image = self.matrix @ s
        convex = 0 < s.dot(y) < inf and 0 < s.dot(image) < inf
        self.due = not (convex and actual_reduction >= LAZY_HESSIAN.poor_ratio * step.decrease)
        if not self.due:
            self.matrix = (
                self.matrix + np.outer(y, y / s.dot(y)) - np.outer(image, image / s.dot(image))
            )
        return None

    def _lay_axes(self, point: Point) -> Array:
        """The free ones first, and scaled to unit curvature if that is known. Returns those."""
        frame, (free, held) = self.problem.frame, _axes(self.problem, point)
        axes = free if self.hess else np.r_[free, held]  # the result has the whole matrix
        frame.S, frame.rank, frame.stiffness = np.eye(point.x.size)[axes], free.size, 0 * point.x
        if self.matrix is not None:
            frame.stiffness = np.sqrt(np.abs(self.matrix.diagonal()))
        return free

    def _renew(self, point: Point) -> None:
        """Measure the Hessian along the axes. It need not be definite."""
        problem, frame, known = self.problem, self.problem.frame, self.matrix is not None
        was_laid, self.measurements = frame.laid, self.measurements + 1
        self._lay_axes(point)
        if known:
            frame.S /= np.maximum(frame.stiffness, 1e-100)
        frame.lay(point.data, known, True, abs(point.f), problem.fall(point))
        problem.adopt_slopes(point)
        frame.fill_hessian(point.data)
        flat = (
            frame.exceeds(-LAZY_HESSIAN.flat) is not None
            and frame.exceeds(LAZY_HESSIAN.flat) is None
        )
        if flat and problem.exact:
            raise Irregular("The Hessian is singular.")
        frame.laid = was_laid
        self.adopt_hessian(point)

    def lay_out(self, point: Point) -> bool:
        """Give the frame its directions and curvatures. False if those are only guesses."""
        frame, free, H = self.problem.frame, self._lay_axes(point), self.matrix
        if H is None or (factor := cholesky_factor(H[np.ix_(free, free)])) is None:
            return False
        frame.S[: free.size] = conjugate(factor, frame.S[: free.size])
        frame.S[free.size :] /= np.maximum(frame.stiffness, 1e-100)
        return True

    def adopt_hessian(self, point: Point) -> None:
        self.matrix = self.problem.frame.in_variables().matrix
        self.due, self.measured_at = False, point


class RoutineSQP(SQP):
    """It has no remedies for noise and kinks."""

    nlp: FramedNLP
    model: DampedBFGS

    def __init__(self, nlp: FramedNLP) -> None:
        super().__init__(nlp, DampedBFGS(), inf, inf)
        self.short_failures = 0

    @property
    def matrix(self) -> Array:
        return self.subproblem.H

    def _allowing_for_noise(self, subproblem: Subproblem, found: Solution) -> Solution:
        return found

    def _add_cuts(self, point: Iterate, trial: Iterate, short: bool) -> bool:
        self.short_failures += short
        if self.short_failures > ROUTINE_RUN.short_failures:
            raise Irregular("Short steps keep failing, as they do at a kink or in noise.")
        return False

    def lay_out(self, point: Iterate) -> None:
        """Directions along the working set of the planned step."""
        frame, found, B = self.nlp.frame, self.plan(), self.matrix
        along = found.along * (found.state[: point.x.size] == 0)
        if (factor := cholesky_factor(along @ B @ along.T)) is None:
            raise Irregular("The quasi-Newton matrix is singular.")
        frame.S, frame.rank, frame.stiffness = (
            conjugate(factor, along),
            len(along),
            np.sqrt(B.diagonal()),
        )

    def adopt_hessian(self, point: Iterate) -> None:
        """Replace the part along the frame. What is conjugate to that stays as it is."""
        frame, B, self.state = self.nlp.frame, self.matrix, self.plan().state
        if frame.rank:
            own = (frame.D @ B * frame.D).sum(axis=1)
            images = frame.D @ B / own[:, None]
            B = B + images.T @ (frame.M - np.diag(own)) @ images
            self.model.adopt((B + B.T) / 2)
        self.nlp.adopt_slopes(point)
        self.prepare(point)
