"""Levenberg-Marquardt steps in the parameters and the shifts of x together.

This is the step of Boggs, Byrd and Schnabel (1987): the shifts are eliminated from the linear
model, point by point, which leaves a weighted fit in the parameters. It only runs a regular fit of
one data set, whose Jacobian one more sample confirms. Any other is left to a general solver.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..._inputs.excursion import raise_if_fatal
from ..._model.differences.thresholds import CHECK_SHARE
from ..._results import FTOL
from ..._typing import EPS, TINY, Array
from .gradients import spread_of, steps_for
from .orthogonal import ORTHOGONAL, Orthogonal

SINGLE_EPS = float(np.finfo(np.float32).eps)
AT_REST = "Converged: a step would lower the sum of the squared distances by next to nothing."


class AbreastThresholds(NamedTuple):
    patience: int = 60  # trial steps
    # A step is the last if it is within this many standard errors, or gains this share of the cost.
    near: float = 1e-5
    least_gain: float = 1e-12
    roundings: float = 100.0  # of y, within which a fit is exact
    forward: float = 1e-3  # times the step of a central difference
    blind: float = 0.03  # the same, before the effect of a parameter is known
    stretch: float = 300.0
    blurred: float = 0.01  # relative error of J along its weakest direction
    bend_every: int = 6  # steps, between measurements of the curve's bends, which change little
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

    def across(self) -> Array:
        """The weight of a squared offset, in the squared distance from the tangent."""
        return 1 / (1 + (self.slopes**2).sum(axis=0))

    def offsets(self, misfits: Array, shifts: Array) -> Array:
        """Of the tangents from the points, in y."""
        return misfits - (self.slopes * shifts).sum(axis=0)

    def cost(self, misfits: Array, shifts: Array) -> float:
        return float(self.across().dot(self.offsets(misfits, shifts) ** 2))


class Abreast:
    """`p` and `shifts` are the iterate, and `misfits` the weighted ones there."""

    def __init__(self, series: Orthogonal, starts: list[Array]) -> None:
        """It begins from the one that is nearest to the points."""
        self.series, self.shifts, self.damping = series, np.zeros(series.rows.shape), 0.0
        self.scale, self.steps = np.zeros((2, starts[0].size))
        self.noise, self.stretch = 0.0, 1.0  # the rounding of the distances, and a factor of steps
        self.bends = np.zeros(series.rows.shape)  # of the misfits
        misfits = [series.misfits(p, self.shifts) for p in starts]
        found = [(self._tangents(p, e), p, e) for p, e in zip(starts, misfits, strict=True)]
        costs = [tangents.cost(e, self.shifts) for tangents, _, e in found]
        self.tangents, self.p, self.misfits = found[np.nan_to_num(costs, nan=inf).argmin()]

    def _tangents(self, p: Array, misfits: Array, central: bool = False) -> Tangents:
        if central:
            slopes, self.bends = self.series.slopes(p, self.shifts, misfits)
        else:
            slopes = self.series.forward_slopes(p, self.shifts, misfits, self.bends)
        return Tangents(slopes, np.maximum(1 + misfits * self.bends, ORTHOGONAL.least_curvature))

    def _jacobian(self, weights: Array) -> Array:
        """Of the misfits, with a row for each parameter."""
        series, p, root = self.series, self.p, np.sqrt(weights)
        target, eps = series.y * series.weights * root, SINGLE_EPS if series.is_single else EPS
        terms = np.linalg.norm(target) + (0.0 if series.norms is None else series.norms.dot(abs(p)))
        self.noise = eps * float(terms)
        spread = ABREAST.forward * spread_of(target, self.misfits * root)
        spread = max(spread, (self.noise * float(np.linalg.norm(target - target.mean()))) ** 0.5)
        steps = steps_for(
            p, series.norms, self.stretch * spread, ABREAST.blind * (eps / EPS) ** 0.5
        )
        ahead, behind = np.clip([p + steps, p - steps], *series.limits)
        self.steps = np.where(ahead - p >= (p - behind) / 2, ahead, behind) - p
        if series.given:
            J = series.given_jacobian(p, self.shifts).T
        else:
            J = np.zeros((p.size, weights.size))
            for j, point in enumerate(np.clip(p + np.diag(self.steps), *series.limits)):
                if self.steps[j]:
                    J[j] = (series.misfits(point, self.shifts) - self.misfits) / self.steps[j]
        series.norms = np.sqrt((J * J) @ weights)
        return J

    def _step(self, J: Array, damping: float) -> tuple[Array, Array, float]:
        """Its parameters, its shifts and its gain. One that presses on a bound is held there."""
        (lower, upper), p, shifts, tangents = self.series.limits, self.p, self.shifts, self.tangents
        weights, left, bends = tangents.eliminate(self.misfits, shifts, damping)
        g, gram = J @ (weights * left), (J * weights) @ J.T
        self.scale = np.maximum(self.scale, np.sqrt(gram.diagonal()))
        free, step = ~np.where(g > 0, p <= lower, p >= upper) & (self.scale > 0), np.zeros(p.size)
        scale = self.scale[free]
        matrix = gram[free][:, free] / scale / scale[:, None]
        matrix += np.diag(damping + p.size * EPS * matrix.diagonal() + TINY)
        step[free] = np.linalg.solve(matrix, -g[free] / scale) / scale
        trial = np.clip(p + step, lower, upper)
        after = weights * (left + (trial - p) @ J)
        moves = -(shifts + tangents.slopes * after) / bends
        gain = (self.misfits - after).dot(self.misfits + after)
        gain -= np.vdot(moves, 2 * shifts + tangents.bends * moves)
        # A step that a bound cuts short may gain little, where a gain is left.
        self.is_whole = bool((trial == p + step).all())
        return trial, shifts + moves, float(gain)

    def _descend(self, patience: float) -> OptimizeResult | None:
        J, taken, freedom = None, 0, max(self.misfits.size - self.p.size, 1)
        share = max(ABREAST.near**2 / freedom, ABREAST.least_gain)
        for _ in range(int(min(patience, ABREAST.patience))):
            tangents, shifts, misfits = self.tangents, self.shifts, self.misfits
            J = self._jacobian(tangents.across()) if J is None else J
            cost = float(misfits.dot(misfits) + np.vdot(shifts, shifts))
            if not cost + abs(J.sum() + tangents.slopes.sum()) < inf:
                return None
            p, trial, predicted = self._step(J, self.damping)
            rounding = ABREAST.roundings * self.noise
            if (
                abs(predicted) <= share * cost + (self.noise * cost**0.5 + rounding**2)
                and self.is_whole
            ):
                if not self.damping and (result := self._conclude(J, p)) is not None:
                    return result
                # Far from the origin, terms cancel. Longer steps help if the model is linear there.
                self.damping, self.stretch, J = 0.0, ABREAST.stretch * self.stretch, None
                if self.stretch > ABREAST.stretch**2:
                    return None
                continue
            found = self.series.misfits(p, trial)
            fall = cost - found.dot(found) - np.vdot(trial, trial)
            # On a steep curve a small error in a shift is a large misfit, which is soon mended.
            fall = max(fall, tangents.cost(misfits, shifts) - tangents.cost(found, trial))
            if not fall >= ABREAST.accept_ratio * predicted > 0:
                self.damping = max(ABREAST.damping_change * self.damping, ABREAST.first_damping)
                continue
            if fall > ABREAST.good_ratio * predicted:
                self.damping *= (self.damping > ABREAST.first_damping) / ABREAST.damping_change
            self.p, self.shifts, self.misfits, J, taken = p, trial, found, None, taken + 1
            self.tangents = self._tangents(p, found, taken % ABREAST.bend_every == 1)
        return None

    def _conclude(self, J: Array, p: Array) -> OptimizeResult | None:
        """The last step is too short to need a call. None unless J is good to two digits."""
        series, tangents, root = self.series, self.tangents, np.sqrt(self.tangents.across())
        movable, norms = series.limits[0] < series.limits[1], series.norms
        assert norms is not None
        if not norms[movable].all():
            return None
        step = (self.p + CHECK_SHARE * self.steps) - self.p
        missed = (series.misfits(self.p + step, self.shifts) - self.misfits - step @ J) * root
        error, J = np.linalg.norm(missed) / norms.dot(np.abs(step)), (J * root).T
        seen = J[:, movable] / norms[movable]
        if not (error / ABREAST.blurred) ** 2 < np.linalg.eigvalsh(seen.T @ seen).min(initial=1.0):
            return None
        distances = tangents.offsets(self.misfits, self.shifts) * root + J @ (p - self.p)
        facts = {"status": FTOL, "success": True, "message": AT_REST, "grad": distances @ J}
        cost = float(distances.dot(distances)) / 2
        return OptimizeResult(x=p, fun=distances, cost=cost, jac=J, jac_accuracy=error, **facts)

    def solve(self, patience: float) -> OptimizeResult | None:
        """None if the fit is not regular."""
        try:
            return self._descend(patience)
        except Exception as error:  # the general solver can keep away from it, or else meets it too
            raise_if_fatal(error)
            return None
