# Central differences, and a Hessian, along directions that are conjugate in a method's model.
#
# Along the axes, the errors of differences are magnified by the condition of the Hessian. Along
# conjugate directions, each with the step that gives the same second difference, the Hessian is near
# a multiple of the identity and nothing is magnified. The same idea underlies Powell (1964) and Brent
# (1973, chapter 7). Directions that an active constraint blocks need only one-sided differences.


cdef void _conjugate(int k, int n, const double* factor, double* rows) noexcept:
    """Multiply k rows by the inverse of a Cholesky factor."""
    cdef int i, j
    for i in range(k):
        for j in range(i):
            _axpy(n, -factor[j * k + i], rows + j * n, rows + i * n)
        _scale_into(n, 1 / factor[i * k + i], rows + i * n, rows + i * n)


@final
cdef class _Framed(_Outputs):
    """The first `rank` of the k directions span the moves that the active set allows."""

    cdef int k, rank
    cdef bint laid, measured
    cdef double target, rounding  # the second difference to aim at, and the error of one value
    cdef _Point centre  # where the Hessian was measured
    cdef double *S  # the steps
    cdef double *D  # the same as they were taken, after rounding and bounds
    cdef double *E  # D with the identity in its pivot columns
    cdef double *T  # E = T D
    cdef double *M  # the Hessian of the Lagrangian between the rows of D
    cdef double *turns  # the change in its given derivatives along each
    cdef double *work
    cdef double *factor
    cdef double *ahead  # for each direction and output: the change at the first sample,
    cdef double *seconds  # the second difference,
    cdef double *slopes  # and the slope
    cdef double *kept  # a Jacobian to compare with
    cdef double *sizes
    cdef double *stiffness  # the root of the Hessian's diagonal
    cdef int *pivots
    cdef int *covered

    cdef int make_room(self) except -1:
        cdef int n = self.n, square = self.n * self.n, table = self.n * (1 + self.m)
        cdef _Arena a = self.space.arena
        self.S, self.D, self.E, self.T = a.take(square), a.take(square), a.take(square), a.take(square)
        self.M, self.turns, self.work, self.factor = a.take(square), a.take(square), a.take(square), a.take(square)
        self.ahead, self.seconds, self.slopes, self.kept = a.take(table), a.take(table), a.take(table), a.take(table)
        self.sizes, self.stiffness, self.pivots, self.covered = a.take(n), a.take(n), <int*> a.take(n), <int*> a.take(n)
        return 0

    cdef inline bint is_coarse(self) noexcept:
        return self.objective.differenced and not self.laid

    cdef bint any_differenced(self) noexcept:
        cdef int k
        for k in range(self.used):
            if (<_Block> self.blocks[k]).differenced:
                return True
        return False

    cdef bint differentiate(self, _Point p) except -1:
        """Whether the derivatives are finite."""
        cdef _Block block
        cdef int j, k, left, n = self.n
        cdef bint sampled = False
        if p.differentiated >= self.used:
            return p.g_max < INFINITY
        for k in range(len(self.blocks)):
            block = <_Block> self.blocks[k]
            block.wanted = False
            if not p.differentiated <= k < self.used:
                continue
            if block.jac is not None:
                self.space.inventing = p.landed
                _copy(block.size * n, block.jac.value(p.x), p.J + block.first * n)
                self.space.inventing = False
            elif block.differenced and (block.shape == STRAIGHT or (block.shape == SUSPECTED and not self.laid)):
                _copy(block.size * n, self.iterate.J + block.first * n, p.J + block.first * n)
            elif block.differenced:
                block.wanted = sampled = True
        self.gradients += self.objective.wanted
        if sampled and self.laid and not self.fits(p):
            self.drop()
        if sampled and self.laid:
            self.space.inventing = True
            self.sample_all(p, False)
            self.assemble(p, self.iterate, False)
            self.space.inventing = False
        elif sampled:
            for left in reversed(range(self.passes())):
                self.rehearse(left)
                for j in range(n):
                    self.forward(p, j)
        p.differentiated = self.used
        p.g_max = _max_abs(n, p.J) if _max_abs((1 + self.m * (self.used > 1)) * n, p.J) < INFINITY else INFINITY
        if p.g_max == INFINITY:
            self.count_edge(p)
        return p.g_max < INFINITY

    cdef double change(self, _Point start, _Point trial) except? -1:
        """``f(trial) - f(start)``, taken from the slopes when rounding hides it in the values."""
        cdef int j
        cdef double change = trial.f - start.f, noise = self.noise(start), trapezoid = 0
        if fabs(change) > noise or not self.differentiate(trial):
            return change
        for j in range(self.n):
            trapezoid += (start.J[j] + trial.J[j]) * (trial.x[j] - start.x[j]) / 2
        return trapezoid if fabs(trapezoid) <= 4 * noise else change

    cdef inline void drop(self) noexcept:
        self.laid = self.measured = False

    cdef double room(self, _Point p, const double* step) noexcept:
        """The greatest multiple of a step that keeps within the bounds."""
        cdef int i
        cdef double room = INFINITY
        for i in range(self.n if self.space.boxed else 0):
            if step[i]:
                room = min(room, ((self.space.upper[i] if step[i] > 0 else self.space.lower[i]) - p.x[i]) / step[i])
        return room

    cdef double place(self, _Point p, int j) noexcept:
        """Turn step j so that it fits. Returns the multiple of it for the second sample, or 0."""
        cdef double* step = self.S + j * self.n
        cdef double ahead = self.room(p, step)
        _scale_into(self.n, -1, step, step)
        cdef double behind = self.room(p, step)
        if ahead >= min(behind, 2.0):
            _scale_into(self.n, -1, step, step)
        else:
            ahead, behind = behind, ahead
        return 0 if ahead < 2 else -1 if behind >= 1 else 2

    cdef bint fits(self, _Point p) noexcept:
        cdef int j
        for j in range(self.k):
            if not self.place(p, j):
                return False
        return True

    cdef inline double weight(self, _Point p, int i) noexcept:
        """Of an output in the Lagrangian."""
        return -p.y[i - 1] if i else 1.0

    cdef bint counts(self, _Point p, _Block block) noexcept:
        """Whether it adds to the curvature of the Lagrangian."""
        if block.first == 0:
            return True
        return block.fun is not None and block.shape < SUSPECTED and _max_abs(block.size, p.y + block.first - 1) > 0

    cdef double sample_along(self, _Point p, int j, bint turning) except? -1:
        """Returns the second difference of the Lagrangian. With `turning`, given derivatives count."""
        cdef _Block block
        cdef int a, i, n = self.n, row = j * (1 + self.m)
        cdef double back = self.place(p, j), bend = 0
        cdef double* d = self.D + j * n
        cdef double* values
        if not (back and _max_abs(n, self.S + j * n) < INFINITY):
            raise Irregular("The bounds leave no room for differences.")
        for i in range(n):
            self.probe[i] = self.space.clip(i, p.x[i] + self.S[j * n + i])
            d[i], self.turns[j * n + i] = self.probe[i] - p.x[i], 0
        for block in self.blocks[: self.used]:
            if block.wanted:
                values = block.fun.at(self.probe, False)
                self.require_defined(block, values)
                for i in range(block.first, block.first + block.size):
                    self.ahead[row + i] = values[i - block.first] - p.values[i]
            elif turning and not block.differenced and self.counts(p, block):
                values = block.fun.at(self.probe, False) + 1 if block.jac is None else block.jac.at(self.probe, False)
                for a in range(block.size):
                    for i in range(n):
                        self.turns[j * n + i] += self.weight(p, block.first + a) * (
                            values[a * n + i] - p.J[(block.first + a) * n + i]
                        )
        for i in range(n):
            self.probe[i] = self.space.clip(i, p.x[i] + back * d[i])
        for block in self.blocks:
            if block.wanted:
                values = block.fun.at(self.probe, False)
                self.require_defined(block, values)
                for i in range(block.first, block.first + block.size):
                    self.seconds[row + i] = 2 * (
                        self.ahead[row + i] - (values[i - block.first] - p.values[i]) / back
                    ) / (1 - back)
                    self.slopes[row + i] = self.ahead[row + i] - self.seconds[row + i] / 2
                    bend += self.weight(p, i) * self.seconds[row + i]
        return bend + _dot(n, self.turns + j * n, d)

    cdef int sample_all(self, _Point p, bint turning) except -1:
        """It leaves the second differences in `work`."""
        cdef _Block block
        cdef int j, left
        for block in self.blocks[: self.used * turning]:
            if block.jac is not None and self.counts(p, block):
                # The test is free of calls of fun if that is far enough from the witness already.
                block.jac.settle_order(self.k + (block.jac.witnessed and block.jac.is_apart(p.x)))
        for left in reversed(range(self.passes())):
            self.rehearse(left)
            for j in range(self.k):
                self.work[j] = self.sample_along(p, j, turning)
        return 0

    cdef double bend(self, _Point p, int j) noexcept:
        """The second difference along step j from the latest samples, without the rows that are straight."""
        cdef _Block block
        cdef int i
        cdef double bend = _dot(self.n, self.turns + j * self.n, self.D + j * self.n)
        for block in self.blocks[: self.used]:
            if block.differenced and self.counts(p, block):
                for i in range(block.first, block.first + block.size):
                    bend += self.weight(p, i) * self.seconds[j * (1 + self.m) + i]
        return bend

    cdef int eliminate(self) except -1:
        """Choose a variable for each direction to stand for, by Gauss and Jordan's elimination."""
        cdef int a, i, j, pivot, k = self.k, n = self.n
        cdef double entry
        _copy(k * n, self.D, self.E)
        memset(self.T, 0, k * k * sizeof(double))
        memset(self.covered, 0, n * sizeof(int))
        for a in range(k):
            self.T[a * k + a] = 1
        for a in range(k):
            pivot, entry = 0, 0
            for j in range(n):
                if not self.covered[j] and fabs(self.E[a * n + j]) / self.sizes[j] > entry:
                    pivot, entry = j, fabs(self.E[a * n + j]) / self.sizes[j]
            if not entry:
                raise Irregular("The difference steps are lost in the rounding of x.")
            self.pivots[a], self.covered[pivot], entry = pivot, True, 1 / self.E[a * n + pivot]
            _scale_into(n, entry, self.E + a * n, self.E + a * n)
            _scale_into(k, entry, self.T + a * k, self.T + a * k)
            for i in range(k):
                entry = self.E[i * n + pivot]
                if i != a and entry:
                    _axpy(n, -entry, self.E + a * n, self.E + i * n)
                    _axpy(k, -entry, self.T + a * k, self.T + i * k)
        return 0

    cdef int assemble(self, _Point p, _Point earlier, bint again) except -1:
        """The Jacobian from the samples, and one-sided differences in the variables that are left.

        If it is taken `again` at a point, only straight rows lack those.
        """
        cdef _Block block
        cdef int a, b, i, j, k = self.k, n = self.n, outputs = 1 + self.m
        cdef double slope
        cdef list sampled = [block for block in self.blocks if block.wanted]
        _copy(outputs * n, earlier.J, self.kept)
        self.eliminate()
        for block in sampled:
            block.wanted = not again or block.shape >= SUSPECTED
        for j in range(n):
            if not self.covered[j]:
                self.forward(p, j)
        for block in sampled:
            for i in range(block.first, block.first + block.size):
                for a in range(k):
                    slope = 0
                    for b in range(k):
                        slope += self.T[a * k + b] * self.slopes[b * outputs + i]
                    for j in range(n if k < n else 0):
                        if not self.covered[j]:
                            slope -= self.E[a * n + j] * p.J[i * n + j]
                    p.J[i * n + self.pivots[a]] = slope
            if block.shape >= SUSPECTED:
                block.shape = STRAIGHT if self.has_kept_slopes(p, block) else CURVED
        p.central, p.g_max = True, _max_abs(n, p.J)
        return 0

    cdef bint has_kept_slopes(self, _Point p, _Block block) noexcept:
        cdef int i, j, n = self.n
        cdef double misfit
        for i in range(block.first, block.first + block.size):
            misfit = 0
            for j in range(n):
                misfit += fabs(p.J[i * n + j] - self.kept[i * n + j]) * self.forward_step(j, p.x[j]) / n
            if not misfit <= FRAME.straight_roundings * DBL_EPSILON * self.row_size(p, i):
                return False
        return True

    cdef void aim(self, _Point p, double value, double fall) noexcept:
        """Set the `target`, for a Lagrangian of this size with the curvatures in `stiffness`.

        If it varies by S, truncation balances rounding at a second difference of
        ``rounding (S / rounding)^(1/3)``. An f that is a sum of squares of larger terms also
        carries their rounding, which is the `hidden_noise`.
        """
        cdef int j
        cdef double squares = 0, climb = 0
        for j in range(self.n):
            squares += (self.stiffness[j] * p.x[j]) * (self.stiffness[j] * p.x[j])
            climb += (self.stiffness[j] * self.space.guessed_length(j, p.x[j])) ** 2
            self.sizes[j] = max(fabs(p.x[j]), self.space.guessed_length(j, p.x[j]), self.space.travel(j, p.x[j]))
        cdef double size = max(value, min(fall, climb))
        self.hidden_noise = DBL_EPSILON * sqrt(fabs(p.f) * squares)
        self.rounding = DBL_EPSILON * (size + DBL_EPSILON * squares) + self.hidden_noise * self.any_differenced() + DBL_MIN
        self.target = self.rounding * max(cbrt(min(size, max(fall, climb)) / self.rounding), CLEAR)

    cdef double reach(self, int j) noexcept:
        """The length of step j, over the longest that is allowed."""
        cdef int i
        cdef double reach = 0
        for i in range(self.n):
            reach = max(reach, fabs(self.S[j * self.n + i]) / self.sizes[i])
        return reach / FRAME.longest

    cdef inline void stretch(self, int j, double factor) noexcept:
        cdef double* step = self.S + j * self.n
        _scale_into(self.n, min(factor, 1 / self.reach(j)), step, step)

    cdef double first_step(self, _Point p, int j) noexcept:
        """Along an axis. Values correct a step that is too long, and gradients do not.

        So with a gradient it goes by the travel, as a large x may be mere offset.
        """
        if self.objective.differenced:
            return cbrt(DBL_EPSILON) * max(fabs(p.x[j]), self.space.widths[j])
        return cbrt(DBL_EPSILON) * max(self.space.guessed_length(j, p.x[j]), cbrt(DBL_EPSILON) * fabs(p.x[j]))

    cdef int lay(self, _Point p, bint known, bint turning, double value, double fall) except -1:
        """Differentiate again at the iterate, along the k rows of S, with steps that suit f.

        If the model is `known`, they are of unit curvature in it. Otherwise they are axes.
        """
        cdef _Block block
        cdef int i, j, n = self.n
        cdef double bend
        cdef bint by_values = False
        self.space.inventing = True
        for block in self.blocks:
            block.wanted = block.differenced and (block.first == 0 or self.used > 1)
            by_values |= block.wanted and self.counts(p, block)
        self.gradients += self.objective.wanted
        self.aim(p, value, fall)
        for j in range(self.k):
            self.stretch(j, sqrt(self.target) if known else self.first_step(p, self.pivots[j]))
        self.sample_all(p, turning)
        if not known:
            for j in range(self.k):
                for i in range(n):
                    if self.D[j * n + i]:
                        self.stiffness[i] = sqrt(fabs(self.work[j])) / fabs(self.D[j * n + i])
            self.aim(p, value, fall)
        for j in range(self.k if by_values else 0):
            bend = fabs(self.work[j])
            for i in range(FRAME.attempts + 1):
                if bend <= FRAME.most_bend * self.target and (
                    bend >= FRAME.least_bend * self.target or self.reach(j) > 0.5
                ):
                    break
                if i == FRAME.attempts or not bend < INFINITY:
                    raise Irregular("Second differences show a kink, or noise.")
                self.stretch(j, sqrt(self.target / max(bend, AUDIBLE * self.rounding)))
                bend = fabs(self.sample_along(p, j, turning))
        if self.any_differenced():
            self.assemble(p, p, True)
        else:
            self.eliminate()
        self.laid, self.measured, self.space.inventing = True, False, False
        return 0

    cdef double corner(self, _Point p, list curved, int a, int b) except? -1:
        """The mixed difference of two steps."""
        cdef _Block block
        cdef int i, outputs = 1 + self.m
        cdef double mixed = 0
        cdef double* values
        for i in range(self.n):
            self.probe[i] = self.space.clip(i, p.x[i] + self.D[a * self.n + i] + self.D[b * self.n + i])
        for block in curved:
            values = block.fun.at(self.probe, False)
            self.require_defined(block, values)
            for i in range(block.first, block.first + block.size):
                mixed += self.weight(p, i) * (
                    values[i - block.first] - p.values[i] - self.ahead[a * outputs + i] - self.ahead[b * outputs + i]
                )
        return mixed

    cdef double fill_hessian(self, _Point p) except -1:
        """Complete M from the corners of the latest samples. Returns its error, on a unit diagonal."""
        cdef _Block block
        cdef int a, b, left, k = self.k, n = self.n
        cdef double entry, other, error = FRAME.least_error
        cdef list curved = [block for block in self.blocks[: self.used] if block.differenced and self.counts(p, block)]
        self.space.inventing = True
        for a in range(k):
            self.M[a * k + a] = self.bend(p, a)
            if curved and a < self.rank:
                error = max(error, AUDIBLE * self.rounding / fabs(self.M[a * k + a]))
            for b in range(a):
                entry, other = _dot(n, self.turns + a * n, self.D + b * n), _dot(n, self.turns + b * n, self.D + a * n)
                if a < self.rank and entry != other:
                    error = max(error, fabs(entry - other) / sqrt(fabs(self.M[a * k + a] * self.M[b * k + b])))
                self.M[a * k + b] = self.M[b * k + a] = (entry + other) / 2
        for left in reversed(range(self.passes() if curved else 0)):
            self.rehearse(left)
            for a in range(k):
                for b in range(a):
                    entry = self.corner(p, curved, a, b)
                    self.M[a * k + b] = self.M[b * k + a] = self.M[a * k + b] + (0 if left else entry)
        if _max_abs(k * k, self.M) == INFINITY:
            raise Irregular("A difference has left the domain of a function.")
        self.space.inventing = False
        return error

    cdef bint exceeds(self, double share) noexcept:
        """Whether M, less this share of its diagonal, is definite along the first `rank` steps."""
        cdef int a, k = self.k, rank = self.rank
        for a in range(rank):
            _copy(rank, self.M + a * k, self.work + a * rank)
            self.work[a * rank + a] *= 1 - share
        return rank == 0 or (share < 1 and _cholesky(rank, self.work, 0, self.factor))

    cdef bint resolve(self, _Point p, double error) noexcept:
        """If M is clearly definite, make the steps conjugate in it. False unless f is regular."""
        if not (self.exceeds(FRAME.resolved * error) and self.turn()):
            return False
        _scale_into(self.rank * self.n, sqrt(self.target), self.S, self.S)
        self.measured, self.centre = True, p
        return True

    cdef bint turn(self) noexcept:
        """Give the steps unit curvature in M. False unless it is definite, and none is too long."""
        cdef int j
        if not self.exceeds(0):
            return False
        _copy(self.rank * self.n, self.D, self.S)
        _conjugate(self.rank, self.n, self.factor, self.S)
        for j in range(self.rank):
            if not self.reach(j) * sqrt(self.target) <= 1:
                return False
        return True

    cdef void in_variables(self, double* H) noexcept:
        """The measured Hessian, if the steps move as many variables as there are steps."""
        cdef int a, b, k = self.k, n = self.n
        for a in range(k):
            for b in range(k):
                self.work[a * k + b] = _dot(k, self.T + a * k, self.M + b * k)
        memset(H, 0, n * n * sizeof(double))
        for a in range(k):
            for b in range(a + 1):
                H[self.pivots[a] * n + self.pivots[b]] = _dot(k, self.work + a * k, self.T + b * k)
                H[self.pivots[b] * n + self.pivots[a]] = H[self.pivots[a] * n + self.pivots[b]]

    cdef bint serves(self, _Point p, double nearby) noexcept:
        """Whether the measured Hessian holds at the iterate."""
        cdef _Block block
        cdef int j
        cdef double away = 0, misfit = 0
        if not self.measured or p is self.centre:
            return self.measured
        for j in range(self.n):
            away = max(away, fabs(p.x[j] - self.centre.x[j]) / self.space.guessed_length(j, p.x[j]))
        for block in self.blocks[: self.used]:
            if not block.differenced and self.counts(p, block):
                return away <= nearby
        for j in range(self.rank):
            misfit = max(misfit, fabs(self.bend(p, j) / self.target - 1))
        return misfit <= (FRAME.nearby_misfit if away <= nearby else FRAME.distant_misfit)

    cdef bint spot_check(self, _Point p) except -1:
        """Whether the Lagrangian rises as the Hessian says, well beyond the steps that measured it."""
        cdef int i, j, n = self.n
        cdef double weight, squares = 0
        cdef double* step = self.work
        if not self.rank:
            return True
        memset(step, 0, n * sizeof(double))
        for j in range(self.rank):  # the stiffest count most, as a kink would be among them
            weight = copysign(1 / self.reach(j), _start_entry(j))
            squares += weight * weight
            _axpy(n, weight, self.S + j * n, step)
        _scale_into(n, sqrt(2 * SPOT_CHECK.rise / squares), step, step)
        return 1 / SPOT_CHECK.agreement < self.rise(p, step) / (SPOT_CHECK.rise * self.target) < SPOT_CHECK.agreement

    cdef double slope(self, _Point p, const double* step) noexcept:
        cdef int i
        cdef double slope = 0
        for i in range(1 + self.m * (self.used > 1)):
            slope += self.weight(p, i) * _dot(self.n, p.J + i * self.n, step)
        return slope

    cdef double rise(self, _Point p, double* step) except? -1:
        """Of the Lagrangian above its tangent, across a step that is turned to fit. Or else NaN."""
        cdef int i, n = self.n
        cdef double change = 0
        if self.room(p, step) < 1:
            _scale_into(n, -1, step, step)
        if self.room(p, step) < 1:
            return NAN
        for i in range(n):
            self.probe[i] = self.space.clip(i, p.x[i] + step[i])
            step[i] = self.probe[i] - p.x[i]
        self.space.inventing = True
        cdef _Point there = self.sample(self.probe)
        self.space.inventing = False
        if there.f == INFINITY or (self.used > 1 and not self.follow_shapes(there)):
            return NAN
        for i in range(1 + self.m * (self.used > 1)):
            change += self.weight(p, i) * (there.values[i] - p.values[i])
        return change - self.slope(p, step)
