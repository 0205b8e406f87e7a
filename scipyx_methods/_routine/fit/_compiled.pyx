# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""The coroutine of curves.py as a state machine: `_feed` takes the values at `point`, and sets the next."""

from cpython.ref cimport Py_INCREF
from cpython.sequence cimport PySequence_GetItem
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from ..._kernels._compiled cimport (
    LINEAR, _Arena, _axpy, _copy, _data, _dot, _loss_named, _max_abs, _norm, _read, _read_spread, _rho, _scale_into,
    _step_asked_for, _vector,
)
from .. cimport limits

from numpy import empty, intp, ndarray

from ..._inputs.errors import is_fatal
from ..._kernels._compiled import plain_limits, plain_vector
from ..._model.differences import thresholds as _differences
from ..._model.problem import thresholds as _problem
from ..._solvers.steps import thresholds as _steps
from ..._solvers.stopping import thresholds as _stopping
from .. import thresholds as _routine
from . import table as _table

cdef int OUTCOME = _table.OUTCOME, COST = _table.COST, ITERATIONS = _table.ITERATIONS, CALLS = _table.CALLS
cdef int TRIALS = _table.TRIALS, JACOBIANS = _table.JACOBIANS, PARAMETERS = _table.PARAMETERS
cdef int WAITING = _table.WAITING, CONVERGED = _table.CONVERGED, UNFINISHED = _table.UNFINISHED, UNDEFINED = _table.UNDEFINED

cdef double CHECK_SHARE = _differences.CHECK_SHARE
cdef double CHECK_LIMIT = _differences.CHECK_LIMIT
cdef double CROOKED = _differences.CROOKED
cdef double NOISE_ULPS = _problem.NOISE_ULPS
cdef double LEAST_CURVATURE = _problem.LEAST_CURVATURE
cdef limits.FitStepThresholds FIT_STEP = _problem.FIT_STEP._asdict()
cdef limits.TrustRadiusThresholds TRUST_RADIUS = _steps.TRUST_RADIUS._asdict()
cdef limits.FitThresholds FIT = _stopping.FIT._asdict()
cdef limits.RoutineFitThresholds ROUTINE_FIT = _routine.ROUTINE_FIT._asdict()

cdef enum:  # what the values are for
    FOR_START, FOR_COLUMN, FOR_VERDICT, FOR_LAST_STEP, FOR_TRIAL, FOR_JACOBIAN, FOR_NOISE


cdef struct _Curve:
    int n, m, stage, column, patience, loss, idle
    bint bare  # whether the values are residuals
    double variation  # the greatest that those have had
    bint last, gaps, given, final, linearized  # the last: whether g is that of the iterate
    double last_fall
    double *tolerances  # ftol, xtol and gtol, and then what each has measured. NULL by default
    const double *relative  # the user's difference steps, as shares of p. NULL by default
    double least_share  # of the cost, that a step must gain by the default test
    double square  # of the scale of the loss
    double *robust  # with a loss or counts: the weights of the model, to which `w` points
    double floor  # of the variance of a count. 0 unless y holds counts
    const double *counted  # for counts: zero where a point is left out
    double f, radius, previous_reduction, full_reduction, predicted
    double promised  # by the step within the radius, while the full one is tried. Otherwise 0
    bint full_rank
    double slow, negligible, noise, terms, share, blurred, condition, squares
    const double *y
    const double *w
    const double *lower
    const double *upper
    double *row
    double *kept
    double *values
    double *r
    double *J
    double *gram
    double *matrix
    double *factor
    double *p
    double *point
    double *last_step
    double *steps
    double *offsets
    double *first_sizes
    double *largest
    double *norms
    double *scale
    double *g
    double *slopes
    double *s
    double *free
    double *work


cdef int _lay_out(_Curve* c, Py_ssize_t n, Py_ssize_t m, _Arena a) except -1:
    c.n, c.m, c.values, c.r, c.J = n, m, a.take(m), a.take(m), a.take(n * m)
    c.gram, c.matrix, c.factor = a.take(n * n), a.take(n * n), a.take(n * n)
    c.p, c.point, c.last_step, c.steps, c.offsets = a.take(n), a.take(n), a.take(n), a.take(n), a.take(n)
    c.first_sizes, c.largest, c.norms, c.scale, c.g = a.take(n), a.take(n), a.take(n), a.take(n), a.take(n)
    c.slopes, c.s, c.free, c.work = a.take(n), a.take(n), a.take(n), a.take(n)
    return 0


