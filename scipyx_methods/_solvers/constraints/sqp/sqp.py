"""Sequential quadratic programming in a trust region.

The merit function rejects good steps along a curved row (the Maratos effect). So a step also passes
if its second-order correction would, and the next step then makes that correction for free. Where
several such steps set no record in the merit, the correction is evaluated instead.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import inf

import numpy as np

from ...._inputs.box import Box
from ...._kernels import kernels
from ...._kernels.quadratic import HELD
from ...._typing import EPS, TINY, Array
from ...steps.base import Stepper
from ...steps.thresholds import STEP_TRIALS
from ..nlp import NLP, Iterate
from .cutting_planes import CuttingPlanes
from .merit import Merit
from .models import Model, first_guess
from .reduced_hessian import null_space
from .subproblem import Solution, Subproblem
from .thresholds import SQP_MERIT, SQP_STEP, SQP_TRUST_REGION
from .trust_region import TrustRegion


class SQP(Stepper):
    """No step moves a variable by more than `widest`, nor the first by more than `first`."""

    region: TrustRegion
    merit: Merit
    subproblem: Subproblem

    def __init__(self, nlp: NLP, model: Model, first: float, widest: float) -> None:
        self.nlp, self.model, self.first, self.widest = nlp, model, first, widest
        self.equal = np.concatenate((nlp.lower == nlp.upper, nlp.equal))
        self.kept = np.zeros(nlp.m, bool)  # the linear rows that have held
        self.resting = np.zeros(nlp.n, bool)  # the trace components that steps leave alone
        self.cuts = CuttingPlanes(nlp)
        self.least_penalty = 0.0  # it does not fall while the rows cannot be met
        self.cancelling = self.blurred = False  # whether y is large, and whether noise is why
        self.wary = True  # whether noise may be suspected
        self.solution: Solution | None = None

    def begin(self, point: Iterate, radius: float = SQP_TRUST_REGION.first_radius) -> bool:
        """Start afresh. False if the Hessian is not finite."""
        nlp = self.nlp
        nlp.visit(point)
        self.model.reset()
        self.region = TrustRegion(nlp, point.x, radius, min(self.first, self.widest))
        self.region.widest, sizes = self.widest, self.region.sizes
        self.merit, self.least_penalty = Merit(nlp, point, sizes), 0.0
        self.state = -HELD * self.equal.astype(np.intp)
        if self.model.second_order:  # its first Hessian needs multipliers
            self.model.kernel = None
            self._pose(point, first_guess(point, sizes))
            nlp.set_multipliers(point, self.plan().y)
        return self.prepare(point)

    def prepare(self, point: Iterate) -> bool:
        """Pose the subproblem again. False if the Hessian is not finite."""
        H = self.model.matrix(point, self.region.sizes)
        if H is not None:
            self._pose(point, H)
        return H is not None

    def _pose(self, point: Iterate, H: Array, forget: bool = False) -> None:
        """Set up the subproblem at the point. With `forget`, the norms of the rows may decay."""
        nlp, data, merit = self.nlp, point.data, self.merit
        merit.weigh(point, self.region.sizes, forget)
        weights = merit.weights
        if nlp.constraints.any_linear:
            self.kept |= nlp.constraints.linear & (data.violation <= data.constraint_noise)
            weights = np.where(self.kept, inf, weights)
        self.subproblem = Subproblem(nlp, point, H, self.model.flat, self.region.scale, weights)
        self.subproblem.kernel = self.model.kernel
        self._confine(point)
        if self.blurred:
            self.subproblem.blur()
        if self.cuts.all and (rows := self.cuts.rows(point)) is not None:
            self.subproblem.add_cuts(*rows)
        self.solution, self.posed_with = None, data.multipliers

    def is_stale(self, y: Array) -> bool:
        """Whether the Hessian was formed with multipliers that are far from these."""
        curved = ~self.nlp.constraints.linear / self.merit.weights
        change = kernels.max_abs((y - self.posed_with) * curved)
        size = kernels.max_abs(y * curved)
        return change > SQP_STEP.stale_multipliers * size + EPS * self.merit.slope

    def replace_matrix(self, H: Array) -> None:
        self.subproblem.H, self.solution = H, None

    def nearest(self, point: Iterate, target: Array, tangents: bool = False) -> Array:
        """The nearest point at which the bounds hold, and the kept rows or all the `tangents`."""
        sizes = self.region.sizes
        H, weights = np.diag(sizes**-2.0), np.where(self.kept | tangents, inf, 0.0)
        projection = Subproblem(self.nlp, point, H, 1.0, sizes, weights)
        found = projection.minimise(H, H @ (point.x - target), inf, 1.0, 0 * self.state)
        return projection.destination(found)

    def plan(self) -> Solution:
        """The step from the latest iterate."""
        if self.solution is None:
            self.subproblem.scale = self.region.scale
            self.solution = self._solve(self.subproblem, self.region.radius, self.state)
        return self.solution

    def newton(self, H: Array | None = None, scale: Array | None = None) -> Solution:
        """The step in a region no smaller than the variables are long, perhaps with another H."""
        found, region = self.plan(), self.region
        if H is None and scale is None and not found.at_edge:
            return found
        wide = copy(self.subproblem)
        wide.H = wide.H if H is None else H
        wide.scale = np.maximum(region.sizes, wide.point.data.lengths) if scale is None else scale
        return self._solve(wide, SQP_TRUST_REGION.first_radius, found.state * found.held)

    def _solve(self, subproblem: Subproblem, radius: float, state: Array) -> Solution:
        """Choose the first penalty and solve, again if noise or the warm start has misled it."""
        merit, point = self.merit, subproblem.point
        usual = (
            0.0 if self.least_penalty else kernels.max_abs(point.data.multipliers / merit.weights)
        )
        penalty = max(self.least_penalty, SQP_STEP.penalty_factor * (merit.slope + usual)) or 1.0
        found = subproblem.solve(radius, penalty, state)
        before = self.cancelling
        self.cancelling = (
            kernels.max_abs(found.y / merit.weights) > SQP_STEP.cancelling * merit.slope
        )
        if self.cancelling and not (before or self.blurred) and found.violation is None:
            found = self._allowing_for_noise(subproblem, found)
        if self.model.second_order and found.value > 0 and state.any():
            # Where H is indefinite, a warm start can lead to a minimiser that is worse than none.
            violations = point.data.violation
            if found.value > np.abs(found.y).dot(violations + subproblem.constraint_noise):
                cold = subproblem.solve(radius, penalty, 0 * state)
                found = cold if cold.value < found.value else found
        return found

    def _allowing_for_noise(self, subproblem: Subproblem, found: Solution) -> Solution:
        """Noise in a given Jacobian makes redundant rows look independent, with huge multipliers.

        Those of rows that are really tangent grow by degrees, and first at a much wider angle.
        """
        trial, weights = copy(subproblem), self.merit.weights
        trial.blur()
        other = trial.solve(found.radius, found.penalty, 0 * found.state)
        sizes = [kernels.max_abs(y / weights) for y in (other.y, found.y)]
        if other.violation is not None or sizes[0] * SQP_STEP.noise_inflation > sizes[1]:
            return found
        self.blurred = True
        self.subproblem.blur()
        return other

    def restart(self) -> None:
        self.region.reopen()
        self.merit.records.clear()
        self.merit.debt = 0
        self.solution = None

    def straighten(self) -> None:
        """Drop the tangential part of the planned step, which is noise and violates the rows."""
        found, subproblem, scale = self.plan(), self.subproblem, self.region.sizes
        if len(found.along) and found.violation is None:
            along = null_space(found.along, None, scale)
            s = found.s - (along / scale**2 @ found.s) @ along
            value = float(s.dot(subproblem.g + subproblem.H @ s / 2))
            self.solution = replace(found, s=s, value=value)

    def follow(self, found: Solution, H: Array | None) -> None:
        """Make room for a step that predicts far more than the planned one, as from a saddle."""
        if H is not None:
            self.replace_matrix(H)
            self.region.radius = max(self.region.radius, SQP_STEP.saddle_radius)
        elif not self.plan().at_edge:
            self.region.scale = np.maximum(self.region.scale, np.abs(found.s) / self.region.radius)
            self.solution = None

    def step(self, point: Iterate) -> Iterate | None:
        """Try steps in a shrinking trust region until one is accepted.

        None if they are lost in rounding, or if noise or poor differences seem to spoil them.
        """
        nlp, merit, region = self.nlp, self.merit, self.region
        region.cut, checked, blind, smooth_misfit = False, False, 0, inf
        for _ in range(SQP_STEP.most_trials):
            found = self.plan()
            penalties, reduction = merit.terms(point, found)
            noise = merit.noise(point, found, penalties)
            blind += reduction <= noise
            x = self.subproblem.destination(found)
            if blind > STEP_TRIALS.max_blind or not 0 < kernels.max_distance(x, point.x) < inf:
                return None
            first = trial = nlp.landed(point, x)
            if trial.f == inf and self._keeps_off_edges(point):
                continue
            ratio = -inf
            if merit.admits(point, trial):
                ratio, trial = self._judge(
                    point, found, trial, penalties, max(reduction, 0.0), noise
                )
            if ratio > SQP_STEP.accepted_ratio and self._accept(
                point, found, trial, penalties, ratio
            ):
                return trial
            if self._keeps_off_edges(point):  # the derivatives have failed
                continue
            self.state, self.solution = self._warm(found), None
            short = kernels.max_abs(found.s / point.data.lengths) < SQP_STEP.short_step
            if short and nlp.coarse and not checked:
                checked = True
                if not nlp.differences_hold(point):
                    return None
            if first.f < inf and self._add_cuts(point, first, short):
                continue
            if region.drop_offsets(point, found):
                self.model.reset()
                self.merit.norms[:] = 0
                self.prepare(point)
                continue
            if first.f < inf:
                self._stiffen(point, first, found)
            share = region.rejected(point, found, ratio)
            # The misfit of a smooth model falls faster than the step, and that of noise not at all.
            misfit = (1 - ratio) * reduction
            if self.wary and short and inf > misfit > smooth_misfit:
                self.wary = False
                return None
            smooth_misfit = misfit * share**0.5
        return None

    def _keeps_off_edges(self, point: Iterate) -> bool:
        """If a trial has just found an edge of the domain, leave less room on that side alone."""
        if self.nlp.edges is None or not self.nlp.edges.is_news:
            return False
        self._confine(point)
        return True

    def _confine(self, point: Iterate) -> None:
        if (room := self.nlp.room(point)) is not None:
            ends = np.where(self.resting, point.x, [room.lower, room.upper])
            self.subproblem.confine(Box(*ends))
        self.solution = None

    def _add_cuts(self, point: Iterate, trial: Iterate, short: bool) -> bool:
        """If a failed trial shows a kink, pose the subproblem again with its cutting planes."""
        if not ((short or self.cuts.all) and self.cuts.add(point, trial)):
            return False
        self._pose(point, self.subproblem.H)
        return True

    def _stiffen(self, point: Iterate, trial: Iterate, found: Solution) -> None:
        """Give the model the curvature that a failed trial shows it to lack."""
        if (stiffer := self.model.refuted(point, trial, found.y)) is not None:
            self.replace_matrix(stiffer)

    def _warm(self, found: Solution) -> Array:
        """The next warm start. The edges of the region would bias an indefinite subproblem."""
        return found.state * found.held if self.model.second_order else found.state

    def _judge(
        self,
        point: Iterate,
        found: Solution,
        trial: Iterate,
        penalties: Array,
        reduction: float,
        noise: float,
    ) -> tuple[float, Iterate]:
        """The ratio of the actual to the predicted reduction, and the point that has it."""
        data, subproblem = point.data, self.subproblem

        def ratio(f: float, violations: Array) -> float:
            fall = point.f - f + float(penalties.dot(data.violation - violations))
            value = (fall + 2 * noise) / (reduction + 2 * noise + TINY)
            if found.violation is None or reduction <= noise:
                return value
            # While the rows cannot be met, no fall in f excuses a greater violation.
            worse = subproblem.total(violations) > subproblem.total(
                data.violation + data.constraint_noise
            )
            return min(value, 0.0) if worse else value

        plain = ratio(trial.f, trial.data.violation)
        if plain >= SQP_TRUST_REGION.good_ratio or self.kept.all() or found.normals is not None:
            return plain, trial
        return self._judge_corrected(point, found, trial, plain, ratio)

    def _judge_corrected(
        self,
        point: Iterate,
        found: Solution,
        trial: Iterate,
        plain: float,
        ratio: Callable[[float, Array], float],
    ) -> tuple[float, Iterate]:
        """The same with a second-order correction, for a trial whose own ratio is `plain`.

        A short correction is only estimated, and left to the next step. Another may be evaluated.
        """
        nlp, data, subproblem = self.nlp, point.data, self.subproblem
        held = found.held[nlp.n :] & ~self.kept
        errors = (trial.data.c - data.c - data.A @ (trial.x - point.x)) * ~self.kept
        estimated = ratio(trial.f - float(found.y.dot(errors * held)), trial.data.violation * ~held)
        if estimated <= max(plain, SQP_TRUST_REGION.poor_ratio):
            return plain, trial
        # The length of the correction, over that of the step.
        size = (
            kernels.max_abs(errors * held / (data.sizes @ subproblem.scale + TINY)) / found.length
        )
        deferred = SQP_STEP.deferred_correction
        if size <= deferred and self.merit.debt < SQP_MERIT.credit and self.wary:
            if size <= deferred / 2:
                return estimated, trial
            return min(estimated, SQP_TRUST_REGION.good_ratio / 2), trial
        if plain > SQP_STEP.accepted_ratio or size > 1:
            return plain, trial
        x = subproblem.destination(subproblem.corrected(found, errors))
        if not 0 < kernels.max_abs((x - trial.x) / subproblem.scale) < found.length:
            return plain, trial
        other = nlp.landed(point, x)
        return (ratio(other.f, other.data.violation), other) if other.f < inf else (plain, trial)

    def _accept(
        self, point: Iterate, found: Solution, trial: Iterate, penalties: Array, ratio: float
    ) -> bool:
        """Make the trial the next iterate. False if its derivatives are not finite."""
        nlp, region = self.nlp, self.region
        nlp.set_multipliers(trial, found.y)
        if not nlp.admit(trial):
            return False
        nlp.visit(trial)
        self.model.update(point, trial, region.sizes, curved=not self.cuts.all)
        H = self.model.matrix(trial, region.sizes)
        if H is None:
            return False
        self.merit.record(point, trial, penalties)
        region.accepted(point, trial, found, ratio)
        self.state = np.where(self.equal, -HELD, self._warm(found))
        self.least_penalty = 0.0 if found.violation is None else found.penalty
        self.wary = self.wary or kernels.max_abs(found.s / point.data.lengths) > SQP_STEP.long_step
        self._pose(trial, H, forget=found.violation is None)
        return True

    def jump(self, point: Iterate) -> bool:
        """Go on from a point that no step led to."""
        self.nlp.visit(point)
        self.restart()
        return self.prepare(point)
