"""Second-order evidence about a point: how far the minimiser is, and whether it is a saddle.

The evidence is a Newton step, so it does not depend on the units or the offset of f. Methods
without a Hessian get one by differences, which they need only once or twice, at the end.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from .._curvature.base import Curvature
from .._curvature.boxed import Boxed
from .._kernels import kernels
from .._problem.hessian_source import CurvatureSource
from .._problem.objective import Objective
from .._problem.point import Point
from .._typing import Array
from .stopping import divergence

ATTEMPTS = 14  # tenfold shortenings of a detour


@dataclass(slots=True)
class Evidence:
    model: Curvature | None
    step: Array  # to the minimiser of the model, over the free variables
    gain: float  # the fall in f that the step predicts
    negative: Array | None = None  # a unit direction of negative curvature
    definite: bool = True


class Examiner:
    def __init__(self, objective: Objective, curvature: CurvatureSource, thorough: bool) -> None:
        """`thorough` is set if the method has second derivatives, and must not miss a saddle."""
        self.objective, self.curvature, self.thorough = objective, curvature, thorough
        self.recent: tuple[Array, Curvature | None] | None = None

    def examine(self, point: Point, with_step: bool = True) -> Evidence:
        model, box = self._model(point), self.objective.box
        if model is None:
            return Evidence(None, np.full_like(point.x, inf), inf)
        view = model if box is None else Boxed(model, box, point.x, point.g)
        found = view.inspect(point.g if with_step else np.zeros_like(point.g), self.thorough)
        step, negative = found.step, found.negative
        gain = -float(point.g.dot(step)) / 2
        return Evidence(model, step, gain if gain >= 0 else inf, negative, found.definite)

    def _model(self, point: Point) -> Curvature | None:
        if self.thorough and self.curvature.hessian.approximation is None:
            return self.curvature.at(point)
        if self.recent is not None:  # a differenced Hessian is costly, and good nearby too
            x, model = self.recent
            if (np.abs(point.x - x) <= 1e-5 * np.abs(x) + 1e-12 * kernels.max_abs(x)).all():
                return model
        self.recent = None
        self.recent = point.x, self.curvature.measured_at(point)
        return self.recent[1]

    def forget(self, point: Point) -> None:
        """The differences have improved, so what they gave is out of date."""
        self.recent = None
        if self.curvature.hessian.given is None and self.curvature.hessian.approximation is None:
            point.model = None
            self.curvature.hessian.forget(point)

    def leave_saddle(self, point: Point, evidence: Evidence) -> Point | None:
        """A lower point along the negative curvature, if f bears that curvature out."""
        direction, objective = evidence.negative, self.objective
        if direction is None or evidence.model is None:
            return None
        slope = float(point.g.dot(direction))
        bend = -float(direction.dot(evidence.model.dot(direction))) / 2
        signs = (-1.0, 1.0) if slope > 0 else (1.0, -1.0)
        noise, t = objective.noise(point), objective.length_scale(point)
        for _ in range(ATTEMPTS):
            if not bend * t * t > max(noise, abs(slope) * t):
                break
            for sign in signs[: 1 if objective.box is None else 2]:
                trial = objective.moved(point, sign * t * direction)
                falls = trial is not None and point.f - trial.f > max(noise, 0.01 * bend * t * t)
                if trial is not None and falls and objective.admit(trial):
                    return trial
            t /= 10
        return None

    def run_away(self, point: Point) -> Point | None:
        """A point that shows f to be unbounded, if ever longer model steps keep paying."""
        objective = self.objective
        for _ in range(ATTEMPTS):
            model = self._model(point)
            if model is None:
                break
            view = model if objective.box is None else Boxed(model, objective.box, point.x, point.g)
            radius = 100 * objective.length_scale(point)
            step = view.step(point.g, radius, 0.0, 0.0, 0.1)
            trial = objective.moved(point, step.s) if step.length > radius / 2 else None
            if trial is None or not point.f - trial.f > 0.1 * step.decrease > 0:
                break
            if not objective.usable(point := trial):
                break
            if divergence(objective, point, kernels.max_abs(point.x)):
                return point
        return None

    def follow_newton(self, point: Point, evidence: Evidence) -> Point | None:
        """A lower point along the Newton step, if there is one."""
        objective, length = self.objective, kernels.norm(evidence.step)
        if not 0 < length < inf:
            return None
        t = min(1.0, 1e3 * objective.length_scale(point) / length)
        for _ in range(ATTEMPTS):
            trial = objective.moved(point, t * evidence.step)
            if trial is None:
                break
            if -objective.change(point, trial) > 0.01 * t * evidence.gain and objective.admit(
                trial
            ):
                return trial
            t /= 10
            if t * evidence.gain <= objective.noise(point):
                break
        return None
