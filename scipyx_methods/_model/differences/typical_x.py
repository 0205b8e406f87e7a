"""The lengths of variables that start at zero, where the guess of 1 is far too long.

Across such a step a smooth function looks like noise. But only a smooth one becomes a parabola as
the step shrinks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._inputs.box import Box
from ..._typing import EPS, Array
from .stencil import one_sided

FIRST_WIDTH_STEP, SHRINKING, LEVELS = 1e-8, 1e-3, 6
# A function that is a parabola to this share of its change has a length of about this many steps.
PARABOLIC, STEPS_PER_LENGTH = 1e-7, 1e4
ZERO_ROUNDINGS, CLEAR_CHANGE = (
    32.0,
    1e4,
)  # in that test, and the least multiple of them that a change must be


def narrowed_widths(fun: Callable[[Array], Any], x: Array, box: Box | None) -> Array | None:
    """For each variable, at most 1. None if no zero turns out to be narrow."""
    value, zeros = np.ravel(fun(x)), x == 0
    rounding = ZERO_ROUNDINGS * EPS * np.abs(value)

    def changes(moving: Array, level: int) -> tuple[Array, Array]:
        """Of each output across a step, and whether it is a parabola there."""
        step = one_sided(x, FIRST_WIDTH_STEP * SHRINKING**level * moving, box) - x
        near, middle, far = (np.ravel(fun(x + t * step)) - value for t in (0.25, 0.5, 1.0))
        return far, np.abs(far - 6 * middle + 8 * near) <= PARABOLIC * np.abs(far) + rounding

    def level(moving: Array) -> int:
        """Of the longest step that is short enough, or 0 if there is none."""
        bent = ~changes(moving, 0)[1]
        for k in range(1, LEVELS if bent.any() else 0):
            far, parabolic = changes(moving, k)
            if not (np.abs(far) > CLEAR_CHANGE * rounding)[bent].all():
                break
            if parabolic[bent].all():
                return k
        return 0

    if not (zeros.any() and level(zeros)):
        return None
    levels = np.array([zeros[j] and level(np.arange(x.size) == j) for j in range(x.size)])
    widths = np.where(levels > 0, STEPS_PER_LENGTH * FIRST_WIDTH_STEP * SHRINKING**levels, 1.0)
    return widths if levels.any() else None
