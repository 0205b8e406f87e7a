def colour(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] row_starts,
    const Py_ssize_t[::1] columns, bint star, Py_ssize_t[::1] colours,
):
    cdef Py_ssize_t n = colours.shape[0], i, j, a, b, c, below
    cdef double* taken_by = _allocate(n + 1)
    for c in range(n + 1):
        taken_by[c] = -1
    for j in range(n):
        for a in range(starts[j], starts[j + 1]):
            i, below = rows[a], n
            if star and colours[i] >= 0:
                below = colours[i]
                taken_by[below] = j
            for b in range(row_starts[i], row_starts[i + 1]):
                if 0 <= colours[columns[b]] < below:
                    taken_by[colours[columns[b]]] = j
        c = 0
        while taken_by[c] == j:
            c += 1
        colours[j] = c
    free(taken_by)


def sift(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] blocks, Py_ssize_t split,
    const Py_ssize_t[::1] groups, const unsigned char[:, ::1] changed,
):
    cdef Py_ssize_t m = starts.shape[0] - 1, i, a, part, count = 0
    ends, parts = empty(m + 1, intp), empty(split * blocks.shape[0] + 1, intp)
    cdef Py_ssize_t[::1] end = ends, kept = parts
    end[0] = 0
    for i in range(m):
        for a in range(starts[i], starts[i + 1]):
            for part in range(split * blocks[a], min(split * (blocks[a] + 1), groups.shape[0])):
                kept[count] = part
                count += changed[groups[part], i] != 0
        end[i + 1] = count
    return ends, parts[:count]


def advance(
    double length, const double[::1] p, const double[::1] image, double[::1] s, double[::1] r
):
    cdef int n = s.shape[0]
    return (
        _sweep(n, length, &p[0], &s[0], <const double*> &s[0]),
        _sweep(n, -length, &image[0], &r[0], <const double*> &r[0]),
    )


def turn(double weight, const double[::1] z, double[::1] p):
    cdef Py_ssize_t i
    for i in range(p.shape[0]):
        p[i] = z[i] + weight * p[i]
