"""Levenberg-Marquardt for routine curve fits, one at a time or many side by side.

A fit is a coroutine that asks for the model's values at one point after another, so one call of a
vectorised model can serve many fits, each at its own stage. Its steps are the general solver's,
from the normal equations. It reports convergence only in the regular case: a Jacobian of full rank,
confirmed by one more sample, and a Gauss-Newton step that predicts a negligible reduction. Any
other fit is left `UNFINISHED` at its best point, for the general solver.
"""

from collections.abc import Generator
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._inputs.errors import is_fatal
from ..._kernels.losses import LOSSES
from ..._kernels.plain import is_plain_type
from ..._kernels.vectors import norm
from ..._model.differences.thresholds import CHECK_LIMIT, CHECK_SHARE, CROOKED
from ..._model.problem.thresholds import FIT_STEP, LEAST_CURVATURE, NOISE_ULPS
from ..._solvers.steps.thresholds import TRUST_RADIUS
from ..._solvers.stopping.thresholds import FIT
from ..._typing import EPS, TINY, Array, Function
from ..thresholds import ROUTINE_FIT
from .table import (
    CALLS,
    CONVERGED,
    COST,
    ITERATIONS,
    JACOBIANS,
    OUTCOME,
    PARAMETERS,
    TRIALS,
    UNDEFINED,
    UNFINISHED,
    WAITING,
)


def _factor(matrix: Array, shift: float) -> Any:
    """The Cholesky factor of ``matrix + shift I``, or None if that is nearly singular."""
    matrix = matrix + shift * np.eye(len(matrix)) if shift else matrix
    factor, info = dpotrf(matrix, lower=True)
    clear = factor.diagonal() ** 2 > ROUTINE_FIT.least_pivot * matrix.diagonal()
    return factor if info == 0 and clear.all() else None


def _solve(matrix: Array, g: Array, radius: float) -> tuple[Array, float]:
    """The step within about this radius, by Hebden's iteration, and its shift."""
    shift = 0.0
    for _ in range(ROUTINE_FIT.max_factorizations):
        if (factor := _factor(matrix, shift)) is None:
            shift = max(ROUTINE_FIT.shift_growth * shift, ROUTINE_FIT.singular_shift)
            continue
        s = -dpotrs(factor, g, lower=True)[0]
        if (length := norm(s)) <= ROUTINE_FIT.radius_overshoot * radius:
            return s, shift
        shift += (length / radius - 1) / float(
            (s / length) @ dpotrs(factor, s / length, lower=True)[0]
        )
    return 0 * g, inf


