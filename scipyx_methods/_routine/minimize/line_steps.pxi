# BFGS within bounds. It follows `LineStep`, `Ray`, `weak_wolfe` and `BFGS`.


cdef class _Stepper:
    cdef _Framed problem
    cdef _Space space
    cdef int n
    cdef bint known  # whether it has a matrix
    cdef double *matrix

    def __cinit__(self, _Framed problem, *_):
        self.problem, self.space, self.n = problem, problem.space, problem.n
        self.matrix = self.space.arena.zeros(self.n * self.n)

    cdef _Point step(self, _Point p):
        """The next iterate, with its derivatives, or None if none can be found."""

    cdef bint frame(self, _Point p) except -1:
        """Give the problem its directions and curvatures. False if those are only guesses."""

    cdef int adopt(self, _Point p) except -1:
        """Go on with the Hessian that has just been measured."""

    cdef void axes(self, _Point p, bint free) noexcept:
        """Add those of the free variables to the frame, or those of the others that can move."""
        cdef _Framed problem = self.problem
        cdef int j, n = self.n
        for j in range(n):
            if problem.is_free(p, j) == free and self.space.lower[j] < self.space.upper[j]:
                memset(problem.S + problem.k * n, 0, n * sizeof(double))
                problem.S[problem.k * n + j], problem.pivots[problem.k] = 1, j
                problem.k += 1
        if free:
            problem.rank = problem.k

    cdef bint factor_free(self, _Point p) noexcept:
        """Start the frame with the free axes, and factorise that part of the matrix."""
        cdef _Framed problem = self.problem
        cdef int a, b
        problem.k = 0
        self.axes(p, True)
        for a in range(problem.k):
            for b in range(a, problem.k):
                problem.work[a * problem.k + b] = self.matrix[problem.pivots[a] * self.n + problem.pivots[b]]
        return self.known and (problem.k == 0 or _cholesky(problem.k, problem.work, 0, problem.factor))


