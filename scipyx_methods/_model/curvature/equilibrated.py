"""Newton's step from products with a matrix, in variables that do not depend on units.

Conjugate gradients stop on the size of a residual, in which a variable with a large unit does not
show. So the matrix is first brought to rows of one size, by the stochastic equilibration of
Bradley and Murray, "Matrix-free approximate equilibration" (2011).
"""

import numpy as np

from ..._inputs.box import embed
from ..._typing import Array, Solve
from .base import Inspection
from .krylov import Krylov

ROUNDS, PROBES = 3, 2  # products in each round
EVEN = 30.0  # rows within this factor of the usual one differ no more than the estimates scatter


def _row_scales(multiply: Solve, lengths: Array) -> Array:
    """Estimates of the root of the diagonal. They are 0 where a row is."""
    rng, estimate = np.random.default_rng(0), np.zeros_like(lengths)
    for _ in range(ROUNDS):
        signs = (2.0 * rng.integers(0, 2, lengths.size) - 1 for _ in range(PROBES))
        # Uneven sizes keep the entries of a row from cancelling exactly.
        images = [
            multiply(lengths * sign * rng.uniform(1, 2, lengths.size)) for sign in list(signs)
        ]
        rows = np.nan_to_num(lengths * np.abs(images).max(axis=0) / 2, posinf=0.0)
        estimate = np.sqrt(rows) / lengths
        if not rows.any():
            break
        ratios = np.sqrt(rows / np.median(rows[rows > 0]))
        uneven = (rows > 0) & ((ratios > np.sqrt(EVEN)) | (ratios < 1 / np.sqrt(EVEN)))
        if not uneven.any():
            break
        lengths = np.where(uneven, lengths / ratios, lengths)
    return estimate


def inspect_equilibrated(
    model: Krylov, g: Array, free: Array, lengths: Array, seek_saddle: bool
) -> tuple[Inspection, Array]:
    """What `inspect` gives on the free variables, and the root of the diagonal or its estimate."""
    part = model if free.all() else model.restrict(free)
    diagonal = part.diagonal()
    scales = _row_scales(part.dot, lengths[free]) if diagonal is None else np.sqrt(np.abs(diagonal))
    usual = float(np.median(scales[scales > 0])) if scales.any() else 1.0
    scale = np.where(scales > 0, scales, usual)
    if scale.max() <= EVEN * scale.min():
        found = part.inspect(g[free], seek_saddle)
        scale = np.ones_like(scale)
    else:
        given = part.precondition if diagonal is not None else None
        scaled = Krylov(
            lambda v: part.dot(v / scale) / scale,
            given and (lambda r: scale * given(scale * r)),
            part.rtol,
            part.tally,
        )
        found = scaled.inspect(g[free] / scale, seek_saddle)
    step, negative, weak = (
        None if v is None else embed(v / scale, free)
        for v in (found.step, found.negative, found.weak)
    )
    assert step is not None
    return Inspection(step, negative, found.definite, weak), embed(scales, free)
