# Equations y = known + scale*f(t, y), which jumps and implicit fixed steps lead to.

cdef double PATH_TOLERANCE = 1e-12  # relative, for a root on a path
cdef double PATH_ROUNDING = 1e-8  # what is accepted once the corrections stop shrinking
cdef int PATH_ITERATIONS = 12
cdef int MOST_STRIDES = 5000
cdef double SHORTEST_STRIDE = 1e-10
cdef double BRANCH_GAP = 1e-6  # relative; a root this near after the shortest stride is the same
cdef double SMALL_STATE = 1e-4  # of the mean size; smaller states are corrected only to this
cdef int SETTLE_ITERATIONS = 16
cdef int SETTLE_RENEWAL = 4  # iterations between Jacobians
cdef double SETTLE_ROUNDING = 1e3  # tolerances, accepted in a system that is ill-conditioned
cdef index_t INVERTED_SIZE = 16  # a matrix this small,
cdef index_t INVERTED_USES = 6  # used this often, is worth its inverse


ctypedef struct path_t:
    # y = base + theta*shift + (1 - theta)*before*f(t_before, y) + theta*after*f(t_after, y)
    const double* base
    const double* shift
    const double* before
    const double* after
    double t_before
    double t_after


@cython.final
cdef class Implicit:
    cdef Arena arena
    cdef System system
    cdef const layout_t* layout
    cdef index_t n, slots, uses
    cdef int sign  # of the determinant that was factored last; 0 if the factors are of no use
    cdef int patience  # the iteration at which the Jacobian is renewed
    cdef double due
    cdef double steepness  # by which a path may begin faster than it ends
    cdef double* jacobian
    cdef double* other_jacobian
    cdef double* lu
    cdef double* inverse
    cdef double* work
    cdef double* scales
    cdef double* change
    cdef double* f_before
    cdef double* f_after
    cdef double* tangent
    cdef double* trial

    def __init__(self, System system, int patience=4):
        cdef Arena arena = Arena()
        self.patience, self.steepness = patience, 1
        self.arena, self.system, self.layout = arena, system, &system.pattern.layout
        self.n, self.slots = system.size, system.pattern.slot_count
        self.jacobian, self.other_jacobian = arena.doubles(self.slots), arena.doubles(self.slots)
        self.lu = arena.doubles(self.slots)
        cdef index_t width = padded(self.layout.size)
        self.work, self.change = arena.doubles(width), arena.doubles(width)
        self.scales = arena.doubles(width)
        if width <= INVERTED_SIZE:
            self.inverse = arena.doubles(self.n * width)
        self.f_before, self.f_after = arena.doubles(self.n), arena.doubles(self.n)
        self.tangent, self.trial = arena.doubles(self.n), arena.doubles(self.n)

    cdef int factor(self, const double* jacobian, const double* scale) except -2 nogil:
        """Factor I - scale*J, or I - J if there is no scale, and return the determinant's sign."""
        cdef index_t i
        for i in range(self.layout.size):
            self.scales[i] = scale[i] if scale != NULL and i < self.n else 1
        self.uses = 0
        self.sign = factor_real(self.layout, jacobian, self.scales, self.lu, self.work, &self.due)
        return self.sign

    cdef int orientation(self, double t, const double* y, const double* scale) except -2 nogil:
        self.system.linearise(t, y, self.jacobian)
        return self.factor(self.jacobian, scale)

    cdef inline void solve(self) noexcept nogil:
        """Solve for `change` in place. A small matrix that is used often gets an inverse."""
        cdef index_t i, width = padded(self.layout.size)
        self.uses += 1
        if self.uses == INVERTED_USES and self.inverse != NULL:
            clear(self.inverse, self.n * width)
            for i in range(self.n):
                self.inverse[i * width + i] = 1
                substitute_real(self.layout, self.lu, self.inverse + i * width, self.work)
        if self.uses >= INVERTED_USES and self.inverse != NULL:
            accumulate(self.n, width, self.change, self.inverse, NULL, self.work)
            self.change, self.work = self.work, self.change
        else:
            clear(self.change + self.n, self.layout.size - self.n)
            substitute_real(self.layout, self.lu, self.change, self.work)

    cdef inline void correct(self, double* y) noexcept nogil:
        """Apply Newton's correction for the residual in `change`."""
        cdef index_t i
        self.solve()
        for i in range(self.n):
            y[i] += self.change[i]

    cdef inline double last_size(self, const double* y) noexcept nogil:
        """The relative size of the last correction."""
        cdef index_t i
        cdef double size = 0, total = 0, least = SMALL_STATE / self.n
        for i in range(self.n):
            total += fabs(y[i])
        least = least * total + 1e-300
        for i in range(self.n):
            size = max(size, fabs(self.change[i]) / (fabs(y[i]) + least))
        return size if total < INFINITY else INFINITY

    cdef bint settle(self, double t, const double* known, const double* scale, double tolerance,
                     double* y, double* f) except -1 nogil:
        """Newton's method from a nearby y and its f, keeping old factors while they serve."""
        cdef index_t i
        cdef int iteration, sign = self.sign
        cdef bint stale
        cdef double size, previous = INFINITY
        for iteration in range(SETTLE_ITERATIONS):
            if iteration:
                self.system.evaluate(t, y, f)
            stale = iteration == self.patience or (iteration and iteration % SETTLE_RENEWAL == 0)
            if self.sign == 0 or stale:
                if self.orientation(t, y, scale) * sign < 0:
                    return False
            for i in range(self.n):
                self.tangent[i] = self.change[i] = known[i] + scale[i] * f[i] - y[i]
            self.correct(y)
            if iteration == 0:  # it used the last node's f
                continue
            size = self.last_size(y)
            if size <= tolerance:
                for i in range(self.n):  # f follows the last correction, as the matrix says
                    if scale[i]:
                        f[i] += (self.change[i] - self.tangent[i]) / scale[i]
                return True
            if size >= previous:
                return size < SETTLE_ROUNDING * tolerance
            previous = size
        return False

    cdef int factor_path(self, const path_t* path, double theta, const double* y) except -2 nogil:
        """Evaluate f on both sides, and factor the path's matrix."""
        cdef index_t i, p, row
        cdef double before, after
        cdef const double* earlier = self.jacobian
        self.system.evaluate(path.t_after, y, self.f_after)
        self.system.linearise(path.t_after, y, self.jacobian)
        if path.t_before == path.t_after:
            assign(self.f_before, self.f_after, self.n)
        else:
            self.system.evaluate(path.t_before, y, self.f_before)
            self.system.linearise(path.t_before, y, self.other_jacobian)
            earlier = self.other_jacobian
        for i in range(self.layout.size):
            row = self.layout.order[i]
            before = (1 - theta) * (path.before[row] if row < self.n else 1)
            after = theta * (path.after[row] if row < self.n else 1)
            for p in range(self.layout.starts[i], self.layout.starts[i + 1]):
                self.jacobian[p] = before * earlier[p] + after * self.jacobian[p]
        return self.factor(self.jacobian, NULL)

    cdef bint reach(self, const path_t* path, double theta, double* y) except -1 nogil:
        cdef index_t i
        cdef double size, previous = INFINITY
        for _ in range(PATH_ITERATIONS):
            self.factor_path(path, theta, y)
            for i in range(self.n):
                self.change[i] = (
                    path.base[i] + theta * path.shift[i] - y[i]
                    + (1 - theta) * path.before[i] * self.f_before[i]
                    + theta * path.after[i] * self.f_after[i]
                )
            self.correct(y)
            size = self.last_size(y)
            if size < PATH_TOLERANCE or size >= previous:
                return size < PATH_ROUNDING
            previous = size
        return False

    cdef bint stays_on_branch(self, const path_t* path, const double* y,
                              double stride) noexcept nogil:
        """Whether each state that changes sign does so as the tangent foretold.

        One that is lost in the rounding of its own equation has no sign to speak of.
        """
        cdef index_t i
        cdef double foretold, terms, rounding
        for i in range(self.n):
            foretold = stride * self.tangent[i]
            terms = fabs(path.base[i]) + fabs(path.after[i] * self.f_after[i])
            rounding = PATH_TOLERANCE * terms
            if (y[i] < 0) != (self.trial[i] < 0) and y[i]:
                if fabs(self.trial[i] - y[i] - foretold) > fabs(foretold) / 2 + rounding:
                    return False
        return True

    cdef bint stands_still(self, const path_t* path) noexcept nogil:
        """Whether the path's two ends are one equation. Solving it would only add rounding."""
        cdef index_t i
        for i in range(self.n):
            if path.shift[i] or path.before[i] != path.after[i]:
                return False
        return path.t_before == path.t_after

    cdef bint follow(self, const path_t* path, double* y) except -1 nogil:
        """Carry the root y from theta = 0 to 1, without leaping to another root on the way."""
        cdef index_t i
        cdef int sign, _attempt
        cdef double shortest, theta = 0, stride = 1
        cdef bint found
        if self.stands_still(path):
            return True
        for _attempt in range(MOST_STRIDES):
            allow_interrupt(&self.due)
            stride = min(stride, 1 - theta)
            shortest = SHORTEST_STRIDE * max(theta, 1 / self.steepness)
            sign = self.factor_path(path, theta, y)
            for i in range(self.n):
                self.change[i] = (
                    path.shift[i] + path.after[i] * self.f_after[i]
                    - path.before[i] * self.f_before[i]
                )
            clear(self.tangent, self.n)
            self.correct(self.tangent)
            for i in range(self.n):
                self.trial[i] = y[i] + stride * self.tangent[i]
            found = self.reach(path, theta + stride, self.trial)
            if found and stride < shortest:  # another branch crosses ours here
                for i in range(self.n):
                    found &= fabs(self.trial[i] - y[i]) <= BRANCH_GAP * largest(y, self.n)
            elif found:
                found = self.sign == sign and self.stays_on_branch(path, y, stride)
            self.sign = 0
            if found:
                assign(y, self.trial, self.n)
                if stride == 1 - theta:
                    return True
                theta, stride = theta + stride, 2 * stride
            elif stride < shortest:
                break
            else:
                stride /= 4
        return False
