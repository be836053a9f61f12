# The adaptive method: step sizes, and the crossing of the start and of each break.

cdef double SAFETY = 0.8
cdef double MAX_GROWTH = 10
cdef double ROUNDING = 32 * DBL_EPSILON
cdef index_t MAX_STALLED = 20000  # steps in a row that are lost in the rounding of the time


@cython.final
cdef class Radau:
    """Steps through segments, inside each of which f is smooth in time.

    For each bound between segments, `clock` has its reading, and `before` and `after` the times
    just to either side. `transfer(index, y)` is what is added to y at a bound, or None.
    """

    cdef Arena arena
    cdef System system
    cdef Collocation step
    cdef Implicit implicit
    cdef Pieces pieces
    cdef timing_t* timing
    cdef object transfer
    cdef index_t n, segments, max_steps, mesh_size
    cdef readonly index_t rejected, crossed
    cdef double start, max_step, shortest, h, elapsed, due
    cdef double jacobian_cost, factor_cost, debt  # in Newton iterations
    cdef bint needs_time, watching, factored
    cdef int sign, outcome
    cdef readonly double reached
    cdef readonly bint went_negative
    cdef const double* clock
    cdef const double* before
    cdef const double* after
    cdef const double* mesh
    cdef double* marks
    cdef double* base
    cdef double* shift
    cdef double* gain
    cdef double* scale_before
    cdef double* scale_after
    cdef double* old_rate

    def __init__(self, Collocation step, clock, before, after, double start, bint needs_time,
                 transfer, double shortest, double max_step, index_t max_steps, mesh):
        cdef Arena arena = Arena()
        cdef Pattern pattern = step.system.pattern
        cdef index_t g, n = step.n
        self.arena, self.system, self.step, self.n = arena, step.system, step, n
        self.implicit, self.pieces = Implicit(step.system), Pieces(n)
        self.timing, self.segments = &step.groups[0].timing, len(clock) - 1
        self.clock, self.before = arena.copy(clock), arena.copy(before)
        self.after, self.marks = arena.copy(after), arena.doubles(len(clock) * n)
        self.start, self.needs_time, self.transfer = start, needs_time, transfer
        self.shortest, self.max_step, self.max_steps = shortest, max_step, max_steps
        self.base, self.shift, self.gain = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.scale_before, self.scale_after = arena.doubles(n), arena.doubles(n)
        self.old_rate, self.outcome = arena.doubles(n), -1
        step.newton_tolerance, step.noise = 0.003, ROUNDING
        if mesh is not None:  # for differences between runs, which must not see Newton's error
            self.mesh, self.mesh_size, step.newton_tolerance = arena.copy(mesh), len(mesh), 1e-6
        for g in range(step.group_count):
            self.watching |= step.groups[g].direct > 0
        self.jacobian_cost = 0.5 if self.system.matrix is not None else pattern.colours / 12.0
        self.factor_cost = pattern.operations / (pattern.slot_count + 60.0 * n)

    def run(self):
        """Solve, unless that is done, and return the outcome."""
        if self.outcome < 0 and self.system.needs_gil:
            self.outcome = self.run_segments()
        elif self.outcome < 0:
            run_together([self])
        return OUTCOMES[self.outcome]

    def results(self):
        """The table of pieces, y just after each bound that was crossed, and y at the end."""
        marks = as_array(self.marks, self.crossed * self.n).reshape(self.crossed, self.n)
        return self.pieces.table(), marks, as_array(self.step.y, self.n)

    cdef int run_segments(self) except -1 nogil:
        cdef index_t segment
        cdef int outcome
        self.h = INFINITY
        for segment in range(self.segments + 1):
            self.reached = self.clock[segment]
            outcome = self.cross(segment)
            if outcome == DONE and segment < self.segments:
                outcome = self.advance(segment)
            if outcome != DONE:
                return outcome
        return DONE

    cdef bint fetch_shift(self, index_t bound) except -1 with gil:
        cdef const double[::1] shift = self.transfer(bound, as_array(self.step.y, self.n))
        if shift is not None:
            assign(self.shift, &shift[0], self.n)
        return shift is not None

    cdef bint refresh_rate(self, double t) except -1 nogil:
        cdef index_t i
        self.system.evaluate(t, self.step.y, self.step.rate)
        for i in range(self.n):
            self.step.rate[i] = self.gain[i] * self.step.rate[i]
        return all_finite(self.step.rate, self.n)

    cdef bint jump(self, double t_before, double t_after) except -1 nogil:
        cdef index_t i
        cdef double* y = self.step.y
        cdef path_t path = path_t(
            self.base, self.shift, self.scale_before, self.scale_after, t_before, t_after
        )
        if largest(self.scale_after, self.n) > 0:
            return self.implicit.follow(&path, y)
        for i in range(self.n):
            y[i] += self.shift[i]
        return True

    cdef int cross(self, index_t bound) except -1 nogil:
        """Move y as the operator does when f changes at once; then as the lumped terms do."""
        cdef index_t g, i, n = self.n
        cdef double t = self.after[bound]
        cdef double* y = self.step.y
        cdef bint moved = False
        cdef group_t* group
        clear(self.shift, n)
        if self.transfer is not None:
            moved = self.fetch_shift(bound)
        if bound == self.segments and not moved:
            return DONE
        self.elapsed = elapsed_at(self.timing, self.clock[bound], self.elapsed)
        assign(self.old_rate, self.step.rate, n)
        self.system.evaluate(t, y, self.step.value)
        if not all_finite(self.step.value, n) or not all_finite(self.shift, n):
            return UNDEFINED
        for g in range(self.step.group_count):
            group = self.step.groups + g
            for i in range(group.first, group.first + group.count):
                self.gain[i] = weight_at(&group.timing, self.elapsed + group.offset)
                self.scale_after[i] = group.direct * self.gain[i]
                self.scale_before[i] = self.scale_after[i] if bound or group.continuous else 0
                self.base[i] = y[i] - (
                    group.direct * self.old_rate[i] if bound
                    else self.scale_before[i] * self.step.value[i]
                )
        if not self.jump(self.before[bound], t):
            return NO_ROOT
        assign(self.marks + bound * n, y, n)
        self.crossed += 1
        if bound == self.segments:
            return DONE
        for g in range(self.step.group_count):
            group = self.step.groups + g
            for i in range(group.first, group.first + group.count):
                self.base[i] += self.shift[i]
                self.scale_before[i], self.shift[i] = self.scale_after[i], 0
                if group.order <= 1:
                    self.shift[i] = -group.lumped * self.old_rate[i]
                    self.scale_after[i] += group.lumped * self.gain[i]
        if not self.jump(t, t):
            return COLLAPSED
        if not self.refresh_rate(t):
            return UNDEFINED
        self.restart(t)
        return DONE

    cdef int restart(self, double t) except -1 nogil:
        """Choose a first step over which the power law that a change of K starts stays small."""
        cdef index_t g, i
        cdef double change, room, smoothness, guess
        cdef double* slope = self.step.slope
        cdef group_t* group
        for g in range(self.step.group_count):
            group, room = self.step.groups + g, INFINITY
            for i in range(group.first, group.first + group.count):
                change = self.step.rate[i] - self.old_rate[i]
                if group.order > 1:
                    slope[i] += group.lumped * change
                room = min(room, (self.step.atol[i] + self.step.rtol * fabs(self.step.y[i]))
                           / (fabs(change) + 1e-300))
            smoothness = 10 / max(fabs(1 - group.order), pow(self.step.rtol, 0.75))
            guess = pow(room * smoothness, 1 / group.order)
            self.h = min(self.h, self.shortest if group.offset else max(guess, self.shortest))
        self.linearise(t, self.step.y)
        if self.watching:
            self.sign = self.implicit.factor(self.step.jacobian, self.scale_before)
        return 0

    cdef int linearise(self, double t, const double* y) except -1 nogil:
        self.system.linearise(t, y, self.step.jacobian)
        self.note_jacobian()
        return 0

    cdef void note_jacobian(self) noexcept nogil:
        self.step.measure_terms()
        self.step.fresh, self.factored, self.debt = True, False, 0

    cdef bint stays_regular(self) except -1 nogil:
        """Whether the determinant of I - aJ has its old sign at the end of the step."""
        cdef index_t g, i
        cdef group_t* group
        for g in range(self.step.group_count):
            group = self.step.groups + g
            for i in range(group.first, group.first + group.count):
                self.step.argument[i] = self.step.y[i] + self.step.change[8 * i + 7]
                self.scale_after[i] = group.direct * self.step.gains[8 * i + 7]
        return self.sign == self.implicit.orientation(
            self.step.times[STAGES - 1], self.step.argument, self.scale_after
        )

    cdef bint attempt(self, index_t segment, double local, double h) except -1 nogil:
        cdef int j
        cdef double elapsed = self.elapsed, clock
        for j in range(STAGES):
            if self.needs_time:
                clock = self.clock[segment] + (local + h * self.step.tableau.nodes[j])
                elapsed = elapsed_at(self.timing, clock, elapsed)
            self.step.elapsed[j] = elapsed
            self.step.times[j] = min(
                max(self.start + elapsed, self.after[segment]), self.before[segment + 1]
            )
        if local == 0 and self.needs_time:  # at the bound itself the Jacobian may be infinite
            self.linearise(self.step.times[STAGES // 2], self.step.y)
        self.step.prepare(h)
        if not self.factored or self.factor_cost < 2:
            self.step.factor()
            self.factored = True
            return self.step.solve()
        if self.step.solve():
            return True
        self.step.factor()
        return self.step.solve()

    cdef int record(self, double clock, double h, double share) except -1 nogil:
        cdef index_t i, j, n = self.n
        cdef double* row = self.pieces.append()
        row[0], row[1], row[2] = clock, h, share
        assign(row + PIECE_HEADER, self.step.y, n)
        for i in range(n):
            for j in range(STAGES):
                row[PIECE_HEADER + (1 + j) * n + i] = self.step.change[8 * i + j]
            self.went_negative |= self.step.y[i] + min(self.step.change[8 * i + 7], 0.0) < 0
        return 0

    cdef int renew_jacobian(self) except -1 nogil:
        """Renew it once the iterations lost to an old one would have paid for that."""
        cdef double cost = self.jacobian_cost + (self.factor_cost if self.factor_cost >= 2 else 0)
        self.step.fresh = False
        self.debt += INFINITY if self.step.leans else max(self.step.iterations - 2, 0)
        if self.watching and (cost < 2 or self.debt >= cost):
            assign(self.step.jacobian, self.implicit.jacobian, self.implicit.slots)
            self.note_jacobian()
        elif self.debt >= cost:
            self.linearise(self.step.times[STAGES - 1], self.step.y)
        return 0

    cdef double longest_step(self, double clock) noexcept nogil:
        if self.max_step == INFINITY:
            return INFINITY
        self.elapsed = elapsed_at(self.timing, clock, self.elapsed)
        if self.elapsed + self.max_step >= self.timing.span:
            return INFINITY
        return clock_at(self.timing, self.elapsed + self.max_step) - clock

    cdef bint meets_pole(self) except -1 nogil:
        """Whether f rises towards this time as to a pole, which its rounding would let us pass."""
        cdef index_t i
        cdef double t = self.step.times[STAGES - 1], since = t - self.start
        if not self.needs_time:
            return False
        self.system.evaluate(t, self.step.y, self.step.value)
        self.system.evaluate(t - 1e-9 * since, self.step.y, self.base)
        self.system.evaluate(t - 1e-6 * since, self.step.y, self.shift)
        for i in range(self.n):
            if fabs(self.step.value[i]) > 30 * fabs(self.base[i]) > 900 * fabs(self.shift[i]):
                return True
        return False

    cdef int advance(self, index_t segment) except -1 nogil:
        # The time is local + lost: at a low order a step may be far below its rounding.
        cdef double local = 0, lost = 0, length = self.clock[segment + 1] - self.clock[segment]
        cdef double h, remaining, floor, error, factor, total, old_h = 0, old_error = 0
        cdef bint last, solved, regular, troubled = False
        cdef index_t stalled = 0
        while length > 0:
            allow_interrupt(&self.due)
            if self.pieces.count >= self.max_steps:
                return EXHAUSTED
            remaining = (length - local) - lost
            if self.pieces.count < self.mesh_size:
                h = min(self.mesh[self.pieces.count] * length, remaining)
            else:
                h = min(self.h, self.longest_step(self.reached))
                h = remaining if 1.02 * h >= remaining else min(h, remaining / 2)
            last = h == remaining
            solved = self.attempt(segment, local, h)
            error = self.step.error(0.1 if local else 0.5) if solved else INFINITY
            if error <= 1 and h > 1e-10 * local and not (self.mesh_size or self.watching):
                error = 100 if self.step.leaps_over_zero() else error
            floor = max(min(1e-3 * self.shortest, 1e-16 * local), 1e-30 * local, 1e-290)
            if self.watching:  # near a singular I - aJ rounding grows, and no step size cures it
                factor = 1.5 if error > 0.1 and h < old_h else 0.9
                self.step.noise = min(max(factor * self.step.noise, ROUNDING), 1e5 * ROUNDING)
            regular = True
            if solved and (error <= 1 or h <= floor or self.mesh_size):
                # At the floor the step holds a jump of f, which its implicit equations allow for.
                regular = not self.watching or self.stays_regular()
                if regular:
                    self.record(self.reached, h, 1 if last else h / length)
                    self.step.accept()
                    self.renew_jacobian()
                    self.elapsed = self.step.elapsed[STAGES - 1]
                    error = min(max(error, 1e-12), 1.0)
                    factor = SAFETY * pow(error, -1.0 / STAGES)
                    if old_h and min(error, old_error) > 1e-8:
                        # Follow the trend, up to the geometric growth after a singularity.
                        factor *= max(0.3, min(h / old_h * pow(old_error / error, 1.0 / STAGES),
                                               1 + h / local))
                    if self.step.iterations > 10 or troubled:
                        factor = min(factor, 1 + h / local if local else 1)
                    if last:
                        self.h = max(min(self.h, length), h * min(factor, MAX_GROWTH))
                        break
                    self.h = max(h * min(factor, MAX_GROWTH), floor)
                    old_h, old_error, troubled = h, error, False
                    total = local + (h + lost)
                    local, lost = total, (h + lost) - (total - local)
                    self.reached = self.clock[segment] + local
                    stalled = stalled + 1 if h < 1e-12 * local else 0
                    if stalled > MAX_STALLED or (h < 1e-12 * self.reached and self.meets_pole()):
                        return COLLAPSED
                    continue
            self.rejected += 1
            troubled = True
            if not solved and not self.step.fresh:
                self.linearise(max(self.start + self.elapsed, self.after[segment]), self.step.y)
            elif h <= floor or self.mesh_size:
                return COLLAPSED if regular else SINGULAR
            elif solved and regular:
                factor = SAFETY * pow(error, -1.0 / STAGES) if local else 0.5 / error
                self.h = max(h * max(factor, 0.1 if local else 1e-3), floor)
            else:
                self.h = max(h * (0.4 if local else 0.1), floor)
        return DONE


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
