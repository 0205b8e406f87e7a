# A search along Newton's direction. It follows `NewtonStep`, `NewtonDirection` and `Window`.


@final
cdef class _NewtonSteps(_LazyHessian):
    cdef _Ray ray
    cdef int memory
    cdef Py_ssize_t taken
    cdef double radius, shrink
    cdef double *values  # the last few of f, in a ring

    def __cinit__(self, _Framed problem, _Door hess, bint monotone):
        self.memory = 1 if monotone else NEWTON_DIRECTION.memory
        self.shrink = NEWTON_DIRECTION.monotone_shrink if monotone else NEWTON_DIRECTION.nonmonotone_shrink
        self.ray, self.values = _Ray(problem), problem.space.arena.take(self.memory)

    cdef _Point step(self, _Point p):
        cdef int i
        cdef double largest = p.f
        if not self.problem.free_gradient(p, self.g):
            return None
        self.values[self.taken % self.memory], self.taken = p.f, self.taken + 1
        for i in range(min(self.taken, self.memory)):
            largest = max(largest, self.values[i])
        if self.due:
            self.renew(p)
        cdef _Point found = self.search_along(p, largest - p.f)
        if found is None and self.is_updated(p):
            self.renew(p)
            found = self.search_along(p, largest - p.f)
        return found

    cdef bint choose(self, _Point p, double scale) except -1:
        """Leave the direction in `s`. True if the Hessian is positive definite."""
        cdef bint definite = self.newton(p, 0)
        cdef double longest = NEWTON_DIRECTION.longest_step
        if not definite or (self.length > longest and not self.length < longest * max(scale, self.radius)):
            self.on_face(p, self.radius or scale, 0, 0, SHIFT_ITERATION.rough_rtol)
        return definite

    cdef _Point search_along(self, _Point p, double allowance):
        cdef _Ray ray = self.ray
        cdef int j, n = self.n
        cdef double first = 1, scale = self.length_scale(p)
        cdef bint trusted = self.choose(p, scale)
        _copy(n, self.s, ray.direction)
        if not ray.begin(p, allowance * trusted):
            return None
        if self.radius and not self.exact:
            first = min(max(self.radius, scale) / _norm(n, ray.direction), 1.0)
        cdef _Point found = ray.backtracking(first, self.shrink)
        if found is None or not self.problem.differentiate(found):
            return None
        for j in range(n):
            self.s[j] = found.x[j] - p.x[j]
        self.radius = _norm(n, self.s) * (NEWTON_DIRECTION.growth_after_full if ray.t >= first else NEWTON_DIRECTION.growth_after_cut)
        _product(n, self.matrix, self.s, self.u)
        cdef double predicted = -_dot(n, p.J, self.s) - _dot(n, self.s, self.u) / 2
        self.move_on(p, found, (p.f - found.f) / predicted if predicted > 0 else 0)
        return found
