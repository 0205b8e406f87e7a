"""Levenberg-Marquardt steps in the parameters and the shifts of x together.

This is the step of Boggs, Byrd and Schnabel (1987): the shifts are eliminated from the linear
model, point by point, which leaves a weighted fit in the parameters. It only runs a regular fit of
one data set, and takes its verdict from the exact distances. Any other is left to a general solver.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..._inputs.excursion import raise_if_fatal
from ..._results import FTOL
from ..._solvers.stopping.thresholds import FIT
from ..._typing import EPS, Array
from .gradients import spread_of, steps_for
from .orthogonal import ORTHOGONAL, Orthogonal

AT_REST = "Converged: a step would lower the sum of the squared distances by next to nothing."


class AbreastThresholds(NamedTuple):
    patience: int = 60  # trial steps
    # Shares of the cost that a step would gain: for the verdict to be asked, and to be a success.
    near: float = 1e-9
    settled: float = 1e-8
    roundings: float = 100.0  # of y, within which a fit is exact
    forward: float = 1e-3  # times the step of a central difference
    first_damping: float = 1e-3  # of the scaled normal equations
    damping_change: float = 5.0
    accept_ratio: float = 1e-3
    good_ratio: float = 0.5


ABREAST = AbreastThresholds()


class Tangents(NamedTuple):
    """Near each point, the curve has these `slopes` in the shifts and the cost these `bends`."""

    slopes: Array
    bends: Array

    def eliminate(
        self, misfits: Array, shifts: Array, damping: float
    ) -> tuple[Array, Array, Array]:
        """The weight and the misfit that each point is left with, and its curvatures."""
        along = self.slopes / (bends := self.bends + damping)
        weights = 1 / (1 + (self.slopes * along).sum(axis=0))
        return weights, misfits - (along * shifts).sum(axis=0), bends

    def cost(self, misfits: Array, shifts: Array) -> float:
        """The squared distances from the tangents. One Newton step would bring each there."""
        left = misfits - (self.slopes * shifts).sum(axis=0)
        return float(left.dot(left / (1 + (self.slopes**2).sum(axis=0))))


class Abreast:
    """`p` and `shifts` are the iterate, and `misfits` the weighted ones there."""

    def __init__(self, series: Orthogonal, starts: list[Array]) -> None:
        """It begins from the one that is nearest to the points."""
        self.series, self.shifts, self.damping = series, np.zeros(series.rows.shape), 0.0
        self.scale = np.zeros(starts[0].size)
        self.rounding = float(np.sum((ABREAST.roundings * EPS * series.y * series.weights) ** 2))
        misfits = [series.misfits(p, self.shifts) for p in starts]
        found = [(self._tangents(p, e), p, e) for p, e in zip(starts, misfits, strict=True)]
        costs = [tangents.cost(e, self.shifts) for tangents, _, e in found]
        self.tangents, self.p, self.misfits = found[np.nan_to_num(costs, nan=inf).argmin()]

    def _tangents(self, p: Array, misfits: Array) -> Tangents:
        slopes, bends = self.series.slopes(p, self.shifts, misfits)
        return Tangents(slopes, np.maximum(1 + misfits * bends, ORTHOGONAL.least_curvature))

    def _jacobian(self, weights: Array) -> Array:
        """Of the misfits, with a row for each parameter."""
        series, p, root = self.series, self.p, np.sqrt(weights)
        if series.given:
            return series.given_jacobian(p, self.shifts).T
        spread = spread_of(series.y * series.weights * root, self.misfits * root)
        steps = steps_for(p, series.norms, ABREAST.forward * spread, ABREAST.forward**0.5)
        ahead, behind = np.clip([p + steps, p - steps], *series.limits)
        J = np.zeros((p.size, weights.size))
        for j, end in enumerate(np.where(ahead - p >= (p - behind) / 2, ahead, behind)):
            if end != p[j]:
                point = np.where(np.arange(p.size) == j, end, p)
                J[j] = (series.misfits(point, self.shifts) - self.misfits) / (end - p[j])
        series.norms = np.sqrt((J * J) @ weights)
        return J

    def _step(self, J: Array, weights: Array, left: Array, damping: float) -> tuple[Array, float]:
        """Within the bounds, and its gain. A parameter that presses on one is held there."""
        (lower, upper), p = self.series.limits, self.p
        g, gram = J @ (weights * left), (J * weights) @ J.T
        self.scale = np.maximum(self.scale, np.sqrt(gram.diagonal()))
        free = ~np.where(g > 0, p <= lower, p >= upper) & (self.scale > 0)
        scale, step = self.scale[free], np.zeros(p.size)
        matrix = gram[free][:, free] / scale / scale[:, None]
        matrix += (damping + p.size * EPS) * np.eye(scale.size)
        step[free] = np.linalg.solve(matrix, -g[free] / scale) / scale
        return np.clip(p + step, lower, upper), -float(g.dot(step))

    def descend(self, patience: float) -> bool:
        """Whether it has come near a minimum."""
        J = None
        for _ in range(int(min(patience, ABREAST.patience))):
            tangents, shifts, misfits = self.tangents, self.shifts, self.misfits
            weights, left, bends = tangents.eliminate(misfits, shifts, self.damping)
            J = self._jacobian(weights) if J is None else J
            cost = float(misfits.dot(misfits) + np.vdot(shifts, shifts))
            if not (cost < inf and np.isfinite(J.dot(weights * left)).all()):
                return False
            p = self._step(J, weights, left, self.damping)[0]
            after = weights * (left + (p - self.p) @ J)
            moves = -(shifts + tangents.slopes * after) / bends
            expected = after.dot(after) + np.vdot(shifts, shifts + 2 * moves)
            predicted = cost - expected - np.vdot(moves, tangents.bends * moves)
            if abs(predicted) <= ABREAST.near * cost + self.rounding:
                self.p, self.shifts = p, shifts + moves
                return True
            trial = shifts + moves
            found = self.series.misfits(p, trial)
            fall = cost - found.dot(found) - np.vdot(trial, trial)
            # On a steep curve a small error in a shift is a large misfit, which is soon mended.
            fall = max(fall, tangents.cost(misfits, shifts) - tangents.cost(found, trial))
            if not fall >= ABREAST.accept_ratio * predicted > 0:
                self.damping = max(ABREAST.damping_change * self.damping, ABREAST.first_damping)
                continue
            if fall > ABREAST.good_ratio * predicted:
                self.damping *= (self.damping > ABREAST.first_damping) / ABREAST.damping_change
            self.p, self.shifts, self.misfits, J = p, trial, found, None
            self.tangents = self._tangents(p, found)
        return False

    def solve(self, patience: float) -> OptimizeResult | None:
        """None if the fit is not regular. The series then keeps the shifts, if they are good."""
        series = self.series
        try:
            if not self.descend(patience):
                return None
        except Exception as error:  # the general solver can keep away from it, or else meets it too
            raise_if_fatal(error)
            return None
        series.first_shifts = self.shifts
        distances, J = series.residuals(self.p), series.jacobian(self.p)
        norms, cost = np.linalg.norm(J, axis=0), float(distances.dot(distances))
        if not (cost < inf and (norms < inf).all()):
            return None
        seen = J[:, movable := series.limits[0] < series.limits[1]] / norms[movable]
        if not np.isfinite(seen).all():
            return None
        if (
            np.linalg.eigvalsh(seen.T @ seen).min(initial=1.0)
            < (series.accuracy / FIT.blurred) ** 2
        ):
            return None
        p, gain = self._step(J.T, np.ones(distances.size), distances, 0.0)
        if not gain <= ABREAST.settled * cost + self.rounding:
            return None
        distances += J @ (p - self.p)
        facts = {"status": FTOL, "success": True, "message": AT_REST, "grad": distances @ J}
        cost = float(distances.dot(distances)) / 2
        return OptimizeResult(x=p, fun=distances, cost=cost, jac=J, jac_accuracy=0.0, **facts)
