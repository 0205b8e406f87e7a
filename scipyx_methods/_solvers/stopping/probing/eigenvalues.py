"""Newton's step where the Hessian is too inaccurate to give it.

An eigenvalue below the errors of a matrix says nothing. But f changes slowly along its vector, so
a long step there measures the curvature well. The Hessian is measured again in its own
eigenvectors, each with a step of its own, until every direction is either resolved or level.
"""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.decompositions import eigh
from ...._typing import EPS, TINY, Array
from ..thresholds import ESTIMATE, MARGIN, OBJECTIVE_TEST, SPOT_CHECK
from .probes import PROBE, Line, Probes


class EigenvalueThresholds(NamedTuple):
    """When an eigenvalue is resolved, and what is spent on resolving it."""

    resolved: float = 5.0  # times its error, for an eigenvalue to count
    greatest_error: float = 0.5  # so that a unit curvature, as measured along a line, always counts
    # Each round resolves three or four more orders of magnitude. What is weak after the last is the
    # floor of a curved valley, which no straight step follows, and its curvature is put at the
    # error.
    max_rounds: int = 3
    stray: float = 1e-3  # share of a weak direction's curvature that the strong ones may give it
    few: int = 2  # more level directions, or variables without curvature, are tried together
    valley: float = 1e-7  # share of f and of its fall, for which a curved valley is followed


EIGENVALUES = EigenvalueThresholds()


@dataclass(slots=True)
class ConjugateBasis:
    """The columns of `basis` are conjugate, of unit curvature, and span all that is not level."""

    basis: Array
    slopes: Array  # of f along them
    # The reduction that a curved valley may hold. A line leaves it, and overstates the curvature.
    along_valley: float = 0.0
    floored: bool = False  # whether a curvature is only a bound

    @property
    def step(self) -> Array:
        return -(self.basis @ self.slopes)

    @property
    def predicted_reduction(self) -> float:
        return float(self.slopes.dot(self.slopes)) / 2


@dataclass(slots=True)
class Spectrum:
    """The eigenvectors of a Hessian, in the units of x, grouped by how well they are resolved."""

    strong: Array  # of unit curvature
    weak: Array  # of unit curvature at most
    negative: Array | None  # the one that curves down most, of unit curvature
    silent: Array  # the variables whose rows are zero, within their errors


def split(matrix: Array, errors: Array, free: Array) -> Spectrum:
    """`errors` are those of the entries, and `free` marks the variables that may move."""
    heard = free & (np.abs(matrix[:, free]) > EIGENVALUES.resolved * errors[:, free]).any(axis=1)
    index = np.flatnonzero(heard)
    part, errors = matrix[np.ix_(index, index)], errors[np.ix_(index, index)]
    scale = np.sqrt(np.abs(part.diagonal()) + EIGENVALUES.resolved * errors.diagonal())
    scale[scale == 0] = 1.0
    weights = np.outer(scale, scale)
    values, vectors = eigh(part / weights)
    # The errors of the entries are independent, so they add as squares.
    blur = np.sqrt((vectors**2 * ((errors / weights) ** 2 @ vectors**2)).sum(axis=0))
    limits = EIGENVALUES.resolved * (blur + EPS * np.abs(values).max(initial=0.0))
    basis = np.zeros((free.size, index.size))
    basis[index] = vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), limits))
    strong = values > limits
    negative = basis[:, 0] if index.size and values[0] < -limits[0] else None
    return Spectrum(basis[:, strong], basis[:, ~strong], negative, free & ~heard)


def check_weakest(probes: Probes, spectrum: Spectrum) -> None:
    """Count the least of the strong directions as weak, if f is far flatter along it.

    Where f is noisier than was assumed, an eigenvalue that is only noise passes for resolved.
    """
    strong = spectrum.strong
    if strong.shape[1] < 2:
        return
    step = sqrt(probes.target_difference) * strong[:, 0]
    if probes.change(step) + probes.change(-step) < probes.target_difference / SPOT_CHECK.agreement:
        spectrum.strong, spectrum.weak = strong[:, 1:], np.hstack([spectrum.weak, strong[:, :1]])


