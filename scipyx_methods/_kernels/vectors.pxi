cdef Py_ssize_t CHUNK = 1024  # doubles, which hold all the arrays of a small problem


cdef double* _allocate(Py_ssize_t count) except NULL:
    cdef double* memory = <double*> malloc(max(count, 1) * sizeof(double))
    if memory == NULL:
        raise MemoryError()
    return memory


@final
cdef class _Arena:
    def __dealloc__(self):
        cdef double* earlier
        while self.chunk:
            earlier = (<double**> self.chunk)[0]
            free(self.chunk)
            self.chunk = earlier

    cdef double* take(self, Py_ssize_t count) except NULL:
        cdef double* chunk
        count += count % 2  # so that every array is aligned as malloc's own are
        if count > self.room or not self.chunk:
            chunk = _allocate(2 + max(count, CHUNK))
            (<double**> chunk)[0] = self.chunk  # each points to the one before
            self.chunk, self.unused, self.room = chunk, chunk + 2, max(count, CHUNK)
        self.unused, self.room = self.unused + count, self.room - count
        return self.unused - count

    cdef double* zeros(self, Py_ssize_t count) except NULL:
        return <double*> memset(self.take(count), 0, count * sizeof(double))


cdef inline int _poll(int n) except -1 nogil:
    if n >= POLLED_SIZE:
        with gil:
            _poll_clock()
    return 0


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
