# The loop of the routine solver, and its certificate of a regular minimum. Regular means that the
# Hessian along the active set is clearly positive definite, that each active bound or inequality is
# pressed, and that a value further out agrees. The limits are those of the general tests.


@final
cdef class _Run:
    cdef _Framed problem
    cdef _Space space
    cdef _Stepper stepper
    cdef _SQPSteps sqp
    cdef _Estimate estimate
    cdef limits.Allowance allowance  # it is in force if it has an aim
    cdef _Door hess
    cdef _Point previous
    cdef object steps, watch
    cdef object criterion  # of the latest test, with its `measure` and its `limit`
    cdef object unresolved
    cdef tuple changes
    cdef Py_ssize_t nit, trials  # the second: of the last step
    cdef int n, pairs, measurements, slow, idle, elastic, level_steps
    cdef bint by_bfgs, named, given_gtol, checked, stalled, adopted, has_rows
    cdef double measure, limit, ftol, maxiter, near, g_norm, earlier_g, lowest, last_fall, f_lately
    cdef double first_scale, first_variation, level_fall, level_step
    cdef double *step
    cdef double *newton  # the latest Newton step, if there are no rows
    cdef double *lengths
    cdef double *steepest
    cdef double *scale  # of the variables, as gtol is in the user's units
    cdef double *hessian  # the latest that was measured, if there are no rows
    cdef Py_ssize_t *active  # the working set that the frame lies along

    cdef int open(self, _Space space, fun, jac, hess, tuple args, scale) except -1:
        cdef int n = space.n
        self.space, self.problem, self.n, self.changes = space, _Framed.__new__(_Framed), n, ()
        self.problem.open(space, fun, jac, args)
        if hess is not None:
            self.hess = _Door(hess, args, space, MATRIX, n, n)
        self.step, self.lengths, self.scale = space.arena.take(n), space.arena.take(n), space.arena.take(n)
        self.steepest, self.newton = space.arena.zeros(n), space.arena.take(n)
        return _read_limit(1.0 if scale is None else scale, n, self.scale)

    cdef int leave(self) except -1:
        cdef _Block block
        for block in self.problem.blocks:
            if block.fun is not None:
                block.fun.leave_at(self.problem.iterate.x, block.jac if block.first == 0 else None)
        return 0

    cdef bint run(self, rows) except -1:
        """Whether it has been solved. If not, the watcher has stopped it."""
        cdef _Framed problem = self.problem
        problem.start(rows)
        if not problem.large:
            problem.make_room()
            self.hessian = self.space.arena.take(self.n * self.n)
            self.active = <Py_ssize_t*> self.space.arena.take(self.n + problem.m)
        if problem.encloses(problem.iterate):
            problem.inactive = problem.m > 0
            try:
                return self.descend()
            except _RowReached:
                self.take_over("sqp", "A trial step reached a constraint.")
        else:
            self.take_over("sqp", "")
        return self.constrain()

    cdef int take_over(self, str name, str reason) except -1:
        self.changes += (Change(name, reason, self.nit, self.problem.objective.fun.calls),)
        return 0

    cdef bint descend(self) except -1:
        cdef _Framed problem = self.problem
        cdef _Point p = problem.iterate, previous = None
        cdef Py_ssize_t trials
        if self.by_bfgs:
            self.stepper = _QuasiNewtonSteps(problem, self.steps is BFGS_STEPS, self.pairs)
            # The reason is with `MinimizeCall.rescales`.
            (<_QuasiNewtonSteps> self.stepper).uniform = self.allowance.aim and not problem.objective.differenced
            if self.allowance.aim and self.n > ESTIMATE.most_measured and not problem.m:
                self.estimate = _Estimate(self.stepper)
        elif self.steps is MONOTONE_STEPS or self.steps is NONMONOTONE_STEPS:
            self.stepper = _NewtonSteps(problem, self.hess, self.steps is MONOTONE_STEPS)
        else:
            self.stepper = _ModelSteps(problem, self.hess, self.steps)
        if not problem.differentiate(p):
            raise Irregular("The gradient at x0 is not finite.")
        if self.hess is not None:
            self.hess.follow(tuple([door for door in (problem.objective.fun, problem.objective.jac) if door is not None]), CALL_ORDER.matrix_patience)
            (<_LazyHessian> self.stepper).evaluate_hessian(p)
        self.near, self.lowest, self.f_lately = OBJECTIVE_TEST.differenced_move if self.is_unaided() or self.estimates() else HESSIAN_SCHEDULE.near, INFINITY, p.f
        if not (self.given_gtol or problem.free_gradient(p, self.step) == 0):
            self.require_iteration()
        self.checked = problem.differences_hold(p)
        if not self.checked:
            self.start_centrally(p)
        while not self.is_minimum(p, previous):
            if self.estimate is not None and self.is_estimated_minimum(p):
                return self.polish(p, self.estimate.step)
            self.require_iteration()
            trials = problem.trials
            following = self.stepper.step(p)
            if following is None:
                if self.stalled:
                    raise Irregular("No step makes progress.")
                self.stalled = True
                continue
            previous, p, self.stalled, self.trials = p, following, False, problem.trials - trials
            if self.advance(p):
                return False
            self.require_progress(p, previous)
        return self.polish(p, self.newton) if self.criterion is ALLOWANCE else True

    cdef inline bint is_unaided(self) noexcept:
        """Whether the steps must be those of BFGS alone, to the end."""
        return self.named and self.by_bfgs

    cdef int require_iteration(self) except -1:
        if self.nit >= self.maxiter:
            raise Irregular("The limit on iterations was reached.")
        cdef int checkpoint = UNBOUNDED_RUN.first_checkpoint
        if self.by_bfgs and self.sqp is None and (self.problem.large or self.given_gtol) and not self.problem.objective.differenced:
            checkpoint = max(checkpoint, min(HESSIAN_SCHEDULE.steps_per_variable * self.n, HESSIAN_SCHEDULE.long_run))
        if self.nit >= checkpoint - 1 and (self.hess is None or self.problem.iterate.f < 0):
            raise Irregular("The run is long.")
        return 0

    cdef bint advance(self, _Point p) except -1:
        """Count an iteration. True if the watcher asks to stop."""
        self.last_fall = fabs(self.problem.iterate.f - p.f)
        self.first_scale = self.first_scale or fabs(self.problem.iterate.f) + self.last_fall
        self.previous, self.problem.iterate, self.nit = self.problem.iterate, p, self.nit + 1
        return self.watch is not None and self.watch(self.describe(p), self.counts())

    cdef int require_progress(self, _Point p, _Point previous) except -1:
        cdef _Framed problem = self.problem
        if p.f < -UNBOUNDED_RUN.ran_away * self.first_scale or _max_gap(self.n, p.x, self.space.origin) > HORIZON:
            raise Irregular("The iterates are running away.")
        if self.trials >= KINK.trials and self.last_fall <= KINK.slight_fall * min(problem.fall(p), fabs(p.f)) and self.hess is None:
            raise Irregular("The steps struggle, as they do at a kink or in noise.")
        cdef double g_norm = problem.free_gradient(p, self.step)
        if self.last_fall > OBJECTIVE_PROGRESS.visible_noises * problem.noise(p) or g_norm < STALL.progress * self.lowest:
            self.lowest, self.idle = g_norm, 0
        else:
            self.idle += 1
        if self.idle > STALL.patience:
            raise Irregular("The steps have stalled.")
        if self.is_unaided() and not self.given_gtol and self.has_levelled(p, previous):
            raise Irregular("The steps keep their length and gain ever less, as on a plateau.")
        if self.nit % OBJECTIVE_PROGRESS.window == 0 and not problem.large:
            if self.f_lately - p.f <= OBJECTIVE_PROGRESS.futile * min(fabs(p.f), problem.fall(p)):
                raise Irregular("The steps gain next to nothing.")
            self.f_lately = p.f
        return 0

    cdef bint has_levelled(self, _Point p, _Point previous) noexcept:
        cdef bint slight = self.last_fall <= OBJECTIVE_PROGRESS.futile * min(fabs(p.f), self.problem.fall(p))
        cdef double step = _max_gap(self.n, p.x, previous.x) if slight else INFINITY
        cdef bint steady = OBJECTIVE_PROGRESS.steady * self.level_step <= step <= self.level_step / OBJECTIVE_PROGRESS.steady < INFINITY
        self.level_steps = self.level_steps + 1 if steady and self.last_fall <= OBJECTIVE_PROGRESS.fading * self.level_fall else 0
        self.level_fall, self.level_step = self.last_fall, step
        return self.level_steps == OBJECTIVE_PROGRESS.level_steps

    cdef int start_centrally(self, _Point p) except -1:
        """One-sided differences fail their check near a minimiser too, which central ones show."""
        cdef _Framed problem = self.problem
        cdef int j
        for j in range(self.n):
            if not problem.is_free(p, j):
                raise Irregular("The first differences failed their check.")
        self.lay(p, False)
        for j in range(problem.rank):
            if not fabs(problem.slopes[j * (1 + problem.m)]) * problem.reach(j) * FRAME.longest < SQP_TEST.worth_measuring * problem.bend(p, j):
                raise Irregular("The first differences failed their check.")
        self.stalled = True
        return 0

    cdef int lay(self, _Point p, bint turning) except -1:
        cdef int j
        cdef bint known = self.stepper.frame(p)
        for j in range(self.n):
            self.active[j] = not self.problem.is_free(p, j)
        return self.problem.lay(p, known, turning, fabs(p.f), self.problem.fall(p))

    cdef double gradient_norm(self, _Point p) noexcept:
        """Of the Lagrangian, without what presses on a bound. `step` is left with its entries."""
        cdef int i, j, n = self.n
        _copy(n, p.J, self.step)
        for i in range(self.problem.m if self.sqp is not None else 0):
            _axpy(n, -p.y[i], p.J + (1 + i) * n, self.step)
        for j in range(n if self.space.boxed else 0):
            self.step[j] = 0 if self.space.blocks(j, p.x[j], -self.step[j]) else self.step[j]
        for j in range(n):
            self.step[j] /= self.scale[j]
        return _max_abs(n, self.step)

    cdef inline bint passes(self, criterion, double measure, double limit) noexcept:
        self.criterion, self.measure, self.limit = criterion, measure, limit
        return measure <= limit

    cdef bint is_minimum(self, _Point p, _Point previous) except -1:
        cdef _Framed problem = self.problem
        cdef int j
        self.earlier_g, self.g_norm = self.g_norm, problem.free_gradient(p, self.step)
        for j in range(self.n if problem.laid and self.space.boxed else 0):
            if self.active[j] == problem.is_free(p, j):
                problem.drop()
        cdef bint fresh = problem.is_coarse()  # whether the frame is about to be laid at p
        for j in range(self.n):
            self.steepest[j] = max(self.steepest[j], fabs(p.J[j]))
        cdef bint levelled = previous is not None and self.meets_ftol(p, self.last_fall)
        if levelled and self.estimates():
            raise Irregular("What is left is to be estimated.")
        if self.given_gtol:
            fresh = fresh and (self.stalled or self.gradient_norm(p) <= problem.gtol or self.too_coarse(p, previous))
            if fresh:
                self.lay(p, False)
            if self.passes(GTOL, self.gradient_norm(p), problem.gtol):
                if not self.by_bfgs:
                    self.measure_hessian(p, fresh)
                return self.passes(GTOL, self.gradient_norm(p), problem.gtol)
            if not (levelled or (previous is not None and self.is_allowed(p, self.last_fall, NULL))):
                return False
        if self.estimate is not None and not (self.stalled or self.g_norm == 0 or problem.measured):
            if problem.is_coarse() and self.too_coarse(p, previous):
                self.lay(p, False)
            return False
        if self.hess is not None or not problem.serves(p, SQP_TEST.farthest_reuse if self.by_bfgs else HESSIAN_SCHEDULE.near):
            if not (levelled or self.stalled or self.g_norm == 0 or self.looks_finished(p, previous)):
                if problem.is_coarse() and self.too_coarse(p, previous):
                    self.lay(p, False)
                return False
            if self.estimates():
                raise Irregular("What is left is to be estimated.")
            self.measure_hessian(p, self.by_bfgs and problem.laid and p.central and not problem.measured)
        return self.has_converged(p, levelled)

    cdef bint is_estimated_minimum(self, _Point p) except -1:
        cdef _Estimate estimate = self.estimate
        if not self.is_allowed(p, estimate.predict(p), estimate.step):
            return False
        if estimate.doubts > ROUTINE_RUN.slow_steps or self.limit <= MARGIN.beyond_doubt * self.problem.noise(p):
            raise Irregular("What is left is in doubt.")
        return estimate.check(p, self.limit, self.steepest, self.nit)

    cdef bint polish(self, _Point p, const double* step) except -1:
        """The last call must be at the answer anyway, so the step that the test has found is free."""
        cdef _Framed problem = self.problem
        cdef int j, n = self.n
        cdef _Point following = problem.moved(p, step, 1) if self.nit < self.maxiter else None
        if following is None or not following.f < p.f:
            return True
        if problem.objective.differenced and step == self.newton:  # the Hessian gives the gradient
            for j in range(n):
                following.J[j] = p.J[j] + _dot(n, self.hessian + j * n, step)
            following.differentiated, following.g_max = problem.used, _max_abs(n, following.J)
        return not (problem.differentiate(following) and self.advance(following))

    cdef bint is_allowed(self, _Point p, double gain, const double* step) noexcept:
        """As in the general solver's `Tolerances`."""
        cdef int j
        cdef double aim = self.allowance.aim, size = fabs(p.f), fall = self.problem.fall(p)
        cdef double limit = aim * (size if fall < ESTIMATE.warm * size else min(size, fall))
        limit = ESTIMATE.aim * fall if size <= ESTIMATE.aim * fall else limit
        if not (aim and gain <= limit > 0) or (step and _max_abs(self.n, step) > self.allowance.xatol):
            return False
        for j in range(self.n if step and gain > aim * fall else 0):
            if fabs(step[j]) > sqrt(aim) * fabs(p.x[j]):
                return False
        if self.gradient_norm(p) > self.allowance.gtol:
            limit = min(limit, max(self.allowance.fatol, self.allowance.frtol * size))
        for j in range(self.n):
            if fabs(self.step[j]) * self.space.travel(j, p.x[j]) > size + fall:
                return False
        return self.passes(ALLOWANCE, gain, limit)

    cdef inline bint estimates(self) noexcept:
        """Whether the general solver's check of the model is cheaper than a Hessian, and will do."""
        return self.problem.large or (self.ftol and self.by_bfgs and self.n > ESTIMATE.most_measured)

    cdef inline bint meets_ftol(self, _Point p, double gain) noexcept:
        return self.ftol and self.passes(FTOL, gain / min(fabs(p.f), self.problem.fall(p)), self.ftol)

    cdef bint looks_finished(self, _Point p, _Point previous) noexcept:
        if previous is None:
            return False
        cdef double moved = _max_gap(self.n, p.x, previous.x), travel = _max_gap(self.n, p.x, self.space.origin)
        if self.nit == 1 and self.last_fall <= LINE_SEARCH.warm * fabs(p.f):
            return True
        cdef double size = fabs(p.f), fall = self.problem.fall(p)
        if self.problem.large and (self.last_fall <= ESTIMATE.aim * min(size, fall) or size <= ESTIMATE.aim * fall):
            return True
        if moved * self.g_norm <= self.near * travel * self.earlier_g:
            return True
        return self.last_fall <= max(self.problem.noise(p), self.near * self.near * self.problem.fall(p))

    cdef bint too_coarse(self, _Point p, _Point previous) noexcept:
        cdef int j
        if previous is None:
            return False
        for j in range(self.n):
            if fabs(p.x[j] - previous.x[j]) > OBJECTIVE_PROGRESS.coarse_steps * self.problem.steps[j]:
                return self.last_fall < OBJECTIVE_PROGRESS.coarse_steps ** 2 * self.problem.noise(p)
        return True

    cdef int count_measurement(self) except -1:
        self.measurements += 1
        if self.measurements > ROUTINE_RUN.measurements:
            raise Irregular("The Hessian keeps changing near the end.")
        return 0

    cdef int measure_hessian(self, _Point p, bint sampled) except -1:
        """Leave the frame conjugate in the Hessian, or hand over if that is not clearly definite.

        If p has been `sampled` along a suitable frame, only the corners are lacking.
        """
        cdef _Framed problem = self.problem
        cdef int j, n = self.n
        if self.hess is not None:
            if not self.stepper.frame(p):
                raise Irregular("The Hessian is not positive definite.")
            problem.aim(p, fabs(p.f), problem.fall(p))
            _scale_into(problem.k * n, sqrt(problem.target), problem.S, problem.S)
            return 0
        self.count_measurement()
        if not (sampled and problem.objective.differenced):
            self.lay(p, True)
        if not self.resolve(p):
            self.unresolved = self.describe_hessian()
            # Strongly correlated variables, which a model that has taken few steps has not seen.
            if not (problem.objective.differenced and self.nit < problem.rank and problem.turn()):
                raise Irregular("The Hessian is not clearly positive definite.")
            problem.lay(p, True, True, fabs(p.f), problem.fall(p))
            if not self.resolve(p):
                raise Irregular("The Hessian is not clearly positive definite.")
            self.unresolved = None
        for j in range(n):
            problem.stiffness[j] = sqrt(fabs(self.hessian[j * n + j]))
        if not self.is_unaided():
            self.stepper.adopt(p)
            self.adopted = self.by_bfgs
        return 0

    cdef bint resolve(self, _Point p) except -1:
        cdef int j
        for j in range(self.n):
            if self.active[j] == self.problem.is_free(p, j):
                raise Irregular("It is unclear whether a bound is active.")
        cdef double error = self.problem.fill_hessian(p)
        self.problem.in_variables(self.hessian)
        return self.problem.resolve(p, error)

    cdef describe_hessian(self):
        cdef _Framed problem = self.problem
        cdef int a, b, k = problem.k
        cdef double total
        _copy(self.n, problem.steps, self.step)
        for a in range(k):  # an axis step that would give its variable's entries the same errors
            total = 0
            for b in range(k):
                total += problem.T[a * k + b] ** 2
            self.step[problem.pivots[a]] = 1 / sqrt(total)
        matrix = _array((self.n, self.n), self.hessian, self.n * self.n)
        if problem.objective.differenced:
            return Measured(matrix, _vector(self.n, self.step), problem.rounding)
        # From gradients, the asymmetry has shown the error. Beyond `distant_misfit` it is no use.
        total = 0
        for a in range(k):
            for b in range(a):
                total = max(total, fabs(_dot(self.n, problem.turns + a * self.n, problem.D + b * self.n) - problem.M[a * k + b]))
        total = max(total, FRAME.least_error * problem.target / AUDIBLE)
        return Measured(matrix, _vector(self.n, self.step), total) if total <= FRAME.distant_misfit * problem.target else None

    cdef bint has_converged(self, _Point p, bint levelled) except -1:
        """By the Newton step in the frame. The last step has `levelled` if it meets ftol."""
        cdef _Framed problem = self.problem
        cdef int a, j, n = self.n
        cdef double slope, reduction = 0, storage = 0, noise = NOISE_ULPS * DBL_EPSILON * fabs(p.f)
        memset(self.step, 0, n * sizeof(double))
        for a in range(problem.rank):
            slope = _dot(n, problem.S + a * n, p.J) / problem.target
            reduction += slope * slope * problem.target / 2
            _axpy(n, -slope, problem.S + a * n, self.step)
        for j in range(n):
            problem.stiffness[j] *= problem.is_free(p, j)
            storage += (problem.stiffness[j] * _spacing(p.x[j])) ** 2 / 2
        cdef double move = self.space.lengths(p.x, self.step, problem.stiffness, fabs(p.f), self.lengths)
        cdef bint differenced = problem.objective.differenced
        cdef double limit = OBJECTIVE_TEST.exact_move if reduction > noise else OBJECTIVE_TEST.hidden_move
        _copy(n, self.step, self.newton)
        levelled = (levelled and self.meets_ftol(p, max(reduction, self.last_fall))) or self.is_allowed(p, reduction, self.newton)
        if not levelled and (self.given_gtol or not self.is_negligible(
            move, OBJECTIVE_TEST.differenced_move if differenced else limit, reduction, fabs(p.f),
            max(OBJECTIVE_TEST.unresolved_share * noise * differenced, storage),
        )):
            if not self.is_unaided():
                self.require_fast(reduction)
            if self.adopted:
                self.adopted = False
                self.take_over("newton", "A measured Hessian offers a faster step.")
            return False
        for j in range(n if differenced else 0):
            if not problem.is_free(p, j) and self.space.lower[j] < self.space.upper[j]:
                if not fabs(p.J[j]) * problem.forward_step(j, p.x[j]) > ROUTINE_RUN.pressed_noises * noise:
                    raise Irregular("It is unclear whether a bound is active.")
        if problem.best.f < p.f - MARGIN.beyond_doubt * noise - OBJECTIVE_PROGRESS.futile * problem.fall(p):
            raise Irregular("The steps have left a lower point behind.")
        # Fast convergence bears out a given Hessian.
        if self.hess is not None and reduction < OBJECTIVE_TEST.superlinear * self.last_fall:
            return True
        if not problem.spot_check(p):
            raise Irregular("A value further out contradicts the Hessian.")
        return True

    cdef int require_fast(self, double reduction) except -1:
        self.slow += reduction > OBJECTIVE_TEST.superlinear * self.last_fall
        if self.slow > ROUTINE_RUN.slow_steps:
            raise Irregular("Newton's steps converge only slowly.")
        return 0

    cdef bint is_negligible(self, double move, double most_move, double reduction, double value, double most_reduction) noexcept:
        """Whether the step or its reduction is. `lengths` are those that the move was measured by."""
        cdef _Framed problem = self.problem
        cdef int a, j
        cdef double variance, spread = 0
        for j in range(self.n):
            variance = 0
            for a in range(problem.rank):
                variance += problem.S[a * self.n + j] ** 2 / problem.target
            spread = max(spread, 2 * reduction * variance / (self.lengths[j] * self.lengths[j] + DBL_MIN))
        if self.passes(SHORT_STEP, move, most_move) and (reduction <= OBJECTIVE_TEST.settled * value or spread <= OBJECTIVE_TEST.settled):
            return True
        return self.passes(SMALL_GAIN, reduction, most_reduction)

    cdef bint constrain(self) except -1:
        cdef _Framed problem = self.problem
        cdef _Point p = problem.iterate
        problem.drop()
        problem.inactive, problem.used, problem.hidden_noise = False, len(problem.blocks), 0
        if not problem.differentiate(p):
            raise Irregular("A derivative at x0 is not finite.")
        self.checked = self.checked or problem.differences_hold(p)
        if problem.unsound:  # at a level start they are all error, which would size the first matrix
            memset(p.J, 0, self.n * sizeof(double))
        self.stepper = self.sqp = _SQPSteps(problem)
        self.sqp.begin(p)
        # The check also fails where f has no slope, so it can wait if the rows lead away from here.
        if not (self.checked or any([p.violation[i] > self.sqp.allowance(i) for i in range(problem.m)])):
            raise Irregular("The first differences failed their check.")
        self.first_variation, self.near = self.sqp.spread(p, 0, self.sqp.lengths), SQP_TEST.worth_measuring
        self.stalled, self.measurements, self.slow = False, 0, 0
        cdef double farthest = CONSTRAINED_SIZES.farthest * max(_max_abs(self.n, self.space.origin), 1.0)
        while not self.is_kkt_point(p):
            self.require_iteration()
            following = self.sqp.step(p)
            if not self.checked:
                self.checked = following is not None and problem.differences_hold(following)
                if not self.checked:
                    raise Irregular("The first differences failed their check.")
            if following is None:
                if self.stalled:
                    raise Irregular("No step makes progress.")
                self.stalled = True
                continue
            p, self.stalled = following, False
            if self.advance(p):
                return False
            if _max_gap(self.n, p.x, self.space.origin) > farthest or p.f < -UNBOUNDED_RUN.ran_away * self.first_scale:
                raise Irregular("The iterates are running away.")
        return True

    cdef double variation(self, _Point p) noexcept:
        """The first-order change in f over the lengths of the variables that no bound holds."""
        cdef int j
        cdef double whole = 0, own = 0
        for j in range(self.n):
            if not self.sqp.solution.state[j]:
                whole += fabs(p.J[j]) * self.sqp.lengths[j]
                own += fabs(p.J[j]) * min(self.sqp.lengths[j], fabs(p.x[j]))
        return min(whole, own + self.first_variation + self.problem.fall(p))

    cdef _Solution newton_step(self, _Point p):
        """The planned step, whose multipliers the point adopts. None if it is cut short."""
        cdef _Solution found = self.sqp.plan()
        cdef int i
        if found.violated or found.at_edge():
            return None
        _copy(self.problem.m, found.y, p.y)
        for i in range(self.n + self.problem.m if self.problem.laid else 0):
            if self.active[i] != (found.state[i] != 0):
                self.problem.drop()
        return found

    cdef bint is_kkt_point(self, _Point p) except -1:
        cdef _Framed problem = self.problem
        cdef _SQPSteps sqp = self.sqp
        cdef int i, j, n = self.n, m = problem.m
        cdef _Solution found = self.newton_step(p)
        self.elastic += sqp.solution.violated
        if self.elastic > ROUTINE_RUN.elastic_steps or sqp.solution.futile:
            raise Irregular("The linearised constraints keep being out of reach.")
        if found is None:
            return False
        if not problem.serves(p, SQP_TEST.farthest_reuse):
            if not self.is_worth_measuring(p, found):
                return False
            if self.is_estimated_kkt_point(p, found):
                return True
            self.measure_lagrangian(p, found)
            found = self.newton_step(p)
            if found is None or not problem.measured:
                return False
        cdef double variation = self.variation(p), storage = 0, noise = NOISE_ULPS * DBL_EPSILON * fabs(p.f)
        cdef double reduction = _step_reduction(n, m, p.J + n, found.s, found.y, sqp.rounding, found.value)
        for i in range(m):
            noise += fabs(p.y[i]) * sqp.rounding[i]
        for j in range(n):
            storage += sqp.matrix[j * n + j] * _spacing(p.x[j]) ** 2
            self.step[j] = 1 / sqp.sizes[j]
        cdef double move = self.space.lengths(p.x, found.s, self.step, 0, self.lengths)
        cdef bint passed
        if self.given_gtol:
            passed = self.passes(GTOL, self.gradient_norm(p), problem.gtol)
        else:
            passed = self.is_negligible(
                move, OBJECTIVE_TEST.differenced_move, reduction, fabs(p.f) + variation,
                storage + max(DBL_EPSILON * variation, OBJECTIVE_TEST.unresolved_share * noise * problem.any_differenced()),
            )
        passed = passed or self.meets_ftol(p, reduction) or self.is_allowed(p, reduction, found.s)
        if not (passed and self.rows_hold(p, found)):
            if move <= OBJECTIVE_TEST.singular_move:
                self.require_fast(reduction)
            return False
        self.require_clear_multipliers(p, found, variation)
        if not problem.any_differenced() and self.criterion in (SHORT_STEP, SMALL_GAIN):  # a kink makes any Newton step short
            self.gradient_norm(p)
            for j in range(n):
                if fabs(self.step[j]) * self.scale[j] * sqp.lengths[j] > KKT_TEST.stationary * (
                    fabs(p.f) + variation + problem.fall(p) + self.first_variation
                ):
                    raise Irregular("The step is short, but the gradient is not small.")
        elif problem.any_differenced() and not problem.spot_check(p):
            raise Irregular("A value further out contradicts the Hessian.")
        return True

    cdef bint estimates_kkt(self, _Solution found) noexcept:
        """Whether an allowance spares the k^2 / 2 values of a Hessian along k directions."""
        return self.allowance.aim and found.free > ESTIMATE.products and self.problem.any_differenced() and not self.stalled

    cdef bint is_estimated_kkt_point(self, _Point p, _Solution found) except -1:
        """By the model, and by one value along each of the directions that are conjugate in it."""
        cdef _Framed problem = self.problem
        cdef int j, n = self.n
        cdef double rise, gain = _step_reduction(n, problem.m, p.J + n, found.s, found.y, self.sqp.rounding, found.value)
        if not (self.estimates_kkt(found) and self.checked and self.rows_hold(p, found) and self.is_allowed(p, gain, found.s)):
            return False
        self.require_clear_multipliers(p, found, self.variation(p))
        self.sqp.frame(p)
        problem.drop()
        problem.aim(p, fabs(p.f), problem.fall(p) + self.first_variation)
        gain = 0
        for j in range(problem.rank):
            problem.stretch(j, sqrt(max(self.limit, CLEAR * problem.target)))
            rise = problem.rise(p, problem.S + j * n)
            if not CLEAR * problem.rounding < rise < INFINITY:
                return False
            gain += problem.slope(p, problem.S + j * n) ** 2 / (4 * rise)
        return self.is_allowed(p, gain, found.s)

    cdef bint is_worth_measuring(self, _Point p, _Solution found) except -1:
        cdef _Framed problem = self.problem
        cdef double reduction = _step_reduction(self.n, problem.m, p.J + self.n, found.s, found.y, self.sqp.rounding, found.value)
        if self.estimates_kkt(found) and reduction > ESTIMATE.clear_noises * problem.noise(p):
            return self.is_allowed(p, reduction, found.s) and self.rows_hold(p, found)
        if self.stalled or self.sqp.share_of_lengths(found) <= self.near:
            return True
        return reduction <= max(self.near * self.near * self.variation(p), problem.noise(p)) or self.meets_ftol(p, reduction) or self.is_allowed(p, reduction, found.s)

    cdef int measure_lagrangian(self, _Point p, _Solution found) except -1:
        cdef _Framed problem = self.problem
        cdef int i
        cdef double value = fabs(p.f)
        self.count_measurement()
        for i in range(self.n + problem.m):
            self.active[i] = found.state[i] != 0
        for i in range(problem.m):
            value += fabs(p.y[i]) * problem.terms(p, 1 + i)
        self.sqp.frame(p)
        problem.lay(p, True, True, value, problem.fall(p) + self.first_variation)
        if not problem.resolve(p, problem.fill_hessian(p)):
            raise Irregular("The Hessian is not clearly positive definite along the constraints.")
        return self.sqp.adopt(p)

    cdef bint rows_hold(self, _Point p, _Solution found) noexcept:
        """Whether x is feasible, and on each limit that the step holds."""
        cdef _Framed problem = self.problem
        cdef int i, n = self.n
        cdef double gap, asked = min(problem.gtol if self.given_gtol else INFINITY, self.ftol or INFINITY)
        for i in range(n):
            if found.state[i] and found.s[i]:
                return False
        for i in range(problem.m):
            gap = fabs(p.values[1 + i] - (problem.lower[i] if found.state[n + i] < 0 else problem.upper[i]))
            gap = gap if found.state[n + i] else p.violation[i]
            if gap > min(self.sqp.allowance(i), max(asked, FEASIBILITY.noise_margin * self.sqp.rounding[i])):
                return False
        return True

    cdef int require_clear_multipliers(self, _Point p, _Solution found, double variation) except -1:
        """An inequality with none may hide a way down, and large ones show dependent rows."""
        cdef _SQPSteps sqp = self.sqp
        cdef int i, n = self.n
        cdef double effect, slope = sqp.spread(p, 0, sqp.sizes)
        for i in range(n + self.problem.m):
            effect = fabs(found.s[n + i]) * sqp.sizes[i] if i < n else fabs(found.y[i - n]) / sqp.unit_weights[i - n]
            if found.state[i] and not sqp.is_equality(i) and not effect > ROUTINE_RUN.least_multiplier * (slope + variation):
                raise Irregular("It is unclear whether a constraint is active.")
            if effect > ROUTINE_RUN.greatest_multiplier * (slope + self.first_variation):
                raise Irregular("The constraints are nearly dependent.")
        return 0

    cdef describe(self, _Point p):
        cdef _Framed problem = self.problem
        cdef int j, n = self.n
        if p is None:  # x0, before it has been evaluated
            return Reached(_vector(n, self.space.origin), NAN, full(n, NAN), INFINITY, NAN)
        cdef bint known = p.differentiated >= problem.used
        cdef double optimality = self.gradient_norm(p) if known else NAN
        for j in range(n):  # a fixed variable cannot be differenced
            self.step[j] = p.J[j] if p.differentiated and (
                self.space.lower[j] < self.space.upper[j] or not problem.objective.differenced
            ) else NAN
        multipliers = _vector(problem.m, p.y) if self.has_rows else None
        violation = _max_abs(problem.m, p.violation)
        return _record(Reached, (_vector(n, p.x), p.f, _vector(n, self.step), optimality, violation, multipliers))

    cdef counts(self):
        cdef _Block objective = self.problem.objective
        cdef Py_ssize_t values = objective.fun.calls, gradients = self.problem.gradients, hessians = self.measurements
        if self.hess is not None:
            hessians = self.hess.calls
        elif isinstance(self.stepper, _LazyHessian):
            hessians += (<_LazyHessian> self.stepper).measurements
        if not objective.differenced:
            gradients = values if objective.jac is None else objective.jac.calls
        return _record(Counts, (self.nit, values, gradients, hessians, values))

    cdef bint is_limited(self) noexcept:
        return type(self.stepper) is _QuasiNewtonSteps and (<_QuasiNewtonSteps> self.stepper).limited

    cdef matrix(self, bint certified):
        cdef int n = self.n
        if certified and self.sqp is None and self.problem.measured:
            if not self.by_bfgs:  # the stepper's own has been updated since
                return _array((n, n), self.hessian, n * n)
            self.stepper.adopt(self.problem.iterate)
        if self.stepper is None or not self.stepper.known or self.is_limited():
            return None
        return _array((n, n), self.stepper.matrix, n * n)

    cdef active_rows(self):
        """The gradients of the equalities, and of the rows that have a multiplier."""
        cdef _Point p = self.problem.iterate
        cdef int i, n = self.n, count = 0
        if self.sqp is None:
            return None
        for i in range(self.problem.m):
            if p.y[i] or self.sqp.is_equality(n + i):
                _copy(n, p.J + (1 + i) * n, self.problem.kept + count * n)
                count += 1
        return _array((count, n), self.problem.kept, count * n)

    cdef outcome(self, ending, str reason, error, bint planned):
        cdef _Framed problem = self.problem
        cdef _Block block
        cdef bint solved = ending is SOLVED
        best = latest = self.describe(problem.iterate)
        previous = learnt = pairs = None
        matrix = self.matrix(solved)
        if self.is_limited() and self.stepper.known:
            pairs = (<_QuasiNewtonSteps> self.stepper).as_pairs()
        pasts = ()
        if planned or not solved:
            doors = [door for block in problem.blocks for door in (block.fun, block.jac)]
            pasts = _pasts([*doors[:2], self.hess, *doors[2:]])
        if not solved:
            best = self.describe(problem.best)
        if self.nit and not solved:
            previous, learnt = self.describe(self.previous), Learnt(
                _vector(self.n, self.space.widths), self.checked, problem.iterate.central, self.unresolved,
                self.first_scale, self.trials, _vector(self.n, self.steepest),
                self.level_steps == OBJECTIVE_PROGRESS.level_steps,
            )
        passed = (_record(Passed, (self.criterion, self.measure, self.limit)),) if solved else ()
        return _record(Outcome, (
            ending, self.counts(), latest, best, matrix, passed, reason, error, pasts, None,
            self.active_rows(), self.changes, previous, learnt, pairs,
            solved and (problem.measured or (self.hess is not None and self.sqp is None)),
        ))


