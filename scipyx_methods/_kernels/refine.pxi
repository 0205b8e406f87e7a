cdef struct _SecantPair:
    double least_curvature, quartic_slope, quartic_tolerance

cdef _SecantPair SECANT_PAIR = _SECANT_PAIR._asdict()


cdef (double, double) _orthogonal_newton(
    int n, const double* g, const double* s, const double* across, double* move
) noexcept:
    cdef int i
    cdef double weight = _dot(n, s, move) / _dot(n, s, across)
    for i in range(n):
        move[i] = across[i] * weight - move[i]
    return -_dot(n, g, move) / 2, _norm(n, move)


def orthogonal_newton(
    const double[::1] g, const double[::1] s, const double[::1] across, double[::1] move
):
    return _orthogonal_newton(g.shape[0], &g[0], &s[0], &across[0], &move[0])


cdef (double, double) _secant_pair(
    int n, const double* s, const double* old_g, const double* new_g, double* y, double* rhs
) noexcept:
    cdef int i
    cdef double before = _dot(n, s, old_g), after = _dot(n, s, new_g)
    cdef double mean = 0, share = 0
    for i in range(n):
        mean += s[i] * (new_g[i] - old_g[i])
        y[i] = 2 * (new_g[i] - old_g[i]) - y[i]
    if fabs(after - SECANT_PAIR.quartic_slope * before) < -SECANT_PAIR.quartic_tolerance * before:
        share = -after / 2 / (after - before)
    elif not _dot(n, s, y) > SECANT_PAIR.least_curvature * mean > 0:
        share = 1
    if share:
        for i in range(n):
            y[i] = share * (new_g[i] - old_g[i])
    cdef double curvature = _dot(n, s, y)
    cdef double weight = _dot(n, s, rhs) / curvature
    _axpy(n, -weight, y, rhs)
    return weight, curvature


def secant_pair(
    const double[::1] s, const double[::1] old_g, const double[::1] new_g, double[::1] y,
    double[::1] rhs,
):
    return _secant_pair(s.shape[0], &s[0], &old_g[0], &new_g[0], &y[0], &rhs[0])


cdef double _secant_move(
    int n, const double* s, const double* y, const double* g, double weight, double curvature,
    double reach, double* move,
) noexcept:
    _axpy(n, weight - _dot(n, y, move) / curvature, s, move)
    cdef double length = _norm(n, move), limit = reach * _norm(n, s)
    cdef double t = limit / length if length > limit else 1.0
    _scale_into(n, -t, move, move)
    return -_dot(n, g, move) * (1 - t / 2)


def secant_move(
    const double[::1] s, const double[::1] y, const double[::1] g, double weight,
    double curvature, double reach, double[::1] move,
):
    return _secant_move(s.shape[0], &s[0], &y[0], &g[0], weight, curvature, reach, &move[0])
