"""A scalar objective and its gradient."""

from math import inf, isfinite
from typing import Any

import numpy as np

from .._differences.noise import measure_noise
from .._differences.stencil import StepRule
from .._differences.values import Resolution, ValueDifferences
from .._inputs import checks
from .._inputs.arrays import FLOAT64, as_scalar, as_vector, precision_of
from .._inputs.box import Box
from .._inputs.calls import UserFunction, capacity_for
from .._kernels import kernels
from .._typing import EPS, Array, Function
from .point import NOISE_ULPS, UNKNOWN, Point, Problem


class Objective(Problem):
    """`jac` is a function, True if `fun` returns the pair, or None for differences."""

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
        self.first_value = np.nan
        self.start_size = max(kernels.max_abs(self.x0), 1.0)
        self.farthest = 1e20 * self.start_size  # beyond which the problem counts as unbounded
        self._measured_noise = self._measured_at = 0.0
        capacity = capacity_for(self.n)
        self.fun = UserFunction(fun, args, self._as_value, capacity)
        self.jac: UserFunction | None = None
        self.differences: ValueDifferences | None = None
        if self.paired:
            self.fun.convert = self._as_pair
        elif jac is None:
            self.differences = ValueDifferences(self.fun, self.x0, rule, box)
        else:
            self.jac = UserFunction(checks.function("jac", jac), args, self._as_gradient, capacity)

    @property
    def exact(self) -> bool:
        """Whether the gradient is good to rounding."""
        return self.differences is None or self.rule.scheme == "cs"

    def counts(self) -> dict[str, int]:
        if self.paired:
            return {"nfev": self.fun.calls, "njev": self.fun.calls}
        return {"nfev": self.fun.calls, "njev": self.jac.calls if self.jac else self.njev}

    def start(self) -> Point:
        self.best = self.point(self.x0)
        self.first_value = self.value(self.x0) if self.best.f == inf else self.best.f
        return self.best

    def value(self, x: Array) -> float:
        return self.fun(x)[0] if self.paired else self.fun(x)

    def noise(self, point: Point) -> float:
        size = abs(point.f)
        assumed = NOISE_ULPS * self.eps * size
        if not self._measured_noise:
            return assumed
        # Noise may be relative, so a measurement is discounted as f shrinks.
        discount = size / self._measured_at if size < self._measured_at / 4 else 1.0
        return max(assumed, self._measured_noise * discount)

    def resolution(self, point: Point) -> Resolution:
        noise = self.noise(point) / NOISE_ULPS
        magnitude = noise / self.eps
        if not self._measured_noise:  # f may be the small difference of terms as large as at first
            magnitude = max(magnitude, abs(self.first_value))
        return Resolution(self.eps, noise, magnitude)

    def measure_noise(self, point: Point) -> None:
        spread = measure_noise(lambda xs: map(self.value, xs), point.x, point.f, self.box).item()
        # More than this share of f's range is roughness, not rounding.
        credible = 1e-3 * (abs(point.f) + abs(self.first_value - point.f))
        self._measured_noise = max(min(NOISE_ULPS * spread, credible), 5e-324)
        self._measured_at = abs(point.f)

    def go_central(self, point: Point) -> bool:
        """Leave forward differences for central ones, if that is still to do."""
        if self.differences is None or not self.differences.coarse:
            return False
        self.differences.scheme = "3-point"
        self.redo_gradient(point)
        return True

    def extrapolate(self, point: Point) -> bool:
        """Cancel the truncation error of central differences, if that is still to do."""
        differences = self.differences
        if differences is None or differences.extrapolate or self.rule.scheme is not None:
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
        point = Point(x, f if isfinite(f) else inf)
        if self.paired:
            point.data = value[1]
        return point

    def _differentiate(self, point: Point) -> Array:
        if self.jac is not None:
            return self.jac(point.x)
        if self.differences is None:
            return point.data
        self.njev += 1
        return self.differences.gradient(point.x, point.f, self.resolution(point))

    def _as_value(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        number = as_scalar(value, "The value that fun returns")
        if isfinite(number):
            self.eps = precision_of(value)
        return number

    def _as_gradient(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == self.x0.shape:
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
