# One Radau IIA step of y = y0 + a*K + sum(w*z), with z' = K - r*z and K = weight*f(t, y).
#
# In the eigenbasis of the Runge-Kutta matrix the z drop out: at each eigenvalue, the stages'
# changes obey dY = response*dK + drift. So Newton's method needs only I - response*J.


ctypedef struct group_t:
    # Neighbouring states that share a kernel and a weight.
    index_t first
    index_t count
    index_t terms
    double order  # above 1, the exponentials give the slope of y
    double direct  # the operator's own a
    double lumped  # the area of the exponentials too fast to keep
    double offset  # keeps a weight that is infinite at the start away from it
    bint continuous
    timing_t timing
    double* rates
    double* weights
    double* gather
    double* scatter
    double* memory  # r*z, which tends to K and so loses nothing when r is large
    double mu[STAGES]
    double response[STAGES]


cdef inline void multiply_row(const double* by, double* row) noexcept nogil:
    cdef int j
    for j in range(4):
        row[j], row[4 + j] = (
            row[j] * by[j] - row[4 + j] * by[4 + j], row[j] * by[4 + j] + row[4 + j] * by[j]
        )


cdef inline void invert_row(const double* row, double* out) noexcept nogil:
    cdef int j
    cdef double size, re, im
    for j in range(4):
        size = fabs(row[j]) + fabs(row[4 + j])  # the square itself may underflow
        re, im = row[j] / size, row[4 + j] / size
        size *= re * re + im * im
        out[j], out[4 + j] = re / size, -im / size