cdef void _begin_curve(
    _Curve* c, const double* y, const double* w, const double* p, const double* box, double errors,
    int patience, double* row, double* kept,
) noexcept nogil:
    cdef int i, counted = 0, movable = 0
    c.y, c.w, c.lower, c.upper, c.row, c.kept = y, w, box, box + c.n, row, kept
    c.stage, c.patience, c.radius, c.previous_reduction = FOR_START, patience, 0, 0
    c.loss, c.given, c.final, c.linearized = LINEAR, False, False, False
    c.bare, c.variation, c.floor, c.idle = False, 0, 0, 0
    c.promised, c.last_fall, c.tolerances = 0, INFINITY, NULL
    c.relative, c.least_share = NULL, FIT.negligible_reduction
    for i in range(c.m):
        counted += w[i] != 0
    for i in range(c.n):
        c.point[i], c.first_sizes[i], c.largest[i] = p[i], max(fabs(p[i]), 1.0), 0
        c.steps[i] = sqrt(DBL_EPSILON) * (1.0 if fabs(p[i]) < 1e-100 else fabs(p[i]))
        movable += _movable(c, i)
    c.gaps, c.squares = counted < c.m, _dot(c.m, w, w)
    c.share = errors * errors / max(counted - movable, 1)
    c.slow = FIT.slow_errors * FIT.slow_errors / max(counted - movable, 1) if errors else 0
    c.blurred = max(FIT.blurred, ROUTINE_FIT.blurred_errors * errors)
    if not movable:
        c.patience = 0


cdef inline bint _movable(_Curve* c, int j) noexcept nogil:
    return c.lower[j] < c.upper[j]


cdef inline double _inside(_Curve* c, int j, double value) noexcept nogil:
    return min(max(value, c.lower[j]), c.upper[j])


cdef inline double _sample_position(_Curve* c, int j) noexcept nogil:
    cdef double ahead = _inside(c, j, c.p[j] + c.steps[j]), behind = _inside(c, j, c.p[j] - c.steps[j])
    return ahead if ahead - c.p[j] >= (c.p[j] - behind) / 2 else behind


cdef inline void _weigh(
    _Curve* c, const double* a, const double* b, double factor, double* out
) noexcept nogil:
    """``factor w (a - b)``"""
    cdef int i
    cdef const double* w = c.w
    for i in range(c.m):
        out[i] = (a[i] - b[i]) * w[i] * factor
    for i in range(c.m if c.gaps else 0):
        if w[i] == 0:
            out[i] = 0


cdef bint _factor(int n, const double* matrix, double shift, double* L) noexcept nogil:
    """Cholesky's lower triangle, with the reciprocals of its diagonal."""
    cdef int i, j, k
    cdef double total
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i * n + j]
            for k in range(j):
                total -= L[i * n + k] * L[j * n + k]
            if j < i:
                L[i * n + j] = total * L[j * n + j]
            elif total + shift > ROUTINE_FIT.least_pivot * (matrix[i * n + i] + shift):
                L[i * n + i] = 1 / sqrt(total + shift)
            else:
                return False
    return True


cdef inline void _forward(int n, const double* L, double* v) noexcept nogil:
    cdef int i, k
    for i in range(n):
        for k in range(i):
            v[i] -= L[i * n + k] * v[k]
        v[i] *= L[i * n + i]


cdef inline void _backward(int n, const double* L, double* v) noexcept nogil:
    cdef int i, k
    for i in reversed(range(n)):
        for k in range(i + 1, n):
            v[i] -= L[k * n + i] * v[k]
        v[i] *= L[i * n + i]


cdef double _solve_within(_Curve* c, double radius) noexcept nogil:
    cdef int n = c.n
    cdef double shift = 0, length
    for _ in range(ROUTINE_FIT.max_factorizations):
        if not _factor(n, c.matrix, shift, c.factor):
            shift = max(ROUTINE_FIT.shift_growth * shift, ROUTINE_FIT.singular_shift)
            continue
        _scale_into(n, -1, c.slopes, c.s)
        _forward(n, c.factor, c.s)
        _backward(n, c.factor, c.s)
        length = _norm(n, c.s)
        if length <= ROUTINE_FIT.radius_overshoot * radius:
            return shift
        _scale_into(n, 1 / length, c.s, c.work)
        _forward(n, c.factor, c.work)
        shift += (length / radius - 1) / _dot(n, c.work, c.work)
    memset(c.s, 0, n * sizeof(double))
    return INFINITY


