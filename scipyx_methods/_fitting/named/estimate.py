"""A solution with its data and model at hand, from which the other statistics are computed."""

from functools import cached_property
from math import inf, log, nan, sqrt
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit, xlogy

from ..._typing import Array
from ..estimates.directions import DIRECTIONS, principal_directions, room_along, slopes_along
from .counts import Counts
from .covariance import Inverse
from .gradients import central_differences, spread_of, steps_for
from .joint import Joint
from .problem import FitProblem
from .series import Series, as_predictor, evaluate
from .solution import Solution

# A value is determined if all but this share of its gradient lies in the row space of the Jacobian.
# That is well above the errors of both.
ESTIMABLE = 1e-4


class Estimate:
    """The covariance is `spread` times `variance`. But for a sandwich, `spread` is `inverse`."""

    def __init__(
        self,
        problem: FitProblem,
        solution: Solution,
        inverse: Inverse,
        spread: Inverse,
        variance: float,
        dof: int,
    ) -> None:
        self.problem, self.solution, self.inverse = problem, solution, inverse
        self.spread = spread
        self.theta, self.variance, self.dof = solution.theta, variance, dof
        self.joint = joint = Joint(problem, problem.options)
        self.series, self.columns = joint.series, joint.columns
        if joint.sizes() != [values.size for values in solution.fitted]:
            joint.residuals(self.theta)  # its first call shows the points that the model masks
        for series, fitted in zip(self.series, solution.fitted, strict=True):
            while isinstance(series, Counts) and series.lower_floor(fitted):
                pass

    @property
    def is_known(self) -> bool:
        """Whether the errors rest on a variance that is known, and not on the residuals."""
        problem = self.problem
        return problem.known_variance and not problem.sandwich and self.solution.robust is None

    def quantile(self, level: float, columns: Any) -> float:
        """Two-sided: normal if the variance is known, and else Student's."""
        if self.is_known:
            return float(ndtri((1 + level) / 2))
        sandwich = self.solution.sandwich
        dof = self.dof if sandwich is None else min(self.dof, sandwich[1][columns].min())
        return float(stdtrit(dof, (1 + level) / 2)) if dof > 0 else inf

    def curve(self, k: int, x: Any) -> Any:
        values = evaluate(self.series[k].model, as_predictor(x), self.theta[self.columns[k]])
        return spread_over(values, x)[()]

    def weighted_misfits(self, k: int) -> Array:
        """The data less the model, weighted by `sigma` alone."""
        series = self.series[k]
        return series.data.weigh(series.observed - self.solution.fitted[k])

    def misfits(self) -> list[Any]:
        """In the shape of each y."""
        found = []
        for series, fitted, sample in zip(
            self.series, self.solution.fitted, self.problem.samples, strict=True
        ):
            misfits, points = series.joined(series.observed - fitted), series.points
            if misfits.size < points.given:
                whole = np.ma.array(np.full(points.given, nan, misfits.dtype), mask=True)
                whole[points.rows()], misfits = misfits, whole
            found.append(misfits.reshape(np.shape(sample.y)))
        return found

    def r_squared(self) -> float:
        if self.problem.poisson:
            counts = np.concatenate([series.observed for series in self.series])
            left, total = (
                self.solution.chisq,
                2 * xlogy(counts, counts / (counts.mean() or 1)).sum(),
            )
        else:
            target = np.concatenate([series.data.target() for series in self.series])
            levels = np.concatenate([_levels(series) for series in self.series])
            total = np.sum((target - levels @ np.linalg.lstsq(levels, target, rcond=None)[0]) ** 2)
            left = sum(np.sum(self.weighted_misfits(k) ** 2) for k in range(len(self.series)))
        return float(1 - left / total) if total > 0 else nan

    def minus_twice_log_likelihood(self) -> float:
        """An unknown variance takes its likeliest value."""
        chisq, m = self.solution.chisq, self.solution.size
        constant = sum(series.log_normaliser() for series in self.series)
        if self.problem.known_variance:
            return chisq + constant
        return m * (log(chisq / m) + 1) + constant if chisq > 0 else -inf

    @cached_property
    def steps(self) -> Array:
        """For differences. The inverse shows each column's norm, so that costs no call."""
        steps = np.full(self.theta.size, inf)
        for k, columns in enumerate(self.columns):
            inverse, norms = self.inverse.among(columns, k), None
            sizes = np.sqrt(np.abs(inverse.diagonal()))
            if np.isfinite(inverse).all():
                sizes[sizes == 0] = inf
                scaled = np.linalg.pinv(inverse / sizes / sizes[:, None], hermitian=True)
                norms = np.sqrt(np.abs(scaled.diagonal())) / sizes
                norms[np.isin(columns, self.inverse.undetermined)] = 0
            spread = spread_of(self.series[k].data.target(), self.weighted_misfits(k))
            steps[columns] = np.minimum(
                steps[columns], steps_for(self.theta[columns], norms, spread)
            )
        return steps

    def gradients(self, function: Any, columns: Array) -> Array:
        """Of a function of the parameters in these columns."""
        limits = self.joint.limits[:, columns]
        return central_differences(function, self.theta[columns], self.steps[columns], limits)

    @cached_property
    def jacobian(self) -> tuple[Any, Array]:
        """One whose square is the information, and the norms of its columns."""
        blocks, squares = [], np.zeros(self.theta.size)
        for series, columns in zip(self.series, self.columns, strict=True):
            J = series.information(self.theta[columns], self.gradients(series.residuals, columns))
            squares[columns] += (J * J).sum(axis=0)
            blocks.append(J)
        return self.joint.assemble(np.concatenate(blocks)), np.sqrt(squares)

    def is_open(self, gradients: Array, columns: Array) -> Array:
        """Which of the values with these gradients, one in each row, the data do not determine."""
        found = np.zeros(len(gradients), bool)
        suspects = np.flatnonzero(
            gradients[:, np.isin(columns, self.inverse.undetermined)].any(axis=1)
        )
        if not suspects.size:
            return found
        (J, norms), whole = self.jacobian, np.zeros(self.theta.size)
        for i in suspects:
            whole[columns] = gradients[i]
            missed = (J.T @ (J @ self.inverse.times(whole)) - whole)[norms > 0] / norms[norms > 0]
            allowed = ESTIMABLE * np.linalg.norm(whole[norms > 0] / norms[norms > 0])
            found[i] = whole[norms == 0].any() or not np.linalg.norm(missed) <= allowed
        return found

    def _frame(self, k: int) -> tuple[Array, Array] | None:
        """Directions for set k, with their first steps. None if a bound is in their way."""
        columns, single = self.columns[k], len(self.series) == 1
        inverse = self.spread.among(columns, k)
        if not (self.inverse.rank and np.isfinite(inverse).all()):
            return None
        directions = principal_directions(inverse, self.inverse.rank if single else columns.size)
        misfits, target = self.weighted_misfits(k), self.series[k].data.target()
        error = sqrt(self.variance) if self.variance < inf else 0.0
        step = max(DIRECTIONS.first_step * error, spread_of(target, misfits))
        room = room_along(self.theta[columns], directions, self.joint.limits[:, columns])
        if room.min() < DIRECTIONS.least_room * step:
            return None
        return directions, np.minimum(step, room * (1 - 1e-9))

    @cached_property
    def _correction(self) -> Array | None:
        """Makes one set's directions orthonormal in the information that is measured along them."""
        series, frame = self.series[0], self._frame(0)
        if len(self.series) > 1 or self.joint.robust or self.problem.sandwich or frame is None:
            return None
        J = series.information(self.theta, slopes_along(series.residuals, self.theta, *frame))
        return np.linalg.pinv(np.linalg.qr(J, "r")) if np.isfinite(J).all() else None

    def errors(self, function: Any, columns: Array, k: int | None) -> Array:
        """The standard errors of a function of these columns: those of set k, if k is given."""
        frame, gradients = None if k is None else self._frame(k), None
        if frame is not None:
            slopes = slopes_along(function, self.theta[columns], *frame)
            slopes = slopes if self._correction is None else slopes @ self._correction
        if frame is None or self.inverse.undetermined or not np.isfinite(slopes).all():
            gradients = self.gradients(function, columns)

        def of(part: Any) -> Array:
            squares = np.nan if frame is None else (part(slopes) ** 2).sum(axis=-1)
            is_open: Any = False
            if gradients is not None:
                rows, shape = part(gradients).reshape(-1, columns.size), gradients.shape[:-1]
                by_axes = self._squares(rows, columns, k).reshape(shape)
                squares = np.where(np.isnan(squares), by_axes, squares)
                is_open = self.is_open(rows, columns).reshape(shape)
            with np.errstate(invalid="ignore"):
                errors = np.where(squares == 0, 0.0, np.sqrt(np.abs(squares) * self.variance))
            return np.where(is_open, inf, errors)

        if np.iscomplexobj(slopes if gradients is None else gradients):
            return complex_from(of(np.real), of(np.imag))
        return of(np.real)

    def errors_of(self, function: Any, places: list[Array]) -> Array:
        """Of a function of the whole vector. What depends on one set goes by its own directions."""
        k = None if any(map(np.ndim, places)) and len(self.series) > 1 else 0
        columns = np.hstack(places) if k is None else self.columns[k]

        def of_columns(p: Array) -> Array:
            theta = self.theta.copy()
            theta[columns] = p
            return function(theta)

        return self.errors(of_columns, columns, k)

    def _squares(self, rows: Array, columns: Array, k: int | None) -> Array:
        """``g' inverse g`` for the gradient g in each row."""
        if k is not None:
            return (rows @ self.spread.among(columns, k) * rows).sum(axis=1)
        whole = np.zeros((len(rows), self.theta.size))
        whole[:, columns] = rows
        return np.array([row @ self.spread.times(row) for row in whole])


def complex_from(real: Array, imaginary: Array) -> Array:
    """A product with 1j would turn an infinite part into NaN."""
    values = np.array(real, complex)
    values.imag = imaginary
    return values


def spread_over(values: Array, x: Any) -> Array:
    """A model that is a constant may return one number."""
    return np.full(np.shape(x), values) if values.ndim == 0 and np.ndim(x) == 1 else values


def _levels(series: Series) -> Array:
    """Columns of a weighted constant: a real one, and an imaginary one."""
    m = series.observed.size
    imaginary = series.complex * (np.arange(m) >= m // 2)
    return np.column_stack([series.data.weigh(1.0 * part) for part in (1 - imaginary, imaginary)])
