# Cubic and trust-region steps within bounds. It follows `ModelStep`, `TrustRadius`, `AdaptiveCubic`
# and `HessianReuse`, `Boxed` and `LazyHessian`.


cdef inline void _product(int n, const double* matrix, const double* v, double* out) noexcept:
    cdef int i
    for i in range(n):
        out[i] = _dot(n, matrix + i * n, v)


cdef class _BoxedModel(_Stepper):
    """A quadratic model in a box. `face` lists the k variables whose part has been factorised."""

    cdef int k
    cdef bint exact, resolves  # the second: whether `resolve` may be used
    cdef double shift, length, decrease, largest
    cdef double *part
    cdef double *factor
    cdef double *spare
    cdef double *s
    cdef double *low  # the room for a step
    cdef double *high
    cdef double *direction
    cdef double *slope
    cdef double *packed
    cdef double *u
    cdef double *v
    cdef double *w
    cdef double *across
    cdef double *move
    cdef double *g
    cdef int *face

    def __cinit__(self, _Framed problem, *_):
        cdef int n = problem.n
        cdef _Arena a = problem.space.arena
        self.part, self.factor, self.spare = a.take(n * n), a.take(n * n), a.take(n * n)
        self.s, self.low, self.high, self.direction, self.slope = a.take(n), a.take(n), a.take(n), a.take(n), a.take(n)
        self.packed, self.u, self.v, self.w = a.take(n), a.take(n), a.take(n), a.take(n)
        self.across, self.move, self.g, self.face = a.take(n), a.take(n), a.take(n), <int*> a.take(n)

    cdef void restrict(self) noexcept:
        cdef int a, b, k = self.k
        for a in range(k):
            for b in range(k):
                self.part[a * k + b] = self.matrix[self.face[a] * self.n + self.face[b]]
        self.largest = _max_abs(k * k, self.part)

    cdef void choose_face(self, _Point p, bint bounded) noexcept:
        cdef int j
        self.k = 0
        for j in range(self.n):
            if not bounded or self.problem.is_free(p, j):
                self.face[self.k] = j
                self.k += 1
        self.restrict()

    cdef inline void pack(self, const double* full, double* out) noexcept:
        cdef int a
        for a in range(self.k):
            out[a] = full[self.face[a]]

    cdef inline void embed(self, const double* packed, double weight, double* out) noexcept:
        cdef int a
        memset(out, 0, self.n * sizeof(double))
        for a in range(self.k):
            out[self.face[a]] = weight * packed[a]

    cdef void resolve(self, const double* rhs, double weight, double* out) noexcept:
        self.pack(rhs, self.packed)
        _solve(self.k, self.factor, self.packed)
        self.embed(self.packed, weight, out)

    cdef int on_face(self, _Point p, double radius, double slope, double guess, double rtol) except -1:
        self.pack(p.J, self.packed)
        self.shift, self.length, self.decrease = _find_shift(
            self.k, self.part, self.largest, self.packed, radius, slope, guess, rtol, self.factor, self.w,
            self.u, self.v,
        )
        self.embed(self.w, 1, self.s)
        self.resolves = True
        if self.exact and self.would_drift(p):
            raise Irregular("The Hessian is singular.")
        return 0

    cdef bint would_drift(self, _Point p) noexcept:
        """Whether the gradient is only noise along flat directions; see `Dense._without_drift`."""
        cdef int a, b, k = self.k
        cdef double relative = 16 * DBL_EPSILON, damping = sqrt(relative) * self.largest, least = INFINITY, noise = 0, row
        if self.shift > damping:
            return False
        for a in range(k):
            least = min(least, self.factor[a * k + a])
        if least * least > 1e4 * relative * self.largest + self.shift or not _cholesky(k, self.part, damping, self.spare):
            return False
        memset(self.w, 0, k * sizeof(double))
        _copy(k, self.packed, self.u)
        for _ in range(4):
            _solve(k, self.spare, self.u)
            _product(k, self.part, self.u, self.v)
            _solve(k, self.spare, self.v)
            _axpy(k, -1, self.v, self.w)
            for a in range(k):
                self.u[a] = self.packed[a] + _dot(k, self.part + a * k, self.w) + self.shift * self.w[a]
        for a in range(k):
            row = self.problem.noise(p) / max(fabs(p.x[self.face[a]]), 1.0)
            for b in range(k):
                row += relative * fabs(self.part[a * k + b]) * (fabs(p.x[self.face[b]]) + fabs(self.w[b]))
            noise += row * row
        return _dot(k, self.u, self.u) <= noise

    cdef int within(self, _Point p, double radius, double slope, double guess, double rtol) except -1:
        """The step of length ``radius + slope * shift``, confined to the box."""
        cdef int j, n = self.n
        self.choose_face(p, True)
        if not self.k:
            self.shift = self.length = self.decrease = 0
            return 0
        self.on_face(p, radius, slope, guess, rtol)
        if not self.space.boxed:
            return 0
        for j in range(n):
            self.low[j] = (self.space.lower[j] - p.x[j]) * (1 + 4 * DBL_EPSILON)
            self.high[j] = (self.space.upper[j] - p.x[j]) * (1 + 4 * DBL_EPSILON)
        _copy(n, self.s, self.across)
        if self.confine(p, 1):
            return 0
        if not _max_abs(n, self.s):  # along negative curvature, the other sign may point inwards
            self.choose_face(p, True)
            self.confine(p, -1)
        _product(n, self.matrix, self.s, self.u)
        self.length, self.decrease = _norm(n, self.s), -_dot(n, self.s, p.J) - _dot(n, self.s, self.u) / 2
        return 0

    cdef bint confine(self, _Point p, double sign) noexcept:
        """The step for the direction in `across`. True if that needed no change."""
        cdef int a, j, visited, remaining, n = self.n
        _scale_into(n, sign, self.across, self.direction)
        _copy(n, p.J, self.slope)
        memset(self.s, 0, n * sizeof(double))
        for visited in range(MAX_FACES):
            for j in range(n):
                if not self.low[j] <= self.s[j] + self.direction[j] <= self.high[j]:
                    break
            else:
                _axpy(n, 1, self.direction, self.s)
                return not visited
            self.search()
            remaining = 0
            for a in range(self.k):
                j = self.face[a]
                if not (self.s[j] <= self.low[j] if self.direction[j] < 0 else self.direction[j] > 0 and self.s[j] >= self.high[j]):
                    self.face[remaining] = j
                    remaining += 1
            if visited == MAX_FACES - 1 or not 0 < remaining < self.k:
                break
            self.k = remaining
            self.restrict()
            if not _cholesky(self.k, self.part, self.shift, self.factor):
                break
            self.resolve(self.slope, -1, self.direction)
        self.resolves = False
        return False

    cdef void search(self) noexcept:
        """A lower point of the shifted model on the projected path, and the gradient there."""
        cdef int j, n = self.n
        cdef double first = INFINITY, t = 1, reach, linear
        for j in range(n):
            reach = ((self.high[j] if self.direction[j] > 0 else self.low[j]) - self.s[j]) / self.direction[j]
            first = min(first, reach) if reach > 0 else first
        first *= 1 + 4 * DBL_EPSILON
        for _ in range(MAX_HALVINGS):
            for j in range(n):
                self.w[j] = min(max(self.s[j] + t * self.direction[j], self.low[j]), self.high[j])
                self.u[j] = self.w[j] - self.s[j]
            _product(n, self.matrix, self.u, self.v)
            _axpy(n, self.shift, self.u, self.v)
            linear = _dot(n, self.slope, self.u)
            if linear + _dot(n, self.u, self.v) / 2 <= 0.01 * min(linear, 0.0) + 1e-7 * self.shift * _dot(n, self.u, self.u):
                _copy(n, self.w, self.s)
                _axpy(n, 1, self.v, self.slope)
                return
            t = first if t / 2 < first < t or first < t < 1e-6 else t / 2


