cdef double* _allocate(Py_ssize_t count) except NULL:
    cdef double* memory = <double*> malloc(max(count, 1) * sizeof(double))
    if memory == NULL:
        raise MemoryError()
    return memory


cdef inline int _poll(int n) except -1 nogil:
    if n >= POLLED_SIZE:
        with gil:
            _poll_clock()
    return 0


# Plain loops, not BLAS: they are as fast here, and SciPy's BLAS threads would fight NumPy's.
cdef inline double _dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t i, j, whole = n - n % 8
    cdef double total = 0
    cdef double[8] sums
    if whole:
        sums[:] = [0, 0, 0, 0, 0, 0, 0, 0]
        for i in range(0, whole, 8):
            for j in range(8):
                sums[j] += a[i + j] * b[i + j]
        for j in range(8):
            total += sums[j]
    for i in range(whole, n):
        total += a[i] * b[i]
    return total


cdef inline double _norm(int n, const double* a) noexcept nogil:
    cdef double square = _dot(n, a, a)  # several times faster than dnrm2, and nearly always safe
    if 1e-280 < square < 1e280:
        return sqrt(square)
    return blas.dnrm2(&n, <double*> a, &ONE)


cdef inline void _axpy(int n, double weight, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += weight * a[i]


cdef inline void _scale_into(int n, double weight, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = weight * a[i]


cdef double _max_gap(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    """The max-norm of ``a - b``, or of a if b is NULL, in a form that compilers vectorise."""
    cdef Py_ssize_t i, j, whole = n - n % 4
    cdef double gap
    cdef double[4] largest, total  # the total is NaN if an entry is
    largest[:] = [0, 0, 0, 0]
    total[:] = [0, 0, 0, 0]
    for i in range(0, whole, 4):
        for j in range(4):
            gap = fabs(a[i + j] - b[i + j]) if b else fabs(a[i + j])
            largest[j], total[j] = max(gap, largest[j]), total[j] + gap
    for i in range(whole, n):
        gap = fabs(a[i] - b[i]) if b else fabs(a[i])
        largest[0], total[0] = max(gap, largest[0]), total[0] + gap
    gap = total[0] + total[1] + total[2] + total[3]
    return max(largest[0], largest[1], largest[2], largest[3]) if gap == gap else INFINITY


cdef inline double _max_abs(Py_ssize_t n, const double* a) noexcept nogil:
    return _max_gap(n, a, NULL)


def max_abs(const double[::1] vector):
    return _max_abs(vector.shape[0], &vector[0])


def max_distance(const double[::1] a, const double[::1] b):
    return _max_gap(a.shape[0], &a[0], &b[0])


def relative_size(
    const double[::1] step, const double[::1] x, const double[::1] floor, double share
):
    cdef Py_ssize_t i
    cdef double ratio, largest = 0
    for i in range(x.shape[0]):
        ratio = fabs(step[i]) / max(fabs(x[i]), share * floor[i], 1e-300)
        largest = max(largest, ratio) if ratio == ratio else INFINITY
    return largest


def dot(const double[::1] a, const double[::1] b):
    return _dot(a.shape[0], &a[0], &b[0])


def norm(const double[::1] vector):
    return _norm(vector.shape[0], &vector[0])
