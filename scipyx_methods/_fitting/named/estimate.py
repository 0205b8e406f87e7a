"""A solution with its data and model at hand, from which the other statistics are computed."""

from functools import cached_property
from math import inf, log, nan
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit, xlogy

from ..._typing import Array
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
    """`variance` is that of a weighted residual."""

    def __init__(
        self, problem: FitProblem, solution: Solution, inverse: Inverse, variance: float, dof: int
    ) -> None:
        self.problem, self.solution, self.inverse = problem, solution, inverse
        self.theta, self.variance, self.dof = solution.theta, variance, dof
        self.joint = joint = Joint(problem, problem.options)
        self.series, self.columns = joint.series, joint.columns
        if joint.sizes() != [values.size for values in solution.fitted]:
            joint.residuals(self.theta)  # its first call shows the points that the model masks

    def quantile(self, level: float) -> float:
        """Two-sided: normal if the variance is known, and else Student's."""
        if self.problem.known_variance:
            return float(ndtri((1 + level) / 2))
        return float(stdtrit(self.dof, (1 + level) / 2)) if self.dof > 0 else inf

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
    def _jacobian(self) -> tuple[Any, Array]:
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
        (J, norms), whole = self._jacobian, np.zeros(self.theta.size)
        for i in suspects:
            whole[columns] = gradients[i]
            missed = (J.T @ (J @ self.inverse.times(whole)) - whole)[norms > 0] / norms[norms > 0]
            allowed = ESTIMABLE * np.linalg.norm(whole[norms > 0] / norms[norms > 0])
            found[i] = whole[norms == 0].any() or not np.linalg.norm(missed) <= allowed
        return found

    def errors(self, gradients: Array, columns: Array, k: int | None = None) -> Array:
        """The standard errors of those values. They may depend on one set `k` alone."""
        if np.iscomplexobj(gradients):
            real, imaginary = (
                self.errors(part, columns, k) for part in (gradients.real, gradients.imag)
            )
            return complex_from(real, imaginary)
        rows, inverse = gradients.reshape(-1, columns.size), self.inverse
        if k is not None:
            squares = (rows @ inverse.among(columns, k) * rows).sum(axis=1)
        else:
            whole = np.zeros((len(rows), self.theta.size))
            whole[:, columns] = rows
            squares = np.array([row @ inverse.times(row) for row in whole])
        with np.errstate(invalid="ignore"):
            errors = np.where(squares == 0, 0.0, np.sqrt(np.abs(squares) * self.variance))
        return np.where(self.is_open(rows, columns), inf, errors).reshape(gradients.shape[:-1])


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
