# Signs that an explicit scheme has left its region of stability, while its numbers are finite.

cdef index_t MAX_REVERSALS = 100
cdef index_t MAX_OVERSHOOTS = 8
cdef index_t STEPS_BETWEEN_LOOKS = 16
cdef double OWN_DOING = 0.7  # of a swing, that the swing before must have caused
cdef int SWITCH_BISECTIONS = 20
cdef double SWITCH_SHARE = 0.1  # of f's change over a swing, that a switch makes at one point


ctypedef struct swing_t:
    # A state's recent changes of direction.
    double density
    double widest
    index_t count
    index_t first
    index_t latest
    double record  # of its size at a turn, however slow
    int doublings  # of that record


@cython.final
cdef class Watchdog:
    cdef Arena arena
    cdef System system
    cdef index_t n, overshoots
    cdef index_t since  # the last step that the trouble has not touched
    cdef swing_t* swings
    cdef bint swelling  # an oscillation keeps growing, which may be the model's own doing
    cdef double* points  # two ends and a middle, then f at each

    def __init__(self, System system):
        cdef index_t n = system.size
        self.arena, self.system, self.n = Arena(), system, n
        self.points = self.arena.doubles(6 * n)
        self.swings = <swing_t*> self.arena.take(n * sizeof(swing_t))

    cdef bint zigzags(self, index_t step, index_t i, double width, const double* y) noexcept nogil:
        """Note a turn. Whether the state has one every few steps, and they do not die down."""
        cdef swing_t* swing = self.swings + i
        if fabs(y[i]) > 2 * swing.record:
            swing.record, swing.doublings = fabs(y[i]), swing.doublings + 1
            self.swelling |= swing.doublings > 3
        if width < 1e-3 * fabs(y[i]) + 1e-10 * largest(y, self.n):
            return False
        if swing.count == 0 or step - swing.latest > 5:
            swing.density, swing.widest, swing.count, swing.first = 0, 0, 0, step
        swing.density = 1 + swing.density * pow(0.9, <double> (step - swing.latest))
        swing.count, swing.latest, self.since = swing.count + 1, step, swing.first - 2
        if swing.density > 3.2 and (width >= swing.widest or swing.count > MAX_REVERSALS):
            return True
        swing.widest = max(swing.widest, width)
        return False

    cdef bint overshoots_again(self, index_t step, const double* predicted, const double* y,
                               const double* next_change) noexcept nogil:
        """Whether, step after step, one more correction would more than undo the last."""
        cdef index_t i
        cdef double last, weight, along = 0, size = 0, least = 1e-6 * largest(y, self.n) + 1e-150
        for i in range(self.n):
            weight = 1 / (fabs(y[i]) + fabs(predicted[i]) + least)
            last = weight * (y[i] - predicted[i])
            along, size = along + last * weight * next_change[i], size + last * last
        self.overshoots = self.overshoots + 1 if size > 1e-9 and along < -0.999 * size else 0
        self.since = step - self.overshoots - STEPS_BETWEEN_LOOKS  # it is asked only now and then
        return self.overshoots >= MAX_OVERSHOOTS

    cdef bint chatters(self, double t, const double* one, const double* other) except -1 nogil:
        """Whether f jumps between two states. Swings about a switch are bounded, and forgiven."""
        cdef index_t i, n = self.n, moved
        cdef double* y = self.points
        cdef double* f = self.points + 3 * n
        cdef double whole
        assign(y, one, n)
        assign(y + n, other, n)
        self.system.evaluate(t, one, f)
        self.system.evaluate(t, other, f + n)
        whole = distance(f, f + n, n)
        for _ in range(SWITCH_BISECTIONS):
            for i in range(n):
                y[2 * n + i] = (y[i] + y[n + i]) / 2
            self.system.evaluate(t, y + 2 * n, f + 2 * n)
            moved = n * (distance(f, f + 2 * n, n) > distance(f + n, f + 2 * n, n))
            assign(y + moved, y + 2 * n, n)
            assign(f + moved, f + 2 * n, n)
        if not distance(f, f + n, n) > SWITCH_SHARE * whole:
            return False
        self.overshoots = 0
        for i in range(n):
            self.swings[i].count = 0
        return True


cdef double distance(const double* one, const double* other, index_t count) noexcept nogil:
    cdef index_t i
    cdef double total = 0
    for i in range(count):
        total += fabs(one[i] - other[i])
    return total
