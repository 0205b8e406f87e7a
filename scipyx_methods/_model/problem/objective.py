"""A scalar objective and its gradient."""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf, isfinite
from typing import Any

import numpy as np

from ..._inputs import checks
from ..._inputs.arrays import FLOAT64, as_scalar, as_vector, precision_of
from ..._inputs.box import Box
from ..._inputs.calls import UserFunction, capacity_for
from ..._kernels import kernels
from ..._kernels.shift import start_vector, uneven_shares
from ..._outcome import Outcome, Reached
from ..._typing import EPS, TINY, Array, Function
from ..differences.noise import Noise, measure_noise
from ..differences.stencil import StepRule
from ..differences.typical_x import narrowed_widths
from ..differences.values import Resolution, ValueDifferences
from .point import CREDIBLE_NOISE, UNKNOWN, Point, Problem
from .thresholds import GRADIENT_STEPS, NEWTON_STEPS, NOISE_ULPS, PENALTY

LOCAL = 100.0  # once f has shrunk or x grown by this factor, measured noise is only a guide
NOISIER = 3.0  # a measurement within this factor of what was assumed changes nothing
# With noise above this share of f, one-sided differences would leave fewer than five digits.
NOISY = 1e-11
HEAVY_NOISE = 1e-6  # of the range of f: one-sided differences then leave three digits at best
WALL = 1e6 / PENALTY  # share of the ceiling: a value so far above the first may be a lower penalty
WALL_STEP = 1e-4  # share of x: beyond where steps get stuck, and too short for a smooth f to double
SPAN_STEP = 0.03  # share of x: far above noise, and near enough for f to be a parabola


