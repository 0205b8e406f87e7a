"""Levenberg-Marquardt for routine curve fits, one at a time or many abreast.

A fit is a coroutine that asks for the model's values at one point after another, so one call of a
vectorised model can serve many fits, each at its own stage. Its steps are the general solver's,
from the normal equations. It certifies only a regular end: a Jacobian of full rank, which one more
sample bears out, and a Gauss-Newton step that gains nothing. Any other fit is left `UNFINISHED` at
its best point, for the general solver, which has the remedies.
"""

from collections.abc import Generator
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from .._typing import EPS, Array, Function
from .fit_thresholds import FIT
from .vectors import norm

# A row of the table holds these, then the parameters, then the inverse of J'J.
OUTCOME, COST, ITERATIONS, CALLS, PARAMETERS = range(5)
WAITING, CONVERGED, UNFINISHED, UNDEFINED = range(
    4
)  # the last: the cost at the start is not finite

RETAKE = 1e3  # a difference step changes by at most this factor, or its Jacobian is taken again
LONGEST = 1e-3  # of those steps, as a share of a parameter's size or of 1
LEAST_PIVOT = 1e-13  # of the normal equations, over its diagonal entry
LAST_ERRORS = 30.0  # times `errors`: a step across which the Jacobian may be kept


def _factor(matrix: Array, shift: float) -> Any:
    matrix = matrix + shift * np.eye(len(matrix))
    try:
        factor = cho_factor(matrix, lower=True, check_finite=False)
    except LinAlgError:
        return None
    return factor if (factor[0].diagonal() ** 2 > LEAST_PIVOT * matrix.diagonal()).all() else None


def _solve(matrix: Array, g: Array, radius: float) -> tuple[Array, float]:
    """The step within about this radius, by Hebden's iteration, and its shift."""
    shift = 0.0
    for _ in range(30):
        if (factor := _factor(matrix, shift)) is None:
            shift = max(10 * shift, 10 * LEAST_PIVOT)
            continue
        s = -cho_solve(factor, g, check_finite=False)
        if (length := norm(s)) <= 1.03 * radius:
            return s, shift
        shift += (length / radius - 1) / float(
            (s / length) @ cho_solve(factor, s / length, False, False)
        )
    return 0 * g, inf