cdef void _move_to(_Curve* c, const double* values, double f) noexcept nogil:
    cdef int j
    c.last_fall = INFINITY if c.stage == FOR_START else c.f - f
    for j in range(c.n):
        c.last_step[j] = INFINITY if c.stage == FOR_START else c.point[j] - c.p[j]
    c.f = c.row[COST] = f
    c.linearized = False
    memcpy(c.p, c.point, c.n * sizeof(double))
    memcpy(c.row + PARAMETERS, c.p, c.n * sizeof(double))
    memcpy(c.values, values, c.m * sizeof(double))
    if c.kept:
        memcpy(c.kept, values, c.m * sizeof(double))


cdef double _half_deviance(_Curve* c, const double* values) noexcept nogil:
    cdef int i
    cdef double total = 0, y, mean
    for i in range(c.m):
        if c.counted[i]:
            y, mean = c.y[i], c.floor if values[i] < c.floor else values[i]
            total += mean - y - (y * log(mean / y) if y else 0)
            if values[i] < mean:
                total += (values[i] - mean) * ((values[i] + mean) / 2 - y) / mean
    return total


cdef double _cost(_Curve* c, const double* values) noexcept nogil:
    cdef int i
    cdef double cost = 0
    if c.floor:
        cost = _half_deviance(c, values)
    elif c.loss == LINEAR:
        _weigh(c, values, c.y, 1, c.r)
        cost = _dot(c.m, c.r, c.r) / 2
    elif _max_abs(c.m, values) < INFINITY:
        for i in range(c.m):
            cost += _rho(c.loss, values[i] * values[i] / c.square)[0] * c.square / 2
    else:
        return INFINITY
    return cost if cost < INFINITY else INFINITY


cdef void _weigh_residuals(_Curve* c) noexcept nogil:
    """At the iterate. A loss gives the weights, so that the model has its slope and curvature."""
    cdef int i
    cdef double z, first, second
    if c.floor:
        for i in range(c.m):
            c.robust[i] = 1 / sqrt(max(c.values[i], c.floor)) if c.counted[i] else 0
        c.squares = _dot(c.m, c.robust, c.robust)
    if c.loss == LINEAR:
        _weigh(c, c.values, c.y, 1, c.r)
        return
    for i in range(c.m):
        z = c.values[i] * c.values[i] / c.square
        _, first, second = _rho(c.loss, z)
        c.robust[i] = sqrt(max(first + 2 * second * z, LEAST_CURVATURE * fabs(first) + DBL_MIN))
        c.r[i] = c.values[i] * first / c.robust[i]
    c.squares = _dot(c.m, c.robust, c.robust)


cdef int _differentiate(_Curve* c) noexcept nogil:
    cdef int j
    c.patience -= 1
    if c.patience < 0:
        return UNFINISHED
    for j in range(c.n if c.relative else 0):
        c.steps[j] = _step_asked_for(c.p[j], c.relative[j]) or c.steps[j]
    if c.loss != LINEAR or c.floor:
        _weigh_residuals(c)
    c.column, c.stage = -1, FOR_JACOBIAN if c.given else FOR_COLUMN
    return WAITING if c.given else _next_column(c)


cdef int _next_column(_Curve* c) noexcept nogil:
    cdef int j = c.column + 1
    while j < c.n and not _movable(c, j):
        memset(c.J + <Py_ssize_t> j * c.m, 0, c.m * sizeof(double))
        c.offsets[j] = 0
        j += 1
    if j == c.n:
        return _plan(c)
    c.point[j] = _sample_position(c, j)
    c.column, c.offsets[j] = j, c.point[j] - c.p[j]
    return WAITING


cdef bint _choose_steps(_Curve* c, double size, double total) noexcept nogil:
    """`size` is the norm of the weighted values, and `total` their product with the weights."""
    cdef int j
    cdef bint sound = True
    cdef double least = ROUTINE_FIT.least_variation * ROUTINE_FIT.least_variation
    cdef double variation = sqrt(max(1 - (total / size) ** 2 / c.squares, least)) * size if size else 0
    if c.bare:
        c.variation = max(c.variation, variation)
        variation = max(variation, min(c.variation, c.terms), ROUTINE_FIT.hidden_variation * c.terms)
    cdef double best, change = sqrt(DBL_EPSILON * c.terms * variation)
    for j in range(c.n):
        best = change / c.norms[j] if c.norms[j] > 0 else INFINITY
        best = min(best, ROUTINE_FIT.difference_change * c.steps[j])
        best = min(best, ROUTINE_FIT.longest_difference * max(fabs(c.p[j]), 1.0))
        c.steps[j] = max(best, ROUTINE_FIT.shortest_difference * fabs(c.p[j]) + 1e-100)
        sound &= not ROUTINE_FIT.difference_change * c.steps[j] < fabs(c.offsets[j])
    return sound


