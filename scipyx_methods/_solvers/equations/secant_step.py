"""Steps towards a root of a square system, which keep a Jacobian for as long as it serves.

The rules for the radius follow Powell's hybrid method (1970).
"""

from math import inf, sqrt

from ..._kernels import kernels
from ..._model.curvature.inexact import Inexact
from ..._model.curvature.secant import Tangent
from ..._model.problem.linearization import FitPoint
from ..._model.problem.thresholds import FIT_STEP
from ..._typing import Array
from ..steps.base import Stepper
from .jacobian_models import JacobianModels
from .thresholds import SECANT_STEP


class SecantStep(Stepper):
    """Its points have no derivatives. None means that the general methods should take over."""

    def __init__(self, models: JacobianModels) -> None:
        self.models, self.residuals = models, models.residuals
        self.tangent: Tangent | None = None
        self.inexact = False  # whether the latest model is solved iteratively
        self.radius, self.cost_at_renewal = inf, inf
        self.trials = self.steps = self.failures = 0  # with the present linear model
        self.idle_trials = self.idle_jacobians = self.successes = self.leaps = 0
        self.contraction = self.first_contraction = 1.0  # of |F|: last, and this model's first
        self.recent: list[tuple[Array, Array]] = []  # the last steps, and what they did to F
        self.last_chances: int | None = None  # failures still allowed, once F may be only noise

    def remaining(self) -> Array:
        """An estimate of the step to the root, after a step has been taken."""
        if self.tangent is not None:
            return self.tangent.newton
        return self.contraction * self.recent[-1][0]

    def step(self, point: FitPoint) -> FitPoint | None:
        while point.f > 0 and (tangent := self.tangent or self._renew(point)) is not None:
            if (trial := self._try(tangent, point)) is not None:
                return trial
            if self.last_chances is not None:
                self.last_chances -= 1
                if self.last_chances <= 0:
                    break
            if self.idle_trials >= SECANT_STEP.idle_trials:
                if not (self.inexact and self.models.give_up_products()):
                    break
                self.tangent, self.idle_trials = None, 0
        return None

    def _renew(self, point: FitPoint) -> Tangent | None:
        """A new linear model, or None if there is none or progress has been too slow."""
        earlier = self.cost_at_renewal
        if not self.inexact and SECANT_STEP.idle_share * earlier < point.f < earlier:
            self.idle_jacobians += 1
        if (
            self.idle_jacobians >= SECANT_STEP.idle_jacobians
            or self.idle_trials >= 2 * SECANT_STEP.idle_trials
        ):
            return None
        self.tangent = tangent = self.models.at(point, self.contraction)
        if tangent is None:
            return None
        inexact = isinstance(tangent, Inexact)
        if not inexact and (self.inexact or self.cost_at_renewal == inf):
            size = max(kernels.norm(tangent.metric * point.x), sqrt(2 * point.f))
            self.radius = FIT_STEP.greatest_radius * size
        self.inexact, self.cost_at_renewal = inexact, point.f
        self.trials = self.steps = self.failures = 0
        return tangent

    def _try(self, tangent: Tangent, point: FitPoint) -> FitPoint | None:
        """Make one trial, and update the radius and the model. Returns it if it is accepted."""
        s, residual = tangent.step(self.radius)
        length, predicted = kernels.norm(tangent.metric * s), point.f - residual * residual / 2
        trial = self.residuals.moved(point, s) if predicted > 0 and length < inf else None
        if trial is None:  # if even a new model offers no step, another would not either
            self.tangent = None
            self.idle_trials += 1 if self.trials else SECANT_STEP.idle_trials
            return None
        self._count_trial(point, trial)
        ratio = (point.f - trial.f) / predicted
        leapt = ratio < SECANT_STEP.poor_ratio and residual == 0 and self._leap(tangent, s, trial)
        if not (leapt or self._judge(tangent, s, length, ratio, point, trial)):
            return None
        self._note_step(s, point, trial)
        return trial

    def _count_trial(self, point: FitPoint, trial: FitPoint) -> None:
        least = SECANT_STEP.inexact_idle_reduction if self.inexact else SECANT_STEP.idle_reduction
        self.trials += 1
        self.idle_trials = self.idle_trials + 1 if trial.f > (1 - least) * point.f else 0

    def _leap(self, tangent: Tangent, s: Array, trial: FitPoint) -> bool:
        """Accept a full Newton step with a poor ratio, if it passes the monotonicity test."""
        allowed = self.leaps < SECANT_STEP.max_leaps and trial.f < inf
        if not (allowed and tangent.contraction(trial.data.F) <= SECANT_STEP.leap_contraction):
            return False
        self.leaps, self.cost_at_renewal = self.leaps + 1, 0.0
        self.tangent = tangent if tangent.learn(s, trial.data.F, True) else None
        return True

    def _judge(
        self,
        tangent: Tangent,
        s: Array,
        length: float,
        ratio: float,
        point: FitPoint,
        trial: FitPoint,
    ) -> bool:
        """Whether the ratio accepts the trial. Updates the radius, and the model or drops it."""
        self._resize(ratio, length)
        failing = self.failures >= SECANT_STEP.max_failures
        if not trial.f <= SECANT_STEP.wild_rise * point.f:
            self.radius = min(self.radius, SECANT_STEP.wild_cut * length)
            self.tangent = None if failing and self.steps else tangent
            return False
        useful = tangent.learn(s, trial.data.F, ratio >= SECANT_STEP.accept_ratio)
        if not useful or (failing and not self.inexact):
            self.tangent = None
        return not ratio < SECANT_STEP.accept_ratio

    def _resize(self, ratio: float, length: float) -> None:
        if ratio < SECANT_STEP.poor_ratio:
            # Broyden's update turns the next step, so that may be as long. An inexact model has no
            # update, so its step must shrink.
            self.radius = min(self.radius / 2, length / 2 if self.inexact else length)
            self.failures, self.successes = self.failures + 1, 0
            return
        self.failures, self.successes = 0, self.successes + 1
        if ratio >= SECANT_STEP.good_ratio or self.successes > 1:
            self.radius = max(self.radius, 2 * length)

    def _note_step(self, s: Array, point: FitPoint, trial: FitPoint) -> None:
        """Record an accepted step, and drop the model if a new Jacobian would pay."""
        self.contraction, self.steps = sqrt(trial.f / point.f), self.steps + 1
        self.recent = [*self.recent[-1:], (s, trial.data.F - point.data.F)]
        if self.steps == 1:
            self.first_contraction = self.contraction
        # Slow steps have cost as much as a new Jacobian, and the last one did far better when new.
        slow = self.contraction > max(SECANT_STEP.slow, sqrt(self.first_contraction))
        given = self.residuals.jac is not None and self.contraction > SECANT_STEP.slow_if_given
        if (slow and self.steps > self.models.jacobian_calls + 1) or (given and self.steps > 1):
            self.tangent = None
