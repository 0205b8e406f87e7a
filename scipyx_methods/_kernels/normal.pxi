def gram_pattern(by_column, by_row):
    cdef const Py_ssize_t[::1] starts = by_column[0], rows = by_column[1]
    cdef const Py_ssize_t[::1] row_starts = by_row[0], columns = by_row[1]
    cdef Py_ssize_t n = starts.shape[0] - 1, j, k, a, b, count = 0
    ends, indices = _numpy.zeros(n + 1, intp), empty(2 * (n + rows.shape[0]), intp)
    cdef Py_ssize_t[::1] end = ends, found = indices, seen = _numpy.full(n, -1, intp)
    for j in range(n):
        if count + j >= found.shape[0]:
            indices = _numpy.concatenate([indices, indices])
            found = indices
        for a in range(starts[j], starts[j + 1]):
            for b in range(row_starts[rows[a]], row_starts[rows[a] + 1]):
                k = columns[b]
                if k >= j:
                    break
                if seen[k] != j:
                    seen[k], found[count] = j, k
                    count += 1
        found[count] = j
        count += 1
        end[j + 1] = count
    return ends, indices[:count]


def gram(
    by_column, const Py_ssize_t[::1] places, by_row, const double[::1] values, upper,
    double[::1] out,
):
    cdef const Py_ssize_t[::1] starts = by_column[0], rows = by_column[1]
    cdef const Py_ssize_t[::1] row_starts = by_row[0], columns = by_row[1]
    cdef const Py_ssize_t[::1] upper_starts = upper[0], upper_rows = upper[1]
    cdef Py_ssize_t n = starts.shape[0] - 1, j, a, b
    cdef double entry
    cdef double[::1] sums = _numpy.zeros(n)
    with nogil:
        for j in range(n):
            for a in range(starts[j], starts[j + 1]):
                entry = values[places[a]]
                for b in range(row_starts[rows[a]], places[a] + 1):
                    sums[columns[b]] += entry * values[b]
            for a in range(upper_starts[j], upper_starts[j + 1]):
                out[a] = sums[upper_rows[a]]
                sums[upper_rows[a]] = 0


def elimination_work(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] links, const Py_ssize_t[::1] order,
    double limit,
):
    cdef Py_ssize_t n = order.shape[0], i, k, a, entries = 0
    cdef Py_ssize_t[::1] parents = _numpy.full(n, -1, intp), seen = _numpy.full(n, -1, intp)
    cdef double[::1] counts = _numpy.zeros(n)
    for k in range(n):
        for a in range(starts[order[k]], starts[order[k] + 1]):
            i = links[a]
            while i < k and seen[i] != k:
                seen[i] = k
                counts[i] += 1
                entries += 1
                if parents[i] < 0:
                    parents[i] = k
                i = parents[i]
        if entries > limit:
            return INFINITY
    return _dot(n, &counts[0], &counts[0])