cdef void _scaled(_Curve* c, const double* scale, const double* free, double* out) noexcept nogil:
    cdef int i, j, n = c.n
    for i in range(n):
        c.work[i] = 1 / scale[i]
        for j in range(i + 1):
            out[i * n + j] = c.gram[i * n + j] * c.work[i] * c.work[j] if free[i] and free[j] else i == j


cdef double _length_for_xtol(_Curve* c, const double* step) noexcept nogil:
    """Its norm, or inf unless it is short for each parameter."""
    cdef int j
    cdef double xtol = c.tolerances[1]
    for j in range(c.n):
        if not fabs(step[j]) <= xtol * (xtol + fabs(c.p[j])):
            return INFINITY
    return _norm(c.n, step)


cdef bint _meets_tolerance(_Curve* c) noexcept nogil:
    cdef int j, n = c.n
    cdef double* tests = c.tolerances
    tests[3], tests[5] = max(c.last_fall, c.full_reduction) / c.f if c.f else 0, 0
    for j in range(n):
        c.work[j], tests[5] = c.s[j] / c.scale[j], max(tests[5], c.free[j] * fabs(c.g[j]))
    if c.full_reduction <= c.negligible:
        tests[4] = _norm(n, c.work)
    else:
        tests[4] = max(_length_for_xtol(c, c.work), _length_for_xtol(c, c.last_step))
    return tests[3] <= tests[0] or tests[4] <= tests[1] * (tests[1] + _norm(n, c.p)) or tests[5] <= tests[2]


cdef int _plan(_Curve* c) noexcept nogil:
    """With a new Jacobian. `r` holds the residuals, and is then free."""
    cdef int i, j, n = c.n, m = c.m
    cdef double* column
    c.terms, c.linearized = 0, True
    c.row[JACOBIANS] += not c.given  # a call of `jac` is counted as it is made
    for i in range(n):
        column = c.J + <Py_ssize_t> i * m
        for j in range(i + 1):
            c.gram[i * n + j] = c.gram[j * n + i] = _dot(m, column, c.J + <Py_ssize_t> j * m)
        c.g[i], c.norms[i] = _dot(m, column, c.r), sqrt(c.gram[i * n + i])
        c.terms += c.norms[i] * fabs(c.p[i])
    for i in range(m):
        c.r[i] = c.w[i] * c.values[i]
    for i in range(m if c.gaps else 0):
        if c.w[i] == 0:
            c.r[i] = 0
    cdef double size = _norm(m, c.r)
    c.terms += size
    if not c.terms < INFINITY:
        return UNFINISHED
    if not (c.given or _choose_steps(c, size, _dot(m, c.r, c.w)) or c.relative):
        _weigh_residuals(c)
        return _differentiate(c)

    for j in range(n):
        c.largest[j] = max(c.largest[j], c.norms[j])
        c.scale[j] = c.largest[j] if c.largest[j] > 1e-150 else 1
        c.free[j] = _movable(c, j) and not (c.p[j] <= c.lower[j] if c.g[j] > 0 else c.p[j] >= c.upper[j])
        c.slopes[j] = c.free[j] * c.g[j] / c.scale[j]
    _scaled(c, c.scale, c.free, c.matrix)
    cdef double shift = _solve_within(c, INFINITY), rounding = DBL_EPSILON * c.terms
    cdef double negligible = max(max(c.least_share, c.share) * c.f, rounding * rounding / 2)
    size = sqrt(2 * c.f)
    c.full_reduction = -_dot(n, c.slopes, c.s) / 2
    c.noise = 2 * DBL_EPSILON * size * (2 * size + c.terms)
    c.negligible, c.full_rank = negligible, shift == 0
    if _meets_tolerance(c) if c.tolerances else c.full_reduction <= negligible:
        return _ask_to_confirm(c, FOR_VERDICT) if shift == 0 else UNFINISHED
    if c.full_reduction <= negligible and c.last_fall <= max(negligible, c.noise):
        return UNFINISHED
    if (c.final or c.relative) and not (c.radius or c.given):
        return _ask_to_check(c, FOR_NOISE)
    return _choose_step(c)


