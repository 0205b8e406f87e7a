"""Errors in x: the residual of a point is its distance from the curve, in units of its errors.

As in Boggs, Byrd and Schnabel, "A stable and efficient algorithm for nonlinear orthogonal distance
regression" (1987), the corrections to x are eliminated point by point, so the cost is linear in the
points. Here they are brought to their optimum for each set of parameters. The Jacobian is then the
model's own at the corrected x, weighted by the variance across the curve.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.arrays import as_numbers, split_mask
from ..._typing import EPS, Array
from ..curve.dataset import Dataset
from ..curve.observations import Observations
from .gradients import central_differences, spread_of, steps_for
from .problem import Sample
from .series import Series


class OrthogonalThresholds(NamedTuple):
    # The step for slopes in x: this share of its error, but at least these of its range and size.
    slope_step: float = 1e-3
    least_range: float = 1e-7
    least_size: float = 1e-11
    forward: float = 0.03  # times that, for a difference to one side
    in_single: float = 30.0  # times that, for any difference of a model in single precision
    iterations: int = 50
    halvings: int = 12  # of a point's step, after which it stays where it is
    least_curvature: float = 0.1  # of a distance, in place of one that is not convex
    # Shares of the squared distances. They are found to the first, or to the second in noise.
    settled: float = 1e-16
    noisy: float = 1e-9
    accuracy: float = 1e-8  # of the Jacobian
    rescalings: int = 5
    rescaled: float = 30.0  # it is taken again if its steps were off by this factor


ORTHOGONAL = OrthogonalThresholds()


class Foot(NamedTuple):
    """The nearest points of the curve."""

    p: Array
    shifts: Array  # of x in units of its errors, with a row for each predictor
    distances: Array
    weights: Array  # of a change in the model, in the distance
    squares: float


class Orthogonal(Series):
    accuracy = ORTHOGONAL.accuracy

    def _read(self, sample: Sample, checks: tuple[Any, Any]) -> Dataset:
        x = (
            sample.x
            if isinstance(sample.x, np.ndarray | list | tuple)
            else as_numbers(sample.x, "x")
        )
        points, shape = Dataset(x, sample.y, sample.sigma, *checks), np.shape(split_mask(x)[0])
        if shape[-1:] != (points.given,) or len(shape) > 2 or points.y.ndim > 1:
            raise ValueError(
                "With x_sigma, y must be a vector, and x a vector or rows of its length, "
                f"{points.given}; x has shape {shape}."
            )
        errors, mask = split_mask(sample.x_sigma)
        errors = as_numbers(errors, "x_sigma")
        if len(shape) == 2 and errors.shape == shape[:1]:
            errors, mask = errors[:, None], mask if mask is None else mask[:, None]
        try:
            errors = np.broadcast_to(errors, shape).reshape(-1, points.given)
        except ValueError:
            raise ValueError(f"x_sigma has shape {errors.shape}, but x has {shape}.") from None
        if checks[1] == "omit" and np.isnan(errors).any():
            missing = np.isnan(errors).reshape(shape)
            mask = missing if mask is None else missing | mask
        if mask is not None:
            hidden: Any = np.broadcast_to(mask, shape).reshape(-1, points.given).any(axis=0)
            points.leave_out(hidden if points.shown is None else hidden[points.shown])
        self.errors = errors[:, points.rows()]
        if not (0 <= self.errors.min() <= self.errors.max() < inf):
            raise ValueError("x_sigma must be finite, and zero or more.")
        return points

    def _observe(self, jac: Any, sample: Sample) -> Observations:
        data = super()._observe(jac, sample)
        if data.factor is not None:
            raise ValueError(
                "With x_sigma, sigma must give one error for each point, not a matrix."
            )
        rows = data.x.reshape(-1, data.y.size)
        self.kept = slice(None) if self.points.kept is None else self.points.kept
        self.rows, self.y, self.given = rows[:, self.kept], data.counted(data.y), jac is not None
        least = np.maximum(
            ORTHOGONAL.least_range * np.ptp(self.rows, axis=1, keepdims=True),
            ORTHOGONAL.least_size * np.abs(self.rows),
        )
        self.steps = np.maximum(ORTHOGONAL.slope_step * self.errors, least) * (self.errors > 0)
        self.steps = (self.rows + self.steps) - self.rows  # as they can be stored
        self.per_step = self.errors / np.where(self.steps > 0, self.steps, 1.0)
        self.weights = 1.0 if data.weights is None else data.weights
        self.has_jacobian, self.limits = True, np.array([[-inf], [inf]])
        self.latest: Foot | None = None
        self.best: Foot | None = None
        self.norms: Array | None = None  # of the columns of the latest Jacobian
        return data

    def ordinary(self) -> Series:
        """The same points and model, with x taken as exact."""
        series = Series.__new__(Series)
        vars(series).update(vars(self), has_jacobian=self.given)
        return series

    def _at(self, rows: Array) -> Array:
        """The x that the model is given."""
        if self.points.kept is None:
            return rows.reshape(self.x.shape)
        x = self.x.copy()
        x[..., self.kept] = rows.reshape(*x.shape[:-1], -1)
        return x

    def _misfits(self, p: Array, rows: Array) -> Array:
        return (self.values(p, self._at(rows)) - self.y) * self.weights

    def misfits(self, p: Array, shifts: Array) -> Array:
        return self._misfits(p, self.rows + shifts * self.errors)

    def slopes(self, p: Array, shifts: Array, misfits: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the misfits in each shift."""
        rows, (slopes, bends) = self.rows + shifts * self.errors, np.zeros((2, *shifts.shape))
        longer = ORTHOGONAL.in_single if self.is_single else 1.0
        for j in np.flatnonzero(self.steps.any(axis=1)):
            move = longer * self.steps * (np.arange(len(rows)) == j)[:, None]
            ahead, behind = (self._misfits(p, at) - misfits for at in (rows + move, rows - move))
            if not np.isfinite((ahead + behind).sum()):  # at the edge of the model's domain
                ahead = np.where(np.isfinite(ahead), ahead, -behind)
                behind = np.where(np.isfinite(behind), behind, -ahead)
            slopes[j] = (ahead - behind) * self.per_step[j] / (2 * longer)
            bends[j] = (ahead + behind) * (self.per_step[j] / longer) ** 2
        return slopes, bends

    def forward_slopes(self, p: Array, shifts: Array, misfits: Array, bends: Array) -> Array:
        """For half the calls, where the `bends` are roughly known."""
        rows, slopes = self.rows + shifts * self.errors, np.zeros(shifts.shape)
        share = ORTHOGONAL.in_single if self.is_single else ORTHOGONAL.forward
        for j in np.flatnonzero(self.steps.any(axis=1)):
            ahead = rows + share * self.steps * (np.arange(len(rows)) == j)[:, None]
            moves = (ahead[j] - rows[j]) / np.where(self.errors[j] > 0, self.errors[j], inf)
            changes = self._misfits(p, ahead) - misfits
            slopes[j] = changes / np.where(moves > 0, moves, inf) - bends[j] * moves / 2
        return slopes

    def foot(self, p: Array) -> Foot:
        """By Newton's method for all points abreast, from the shifts of the best fit so far."""
        if self.latest is not None and (self.latest.p == p).all():
            return self.latest
        with np.errstate(all="ignore"):
            self.latest = foot = self._descend(p)
        if foot.squares < (inf if self.best is None else self.best.squares):
            self.best = foot
        return foot

    def _descend(self, p: Array) -> Foot:
        shifts = np.zeros(self.rows.shape) if self.best is None else self.best.shifts
        misfits, before = self.misfits(p, shifts), inf
        if shifts.any() and not np.isfinite(misfits).all():
            shifts = shifts * np.isfinite(misfits)
            misfits = self.misfits(p, shifts)
        rounding = EPS**2 * float(np.sum((self.y * self.weights) ** 2))
        grain = EPS * self.rows / np.where(self.errors > 0, self.errors, inf)  # of a shift
        for left in reversed(range(ORTHOGONAL.iterations)):
            slopes, bends = self.slopes(p, shifts, misfits)
            squares, gradient = misfits**2 + (shifts**2).sum(axis=0), misfits * slopes + shifts
            # The Hessian of a point is a diagonal plus the outer product of its slopes.
            diagonal = np.maximum(1 + misfits * bends, ORTHOGONAL.least_curvature)
            along, step = slopes / diagonal, -gradient / diagonal
            step -= along * ((slopes * step).sum(axis=0) / (1 + (slopes * along).sum(axis=0)))
            gain, total = -float(np.vdot(gradient, step)), float(squares.sum())
            stuck = before / 2 <= gain <= ORTHOGONAL.noisy * total or not left or gain == before
            floor = rounding + float(np.sum(grain**2 * (1 + slopes**2)))
            if stuck or not gain > ORTHOGONAL.settled * total + floor:
                break
            (shifts, misfits), before = self._search(p, shifts, misfits, step, squares), gain
        across = 1 / np.sqrt(1 + (slopes**2).sum(axis=0))
        distances = (misfits - (slopes * shifts).sum(axis=0)) * across
        if not gain <= ORTHOGONAL.noisy * total + floor:  # the tangent would flatter them
            distances = np.copysign(np.sqrt(squares), distances)
        return Foot(p.copy(), shifts, distances, across * self.weights, distances.dot(distances))

    def _search(
        self, p: Array, shifts: Array, misfits: Array, step: Array, squares: Array
    ) -> tuple[Array, Array]:
        """Each point halves its own step until that brings it no farther from the curve."""
        allowed = squares + ORTHOGONAL.noisy * squares.mean()
        for _ in range(ORTHOGONAL.halvings):
            rows = self.rows + (shifts + step) * self.errors
            trial = (rows - self.rows) / np.where(self.errors > 0, self.errors, 1.0)
            found = self._misfits(p, rows)
            if (nearer := found**2 + (trial**2).sum(axis=0) <= allowed).all():
                return trial, found
            step = np.where(nearer, step, step / 2)
        return np.where(nearer, trial, shifts), np.where(nearer, found, misfits)

    def residuals(self, p: Array) -> Array:
        return self.foot(p).distances.copy()

    def given_jacobian(self, p: Array, shifts: Array) -> Array:
        """The user's, of the misfits."""
        self.data.x = self._at(self.rows + shifts * self.errors)
        try:
            return super().jacobian(p)
        finally:
            self.data.x = self.x

    def jacobian(self, p: Array) -> Array:
        foot = self.foot(p)
        if self.given:
            return self.given_jacobian(p, foot.shifts) * (foot.weights / self.weights)[:, None]
        x = self._at(self.rows + foot.shifts * self.errors)
        spread, blind = spread_of(self.y * foot.weights, foot.distances), 1.0
        for _ in range(ORTHOGONAL.rescalings):
            steps = steps_for(p, self.norms, spread, blind)
            J = central_differences(lambda q: self.values(q, x), p, steps, self.limits)
            J *= foot.weights[:, None]
            # A step may have no effect because it has jumped over a narrow feature.
            self.norms, blind = np.linalg.norm(J, axis=0), blind / ORTHOGONAL.rescaled**2
            off = np.log(steps / steps_for(p, self.norms, spread, blind))
            if not np.abs(off).max() > np.log(ORTHOGONAL.rescaled):
                break
        return J
