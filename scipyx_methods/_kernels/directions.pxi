cdef double HAGER_ZHANG_ETA = _HAGER_ZHANG_ETA


cdef void _symmetric_product(
    blas_int n, const double* upper, const double* vector, double weight, double* out
) noexcept nogil:
    cdef double zero = 0
    blas.dsymv("L", &n, &weight, <double*> upper, &n, <double*> vector, &ONE, &zero, out, &ONE)


def symmetric_product(
    const double[:, ::1] upper, const double[::1] vector, double weight, double[::1] out
):
    with nogil:
        _symmetric_product(vector.shape[0], &upper[0, 0], &vector[0], weight, &out[0])


cdef void _bfgs_update(
    blas_int n, double* upper, const double* s, const double* y, double growth, double* partner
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


cdef double _sweep(Py_ssize_t n, double weight, const floating* a, double* q, const floating* b) noexcept nogil:
    """``q += weight a``, then ``b.q``, in one pass. b may be q."""
    cdef Py_ssize_t i, j, whole = n - n % 8
    cdef double[8] sums, block
    sums[:] = [0, 0, 0, 0, 0, 0, 0, 0]
    for i in range(0, whole, 8):
        for j in range(8):
            block[j] = q[i + j] + weight * a[i + j]
        for j in range(8):
            q[i + j] = block[j]
        for j in range(8):
            sums[j] += b[i + j] * block[j]
    for i in range(whole, n):
        q[i] += weight * a[i]
        sums[0] += b[i] * q[i]
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


cdef void _two_loop(
    Py_ssize_t n, int count, const floating* pairs, const double* facts, int i, const double* diagonal,
    bint uniform, double* q, double* weights,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef int age, following
    cdef double weight, product = _sweep(n, 0, pairs + 2 * i * n, q, pairs + 2 * i * n)
    for age in range(count):
        weights[i], following = product / facts[2 * i], (i + count - 1) % count
        if age < count - 1:
            product = _sweep(n, -weights[i], pairs + (2 * i + 1) * n, q, pairs + 2 * following * n)
            i = following
    cdef const floating* y = pairs + (2 * i + 1) * n
    weight = weights[i]
    for j in range(n):
        q[j] = diagonal[0 if uniform else j] * (q[j] - weight * y[j])
    product = _sweep(n, 0, y, q, y)
    for age in range(count):
        weight = weights[i] * facts[2 * i + 1] - product / facts[2 * i]
        following = (i + 1) % count
        product = _sweep(n, weight, pairs + 2 * i * n, q, pairs + (2 * following + 1) * n)
        i = following


def two_loop(
    const floating[:, :, ::1] pairs, const double[:, ::1] facts, int newest, const double[::1] diagonal, double[::1] q
):
    cdef int j, count = pairs.shape[0], n = q.shape[0]
    cdef bint uniform = diagonal.shape[0] == 1
    cdef double* weights = _allocate(count)
    with nogil:
        if count:
            _two_loop(n, count, &pairs[0, 0, 0], &facts[0, 0], newest, &diagonal[0], uniform, &q[0], weights)
        for j in range(0 if count else n):
            q[j] *= diagonal[0 if uniform else j]
    free(weights)


cdef double _store_pair(
    Py_ssize_t n, const double* old_x, const double* x, const double* old_g, const double* g, bint masked,
    floating* pair, double* facts,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double s, y, ss = 0, sy = 0, yy = 0
    for i in range(n):
        s = x[i] - old_x[i]
        y = (g[i] - old_g[i]) * (not masked or s != 0)
        ss, sy, yy = ss + s * s, sy + s * y, yy + y * y
    if not (0 < sy / yy < INFINITY and 0 < ss < INFINITY):
        return 0.0
    cdef double per_s = 1 / sqrt(ss), per_y = 1 / sqrt(yy)
    for i in range(n):
        s = x[i] - old_x[i]
        pair[i], pair[n + i] = s * per_s, (g[i] - old_g[i]) * per_y * (not masked or s != 0)
    facts[0], facts[1] = sy * per_s * per_y, per_y / per_s
    return sy / yy


def store_pair(
    const double[::1] old_x, const double[::1] x, const double[::1] old_g, const double[::1] g,
    bint masked, floating[:, :, ::1] pairs, double[:, ::1] facts, Py_ssize_t row,
):
    return _store_pair(x.shape[0], &old_x[0], &x[0], &old_g[0], &g[0], masked, &pairs[row, 0, 0], &facts[row, 0])


cdef double _update_diagonal(Py_ssize_t n, const floating* pair, const double* facts, double* diagonal) noexcept nogil:
    cdef Py_ssize_t i
    cdef double s, y, updated, along_s = 0, along_y = 0, scale = facts[0] * facts[1]
    for i in range(n):
        s, y = pair[i], pair[n + i]
        along_s, along_y = along_s + s * s / diagonal[i], along_y + y * y * diagonal[i]
    for i in range(n):
        s, y = pair[i], pair[n + i]
        updated = diagonal[i] * (scale / (along_y * max(1 - s * s / (diagonal[i] * along_s), 0.0) + y * y * diagonal[i]))
        diagonal[i] = updated if 0 < updated < INFINITY else diagonal[i]
    return along_s * along_y


def update_diagonal(const floating[:, :, ::1] pairs, const double[:, ::1] facts, Py_ssize_t row, double[::1] diagonal):
    return _update_diagonal(diagonal.shape[0], &pairs[row, 0, 0], &facts[row, 0], &diagonal[0])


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
