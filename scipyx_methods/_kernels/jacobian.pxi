cdef int BLOCK_ENTRIES = 8192  # of J at a time, so that the Householder sweeps stay in cache
cdef int JACOBI_LIMIT = 12  # up to here rotations beat LAPACK's set-up
cdef double FORWARD_WIDTH_SHARE = _FORWARD_WIDTH_SHARE


def triangularize(const double[:, :] J, const double[::1] F, double[:, ::1] triangle):
    cdef Py_ssize_t m = J.shape[0], done = 0, i, j
    cdef blas_int n = J.shape[1], width = n + 1, kept = 0, rows, info, lwork = 64 * width
    cdef blas_int height = min(m, width + max(BLOCK_ENTRIES // width, 8 * width))
    cdef double* block = _allocate(<Py_ssize_t> height * width + width + lwork)
    cdef double* tau = block + <Py_ssize_t> height * width
    with nogil:
        while done < m:  # the triangle so far, stacked on the next rows
            rows = min(height, kept + m - done)
            for j in range(n):
                for i in range(rows - kept):
                    block[j * height + kept + i] = J[done + i, j]
            memcpy(block + <Py_ssize_t> n * height + kept, &F[done], (rows - kept) * sizeof(double))
            lapack.dgeqrf(&rows, &width, block, &height, tau, tau + width, &lwork, &info)
            done += rows - kept
            kept = min(rows, width)
            for j in range(kept):
                memset(block + j * height + j + 1, 0, (kept - j - 1) * sizeof(double))
        for j in range(width):
            memcpy(&triangle[j, 0], block + j * height, kept * sizeof(double))
    free(block)
    return _max_abs(<Py_ssize_t> width * kept, &triangle[0, 0]) < INFINITY


cdef void _orthogonalize_rows(int k, int n, double* rows) noexcept nogil:
    """One-sided Jacobi on the first n of the n + 2 entries of each row; the last is carried."""
    cdef int sweep, p, q, j
    cdef double pp, qq, pq, zeta, t, cosine
    cdef double *a
    cdef double *b
    cdef bint rotated
    for sweep in range(40):
        rotated = False
        for p in range(k):
            for q in range(p + 1, k):
                a, b = rows + p * (n + 2), rows + q * (n + 2)
                pp = qq = pq = 0
                for j in range(n):
                    pp, qq, pq = pp + a[j] * a[j], qq + b[j] * b[j], pq + a[j] * b[j]
                if fabs(pq) > DBL_EPSILON * sqrt(pp) * sqrt(qq) and min(pp, qq) > 1e-300:
                    rotated, zeta = True, (qq - pp) / (2 * pq)
                    t = copysign(1, zeta) / (fabs(zeta) + hypot(1, zeta))
                    cosine = 1 / sqrt(1 + t * t)
                    for j in range(n + 2):
                        a[j], b[j] = cosine * (a[j] - t * b[j]), cosine * (b[j] + t * a[j])
        if not rotated:
            break
    for p in range(k):
        a = rows + p * (n + 2)
        a[n] = _norm(n, a)
        _scale_into(n, 1 / max(a[n], DBL_MIN), a, a)
        while a > rows and a[n] > (a - (n + 2))[n]:  # insertion sort, largest first
            b = a - (n + 2)
            for j in range(n + 2):
                a[j], b[j] = b[j], a[j]
            a = b


cdef int _lapack_svd(blas_int k, blas_int n, double* rows) except -1:
    """The same by LAPACK, for which the rows are the columns of the transpose."""
    cdef blas_int stride = n + 2, info, i, lwork = -1
    cdef double wanted, unit = 1, zero = 0
    cdef double* right = _allocate(<Py_ssize_t> k * k + 10 * k)
    cdef double* sigma = right + <Py_ssize_t> k * k
    cdef double* parts = sigma + k
    cdef blas_int* iwork = <blas_int*> (parts + k)
    cdef double* work
    lapack.dgesdd("O", &n, &k, rows, &stride, sigma, NULL, &ONE, right, &k, &wanted, &lwork,
                  iwork, &info)
    lwork = <blas_int> wanted
    try:
        work = _allocate(lwork)
        with nogil:
            lapack.dgesdd("O", &n, &k, rows, &stride, sigma, NULL, &ONE, right, &k, work, &lwork,
                          iwork, &info)
            blas.dgemv("N", &k, &k, &unit, right, &k, rows + n + 1, &stride, &zero, parts, &ONE)
            for i in range(k):
                rows[<Py_ssize_t> i * stride + n] = sigma[i]
                rows[<Py_ssize_t> i * stride + n + 1] = parts[i]
        free(work)
    finally:
        free(right)
    return info != 0


cdef void _scaled_rows(
    const double[:, ::1] triangle, const double[::1] scale, double[:, ::1] out
) noexcept:
    cdef Py_ssize_t i, j, n = scale.shape[0]
    for i in range(out.shape[0]):
        for j in range(n):
            out[i, j] = triangle[j, i] / scale[j]
        out[i, n], out[i, n + 1] = 0, triangle[n, i]


def decompose(
    const double[:, ::1] triangle, const double[::1] x, double[::1] scale, double memory,
    double accuracy, double[:, ::1] out,
):
    cdef int n = scale.shape[0], k = out.shape[0], i, j, rank = 0
    cdef double size, least = INFINITY, magnitude = 0
    for j in range(n):
        size = _norm(triangle.shape[1], &triangle[j, 0])
        if memory >= 0:
            scale[j] = max(size, memory * scale[j])
            if scale[j] < 1e-150:
                scale[j] = 1
        if size > 0:
            least = min(least, size / scale[j])
        magnitude += size * fabs(x[j])
    _scaled_rows(triangle, scale, out)
    if k <= JACOBI_LIMIT:
        _orthogonalize_rows(k, n, &out[0, 0])
    elif _lapack_svd(k, n, &out[0, 0]):  # it failed to converge, and has overwritten the rows
        _scaled_rows(triangle, scale, out)
        _orthogonalize_rows(k, n, &out[0, 0])
    for i in range(k):
        for j in range(n):
            out[i, j] /= scale[j]
        rank += out[i, n] > max(accuracy * least, 4 * DBL_EPSILON * out[0, n], 1e-150)
    return rank, magnitude


cdef (double, double) _diagonal_shift(
    int k, const double* values, const double* parts, double radius, double slope, double rtol,
    double* s,
) noexcept nogil:
    cdef int i, attempt
    cdef double shift = 0, length = 0, target, sensitivity
    if radius:
        for i in range(k):
            shift = max(shift, fabs(parts[i]) / radius - values[i])
    for attempt in range(SHIFT.max_factorizations):
        for i in range(k):
            s[i] = parts[i] / max(values[i] + shift, DBL_MIN)
        length, target = _norm(k, s), radius + slope * shift
        if length <= target * (1 + rtol):
            break
        sensitivity = 0
        for i in range(k):
            sensitivity += (s[i] / length) * (s[i] / length) / max(values[i] + shift, DBL_MIN)
        shift += _shift_increment(length, target, slope, sensitivity)
    return shift, length


def diagonal_shift(
    const double[::1] values, const double[::1] parts, double radius, double slope, double rtol
):
    cdef double* s = _allocate(values.shape[0])
    found = _diagonal_shift(values.shape[0], &values[0], &parts[0], radius, slope, rtol, s)
    free(s)
    return found


def spectral_step(
    const double[:, ::1] spectrum, double radius, double slope, double shift, double rtol,
    double[::1] step,
):
    cdef int i, k = spectrum.shape[0], n = step.shape[0]
    cdef double* values = _allocate(3 * k)
    cdef double* parts = values + k
    cdef double* s = parts + k
    for i in range(k):
        values[i], parts[i] = spectrum[i, n] * spectrum[i, n], spectrum[i, n] * spectrum[i, n + 1]
    if radius < INFINITY:
        shift = _diagonal_shift(k, values, parts, radius, slope, rtol, s)[0]
    memset(&step[0], 0, n * sizeof(double))
    for i in range(k):
        s[i] = parts[i] / (values[i] + shift)
        _axpy(n, -s[i], &spectrum[i, 0], &step[0])
    cdef double length = _norm(k, s), energy = _dot(k, s, parts)
    free(values)
    return shift, length, (energy + shift * length * length) / 2


def spectral_solve(const double[:, ::1] spectrum, double shift, rhs):
    solution = rhs.copy()
    cdef const double[::1] given = rhs
    cdef double[::1] view = solution
    cdef int i, n = view.shape[0]
    cdef double part
    memset(&view[0], 0, n * sizeof(double))
    for i in range(spectrum.shape[0]):
        part = _dot(n, &spectrum[i, 0], &given[0]) / (spectrum[i, n] * spectrum[i, n] + shift)
        _axpy(n, part, &spectrum[i, 0], &view[0])
    return solution


def forward_jacobian(
    sample, x, const double[::1] value, double eps, const double[::1] narrowest,
    double[::1] widths, double[:, ::1] slopes,
):
    cdef const double[::1] at = x
    cdef const double[::1] sampled
    cdef Py_ssize_t i, j, n = at.shape[0], m = value.shape[0]
    cdef double moved, weighted, square, root = sqrt(eps)
    for j in range(n):
        moved = at[j] + root * max(fabs(at[j]), widths[j])
        point = x.copy()
        point[j] = moved
        sampled = sample(point)
        for i in range(m):
            slopes[j, i] = (sampled[i] - value[i]) / (moved - at[j])

    cdef double* magnitudes = _allocate(m + n)
    cdef double* lengths = magnitudes + m
    cdef bint sound = True
    for i in range(m):
        magnitudes[i] = fabs(value[i])
    for j in range(n):
        for i in range(m):
            magnitudes[i] += fabs(at[j] * slopes[j, i])
    for j in range(n):
        weighted = square = 0
        for i in range(m):
            weighted += fabs(slopes[j, i]) * magnitudes[i]
            square += slopes[j, i] * slopes[j, i]
        lengths[j] = weighted / square
        sound = sound and max(fabs(at[j]), widths[j]) >= lengths[j] * sqrt(root)
    for j in range(n if sound else 0):
        widths[j] = max(min(FORWARD_WIDTH_SHARE * lengths[j], 1.0), narrowest[j])
    free(magnitudes)
    return sound


def packed_qr(const double[:, :] J, const double[::1] F):
    cdef blas_int i, j, info, n = J.shape[0], at = 0, room = 32 * n
    Q, packed, projected = empty((n, n)), empty(n * (n + 1) // 2), empty(n)
    cdef double* A = _data(Q)
    cdef double* R = _data(packed)
    cdef double* parts = _data(projected)
    cdef double* work = _allocate(room + n)
    for j in range(n):
        for i in range(n):
            A[j * n + i] = J[i, j]
    with nogil:
        lapack.dgeqrf(&n, &n, A, &n, work + room, work, &room, &info)
        for i in range(n):
            for j in range(i, n):
                R[at] = A[j * n + i]
                at += 1
        lapack.dorgqr(&n, &n, &n, A, &n, work + room, work, &room, &info)
    free(work)
    for j in range(n):
        parts[j] = _dot(n, A + j * n, &F[0])
    return Q, packed, projected