cdef int _choose_step(_Curve* c) noexcept nogil:
    cdef int j, n = c.n
    cdef double size = sqrt(2 * c.f)
    if not c.radius:
        for j in range(n):
            c.work[j] = c.scale[j] * c.p[j] * c.free[j]
        c.radius = max(min(FIT_STEP.first_share * _norm(n, c.work), FIT_STEP.greatest_radius * size), FIT_STEP.least_radius * size)
    cdef double share = max(FIT.last_reduction, ROUTINE_FIT.last_errors * ROUTINE_FIT.last_errors * c.share)
    c.last = (
        not (c.final or c.given or c.tolerances)
        and c.full_reduction <= share * c.f
        and c.full_reduction * c.full_reduction <= c.negligible * c.previous_reduction
        and _norm(n, c.s) <= c.radius
    )
    if c.last:
        return _ask_to_confirm(c, FOR_LAST_STEP) if c.full_rank else UNFINISHED
    if not (c.row[ITERATIONS] or c.given or c.share) and c.radius < _norm(n, c.s) <= TRUST_RADIUS.growth * c.radius:
        _consider_full_step(c)
    return _propose(c)


cdef void _consider_full_step(_Curve* c) noexcept nogil:
    """Set `promised` if it is worth a trial beyond the first radius."""
    cdef int j, n = c.n
    cdef double promised = 0
    _solve_within(c, c.radius)
    for j in range(n):
        c.work[j] = c.s[j] / c.scale[j]
    for j in range(n):
        promised -= c.work[j] * (c.g[j] + _dot(n, c.gram + j * n, c.work) / 2)
    if c.full_reduction - promised > ROUTINE_FIT.worth_longer * (c.f - promised):
        c.promised = promised
    _solve_within(c, INFINITY)


cdef int _ask_to_confirm(_Curve* c, int stage) noexcept nogil:
    cdef int i, j, n = c.n
    cdef double* inverse = c.row + PARAMETERS + n
    cdef double* scale = c.point
    for j in range(n):
        c.free[j], scale[j] = _movable(c, j), c.norms[j] if _movable(c, j) else 1
        if not scale[j]:
            return UNFINISHED
    _scaled(c, scale, c.free, inverse)
    if not _factor(n, inverse, 0, c.factor):
        return UNFINISHED
    c.condition = 0
    for i in range(n):
        memset(inverse + i * n, 0, n * sizeof(double))
        inverse[i * n + i] = c.free[i]
        _forward(n, c.factor, inverse + i * n)
        _backward(n, c.factor, inverse + i * n)
        c.condition += inverse[i * n + i]
        for j in range(i + 1):
            inverse[i * n + j] = inverse[j * n + i] = inverse[i * n + j] * c.work[i] * c.work[j]
    if c.given:
        if c.full_reduction <= FIT.negligible_reduction * c.f or (c.tolerances and c.tolerances[3] <= c.tolerances[0]):
            return CONVERGED
        c.condition = 1
        c.row[TRIALS] += 1
        for j in range(n):
            c.steps[j] = sqrt(DBL_EPSILON) * max(fabs(c.p[j]), c.terms / c.norms[j])
            c.offsets[j] = _sample_position(c, j) - c.p[j]
    return _ask_to_check(c, stage)


cdef int _ask_to_check(_Curve* c, int stage) noexcept nogil:
    cdef int j
    for j in range(c.n):
        c.point[j] = c.p[j] + CHECK_SHARE * c.offsets[j]
    c.stage = stage
    return WAITING


cdef bint _confirmed(_Curve* c, const double* sample) noexcept nogil:
    cdef int j
    cdef double signal = 0, least = INFINITY
    _weigh(c, sample, c.values, 1, c.r)
    for j in range(c.n):
        if _movable(c, j):
            _axpy(c.m, c.p[j] - c.point[j], c.J + <Py_ssize_t> j * c.m, c.r)
            signal += c.norms[j] * fabs(c.point[j] - c.p[j])
            least = min(least, c.norms[j] * fabs(c.offsets[j]))
    if c.stage == FOR_NOISE:
        return _norm(c.m, c.r) <= (CROOKED if c.relative else CHECK_LIMIT) * signal + NOISE_ULPS * DBL_EPSILON * c.terms
    cdef double allowed = c.blurred / sqrt(c.condition)
    return _norm(c.m, c.r) / signal <= allowed and DBL_EPSILON * c.terms / 4 / least <= allowed


