# One Radau IIA step of y = y0 + a*K + sum(w*z), with z' = K - r*z and K = weight*f(t, y).
#
# In the eigenbasis of the Runge-Kutta matrix the z drop out: at each eigenvalue, the stages'
# changes obey dY = response*dK + drift. So Newton's method needs only I - response*J.

cdef double RATE_DEFECT_SHARE = 0.7  # of K's defect times its leverage, that shows in y
cdef double LEAP_DEPTH = 1e-12  # of a state: below 0 by less than this is rounding
cdef double MOST_ROUGHNESS = 1e-9  # of a state; f may well jump where it is rougher
cdef index_t ROWS_BETWEEN_POLLS = 16


@cython.final
cdef class Collocation:
    cdef Arena arena
    cdef System system
    cdef Tableau tableau
    cdef Tolerance tolerance
    cdef Domain domain
    cdef Recall past
    cdef const layout_t* layout
    cdef group_t* groups
    cdef index_t states  # the model's own; the positions of its switches follow them
    cdef index_t n, group_count, iterations
    cdef double newton_tolerance, due
    cdef double noise  # the relative rounding error allowed for in the terms of f
    cdef bint fresh  # the Jacobian is this step's own
    cdef bint leans  # on the Jacobian, to put a residual down to rounding
    cdef bint near_edge  # of f's domain
    cdef bint undefined  # f was, in the last attempt
    cdef bint instant  # the operator has a term a*K
    cdef bint sliding  # some switch is
    cdef bint rounding_spreads  # through a*K, from state to state
    cdef bint rounding_matters  # beyond what J shows
    cdef double[STAGES] times, elapsed
    # A number for each state.
    cdef double* y
    cdef double* rate  # K at y
    cdef double* slope
    cdef double* terms  # the size of the terms of f, whose rounding no step can get below
    cdef double* time_terms  # the same for the rounding of t
    cdef double* roughness  # what the last digits of y do to f
    cdef double* direct  # the factor of K in y, with the lumped terms
    cdef double* linearised  # y, when the Jacobian was taken
    cdef double* spill  # the size of the jumps since the last step
    cdef double* carry  # what y has lost to rounding, for the next step to add
    cdef double* stiffness
    cdef double* leverage  # of an error in K on y
    cdef double* steepness  # of a position's ramp; 0 while it stands still
    cdef double* hold  # how far a sliding position moves its guard, over the step
    cdef double* imbalance  # the size of Newton's residual
    cdef double* old_imbalance
    cdef double* moves  # the size of its correction
    cdef double* argument
    cdef double* value
    cdef double* evaluated  # the end of the step, as f last saw it
    cdef char* pinned  # by a ramp whose guard holds no other state, so that K has no say in it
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

    def __init__(self, System system, Tableau tableau, groups, y0, slopes, Tolerance tolerance,
                 index_t states, index_t room=0):
        cdef Arena arena = Arena()
        cdef index_t n = system.size, size = system.pattern.layout.size, i
        cdef group_t* group
        cdef terms_t terms
        self.arena, self.system, self.tableau = arena, system, tableau
        self.past = system.f.past
        self.n, self.states, self.layout = n, states, &system.pattern.layout
        self.tolerance, self.domain = tolerance, Domain(system, tolerance, y0, states)
        self.newton_tolerance, self.noise = NEWTON_TOLERANCE, ROUNDING
        self.y, self.slope, self.rate = arena.copy(y0), arena.copy(slopes, n), arena.doubles(n)
        self.terms, self.time_terms = arena.doubles(n), arena.doubles(n)
        self.stiffness, self.leverage = arena.doubles(n), arena.doubles(n)
        self.steepness, self.hold = arena.doubles(n), arena.doubles(n)
        self.evaluated, self.carry = arena.doubles(n), arena.doubles(n)
        self.roughness, self.spill = arena.doubles(n), arena.doubles(n)
        self.linearised, self.moves = arena.doubles(n), arena.doubles(n)
        self.direct, self.pinned = arena.doubles(n), <char*> arena.take(n)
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
            group.first, group.count, group.offset = given.first, given.size, given.offset
            group.timing, group.lag_tolerance = (<Timing?> given.timing).timing, given.lag_tolerance
            terms.count, terms.lumped = len(given.rates), given.lumped
            terms.rates, terms.weights = arena.copy(given.rates), arena.copy(given.weights)
            make_room(group, max(terms.count, room), arena)
            set_terms(group, &terms, 1)
            self.set_form(group, given.order, given.direct, given.continuous)

    cdef void set_form(self, group_t* group, double order, double direct,
                       bint continuous) noexcept nogil:
        cdef index_t i
        group.order, group.direct, group.continuous = order, direct, continuous
        for i in range(group.first, group.first + group.count):
            self.direct[i] = direct + (group.lumped if order <= 1 else 0)
        self.instant = False
        for i in range(self.group_count):
            self.instant |= self.groups[i].direct > 0 and self.groups[i].first < self.states

    cdef inline double allowance(self, index_t i) noexcept nogil:
        return self.tolerance.atol[i] + self.tolerance.rtol * fabs(self.y[i])

    cdef inline void stage(self, int j, double* y) noexcept nogil:
        cdef index_t i
        if self.past is not None:
            self.past.stage = j
        for i in range(self.n):
            y[i] = self.y[i] + self.change[STAGES * i + j]

    cdef bint admit(self, double t) except -1 nogil:
        """Set `value` to f at y, which is first moved into f's domain if it is just outside."""
        if not self.domain.evaluate(t, self.y, self.value):
            return False
        clear(self.carry, self.n)
        self.near_edge |= self.domain.hold(self.y, self.change)
        return True

    cdef void direct_scales(self, const double* gains, index_t stride,
                            double* scales) noexcept nogil:
        """The factor of J in I - aJ, for each state."""
        cdef index_t g, i
        for g in range(self.group_count):
            for i in range(self.groups[g].first, self.groups[g].first + self.groups[g].count):
                scales[i] = self.groups[g].direct * gains[stride * i]

    cdef void prepare(self, double h) noexcept nogil:
        """The response, drift and gains for a step of h, whose stages' times are set."""
        cdef index_t g, i, j, terms
        cdef double[STAGES] gains
        cdef double reach
        cdef group_t* group
        self.sliding = False
        for g in range(self.group_count):
            group = self.groups + g
            for j in range(STAGES):
                group.mu[j] = h * self.tableau.eigenvalues[j]
                gains[j] = weight_at(&group.timing, self.elapsed[j] + group.offset)
            terms = group.all_terms if self.tolerance.first_step else terms_to_follow(group, h)
            follow_terms(group, terms, self.rate)
            stage_weights(group.terms, group.rates, group.weights, group.mu, self.tableau.last,
                          group.gather, group.scatter, group.response)
            recall(group.count, terms, group.all_terms, group.gather, group.memory,
                   self.rate + group.first, self.drift + 8 * group.first)
            for j in range(COMPLEX):
                group.response[j] += group.direct + (group.lumped + group.areas[terms])
            if group.order > 1:
                multiply_row(group.mu, group.response)
            reach = fabs(group.response[0]) + fabs(group.response[COMPLEX])
            for i in range(group.first, group.first + group.count):
                if i >= self.states:
                    for j in range(STAGES):
                        gains[j] = self.steepness[i]
                    self.sliding |= self.steepness[i] > 0
                assign(self.gains + 8 * i, gains, 8)
                assign(self.response + 8 * i, group.response, 8)
                self.leverage[i] = reach / (1 + reach * gains[MIDDLE] * self.stiffness[i])
                self.tolerance.rounding[i] = self.noise * self.leverage[i] * term_size(self, i)
                if self.rounding_matters:
                    self.tolerance.rounding[i] = self.tolerance.rounding[i] + min(
                        reach * gains[MIDDLE] * self.roughness[i], MOST_ROUGHNESS * fabs(self.y[i])
                    )
                if self.pinned[i]:
                    self.leverage[i] = 0
                if group.order > 1:
                    for j in range(COMPLEX):
                        self.drift[8 * i + j] += self.slope[i]
                    multiply_row(group.mu, self.drift + 8 * i)

    cdef int factor(self) except -1 nogil:
        cdef index_t i, j, first = 0, size = self.layout.size
        cdef double gain
        for i in range(self.n):
            gain = self.gains[8 * i + MIDDLE]
            for j in range(8 * i, 8 * i + 8):
                self.scales[j] = self.response[j] * gain
        while first < size:
            if first:
                allow_interrupt(&self.due)
            factor_stages(self.layout, first, min(first + ROWS_BETWEEN_POLLS, size), self.jacobian,
                          self.scales, self.lu, self.work)
            first += ROWS_BETWEEN_POLLS
        if self.rounding_spreads:
            respond(self, self.tolerance.rounding, 0, self.states)
            for i in range(self.states):
                self.tolerance.rounding[i] = max(self.tolerance.rounding[i], self.value[i])
        if self.sliding:
            spread_ramp_rounding(self)
        return 0

    cdef inline bint needs_factors(self) noexcept nogil:
        """Whether each step needs its own, to see where rounding errors go."""
        return self.sliding or self.rounding_spreads

    cdef double improve(self) noexcept nogil:
        """Solve for the right-hand side in `correction`, apply it, and return its size."""
        cdef index_t i
        cdef double size = 0, total = 0
        self.imbalance, self.old_imbalance = self.old_imbalance, self.imbalance
        row_sizes(self.n, self.correction, self.imbalance)
        if self.layout.size > self.n:
            clear(self.correction + 8 * self.n, 8 * (self.layout.size - self.n))
        substitute_stages(self.layout, self.lu, self.correction, self.work)
        correct(self.n, self.tableau.backward, self.correction, self.transformed, self.change,
                self.moves)
        self.tolerance.set_precision(self.y, self.change)
        for i in range(self.n):
            total += self.moves[i]
            size = max(size, self.moves[i] * self.tolerance.precision[i])
        return size / COMPLEX if isfinite(total) else INFINITY

    cdef bint solve(self) except -1 nogil:
        """Solve for the stages. Where f turns out undefined, try again from its domain's edge."""
        if self.iterate():
            return not self.near_edge or self.ends_inside()
        if self.near_edge or not self.undefined:
            return False
        self.near_edge = True
        return self.iterate() and self.ends_inside()

    cdef bint ends_inside(self) except -1 nogil:
        self.stage(LAST, self.argument)
        self.undefined = not self.domain.evaluate(self.times[LAST], self.argument, self.value)
        return not self.undefined

    cdef bint iterate(self) except -1 nogil:
        """Simplified Newton iterations, from the step of the linearised problem."""
        cdef index_t n = self.n
        cdef double size, previous = INFINITY
        cdef int progress, doubts = 0
        clear(self.transformed, 8 * n)
        clear(self.change, 8 * n)
        assign(self.correction, self.drift, 8 * n)
        self.iterations, self.leans, self.undefined = 0, False, False
        if self.improve() == INFINITY:
            return False
        while self.iterations < MOST_ITERATIONS and doubts < MOST_DOUBTS:
            self.iterations += 1
            if not self.evaluate_stages():
                return False
            imbalances(n, self.tableau.forward, self.residual, self.response, self.drift,
                       self.transformed, self.correction)
            size = self.improve()
            self.undefined = size == INFINITY
            progress = newton_progress(size, previous, self.iterations, self.newton_tolerance)
            if progress == DIVERGED:
                return False
            if progress == CONVERGED and not is_stuck(self):
                return True
            previous, doubts = size, doubts + (progress == CONVERGED)
        return False

    cdef inline bint evaluate_stages(self) except -1 nogil:
        """Put K's change at each stage into `residual`."""
        cdef index_t i
        cdef int j
        if self.past is not None:
            self.past.refresh()
        for j in range(STAGES):
            self.stage(j, self.evaluated)
            if not self.near_edge:
                self.system.evaluate(self.times[j], self.evaluated, self.value)
            elif not self.domain.evaluate(self.times[j], self.evaluated, self.value):
                self.undefined = True
                return False
            for i in range(self.n):
                self.residual[8 * i + j] = self.gains[8 * i + j] * self.value[i] - self.rate[i]
        return True

    cdef double defect(self) noexcept nogil:
        """By how many tolerances the stages of y and of K, carried back, miss the step's start."""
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
                of_rate *= RATE_DEFECT_SHARE * self.leverage[i]
                if i < self.states:
                    size = max(size, (fabs(of_y) + fabs(of_rate)) * self.tolerance.precision[i])
        return size

    cdef double span(self) noexcept nogil:
        """By how many tolerances the step moves y."""
        cdef index_t i
        cdef double size = 0
        for i in range(self.n):
            size = max(size, fabs(self.change[8 * i + LAST]) * self.tolerance.precision[i])
        return size

    cdef bint leaps_over_zero(self) except -1 nogil:
        """Whether a state turns negative although its rate at 0 would hold it there.

        A rate that saturates, as y/(1 + y) does, looks the same on the far side.
        """
        cdef index_t i
        cdef int j
        cdef double change, allowed
        for i in range(self.states):
            change = self.change[8 * i + LAST]
            if not self.y[i] + change < 0 < self.y[i]:
                continue
            allowed = self.tolerance.absolute(i, self.y[i], change) + self.tolerance.rounding[i]
            if -(self.y[i] + change) > allowed + LEAP_DEPTH * self.y[i]:
                j = 0
                while self.y[i] + self.change[8 * i + j] >= 0:
                    j += 1
                self.stage(j, self.argument)
                self.argument[i] = 0
                self.system.evaluate(self.times[j], self.argument, self.value)
                if self.value[i] >= 0:
                    return True
        return False

    cdef bint accept(self) except -1 nogil:
        """Move to the end of the step. Return whether some state has died out there."""
        cdef index_t g, i, j
        cdef double[STAGES] inverse
        cdef double* row
        cdef double change
        cdef bint extinct
        cdef group_t* group
        assign(self.argument, self.y, self.n)
        clear(self.spill, self.n)
        for g in range(self.group_count):
            group = self.groups + g
            remember(group.count, group.terms, group.all_terms, group.scatter, group.memory,
                     self.rate + group.first, self.rate_change + 8 * group.first)
            group.current_terms = group.terms
            for i in range(group.first, group.first + group.count):
                change = self.change[8 * i + LAST] + self.carry[i]
                self.y[i] += change
                self.carry[i] = change - (self.y[i] - self.argument[i])
                self.rate[i] += dot_row(self.tableau.last, self.rate_change + 8 * i)
                if group.order > 1:
                    row = self.transformed + 8 * i
                    invert_row(group.mu, inverse)
                    multiply_row(inverse, row)
                    for j in range(COMPLEX):
                        row[j] -= self.slope[i]
                    self.slope[i] += dot_row(self.tableau.last, row)
        if self.near_edge:
            self.near_edge = self.domain.hold(self.y, self.change)
            clear(self.carry, self.n)
        else:
            assign(self.domain.inside, self.evaluated, self.n)
        extinct = self.follow_traced(self.argument)
        if extinct or (self.near_edge and self.instant):  # or a*K would take the move back
            self.system.evaluate(self.times[LAST], self.y, self.value)
            for i in range(self.states if all_finite(self.value, self.n) else 0):
                if self.near_edge or self.y[i] == 0:
                    self.rate[i] = self.gains[8 * i + LAST] * self.value[i]
        return extinct

    cdef bint follow_traced(self, const double* before) noexcept nogil:
        """Return whether any is extinct, and so has been set to 0."""
        cdef index_t i
        cdef bint extinct = False
        self.tolerance.largest_traced = 0
        for i in range(self.states):
            extinct |= self.tolerance.follow(i, before[i], self.y[i])
        for i in range(self.states if extinct else 0):
            if self.tolerance.dies_too(i, self.y[i]):
                self.y[i] = self.carry[i] = 0
        return extinct
