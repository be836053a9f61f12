# The adaptive method: the loop over steps, from break to break and from switch to switch.

cdef double ERROR_SHARE = 0.1  # of a step's defect, that its dense output is off by
cdef double FIRST_ERROR_SHARE = 0.5  # the same for a power law
cdef double LEAP_ERROR = 100  # what a leap over 0 counts as
cdef double LEAP_FLOOR = 1e-10  # of the time; a shorter step may pass 0
cdef double LENGTHY = 1e-3  # of the time
cdef index_t FREE_SWITCHES = 2  # at one instant; after these, each also shortens the step
cdef double SWITCH_SHRINKING = 0.2

# What a new Jacobian and new factors cost, in Newton iterations.
cdef double GIVEN_JACOBIAN_COST = 0.5
cdef double COLOURS_AN_ITERATION = 12
cdef double ITERATION_WORK_A_STATE = 60
cdef double CHEAP = 2  # what costs less is done at every step
cdef index_t USUAL_ITERATIONS = 2

# Near a singular I - aJ rounding errors grow, and no step size cures that.
cdef double STRAINED_ERROR = 0.1
cdef double NOISE_RISE = 1.5
cdef double NOISE_FALL = 0.9
cdef double MOST_NOISE = 1e5 * ROUNDING
# A rejected step may be due to rounding if the tolerance is this tight, or the step this short.
cdef double TIGHT_RTOL = 1e-8
cdef double SHORT_STEP = 1e-5  # of the time

# f has a pole if it is this many times larger at each of these distances, as shares of the time.
cdef double POLE_RISE = 30
cdef double POLE_NEAR = 1e-9
cdef double POLE_FAR = 1e-6

cdef enum:
    GO_ON = 100  # no outcome yet
    JUMPED = -1  # a mark at a switch, where y jumps
    SWITCHED = -2  # and where it does not


