"""Jacobians of vector functions by differences. The Jacobian of a gradient is a Hessian.

An output F_i is computed from terms of size about ``|F_i| + sum_j |J_ij x_j|``, and carries their
rounding. Dividing by the size of column j gives the *length* of variable j: how far it must move
to change the outputs by their own magnitude. A step is sound if it is well above eps lengths.
"""

from collections.abc import Iterable, Iterator
from math import sqrt
from typing import Any

import numpy as np

from .._inputs.box import Box
from .._inputs.calls import UserFunction
from .._kernels import kernels
from .._typing import Array, Solve
from .layout import DenseLayout, Layout
from .noise import measure_noise
from .stencil import (
    COMPLEX_STEP,
    MAX_RETRIES,
    StepRule,
    imaginary_part,
    initial_widths,
    one_sided,
    parabola,
    quotient,
    two_sided,
)

ORDERS = {"2-point": 0.5, "backward": 0.5, "3-point": 2 / 3, "cs": 1.0}  # the error is eps to this
COARSEST_EPS = 1e-4  # beyond this, what was measured is roughness and not rounding


class JacobianDifferences:
    def __init__(
        self,
        fun: UserFunction,
        x0: Array,
        rule: StepRule,
        box: Box | None,
        eps: float,
        layout: Layout | None = None,
    ) -> None:
        self.fun, self.rule, self.box, self.eps = fun, rule, box, eps
        self.layout = layout or DenseLayout(x0.size)
        self.scheme = rule.scheme or "2-point"
        self.widths = initial_widths(x0)
        self.plain = layout is None and box is None and rule.automatic
        self.narrowest = 1e-4 * self.widths

    @property
    def coarse(self) -> bool:
        return self.rule.scheme is None and self.scheme == "2-point"

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a column."""
        return 3 * self.eps ** ORDERS[self.scheme]

    def adopt_noise(self, x: Array, value: Array, magnitudes: Array) -> bool:
        """Measure the noise near x. True if it is well above what the steps assumed."""
        noise = np.linalg.norm(measure_noise(self.fun.many, x, value, self.box))
        relative = min(float(3 * noise / np.linalg.norm(magnitudes)), COARSEST_EPS)
        if not relative > 30 * self.eps:
            return False
        self.eps = relative
        return True

    def __call__(self, x: Array, value: Array) -> Any:
        if self.scheme == "cs":
            return self._complex_step(x, value.size)
        known = None
        if self.plain and self.scheme == "2-point":
            known = np.empty((x.size, value.size))
            sample = self.fun.once if self.fun.workers is None else self._sampled_ahead(x, value)
            if kernels.forward_jacobian(
                sample, x, value, self.eps, self.narrowest, self.widths, known
            ):
                return known.T
        return self._reviewed(x, value, known)

    def _sampled_ahead(self, x: Array, value: Array) -> Solve:
        """Evaluate the kernel's own points in parallel, so that the result is the serial one."""
        points: list[Array] = []

        def note(point: Array) -> Array:
            points.append(point)
            return value

        scratch, widths = np.empty((x.size, value.size)), self.widths.copy()
        kernels.forward_jacobian(note, x, value, self.eps, self.narrowest, widths, scratch)
        values = self.fun.many(points)
        return lambda point: next(values)

    def _reviewed(self, x: Array, value: Array, known: Array | None) -> Any:
        """The general case. `known` holds the slopes for the first steps, if they are in."""
        layout, central = self.layout, self.scheme == "3-point"
        relative = self.eps ** (1 / 3) if central else sqrt(self.eps)
        steps = self.rule.steps(x, relative * np.maximum(np.abs(x), self.widths))
        if self.scheme == "backward":
            steps = -steps

        def changes(points: Iterable[Array]) -> Iterator[Array]:
            return (sample - value for sample in self.fun.many(points))

        ahead, again = layout.empty(value.size), np.ones(x.size, bool)
        behind = layout.empty(value.size) if central else ahead
        for attempt in range(MAX_RETRIES):
            if central:
                first, second = two_sided(x, steps, self.box)
                layout.fill(ahead, changes, x, first, again)
                layout.fill(behind, changes, x, second, again)
                slopes, bends = parabola(
                    ahead, layout.spread(first - x), behind, layout.spread(second - x)
                )
            else:
                first = one_sided(x, steps, self.box)
                if known is not None and attempt == 0:
                    ahead = known * layout.spread(first - x)
                else:
                    layout.fill(ahead, changes, x, first, again)
                slopes, bends = quotient(ahead, layout.spread(first - x)), None
            better = self._review(x, value, slopes, bends, steps, relative, attempt)
            again = better != steps
            if not again.any():
                break
            steps = better
        return layout.matrix(slopes)

    def _review(
        self,
        x: Array,
        value: Array,
        slopes: Array,
        bends: Array | None,
        steps: Array,
        relative: float,
        attempt: int,
    ) -> Array:
        """The steps, changed for those variables whose samples cannot be trusted."""
        layout = self.layout
        sizes = np.abs(slopes)
        if bends is not None:  # at a turning point the slope vanishes, but the step is not lost
            sizes += np.abs(bends * layout.spread(steps)) / 2
        squares = layout.total(sizes * sizes)
        undefined = ~np.isfinite(squares)
        if undefined.any():  # outside the function's domain: try the other side, then closer
            return np.where(
                undefined, steps * (-1 if attempt == 0 and bends is None else 0.01), steps
            )
        lengths = layout.total(sizes * layout.magnitudes(sizes, x, value)) / squares
        lengths[squares == 0] = np.inf
        self.widths = np.maximum(np.minimum(0.1 * lengths, 1.0), self.narrowest)
        self.widths[squares == 0] = self.narrowest[squares == 0] * 1e4

        length = np.abs(steps)
        audible = lengths * self.eps ** (0.75 if self.rule.automatic else 1.0)
        longest = 0.03 * np.maximum(np.abs(x), 1.0)
        grown = np.maximum(np.fmin(100 * audible, 1000 * length), relative * np.fmin(lengths, 1.0))
        lost = (length < audible) & (length < longest / 3)
        better = np.where(lost, np.minimum(grown, longest), length)
        if bends is not None and self.rule.automatic:
            # The slope changes by its own size over `turn`, which a step should be far below.
            turn = np.sqrt(squares / layout.total(bends * bends))
            shorter = np.maximum(10 * relative * turn, 100 * audible)
            better = np.where(shorter < length / 10, shorter, better)
        return np.copysign(better, steps)

    def _complex_step(self, x: Array, m: int) -> Any:
        def changes(points: Iterable[Array]) -> Iterator[Array]:
            return map(imaginary_part, self.fun.many_complex(points))

        steps = COMPLEX_STEP * np.maximum(np.abs(x), self.widths)
        entries = self.layout.empty(m)
        self.layout.fill(entries, changes, x, x + 1j * steps, np.ones(x.size, bool))
        return self.layout.matrix(entries / self.layout.spread(steps))
