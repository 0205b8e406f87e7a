"""The reduced Hessian of the Lagrangian, by differences in the null space of the active rows.

The steps follow the eigenvectors of the model, and are longer where it is flatter. If one turns out
too short to show its curvature, it is lengthened and all are taken again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.decompositions import eigh, pinv
from ...._model.differences.stencil import spacing
from ...._typing import EPS, TINY, Array, squared
from ..nlp import NLP, Iterate


class CurvatureStepThresholds(NamedTuple):
    # The shortest step for differences of gradients and of values, and the longest for either, as
    # shares of the lengths of the variables. They trade rounding against truncation.
    gradient_step: float = 1e-6
    value_step: float = 1e-4
    longest_step: float = 3e-2
    least_spacings: float = 100.0  # of x, that the shortest step spans, so that x can store it
    clear: float = 1e3  # times the noise: the second difference of values that a step aims at
    cornered: float = 1e-3  # share of a step: if the bounds leave no more, it is dropped
    reversal_margin: float = 1e-3  # of room, that the other side must offer, so that ties stay put
    most_rounds: int = 3  # each evaluates all the steps again
    retreat: float = 100.0  # divides the steps where the functions fail
    # A step that shows no curvature is lengthened if it has room to grow by the first factor, which
    # is worth another round, and by at most the second.
    least_growth: float = 10.0
    greatest_growth: float = 300.0


class ReducedHessianThresholds(NamedTuple):
    resolved: float = 5.0  # times its error, that a curvature must be to count
    rank_cutoff: float = 1e-14  # of the singular values of the steps: less is rounding
    # The most curvature across the null space, over that within it. It hardly affects the step, and
    # must not drown the measured part in its rounding.
    greatest_across: float = 1e4


CURVATURE_STEPS = CurvatureStepThresholds()
REDUCED_HESSIAN = ReducedHessianThresholds()


@dataclass(slots=True)
class ReducedHessian:
    """Conjugate steps as rows, the curvature ``s'Hs`` along each, and the error of that."""

    steps: Array
    curvatures: Array
    errors: Array

    @property
    def level(self) -> Array:
        return np.abs(self.curvatures) <= self.errors


def null_space(A: Array, held: Array | None, scale: Array) -> Array:
    """Rows that span the directions along the held bounds and rows, which are independent.

    With no `held`, A spans them already. They come out orthonormal in the variables x / scale.
    """
    if held is not None and not held.any():
        return np.diag(scale)
    if held is None:
        return np.linalg.qr((A / scale).T)[0].T * scale
    free = ~held[: scale.size]
    rows = (A[held[scale.size :]] * scale)[:, free]
    along = np.zeros((max(rows.shape[1] - len(rows), 0), scale.size))
    if along.size:
        along[:, free] = np.linalg.qr(rows.T, mode="complete")[0].T[len(rows) :]
    return along * scale


def measure_reduced_hessian(
    nlp: NLP, point: Iterate, along: Array, H: Array
) -> ReducedHessian | None:
    """`along` spans the null space, and H is the model. None if the functions fail nearby."""
    spacings = CURVATURE_STEPS.least_spacings / CURVATURE_STEPS.gradient_step
    lengths = np.maximum(point.data.lengths, spacings * spacing(point.x))
    by_values = not nlp.exact
    steps = _first_steps(nlp, point, along, H, lengths)
    reduced = None
    for _ in range(CURVATURE_STEPS.most_rounds):
        allowed = _within_bounds(nlp, point.x, steps)
        # In a corner, a step may have no room either way.
        left, asked = (np.abs(each / lengths).max(axis=1) for each in (allowed, steps))
        steps = allowed[left > CURVATURE_STEPS.cornered * asked]
        if not len(steps):
            return reduced or ReducedHessian(steps, np.empty(0), np.empty(0))
        found = (_by_values if by_values else _by_gradients)(nlp, point, steps)
        if found is None:
            steps = steps / CURVATURE_STEPS.retreat
            continue
        reduced = _conjugate(steps, *found)
        room = CURVATURE_STEPS.longest_step / (np.abs(reduced.steps / lengths).max(axis=1) + TINY)
        short = reduced.level & (room > CURVATURE_STEPS.least_growth)
        if not by_values:  # a direction with no slope cannot lower f, whatever its curvature
            slope_errors = np.abs(reduced.steps) @ nlp.gradient_errors(point)
            slopes = np.abs(reduced.steps @ point.g)
            # Nor need it be resolved while the others have more to give.
            others = (slopes**2 / np.abs(reduced.curvatures)).sum(where=~reduced.level)
            short &= (slopes > slope_errors) & (slopes * room > others)
        if not short.any():
            break
        growth = np.minimum(room, CURVATURE_STEPS.greatest_growth)
        steps = reduced.steps * np.where(short, growth, np.minimum(room, 1.0))[:, None]
    return reduced


def _first_steps(nlp: NLP, point: Iterate, along: Array, H: Array, lengths: Array) -> Array:
    """Along the eigenvectors of the reduced model, sized for equal second differences."""
    by_values = not nlp.exact
    values, vectors = eigh(along @ H @ along.T)
    steps = vectors.T @ along
    shares = np.abs(steps / lengths).max(axis=1)
    steps, curvatures = steps / shares[:, None], np.abs(values) / shares**2 + TINY
    if by_values:
        shortest = CURVATURE_STEPS.value_step
    else:
        shortest = max(CURVATURE_STEPS.gradient_step, sqrt(nlp.gradient_eps))
    wanted = max(
        squared(shortest) * curvatures.max(),
        CURVATURE_STEPS.clear * nlp.noise(point) * by_values,
    )
    steps *= np.minimum(np.sqrt(wanted / curvatures), CURVATURE_STEPS.longest_step)[:, None]
    return steps


