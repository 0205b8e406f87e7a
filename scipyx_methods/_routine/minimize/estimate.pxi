# What is left to gain, by the quasi-Newton model and a few calls that check it. The general solver's
# `Estimate` states the method. Here it serves an `Allowance`, and hands any saddle over.


cdef int _ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


@final
cdef class _Estimate:
    cdef _Framed problem
    cdef _QuasiNewtonSteps model
    cdef int n, doubts
    cdef double due_at  # the value of f from which another check is worth its calls
    cdef double *step
    cdef double *residual
    cdef double *pulled
    cdef double *direction
    cdef double *image

    def __cinit__(self, _QuasiNewtonSteps model):
        cdef _Arena a = model.space.arena
        cdef int n = model.n
        self.problem, self.model, self.n, self.due_at = model.problem, model, n, INFINITY
        self.step, self.residual, self.pulled = a.take(n), a.take(n), a.take(n)
        self.direction, self.image = a.take(n), a.take(n)

    cdef void keep_free(self, _Point p, double* vector) noexcept:
        cdef int j
        for j in range(self.n if self.problem.space.boxed else 0):
            vector[j] *= self.problem.is_free(p, j)

    cdef double predict(self, _Point p) noexcept:
        """The gain of the model's `step`. Inf if no check is due."""
        if not self.model.known or p.f > self.due_at:
            return INFINITY
        self.problem.free_gradient(p, self.residual)
        self.model.solve(self.residual, -1, self.step)
        self.keep_free(p, self.step)
        cdef double gain = -_dot(self.n, self.residual, self.step) / 2
        return gain if gain >= 0 else INFINITY

    cdef _Point beside(self, _Point p, const double* direction, double t):
        cdef int j
        for j in range(self.n):
            self.image[j] = self.problem.space.clip(j, p.x[j] + t * direction[j])
        self.problem.space.inventing = True
        cdef _Point there = self.problem.sample(self.image)
        self.problem.space.inventing = False
        if there.f == INFINITY:
            raise Irregular("f is not finite next to the answer.")
        return there

    cdef double conjugate(self, _Point p, double aim, int products, double most) except? -1:
        """Conjugate gradients from the `residual`, until they have gained over `most`."""
        cdef int j, count, n = self.n
        cdef double slope, curvature, t, gain = 0, first = 0, earlier = INFINITY
        cdef double energy = max(aim, ESTIMATE.clear_noises * self.problem.noise(p))
        memset(self.direction, 0, n * sizeof(double))
        for count in range(products):
            self.model.solve(self.residual, 1, self.pulled)
            self.keep_free(p, self.pulled)
            slope = _dot(n, self.residual, self.pulled)
            first = first or slope
            if not ESTIMATE.aim * first < slope < INFINITY or gain > most:
                break
            _scale_into(n, slope / earlier, self.direction, self.direction)
            _axpy(n, 1, self.pulled, self.direction)
            t = sqrt(2 * energy / slope)
            t = t if self.problem.room(p, self.direction) >= t else -t
            there = self.beside(p, self.direction, t)
            if not self.problem.differentiate(there):
                raise Irregular("The gradient is not finite next to the answer.")
            for j in range(n):
                self.image[j] = (there.J[j] - p.J[j]) / t
            self.keep_free(p, self.image)
            curvature = _dot(n, self.direction, self.image)
            if not curvature > 0:
                raise Irregular("f does not curve up in every direction.")
            _axpy(n, -slope / curvature, self.image, self.residual)
            if most < INFINITY:
                _axpy(n, slope / curvature, self.direction, self.step)
            gain, earlier = gain + slope * slope / curvature / 2, slope
        return gain

    cdef bint check(self, _Point p, double aim, const double* steepest, Py_ssize_t steps) except -1:
        """Whether the calls bear the model out. `step` would then win the little that they find."""
        cdef int j, n = self.n
        cdef double slope = 0, gain = 0, most = ESTIMATE.won * aim
        self.problem.free_gradient(p, self.residual)
        for j in range(n):  # in units in which each variable has had a slope of 1
            self.direction[j] = -self.residual[j] / steepest[j] / steepest[j] if self.residual[j] else 0
            slope -= self.residual[j] * self.direction[j]
        if 0 < slope < INFINITY and p.f - self.beside(p, self.direction, 2 * most / slope).f >= most:
            gain = 2 * most
        else:
            _scale_into(n, -1, self.residual, self.residual)
            memset(self.step, 0, n * sizeof(double))
            gain = self.conjugate(p, aim, ESTIMATE.products << self.doubts, most)
        if gain > most:
            self.due_at, self.doubts = p.f - gain / 2, self.doubts + 1
        elif self.start_off_symmetry(p, steepest):
            self.conjugate(p, aim, max(ESTIMATE.products, <int> (ESTIMATE.effort * steps)), INFINITY)
        return gain <= most

    cdef bint start_off_symmetry(self, _Point p, const double* steepest) noexcept:
        """Make the `residual` a mix of the variables that have had no slope, or that of another."""
        cdef int j, n = self.n
        cdef double* ordered = self.pulled
        cdef double* found
        _copy(n, steepest, ordered)
        qsort(ordered, n, sizeof(double), _ascending)
        for j in range(n):
            found = <double*> bsearch(steepest + j, ordered, n, sizeof(double), _ascending)
            self.residual[j] = _start_entry(j) * self.problem.is_free(p, j) * (
                found[0] == 0
                or (found > ordered and found[0] - (found - 1)[0] <= ESTIMATE.tied * found[0])
                or (found + 1 < ordered + n and found[1] - found[0] <= ESTIMATE.tied * found[0])
            )
        return _max_abs(n, self.residual) > 0