@final
cdef class _LineSteps(_Stepper):
    """`matrix` is the upper triangle of the inverse Hessian."""

    cdef _Point start, latest
    cdef double slope, t, noise, found_t
    cdef int blind
    cdef double *g
    cdef double *direction
    cdef double *s
    cdef double *y
    cdef double *partner

    def __cinit__(self, _Framed problem):
        cdef int n = problem.n
        cdef _Arena a = problem.space.arena
        self.g, self.direction, self.s, self.y, self.partner = a.take(n), a.take(n), a.take(n), a.take(n), a.take(n)

    cdef _Point step(self, _Point p):
        cdef int j, n = self.n
        self.problem.free_gradient(p, self.g)
        for _ in range(2):  # a direction spoilt by rounding is chosen afresh
            if self.known:
                _symmetric_product(n, self.matrix, self.g, -1, self.direction)
            else:
                _scale_into(n, -1 / _norm(n, self.g), self.g, self.direction)
            for j in range(n if self.space.boxed else 0):
                if not self.problem.is_free(p, j) or self.space.blocks(j, p.x[j], self.direction[j]):
                    self.direction[j] = 0
            self.slope = _dot(n, self.g, self.direction)
            if -INFINITY < self.slope < 0:
                break
            if not _max_abs(n, self.g):
                return None
            self.known = False
        else:
            return None
        self.start, self.latest, self.t, self.blind, self.noise = p, None, 0, 0, self.problem.noise(p)
        cdef _Point found = self.weak_wolfe(1.0 if self.known or p.f <= 0 else min(2 * p.f / -self.slope, 1.0))
        if found is None or not self.problem.differentiate(found):
            return None
        self.update(p, found)
        return found

    cdef void update(self, _Point old, _Point new) noexcept:
        cdef int j, n = self.n
        for j in range(n):
            self.s[j] = new.x[j] - old.x[j]
            self.y[j] = 0 if self.space.boxed and not self.s[j] else new.J[j] - old.J[j]
        if not self.known:
            scale = _dot(n, self.s, self.y) / _dot(n, self.y, self.y)
            if not 0 < scale < INFINITY:
                return
            memset(self.matrix, 0, n * n * sizeof(double))
            for j in range(n):
                self.matrix[j * n + j] = scale
            self.known = True
        _bfgs_update(n, self.matrix, self.s, self.y, QUASI_NEWTON.max_growth, self.partner)

    cdef _Point at(self, double t):
        """The point at t, or None if its value could not be told from those already seen."""
        cdef bint ignored = t < self.t and self.latest is not None and fabs(self.latest.f - self.start.f) <= -STEP_TRIALS.ignored * self.t * self.slope
        if t != self.t:
            if ignored or (t < 2 * self.t and fabs((t - self.t) * self.slope) <= self.noise):
                self.blind += 1
            if self.blind > STEP_TRIALS.max_blind or (t < self.t and self.is_unresolved(t)):
                return None
            self.t, self.latest = t, self.problem.moved(self.start, self.direction, t)
        return self.latest

    cdef bint is_unresolved(self, double t) noexcept:
        cdef int j
        for j in range(self.n):
            if t * fabs(self.direction[j]) > self.problem.steps[j]:
                return False
        return self.problem.is_coarse()

    cdef bint sufficient(self, _Point trial, double t) except -1:
        cdef int j
        cdef double linear = 0 if self.space.boxed else t * self.slope
        for j in range(self.n if self.space.boxed else 0):
            linear += self.start.J[j] * (trial.x[j] - self.start.x[j])
        return self.problem.change(self.start, trial) <= LINE_SEARCH.c1 * linear and linear < 0

    cdef double slope_at(self, _Point trial) except? -1:
        cdef int j
        cdef double slope = 0
        if not self.problem.differentiate(trial):
            return INFINITY
        for j in range(self.n):
            if not self.space.blocks(j, trial.x[j], self.direction[j]):
                slope += trial.J[j] * self.direction[j]
        return slope

    cdef double shorten(self, double t, double shorter) noexcept:
        cdef int j
        cdef double first = INFINITY, bound
        for j in range(self.n if self.space.boxed else 0):
            bound = self.space.upper[j] if self.direction[j] > 0 else self.space.lower[j]
            first = fmin(first, fabs((bound - self.start.x[j]) / self.direction[j]))
        first *= 1 + 1e-15
        return first if shorter < first < 0.999 * t else shorter

    cdef bint is_warm(self, double t, double rise) noexcept:
        cdef double size = fabs(self.start.f)
        return not self.problem.fall(self.start) and -self.slope * t <= LINE_SEARCH.warm * size and rise <= LINE_SEARCH.wild_rise * size

    cdef _Point weak_wolfe(self, double t):
        cdef double low = 0, high = INFINITY, slope, first, rise, part
        cdef _Point trial, found = None
        cdef int trials
        for trials in range(LINE_SEARCH.max_trials):
            trial = self.at(t)
            if trial is None:
                if high < INFINITY:
                    return found
                low = t
            elif not self.sufficient(trial, t):
                high = t
            else:
                slope = self.slope_at(trial)
                if slope == INFINITY:
                    high = t
                elif slope >= LINE_SEARCH.c2 * self.slope or trial.f < -HORIZON:
                    return trial
                else:
                    low, found = t, trial
            if high - low <= LINE_SEARCH.narrowest * low:
                break
            if low == 0 and high < INFINITY and trial is not None:
                first, rise = self.slope * t, self.problem.change(self.start, trial)
                part = -first / (2 * (rise - first)) if rise > first else INFINITY
                if not self.is_warm(part * t, rise):
                    part = max(part, LINE_SEARCH.least_part)
                t = self.shorten(t, t * min(part, LINE_SEARCH.most_backtrack))
            elif high == INFINITY:
                t *= 1 << min(max(trials + 2 - LINE_SEARCH.plain_doublings, 1), LINE_SEARCH.largest_power)
            else:
                t = self.shorten(t, (low + high) / 2)
        return found

    cdef bint frame(self, _Point p) except -1:
        cdef _Framed problem = self.problem
        cdef int a, b, n = self.n
        memset(problem.stiffness, 0, n * sizeof(double))
        if not self.factor_free(p):
            return False
        for a in range(problem.k):  # the columns of a factor of the inverse are conjugate
            problem.stiffness[problem.pivots[a]] = 1 / sqrt(self.matrix[problem.pivots[a] * (n + 1)])
            for b in range(a, problem.k):
                problem.S[a * n + problem.pivots[b]] = problem.factor[a * problem.k + b]
        return True

    cdef int adopt(self, _Point p) except -1:
        """A variable that is held on a bound keeps its own entry, as it may have to move later."""
        cdef _Framed problem = self.problem
        cdef int a, i, n = self.n
        cdef double spare = 0
        for i in range(n):
            self.partner[i] = self.matrix[i * n + i] if self.known else 0
        memset(self.matrix, 0, n * n * sizeof(double))
        for a in range(problem.rank):
            for i in range(n):
                _axpy(n - i, problem.S[a * n + i] / problem.target, problem.S + a * n + i, self.matrix + i * n + i)
        for i in range(n):
            spare = max(spare, self.matrix[i * n + i])
        for i in range(n):
            if not self.matrix[i * n + i]:
                self.matrix[i * n + i] = self.partner[i] or spare or 1.0
        self.known = True
        return 0
