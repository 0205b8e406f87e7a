# The Hessian of a Newton method. It follows `LazyHessian`.


cdef class _LazyHessian(_BoxedModel):
    """Without `hess` the matrix is measured, and then updated for as long as it predicts well."""

    cdef _Door hess
    cdef _Point measured_at
    cdef bint due
    cdef Py_ssize_t measurements
    cdef double first_length

    def __cinit__(self, _Framed problem, _Door hess, *_):
        self.hess, self.exact, self.due = hess, hess is not None, hess is None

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
        cdef double error = problem.fill_hessian(p)
        self.measurements += 1
        if not problem.objective.differenced and problem.exceeds(-LAZY_HESSIAN.flat) and not problem.exceeds(LAZY_HESSIAN.flat):
            raise Irregular("The Hessian is singular.")
        if problem.objective.differenced and not problem.exceeds(0) and problem.exceeds(-error):
            for a in range(problem.rank):  # steps would follow a negative curvature that is only error
                problem.M[a * problem.k + a] *= 1 + 2 * error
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

    cdef bint is_updated(self, _Point p) noexcept:
        return not self.exact and self.measured_at is not p

    cdef int move_on(self, _Point old, _Point new, double ratio) except -1:
        """After a step that has achieved this share of the predicted reduction."""
        if self.exact:
            self.evaluate_hessian(new)
        else:
            self.update(old, new, ratio)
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