def probe_silent(probes: Probes, silent: Array, reach: Array) -> Array:
    """Try the variables that the model ignores. Returns steps along those that f does not."""
    index = np.flatnonzero(silent)
    together = np.where(silent, reach, 0.0)
    many = index.size > EIGENVALUES.few
    if many and probes.is_level(together) and probes.is_ignored(together, reach):
        probes.deny(together)
        return np.zeros((silent.size, 0))
    problem, point = probes.problem, probes.point
    flat = (silent == problem.free(point)).all() and not problem.free_gradient(point).any()
    if many and flat and problem.fall(point) > probes.noise:
        # The steps have come down to a flat floor. Any dip that they passed is on the way back.
        probes.seek(problem.origin - point.x, PROBE.nearby)
        if not (probes.sheer or probes.falls):
            return np.zeros((silent.size, 0))
    steps = []
    for i in index:
        step = np.zeros(silent.size)
        step[i] = reach[i]
        if probes.escaped:
            break
        if probes.is_ignored(step, reach):
            probes.deny(step)
        else:
            steps.append(step)
    return np.reshape(steps, (len(steps), silent.size)).T


def refine_eigenvalues(
    probes: Probes, strong: Array, weak: Array, reach: Array, every: bool = False
) -> ConjugateBasis:
    """Resolve the `weak` steps, given the `strong` ones, which are conjugate and of unit curvature.

    Each round measures f along the weak steps, completes the Hessian in the basis of all steps, and
    splits its eigenvectors anew. No step moves a variable by more than its `reach`, unless f falls
    all the way. With `every`, even steps that promise nothing are measured.
    """
    g, size = probes.problem.free_gradient(probes.point), sqrt(probes.target_difference)
    slopes, floored, weakened = g @ strong, False, False
    for remaining in reversed(range(EIGENVALUES.max_rounds)):
        weak = weak if every else weak[:, _sloping(probes, weak, reach)]
        if not weak.shape[1] or probes.escaped:
            break
        lines = [line for step in weak.T if (line := probes.line(step, reach)) is not None]
        if not lines or probes.escaped:
            return ConjugateBasis(strong, slopes)
        weakened = not every or remaining < EIGENVALUES.max_rounds - 1
        basis, matrix, known = _measure_hessian(probes, g, strong, lines, reach)
        values, vectors = eigh(np.nan_to_num(matrix + matrix.T, posinf=0, neginf=0) / 2)
        limit = _least_resolved(probes, lines, matrix)
        roots = np.sqrt(np.maximum(np.abs(values), limit))
        basis = basis @ vectors / roots
        good = (values > limit) | (not remaining)
        floored = bool(values[0] <= limit and not remaining)
        strong, weak = basis[:, good], size * basis[:, ~good]
        slopes = (known @ vectors / roots)[good]
    along_valley = _along_valley(probes, strong, slopes, reach) if weakened else 0.0
    return ConjugateBasis(strong, slopes, along_valley, floored)


def _measure_hessian(
    probes: Probes, g: Array, strong: Array, lines: list[Line], reach: Array
) -> tuple[Array, Array, Array]:
    """A basis of the strong steps and the lines, and the Hessian and the slopes in it."""
    if probes.problem.exact:
        basis, matrix = _by_gradients(probes, strong, lines)
        return basis, matrix, g @ basis
    size = sqrt(probes.target_difference)
    others = [line for step in strong.T if (line := probes.line(size * step, reach))]
    return _by_values(probes, others, lines)


def _least_resolved(probes: Probes, lines: list[Line], matrix: Array) -> float:
    """The least eigenvalue that counts, from the errors of the lines and the matrix's asymmetry."""
    least = min(line.second_difference for line in lines)
    error = probes.error * max(probes.target_difference / least, 1.0)
    asymmetry = np.abs(matrix - matrix.T).max()
    return min(EIGENVALUES.resolved * max(error, asymmetry), EIGENVALUES.greatest_error)


def _along_valley(probes: Probes, basis: Array, slopes: Array, reach: Array) -> float:
    """The reduction within reach along the direction of least curvature, if it matters."""
    if probes.escaped or not basis.size:
        return 0.0
    problem, f = probes.problem, probes.point.f
    shares = np.abs(basis / reach[:, None]).max(axis=0)
    k = int(shares.argmax())
    bound = min(abs(slopes[k]) / shares[k], abs(f) if f > -probes.noise else np.inf)
    worthwhile = EIGENVALUES.valley * min(abs(f), problem.fall(probes.point))
    unexplained = bound > MARGIN.clear_fall * slopes.dot(slopes)
    if not (unexplained and bound > max(worthwhile, MARGIN.noises_away * probes.noise)):
        return 0.0
    if problem.exact:
        return bound
    # A slope from values may be noise. It counts if it is larger, and f outgrows a parabola: a
    # third of the step leaves 1 / 9 of the second difference of that, and 1 / 81 of a quartic's.
    size = sqrt(probes.target_difference)
    if abs(slopes[k]) * size <= probes.noise:
        return 0.0
    inner = sum(probes.change(sign * size * basis[:, k] / 3) for sign in (1, -1))
    return bound if inner < probes.target_difference / 27 else 0.0


