# Steps on a quadratic model within bounds. It follows `Dense` and `Boxed`.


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
        self.make_matrix()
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
        return self.keep_step(p)

    cdef bint newton(self, _Point p, double shift) except -1:
        """The step with this shift on the free variables. False unless that matrix is definite."""
        self.choose_face(p, True)
        if not (self.k and _cholesky(self.k, self.part, shift, self.factor)):
            return False
        self.pack(p.J, self.packed)
        _scale_into(self.k, -1, self.packed, self.w)
        _solve(self.k, self.factor, self.w)
        self.shift, self.length = shift, _norm(self.k, self.w)
        self.decrease = (shift * self.length * self.length - _dot(self.k, self.packed, self.w)) / 2
        self.keep_step(p)
        return True

    cdef int keep_step(self, _Point p) except -1:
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
        self.choose_face(p, True)
        if not self.k:
            self.shift = self.length = self.decrease = 0
            return 0
        self.on_face(p, radius, slope, guess, rtol)
        return self.keep_inside(p)

    cdef int keep_inside(self, _Point p) except -1:
        cdef int j, n = self.n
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