cdef inline double dot_row(const double* a, const double* b) noexcept nogil:
    return (
        (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
        + (a[4] * b[4] + a[5] * b[5]) + (a[6] * b[6] + a[7] * b[7])
    )


cdef inline double row_size(const double* a) noexcept nogil:
    return (
        ((fabs(a[0]) + fabs(a[4])) + (fabs(a[2]) + fabs(a[6])))
        + ((fabs(a[1]) + fabs(a[5])) + (fabs(a[3]) + fabs(a[7])))
    )


@cython.final
cdef class Tableau:
    """The method's constants. Matrices act on stage rows from the right."""

    cdef double[STAGES] nodes, eigenvalues, last, defect, transformed_defect
    cdef double[STAGES * STAGES] forward, backward

    def __init__(self, nodes, eigenvalues, forward, backward, defect):
        self.nodes, self.eigenvalues, self.defect = nodes, eigenvalues, defect
        self.forward, self.backward = forward.ravel(), backward.ravel()
        self.last, self.transformed_defect = backward[:, STAGES - 1], backward @ defect


@cython.final
cdef class Collocation:
    cdef Arena arena
    cdef System system
    cdef Tableau tableau
    cdef const layout_t* layout
    cdef group_t* groups
    cdef index_t n, group_count, iterations
    cdef double rtol, newton_tolerance, due
    cdef double noise  # the relative rounding error allowed for in the terms of f
    cdef bint fresh  # the Jacobian is this step's own
    cdef bint leans  # on the Jacobian, to put a residual down to rounding
    cdef double[STAGES] times, elapsed
    # A number for each state.
    cdef double* y
    cdef double* rate
    cdef double* slope
    cdef double* atol
    cdef double* traced  # 1 for a state that keeps some digits even below atol
    cdef double* precision  # 1 over the error that a state may have
    cdef double* terms  # the size of the terms of f, whose rounding no step can get below
    cdef double* stiffness
    cdef double* leverage  # of an error in K on y
    cdef double* rounding
    cdef double* imbalance  # the size of Newton's residual
    cdef double* old_imbalance
    cdef double* argument
    cdef double* value
    # A stage row for each state.
    cdef double* gains
    cdef double* response
    cdef double* drift
    cdef double* change
    cdef double* transformed
    cdef double* rate_change
    cdef double* residual
    cdef double* correction
    cdef double* scales
    cdef double* work
    # The sparse matrices.
    cdef double* jacobian
    cdef double* lu

    def __init__(self, System system, Tableau tableau, groups, y0, slopes, double rtol, atol,
                 traced):
        cdef Arena arena = Arena()
        cdef index_t n = system.size, size = system.pattern.layout.size, i
        cdef group_t* group
        self.arena, self.system, self.tableau = arena, system, tableau
        self.n, self.layout, self.rtol = n, &system.pattern.layout, rtol
        self.y, self.slope, self.atol = arena.copy(y0), arena.copy(slopes), arena.copy(atol)
        self.traced, self.rate = arena.copy(traced), arena.doubles(n)
        self.precision, self.rounding = arena.doubles(n), arena.doubles(n)
        self.terms, self.stiffness = arena.doubles(n), arena.doubles(n)
        self.leverage = arena.doubles(n)
        self.imbalance, self.old_imbalance = arena.doubles(n), arena.doubles(n)
        self.argument, self.value = arena.doubles(n), arena.doubles(n)
        self.gains, self.response = arena.doubles(8 * n), arena.doubles(8 * n)
        self.drift, self.change = arena.doubles(8 * n), arena.doubles(8 * n)
        self.transformed, self.rate_change = arena.doubles(8 * n), arena.doubles(8 * n)
        self.residual, self.correction = arena.doubles(8 * n), arena.doubles(8 * size)
        self.scales, self.work = arena.doubles(8 * size), arena.doubles(8 * size)
        self.jacobian = arena.doubles(system.pattern.slot_count)
        self.lu = arena.doubles(8 * system.pattern.slot_count)
        for i in range(8 * n, 8 * size):
            self.scales[i] = i % 8 < 4
        self.group_count = len(groups)
        self.groups = <group_t*> arena.take(self.group_count * sizeof(group_t))
        for i, given in enumerate(groups):
            group = self.groups + i
            group.first, group.count, group.order = given.first, given.size, given.order
            group.direct, group.lumped, group.offset = given.direct, given.lumped, given.offset
            group.continuous, group.timing = given.continuous, (<Timing?> given.timing).timing
            group.terms = padded(len(given.rates))
            group.rates = arena.copy(given.rates, group.terms)
            group.weights = arena.copy(given.weights, group.terms)
            group.gather = arena.doubles(8 * group.terms)
            group.scatter = arena.doubles(9 * group.terms)
            group.memory = arena.doubles(group.count * group.terms)

    cdef void measure_terms(self) noexcept nogil:
        cdef index_t row, i, j, p
        for row in range(self.layout.size):
            i = self.layout.order[row]
            if i < self.n:
                self.terms[i] = 0
                self.stiffness[i] = fabs(self.jacobian[self.layout.diagonal[row]])
                for p in range(self.layout.starts[row], self.layout.starts[row + 1]):
                    j = self.layout.order[self.layout.columns[p]]
                    if j < self.n:
                        self.terms[i] += fabs(self.jacobian[p] * self.y[j])

    cdef void prepare(self, double h) noexcept nogil:
        """The response, drift and gains for a step of h, whose stages' times are set."""
        cdef index_t g, i, j
        cdef double[STAGES] gains
        cdef double reach
        cdef group_t* group
        for g in range(self.group_count):
            group = self.groups + g
            for j in range(STAGES):
                group.mu[j] = h * self.tableau.eigenvalues[j]
                gains[j] = weight_at(&group.timing, self.elapsed[j] + group.offset)
            stage_weights(group.terms, group.rates, group.weights, group.mu, self.tableau.last,
                          group.gather, group.scatter, group.response)
            recall(group.count, group.terms, group.gather, group.memory, self.rate + group.first,
                   self.drift + 8 * group.first)
            for j in range(4):
                group.response[j] += group.direct + group.lumped
            if group.order > 1:
                multiply_row(group.mu, group.response)
            reach = fabs(group.response[0]) + fabs(group.response[4])
            for i in range(group.first, group.first + group.count):
                self.leverage[i] = reach / (1 + reach * gains[4] * self.stiffness[i])
                self.rounding[i] = self.noise * self.leverage[i] * (
                    gains[4] * self.terms[i] + fabs(self.rate[i])
                )
                assign(self.gains + 8 * i, gains, 8)
                assign(self.response + 8 * i, group.response, 8)
                if group.order > 1:
                    for j in range(4):
                        self.drift[8 * i + j] += self.slope[i]
                    multiply_row(group.mu, self.drift + 8 * i)

    cdef int factor(self) except -1 nogil:
        cdef index_t i, first = 0, size = self.layout.size
        for i in range(8 * self.n):
            self.scales[i] = self.response[i] * self.gains[i // 8 * 8 + 4]
        while first < size:
            if first:
                allow_interrupt(&self.due)
            factor_stages(self.layout, first, min(first + 16, size), self.jacobian, self.scales,
                          self.lu, self.work)
            first += 16
        return 0

    cdef void set_precision(self) noexcept nogil:
        cdef index_t i
        cdef double before, after, atol
        for i in range(self.n):
            before, after = fabs(self.y[i]), fabs(self.y[i] + self.change[8 * i + 7])
            atol = self.atol[i]
            if self.traced[i] and before > 1e-100:
                atol = min(atol, 1e-4 * max(before, after))
            before = max(min(before, after), 0.1 * max(before, after))
            self.precision[i] = 1 / (atol + self.rtol * before + self.rounding[i])

    cdef double improve(self) noexcept nogil:
        """Solve for the right-hand side in `correction`, apply it, and return its size."""
        cdef index_t i
        cdef double size = 0, most, total = 0
        self.imbalance, self.old_imbalance = self.old_imbalance, self.imbalance
        for i in range(self.n):
            self.imbalance[i] = row_size(self.correction + 8 * i)
        clear(self.correction + 8 * self.n, 8 * (self.layout.size - self.n))
        substitute_stages(self.layout, self.lu, self.correction, self.work)
        transform(self.n, self.tableau.backward, self.correction, self.residual)
        for i in range(8 * self.n):
            self.transformed[i] += self.correction[i]
            self.change[i] += self.residual[i]
        self.set_precision()
        for i in range(self.n):
            most = row_size(self.residual + 8 * i)
            total += most
            size = max(size, most * self.precision[i])
        return size / 4 if isfinite(total) else INFINITY

    cdef bint is_stuck(self) noexcept nogil:
        """Whether a correction is small only because the Jacobian is far too large."""
        cdef index_t i
        cdef double size, floor
        for i in range(self.n):
            size = self.imbalance[i]
            if size * self.precision[i] < 0.03 or size < 0.7 * self.old_imbalance[i]:
                continue
            if size > 8 * row_size(self.correction + 8 * i):
                floor = 100 * self.noise * row_size(self.response + 8 * i) * (
                    self.gains[8 * i + 4] * self.terms[i] + fabs(self.rate[i])
                )
                if size > floor or not self.fresh:
                    return True
                self.leans = True
        return False

    cdef bint solve(self) except -1 nogil:
        """Simplified Newton iterations, from the step of the linearised problem."""
        cdef index_t i, j, n = self.n
        cdef double size, previous = INFINITY, ratio
        cdef int doubts = 0
        clear(self.transformed, 8 * n)
        clear(self.change, 8 * n)
        assign(self.correction, self.drift, 8 * n)
        self.iterations, self.leans = 0, False
        if self.improve() == INFINITY:
            return False
        while self.iterations < 25:
            self.iterations += 1
            for j in range(STAGES):
                for i in range(n):
                    self.argument[i] = self.y[i] + self.change[8 * i + j]
                self.system.evaluate(self.times[j], self.argument, self.value)
                for i in range(n):
                    self.residual[8 * i + j] = self.gains[8 * i + j] * self.value[i] - self.rate[i]
            transform(n, self.tableau.forward, self.residual, self.correction)
            combine(n, self.response, self.drift, self.transformed, self.correction)
            size = self.improve()
            if size == INFINITY:
                return False
            ratio, previous = size / previous, size
            if (
                size <= self.newton_tolerance
                or (0 < ratio < 1 and size * ratio <= self.newton_tolerance * (1 - ratio))
                or (ratio > 0.5 and size < 0.1)  # rounding
            ):
                if not self.is_stuck():
                    return True
                doubts += 1
                if doubts == 3:
                    return False
            elif ratio > (0.7 if self.iterations > 3 else 4):
                return False
        return False

    cdef double error(self, double caution) noexcept nogil:
        """The error of the dense output over the tolerance, from the top terms of y and of K."""
        cdef index_t g, i, j
        cdef double[STAGES] inverse
        cdef double size = 0, of_y, of_rate
        cdef group_t* group
        for g in range(self.group_count):
            group = self.groups + g
            invert_row(group.response, inverse)
            for i in range(group.first, group.first + group.count):
                for j in range(8 * i, 8 * i + 8):
                    self.rate_change[j] = self.transformed[j] - self.drift[j]
                multiply_row(inverse, self.rate_change + 8 * i)
                of_y = dot_row(self.tableau.defect, self.change + 8 * i)
                of_rate = dot_row(self.tableau.transformed_defect, self.rate_change + 8 * i)
                of_rate *= 0.7 * self.leverage[i]
                size = max(size, (fabs(of_y) + fabs(of_rate)) * self.precision[i])
        return caution * size

    cdef bint leaps_over_zero(self) except -1 nogil:
        """Whether a state turns negative although its rate at 0 would hold it there.

        A rate that saturates, as y/(1 + y) does, looks the same on the far side.
        """
        cdef index_t i, k
        cdef int j
        cdef double below
        for i in range(self.n):
            below = -(self.y[i] + self.change[8 * i + 7])
            if self.y[i] > 0 and below > self.atol[i] + self.rounding[i] + 1e-12 * self.y[i]:
                j = 0
                while self.y[i] + self.change[8 * i + j] >= 0:
                    j += 1
                for k in range(self.n):
                    self.argument[k] = 0 if k == i else self.y[k] + self.change[8 * k + j]
                self.system.evaluate(self.times[j], self.argument, self.value)
                if self.value[i] >= 0:
                    return True
        return False

    cdef void accept(self) noexcept nogil:
        cdef index_t g, i, j
        cdef double[STAGES] inverse
        cdef double* row
        cdef group_t* group
        for g in range(self.group_count):
            group = self.groups + g
            remember(group.count, group.terms, group.scatter, group.memory,
                     self.rate + group.first, self.rate_change + 8 * group.first)
            for i in range(group.first, group.first + group.count):
                self.y[i] += self.change[8 * i + 7]
                self.rate[i] += dot_row(self.tableau.last, self.rate_change + 8 * i)
                if group.order > 1:
                    row = self.transformed + 8 * i
                    invert_row(group.mu, inverse)
                    multiply_row(inverse, row)
                    for j in range(4):
                        row[j] -= self.slope[i]
                    self.slope[i] += dot_row(self.tableau.last, row)