cdef int _propose(_Curve* c) noexcept nogil:
    cdef int j, n = c.n
    cdef bint reckless = False
    if not c.promised and _norm(n, c.s) > c.radius:
        _solve_within(c, c.radius)
    for j in range(n):
        c.point[j] = _inside(c, j, c.p[j] + c.s[j] / c.scale[j])
        c.work[j] = c.point[j] - c.p[j]
        if fabs(c.work[j]) > FIT_STEP.reckless * max(fabs(c.p[j]), c.first_sizes[j]):
            reckless |= c.norms[j] < FIT_STEP.faded * c.scale[j]
    c.predicted = 0
    for j in range(n):
        c.predicted -= c.work[j] * (c.g[j] + _dot(n, c.gram + j * n, c.work) / 2)
    c.stage = FOR_TRIAL
    return WAITING if c.predicted > 0 and not reckless else _reject(c, -INFINITY)


cdef int _reject(_Curve* c, double actual) noexcept nogil:
    if c.promised:
        c.promised = 0
        return _propose(c)
    c.patience -= 1
    if c.full_reduction <= FIT.stalled_reduction * c.f or c.patience < 0:
        return UNFINISHED
    cdef double cut = TRUST_RADIUS.mild_cut if actual > -c.predicted else TRUST_RADIUS.sharp_cut
    c.radius, c.last = _norm(c.n, c.s) * cut, False
    return _propose(c)


cdef int _feed(_Curve* c, const double* values) noexcept nogil:
    """The outcome, which is `WAITING` if there is a next point."""
    cdef int j = c.column
    cdef bint exact
    if c.stage == FOR_COLUMN:
        _weigh(c, values, c.values, 1 / c.offsets[j], c.J + <Py_ssize_t> j * c.m)
        c.point[j] = c.p[j]
        return _next_column(c)
    if c.stage == FOR_VERDICT:
        return CONVERGED if _confirmed(c, values) else UNFINISHED
    if c.stage == FOR_NOISE:
        return _choose_step(c) if _confirmed(c, values) else UNFINISHED
    if c.stage == FOR_LAST_STEP:
        return _propose(c) if _confirmed(c, values) else UNFINISHED

    cdef double cost = _cost(c, values)
    c.row[TRIALS] += 1
    if c.stage == FOR_START:
        _move_to(c, values, cost)
        return _differentiate(c) if cost < INFINITY else UNDEFINED
    cdef double actual = c.f - cost, predicted = c.predicted, length = _norm(c.n, c.s)
    cdef double ratio = TRUST_RADIUS.accept_ratio if c.row[ITERATIONS] else ROUTINE_FIT.first_ratio
    if not (actual >= ratio * predicted or fabs(actual - predicted) <= c.noise):
        return _reject(c, actual)
    if c.promised and not actual > max(c.promised, TRUST_RADIUS.good_ratio * predicted):
        return _reject(c, actual)
    c.promised = 0
    _move_to(c, values, cost)
    c.row[ITERATIONS] += 1
    if (
        c.last
        and fabs(actual - c.full_reduction) <= ROUTINE_FIT.last_misfit * c.full_reduction + c.noise
        and predicted > ROUTINE_FIT.last_unclipped * c.full_reduction
    ):
        return CONVERGED
    c.idle = c.idle + 1 if actual < min(c.slow * c.f, ROUTINE_FIT.idle_share * c.full_reduction) else 0
    if c.idle == ROUTINE_FIT.idle_steps:
        return UNFINISHED
    c.previous_reduction = predicted if predicted <= c.noise else actual
    if c.previous_reduction < TRUST_RADIUS.poor_ratio * predicted:
        c.radius = TRUST_RADIUS.mild_cut * length
    elif c.previous_reduction > TRUST_RADIUS.good_ratio * predicted:
        exact = fabs(actual - predicted) < TRUST_RADIUS.exact_misfit * predicted
        c.radius = max(c.radius, (TRUST_RADIUS.exact_growth if exact else TRUST_RADIUS.growth) * length)
    return _differentiate(c)


cdef bint _meets_edge(_Curve* c, const double* source, error) except -1:
    cdef int j
    for j in range(0 if c.stage == FOR_START else c.n):
        if (c.point[j] <= c.lower[j] or c.point[j] >= c.upper[j]) and c.point[j] != source[j]:
            return not is_fatal(error)
    return False


