# Trial values just outside f's domain, such as -1e-20 under a root.
#
# f is taken at the edge of its domain instead, if that lies within the tolerance. Otherwise the
# step fails, and is shortened.

cdef int EDGE_BISECTIONS = 60  # to the last digit, since a root is steep at its edge
cdef double MOST_DEBT = 5  # tolerances by which a state may be held back before it moves freely


@cython.final
cdef class Domain:
    cdef Arena arena
    cdef System system
    cdef Tolerance tolerance
    cdef index_t n, states
    cdef double* inside  # a recent y at which f is defined
    cdef double* debt  # in tolerances
    cdef double* moved

    def __init__(self, System system, Tolerance tolerance, y0, index_t states):
        self.arena, self.system, self.tolerance, self.n = Arena(), system, tolerance, system.size
        self.inside, self.debt = self.arena.copy(y0), self.arena.doubles(self.n)
        self.moved, self.states = self.arena.doubles(self.n), states

    cdef inline bint defined(self, double t, const double* y, double* f) except -1 nogil:
        self.system.evaluate(t, y, f)
        return all_finite(f, self.n)

    cdef inline double reach(self, index_t i) noexcept nogil:
        """How far a state may be moved."""
        cdef double precision = self.tolerance.precision[i]
        if i >= self.states or precision == 0:
            return 0
        return max(min(1.0, MOST_DEBT - self.debt[i]), 0.0) / precision

    cdef bint defined_at_zero(self, double t, const double* y, double* f) except -1 nogil:
        """The commonest edge: states that have barely passed 0 are put there."""
        cdef index_t i
        cdef bint any_passed = False
        for i in range(self.n):
            self.moved[i] = y[i]
            if y[i] < 0 <= self.inside[i] and i < self.states and self.debt[i] < MOST_DEBT:
                if -y[i] <= self.reach(i) + self.tolerance.atol[i]:
                    self.moved[i], any_passed = 0, True
        return any_passed and self.defined(t, self.moved, f)

    cdef bint defined_nearer(self, double t, const double* y, double share,
                             double* f) except -1 nogil:
        """Each state is moved towards `inside`, by this share of its reach at most."""
        cdef index_t i
        cdef double most
        for i in range(self.n):
            most = share * self.reach(i)
            self.moved[i] = min(max(self.inside[i], y[i] - most), y[i] + most)
        return self.defined(t, self.moved, f)

    cdef bint evaluate(self, double t, const double* y, double* f) except -1 nogil:
        """f at y, or else at the edge nearby, which `moved` then holds. Return whether it is."""
        cdef double outside = 0, within = 1, middle
        if self.defined(t, y, f):
            assign(self.moved, y, self.n)
            return True
        if self.defined_at_zero(t, y, f):
            return True
        if not self.defined_nearer(t, y, within, f):
            return False
        for _ in range(EDGE_BISECTIONS):
            middle = (outside + within) / 2
            if self.defined_nearer(t, y, middle, f):
                within = middle
            else:
                outside = middle
        return self.defined_nearer(t, y, within, f)

    cdef bint hold(self, double* y, const double* changes) noexcept nogil:
        """Move the end of a step to where `evaluate` took f. Return whether it was outside."""
        cdef index_t i
        cdef double held, precision
        cdef bint outside = False
        for i in range(self.n):
            held, precision = fabs(self.moved[i] - y[i]), self.tolerance.precision[i]
            if fabs(changes[STAGES * i + LAST]) * precision > MOST_DEBT:
                self.debt[i] = 0
            self.debt[i] += min(held * precision, 1.0)
            outside |= held > 0
            y[i] = self.inside[i] = self.moved[i]
        return outside
