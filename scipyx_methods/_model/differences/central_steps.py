"""The search for the steps of a central-difference Jacobian.

Samples give each variable's *blur*, the move that the outputs cannot see, and its *turn*, the move
over which its column changes by its own size. The best step lies between the two, at
``(3 blur turn^2)^(1/3)``; see Shi, Xie, Xuan and Nocedal, "Adaptive finite-difference interval
estimation for noisy derivative-free optimization" (2022).
"""

from dataclasses import dataclass

import numpy as np

from ..._inputs.box import Box
from ..._typing import Array
from .stencil import LOPSIDED, longest_steps, spacing, two_sided
from .thresholds import FEWEST_ULPS

FEWEST_BLURS = 100.0  # in a step, so that two digits are left
# Samples are taken again at once if their error is this many times the least possible. Otherwise
# it is the next Jacobian that is corrected.
CENTRAL_TOLERATED = 30.0
STRAIGHT = 0.1  # a step of less than this share of the turn is well within it
GROWTH, RETREAT = 1e3, 1e-2  # of a step that changes nothing, and of one that leaves the domain


@dataclass(frozen=True, slots=True)
class Columns:
    """What one round of samples shows of each variable."""

    blurs: Array
    turning: Array  # the step over the turn
    changes: tuple[Array, Array]  # the norm of the change in F at the two samples

    def error(self, steps: Array, sampled: Array | None = None) -> Array:
        """Relative, for these steps, if the `sampled` ones were others."""
        turning = self.turning if sampled is None else self.turning * steps / sampled
        return self.blurs / steps + turning * turning / 6


class CentralSteps:
    """`again` marks the variables to sample next. Unless `automatic`, only lost steps change."""

    def __init__(self, x: Array, steps: Array, automatic: bool, box: Box | None) -> None:
        self.x, self.steps, self.automatic, self.box = x, steps, automatic, box
        self.best = steps
        self.shortest = FEWEST_ULPS * spacing(x) + 1e-100
        self.longest = np.maximum(longest_steps(x), steps)
        self.again = np.ones(x.size, bool)
        self.side = np.zeros(x.size)  # of x, to which a variable keeps because of a jump
        self.earlier: tuple[Array, Columns] | None = None

    def positions(self) -> tuple[Array, Array]:
        x, steps, side = self.x, self.steps, self.side
        first, second = two_sided(x, steps, self.box, LOPSIDED if self.automatic else 1.0)
        if not side.any():
            return first, second
        far = x + side * steps if self.box is None else self.box.clip(x + side * steps)
        return np.where(side, far, first), np.where(side, (x + far) / 2, second)

    def review(self, columns: Columns, accuracy: float, harmless: float) -> bool:
        """Choose the next steps. True if the samples will do as they are.

        `accuracy` is that of the scheme, and no error below `harmless` is worth another round.
        """
        steps, blurs, turning = self.steps, columns.blurs, columns.turning
        if self.automatic:
            # Where there is no turn, a step grows only until it is as good as the scheme.
            enough = np.maximum(steps, blurs / accuracy)
            possible = np.maximum(turning, blurs / steps)  # what the noise could have hidden
            best = np.fmin(steps * np.cbrt(3 * blurs / steps / possible**2), enough)
            # At a turning point any step is beyond the turn, so there the bend must be well heard.
            fewest = np.where(
                turning < STRAIGHT, FEWEST_BLURS, max(FEWEST_BLURS, 10 / np.sqrt(accuracy))
            )
            best = np.maximum(
                best, np.minimum(fewest * blurs, np.maximum(steps, FEWEST_BLURS * blurs))
            )
            best = np.where(blurs == np.inf, GROWTH * steps, best)
        else:
            best = np.where(steps < blurs, np.fmin(FEWEST_BLURS * blurs, GROWTH * steps), steps)
        undefined = ~np.isfinite(turning)
        self.longest = np.where(undefined, RETREAT * steps, self.longest)
        restart = self._compare(columns) & ~undefined
        best = np.minimum(np.fmax(best, self.shortest), self.longest)
        if self.earlier is not None:
            best = np.where(restart, self.earlier[0], best)
        tolerated = np.maximum(CENTRAL_TOLERATED * columns.error(best, steps), harmless)
        poor = ~(columns.error(steps) <= tolerated) | (steps < blurs)
        self.again = restart | undefined | (poor & (np.abs(np.log(best / steps)) > 1))
        self.longest = np.where(
            self.again & (best < STRAIGHT * steps), STRAIGHT * steps, self.longest
        )
        self.best, self.earlier = best, (steps, columns)
        self.steps = np.where(self.again, best, steps)
        return not self.again.any()

    def _compare(self, columns: Columns) -> Array:
        """The variables whose steps were shortened in vain, and go back to what they were."""
        if self.earlier is None:
            return np.zeros(self.x.size, bool)
        steps, before = self.earlier
        shortened = (self.steps < STRAIGHT * steps) & (self.side == 0)
        # A jump is as high at any distance, while F changes less and less on the other side.
        ahead, behind = columns.changes
        height = np.maximum(ahead, behind) / np.maximum(*before.changes)
        jump = shortened & (np.abs(height - 1) < STRAIGHT)
        jump &= np.minimum(ahead, behind) < STRAIGHT * np.maximum(ahead, behind)
        self.longest = np.where(jump, steps, self.longest)
        self.side = np.where(jump, np.where(ahead < behind, 1.0, -1.0), self.side)
        # A shorter step must turn less. If not, the bend was noise that we did not know of.
        noisy = (self.steps < steps) & (before.turning < np.minimum(columns.turning, STRAIGHT))
        self.shortest = np.where(noisy, steps, self.shortest)
        self.longest = np.where(noisy, steps, self.longest)
        return jump | noisy