def _sloping(probes: Probes, steps: Array, reach: Array) -> Array:
    """Which steps can lower f within reach, as far as an exact gradient can tell."""
    problem, point = probes.problem, probes.point
    if not (problem.exact and steps.size):
        return np.ones(steps.shape[1], bool)
    longest = steps / np.abs(steps / reach[:, None]).max(axis=0)
    least = max(probes.noise, ESTIMATE.aim * probes.size)
    return np.abs(problem.free_gradient(point) @ longest) > least


def _is_idle(probes: Probes, step: Array, reach: Array) -> bool:
    """Whether values show no gain along a weak step, and no more bend than its own error gives."""
    line = probes.line(sqrt(probes.target_difference) * step, reach)
    if line is None:
        return not probes.falls
    bend = line.second_difference * step.dot(step) / line.step.dot(line.step)
    far = (abs(line.slope) + probes.noise) / kernels.max_abs(line.step / reach)
    quiet = line.predicted_reduction <= MARGIN.spurious_reduction * probes.noise
    return quiet and bend <= EIGENVALUES.stray and far <= OBJECTIVE_TEST.acceptable * probes.size


def try_level(probes: Probes, strong: Array, steps: Array, reach: Array) -> Array:
    """Look for the edge of a plateau along the steps. Returns those that have a slope."""
    sloping = _sloping(probes, steps, reach)
    level = steps / np.abs(steps / reach[:, None]).max(axis=0)
    for step in level.T if level.shape[1] <= EIGENVALUES.few else mixtures(level.T):
        probes.glimpse(step / np.abs(step / reach).max(), strong)
    if not probes.problem.exact and all(_is_idle(probes, step, reach) for step in steps.T):
        return steps[:, :0]
    return steps[:, sloping]


def mixtures(steps: Array) -> list[Array]:
    """Two sums of the rows. A product of two variables at zero shows only when both move."""
    return [steps.sum(axis=0), (-1.0) ** np.arange(len(steps)) @ steps] if len(steps) > 1 else []


def _unit_steps(lines: list[Line]) -> Array:
    return np.array([line.step / sqrt(line.second_difference) for line in lines]).T


def _by_gradients(probes: Probes, strong: Array, lines: list[Line]) -> tuple[Array, Array]:
    """The basis and the Hessian in it, with two gradients for each weak line."""
    problem, known = probes.problem, strong.shape[1]
    basis = np.hstack([strong, _unit_steps(lines)])
    matrix = np.eye(basis.shape[1])
    for k, line in enumerate(lines, known):
        ends = [probes.at(side * line.step) for side in line.sides]
        if not all(end is not None and probes.differentiable(end) for end in ends):
            continue
        first, second = (
            end.g if problem.box else problem.free_gradient(end) for end in ends if end
        )
        length = (1 - line.sides[1]) * sqrt(line.second_difference)
        matrix[:, k] = (first - second) @ basis / length
        matrix[k, :known], matrix[k, k] = matrix[:known, k], 1.0
    return basis, matrix


def _by_values(probes: Probes, others: list[Line], lines: list[Line]) -> tuple[Array, Array, Array]:
    """The basis, and the Hessian and the slopes in it, with two corners for each new entry."""
    every = others + lines
    matrix = np.eye(len(every))
    for k, line in enumerate(lines, len(others)):
        for j, other in enumerate(every[:k]):
            twist = area = 0.0
            for side in (0, 1):
                a, b = line.sides[side], other.sides[side]
                corner = probes.change(a * line.step + b * other.step)
                twist += (corner - line.changes[side] - other.changes[side]) * np.sign(a * b)
                area += abs(a * b)
            unit = sqrt(line.second_difference * other.second_difference) + TINY
            matrix[j, k] = matrix[k, j] = twist / area / unit
    slopes = np.array([line.slope / sqrt(line.second_difference) for line in every])
    return _unit_steps(every), matrix, slopes
