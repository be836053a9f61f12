# The one loop behind every fixed-step method. A method is its weights.
#
# Two rules, a predictor and a corrector, each weigh K = weight*f at the new node and the three
# before it ("near"), and older K through sums that fade exponentially ("far").

cdef double RUNGE_KUTTA_REACH = 2.785  # of its region of stability, along the negative axis


ctypedef struct block_t:
    # What changes from step to step; a stride of 0 repeats one row.
    index_t steps
    int corrections
    const double* times
    const double* gains
    const double* near
    const double* guide
    const double* normals
    const double* amplitudes
    index_t gain_stride
    index_t near_stride
    index_t amplitude_stride
    double* out


@cython.final
cdef class Stepper:
    """Steps a block at a time, and keeps the memory between blocks.

    With `rules.lagged`, the term a*K comes from the step before. With `rules.restarts`, both rules
    go on from the last node's y. With `rules.staged`, a step is Runge and Kutta's. `channels` are
    the noises' strengths, sources and targets.
    """

    cdef Arena arena
    cdef System system
    cdef Function noise
    cdef Implicit implicit
    cdef Watchdog watchdog
    cdef Resets resets
    cdef Nodes past
    cdef history_t* groups
    cdef index_t n, group_count
    cdef readonly index_t steps
    cdef bint lagged, restarts, staged
    cdef readonly bint went_negative
    cdef double time, tolerance, due
    cdef double break_share  # of the way to its new value, that K moves at a break
    cdef const index_t* sources
    cdef const index_t* targets
    cdef double* strengths
    cdef double* rates[3]  # K at the latest node and at the two before it
    # A number for each state.
    cdef double* y
    cdef double* f
    cdef double* old_y
    cdef double* rise
    cdef double* old_rise
    cdef double* base
    cdef double* ramp
    cdef double* first_rate
    cdef double* gain
    cdef double* direct
    cdef double* newest  # the weight of f at the new node
    cdef double* latest  # and at the one before
    cdef double* predictor
    cdef double* corrector
    cdef double* predictor_sum
    cdef double* corrector_sum
    cdef double* predicted
    cdef double* known
    cdef double* scratch
    cdef double* path
    cdef double* guided  # the guide at the latest node

    def __init__(self, System system, groups, y0, ramp, rules, channels=None, Resets resets=None):
        cdef Arena arena = Arena()
        cdef index_t n = system.size, i
        cdef Function noise = None if channels is None else channels[0]
        self.arena, self.system, self.n, self.noise = arena, system, n, noise
        self.lagged, self.restarts, self.tolerance = rules.lagged, rules.restarts, rules.tolerance
        self.resets, self.break_share = resets, rules.break_share
        self.past, self.staged = system.f.past, rules.staged
        if system.pattern is not None:
            self.implicit = Implicit(system, 4 if noise is None else 2)
        self.watchdog = Watchdog(system) if rules.watched else None
        self.y, self.base, self.ramp = arena.copy(y0), arena.copy(y0), arena.copy(ramp)
        self.f, self.old_y, self.first_rate = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.gain, self.direct, self.newest = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.predictor, self.corrector = arena.doubles(n), arena.doubles(n)
        self.predictor_sum, self.corrector_sum = arena.doubles(n), arena.doubles(n)
        self.predicted, self.known = arena.doubles(n), arena.doubles(n)
        self.rise, self.old_rise = arena.doubles(n), arena.doubles(n)
        self.latest, self.guided = arena.doubles(n), arena.doubles(n)
        self.scratch, self.path = arena.doubles(n), arena.doubles(3 * n)
        for i in range(3):
            self.rates[i] = arena.doubles(n)
        if noise is not None:
            self.sources, self.targets = arena.indices(channels[1]), arena.indices(channels[2])
            self.strengths = arena.doubles(noise.outputs)
        self.group_count = len(groups)
        self.groups = <history_t*> arena.take(self.group_count * sizeof(history_t))
        for i, given in enumerate(groups):
            fill_history(self.groups + i, given, arena)

    def state(self):
        return as_array(self.y, self.n)

    def sound_steps(self):
        """How many steps came before an instability set in."""
        return max(self.watchdog.since, 0)

    def swells(self):
        return self.watchdog is not None and self.watchdog.swelling

    def begin(self, double t, const double[::1] gains, const double[::1] guide=None):
        """Take in the first node. With a `guide`, f is evaluated there and not at y."""
        cdef index_t g, i
        cdef double* before = self.path
        cdef double* shift = self.path + self.n
        cdef path_t path = path_t(self.base, shift, before, self.direct, t, t)
        self.time = t
        self.set_gains(&gains[0], NULL)
        if self.resets is not None:
            self.resets.look(t, self.y)
        if guide is None:
            self.system.evaluate(t, self.y, self.f)
        else:
            assign(self.guided, &guide[0], self.n)
            self.system.evaluate(t, self.guided, self.f)
        if not all_finite(self.f, self.n):
            return OUTCOMES[<int> UNDEFINED]
        for g in range(self.group_count):
            for i in range(self.groups[g].first, self.groups[g].first + self.groups[g].count):
                before[i] = self.direct[i] if self.groups[g].continuous else 0
                self.base[i] -= before[i] * self.f[i]
                if guide is not None:
                    self.y[i] = self.base[i] + self.direct[i] * self.f[i]
        if guide is None and not self.lagged and largest(self.direct, self.n) > 0:
            if not self.implicit.follow(&path, self.y):
                return OUTCOMES[<int> NO_ROOT]
            self.system.evaluate(t, self.y, self.f)
        for i in range(self.n):
            self.first_rate[i] = self.rates[0][i] = self.rates[1][i] = self.gain[i] * self.f[i]
        return OUTCOMES[<int> DONE]

    def cross(self, double t, const double[::1] shift):
        """Pass a break at the latest node."""
        if self.past is not None:
            self.past.moment = t
        return OUTCOMES[self.jump(t, &shift[0])]

    cdef int reset(self, double* out) except -1 nogil:
        """Make the transfers whose conditions have turned true at the latest node."""
        cdef int outcome
        for _ in range(MOST_SWITCHES):
            if not self.resets.look(self.time, self.y):
                assign(out, self.y, self.n)
                return DONE
            clear(self.scratch, self.n)
            self.resets.add_due(self.time, self.y, self.scratch)
            outcome = self.jump(self.time, self.scratch)
            if outcome != DONE:
                return outcome
        return RESTLESS

    cdef int jump(self, double t, const double* shift) except -1 nogil:
        cdef index_t i
        cdef double share = self.break_share if self.steps else 1
        cdef path_t path = path_t(self.known, shift, self.direct, self.direct, self.time, t)
        for i in range(self.n):
            self.known[i] = self.y[i] - self.direct[i] * self.f[i]
            self.base[i] += shift[i]
        if self.lagged or largest(self.direct, self.n) == 0:
            for i in range(self.n):
                self.y[i] += shift[i]
        elif not self.implicit.follow(&path, self.y):
            return NO_ROOT
        self.time = t
        self.system.evaluate(t, self.y, self.f)
        for i in range(self.n):
            self.rates[0][i] += share * (self.gain[i] * self.f[i] - self.rates[0][i])
            if self.steps == 0:
                self.first_rate[i] = self.rates[1][i] = self.rates[0][i]
        return DONE if all_finite(self.f, self.n) else UNDEFINED

    def advance(self, const double[::1] times, const double[:, ::1] gains,
                const double[:, :, :, ::1] near, int corrections, double[:, ::1] out,
                const double[:, ::1] guide=None, const double[:, ::1] normals=None,
                const double[:, ::1] amplitudes=None):
        """Step to each of the times, with a row of `out` for each. Return the outcome."""
        cdef block_t block
        cdef int outcome
        cdef unsigned flags
        memset(&block, 0, sizeof(block))
        block.steps, block.corrections = times.shape[0], corrections
        block.times, block.gains, block.near = &times[0], &gains[0, 0], &near[0, 0, 0, 0]
        block.gain_stride = self.group_count * (gains.shape[0] > 1)
        block.near_stride = 8 * self.group_count * (near.shape[0] > 1)
        block.out = &out[0, 0]
        if guide is not None:
            block.guide = &guide[0, 0]
        if normals is not None:
            block.normals, block.amplitudes = &normals[0, 0], &amplitudes[0, 0]
            block.amplitude_stride = self.group_count * (amplitudes.shape[0] > 1)
        if self.system.needs_gil:
            return OUTCOMES[self.run_block(&block)]
        flags = flush_subnormals()
        try:
            with nogil:
                outcome = self.run_block(&block)
        finally:
            restore_subnormals(flags)
        return OUTCOMES[outcome]

    cdef void set_gains(self, const double* gains, const double* near) noexcept nogil:
        cdef index_t g, i
        for g in range(self.group_count):
            for i in range(self.groups[g].first, self.groups[g].first + self.groups[g].count):
                self.gain[i] = gains[g]
                self.direct[i] = gains[g] * self.groups[g].direct
                if near != NULL:
                    self.newest[i] = gains[g] * near[8 * g + 4]
                    self.latest[i] = gains[g] * max(near[8 * g + 1], near[8 * g + 5])
                    self.latest[i] += self.direct[i] * self.lagged

    cdef int add_noise(self, const double* normals, const double* amplitudes) except -1 nogil:
        cdef index_t g, i
        cdef double* kick = self.scratch
        self.noise.evaluate(self.time, self.y, self.strengths)
        clear(kick, self.n)
        for i in range(self.noise.outputs):
            if self.sources[i] >= 0:
                kick[self.sources[i]] -= self.strengths[i] * normals[i]
            if self.targets[i] >= 0:
                kick[self.targets[i]] += self.strengths[i] * normals[i]
        for g in range(self.group_count):
            for i in range(self.groups[g].first, self.groups[g].first + self.groups[g].count):
                self.rates[0][i] += amplitudes[g] * kick[i]
                kick[i] *= amplitudes[g] * self.groups[g].excess
        return 0

    cdef void sum_history(self, history_t* group, const double* near) noexcept nogil:
        """Each rule's value at the new node, but for the K there."""
        cdef index_t i, first = group.first
        cdef double latest, older, oldest, past, one, two
        cdef double lag = group.direct if self.lagged else 0
        cdef double* predictor = self.predictor + first
        cdef double* corrector = self.corrector + first
        cdef const double* vectors[5]
        cdef double[10] weights
        for i in range(3):
            vectors[i], weights[i], weights[5 + i] = self.rates[i] + first, near[1 + i], near[5 + i]
        vectors[3], vectors[4] = self.first_rate + first, self.base + first
        weights[3], weights[8], weights[4], weights[9] = 0, 0, 1, 1
        if group.terms:
            weigh_history(group, self.steps, vectors[2], predictor, corrector, &weights[3],
                          &weights[8])
        if not group.cumulative:
            weights[0], weights[5] = weights[0] + lag, weights[5] + lag
            add_weighted(group.count, vectors, weights, predictor, corrector)
            return
        for i in range(first, first + group.count):
            latest, older, oldest = self.rates[0][i], self.rates[1][i], self.rates[2][i]
            past = self.corrector_sum[i] + group.pending * latest
            one = (past if self.restarts else self.predictor_sum[i]) + self.ramp[i]
            one += near[1] * latest + near[2] * older + near[3] * oldest
            two = past + self.ramp[i] + (near[5] * latest + near[6] * older + near[7] * oldest)
            if group.terms:
                one += self.predictor[i] + weights[3] * self.first_rate[i]
                two += self.corrector[i] + weights[8] * self.first_rate[i]
            self.predictor_sum[i], self.corrector_sum[i] = one, two
            self.predictor[i] = self.base[i] + lag * latest + one
            self.corrector[i] = self.base[i] + lag * latest + two
        group.pending = 0 if self.restarts else near[4]

    cdef inline bint settle(self, double t, const double* known,
                            const double* scale) except -1 nogil:
        """Set y and f from y = known + scale*f(t, y)."""
        if scale == NULL:
            if known != self.y:
                assign(self.y, known, self.n)
            self.system.evaluate(t, known, self.f)
            return True
        return (self.implicit.settle(t, known, scale, self.tolerance, self.y, self.f)
                or self.settle_slowly(t, known, scale))

    cdef bint settle_slowly(self, double t, const double* known,
                            const double* scale) except -1 nogil:
        """Follow the root from the last node, where Newton's method alone has lost it."""
        cdef index_t i, n = self.n
        cdef double* base = self.path
        cdef double* shift = self.path + n
        cdef path_t path = path_t(base, shift, self.direct, scale, self.time, t)
        assign(self.y, self.old_y, n)
        self.system.evaluate(self.time, self.y, self.f)
        for i in range(n):
            base[i] = self.y[i] - self.direct[i] * self.f[i]
            shift[i] = known[i] - base[i]
        if not self.implicit.follow(&path, self.y):
            return False
        self.system.evaluate(t, self.y, self.f)
        return True

    cdef int take_step(self, double t, int corrections, const double* scale) except -1 nogil:
        cdef index_t i, n = self.n
        cdef double* known = self.y if scale == NULL else self.known
        cdef bint watched = self.watchdog is not None and scale == NULL and (
            self.watchdog.overshoots or self.steps % STEPS_BETWEEN_LOOKS == 0
        )
        if self.staged:
            return self.take_stages(t, watched)
        if not corrections:
            return DONE if self.settle(t, self.corrector, scale) else NO_ROOT
        if scale == NULL:
            self.system.evaluate(t, self.predictor, self.f)
        elif not self.settle(t, self.predictor, scale):
            return NO_ROOT
        for i in range(corrections):
            if watched:
                assign(self.predicted, self.y if i else self.predictor, n)
            add_product(n, self.corrector, self.newest, self.f, known)
            if not self.settle(t, known, scale):
                return NO_ROOT
        if self.restarts:
            for i in range(n):
                self.corrector_sum[i] += known[i] - self.corrector[i]
        if watched:
            for i in range(n):
                self.scratch[i] = self.corrector[i] + self.newest[i] * self.f[i] - known[i]
            if self.watchdog.overshoots_again(self.steps + 1, self.predicted, self.y, self.scratch):
                return DONE if self.watchdog.chatters(t, self.predicted, self.y) else UNSTABLE
        return DONE

    cdef int take_stages(self, double t, bint watched) except -1 nogil:
        """The classical rule of order 4. Its two middle stages show whether it is stable."""
        cdef index_t i, n = self.n
        cdef int stage
        cdef double share
        cdef double* total = self.known
        assign(total, self.f, n)
        for stage in range(3):
            share = 1 if stage == 2 else 0.5
            if watched and stage == 1:
                assign(self.predicted, self.y, n)
                assign(self.scratch, self.f, n)
            for i in range(n):
                self.y[i] = self.old_y[i] + share * self.latest[i] * self.f[i]
            self.system.evaluate(t - (1 - share) * (t - self.time), self.y, self.f)
            for i in range(n):
                total[i] += self.f[i] / share
            if watched and stage == 1:
                for i in range(n):
                    self.scratch[i] = (self.f[i] - self.scratch[i]) * self.latest[i]
                    self.scratch[i] /= RUNGE_KUTTA_REACH
                if self.watchdog.overshoots_again(
                    self.steps + 1, self.predicted, self.y, self.scratch
                ) and not self.watchdog.chatters(t, self.predicted, self.y):
                    return UNSTABLE
        for i in range(n):
            self.y[i] = self.old_y[i] + self.latest[i] * total[i] / 6
        self.system.evaluate(t, self.y, self.f)
        return DONE

    cdef void note_node(self, int end, const double* y) noexcept nogil:
        """Keep an end of the step for the delays."""
        cdef index_t i
        for i in range(self.n if self.staged else 0):
            self.predicted[i] = self.latest[i] * self.f[i]
        self.past.note(end, self.time, y, self.predicted)

    cdef bint swings_by_itself(self, double t) except -1 nogil:
        """Whether a state zigzags, and not because f does: each swing drives the next."""
        cdef index_t i
        cdef double width
        for i in range(self.n):
            if self.rise[i] * self.old_rise[i] < 0:
                width = max(fabs(self.rise[i]), fabs(self.old_rise[i]))
                if self.watchdog.zigzags(self.steps + 1, i, width, self.y):
                    self.system.evaluate(t, self.old_y, self.scratch)
                    if not self.latest[i] * fabs(self.f[i] - self.scratch[i]) < OWN_DOING * width:
                        return not self.watchdog.chatters(t, self.old_y, self.y)
        return False

    cdef inline int keep(self, double t, double* out) except -1 nogil:
        """Store the new node, and return the outcome of a look at it."""
        self.rates[0], self.rates[1], self.rates[2] = self.rates[2], self.rates[0], self.rates[1]
        self.rise, self.old_rise = self.old_rise, self.rise
        cdef int flags = keep_node(self.n, self.y, self.f, self.gain, self.old_y, self.old_rise,
                                   self.rise, out, self.rates[0])
        if flags & NOT_FINITE:
            return UNDEFINED
        self.went_negative |= flags & NEGATIVE != 0
        if flags & TURNED and self.watchdog is not None and self.swings_by_itself(t):
            return UNSTABLE
        return DONE

    cdef int run_block(self, const block_t* block) except -1 nogil:
        cdef index_t row, g, i, n = self.n
        cdef int outcome = DONE
        cdef const double* near
        cdef double* scale = NULL
        cdef double t
        for row in range(block.steps):
            if row % 64 == 0 or self.system.needs_gil or n > 64:
                allow_interrupt(&self.due)
            t, near = block.times[row], block.near + row * block.near_stride
            if row == 0 or block.gain_stride or block.near_stride:
                self.set_gains(block.gains + row * block.gain_stride, near)
                scale = self.path + 2 * n
                for i in range(n):
                    scale[i] = 0 if self.lagged else self.direct[i]
                    scale[i] += 0 if block.corrections else self.newest[i]
                if largest(scale, n) == 0:
                    scale = NULL
            if self.past is not None:
                self.note_node(0, self.y if block.guide == NULL else self.guided)
            if block.normals != NULL:
                self.add_noise(block.normals + row * self.noise.outputs,
                               block.amplitudes + row * block.amplitude_stride)
            for g in range(self.group_count):
                self.sum_history(self.groups + g, near + 8 * g)
            if block.normals != NULL:
                for i in range(n):
                    self.corrector[i] += self.scratch[i]
            self.y, self.old_y = self.old_y, self.y
            if scale != NULL:  # Newton's method starts from the last node
                assign(self.y, self.old_y, n)
            if block.guide == NULL:
                outcome = self.take_step(t, block.corrections, scale)
            else:
                self.system.evaluate(t, block.guide + row * n, self.f)
                for i in range(n):
                    self.y[i] = self.corrector[i] + (self.direct[i] + self.newest[i]) * self.f[i]
            if outcome == DONE:
                outcome = self.keep(t, block.out + row * n)
            if outcome != DONE:
                assign(self.y, self.old_y, n)
                return outcome
            self.time = t
            self.steps += 1
            if block.guide != NULL:
                assign(self.guided, block.guide + row * n, n)
            if self.past is not None:
                self.note_node(1, self.y if block.guide == NULL else self.guided)
            if self.resets is not None:
                outcome = self.reset(block.out + row * n)
                if outcome != DONE:
                    return outcome
        return DONE
