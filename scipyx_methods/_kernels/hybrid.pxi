# Powell's hybrid method for a small square system. It mirrors `SecantStep`, `SecantTermination`
# and `SmallRootTest` in `_equations`, `Broyden`, and the one-sided `JacobianDifferences`.
# Matrices are stored by columns.

cdef struct _SecantStep:
    double accept_ratio, poor_ratio, good_ratio, wild_rise, wild_cut, leap_contraction, slow, slow_if_given
    double idle_reduction, idle_share
    int max_failures, max_leaps, idle_trials, idle_jacobians

cdef struct _SecantTest:
    double last_move, slow, contracting, nearing, local
    int slow_steps, probes

cdef struct _RootTest:
    double solved, irreducible, roundings

cdef _SecantStep SECANT_STEP = _roots.SECANT_STEP._asdict()
cdef _SecantTest SECANT_TEST = _roots.SECANT_TEST._asdict()
cdef _RootTest ROOT_TEST = _roots.ROOT_TEST._asdict()
cdef int MOST_UPDATES = _roots.MOST_UPDATES, MAX_RETRIES = _sampling.MAX_RETRIES
cdef double SMALL_ROOT_FELT = _roots.SMALL_ROOT.felt, SMALL_ROOT_STEADY = _roots.SMALL_ROOT.steady
cdef double NEGLIGIBLE_MOVE = _FIT.negligible_move

cdef enum:
    WITHIN_ROUNDING = 4  # one more test, beside those of an objective


