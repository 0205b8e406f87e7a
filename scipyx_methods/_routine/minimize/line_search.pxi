# The line searches within bounds. It follows `Ray` and the functions of the same names.


cdef struct _Sample:
    double t, change, slope


cdef double _interpolate(_Sample a, _Sample b) noexcept:
    cdef double width = b.t - a.t, first = a.slope * width, rise = b.change - a.change
    if b.slope == INFINITY:
        return -first / (2 * (rise - first)) if rise > first else INFINITY
    cdef double last = b.slope * width / -first
    rise /= -first
    cdef double square = 3 * rise + 2 - last, discriminant = square * square + 3 * (last - 1 - 2 * rise)
    cdef double root = square + sqrt(discriminant) if discriminant >= 0 else 0
    return 1 / root if root > 0 else INFINITY


@final
cdef class _Ray:
    cdef _Framed problem
    cdef _Space space
    cdef _Point start, latest
    cdef int n, blind
    cdef double slope, t, noise, allowance
    cdef double *direction

    def __cinit__(self, _Framed problem):
        self.problem, self.space, self.n = problem, problem.space, problem.n
        self.direction = self.space.arena.take(self.n)

    cdef bint begin(self, _Point p, double allowance) noexcept:
        """Whether `direction` descends, once it is rid of the moves that the bounds block."""
        cdef int j
        for j in range(self.n if self.space.boxed else 0):
            if not self.problem.is_free(p, j) or self.space.blocks(j, p.x[j], self.direction[j]):
                self.direction[j] = 0
        self.start, self.latest, self.t, self.blind, self.noise = p, None, 0, 0, self.problem.noise(p)
        self.slope, self.allowance = _dot(self.n, p.J, self.direction), allowance
        return -INFINITY < self.slope < 0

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
        for j in range(self.n * self.problem.is_coarse()):
            if t * fabs(self.direction[j]) > self.problem.steps[j]:
                return False
        return self.problem.is_coarse()

    cdef bint sufficient(self, _Point trial, double t) except -1:
        cdef int j
        cdef double linear = 0 if self.space.boxed else t * self.slope
        for j in range(self.n if self.space.boxed else 0):
            linear += self.start.J[j] * (trial.x[j] - self.start.x[j])
        cdef double allowed_rise = self.allowance if -linear > self.noise else 0
        return self.problem.change(self.start, trial) <= allowed_rise + LINE_SEARCH.c1 * linear and linear < 0

    cdef double slope_at(self, _Point trial) except? -1:
        cdef int j
        cdef double slope = 0
        if not self.problem.differentiate(trial):
            return INFINITY
        if not self.space.boxed:
            return _dot(self.n, trial.J, self.direction)
        for j in range(self.n):
            if not self.space.blocks(j, trial.x[j], self.direction[j]):
                slope += trial.J[j] * self.direction[j]
        return slope

    cdef bint is_on_tangent(self, _Point trial, double t) noexcept:
        cdef double bend = trial.f - self.start.f - t * self.slope
        return self.problem.objective.differenced and trial.f >= -HORIZON and fabs(bend) + self.noise < -LINE_SEARCH.straight * t * self.slope

    cdef double shorten(self, double t, double shorter) noexcept:
        cdef int j
        cdef double first = INFINITY, bound
        for j in range(self.n if self.space.boxed else 0):
            bound = self.space.upper[j] if self.direction[j] > 0 else self.space.lower[j]
            first = fmin(first, fabs((bound - self.start.x[j]) / self.direction[j]))
        first *= 1 + 1e-15
        return first if shorter < first < 0.999 * t else shorter

    cdef double least_part(self, double t, double rise) noexcept:
        cdef double size = fabs(self.start.f)
        cdef bint warm = -self.slope * t <= LINE_SEARCH.warm * size and rise <= LINE_SEARCH.wild_rise * size
        return 0 if warm and not self.problem.fall(self.start) else LINE_SEARCH.least_part

    cdef _Point backtracking(self, double t, double shrink):
        cdef double shortest = LINE_SEARCH.shortest * t
        while t > shortest and self.at(t) is not None:
            if self.sufficient(self.latest, t):
                return self.latest
            t = self.shorten(t, t * shrink)
        return None

    cdef _Point weak_wolfe(self, double t):
        cdef double low = 0, high = INFINITY, beyond = INFINITY, slope, rise, part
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
            elif high == INFINITY and self.is_on_tangent(trial, t):
                low, found = t, trial
            else:
                slope = self.slope_at(trial)
                if slope == INFINITY:
                    high = t
                elif slope >= LINE_SEARCH.c2 * self.slope or trial.f < -HORIZON:
                    return trial
                else:
                    low, found = t, trial
            beyond = trial.f if high == t and trial is not None else beyond
            if high - low <= LINE_SEARCH.narrowest * low:
                break
            if found is not None and self.problem.objective.differenced and high - low < LINE_SEARCH.jump_width * low:
                if -LINE_SEARCH.jump_slopes * self.slope * (high - low) < beyond - found.f < fabs(found.f):
                    raise Irregular("f jumps.")
            if low == 0 and high < INFINITY and trial is not None:
                rise = self.problem.change(self.start, trial)
                part = _interpolate(_Sample(0, 0, self.slope), _Sample(t, rise, INFINITY))
                part = max(part, self.least_part(part * t, rise))
                t = self.shorten(t, t * min(part, LINE_SEARCH.most_backtrack))
            elif high == INFINITY:
                t *= 1 << min(max(trials + 2 - LINE_SEARCH.plain_doublings, 1), LINE_SEARCH.largest_power)
            else:
                t = self.shorten(t, (low + high) / 2)
        return found

    cdef _Point strong_wolfe(self, double t):
        cdef _Sample low = _Sample(0, 0, self.slope), high = _Sample(INFINITY, 0, 0), previous
        cdef double change, slope, part, least
        cdef _Point trial, found = None
        for _ in range(LINE_SEARCH.max_trials):
            trial = self.at(t)
            if trial is None:
                if high.t < INFINITY:
                    return found
                t *= LINE_SEARCH.unmoved_growth
                continue
            change, previous, slope = self.problem.change(self.start, trial), low, INFINITY
            if self.sufficient(trial, t) and (found is None or change < low.change):
                slope = self.slope_at(trial)
            if fabs(slope) <= -LINE_SEARCH.c2 * self.slope or (slope < INFINITY and trial.f < -HORIZON):
                return trial
            if slope == INFINITY:
                high = _Sample(t, change, INFINITY)
            else:
                if slope * (t - low.t) > 0:
                    high = low
                low, found = _Sample(t, change, slope), trial
            if high.t == INFINITY:
                part = min(_interpolate(previous, low), LINE_SEARCH.most_extrapolation)
                t = max(previous.t + (t - previous.t) * part, LINE_SEARCH.least_extrapolation * t)
            elif fabs(high.t - low.t) <= LINE_SEARCH.narrowest * low.t or low.slope * (high.t - low.t) >= 0:
                break
            else:
                part = _interpolate(low, high)
                least = LINE_SEARCH.least_part if found is not None else self.least_part(part * high.t, high.change)
                part = min(max(part, least), LINE_SEARCH.most_part) if part < INFINITY else 0.5
                t = self.shorten(t, low.t + part * (high.t - low.t))
        return found