class Objective(Problem[Any]):
    """`jac` is a function, True if `fun` returns the pair, or None for differences."""

    steps_retract = True  # False if the gradient of a point is not the one along the set
    grain = 0.0  # the rounding of larger terms that cancel in f, where its values show that
    ceiling = inf  # a value above it is the user's way to say that f is undefined
    takes_any_value = False  # True where steps are taken even if f rises, and may diverge
    undefined = walled = False  # whether f has lately been so at some point, and just beside x
    began_quiet = False  # whether the first differences have passed their check
    modelled: Callable[[Array], Array] | None = None  # the gradient, in place of differences

    def __init__(
        self,
        fun: Function,
        x0: Array,
        args: tuple[Any, ...],
        jac: Function | bool | None,
        box: Box | None,
        rule: StepRule,
    ) -> None:
        super().__init__(x0, box)
        self.rule = rule
        self.paired = jac is True
        self.gradient_eps = EPS
        self.njev = 0
        self.farthest = inf  # a travel beyond which the problem counts as unbounded
        self.measured = Noise()
        self.measured_sizes = np.zeros(self.n)  # of x, where the noise was measured
        self.first_length = 0.0
        self.credible = True  # False if f was found too irregular for that to be noise
        capacity = capacity_for(self.n)
        self.fun = UserFunction(fun, args, self._as_value, capacity, self._undefined)
        self.jac: UserFunction | None = None
        self.differences: ValueDifferences | None = None
        if self.paired:
            self.fun.convert = self._as_pair
        elif jac is None:
            self.differences = ValueDifferences(self.fun, self.x0, rule, box)
        else:
            jac, lost = checks.function("jac", jac), partial(np.full, self.n, np.nan)
            self.jac = UserFunction(jac, args, self._as_gradient, capacity, lost)
            self.jac.follow([self.fun], box, self.widths)

        self.exact = self.differences is None or rule.scheme == "cs"
        self.coarse = self.differences is not None and self.differences.coarse

    @property
    def gradients(self) -> int:
        """The `njev` of a result."""
        return self.fun.calls if self.paired else self.jac.calls if self.jac else self.njev

    def start(self) -> Point:
        self.origin = self.x0
        self.best = self.point(self.x0)
        self.first_value = self.value(self.x0) if self.best.f == inf else self.best.f
        # A difference across the edge of a penalty like 1e300 would overflow whatever used it.
        if not self.takes_any_value:
            self.ceiling = PENALTY * max(abs(self.first_value), 1.0)
        return self.best

    def resume(self, outcome: Outcome[Reached]) -> None:
        """Go on with the differences of a routine stage that has taken steps."""
        assert outcome.learnt is not None
        self.began_quiet = outcome.learnt.checked
        self.widths[:] = outcome.learnt.widths  # in place: others share them
        self.narrow_to(self.widths)
        # A one-sided gradient is taken again from the same values, and is counted then.
        again = outcome.constrained or not outcome.learnt.central
        self.njev = outcome.counts.njev - again
        if outcome.learnt.unresolved and self.differences is not None:
            self.differences.refine()
            self.coarse = False

    def latest_point(self, outcome: Outcome[Reached]) -> Point:
        """The last iterate of that stage, from the values that it has left."""
        point = self.point(outcome.latest.x)
        self._keep_central(point, outcome)
        return point

    def _keep_central(self, point: Point, outcome: Outcome[Reached]) -> None:
        if outcome.learnt and outcome.learnt.central and self.differences is not None:
            known = self._recalled(outcome.latest)
            point.g, point.g_max = known.g, known.g_max

    def previous_point(self, outcome: Outcome[Reached]) -> Point:
        """The iterate before that. The trials of the step between them count from here on."""
        assert outcome.previous is not None and outcome.learnt is not None
        self.trials += outcome.learnt.trials
        return self._recalled(outcome.previous)

    def _recalled(self, reached: Reached) -> Point:
        """With no call. A fixed variable has no slope."""
        point: Point[Array] = Point(reached.x, reached.f)
        point.data = point.g = np.nan_to_num(reached.g)
        point.g_max = kernels.max_abs(point.g)
        return point

    def release(self) -> None:
        super().release()
        self.modelled = None

    def difference_again(self, point: Point) -> None:
        """After a stage whose gradients were modelled, and which may have ended where it began."""
        self.modelled, point.g, point.model = None, UNKNOWN, None
        self._visited.clear()

    def value(self, x: Array) -> float:
        return self.fun(x)[0] if self.paired else self.fun(x)

    def noise(self, point: Point) -> float:
        size = abs(point.f)
        if not self.measured.known:
            return NOISE_ULPS * max(self.eps * size, self.grain)
        return NOISE_ULPS * max(self.eps * size, self.measured.at(size), self.grain)

    def length_scale(self, point: Point) -> float:
        """The distance travelled, or the length of the first model's own step if that is more."""
        if not self.first_length:
            self.first_length = self._model_length(point)
        return max(kernels.norm(point.x - self.origin), self.first_length)

    def _model_length(self, point: Point) -> float:
        model, g = point.model, self.free_gradient(point)
        if model is None or not g.any():
            return 1.0
        # A Hessian near zero gives any length, and then only the size of x says what is safe.
        safe = max(kernels.norm(point.x), 1.0)
        if model.diagonal() is not None:  # by products, it would cost as much as a step
            step = model.step(point.g, safe, 0.0, 0.0, 0.1)
            if step.shift == 0:
                return min(safe, NEWTON_STEPS * step.length) or 1.0
        curvature = kernels.norm(model.dot(g / kernels.norm(g)))
        return min(
            safe,
            max(GRADIENT_STEPS * kernels.norm(g) / curvature if curvature else 0.0, GRADIENT_STEPS),
        )

    def resolution(self, point: Point) -> Resolution:
        size = abs(point.f)
        local = self.measured.known and size * LOCAL >= self.measured.size
        local = local and bool((np.abs(point.x) <= LOCAL * self.measured_sizes).all())
        return Resolution(self.eps, size, self.fall(point), self.measured.at(size), local)

    def learn_noise(self, point: Point) -> bool:
        local = self.resolution(point).local
        changed = self.measure_noise(point)
        if not self.exact and not self.coarse and (changed or not local):
            self.redo_gradient(point)
        return changed

    def measure_noise(self, point: Point) -> bool:
        def sample(points: Iterable[Array]) -> list[float]:
            values[:] = [self.value_near(point, x) for x in points]
            return values

        assumed, size, values = self.noise(point), abs(point.f), list[float]()
        with self.fun.excursion:
            found = measure_noise(sample, point.x, self.safe_lengths(point), self.box, size or inf)
        deviation = 0.0 if found is None else found.item()
        levels, counts = np.unique(values, return_counts=True)
        stairs = (counts[levels < inf] > 1).sum() > 1  # too wide to pass for noise
        height = max(deviation, np.diff(levels).min() if stairs else 0.0)
        self.irregularity = float(height)
        # Noise that was not there at first comes from a formula that is losing its digits, and a
        # model of the values would only be led further that way.
        if self.began_quiet and NOISY < deviation / self.wall_height(point) < 1:
            self.watches = False
        if self._is_too_rough(point, height):
            self.rough = float(height)
        if self.flat and max(size, self.fall(point)) < NOISIER * NOISE_ULPS * deviation:
            self.learn_span(point)
        credible = CREDIBLE_NOISE * (size + max(self.fall(point), self.span)) / NOISE_ULPS or inf
        self.credible = deviation <= credible
        self.measured_sizes = np.maximum(np.abs(point.x), self.guessed_lengths(point))
        self.measured.record(min(deviation, credible), size)
        return not assumed / NOISIER <= self.noise(point) <= assumed * NOISIER

    def is_heavy(self, point: Point, height: float) -> bool:
        return height > HEAVY_NOISE * (abs(point.f) + max(self.fall(point), self.span))

    def note_irregularity(self, point: Point, height: float) -> bool:
        if self.began_quiet and self._is_too_rough(point, height):
            self.measure_noise(point)  # it may only be digits that are lost
        if self._is_too_rough(point, height):
            self.rough = float(height)
        return bool(self.rough)

    def _is_too_rough(self, point: Point, height: float) -> bool:
        if self.watches and self.is_heavy(point, height):
            self.learn_span(point)
        return self.watches and self.is_heavy(point, height)

    def spans(self, point: Point) -> Array:
        """How far each variable may move, as its size and its travel suggest."""
        sizes = np.maximum(np.maximum(np.abs(point.x), np.abs(self.origin)), self.travel(point))
        sizes = np.where(sizes > TINY, sizes, 1.0)
        return sizes if self.box is None else np.minimum(sizes, self.box.upper - self.box.lower)

    def wall_height(self, point: Point) -> float:
        return abs(point.f) + self.fall(point) + TINY

    def is_at_wall(self, point: Point) -> bool:
        """Whether f is undefined just beside the point, or higher by all its range."""
        moves = np.diag(WALL_STEP * self.spans(point))
        beside = (point.x + move for move in (*moves, *-moves))
        inside = (x for x in beside if self.box is None or self.box.holds(x))
        with self.fun.excursion:
            rises = (self.value_near(point, x) - point.f for x in inside)
            return any(not rise <= self.wall_height(point) for rise in rises)

    def meets_wall(self, point: Point) -> bool:
        if self.watches and self.began_quiet and (self.undefined or self.rough):
            self.walled, self.undefined = self.is_at_wall(point), False
        return self.walled

    def learn_span(self, point: Point) -> None:
        """From a start near the answer, the fall does not show how far f varies. One call does."""
        if not self.span:
            sizes = np.where(point.x == 0, self.widths, point.x)
            x = point.x + SPAN_STEP * sizes * uneven_shares(start_vector(self.n))
            with self.fun.excursion:
                value = self.value_near(point, x if self.box is None else self.box.clip(x))
            self.span = TINY + (abs(value - point.f) / SPAN_STEP**2 if value < inf else 0.0)

    def differences_hold(self, point: Point) -> bool:
        if not self.coarse or self.differences is None:
            return True
        holds = self.differences.checks_out(point.x, point.f, point.g)
        self.began_quiet |= holds and bool(point.g.any())
        return holds

    def narrow_zeros(self, point: Point) -> bool:
        if self.differences is None or not self.rule.automatic:
            return False
        if (widths := narrowed_widths(self.fun, point.x, self.box)) is None:
            return False
        self.narrow_to(widths)
        self.redo_gradient(point)
        return True

    def narrow_to(self, widths: Array) -> None:
        np.minimum(self.widths, widths, out=self.widths)  # in place: others share them
        if self.differences is not None:
            self.differences.widths = self.widths

    def unresolved(self, direction: Array, t: float) -> bool:
        if not self.coarse or self.differences is None:
            return False
        return bool((t * np.abs(direction) <= self.differences.steps).all())

    def refit_steps(self, point: Point) -> None:
        if (
            self.differences is None
            or self.noise(point) > NOISY * abs(point.f)
            or not self.rule.automatic
        ):
            return self.sharpen(point)
        self.differences.fit_steps(point.x, point.f, self.resolution(point))
        return self.redo_gradient(point)

    def sharpen(self, point: Point) -> None:
        if self.differences is not None:
            self.differences.refine()
            self.coarse = False
            self.redo_gradient(point)

    def extrapolate(self, point: Point) -> bool:
        """Cancel the truncation error of central differences, if that is still to do."""
        differences = self.differences
        if differences is None or not differences.can_extrapolate:
            return False
        differences.extrapolate = True
        self.redo_gradient(point)
        return True

    def redo_gradient(self, point: Point) -> None:
        """Difference again, after the scheme or the known noise has changed."""
        old = point.g, point.g_max
        point.g = UNKNOWN
        try:
            self.gradient(point)
        finally:
            if point.g is UNKNOWN or point.g_max == inf:
                point.g, point.g_max = old

    def value_near(self, point: Point, x: Array) -> float:
        """f at x, or at the nearest point of the face that `point` is on."""
        return self.value(x)

    def tangents(self, point: Point, directions: Array) -> Array:
        """A basis of those mixes of the columns along which a step is not taken back."""
        return directions

    def face_gradient(self, point: Point) -> Array:
        """What `gradient_at` gives at an iterate."""
        return point.g if self.flat else self.free_gradient(point)

    def gradient_at(self, x: Array) -> Array:
        """The gradient alone, away from the iterates."""
        if self.jac is not None:
            return self.jac(x)
        if self.paired:
            return self.fun(x)[1]
        return self._differentiate(Point(x, self.fun(x) if not self.exact else 0.0))

    def _evaluate(self, x: Array) -> Point:
        value = self.fun(x)
        f = value[0] if self.paired else value
        point: Point[Array] = Point(x, f if isfinite(f) else inf)
        if self.paired:
            point.data = value[1]
        return point

    def _differentiate(self, point: Point) -> Array:
        if self.jac is not None:
            return self.jac(point.x)
        if self.differences is None:
            return point.data
        if self.modelled is not None:
            return self.modelled(point.x)
        self.njev += 1
        g = self.differences.gradient(point.x, point.f, self.resolution(point))
        if self.differences.contradicted:
            self.measure_noise(point)
            self.differences.contradicted = False
            g = self.differences.gradient(point.x, point.f, self.resolution(point))
        return g

    def _undefined(self) -> Any:
        self.undefined = True
        return (np.nan, np.full(self.n, np.nan)) if self.paired else np.nan

    def _as_value(self, value: Any) -> float:
        if isinstance(value, float):
            number = float(value)
        elif isfinite(number := as_scalar(value, "The value that fun returns")):
            self.eps = precision_of(value) if number <= self.ceiling else self.eps
        if number < WALL * self.ceiling:
            return number
        self.undefined = True
        return inf if number > self.ceiling else number

    def _as_gradient(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype == FLOAT64 and value.shape == self.x0.shape:
            return value.copy()
        gradient = as_vector(value, self.n, "The gradient that jac returns")
        if getattr(value, "itemsize", 0) != 8:
            self.gradient_eps = precision_of(value)
        return gradient

    def _as_pair(self, pair: Any) -> tuple[float, Array]:
        try:
            value, gradient = pair
        except (TypeError, ValueError):
            raise TypeError("With jac=True, fun must return (value, gradient).") from None
        f = self._as_value(value)
        return f, self._as_gradient(gradient) if isfinite(f) else np.full(self.n, np.nan)
