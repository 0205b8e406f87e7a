"""Steps towards a root of a square system, which keep a Jacobian for as long as it serves.

The rules for the radius follow Powell's hybrid method (1970).
"""

from math import inf, sqrt

from .._curvature.inexact import Inexact
from .._curvature.secant import Tangent
from .._kernels import kernels
from .._kernels.fit_thresholds import FIT
from .._problem.linearization import FitPoint
from .._steps.base import Stepper
from .._typing import Array
from .jacobian_models import JacobianModels

TAKEN, POOR, GOOD = 1e-4, 0.1, 0.5  # ratios of the gain to its prediction
WILD = 1e4  # times the cost: such a trial says nothing about the Jacobian here
FAILURES = 2  # poor trials in a row, after which the Jacobian is renewed
# The norm of F is a poor guide if the equations have uneven units. So a few full steps are taken
# whatever it does, if they shorten Newton's step: Deuflhard's natural monotonicity (2004).
MOST_LEAPS, CONTRACTING = 5, 0.9
# A contraction of |F| that a new Jacobian may be worth improving on. A given one costs no calls.
SLOW, SLOW_IF_GIVEN = 0.3, 0.1
# The steps end after so many trials in a row that gain under a share of the cost, or after so many
# Jacobians that each left a share of it. That marks a curved valley, which suits geodesic steps.
IDLE_TRIALS, IDLE_REDUCTION, INEXACT_IDLE_REDUCTION = 10, 1e-3, 2e-2
IDLE_JACOBIANS, IDLE_SHARE = 4, 0.25


class SecantStep(Stepper):
    """Its points have no derivatives. None means that the general methods should take over."""

    def __init__(self, models: JacobianModels) -> None:
        self.models, self.residuals = models, models.residuals
        self.tangent: Tangent | None = None
        self.inexact = False  # whether the latest one was
        self.radius, self.cost_at_renewal = inf, inf
        self.trials = self.steps = self.failures = 0  # with this tangent
        self.idle_trials = self.idle_jacobians = self.successes = self.leaps = 0
        self.contraction = self.first_contraction = 1.0  # of |F|: last, and this tangent's first
        self.recent: list[tuple[Array, Array]] = []  # the last steps, and what they did to F
        self.last_chances: int | None = None  # trials, once noise may be all that is left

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
            if self.idle_trials >= IDLE_TRIALS:
                if not (self.inexact and self.models.give_up_products()):
                    break
                self.tangent, self.idle_trials = None, 0
        return None

    def _renew(self, point: FitPoint) -> Tangent | None:
        if not self.inexact and IDLE_SHARE * self.cost_at_renewal < point.f < self.cost_at_renewal:
            self.idle_jacobians += 1
        if self.idle_jacobians >= IDLE_JACOBIANS or self.idle_trials >= 2 * IDLE_TRIALS:
            return None
        self.tangent = tangent = self.models.at(point, self.contraction)
        if tangent is None:
            return None
        inexact = isinstance(tangent, Inexact)
        if not inexact and (self.inexact or self.cost_at_renewal == inf):
            size = max(kernels.norm(tangent.metric * point.x), sqrt(2 * point.f))
            self.radius = FIT.greatest_radius * size
        self.inexact, self.cost_at_renewal = inexact, point.f
        self.trials = self.steps = self.failures = 0
        return tangent

    def _try(self, tangent: Tangent, point: FitPoint) -> FitPoint | None:
        s, left = tangent.step(self.radius)
        length, promised = kernels.norm(tangent.metric * s), point.f - left * left / 2
        trial = self.residuals.moved(point, s) if promised > 0 and length < inf else None
        if trial is None:
            self.tangent = None
            self.idle_trials += 1 if self.trials else IDLE_TRIALS
            return None
        self.trials += 1
        idle = (
            trial.f > (1 - (INEXACT_IDLE_REDUCTION if self.inexact else IDLE_REDUCTION)) * point.f
        )
        self.idle_trials = self.idle_trials + 1 if idle else 0
        ratio = (point.f - trial.f) / promised
        leap = ratio < POOR and left == 0 and self.leaps < MOST_LEAPS and trial.f < inf
        if leap and tangent.contraction(trial.data.F) <= CONTRACTING:
            self.leaps, self.cost_at_renewal = self.leaps + 1, 0.0
            self.tangent = tangent if tangent.learn(s, trial.data.F, True) else None
            self._note_step(s, point, trial)
            return trial
        self._resize(ratio, length)
        if not trial.f <= WILD * point.f:
            self.radius = min(self.radius, length / 4)
            self.tangent = None if self.failures >= FAILURES and self.steps else tangent
            return None
        useful = tangent.learn(s, trial.data.F, ratio >= TAKEN)
        if not useful or (self.failures >= FAILURES and not self.inexact):
            self.tangent = None
        if ratio < TAKEN:
            return None
        self._note_step(s, point, trial)
        return trial

    def _resize(self, ratio: float, length: float) -> None:
        if ratio < POOR:
            # An update changes the next step, so that one may be as long. A product's does not.
            self.radius = min(self.radius / 2, length / 2 if self.inexact else length)
            self.failures, self.successes = self.failures + 1, 0
            return
        self.failures, self.successes = 0, self.successes + 1
        if ratio >= GOOD or self.successes > 1:
            self.radius = max(self.radius, 2 * length)

    def _note_step(self, s: Array, point: FitPoint, trial: FitPoint) -> None:
        self.contraction, self.steps = sqrt(trial.f / point.f), self.steps + 1
        self.recent = [*self.recent[-1:], (s, trial.data.F - point.data.F)]
        if self.steps == 1:
            self.first_contraction = self.contraction
        # Slow steps have cost as much as a new Jacobian, and the last one did far better when new.
        slow = self.contraction > max(SLOW, sqrt(self.first_contraction))
        given = self.residuals.jac is not None and self.contraction > SLOW_IF_GIVEN
        if (slow and self.steps > self.models.jacobian_calls + 1) or (given and self.steps > 1):
            self.tangent = None