class _Curve:
    """`errors` is the share of its standard errors within which a fit is done, or 0."""

    def __init__(
        self,
        y: Array,
        w: Array,
        p: Array,
        box: Array,
        errors: float,
        row: Array,
        kept: Array | None,
    ) -> None:
        self.y, self.w, self.p, self.row, self.kept = y, w, p.copy(), row, kept
        self.lower, self.upper = box
        self.movable, self.first_sizes = self.lower < self.upper, np.maximum(np.abs(p), 1.0)
        self.steps = sqrt(EPS) * np.where(np.abs(p) < 1e-100, 1.0, np.abs(p))
        self.share = errors**2 / max(int(np.count_nonzero(w) - self.movable.sum()), 1)
        self.blurred, self.largest = max(FIT.blurred, 5 * errors), np.zeros(p.size)

    def weigh(self, values: Array) -> Array:
        return np.where(self.w != 0, self.w * values, 0.0)

    def cost(self, values: Array) -> float:
        r = self.weigh(values - self.y)
        return float(np.nan_to_num(r.dot(r) / 2, nan=inf, posinf=inf))

    def move_to(self, p: Array, values: Array, f: float) -> None:
        self.p, self.values, self.f = p, values.copy(), f
        self.row[COST], self.row[PARAMETERS : PARAMETERS + p.size] = f, p
        if self.kept is not None:
            self.kept[:] = values

    def differentiate(self) -> Generator[Array, Array, bool]:
        """False if the Jacobian is not finite."""
        p = self.p
        ahead, behind = (np.clip(p + h, self.lower, self.upper) for h in (self.steps, -self.steps))
        to = np.where(ahead - p >= (p - behind) / 2, ahead, behind)
        self.offsets, self.J = to - p, np.zeros((p.size, self.y.size))
        for j in np.flatnonzero(self.movable):
            sample = yield np.where(np.arange(p.size) == j, to, p)
            self.J[j] = self.weigh(sample - self.values) / self.offsets[j]
        self.gram, self.g = self.J @ self.J.T, self.J @ self.weigh(self.values - self.y)
        self.norms = np.sqrt(self.gram.diagonal())
        self.terms = norm(self.weigh(self.values)) + float(self.norms.dot(np.abs(p)))
        return self.terms < inf

    def choose_steps(self) -> bool:
        """Balance the rounding of the terms against a bend on the scale of the model's variation.

        That does not depend on origins or units. False if the last steps were far too long.
        """
        values, squares = self.weigh(self.values), self.w * self.w
        mean = float(values.dot(self.w)) / float(squares.sum())
        variation = max(norm(values - mean * self.w), 1e-3 * norm(values))
        best = np.where(self.norms > 0, sqrt(EPS * self.terms * variation) / self.norms, inf)
        best = np.minimum(
            best, np.minimum(RETAKE * self.steps, LONGEST * np.maximum(np.abs(self.p), 1.0))
        )
        best = np.maximum(best, 16 * EPS * np.abs(self.p) + 1e-100)
        sound, self.steps = not (RETAKE * best < np.abs(self.offsets)).any(), best
        return sound

    def scaled(self, scale: Array, free: Array) -> Array:
        """The normal equations, with the identity in place of what is not free."""
        return np.where(free & free[:, None], self.gram / scale / scale[:, None], np.eye(free.size))

    def confirm(self) -> Generator[Array, Array, bool]:
        """Whether the Jacobian is good to three digits in every direction. Stores the inverse."""
        movable, n = self.movable, self.p.size
        scale = np.where(movable, self.norms, 1.0)
        if not scale.all() or (factor := _factor(self.scaled(scale, movable), 0.0)) is None:
            return False
        inverse = cho_solve(factor, np.diag(1.0 * movable), check_finite=False)
        point = self.p + FIT.check_share * self.offsets
        offsets = point - self.p
        misfit = norm(self.weigh((yield point) - self.values) - offsets @ self.J)
        rounding = EPS * self.terms / 4 / (self.norms * np.abs(self.offsets))[movable].min()
        error = np.maximum(misfit / self.norms.dot(np.abs(offsets)), rounding)
        self.row[PARAMETERS + n :] = (inverse / scale / scale[:, None]).ravel()
        return bool(error * sqrt(inverse.trace()) <= self.blurred)

    def fit(self, patience: int) -> Generator[Array, Array, int]:
        """It gives up after this many Jacobians and failed steps."""
        values = yield self.p
        self.move_to(self.p, values, self.cost(values))
        if self.f == inf:
            return UNDEFINED
        radius, last_fall = 0.0, 0.0
        while self.movable.any() and (patience := patience - 1) >= 0:
            if not (yield from self.differentiate()):
                break
            if not self.choose_steps():
                continue
            p, f, size = self.p, self.f, sqrt(2 * self.f)
            self.largest = np.maximum(self.largest, self.norms)
            scale = np.where(self.largest > 1e-150, self.largest, 1.0)
            free = self.movable & ~np.where(self.g > 0, p <= self.lower, p >= self.upper)
            matrix, g = self.scaled(scale, free), free * self.g / scale
            s, shift = _solve(matrix, g, inf)
            reduction, noise = -float(g.dot(s)) / 2, 2 * EPS * size * (2 * size + self.terms)
            negligible = max(
                max(FIT.negligible_reduction, self.share) * f, (EPS * self.terms) ** 2 / 2
            )
            if reduction <= negligible:
                return CONVERGED if shift == 0 and (yield from self.confirm()) else UNFINISHED
            if not radius:
                guess = min(FIT.first_share * norm(scale * p * free), FIT.greatest_radius * size)
                radius = max(guess, FIT.least_radius * size)
            # At the rate so far, this step will be the last.
            last = reduction <= max(FIT.last_reduction, LAST_ERRORS**2 * self.share) * f
            last = last and reduction * reduction <= negligible * last_fall and norm(s) <= radius
            if last and not (shift == 0 and (yield from self.confirm())):
                break
            while True:
                if norm(s) > radius:
                    s = _solve(matrix, g, radius)[0]
                trial, length = np.clip(p + s / scale, self.lower, self.upper), norm(s)
                step, fall = trial - p, -inf
                decrease = -float(step.dot(self.g + self.gram @ step / 2))
                far = np.abs(step) > FIT.reckless * np.maximum(np.abs(p), self.first_sizes)
                if decrease > 0 and not (far & (self.norms < FIT.faded * scale)).any():
                    values = yield trial
                    fall = f - (cost := self.cost(values))
                if fall >= 1e-4 * decrease > 0 or abs(fall - decrease) <= noise:
                    break
                if reduction <= FIT.stalled_reduction * f or (patience := patience - 1) < 0:
                    return UNFINISHED
                radius, last = length * (0.5 if fall > -decrease else 0.25), False
            self.move_to(trial, values, cost)
            self.row[ITERATIONS] += 1
            if (
                last
                and abs(fall - reduction) <= reduction / 2 + noise
                and decrease > 0.99 * reduction
            ):
                return CONVERGED
            last_fall = decrease if decrease <= noise else fall
            if last_fall < 0.25 * decrease:
                radius = length / 2
            elif last_fall > 0.75 * decrease:
                radius = max(
                    radius, (100 if abs(fall - decrease) < 1e-5 * decrease else 3) * length
                )
        return UNFINISHED


