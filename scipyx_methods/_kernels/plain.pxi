# Plain arguments. In Python their set-up would take longer than a small solve.

cdef int MOST_PARAMETERS = _routine.ROUTINE_SIZE.parameters, FIT_PATIENCE = _routine.ROUTINE_SIZE.fit_patience


def plain_vector(value):
    cdef Py_ssize_t n = _length(value)
    if not 0 < n < INT_MAX or (type(value) is ndarray and value.ndim > 1):
        return None
    if (type(value) is list or type(value) is tuple) and not (isinstance(value[0], float) or type(value[0]) is int):
        return None
    vector = empty(n)
    cdef double* data = _data(vector)
    return vector if _read(value, 1, n, data) and _max_abs(n, data) < INFINITY else None


def plain_limits(bounds, start):
    cdef int j, n = len(start)
    if not (type(bounds) is tuple or type(bounds) is list) or len(bounds) != 2:
        return None
    limits = empty((2, n))
    cdef double* lower = _data(limits)
    cdef double* x = _data(start)
    if not (_read_spread(bounds[0], n, lower) and _read_spread(bounds[1], n, lower + n)):
        return None
    for j in range(n):
        if not lower[j] <= x[j] <= lower[n + j]:
            return None
    return limits


def bound_facts(x, g, limits):
    cdef int j, n = len(x)
    cdef double* at = _data(x)
    cdef double* slopes = _data(g)
    cdef double* lower = _data(limits)
    cdef double* upper = lower + n
    cdef double optimality = 0
    mask = empty(n, intp)
    cdef Py_ssize_t* sides = <Py_ssize_t*> _data(mask)
    for j in range(n):
        sides[j] = -1 if at[j] <= lower[j] else at[j] >= upper[j]
        if not (lower[j] == upper[j] or sides[j] * slopes[j] < 0):
            optimality = max(optimality, fabs(slopes[j]))
    return optimality if _max_abs(n, slopes) < INFINITY else NAN, mask


@final
cdef class PlainCurve:
    """The arguments of `curve_fit`, as far as they are `plain`: vectors of finite numbers."""

    cdef readonly object x, y, weights, start, limits, row, values, odd
    cdef readonly bint plain

    def __cinit__(self, xdata, ydata, p0, sigma, bounds):
        cdef Py_ssize_t i, m
        if isinstance(xdata, float) or type(xdata) is int or isinstance(ydata, float) or type(ydata) is int:
            return
        if (type(xdata) is ndarray and xdata.ndim != 1) or (type(ydata) is ndarray and ydata.ndim != 1):
            return
        self.x, self.y, self.start = plain_vector(xdata), plain_vector(ydata), plain_vector(p0)
        if self.x is None or self.y is None or self.start is None:
            return
        m, n = len(self.y), len(self.start)
        self.limits, self.weights = plain_limits(bounds, self.start), empty(m)
        cdef double* weights = _data(self.weights)
        if self.limits is None or n >= m or n > MOST_PARAMETERS or not _read_spread(1.0 if sigma is None else sigma, m, weights):
            return
        for i in range(0 if sigma is None else m):
            if not 0 < fabs(weights[i]) < INFINITY:
                return
            weights[i] = 1 / weights[i]
        self.row, self.values, self.plain = empty(PARAMETERS + n + n * n), empty(m), True
        memset(_data(self.row), 0, len(self.row) * sizeof(double))

    def fit(self, f, bint absolute_sigma):
        """The parameters and their covariance, or None if the fit is not regular."""
        cdef int j, n = len(self.start), freedom = len(self.y)
        cdef double* row = _data(self.row)
        cdef double* limits = _data(self.limits)
        self.odd = _fit_curve(
            f, (self.x,), n, len(self.y), _data(self.y), _data(self.weights), _data(self.start), limits, 0,
            FIT_PATIENCE, row, _data(self.values), None,
        )
        if row[OUTCOME] != CONVERGED:
            return None
        for j in range(n):
            freedom -= limits[j] < limits[n + j]
        covariance = empty((n, n))
        _scale_into(n * n, 1.0 if absolute_sigma else 2 * row[COST] / freedom, row + PARAMETERS + n, _data(covariance))
        return _vector(n, row + PARAMETERS), covariance
