# Steps that minimise a regularised model. It follows `ModelStep`, `TrustRadius`, `AdaptiveCubic`,
# `AdaptiveShift` and `HessianReuse`.


@final
cdef class _ModelSteps(_LazyHessian):
    cdef bint cubic, shifted
    cdef int valley
    cdef double radius, M, guess, g_max
    cdef double gamma  # negative while there is none

    def __cinit__(self, _Framed problem, _Door hess, steps):
        self.cubic, self.shifted, self.gamma = steps is CUBIC_STEPS, steps is SHIFT_STEPS, -1

    cdef int propose(self, _Point p, double farthest) except -1:
        if self.shifted:
            if self.gamma >= 0 and self.newton(p, self.gamma):
                self.keep_inside(p)
                if self.length <= ADAPTIVE_SHIFT.longest_step * self.radius:
                    return 0
            self.within(p, self.radius, 0, max(self.gamma, 0.0), SHIFT_ITERATION.rough_rtol)
        elif not self.cubic:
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
        if self.shifted:
            used = 2 * min(max(actual / max(self.decrease, DBL_MIN), 0.0), 1.0) - 1
            self.gamma = self.shift * max(ADAPTIVE_SHIFT.least_factor, 1 - used * used * used)
            self.radius = max(ADAPTIVE_SHIFT.radius_growth * self.length, DBL_MIN)
        elif self.cubic:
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
        self.M, self.gamma = 0, -1
        self.radius = max((self.length if self.cubic or self.shifted else min(self.length, self.radius)) * share, DBL_MIN)

    cdef _Point step(self, _Point p):
        cdef _Framed problem = self.problem
        cdef _Point trial
        cdef int blind = 0
        cdef double actual
        cdef bint refining
        if self.due:
            self.renew(p)
        cdef double noise = problem.noise(p), scale = self.length_scale(p)
        self.radius = self.radius or scale
        if self.cubic and p.g_max < self.g_max:  # near a minimiser the shift falls with the gradient
            self.guess *= p.g_max / self.g_max
        if self.gamma > 0 and p.g_max < self.g_max / ADAPTIVE_SHIFT.gradient_fall:
            self.gamma *= ADAPTIVE_SHIFT.gradient_fall * p.g_max / self.g_max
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
                if self.is_updated(p):
                    self.renew(p)
                continue
            if refining:
                trial = self.extend(p, trial)
            if problem.differentiate(trial):
                self.accepted(actual)
                self.move_on(p, trial, actual / self.decrease)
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
