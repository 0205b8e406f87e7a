# The objective and the constraints as one vector of outputs, with the objective first, and their
# one-sided differences. The general solver has `Objective` and `NLP` in its place.
#
# Most constraints that users write as functions are linear. Their Jacobian is kept for as long as
# every trial bears it out, which saves n calls of each at every step.

# The shape of a differenced block. It is suspected of being straight once a long step has found it
# so, and known to be once central differences at another point give the same slopes.
cdef enum:
    UNSEEN, CURVED, SUSPECTED, STRAIGHT


class _RowReached(Exception):
    pass


@final
@freelist(8)
cdef class _Point:
    cdef double f, g_max  # f is inf wherever an output is not finite
    cdef int differentiated  # how many blocks have their derivatives here
    cdef bint central, landed  # the second: whether its step has come to lie on a bound
    cdef double *x
    cdef double *values
    cdef double *violation
    cdef double *y
    cdef double *J  # its first row is the gradient

    def __dealloc__(self):
        free(self.x)


@final
cdef class _Block:
    """The objective, or one constraint."""

    cdef _Door fun, jac
    cdef object matrix
    cdef int first, size, shape
    cdef bint differenced, wanted  # the second: whether it is being sampled


cdef class _Outputs:
    cdef _Space space
    cdef list blocks
    cdef _Block objective
    cdef _Point best, iterate
    cdef int n, m, used  # the last: the blocks that are differentiated
    cdef Py_ssize_t trials, gradients, edges
    cdef bint parallel
    cdef bint large  # whether there are too many variables for a frame
    cdef bint inactive  # whether a trial that reaches a row ends the steps
    cdef double gtol, first_value, ceiling, best_violation, hidden_noise
    cdef double *steps  # of the latest one-sided differences
    cdef double *probe
    cdef double *lower  # of the rows
    cdef double *upper
    cdef double *tolerated  # at the best point
    cdef bint unsound  # whether it is the objective whose differences have failed their check

    cdef int open(self, _Space space, fun, jac, tuple args) except -1:
        cdef _Block block = _Block.__new__(_Block)
        self.space, self.n, self.used, self.blocks, self.objective = space, space.n, 1, [block], block
        self.large = space.n > ROUTINE_SIZE.variables
        block.fun = _Door(fun, args, space, PAIR if jac is True else NUMBER, 1, space.n if jac is True else 1)
        block.size, block.shape, block.differenced = 1, CURVED, jac is None
        if callable(jac):
            block.jac = _Door(jac, args, space, VECTOR, 1, space.n)
        return 0

    cdef int start(self, rows) except -1:
        """Evaluate x0, which shows the size of each constraint."""
        cdef _Block block
        cdef _Door fun = self.objective.fun
        cdef int i, n = self.n
        if self.objective.jac is not None:
            self.objective.jac.follow((fun,), 1)
        self.first_value = fun.value(self.space.origin)[0]
        if not fabs(self.first_value) < INFINITY:
            raise Irregular("The value at x0 is not finite.")
        for row in rows:
            self.add(row[0], row[1], row[2])
        if <Py_ssize_t> self.m * n > ROUTINE_SIZE.row_entries:
            raise Irregular("There are many constraints.")
        cdef _Arena a = self.space.arena
        self.steps, self.probe = a.zeros(n), a.zeros(n)
        self.lower, self.upper, self.tolerated = a.zeros(self.m), a.zeros(self.m), a.zeros(self.m)
        for i, row in enumerate(rows):
            block = self.blocks[i + 1]
            _read_limit(row[3], block.size, self.lower + block.first - 1)
            _read_limit(row[4], block.size, self.upper + block.first - 1)
        for i in range(self.m):
            if not (self.lower[i] <= self.upper[i] and self.lower[i] < INFINITY and self.upper[i] > -INFINITY):
                raise Irregular("The limits of a constraint leave no room.")
        self.ceiling, self.best_violation = PENALTY * max(fabs(self.first_value), 1.0), INFINITY
        self.iterate = self.evaluate(self.space.origin)
        if self.iterate.f == INFINITY:
            raise Irregular("A constraint is not finite at x0.")
        return self.widen(self.iterate) if self.objective.differenced else 0

    cdef int widen(self, _Point p) except -1:
        """Treat a tiny start as zero if f hardly depends on it, as with the errors of an earlier run.

        Its size would otherwise be taken for the variable's unit, and its steps lost in rounding.
        """
        cdef int j
        cdef double change
        self.space.inventing = True
        for j in range(self.n):
            if self.space.widths[j] < UNNOTICED_START:
                _copy(self.n, p.x, self.probe)
                self.probe[j] = self.space.one_sided(j, p.x[j], ROOT_EPS)
                change = fabs(self.objective.fun.value(self.probe)[0] - p.f)
                if 0 < change * fabs(p.x[j]) <= UNNOTICED_START * fabs(p.f * (self.probe[j] - p.x[j])):
                    self.space.widths[j] = 1
        self.space.inventing = False
        return 0

    cdef int add(self, fun, jac, tuple args) except -1:
        """A constraint. Without `fun` it is linear, and `jac` is its matrix."""
        cdef _Block block = _Block.__new__(_Block)
        self.blocks.append(block)
        if fun is None:
            block.matrix, block.size = jac, len(jac)
        else:
            block.fun, block.differenced = _Door(fun, args, self.space, VECTOR, 1, 0), jac is None
            block.fun.follow((self.objective.fun,), 0)
            block.fun.in_order(self.space.origin, True)
            block.size = block.fun.size
            if jac is not None:
                block.jac = _Door(jac, args, self.space, MATRIX, block.size, self.n)
                block.jac.follow((self.objective.fun, block.fun), 1)
        block.first, self.m = 1 + self.m, self.m + block.size
        return 0

    cdef int rehearse(self, int left) except -1:
        return (self.objective.fun if self.objective.jac is None else self.objective.jac).rehearse(left)

    cdef inline int passes(self) noexcept:
        return 1 + (self.parallel and (self.objective.jac is None or self.objective.jac.order == INDEPENDENT))

    cdef _Point blank(self, const double* x):
        cdef _Point p = _Point.__new__(_Point)
        cdef int n = self.n, m = self.m
        p.x = _allocate(n + 1 + 3 * m + (1 + m) * n)
        p.values, p.violation = p.x + n, p.x + n + 1 + m
        p.y, p.J, p.f, p.g_max = p.violation + m, p.violation + 2 * m, INFINITY, INFINITY
        _copy(n, x, p.x)
        memset(p.y, 0, m * sizeof(double))
        return p

    cdef _Point sample(self, const double* x):
        """All the outputs at a point that is no trial."""
        cdef _Point p = self.blank(x)
        cdef _Block block
        cdef int i, k, n = self.n
        cdef double* values = self.objective.fun.value(x)
        if not -INFINITY < values[0] <= self.ceiling:
            return p
        p.values[0] = values[0]
        if self.objective.fun.form == PAIR:
            _copy(n, values + 1, p.J)
        for k in range(1, len(self.blocks)):
            block = <_Block> self.blocks[k]
            if block.fun is not None:
                _copy(block.size, block.fun.value(x), p.values + block.first)
            else:
                _copy(block.size * n, _data(block.matrix), p.J + block.first * n)
                for i in range(block.first, block.first + block.size):
                    p.values[i] = _dot(n, p.J + i * n, x)
        for i in range(self.m):
            p.violation[i] = fabs(p.values[1 + i] - min(max(p.values[1 + i], self.lower[i]), self.upper[i]))
        if _max_abs(self.m, p.violation) < INFINITY:
            p.f = p.values[0]
        return p

    cdef _Point evaluate(self, const double* x):
        cdef int j
        cdef bint landed = False
        for j in range(self.n if self.space.boxed and self.iterate is not None else 0):
            landed |= (x[j] <= self.space.lower[j] or x[j] >= self.space.upper[j]) and x[j] != self.iterate.x[j]
        self.space.inventing = landed
        cdef _Point p = self.sample(x)
        p.landed, self.space.inventing, self.trials = landed, False, self.trials + 1
        if p.f == INFINITY:
            self.count_edge(p)
        if p.f < INFINITY:
            if self.inactive and not self.encloses(p):
                raise _RowReached
            if self.used > 1:
                self.follow_shapes(p)
            self.rank_point(p)
        return p

    cdef int count_edge(self, _Point p) except -1:
        """A function is not finite at p. A shorter step may well be the end of that."""
        self.edges += p.landed
        if self.edges > ROUTINE_RUN.edge_trials * (self.used == 1):
            raise Irregular("A function is not finite on a bound.")
        return 0

    cdef bint encloses(self, _Point p) noexcept:
        cdef int i
        for i in range(self.m):
            if not self.lower[i] < p.values[1 + i] < self.upper[i]:
                return False
        return True

    cdef void rank_point(self, _Point p) noexcept:
        """The best point is the lowest that is feasible, or failing that the least infeasible."""
        cdef int i
        cdef double violation = 0
        for i in range(self.m):
            if p.violation[i] > self.tolerated[i]:
                violation = _max_abs(self.m, p.violation)
                break
        if violation < self.best_violation or (violation == self.best_violation and p.f < self.best.f):
            self.best, self.best_violation = p, violation

    cdef _Point moved(self, _Point start, const double* step, double t):
        """The point that a step leads to within the bounds, or None if it changes nothing."""
        cdef int j
        for j in range(self.n):
            self.probe[j] = start.x[j] + t * step[j]
        for j in range(self.n if self.space.boxed else 0):
            self.probe[j] = self.space.clip(j, self.probe[j])
        cdef double distance = _max_gap(self.n, self.probe, start.x)
        if distance == INFINITY or _max_abs(self.n, step) == INFINITY:
            return self.blank(self.probe)
        return self.evaluate(self.probe) if distance else None

    cdef inline double fall(self, _Point p) noexcept:
        return fabs(self.first_value - p.f)

    cdef inline double noise(self, _Point p) noexcept:
        return NOISE_ULPS * (DBL_EPSILON * fabs(p.f) + self.hidden_noise)

    cdef inline bint is_free(self, _Point p, int j) noexcept:
        return not self.space.blocks(j, p.x[j], -p.J[j])

    cdef double free_gradient(self, _Point p, double* out) noexcept:
        """It returns the max-norm."""
        cdef int j
        _copy(self.n, p.J, out)
        for j in range(self.n if self.space.boxed else 0):
            out[j] = p.J[j] if self.is_free(p, j) else 0
        return _max_abs(self.n, out)

    cdef inline double forward_step(self, int j, double x) noexcept:
        return max(ROOT_EPS * max(fabs(x), self.space.widths[j]), FEWEST_ULPS * _spacing(x))

    cdef inline double terms(self, _Point p, int i) noexcept:
        """The size of those that an output is computed from."""
        cdef int j
        cdef double total = fabs(p.values[i])
        for j in range(self.n):
            total += fabs(p.J[i * self.n + j] * p.x[j])
        return total

    cdef bint follow_shapes(self, _Point trial) noexcept:
        """Compare the rows with their linear models. False if one was wrongly taken for straight."""
        cdef _Block block
        cdef _Point p = self.iterate
        cdef int i, j, n = self.n
        cdef double misfit, span = 1
        cdef bint sound = True
        for j in range(n):
            span += fabs(trial.x[j] - p.x[j]) / self.forward_step(j, p.x[j])
        for block in self.blocks:
            if not block.differenced or block.shape == CURVED:
                continue
            for i in range(block.first, block.first + block.size):
                misfit = trial.values[i] - p.values[i]
                for j in range(n):
                    misfit -= p.J[i * n + j] * (trial.x[j] - p.x[j])
                if not fabs(misfit) <= FRAME.straight_roundings * DBL_EPSILON * span * self.row_size(p, i):
                    sound, block.shape = sound and block.shape == UNSEEN, CURVED
                    break
            if block.shape == UNSEEN and span >= FRAME.telling_steps:
                block.shape = SUSPECTED
        return sound

    cdef inline double row_size(self, _Point p, int i) noexcept:
        """The terms of a row, also where x is zero."""
        cdef int j
        cdef double total = fabs(p.values[i])
        for j in range(self.n):
            total += fabs(p.J[i * self.n + j]) * max(fabs(p.x[j]), self.space.widths[j])
        return total

    cdef int forward(self, _Point p, int j) except -1:
        """Column j of the Jacobian of the blocks that are wanted."""
        cdef _Block block
        cdef int i, n = self.n
        cdef double* values = NULL
        _copy(n, p.x, self.probe)
        self.probe[j] = self.space.one_sided(j, p.x[j], self.forward_step(j, p.x[j]))
        cdef double offset = self.probe[j] - p.x[j]
        self.steps[j] = fabs(offset)
        for block in self.blocks:
            if block.wanted:
                if offset:
                    values = block.fun.value(self.probe) if p is self.iterate else block.fun.at(self.probe, True)
                    self.require_defined(block, values)
                for i in range(block.size):
                    p.J[(block.first + i) * n + j] = (values[i] - p.values[block.first + i]) / offset if offset else 0
        return 0

    cdef inline int require_defined(self, _Block block, const double* values) except -1:
        if _max_abs(block.size, values) == INFINITY or (block.first == 0 and values[0] > self.ceiling):
            raise Irregular("A difference has left the domain of a function.")
        return 0

    cdef bint differences_hold(self, _Point p) except -1:
        """Whether one more sample bears out the one-sided differences at the iterate."""
        cdef _Block block
        cdef int i, j, n = self.n
        cdef double* values
        cdef double misfit, signal
        self.space.inventing = True
        for j in range(n):
            self.probe[j] = p.x[j] + CHECK_SHARE * (self.space.one_sided(j, p.x[j], self.steps[j]) - p.x[j])
        cdef bint sound = True
        for block in self.blocks[: self.used]:
            if not (block.differenced and sound):
                continue
            values = block.fun.value(self.probe)
            for i in range(block.first, block.first + block.size):
                misfit = values[i - block.first] - p.values[i]
                # A row at a turning point has no slope, but its value and limit have sizes.
                signal = ROOT_EPS * (fabs(p.values[i]) + self.gap(p, i - 1)) if i else 0
                for j in range(n):
                    misfit -= p.J[i * n + j] * (self.probe[j] - p.x[j])
                    signal += fabs(p.J[i * n + j] * (self.probe[j] - p.x[j]))
                sound &= fabs(misfit) <= CHECK_LIMIT * signal
                self.unsound = not sound if i == 0 else self.unsound
        self.space.inventing = False
        return sound

    cdef inline double gap(self, _Point p, int i) noexcept:
        """From a row to the nearer limit that it is not on. Zero if it has none."""
        cdef double gap = min(fabs(p.values[1 + i] - self.lower[i]) or INFINITY, fabs(self.upper[i] - p.values[1 + i]) or INFINITY)
        return gap if gap < CONSTRAINED_SIZES.no_limit else 0


cdef int _read_limit(limit, int size, double* out) except -1:
    if not _read_spread(limit, size, out):
        raise Irregular("The limits of a constraint are not plain floats.")
    return 0
