"""A Hessian that knows its own error, for error bars.

Along the axes, the errors of differences are magnified by the condition of the Hessian. So the
matrix is measured again along the directions that are conjugate in it, until second differences
along those, at another step length, are what it predicts.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from ..._typing import EPS, Array
from .bends import Bends, Lines


class MeasurementThresholds(NamedTuple):
    agreed: float = 2e-3  # relative misfit of a check
    rounds: int = 8
    # Once no eigenvalue of the scaled matrix is below this, another round would magnify no less.
    conjugate: float = 0.3
    # The second difference of a check, over that of the measurement. For a solver's own matrix it
    # is in noises of f, and beyond any that the solver used.
    own_check: float = 3.0
    guess_check: float = 3e7
    first_step: float = 1e-4  # share of a variable's size
    # A variable that f ignores moves by up to this many of its sizes. A combination of them moves
    # each by half its size, or by this many of its own steps.
    lone_reach: float = 1e6
    joint_reach: float = 1e3
    # A value belongs to a level direction if that moves it this many times as far as the same rise
    # of f allows along the others.
    involved: float = 3.0


MEASUREMENT = MeasurementThresholds()


class Measurement(NamedTuple):
    """Directions as rows, each scaled so that it would have a second difference of 1."""

    frame: Array  # conjugate, so the inverse Hessian is ``frame.T @ frame``
    level: Array  # along which f has no curvature
    improper: Array  # along which it has a kink, or else curves down
    kinked: bool
    error: float  # relative, of the curvature along any direction of the frame
    distance: float  # to the minimum of the parabolas along the frame, in its units

    @property
    def is_regular(self) -> bool:
        return not (self.level.size or self.improper.size)


def involved(changes: Array, errors: Any) -> Array:
    """Which values, with these standard errors, follow the directions that are on the last axis."""
    return np.abs(changes).max(axis=-1, initial=0.0) > MEASUREMENT.involved * errors


def _coordinates(steps: Array, rows: Array) -> Array:
    sizes = np.abs(rows).max(axis=0)
    sizes[sizes == 0] = 1.0
    return np.linalg.lstsq((rows / sizes).T, (steps / sizes).T, rcond=0)[0].T


def _check(
    bends: Bends, frame: Array, signs: Array, bend: float, reach: Array
) -> tuple[Array, float]:
    """Second differences of about this size along a frame, over its own. And the `distance`."""
    steps = bends.stretched(frame, np.full(len(frame), bend**0.5), reach)
    found, predicted = bends.along(steps), _coordinates(steps, frame) ** 2 @ signs
    distance = float(np.linalg.norm(bends.slopes / np.sqrt(np.abs(predicted))))
    return np.nan_to_num(found / predicted, nan=inf), distance


def confirmed(bends: Bends, frame: Array) -> Measurement | None:
    """Of a frame that a solver has measured, if it holds at another step length."""
    reach, bend = np.full(frame.shape[1], inf), MEASUREMENT.guess_check * bends.noise
    ratios, distance = _check(bends, frame, np.ones(len(frame)), bend, reach)
    if not (error := float(np.linalg.norm(ratios - 1))) <= MEASUREMENT.agreed:
        return None
    frame = frame / np.sqrt(ratios)[:, None]
    return Measurement(frame, frame[:0], frame[:0], False, error, distance)


def first_lines(bends: Bends, directions: Array) -> Lines:
    sizes = np.where(bends.x == 0, 1.0, np.abs(bends.x))
    steps = bends.stretched(
        directions, np.full(len(directions), inf), MEASUREMENT.first_step * sizes
    )
    return bends.lines(steps, MEASUREMENT.lone_reach * np.maximum(sizes, 1.0))


def _unit(lines: Lines, chosen: Array) -> Array:
    return lines.steps[chosen] / np.sqrt(np.abs(lines.bends[chosen]))[:, None]


def _chosen(lines: Lines, chosen: Array) -> Lines:
    return Lines(*(part[chosen] for part in lines))


def _without(lines: Lines, irregular: Array) -> Lines:
    """Each of those directions takes the place of the line that it is most like."""
    shares = _coordinates(irregular, _unit(lines, lines.bends != 0))
    order = qr(shares / np.abs(shares).max(axis=1, keepdims=True), mode="r", pivoting=True)[1]
    return _chosen(lines, np.sort(order[len(irregular) :]))


def measure_hessian(bends: Bends, directions: Array) -> Measurement:
    """Within the span of these rows. The noise of `bends` must be known."""
    lines = first_lines(bends, directions)
    level, kinks = _unit(lines, lines.level), _unit(lines, lines.kinked)
    lines = first = _chosen(lines, ~(lines.level | lines.kinked))
    own_steps = np.abs(lines.steps).max(axis=0, initial=0.0)
    reach = np.maximum(np.abs(bends.x) / 2, MEASUREMENT.joint_reach * own_steps)
    for left in reversed(range(MEASUREMENT.rounds)):
        frame, signs, error, distance = lines.steps, np.sign(lines.bends), 0.0, 0.0
        if not len(frame):
            break
        sizes = np.sqrt(np.abs(lines.bends))
        matrix = bends.matrix(lines) / sizes / sizes[:, None]
        values, vectors = np.linalg.eigh(np.where(np.isfinite(matrix), matrix, 0.0))
        values[np.abs(values) < EPS] = EPS
        frame, signs = (
            (vectors / np.sqrt(np.abs(values)) / sizes[:, None]).T @ frame,
            np.sign(values),
        )
        bend = MEASUREMENT.own_check * float(np.median(sizes)) ** 2
        ratios, distance = _check(bends, frame, signs, bend, reach)
        error = float(np.abs(ratios - 1).max()) if np.isfinite(matrix).all() else inf
        settled = lines is not first and np.abs(values).min() > MEASUREMENT.conjugate
        if error <= MEASUREMENT.agreed or settled or not left:
            break
        lines = bends.lines(bends.stretched(frame, np.sqrt(bends.wanted(0 * frame)), reach), reach)
        if (irregular := lines.level | lines.kinked).any():
            level = np.vstack([level, _unit(lines, lines.level)])
            kinks = np.vstack([kinks, _unit(lines, lines.kinked)])
            lines = first = _without(first, _unit(lines, irregular))
    improper = np.vstack([kinks, frame[signs < 0]])
    return Measurement(frame[signs > 0], level, improper, bool(kinks.size), error, distance)
