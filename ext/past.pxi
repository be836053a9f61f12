# What f reads of earlier times.
#
# f takes each delay as share*(its state now) + rest. The share is 1 for a lag of 0, and lets a lag
# that ends inside the step be a part of the Jacobian.


cdef class Past(Function):
    """The delays are kept in slots, by rising lag. `history` gives the states before the start.

    As a function of t it gives the delayed states then, and so can be a later run's history.
    """

    cdef Arena arena
    cdef Function history
    cdef index_t count, lag_count
    cdef const double* lags
    cdef const index_t* first_slots  # of each lag
    cdef const index_t* states  # of each slot
    cdef const index_t* places  # among f's delays
    cdef const double* y0
    cdef double start
    cdef double close  # times this near are one
    cdef double rounding  # of times and their sums
    cdef double moment  # of the latest break, from which a jump of the past counts as made
    cdef bint holding
    cdef double* held
    cdef double* before
    cdef double* values  # by slot

    def __init__(self, delays, y0, double start, double close):
        cdef Arena arena = Arena()
        self.arena, self.history = arena, delays.history
        self.needs_gil = self.history.needs_gil
        self.size = self.outputs = len(y0)
        self.count, self.lag_count = len(delays.states), len(delays.lags)
        self.lags, self.first_slots = arena.copy(delays.lags), arena.indices(delays.first_slots)
        self.states, self.places = arena.indices(delays.states), arena.indices(delays.places)
        self.y0, self.start, self.moment, self.close = arena.copy(y0), start, start, close
        self.held, self.before = arena.doubles(2 * self.count), arena.doubles(self.size)
        self.values, self.rounding = arena.doubles(self.count), delays.rounding

    def serve(self, System system not None, Resets resets, Function other):
        """Let these read their delays here. Otherwise their lags are dropped."""
        cdef Function function
        served = [system.f, system.directional, other]
        for function in served + ([] if resets is None else [resets.margins, resets.amounts]):
            if function is not None:
                function.past = self
        system.needs_gil |= self.needs_gil

    def origins(self):
        """The times at which y is known to be rough."""
        return np.array([self.start])

    cdef int read(self, double t, double* out) except -1 nogil:
        """The share and the rest of each delay."""
        return 0

    cdef int look_up(self, double t, index_t first, index_t stop) except -1 nogil:
        """Set the values of these slots, for a time in the run."""
        return 0

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        cdef index_t slot
        if t < self.start:
            return self.history.evaluate(t, self.y0, out)
        self.look_up(t, 0, self.count)
        for slot in range(self.count):
            out[self.states[slot]] = self.values[slot]
        return 0

    cdef inline int fill(self, double t, double* out) except -1 nogil:
        if not self.holding:
            return self.read(t, out)
        assign(out, self.held, 2 * self.count)
        return 0

    cdef int hold(self, double t, const double* y, index_t lags) except -1 nogil:
        """Until `holding` is cleared, the delays with the shortest lags move as y does."""
        cdef index_t slot
        cdef double* pair
        self.read(t, self.held)
        for slot in range(self.first_slots[lags]):
            pair = self.held + 2 * self.places[slot]
            pair[0], pair[1] = 1, pair[1] - (1 - pair[0]) * y[self.states[slot]]
        self.holding = True
        return 0

    cdef int look_before(self, double t, index_t lag, bint after) except -1 nogil:
        """Set a lag's values from the history, on the near side of any jump or `after` it."""
        cdef index_t slot
        t += self.rounding if after else -self.rounding
        self.history.evaluate(min(t, self.start), self.y0, self.before)
        for slot in range(self.first_slots[lag], self.first_slots[lag + 1]):
            self.values[slot] = self.before[self.states[slot]]
        return 0

    cdef inline void give(self, index_t lag, double share, double* out) noexcept nogil:
        """A lag's delays, as this share of the present and the remainder of its values."""
        cdef index_t slot
        for slot in range(self.first_slots[lag], self.first_slots[lag + 1]):
            out[2 * self.places[slot]] = share
            out[2 * self.places[slot] + 1] = 0 if share == 1 else (1 - share) * self.values[slot]

    cdef inline bint is_after_break(self, double t) noexcept nogil:
        return 0 <= t - self.moment <= self.close
