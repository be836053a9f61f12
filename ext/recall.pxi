# The past of an adaptive run, read from its own pieces.
#
# A stretch begins at the start, a break, a switch or an echo. There y grows as a power of a time
# that may be far below the rounding of t, so a place in the past is a stretch and a time since.

cdef double STRAIGHT_CLOCK = 1e-8  # of the time; so little after an origin the clock is its tangent


ctypedef struct stretch_t:
    double time
    double clock
    double slope  # of the clock
    double smoothness  # the power of the time since, with which y leaves its old course
    double first_piece
    double rough  # whether its echoes are always stepped onto


@cython.final
cdef class Recall(Past):
    cdef Table pieces
    cdef Table locals  # where each piece begins in its stretch
    cdef Table stretches
    cdef timing_t own_timing  # as a later run's history, this outlives its solver
    cdef Tableau tableau
    cdef const timing_t* timing
    cdef const double* nodes
    cdef const double* leading
    cdef index_t piece  # the last that was read
    # The step under way.
    cdef const double* y
    cdef const double* change
    cdef const double* times
    cdef double local, h
    cdef double[STAGES] since
    cdef double* rows  # what f is given at each stage
    cdef int stage  # tells stages apart whose times round alike
    cdef bint staged
    cdef bint has_layer  # so that the first pieces of a stretch need not be a mere power law
    cdef index_t short_lags  # that end inside it
    cdef index_t skipped  # the most pieces between what two of its stages read

    def __init__(self, delays, y0, double start, double close):
        Past.__init__(self, delays, y0, start, close)
        self.locals, self.stretches = Table(1), Table(sizeof(stretch_t) // sizeof(double))
        self.rows = self.arena.doubles(2 * STAGES * self.count)

    def origins(self):
        return np.array([self.at(k).time for k in range(self.stretches.count)])

    cdef void attach(self, Collocation step, Table pieces) noexcept:
        self.pieces, self.timing = pieces, &self.own_timing
        self.own_timing, self.tableau = step.groups[0].timing, step.tableau
        self.nodes, self.leading = step.tableau.nodes, step.tableau.leading
        self.has_layer = step.instant and step.groups[0].offset > 0
        self.y, self.change, self.times = step.y, step.change, step.times

    cdef inline stretch_t* at(self, index_t k) noexcept nogil:
        return <stretch_t*> self.stretches.rows + k

    cdef inline stretch_t* latest(self) noexcept nogil:
        return self.at(self.stretches.count - 1)

    cdef int begin(self, double clock, double smoothness, bint rough) except -1 nogil:
        """A stretch at the `moment`. It takes the place of one that has no step yet."""
        cdef double[3] values
        if self.stretches.count and self.latest().first_piece == self.pieces.count:
            self.latest().smoothness = min(self.latest().smoothness, smoothness)
            self.latest().rough = max(self.latest().rough, <double> rough)
            return 0
        values[1] = 1
        if not self.timing.plain_clock:
            timing_values(self.timing, self.moment - self.start, values)
        (<stretch_t*> self.stretches.append())[0] = stretch_t(
            self.moment, clock, values[1] / self.timing.unit, smoothness, self.pieces.count, rough
        )
        return 0

    cdef inline int keep(self) except -1 nogil:
        """The step under way has become a piece."""
        self.locals.append()[0] = self.local
        self.h = 0
        return 0

    cdef int prepare(self, double local, double h, const double* elapsed) except -1 nogil:
        """Read what the stages of a step need."""
        cdef int j
        cdef index_t lag
        cdef double way
        cdef const stretch_t* own = self.latest()
        for j in range(STAGES):
            way = local + h * self.nodes[j]
            if self.timing.plain_clock or way < STRAIGHT_CLOCK * own.clock:
                self.since[j] = way / own.slope
            else:
                self.since[j] = elapsed[j] - (own.time - self.start)
        self.local, self.h, self.staged, self.short_lags, self.skipped = local, h, True, 0, 0
        for lag in range(self.lag_count):
            self.read_stages(lag)
            if self.lags[lag] and self.piece == self.pieces.count:
                self.short_lags = lag + 1
        return 0

    cdef inline int refresh(self) except -1 nogil:
        """Follow a correction of the step."""
        cdef index_t lag
        for lag in range(self.short_lags):
            self.read_stages(lag)
        return 0

    cdef int read_stages(self, index_t lag) except -1 nogil:
        """A step that ends on an echo sees its near side, and the next one its far side."""
        cdef double then, gap = 0, base = self.latest().time - self.lags[lag]
        cdef index_t previous = -1, home = self.stretch_at(base + self.close), k = home
        cdef int j
        if home >= 0 and base - self.at(home).time > self.close:
            gap = base - self.at(home).time
        for j in range(STAGES):
            then = self.times[j] - self.lags[lag]
            if k + 1 < self.stretches.count and self.at(k + 1).time < then - self.close:
                k = self.stretch_at(then - self.close)
            if k < 0:
                self.piece = -1
                self.look_before(then, lag, self.since[j] <= self.close)
            elif self.lags[lag]:
                then = gap + self.since[j] if k == home else then - self.at(k).time
                self.look_in(k, then, self.first_slots[lag], self.first_slots[lag + 1])
                if j == 0 and self.has_layer and self.local == 0 and gap == 0 and k == home:
                    previous = <index_t> self.at(k).first_piece
                if previous >= 0:
                    self.skipped = max(self.skipped, self.piece - previous)
                previous = self.piece
            self.give(lag, self.lags[lag] == 0, self.rows + 2 * j * self.count)
        return 0

    cdef int read(self, double t, double* out) except -1 nogil:
        cdef index_t lag, k
        cdef int j = self.stage
        cdef double then
        cdef bint after = self.is_after_break(t)
        if self.staged and t != self.times[j]:
            j = LAST
            while j >= 0 and t != self.times[j]:
                j -= 1
        if self.staged and j >= 0:
            assign(out, self.rows + 2 * j * self.count, 2 * self.count)
            return 0
        for lag in range(self.lag_count):
            then = t - self.lags[lag]
            k = self.stretch_at(then + (self.close if after else -self.close))
            if k < 0:
                self.look_before(then, lag, after)
            else:
                then -= self.at(k).time
                self.look_in(k, 0 if then <= self.close else then, self.first_slots[lag],
                             self.first_slots[lag + 1])
            self.give(lag, self.lags[lag] == 0, out)
        return 0

    cdef int look_up(self, double t, index_t first, index_t stop) except -1 nogil:
        cdef index_t k = self.stretch_at(t)
        self.look_in(k, t - self.at(k).time, first, stop)
        return 0

    cdef index_t stretch_at(self, double t) noexcept nogil:
        """The last that begins by this time; -1 if none does."""
        cdef index_t middle, low = -1, high = self.stretches.count
        while high - low > 1:
            middle = (low + high) // 2
            if self.at(middle).time <= t:
                low = middle
            else:
                high = middle
        return low

    cdef inline double clock_since(self, const stretch_t* stretch, double since) noexcept nogil:
        cdef double elapsed = stretch.time - self.start
        if self.timing.plain_clock or since < STRAIGHT_CLOCK * elapsed:
            return since * stretch.slope
        return clock_at(self.timing, elapsed + since) - stretch.clock

    cdef void look_in(self, index_t k, double since, index_t first, index_t stop) noexcept nogil:
        """Set the values of these slots, for a time since stretch k began."""
        cdef double[STAGES] basis
        cdef double total, local = self.clock_since(self.at(k), since)
        cdef index_t slot, j, middle, n = (self.pieces.width - PIECE_HEADER) // (1 + STAGES)
        cdef bint is_latest = k + 1 == self.stretches.count
        cdef index_t low = <index_t> self.at(k).first_piece
        cdef index_t high = self.pieces.count if is_latest else <index_t> self.at(k + 1).first_piece
        cdef const double* row
        if is_latest and (low == high or (self.h > 0 and local > self.local)):
            self.piece = high
            self.set_basis(local - self.local if self.h else 0, self.h, basis)
            for slot in range(first, stop):
                j = self.states[slot]
                self.values[slot] = self.y[j] + dot_row(basis, self.change + STAGES * j)
            return
        while high - low > 1:
            middle = (low + high) // 2
            if self.locals.rows[middle] <= local:
                low = middle
            else:
                high = middle
        self.piece, row = low, self.pieces.rows + low * self.pieces.width
        self.set_basis(local - self.locals.rows[low], row[1], basis)
        for slot in range(first, stop):
            total = 0
            for j in range(STAGES):
                total += basis[j] * row[PIECE_HEADER + (1 + j) * n + self.states[slot]]
            self.values[slot] = row[PIECE_HEADER + self.states[slot]] + total

    cdef inline void set_basis(self, double way, double width, double* basis) noexcept nogil:
        stage_basis(self.nodes, self.leading, min(way / width, 1.0) if way > 0 else 0, basis)
