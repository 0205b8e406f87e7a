# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""The door to user code of the routine solver. It follows `UserFunction` and `CallOrder`."""

from cython cimport final
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, nextafter, sqrt

from .._kernels._compiled cimport (
    _Arena, _array, _copy, _data, _length, _max_abs, _read, _read_array, _same, _spacing, _start_entry, _vector,
)
from . cimport limits

import numpy

from .. import _outcome
from .._inputs import errors, past
from .._inputs import thresholds as calling
from .._kernels.deadline import BudgetSpent
from .._solvers.stopping import thresholds as stopping
from .thresholds import ROUTINE_SIZE

cdef object empty = numpy.empty, is_fatal = errors.is_fatal, Past = past.Past, Ending = _outcome.Ending
cdef limits.CallOrderThresholds CALL_ORDER = calling.CALL_ORDER._asdict()
cdef limits.LengthThresholds VARIABLE_LENGTHS = stopping.VARIABLE_LENGTHS._asdict()
cdef double AT_THE_ANSWER = calling.AT_THE_ANSWER
cdef Py_ssize_t ROW_ENTRIES = ROUTINE_SIZE.row_entries, MOST_DIFFERENCED = ROUTINE_SIZE.variables
cdef int RECENT = 12  # calls that are searched for a repeat. Only a clipped or halted search makes one


class Irregular(Exception):
    """The run has met something that only a general solver can deal with. It says what."""


class Unusual(Irregular):
    """A function has returned something that only a general solver can read."""


cdef bint _ends_the_run(error) except -1:
    return is_fatal(error) or isinstance(error, BudgetSpent)


cdef tuple _pasts(list doors):
    cdef _Door door
    return tuple([None if door is None else door.past() for door in doors])


@final
cdef class _Space:
    def __cinit__(self, x0, lower, upper):
        cdef int j, n = len(x0)
        cdef _Arena a = _Arena.__new__(_Arena)
        self.n, self.boxed, self.arena = n, lower is not None, a
        self.origin, self.lower, self.upper, self.widths = a.take(n), a.take(n), a.take(n), a.take(n)
        _read_array(x0, 1, n, self.origin)
        if self.boxed:
            _read_array(lower, 1, n, self.lower)
            _read_array(upper, 1, n, self.upper)
        for j in range(n):
            if not self.boxed:
                self.lower[j], self.upper[j] = -INFINITY, INFINITY
            self.origin[j] = self.clip(j, self.origin[j])
            self.widths[j] = 1.0 if fabs(self.origin[j]) < 1e-100 else min(fabs(self.origin[j]), 1.0)

    cdef double lengths(self, const double* x, const double* step, const double* stiffness, double value, double* out) noexcept:
        """`lengths` of the stopping code. It returns `relative_move`."""
        cdef int j
        cdef double peers = sqrt(value), size, move = 0
        for j in range(self.n):
            peers = max(peers, VARIABLE_LENGTHS.peer_share * stiffness[j] * self.travel(j, x[j]))
        for j in range(self.n):
            size = fabs(x[j])
            if not fabs(step[j]) < VARIABLE_LENGTHS.no_digits * size:
                size = max(size, VARIABLE_LENGTHS.near_zero)
            out[j] = min(max(self.travel(j, x[j]), peers / (stiffness[j] + DBL_MIN)), size)
            move = max(move, (fabs(step[j]) - _spacing(x[j])) / (out[j] + DBL_MIN))
        return move if _max_abs(self.n, step) < INFINITY else INFINITY

    cdef tuple ending(self, error, Py_ssize_t nit):
        """Of a run that has raised this: its `Ending`, the reason, and the error if that must go on."""
        if isinstance(error, Irregular):
            unusual = type(error) is Unusual and not nit
            return Ending.UNUSUAL_START if unusual else Ending.HANDED_OVER, error.args[0], None
        if isinstance(error, BudgetSpent):  # the general solver meets the same limit, and reports it
            return Ending.HANDED_OVER, "A limit was reached.", None
        if is_fatal(error) or not self.inventing:
            return Ending.INTERRUPTED, "", error
        self.lost += 1
        return Ending.HANDED_OVER, "A function failed at a point away from the iterates.", None

    cdef void nudge(self, double* x) noexcept:
        cdef int j, k = 0
        for j in range(self.n):
            if self.lower[j] < self.upper[j] and (fabs(x[j]) > fabs(x[k]) or self.lower[k] == self.upper[k]):
                k = j
        x[k] = nextafter(x[k], self.upper[k] if x[k] < self.upper[k] else self.lower[k])


