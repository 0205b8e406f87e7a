cdef double HAGER_ZHANG_ETA = _HAGER_ZHANG_ETA


cdef void _symmetric_product(
    int n, const double* upper, const double* vector, double weight, double* out
) noexcept nogil:
    cdef double zero = 0
    blas.dsymv("L", &n, &weight, <double*> upper, &n, <double*> vector, &ONE, &zero, out, &ONE)


def symmetric_product(
    const double[:, ::1] upper, const double[::1] vector, double weight, double[::1] out
):
    with nogil:
        _symmetric_product(vector.shape[0], &upper[0, 0], &vector[0], weight, &out[0])


cdef void _bfgs_update(
    int n, double* upper, const double* s, const double* y, double growth, double* partner
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double unit = 1, factor
    _symmetric_product(n, upper, y, 1, partner)
    cdef double curvature = _dot(n, s, y), weight = _dot(n, y, partner)
    if 0 < curvature / weight < INFINITY:
        factor = min(max(curvature / weight, 1.0), growth)
        for i in range(n if factor > 1 else 0):
            _scale_into(n - i, factor, upper + i * n + i, upper + i * n + i)
        weight = (1 + factor * weight / curvature) / 2
        for i in range(n):
            partner[i] = (weight * s[i] - factor * partner[i]) / curvature
        blas.dsyr2("L", &n, &unit, <double*> s, &ONE, partner, &ONE, upper, &n)


def bfgs_update(double[:, ::1] upper, const double[::1] s, const double[::1] y, double growth):
    cdef double* partner = _allocate(s.shape[0])
    with nogil:
        _bfgs_update(s.shape[0], &upper[0, 0], &s[0], &y[0], growth, partner)
    free(partner)


cdef double _update_and_dot(
    Py_ssize_t n, double keep, double weight, const floating* a, double* q, const floating* b
) noexcept nogil:
    cdef Py_ssize_t i, j, whole = n - n % 8
    cdef double[8] sums
    sums[:] = [0, 0, 0, 0, 0, 0, 0, 0]
    for i in range(n):
        q[i] = keep * q[i] + weight * a[i]
    for i in range(0, whole, 8):
        for j in range(8):
            sums[j] += b[i + j] * q[i + j]
    for i in range(whole, n):
        sums[0] += b[i] * q[i]
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


cdef double _sweep(
    Py_ssize_t n, double keep, double weight, const floating* a, double* q, const floating* b
) noexcept nogil:
    """``q = keep q + weight a``, then ``b.q``, a block at a time so that q is read only once."""
    cdef Py_ssize_t at = 0
    cdef double product = 0
    while at < n:
        product += _update_and_dot(min(n - at, 256), keep, weight, a + at, q + at, b + at)
        at += 256
    return product


cdef void _two_loop(
    Py_ssize_t n, int count, const floating* pairs, const double* facts, int i, double scale,
    double* q, double* weights,
) noexcept nogil:
    cdef int age, following
    cdef double weight, product = _sweep(n, 1, 0, pairs + 2 * i * n, q, pairs + 2 * i * n)
    for age in range(count):
        weights[i], following = product / facts[2 * i], (i + count - 1) % count
        if age < count - 1:
            weight = -weights[i]
            product = _sweep(n, 1, weight, pairs + (2 * i + 1) * n, q, pairs + 2 * following * n)
            i = following
    weight = -scale * weights[i]
    product = _sweep(n, scale, weight, pairs + (2 * i + 1) * n, q, pairs + (2 * i + 1) * n)
    for age in range(count):
        weight = weights[i] * facts[2 * i + 1] - product / facts[2 * i]
        following = (i + 1) % count
        product = _sweep(n, 1, weight, pairs + 2 * i * n, q, pairs + (2 * following + 1) * n)
        i = following


def two_loop(pairs, const double[:, ::1] facts, int newest, double scale, double[::1] q):
    cdef const double[:, :, ::1] wide
    cdef const float[:, :, ::1] narrow
    cdef int count = len(pairs), n = q.shape[0]
    cdef bint single = pairs.itemsize == 4
    if single:
        narrow = pairs
    else:
        wide = pairs
    cdef double* weights = _allocate(count)
    with nogil:
        if count == 0:
            _scale_into(n, scale, &q[0], &q[0])
        elif single:
            _two_loop(n, count, &narrow[0, 0, 0], &facts[0, 0], newest, scale, &q[0], weights)
        else:
            _two_loop(n, count, &wide[0, 0, 0], &facts[0, 0], newest, scale, &q[0], weights)
    free(weights)


def store_pair(
    const double[::1] old_x, const double[::1] x, const double[::1] old_g, const double[::1] g,
    bint masked, pairs, double[:, ::1] facts, Py_ssize_t row,
):
    cdef double[:, :, ::1] wide
    cdef float[:, :, ::1] narrow
    cdef Py_ssize_t i
    cdef double s, y, ss = 0, sy = 0, yy = 0
    for i in range(x.shape[0]):
        s = x[i] - old_x[i]
        y = 0 if masked and s == 0 else g[i] - old_g[i]
        ss, sy, yy = ss + s * s, sy + s * y, yy + y * y
    if not (0 < sy / yy < INFINITY and 0 < ss < INFINITY):
        return 0.0
    cdef double per_s = 1 / sqrt(ss), per_y = 1 / sqrt(yy)
    cdef bint single = pairs.itemsize == 4
    if single:
        narrow = pairs
    else:
        wide = pairs
    for i in range(x.shape[0]):
        s = x[i] - old_x[i]
        y = 0 if masked and s == 0 else g[i] - old_g[i]
        if single:
            narrow[row, 0, i], narrow[row, 1, i] = s * per_s, y * per_y
        else:
            wide[row, 0, i], wide[row, 1, i] = s * per_s, y * per_y
    facts[row, 0], facts[row, 1] = sy * per_s * per_y, per_y / per_s
    return sy / yy


def conjugate_direction(
    int rule, double restart, const double[::1] g, const double[::1] old_g, const double[::1] old,
    double[::1] out,
):
    cdef int i, n = g.shape[0]
    cdef double beta, curvature, square = _dot(n, &g[0], &g[0]), slope = _dot(n, &g[0], &old[0])
    cdef double* y = &out[0]
    for i in range(n):
        y[i] = g[i] - old_g[i]
    if fabs(_dot(n, &g[0], &old_g[0])) >= restart * square:
        beta = 0
    elif rule == 0:
        beta = square / _dot(n, &old_g[0], &old_g[0])
    elif rule == 1:
        beta = max(_dot(n, &g[0], y) / _dot(n, &old_g[0], &old_g[0]), 0.0)
    else:
        curvature = _dot(n, &old[0], y)
        beta = (_dot(n, &g[0], y) - 2 * _dot(n, y, y) / curvature * slope) / curvature
        beta = max(beta, HAGER_ZHANG_ETA * _dot(n, &old_g[0], &old[0]) / _dot(n, &old[0], &old[0]))
    beta = beta if -INFINITY < beta * slope < square else 0
    for i in range(n):
        out[i] = beta * old[i] - g[i]
