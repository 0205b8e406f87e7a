"""Jacobians of vector functions by differences. The Jacobian of a gradient is a Hessian.

An output F_i is computed from terms of size about ``|F_i| + sum_j |J_ij x_j|``, and carries their
rounding, and any noise that was measured. Dividing by the size of column j gives the *blur* of
variable j: the move that the outputs cannot see. A step must be far longer than that. The size of x
gives only a first guess, which one more sample checks, and central samples replace.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from math import sqrt
from typing import Any

import numpy as np

from ..._inputs.box import Box
from ..._inputs.calls import UserFunction
from ..._kernels import kernels
from ..._typing import TINY, Array, Solve
from .central_steps import STRAIGHT, CentralSteps, Columns
from .layout import DenseLayout, Layout
from .noise import Noise, measure_noise
from .stencil import (
    COMPLEX_STEP,
    StepRule,
    check_point,
    displaced,
    imaginary_part,
    initial_widths,
    longest_steps,
    one_sided,
    parabola,
    quotient,
    spacing,
)
from .thresholds import CHECK_LIMIT, FEWEST_ULPS, MAX_RETRIES

ORDERS = {"2-point": 0.5, "backward": 0.5, "3-point": 2 / 3, "cs": 1.0}  # the error is eps to this
COARSEST_EPS = 1e-4  # noise is counted as no more than this share of the terms of F
HESSIAN_CHECK_LIMIT = 3e-3  # an error in a Hessian slows the steps, but does not bias the answer
RECHECK = 30.0  # a step that has grown or shrunk by this factor is no longer the one checked


def _terms(x: Array, value: Array, J: Any) -> Array:
    """The size of the terms that each output is computed from."""
    return np.abs(value) + abs(J) @ np.abs(x)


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
        self.plain = layout is None and box is None and rule.automatic
        self.restart(x0)

    def restart(self, x0: Array) -> None:
        """Forget what has been learnt about the steps."""
        self.scheme = self.rule.scheme or "2-point"
        self.widths = initial_widths(x0)
        self.narrowest = 1e-4 * self.widths
        self.noise = Noise()
        self.relative_noise = 0.0  # the measured noise over the terms of F
        self.kept: Array | None = None  # the central steps
        self.column_errors: Array | None = None  # the norm of the error in each, if central
        self.shares: Array | float = 0.0  # of the latest columns, that rounding and noise make up
        self.silent: Array | bool = False  # the latest one-sided columns that were zero
        self.checked: Array | None = None  # the one-sided steps that passed the check
        self.misfit = 0.0  # the relative error that the check found

    @property
    def one_sided(self) -> bool:
        return self.scheme in ("2-point", "backward")

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a column."""
        return 3 * max(self.eps, self.relative_noise) ** ORDERS[self.scheme]

    def column_accuracy(self) -> Array:
        """The same of each latest column, whose step may have been short for its rounding."""
        return np.maximum(np.fmin(self.shares, COARSEST_EPS), self.accuracy)

    def steps(self, x: Array) -> Array:
        """Those to try first."""
        central = self.scheme == "3-point"
        if central and self.kept is not None:
            steps = np.maximum(self.kept, FEWEST_ULPS * spacing(x))
        else:
            relative = self.eps ** (1 / 3) if central else sqrt(self.eps)
            steps = relative * np.maximum(np.abs(x), self.widths)
        return self.rule.steps(x, steps)

    def rounding(self, x: Array, value: Array, J: Any) -> Array:
        """The error to expect in each output."""
        return self.eps * _terms(x, value, J) + self.noise.at(kernels.norm(value))

    def checks_out(self, x: Array, value: Array, J: Any, symmetric: bool = False) -> bool:
        """Whether one more sample bears out a one-sided Jacobian at x, or did at similar steps."""
        steps = self.steps(x)
        if self.checked is not None and kernels.max_abs(np.log(steps / self.checked)) < np.log(
            RECHECK
        ):
            return True
        misfit = self.misfit_at(x, value, J, symmetric)
        if not misfit <= (HESSIAN_CHECK_LIMIT if symmetric else CHECK_LIMIT):
            return False
        self.checked, self.misfit = steps, misfit
        return True

    def misfit_at(self, x: Array, value: Array, J: Any, symmetric: bool = False) -> float:
        """Of one more sample, as a share of the change that J predicts for it."""
        steps = self.steps(x)
        moved = check_point(x, steps, self.scheme, self.box)
        offsets = moved - x
        if not offsets.any():
            return 0.0
        weights = steps if symmetric else 1.0  # the entries of a gradient have units of their own
        misfit = kernels.norm(weights * (self.fun(moved) - value - J @ offsets))
        return misfit / (kernels.norm(weights * (abs(J) @ np.abs(offsets))) + TINY)

    def record_noise(self, x: Array, value: Array, J: Any, deviation: Array) -> None:
        self.noise.record(deviation, kernels.norm(value))
        terms = kernels.norm(_terms(x, value, J)) + TINY
        self.relative_noise = min(3 * kernels.norm(deviation) / terms, COARSEST_EPS)

    def learn_noise(self, x: Array, value: Array, J: Any, lengths: Array) -> None:
        deviation = measure_noise(self.fun.many, x, lengths, self.box)
        if deviation is not None:
            self.record_noise(x, value, J, deviation)

    def __call__(self, x: Array, value: Array) -> Any:
        if self.scheme == "cs":
            return self._complex_step(x, value.size)
        if self.scheme == "3-point":
            return self.layout.matrix(self._central(x, value))
        known = None
        if self.plain and self.scheme == "2-point":
            known = np.empty((x.size, value.size))
            sample = self.fun.once if self.fun.workers is None else self._sampled_ahead(x)
            if kernels.forward_jacobian(
                sample, x, value, self.eps, self.narrowest, self.widths, known
            ):
                return known.T
        return self.layout.matrix(self._one_sided(x, value, known))

    def plain_one_sided(self, x: Array, value: Array) -> Any:
        """With the first steps, however little they show."""
        layout, to = self.layout, one_sided(x, self.steps(x), self.box)
        changes = layout.empty(value.size)
        self._fill(changes, x, value, to, np.ones(x.size, bool))
        return layout.matrix(quotient(changes, layout.spread(to - x)))

    def _sampled_ahead(self, x: Array) -> Solve:
        """Evaluate the kernel's own points in parallel, so that the result is the serial one."""
        values = self.fun.many(displaced(x, x + self.steps(x), range(x.size)))[::-1]
        return lambda point: values.pop()

    def _fill(self, entries: Array, x: Array, value: Array, to: Array, wanted: Array) -> None:
        def changes(points: Iterable[Array]) -> list[Array]:
            return [sample - value for sample in self.fun.many(points)]

        self.layout.fill(entries, changes, x, to, wanted)

    def _blurs(self, x: Array, value: Array, sizes: Array, squares: Array) -> Array:
        """`sizes` are those of the entries, and `squares` their sums. Inf for a silent column."""
        layout = self.layout
        errors = self.eps * (np.abs(value) + layout.product(sizes, np.abs(x)))
        errors += self.noise.at(kernels.norm(value))
        return np.where(squares == 0, np.inf, layout.weighted_total(sizes, errors) / squares)

    def _one_sided(self, x: Array, value: Array, known: Array | None) -> Array:
        """`known` holds the slopes for the first steps, if they are in."""
        layout, eps, longest = self.layout, self.eps, longest_steps(x) / 3
        steps = self.steps(x) * (-1 if self.scheme == "backward" else 1)
        changes, again, was_silent = layout.empty(value.size), np.ones(x.size, bool), self.silent
        for attempt in range(MAX_RETRIES):
            to = one_sided(x, steps, self.box)
            if known is not None and attempt == 0:
                changes = known * layout.spread(to - x)
            else:
                with self.fun.excursion if attempt else nullcontext():
                    self._fill(changes, x, value, to, again)
            slopes = changes / layout.spread(np.where(to == x, np.inf, to - x))
            squares = layout.total(slopes * slopes)
            if (again := ~np.isfinite(squares)).any():  # undefined: the other side, then closer
                steps = np.where(again, steps * (0.01 if attempt else -1), steps)
                continue
            blurs, sizes = self._blurs(x, value, np.abs(slopes), squares), np.abs(steps)
            self.shares, self.silent = blurs / sizes, squares == 0
            lengths = blurs / eps  # the moves that would change F by the size of its terms
            self.widths = np.maximum(np.minimum(0.1 * lengths, 1.0), self.narrowest)
            self.widths[squares == 0] = self.narrowest[squares == 0] * 1e4
            # Our own steps must leave a quarter of the digits, and the user's any at all.
            audible = blurs * (eps**-0.25 if self.rule.automatic else 1.0)
            again = (sizes < audible) & (sizes < longest / 3)
            if not again.any():
                break
            growth = np.where(was_silent, 1e6, 1e3)  # as the steps between showed nothing then
            grown = np.maximum(
                np.fmin(100 * audible, growth * sizes), sqrt(eps) * np.fmin(lengths, 1)
            )
            steps = np.where(again, np.copysign(np.minimum(grown, longest), steps), steps)
        return slopes

    def _central(self, x: Array, value: Array) -> Array:
        layout, steps = self.layout, self.steps(x)
        search = CentralSteps(x, steps, self.rule.automatic, self.box)
        ahead, behind = layout.empty(value.size), layout.empty(value.size)
        self.column_errors = None
        for attempt in range(MAX_RETRIES):
            first, second = search.positions()
            asked_for = not attempt and self.rule.scheme == "3-point"
            with nullcontext() if asked_for else self.fun.excursion:
                self._fill(ahead, x, value, first, search.again)
                self._fill(behind, x, value, second, search.again)
            slopes, second_differences = parabola(
                ahead, layout.spread(first - x), behind, layout.spread(second - x)
            )
            # At a turning point the slope vanishes, but the step is not lost.
            sizes = np.abs(slopes) + np.abs(second_differences * layout.spread(search.steps)) / 2
            squares = layout.total(sizes * sizes)
            turning = search.steps * np.sqrt(
                layout.total(second_differences * second_differences) / (squares + TINY)
            )
            # A slope from a step that is far too long says nothing about the terms of F.
            blurs = self._blurs(
                np.where(turning < STRAIGHT, x, 0.0),
                value,
                np.nan_to_num(sizes, posinf=0.0),
                squares,
            )
            columns = Columns(
                blurs,
                turning,
                (np.sqrt(layout.total(ahead * ahead)), np.sqrt(layout.total(behind * behind))),
            )
            if search.review(columns, self.accuracy, sqrt(self.eps)):
                self.kept = search.best if self.rule.automatic else None
                self.shares = columns.error(search.steps)
                errors = self.shares * np.sqrt(squares)
                # A column that is no more than its rounding is left out, for probes to find.
                heard = columns.blurs < search.steps
                self.column_errors = np.where(heard, errors, 0.0)
                return slopes * layout.spread(heard)
        return slopes

    def _complex_step(self, x: Array, m: int) -> Any:
        def changes(points: Iterable[Array]) -> list[Array]:
            return [imaginary_part(value) for value in self.fun.many_complex(points)]

        steps = COMPLEX_STEP * np.maximum(np.abs(x), self.widths)
        entries = self.layout.empty(m)
        self.layout.fill(entries, changes, x, x + 1j * steps, np.ones(x.size, bool))
        return self.layout.matrix(entries / self.layout.spread(steps))
