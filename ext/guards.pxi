# Where a guard, a formula that changes sign at a switch, first does so within a step.
#
# A slack is a guard with the sign that makes it positive on its present side. It is known at the
# step's start and at its stages, and is a polynomial between them.

cdef enum:
    SLACK_SAMPLES = 32  # four to a stage, so that the polynomial has one turn at most between two
    PROBES = 16  # states are nudged in this many sets, to see how a guard follows them

cdef double LEBESGUE = 1.5  # a polynomial leaves the range of its values by less than this share
cdef int ROOT_ITERATIONS = 60
cdef double ROOT_RTOL = 1e-3  # of the margin that is aimed at
cdef double NO_CROSSING = 2
cdef double NUDGE = 1e-8  # relative; about the root of the rounding error
cdef double GOLDEN = 0.618034


ctypedef struct slack_t:
    double start
    double rises[STAGES]  # from the start to each stage
    bint curved  # or else straight from stage to stage
    const double* nodes
    const double* leading


cdef double slack_at(const slack_t* slack, double x) noexcept nogil:
    cdef double[STAGES] basis
    cdef double left = 0, rise = 0
    cdef int j = 0
    if slack.curved:
        stage_basis(slack.nodes, slack.leading, x, basis)
        return slack.start + dot_row(basis, slack.rises)
    while j < LAST and x > slack.nodes[j]:
        left, rise = slack.nodes[j], slack.rises[j]
        j += 1
    return slack.start + rise + (slack.rises[j] - rise) * (x - left) / (slack.nodes[j] - left)


cdef void slack_range(const slack_t* slack, double* lowest, double* highest) noexcept nogil:
    """Over the start and the stages."""
    cdef int j
    lowest[0] = highest[0] = slack.start
    for j in range(STAGES):
        lowest[0] = min(lowest[0], slack.start + slack.rises[j])
        highest[0] = max(highest[0], slack.start + slack.rises[j])


cdef double first_breach(const slack_t* slack, double limit) noexcept nogil:
    """A place soon after the slack first falls below the limit, also in a narrow dip."""
    cdef double width = 1.0 / SLACK_SAMPLES, here, bend, x
    cdef double older = slack_at(slack, -width), old = slack.start
    cdef int sample
    for sample in range(1, SLACK_SAMPLES + 2):
        here = slack_at(slack, sample * width)
        bend = older - 2 * old + here
        if old <= min(older, here) and bend > 0:
            x = (sample - 1 + (older - here) / (2 * bend)) * width
            if 0 < x < 1 and slack_at(slack, x) < limit:
                return x
        if here < limit and sample <= SLACK_SAMPLES:
            return sample * width
        older, old = old, here
    return NO_CROSSING


cdef double last_above(const slack_t* slack, double level, double high) noexcept nogil:
    """A place before `high` where the slack is above the level, late if can be; or -1."""
    cdef double x = high
    while x > 0:
        x = max(x - 1.0 / SLACK_SAMPLES, 0.0)
        if slack_at(slack, x) > level:
            return x
    return -1


cdef double place_of(const slack_t* slack, double aim, double low, double high) noexcept nogil:
    """Where the slack falls to `aim` between two places, by the Illinois rule of false position."""
    cdef double above = slack_at(slack, low) - aim, below = slack_at(slack, high) - aim
    cdef double x = high, value
    cdef int side = 0
    for _ in range(ROOT_ITERATIONS):
        x = low + (high - low) * above / (above - below)
        value = slack_at(slack, x) - aim
        if fabs(value) <= ROOT_RTOL * fabs(aim) or not low < x < high:
            break
        if value > 0:
            low, above, below, side = x, value, below / (2 if side > 0 else 1), 1
        else:
            high, below, above, side = x, value, above / (2 if side < 0 else 1), -1
    return x


cdef inline double unequal(index_t member) noexcept nogil:
    """A factor from 1 to 2, so that the nudges of one set do not cancel."""
    return 1 + (member * GOLDEN) % 1


@cython.final
cdef class Guards:
    """The guards along a step, and how well each is known."""

    cdef Arena arena
    cdef Function function
    cdef Collocation step
    cdef index_t count
    cdef bint measured
    cdef double* start
    cdef double* stages  # by stage and guard
    cdef double* errors  # what the states' tolerances and rounding come to in each guard
    cdef double* noises  # what rounding alone does
    cdef double* nudged
    cdef double* values

    def __init__(self, Function function, Collocation step):
        cdef Arena arena = Arena()
        cdef index_t count = function.outputs
        self.arena, self.function, self.step, self.count = arena, function, step, count
        self.start, self.stages = arena.doubles(count), arena.doubles(STAGES * count)
        self.errors, self.noises = arena.doubles(count), arena.doubles(count)
        self.nudged, self.values = arena.doubles(step.n), arena.doubles(count)

    cdef int look(self, double t) except -1 nogil:
        """At y, where the next step begins."""
        self.measured = False
        return self.function.evaluate(t, self.step.y, self.start)

    cdef int look_along(self) except -1 nogil:
        cdef int j
        cdef index_t k
        for j in range(STAGES):
            self.step.stage(j, self.nudged)
            self.function.evaluate(self.step.times[j], self.nudged, self.stages + j * self.count)
        for k in range(self.count):
            if not isfinite(self.start[k]):  # as 0/0 is, at the start alone
                self.start[k] = self.stages[k]
        return 0

    cdef int measure(self, double t) except -1 nogil:
        """Find the errors and the noises, unless that is done."""
        cdef index_t probe, member, members, i, k, states = self.step.states
        cdef double* y = self.step.y
        cdef double error
        if self.measured:
            return 0
        self.measured = True
        clear(self.errors, self.count)
        clear(self.noises, self.count)
        assign(self.nudged, y, self.step.n)
        self.add_response(t * (1 + NUDGE), self.noises)
        if self.step.past is not None:  # a delay is known about as well as its state is now
            self.step.past.hold(t, y, self.step.past.lag_count)
        for probe in range(min(states, <index_t> PROBES)):
            members = (states - probe + PROBES - 1) // PROBES
            assign(self.nudged, y, self.step.n)
            for member in range(members):
                i = probe + member * PROBES
                self.nudged[i] += NUDGE * magnitude(self.step, i) * unequal(member)
            self.add_response(t, self.noises)
            for member in range(members):
                i = probe + member * PROBES
                error = self.step.tolerance.at_start(i, y[i], self.step.change[STAGES * i + LAST])
                self.nudged[i] = y[i] + error * unequal(member)
            self.add_response(t, self.errors)
        if self.step.past is not None:
            self.step.past.holding = False
        for k in range(self.count):
            self.noises[k] = self.noises[k] * ROUNDING / NUDGE + SMALLEST_ATOL
            self.errors[k] += self.noises[k]
        return 0

    cdef int add_response(self, double t, double* sums) except -1 nogil:
        cdef index_t k
        self.function.evaluate(t, self.nudged, self.values)
        for k in range(self.count):
            if isfinite(self.values[k] - self.start[k]):
                sums[k] += fabs(self.values[k] - self.start[k])
        return 0