def fit_curve(model, tuple leading, y, weights, start, box, double errors, int patience, row, fitted):
    cdef int j, outcome = WAITING, first = len(leading), n = len(start), m = len(y)
    cdef _Curve c
    cdef _Arena arena = _Arena.__new__(_Arena)
    point = empty(n)  # its items are NumPy's floats, which do not raise
    cdef double* at = _data(point)
    cdef double* counts = _data(row)
    cdef double* sample = arena.take(m)
    _lay_out(&c, n, m, arena)
    _begin_curve(&c, _data(y), _data(weights), _data(start), _data(box), errors, patience, counts, _data(fitted))
    counts[OUTCOME] = UNFINISHED
    while outcome == WAITING:
        counts[CALLS] += 1
        _copy(n, c.point, at)
        arguments = PyTuple_New(first + n)
        for j in range(first + n):
            item = leading[j] if j < first else PySequence_GetItem(point, j - first)
            Py_INCREF(item)
            PyTuple_SET_ITEM(arguments, j, item)
        try:
            values = model(*arguments)
        except Exception as error:
            if _meets_edge(&c, c.p, error):
                return {}
            raise
        if not _read(values, 1, m, sample):
            return {point.tobytes(): values}
        outcome = _feed(&c, sample)
    counts[OUTCOME] = outcome
    return {}


def read_curve(xdata, ydata, p0, sigma, bounds):
    cdef Py_ssize_t i, m, n, movable = 0
    for data in xdata, ydata:
        if isinstance(data, float) or type(data) is int or (type(data) is ndarray and data.ndim != 1):
            return None
    x, y, start = plain_vector(xdata), plain_vector(ydata), plain_vector(p0)
    if x is None or y is None or start is None:
        return None
    m, n = len(y), len(start)
    box, weights = plain_limits(bounds, start), empty(m)
    cdef double* w = _data(weights)
    if box is None or n >= m or not _read_spread(1.0 if sigma is None else sigma, m, w):
        return None
    for i in range(0 if sigma is None else m):
        if not 0 < fabs(w[i]) < INFINITY:
            return None
        w[i] = 1 / w[i]
    cdef double* sides = _data(box)
    for i in range(n):
        movable += sides[i] < sides[n + i]
    return x, y, weights, start, box, m - movable


cdef int _take_jacobian(_Curve* c, given, double* spare) except -1:
    """The outcome, as from `_feed`."""
    cdef Py_ssize_t i, j, n = c.n, m = c.m
    if not _read(given, m, n, spare):
        return UNFINISHED
    for j in range(n):
        for i in range(m):
            c.J[j * m + i] = spare[i * n + j] * c.w[i]
    return _plan(c)


cdef void _export(_Curve* c, double* jacobian) noexcept:
    cdef Py_ssize_t i, j, m = c.m
    cdef double z, first, second
    _copy(c.n * m, c.J, jacobian)
    for i in range(0 if c.loss == LINEAR else m):
        z = c.values[i] * c.values[i] / c.square
        _, first, second = _rho(c.loss, z)
        z = sqrt(max(first + 2 * second * z, DBL_EPSILON)) / c.w[i]
        for j in range(c.n):
            jacobian[j * m + i] *= z


cdef list _columns_ahead(_Curve* c):
    """The points of the Jacobian that has just been begun."""
    cdef list points = []
    cdef int j
    for j in range(c.n):
        if _movable(c, j):
            points.append(_vector(c.n, c.p))
            points[len(points) - 1][j] = _sample_position(c, j)
    return points


