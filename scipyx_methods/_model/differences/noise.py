"""The noise of a function: how to measure it, and what to expect of it elsewhere.

After Moré and Wild, "Estimating computational noise" (2011): over a short enough segment a smooth
function is a parabola, and whatever a fit leaves over is noise. Two segments are fitted, and
neither holds x. A run often stops at a kink or a jump, and that must not pass for noise.
"""

from functools import cache
from math import log, sqrt
from typing import Any

import numpy as np

from ..._inputs.box import Box
from ..._kernels.shift import start_vector, uneven_shares
from ..._typing import TINY, Array
from .stencil import Sampler, longest_steps, one_sided, spacing

# Whole numbers of steps, so that the points are stored exactly. They are uneven, so that rounding
# cannot repeat with the period of the grid.
NEAR = (3, 7, 12, 18, 23)
OPPOSITE = (-2, -6, -13, -17, -22)
BEYOND = (26, 32, 37, 41, 47)  # in its place, where a bound is in the way
FIRST_STEP = 1e-8  # of a variable's length: a cubic term is then far below rounding
RESIZE, MAX_RESIZES = 100.0, 6  # of a segment that the function cannot see, or bends over
CLEARANCE = 1e3  # segments: a variable that is nearer to a bound stays put, if another can move
APART = 10.0  # sizes, between which the scatter of two measurements leaves a power to be seen
STEEP = 1e-3  # share of its size, by which a function may change along the segment
# Two estimates of the same noise differ by this factor once in a thousand times.
DISAGREEMENT = 30.0


@cache
def _basis(nodes: tuple[int, ...], degree: int) -> Array:
    return np.linalg.qr(np.vander(np.array(nodes) / max(nodes, key=abs), degree + 1))[0]


def misfit(changes: Array, nodes: tuple[int, ...], degree: int) -> Array:
    """The standard deviation of each column about a polynomial."""
    basis, centred = _basis(nodes, degree), changes - changes[0]
    return np.linalg.norm(centred - basis @ (basis.T @ centred), axis=0) / np.sqrt(
        len(nodes) - degree - 1
    )


def measure_noise(
    sample: Sampler, x: Array, lengths: Array, box: Box | None, level: float = np.inf
) -> Array | None:
    """The standard deviation of the noise in each output near x, or None if it cannot be told.

    `lengths` are guesses at those of the variables. The segment is resized if they are far off,
    or if a function whose size at x is `level` grows so much along it that its noise would too.
    """
    mix, shortest, longest = start_vector(x.size), 2 * spacing(x), longest_steps(x) / BEYOND[-1]
    wanted = FIRST_STEP * lengths * uneven_shares(mix)
    found, trend, leapt = None, 0, False
    for _ in range(MAX_RESIZES):
        wanted = np.copysign(np.clip(np.abs(wanted), shortest, longest), wanted)
        span = one_sided(x, BEYOND[-1] * wanted, box) - x
        grain = 2 * spacing(np.maximum(np.abs(x), np.abs(span)))
        step = np.round(span / BEYOND[-1] / grain) * grain
        if box is not None:  # f may be singular on a bound, as a square root is
            clear = np.minimum(x - box.lower, box.upper - x) > CLEARANCE * np.abs(span)
            step = step * clear if clear.any() else step
        behind = x + OPPOSITE[-1] * step
        far = OPPOSITE if box is None or (box.clip(behind) == behind).all() else BEYOND
        points = (x + node * step for node in NEAR + far)
        values = np.array(sample(points if box is None else map(box.clip, points)))
        values = values.reshape(len(NEAR + far), -1)
        sides = values[: len(NEAR)], values[len(NEAR) :]
        finite = [np.isfinite(side).all() for side in sides]
        if not any(finite):
            break
        first, second = (
            misfit(side, nodes, 2) if usable else np.inf
            for side, nodes, usable in zip(sides, (NEAR, far), finite, strict=True)
        )
        least = np.minimum(first, second)
        pooled = np.hypot(first, second) / np.sqrt(2)
        noise = np.where(pooled > DISAGREEMENT * least, least, pooled)
        repeats = np.count_nonzero(~np.diff(values, axis=0).any(axis=1))
        if (
            repeats > 1 and trend >= 0 and (np.abs(wanted) < longest).all()
        ):  # a staircase, seen from too close
            wanted, trend, leapt = wanted * RESIZE ** (1 + trend), 1, trend > 0
            continue
        if repeats > 1 and not (leapt and trend < 0 and repeats < len(values) - 1):
            break
        # Where a quintic fits far better, what the parabolas missed is no noise.
        beyond = misfit(values, NEAR + far, 5) if all(finite) else noise
        found = np.where(noise > DISAGREEMENT * beyond, beyond, noise)
        bent = bool((found < noise).any())
        rise = float(np.nanmax(np.abs(values - values[0]), where=np.isfinite(values), initial=0.0))
        steep = rise > max(STEEP * level, DISAGREEMENT * float(np.max(noise)))
        if leapt and trend > 0 and rise > STEEP * level:  # so far that f is no parabola
            wanted, trend = wanted / RESIZE, -1
            continue
        if not (bent or steep) or trend > 0 or leapt or (np.abs(wanted) <= shortest).all():
            break
        excess = sqrt(rise / (STEEP * level + TINY)) if steep else 0.0
        wanted, trend = wanted / min(max(RESIZE, excess), RESIZE**4), -1
    return found


class Noise:
    """Measured noise, of a number or of each entry of a vector.

    Noise goes as a power of the function's size: the first, until two measurements show another.
    """

    def __init__(self) -> None:
        self.deviation: Any = 0.0
        self.size = 0.0  # of the function where it was measured
        self.power = 1.0
        self.known = False

    def at(self, size: float) -> Any:
        return self.deviation * (1.0 if size >= self.size else (size / self.size) ** self.power)

    def forget_size(self) -> None:
        """For a function that is near zero by design, and no quieter there."""
        self.size = self.power = 0.0

    def record(self, deviation: Any, size: float) -> None:
        before, now = np.linalg.norm(self.deviation), np.linalg.norm(deviation)
        if before > 0 and now > 0 and self.size > APART * size > 0:
            self.power = min(max(log(before / now) / log(self.size / size), 0.0), 1.0)
        self.deviation, self.size, self.known = deviation, size, True
