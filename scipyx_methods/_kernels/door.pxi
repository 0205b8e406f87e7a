# The door to user code of the routine stages. It mirrors `UserFunction` and `CallOrder`.

cdef struct _CallOrder:
    double apart, move, least_move, agreement
    int matrix_patience

cdef _CallOrder CALL_ORDER = _sampling.CALL_ORDER._asdict()
cdef double AT_THE_ANSWER = _sampling.AT_THE_ANSWER

cdef enum:  # what a function returns
    NUMBER, PAIR, VECTOR, MATRIX
cdef enum:  # whether it reads what its leaders have stored
    UNTESTED, INDEPENDENT, DEPENDENT
cdef enum:
    RECENT = 12  # calls that are searched for a repeat. Only a clipped or halted search makes one


cdef inline bint _same(int n, const double* a, const double* b) noexcept:
    cdef int i
    for i in range(n):
        if a[i] != b[i]:
            return False
    return True


cdef inline void _copy(Py_ssize_t n, const double* a, double* out) noexcept nogil:
    memcpy(out, a, n * sizeof(double))


cdef inline double _spacing(double x) noexcept:
    return nextafter(fabs(x), INFINITY) - fabs(x)


cdef inline double _start_entry(int i) noexcept:
    """Of `start_vector`, before that is normalised."""
    return cos((i + 1.0) * (i + 1.0))