def fit_residuals(
    fun, first, tuple args, jac, start, box, loss, tolerances, relative, double least_share, int patience, row, fitted,
    jacobian, gradient, point, dict known, dict slopes, watch, ahead,
):
    cdef int n = len(start), m = len(fitted), outcome = WAITING, watched = 0, announced = -1
    cdef Py_ssize_t i
    cdef _Curve c
    cdef _Arena arena = _Arena.__new__(_Arena)
    cdef bint stopped = False
    cdef double* at = _data(point)
    cdef double* counts = _data(row)
    cdef double* sample = arena.take(m)
    cdef double* weights = arena.take(m)
    cdef double* spare = arena.take(0 if jac is None else <Py_ssize_t> n * m)
    for i in range(m):
        weights[i] = 1
    _lay_out(&c, n, m, arena)
    _begin_curve(&c, arena.zeros(m), weights, _data(start), _data(box), 0, patience, counts, _data(fitted))
    c.bare, c.least_share = True, least_share
    c.given, c.final, c.robust, counts[OUTCOME] = jac is not None, jacobian is not None, weights, UNFINISHED
    if tolerances is not None:
        c.tolerances = _data(tolerances)
    if relative is not None:
        c.relative = _data(relative)
    if loss is not None:
        c.loss, c.square = _loss_named(loss[0]), loss[1]
    while outcome == WAITING and not stopped:
        _copy(n, c.point, at)
        if c.stage == FOR_JACOBIAN:
            counts[JACOBIANS] += 1
            try:
                given = jac(point.copy(), *args)
            except Exception as error:
                if _meets_edge(&c, _data(start), error):
                    break
                raise
            outcome = _take_jacobian(&c, given, spare)
            slopes.clear()
            slopes[point.tobytes()] = given.copy() if hasattr(given, "copy") else given
        else:
            if ahead is not None and c.stage == FOR_COLUMN and announced < counts[JACOBIANS]:
                announced = <int> counts[JACOBIANS]
                ahead(_columns_ahead(&c))
            counts[CALLS] += 1
            try:
                values = first if c.stage == FOR_START else fun(point.copy(), *args) if args else fun(point.copy())
            except Exception as error:
                if _meets_edge(&c, c.p, error):
                    break
                raise
            if not _read(values, 1, m, sample):
                known.setdefault(point.tobytes(), values)
                break
            if not c.radius:
                known.setdefault(point.tobytes(), _vector(m, sample))
            outcome = _feed(&c, sample)
        if watch is not None and watched < counts[ITERATIONS] and c.linearized:
            watched += 1
            stopped = watch(_vector(n, c.g))
    counts[OUTCOME] = outcome or UNFINISHED
    if c.final and (stopped or outcome == CONVERGED):
        _export(&c, _data(jacobian))
        _copy(n, c.g, _data(gradient))


def fit_curves(
    model, const double[:, ::1] y, const double[:, ::1] weights, const double[:, ::1] starts,
    const double[:, :, ::1] boxes, double errors, int patience, double most_calls, int abreast,
    double[:, ::1] table, double[:, ::1] fitted, double floor,
):
    cdef int j, k, n = starts.shape[1], m = y.shape[1], running = 0, left, outcome
    cdef Py_ssize_t i = 0, count = y.shape[0]
    cdef bint keep = fitted is not None
    cdef const double[:, ::1] samples
    cdef _Curve* c
    points, curves = empty((n, abreast)), empty(abreast, intp)
    cdef double[:, ::1] columns = points
    cdef Py_ssize_t[::1] index = curves
    cdef _Arena arena = _Arena.__new__(_Arena)
    cdef _Curve** slots = <_Curve**> arena.take(abreast)  # the running ones come first
    for k in range(abreast):
        slots[k] = <_Curve*> arena.take(sizeof(_Curve) // sizeof(double) + 1)
        _lay_out(slots[k], n, m, arena)
        slots[k].robust = arena.take(m if floor else 0)
    while True:
        while i < count and running < abreast:
            if table[i, OUTCOME] == WAITING:
                _begin_curve(
                    slots[running], &y[i, 0], &weights[i % weights.shape[0], 0],
                    &starts[i % starts.shape[0], 0], &boxes[i % boxes.shape[0], 0, 0], errors,
                    patience, &table[i, 0], &fitted[i, 0] if keep else NULL,
                )
                if floor:
                    c = slots[running]
                    c.floor, c.counted, c.w = floor, c.w, c.robust
                index[running] = i
                running += 1
            i += 1
        if not running:
            return
        for k in range(running):
            for j in range(n):
                columns[j, k] = slots[k].point[j]
        samples = model(points[:, :running], curves[:running])
        if samples.shape[0] != running or samples.shape[1] != m:
            raise ValueError("The model must return a row of values for each curve.")
        with nogil:
            left = 0
            for k in range(running):
                c = slots[k]
                c.row[CALLS] += 1
                outcome = _feed(c, &samples[k, 0])
                if outcome == WAITING and c.row[CALLS] < most_calls:
                    slots[k], slots[left], index[left] = slots[left], c, index[k]
                    left += 1
                else:
                    c.row[OUTCOME] = outcome or UNFINISHED
            running = left
