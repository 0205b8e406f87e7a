# Plain arguments. In Python their set-up would take longer than a small solve.


cdef double* _data(array) except NULL:
    """Of a contiguous array, which the caller must keep alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef double* data = <double*> view.buf
    PyBuffer_Release(&view)
    return data


cdef _array(shape, const double* values, Py_ssize_t count):
    array = empty(shape)
    if count:
        _copy(count, values, _data(array))
    return array


cdef int _read_array(value, int rows, int columns, double* out) except -1:
    """Whether it is a plain array of this shape, but for axes of length 1. It is copied if so."""
    cdef Py_buffer view
    cdef Py_ssize_t i, j, down = 0, across = 0, height = 1, width = 1
    dtype = value.dtype
    if dtype is not FLOAT64 and dtype != FLOAT64:  # one that has been pickled is only equal
        if not (dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize >= 8)):
            return False
        value = value.astype(float)
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    if view.ndim:
        width, across = view.shape[view.ndim - 1], view.strides[view.ndim - 1]
    if view.ndim == 2:
        height, down = view.shape[0], view.strides[0]
    cdef bint suited = view.ndim <= 2 and height * width == rows * columns and (
        height == rows or (view.ndim < 2 and columns == 1)
    )
    for i in range(height if suited else 0):
        for j in range(width):
            memcpy(out + i * width + j, <char*> view.buf + i * down + j * across, sizeof(double))
    PyBuffer_Release(&view)
    return suited


cdef int _read(value, int rows, int columns, double* out) except -1:
    """The same for a number, or for lists of numbers and plain arrays. A vector is one row."""
    cdef Py_ssize_t i
    if isinstance(value, float) or type(value) is int:
        out[0] = value
        return rows == columns == 1
    if type(value) is ndarray:
        return _read_array(value, rows, columns, out)
    if not (type(value) is list or type(value) is tuple) or len(value) == 0:
        return False
    if len(value) == rows and (rows > 1 or columns > 1):
        for i in range(rows):
            if not _read(value[i], 1, columns, out + i * columns):
                return False
        return True
    if rows > 1 or len(value) != columns:
        return False
    for i in range(columns):
        if not isinstance(value[i], float) and type(value[i]) is not int:
            return False
        out[i] = value[i]
    return True


cdef int _read_spread(value, int size, double* out) except -1:
    """The same for a vector, or one number for all its entries."""
    cdef int i
    if not _read(value, 1, 1, out):
        return _read(value, 1, size, out)
    for i in range(size):
        out[i] = out[0]
    return True


cdef Py_ssize_t _length(value) except -1:
    """Of what is to be a vector. `_read` sees to its form."""
    if type(value) is ndarray:
        return value.size
    return len(value) if type(value) is list or type(value) is tuple else 1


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
