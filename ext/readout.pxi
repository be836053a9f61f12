# Numbers from a finished run: its states at given times, and the peaks and ends of formulas.

cdef double GOLDEN_SECTION = 0.3819660112501051
cdef int SECTIONS = 36  # leave 3e-8 of a bracket, where a smooth top is flat to rounding


ctypedef struct point_t:
    double clock
    double value


@cython.final
cdef class Readout:
    """Each quantity is a state, or else the next of the `formulas`, where its state is -1."""

    cdef Arena arena
    cdef Radau run
    cdef Formulas formulas
    cdef index_t count, piece
    cdef const index_t* states
    cdef const index_t* outputs  # of the formulas
    cdef const double* y0
    cdef double* y
    cdef double* values

    def __init__(self, Radau run, states, Formulas formulas):
        cdef Arena arena = Arena()
        self.arena, self.run, self.formulas, self.count = arena, run, formulas, len(states)
        self.states = arena.indices(states)
        self.outputs = arena.indices(np.cumsum(states < 0) - 1)
        self.y, self.values = arena.doubles(run.n), arena.doubles(self.count)

    cdef void state_at(self, double clock, double* y) noexcept nogil:
        cdef const double* rows = self.run.pieces.rows
        cdef index_t count = self.run.pieces.count, width = self.run.pieces.width
        self.piece = piece_at(rows, count, width, clock, min(self.piece, count - 1))
        piece_values(rows + self.piece * width, self.run.n, self.run.step.tableau.nodes,
                     self.run.step.tableau.leading, clock, y)

    cdef void state_after(self, index_t bound, double* y) noexcept nogil:
        """At a break, where y has its new value."""
        cdef index_t k
        cdef const double* mark
        for k in range(self.run.marks.count):
            mark = self.run.marks.rows + k * self.run.marks.width
            if mark[0] == bound:
                assign(y, mark + MARK_HEADER, self.run.n)

    cdef inline double time_at(self, double clock) noexcept nogil:
        return self.run.start + elapsed_at(self.run.timing, clock, 0)

    cdef double value_of(self, index_t k, double clock, const double* y) except? -1 nogil:
        if self.states[k] >= 0:
            return y[self.states[k]]
        self.formulas.evaluate(self.time_at(clock), y, self.values)
        return self.values[self.outputs[k]]

    cdef double value_at(self, index_t k, double clock) except? -1 nogil:
        self.state_at(clock, self.y)
        return self.value_of(k, clock, self.y)

    cdef int sample(self, index_t k, index_t piece, int stage, point_t* point) except -1 nogil:
        """At a stage of a piece or, for stage -1, at its start."""
        cdef index_t i, n = self.run.n, first = max(self.states[k], 0)
        cdef const double* row = self.run.pieces.rows + piece * self.run.pieces.width
        cdef const double* y = row + PIECE_HEADER
        point.clock = row[0] + (row[1] * self.run.step.tableau.nodes[stage] if stage >= 0 else 0)
        for i in range(first, n if self.states[k] < 0 else first + 1):
            self.y[i] = y[i] + (y[(1 + stage) * n + i] if stage >= 0 else 0)
        point.value = self.value_of(k, point.clock, self.y)
        return 0

    cdef int peak(self, index_t k, point_t* best) except -1 nogil:
        """The highest sample, or a higher top beside a sample that is above both neighbours."""
        cdef index_t piece
        cdef int stage
        cdef int refining
        cdef point_t left, middle, right
        best[0] = point_t(0, self.value_of(k, 0, self.y0))
        for refining in range(2):
            left = middle = point_t(0, NAN)
            for piece in range(self.run.pieces.count):
                for stage in range(-1, STAGES):
                    self.sample(k, piece, stage, &right)
                    if right.value > best.value or best.value != best.value:
                        best[0] = right
                    if refining and stage >= 0 and may_hold_peak(&left, &middle, &right, best):
                        self.climb(k, left.clock, middle, right.clock, best)
                    left, middle = middle if stage >= 0 else left, right
        if best.clock == middle.clock:  # the top may lie just before the end
            self.climb(k, left.clock, middle, middle.clock, best)
        elif best.clock == 0:  # or just after the start
            self.sample(k, 0, 0, &right)
            self.climb(k, 0, best[0], right.clock, best)
        return 0

    cdef int climb(self, index_t k, double low, point_t top, double high,
                   point_t* best) except -1 nogil:
        """By golden sections, which a kink does not mislead."""
        cdef point_t trial
        cdef bint above
        for _ in range(SECTIONS):
            above = high - top.clock > top.clock - low
            trial.clock = top.clock + GOLDEN_SECTION * ((high if above else low) - top.clock)
            trial.value = self.value_at(k, trial.clock)
            if trial.value > top.value:
                top, trial, above = trial, top, not above
            if above:
                high = trial.clock
            else:
                low = trial.clock
        if top.value > best.value + 4 * DBL_EPSILON * fabs(best.value):
            best[0] = top
        return 0


cdef inline bint may_hold_peak(const point_t* left, const point_t* middle, const point_t* right,
                               const point_t* best) noexcept nogil:
    """Whether a top lies here that could pass the best, were it as steep as its flanks."""
    cdef double before = middle.clock - left.clock, after = right.clock - middle.clock
    if not (middle.value > left.value and middle.value >= right.value and min(before, after) > 0):
        return False
    return best.value - middle.value <= max(
        (middle.value - left.value) * after / before, (middle.value - right.value) * before / after
    )
