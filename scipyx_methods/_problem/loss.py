"""Robust losses: the cost is ``sum(f_scale^2 rho(F^2 / f_scale^2)) / 2``, as in SciPy."""

import contextvars
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import checks
from .._inputs.arrays import as_matrix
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


class Loss:
    def __init__(self, loss: Any, f_scale: float) -> None:
        self.square = f_scale * f_scale
        self.rho: Callable[[Array], Any]
        if callable(loss):
            run, name = contextvars.copy_context().run, "The array that loss returns"
            self.rho = lambda z: as_matrix(run(loss, z.copy()), (3, z.size), name)
        else:
            self.rho = LOSSES[checks.choice("loss", loss, ("linear", *LOSSES))]

    def cost(self, F: Array) -> float:
        return self.square * float(self.rho(F * F / self.square)[0].sum()) / 2

    def derivatives(self, F: Array) -> tuple[Array, Array]:
        """The cost's slope in each residual, over that residual, and its curvature."""
        z = F * F / self.square
        _, first, second = self.rho(z)
        return first.copy(), first + 2 * second * z
