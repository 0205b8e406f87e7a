# SQP with a damped BFGS matrix. It follows `SQP`, `Subproblem`, `Merit`, `TrustRegion` and
# `DampedBFGS`, and `Ranges`, without their remedies for noise and kinks.


@final
@freelist(4)
cdef class _Solution:
    cdef double value, length, radius, penalty
    cdef int free
    cdef bint violated, futile  # the second: whether no step would lower the violation
    cdef double *s
    cdef double *y  # of the rows
    cdef double *violation
    cdef double *basis  # its last `free` rows span the null space of the working set
    cdef Py_ssize_t *state

    def __dealloc__(self):
        free(self.s)

    cdef inline bint at_edge(self) noexcept:
        return self.length >= self.radius * (1 - SQP_SUBPROBLEM.edge_rounding)


cdef class _Subproblem(_Stepper):
    """The quadratic model at the iterate, and the sizes of its rows."""

    cdef int m
    cdef _QuadraticSolver qp
    cdef _Point point
    cdef double accuracy, slope
    cdef double *spare
    cdef double *scale
    cdef double *sizes
    cdef double *lengths
    cdef double *errors
    cdef double *zeros
    cdef double *u
    cdef double *v
    cdef double *lower  # of a step, and of its change in the rows
    cdef double *upper
    cdef double *rounding
    cdef double *noise  # the same, or what the subproblem allows
    cdef double *reach
    cdef double *first
    cdef double *largest
    cdef double *excusable
    cdef double *weights  # inf for a row that is kept
    cdef double *unit_weights
    cdef double *norms
    cdef double *ranges
    cdef double *penalties
    cdef double *trial_penalties
    cdef double *row_work
    cdef double *misfits
    cdef double *records
    cdef int *linear
    cdef int *kept
    cdef Py_ssize_t *state

    def __cinit__(self, _Framed problem):
        self.make_matrix()
        cdef int n = problem.n, m = problem.m
        cdef _Arena a = problem.space.arena
        self.m, self.qp, self.spare = m, _quadratic_solver(n, m), a.zeros(n * n)
        self.scale, self.sizes, self.lengths, self.errors = a.zeros(n), a.zeros(n), a.zeros(n), a.zeros(n)
        self.zeros, self.u, self.v = a.zeros(n), a.zeros(n), a.zeros(n)
        self.lower, self.upper, self.state = a.zeros(n + m), a.zeros(n + m), <Py_ssize_t*> a.zeros(n + m)
        self.rounding, self.noise, self.reach, self.first = a.zeros(m), a.zeros(m), a.zeros(m), a.zeros(m)
        self.largest, self.excusable, self.weights = a.zeros(m), a.zeros(m), a.zeros(m)
        self.unit_weights, self.norms, self.ranges = a.zeros(m), a.zeros(m), a.zeros(m)
        self.penalties, self.trial_penalties, self.row_work = a.zeros(m), a.zeros(m), a.zeros(m)
        self.misfits, self.linear, self.kept = a.zeros(m), <int*> a.zeros(m), <int*> a.zeros(m)
        self.records = a.zeros(SQP_MERIT.memory * (1 + m))

    cdef inline double spread(self, _Point p, int i, const double* sizes) noexcept:
        """``|J| sizes`` for output i."""
        cdef int j
        cdef double total = 0
        for j in range(self.n):
            total += fabs(p.J[i * self.n + j]) * sizes[j]
        return total

    cdef void visit(self, _Point p, bint start) noexcept:
        """Find the lengths of the variables and the reach of the rows at a new iterate."""
        cdef _Framed problem = self.problem
        cdef int i, j
        cdef double limit
        for j in range(self.n):
            self.lengths[j] = self.space.guessed_length(j, p.x[j])
            self.u[j] = min(self.lengths[j], fabs(p.x[j]))
        for i in range(self.m):
            self.rounding[i] = FEASIBILITY.row_ulps * DBL_EPSILON * problem.terms(p, 1 + i)
            self.reach[i] = self.spread(p, 1 + i, self.lengths)
            if start:
                self.first[i] = self.reach[i] + p.violation[i]
                limit = max(
                    fabs(problem.lower[i]) if fabs(problem.lower[i]) < CONSTRAINED_SIZES.no_limit else 0,
                    fabs(problem.upper[i]) if fabs(problem.upper[i]) < CONSTRAINED_SIZES.no_limit else 0,
                )
                self.excusable[i] = INFINITY if self.linear[i] else (
                    FEASIBILITY.excusable * max(self.first[i], 1.0)
                    + (self.rounding[i] + DBL_EPSILON * limit) / FEASIBILITY.excusable
                )
            self.reach[i] = min(self.reach[i], self.spread(p, 1 + i, self.u) + self.first[i])
            self.largest[i] = max(self.largest[i], self.reach[i])
            problem.tolerated[i] = (
                FEASIBILITY.ranking_share * min(self.reach[i], FEASIBILITY.loosest)
                + FEASIBILITY.noise_margin * self.rounding[i]
            )
        problem.rank_point(p)

    cdef double allowance(self, int i) noexcept:
        """How far a row may be from its limit, and count as on it."""
        cdef double reach = max(self.reach[i], FEASIBILITY.faded * self.largest[i])
        cdef double plain = FEASIBILITY.loosest * (min(self.first[i], 1.0) + self.rounding[i] / FEASIBILITY.default_share)
        return min(FEASIBILITY.default_share * min(reach, plain) + FEASIBILITY.noise_margin * self.rounding[i], self.excusable[i])

    cdef bint is_feasible(self) noexcept:
        cdef int i
        for i in range(self.m):
            if not self.point.violation[i] <= self.allowance(i):
                return False
        return True

    cdef void pose(self, _Point p, bint forget) noexcept:
        cdef _Framed problem = self.problem
        cdef int i, j, n = self.n
        cdef double terms
        self.point, self.slope = p, self.spread(p, 0, self.sizes)
        for i in range(self.m):
            self.norms[i] = max((SQP_MERIT.norm_decay if forget else 1.0) * self.norms[i], self.spread(p, 1 + i, self.sizes))
            # A row that has always been flat is measured by its gap.
            self.unit_weights[i] = 1 / (self.norms[i] or (self.ranges[i] if self.ranges[i] < INFINITY else 1.0))
            self.kept[i] |= self.linear[i] and p.violation[i] <= self.rounding[i]
            self.weights[i], self.noise[i] = INFINITY if self.kept[i] else self.unit_weights[i], self.rounding[i]
            self.lower[n + i], self.upper[n + i] = problem.lower[i] - p.values[1 + i], problem.upper[i] - p.values[1 + i]
        for j in range(n):
            self.lower[j], self.upper[j], terms = self.space.lower[j] - p.x[j], self.space.upper[j] - p.x[j], 0
            for i in range(self.m):
                terms += fabs(p.y[i] * p.J[(1 + i) * n + j])
            self.errors[j] = self.accuracy * terms + NLP_SCALES.gradient_ulps * DBL_EPSILON * (terms + fabs(p.J[j]))
            if problem.objective.differenced:
                self.errors[j] += AUDIBLE * DBL_EPSILON * fabs(p.f) / problem.forward_step(j, p.x[j])

    cdef double total(self, const double* violations) noexcept:
        cdef int i
        cdef double total = 0
        for i in range(self.m):
            total += 0 if self.kept[i] else self.weights[i] * violations[i]
        return total

    cdef _Solution minimise(self, bint curved, double radius, double penalty, const Py_ssize_t* state):
        """One elastic QP. Unless it is `curved`, only the violation counts."""
        cdef int i, n = self.n, m = self.m
        cdef double change
        cdef _Solution found = _Solution.__new__(_Solution)
        found.s = _allocate(n * n + 3 * n + 3 * m)
        found.y, found.violation, found.basis = found.s + 2 * n, found.s + 2 * n + m, found.s + 2 * (n + m)
        found.state, found.radius, found.penalty = <Py_ssize_t*> (found.basis + n * n), radius, penalty
        memcpy(found.state, state, (n + m) * sizeof(Py_ssize_t))
        _scale_into(m, penalty, self.weights, self.row_work)
        if not curved:
            memset(self.spare, 0, n * n * sizeof(double))
        self.qp.run(
            self.matrix if curved else self.spare, self.point.J if curved else self.zeros, self.point.J + n,
            self.lower, self.upper, self.row_work, self.noise, self.errors if curved else self.zeros, self.scale,
            radius, max(ACTIVE_SET.least_sine, SQP_SUBPROBLEM.dependent_errors * self.accuracy), 1e-9, found.state, found.s,
            found.s + n, found.basis,
        )
        found.value, found.length, found.free = self.qp.value, self.qp.length, n - self.qp.held
        for i in range(m):
            found.violation[i] = 0
            if abs(<int> found.state[n + i]) == VIOLATED:
                change, found.violated = _dot(n, self.point.J + (1 + i) * n, found.s), True
                found.violation[i] = max(self.lower[n + i] - change, change - self.upper[n + i], 0.0)
        return found

    cdef _Solution solve(self, double radius, double penalty):
        """The step, with the penalty raised if the linearised rows do not hold at its end."""
        cdef int i
        cdef _Solution found = self.minimise(True, radius, penalty, self.state)
        if found.violated and self.is_feasible():
            for i in range(self.m):
                self.noise[i] = self.allowance(i)
            found = self.minimise(True, radius, penalty, found.state)
        if not found.violated:
            return found
        cdef _Solution nearest = self.minimise(False, radius, 1, found.state)
        cdef double left, now = self.total(self.point.violation), least = self.total(nearest.violation)
        cdef double wanted = least and now - SQP_SUBPROBLEM.wanted_share * max(now - least, 0.0) + SQP_SUBPROBLEM.violation_rounding * now
        for _ in range(SQP_SUBPROBLEM.most_raises):
            left = self.total(found.violation)
            if left <= wanted and (not left or found.value <= SQP_SUBPROBLEM.used_up * penalty * max(now - left, 0.0)):
                break
            penalty *= SQP_SUBPROBLEM.penalty_growth
            found = self.minimise(True, radius, penalty, found.state)
        found.futile = now - least <= SQP_STALL.futile_share * now
        return found

    cdef void destination(self, _Solution found, double* x) noexcept:
        """The end of the step, with the bounds that it meets hit exactly."""
        cdef int j
        for j in range(self.n):
            if abs(<int> found.state[j]) == HELD:
                x[j] = self.space.upper[j] if found.state[j] > 0 else self.space.lower[j]
            else:
                x[j] = self.space.clip(j, self.point.x[j] + found.s[j])


