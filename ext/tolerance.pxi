# The error that each state may have.
#
# A traced state, such as an infected one, is held to the relative tolerance however small it
# gets, since a later wave may grow from it. While it is young, which is from 0 until it first
# falls, its error matters only beside the traced states that feed it.

cdef double SMALLEST_ATOL = 1e-302  # leaves f a few decades before it underflows
cdef double EXTINCT = 1e-299  # a traced state this small would soon lose its sign, and is set to 0
cdef double DOOMED = 1e-290  # and with it those this small, which would feed it again
cdef double YOUNG_RTOL = 1e-4  # keeps the sign of a young state, at few steps
cdef double LEAST_SHARE = 0.1  # of a step's larger end, for a state that passes 0 or falls fast
cdef double NEAR_ZERO = 1e-19  # of a state's peak: as near as a switch at 0 need be found
cdef double SUNK = 0.1  # of atol/rtol, below which a state that is not traced has few digits
cdef double RISEN = 100  # from there

cdef enum Tracing:
    UNTRACED
    YOUNG
    GROWN


@cython.final
cdef class Tolerance:
    cdef Arena arena
    cdef index_t n
    cdef double rtol
    cdef double largest_traced
    cdef double time_rounding  # as a share of the step
    cdef bint first_step  # after the start or a break, where a young state grows as a power
    cdef readonly bint went_negative
    cdef readonly bint underflowed  # a traced state
    cdef readonly double rebound  # the most that a traced state has regrown by, in all its waves
    # A value for each state.
    cdef double* atol
    cdef double* rounding  # that no step can get below
    cdef double* precision  # 1 over the error that it may have in this step
    cdef double* peak
    cdef double* lowest  # since it first fell; negative if it has no sign to keep
    cdef double* regrowth  # the factor of all its growth below its peak so far
    cdef double* risen  # the most that it has been since its lowest
    cdef const double* marked  # to be traced
    cdef char* tracing

    def __init__(self, double rtol, atol, traced, y0):
        cdef Arena arena = Arena()
        cdef index_t i, n = len(atol)
        self.arena, self.n, self.rtol, self.rebound = arena, n, rtol, 1
        self.atol, self.rounding = arena.copy(atol), arena.doubles(n)
        self.precision, self.regrowth = arena.doubles(n), arena.doubles(n)
        self.peak, self.lowest, self.risen = arena.doubles(n), arena.doubles(n), arena.doubles(n)
        self.marked, self.tracing = arena.copy(traced, n), <char*> arena.take(n)
        for i in range(n):
            self.atol[i], self.regrowth[i] = max(self.atol[i], SMALLEST_ATOL), 1
        self.begin(arena.copy(y0))

    cdef void begin(self, const double* y0) noexcept nogil:
        cdef index_t i
        self.largest_traced = 0
        for i in range(self.n):
            self.peak[i], self.lowest[i], self.tracing[i] = y0[i], y0[i] or INFINITY, UNTRACED
            if self.marked[i] and y0[i] >= 0:
                self.tracing[i] = GROWN if y0[i] else YOUNG
                self.largest_traced = max(self.largest_traced, y0[i])

    def sunk(self):
        return [i for i in range(self.n) if self.has_sunk(i)]

    cdef inline bint has_sunk(self, index_t i) noexcept nogil:
        """Whether a state that is not traced was small enough for atol to matter if it regrows."""
        return (
            self.tracing[i] == UNTRACED and 0 <= self.lowest[i] < SUNK * self.atol[i] / self.rtol
            and (self.lowest[i] < self.atol[i] or self.risen[i] > RISEN * self.lowest[i])
        )

    cdef inline double absolute(self, index_t i, double start, double change) noexcept nogil:
        """The absolute part of a state's tolerance, in a step that changes it so."""
        cdef double size, atol = self.atol[i]
        if self.tracing[i] == UNTRACED:
            return atol
        if self.tracing[i] == GROWN:
            # A state that dies out in finite time cannot be followed past the time's rounding.
            return min(atol, SMALLEST_ATOL + self.time_rounding * fabs(change))
        if self.largest_traced > 0:
            atol = min(atol, self.rtol * self.largest_traced)
        if start > 0 and not self.first_step:
            size = max(start, fabs(start + change))
            atol = min(atol, YOUNG_RTOL * size + ROUNDING * self.largest_traced)
        return atol + SMALLEST_ATOL

    cdef void set_precision(self, const double* y, const double* changes) noexcept nogil:
        cdef index_t i
        cdef double change, before, after, size
        for i in range(self.n):
            change = changes[STAGES * i + LAST]
            before, after = fabs(y[i]), fabs(y[i] + change)
            size = max(min(before, after), LEAST_SHARE * max(before, after))
            self.precision[i] = 1 / (
                self.absolute(i, y[i], change) + self.rtol * size + self.rounding[i]
            )

    cdef double at_start(self, index_t i, double y, double change) noexcept nogil:
        """The tolerance where a step begins, which its far end does not loosen."""
        cdef double atol = self.atol[i]
        if self.tracing[i] == GROWN:
            atol = min(atol, SMALLEST_ATOL + self.rtol * fabs(change))
        elif fabs(change) > fabs(y):  # it heads through 0, which atol = 0 would never let it reach
            atol = max(atol, NEAR_ZERO * fabs(self.peak[i]))
        return atol + self.rtol * fabs(y)

    cdef inline bint follow(self, index_t i, double before, double after) noexcept nogil:
        """Note a state's step. Return whether it is extinct."""
        cdef bint negative = after * self.precision[i] < -1
        self.went_negative |= negative
        if negative:  # so it is no compartment
            self.tracing[i], self.lowest[i] = UNTRACED, -1
        if self.tracing[i] == UNTRACED:
            if after < min(before, self.lowest[i]) and self.lowest[i] > 0:
                self.lowest[i], self.risen[i] = max(after, 0), 0
            self.risen[i], self.peak[i] = max(self.risen[i], after), max(self.peak[i], fabs(after))
            return False
        if 0 < after < before and (self.tracing[i] == GROWN or not self.first_step):
            self.tracing[i] = GROWN
        elif 0 < before < min(after, self.peak[i]) and self.tracing[i] == GROWN:
            self.regrowth[i] *= min(after, self.peak[i]) / before
            self.rebound = max(self.rebound, self.regrowth[i])
        self.peak[i] = max(self.peak[i], after)
        self.largest_traced = max(self.largest_traced, after)
        if self.tracing[i] != GROWN or after >= EXTINCT:
            return False
        self.underflowed |= before < sqrt(EXTINCT)  # rather than ended in finite time
        return True

    cdef inline bint dies_too(self, index_t i, double y) noexcept nogil:
        """Whether a state goes with one that is extinct. It is then young again."""
        if self.tracing[i] == UNTRACED or y >= DOOMED:
            return False
        self.tracing[i] = YOUNG
        return True