class _Curve:
    """One fit. `errors` is the share of its standard errors within which it is done, or 0."""

    loss: tuple[str, float] | None = None  # its name and its squared scale. Then y is 0 and w is 1
    # ftol, xtol and gtol, which are NaN if unset, and then what each has measured.
    tolerances: Array | None = None
    relative: Array | None = None  # the user's difference steps, as shares of p
    least_share = FIT.negligible_reduction  # of the cost, that a step must gain by the default test
    # For counts, the variance is the mean but at least this, and the cost is half the deviance of
    # that quasi-likelihood (Wedderburn, 1974). The steps are Fisher's scoring.
    floor = 0.0
    f = inf
    bare = False  # whether the values are residuals
    variation = 0.0  # the greatest that those have had
    given = False  # whether the Jacobian is asked for, in place of the values for differences
    final = False  # whether it must end with a Jacobian at the fit
    wants_jacobian = linearized = False  # the second: whether g is that of the iterate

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
        self.gaps, (self.lower, self.upper) = not w.all(), box
        self.movable, self.first_sizes = self.lower < self.upper, np.maximum(np.abs(p), 1.0)
        self.steps = sqrt(EPS) * np.where(np.abs(p) < 1e-100, 1.0, np.abs(p))
        self.share = errors**2 / max(int(np.count_nonzero(w) - self.movable.sum()), 1)
        self.slow, self.idle = self.share * (FIT.slow_errors / errors) ** 2 if errors else 0.0, 0
        self.blurred = max(FIT.blurred, ROUTINE_FIT.blurred_errors * errors)
        self.largest = np.zeros(p.size)  # the largest norm that each column of J has had
        self.radius = self.previous_reduction = 0.0

    def meets_edge(self, point: Array, source: Array, error: Exception) -> bool:
        """Whether the error was raised on a bound, which the general solver can keep away from."""
        landed = ((point <= self.lower) | (point >= self.upper)) & (point != source)
        return bool(landed.any()) and not is_fatal(error)

    def weigh(self, values: Array) -> Array:
        return np.where(self.w != 0, self.w * values, 0.0) if self.gaps else self.w * values

    def cost(self, values: Array) -> float:
        if self.floor:
            y, mean = self.y, np.maximum(values, self.floor)
            terms = mean - y - y * np.log(mean / np.where(y > 0, y, 1.0))
            terms += (values - mean) * ((values + mean) / 2 - y) / mean
            cost = float(terms[self.w != 0].sum())
        elif self.loss is None:
            r = self.weigh(values - self.y)
            cost = float(r.dot(r)) / 2
        else:
            name, square = self.loss
            cost = float(LOSSES[name](values * values / square)[0].sum()) * square / 2
            cost = cost if np.isfinite(values).all() else inf
        return cost if cost < inf else inf

    def residuals(self) -> Array:
        """At the iterate. A loss gives weights, so that the model has its slope and curvature."""
        if self.floor:
            self.w = np.where(self.w != 0, np.maximum(self.values, self.floor) ** -0.5, 0.0)
        if self.loss is None:
            return self.weigh(self.values - self.y)
        z = self.values * self.values / self.loss[1]
        _, first, second = LOSSES[self.loss[0]](z)
        self.w = np.sqrt(np.maximum(first + 2 * second * z, LEAST_CURVATURE * np.abs(first) + TINY))
        return self.values * first / self.w

    def evaluate(self, p: Array) -> Generator[Array, Array, None]:
        self.trial_values = yield p
        self.row[TRIALS] += 1
        self.trial_f = self.cost(self.trial_values)

    def move_to(self, p: Array) -> None:
        """Make the point that was last evaluated the iterate."""
        values, f = self.trial_values, self.trial_f
        self.last_fall = self.f - f if self.f < inf else inf
        self.last_step = p - self.p if self.f < inf else np.full(p.size, inf)
        self.p, self.values, self.f, self.linearized = p, values.copy(), f, False
        self.row[COST], self.row[PARAMETERS : PARAMETERS + p.size] = f, p
        if self.kept is not None:
            self.kept[:] = values

    def sample_positions(self) -> Array:
        p = self.p
        ahead, behind = (
            np.minimum(p + self.steps, self.upper),
            np.maximum(p - self.steps, self.lower),
        )
        return np.where(ahead - p >= (p - behind) / 2, ahead, behind)

    def differentiate(self) -> Generator[Array, Array, bool]:
        """Take one-sided differences within the bounds. False if the Jacobian is not finite."""
        p, r, J = self.p, self.residuals(), np.zeros((self.p.size, self.y.size))
        if self.given:
            self.wants_jacobian = True
            J, self.wants_jacobian = (yield p).T * self.w, False
        else:
            if self.relative is not None:
                asked = self.relative * np.abs(p)
                self.steps = np.where((p + asked != p) & (asked >= 1e-300), asked, self.steps)
            to = self.sample_positions()
            self.offsets, points = to - p, np.where(np.eye(p.size, dtype=bool), to, p)
            self.columns = list(points[self.movable])
            for j in np.flatnonzero(self.movable):
                J[j] = self.weigh((yield points[j]) - self.values) / self.offsets[j]
        self.row[JACOBIANS] += not self.given  # a call of `jac` is counted as it is made
        self.J, self.gram, self.g, self.linearized = J, J @ J.T, J @ r, True
        self.norms = np.sqrt(self.gram.diagonal())
        # The size of the terms that make up the values, which sets their rounding error.
        self.terms = norm(self.weigh(self.values)) + float(self.norms.dot(np.abs(p)))
        return self.terms < inf

    def choose_steps(self) -> bool:
        """Choose the next difference steps. False if the last ones were far too long.

        They balance rounding against truncation, for a model that curves on the scale of its own
        variation. That does not depend on origins or units.
        """
        values, squares = self.weigh(self.values), self.w * self.w
        mean = float(values.dot(self.w) / squares.sum())
        variation = max(norm(values - mean * self.w), ROUTINE_FIT.least_variation * norm(values))
        if self.bare:  # residuals fade, while the model that they hide varies as much as ever
            self.variation = max(self.variation, variation)
            hidden = max(min(self.variation, self.terms), ROUTINE_FIT.hidden_variation * self.terms)
            variation = max(variation, hidden)
        best = np.where(self.norms > 0, sqrt(EPS * self.terms * variation) / self.norms, inf)
        change, sizes = ROUTINE_FIT.difference_change, np.abs(self.p)
        longest = ROUTINE_FIT.longest_difference * np.maximum(sizes, 1.0)
        best = np.minimum(best, np.minimum(change * self.steps, longest))
        best = np.maximum(best, ROUTINE_FIT.shortest_difference * sizes + 1e-100)
        sound, self.steps = not (change * best < np.abs(self.offsets)).any(), best
        return sound

    def scaled(self, scale: Array, free: Array) -> Array:
        """The normal equations, with the identity in place of what is not free."""
        return np.where(free & free[:, None], self.gram / scale / scale[:, None], np.eye(free.size))

    def is_stationary(self) -> bool:
        """By a test that does not depend on the size of the Jacobian."""
        limits = self.tolerances
        by_ftol = limits is not None and limits[3] <= limits[0]
        return by_ftol or self.full_reduction <= FIT.negligible_reduction * self.f

    def has_settled(self) -> bool:
        """By the default test, or else by one of the user's."""
        if (limits := self.tolerances) is None:
            return self.full_reduction <= self.negligible
        share = max(self.last_fall, self.full_reduction) / self.f if self.f else 0.0
        step = self.full_step / self.scale
        length = norm(step)
        if self.full_reduction > self.negligible:  # see `FitTest._length`
            most = limits[1] * (limits[1] + np.abs(self.p))
            short = (np.abs([step, self.last_step]) <= most).all()
            length = max(length, norm(self.last_step)) if short else inf
        limits[3:] = share, length, np.abs(self.free * self.g).max()
        return bool((limits[3:] <= limits[:3] * [1, limits[1] + norm(self.p), 1]).any())

    def check(self) -> Generator[Array, Array, tuple[float, Any]]:
        """What the Jacobian misses of one more sample, and the change that it predicts."""
        point = self.p + CHECK_SHARE * self.offsets
        offsets = point - self.p
        misfit = norm(self.weigh((yield point) - self.values) - offsets @ self.J)
        return misfit, self.norms.dot(np.abs(offsets))

    def confirm(self) -> Generator[Array, Array, bool]:
        """Whether the Jacobian is good to three digits in every direction. Stores the inverse."""
        movable, n = self.movable, self.p.size
        scale = np.where(movable, self.norms, 1.0)
        if not scale.all() or (factor := _factor(self.scaled(scale, movable), 0.0)) is None:
            return False
        inverse = dpotrs(factor, np.diag(1.0 * movable), lower=True)[0]
        self.row[PARAMETERS + n :] = (inverse / scale / scale[:, None]).ravel()
        if self.given and self.is_stationary():
            return True
        if self.given:  # a Jacobian that is far too large makes every step short
            self.row[TRIALS] += 1
            self.steps = sqrt(EPS) * np.maximum(np.abs(self.p), self.terms / self.norms)
            self.offsets = self.sample_positions() - self.p
        misfit, signal = yield from self.check()
        rounding = EPS * self.terms / 4 / (self.norms * np.abs(self.offsets))[movable].min()
        error = np.maximum(misfit / signal, rounding)
        return bool(error * (1.0 if self.given else sqrt(inverse.trace())) <= self.blurred)

    def gauss_newton(self) -> bool:
        """Set up the scaled model and its minimiser `full_step`. False if J'J is singular."""
        p, size = self.p, sqrt(2 * self.f)
        self.largest = np.maximum(self.largest, self.norms)
        self.scale = scale = np.where(self.largest > 1e-150, self.largest, 1.0)
        self.free = free = self.movable & ~np.where(self.g > 0, p <= self.lower, p >= self.upper)
        self.matrix, self.scaled_g = self.scaled(scale, free), free * self.g / scale
        self.full_step, shift = _solve(self.matrix, self.scaled_g, inf)
        self.full_reduction = -float(self.scaled_g.dot(self.full_step)) / 2
        self.noise = 2 * EPS * size * (2 * size + self.terms)  # in a change of the cost
        share = max(self.least_share, self.share)
        rounding = EPS * self.terms  # squared by a product, as a power raises where it overflows
        self.negligible = max(share * self.f, rounding * rounding / 2)
        return shift == 0

    def first_radius(self) -> float:
        size, length = sqrt(2 * self.f), norm(self.scale * self.p * self.free)
        guess = min(FIT_STEP.first_share * length, FIT_STEP.greatest_radius * size)
        return max(guess, FIT_STEP.least_radius * size)

    def expects_last_step(self) -> bool:
        """Whether, at the rate so far, the full step will leave a negligible reduction."""
        reduction = self.full_reduction
        return (
            reduction <= max(FIT.last_reduction, ROUTINE_FIT.last_errors**2 * self.share) * self.f
            and reduction * reduction <= self.negligible * self.previous_reduction
            and norm(self.full_step) <= self.radius
        )

    def reckless(self, step: Array) -> bool:
        """Whether the step moves a parameter very far, although its column of J has faded."""
        far = np.abs(step) > FIT_STEP.reckless * np.maximum(np.abs(self.p), self.first_sizes)
        return bool((far & (self.norms < FIT_STEP.faded * self.scale)).any())

    def try_step(self, s: Array) -> Generator[Array, Array, tuple[Array, float, float]]:
        """Its point, and its actual and its predicted reduction."""
        trial = np.minimum(np.maximum(self.p + s / self.scale, self.lower), self.upper)
        step = trial - self.p
        actual, predicted = -inf, -float(step.dot(self.g + self.gram @ step / 2))
        if predicted > 0 and not self.reckless(step):
            yield from self.evaluate(trial)
            actual = self.f - self.trial_f
        return trial, actual, predicted

    def try_full_step(self) -> Generator[Array, Array, bool]:
        """Whether it was taken, beyond the first radius. It must beat what a shorter one promises.

        It is not tried in a rough fit, nor where a Jacobian is given and so costs little.
        """
        length = norm(self.full_step)
        if self.row[ITERATIONS] or self.given or self.share:
            return False
        if not self.radius < length <= TRUST_RADIUS.growth * self.radius:
            return False
        s = _solve(self.matrix, self.scaled_g, self.radius)[0]
        promised = -float(s.dot(self.scaled_g + self.matrix @ s / 2))
        if not self.full_reduction - promised > ROUTINE_FIT.worth_longer * (self.f - promised):
            return False
        trial, actual, predicted = yield from self.try_step(self.full_step)
        if not actual > max(promised, TRUST_RADIUS.good_ratio * predicted):
            return False
        self.move_to(trial)
        self.row[ITERATIONS] += 1
        self.update_radius(length, actual, predicted)
        return True

    def take_step(self, last: bool) -> Generator[Array, Array, int]:
        """Shrink the radius until a step is accepted. The outcome is `WAITING` if the fit goes on.

        With `last`, the fit has converged if the full step does what was predicted.
        """
        if (yield from self.try_full_step()):
            return WAITING
        s = self.full_step
        while True:
            if norm(s) > self.radius:
                s = _solve(self.matrix, self.scaled_g, self.radius)[0]
            (trial, actual, predicted), length = (yield from self.try_step(s)), norm(s)
            ratio = TRUST_RADIUS.accept_ratio if self.row[ITERATIONS] else ROUTINE_FIT.first_ratio
            sufficient = actual >= ratio * predicted > 0
            if sufficient or abs(actual - predicted) <= self.noise:
                break
            if self.full_reduction <= FIT.stalled_reduction * self.f or not self.may_go_on():
                return UNFINISHED
            cut = TRUST_RADIUS.mild_cut if actual > -predicted else TRUST_RADIUS.sharp_cut
            self.radius, last = length * cut, False
        self.move_to(trial)
        self.row[ITERATIONS] += 1
        if last and self.matches_full_step(actual, predicted):
            return CONVERGED
        idle = actual < min(self.slow * self.f, ROUTINE_FIT.idle_share * self.full_reduction)
        self.idle = self.idle + 1 if idle else 0
        self.update_radius(length, actual, predicted)
        return UNFINISHED if self.idle == ROUTINE_FIT.idle_steps else WAITING

    def matches_full_step(self, actual: float, predicted: float) -> bool:
        """Whether both reductions are close to that of the Gauss-Newton step."""
        full = self.full_reduction
        return (
            abs(actual - full) <= ROUTINE_FIT.last_misfit * full + self.noise
            and predicted > ROUTINE_FIT.last_unclipped * full
        )

    def update_radius(self, length: float, actual: float, predicted: float) -> None:
        """After an accepted step. A prediction that is below the noise counts as met."""
        self.previous_reduction = predicted if predicted <= self.noise else actual
        if self.previous_reduction < TRUST_RADIUS.poor_ratio * predicted:
            self.radius = TRUST_RADIUS.mild_cut * length
        elif self.previous_reduction > TRUST_RADIUS.good_ratio * predicted:
            exact = abs(actual - predicted) < TRUST_RADIUS.exact_misfit * predicted
            growth = TRUST_RADIUS.exact_growth if exact else TRUST_RADIUS.growth
            self.radius = max(self.radius, growth * length)

    def may_go_on(self) -> bool:
        """Count a Jacobian or a rejected step against the limit."""
        self.patience -= 1
        return self.patience >= 0

    def fit(self, patience: int) -> Generator[Array, Array, int]:
        """Iterate, and return the outcome. `patience` limits the Jacobians and rejected steps."""
        self.patience = patience
        yield from self.evaluate(self.p)
        self.move_to(self.p)
        if self.f == inf:
            return UNDEFINED
        while self.movable.any() and self.may_go_on():
            if not (yield from self.differentiate()):
                break
            asked = self.relative is not None
            if not (self.given or self.choose_steps() or asked):
                continue
            full_rank = self.gauss_newton()
            if self.has_settled():
                return CONVERGED if full_rank and (yield from self.confirm()) else UNFINISHED
            if self.full_reduction <= self.negligible and self.last_fall <= max(
                self.negligible, self.noise
            ):
                break  # the user's tolerance is out of reach
            if (self.final or asked) and not (
                self.radius or self.given
            ):  # as the general solver would
                misfit, signal = yield from self.check()
                share = CROOKED if asked else CHECK_LIMIT
                if not misfit <= share * signal + NOISE_ULPS * EPS * self.terms:
                    break  # noise needs other steps
            self.radius = self.radius or self.first_radius()
            # Confirming the Jacobian before the last step saves computing another after it.
            last = (
                self.tolerances is None
                and not (self.final or self.given)
                and self.expects_last_step()
            )
            if last and not (full_rank and (yield from self.confirm())):
                break
            if (outcome := (yield from self.take_step(last))) != WAITING:
                return outcome
        return UNFINISHED


