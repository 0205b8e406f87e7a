# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""Powell's hybrid method for a small square system. Matrices are stored by columns.

It follows `SecantStep`, `SecantTermination`, `SmallRootTest`, `Broyden`, and the one-sided
`JacobianDifferences`.
"""

from cython cimport final
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, fmin, sqrt
from libc.string cimport memset
from scipy.linalg cimport cython_lapack as lapack

from ..._kernels._compiled cimport (
    _Arena, _array, _axpy, _copy, _dot, _max_abs, _max_gap, _norm, _read_spread, _same, _scale_into, _start_entry,
    _step_asked_for, _vector,
    blas_int,
)
from ..door cimport MATRIX, VECTOR, _Door, _Space, _pasts, _record
from .. cimport limits

from numpy import errstate

from ..._inputs import thresholds as _calling
from ..._kernels import jacobian as _jacobian
from ..._kernels.deadline import BudgetSpent
from ..._model.curvature import thresholds as _curvature
from ..._model.differences import thresholds as _differences
from ..._model.problem import thresholds as _problem
from ..._outcome import Counts, Criterion, Ending, FitReached, Outcome, Passed
from ..._solvers.equations import thresholds as _equations
from ..._solvers.stopping import thresholds as _stopping
from ..door import Unusual
from .wanted import Wanted

cdef object SOLVED = Ending.SOLVED, HANDED_OVER = Ending.HANDED_OVER, STOPPED = Ending.STOPPED
cdef object SHORT_STEP = Criterion.SHORT_STEP, ROUNDING = Criterion.ROUNDING, XTOL = Criterion.XTOL
cdef object NO_JACOBIAN = Wanted.NONE, MEASURED_JACOBIAN = Wanted.MEASURED
cdef double ROOT_EPS = sqrt(DBL_EPSILON)

cdef limits.CallOrderThresholds CALL_ORDER = _calling.CALL_ORDER._asdict()
cdef double FORWARD_WIDTH_SHARE = _jacobian.FORWARD_WIDTH_SHARE
cdef int MOST_UPDATES = _curvature.MOST_UPDATES
cdef int MAX_RETRIES = _differences.MAX_RETRIES
cdef limits.FitStepThresholds FIT_STEP = _problem.FIT_STEP._asdict()
cdef limits.SecantStepThresholds SECANT_STEP = _equations.SECANT_STEP._asdict()
cdef limits.SecantTestThresholds SECANT_TEST = _equations.SECANT_TEST._asdict()
cdef limits.RootTestThresholds ROOT_TEST = _equations.ROOT_TEST._asdict()
cdef limits.SmallRootThresholds SMALL_ROOT = _equations.SMALL_ROOT._asdict()
cdef limits.FitThresholds FIT = _stopping.FIT._asdict()
cdef limits.LengthThresholds VARIABLE_LENGTHS = _stopping.VARIABLE_LENGTHS._asdict()


cdef class _System:
    """The equations at the iterate x, and the latest Jacobian."""

    cdef _Space space
    cdef _Door fun, jac
    cdef int n, jacobian_calls
    cdef Py_ssize_t jacobians, difference_calls
    cdef bint parallel, J_is_here
    cdef double f, most_calls
    cdef double *x
    cdef double *F
    cdef double *J
    cdef double *probe
    cdef double *steps
    cdef double *relative  # the user's steps as shares of x, with 0 where they are left to us
    cdef double *widths
    cdef double *norms
    cdef double *terms
    cdef blas_int *again  # it also serves LAPACK as work space
    cdef int *silent

    cdef double* values(self, const double* x) except NULL:
        if self.fun.calls >= self.most_calls:
            raise BudgetSpent("maxfun")
        return self.fun.value(x)

    cdef bint differentiate(self) except -1:
        """Whether the Jacobian at x is finite."""
        cdef int i, j, n = self.n
        cdef Py_ssize_t calls = self.fun.calls
        cdef double* given
        if not self.J_is_here:
            if self.jac is None:
                self.difference()
            else:
                given = self.jac.value(self.x)
                for j in range(n):
                    for i in range(n):
                        self.J[j * n + i] = given[i * n + j]
            self.J_is_here, self.jacobians = True, self.jacobians + 1
            self.jacobian_calls = self.fun.calls - calls
            self.difference_calls += self.jacobian_calls * (self.jac is None)
        return _max_abs(n * n, self.J) < INFINITY

    cdef int sample_columns(self) except -1:
        cdef int i, j, left, n = self.n
        cdef double* values
        if self.fun.calls + n > self.most_calls:
            raise BudgetSpent("maxfun")
        for left in reversed(range(1 + self.parallel)):
            self.fun.rehearse(left)
            for j in range(n):
                if self.again[j]:
                    _copy(n, self.x, self.probe)
                    self.probe[j] += self.steps[j]
                    values = self.fun.ask(self.probe, True)
                    for i in range(n):
                        self.J[j * n + i] = (values[i] - self.F[i]) / (self.probe[j] - self.x[j])
        return 0

    cdef int difference(self) except -1:
        """A step is taken again if it leaves the domain, or is lost in the rounding of F."""
        cdef int i, j, attempt, n = self.n
        cdef double square, length, audible, size, longest
        cdef bint more
        for j in range(n):
            self.steps[j] = _step_asked_for(self.x[j], self.relative[j]) or ROOT_EPS * max(fabs(self.x[j]), self.widths[j])
            self.again[j] = True
        for attempt in range(MAX_RETRIES):
            self.space.inventing |= attempt > 0
            self.sample_columns()
            more = False
            for j in range(n):  # undefined: the other side, then closer
                self.again[j] = not _dot(n, self.J + j * n, self.J + j * n) < INFINITY
                self.steps[j] *= (0.01 if attempt else -1) if self.again[j] else 1
                more |= self.again[j]
            if more:
                continue
            self.spread(self.terms, 1)
            for j in range(n):
                square, length = _dot(n, self.J + j * n, self.J + j * n), 0
                for i in range(n):
                    length += fabs(self.J[j * n + i]) * self.terms[i]
                length = length / square if square else INFINITY  # the move that changes F by its terms
                self.widths[j] = max(min(FORWARD_WIDTH_SHARE * length, 1.0), 1e-4 * self.space.widths[j]) if square else self.space.widths[j]
                audible, size, longest = length * ROOT_EPS * sqrt(ROOT_EPS), fabs(self.steps[j]), 0.1 * max(fabs(self.x[j]), 1.0) / 3
                self.again[j] = size < audible and size < longest / 3 and not self.relative[j]
                if self.again[j]:
                    size = max(min(100 * audible, (1e6 if self.silent[j] & 1 else 1e3) * size), ROOT_EPS * min(length, 1.0))
                    self.steps[j], more = copysign(min(size, longest), self.steps[j]), True
                self.silent[j] = (self.silent[j] & 1) | 2 * (not square)
            if not more:
                break
        for j in range(n):
            self.silent[j] >>= 1
        self.space.inventing = False
        return 0

    cdef void spread(self, double* out, double weight) noexcept:
        """``|J| |x| + weight |F|``"""
        cdef int i, j, n = self.n
        for i in range(n):
            out[i] = weight * fabs(self.F[i])
        for j in range(n):
            for i in range(n):
                out[i] += fabs(self.J[j * n + i] * self.x[j])


cdef class _SecantSteps(_System):
    cdef bint modelled  # whether there is a linear model
    cdef int updates, trials, taken, failures, successes, leaps, idle_trials, idle_jacobians, last_chances, remembered
    cdef double radius, cost_at_renewal, contraction, first_contraction, best_f
    cdef double *B  # J with its updates
    cdef double *LU
    cdef double *rows  # the scales of its rows and columns
    cdef double *columns
    cdef double *metric
    cdef double *newton
    cdef double *expected
    cdef double *s
    cdef double *trial  # x and then F, as are `best`, and the two `recent` changes
    cdef double *best
    cdef double *recent
    cdef double *u
    cdef double *pairs  # each v and w multiplies the inverse by ``I + w v'``
    cdef double *work
    cdef blas_int *pivots

    cdef bint factorize(self) noexcept:
        """It is scaled first, so that neither the pivots nor the verdict depend on any units."""
        cdef blas_int i, j, info, n = self.n
        cdef double norm = 0, total, inverse_condition
        memset(self.rows, 0, n * sizeof(double))
        for j in range(n):
            self.columns[j] = _max_abs(n, self.J + j * n)
            for i in range(n):
                self.LU[j * n + i] = self.J[j * n + i] / self.columns[j]
                self.rows[i] = max(self.rows[i], fabs(self.LU[j * n + i]))
        for j in range(n):
            total = 0
            for i in range(n):
                self.LU[j * n + i] /= self.rows[i]
                total += fabs(self.LU[j * n + i])
            norm = max(norm, total)
        if not _max_abs(n * n, self.LU) < INFINITY:
            return False
        if n == 1:
            self.pivots[0] = 1
            return True
        lapack.dgetf2(&n, &n, self.LU, &n, self.pivots, &info)
        if info:
            return False
        lapack.dgecon("1", &n, self.LU, &n, &norm, &inverse_condition, self.work, self.again, &info)
        return inverse_condition > (3 * ROOT_EPS if self.jac is None else DBL_EPSILON)

    cdef void newton_for(self, const double* F, double* out) noexcept:
        cdef int j, n = self.n
        for j in range(n):
            out[j] = -F[j] / self.rows[j]
        for j in range(n):
            out[j], out[self.pivots[j] - 1] = out[self.pivots[j] - 1], out[j]
        for j in range(n):
            _axpy(n - j - 1, -out[j], self.LU + j * n + j + 1, out + j + 1)
        for j in reversed(range(n)):
            out[j] /= self.LU[j * n + j]
            _axpy(j, -out[j], self.LU + j * n, out)
            out[j] /= self.columns[j]
        for j in range(self.updates):
            _axpy(n, _dot(n, self.pairs + 2 * j * n, out), self.pairs + (2 * j + 1) * n, out)

    cdef double length(self, const double* step) noexcept:
        cdef int j
        for j in range(self.n):
            self.work[j] = self.metric[j] * step[j]
        return _norm(self.n, self.work)

    cdef void image(self, const double* step, double* out) noexcept:
        cdef int j
        memset(out, 0, self.n * sizeof(double))
        for j in range(self.n):
            _axpy(self.n, step[j], self.B + j * self.n, out)

    cdef bint renew(self) except -1:
        """Whether there is a new linear model. There is none if progress has been too slow."""
        cdef int j, n = self.n
        self.idle_jacobians += SECANT_STEP.idle_share * self.cost_at_renewal < self.f < self.cost_at_renewal
        if self.idle_jacobians >= SECANT_STEP.idle_jacobians or self.idle_trials >= 2 * SECANT_STEP.idle_trials:
            return False
        if not self.differentiate():
            return False
        for j in range(n):
            self.norms[j] = _norm(n, self.J + j * n)
            self.metric[j] = max(self.metric[j], self.norms[j])
        if not self.factorize():
            return False
        _copy(n * n, self.J, self.B)
        self.modelled, self.updates = True, 0
        self.newton_for(self.F, self.newton)
        if self.cost_at_renewal == INFINITY:
            self.radius = FIT_STEP.greatest_radius * max(self.length(self.x), sqrt(2 * self.f))
        self.cost_at_renewal, self.trials, self.taken, self.failures = self.f, 0, 0, 0
        return True

    cdef double dogleg(self) noexcept:
        """Set s. Returns the norm of the residuals that it should leave."""
        cdef int j, n = self.n
        cdef double overlap = 0, length
        if self.length(self.newton) <= self.radius:
            _copy(n, self.newton, self.s)
            memset(self.expected, 0, n * sizeof(double))
            return 0
        for j in range(n):
            self.s[j] = _dot(n, self.B + j * n, self.F) / self.metric[j]
        cdef double slope = _norm(n, self.s) + DBL_MIN
        for j in range(n):
            self.s[j] /= -slope * self.metric[j]
        self.image(self.s, self.u)
        length = _norm(n, self.u) + DBL_MIN
        length = slope / length / length
        _scale_into(n, min(length, self.radius), self.s, self.s)
        if length < self.radius:
            for j in range(n):
                self.u[j] = self.newton[j] - self.s[j]
            _scale_into(n, 1 / self.length(self.u), self.u, self.u)
            for j in range(n):
                overlap += self.metric[j] * self.s[j] / self.radius * self.metric[j] * self.u[j]
            length /= self.radius
            _axpy(n, (sqrt(overlap * overlap + max(1 - length * length, 0.0)) - overlap) * self.radius, self.u, self.s)
        self.image(self.s, self.expected)
        _axpy(n, 1, self.F, self.expected)
        return _norm(n, self.expected)

    cdef bint learn(self, bint taken) noexcept:
        """Broyden's update, from the trial. False if the model is of no more use."""
        cdef int j, n = self.n
        cdef double* v = self.pairs + 2 * self.updates * n
        cdef double* w = v + n
        cdef double* F = self.trial + n
        if self.updates >= MOST_UPDATES:
            return False
        self.newton_for(F, self.u)
        for j in range(n):
            v[j], w[j] = self.metric[j] * self.metric[j] * self.s[j], self.newton[j] - self.u[j]
        _scale_into(n, 1 / _dot(n, v, self.s), v, v)
        cdef double overlap = _dot(n, v, w)
        if not 1e-12 < fabs(overlap) < INFINITY:
            return False
        for j in range(n):
            w[j], self.work[j] = (self.s[j] - w[j]) / overlap, F[j] - self.expected[j]
        for j in range(n):
            _axpy(n, v[j], self.work, self.B + j * n)
        if taken:
            _copy(n, self.u, self.newton)
        _axpy(n, _dot(n, v, self.newton), w, self.newton)
        self.updates += 1
        return True

    cdef bint step(self) except -1:
        """Whether it has moved x."""
        while self.f > 0 and (self.modelled or self.renew()):
            if self.attempt():
                return True
            if self.last_chances:
                self.last_chances -= 1
                if not self.last_chances:
                    break
            if self.idle_trials >= SECANT_STEP.idle_trials:
                break
        return False

    cdef bint attempt(self) except -1:
        """Make one trial, and update the radius and the model. True if it is accepted."""
        cdef int j, n = self.n
        cdef double residual = self.dogleg(), length = self.length(self.s), f = INFINITY
        cdef double predicted = self.f - residual * residual / 2
        for j in range(n):
            self.trial[j] = self.x[j] + self.s[j]
        if not (predicted > 0 and length < INFINITY) or _same(n, self.trial, self.x):
            self.modelled = False  # if even a new model offers no step, another would not either
            self.idle_trials += 1 if self.trials else SECANT_STEP.idle_trials
            return False
        if _max_abs(n, self.trial) < INFINITY:
            _copy(n, self.values(self.trial), self.trial + n)
            f = fmin(_norm(n, self.trial + n) ** 2 / 2, INFINITY)
        if f < self.best_f:
            self.best_f = f
            _copy(2 * n, self.trial, self.best)
        self.trials += 1
        self.idle_trials = self.idle_trials + 1 if f > (1 - SECANT_STEP.idle_reduction) * self.f else 0
        cdef double ratio = (self.f - f) / predicted
        if not (ratio < SECANT_STEP.poor_ratio and residual == 0 and self.leap(f)) and not self.judge(length, ratio, f):
            return False
        self.accept(f)
        return True

    cdef bint leap(self, double f) noexcept:
        """Accept a full Newton step with a poor ratio, if it passes the monotonicity test."""
        if not (self.leaps < SECANT_STEP.max_leaps and f < INFINITY):
            return False
        self.newton_for(self.trial + self.n, self.u)
        if not self.length(self.u) / self.length(self.newton) <= SECANT_STEP.leap_contraction:
            return False
        self.leaps, self.cost_at_renewal, self.modelled = self.leaps + 1, 0, self.learn(True)
        return True

    cdef bint judge(self, double length, double ratio, double f) noexcept:
        if ratio < SECANT_STEP.poor_ratio:
            self.radius, self.failures, self.successes = min(self.radius / 2, length), self.failures + 1, 0
        else:
            self.failures, self.successes = 0, self.successes + 1
            if ratio >= SECANT_STEP.good_ratio or self.successes > 1:
                self.radius = max(self.radius, 2 * length)
        cdef bint failing = self.failures >= SECANT_STEP.max_failures
        if not f <= SECANT_STEP.wild_rise * self.f:
            self.radius, self.modelled = min(self.radius, SECANT_STEP.wild_cut * length), not (failing and self.taken)
            return False
        self.modelled = self.learn(ratio >= SECANT_STEP.accept_ratio) and not failing
        return not ratio < SECANT_STEP.accept_ratio

    cdef void accept(self, double f) noexcept:
        """Move to the trial, and drop the model if a new Jacobian would pay."""
        cdef int i, n = self.n
        _copy(2 * n, self.recent, self.recent + 2 * n)
        for i in range(n):
            self.recent[i], self.recent[n + i] = self.s[i], self.trial[n + i] - self.F[i]
        _copy(2 * n, self.trial, self.x)
        self.contraction, self.f, self.J_is_here = sqrt(f / self.f), f, False
        self.taken, self.remembered = self.taken + 1, min(self.remembered + 1, 2)
        if self.taken == 1:
            self.first_contraction = self.contraction
        if self.contraction > max(SECANT_STEP.slow, sqrt(self.first_contraction)) and self.taken > self.jacobian_calls + 1:
            self.modelled = False
        if self.jac is not None and self.contraction > SECANT_STEP.slow_if_given and self.taken > 1:
            self.modelled = False


