# How much of a step's residual or defect is rounding, which no step size can lessen.

# A correction is small only because the Jacobian is too large if the residual, in tolerances,
cdef double STUCK_RESIDUAL = 0.03  # is above this,
cdef double STUCK_CONTRACTION = 0.7  # has kept this share of its size,
cdef double STUCK_RATIO = 8  # and is this many times the correction,
cdef double STUCK_ROUNDINGS = 100  # unless rounding errors of this many times the usual explain it.

cdef double TIME_NUDGE = 1e-9  # relative
cdef double MOST_PERIODS = 1e6  # of f since t = 0; what changes faster is nearing a pole
cdef double TELLING_ROUNDING = 0.01  # of a tolerance
cdef double RAMPS_UNKNOWN = 1000  # widths of a ramp, which come to about its guard's error
cdef double STALE_FALL = 0.01  # of a traced state, since the Jacobian was taken


cdef void measure_terms(Collocation step) noexcept nogil:
    """Read the Jacobian for the terms' sizes, each state's stiffness and what is pinned."""
    cdef index_t row, i, j, p, inputs, only = 0
    memset(step.pinned, 0, step.n)
    assign(step.linearised, step.y, step.n)
    for row in range(step.layout.size):
        i = step.layout.order[row]
        if i >= step.n:
            continue
        step.terms[i], inputs = 0, 0
        step.stiffness[i] = fabs(step.jacobian[step.layout.diagonal[row]])
        for p in range(step.layout.starts[row], step.layout.starts[row + 1]):
            j = step.layout.order[step.layout.columns[p]]
            if j < step.n:
                step.terms[i] += fabs(step.jacobian[p] * step.y[j])
            if step.steepness[i] and step.jacobian[p]:
                inputs, only = inputs + 1, j
        if inputs == 1 and only < step.states:
            step.pinned[only] = True


cdef bint has_outgrown_terms(Collocation step) noexcept nogil:
    """Whether a traced state has fallen so far that its old terms' rounding would hide it."""
    cdef index_t i
    for i in range(step.states):
        if step.y[i] < STALE_FALL * step.linearised[i] and step.tolerance.tracing[i] == GROWN:
            return True
    return False


cdef int measure_rounding(Collocation step, double t, double smooth_since) except -1 nogil:
    """What rounding does to f that J does not show: in t, and beside a root's steep edge."""
    cdef index_t i
    cdef double effect, nudge = min(TIME_NUDGE * fabs(t), t - smooth_since)
    step.rounding_matters = False
    step.system.evaluate(t, step.y, step.value)
    step.system.evaluate(t - nudge, step.y, step.time_terms)
    for i in range(step.n):
        step.argument[i] = step.y[i] + ROUNDING * fabs(step.y[i])
    step.system.evaluate(t, step.argument, step.roughness)
    for i in range(step.n):
        step.time_terms[i] = min(fabs((step.time_terms[i] - step.value[i]) * t / nudge),
                                 MOST_PERIODS * (fabs(step.value[i]) + step.terms[i]))
        if not (nudge > ROUNDING * fabs(t) and isfinite(step.time_terms[i])):
            step.time_terms[i] = 0
        step.roughness[i] = fabs(step.roughness[i] - step.value[i])
        effect = step.leverage[i] * (ROUNDING * step.time_terms[i] + step.roughness[i])
        if TELLING_ROUNDING < effect * step.tolerance.precision[i] < INFINITY:
            step.rounding_matters = True
        else:
            step.time_terms[i] = step.roughness[i] = 0
    return 0


cdef inline double term_size(Collocation step, index_t i) noexcept nogil:
    """What the rounding error of a state's K is in proportion to."""
    cdef double terms = step.terms[i] + step.time_terms[i]
    return step.gains[STAGES * i + MIDDLE] * terms + fabs(step.rate[i])


cdef inline double magnitude(Collocation step, index_t i) noexcept nogil:
    """What the rounding error of a state's present value is in proportion to."""
    return fabs(step.y[i]) + step.spill[i] + step.direct[i] * term_size(step, i)


cdef void spread_ramp_rounding(Collocation step) noexcept nogil:
    """A ramp magnifies the rounding of its guard, and the states that it moves inherit that.

    A traced state that a switch holds at 0 has no digits below the ramp, and is not asked for.
    """
    cdef index_t i
    cdef double* rounding = step.tolerance.rounding
    for i in range(step.states, step.n):
        step.hold[i] = RAMPS_UNKNOWN * (step.steepness[i] > 0)
    respond(step, step.hold, step.states, step.n)
    for i in range(step.n):
        if i >= step.states and step.steepness[i]:
            step.hold[i] = (COMPLEX * step.hold[i] / step.value[i] - 1) / step.steepness[i]
            rounding[i] += step.noise
        elif step.tolerance.tracing[i] != UNTRACED:
            rounding[i] += min(step.value[i], step.tolerance.atol[i])
    respond(step, rounding, step.states, step.n)
    for i in range(step.n):
        rounding[i] = step.value[i] + (rounding[i] if i < step.states else 0)


cdef void respond(Collocation step, const double* residuals, index_t first,
                  index_t stop) noexcept nogil:
    """Set `value` to how far each unknown moves for the residuals in a range of rows."""
    cdef index_t i, j
    clear(step.correction, 8 * step.layout.size)
    for i in range(first, stop):
        for j in range(COMPLEX):
            step.correction[8 * i + j] = residuals[i]
    substitute_stages(step.layout, step.lu, step.correction, step.work)
    for i in range(step.n):
        step.value[i] = row_size(step.correction + 8 * i)


cdef bint is_stuck(Collocation step) noexcept nogil:
    """Whether a correction is small only because the Jacobian is far too large."""
    cdef index_t i
    cdef double size, rounding
    for i in range(step.states):
        size = step.imbalance[i]
        if size * step.tolerance.precision[i] < STUCK_RESIDUAL:
            continue
        if size < STUCK_CONTRACTION * step.old_imbalance[i]:
            continue
        if size > STUCK_RATIO * row_size(step.correction + 8 * i):
            rounding = step.noise * row_size(step.response + 8 * i) * term_size(step, i)
            if size > STUCK_ROUNDINGS * rounding or not step.fresh:
                return True
            step.leans = True
    return False