@final
cdef class _SQPSteps(_Subproblem):
    cdef _Solution solution
    cdef bint guessed, cut
    cdef int debt, recorded, short_failures
    cdef double radius, least_penalty, judged

    cdef int begin(self, _Point p) except -1:
        cdef _Framed problem = self.problem
        cdef _Block block
        cdef int i, j, n = self.n
        cdef double room
        self.accuracy = DBL_EPSILON
        for block in problem.blocks[1:]:
            self.accuracy = NLP_SCALES.one_sided_error * ROOT_EPS if block.differenced else self.accuracy
            for i in range(block.first - 1, block.first - 1 + block.size):
                self.linear[i] = block.fun is None
        self.visit(p, True)
        self.require_telling_start(p)
        for j in range(n):
            room = self.space.upper[j] - self.space.lower[j]
            self.sizes[j] = max(fabs(p.x[j]), min(NLP_SCALES.small_start * self.space.widths[j], 1.0))
            self.scale[j] = self.sizes[j] = min(self.sizes[j], room) if room > 0 else self.sizes[j]
        self.guess_matrix(p)
        for i in range(self.m):
            self.ranges[i] = self.spread(p, 1 + i, self.sizes) + problem.gap(p, i) or INFINITY
        self.radius, self.known = SQP_TRUST_REGION.first_radius, True
        self.hold_equalities()
        self.pose(p, False)
        return 0

    cdef int require_telling_start(self, _Point p) except -1:
        """`widths_from_rows` mends a start that is zero but for rounding, or of a narrow variable."""
        cdef int i, j, n = self.n
        for j in range(n):
            if p.x[j] and self.lengths[j] < ROW_WIDTHS.unnoticed * _max_abs(n, self.lengths):
                raise Irregular("The start says nothing of the size of a variable.")
            for i in range(0 if p.x[j] else self.m):
                if self.linear[i] and 0 < self.problem.terms(p, 1 + i) + self.problem.gap(p, i) < ROW_WIDTHS.narrow * fabs(p.J[(1 + i) * n + j]):
                    raise Irregular("The start says nothing of the size of a variable.")
        return 0

    cdef int require_sloping_equalities(self, _Point p) except -1:
        """One that is flat where it holds, as ``min(g, 0)`` is, may need a `Relaxation`."""
        cdef int i, n = self.n
        for i in range(self.m):
            if self.is_equality(n + i) and not (self.linear[i] or p.violation[i] or _max_abs(n, p.J + (1 + i) * n)):
                raise Irregular("An equality has no gradient.")
        return 0

    cdef inline bint is_equality(self, int i) noexcept:
        if i < self.n:
            return self.space.lower[i] == self.space.upper[i]
        return self.problem.lower[i - self.n] == self.problem.upper[i - self.n]

    cdef void hold_equalities(self) noexcept:
        cdef int i
        for i in range(self.n + self.m):
            if self.is_equality(i):
                self.state[i] = -HELD

    cdef double largest_multiplier(self, const double* y) noexcept:
        cdef int i
        cdef double largest = 0
        for i in range(self.m):
            largest = max(largest, fabs(y[i]) / self.unit_weights[i])
        return largest

    cdef _Solution plan(self):
        cdef double usual
        if self.solution is None:
            usual = 0 if self.least_penalty else self.largest_multiplier(self.point.y)
            self.solution = self.solve(self.radius, max(self.least_penalty, SQP_STEP.penalty_factor * (self.slope + usual)) or 1.0)
        return self.solution

    cdef double share_of_lengths(self, _Solution found) noexcept:
        cdef int j
        cdef double share = 0
        for j in range(self.n):
            share = max(share, fabs(found.s[j]) / self.lengths[j])
        return share

    cdef double merit_terms(self, _Point p, _Solution found) noexcept:
        """Set the penalties for this step. Returns the fall in the merit that it predicts."""
        cdef int i, m = self.m
        cdef double* penalties = self.trial_penalties
        if found.violated:
            _scale_into(m, found.penalty, self.unit_weights, penalties)
            return _dot(m, penalties, p.violation) - _dot(m, penalties, found.violation) - found.value
        _next_penalties(
            m, found.y, SQP_MERIT.margin, self.unit_weights, SQP_MERIT.least_penalty * (self.slope or 1.0),
            self.penalties, self.debt <= 2 * SQP_MERIT.credit, penalties,
        )
        cdef double term = _dot(m, penalties, p.violation)
        if found.value > SQP_MERIT.used_up * term > 0:
            _scale_into(m, SQP_MERIT.raised_penalty * found.value / term, penalties, penalties)
            term = SQP_MERIT.raised_penalty * found.value
        return term - found.value

    cdef bint admits(self, _Point p, _Point trial) noexcept:
        cdef int i, m = self.m
        if trial.f == INFINITY:
            return False
        for i in range(m):
            if not trial.violation[i] <= SQP_MERIT.violation_cap * self.ranges[i]:
                return _dot(m, self.unit_weights, trial.violation) < _dot(m, self.unit_weights, p.violation)
        return True

    cdef _Point step(self, _Point p):
        cdef _Framed problem = self.problem
        cdef _Solution found
        cdef _Point first, trial
        cdef int i, blind = 0, n = self.n
        cdef double reduction, noise
        self.cut = False
        self.require_sloping_equalities(p)
        for _ in range(SQP_STEP.most_trials):
            found = self.plan()
            reduction, noise = self.merit_terms(p, found), problem.noise(p)
            for i in range(self.m):
                noise += self.trial_penalties[i] * self.rounding[i] if found.y[i] or p.violation[i] else 0
            blind += reduction <= noise
            self.destination(found, self.u)
            if blind > STEP_TRIALS.max_blind or not 0 < _max_gap(n, self.u, p.x) < INFINITY:
                return None
            first = trial = problem.evaluate(self.u)
            self.judged = -INFINITY
            if self.admits(p, trial):
                trial = self.judge(p, found, trial, max(reduction, 0.0), noise)
            if self.judged > SQP_STEP.accepted_ratio and self.accept(p, found, trial):
                return trial
            memcpy(self.state, found.state, (n + self.m) * sizeof(Py_ssize_t))
            self.solution = None
            self.short_failures += self.share_of_lengths(found) < SQP_STEP.short_step
            if self.short_failures > ROUTINE_RUN.short_failures:
                raise Irregular("Short steps keep failing, as they do at a kink or in noise.")
            if self.drop_offsets(p, found):
                continue
            if first.f < INFINITY:
                self.stiffen(p, first, found)
            self.shrink(found)
        return None

    cdef double ratio(self, _Point p, _Solution found, double f, const double* violations, double reduction, double noise) noexcept:
        cdef int i
        cdef double fall = p.f - f
        for i in range(self.m):
            fall += self.trial_penalties[i] * (p.violation[i] - violations[i])
        cdef double value = (fall + 2 * noise) / (reduction + 2 * noise + DBL_MIN)
        # While the rows cannot be met, no fall in f excuses a greater violation.
        if found.violated and reduction > noise and self.total(violations) > self.total(p.violation) + self.total(self.rounding):
            return min(value, 0.0)
        return value

    cdef _Point judge(self, _Point p, _Solution found, _Point trial, double reduction, double noise):
        """Set `judged` to the ratio, perhaps with a second-order correction. Returns its point."""
        cdef int i, j, n = self.n, m = self.m
        cdef double f = trial.f, size = 0, deferred = SQP_STEP.deferred_correction
        cdef bint held
        cdef double plain = self.ratio(p, found, f, trial.violation, reduction, noise)
        self.judged = plain
        if plain >= SQP_TRUST_REGION.good_ratio:
            return trial
        for j in range(n):
            self.u[j] = trial.x[j] - p.x[j]
        for i in range(m):
            held = abs(<int> found.state[n + i]) == HELD and not self.kept[i]
            self.misfits[i] = 0 if self.kept[i] else trial.values[1 + i] - p.values[1 + i] - _dot(n, p.J + (1 + i) * n, self.u)
            self.row_work[i] = 0 if held else trial.violation[i]
            if held:
                f -= found.y[i] * self.misfits[i]
                size = max(size, fabs(self.misfits[i]) / (self.spread(p, 1 + i, self.scale) + DBL_MIN) / found.length)
        cdef double estimated = self.ratio(p, found, f, self.row_work, reduction, noise)
        if estimated <= max(plain, SQP_TRUST_REGION.poor_ratio):
            return trial
        if size <= deferred and self.debt < SQP_MERIT.credit:
            self.judged = estimated if size <= deferred / 2 else min(estimated, SQP_TRUST_REGION.good_ratio / 2)
            return trial
        if plain > SQP_STEP.accepted_ratio or size > 1:
            return trial
        self.shift_limits(p, 1)
        self.destination(self.minimise(True, found.radius, found.penalty, found.state), self.u)
        self.shift_limits(p, 0)
        size = 0
        for j in range(n):
            size = max(size, fabs(self.u[j] - trial.x[j]) / self.scale[j])
        if not 0 < size < found.length:
            return trial
        cdef _Point other = self.problem.evaluate(self.u)
        if other.f == INFINITY:
            return trial
        self.judged = self.ratio(p, found, other.f, other.violation, reduction, noise)
        return other

    cdef void shift_limits(self, _Point p, double share) noexcept:
        cdef int i
        for i in range(self.m):
            self.lower[self.n + i] = self.problem.lower[i] - p.values[1 + i] - share * self.misfits[i]
            self.upper[self.n + i] = self.problem.upper[i] - p.values[1 + i] - share * self.misfits[i]

    cdef void stiffen(self, _Point p, _Point trial, _Solution found) noexcept:
        """Give the matrix the curvature that a failed trial shows it to lack."""
        cdef int i, j, n = self.n
        for j in range(n):
            self.u[j] = trial.x[j] - p.x[j]
        cdef double curvature = 2 * (trial.f - p.f - _dot(n, p.J, self.u))
        for i in range(self.m):
            curvature -= 2 * found.y[i] * (trial.values[1 + i] - p.values[1 + i] - _dot(n, p.J + (1 + i) * n, self.u))
        _product(n, self.matrix, self.u, self.v)
        cdef double expected = _dot(n, self.u, self.v)
        cdef double most = DAMPED_BFGS.most_stiffening if self.guessed else DAMPED_BFGS.most_later_stiffening
        if 0 < expected < curvature < INFINITY:
            _scale_into(n * n, min(curvature / expected, most), self.matrix, self.matrix)

    cdef bint drop_offsets(self, _Point p, _Solution found) noexcept:
        cdef int j
        cdef double share = 0, move = 0
        for j in range(self.n):
            if self.sizes[j] > SQP_TRUST_REGION.wild_move * self.lengths[j]:
                share, move = max(share, fabs(found.s[j]) / self.sizes[j]), max(move, fabs(found.s[j]) / self.lengths[j])
        if not (0 < share < SQP_TRUST_REGION.offset_share and SQP_TRUST_REGION.wild_move * move >= self.share_of_lengths(found)):
            return False
        for j in range(self.n):
            if self.sizes[j] > SQP_TRUST_REGION.wild_move * self.lengths[j]:
                self.scale[j] = self.sizes[j] = max(share * self.sizes[j], self.lengths[j])
        self.cut = True
        self.guess_matrix(p)
        memset(self.norms, 0, self.m * sizeof(double))
        self.pose(p, False)
        return True

    cdef void guess_matrix(self, _Point p) noexcept:
        cdef int j, n = self.n
        cdef double steepest = 0
        memset(self.matrix, 0, n * n * sizeof(double))
        for j in range(n):
            steepest = max(steepest, fabs(p.J[j] * self.sizes[j]))
        for j in range(n):
            self.matrix[j * n + j] = (steepest or 1.0) / (self.sizes[j] * self.sizes[j])
        self.guessed = True

    cdef void shrink(self, _Solution found) noexcept:
        cdef int j
        cdef double share = min(max(0.5 / (1 - min(self.judged, 0.0)), SQP_TRUST_REGION.least_share), SQP_TRUST_REGION.greatest_share)
        self.cut = True
        if self.judged < -SQP_TRUST_REGION.wild_loss and self.share_of_lengths(found) > SQP_TRUST_REGION.wild_move:
            for j in range(self.n):
                self.scale[j] = max(self.scale[j] * (share * found.length / self.radius), min(self.scale[j], self.lengths[j] / self.radius))
                self.sizes[j] = min(self.sizes[j], max(self.scale[j], self.lengths[j]))
            return
        self.radius = share * found.length
        for j in range(self.n):
            self.scale[j] = min(self.scale[j], max(self.scale[j] / 2, self.sizes[j]))

    cdef bint accept(self, _Point p, _Solution found, _Point trial) except -1:
        cdef int i, j, n = self.n, m = self.m
        cdef double change = 0, slope = 0
        _copy(m, found.y, trial.y)
        if not self.problem.differentiate(trial):
            return False
        self.visit(trial, False)
        for j in range(n):
            self.u[j], self.v[j] = trial.x[j] - p.x[j], trial.J[j] - p.J[j]
            for i in range(m):
                self.v[j] -= found.y[i] * (trial.J[(1 + i) * n + j] - p.J[(1 + i) * n + j])
            change, slope = max(change, fabs(self.v[j] * self.sizes[j])), max(slope, fabs(p.J[j] * self.sizes[j]))
        cdef bint resize = self.guessed and change > DAMPED_BFGS.least_change * slope
        if _damped_update(n, self.matrix, self.u, self.v, self.sizes, resize, DAMPED_BFGS.damping, DAMPED_BFGS.most_shrinking, self.spare):
            _copy(n * n, self.spare, self.matrix)
            self.guessed &= not resize
        self.record(p, trial)
        self.grow(p, found, trial)
        memcpy(self.state, found.state, (n + m) * sizeof(Py_ssize_t))
        self.hold_equalities()
        self.least_penalty, self.solution = found.penalty if found.violated else 0, None
        self.pose(trial, not found.violated)
        return True

    cdef void record(self, _Point old, _Point new) noexcept:
        cdef int i, m = self.m
        cdef double* record = self.records + self.recorded % SQP_MERIT.memory * (1 + m)
        _copy(m, self.trial_penalties, self.penalties)
        _copy(m, old.violation, record + 1)
        record[0], self.recorded, self.debt = old.f, self.recorded + 1, self.debt + 1
        cdef double merit = new.f + _dot(m, self.penalties, new.violation)
        for i in range(min(self.recorded, SQP_MERIT.memory)):
            record = self.records + i * (1 + m)
            if not merit <= record[0] + _dot(m, self.penalties, record + 1):
                break
        else:
            self.debt = 0
        for i in range(m):
            if not new.violation[i] <= SQP_MERIT.well_inside * self.ranges[i]:
                return
        for i in range(m):
            self.ranges[i] = max(self.ranges[i], self.reach[i])

    cdef void grow(self, _Point old, _Solution found, _Point new) noexcept:
        """The region after an accepted step. `v` holds the change in the Lagrangian's gradient."""
        cdef int i, j, n = self.n
        cdef double terms, straight
        for j in range(n if found.at_edge() else 0):
            self.sizes[j], terms = max(self.sizes[j], self.space.travel(j, new.x[j])), fabs(old.J[j]) + DBL_MIN
            for i in range(self.m):
                terms += fabs(found.y[i] * old.J[(1 + i) * n + j])
            self.v[j] = fabs(self.v[j]) / terms
        straight = SQP_TRUST_REGION.linear_share * min(_max_abs(n, self.v), 1.0)
        for j in range(n if found.at_edge() and not self.cut else 0):
            if abs(<int> found.state[j]) == AT_EDGE and self.v[j] < straight:
                self.scale[j] *= SQP_TRUST_REGION.linear_side_growth
            elif abs(<int> found.state[j]) == AT_EDGE and self.judged >= SQP_TRUST_REGION.excellent_ratio:
                self.scale[j] *= SQP_TRUST_REGION.side_growth
        if self.judged < SQP_TRUST_REGION.poor_ratio:
            self.radius, self.cut = found.length / 2, True
        elif self.judged >= SQP_TRUST_REGION.good_ratio and found.at_edge():
            self.radius *= SQP_TRUST_REGION.growth

    cdef bint frame(self, _Point p) except -1:
        """Directions along the working set of the planned step."""
        cdef _Framed problem = self.problem
        cdef _Solution found = self.plan()
        cdef int a, b, j, k = found.free, n = self.n
        problem.k = problem.rank = k
        _copy(k * n, found.basis + (n - k) * n, problem.S)
        for j in range(n):
            problem.stiffness[j] = sqrt(self.matrix[j * n + j])
            for a in range(k if found.state[j] else 0):
                problem.S[a * n + j] = 0
        for a in range(k):
            _product(n, self.matrix, problem.S + a * n, self.u)
            for b in range(a, k):
                problem.work[a * k + b] = _dot(n, self.u, problem.S + b * n)
        if k and not _cholesky(k, problem.work, 0, problem.factor):
            raise Irregular("The quasi-Newton matrix is singular.")
        _conjugate(k, n, problem.factor, problem.S)
        return True

    cdef int adopt(self, _Point p) except -1:
        """Replace the part along the frame. What is conjugate to that stays as it is."""
        cdef _Framed problem = self.problem
        cdef int a, b, j, k = problem.k, n = self.n
        cdef double* images = problem.work
        for a in range(k):
            _product(n, self.matrix, problem.D + a * n, images + a * n)
            self.u[a] = _dot(n, images + a * n, problem.D + a * n)
            _scale_into(n, 1 / self.u[a], images + a * n, images + a * n)
        for a in range(k):
            _scale_into(n, -self.u[a], images + a * n, self.v)
            for b in range(k):
                _axpy(n, problem.M[a * k + b], images + b * n, self.v)
            for j in range(n):
                _axpy(n, images[a * n + j], self.v, self.matrix + j * n)
        for a in range(n):
            for b in range(a):
                self.matrix[a * n + b] = self.matrix[b * n + a]
        memcpy(self.state, self.plan().state, (n + self.m) * sizeof(Py_ssize_t))
        self.guessed, self.solution = self.guessed and not k, None
        return 0
