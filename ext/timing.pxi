# An operator's clock and weight, as functions of the time elapsed since the start.

cdef enum:
    MAX_TIMING_INPUTS = 32
    USUAL_INVERSIONS = 4  # iterations; after these the clock's own rounding is allowed for
    MOST_INVERSIONS = 200  # enough for bisection alone, over the whole range of doubles

cdef double CLOCK_RTOL = 4 * DBL_EPSILON


ctypedef struct timing_t:
    formula_t function  # gives the clock, its slope and the weight
    void* data
    double inputs[MAX_TIMING_INPUTS]
    index_t input_count
    bint plain_clock
    bint plain_weight
    double unit
    double origin
    double span
    double total


cdef inline void timing_values(const timing_t* timing, double elapsed, double* out) noexcept nogil:
    cdef double[MAX_TIMING_INPUTS] inputs  # not in place: threads share a timing
    assign(inputs, timing.inputs, timing.input_count)
    inputs[0] = elapsed / timing.unit
    timing.function(out, inputs, timing.data)


cdef inline double clock_at(const timing_t* timing, double elapsed) noexcept nogil:
    cdef double[3] values
    if timing.plain_clock:
        return elapsed / timing.unit
    timing_values(timing, elapsed, values)
    return values[0] - timing.origin


cdef inline double weight_at(const timing_t* timing, double elapsed) noexcept nogil:
    cdef double[3] values
    if timing.plain_weight:
        return timing.unit
    timing_values(timing, elapsed, values)
    return timing.unit * values[2]


cdef double elapsed_at(const timing_t* timing, double clock, double guess) noexcept nogil:
    """Invert the clock by Newton's method on logarithms, which is exact for a power law."""
    cdef double[3] values
    cdef double reading, rounding, low = 1e-300, high = timing.span, elapsed = guess
    cdef int iteration
    if timing.plain_clock:
        return clock * timing.unit
    if clock <= 0 or clock >= timing.total:
        return 0 if clock <= 0 else timing.span
    for iteration in range(MOST_INVERSIONS):
        if not low < elapsed < high:
            elapsed = sqrt(low) * sqrt(high) if iteration else high / 2
        timing_values(timing, elapsed, values)
        reading = values[0] - timing.origin
        rounding = clock + (fabs(timing.origin) if iteration > USUAL_INVERSIONS else 0)
        if fabs(reading - clock) <= CLOCK_RTOL * rounding:
            break
        if reading < clock:
            low = elapsed
        else:
            high = elapsed
        if high - low <= CLOCK_RTOL * high:
            break
        elapsed *= exp(log(clock / reading) * reading * timing.unit / (elapsed * values[1]))
    return elapsed


@cython.final
cdef class Timing:
    """The clock and the weight of a run that lasts `span`, with time counted in `unit`s."""

    cdef timing_t timing
    cdef Compiled code

    def __init__(self, Compiled code, inputs, bint plain_clock, bint plain_weight, double unit,
                 double span):
        cdef timing_t* timing = &self.timing
        self.code = code
        timing.plain_clock, timing.plain_weight = plain_clock, plain_weight
        timing.unit, timing.span = unit, span
        if code is not None:
            if not code.inputs == len(inputs) + 1 <= MAX_TIMING_INPUTS:
                raise ValueError("wrong number of inputs")
            timing.function, timing.data = code.function, code.context
            timing.input_count = code.inputs
            for index, value in enumerate(inputs, start=1):
                timing.inputs[index] = value
        timing.origin = clock_at(timing, 0)
        timing.total = clock_at(timing, span)

    def clock(self, elapsed):
        return self.map(0, elapsed)

    def slope(self, elapsed):
        return self.map(1, elapsed)

    def weight(self, elapsed):
        return self.map(2, elapsed)

    def elapsed(self, clock):
        return self.map(3, clock)

    cdef map(self, int which, points):
        result = np.array(points, dtype=float, order="C")
        cdef double[::1] x = result.reshape(-1)
        cdef double[3] values
        cdef double guess = 0
        cdef index_t i
        for i in range(x.shape[0]):
            if which == 0:
                x[i] = clock_at(&self.timing, x[i])
            elif which == 1:
                values[1] = 1
                if not self.timing.plain_clock:
                    timing_values(&self.timing, x[i], values)
                x[i] = values[1] / self.timing.unit
            elif which == 2:
                x[i] = weight_at(&self.timing, x[i])
            else:
                guess = elapsed_at(&self.timing, x[i], guess)
                x[i] = guess
        return result
