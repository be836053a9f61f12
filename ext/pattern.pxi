# Sparse matrices I - scale*J with a fixed pattern, and their real LU factors.


@cython.final
cdef class Pattern:
    """The entries of a Jacobian, grouped by colour, and their slots among the LU factors."""

    cdef Arena arena
    cdef layout_t layout
    cdef readonly index_t slot_count, colours
    cdef double operations  # of one factorisation
    cdef const index_t* colour_of
    cdef const index_t* colour_starts
    cdef const index_t* entry_rows
    cdef const index_t* entry_columns
    cdef const index_t* entry_slots
    cdef readonly object rows, columns, slots

    def __init__(self, rows, columns, slots, colour_of, order, starts, diagonal, filled_columns):
        cdef Arena arena = Arena()
        self.arena = arena
        self.rows, self.columns, self.slots = rows, columns, slots
        self.entry_rows = arena.indices(rows)
        self.entry_columns = arena.indices(columns)
        self.entry_slots = arena.indices(slots)
        self.colour_of = arena.indices(colour_of)
        self.colours = colour_of.max() + 1
        self.colour_starts = arena.indices(
            np.searchsorted(colour_of[columns], np.arange(self.colours + 1))
        )
        self.layout = layout_t(
            len(order), arena.indices(order), arena.indices(starts), arena.indices(diagonal),
            arena.indices(filled_columns),
        )
        self.slot_count = len(filled_columns)
        self.operations = np.square(starts[1:] - diagonal, dtype=float).sum()


cdef int factor_real(const layout_t* at, const double* jacobian, const double* scales, double* lu,
                     double* work, double* due) except -2 nogil:
    """Factor I - scales*jacobian, and return the sign of its determinant."""
    cdef index_t i, k, p, q
    cdef double multiplier
    cdef int sign = 1
    for i in range(at.size):
        if i % 64 == 63:
            allow_interrupt(due)
        for p in range(at.starts[i], at.starts[i + 1]):
            work[at.columns[p]] = -scales[at.order[i]] * jacobian[p]
        work[i] += 1
        for p in range(at.starts[i], at.diagonal[i]):
            k = at.columns[p]
            multiplier = work[k] * lu[at.diagonal[k]]
            lu[p] = multiplier
            for q in range(at.diagonal[k] + 1, at.starts[k + 1]):
                work[at.columns[q]] -= multiplier * lu[q]
        for p in range(at.diagonal[i] + 1, at.starts[i + 1]):
            lu[p] = work[at.columns[p]]
        if fabs(work[i]) < SMALLEST_PIVOT:
            work[i] = -SMALLEST_PIVOT if work[i] < 0 else SMALLEST_PIVOT
        lu[at.diagonal[i]] = 1 / work[i]
        if work[i] < 0:
            sign = -sign
    return sign


cdef void substitute_real(const layout_t* at, const double* lu, double* x,
                          double* work) noexcept nogil:
    cdef index_t i, p
    cdef double value
    for i in range(at.size):
        value = x[at.order[i]]
        for p in range(at.starts[i], at.diagonal[i]):
            value -= lu[p] * work[at.columns[p]]
        work[i] = value
    for i in range(at.size - 1, -1, -1):
        value = work[i]
        for p in range(at.starts[i + 1] - 1, at.diagonal[i], -1):
            value -= lu[p] * work[at.columns[p]]
        work[i] = value * lu[at.diagonal[i]]
        x[at.order[i]] = work[i]
