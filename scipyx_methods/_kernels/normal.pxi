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


def eliminate_blocks(
    by_row, const double[::1] values, rows, const Py_ssize_t[::1] firsts, coupled,
    const double[::1] diagonal, double[::1] inverse, double[::1] coupling,
    double[:, ::1] complement,
):
    cdef const Py_ssize_t[::1] starts = by_row[0], columns = by_row[1]
    cdef const Py_ssize_t[::1] row_ends = rows[0], members = rows[1]
    cdef const Py_ssize_t[::1] ends = coupled[0], others = coupled[1]
    cdef Py_ssize_t count = firsts.shape[0] - 1, size = firsts[count], most = 0, written = 0
    cdef Py_ssize_t i, j, k, a, b, p, q, r, width, wide, squares = 0
    for i in range(count):
        k = firsts[i + 1] - firsts[i]
        most = max(most, (k + 1) * (2 * k + ends[i + 1] - ends[i]))
    cdef double[::1] space = empty(most + 1)
    cdef Py_ssize_t[::1] slots = empty(diagonal.shape[0], intp)  # of the variables, in a row of work
    cdef double *work = &space[0]
    cdef double *line
    cdef double *sums
    cdef double entry
    with nogil:
        for i in range(count):
            k, wide = firsts[i + 1] - firsts[i], ends[i + 1] - ends[i]
            width = 2 * k + wide
            memset(work, 0, k * width * sizeof(double))
            for j in range(k):
                slots[firsts[i] + j] = j
                work[j * width + j], work[j * width + k + wide + j] = diagonal[firsts[i] + j], 1
            for j in range(wide):
                slots[size + others[ends[i] + j]] = k + j
            for r in range(row_ends[i], row_ends[i + 1]):
                p, q = starts[members[r]], starts[members[r] + 1]
                for a in range(p, q):
                    entry = values[a]
                    if columns[a] < size:
                        line = work + slots[columns[a]] * width
                        for b in range(p, q):
                            line[slots[columns[b]]] += entry * values[b]
                        continue
                    line = &complement[columns[a] - size, 0]
                    for b in range(p, a + 1):
                        if columns[b] >= size:
                            line[columns[b] - size] += entry * values[b]
            for j in range(k):
                line = work + j * width
                _scale_into(width, 1 / sqrt(max(line[j], diagonal[firsts[i] + j])), line, line)
                for a in range(j + 1, k):
                    _axpy(width, -line[a], line, work + a * width)
                memcpy(&inverse[squares], line + k + wide, k * sizeof(double))
                if wide:
                    memcpy(&coupling[written], line + k, wide * sizeof(double))
                squares, written = squares + k, written + wide
            sums = work + k * width
            for a in range(wide if k else 0):
                _scale_into(a + 1, work[k + a], work + k, sums)
                for j in range(1, k):
                    _axpy(a + 1, work[j * width + k + a], work + j * width + k, sums)
                line = &complement[others[ends[i] + a], 0]
                for b in range(a + 1):
                    line[others[ends[i] + b]] -= sums[b]
