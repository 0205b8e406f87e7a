"""Robust losses: the cost is ``sum(f_scale^2 rho(F^2 / f_scale^2)) / 2``, as in SciPy."""

import contextvars
from collections.abc import Callable
from typing import Any

from ..._inputs import checks
from ..._inputs.arrays import as_matrix
from ..._kernels.losses import LOSSES, squared_scale
from ..._typing import Array


class Loss:
    def __init__(self, loss: Any, f_scale: float) -> None:
        self.square = squared_scale(f_scale)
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
