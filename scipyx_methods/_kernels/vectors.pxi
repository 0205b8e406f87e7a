cdef double* _allocate(Py_ssize_t count) except NULL:
    cdef double* memory = <double*> malloc(max(count, 1) * sizeof(double))
    if memory == NULL:
        raise MemoryError()
    return memory


cdef inline double _dot(int n, const double* a, const double* b) noexcept nogil:
    return blas.ddot(&n, <double*> a, &ONE, <double*> b, &ONE)


cdef inline double _norm(int n, const double* a) noexcept nogil:
    cdef double square = _dot(n, a, a)  # several times faster than dnrm2, and nearly always safe
    if 1e-280 < square < 1e280:
        return sqrt(square)
    return blas.dnrm2(&n, <double*> a, &ONE)


cdef inline void _axpy(int n, double weight, const double* a, double* out) noexcept nogil:
    blas.daxpy(&n, &weight, <double*> a, &ONE, out, &ONE)


cdef inline void _scale_into(int n, double weight, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = weight * a[i]


cdef double _max_abs(Py_ssize_t n, const double* a) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(n):
        if not fabs(a[i]) <= largest:
            if a[i] != a[i]:
                return INFINITY
            largest = fabs(a[i])
    return largest


def max_abs(const double[::1] vector):
    return _max_abs(vector.shape[0], &vector[0])


def max_distance(const double[::1] a, const double[::1] b):
    cdef Py_ssize_t i
    cdef double gap, largest = 0
    for i in range(a.shape[0]):
        gap = fabs(a[i] - b[i])
        if not gap <= largest:
            if gap != gap:
                return INFINITY
            largest = gap
    return largest


def relative_size(
    const double[::1] step, const double[::1] x, const double[::1] floor, double share
):
    cdef Py_ssize_t i
    cdef double ratio, largest = 0
    for i in range(x.shape[0]):
        ratio = fabs(step[i]) / max(fabs(x[i]), share * floor[i], 1e-300)
        largest = max(largest, ratio) if ratio == ratio else INFINITY
    return largest


def norm(const double[::1] vector):
    return _norm(vector.shape[0], &vector[0])