@final
cdef class _Door:
    def __cinit__(self, function, tuple args, _Space space, int form, int rows, int columns):
        """With 0 `columns`, the first call shows their number."""
        self.function, self.args, self.space, self.form, self.n = function, args, space, form, space.n
        self.scratch, self.order = empty(space.n), INDEPENDENT
        self.at_x, self.rows = _data(self.scratch), rows
        if columns:
            self.lay_out(columns)

    cdef int lay_out(self, int columns) except -1:
        self.columns, self.size = columns, self.rows * columns + (self.form == PAIR)
        # Room for the first differences, and for those of a few iterates.
        self.pinned, self.ring = (self.n + 4, 3 * self.n + 32)
        if self.form == MATRIX or self.n > MOST_DIFFERENCED:
            self.pinned, self.ring = 1, 3
        cdef Py_ssize_t stride = self.n + self.size
        cdef _Arena a = self.space.arena
        self.log = a.take((self.pinned + self.ring) * stride)
        self.latest, self.witness, self.near = a.take(stride), a.take(stride), a.take(self.n)
        self.latest[0] = NAN
        return 0

    cdef void follow(self, tuple leaders, int patience) noexcept:
        self.leaders, self.patience, self.order = leaders, patience, UNTESTED

    cdef double* entry(self, Py_ssize_t k) noexcept:
        if k >= self.pinned:
            k = self.pinned + (k - self.pinned) % self.ring
        return self.log + k * (self.n + self.size)

    cdef double* known(self, const double* x) noexcept:
        cdef Py_ssize_t k
        for k in range(self.kept - 1, (self.kept - min(RECENT, self.ring) if self.kept > self.pinned + self.ring else 0) - 1, -1):
            if _same(self.n, self.entry(k), x):
                return self.entry(k) + self.n
        return NULL

    cdef double* ask(self, const double* x, bint keep) except NULL:
        """One call, whatever is known already. The values last until the next."""
        cdef int n = self.n
        if self.batch is not None:
            self.batch.append(_vector(n, x))
            return self.entry(0) + n
        _copy(n, x, self.at_x)
        self.calls += 1
        if self.log:
            _copy(n, x, self.latest)
        if self.args:
            value = self.function(self.scratch.copy(), *self.args)
        else:
            value = self.function(self.scratch.copy())
        if not self.log and _length(value) * n <= ROW_ENTRIES:
            self.lay_out(max(_length(value), 1))
            _copy(n, x, self.latest)
        if not (self.log and self.convert(value, self.latest + n)):
            self.unusual = (self.scratch.tobytes(), value)
            raise Unusual("A function returned something other than plain floats.")
        if keep:
            _copy(n + self.size, self.latest, self.entry(self.kept))
            self.kept += 1
        return self.latest + n

    cdef int rehearse(self, int left) except -1:
        """With workers, a loop of calls runs twice. The first pass only collects their points."""
        if self.batch:
            self.function.ahead(self.batch)
        self.batch = [] if left else None
        return 0

    cdef int convert(self, value, double* out) except -1:
        if self.form != PAIR:
            return _read(value, self.rows, self.columns, out)
        return (
            (type(value) is tuple or type(value) is list) and len(value) == 2
            and _read(value[0], 1, 1, out) and _read(value[1], 1, self.columns, out + 1)
        )

    cdef double* value(self, const double* x) except NULL:
        cdef double* known = self.known(x)
        return known if known else self.at(x, True)

    cdef double* at(self, const double* x, bint keep) except NULL:
        """One call, in its right order."""
        cdef _Door leader
        if self.order == INDEPENDENT:
            return self.ask(x, keep)
        if self.order == UNTESTED and self.strays(x):
            if self.settle_order(1):
                return self.at(x, keep)
            self.patience -= 1
            for leader in self.leaders:
                if _same(self.n, leader.latest, x):
                    continue
                if leader.known(x):
                    leader.revisit(x)
                else:
                    leader.ask(x, False)
            try:
                return self.in_order(x, keep)
            except Exception as error:  # it may refuse a state that was left one bit away from x
                if _ends_the_run(error) or isinstance(error, Irregular):
                    raise
            self.order, (<_Door> self.leaders[0]).latest[0] = DEPENDENT, NAN
        if self.strays(x):
            for leader in self.leaders:
                leader.ask(x, False)
        return self.in_order(x, keep)

    cdef bint settle_order(self, int strays) except -1:
        """Test it, if it is about to be called so often away from its leaders. True once it has been."""
        if self.order == UNTESTED and self.witnessed and strays > self.patience:
            self.order = DEPENDENT if self.reads_state() else INDEPENDENT
        return self.order != UNTESTED

    cdef bint strays(self, const double* x) noexcept:
        cdef _Door leader
        for leader in self.leaders:
            if not _same(self.n, leader.latest, x):
                return True
        return False

    cdef double* in_order(self, const double* x, bint keep) except NULL:
        cdef double* values = self.ask(x, keep)
        # At x = 0 a stored term such as ``A @ x`` is zero whatever A is, so that is no witness.
        if not self.witnessed and _max_abs(self.n, x) > 0 and _max_abs(self.size, values) < INFINITY:
            _copy(self.n + self.size, self.latest, self.witness)
            self.witnessed = True
        return values

    cdef int revisit(self, const double* x) except -1:
        """Call it for the state that it leaves: a bit from x, as it may cache its value there."""
        _copy(self.n, x, self.near)
        self.space.nudge(self.near)
        try:
            self.ask(self.near, False)
        except Exception as error:  # x may be on the very edge of its domain
            if _ends_the_run(error):
                raise
            self.ask(x, False)
        _copy(self.n, x, self.latest)
        return 0

    cdef int leave_at(self, const double* x, _Door jac) except -1:
        """Make the last call one at the answer, unless it was a difference step from it."""
        if self.space.lost or self.is_away(x) or (jac is not None and jac.calls and jac.is_away(x)):
            self.revisit(x)
            if jac is not None and jac.calls:
                _copy(self.n, x, jac.latest)
        return 0

    cdef bint is_away(self, const double* x) noexcept:
        cdef int j
        for j in range(self.n):
            if not fabs(self.latest[j] - x[j]) <= AT_THE_ANSWER * min(
                max(fabs(x[j]), self.space.travel(j, x[j])), self.space.guessed_length(j, x[j])
            ):
                return True
        return False

    cdef bint reads_state(self) except -1:
        """Whether it returns something else at the witness, once the leaders have been elsewhere."""
        cdef _Door leader
        cdef int i, attempt, n = self.n
        cdef double* stale
        try:
            for leader in self.leaders:
                if not self.is_apart(leader.latest):
                    self.go_nearby()
                    leader.ask(self.near, False)
            # The witness itself settles a doubt that is due to an entry that is only rounding.
            for attempt in range(2):
                _copy(n, self.witness, self.near)
                if not attempt:
                    self.space.nudge(self.near)
                stale = self.ask(self.near, False)
                for i in range(self.size):
                    if not fabs(stale[i] - self.witness[n + i]) <= CALL_ORDER.agreement * fabs(self.witness[n + i]):
                        break
                else:
                    return False
        except Exception as error:
            if _ends_the_run(error):
                raise
            self.space.lost += 1
        return True

    cdef bint is_apart(self, const double* other) noexcept:
        cdef int j
        cdef double* x = self.witness
        for j in range(self.n):
            if self.space.lower[j] < x[j] < self.space.upper[j] and not (
                fabs(other[j] - x[j]) > CALL_ORDER.apart * max(fabs(x[j]), self.space.widths[j])
            ):
                return False
        return True

    cdef void go_nearby(self) noexcept:
        cdef int j
        cdef double x, move
        for j in range(self.n):
            x = self.witness[j]
            move = CALL_ORDER.move * min(max(fabs(x), self.space.widths[j]), 1.0)
            move = max(move, CALL_ORDER.least_move * fabs(x)) * (1 + fabs(_start_entry(j)) / 2)
            self.near[j] = self.space.one_sided(j, x, copysign(move, x))

    cdef past(self):
        """What a general solver needs to go on without a repeated call."""
        cdef Py_ssize_t k
        cdef double* entry
        cdef list known = []
        for k in range(self.kept):
            if k < self.pinned or k >= self.kept - self.ring:
                entry = self.entry(k)
                known.append(((<char*> entry)[: self.n * sizeof(double)], self.as_returned(entry + self.n)))
        if self.unusual is not None:
            known.append(self.unusual)
        latest = _vector(self.n, self.latest) if self.calls and self.log else None
        tested = self.leaders is not None and self.order != UNTESTED
        # Of two values at one point the first counts, as the steps were taken by that.
        return Past(self.calls, dict(reversed(known)), latest, self.order == DEPENDENT if tested else None, self.space.lost)

    cdef as_returned(self, const double* values):
        if self.form == NUMBER:
            return values[0]
        if self.form == PAIR:
            return values[0], _vector(self.columns, values + 1)
        if self.form == MATRIX:
            return _array((self.rows, self.columns), values, self.size)
        return _vector(self.size, values)
