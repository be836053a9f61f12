# The size of the next step. Errors are in tolerances, and lengths are readings of the clock.

cdef double SAFETY = 0.8  # aims below the tolerance, since a rejected step is wasted
cdef double MOST_GROWTH = 10
cdef double MOST_SHRINKING = 0.1  # after an error that is too large
cdef double MOST_FIRST_SHRINKING = 1e-3  # of a first step, whose length is only a guess
cdef double FIRST_AIM = 0.5  # a first step's error falls only about as its length does
cdef double FAILURE_SHRINKING = 0.4  # after a failure, which says nothing of the right length
cdef double FIRST_FAILURE_SHRINKING = 0.1
cdef double LEAST_TREND = 0.3  # the most that a rising error shortens a step beforehand
cdef double LEAST_ERROR = 1e-12  # keeps the power of an error of 0 finite
cdef double TELLING_ERROR = 1e-8  # smaller ones are rounding, and show no trend
cdef index_t MANY_ITERATIONS = 10  # Newton's method, and not the error, then limits the step
cdef double STRETCH = 1.02  # a step may grow by this to reach the end

# At the floor a step is taken whatever its error: it holds a jump of f, which its implicit
# equations allow for. The floor is the rounding of the time, unless the kernel resolves less.
cdef double FLOOR_OF_TIME = 1e-16
cdef double FLOOR_OF_KERNEL = 1e-3
cdef double LOWEST_FLOOR_OF_TIME = 1e-30  # what the two-part sum of the time resolves
cdef double LOWEST_FLOOR = 1e-290
cdef double STALL = 1e-12  # of the time: a step this short gets nowhere
cdef index_t MOST_STALLED = 20000  # such steps in a row


@cython.final
cdef class StepControl:
    """Steps over a stretch, which begins at the start, a break or a switch.

    There y grows as a power of the time, so steps start short and grow geometrically.
    """

    cdef double h  # proposed
    cdef double origin, length
    cdef double local, lost  # their sum is the way so far; a step may be below local's rounding
    cdef double shortest  # the lag that the kernel resolves
    cdef double old_h, old_error
    cdef double first_power  # of its length, with which the error of a first step grows
    cdef bint troubled  # the last attempt was rejected
    cdef index_t stalled

    def __init__(self, double shortest):
        self.h, self.shortest = INFINITY, shortest

    cdef void begin(self, double origin, double length) noexcept nogil:
        self.origin, self.length, self.local, self.lost = origin, length, 0, 0
        self.old_h, self.old_error, self.troubled, self.first_power = 0, 0, False, 1

    cdef inline double remaining(self) noexcept nogil:
        return (self.length - self.local) - self.lost

    cdef inline double floor(self) noexcept nogil:
        return max(min(FLOOR_OF_KERNEL * self.shortest, FLOOR_OF_TIME * self.local),
                   LOWEST_FLOOR_OF_TIME * self.local, LOWEST_FLOOR)

    cdef inline double propose(self, double longest) noexcept nogil:
        """The last two steps share what remains, so that neither is a sliver."""
        cdef double h = min(self.h, longest), remaining = self.remaining()
        return remaining if STRETCH * h >= remaining else min(h, remaining / 2)

    cdef void accept(self, double h, double error, index_t iterations) noexcept nogil:
        """Choose the next step from this one's error, and from the trend (Gustafsson's rule)."""
        cdef double factor, trend, geometric = 1 + h / self.local if self.local else 1
        error = min(max(error, LEAST_ERROR), 1.0)
        factor = SAFETY * pow(error, -1.0 / STAGES)
        if self.old_h and min(error, self.old_error) > TELLING_ERROR:
            trend = h / self.old_h * pow(self.old_error / error, 1.0 / STAGES)
            factor *= max(LEAST_TREND, min(trend, geometric))
        if iterations > MANY_ITERATIONS or self.troubled:
            factor = min(factor, geometric)
        factor = min(factor, MOST_GROWTH)
        if h == self.remaining():  # it may have been cut short
            self.h = max(min(self.h, self.length), h * factor)
        else:
            self.h = max(h * factor, self.floor())
        self.old_h, self.old_error, self.troubled = h, error, False

    cdef void move(self, double h) noexcept nogil:
        cdef double total = self.local + (h + self.lost)
        self.local, self.lost = total, (h + self.lost) - (total - self.local)
        self.stalled = self.stalled + 1 if h < STALL * (self.origin + total) else 0

    cdef void reject(self, double h, double error) noexcept nogil:
        """Shorten the step. The error of one that could not be solved is infinite."""
        cdef double factor
        if error == INFINITY:
            factor = FAILURE_SHRINKING if self.local else FIRST_FAILURE_SHRINKING
        elif self.local:
            factor = max(SAFETY * pow(error, -1.0 / STAGES), MOST_SHRINKING)
        else:
            factor = max(pow(FIRST_AIM / error, 1 / self.first_power), MOST_FIRST_SHRINKING)
        self.h, self.troubled = max(h * factor, self.floor()), True
