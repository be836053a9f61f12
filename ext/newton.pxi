# When Newton's iteration on a step may stop. Sizes are in tolerances.

cdef double NEWTON_TOLERANCE = 0.003  # its errors add up over the steps; the step's own hardly do
cdef double NEWTON_TOLERANCE_ON_MESH = 1e-6  # differences between runs must not see its error
cdef index_t MOST_ITERATIONS = 25
cdef index_t EARLY_ITERATIONS = 3  # in which the corrections may still grow
cdef double EARLY_GROWTH = 4
cdef double SLOWEST_CONTRACTION = 0.7  # beyond it, a shorter step is cheaper
cdef double STAGNATION = 0.5  # a contraction this weak, of corrections below
cdef double NOISE_LEVEL = 0.1  # this size, has reached the rounding errors
cdef int MOST_DOUBTS = 3  # small corrections that leave the residual large

cdef enum Progress:
    GOING
    CONVERGED
    DIVERGED


cdef inline int newton_progress(double size, double previous, index_t iterations,
                                double tolerance) noexcept nogil:
    """From the sizes of the last two corrections. Those to come form a geometric series."""
    cdef double ratio = size / previous
    if size == INFINITY:
        return DIVERGED
    if size <= tolerance or (0 < ratio < 1 and size * ratio <= tolerance * (1 - ratio)):
        return CONVERGED
    if ratio > STAGNATION and size < NOISE_LEVEL:
        return CONVERGED
    if ratio > (SLOWEST_CONTRACTION if iterations > EARLY_ITERATIONS else EARLY_GROWTH):
        return DIVERGED
    return GOING
