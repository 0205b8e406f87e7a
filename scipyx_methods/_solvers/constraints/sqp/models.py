"""The Hessian of the Lagrangian as a dense matrix: given, differenced, or by damped BFGS."""

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._typing import Array
from ..hessians import Hessians, dense_sum
from ..nlp import Iterate
from .thresholds import DAMPED_BFGS
from .whitened import Whitened, whiten


class SQPModelThresholds(NamedTuple):
    # Negative curvature below this share of a matrix is put down to its errors.
    exact_flat: float = 1e-9
    differenced_flat: float = 1e-6


SQP_MODEL = SQPModelThresholds()


class Model(ABC):
    trusted = False  # whether a verdict may rest on it
    second_order = False
    flat = SQP_MODEL.exact_flat
    kernel: Whitened | None = None  # solves the subproblem, if the latest matrix needs whitening

    @abstractmethod
    def matrix(self, point: Iterate, scale: Array) -> Array | None:
        """For the point's multipliers. None if it is not finite."""

    def update(self, old: Iterate, new: Iterate, scale: Array, curved: bool) -> None:  # noqa: B027
        """Learn from a step. Unless `curved`, the rows have kinks, and their change is ignored."""

    def refuted(self, point: Iterate, trial: Iterate, y: Array) -> Array | None:
        """A better matrix for the same point, from the values at a trial that failed."""
        return None

    def reset(self) -> None:  # noqa: B027 - optional
        """Forget what was learnt."""

    def adopt(self, matrix: Array) -> None:  # noqa: B027 - optional
        """Go on from a positive definite matrix that has been measured."""


def first_guess(point: Iterate, scale: Array) -> Array:
    """The multiple of the identity whose step down the gradient has about the length `scale`."""
    return np.diag((kernels.max_abs(point.data.base.g * scale) or 1.0) / scale**2)


class NewtonModel(Model):
    second_order = True

    def __init__(self, hessians: Hessians) -> None:
        self.hessians, self.trusted = hessians, hessians.exact
        self.flat = SQP_MODEL.exact_flat if self.trusted else SQP_MODEL.differenced_flat

    def matrix(self, point: Iterate, scale: Array) -> Array | None:
        n, total = scale.size, dense_sum(self.hessians.terms(point), scale.size)
        matrix, box = np.empty((n, n)), self.hessians.nlp.box
        if kernels.symmetrize(total, matrix) < inf:
            return matrix
        if box is None:
            return None
        # Terms like x^1.5 have no second derivative on their bound, yet the answer may lie there.
        held = box.active_mask(point.x) != 0
        matrix[~np.isfinite(matrix) & (held | held[:, None])] = 0
        return matrix if np.isfinite(matrix).all() else None


class GaussNewton(NewtonModel):
    """``J'J`` and the curvature of the rows. As for any fit, the verdict rests on that."""

    def __init__(self, hessians: Hessians) -> None:
        super().__init__(hessians)
        self.trusted = True

    def matrix(self, point: Iterate, scale: Array) -> Array | None:
        fit, hessians = point.data.base.data, self.hessians
        rest = dense_sum(hessians.of_rows(point, point.data.multipliers), scale.size)
        total = dense_sum([hessians.of_objective(point), rest], scale.size)
        if not np.isfinite(total).all():
            return None
        self.kernel = whiten(fit.A, fit.accuracy, rest)
        return (total + total.T) / 2


class DampedBFGS(Model):
    """Powell, "A fast algorithm for nonlinearly constrained optimization calculations" (1978).

    Unless it is given, the first matrix is resized by the first step.
    """

    def __init__(self, initial: Array | None = None) -> None:
        self.initial = initial
        self.reset()

    def reset(self) -> None:
        self.B, self.guessed = self.initial, self.initial is None

    def matrix(self, point: Iterate, scale: Array) -> Array:
        if self.B is None:
            self.B = first_guess(point, scale)
        return self.B

    def refuted(self, point: Iterate, trial: Iterate, y: Array) -> Array | None:
        """Stiffen the whole matrix, as a step that fails has found where it is too flat.

        With many variables there are many such directions, and to mend the one of this step would
        only turn the next step into another. A matrix that is too stiff shrinks in `update`.
        """
        if self.B is None:
            return None
        s, data = trial.x - point.x, point.data
        curvature = 2 * (trial.f - point.f - float(data.base.g.dot(s)))
        curvature -= 2 * float(y.dot(trial.data.c - data.c - data.A @ s))
        expected = float(s @ self.B @ s)
        if not 0 < expected < curvature < inf:
            return None
        most = DAMPED_BFGS.most_stiffening if self.guessed else DAMPED_BFGS.most_later_stiffening
        self.B = self.B * min(curvature / expected, most)
        return self.B

    def update(self, old: Iterate, new: Iterate, scale: Array, curved: bool) -> None:
        B, s, before = self.matrix(old, scale), new.x - old.x, old.data
        y = new.data.base.g - before.base.g
        if curved:
            y -= new.data.multipliers @ (new.data.A - before.A)
        least = DAMPED_BFGS.least_change * kernels.max_abs(before.base.g * scale)
        updated, resize = np.empty_like(B), self.guessed and kernels.max_abs(y * scale) > least
        if kernels.damped_update(
            B, s, y, scale, resize, DAMPED_BFGS.damping, DAMPED_BFGS.most_shrinking, updated
        ):
            self.B, self.guessed = updated, self.guessed and not resize

    def adopt(self, matrix: Array) -> None:
        self.B, self.guessed = matrix, False
