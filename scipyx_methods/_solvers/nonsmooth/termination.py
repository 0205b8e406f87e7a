"""The iteration of the bundle method: serious steps, null steps, and its test."""

from math import inf, sqrt
from typing import NamedTuple

from ..._model.problem.point import Point
from ..._typing import Array
from ..steps.base import Stepper
from ..stopping.progress import Sign
from ..stopping.verdict import Verdict, converged, hand_over
from .bundle import Bundle, ModelStep


class BundleTestThresholds(NamedTuple):
    # Within `radius` of the variables' lengths, the model may gain the share `gain` of the size of
    # f. A smooth part of f bends by about that much there, so a few cuts for each variable suffice.
    radius: float = 1e-3
    gain: float = 1e-6
    few: int = 10  # beyond so many variables that share grows with them, as their bends add up
    least_radius: float = 1e-5  # in a smaller region, the limit shrinks with its root
    level: float = 1e-3  # share of that limit: any more is tried first, as a valley may be long
    plateau: float = 10.0  # times that limit: a distant point that gains more is gone on from
    vanished: float = 1e-7  # share of its fall, below which f may gain all of itself
    feasible: float = 1e-9  # share of the variables' reach, within which the rows must hold


class BundleStepThresholds(NamedTuple):
    serious: float = 0.1  # share of the predicted reduction, as in Armijo's condition
    good: float = 0.5  # and the share at which the region grows by `growth`
    growth: float = 3.0
    # Null steps in a row, for each variable, after which the region shrinks by `growth`.
    null_steps: int = 2
    # The method gives up after this many cuts for each variable, and `spare_cuts` more.
    cuts_per_variable: int = 40
    spare_cuts: int = 100
    turns: int = 4  # of the axes, each of which resolves some four digits of a valley
    lost_cuts: int = 4  # or after more than these in a row that f does not bear out


BUNDLE_TEST = BundleTestThresholds()
BUNDLE_STEP = BundleStepThresholds()


class BundleSteps(Stepper):
    """It is its own termination rule, as the model that gives a step also gives the test."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.radius = bundle, BUNDLE_TEST.radius
        self.cuts_left = BUNDLE_STEP.cuts_per_variable * bundle.problem.n + BUNDLE_STEP.spare_cuts
        self.turns_left = BUNDLE_STEP.turns
        self.lost = 0  # cuts in a row that f has not borne out
        self.verdict: Verdict | None = None

    def restart(self) -> None:
        self.bundle.cuts.clear()

    def begin(self, stepper: Stepper) -> None:
        pass

    def assess(self, point: Point, previous: Point | None) -> Verdict | None:
        return None

    def last_word(self, point: Point) -> Verdict | None:
        return None

    def respond(self, point: Point, sign: Sign) -> Verdict:
        return self.verdict or hand_over("The gradients nearby do not show a minimum.")

    def _size(self) -> float:
        bundle = self.bundle
        value, fall = abs(bundle.centre.f), bundle.problem.fall(bundle.centre)
        return min(value or inf, max(fall, bundle.variation))

    def _limit(self) -> float:
        problem, centre = self.bundle.problem, self.bundle.centre
        limit = BUNDLE_TEST.gain * self._size() * sqrt(min(self.radius / BUNDLE_TEST.radius, 1.0))
        limit *= max(problem.n / BUNDLE_TEST.few, 1.0)
        vanished = abs(centre.f) <= BUNDLE_TEST.vanished * problem.fall(centre)
        return max(limit, 2 * abs(centre.f) * vanished, self.bundle.objective.eps * abs(centre.f))

    def step(self, point: Point) -> Point | None:
        """Null steps add cuts, until a serious one is found or none is worth taking."""
        bundle, nulls = self.bundle, 0
        while self.cuts_left > 0 and self.radius >= BUNDLE_TEST.least_radius:
            box = self.radius * bundle.lengths(self._size())
            bundle.drop_far_cuts(box)
            if not bundle.cuts:
                self._cut(point.x, box)
                continue
            step, limit = bundle.step(box), self._limit()
            trial, curved, ratio = None, False, 0.0
            if step.reduction > BUNDLE_TEST.level * limit:
                trial, curved = bundle.trial(step, box)
                ratio = 0.0 if trial is None else bundle.fall_to(trial, box) / step.reduction
            if trial is not None and ratio >= (
                BUNDLE_STEP.good if step.reduction <= limit else BUNDLE_STEP.serious
            ):
                self._cut(trial.x, box)
                self.radius *= BUNDLE_STEP.growth if ratio >= BUNDLE_STEP.good else 1.0
                bundle.move_to(trial, curved)
                return trial
            if step.reduction <= limit:
                if len(bundle.seen) <= point.x.size:  # too few to give the region its shape
                    self._cut(bundle.corner(box), box)
                    continue
                if self.radius <= BUNDLE_TEST.radius and not self._turn():
                    return self._conclude(step, limit)
                self.radius = BUNDLE_TEST.radius  # only cuts from nearby can show a minimum
                continue
            self._cut(point.x + step.s, box)
            nulls += 1
            if ratio == -inf or nulls % (BUNDLE_STEP.null_steps * point.x.size) == 0:
                self.radius = (
                    BUNDLE_TEST.radius if self._turn() else self.radius / BUNDLE_STEP.growth
                )
        return None

    def _turn(self) -> bool:
        turned = self.turns_left > 0 and self.bundle.turn_axes(self.bundle.lengths(self._size()))
        self.turns_left -= turned
        return turned

    def _cut(self, x: Array, box: Array) -> None:
        self.cuts_left -= 1
        self.lost = 0 if self.bundle.add_cut(x, box) else self.lost + 1
        if self.lost > BUNDLE_STEP.lost_cuts:
            self.cuts_left = 0

    def _conclude(self, step: ModelStep, limit: float) -> Point | None:
        """Set the verdict, or return a point beyond a plateau for the method to go on from."""
        bundle = self.bundle
        if not bundle.is_feasible(BUNDLE_TEST.feasible):
            return None
        usable = bundle.problem.differentiable(bundle.centre)  # also for the result
        if usable and (lower := bundle.off_plateau(BUNDLE_TEST.plateau * limit)) is not None:
            self.cuts_left = 0
            return lower
        if bundle.nlp is not None:
            bundle.nlp.set_multipliers(bundle.centre, step.multipliers)
        self.verdict = converged(
            f"f has a kink here, and the gradients around it leave a gain of "
            f"{max(step.reduction, 0.0):.2g} (acceptable level, limit {limit:.2g})"
        )
        return None
