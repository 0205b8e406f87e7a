"""The observed information at an estimate, along the moves that bounds and constraints allow."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..._inverses import free_directions, invert
from ..._model.differences.bends import Bends
from ..._model.differences.measurement import Measurement, confirmed, measure_hessian
from ..._model.differences.noise import DISAGREEMENT
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point
from ..._plans.hessian_check import bends_of
from ..._solvers.constraints.constraint_set import Constraints
from ..._typing import Array
from ..estimates.directions import principal_directions, room_along, slopes_along
from .findings import FINDINGS


class InformationThresholds(NamedTuple):
    active: float = 1e-6  # share of the terms of a row, within which it is on its limit
    independent: float = 1e-6  # the error of a row by differences is well below this
    wider: float = 1e4  # than the usual segment for noise: it then spans 0.5% of each value
    score_step: float = 0.01  # standard errors. It is long enough for terms in single precision


INFORMATION = InformationThresholds()


class Information:
    """`moves` has a row for each of the `pivots`, which moves that parameter by 1."""

    def __init__(self, objective: Objective, found: OptimizeResult, constraints: list[Any]) -> None:
        self.objective, self.found, x = objective, found, found.x
        self.bends = bends_of(objective, Point(x, found.fun))
        self.held = self.bends.room <= 0
        self.pivots = np.flatnonzero(~self.held)
        self.moves, self.active = np.eye(x.size)[self.pivots], 0
        if constraints and self.pivots.size:
            self._keep_to(Constraints(constraints, x, objective.box, None, objective.fun, True))

    def _keep_to(self, rows: Constraints) -> None:
        """The curvature along active rows is that of the Lagrangian."""
        x, free, objective = self.found.x, self.pivots, self.objective
        rows.find_patterns(x)
        values, J = rows.values(x), rows.jacobian(x, dense=True)
        sizes = np.maximum(np.abs(x), np.abs(x - objective.x0)) + (x == objective.x0) * (x == 0)
        gaps = np.minimum(values - rows.limits.lower, rows.limits.upper - values)
        active = gaps <= INFORMATION.active * (np.abs(J) @ sizes)
        if not active.any():
            return
        A = J[active][:, free] * sizes[free]
        basis, pivots = free_directions(A, INFORMATION.independent)
        self.pivots, self.moves = free[pivots], np.zeros((pivots.size, x.size))
        self.moves[:, free] = basis.T * sizes[free] / sizes[self.pivots, None]
        self.active = free.size - pivots.size
        if rows.linear[active].all():
            return
        g = self.found.get("jac")
        g = objective.gradient_at(x) if np.shape(g) != x.shape else g
        y = np.zeros(values.size)
        y[active] = np.linalg.lstsq(A.T, (g * sizes)[free], rcond=None)[0]
        plain = self.bends

        def lagrangian(points: Any) -> list[float]:
            return [plain.values([p])[0] - y @ (rows.values(p) - values) for p in points]

        def slopes(points: Any) -> list[Array]:
            assert plain.gradients is not None
            return [plain.gradients([p])[0] - y @ rows.jacobian(p, dense=True) for p in points]

        exact = plain.gradients is not None and not rows.differenced
        self.bends = Bends(lagrangian, slopes if exact else None, x, plain.f, plain.box)

    def _guess(self) -> Array | None:
        """The frame of the Hessian that the solver has measured."""
        found, among = self.found, np.ix_(self.pivots, self.pivots)
        if not found.get("hess_measured"):
            return None
        if self.held.any() and isinstance(found.get("hess"), np.ndarray):
            inverse = invert(found.hess[among], np.ones(self.pivots.size))
        else:
            inverse = np.asarray(found.hess_inv)[among]
        if not (np.isfinite(inverse).all() and (inverse.diagonal() > 0).all()):
            return None
        return principal_directions(inverse, len(inverse)) @ self.moves

    def measure(self) -> Measurement:
        if not len(self.moves):
            return Measurement(self.moves, self.moves, self.moves, False, 0.0, 0.0)
        if (guess := self._guess()) is not None and (found := confirmed(self.bends, guess)):
            return found
        self.bends.learn_noise()
        found, noise = measure_hessian(self.bends, self.moves), self.bends.noise
        if not found.is_regular or found.error > FINDINGS.rough:
            # A smooth term, such as a penalty, hides the stairs of a rounded one from close by.
            self.bends.learn_noise(INFORMATION.wider)
            if self.bends.noise > DISAGREEMENT * noise:
                found = measure_hessian(self.bends, self.moves)
        self.objective.fun.ask(self.found.x)  # some samples were far from it
        return found


def sandwich(terms: Any, theta: Array, frame: Array, limits: Array, groups: Array | None) -> Array:
    """Rows D whose ``D'D`` is White's covariance (1982), or Liang and Zeger's (1986) for groups.

    In the frame the Hessian is the identity, so that is the sum of the squares of the scores.
    """
    steps = np.minimum(INFORMATION.score_step, room_along(theta, frame, limits) * (1 - 1e-9))
    scores = slopes_along(terms, theta, frame, steps)
    if groups is not None:
        totals = np.zeros((groups.max() + 1, len(frame)))
        np.add.at(totals, groups, scores)
        scores = totals
    return np.linalg.qr(scores, "r") @ frame if np.isfinite(scores).all() else frame * np.nan
