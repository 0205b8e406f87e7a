cdef (double, double, double) _rho(int loss, double z) noexcept nogil:
    """The loss and its first two derivatives."""
    cdef double root
    if loss == CAUCHY:
        return log1p(z), 1 / (1 + z), -1 / ((1 + z) * (1 + z))
    if loss == ARCTAN:
        return atan(z), 1 / (1 + z * z), -2 * z / ((1 + z * z) * (1 + z * z))
    if loss == HUBER and z <= 1:
        return z, 1, 0
    root = sqrt(z + (loss == SOFT_L1))
    return 2 * z / (root + 1) if loss == SOFT_L1 else 2 * root - 1, 1 / root, -0.5 / (root * root * root)


cdef int _loss_named(name) except -1:
    return {"linear": LINEAR, "huber": HUBER, "soft_l1": SOFT_L1, "cauchy": CAUCHY, "arctan": ARCTAN}[name]
