"""Twice a negative log-likelihood as a function of its parameters, for profiles."""

from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.special import ndtri

from ..._api.minimize import minimize
from ..._model.differences.measurement import involved
from ..._outcome import Allowance
from ..._results import Status
from ..._typing import EPS, Array
from .findings import Findings
from .likelihood import Likelihood
from .scale import exact_scale

# A refit needs only its value. This leaves far less of that than moves the end of an interval.
REFIT_STOP = Allowance(fatol=inf, aim=1e-11)


class LikelihoodSurface:
    def __init__(
        self, likelihood: Likelihood, constraints: list[Any], found: Findings, level: float
    ) -> None:
        self.found, self.theta, self.limits = found, found.theta, found.limits
        self.least, self.quantile = 2 * found.nll, float(ndtri((1 + level) / 2))
        self.rounding = 1e3 * EPS * abs(self.least)
        self.is_degenerate = bool(found.level.size)
        errors = np.linalg.norm(found.frame, axis=0)
        options: dict[str, Any] = {"allowance": REFIT_STOP}
        if (errors > 0).all() and not constraints:
            options["x_scale"] = exact_scale(errors)
        self.solve = partial(
            minimize, likelihood, jac=likelihood.slopes(), constraints=constraints, options=options
        )

    def allowed(self, j: int, least: float) -> float:
        """Under the sandwich it grows as the variance does (Royall and Tsou, 2003)."""
        own, robust = (np.sum(rows[:, j] ** 2) for rows in (self.found.frame, self.found.spread))
        return self.quantile**2 * (float(robust / own) if own > 0 and robust > 0 else 1.0)

    def column(self, j: int) -> Array:
        frame, level = self.found.frame, self.found.level
        is_open = involved(level[:, j], np.linalg.norm(frame[:, j]))
        return frame.T @ frame[:, j] * (not is_open)

    def stiffness(self, j: int) -> float:
        return 0.0

    def minimum(self, start: Array, limits: Array) -> tuple[float, Array]:
        result = self.solve(start, bounds=Bounds(*limits))
        defined = result.status != Status.INFEASIBLE and result.fun < inf
        return 2 * result.fun if defined else inf, result.x
