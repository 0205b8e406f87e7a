def row_violations(const double[::1] c, const double[::1] lower, const double[::1] upper, double[::1] out):
    cdef Py_ssize_t i
    for i in range(c.shape[0]):
        out[i] = fabs(c[i] - min(max(c[i], lower[i]), upper[i]))
    return _max_abs(c.shape[0], &out[0])


def at_most(const double[::1] values, const double[::1] limits, double factor):
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not values[i] <= factor * limits[i]:
            return False
    return True


def row_reach(
    const double[:, ::1] sizes, const double[::1] x, const double[::1] origin,
    const double[::1] widths, const double[::1] first, double[::1] lengths, double[::1] reach,
):
    cdef Py_ssize_t i, j
    cdef double whole, own
    for j in range(x.shape[0]):
        lengths[j] = min(max(fabs(x[j]), widths[j]), max(fabs(x[j] - origin[j]), 1.0))
    for i in range(reach.shape[0]):
        whole = own = 0
        for j in range(x.shape[0]):
            whole += sizes[i, j] * lengths[j]
            own += sizes[i, j] * min(lengths[j], fabs(x[j]))
        reach[i] = min(whole, own + first[i])


cdef double _step_reduction(
    int n, int m, const double* A, const double* s, const double* y, const double* constraint_noise,
    double value,
) noexcept:
    cdef Py_ssize_t i
    cdef double change, rows = 0
    for i in range(m):
        if y[i] != 0:
            change = _dot(n, A + i * n, s)
            value -= y[i] * change
            rows += fabs(y[i]) * max(fabs(change) - constraint_noise[i], 0.0)
    return fabs(value) + rows


def step_reduction(
    const double[:, ::1] A, const double[::1] s, const double[::1] y,
    const double[::1] constraint_noise, double value,
):
    return _step_reduction(s.shape[0], y.shape[0], &A[0, 0], &s[0], &y[0], &constraint_noise[0], value)


cdef void _next_penalties(
    int m, const double* y, double margin, const double* weights, double least, const double* old,
    bint falling, double* out,
) noexcept:
    cdef int i
    cdef double needed
    for i in range(m):
        needed = max(margin * fabs(y[i]), least * weights[i])
        out[i] = max(needed, sqrt(old[i] * needed) if falling else old[i])


def next_penalties(
    const double[::1] y, double margin, const double[::1] weights, double least,
    const double[::1] old, bint falling, double[::1] out,
):
    _next_penalties(y.shape[0], &y[0], margin, &weights[0], least, &old[0], falling, &out[0])


def row_weights(
    const double[:, ::1] sizes, const double[::1] lengths, double kept, double[::1] norms,
    double[::1] weights,
):
    cdef Py_ssize_t i
    cdef bint positive = True
    for i in range(norms.shape[0]):
        norms[i] = max(kept * norms[i], _dot(lengths.shape[0], &sizes[i, 0], &lengths[0]))
        weights[i] = 1 / (norms[i] + DBL_MIN)
        positive &= norms[i] != 0
    return positive


cdef bint _damped_update(
    Py_ssize_t n, const double* B, const double* s, const double* y, const double* scale, bint resize,
    double damping, double most_shrinking, double* out,
) except -1:
    cdef Py_ssize_t i, j
    cdef double curvature, expected, size = 1, share = 1
    cdef double* image = _allocate(3 * n)
    cdef double* up = image + n
    cdef double* down = up + n
    for i in range(n):
        image[i] = _dot(n, B + i * n, s)
        up[i], down[i] = y[i] * scale[i], image[i] * scale[i]
    curvature, expected = _dot(n, s, y), _dot(n, s, image)
    if not 0 < expected < INFINITY:
        free(image)
        return False
    if resize:
        size = _norm(n, up) / _norm(n, down)
    elif 0 < curvature < expected:
        size = sqrt(max(curvature / expected, most_shrinking))
    expected *= size
    if curvature < damping * expected:
        share, curvature = (1 - damping) * expected / (expected - curvature), damping * expected
    for i in range(n):
        up[i] = (share * y[i] + (1 - share) * size * image[i]) / sqrt(curvature)
        down[i] = size * image[i] / sqrt(expected)
    for i in range(n):
        for j in range(n):
            out[i * n + j] = size * B[i * n + j] + (up[i] * up[j] - down[i] * down[j])
    free(image)
    return _max_abs(<Py_ssize_t> n * n, out) < INFINITY


def damped_update(
    const double[:, ::1] B, const double[::1] s, const double[::1] y, const double[::1] scale,
    bint resize, double damping, double most_shrinking, double[:, ::1] out,
):
    return _damped_update(
        s.shape[0], &B[0, 0], &s[0], &y[0], &scale[0], resize, damping, most_shrinking, &out[0, 0]
    )
