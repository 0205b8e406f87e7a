# The iteration is explained in shift.py, which this follows branch for branch.

cdef struct _ShiftIteration:
    double resolution, negligible, least_share, least_share_near_pole, near_pole, indefinite, least_margin
    int max_factorizations, inverse_iterations

cdef _ShiftIteration SHIFT = _SHIFT_ITERATION._asdict()
cdef double PIVOT_FLOOR = _PIVOT_FLOOR
cdef Py_ssize_t TILE = 32  # two tiles fit in the first-level cache


def symmetrize(const double[:, :] matrix, double[:, ::1] out):
    cdef Py_ssize_t n = out.shape[0], tiles = (n + TILE - 1) // TILE, row, column, i, j
    for row in range(tiles):
        for column in range(row + 1):
            for i in range(row * TILE, min((row + 1) * TILE, n)):
                for j in range(column * TILE, min((column + 1) * TILE, i + 1)):
                    out[i, j] = out[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
    return _max_abs(n * n, &out[0, 0])


cdef bint _cholesky(blas_int n, const double* matrix, double shift, double* factor) noexcept nogil:
    cdef blas_int info
    cdef Py_ssize_t i, at
    for i in range(n):
        at = i * n + i
        memcpy(factor + at, matrix + at, (n - i) * sizeof(double))
        factor[at] += shift
    lapack.dpotrf("L", &n, factor, &n, &info)
    if info != 0:
        return False
    for i in range(n):
        at = i * n + i
        if not factor[at] * factor[at] > PIVOT_FLOOR * (matrix[at] + shift):
            return False
    return True


cdef inline void _half_solve(blas_int n, const double* factor, double* rhs) noexcept nogil:
    blas.dtrsv("L", "N", "N", &n, <double*> factor, &n, rhs, &ONE)


cdef void _solve(blas_int n, const double* factor, double* rhs) noexcept nogil:
    _half_solve(n, factor, rhs)
    blas.dtrsv("L", "T", "N", &n, <double*> factor, &n, rhs, &ONE)


def cholesky(const double[:, ::1] matrix, double shift, double[:, ::1] factor):
    cdef bint definite
    with nogil:
        definite = _cholesky(matrix.shape[0], &matrix[0, 0], shift, &factor[0, 0])
    return definite


def least_pivot(const double[:, ::1] factor):
    cdef Py_ssize_t i
    cdef double least = INFINITY
    for i in range(factor.shape[0]):
        least = min(least, factor[i, i])
    return least * least


def cholesky_solve(const double[:, ::1] factor, rhs):
    solution = rhs.copy()
    cdef double[::1] view = solution
    _solve(factor.shape[0], &factor[0, 0], &view[0])
    return solution


cdef double _shift_increment(
    double length, double target, double slope, double sensitivity
) noexcept nogil:
    cdef double root = hypot(
        slope - sensitivity * target, 2 * sqrt(slope * sensitivity) * sqrt(length)
    )
    cdef double denominator = slope + sensitivity * target + root
    return 2 * (length - target) / denominator if denominator > 0 else -INFINITY


cdef (double, double) _inverse_iteration(
    int n, const double* factor, double* vector, double* previous, bint started
) noexcept nogil:
    cdef int i
    cdef double image = 0
    if not started:
        for i in range(n):
            vector[i] = _start_entry(i)
        _scale_into(n, 1 / _norm(n, vector), vector, vector)
    for i in range(SHIFT.inverse_iterations):
        memcpy(previous, vector, n * sizeof(double))
        _solve(n, factor, vector)
        image = 1 / max(_norm(n, vector), DBL_MIN)
        _scale_into(n, image, vector, vector)
    return _dot(n, previous, vector) * image, image


cdef (double, double) _extremes(blas_int n, const double* matrix) noexcept nogil:
    cdef Py_ssize_t i
    cdef double entry, least = INFINITY, floor = INFINITY
    for i in range(n):
        entry = matrix[i * n + i]
        least = min(least, entry)
        floor = min(floor, entry + fabs(entry) - blas.dasum(&n, <double*> matrix + i * n, &ONE))
    return least, floor


cdef (double, double, double) _find_shift(
    int n, const double* matrix, double largest, const double* g, double radius, double slope,
    double shift, double rtol, double* factor, double* s, double* lowest, double* work,
) except * nogil:
    cdef double least_diagonal, spectrum_floor, length, energy, target, sensitivity, increment
    cdef double guess, curvature, image, along, gap, t, bound, wanted, uncertainty, margin, share
    cdef double last_overshoot = INFINITY, g_norm = _norm(n, g)
    cdef bint closed, started = False
    cdef int remaining

    least_diagonal, spectrum_floor = _extremes(n, matrix)
    cdef double reach = g_norm / radius if radius > 0 else sqrt(g_norm) / sqrt(slope)
    cdef double low = max(0.0, -least_diagonal)
    cdef double high = (
        (max(0.0, -spectrum_floor) + reach) * (1 + SHIFT.negligible)
        + SHIFT.negligible * largest + DBL_MIN
    )
    shift = min(shift, high)
    if shift <= low and least_diagonal <= 0:
        shift = max(sqrt(low) * sqrt(high), SHIFT.least_share * high)
    cdef bint zero_tried = least_diagonal <= 0

    for remaining in range(SHIFT.max_factorizations, -1, -1):
        _poll(n)
        closed = remaining == 0 or high - low <= SHIFT.resolution * high
        if closed:
            shift = high
        zero_tried = zero_tried or shift == 0
        if not _cholesky(n, matrix, shift, factor):
            if closed:
                break
            low = shift
            share = SHIFT.least_share_near_pole if started else SHIFT.least_share
            shift = max(sqrt(low) * sqrt(high), share * high)
            continue

        _scale_into(n, -1, g, s)
        _solve(n, factor, s)
        length, energy, target = _norm(n, s), -_dot(n, g, s), radius + slope * shift
        if fabs(length - target) <= rtol * target or (shift == 0 and length <= target):
            return shift, length, (energy + shift * length * length) / 2
        _scale_into(n, 1 / max(length, DBL_MIN), s, work)
        _half_solve(n, factor, work)
        sensitivity = _dot(n, work, work)
        increment = _shift_increment(length, target, slope, sensitivity)

        if length > target:
            if closed or (increment * sensitivity <= rtol and (shift == 0 or rtol > SHIFT.negligible)):
                return shift, length, (energy + shift * length * length) / 2
            low = shift
            if length - target >= last_overshoot:
                increment = max(increment, sqrt(shift) * sqrt(high) - shift)
            last_overshoot = length - target
            shift = min(max(shift + increment, shift * (1 + SHIFT.resolution)), (low + high) / 2)
            continue

        high, guess = shift, shift + increment
        if not closed and not started and guess > low and increment * sensitivity > -SHIFT.near_pole:
            shift = guess
            continue
        if not closed and guess <= 0 and not zero_tried and low == 0:
            shift = 0
            continue

        curvature, image = _inverse_iteration(n, factor, lowest, work, started)
        started = True
        if curvature < SHIFT.indefinite * shift:
            along, gap = _dot(n, s, lowest), (target - length) * (target + length)
            t = copysign(gap / max(fabs(along) + sqrt(along * along + gap), DBL_MIN), along)
            bound = energy + shift * target * target
            if closed or fabs(t) * target * image <= rtol * bound:
                _axpy(n, t, lowest, s)
                return shift, target, (bound - t * t * curvature) / 2
        elif closed or (shift * sensitivity <= SHIFT.negligible and shift <= SHIFT.negligible * largest):
            wanted = length / slope if slope > 0 else 0
            _symmetric_product(n, matrix, s, 1, work)
            _axpy(n, 1, g, work)
            _axpy(n, wanted, s, work)
            _solve(n, factor, work)
            _axpy(n, -1, work, s)
            length = _norm(n, s)
            return wanted, length, (wanted * length * length - _dot(n, g, s)) / 2

        low = min(max(low, shift - curvature), high)
        uncertainty = sqrt(max((image - curvature) * (image + curvature), 0.0))
        margin = min(max(uncertainty, SHIFT.least_margin * (high - low)), (high - low) / 2)
        shift = guess if low < guess < high else low + margin
    memset(s, 0, n * sizeof(double))
    return high, 0, 0


def dense_shift(
    const double[:, ::1] matrix, double largest, const double[::1] g, double radius,
    double slope, double shift, double rtol, double[:, ::1] factor, double[::1] step,
):
    cdef int n = g.shape[0]
    cdef double* work = _allocate(2 * n)
    cdef (double, double, double) found
    try:
        with nogil:
            found = _find_shift(
                n, &matrix[0, 0], largest, &g[0], radius, slope, shift, rtol, &factor[0, 0],
                &step[0], work, work + n,
            )
    finally:
        free(work)
    return found
