"""The end of a run of secant steps. It certifies a plain root, and leaves any doubt to `RootTest`.

Its Jacobian may be out of date, so it excuses no equation alone. Each must also be seen to change,
across a negligible move, by as much as is left of it.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from ..._kernels import kernels
from ..._model.problem.linearization import FitPoint
from ..._results import XTOL
from ..._typing import TINY, Array
from ..steps.base import Stepper
from ..stopping.lengths import lengths, relative_move
from ..stopping.progress import Sign
from ..stopping.thresholds import FIT
from ..stopping.verdict import Verdict, converged, hand_over
from .secant_step import SecantStep
from .small_root import SmallRootTest
from .thresholds import ROOT_TEST, ROUNDED, SECANT_TEST


class SecantTermination:
    """`xtol` is the user's.

    With `by_jacobian`, an iteration is all the steps that one serves, or that contract without one.
    `nearing` is told when the steps have come close to their end.
    """

    def __init__(
        self,
        stepper: SecantStep,
        xtol: float | None,
        by_jacobian: bool,
        nearing: Callable[[], None],
    ) -> None:
        self.stepper, self.residuals, self.nearing = stepper, stepper.residuals, nearing
        self.xtol, self.by_jacobian = xtol, by_jacobian
        self.peaks: Array | float = 0.0  # the largest that each equation has been
        self.small_root = SmallRootTest(self.residuals)
        self.near = False  # whether the steps have become negligible
        self.slow_steps, self.move, self.remaining = 0, inf, np.empty(0)
        self.verdict: Verdict | None = None

    def begin(self, stepper: Stepper) -> None:
        self.peaks = np.abs(self.residuals.first_residuals)

    def step(self, point: FitPoint) -> FitPoint | None:
        stepper, reached = self.stepper, None
        while (following := stepper.step(reached or point)) is not None:
            reached, self.verdict = following, self._judge(following)
            same = (
                stepper.contraction <= SECANT_TEST.contracting
                if stepper.inexact
                else stepper.tangent is not None
            )
            if self.verdict or not (self.by_jacobian and same):
                break
        return reached

    def assess(self, point: FitPoint, previous: FitPoint | None) -> Verdict | None:
        return self.verdict

    def respond(self, point: FitPoint, sign: Sign) -> Verdict:
        if self.near and (verdict := self._certify(point)) is not None:
            return verdict
        if self.stepper.inexact and self._only_rounding(point, np.abs(point.data.F)):
            return self._success(point, ROUNDED)  # a start at the root leaves no step to judge
        return hand_over("The secant steps stopped short of a certain root.")

    def last_word(self, point: FitPoint) -> Verdict | None:
        return self._certify(point) if self.near else None

    def _judge(self, point: FitPoint) -> Verdict | None:
        stepper, residuals, xtol = self.stepper, self.residuals, self.xtol
        self.peaks = np.maximum(self.peaks, np.abs(point.data.F))
        self.remaining = step = stepper.remaining()
        if xtol is not None and stepper.contraction <= SECANT_TEST.contracting:
            length = kernels.norm(step)
            if length <= xtol * (xtol + kernels.norm(point.x)) and self._hold(point, xtol):
                return self._success(point, f"the Newton step is {length:.2g} (xtol = {xtol:g})")
        travel = kernels.max_distance(point.x, residuals.origin)
        stored = bool((np.abs(step) <= ROOT_TEST.roundings * residuals.eps * np.abs(point.x)).all())
        if kernels.max_abs(step) > SECANT_TEST.nearing * travel and not stored:
            return None
        self.nearing()
        self.move = relative_move(residuals, point, step, stepper.models.norms)
        rounded = stored or bool((np.abs(point.data.F) <= self._rounding(point)).all())
        self.near = self.move <= FIT.negligible_move or rounded
        if not (self.near and self._small(point, ROOT_TEST.solved)):
            self.slow_steps, stepper.last_chances = 0, None
            return None
        self.slow_steps = self.slow_steps + 1 if stepper.contraction > SECANT_TEST.slow else 0
        if self.move <= SECANT_TEST.last_move or self.slow_steps >= SECANT_TEST.slow_steps:
            stepper.last_chances = None
            return self._certify(point)
        stepper.last_chances = 1 if rounded else SECANT_TEST.slow_steps
        return None

    def _certify(self, point: FitPoint) -> Verdict | None:
        # Inconsistent equations also stall the steps, and shrink Krylov steps to nothing.
        stalled = self.move > SECANT_TEST.last_move or self.stepper.inexact
        if stalled and not self._small(point, ROOT_TEST.irreducible):
            return None
        if not self._hold(point, ROOT_TEST.solved) or self.small_root.misses_zero(
            point, self.remaining
        ):
            return None
        if self.move > FIT.negligible_move:
            return self._success(point, ROUNDED)
        limit = f"(limit {FIT.negligible_move:g})"
        return self._success(point, f"the Newton step is {self.move:.2g} of x's length {limit}")

    def _success(self, point: FitPoint, reason: str) -> Verdict:
        size = kernels.max_abs(point.data.F)
        return converged(f"the largest residual is {size:.2g}, and {reason}", XTOL)

    def _rounding(self, point: FitPoint) -> Array | float:
        J = self.stepper.models.J
        return 0.0 if J is None else self.residuals.eps * (abs(J) @ np.abs(point.x))

    def _small(self, point: FitPoint, share: float) -> bool:
        """Whether each equation is this share of its largest value, or is down to rounding."""
        errors = np.abs(point.data.F)
        left = errors > share * self.peaks
        if not left.any():
            return True
        if self.stepper.models.J is None:
            return self._only_rounding(point, errors * left)
        return bool((errors <= ROOT_TEST.roundings * self._rounding(point))[left].all())

    def _only_rounding(self, point: FitPoint, errors: Array) -> bool:
        """Without a Jacobian. A move must show either way, as one way may cross a jump."""
        moves = ROOT_TEST.roundings * self.residuals.eps * point.x
        return all(self._felt(point, errors, sign * moves, []) for sign in (1, -1))

    def _hold(self, point: FitPoint, share: float) -> bool:
        residuals, stepper, share = self.residuals, self.stepper, max(share, ROOT_TEST.solved)
        moves = share * lengths(residuals, point, self.remaining, stepper.models.norms)
        moves = np.maximum(moves, ROOT_TEST.roundings * residuals.eps * np.abs(point.x))
        errors = np.abs(point.data.F)
        return self._small(point, share) and self._felt(point, errors, moves, stepper.recent)

    def _felt(
        self, point: FitPoint, errors: Array, moves: Array, known: list[tuple[Array, Array]]
    ) -> bool:
        """Whether moves of this size change each equation by its error, in a step or a probe."""
        residuals, seen = self.residuals, np.zeros(errors.size)
        for s, change in known:
            if (multiple := kernels.max_abs(s / (moves + TINY))) <= SECANT_TEST.local:
                seen = np.maximum(seen, np.abs(change) / max(multiple, 1.0))
        for probe in range(SECANT_TEST.probes if kernels.max_abs(moves) < inf else 0):
            if (errors <= seen).all():
                break
            mix = np.random.default_rng(probe).uniform(-1, 1, errors.size)
            mix = mix + np.sign(mix) if probe else 1 + np.abs(mix)  # a sum needs like signs
            with residuals.measuring():
                F = residuals.fun(point.x + moves * mix)
            if kernels.max_abs(F) < inf:
                seen = np.maximum(seen, np.abs(F - point.data.F))
        return bool((errors <= seen).all())