def solve(
    steps, bint named, fun, jac, hess, tuple args, x0, lower, upper, rows, gtol, ftol, allowance, double maxiter, maxcor,
    scale=None, watch=None, bint parallel=False,
):
    cdef _Run run = _Run.__new__(_Run)
    run.open(_Space(x0, lower, upper), fun, jac, hess, args, scale)
    run.steps, run.by_bfgs, run.named = steps, steps is BFGS_STEPS or steps is LBFGS_STEPS, named
    run.pairs = (maxcor or usual_pairs(run.n)) if steps is LBFGS_STEPS else MOST_PAIRS
    run.has_rows, run.maxiter, run.watch, run.problem.parallel = bool(rows), maxiter, watch, parallel
    run.given_gtol, run.problem.gtol, run.ftol = gtol is not None, gtol or 0.0, ftol or 0.0
    if allowance is not None:
        run.allowance.gtol, run.allowance.fatol, run.allowance.frtol, run.allowance.xatol, run.allowance.aim = allowance
    try:
        ending = SOLVED if run.run(rows) else STOPPED
        run.leave()
    except BaseException as error:
        ending, reason, raised = run.space.ending(error, run.nit)
        return run.outcome(ending, reason, raised, True)
    return run.outcome(ending, "", None, watch is not None)