def _within_bounds(nlp: NLP, x: Array, steps: Array) -> Array:
    """Each step turned towards the side with more room, and as x can store it."""
    if nlp.box is not None:
        clip = nlp.box.clip
        ahead, behind = (
            np.abs((clip(x + 2 * s) - x - 2 * s) / (np.abs(s).max(axis=0) + TINY)).sum(axis=1)
            for s in (steps, -steps)
        )
        reverse = ahead > behind + CURVATURE_STEPS.reversal_margin
        steps = np.where(reverse[:, None], -steps, steps)
        return clip(x + (clip(x + 2 * steps) - x) / 2) - x
    return (x + steps) - x


def _by_gradients(nlp: NLP, point: Iterate, steps: Array) -> tuple[Array, Array] | None:
    changes, y = np.empty_like(steps), point.data.multipliers
    for i, step in enumerate(steps):
        g = nlp.lagrangian_gradient(nlp.clip(point.x + step), y)
        if g is None:
            return None
        changes[i] = g - point.g
    matrix = steps @ changes.T
    rounding = np.abs(steps) @ nlp.gradient_errors(point)
    return matrix, np.abs(matrix - matrix.T) / 2 + np.minimum(rounding, rounding[:, None])


def _by_values(nlp: NLP, point: Iterate, steps: Array) -> tuple[Array, Array] | None:
    """One-sided second differences, whose relative truncation error is about the step.

    They take k^2 / 2 calls. If the objective has a gradient, only the rows pay that.
    """
    data, y = point.data, point.data.multipliers

    def lagrangian(step: Array) -> float:
        there = nlp.probe(nlp.clip(point.x + step))
        return np.nan if there is None else there.f - point.f - float(y.dot(there.data.c - data.c))

    def rows(step: Array) -> float:
        c = nlp.probe_rows(nlp.clip(point.x + step)) if y.any() else data.c
        return np.nan if c is None else -float(y.dot(c - data.c))

    errors: Array | float = nlp.noise(point) / 4
    if nlp.objective.exact:
        # Across twice the step, and made symmetric, gradients have the same truncation error as
        # values. So it still cancels where the curvature of the rows cancels that of f.
        gradients = [nlp.lagrangian_gradient(nlp.clip(point.x + 2 * s), None) for s in steps]
        if any(g is None for g in gradients):
            return None
        own = steps @ (np.array(gradients) - data.base.g).T / 2
        matrix = (own + own.T) / 2 + _second_differences(rows, steps)
        rounding = nlp.gradient_eps * np.abs(steps) @ np.abs(data.base.g)
        errors = errors + np.maximum(rounding, rounding[:, None])
    else:
        matrix = _second_differences(lagrangian, steps)
    if kernels.max_abs(matrix.ravel()) == np.inf:
        return None
    return matrix, errors + CURVATURE_STEPS.value_step * np.abs(matrix)


def _second_differences(change: Callable[[Array], float], steps: Array) -> Array:
    singles, matrix = [change(step) for step in steps], np.empty((len(steps), len(steps)))
    for i in range(len(steps)):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = change(steps[i] + steps[j]) - singles[i] - singles[j]
    return matrix


def _conjugate(steps: Array, matrix: Array, errors: Array) -> ReducedHessian:
    """Combine the steps so that the `matrix` of their curvatures becomes diagonal."""
    sizes = np.sqrt(np.abs(matrix.diagonal()) + REDUCED_HESSIAN.resolved * errors.diagonal() + TINY)
    weights = np.outer(sizes, sizes)
    values, vectors = eigh((matrix + matrix.T) / 2 / weights)
    squares = vectors**2
    limits = np.sqrt((squares * ((errors / weights) ** 2 @ squares)).sum(axis=0))
    limits = REDUCED_HESSIAN.resolved * (limits + EPS * np.abs(values).max())
    unit = 1 / np.abs(vectors / sizes[:, None]).max(axis=0)  # so that steps keep their lengths
    return ReducedHessian(
        (vectors / sizes[:, None] * unit).T @ steps, values * unit**2, limits * unit**2
    )


def with_reduced_hessian(
    H: Array, along: Array, scale: Array, reduced: ReducedHessian
) -> tuple[Array, Array]:
    """H with the measured part replaced, and a positive definite matrix of the same sizes."""
    Z = along / scale
    if not len(reduced.steps):
        return H, H
    if len(reduced.steps) < len(Z):
        Z = np.linalg.qr(Z @ (reduced.steps / scale).T)[0].T @ Z
    duals = pinv(reduced.steps / scale @ Z.T, rcond=REDUCED_HESSIAN.rank_cutoff).T @ Z
    across = np.eye(scale.size) - Z.T @ Z
    rest = across @ (H * scale * scale[:, None]) @ across
    definite = duals.T * np.maximum(np.abs(reduced.curvatures), reduced.errors) @ duals
    greatest = REDUCED_HESSIAN.greatest_across * np.abs(definite).max()
    rest *= min(1.0, greatest / (np.abs(rest).max() + TINY))
    measured = duals.T * (reduced.curvatures * ~reduced.level) @ duals
    units = scale * scale[:, None]
    return tuple((m + m.T + rest + rest.T) / 2 / units for m in (measured, definite))
