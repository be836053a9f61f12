# A kernel as a sum of exponentials, and how many of them a step has to follow.

cdef double SPARE_LOGS = 4  # beyond the tolerance's own, for the sum of many terms' errors
cdef double GEOMETRIC_FROM = 37  # past this x the nodes are geometric to rounding
cdef double SLOWEST_NODE = 40  # over 1 - g: the exp(-x) beyond which a weight is below rounding


ctypedef struct terms_t:
    index_t count
    double lumped  # the area of those too fast to keep
    double* rates  # rising
    double* weights


cdef inline double node_spacing(double tolerance) noexcept nogil:
    return M_PI * M_PI / (SPARE_LOGS - log(tolerance))


cdef inline index_t fastest_node(double range, double tolerance) noexcept nogil:
    """For this ratio of the longest lag to the shortest."""
    cdef double x = max(log(SPARE_LOGS - log(tolerance)) + log(range), 0.0)
    return <index_t> ceil(x / node_spacing(tolerance))


cdef inline index_t most_terms(double range, double tolerance) noexcept nogil:
    cdef double slowest = log(SPARE_LOGS - log(tolerance)) / node_spacing(tolerance)
    return fastest_node(range, tolerance) + <index_t> slowest + 2


cdef void power_terms(double order, double shortest, double longest, double tolerance,
                      terms_t* out) noexcept nogil:
    """The trapezoid rule on k(u) = sin(pi g)/pi * integral of r**-g exp(-r u) dr.

    With r = exp(x - exp(-x)) / longest, the nodes are even in log r where exp(-r u) varies, and
    thin out quickly towards r = 0, where it does not. Those that are as good as 0 become one.
    """
    cdef double g = order - 1 if order > 1 else order, spacing = node_spacing(tolerance)
    cdef double x, squeeze, logarithm, density, area = 0, at_longest = 0
    cdef double height = spacing * sin(M_PI * min(g, 1 - g)) / M_PI, offset = log(longest)
    cdef index_t node, last = fastest_node(longest / shortest, tolerance)
    out.count, out.lumped, out.rates[0], out.weights[0] = 1, 0, 0, g == 1
    if g == 1:
        return
    for node in range(-<index_t> ceil(log(SLOWEST_NODE / (1 - g)) / spacing),
                      max(last + 1, <index_t> ceil(GEOMETRIC_FROM / spacing))):
        x = spacing * node
        squeeze = exp(-x)
        logarithm, density = x - squeeze - offset, height * (1 + squeeze)
        if node >= last:
            area = density * exp(-g * logarithm)
        if node > last:
            out.lumped += area
        elif x - squeeze < log(tolerance) - SPARE_LOGS:
            out.weights[0] += density * exp((1 - g) * logarithm)
        else:
            out.rates[out.count] = exp(logarithm)
            out.weights[out.count] = density * exp((1 - g) * logarithm)
            if x < GEOMETRIC_FROM / SPARE_LOGS:
                at_longest += out.weights[out.count] * exp(-longest * out.rates[out.count])
            out.count += 1
    out.lumped += area / expm1(g * spacing)
    # Near g = 1 this term is all of k. Its error would oscillate in g, and spoil gradients.
    out.weights[0] *= pow(longest, g - 1) / tgamma(g) / (out.weights[0] + at_longest)


def power_exponentials(double order, double shortest, double longest, double tolerance):
    """The weights, the rates and the lumped area of the power kernel."""
    if not (0 < tolerance < 1 and shortest > 0 and 0 < longest / shortest < INFINITY):
        raise ValueError("the lags must be positive, and the tolerance below 1")
    cdef Arena arena = Arena()
    cdef index_t room = most_terms(longest / shortest, tolerance)
    cdef terms_t terms = terms_t(0, 0, arena.doubles(room), arena.doubles(room))
    power_terms(order, shortest, longest, tolerance, &terms)
    return as_array(terms.weights, terms.count), as_array(terms.rates, terms.count), terms.lumped


ctypedef struct group_t:
    # Neighbouring states that share a kernel and a weight.
    index_t first
    index_t count
    double order  # above 1, the exponentials give the slope of y
    double direct  # the operator's own a
    double lumped  # the area of the exponentials too fast to keep
    double offset  # keeps a weight that is infinite at the start away from it
    bint continuous
    timing_t timing
    index_t all_terms
    index_t terms  # that this step follows. The faster ones keep up with K, and are lumped too
    index_t current_terms  # whose memory is up to date
    double lag_tolerance
    double* rates
    double* weights
    double* areas  # of all the terms from each on
    double* lags  # and by how much they fall behind a K that rises at the rate 1
    double* gather
    double* scatter
    double* memory  # r*z, which tends to K and so loses nothing when r is large
    double mu[STAGES]
    double response[STAGES]


cdef int make_room(group_t* group, index_t terms, Arena arena) except -1:
    terms = padded(terms)
    group.rates, group.weights = arena.doubles(terms), arena.doubles(terms)
    group.areas, group.lags = arena.doubles(terms + 1), arena.doubles(terms + 1)
    group.gather, group.scatter = arena.doubles(8 * terms), arena.doubles(9 * terms)
    group.memory = arena.doubles(group.count * terms)
    return 0


cdef void set_terms(group_t* group, const terms_t* terms, double scale) noexcept nogil:
    cdef index_t k = padded(terms.count)
    group.all_terms = group.terms = group.current_terms = k
    group.lumped, group.areas[k], group.lags[k] = scale * terms.lumped, 0, 0
    for k in range(group.all_terms - 1, -1, -1):
        group.rates[k] = terms.rates[min(k, terms.count - 1)]
        group.weights[k] = scale * terms.weights[k] if k < terms.count else 0
        if group.rates[k] > 0 and group.weights[k] >= 0:
            group.areas[k] = group.areas[k + 1] + group.weights[k] / group.rates[k]
            group.lags[k] = group.lags[k + 1] + group.weights[k] / group.rates[k] / group.rates[k]
        else:
            group.areas[k], group.lags[k] = 0, INFINITY


cdef inline index_t terms_to_follow(const group_t* group, double h) noexcept nogil:
    """The rest lag by a negligible share of what the terms faster than the step respond with."""
    cdef index_t slow = 0, terms = group.all_terms
    while slow < terms and group.rates[slow] * h < 1:
        slow += 4
    cdef double allowed = group.lag_tolerance * h * group.areas[slow]
    while terms > slow + 4 and group.lags[terms - 4] < allowed:
        terms -= 4
    return terms


cdef inline void follow_terms(group_t* group, index_t terms, const double* rate) noexcept nogil:
    """Terms that were lumped have kept up with K."""
    cdef index_t i, k
    for i in range(group.count if terms > group.current_terms else 0):
        for k in range(group.current_terms, terms):
            group.memory[i * group.all_terms + k] = rate[group.first + i]
    group.terms, group.current_terms = terms, max(terms, group.current_terms)