def fit_curve(
    model: Function,
    y: Array,
    weights: Array,
    start: Array,
    box: Array,
    errors: float,
    patience: int,
    row: Array,
    fitted: Array,
) -> Any:
    """Fill a `row` of zeros, and the `fitted` values. `box` holds the lower and the upper bounds.

    It ends at once if ``model(*p)`` is not a plain float array like y, and returns what it was.
    """
    fit = _Curve(y, weights, start, box, errors, row, fitted).fit(patience)
    row[OUTCOME], point = UNFINISHED, next(fit)
    while True:
        row[CALLS] += 1
        values = model(*point)
        if not (type(values) is np.ndarray and values.dtype == float and values.shape == y.shape):
            return values
        try:
            with np.errstate(all="ignore"):
                point = fit.send(values)
        except StopIteration as end:
            row[OUTCOME] = end.value
            return None


def fit_curves(
    model: Function,
    y: Array,
    weights: Array,
    starts: Array,
    boxes: Array,
    errors: float,
    patience: int,
    most_calls: float,
    abreast: int,
    table: Array,
    fitted: Array | None,
) -> None:
    """The same for each row of y whose outcome is `WAITING`. The other inputs may have one row.

    ``model(points, curves)`` gets the parameters as columns, and returns a row for each.
    """
    waiting = np.flatnonzero(table[:, OUTCOME] == WAITING).tolist()[::-1]
    running: dict[int, tuple[Generator[Array, Array, int], Array]] = {}
    while waiting or running:
        while waiting and len(running) < abreast:
            i = waiting.pop()
            w, start, box = (each[i % len(each)] for each in (weights, starts, boxes))
            kept = None if fitted is None else fitted[i]
            fit = _Curve(y[i], w, start, box, errors, table[i], kept).fit(patience)
            running[i] = fit, next(fit)
        curves = np.array(list(running), np.intp)
        samples = model(np.array([point for _, point in running.values()]).T, curves)
        for i, values in zip(curves.tolist(), samples, strict=True):
            table[i, CALLS] += 1
            try:
                with np.errstate(all="ignore"):
                    running[i] = running[i][0], running[i][0].send(values)
                outcome = UNFINISHED if table[i, CALLS] >= most_calls else WAITING
            except StopIteration as end:
                outcome = end.value
            if outcome != WAITING:
                table[i, OUTCOME] = outcome
                del running[i]


def project_out(basis: Array, target: Array, weights: Array) -> float:
    """The `weights` of the rows of `basis` that fit the target best. Returns what is left, squared.

    That replaces the target, and the basis is spoilt. A row that adds nothing gets no weight.
    """
    k = len(basis)
    R, parts = np.eye(k), np.zeros(k)
    for j, row in enumerate(basis):
        size = norm(row)
        for i in range(j):  # modified Gram-Schmidt
            R[i, j] = basis[i].dot(row)
            row -= R[i, j] * basis[i]
        if not size < inf:
            return inf
        if (left := norm(row)) > max(1e-10 * size, 1e-290):
            R[j, j] = left
        row *= (left == R[j, j]) / R[j, j]
        parts[j] = row.dot(target)
        target -= parts[j] * row
    for j in reversed(range(k)):
        weights[j] = (parts[j] - R[j, j + 1 :].dot(weights[j + 1 :])) / R[j, j]
    return float(np.nan_to_num(target.dot(target), nan=inf, posinf=inf))


def variation_of(target: Array, level: Array) -> tuple[float, float]:
    """Its sum of squares, and what is left of that after the best multiple of `level`."""
    centred = target - float(target.dot(level)) / float(level.dot(level) or 1.0) * level
    return float(target.dot(target)), float(centred.dot(centred))


def lagged_products(values: Array) -> tuple[float, ...]:
    """The sums of their products at lags of 0, 1 and 2."""
    return tuple(float(values[lag:].dot(values[: max(values.size - lag, 0)])) for lag in range(3))


def is_monotone(values: Array) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
