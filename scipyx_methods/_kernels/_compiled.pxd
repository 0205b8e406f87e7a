# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
# What the routine solver may call. The smallest loops are inline, so that it pays for no call.

from cython cimport final, floating
from libc.math cimport INFINITY, cos, fabs, nextafter, sqrt
from libc.string cimport memcpy
from scipy.linalg cimport cython_blas as blas

include "blas_int.pxi"  # setup.py writes it, for the SciPy that is there

cdef enum:  # the state of a row in `quadratic_step`
    HELD = 1
    VIOLATED = 2
    AT_EDGE = 3
cdef enum:
    LINEAR, HUBER, SOFT_L1, CAUCHY, ARCTAN


@final
cdef class _Arena:
    """Hands out arrays of doubles, which all last as long as it does."""

    cdef double *chunk
    cdef double *unused
    cdef Py_ssize_t room

    cdef double* take(self, Py_ssize_t count) except NULL
    cdef double* zeros(self, Py_ssize_t count) except NULL


cdef class _QuadraticSolver:
    cdef int n, held
    cdef double value, length

    cdef bint run(
        self, const double* H, const double* g, const double* A, const double* lower, const double* upper,
        const double* weights, const double* constraint_noise, const double* errors, const double* scale,
        double radius, double dependent, double flat, Py_ssize_t* state, double* s, double* y, double* basis,
    ) except -1 nogil


cdef double* _allocate(Py_ssize_t count) except NULL
cdef double* _data(array) except NULL
cdef _array(shape, const double* values, Py_ssize_t count)
cdef int _read_array(value, int rows, int columns, double* out) except -1
cdef int _read(value, int rows, int columns, double* out) except -1
cdef int _read_spread(value, int size, double* out) except -1
cdef Py_ssize_t _length(value) except -1

cdef bint _cholesky(blas_int n, const double* matrix, double shift, double* factor) noexcept nogil
cdef void _solve(blas_int n, const double* factor, double* rhs) noexcept nogil
cdef (double, double, double) _find_shift(
    int n, const double* matrix, double largest, const double* g, double radius, double slope,
    double shift, double rtol, double* factor, double* s, double* lowest, double* work,
) except * nogil

cdef void _symmetric_product(
    blas_int n, const double* upper, const double* vector, double weight, double* out
) noexcept nogil
cdef void _bfgs_update(
    blas_int n, double* upper, const double* s, const double* y, double growth, double* partner
) noexcept nogil
cdef void _two_loop(
    Py_ssize_t n, int count, const floating* pairs, const double* facts, int i, const double* diagonal,
    bint uniform, double* q, double* weights,
) noexcept nogil
cdef double _store_pair(
    Py_ssize_t n, const double* old_x, const double* x, const double* old_g, const double* g, bint masked,
    floating* pair, double* facts,
) noexcept nogil
cdef double _update_diagonal(Py_ssize_t n, const floating* pair, const double* facts, double* diagonal) noexcept nogil

cdef (double, double) _orthogonal_newton(
    int n, const double* g, const double* s, const double* across, double* move
) noexcept
cdef (double, double) _secant_pair(
    int n, const double* s, const double* old_g, const double* new_g, double* y, double* rhs
) noexcept
cdef double _secant_move(
    int n, const double* s, const double* y, const double* g, double weight, double curvature,
    double reach, double* move,
) noexcept

cdef _QuadraticSolver _quadratic_solver(int n, int m)
cdef double _step_reduction(
    int n, int m, const double* A, const double* s, const double* y, const double* constraint_noise,
    double value,
) noexcept
cdef void _next_penalties(
    int m, const double* y, double margin, const double* weights, double least, const double* old,
    bint falling, double* out,
) noexcept
cdef bint _damped_update(
    Py_ssize_t n, const double* B, const double* s, const double* y, const double* scale, bint resize,
    double damping, double most_shrinking, double* out,
) except -1

cdef (double, double, double) _rho(int loss, double z) noexcept nogil
cdef int _loss_named(name) except -1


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
    cdef blas_int size = n, stride = 1
    return blas.dnrm2(&size, <double*> a, &stride)


cdef inline void _axpy(int n, double weight, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += weight * a[i]


cdef inline void _scale_into(int n, double weight, const double* a, double* out) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = weight * a[i]


cdef inline double _max_gap(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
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


cdef inline double _start_entry(int i) noexcept nogil:
    """Of `start_vector`, before that is normalised."""
    return cos((i + 1.0) * (i + 1.0))


cdef inline double _step_asked_for(double x, double share) noexcept nogil:
    """The user's difference step, or 0 if it would not change x. See `StepRule.steps`."""
    cdef double step = share * fabs(x)
    return step if x + step != x and step >= 1e-300 else 0


cdef inline _vector(Py_ssize_t n, const double* values):
    return _array(n, values, n)
