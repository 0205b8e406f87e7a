# BFGS and L-BFGS within bounds. It follows `LineStep`, `BFGS`, `LimitedBFGS` and `Pairs`.


@final
cdef class _QuasiNewtonSteps(_Stepper):
    """`matrix` is the upper triangle of the inverse Hessian.

    While the steps are `limited` to the pairs in the `ring`, it is formed only for a frame. BFGS
    is `full`, and goes over to it when the ring is.
    """

    cdef _Ray ray
    cdef bint full, limited
    cdef bint uniform  # whether the first matrix must stay a multiple of the identity
    cdef int size, count, newest
    cdef double scale, misfit
    cdef double *g
    cdef double *s
    cdef double *y
    cdef double *partner
    cdef double *ring
    cdef double *facts
    cdef double *diagonal

    def __cinit__(self, _Framed problem, bint full, int size):
        cdef int n = problem.n
        cdef _Arena a = problem.space.arena
        self.g, self.s, self.y, self.partner = a.take(n), a.take(n), a.take(n), a.take(max(n, size))
        self.ring, self.facts, self.diagonal = a.take(2 * size * n), a.take(2 * size), a.take(n)
        self.ray, self.size, self.full, self.limited = _Ray(problem), size, full, True
        if full or not problem.large:
            self.make_matrix()

    cdef as_pairs(self):
        pairs = Pairs(self.n, self.size, True, self.full)
        _copy(2 * self.count * self.n, self.ring, _data(pairs.ring))
        _copy(2 * self.count, self.facts, _data(pairs.facts))
        _copy(self.n, self.diagonal, _data(pairs.diagonal))
        pairs.count, pairs.newest, pairs.scale, pairs.misfit = self.count, self.newest, self.scale, self.misfit
        return pairs

    cdef void form_matrix(self) noexcept:
        cdef int j, row, n = self.n
        memset(self.matrix, 0, n * n * sizeof(double))
        for j in range(n):
            self.matrix[j * n + j] = self.diagonal[j] if self.misfit < DIAGONAL.misfit else self.scale
        for j in range(self.count):
            row = (self.newest + 1 + j) % self.count
            _scale_into(n, self.facts[2 * row + 1], self.ring + 2 * row * n, self.s)
            _bfgs_update(n, self.matrix, self.s, self.ring + (2 * row + 1) * n, 1, self.partner)

    cdef void solve(self, const double* vector, double weight, double* out) noexcept:
        cdef bint uniform = not self.misfit < DIAGONAL.misfit
        cdef double* first = &self.scale if uniform else self.diagonal
        if self.limited:
            _scale_into(self.n, weight, vector, out)
            _two_loop(self.n, self.count, self.ring, self.facts, self.newest, first, uniform, out, self.partner)
        else:
            _symmetric_product(self.n, self.matrix, vector, weight, out)

    cdef _Point step(self, _Point p):
        cdef _Ray ray = self.ray
        if not self.problem.free_gradient(p, self.g):
            return None
        for _ in range(2):  # a direction spoilt by rounding is chosen afresh
            if self.known:
                self.solve(self.g, -1, ray.direction)
            else:
                _scale_into(self.n, -1 / _norm(self.n, self.g), self.g, ray.direction)
            if ray.begin(p, 0):
                break
            self.known, self.limited = False, True
        else:
            return None
        cdef double t = 1.0 if self.known or p.f <= 0 else min(2 * p.f / -ray.slope, 1.0)
        cdef _Point found = ray.weak_wolfe(t) if self.full else ray.strong_wolfe(t)
        if found is None or not self.problem.differentiate(found):
            return None
        if self.limited:
            self.add_pair(p, found)
        else:
            self.update(p, found)
        return found

    cdef void add_pair(self, _Point old, _Point new) noexcept:
        cdef int j, n = self.n, row = (self.newest + 1) % self.size if self.known else 0
        cdef double* pair = self.ring + 2 * row * n
        cdef double scale = _store_pair(n, old.x, new.x, old.J, new.J, self.space.boxed, pair, self.facts + 2 * row)
        if not scale:
            return
        if not self.known:
            self.known, self.count, self.misfit = True, 0, 1
            for j in range(n):
                self.diagonal[j] = scale
        self.newest, self.count, self.scale = row, max(self.count, row + 1), self.facts[2 * row + 1] if self.full else scale
        cdef double misfit = _update_diagonal(n, pair, self.facts + 2 * row, self.diagonal)
        self.misfit *= 1 if self.uniform else pow(misfit / self.misfit, DIAGONAL.weight)
        if self.full:
            _scale_into(n, sqrt(misfit) / self.facts[2 * row], self.diagonal, self.diagonal)
        if self.full and self.count == self.size:
            self.form_matrix()
            self.limited = False

    cdef void update(self, _Point old, _Point new) noexcept:
        cdef int j, n = self.n
        for j in range(n):
            self.s[j] = new.x[j] - old.x[j]
            self.y[j] = 0 if self.space.boxed and not self.s[j] else new.J[j] - old.J[j]
        _bfgs_update(n, self.matrix, self.s, self.y, QUASI_NEWTON.max_growth, self.partner)

    cdef bint frame(self, _Point p) except -1:
        cdef _Framed problem = self.problem
        cdef int a, b, n = self.n
        memset(problem.stiffness, 0, n * sizeof(double))
        if self.limited and self.known:
            self.form_matrix()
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
        self.known, self.limited, self.full = True, False, True
        return 0
