"""Probes for a lower point near a KKT point, where both slope and curvature vanish."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.decompositions import eigh
from ...._model.problem.objective import HEAVY_NOISE
from ...._typing import EPS, Array
from ...stopping.probing.eigenvalues import mixtures
from ...stopping.thresholds import MARGIN
from ..nlp import Iterate, first_sizes
from .reduced_hessian import null_space
from .sqp import SQP
from .subproblem import Solution


class PlateauProbeThresholds(NamedTuple):
    level: float = 1e3 * EPS  # a slope or curvature, over the size of f, that may be rounding
    penalty_factor: float = 2.0  # at a probe, over the fall in f that a violation could explain
    material_fall: float = 1e-10  # share of the size of f, by which a probe must be lower
    inward_share: float = 0.25  # of their sizes: far enough off their bounds for a product to show
    rough_shares: tuple[float, ...] = (
        0.3,
        0.1,
        0.03,
    )  # of the sizes, that are tried in heavy noise
    chance: float = 4.0  # times that noise, by which one value may lie below another


PLATEAU_PROBES = PlateauProbeThresholds()


def off_the_plateau(
    sqp: SQP, point: Iterate, found: Solution, H: Array, size: float
) -> Iterate | None:
    """A lower point, well away. `found` is the Newton step for H, and `size` that of f."""
    steps = *_level(sqp, found, H, size), *_off_weakly_active_bounds(sqp, point, found, size)
    return first_lower(sqp, point, steps, size) or _beyond_the_noise(sqp, point, size)


def _beyond_the_noise(sqp: SQP, point: Iterate, size: float) -> Iterate | None:
    """Differences of a rough f can vanish by chance, so values further out must bear them out."""
    nlp = sqp.nlp
    height = nlp.objective.irregularity
    on_a_stair = not (nlp.objective.exact or point.data.base.g.any()) and point.f != 0
    if not (on_a_stair or height > HEAVY_NOISE * size):
        return None
    axes = np.diag(first_sizes(nlp, point.x))
    moves = (t * way for t in PLATEAU_PROBES.rough_shares for way in (*axes, *-axes))
    steps = (sqp.nearest(point, point.x + move, tangents=True) - point.x for move in moves)
    return first_lower(sqp, point, steps, size, PLATEAU_PROBES.chance * height)


def first_lower(
    sqp: SQP, point: Iterate, steps: Iterable[Array], size: float, margin: float = 0.0
) -> Iterate | None:
    """The end of the first step that lowers f by more than its violation could account for."""
    nlp = sqp.nlp
    margin = margin or MARGIN.clear_fall * nlp.noise(point)
    for step in steps:
        there = nlp.probe(sqp.nearest(point, point.x + step))
        if there is not None:
            penalties = PLATEAU_PROBES.penalty_factor * (
                np.abs(point.data.multipliers) + size * sqp.merit.weights
            )
            fall = point.f - there.f - float(penalties.dot(there.data.violation))
            if fall > margin + PLATEAU_PROBES.material_fall * size:
                return there
    return None


def _level(sqp: SQP, found: Solution, H: Array, size: float) -> Iterator[Array]:
    """Both ways along the directions with no curvature."""
    along, sizes = found.along, sqp.region.sizes
    if not len(along):
        return
    along = along / np.abs(along / sizes).max(axis=1)[:, None]
    curvatures, vectors = eigh(along @ H @ along.T)
    rounding = PLATEAU_PROBES.level * min(size, kernels.max_abs(curvatures) or size)
    level = vectors.T[np.abs(curvatures) <= rounding] @ along
    for step in mixtures(level)[:1] or level:
        step = step / kernels.max_abs(step / sizes)
        yield from (step, -step)


def _off_weakly_active_bounds(
    sqp: SQP, point: Iterate, found: Solution, size: float
) -> Iterator[Array]:
    """Away from all the bounds that have no multiplier: a product of variables needs them all."""
    nlp, sizes = sqp.nlp, sqp.region.sizes
    if nlp.box is None:
        return
    sides = nlp.box.active_mask(point.x) * (nlp.lower < nlp.upper)
    weak = np.abs(point.g) <= nlp.gradient_errors(point) + PLATEAU_PROBES.level * size / sizes
    if np.count_nonzero(sides * weak) < 2:
        return
    on_bounds = (point.x == nlp.lower) | (point.x == nlp.upper)
    held = np.r_[on_bounds & (sides * weak == 0), (found.y != 0) | nlp.equal]
    along = null_space(point.data.A, held, sizes) / sizes
    yield -PLATEAU_PROBES.inward_share * sizes * ((along @ (sides * weak)) @ along)