def _as_plain(value: Any, shape: tuple[int, ...]) -> Array | None:
    """None unless it is a plain array or list of numbers, of this shape."""
    if isinstance(value, list | tuple):
        items = np.array(value, object).reshape(-1).tolist()
        plain = all(isinstance(item, float) or type(item) is int for item in items)
        value = np.array(value, float) if plain and not any(map(np.ma.isMA, value)) else None
    elif isinstance(value, float):
        value = np.array([value])
    usual = type(value) is np.ndarray and is_plain_type(value.dtype)
    return np.asarray(value, float) if usual and value.shape == shape else None


def fit_curve(
    model: Function,
    leading: tuple[Any, ...],
    y: Array,
    weights: Array,
    start: Array,
    box: Array,
    errors: float,
    patience: int,
    row: Array,
    fitted: Array,
) -> dict[bytes, Any]:
    """Fill a `row` of zeros, and the `fitted` values. `box` holds the lower and the upper bounds.

    It ends at once if ``model(*leading, *p)`` is not plain numbers like y, and returns that value
    under the bytes of p.
    """
    curve = _Curve(y, weights, start, box, errors, row, fitted)
    fit = curve.fit(patience)
    row[OUTCOME], point = UNFINISHED, next(fit)
    while True:
        row[CALLS] += 1
        try:
            values = model(*leading, *point)
        except Exception as error:
            if curve.meets_edge(point, curve.p, error):
                return {}
            raise
        if (plain := _as_plain(values, y.shape)) is None:
            return {point.tobytes(): values}
        try:
            with np.errstate(all="ignore"):
                point = fit.send(plain)
        except StopIteration as end:
            row[OUTCOME] = end.value
            return {}


