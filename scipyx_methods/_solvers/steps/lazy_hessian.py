"""Model steps on a differenced Hessian that is updated for as long as it predicts well.

Doikov, Chayti and Jaggi, "Second-order optimization with lazy Hessians" (2023), show that cubic
steps keep their rate if one Hessian serves several of them.
"""

from dataclasses import replace
from math import inf

import numpy as np

from ..._model.curvature.base import Curvature
from ..._model.curvature.dense import Dense
from ..._model.problem.hessian_source import CurvatureSource
from ..._model.problem.point import Point
from .base import Stepper
from .line_step import LineStep
from .model_step import ModelStep
from .thresholds import LAZY_HESSIAN


class LazyHessian(Stepper):
    """An updated matrix gets one trial, and is never a point's `model`.

    So every stall and every verdict rests on a measured Hessian.
    """

    def __init__(self, steps: ModelStep | LineStep, source: CurvatureSource) -> None:
        self.steps, self.source = steps, source
        self.start: Point | None = None  # of the step that is being taken
        self.fits: Point | None = None  # the point that `latest_model` is for
        self.retired = False

    def prepare(self, point: Point) -> Curvature | None:
        """The model for the next step, from a point that is about to be admitted."""
        updated = None if self.start is None or self.retired else self._updated(self.start, point)
        if (model := updated or self.source.at(point)) is not None:
            self.latest_model, self.fits = model, point
        return model

    def step(self, point: Point) -> Point | None:
        self.start = point
        try:
            updated = self.latest_model if point.model is None and self.fits is point else None
            if updated and (trial := self.steps.step_on(point, updated, 1)) is not None:
                return trial
            self.latest_model = self.source.at(point)
            return self.steps.step(point)
        finally:
            self.start = None

    def restart(self) -> None:
        self.retired, self.fits = True, None
        self.steps.restart()

    def _updated(self, old: Point, new: Point) -> Dense | None:
        """By the BFGS formula. None if the step did poorly, or f or the model is not convex."""
        if not isinstance(model := self.latest_model, Dense):
            return None
        s, y = new.x - old.x, new.g - old.g
        image = model.dot(s)
        curvature, expected = float(s.dot(y)), float(s.dot(image))
        predicted = -float(old.g.dot(s)) - expected / 2
        convex = 0 < curvature < inf and 0 < expected < inf
        if not (convex and old.f - new.f >= LAZY_HESSIAN.poor_ratio * predicted > 0):
            return None
        B = model.as_matrix() + np.outer(y, y / curvature) - np.outer(image, image / expected)
        errors = model.errors and replace(model.errors, x=new.x, f=new.f)
        return updated if (updated := Dense(B, errors)).largest < inf else None
