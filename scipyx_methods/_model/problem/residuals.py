"""A vector of residuals, its Jacobian, and the cost that they define."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..._inputs.arrays import FLOAT64, as_matrix, as_real, as_vector, precision_of, split_mask
from ..._inputs.box import Box
from ..._inputs.calls import UserFunction, capacity_for, undefined_matrix
from ..._inputs.thresholds import CALL_ORDER
from ..._kernels import kernels
from ..._kernels.deadline import BudgetSpent
from ..._outcome import Counts, FitReached, Outcome
from ..._typing import EPS, TINY, Array, Function, squared
from ..differences.found import LARGEST_UNSEARCHED, FoundDifferences, require_dense
from ..differences.ill_conditioned import resolve_weak_directions
from ..differences.jacobian import JacobianDifferences
from ..differences.layout import DenseLayout, Layout
from ..differences.noise import Noise, measure_noise
from ..differences.stencil import StepRule
from ..differences.thresholds import CROOKED
from .linearization import CheckedOperator, FitPoint, Linearization, scale_rows
from .loss import Loss
from .point import CREDIBLE_NOISE, UNKNOWN, Point, Problem
from .thresholds import FIT_STEP, LEAST_CURVATURE

NEARBY = 1e-3  # while |F| is within this share of what it was, measured noise replaces the bound
DEVIATIONS = 4.0  # of measured noise, beyond which a difference is real


def _no_model(point: FitPoint) -> None:
    return None


class Residuals(Problem[Linearization]):
    """The cost is half the squared `order`-norm of F, or what `loss` makes of it."""

    def __init__(
        self,
        fun: Function,
        x0: Array,
        args: tuple[Any, ...],
        jac: Function | None,
        box: Box | None,
        rule: StepRule,
        layout: Layout | None = None,
        loss: Loss | None = None,
        order: float = 2,
    ) -> None:
        super().__init__(x0, box)
        self.loss, self.order, self.given_box = loss, order, box
        self.shape: tuple[int, ...] = (-1,)
        self.fun = UserFunction(fun, args, self._as_residuals, 0, self._undefined)
        self.jac = None
        if jac is not None:
            self.jac = UserFunction(jac, args, self._as_jacobian, 0, self._undefined_jacobian)
            self.jac.follow([self.fun], box, self.widths, CALL_ORDER.matrix_patience)
            self.fun.spare = self._spare
        self.differences: JacobianDifferences | None = None
        self.pattern_given = layout is not None
        self.unsearched = jac is None and layout is None and self.n > LARGEST_UNSEARCHED
        if self.unsearched:
            self.differences = FoundDifferences(self.fun, self.x0, rule, box, EPS)
        elif jac is None:
            self.differences = JacobianDifferences(self.fun, self.x0, rule, box, EPS, layout)
        self.exact = jac is not None or rule.scheme == "cs"
        self._forget()
        self.least_radius = FIT_STEP.least_radius
        self.start_sizes = np.maximum(np.abs(self.x0), 1.0)
        self.differenced_jacobians = self.difference_calls = self.search_calls = 0
        self.max_nfev = inf
        # Builds the model at a point whose Jacobian has been replaced.
        self.relinearized: Callable[[FitPoint], object] = _no_model

    def _forget(self) -> None:
        """Drop what the iterates have taught."""
        self.coarse = self.differences is not None and self.differences.one_sided
        self.measured = Noise() if self.differences is None else self.differences.noise
        self.row_weights: Array | None = None  # of equations, which a root does not depend on
        self.roughness: Array | float = 0.0
        self.largest_columns: Array | float = 0.0  # of the Jacobian, so far

    @property
    def nfev(self) -> int:
        return self.fun.calls - self.difference_calls

    @property
    def njev(self) -> int:
        return self.differenced_jacobians if self.jac is None else self.jac.calls

    def counts(self, nit: int = 0) -> Counts:
        return Counts(nit, self.nfev, self.njev, 0, self.fun.calls)

    def count_from(self, counts: Counts) -> None:
        """Of an earlier stage. The functions know their own calls, but not what those were for."""
        self.differenced_jacobians = counts.njev
        self.difference_calls = max(self.fun.calls - counts.nfev, 0)

    def resume(self, outcome: Outcome[FitReached]) -> FitPoint:
        """Go on from a routine stage, at its best point. That is x0 itself unless it has moved."""
        self.count_from(outcome.counts)
        best = outcome.best
        if best.f < inf and (best.x != self.x0).any():
            self.best = self.point_with(best.x, best.F)
        return self.best

    @property
    def relative_noise(self) -> float:
        return 0.0 if self.differences is None else self.differences.relative_noise

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """As SciPy counts: calls for differences are left out, unless a Jacobian was given."""
        if self.differences is None:
            yield
            return
        limit, nfev, self.max_nfev = self.max_nfev, self.nfev, inf
        try:
            yield
        finally:
            self.max_nfev, self.difference_calls = limit, self.fun.calls - nfev

    def start(self) -> Point:
        F = self.fun(self.x0)
        if kernels.max_abs(F) == inf:
            raise ValueError("Residuals are not finite in the initial point x0.")
        self.fun.capacity = capacity_for(self.n, F.size)
        self.fun.keep(self.x0, F)
        if self.differences is not None:
            self.differences.eps = self.eps
        self.best = self.point_with(self.x0, F)
        self.first_value, self.first_residuals = self.best.f, F
        return self.best

    def confine(self, box: Box | None) -> None:
        """Keep to other bounds, which lie within the `given_box`."""
        self.box = box
        if self.differences is not None:
            self.differences.box, self.differences.plain = box, False

    def is_dense(self) -> bool:
        """Whether a Jacobian takes a call for each variable. A pattern is looked for first."""
        if self.unsearched:
            assert isinstance(self.differences, FoundDifferences)
            self.unsearched, calls = False, self.fun.calls
            with self.measuring():
                self.differences.search(self.x0)
            self.search_calls = self.fun.calls - calls
        return self.differences is not None and isinstance(self.differences.layout, DenseLayout)

    def begin_again(self, point: FitPoint) -> FitPoint:
        """A copy of a point to start from, as if no step had been taken."""
        if self.differences is not None:
            self.differences.restart(self.x0)
        self._forget()
        self._visited.clear()
        self.best = self.point_with(self.best.x, self.best.data.F)
        self.first_value = squared(kernels.norm(self.first_residuals)) / 2
        twin = self.point_with(point.x, point.data.F)
        if point.g is not UNKNOWN:
            self.inherit(twin, point, build=False)
        return twin

    def noise(self, point: FitPoint) -> float:
        size = sqrt(2 * abs(point.f))
        assumed = 2 * self.eps * size * (2 * size + point.data.magnitude)
        if not self.measured.known:
            return assumed
        nearby = abs(kernels.norm(point.data.F) - self.measured.size) <= NEARBY * self.measured.size
        floor = squared(self.eps * point.data.magnitude) if nearby else assumed
        return max(floor, self.measured_noise(point))

    def deviations(self, point: FitPoint) -> Array:
        """The measured noise in each residual."""
        F = point.data.F
        return np.broadcast_to(self.measured.at(kernels.norm(F)), F.shape)

    def measured_noise(self, point: FitPoint) -> float:
        """The error in the cost that is due to the noise measured in the residuals."""
        data, deviations = point.data, self.deviations(point)
        if self.order != 2:
            spread = DEVIATIONS * kernels.norm(deviations.copy())
            return spread * (sqrt(2 * point.f) + spread)
        deviations = deviations * (1.0 if data.weights is None else data.weights)
        linear, square = kernels.norm(data.r * deviations), float(deviations.dot(deviations))
        return DEVIATIONS * (linear + square + 2 * self.eps * point.f)

    def length_scale(self, point: FitPoint) -> float:
        """In the model's metric, where a step of unit length changes F by about one."""
        size = kernels.norm(point.data.r)
        guess = FIT_STEP.first_share * kernels.norm(point.curvature.metric * point.x)
        return max(min(guess, FIT_STEP.greatest_radius * size), self.least_radius * size, TINY)

    def reckless(self, point: FitPoint, step: Array) -> bool:
        """A column that has faded invites a huge step, although its fading shows F to be curved."""
        if kernels.relative_size(step, point.x, self.start_sizes, 1.0) <= FIT_STEP.reckless:
            return False
        model, sizes = point.curvature, np.maximum(np.abs(point.x), self.start_sizes)
        faded = np.sqrt(np.asarray(model.diagonal())) < FIT_STEP.faded * self.largest_columns
        return bool((faded & (np.abs(step) > FIT_STEP.reckless * sizes)).any())

    def learn_noise(self, point: FitPoint) -> bool:
        with self.measuring():
            deviation = measure_noise(self.fun.many, point.x, self.safe_lengths(point), self.box)
        if deviation is None:
            deviation = np.zeros_like(point.data.F)
        return self._record_noise(point, deviation)

    def adopt_roughness(self, point: FitPoint, jumps: Array) -> None:
        """Treat jumps in F, which are too far apart to measure, as noise from now on."""
        self.roughness = np.maximum(self.roughness, jumps)
        self._record_noise(point, self.deviations(point))

    def _record_noise(self, point: FitPoint, deviation: Array) -> bool:
        data, assumed, deviation = (
            point.data,
            self.noise(point),
            np.maximum(deviation, self.roughness),
        )
        credible = CREDIBLE_NOISE * (kernels.norm(self.first_residuals) + data.magnitude)
        deviation *= min(credible / (kernels.norm(deviation) + TINY), 1.0)
        if self.differences is None:
            self.measured.record(deviation, kernels.norm(data.F))
        else:
            self.differences.record_noise(point.x, data.F, data.J, deviation)
        changed = not assumed / 3 <= self.noise(point) <= 3 * assumed
        if changed and not (self.exact or self.coarse):
            self.linearize_again(point)
        return changed

    def differences_hold(self, point: FitPoint) -> bool:
        if not self.coarse or self.differences is None:
            return True
        calls = self.fun.calls
        try:
            return self.differences.checks_out(point.x, point.data.F, point.data.J)
        finally:
            self.difference_calls += self.fun.calls - calls

    def adopt_own_steps(self, point: FitPoint) -> bool:
        """In place of the user's, if F is nothing like straight across those."""
        given, x, F, J = self.differences, point.x, point.data.F, point.data.J
        if given is None or given.rule.automatic or not self.is_dense():
            return False
        if given.rule.scheme in ("3-point", "cs"):  # asked for, unlike those that we have sharpened
            return False
        with self.measuring():
            if not given.misfit_at(x, F, J) > CROOKED:
                return False
        self.differences = JacobianDifferences(self.fun, self.x0, StepRule(), self.box, self.eps)
        self.measured = self.differences.noise
        self.sharpen(point)
        return True

    def sharpen(self, point: FitPoint) -> None:
        if self.differences is not None:
            self.differences.scheme, self.coarse = "3-point", False
            self.linearize_again(point)

    def linearize_again(self, point: FitPoint) -> None:
        """After the differences have changed. The old Jacobian stays if the new one is unusable."""
        fresh = self.point_with(point.x, point.data.F)
        if self.differentiable(fresh) and self.relinearized(fresh) is not None:
            point.g, point.g_max, point.free_g = fresh.g, fresh.g_max, None
            point.data, point.model = fresh.data, fresh.model

    def inherit(self, point: FitPoint, earlier: FitPoint, build: bool = True) -> None:
        """Give a point the Jacobian of one so near that it will do."""
        point.data.accuracy = earlier.data.accuracy
        point.data.column_accuracy = earlier.data.column_accuracy
        point.g = self.attach(point, earlier.data.J)
        point.g_max = kernels.max_abs(point.g)
        if build:
            self.relinearized(point)

    def copy_of(self, point: FitPoint) -> FitPoint:
        twin = self.point_with(point.x, point.data.F)
        self.inherit(twin, point)
        return twin

    def weigh(self, point: FitPoint, weights: Array) -> None:
        """Go on from this point, with the cost of the weighted residuals."""
        self.row_weights = weights
        twin = self.copy_of(point)
        point.f, point.g, point.g_max, point.free_g = twin.f, twin.g, twin.g_max, None
        point.data, point.model, self.best = twin.data, twin.model, point
        self.first_value = max(squared(kernels.norm(weights * self.first_residuals)) / 2, point.f)

    def release(self) -> None:
        super().release()
        self.relinearized = _no_model

    def _evaluate(self, x: Array) -> FitPoint:
        if self.fun.calls - self.difference_calls >= self.max_nfev:
            raise BudgetSpent("max_nfev")
        return self.point_with(x, self.fun(x))

    def point_with(self, x: Array, F: Array) -> FitPoint:
        data = Linearization(F)
        if self.row_weights is not None:
            data.r, data.weights = F * self.row_weights, self.row_weights
        if self.loss is not None:
            cost = self.loss.cost(F) if kernels.max_abs(F) < inf else inf
        else:
            size = kernels.norm(data.r) if self.order == 2 else float(np.linalg.norm(F, self.order))
            cost = size * size / 2
        point: FitPoint = Point(x, cost if cost < inf else inf)
        point.data = data
        return point

    def _differentiate(self, point: FitPoint) -> Array:
        if self.differences is None:
            assert self.jac is not None
            J = self.jac(point.x)
        else:
            if self.is_dense() and not self.njev:
                require_dense(point.data.F.size, self.n)
            before = self.fun.calls
            try:
                J = self._differenced(self.differences, point)
            finally:
                self.difference_calls += self.fun.calls - before
            self.differenced_jacobians += 1
        return self.attach(point, J)

    def attach(self, point: FitPoint, J: Any) -> Array:
        """Make J the Jacobian at the point, and return the gradient."""
        data = point.data
        data.J = J
        if self.loss is not None:
            slope, curvature = self.loss.derivatives(data.F)
            weights = np.sqrt(np.maximum(curvature, LEAST_CURVATURE * np.abs(slope) + TINY))
            data.r, data.weights = data.F * slope / weights, weights
        data.A = J if data.weights is None else scale_rows(J, data.weights)
        return data.r.dot(data.A) if type(J) is np.ndarray else data.A.T @ data.r

    def _differenced(self, differences: JacobianDifferences, point: FitPoint) -> Any:
        x, data = point.x, point.data
        J, data.accuracy = differences(x, data.F), differences.accuracy
        if type(J) is not np.ndarray:
            data.column_accuracy = differences.column_accuracy()
        errors = differences.column_errors
        if errors is not None and type(J) is np.ndarray and self.row_weights is None:
            noise = kernels.norm(differences.rounding(x, data.F, J))
            steps = differences.steps(x)
            left = resolve_weak_directions(self.fun, x, data.F, J, steps, errors, noise, self.box)
            data.accuracy = data.accuracy if left is None else left
        return J

    def _spare(self) -> float:
        return self.max_nfev - self.nfev

    def _undefined(self) -> Array:
        return np.full(self.shape, np.nan)

    def _undefined_jacobian(self) -> Any:
        return undefined_matrix(self.shape[0], self.n)

    def _as_residuals(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype == FLOAT64 and value.shape == self.shape:
            return value.copy()
        name, value = "The residuals that fun returns", split_mask(value)[0]
        if self.shape != (-1,):
            F = as_real(value, name)
            if F.size == 1 and not np.isfinite(F).all():  # a bare NaN or inf marks a bad point
                return np.full(self.shape, inf)
            return as_vector(F, self.shape[0], name)
        F = as_real(value, name)
        if F.squeeze().ndim > 1 or F.size == 0:
            raise ValueError(f"{name} must be a non-empty vector, not of shape {F.shape}.")
        self.shape, self.eps = (F.size,), precision_of(value)
        return F.reshape(-1)

    def _as_jacobian(self, value: Any) -> Any:
        name, shape = "The Jacobian that jac returns", (self.shape[0], self.n)
        if type(value) is np.ndarray or not (issparse(value) or isinstance(value, LinearOperator)):
            return as_matrix(split_mask(value)[0], shape, name).copy("K")
        if value.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, not {value.shape}.")
        if issparse(value):
            J = csr_array(value, dtype=float, copy=True)
            J.sum_duplicates()
            return J
        assert self.jac is not None
        return CheckedOperator(value, self.jac.run)
