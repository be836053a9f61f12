# Where y is rough, f is too, a lag later. Such an echo begins a stretch if a step lands on it.
#
# Echoes of echoes fade, and with several lags there are far too many to land on all. So a step
# may pass the echo of a mild stretch, under a stricter test of its error. If that fails, the next
# one lands.

cdef double PASSING_CAUTION = 10  # the estimate of the error is made for a smooth f
cdef double UNFELT_SMOOTHNESS = STAGES + 1  # beyond the degree of a step's polynomial
cdef double SIGHT = 2  # steps ahead, so that the last two before an echo can share the way
cdef double CHEAP_LANDING = 0.5  # of a step; a lone echo no nearer than this is always landed on
cdef double TELLING_JUMP = 0.03  # tolerances
cdef index_t MOST_SKIPPED = 8  # pieces between two stages; more might hide a whole wave
cdef double NEAR_LAG = 0.1  # of a step; a shorter lag is dropped in the Jacobian


@cython.final
cdef class Echoes:
    cdef Arena arena
    cdef Recall past
    cdef index_t* cursors  # for each lag, the first stretch whose echo is ahead
    cdef double gain  # of smoothness, from a stretch to its echo
    cdef double order  # the least of the kernels'
    cdef double nearest  # of the echoes in sight
    cdef double target  # the echo at which the stretch ends; infinite if it ends at a bound
    cdef double smoothness  # of the stretch that is about to begin
    cdef bint rough
    cdef double* old_y

    def __init__(self, Collocation step):
        cdef index_t g
        self.arena, self.past, self.target, self.order = Arena(), step.past, INFINITY, INFINITY
        self.cursors = <index_t*> self.arena.take(self.past.lag_count * sizeof(index_t))
        self.old_y = self.arena.doubles(step.n)
        for g in range(step.group_count):
            if step.groups[g].first < step.states:
                self.order = min(self.order, step.groups[g].order)
        self.gain = 0 if step.instant else self.order

    cdef double choose(self, double now, double length, double end) noexcept nogil:
        """The echo to land on, for a step of about this length; infinite if there is none."""
        cdef index_t lag, k
        cdef double time, close = self.past.close, rough = INFINITY, farthest = -INFINITY
        cdef double horizon = min(now + SIGHT * length, end - close)
        cdef const stretch_t* source
        self.nearest = INFINITY
        for lag in range(self.past.lag_count):
            k = self.cursors[lag] if self.past.lags[lag] else self.past.stretches.count
            while k < self.past.stretches.count:
                source = self.past.at(k)
                time, k = source.time + self.past.lags[lag], k + 1
                if time > horizon:
                    break
                if time <= now + close:
                    self.cursors[lag] = k
                elif source.rough or source.smoothness + self.gain < UNFELT_SMOOTHNESS:
                    self.nearest, farthest = min(self.nearest, time), max(farthest, time)
                    rough = min(rough, time) if source.rough else rough
        if farthest - self.nearest <= close and self.nearest >= now + CHEAP_LANDING * length:
            return self.nearest
        return rough

    cdef inline bint are_passed(self, double step_end) noexcept nogil:
        return self.nearest < min(step_end, self.target) - self.past.close

    cdef int arrive(self, double time, const double* y, bint is_echo) except -1 nogil:
        """At the origin of a stretch, before y moves there."""
        cdef index_t lag, k
        cdef double then
        self.past.moment, self.rough = time, not is_echo
        self.smoothness = INFINITY if is_echo else self.order
        assign(self.old_y, y, self.past.size)
        if not self.past.stretches.count:
            self.past.history.evaluate(time, self.past.y0, self.old_y)
        for lag in range(self.past.lag_count if is_echo else 0):
            then = time - self.past.lags[lag]
            k = self.past.stretch_at(then + self.past.close)
            if k >= 0 and then - self.past.at(k).time <= self.past.close:
                self.smoothness = min(self.smoothness, self.past.at(k).smoothness + self.gain)
        return 0

    cdef bint has_jumped(self, Collocation step) noexcept nogil:
        cdef index_t i
        for i in range(step.states):
            if fabs(step.y[i] - self.old_y[i]) > TELLING_JUMP * step.tolerance.at_start(
                i, step.y[i], 0
            ):
                return True
        return False

    cdef index_t near_lags(self, double length) noexcept nogil:
        cdef index_t count = 0
        while count < self.past.lag_count and self.past.lags[count] < NEAR_LAG * length:
            count += 1
        return count if count and self.past.lags[count - 1] else 0
