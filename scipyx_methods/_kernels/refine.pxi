cdef double PAIR_LEAST_CURVATURE = _SECANT_PAIR.least_curvature
cdef double PAIR_QUARTIC_SLOPE = _SECANT_PAIR.quartic_slope
cdef double PAIR_QUARTIC_TOLERANCE = _SECANT_PAIR.quartic_tolerance


def orthogonal_newton(
    const double[::1] g, const double[::1] s, const double[::1] across, double[::1] move
):
    cdef int i, n = g.shape[0]
    cdef double weight = _dot(n, &s[0], &move[0]) / _dot(n, &s[0], &across[0])
    for i in range(n):
        move[i] = across[i] * weight - move[i]
    return -_dot(n, &g[0], &move[0]) / 2, _norm(n, &move[0])


def secant_pair(
    const double[::1] s, const double[::1] old_g, const double[::1] new_g, double[::1] y,
    double[::1] rhs,
):
    cdef int i, n = s.shape[0]
    cdef double before = _dot(n, &s[0], &old_g[0]), after = _dot(n, &s[0], &new_g[0])
    cdef double mean = 0, share = 0
    for i in range(n):
        mean += s[i] * (new_g[i] - old_g[i])
        y[i] = 2 * (new_g[i] - old_g[i]) - y[i]
    if fabs(after - PAIR_QUARTIC_SLOPE * before) < -PAIR_QUARTIC_TOLERANCE * before:
        share = -after / 2 / (after - before)
    elif not _dot(n, &s[0], &y[0]) > PAIR_LEAST_CURVATURE * mean > 0:
        share = 1
    if share:
        for i in range(n):
            y[i] = share * (new_g[i] - old_g[i])
    cdef double curvature = _dot(n, &s[0], &y[0])
    cdef double weight = _dot(n, &s[0], &rhs[0]) / curvature
    _axpy(n, -weight, &y[0], &rhs[0])
    return weight, curvature


def secant_move(
    const double[::1] s, const double[::1] y, const double[::1] g, double weight,
    double curvature, double reach, double[::1] move,
):
    cdef int n = s.shape[0]
    _axpy(n, weight - _dot(n, &y[0], &move[0]) / curvature, &s[0], &move[0])
    cdef double length = _norm(n, &move[0]), limit = reach * _norm(n, &s[0])
    cdef double t = limit / length if length > limit else 1.0
    _scale_into(n, -t, &move[0], &move[0])
    return -_dot(n, &g[0], &move[0]) * (1 - t / 2)