@final
cdef class _ModelSteps(_BoxedModel):
    """Without `hess` the matrix is measured, and then updated for as long as it predicts well.

    Doikov, Chayti and Jaggi, "Second-order optimization with lazy Hessians" (2023), show that
    cubic steps keep their rate if one Hessian serves several of them.
    """

    cdef _Door hess
    cdef _Point measured_at
    cdef bint cubic, due
    cdef int valley
    cdef Py_ssize_t measurements
    cdef double radius, M, guess, g_max, first_length

    def __cinit__(self, _Framed problem, bint cubic, _Door hess):
        self.cubic, self.hess, self.exact, self.due = cubic, hess, hess is not None, True

    cdef int evaluate_hessian(self, _Point p) except -1:
        cdef int a, b, n = self.n
        cdef double* H = self.hess.at(p.x, True)
        if _max_abs(n * n, H) == INFINITY:
            raise Irregular("The Hessian is not finite.")
        for a in range(n):
            for b in range(a + 1):
                self.matrix[a * n + b] = self.matrix[b * n + a] = 0.5 * (H[a * n + b] + H[b * n + a])
        self.known = True
        return 0

    cdef int renew(self, _Point p) except -1:
        """Measure the Hessian along the axes. It need not be definite."""
        cdef _Framed problem = self.problem
        cdef int a, j, n = self.n
        cdef bint was_laid = problem.laid
        problem.k = 0
        self.axes(p, True)
        self.axes(p, False)
        for j in range(n):
            problem.stiffness[j] = sqrt(fabs(self.matrix[j * n + j])) if self.known else 0
        for a in range(problem.k if self.known else 0):
            j = problem.pivots[a]
            problem.S[a * n + j] = 1 / max(problem.stiffness[j], 1e-100)
        problem.lay(p, self.known, True, fabs(p.f), problem.fall(p))
        problem.fill_hessian(p)
        self.measurements += 1
        if not problem.objective.differenced and problem.exceeds(-LAZY_HESSIAN.flat) and not problem.exceeds(LAZY_HESSIAN.flat):
            raise Irregular("The Hessian is singular.")
        problem.laid = was_laid
        return self.adopt(p)

    cdef bint frame(self, _Point p) except -1:
        cdef _Framed problem = self.problem
        cdef int a, j, n = self.n
        cdef bint definite = self.factor_free(p)
        if definite:
            _conjugate(problem.k, n, problem.factor, problem.S)
        if not self.exact:  # the result has the whole matrix
            self.axes(p, False)
        for j in range(n):
            problem.stiffness[j] = sqrt(fabs(self.matrix[j * n + j])) if self.known else 0
        for a in range(problem.rank, problem.k if definite else 0):
            j = problem.pivots[a]
            problem.S[a * n + j] = 1 / max(problem.stiffness[j], 1e-100)
        return definite

    cdef int adopt(self, _Point p) except -1:
        self.problem.in_variables(self.matrix)
        self.known, self.due, self.measured_at = True, False, p
        return 0

    cdef void update(self, _Point old, _Point new, double ratio) noexcept:
        """By the BFGS formula. Where f or the model is not convex, a new Hessian is due instead."""
        cdef int i, n = self.n
        for i in range(n):
            self.u[i], self.v[i] = new.x[i] - old.x[i], new.J[i] - old.J[i]
        _product(n, self.matrix, self.u, self.w)
        cdef double curvature = _dot(n, self.u, self.v), expected = _dot(n, self.u, self.w)
        self.due = not (ratio >= LAZY_HESSIAN.poor_ratio and 0 < curvature < INFINITY and 0 < expected < INFINITY)
        for i in range(0 if self.due else n):
            _axpy(n, self.v[i] / curvature, self.v, self.matrix + i * n)
            _axpy(n, -self.w[i] / expected, self.w, self.matrix + i * n)

    cdef double length_scale(self, _Point p) except -1:
        cdef int j, n = self.n
        cdef double safe, size, curvature
        if not self.first_length:
            self.first_length = 1
            if self.problem.free_gradient(p, self.g):
                safe, size = max(_norm(n, p.x), 1.0), _norm(n, self.g)
                self.choose_face(p, False)
                self.on_face(p, safe, 0, 0, 0.1)
                _scale_into(n, 1 / size, self.g, self.g)
                _product(n, self.matrix, self.g, self.u)
                curvature = _norm(n, self.u)
                if self.shift == 0:
                    self.first_length = min(safe, NEWTON_STEPS * self.length) or 1.0
                else:
                    self.first_length = min(safe, GRADIENT_STEPS * max(size / curvature if curvature else 0, 1.0))
        for j in range(n):
            self.u[j] = p.x[j] - self.space.origin[j]
        return max(_norm(n, self.u), self.first_length)

    cdef int propose(self, _Point p, double farthest) except -1:
        if not self.cubic:
            self.within(p, self.radius / (1 + SHIFT_ITERATION.exact_rtol), 0, self.guess, SHIFT_ITERATION.exact_rtol)
        elif self.M:
            self.within(p, 0, 2 / self.M, self.guess, SHIFT_ITERATION.rough_rtol)
            if not self.length <= farthest:
                self.M, self.radius = 0, farthest
        if self.cubic and not self.M:
            self.within(p, self.radius, 0, self.guess, SHIFT_ITERATION.rough_rtol)
        self.guess = self.shift
        return 0

    cdef void accepted(self, double actual) noexcept:
        cdef double length = max(self.length, 1e-100), used, M
        if self.cubic:
            used = self.M or 2 * self.shift / length
            M = ADAPTIVE_CUBIC.fitted_share * (6 * (self.decrease - actual) / (length * length * length))
            if used:
                M = min(max(M, used / ADAPTIVE_CUBIC.max_fall), used * ADAPTIVE_CUBIC.max_rise)
            self.M, self.radius = min(M, 1e300) if M > 1e-300 else 0, ADAPTIVE_CUBIC.radius_growth * length
        elif actual < TRUST_RADIUS.poor_ratio * self.decrease:
            self.radius = TRUST_RADIUS.mild_cut * self.length
        elif actual > TRUST_RADIUS.good_ratio * self.decrease:
            used = TRUST_RADIUS.exact_growth if fabs(actual - self.decrease) < TRUST_RADIUS.exact_misfit * self.decrease else TRUST_RADIUS.growth
            self.radius = max(self.radius, used * self.length)

    cdef void rejected(self, double actual) noexcept:
        cdef double share = TRUST_RADIUS.sharp_cut, shift_term = self.shift * self.length * self.length
        cdef double slope = 2 * self.decrease - shift_term, curvature = 2 * (self.decrease - shift_term), root
        if -INFINITY < actual < self.decrease:
            root = curvature + sqrt(curvature * curvature + 12 * (self.decrease - actual) * max(slope, 0.0))
            if root > 0:
                share = min(max(2 * slope / root, TRUST_RADIUS.sharp_cut), TRUST_RADIUS.mild_cut)
        self.M = 0
        self.radius = max((self.length if self.cubic else min(self.length, self.radius)) * share, DBL_MIN)

    cdef _Point step(self, _Point p):
        cdef _Framed problem = self.problem
        cdef _Point trial
        cdef int blind = 0
        cdef double actual
        cdef bint refining
        if self.due and not self.exact:
            self.renew(p)
        cdef double noise = problem.noise(p), scale = self.length_scale(p)
        self.radius = self.radius or scale
        if self.cubic and p.g_max < self.g_max:  # near a minimiser the shift falls with the gradient
            self.guess *= p.g_max / self.g_max
        self.g_max = p.g_max
        cdef double farthest = ADAPTIVE_CUBIC.longest_step * max(self.radius, scale)
        for _ in range(STEP_TRIALS.max_doublings):
            self.propose(p, farthest)
            blind += self.decrease <= noise
            if blind > STEP_TRIALS.max_blind + 1 or not self.decrease > 0:
                return None
            trial = problem.moved(p, self.s, 1)
            if trial is None:
                return None
            blind += noise < self.decrease and fabs(trial.f - p.f) <= STEP_TRIALS.ignored * self.decrease
            refining = self.cubic and self.exact and self.decrease > STEP_TRIALS.clear_of_noise * noise and trial.f < INFINITY
            if refining:
                trial = self.correct(p, trial)
            actual = p.f - trial.f if refining else -problem.change(p, trial)
            if not (actual > 0 and actual >= TRUST_RADIUS.accept_ratio * self.decrease):
                self.rejected(actual)
                if not self.exact and self.measured_at is not p:
                    self.renew(p)
                continue
            if refining:
                trial = self.extend(p, trial)
            if problem.differentiate(trial):
                self.accepted(actual)
                if self.exact:
                    self.evaluate_hessian(trial)
                else:
                    self.update(p, trial, actual / self.decrease)
                return trial
            self.rejected(-INFINITY)
        return None

    cdef _Point correct(self, _Point start, _Point first):
        """Pull a trial that ran up the side of a curved valley back to its floor."""
        cdef _Point lower, trial = first
        cdef double predicted, length
        cdef double ratio = HESSIAN_REUSE.good_ratio if self.valley > HESSIAN_REUSE.valley_known else HESSIAN_REUSE.poor_ratio
        if not self.resolves or start.f - trial.f >= ratio * self.decrease:
            return trial
        self.resolve(self.s, 1, self.across)
        for _ in range(HESSIAN_REUSE.max_corrections):
            if not self.problem.differentiate(trial):
                break
            self.problem.free_gradient(trial, self.g)
            self.resolve(self.g, 1, self.move)
            predicted, length = _orthogonal_newton(self.n, self.g, self.s, self.across, self.move)
            if not (predicted >= HESSIAN_REUSE.worthwhile * (self.decrease - (start.f - trial.f)) and length < self.length):
                break
            lower = self.problem.moved(trial, self.move, 1)
            if lower is None or not lower.f < trial.f:
                break
            trial = lower
            if start.f - trial.f > HESSIAN_REUSE.good_ratio * self.decrease:
                break
        if trial is not first:
            self.valley = min(self.valley + HESSIAN_REUSE.valley_rise, HESSIAN_REUSE.valley_cap)
        return trial

    cdef _Point extend(self, _Point start, _Point trial):
        """One more step from a good trial, by a BFGS update of the old matrix."""
        cdef int j, n = self.n, valley = self.valley
        cdef double weight, curvature, predicted
        self.valley = max(valley - 1, 0)
        if not self.resolves or valley > HESSIAN_REUSE.valley_suspected:
            return trial
        if start.f - trial.f <= HESSIAN_REUSE.poor_ratio * self.decrease:
            return trial
        if not (self.problem.differentiate(trial) and trial.g_max > self.problem.gtol):
            return trial
        self.problem.free_gradient(trial, self.g)
        for j in range(n):
            self.u[j], self.w[j] = trial.x[j] - start.x[j], self.g[j]
        _product(n, self.matrix, self.u, self.v)
        weight, curvature = _secant_pair(n, self.u, start.J, trial.J, self.v, self.w)
        if not 0 < curvature < INFINITY:
            return trial
        self.resolve(self.w, 1, self.move)
        predicted = _secant_move(n, self.u, self.v, self.g, weight, curvature, HESSIAN_REUSE.secant_reach, self.move)
        if not predicted > HESSIAN_REUSE.clear_of_noise * self.problem.noise(trial):
            return trial
        cdef _Point lower = self.problem.moved(trial, self.move, 1)
        return lower if lower is not None and lower.f < trial.f else trial
