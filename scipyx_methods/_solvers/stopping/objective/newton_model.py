"""A Hessian at one point, its Newton step, and probes of f where the Hessian is unreliable."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector
from ...._model.curvature.base import Curvature, Factorable
from ...._model.curvature.boxed import Boxed
from ...._model.curvature.dense import Dense
from ...._model.curvature.equilibrated import inspect_equilibrated
from ...._model.curvature.krylov import Krylov
from ...._model.problem.hessian import Hessian
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._typing import TINY, Array, squared
from ..lengths import covered, lengths, reach, storage_reduction, vanished_reduction
from ..probing.eigenvalues import (
    ConjugateBasis,
    check_weakest,
    probe_silent,
    refine_eigenvalues,
    split,
    try_level,
)
from ..probing.probes import Probes
from ..probing.spot_check import spot_check
from ..thresholds import MARGIN, OBJECTIVE_TEST, VARIABLE_LENGTHS


class NewtonModelThresholds(NamedTuple):
    largest_refined: int = 2000  # variables: an eigenvalue decomposition then takes about a second
    # A Hessian is reused within this many of its Newton steps, and the share `farthest_reuse` of
    # the travel, of where it was measured, and always within the share `always_reused`. Wider
    # limits save measurements, but risk a stale model.
    reuse_steps: float = 10.0
    farthest_reuse: float = 1e-2
    always_reused: float = 1e-6
    # Weak directions wait for a last step along the others, if those promise under this share of f.
    nearly: float = 1e-5
    stretches: tuple[float, ...] = (4.0, 30.0, 1000.0)  # of a step that may have ended short
    all_of_f: float = 1e-3  # f tends to zero if the predicted reduction equals it to this share


NEWTON_MODEL = NewtonModelThresholds()


class NewtonModel:
    """Without `with_step`, it only looks for negative curvature."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        model: Curvature,
        seek_saddle: bool,
        with_step: bool = True,
    ) -> None:
        self.objective, self.point, self.model = objective, point, model
        self.free, diagonal = objective.free(point), model.diagonal()
        self.stiffness = None if diagonal is None else np.sqrt(np.abs(diagonal)) * self.free
        g = objective.free_gradient(point) if with_step else np.zeros_like(point.g)
        if isinstance(model, Krylov) and with_step and self.free.any():
            guess = reach(objective, point, None)
            self.found, self.stiffness = inspect_equilibrated(
                model, g, self.free, guess, seek_saddle
            )
        else:
            view = model if objective.box is None else Boxed(model, objective.box, point.x, point.g)
            self.found = view.inspect(g, seek_saddle)
        self.step, reduction = self.found.step, -float(g.dot(self.found.step)) / 2
        self.predicted_reduction = reduction if reduction >= 0 else inf
        self.final = self.unprobed = self.resolved = self.checked = self.awaits_noise = False
        self.singular = False  # whether the Hessian has left directions to be probed
        self.refined: ConjugateBasis | None = None
        self.downhill: Array | None = None  # the weak directions, if f fell away along them
        self.postponed = False  # whether they were left for when f has fallen further
        self.missed = 0.0  # a reduction on which f and the model disagree
        # The reduction that probes have found and a differenced gradient is too inexact to show.
        self.blur = 0.0
        self.lower: Point | None = None
        self.slightly_lower: Point | None = None  # by too little to follow, if the valley levels

    def newton(self, point: Point) -> tuple[Array, float]:
        """The step and its predicted reduction, here or at a point that the model `serves`."""
        if point is self.point or self.refined is None:
            return self.step, self.predicted_reduction
        basis = self.refined.basis
        there = ConjugateBasis(basis, self.objective.free_gradient(point) @ basis)
        return there.step, there.predicted_reduction

    def serves(self, point: Point, slowed: bool) -> bool:
        objective = self.objective
        if self.refined is None or self.missed or (self.postponed and not self._may_vanish(point)):
            return False
        shown = 0.0 if slowed else self.newton(point)[1]
        if self.blur > max(MARGIN.spurious_reduction * objective.noise(point), shown):
            return False
        travel = covered(objective, point, self.stiffness, abs(self.point.f)) + TINY
        away = kernels.max_abs((point.x - self.point.x) / travel)
        expected = NEWTON_MODEL.reuse_steps * kernels.max_abs(self.step / travel)
        if away > max(min(expected, NEWTON_MODEL.farthest_reuse), NEWTON_MODEL.always_reused):
            return False
        if self.has_level_direction:  # across a kink, it may have gained a slope
            slopes = [
                abs(objective.free_gradient(each)).dot(travel) for each in (point, self.point)
            ]
            if slopes[0] > slopes[1] + NEWTON_MODEL.nearly * (abs(point.f) + objective.fall(point)):
                return False
        return objective.box is None or bool((objective.free(point) == self.free).all())

    def _may_vanish(self, point: Point) -> bool:
        """Whether the strong directions still account for nearly all of f."""
        floor = vanished_reduction(self.objective, point, self.stiffness)
        floor += self.objective.noise(point) + storage_reduction(point, self.stiffness)
        return abs(point.f) <= max(floor, MARGIN.mismatch * self.newton(point)[1])

    @property
    def has_level_direction(self) -> bool:
        return self.refined is not None and self.refined.basis.shape[1] < self.free.sum()

    def spread(self, point: Point, step: Array, reduction: float) -> float | None:
        """See `Evidence.spread`. None if only products with the Hessian are known."""
        model, free = self.model, self.free
        sizes = lengths(self.objective, point, step, self.stiffness) + TINY
        if self.refined is not None:
            deviations = np.linalg.norm(self.refined.basis, axis=1)
            return inf if self.postponed else sqrt(2 * reduction) * (deviations / sizes).max()
        if not isinstance(model, Factorable) or not free.any():
            return None
        # Hutchinson's estimate of the sum over the variables, from one solve.
        push = (np.sign(start_vector(sizes.size)) / sizes)[free]
        yielded = (model if free.all() else model.restrict(free)).newton(push)
        return None if yielded is None else sqrt(abs(2 * reduction * push.dot(yielded)))

    def inverse(self) -> Array | None:
        """A positive definite inverse Hessian, if the eigenvalues were refined."""
        if self.refined is None:
            return None
        basis = self.refined.basis
        if self.downhill is not None:
            basis = np.hstack([basis, self.downhill])
        inverse = basis @ basis.T
        # Variables that are held on a bound may have to move later.
        diagonal = np.abs(self.model.as_matrix().diagonal())
        spare = np.where(diagonal > 0, 1 / diagonal, inverse.diagonal().max(initial=0.0) or 1.0)
        inverse += np.diag(np.where(self.free, 0.0, spare))
        return inverse

    def _probes(self) -> Probes:
        objective, point = self.objective, self.point
        storage = storage_reduction(point, self.stiffness)
        return Probes(objective, point, objective.noise(point), storage)

    def leave_saddle(self) -> Point | None:
        """The errors of a Hessian can look like one all along a level valley, so it must matter."""
        if self.found.negative is None:
            return None
        probes = self._probes()
        self._follow_negative(probes, reach(self.objective, self.point, self.stiffness))
        return probes.lower(OBJECTIVE_TEST.acceptable * self.objective.fall(self.point))

    def resolve(self, hessian: Hessian, noise_known: bool) -> bool:
        """Measure f along the directions in doubt. False if that needs the noise to be known."""
        dense = isinstance(self.model, Dense) and self.objective.n <= NEWTON_MODEL.largest_refined
        sure = self.found.definite and self.found.negative is None
        if self.resolved or (sure and not hessian.differenced):
            return True
        probes, limits = self._probes(), reach(self.objective, self.point, self.stiffness)
        if not dense:
            self._follow_negative(probes, limits)
            self._probe_weakest(probes, limits)
            self._probe_valley(probes, limits)
        elif not self._refine_spectrum(probes, limits, hessian, noise_known):
            return False
        self._compare(probes)
        self.resolved = True
        return True

    def _refine_spectrum(
        self, probes: Probes, limits: Array, hessian: Hessian, noise_known: bool
    ) -> bool:
        objective, point, matrix = self.objective, self.point, self.model.as_matrix()
        errors = hessian.errors()[0] * np.abs(matrix)
        if hessian.differenced is not None:
            errors += hessian.differenced.entry_errors()
        spectrum = split(matrix, errors, self.free)
        if objective.flat and not objective.exact and (self.final or not spectrum.weak.size):
            check_weakest(probes, spectrum)
        strong, weak = spectrum.strong, objective.tangents(point, spectrum.weak)
        self.singular = bool(weak.size or spectrum.silent.any())
        first = ConjugateBasis(strong, objective.free_gradient(point) @ strong)
        promised, size = first.predicted_reduction, probes.size
        floor = max(probes.noise, vanished_reduction(objective, point, self.stiffness))
        # Weak directions can wait while the others predict a reduction of all f. They are also
        # skipped once f has fallen to zero, within its noise.
        self.postponed = weak.size > 0 and abs(promised - point.f) < NEWTON_MODEL.all_of_f * point.f
        # Near the end they wait for a step along the others, whose slopes would spoil the probes.
        self.unprobed = self.singular and not self.final and promised <= NEWTON_MODEL.nearly * size
        if self.unprobed or self.postponed or abs(point.f) <= floor < objective.fall(point):
            if spectrum.negative is not None and not self.unprobed:
                probes.leave_saddle(spectrum.negative, -1.0, limits)
            self.refined, self.step, self.predicted_reduction = first, first.step, promised
            return True
        if spectrum.negative is not None:
            probes.leave_saddle(spectrum.negative, -1.0, limits)
        weak = try_level(probes, strong, weak, limits) * sqrt(probes.target_difference)
        if not probes.escaped:
            self.awaits_noise = bool(weak.size) and not noise_known
            if self.awaits_noise:
                return False
            # Its row may be heard, but a slope with no curvature still shows a forgotten unit.
            unbent = (np.abs(matrix) <= errors).diagonal() & (point.g != 0) & self.free
            silent = spectrum.silent | (unbent & objective.exact)
            weak = np.hstack([weak, probe_silent(probes, silent, limits)])
        self.refined = refine_eigenvalues(probes, strong, weak, limits)
        self.step, self.predicted_reduction = self.refined.step, self.refined.predicted_reduction
        self.missed = max(self.missed, self.refined.along_valley)
        if objective.differences is not None:
            basis = self.refined.basis
            unseen = np.abs(self.refined.slopes - objective.free_gradient(point) @ basis)
            unseen = np.minimum(unseen, objective.differences.error @ np.abs(basis))
            self.blur = float(unseen.dot(unseen)) / 2
        self.downhill = spectrum.weak if probes.distant else None
        return True

    def _follow_negative(self, probes: Probes, limits: Array) -> None:
        direction = self.found.negative
        if direction is not None and (curvature := direction.dot(self.model.dot(direction))) < 0:
            probes.leave_saddle(direction, float(curvature), limits)

    def _probe_weakest(self, probes: Probes, limits: Array) -> None:
        """Products by differences overstate a curvature that is below their errors."""
        weak = self.step if self.found.weak is None else self.found.weak
        if not weak.any() or probes.escaped:
            return
        first = VARIABLE_LENGTHS.first_probe / kernels.max_abs(weak / limits)
        line = probes.line(first * weak, limits)
        if line and line.predicted_reduction > max(self.predicted_reduction, probes.noise):
            self.step = -line.slope / line.second_difference * line.step
            self.predicted_reduction = line.predicted_reduction

    def _probe_valley(self, probes: Probes, limits: Array) -> None:
        """A long step along a weak direction strays up the sides of its valley, and so ends short.

        So longer ones are tried, each with a step back down to the floor, while f keeps its slope.
        """
        objective, point, gain = self.objective, self.point, self.predicted_reduction
        long = kernels.max_abs(self.step / limits) > NEWTON_MODEL.farthest_reuse
        slight = probes.clear < gain <= OBJECTIVE_TEST.acceptable * probes.size
        if self.found.weak is None or not (objective.exact and long and slight and self.free.all()):
            return
        for stretch in NEWTON_MODEL.stretches:
            with objective.fun.excursion.far:
                far = objective.moved(point, stretch * self.step)
                if far is None or far.f == inf or not objective.differentiable(far):
                    return
                back = self.model.inspect(far.g, False).step
            if not probes.change(far.x - point.x + back) < -stretch * gain:
                return

    def _compare(self, probes: Probes) -> None:
        """Record what the model missed, and any probed point that beats its prediction."""
        objective, point = self.objective, self.point
        outdone = MARGIN.mismatch * self.predicted_reduction
        lower = probes.lower(0.0 if probes.distant else outdone)
        self.missed = max(self.missed, probes.stair, probes.slight)
        self.slightly_lower = probes.lowest if probes.slight else None
        if probes.denied > outdone and objective.flat:
            self.missed = max(self.missed, probes.denied)
        if lower is not None and probes.distant:  # the model lacks a direction of descent
            self.missed = max(self.missed, point.f - lower.f)
            if self.downhill is not None:
                way = (lower.x - point.x) / sqrt(point.f - lower.f)
                self.downhill = np.column_stack([self.downhill, way])
        if lower is not None and point.f - lower.f > outdone:
            self.lower = lower

    def spot_check(self, point: Point, hessian: Hessian, steps: Array | None) -> Array | None:
        """Once for each model. Returns `steps` for the next, if they have shown a wrong gradient.

        The longer steps of a refined Hessian would hide that.
        """
        if self.checked or self.lower is not None:
            return steps
        objective, stiffness, self.checked = self.objective, self.stiffness, True
        sizes = reach(objective, point, None)
        if steps is None and hessian.differenced is not None:
            steps = hessian.differenced.latest_steps()
        if steps is None:
            steps = OBJECTIVE_TEST.differenced_move * sizes
        second_difference = objective.noise(point) + storage_reduction(point, stiffness) + TINY
        if stiffness is not None:
            second_difference = max(second_difference, squared(kernels.max_abs(stiffness * steps)))
        missed = spot_check(objective, point, self.model.dot, sizes, steps, second_difference)
        self.missed = max(self.missed, missed)
        return steps if objective.exact and 0 < missed < inf else None
