"""Modified Gauss-Newton steps in the 1-norm and the max-norm."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..._inputs import checks
from ..._inputs.box import Box, embed
from ..._kernels import kernels
from ..._model.curvature.jacobian import DenseJacobian
from ..._model.curvature.polyhedral import polyhedral_step
from ..._model.problem.linearization import FitPoint
from ..._model.problem.residuals import Residuals
from ..._typing import Array
from .base import Stepper, Window
from .thresholds import TRUST_RADIUS


class NormStepThresholds(NamedTuple):
    max_trials: int = 100  # M rises at least fourfold in each, so this spans 60 decades
    # Without M, a step that changes F by its own norm is charged half this share of that norm.
    default_weight: float = 1.0
    accept_ratio: float = TRUST_RADIUS.accept_ratio  # of the actual to the predicted reduction
    # The next M is this share of the one that fits the last trial. Less gives longer steps, and
    # more rejections.
    fitted_share: float = 0.5
    # The factors by which M may fall and rise in one step, as one trial is weak evidence.
    max_fall: float = 10.0
    max_rise: float = 2.0
    # The range of its rise after a rejection. The upper end keeps one wild trial from making the
    # next step needlessly short.
    least_rejected_rise: float = 4.0
    max_rejected_rise: float = 1e3


NORM_STEP = NormStepThresholds()


@dataclass(slots=True)
class NormProposal:
    s: Array
    length: float  # in the metric
    decrease: float  # of the linear model's norm
    gradient: Array  # of the cost: the subgradient that the dual solution picks


class NormStep(Stepper):
    """Minimises ``|F + J s| + M |s|^2 / 2``. M is fitted to the last trial, unless `fixed`."""

    def __init__(self, residuals: Residuals, M: float | None, fixed: bool, memory: int) -> None:
        self.residuals, self.first_M, self.fixed = residuals, M, fixed
        self.M, self.window = M, Window(memory)

    def restart(self) -> None:
        self.M = self.first_M
        self.window.clear()

    def natural_M(self, point: FitPoint) -> float:
        """The M at which a step of the natural length costs as much as the norm of F."""
        length = self.residuals.length_scale(point)
        return sqrt(2 * point.f) / length / length

    def model(self, point: FitPoint) -> DenseJacobian:
        """The Jacobian of the variables that are not fixed."""
        model, box = point.curvature, self.residuals.box
        assert isinstance(model, DenseJacobian)
        return (
            model
            if box is None or (box.lower < box.upper).all()
            else model.restrict(box.lower < box.upper)
        )

    def propose(self, point: FitPoint, M: float | None) -> NormProposal:
        """Without M, the step is held back only by how much it changes F."""
        residuals, x, F, J = self.residuals, point.x, point.data.F, point.data.J
        box = residuals.box or Box(np.full_like(x, -inf), np.full_like(x, inf))
        free, size = box.lower < box.upper, sqrt(2 * point.f)
        if not (free.any() and size):
            return NormProposal(np.zeros_like(x), 0.0, 0.0, np.zeros_like(x))
        model = self.model(point) if M else self.model(point).rescaled()
        rank, n = len(model.spectrum), model.g.size
        checks.fits_in_memory(6 * (F.size + n) * n, "residual_norm 1 or inf", "Use the 2-norm.")
        sigma = np.r_[model.spectrum[:, -2], np.ones(n - rank)]
        basis = model.directions().T / sigma
        columns = J @ np.where(free[:, None], basis[np.cumsum(free) - 1], 0.0)
        columns[:, rank:] = 0
        weights = M / sigma**2 if M else np.full(n, NORM_STEP.default_weight / size)
        room = Box((box.lower - x)[free], (box.upper - x)[free])
        u, s, dual = polyhedral_step(F, columns, weights, residuals.order, basis, room)
        decrease = size - float(np.linalg.norm(F + columns @ u, residuals.order))
        return NormProposal(embed(s, free), kernels.norm(u / sigma), decrease, size * (J.T @ dual))

    def step(self, point: FitPoint) -> FitPoint | None:
        size = sqrt(2 * point.f)
        allowance, M = self.window.allowance(size), self.M or self.natural_M(point)
        for _ in range(NORM_STEP.max_trials):
            step = self.propose(point, M)
            trial = self.residuals.moved(point, step.s) if step.decrease > 0 else None
            if trial is None:
                break
            actual_reduction = size - sqrt(2 * trial.f)
            # The least M for which the model would have bounded the norm at the trial.
            fitted = 2 * (step.decrease - actual_reduction) / max(step.length * step.length, 1e-300)
            sufficient = actual_reduction + allowance > NORM_STEP.accept_ratio * step.decrease
            if sufficient and self.residuals.admit(trial):
                wanted = max(NORM_STEP.fitted_share * fitted, M / NORM_STEP.max_fall)
                self.M = self.first_M if self.fixed else min(wanted, NORM_STEP.max_rise * M)
                return trial
            wanted = max(NORM_STEP.least_rejected_rise * M, fitted if fitted < inf else 0.0)
            M = min(wanted, NORM_STEP.max_rejected_rise * M + self.natural_M(point))
        return None
