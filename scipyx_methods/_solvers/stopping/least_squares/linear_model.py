"""The linear model of the residuals at one point, and probes where it is unreliable."""

from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._kernels.shift import start_vector
from ...._model.curvature.base import Inspection
from ...._model.curvature.boxed import Boxed
from ...._model.curvature.jacobian import DenseJacobian
from ...._model.decompositions import pinv, svd
from ...._model.problem.linearization import FitPoint
from ...._model.problem.residuals import Residuals
from ...._typing import TINY, Array
from ..evidence import Evidence
from ..lengths import lengths, reach, storage_reduction
from ..probing.eigenvalues import mixtures, probe_silent, refine_eigenvalues
from ..probing.probes import PROBE, Probes
from ..probing.spot_check import spot_check
from ..thresholds import FIT, MARGIN, VARIABLE_LENGTHS


class LinearModelThresholds(NamedTuple):
    """For the probes that check the linear model."""

    # Shares of the parameters' sizes. They crowd towards 1, where a rate on a plateau nears zero.
    open_steps: tuple[float, ...] = (0.03, 0.3, 0.5, 0.7, 0.85, 0.95)
    straight: float = 0.7  # share of the predicted change in F, that a standard error may miss
    least_tested: float = 1e-5  # singular value, along whose direction that is tried
    cancelled: float = 10.0  # times that value, which a part of the direction may leave
    large_residual: float = 10.0  # times the predicted reduction: a cost that will not vanish
    nudge: float = 1e3  # roundings of x, in a step that checks the size of the Jacobian
    overstatement: float = 10.0  # J is too large if it predicts this many times the change in F


class RoughnessThresholds(NamedTuple):
    """When residuals are taken to have kinks or jumps."""

    # The stretched step is followed by this share of it, and by the share `shortest` of the Gauss-
    # Newton step. Each tenfold shortening cuts the miss of smooth residuals a hundredfold.
    shortening: float = 0.1
    shortest: float = 0.01
    # Residuals are rough if they clearly miss the model: by the share `miss` of their change, and
    # by `excess` times what a longer step implies for smooth ones.
    miss: float = 1e-2
    excess: float = 3.0
    # A miss whose square is the cost over this is nearly as large as F, and no longer quadratic.
    saturated: float = 9.0


LINEAR_MODEL = LinearModelThresholds()
RESIDUAL_ROUGHNESS = RoughnessThresholds()


