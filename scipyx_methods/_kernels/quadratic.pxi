cdef struct _ActiveSet:
    double dependent_sine, roundings
    int degenerate_steps, base_iterations, iterations_per_row

cdef _ActiveSet ACTIVE_SET = _ACTIVE_SET._asdict()


cdef inline int _sign(double value) noexcept nogil:
    return (value > 0) - (value < 0)


cdef inline void _rotate(int n, double c, double s, double* a, double* b) noexcept nogil:
    cdef int i
    for i in range(n):
        a[i], b[i] = c * a[i] + s * b[i], c * b[i] - s * a[i]


cdef class _QuadraticSolver:
    cdef bint run(
        self, const double* H, const double* g, const double* A, const double* lower, const double* upper,
        const double* weights, const double* constraint_noise, const double* errors, const double* scale,
        double radius, double dependent, double flat, Py_ssize_t* state, double* s, double* y, double* basis,
    ) except -1 nogil:
        """`quadratic_step`, which leaves its `value` and `length` here."""


cdef _QuadraticSolver _quadratic_solver(int n, int m):
    return _Programme(n, m)


@final
cdef class _Programme(_QuadraticSolver):
    """Unlike its twin, it updates its factors, and stores no unit rows for the bounds.

    The rows of Q are orthonormal. The first `held` span the working rows, of which the k-th is
    ``sum(R[k, j] Q[j] for j <= k)``, and from there on M holds ``Q H Q'``. While that is clearly
    positive definite, its Cholesky factor L is updated too (Gill, Golub, Murray and Saunders,
    "Methods for modifying matrix factorizations", 1974), so a change of the working set costs n^2.
    """

    cdef int total, rank
    cdef bint factored
    cdef double largest, rounding
    cdef _Arena arena
    cdef double *H
    cdef double *Q
    cdef double *R
    cdef double *M
    cdef double *L
    cdef double *C
    cdef double *g
    cdef double *s
    cdef double *q
    cdef double *p
    cdef double *u
    cdef double *v
    cdef double *errors
    cdef double *work
    cdef double *lower
    cdef double *upper
    cdef double *constraint_noise
    cdef double *dependent
    cdef double *weights
    cdef double *units
    cdef double *values
    cdef double *change
    cdef double *y
    cdef int *side
    cdef int *wanted
    cdef int *working
    cdef blas_int *order
    cdef int *starts  # the nonzeros of row i of C are in the columns from starts[i] to starts[i + 1]
    cdef int *columns

    def __cinit__(self, int n, int m):
        cdef Py_ssize_t square = <Py_ssize_t> n * n, total = n + m
        cdef _Arena a = _Arena.__new__(_Arena)
        self.n, self.total, self.arena = n, n + m, a
        self.H, self.Q, self.R = a.take(square), a.take(square), a.take(square)
        self.M, self.L, self.C = a.take(square), a.take(square), a.take(<Py_ssize_t> m * n)
        self.g, self.s, self.q, self.p = a.take(n), a.take(n), a.take(n), a.take(n)
        self.u, self.v, self.errors, self.work = a.take(n), a.take(n), a.take(n), a.take(2 * n)
        self.working, self.order = <int*> a.take(n), <blas_int*> a.take(n)
        self.lower, self.upper, self.constraint_noise = a.take(total), a.take(total), a.take(total)
        self.dependent, self.weights, self.units = a.take(total), a.take(total), a.take(total)
        self.values, self.change, self.y = a.take(total), a.take(total), a.take(total)
        self.side, self.wanted = <int*> a.take(total), <int*> a.take(total)
        self.starts, self.columns = <int*> a.take(total), <int*> a.take(<Py_ssize_t> m * n)

    cdef inline double* row(self, double* matrix, Py_ssize_t i) noexcept nogil:
        return matrix + i * self.n

    cdef inline double along(self, int i, double* vector) noexcept nogil:
        cdef int j, n = self.n
        cdef double total = 0
        if i < n:
            return vector[i]
        cdef double* row = self.row(self.C, i - n)
        if 4 * (self.starts[i - n + 1] - self.starts[i - n]) > n:  # too full to gain by indexing
            return _dot(n, row, vector)
        for j in range(self.starts[i - n], self.starts[i - n + 1]):
            total += row[self.columns[j]] * vector[self.columns[j]]
        return total

    cdef inline double limit(self, int i, int side) noexcept nogil:
        return self.lower[i] if side < 0 else self.upper[i]

    cdef void apply(self, double* vector, double* out) noexcept nogil:
        cdef int i
        for i in range(self.total):
            out[i] = self.along(i, vector)

    cdef double curvature(self, double* vector, double* image) noexcept nogil:
        cdef int i
        for i in range(self.n):
            image[i] = _dot(self.n, self.row(self.H, i), vector)
        return _dot(self.n, image, vector)

    cdef void combine(self, int first, int count, double* weights, double* out) noexcept nogil:
        cdef int j
        memset(out, 0, self.n * sizeof(double))
        for j in range(count):
            if weights[j] != 0:
                _axpy(self.n, weights[j], self.row(self.Q, first + j), out)

    cdef bint add(self, int i, int side, double least, bint update) noexcept nogil:
        """Hold row i if it is independent, by a reflection of the free rows of Q."""
        cdef int j, n = self.n, t = self.held, k = n - t
        if k == 0:
            return False
        cdef double* column = self.row(self.R, t)
        cdef double* v = self.v
        cdef double* u = self.u
        for j in range(n):
            column[j] = self.along(i, self.row(self.Q, j))
        cdef double length = _norm(k, column + t)
        if not length > least:
            return False
        memcpy(v, column + t, k * sizeof(double))
        column[t] = -copysign(length, v[0])
        v[0] -= column[t]
        _scale_into(k, 1 / sqrt(length * fabs(v[0])), v, v)
        self.combine(t, k, v, u)
        for j in range(k):
            if v[j] != 0:
                _axpy(n, -v[j], u, self.row(self.Q, t + j))
        if update:
            for j in range(k):
                u[j] = _dot(k, self.row(self.M, t + j) + t, v)
            _axpy(k, -_dot(k, u, v) / 2, v, u)
            for j in range(k):
                _axpy(k, -v[j], u, self.row(self.M, t + j) + t)
                _axpy(k, -u[j], v, self.row(self.M, t + j) + t)
        self.factored = update and self.factored and self.rank == k and self.reflect_factor(k)
        self.working[t], self.side[i], self.held = i, side, t + 1
        return True

    cdef bint reflect_factor(self, int k) noexcept nogil:
        """Follow `add`, whose reflection is in v, and which takes the first free row of Q.

        The rows of L form the upper triangle U, with ``U'U = M`` in the pivot order. The new one is
        the triangular factor of ``U (I - v v')``, without one column.
        """
        cdef int i, j, gone = 0
        cdef double* w = self.u
        cdef double* v = self.work
        for j in range(k):
            v[j], gone = self.v[self.order[j] - 1], j if self.order[j] == 1 else gone
        for j in range(k):
            w[j] = _dot(k - j, self.row(self.L, j) + j, v + j)
        for j in reversed(range(k - 1)):  # turns w into its first entry, and U into Hessenberg form
            self.row(self.L, j + 1)[j] = 0
            w[j] = self.turn(j, j, k, w[j], w[j + 1])
        _axpy(k, -w[0], v, self.L)
        for j in range(k - 1):
            self.turn(j, j, k, self.row(self.L, j)[j], self.row(self.L, j + 1)[j])
        for i in range(k):
            j = max(gone, i - 1)
            memmove(self.row(self.L, i) + j, self.row(self.L, i) + j + 1, (k - 1 - j) * sizeof(double))
        for j in range(gone, k - 1):
            self.turn(j, j, k - 1, self.row(self.L, j)[j], self.row(self.L, j + 1)[j])
        for j in range(k - 1):
            self.order[j] = self.order[j + (j >= gone)] - 1
        self.rank = k - 1
        return self.is_clearly_definite()

    cdef double turn(self, int j, int first, int end, double a, double b) noexcept nogil:
        """Rotate rows j and j + 1 of L as (a, b) turns into (length, 0). Returns that length."""
        cdef double length = sqrt(a * a + b * b)
        if length > 0:
            _rotate(end - first, a / length, b / length, self.row(self.L, j) + first, self.row(self.L, j + 1) + first)
        return length

    cdef bint extend_factor(self, int k) noexcept nogil:
        """Follow `drop`, whose free row of Q comes first in M, and last in the pivot order."""
        cdef int j, t = self.held
        cdef double* column = self.work
        for j in range(k):
            column[j] = self.row(self.M, t)[t + self.order[j]]
            self.order[j] += 1
        for j in range(k):
            column[j] /= self.row(self.L, j)[j]
            _axpy(k - j - 1, -column[j], self.row(self.L, j) + j + 1, column + j + 1)
            self.row(self.L, j)[k] = column[j]
        self.row(self.L, k)[k] = sqrt(max(self.row(self.M, t)[t] - _dot(k, column, column), 0.0))
        self.order[k], self.rank = 1, k + 1
        return self.is_clearly_definite()

    cdef bint is_clearly_definite(self) noexcept nogil:
        """Without pivoting, a small pivot does not reveal the rank, and `split` must."""
        cdef int j
        cdef double least = sqrt(sqrt(DBL_EPSILON) * self.largest)
        for j in range(self.rank):
            if not least < fabs(self.row(self.L, j)[j]) < INFINITY:
                return False
        return True

    cdef void drop(self, int k) noexcept nogil:
        cdef int i, j, n = self.n, t = self.held - 1
        cdef double c, s, length
        cdef double* R = self.R
        for j in range(k, t):
            self.working[j] = self.working[j + 1]
            memcpy(self.row(R, j), self.row(R, j + 1), (j + 2) * sizeof(double))
        for j in range(k, t):
            c, s = self.row(R, j)[j], self.row(R, j)[j + 1]
            length = hypot(c, s)
            c, s = c / length, s / length
            for i in range(j, t):
                _rotate(1, c, s, self.row(R, i) + j, self.row(R, i) + j + 1)
            _rotate(n, c, s, self.row(self.Q, j), self.row(self.Q, j + 1))
        self.held = t
        self.project(t)
        self.factored = self.factored and self.rank == n - t - 1 and self.extend_factor(n - t - 1)

    cdef void project(self, int j) noexcept nogil:
        """Fill row and column j of M, from the diagonal on."""
        cdef int i
        self.curvature(self.row(self.Q, j), self.u)
        for i in range(j, self.n):
            self.row(self.M, j)[i] = _dot(self.n, self.row(self.Q, i), self.u)
            self.row(self.M, i)[j] = self.row(self.M, j)[i]

    cdef void reach(self, double* moves, double* out) noexcept nogil:
        """The shortest move that changes the working rows by `moves`, which are overwritten."""
        cdef int k
        for k in range(self.held):
            moves[k] = (moves[k] - _dot(k, self.row(self.R, k), moves)) / self.row(self.R, k)[k]
        self.combine(0, self.held, moves, out)

    cdef void reach_targets(self, double* out) noexcept nogil:
        cdef int i, k
        for k in range(self.held):
            i = self.working[k]
            self.v[k] = self.limit(i, self.side[i]) - self.along(i, self.s)
        self.reach(self.v, out)

    cdef int hold(self) except -1 nogil:
        cdef int i, n = self.n, t = 0, last = n
        memset(self.Q, 0, <Py_ssize_t> n * n * sizeof(double))
        memset(self.R, 0, <Py_ssize_t> n * n * sizeof(double))
        memset(self.side, 0, self.total * sizeof(int))
        for i in range(n):  # the bounds need only a permutation
            if self.wanted[i]:
                self.working[t], self.side[i] = i, self.wanted[i]
                self.row(self.Q, t)[i] = self.row(self.R, t)[t] = 1
                t += 1
            else:
                last -= 1
                self.row(self.Q, last)[i] = 1
        self.held = t
        for i in range(n, self.total):
            if self.wanted[i] and fabs(self.limit(i, self.wanted[i])) < INFINITY:
                _poll(self.total)
                self.add(i, self.wanted[i], self.dependent[i], False)
        return 0

    cdef int start(self) except -1 nogil:
        cdef int i, n = self.n
        cdef double t = 1, change, room
        memset(self.s, 0, n * sizeof(double))
        self.hold()
        self.reach_targets(self.p)
        cdef double length = _norm(n, self.p)
        self.apply(self.p, self.change)
        for i in range(self.total):
            change = self.change[i]
            if self.weights[i] == INFINITY and not self.side[i] and fabs(change) > ACTIVE_SET.dependent_sine * length:
                room = self.limit(i, _sign(change)) + copysign(self.constraint_noise[i], change)
                t = max(min(t, room / change), 0.0)
        _scale_into(n, t, self.p, self.s)
        _scale_into(self.total, t, self.change, self.values)
        if t < 1:
            for i in range(self.total):
                if not fabs(self.limit(i, self.wanted[i]) - self.values[i]) <= self.constraint_noise[i]:
                    self.wanted[i] = 0
            self.hold()
        for i in range(self.total):
            if not self.side[i]:
                self.side[i] = VIOLATED * self.beyond(i, t * length)
        for i in range(self.held, n):
            _poll(self.total)
            self.project(i)
        self.factored = False
        return 0

    cdef inline int beyond(self, int i, double length) noexcept nogil:
        cdef double margin = self.constraint_noise[i] + self.dependent[i] * length
        if self.weights[i] == INFINITY:
            return 0
        return (self.values[i] > self.upper[i] + margin) - (self.values[i] < self.lower[i] - margin)

    cdef void slope(self) noexcept nogil:
        cdef int i, n = self.n
        self.curvature(self.s, self.q)
        cdef double size = _max_abs(n, self.g) + _max_abs(n, self.q), penalty = 0
        _axpy(n, 1, self.g, self.q)
        memset(self.y, 0, self.total * sizeof(double))
        for i in range(n, self.total):
            if abs(self.side[i]) == VIOLATED:
                self.y[i], penalty = -_sign(self.side[i]) * self.weights[i], max(penalty, self.weights[i])
                _axpy(n, -self.y[i], self.row(self.C, i - n), self.q)
        self.rounding = ACTIVE_SET.roundings * DBL_EPSILON * (size + penalty)

    cdef void split(self) noexcept nogil:
        """The pivoted Cholesky factor of M. Entry (i, j) of it is ``L[j, i]``."""
        cdef int j, t = self.held
        cdef blas_int info, rank = 0, n = self.n, k = n - t
        cdef double floor = ACTIVE_SET.roundings * DBL_EPSILON * self.largest, top = 0
        if self.factored:
            return
        self.factored, self.rank = True, 0
        for j in range(k):
            memcpy(self.row(self.L, j), self.row(self.M, t + j) + t, k * sizeof(double))
            top, self.order[j] = max(top, self.row(self.L, j)[j]), j + 1
        if top > floor:
            lapack.dpstrf("L", &k, self.L, &n, self.order, &rank, &floor, self.work, &info)
            self.rank = rank

    cdef void direction(self, double* pivoted, double* out) noexcept nogil:
        """The sum of the conjugate directions with these weights, which are overwritten."""
        cdef int j, k = self.n - self.held
        for j in reversed(range(self.rank)):
            pivoted[j] -= _dot(k - j - 1, self.row(self.L, j) + j + 1, pivoted + j + 1)
            pivoted[j] /= self.row(self.L, j)[j]
        for j in range(k):
            self.work[self.order[j] - 1] = pivoted[j]
        self.combine(self.held, k, self.work, out)

    cdef void other(self, int i, int j, double weight, double* out) noexcept nogil:
        """Conjugate direction i, plus a multiple of direction j."""
        memset(self.u, 0, self.n * sizeof(double))
        self.u[i] = 1
        self.u[j] += weight
        self.direction(self.u, out)

    cdef void slopes(self, double* out) noexcept nogil:
        """Minus the slope along each conjugate direction."""
        cdef int j, k = self.n - self.held
        for j in range(k):
            out[j] = -_dot(self.n, self.row(self.Q, self.held + self.order[j] - 1), self.q)
        for j in range(self.rank):
            out[j] /= self.row(self.L, j)[j]
            _axpy(k - j - 1, -out[j], self.row(self.L, j) + j + 1, out + j + 1)

    cdef double slope_error(self, double* way) noexcept nogil:
        cdef int i
        cdef double error = self.rounding * _norm(self.n, way)
        for i in range(self.n):
            error += self.errors[i] * fabs(way[i])
        return error

    cdef bint sloping(self) noexcept nogil:
        cdef int j, k = self.n - self.held
        cdef bint found = False
        self.slopes(self.v)
        memset(self.v, 0, self.rank * sizeof(double))
        for j in range(self.rank, k):
            if fabs(self.v[j]) > self.rounding:
                self.other(j, j, 0, self.p)
                if fabs(self.v[j]) > self.slope_error(self.p):
                    found = True
                    continue
            self.v[j] = 0
        if found:
            self.direction(self.v, self.p)
        return found

    cdef bint curving_down(self, double flat) noexcept nogil:
        cdef int a, i, j, first = -1, second = -1, n = self.n, t = self.held
        cdef double entry, top = 0
        for i in range(self.rank, n - t):
            for j in range(i, n - t):
                entry = self.row(self.M, t + self.order[i] - 1)[t + self.order[j] - 1]
                for a in range(self.rank):
                    entry -= self.row(self.L, a)[i] * self.row(self.L, a)[j]
                if fabs(entry) > fabs(top):
                    top, first, second = entry, i, j
        if first < 0:
            return False
        self.other(first, second, -_sign(top) * (first != second), self.p)
        if _dot(n, self.q, self.p) > 0:
            _scale_into(n, -1, self.p, self.p)
        return self.curvature(self.p, self.u) < -flat * self.largest * _dot(n, self.p, self.p)

    cdef double advance(self, bint newton, bint* changed) noexcept nogil:
        cdef int i, j, meets, side, n = self.n
        cdef double slope = _dot(n, self.q, self.p), length = _norm(n, self.p)
        cdef double curvature = -slope if newton else self.curvature(self.p, self.u)
        cdef double t = 0, first, time, change
        changed[0] = False
        if not 0 < length < INFINITY:
            return 1.0
        self.apply(self.p, self.change)
        for _ in range(2 * self.total + 1):
            i, first = -1, INFINITY
            for j in range(self.total):
                change, side = self.change[j], self.side[j]
                if abs(side) == HELD or side * change > 0 or fabs(change) <= self.dependent[j] * length:
                    continue
                time = max((self.limit(j, side or _sign(change)) - self.values[j]) / change, t)
                if time < first or (time == first and i >= 0 and fabs(change) > fabs(self.change[i])):
                    i, first = j, time
            if curvature > 0 and -slope / curvature <= first:
                t = max(-slope / curvature, t)
                break
            if i < 0:
                break
            meets = _sign(self.side[i] or _sign(self.change[i]))
            t, slope, changed[0] = first, slope + self.weights[i] * fabs(self.change[i]), True
            if slope + curvature * t >= 0:
                self.add(i, meets, 0.0, True)
                break
            self.side[i] = 0 if self.side[i] else VIOLATED * meets
        _axpy(n, t, self.p, self.s)
        _axpy(self.total, t, self.change, self.values)
        return t

    cdef bint release(self, bint by_order) noexcept nogil:
        """The direction off the row is left in p."""
        cdef int i, k, worst, t = self.held
        cdef double least, most
        cdef bint equal
        cdef double* y = self.work
        cdef double* out_of_range = self.work + self.n
        for k in range(t):
            y[k] = _dot(self.n, self.row(self.Q, k), self.q)
        for k in reversed(range(t)):
            y[k] /= self.row(self.R, k)[k]
            _axpy(k, -y[k], self.row(self.R, k), y)
            i = self.working[k]
            equal = self.lower[i] == self.upper[i]
            least = -self.weights[i] if equal or self.side[i] > 0 else 0.0
            most = self.weights[i] if equal or self.side[i] < 0 else 0.0
            self.y[i] = min(max(y[k], least), most)
            out_of_range[k] = fabs(y[k] - self.y[i])
        while True:
            worst = -1
            for k in range(t):
                if out_of_range[k] > self.rounding and (worst < 0 or (
                    self.working[k] < self.working[worst] if by_order else out_of_range[k] > out_of_range[worst]
                )):
                    worst = k
            if worst < 0:
                return False
            i = self.working[worst]
            memset(self.v, 0, t * sizeof(double))
            self.v[worst] = _sign(self.y[i] - y[worst])
            self.reach(self.v, self.p)
            if out_of_range[worst] > self.slope_error(self.p):
                break
            out_of_range[worst] = 0
        self.side[i] = 0 if self.y[i] == 0 else -VIOLATED * _sign(y[worst])
        self.drop(worst)
        return True

    cdef bint tidy(self) noexcept nogil:
        cdef int i
        cdef bint found = False
        cdef double length = _norm(self.n, self.s)
        for i in range(self.n, self.total):
            if abs(self.side[i]) == VIOLATED and not self.beyond(i, length):
                self.side[i], found = 0, True
        return found

    cdef bint solve(self, double flat) except -1 nogil:
        cdef bint settled = False, released = False, tidied = False, changed, newton, found
        cdef int k, zero_steps = 0
        for _ in range(ACTIVE_SET.base_iterations + ACTIVE_SET.iterations_per_row * self.total):
            _poll(self.total)
            self.slope()
            self.split()
            k, newton = self.n - self.held, False
            if released and self.rank < k:
                found = True
            elif not settled and self.rank:
                self.slopes(self.v)
                memset(self.v + self.rank, 0, (k - self.rank) * sizeof(double))
                self.direction(self.v, self.p)
                found = newton = True
            else:
                found = self.rank < k and (self.sloping() or self.curving_down(flat))
            released = False
            if found:
                zero_steps = zero_steps + 1 if self.advance(newton, &changed) == 0 else 0
                settled = newton and not changed
                continue
            settled, released = False, self.release(zero_steps > ACTIVE_SET.degenerate_steps)
            if not released:
                if tidied or not self.tidy():
                    return True
                tidied = True
        return False

    cdef bint run(
        self, const double* H, const double* g, const double* A, const double* lower, const double* upper,
        const double* weights, const double* constraint_noise, const double* errors, const double* scale,
        double radius, double dependent, double flat, Py_ssize_t* state, double* s, double* y, double* basis,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.n, m = self.total - self.n
        cdef double* row
        cdef int filled = 0
        for i in range(n):
            for j in range(n):
                self.row(self.H, i)[j] = H[i * n + j] * scale[j] * scale[i]
            self.g[i], self.errors[i], self.units[i] = g[i] * scale[i], errors[i] * scale[i], scale[i]
            self.lower[i], self.upper[i] = max(lower[i] / scale[i], -radius), min(upper[i] / scale[i], radius)
            self.constraint_noise[i], self.weights[i] = 0, INFINITY
        self.starts[0] = 0
        for i in range(n, n + m):
            row = self.row(self.C, i - n)
            for j in range(n):
                row[j], self.columns[filled] = A[(i - n) * n + j] * scale[j], <int> j
                filled += row[j] != 0
            self.starts[i - n + 1] = filled
            self.units[i] = _norm(n, row) or 1.0
            _scale_into(n, 1 / self.units[i], row, row)
            self.lower[i], self.upper[i] = lower[i] / self.units[i], upper[i] / self.units[i]
            self.constraint_noise[i], self.weights[i] = constraint_noise[i - n] / self.units[i], weights[i - n] * self.units[i]
        for i in range(n + m):
            self.dependent[i] = dependent if self.weights[i] < INFINITY else ACTIVE_SET.dependent_sine
            self.wanted[i] = _sign(state[i]) * (abs(<int> state[i]) != VIOLATED)
        self.largest = _max_abs(<Py_ssize_t> n * n, self.H)
        self.start()
        cdef bint finished = self.solve(flat)

        self.reach_targets(self.p)
        for i in range(n + m):
            state[i], y[i] = self.side[i], self.y[i] / self.units[i]
        for i in range(n):
            self.s[i] = min(max(self.s[i] + self.p[i], self.lower[i]), self.upper[i])
            if self.side[i]:
                self.s[i] = self.limit(i, self.side[i])
                if self.side[i] * (lower[i] if self.side[i] < 0 else upper[i]) / scale[i] > radius:
                    state[i] *= AT_EDGE
            s[i] = self.s[i] * scale[i]
            for j in range(n):
                basis[i * n + j] = self.row(self.Q, i)[j] * scale[j]
        self.value = _dot(n, self.g, self.s) + self.curvature(self.s, self.u) / 2
        self.length = _max_abs(n, self.s)
        return finished


def quadratic_step(
    const double[:, ::1] H, const double[::1] g, const double[:, ::1] A, const double[::1] lower,
    const double[::1] upper, const double[::1] weights, const double[::1] constraint_noise,
    const double[::1] errors, const double[::1] scale, double radius, double dependent, double flat,
    Py_ssize_t[::1] state, double[::1] s, double[::1] y, double[:, ::1] basis,
):
    cdef _Programme qp = _Programme(g.shape[0], A.shape[0])
    cdef bint finished
    with nogil:
        finished = qp.run(
            &H[0, 0], &g[0], &A[0, 0], &lower[0], &upper[0], &weights[0], &constraint_noise[0], &errors[0],
            &scale[0], radius, dependent, flat, &state[0], &s[0], &y[0], &basis[0, 0],
        )
    return qp.value, qp.length, qp.n - qp.held, finished