cdef double* _data(array) except NULL:
    """Of a contiguous array, which the caller must keep alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef double* data = <double*> view.buf
    PyBuffer_Release(&view)
    return data


cdef _array(shape, const double* values, Py_ssize_t count):
    array = empty(shape)
    if count:
        _copy(count, values, _data(array))
    return array


cdef inline _vector(Py_ssize_t n, const double* values):
    return _array(n, values, n)


cdef int _read_array(value, int rows, int columns, double* out) except -1:
    """Whether it is a plain array of this shape, but for axes of length 1. It is copied if so."""
    cdef Py_buffer view
    cdef Py_ssize_t i, j, down = 0, across = 0, height = 1, width = 1
    if value.dtype is not FLOAT64:
        if value.dtype.kind not in "iu":
            return False
        value = value.astype(float)
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    if view.ndim:
        width, across = view.shape[view.ndim - 1], view.strides[view.ndim - 1]
    if view.ndim == 2:
        height, down = view.shape[0], view.strides[0]
    cdef bint suited = view.ndim <= 2 and height * width == rows * columns and (
        height == rows or (view.ndim < 2 and columns == 1)
    )
    for i in range(height if suited else 0):
        for j in range(width):
            memcpy(out + i * width + j, <char*> view.buf + i * down + j * across, sizeof(double))
    PyBuffer_Release(&view)
    return suited


cdef int _read(value, int rows, int columns, double* out) except -1:
    """The same for a number, or for lists of numbers and plain arrays. A vector is one row."""
    cdef Py_ssize_t i
    if isinstance(value, float) or type(value) is int:
        out[0] = value
        return rows == columns == 1
    if type(value) is ndarray:
        return _read_array(value, rows, columns, out)
    if not (type(value) is list or type(value) is tuple) or len(value) == 0:
        return False
    if len(value) == rows and (rows > 1 or columns > 1):
        for i in range(rows):
            if not _read(value[i], 1, columns, out + i * columns):
                return False
        return True
    if rows > 1 or len(value) != columns:
        return False
    for i in range(columns):
        if not isinstance(value[i], float) and type(value[i]) is not int:
            return False
        out[i] = value[i]
    return True


cdef int _read_spread(value, int size, double* out) except -1:
    """The same for a vector, or one number for all its entries."""
    cdef int i
    if not _read(value, 1, 1, out):
        return _read(value, 1, size, out)
    for i in range(size):
        out[i] = out[0]
    return True


cdef Py_ssize_t _length(value) except -1:
    """Of what is to be a vector. `_read` sees to its form."""
    if type(value) is ndarray:
        return value.size
    return len(value) if type(value) is list or type(value) is tuple else 1


@final
cdef class _Space:
    """The bounds and the start, and whether a call is at a point of our own invention."""

    cdef int n, lost
    cdef bint boxed, inventing
    cdef double *origin
    cdef double *lower
    cdef double *upper
    cdef double *widths

    def __cinit__(self, x0, lower, upper):
        cdef int j, n = len(x0)
        self.n, self.boxed, self.origin = n, lower is not None, _allocate(4 * n)
        self.lower, self.upper, self.widths = self.origin + n, self.origin + 2 * n, self.origin + 3 * n
        _read_array(x0, 1, n, self.origin)
        if self.boxed:
            _read_array(lower, 1, n, self.lower)
            _read_array(upper, 1, n, self.upper)
        for j in range(n):
            if not self.boxed:
                self.lower[j], self.upper[j] = -INFINITY, INFINITY
            self.origin[j] = self.clip(j, self.origin[j])
            self.widths[j] = 1.0 if fabs(self.origin[j]) < 1e-100 else min(fabs(self.origin[j]), 1.0)

    def __dealloc__(self):
        free(self.origin)

    cdef inline double clip(self, int j, double value) noexcept:
        return min(max(value, self.lower[j]), self.upper[j])

    cdef inline bint blocks(self, int j, double x, double direction) noexcept:
        if x <= self.lower[j]:
            return direction < 0 or x >= self.upper[j]
        return x >= self.upper[j] and direction > 0

    cdef inline double one_sided(self, int j, double x, double step) noexcept:
        cdef double ahead = self.clip(j, x + step), behind = self.clip(j, x - step)
        return ahead if fabs(ahead - x) >= 0.5 * fabs(behind - x) else behind

    cdef inline double travel(self, int j, double x) noexcept:
        return fabs(x - self.origin[j])

    cdef inline double guessed_length(self, int j, double x) noexcept:
        return min(max(fabs(x), self.widths[j]), max(self.travel(j, x), 1.0))

    cdef void nudge(self, double* x) noexcept:
        cdef int j, k = 0
        for j in range(self.n):
            if self.lower[j] < self.upper[j] and (fabs(x[j]) > fabs(x[k]) or self.lower[k] == self.upper[k]):
                k = j
        x[k] = nextafter(x[k], self.upper[k] if x[k] < self.upper[k] else self.lower[k])


@final
cdef class _Door:
    """A user's function: counted, handed a copy, and called after its `leaders` if that matters.

    The first calls and the latest ones are kept for a general solver, which may ask for them again.
    """

    cdef readonly Py_ssize_t calls
    cdef _Space space
    cdef object function, scratch, unusual
    cdef list batch  # during a rehearsal: the points that are about to be asked for
    cdef tuple args, leaders
    cdef int n, form, rows, columns, size, pinned, ring, order, patience
    cdef Py_ssize_t kept
    cdef bint witnessed
    cdef double *at_x  # the data of `scratch`
    cdef double *log
    cdef double *latest  # where it counts as last called, then what that returned
    cdef double *witness
    cdef double *near

    def __cinit__(self, function, tuple args, _Space space, int form, int rows, int columns):
        """With 0 `columns`, the first call shows their number."""
        self.function, self.args, self.space, self.form, self.n = function, args, space, form, space.n
        self.scratch, self.order = empty(space.n), INDEPENDENT
        self.at_x, self.rows = _data(self.scratch), rows
        if columns:
            self.lay_out(columns)

    def __dealloc__(self):
        free(self.log)

    cdef int lay_out(self, int columns) except -1:
        self.columns, self.size = columns, self.rows * columns + (self.form == PAIR)
        # Room for the first differences, and for those of a few iterates.
        self.pinned, self.ring = (1, 3) if self.form == MATRIX else (self.n + 4, 3 * self.n + 32)
        cdef Py_ssize_t stride = self.n + self.size
        self.log = _allocate((self.pinned + self.ring + 2) * stride + self.n)
        self.latest = self.log + (self.pinned + self.ring) * stride
        self.witness, self.near = self.latest + stride, self.latest + 2 * stride
        self.latest[0] = NAN
        return 0

    cdef void follow(self, tuple leaders, int patience) noexcept:
        self.leaders, self.patience, self.order = leaders, patience, UNTESTED

    cdef inline double* entry(self, Py_ssize_t k) noexcept:
        if k >= self.pinned:
            k = self.pinned + (k - self.pinned) % self.ring
        return self.log + k * (self.n + self.size)

    cdef double* known(self, const double* x) noexcept:
        cdef Py_ssize_t k
        for k in range(self.kept - 1, (self.kept - min(RECENT, self.ring) if self.kept > self.pinned + self.ring else 0) - 1, -1):
            if _same(self.n, self.entry(k), x):
                return self.entry(k) + self.n
        return NULL

    cdef double* ask(self, const double* x, bint keep) except NULL:
        """One call, whatever is known already. The values last until the next."""
        cdef int n = self.n
        if self.batch is not None:
            self.batch.append(_vector(n, x))
            return self.entry(0) + n
        _copy(n, x, self.at_x)
        self.calls += 1
        if self.log:
            _copy(n, x, self.latest)
        if self.args:
            value = self.function(self.scratch.copy(), *self.args)
        else:
            value = self.function(self.scratch.copy())
        if not self.log:
            self.lay_out(max(_length(value), 1))
            _copy(n, x, self.latest)
        if not self.convert(value, self.latest + n):
            self.unusual = (self.scratch.tobytes(), value)
            raise Irregular("A function returned something other than plain floats.")
        if keep:
            _copy(n + self.size, self.latest, self.entry(self.kept))
            self.kept += 1
        return self.latest + n

    cdef int rehearse(self, int left) except -1:
        """With workers, a loop of calls runs twice. The first pass only collects their points."""
        if self.batch:
            self.function.ahead(self.batch)
        self.batch = [] if left else None
        return 0

    cdef int convert(self, value, double* out) except -1:
        if self.form != PAIR:
            return _read(value, self.rows, self.columns, out)
        return (
            (type(value) is tuple or type(value) is list) and len(value) == 2
            and _read(value[0], 1, 1, out) and _read(value[1], 1, self.columns, out + 1)
        )

    cdef double* value(self, const double* x) except NULL:
        cdef double* known = self.known(x)
        return known if known else self.at(x, True)

    cdef double* at(self, const double* x, bint keep) except NULL:
        """One call, in its right order."""
        cdef _Door leader
        if self.order == INDEPENDENT:
            return self.ask(x, keep)
        if self.order == UNTESTED and self.strays(x):
            if self.settle_order(1):
                return self.at(x, keep)
            self.patience -= 1
            for leader in self.leaders:
                if _same(self.n, leader.latest, x):
                    continue
                if leader.known(x):
                    leader.revisit(x)
                else:
                    leader.ask(x, False)
            try:
                return self.in_order(x, keep)
            except Exception as error:  # it may insist on the last bit
                if is_fatal(error) or type(error) is Irregular:
                    raise
            self.order, (<_Door> self.leaders[0]).latest[0] = DEPENDENT, NAN
        if self.strays(x):
            for leader in self.leaders:
                leader.ask(x, False)
        return self.in_order(x, keep)

    cdef bint settle_order(self, int strays) except -1:
        """Test it, if it is about to be called so often away from its leaders. True once it has been."""
        if self.order == UNTESTED and self.witnessed and strays > self.patience:
            self.order = DEPENDENT if self.reads_state() else INDEPENDENT
        return self.order != UNTESTED

    cdef bint strays(self, const double* x) noexcept:
        cdef _Door leader
        for leader in self.leaders:
            if not _same(self.n, leader.latest, x):
                return True
        return False

    cdef double* in_order(self, const double* x, bint keep) except NULL:
        cdef double* values = self.ask(x, keep)
        # At x = 0 a stored term such as ``A @ x`` is zero whatever A is, so that is no witness.
        if not self.witnessed and _max_abs(self.n, x) > 0 and _max_abs(self.size, values) < INFINITY:
            _copy(self.n + self.size, self.latest, self.witness)
            self.witnessed = True
        return values

    cdef int revisit(self, const double* x) except -1:
        """Call it for the state that it leaves: a bit from x, as it may cache its value there."""
        _copy(self.n, x, self.near)
        self.space.nudge(self.near)
        try:
            self.ask(self.near, False)
        except Exception as error:  # x may be on the very edge of its domain
            if is_fatal(error):
                raise
            self.ask(x, False)
        _copy(self.n, x, self.latest)
        return 0

    cdef int leave_at(self, const double* x, _Door jac) except -1:
        """Make the last call one at the answer, unless it was a difference step from it."""
        if self.space.lost or self.is_away(x) or (jac is not None and jac.calls and jac.is_away(x)):
            self.revisit(x)
            if jac is not None and jac.calls:
                _copy(self.n, x, jac.latest)
        return 0

    cdef bint is_away(self, const double* x) noexcept:
        cdef int j
        for j in range(self.n):
            if not fabs(self.latest[j] - x[j]) <= AT_THE_ANSWER * min(
                max(fabs(x[j]), self.space.travel(j, x[j])), self.space.guessed_length(j, x[j])
            ):
                return True
        return False

    cdef bint reads_state(self) except -1:
        """Whether it returns something else at the witness, once the leaders have been elsewhere."""
        cdef _Door leader
        cdef int i, attempt, n = self.n
        cdef double* stale
        try:
            for leader in self.leaders:
                if not self.is_apart(leader.latest):
                    self.go_nearby()
                    leader.ask(self.near, False)
            # The witness itself settles a doubt that is due to an entry that is only rounding.
            for attempt in range(2):
                _copy(n, self.witness, self.near)
                if not attempt:
                    self.space.nudge(self.near)
                stale = self.ask(self.near, False)
                for i in range(self.size):
                    if not fabs(stale[i] - self.witness[n + i]) <= CALL_ORDER.agreement * fabs(self.witness[n + i]):
                        break
                else:
                    return False
        except Exception as error:
            if is_fatal(error):
                raise
            self.space.lost += 1
        return True

    cdef bint is_apart(self, const double* other) noexcept:
        cdef int j
        cdef double* x = self.witness
        for j in range(self.n):
            if self.space.lower[j] < x[j] < self.space.upper[j] and not (
                fabs(other[j] - x[j]) > CALL_ORDER.apart * max(fabs(x[j]), self.space.widths[j])
            ):
                return False
        return True

    cdef void go_nearby(self) noexcept:
        cdef int j
        cdef double x, move
        for j in range(self.n):
            x = self.witness[j]
            move = CALL_ORDER.move * min(max(fabs(x), self.space.widths[j]), 1.0)
            move = max(move, CALL_ORDER.least_move * fabs(x)) * (1 + fabs(_start_entry(j)) / 2)
            self.near[j] = self.space.one_sided(j, x, copysign(move, x))

    def past(self):
        """What a general solver needs to go on without a repeated call."""
        cdef Py_ssize_t k
        cdef double* entry
        cdef list known = []
        for k in range(self.kept):
            if k < self.pinned or k >= self.kept - self.ring:
                entry = self.entry(k)
                known.append(((<char*> entry)[: self.n * sizeof(double)], self.as_returned(entry + self.n)))
        if self.unusual is not None:
            known.append(self.unusual)
        latest = _vector(self.n, self.latest) if self.calls and self.log else None
        tested = self.leaders is not None and self.order != UNTESTED
        return Past(self.calls, latest, dict(known), self.order == DEPENDENT if tested else None)

    cdef as_returned(self, const double* values):
        if self.form == NUMBER:
            return values[0]
        if self.form == PAIR:
            return values[0], _vector(self.columns, values + 1)
        if self.form == MATRIX:
            return _array((self.rows, self.columns), values, self.size)
        return _vector(self.size, values)
