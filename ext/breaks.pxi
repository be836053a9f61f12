# What y does at once at the start, at a break and at a switch.
#
# Where f jumps, so does the term a*K, and y with it. The exponentials that are too fast to keep
# are lumped into a second such term, which acts a moment later.

# A first step's error is about this share of the power law that it holds, times its distance from
# order 1. At order 1 there is no such law, and the error is of the method's high order.
cdef double POWER_LAW_ERROR = 0.1
cdef double SMOOTH_START_POWER = 0.75


@cython.final
cdef class Jump:
    """Set `shift`, which is added to y, then `take` the jump."""

    cdef Arena arena
    cdef Collocation step
    cdef Implicit implicit
    cdef index_t n
    cdef double* shift
    cdef double* base
    cdef double* gain  # the weight of f just after the jump
    cdef double* scale_before
    cdef double* scale_after
    cdef double* old_rate

    def __init__(self, Collocation step):
        cdef Arena arena = Arena()
        cdef index_t n = step.n
        self.arena, self.step, self.n, self.implicit = arena, step, n, Implicit(step.system)
        self.shift, self.base, self.gain = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.scale_before, self.scale_after = arena.doubles(n), arena.doubles(n)
        self.old_rate = arena.doubles(n)

    cdef void weigh(self, double elapsed, bint sliding) noexcept nogil:
        """Set each state's gain. Without `sliding`, the switches stand still."""
        cdef index_t g, i
        cdef group_t* group
        cdef double weight
        for g in range(self.step.group_count):
            group = self.step.groups + g
            weight = weight_at(&group.timing, elapsed + group.offset)
            for i in range(group.first, group.first + group.count):
                self.gain[i] = weight
        for i in range(self.step.states, self.n):
            self.gain[i] = self.step.steepness[i] if sliding else 0

    cdef int take(self, double t_before, double t, bint at_start, bint at_switch) except -1 nogil:
        """Move y by the operator's own term and, at a switch, by the lumped terms too.

        At a switch f has changed already, so what that adds to y is brought in with the shift.
        """
        cdef index_t g, i
        cdef double* y = self.step.y
        cdef double direct
        cdef group_t* group
        assign(self.old_rate, self.step.rate, self.n)
        if not self.step.admit(t) or not all_finite(self.shift, self.n):
            return UNDEFINED
        for g in range(self.step.group_count):
            group = self.step.groups + g
            direct = self.step.direct[group.first] if at_switch else group.direct
            for i in range(group.first, group.first + group.count):
                self.scale_before[i] = self.scale_after[i] = direct * self.gain[i]
                if at_start and not group.continuous:
                    self.scale_before[i] = 0
                if at_start or at_switch or i >= self.step.states:
                    self.base[i] = y[i] - self.scale_before[i] * self.step.value[i]
                else:
                    self.base[i] = y[i] - direct * self.old_rate[i]
                if at_switch and i < self.step.states:
                    self.shift[i] += direct * (self.gain[i] * self.step.value[i] - self.old_rate[i])
        self.implicit.steepness = max(largest(self.gain, self.n), 1.0) if at_start else 1
        return DONE if self.follow(t_before, t) else NO_ROOT

    cdef int take_lumped(self, double t) except -1 nogil:
        """Go on from a jump that was taken without the lumped terms."""
        cdef index_t g, i
        cdef group_t* group
        for g in range(self.step.group_count):
            group = self.step.groups + g
            for i in range(group.first, group.first + group.count):
                self.base[i] += self.shift[i]
                self.scale_before[i], self.shift[i] = self.scale_after[i], 0
                if group.order <= 1:
                    self.shift[i] = -group.lumped * self.old_rate[i]
                    self.scale_after[i] += group.lumped * self.gain[i]
        return DONE if self.follow(t, t) else COLLAPSED

    cdef bint follow(self, double t_before, double t_after) except -1 nogil:
        cdef index_t i
        cdef double* y = self.step.y
        cdef path_t path = path_t(
            self.base, self.shift, self.scale_before, self.scale_after, t_before, t_after
        )
        for i in range(self.n):
            self.step.spill[i] = max(self.step.spill[i], fabs(y[i]) + fabs(self.shift[i]))
        if largest(self.scale_after, self.step.states) > 0:
            return self.implicit.follow(&path, y)
        for i in range(self.n):
            y[i] += self.shift[i]
        return True

    cdef void read_rate_off(self) noexcept nogil:
        """Under a weight that is all but infinite, f(y) has no digits left for K, and y has."""
        cdef index_t g, i
        cdef group_t* group
        for g in range(self.step.group_count):
            group = self.step.groups + g
            for i in range(group.first, group.first + group.count):
                if group.offset and group.direct:
                    self.step.rate[i] = (self.step.y[i] - self.base[i]) / self.step.direct[i]

    cdef bint renew_rate(self, double t) except -1 nogil:
        """Take K from the new y. Above order 1 the lumped terms move the slope."""
        cdef index_t g, i
        cdef double* rate = self.step.rate
        cdef double* slope = self.step.slope
        cdef group_t* group
        if not self.step.admit(t):
            return False
        for g in range(self.step.group_count):
            group = self.step.groups + g
            follow_terms(group, group.all_terms, rate)
            for i in range(group.first, group.first + group.count):
                rate[i] = self.gain[i] * self.step.value[i]
                if group.order > 1:
                    slope[i] += group.lumped * (rate[i] - self.old_rate[i])
        return all_finite(rate, self.n)

    cdef double first_step(self, double shortest, bint at_start) noexcept nogil:
        """A step over which the power law that the change of K starts stays small."""
        cdef index_t g, i
        cdef double room, change, error_share, h = INFINITY, rtol = self.step.tolerance.rtol
        cdef group_t* group
        for g in range(self.step.group_count):
            group, room = self.step.groups + g, INFINITY
            if group.offset and at_start:  # its weight is infinite at the start
                h = min(h, shortest)
            for i in range(group.first, min(group.first + group.count, self.step.states)):
                change = fabs(self.step.rate[i] - self.old_rate[i])
                if change and not self.step.pinned[i]:
                    room = min(room, self.step.allowance(i) / change)
            error_share = max(fabs(1 - group.order), pow(rtol, SMOOTH_START_POWER))
            h = min(h, pow(room / (POWER_LAW_ERROR * error_share), 1 / group.order))
        return max(h, shortest)