class LinearModel:
    """Its step is the undamped one, so a step that is short only for its damping never passes."""

    def __init__(self, residuals: Residuals, point: FitPoint) -> None:
        self.residuals, self.point, self.g = residuals, point, point.g
        self.dense: DenseJacobian | None = None  # of the free variables
        self.condition = 1.0
        self.found, reduction = self._solve()
        self.step, self.predicted_reduction = self.found.step, reduction if reduction < inf else inf
        self.true_newton: Evidence | None = None
        self.probed = self.overstated = self.beaten = False

    def _solve(self) -> tuple[Inspection, float]:
        point, box = self.point, self.residuals.box
        model = point.curvature
        if not isinstance(model, DenseJacobian) or (box is not None and not self.free.any()):
            view = model if box is None else Boxed(model, box, point.x, point.g)
            found = view.inspect(point.g, False)
            return found, abs(float(point.g.dot(found.step))) / 2
        dense = self._adopt(model if box is None else model.restrict(self.free))
        full = dense.step(dense.g, inf, 0.0, 0.0, 0.0)
        step = full.s if box is None else self._embed(full.s)
        return Inspection(step, None, len(dense.spectrum) == dense.g.size), full.decrease

    def _adopt(self, model: DenseJacobian) -> DenseJacobian:
        """In doubt, scale by the columns as they are now, and not as they once were."""
        self.dense = model.rescaled() if model.condition * model.accuracy > FIT.blurred else model
        self.condition = self.dense.condition
        return self.dense

    def _embed(self, steps: Array) -> Array:
        full = np.zeros((*steps.shape[:-1], self.free.size))
        full[..., self.free] = steps
        return full

    @cached_property
    def free(self) -> Array:
        return self.residuals.free(self.point)

    @cached_property
    def stiffness(self) -> Array:
        return np.sqrt(np.asarray(self.point.curvature.diagonal()))

    @cached_property
    def heard_condition(self) -> float:
        """That of the columns that are not zero."""
        if self.condition < inf or self.dense is None:
            return self.condition
        sigma = self.dense.spectrum[:, -2]
        full = 0 < sigma.size == np.count_nonzero(self.stiffness[self.free])
        return float(sigma[0] / sigma[-1]) if full else inf

    def lengths(self, step: Array) -> Array:
        return lengths(self.residuals, self.point, step, self.stiffness)

    def rounding_reduction(self) -> float:
        """A reduction whose step would change F by no more than the rounding of its terms."""
        rounding = self.residuals.eps * self.point.data.magnitude
        return 0.0 if self.overstated else rounding * rounding / 2  # a power raises on overflow

    @property
    def has_large_residuals(self) -> bool:
        return LINEAR_MODEL.large_residual * self.predicted_reduction < self.point.f

    @cached_property
    def sizes(self) -> Array:
        """Of the parameters. One that the data leave open by more than that is undetermined."""
        return np.maximum(reach(self.residuals, self.point, self.stiffness), np.abs(self.point.x))

    @cached_property
    def local(self) -> tuple[float, Array] | None:
        """The reduction within the sizes of the parameters, and the directions that go beyond.

        None if the step stays within them, or the Jacobian is not an array.
        """
        A, sizes = self.point.data.A, self.sizes[self.free]
        if self.dense is None or not kernels.max_abs(self.step / self.sizes) > 1:
            return None
        U, sigma, rows = svd(A[:, self.free] * sizes, full_matrices=False)
        parts = np.abs(self.point.data.r @ U)
        reached = np.minimum(parts, sigma)
        return float(reached.dot(parts - reached / 2)), self._embed(rows[parts > sigma] * sizes)

    def accuracy_for_errors(self, left_open: int, error: float) -> float:
        """The singular value of the normalised Jacobian below which a direction is undetermined.

        That covers those `left_open`, but none along which F is straight until it has changed by
        `error`. Such is a background far from the origin, whose parameters may be small by chance.
        """
        A, accuracy = self.point.data.A, self.point.data.accuracy
        if type(A) is not np.ndarray or not self.free.any():
            return accuracy
        norms = np.linalg.norm(A := A[:, self.free], axis=0) + TINY
        _, sigma, rows = svd(A / norms, full_matrices=False)
        if left_open:
            kept, dropped = sigma[max(sigma.size - left_open - 1, 0)], sigma[-left_open]
            accuracy = max(accuracy, min(2 * dropped, sqrt(kept * dropped)))
        doubtful = (sigma > LINEAR_MODEL.least_tested) & (sigma <= accuracy * sigma[0])
        for value, row in zip(sigma[doubtful], rows[doubtful], strict=True):
            # Only the fewest entries that cancel by themselves are moved. The others may have
            # hardly any effect, and be dragged far beyond their sizes.
            order, step = np.argsort(-np.abs(row)), row / norms
            left = np.linalg.norm(np.cumsum((A * step)[:, order], axis=1), axis=0)
            last = int((left <= LINEAR_MODEL.cancelled * value).argmax())
            step[order[last + 1 :]] = 0
            if self._is_straight(self._embed(step) * error / left[last], error):
                accuracy = value / sigma[0] / 2
        return accuracy

    def _is_straight(self, step: Array, error: float) -> bool:
        """Whether F changes as predicted, if that is by about this much."""
        if not kernels.norm(self.point.data.J @ step) < 2 * error:
            return False
        with self.residuals.fun.excursion.far:
            found = self._miss(step)
        if found is None or not (change := kernels.norm(found[1])) > error / 2:
            return False
        return kernels.norm(found[0] - found[1]) < LINEAR_MODEL.straight * change

    def probe_open(self, noise: float, worthwhile: float) -> FitPoint | None:
        """A lower point along the directions that the data leave open, as at a saddle."""
        assert self.local is not None
        probes, scale = self.probes(noise)[0], self.stiffness + TINY
        # Two factors that are both near zero have no telling size, and either alone would gain.
        slopes = self.g * self.free / scale
        for j in np.flatnonzero(slopes * slopes / 2 > worthwhile):
            probes.change(-slopes * (np.arange(slopes.size) == j) / scale)
        probes.change(self.step)  # F may be straight for far more than the sizes
        steps = [*self.local[1], *mixtures(self.local[1])]
        for step in (*steps, *np.negative(steps)):
            last = 0.0
            for t in LINEAR_MODEL.open_steps:
                if not (change := probes.change(t * step)) <= last + probes.noise:
                    break
                last = change
        return probes.lower()

    def probes(self, noise: float) -> tuple[Probes, Array]:
        residuals, point = self.residuals, self.point
        storage = storage_reduction(point, self.stiffness)
        return Probes(residuals, point, noise, storage), reach(residuals, point, self.stiffness)

    def probe_dropped(self, noise: float) -> FitPoint | None:
        """A lower point along the directions that the model has left out."""
        (probes, limits), self.probed = self.probes(noise), True
        silent = self.free & (self.stiffness == 0)
        steps = [] if self.found.weak is None else [self.found.weak]
        if self.dense is not None:
            null = self._embed(self.dense.directions()[len(self.dense.spectrum) :])
            null /= np.abs(null / limits).max(axis=1, keepdims=True)
            steps = list(null[~silent[np.abs(null / limits).argmax(axis=1)]][: FIT.most_probed])
        if silent.sum() <= FIT.most_probed:
            probe_silent(probes, silent, limits)
        # A product of two variables at zero shows only when both move, and in the right ways.
        signs = (-1.0) ** np.cumsum(silent)
        together = [silent * limits, silent * limits * signs] if silent.sum() > 1 else []
        for step in (*together, *mixtures(np.array(steps))):
            step = step / (kernels.max_abs(step / limits) + TINY)
            if not probes.escaped and probes.seek(step, PROBE.nearby[:1]):
                probes.at(step), probes.at(-step)
        for step in steps:
            if not probes.escaped and step.any():
                probes.seek(step / kernels.max_abs(step / limits), PROBE.nearby)
        return probes.lower()

    def true_newton_step(self, noise: float) -> Evidence:
        """Where J is singular and F is not zero, only the cost's true Hessian shows a minimiser."""
        residuals, point, (probes, limits) = self.residuals, self.point, self.probes(noise)
        if self.predicted_reduction <= probes.noise:
            return Evidence(trusted=False)
        if self.free.sum() <= FIT.most_probed:
            steps = self._embed(np.diag(limits[self.free])).T
        else:
            descent = -residuals.free_gradient(point) / (self.stiffness**2 + TINY)
            steps = np.column_stack([self.step, descent])
        second_differences = np.array([step.dot(point.curvature.dot(step)) for step in steps.T])
        longest = VARIABLE_LENGTHS.first_probe / np.abs(steps / limits[:, None]).max(axis=0)
        steps = steps * np.fmin(np.sqrt(probes.target_difference / second_differences), longest)
        found = refine_eigenvalues(probes, steps[:, :0], steps, limits, every=True)
        lower, outdone = probes.lower(), MARGIN.mismatch * found.predicted_reduction
        if lower is not None and (probes.escaped or point.f - lower.f > outdone):
            uphill = residuals.exact and point.g.dot(lower.x - point.x) > probes.noise
            return Evidence(trusted=False, lower=None if uphill else lower)  # then jac is wrong
        # To overrule the linear model, it must have measured every direction.
        if found.floored or found.basis.shape[1] < steps.shape[1] or found.along_valley:
            return Evidence(trusted=False)
        inverse, size = pinv(found.basis / limits[:, None]) / limits, probes.target_difference
        sampled = sqrt(size) * np.abs(found.basis).max(axis=1)
        missed = spot_check(
            residuals, point, lambda v: inverse.T @ (inverse @ v), limits, sampled, size
        )
        return Evidence(found.step, found.predicted_reduction, trusted=not missed)

    def _miss(self, step: Array) -> tuple[Array, Array] | None:
        """The change in F across a step, and what the Jacobian makes of it."""
        residuals, point = self.residuals, self.point
        with residuals.measuring():
            trial = residuals.moved(point, step)
        if trial is None or trial.f == inf:
            return None
        return trial.data.F - point.data.F, point.data.J @ (trial.x - point.x)

    def as_steep_as_modelled(self, attempt: int = 0) -> tuple[Array, bool]:
        """Whether each residual, and F as a whole, changes about as fast as the Jacobian says.

        A Jacobian that is far too large would let any residual pass as rounding. Each `attempt`
        takes another direction.
        """
        n = self.point.x.size
        mix = start_vector(n * (attempt + 1))[-n:] * sqrt(attempt + 1)
        step = LINEAR_MODEL.nudge * self.residuals.eps * np.abs(self.point.x) * (np.sign(mix) + mix)
        found = self._miss(step) or self._miss(-step)
        if found is None:
            return np.zeros(self.point.data.F.size, bool), False
        seen, modelled = LINEAR_MODEL.overstatement * np.abs(found[0]), np.abs(found[1])
        return seen >= modelled, kernels.norm(seen) >= kernels.norm(modelled)

    def roughness(self, error_reduction: float) -> Array | None:
        """What the model misses, if that shrinks no faster than the step does.

        Ripples may be wider than the step, so it is stretched until it predicts `error_reduction`.
        """
        point, reduction = self.point, self.predicted_reduction
        if not (reduction > 0 and self.has_large_residuals):  # a long step shows only curvature
            return None
        stretch, smooth = max(sqrt(error_reduction / reduction), 1.0), inf
        rounding = MARGIN.clear_fall * self.residuals.eps * point.data.magnitude
        for t in (stretch, RESIDUAL_ROUGHNESS.shortening * stretch, RESIDUAL_ROUGHNESS.shortest):
            if (found := self._miss(t * self.step)) is None:
                return None
            miss = np.abs(found[0] - found[1])
            size = kernels.norm(miss)
            least = max(RESIDUAL_ROUGHNESS.miss * t * sqrt(2 * reduction), rounding)
            if size > max(RESIDUAL_ROUGHNESS.excess * smooth * t * t, least):
                return miss
            # Smooth residuals miss by the square of the step, until the miss is as large as F.
            smooth = size / t / t if RESIDUAL_ROUGHNESS.saturated * size * size < point.f else inf
        return None
