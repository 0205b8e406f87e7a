"""The interior-point method: barrier steps, and then Newton steps on the active limits."""

from math import inf
import os

import numpy as np

from .._kernels import kernels
from .._steps.base import Stepper
from .._stopping.evidence import Evidence
from .._stopping.progress import Sign
from .._stopping.recovery import Outcome, Recovery, Remedy
from .._stopping.tolerances import Tolerances
from .._typing import Array
from .barrier import Barrier
from .crossover import Landing, land
from .kkt_gauge import KKTGauge
from .program import Iterate
from .scaled import ScaledProgram

# Landing is tried when mu is down to the first value, and again each time it has fallen by the
# second, as far as the last.
FIRST_LANDING, LATER, LAST_LANDING = 1e-7, 1e-2, 1e-18
CONVERGING = 0.9  # share of its gain that a landed step may leave
CRAWL, CRAWLING_STEPS = 1e-3, 10  # so many steps that short in a row mean that the rows are at odds
DEBUG = os.environ.get("DEBUG")


class InteriorPoint(Stepper):
    def __init__(self, scaled: ScaledProgram) -> None:
        self.scaled, self.barrier = scaled, Barrier(scaled)
        self.inside: Iterate | None = None  # the latest iterate of the barrier
        self.landing: Landing | None = None  # the step from the latest iterate, if it has one
        self.least_mu, self.crawled = FIRST_LANDING, 0

    def step(self, point: Iterate) -> Iterate | None:
        barrier, scaled, landing = self.barrier, self.scaled, self.landing
        if landing is not None:
            trial = scaled.evaluate(landing.v)
            if trial.f < inf and scaled.adopt(trial, landing.y):
                self.landing = land(scaled, trial, landing.sides)
                if DEBUG: print("landed", landing.gain, self.landing and self.landing.gain)
                settled = max(CONVERGING * landing.gain, scaled.program.noise(trial))
                if self.landing is not None and self.landing.gain <= settled and (trial.x != point.x).any():
                    return trial
            self.landing = None
        if self.least_mu < LAST_LANDING or self.crawled > CRAWLING_STEPS:
            return None
        if self.inside is None:
            self.inside = barrier.start(point)
            if self.inside is not point:
                return self.inside
        if scaled.assembled is not self.inside:
            scaled.adopt(self.inside, barrier.y)
        trial = barrier.step(self.inside)
        if trial is None:
            return None
        self.inside, self.crawled = trial, self.crawled + 1 if barrier.length < CRAWL else 0
        if DEBUG: print(f"mu={barrier.mu:.1e} t={barrier.length:.2g} shift={barrier.shift:.1e} f={trial.f:.12g} v={scaled.program.violation(trial):.1e}")
        if barrier.tighten(trial, self.least_mu):
            active = barrier.z > barrier.gaps(barrier.v)
            self.landing = land(scaled, trial, -np.sign(barrier.gather(barrier.sign * barrier.z * active)))
            if DEBUG: print("landing", self.landing and self.landing.gain)
            self.least_mu *= LATER
            barrier.tighten(trial, self.least_mu)
        return trial


class InteriorGauge(KKTGauge):
    def __init__(self, method: InteriorPoint, tolerances: Tolerances) -> None:
        super().__init__(method.scaled.program, tolerances)
        self.method = method

    def scale(self) -> Array:
        return self.method.scaled.sizes

    def glance(self, point: Iterate, previous: Iterate | None) -> Sign | None:
        if previous is None:
            self.variation(point)
        if self.escaped(point):
            return Sign.ESCAPING
        return None if self.method.landing is None else Sign.NEAR

    def forget(self, point: Iterate) -> None:
        self.method.scaled.assembled = None

    def measure(self, point: Iterate, slowed: bool) -> Evidence:
        program, scaled, landing = self.problem, self.method.scaled, self.method.landing
        e = Evidence(by_default=self.by_default)
        if landing is None:
            return e
        program.set_multipliers(point, landing.y / (scaled.row_units * scaled.weight))
        bends = scaled.matrix.values[scaled.matrix.diagonal[: program.n]]
        bends = bends / (scaled.weight * scaled.sizes**2)
        e.requested = self.gradient_test(point) or self.vanished(point)
        self.fill(e, point, landing.step, landing.gain, bends)
        off_bounds = kernels.max_abs(landing.step * landing.sides[: program.n]) > 0
        steep = not (e.requested or self.stationary(point, e, bends, slowed))
        if off_bounds or steep or not self.rows_hold(point):
            self.withhold(e)
        return e


class NoRecovery(Recovery):
    """Where the method fails, the augmented Lagrangian takes over, with remedies of its own."""

    def remedies(self) -> list[Remedy]:
        return []

    def first_aid(self, point: Iterate, sign: Sign) -> Outcome:
        return Outcome.MEASURE
