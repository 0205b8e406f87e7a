"""SciPy's robust losses, as functions of the squared residual over the squared scale."""

import numpy as np

from .._typing import Array

Derivatives = tuple[Array, Array, Array]  # rho and its first two derivatives


def _huber(z: Array) -> Derivatives:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0.0, -0.5 / root**3)


def _soft_l1(z: Array) -> Derivatives:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _cauchy(z: Array) -> Derivatives:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> Derivatives:
    return np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2


LOSSES = {"huber": _huber, "soft_l1": _soft_l1, "cauchy": _cauchy, "arctan": _arctan}


def squared_scale(f_scale: float) -> float:
    """It is kept where its square, and squared residuals over that, neither overflow nor vanish."""
    f_scale = min(max(float(f_scale), 1e-120), 1e120)
    return f_scale * f_scale
