# What the loop asks of a method.


cdef class _Stepper:
    cdef _Framed problem
    cdef _Space space
    cdef int n
    cdef bint known  # whether it has a matrix
    cdef double *matrix

    def __cinit__(self, _Framed problem, *_):
        self.problem, self.space, self.n = problem, problem.space, problem.n

    cdef int make_matrix(self) except -1:
        self.matrix = self.space.arena.zeros(self.n * self.n)
        return 0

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
