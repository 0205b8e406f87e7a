cdef double DEPENDENT_SINE = _DEPENDENT_SINE


def project_out(double[:, ::1] basis, double[::1] target, double[::1] weights):
    cdef int i, j, k = basis.shape[0], m = target.shape[0]
    cdef double size, left
    cdef double* R = _allocate(k * k)
    for j in range(k):
        size = _norm(m, &basis[j, 0])
        if not size < INFINITY:
            free(R)
            return INFINITY
        for i in range(j):
            R[i * k + j] = _dot(m, &basis[i, 0], &basis[j, 0])
            _axpy(m, -R[i * k + j], &basis[i, 0], &basis[j, 0])
        left = _norm(m, &basis[j, 0])
        R[j * k + j] = left if left > max(DEPENDENT_SINE * size, 1e-290) else 1
        _scale_into(m, (left == R[j * k + j]) / R[j * k + j], &basis[j, 0], &basis[j, 0])
        weights[j] = _dot(m, &basis[j, 0], &target[0])
        _axpy(m, -weights[j], &basis[j, 0], &target[0])
    for j in reversed(range(k)):
        weights[j] = (weights[j] - _dot(k - j - 1, R + j * k + j + 1, &weights[0] + j + 1)) / R[j * k + j]
    free(R)
    left = _dot(m, &target[0], &target[0])
    return left if left < INFINITY else INFINITY


def variation_of(const double[::1] target, const double[::1] level):
    cdef Py_ssize_t i, m = target.shape[0]
    cdef double mean = _dot(m, &target[0], &level[0]) / (_dot(m, &level[0], &level[0]) or 1), left = 0
    for i in range(m):
        left += (target[i] - mean * level[i]) * (target[i] - mean * level[i])
    return _dot(m, &target[0], &target[0]), left


def lagged_products(const double[::1] values):
    cdef Py_ssize_t m = values.shape[0]
    cdef const double* v = &values[0]
    return _dot(m, v, v), _dot(m - 1, v, v + 1), _dot(max(m - 2, 0), v, v + 2)


def is_monotone(const double[:] values):
    cdef Py_ssize_t i
    cdef bint rising = True, falling = True
    for i in range(1, values.shape[0]):
        rising &= values[i] >= values[i - 1]
        falling &= values[i] <= values[i - 1]
    return rising or falling