cdef class _System:
    """The equations at the iterate x, and the latest Jacobian."""

    cdef _Space space
    cdef _Door fun, jac
    cdef int n, jacobian_calls
    cdef readonly Py_ssize_t jacobians, difference_calls
    cdef bint parallel, J_is_here
    cdef double f, most_calls
    cdef double *x
    cdef double *F
    cdef double *J
    cdef double *probe
    cdef double *steps
    cdef double *widths
    cdef double *norms
    cdef double *terms
    cdef int *again
    cdef int *silent

    def __dealloc__(self):
        free(self.x)

    cdef double* values(self, const double* x) except NULL:
        if self.fun.calls >= self.most_calls:
            raise Irregular("The limit on calls is near.")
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
            raise Irregular("The limit on calls is near.")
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
            self.steps[j], self.again[j] = ROOT_EPS * max(fabs(self.x[j]), self.widths[j]), True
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
                self.again[j] = size < audible and size < longest / 3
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
    cdef int *pivots

    cdef bint factorize(self) noexcept:
        """It is scaled first, so that neither the pivots nor the verdict depend on any units."""
        cdef int i, j, info, n = self.n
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
            self.radius = GREATEST_RADIUS * max(self.length(self.x), sqrt(2 * self.f))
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
cdef class RootRun(_SecantSteps):
    cdef readonly Py_ssize_t nit
    cdef readonly int test
    cdef readonly double measure
    cdef object watch
    cdef bint near, tried_zero
    cdef int slow_steps
    cdef double xtol, move
    cdef double *peaks  # the largest that each equation has been
    cdef double *remaining
    cdef double *moves
    cdef double *seen
    cdef double *at_zero

    def __cinit__(self, fun, jac, tuple args, x0, xtol, double most_calls, watch=None, bint parallel=False):
        self.space = _Space(x0, None, None)
        cdef int n = self.space.n
        cdef Py_ssize_t size = (3 * n + 35 + 2 * MOST_UPDATES) * n
        self.n, self.most_calls, self.watch, self.parallel = n, most_calls, watch, parallel
        self.fun, self.xtol = _Door(fun, args, self.space, VECTOR, 1, n), -1 if xtol is None else xtol
        if jac is not None:
            self.jac = _Door(jac, args, self.space, MATRIX, n, n)
            self.jac.follow((self.fun,), CALL_ORDER.matrix_patience)
        cdef double* at = _allocate(size)
        memset(at, 0, 35 * n * sizeof(double))
        self.x, self.F, self.trial, self.best, self.recent, self.work = at, at + n, at + 2 * n, at + 4 * n, at + 6 * n, at + 10 * n
        self.probe, self.steps, self.widths, self.norms, self.terms = at + 14 * n, at + 15 * n, at + 16 * n, at + 17 * n, at + 18 * n
        self.rows, self.columns, self.metric, self.newton = at + 19 * n, at + 20 * n, at + 21 * n, at + 22 * n
        self.expected, self.s, self.u, self.peaks, self.remaining = at + 23 * n, at + 24 * n, at + 25 * n, at + 26 * n, at + 27 * n
        self.moves, self.seen, self.at_zero = at + 28 * n, at + 29 * n, at + 30 * n
        self.again, self.silent, self.pivots = <int*> (at + 31 * n), <int*> (at + 32 * n), <int*> (at + 33 * n)
        self.J = at + 35 * n
        self.B, self.LU, self.pairs = self.J + n * n, self.J + 2 * n * n, self.J + 3 * n * n
        self.radius = self.cost_at_renewal = self.move = self.best_f = INFINITY
        _copy(n, self.space.origin, self.x)
        _copy(n, self.space.widths, self.widths)

    def solve(self, int wanted):
        """At a root, `wanted` asks for no Jacobian (0), for any (1), or for a measured one (2)."""
        try:
            outcome = self.run()
            if outcome == SOLVED:
                if wanted > 1 or (wanted and not self.modelled):
                    self.space.inventing = True
                    self.modelled = False
                    self.differentiate()
                self.space.inventing = False
                self.fun.leave_at(self.x, None)
            return outcome
        except Irregular:
            unusual = self.fun.unusual is not None or (self.jac is not None and self.jac.unusual is not None)
            return UNUSUAL_START if unusual and not self.nit else HANDED_OVER
        except Exception as error:
            if not self.space.inventing or is_fatal(error):
                raise
            self.space.lost += 1
            return HANDED_OVER

    cdef int run(self) except -1:
        cdef int i, n = self.n
        _copy(n, self.fun.value(self.x), self.F)
        self.f = _norm(n, self.F) ** 2 / 2
        if not self.f < INFINITY:
            return UNUSUAL_START
        self.best_f = self.f
        _copy(2 * n, self.x, self.best)
        for i in range(n):
            self.peaks[i] = fabs(self.F[i])
        while self.step():
            self.nit += 1
            if self.watch is not None and self.watch(self):
                return STOPPED_BY_WATCHER
            if self.is_root():
                return SOLVED
        return SOLVED if self.near and self.certify() else HANDED_OVER

    cdef bint is_root(self) except -1:
        cdef int i, n = self.n
        cdef bint stored = True, rounded = True
        _scale_into(n, 1 if self.modelled else self.contraction, self.newton if self.modelled else self.recent, self.remaining)
        for i in range(n):
            self.peaks[i] = max(self.peaks[i], fabs(self.F[i]))
            stored &= fabs(self.remaining[i]) <= ROOT_TEST.roundings * DBL_EPSILON * fabs(self.x[i])
        if self.xtol >= 0 and self.contraction <= SECANT_TEST.contracting:
            self.test, self.measure = SMALL_GAIN, _norm(n, self.remaining)
            if self.measure <= self.xtol * (self.xtol + _norm(n, self.x)) and self.hold(self.xtol):
                return True
        if _max_abs(n, self.remaining) > SECANT_TEST.nearing * _max_gap(n, self.x, self.space.origin) and not stored:
            return False
        self.move = _lengths(self.space, self.x, self.remaining, self.norms, self.moves)
        self.spread(self.terms, 0)
        for i in range(n):
            rounded &= fabs(self.F[i]) <= DBL_EPSILON * self.terms[i]
        rounded |= stored
        self.near = self.move <= NEGLIGIBLE_MOVE or rounded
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
        self.test, self.measure = SHORT_STEP if self.move <= NEGLIGIBLE_MOVE else WITHIN_ROUNDING, self.move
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
        _lengths(self.space, self.x, self.remaining, self.norms, self.moves)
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
            if 0 < fabs(left) < INFINITY and fabs(self.F[i] - left) > SMALL_ROOT_FELT * fabs(self.F[i]):
                missed |= not self.tried_zero or fabs(left - self.at_zero[i]) < SMALL_ROOT_STEADY * fabs(left)
        _copy(n, self.u, self.at_zero)
        self.tried_zero = True
        return missed

    def reached(self, bint best=False):
        """x and F, or None before x0 has been evaluated."""
        cdef double* x = self.best if best else self.x
        return (_vector(self.n, x), _vector(self.n, x + self.n)) if self.best_f < INFINITY else None

    def jacobian(self):
        """The latest, with its updates unless it was measured at the end."""
        return _array((self.n, self.n), self.B if self.modelled else self.J, self.n * self.n).T

    @property
    def largest(self):
        return _max_abs(self.n, self.F)

    @property
    def calls(self):
        return self.fun.calls

    @property
    def lost(self):
        return self.space.lost

    def doors(self):
        return [self.fun, self.jac]


def packed_qr(const double[:, :] J, const double[::1] F):
    cdef int i, j, info, n = J.shape[0], at = 0, room = 32 * n
    Q, packed, projected = empty((n, n)), empty(n * (n + 1) // 2), empty(n)
    cdef double* A = _data(Q)
    cdef double* R = _data(packed)
    cdef double* parts = _data(projected)
    cdef double* work = _allocate(room + n)
    for j in range(n):
        for i in range(n):
            A[j * n + i] = J[i, j]
    with nogil:
        lapack.dgeqrf(&n, &n, A, &n, work + room, work, &room, &info)
        for i in range(n):
            for j in range(i, n):
                R[at] = A[j * n + i]
                at += 1
        lapack.dorgqr(&n, &n, &n, A, &n, work + room, work, &room, &info)
    free(work)
    for j in range(n):
        parts[j] = _dot(n, A + j * n, &F[0])
    return Q, packed, projected