@final
cdef class _Run(_SecantSteps):
    cdef Py_ssize_t nit
    cdef object criterion  # of the latest test, with its `measure` and its `limit`
    cdef object nearing
    cdef bint near, tried_zero
    cdef int slow_steps
    cdef double measure, limit, xtol, move
    cdef double *peaks  # the largest that each equation has been
    cdef double *remaining
    cdef double *moves
    cdef double *seen
    cdef double *at_zero

    cdef int open(self, _Space space, fun, jac, tuple args) except -1:
        cdef int n = space.n
        cdef _Arena a = space.arena
        self.space, self.n, self.fun = space, n, _Door(fun, args, space, VECTOR, 1, n)
        if jac is not None:
            self.jac = _Door(jac, args, space, MATRIX, n, n)
            self.jac.follow((self.fun,), CALL_ORDER.matrix_patience)
        self.x, self.trial, self.best = a.zeros(2 * n), a.zeros(2 * n), a.zeros(2 * n)
        self.F, self.recent, self.work = self.x + n, a.zeros(4 * n), a.zeros(4 * n)
        self.probe, self.steps, self.relative, self.widths = a.zeros(n), a.zeros(n), a.zeros(n), a.zeros(n)
        self.norms, self.terms, self.rows, self.columns = a.zeros(n), a.zeros(n), a.zeros(n), a.zeros(n)
        self.metric, self.newton, self.expected = a.zeros(n), a.zeros(n), a.zeros(n)
        self.s, self.u, self.peaks, self.remaining = a.zeros(n), a.zeros(n), a.zeros(n), a.zeros(n)
        self.moves, self.seen, self.at_zero = a.zeros(n), a.zeros(n), a.zeros(n)
        self.again, self.silent, self.pivots = <blas_int*> a.zeros(n), <int*> a.zeros(n), <blas_int*> a.zeros(n)
        self.J, self.B, self.LU, self.pairs = a.take(n * n), a.take(n * n), a.take(n * n), a.take(2 * MOST_UPDATES * n)
        self.radius = self.cost_at_renewal = self.move = INFINITY
        self.f = self.best_f = NAN
        _copy(n, space.origin, self.x)
        _copy(n, space.origin, self.best)
        _copy(n, space.widths, self.widths)
        return 0

    cdef run(self, watch):
        """Its `Ending`."""
        cdef int i, n = self.n
        _copy(n, self.fun.value(self.x), self.F)
        if not _norm(n, self.F) ** 2 < INFINITY:
            raise Unusual("The values at x0 are not finite.")
        self.f = self.best_f = _norm(n, self.F) ** 2 / 2
        _copy(2 * n, self.x, self.best)
        for i in range(n):
            self.peaks[i] = fabs(self.F[i])
        try:
            while self.step():
                self.nit += 1
                if watch is not None and watch(self.describe(self.x, self.f), self.counts(), self.jacobian()):
                    return STOPPED
                if self.is_root():
                    return SOLVED
        except BudgetSpent:  # the steps that it refuses may be only for the last digits
            if not self.near:
                raise
        return SOLVED if self.near and self.certify() else HANDED_OVER

    cdef int finish(self, wanted) except -1:
        """At a root. If a limit allows no new Jacobian, Broyden's serves."""
        try:
            if wanted is MEASURED_JACOBIAN or not (wanted is NO_JACOBIAN or self.modelled):
                self.space.inventing = True
                self.differentiate()
                self.modelled = self.space.inventing = False
            self.fun.leave_at(self.x, None)
        except BudgetSpent:
            self.modelled = not self.J_is_here
        return 0

    cdef bint is_root(self) except -1:
        cdef int i, n = self.n
        cdef bint stored = True, rounded = True
        _scale_into(n, 1 if self.modelled else self.contraction, self.newton if self.modelled else self.recent, self.remaining)
        for i in range(n):
            self.peaks[i] = max(self.peaks[i], fabs(self.F[i]))
            stored &= fabs(self.remaining[i]) <= ROOT_TEST.roundings * DBL_EPSILON * fabs(self.x[i])
        if self.xtol >= 0 and self.contraction <= SECANT_TEST.contracting:
            self.criterion, self.measure, self.limit = XTOL, _norm(n, self.remaining), self.xtol
            if self.measure <= self.xtol * (self.xtol + _norm(n, self.x)) and self.hold(self.xtol):
                return True
        if _max_abs(n, self.remaining) > SECANT_TEST.nearing * _max_gap(n, self.x, self.space.origin) and not stored:
            return False
        if self.nearing is not None:
            self.nearing()
        self.move = self.space.lengths(self.x, self.remaining, self.norms, 0, self.moves)
        self.spread(self.terms, 0)
        for i in range(n):
            rounded &= fabs(self.F[i]) <= DBL_EPSILON * self.terms[i]
        rounded |= stored
        self.near = self.move <= FIT.negligible_move or rounded
        if not (self.near and self.is_small(ROOT_TEST.solved)):
            self.slow_steps = self.last_chances = 0
            return False
        self.slow_steps = self.slow_steps + 1 if self.contraction > SECANT_TEST.slow else 0
        if self.move <= SECANT_TEST.last_move or self.slow_steps >= SECANT_TEST.slow_steps:
            self.last_chances = 0
            return self.certify()
        self.last_chances = 1 if rounded else SECANT_TEST.slow_steps
        return False

    cdef bint certify(self) except -1:
        # Inconsistent equations also stall the steps.
        if self.move > SECANT_TEST.last_move and not self.is_small(ROOT_TEST.irreducible):
            return False
        self.measure, self.limit = self.move, FIT.negligible_move
        self.criterion = SHORT_STEP if self.measure <= self.limit else ROUNDING
        return self.hold(ROOT_TEST.solved) and not self.misses_zero()

    cdef bint is_small(self, double share) noexcept:
        """Whether each equation is this share of its largest value, or is down to rounding."""
        cdef int i
        self.spread(self.terms, 0)
        for i in range(self.n):
            if fabs(self.F[i]) > max(share * self.peaks[i], ROOT_TEST.roundings * DBL_EPSILON * self.terms[i]):
                return False
        return True

    cdef bint hold(self, double share) except -1:
        """Whether negligible moves change each equation by its error, in a step or a probe."""
        cdef int i, k, n = self.n
        cdef double multiple, mix
        cdef double* values
        share = max(share, ROOT_TEST.solved)
        if not self.is_small(share):
            return False
        self.space.lengths(self.x, self.remaining, self.norms, 0, self.moves)
        for i in range(n):
            self.moves[i] = max(share * self.moves[i], ROOT_TEST.roundings * DBL_EPSILON * fabs(self.x[i]))
            self.seen[i] = 0
        for k in range(self.remembered):
            multiple = 1
            for i in range(n):
                multiple = max(multiple, fabs(self.recent[2 * k * n + i]) / (self.moves[i] + DBL_MIN))
            for i in range(n if multiple <= SECANT_TEST.local else 0):
                self.seen[i] = max(self.seen[i], fabs(self.recent[(2 * k + 1) * n + i]) / multiple)
        for k in range(SECANT_TEST.probes + 1):
            for i in range(n):
                if not fabs(self.F[i]) <= self.seen[i]:
                    break
            else:
                return True
            if k == SECANT_TEST.probes:
                break
            for i in range(n):
                mix = _start_entry(k * n + i)
                self.probe[i] = self.x[i] + self.moves[i] * (mix + copysign(1, mix) if k else 1 + fabs(mix))
            values = self.values(self.probe)
            self.difference_calls += self.jac is None
            for i in range(n if _max_abs(n, values) < INFINITY else 0):
                self.seen[i] = max(self.seen[i], fabs(values[i] - self.F[i]))
        return False

    cdef bint misses_zero(self) except -1:
        """Whether some variables have no digits yet, and zero is not the answer for them."""
        cdef int i, n = self.n
        cdef double share, left
        cdef bint missed = False
        for i in range(n):
            share = -self.remaining[i] / self.x[i]
            self.probe[i] = 0 if VARIABLE_LENGTHS.no_digits <= share <= 1 - VARIABLE_LENGTHS.no_digits else self.x[i]
        if _same(n, self.probe, self.x):
            return False
        self.space.inventing = True
        with errstate(all="ignore"):
            _copy(n, self.values(self.probe), self.u)
        self.space.inventing = False
        for i in range(n):
            left = self.u[i]
            if 0 < fabs(left) < INFINITY and fabs(self.F[i] - left) > SMALL_ROOT.felt * fabs(self.F[i]):
                missed |= not self.tried_zero or fabs(left - self.at_zero[i]) < SMALL_ROOT.steady * fabs(left)
        _copy(n, self.u, self.at_zero)
        self.tried_zero = True
        return missed

    cdef describe(self, const double* x, double f):
        return _record(FitReached, (_vector(self.n, x), f, _vector(self.n, x + self.n), None))

    cdef jacobian(self):
        """The latest, with its updates unless it was measured at the end."""
        return _array((self.n, self.n), self.B if self.modelled else self.J, self.n * self.n).T

    cdef counts(self):
        cdef Py_ssize_t calls = self.fun.calls, jacobians = self.jacobians if self.jac is None else self.jac.calls
        return _record(Counts, (self.nit, calls - self.difference_calls, jacobians, 0, calls))

    cdef outcome(self, ending, str reason, error, wanted, bint planned):
        cdef bint solved = ending is SOLVED
        latest = self.describe(self.x, self.f)
        return _record(Outcome, (
            ending, self.counts(), latest, latest if solved else self.describe(self.best, self.best_f),
            self.jacobian() if wanted is not NO_JACOBIAN and (solved or ending is STOPPED) else None,
            (_record(Passed, (self.criterion, self.measure, self.limit)),) if solved else (), reason, error,
            _pasts([self.fun, self.jac]) if planned or not solved else (), None, None, (), None, None, None, False,
        ))


def solve(
    fun, jac, tuple args, x0, wanted, xtol, relative, double most_calls, bint planned=False, watch=None,
    bint parallel=False, nearing=None,
):
    cdef _Run run = _Run.__new__(_Run)
    run.open(_Space(x0, None, None), fun, jac, args)
    run.xtol, run.most_calls, run.parallel = -1 if xtol is None else xtol, most_calls, parallel
    run.nearing = nearing
    if relative is not None:
        _read_spread(relative, run.n, run.relative)
    try:
        ending = run.run(watch)
        if ending is SOLVED:
            run.finish(wanted)
    except BaseException as error:
        ending, reason, raised = run.space.ending(error, run.nit)
        return run.outcome(ending, reason, raised, wanted, True)
    return run.outcome(ending, "", None, wanted, planned)