@cython.final
cdef class Radau:
    """Steps through segments, inside each of which f is smooth in time.

    For each bound between segments, the plan's `clock` has its reading, and `before` and `after`
    the times just to either side. `transfer(index, y)` is what is added to y at a bound, or None.
    """

    cdef Arena arena
    cdef System system
    cdef Collocation step
    cdef StepControl control
    cdef Jump jump
    cdef Switches switches
    cdef Recall past
    cdef Echoes echoes
    cdef Table pieces
    cdef Table marks  # at each bound and switch: the bound or the kind, the clock, the new y
    cdef timing_t* timing
    cdef object transfer
    cdef index_t n, segment, segments, max_steps, mesh_size
    cdef index_t marked_step  # the number of steps at the last mark
    cdef index_t rebased_step  # and when K was last taken afresh
    cdef index_t switches_here  # since the last step
    cdef readonly index_t rejected, switched
    cdef double start, until, max_step, elapsed, due
    cdef double time  # at y
    cdef double earliest, latest  # the times at which f is taken in this stretch
    cdef double margin  # by which those keep off its ends
    cdef index_t near_lags  # that are dropped in the Jacobian
    cdef double landing  # the length of a step onto a switch; 0 if none is in sight
    cdef double jacobian_cost, factor_cost, debt  # in Newton iterations
    cdef bint needs_time, factored
    cdef int sign, outcome
    cdef readonly double reached
    cdef readonly double ripple, ripple_clock  # the largest error of averaging a switch's flips
    cdef const double* clock
    cdef const double* before
    cdef const double* after
    cdef const double* mesh

    def __init__(self, Collocation step, plan, Function guards=None, index_t edges=0,
                 Resets resets=None):
        cdef Arena arena = Arena()
        cdef Pattern pattern = step.system.pattern
        self.arena, self.system, self.step, self.n = arena, step.system, step, step.states
        self.control, self.jump = StepControl(plan.shortest), Jump(step)
        self.switches = None if guards is None else Switches(step, guards, edges, resets)
        self.pieces = Table(PIECE_HEADER + (1 + STAGES) * self.n)
        self.marks, self.marked_step = Table(MARK_HEADER + self.n), -1
        self.past, self.margin = step.past, plan.margin
        if self.past is not None:
            self.past.attach(step, self.pieces)
            self.echoes = Echoes(step)
        self.timing, self.segments = &step.groups[0].timing, len(plan.clock) - 1
        self.clock, self.before = arena.copy(plan.clock), arena.copy(plan.before)
        self.after, self.start = arena.copy(plan.after), plan.start
        self.needs_time, self.transfer, self.until = plan.needs_time, plan.transfer, plan.until
        self.max_step, self.max_steps, self.outcome = plan.max_step, plan.max_steps, GO_ON
        if plan.mesh is not None:
            self.mesh, self.mesh_size = arena.copy(plan.mesh), len(plan.mesh)
            step.newton_tolerance = NEWTON_TOLERANCE_ON_MESH
        self.jacobian_cost = pattern.colours / COLOURS_AN_ITERATION
        if self.system.matrix is not None:
            self.jacobian_cost = GIVEN_JACOBIAN_COST
        self.factor_cost = pattern.operations / (
            pattern.slot_count + ITERATION_WORK_A_STATE * step.n
        )

    def run(self):
        """Solve, unless that is done, and return the outcome."""
        if self.outcome == GO_ON and self.system.needs_gil:
            self.outcome = self.run_segments()
        elif self.outcome == GO_ON:
            run_together([self])
        return OUTCOMES[self.outcome]

    def flips(self):
        return self.most_flips()

    cdef index_t most_flips(self) noexcept nogil:
        """The most changes of side that any one jump or reset has made."""
        cdef index_t k, most = 0
        for k in range(0 if self.switches is None else self.switches.count):
            most = max(most, self.switches.all[k].changes)
        return most

    def has_tie(self):
        return self.switches is not None and self.switches.tied

    def results(self):
        """The table of pieces, that of marks, and y at the end."""
        return self.pieces.array(), self.marks.array(), as_array(self.step.y, self.n)

    cdef int run_segments(self) except -1 nogil:
        cdef int outcome = DONE
        if self.switches is not None:
            self.switches.begin(self.after[0])
        while outcome == DONE and self.segment <= self.segments and self.reached <= self.until:
            self.reached = self.clock[self.segment]
            outcome = cross_bound(self)
            if outcome == DONE and self.segment < self.segments:
                outcome = self.advance()
            while outcome == DONE and self.is_at_echo():
                outcome = cross_echo(self)
                outcome = self.advance() if outcome == DONE else outcome
            self.segment += 1
        return outcome

    cdef inline bint is_at_echo(self) noexcept nogil:
        return self.past is not None and self.echoes.target < INFINITY and (
            self.reached <= self.until
        )

    # The Jacobian.

    cdef int linearise(self, double t, const double* y) except -1 nogil:
        if self.near_lags:
            self.past.hold(t, y, self.near_lags)
        self.system.linearise(t, y, self.step.jacobian)
        if self.near_lags:
            self.past.holding = False
        self.note_jacobian()
        return 0

    cdef void note_jacobian(self) noexcept nogil:
        measure_terms(self.step)
        self.step.fresh, self.factored, self.debt = True, False, 0

    cdef int renew_jacobian(self) except -1 nogil:
        """Renew it once the iterations lost to an old one would have paid for that."""
        cdef double cost = self.jacobian_cost
        if self.factor_cost >= CHEAP:
            cost += self.factor_cost
        self.step.fresh = False
        self.debt += max(self.step.iterations - USUAL_ITERATIONS, 0)
        if self.step.leans or has_outgrown_terms(self.step):
            self.debt = INFINITY
        if self.step.instant and not self.near_lags and (cost < CHEAP or self.debt >= cost):
            assign(self.step.jacobian, self.jump.implicit.jacobian, self.jump.implicit.slots)
            self.note_jacobian()
        elif self.debt >= cost:
            self.linearise(self.time, self.step.y)
        return 0

    cdef bint stays_regular(self) except -1 nogil:
        """Whether the determinant of I - aJ has its old sign at the end of the step."""
        if not self.step.instant:
            return True
        self.step.stage(LAST, self.step.argument)
        self.step.direct_scales(self.step.gains + LAST, STAGES, self.jump.scale_after)
        return self.sign == self.jump.implicit.orientation(
            self.step.times[LAST], self.step.argument, self.jump.scale_after
        )

    # Steps.

    cdef int advance(self) except -1 nogil:
        """Step to the end of the segment."""
        cdef int outcome = GO_ON if self.control.length > 0 else DONE
        while outcome == GO_ON:
            allow_interrupt(&self.due)
            if self.pieces.count >= self.max_steps:
                return EXHAUSTED
            if self.reached > self.until:
                return DONE
            if self.past is not None:
                look_for_echoes(self)
            outcome = self.try_step(self.next_length())
        return outcome

    cdef double next_length(self) noexcept nogil:
        cdef double remaining = self.control.remaining()
        if self.pieces.count < self.mesh_size:
            return min(self.mesh[self.pieces.count] * self.control.length, remaining)
        if self.landing:
            return min(self.landing, remaining)
        if self.settling():
            return min(self.switches.settling_step, remaining)
        return self.control.propose(self.longest_step())

    cdef double longest_step(self) noexcept nogil:
        if self.elapsed + self.max_step >= self.timing.span:
            return INFINITY
        return max(clock_at(self.timing, self.elapsed + self.max_step) - self.reached,
                   FLOOR_OF_TIME * self.reached)

    cdef inline bint settling(self) noexcept nogil:
        return self.switches is not None and self.switches.settling > 0

    cdef void leave_mesh(self) noexcept nogil:
        """Another run's steps do not land on this one's switches."""
        self.mesh_size = 0

    cdef int try_step(self, double h) except -1 nogil:
        cdef bint solved = self.attempt(h), forced = h <= self.control.floor() or self.mesh_size
        cdef double error = self.error(h) if solved else INFINITY, share = NO_CROSSING
        cdef bint good = solved and (error <= 1 or forced or self.settling())
        if self.step.instant:
            self.adapt_noise(h, error)
        if self.switches is not None:
            if self.switches.on_trial >= 0 and self.switches.fails_trial(error):
                return self.switch_now(h)
            if solved:
                share = self.switches.first_crossing(self.time, self.control.local == 0)
            if good and share == 0:
                return self.switch_now(h)
            if good and share < 1 and self.is_negligible(h):
                return self.accept(h, error)
            if 0 < share < 1:
                return self.aim(h, share, good)
        if not good:
            return self.reject(h, error, COLLAPSED)
        if not self.stays_regular():
            return self.reject(h, INFINITY, SINGULAR)
        return self.accept(h, error)

    cdef bint attempt(self, double h) except -1 nogil:
        """Solve the equations of a step."""
        cdef int j
        cdef double elapsed = self.elapsed, clock, local = self.control.local
        for j in range(STAGES):
            if self.needs_time:
                clock = self.control.origin + (local + h * self.step.tableau.nodes[j])
                elapsed = elapsed_at(self.timing, clock, elapsed)
            self.step.elapsed[j] = elapsed
            self.step.times[j] = min(max(self.start + elapsed, self.earliest), self.latest)
        if self.past is not None and not recall_stages(self, h):
            return False
        if local == 0 and self.needs_time:  # at the bound itself the Jacobian may be infinite
            self.linearise(self.step.times[STAGES // 2], self.step.y)
        self.step.tolerance.first_step = local == 0
        self.step.tolerance.time_rounding = ROUNDING * local / h
        self.step.prepare(h)
        if self.factored and self.factor_cost >= CHEAP and not self.step.needs_factors():
            if self.step.solve():
                return True
        self.step.factor()
        self.factored = True
        return self.step.solve()

    cdef double error(self, double h) except -1 nogil:
        cdef double local = self.control.local
        cdef double error = self.step.defect() * (ERROR_SHARE if local else FIRST_ERROR_SHARE)
        if self.past is not None and self.echoes.are_passed(self.step.times[LAST]):
            error *= PASSING_CAUTION
        if error <= 1 and h > LEAP_FLOOR * local and not (self.mesh_size or self.step.instant):
            return LEAP_ERROR if self.step.leaps_over_zero() else error
        return error

    cdef void adapt_noise(self, double h, double error) noexcept nogil:
        cdef bint strained = error > STRAINED_ERROR and h < self.control.old_h
        cdef double noise = self.step.noise * (NOISE_RISE if strained else NOISE_FALL)
        self.step.noise = min(max(noise, ROUNDING), MOST_NOISE)

    cdef inline bint is_negligible(self, double h) noexcept nogil:
        """Such a step may pass a guard that jumps, which no step can land on."""
        cdef double brief = max(NEGLIGIBLE * self.step.tolerance.rtol, ROUNDING) * self.reached
        return h <= self.control.floor() or (h < brief and self.step.span() < NEGLIGIBLE)

    cdef int aim(self, double h, double share, bint good) noexcept nogil:
        """Try again with a step that ends on the switch, or that resolves its guard."""
        self.rejected += 1
        self.leave_mesh()
        if not self.landing:  # a large error may be the switch's own doing
            self.control.h = min(self.control.h, h if good else FAILURE_SHRINKING * h)
        self.landing = max(share * h, self.control.floor())
        if self.switches.unresolved:
            self.control.h, self.landing, self.control.troubled = self.landing, 0, True
        self.switches.settling_step = min(self.switches.settling_step, h * share)
        return GO_ON

    cdef int switch_now(self, double h) except -1 nogil:
        self.rejected += 1
        # On a shorter step a guard's polynomial shows its true direction.
        if self.switches_here >= FREE_SWITCHES:
            self.control.h = min(self.control.h, SWITCH_SHRINKING * h)
        return self.switch_here()

    cdef int switch_here(self) except -1 nogil:
        cdef int outcome
        self.elapsed = elapsed_at(self.timing, self.reached, self.elapsed)
        outcome = take_switches(self)
        return GO_ON if outcome == DONE else outcome

    cdef int reject(self, double h, double error, int reason) except -1 nogil:
        self.rejected += 1
        if self.past is not None and blame_echoes(self, error):
            return GO_ON
        self.step.rounding_spreads |= self.control.troubled and self.step.instant
        self.control.troubled, self.landing = True, 0
        if self.switches is not None:
            self.switches.settling, self.switches.on_trial = 0, -1
        if error == INFINITY and reason == COLLAPSED and not self.step.fresh:
            self.linearise(self.time, self.step.y)
        elif h <= self.control.floor() and self.may_rebase(reason):
            # Beside a root's steep edge, K and f(y) may differ by more than Newton can mend.
            self.rebased_step, self.control.h = self.pieces.count, self.control.old_h
            self.jump.weigh(self.elapsed, True)
            self.jump.renew_rate(self.time)
        elif h <= self.control.floor() or self.mesh_size:
            return UNDEFINED if self.step.undefined else reason
        else:
            self.control.reject(h, error)
            if self.control.local and self.rounding_may_matter():
                measure_rounding(self.step, self.time, self.earliest)
        return GO_ON

    cdef inline bint may_rebase(self, int reason) noexcept nogil:
        cdef bint once = self.rebased_step < self.pieces.count and self.control.old_h > 0
        return once and self.step.instant and reason == COLLAPSED

    cdef inline bint rounding_may_matter(self) noexcept nogil:
        return self.step.tolerance.rtol < TIGHT_RTOL or self.control.h < SHORT_STEP * self.reached

    cdef int accept(self, double h, double error) except -1 nogil:
        cdef bint extinct, at_kink = False, last = h == self.control.remaining()
        self.record(h, 1 if last else h / self.control.length)
        if self.settling() and error > self.ripple:
            self.ripple, self.ripple_clock = error, self.reached
        if self.settling():
            self.control.h = h
        elif not self.landing:  # which says nothing of the length that the error allows
            self.control.accept(h, error, self.step.iterations)
            if self.switches is not None and self.control.local and not last:
                self.control.h = min(self.control.h, h * self.switches.most_growth())
        if self.switches is not None:
            at_kink = self.switches.note_step(h > LENGTHY * self.reached, self.landing > 0)
            self.switches.hurried = 2 * self.pieces.count > self.max_steps
        extinct = self.step.accept()
        self.landing, self.switches_here = 0, 0
        self.time, self.elapsed = self.step.times[LAST], self.step.elapsed[LAST]
        if extinct:  # an old Jacobian would bring it back
            self.linearise(self.time, self.step.y)
        else:
            self.renew_jacobian()
        if last:
            return DONE
        self.control.move(h)
        self.reached = self.control.origin + self.control.local
        if not self.needs_time and self.max_step < INFINITY:
            self.elapsed = elapsed_at(self.timing, self.reached, self.elapsed)
        if self.step.rounding_matters:
            measure_rounding(self.step, self.time, self.earliest)
        if self.control.stalled > MOST_STALLED or (self.control.stalled and self.meets_pole()):
            return COLLAPSED
        return self.switch_here() if at_kink else GO_ON

    cdef int record(self, double h, double share) except -1 nogil:
        cdef index_t i, j, n = self.n
        cdef double* row = self.pieces.append()
        row[0], row[1], row[2] = self.reached, h, share
        assign(row + PIECE_HEADER, self.step.y, n)
        for i in range(n):
            for j in range(STAGES):
                row[PIECE_HEADER + (1 + j) * n + i] = self.step.change[STAGES * i + j]
        if self.past is not None:
            self.past.keep()
        return 0

    cdef bint meets_pole(self) except -1 nogil:
        """Whether f rises towards this time as to a pole, which its rounding would let us pass."""
        cdef index_t i
        cdef double t = self.time, since = t - self.start
        cdef double* near = self.jump.base
        cdef double* far = self.jump.shift
        if not self.needs_time:
            return False
        self.system.evaluate(t, self.step.y, self.step.value)
        self.system.evaluate(t - POLE_NEAR * since, self.step.y, near)
        self.system.evaluate(t - POLE_FAR * since, self.step.y, far)
        for i in range(self.n):
            if fabs(self.step.value[i]) / POLE_RISE > fabs(near[i]) > POLE_RISE * fabs(far[i]):
                return True
        return False


def run_together(list solvers):
    """Run them in one release of the GIL: between short runs, threads would only queue for it."""
    cdef Arena arena = Arena()
    cdef index_t i, count = len(solvers)
    cdef void** each = <void**> arena.take(count * sizeof(void*))
    cdef int outcome
    for i in range(count):
        each[i] = <void*> <Radau?> solvers[i]
    cdef unsigned flags = flush_subnormals()
    try:
        with nogil:
            for i in range(count):
                outcome = (<Radau> each[i]).run_segments()
                (<Radau> each[i]).outcome = outcome
    finally:
        restore_subnormals(flags)
