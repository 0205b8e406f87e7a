# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False

from cython cimport final
from libc.math cimport fabs

from .._kernels._compiled cimport _Arena

cdef enum:  # what a function returns
    NUMBER, PAIR, VECTOR, MATRIX
cdef enum:  # whether it reads what its leaders have stored
    UNTESTED, INDEPENDENT, DEPENDENT


@final
cdef class _Space:
    """The bounds and the start, and whether a call is at a point of our own invention."""

    cdef _Arena arena  # for all that lasts as long as the run
    cdef int n, lost
    cdef bint boxed, inventing
    cdef double *origin
    cdef double *lower
    cdef double *upper
    cdef double *widths

    cdef double lengths(self, const double* x, const double* step, const double* stiffness, double value, double* out) noexcept
    cdef tuple ending(self, error, Py_ssize_t nit)
    cdef void nudge(self, double* x) noexcept

    cdef inline double clip(self, int j, double value) noexcept:
        return min(max(value, self.lower[j]), self.upper[j])

    cdef inline bint blocks(self, int j, double x, double direction) noexcept:
        if x <= self.lower[j]:
            return direction < 0 or x >= self.upper[j]
        return x >= self.upper[j] and direction > 0

    cdef inline double one_sided(self, int j, double x, double step) noexcept:
        cdef double ahead = self.clip(j, x + step), behind = self.clip(j, x - step)
        return ahead if fabs(ahead - x) >= 0.5 * fabs(behind - x) else behind

    cdef inline double travel(self, int j, double x) noexcept:
        return fabs(x - self.origin[j])

    cdef inline double guessed_length(self, int j, double x) noexcept:
        return min(max(fabs(x), self.widths[j]), max(self.travel(j, x), 1.0))


@final
cdef class _Door:
    """A user's function: counted, handed a copy, and called after its `leaders` if that matters.

    The first calls and the latest ones are kept for a general solver, which may ask for them again.
    """

    cdef Py_ssize_t calls
    cdef _Space space
    cdef object function, scratch, unusual
    cdef list batch  # during a rehearsal: the points that are about to be asked for
    cdef tuple args, leaders
    cdef int n, form, rows, columns, size, pinned, ring, order, patience
    cdef Py_ssize_t kept
    cdef bint witnessed
    cdef double *at_x  # the data of `scratch`
    cdef double *log
    cdef double *latest  # where it counts as last called, then what that returned
    cdef double *witness
    cdef double *near

    cdef int lay_out(self, int columns) except -1
    cdef void follow(self, tuple leaders, int patience) noexcept
    cdef double* entry(self, Py_ssize_t k) noexcept
    cdef double* known(self, const double* x) noexcept
    cdef double* ask(self, const double* x, bint keep) except NULL
    cdef int rehearse(self, int left) except -1
    cdef int convert(self, value, double* out) except -1
    cdef double* value(self, const double* x) except NULL
    cdef double* at(self, const double* x, bint keep) except NULL
    cdef bint settle_order(self, int strays) except -1
    cdef bint strays(self, const double* x) noexcept
    cdef double* in_order(self, const double* x, bint keep) except NULL
    cdef int revisit(self, const double* x) except -1
    cdef int leave_at(self, const double* x, _Door jac) except -1
    cdef bint is_away(self, const double* x) noexcept
    cdef bint reads_state(self) except -1
    cdef bint is_apart(self, const double* other) noexcept
    cdef void go_nearby(self) noexcept
    cdef past(self)
    cdef as_returned(self, const double* values)


cdef tuple _pasts(list doors)


cdef inline _record(kind, tuple fields):
    """A named tuple, from all its fields. Its own constructor would take a tenth of a tiny solve."""
    return tuple.__new__(kind, fields)
