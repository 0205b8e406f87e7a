"""Measure the rounding noise of a function.

After Moré and Wild, "Estimating computational noise" (2011): over a short enough segment a smooth
function is a cubic, and whatever a fit leaves over is noise.
"""

import numpy as np

from .._inputs.box import Box
from .._kernels.shift import start_vector
from .._typing import Array
from .stencil import Sampler, one_sided

# Unevenly spaced, so that rounding cannot repeat with the period of the grid.
NODES = np.array([0.0, 0.113, 0.271, 0.389, 0.541, 0.647, 0.787, 0.907, 1.0])
DEGREE = 3
# Lengths relative to x. The longer ones serve functions too coarse to see the shorter.
SEGMENTS = (3e-8, 1e-6, 3e-5, 1e-3)


def measure_noise(sample: Sampler, x: Array, value: float | Array, box: Box | None) -> Array:
    """The standard deviation of the noise in each output near x; zero if it cannot be told."""
    direction = start_vector(x.size)
    direction = (np.sign(direction) + direction) / 2 * np.where(x == 0, 1e-4, np.abs(x))
    for segment in SEGMENTS:
        span = one_sided(x, segment * direction, box) - x
        points = (x + node * span for node in NODES[1:])
        values = sample(points if box is None else map(box.clip, points))
        changes = (np.array([value, *values]) - value).reshape(NODES.size, -1)
        if not np.isfinite(changes).all():
            break
        distinct = np.count_nonzero(np.diff(changes, axis=0).any(axis=1))
        if distinct > NODES.size // 2 or segment == SEGMENTS[-1]:
            basis = np.linalg.qr(np.vander(NODES, DEGREE + 1))[0]
            misfit = changes - basis @ (basis.T @ changes)
            return np.sqrt((misfit**2).sum(axis=0) / (NODES.size - DEGREE - 1))
    return np.zeros(np.size(value))