def fit_residuals(
    fun: Function,
    first: Array,
    args: tuple[Any, ...],
    jac: Function | None,
    start: Array,
    box: Array,
    loss: tuple[str, float] | None,
    tolerances: Array | None,
    relative: Array | None,
    least_share: float,
    patience: int,
    row: Array,
    fitted: Array,
    jacobian: Array | None,
    gradient: Array | None,
    latest: Array,
    known: dict[bytes, Any],
    slopes: dict[bytes, Any],
    watch: Function | None,
    ahead: Function | None,
) -> None:
    """The same for ``fun(x, *args)``, which has returned `first` at the start.

    A `jacobian` gets its transpose at the end, scaled for a loss so that ``J'J`` is SciPy's
    Hessian, and `gradient` is then filled too. `latest` gets the point of each call, `known` the
    values that were not plain and those of the first differences, and `slopes` the latest value of
    `jac`. `watch` is given the gradient at each iterate that has one, and may ask to stop. `ahead`
    is given the points of each Jacobian before they are asked for.
    """
    curve = _Curve(np.zeros(first.size), np.ones(first.size), start, box, 0.0, row, fitted)
    curve.loss, curve.bare, curve.columns = loss, True, []
    curve.given, curve.final = jac is not None, jacobian is not None
    curve.tolerances, curve.relative, curve.least_share = tolerances, relative, least_share
    fit, watched, outcome, stopped = curve.fit(patience), 0, WAITING, False
    row[OUTCOME], point = UNFINISHED, next(fit)
    while outcome == WAITING and not stopped:
        latest[:] = point
        if jac is not None and curve.wants_jacobian:
            row[JACOBIANS] += 1
            try:
                value = jac(point.copy(), *args)
            except Exception as error:
                if curve.meets_edge(point, start, error):
                    return
                raise
            slopes.clear()
            slopes[point.tobytes()] = value.copy() if hasattr(value, "copy") else value
            if (plain := _as_plain(value, (first.size, start.size))) is None:
                return
        else:
            if curve.columns and ahead is not None:
                ahead(curve.columns)
            row[CALLS], curve.columns = row[CALLS] + 1, []
            try:
                value = first if row[CALLS] == 1 else fun(point.copy(), *args)
            except Exception as error:
                if curve.meets_edge(point, curve.p, error):
                    return
                raise
            if (plain := _as_plain(value, first.shape)) is None or not curve.radius:
                known.setdefault(point.tobytes(), value if plain is None else plain.copy())
            if plain is None:
                return
        try:
            with np.errstate(all="ignore"):
                point = fit.send(plain)
        except StopIteration as end:
            outcome = row[OUTCOME] = end.value
        if watch is not None and watched < row[ITERATIONS] and curve.linearized:
            watched += 1
            stopped = watch(curve.g.copy())
    if (stopped or outcome == CONVERGED) and jacobian is not None and gradient is not None:
        jacobian[:], gradient[:] = curve.J, curve.g
        if loss is not None:
            _, slope, bend = LOSSES[loss[0]](z := fitted * fitted / loss[1])
            jacobian *= np.sqrt(np.maximum(slope + 2 * bend * z, EPS)) / curve.w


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
    floor: float,
) -> None:
    """The same for each row of y whose outcome is `WAITING`. The other inputs may have one row.

    ``model(points, curves)`` gets the parameters as columns, and returns a row for each. With a
    `floor` for their variance, y holds counts.
    """
    waiting = np.flatnonzero(table[:, OUTCOME] == WAITING).tolist()[::-1]
    running: dict[int, tuple[Generator[Array, Array, int], Array]] = {}
    while waiting or running:
        while waiting and len(running) < abreast:
            i = waiting.pop()
            w, start, box = (each[i % len(each)] for each in (weights, starts, boxes))
            kept = None if fitted is None else fitted[i]
            curve = _Curve(y[i], w, start, box, errors, table[i], kept)
            curve.floor, fit = floor, curve.fit(patience)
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
