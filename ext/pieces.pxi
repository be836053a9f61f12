# Dense output: a polynomial for each step, through its start and its stages.

cdef enum:
    STAGES = 8
    LAST = 7  # the stage at the end of the step
    # A piece is the step's start, its width and its share of the segment; y; each stage's change.
    PIECE_HEADER = 3
    MARK_HEADER = 2


@cython.final
cdef class Table:
    """Rows of numbers, as many as are appended."""

    cdef double* rows
    cdef index_t count, room, width

    def __init__(self, index_t width):
        self.width = width

    def __dealloc__(self):
        free(self.rows)

    cdef double* append(self) except NULL nogil:
        cdef void* grown
        if self.count == self.room:
            grown = realloc(self.rows, (2 * self.room + 64) * self.width * sizeof(double))
            if grown == NULL:
                with gil:
                    raise MemoryError()
            self.rows, self.room = <double*> grown, 2 * self.room + 64
        self.count += 1
        return self.last()

    cdef inline double* last(self) noexcept nogil:
        return self.rows + (self.count - 1) * self.width

    cdef array(self):
        return as_array(self.rows, self.count * self.width).reshape(self.count, self.width)


cdef void leading_coefficients(const double* nodes, double* leading) noexcept nogil:
    """Of each stage's Lagrange polynomial, which is 0 at the start and at the other stages."""
    cdef int j, k
    for j in range(STAGES):
        leading[j] = 1 / nodes[j]
        for k in range(STAGES):
            if k != j:
                leading[j] /= nodes[j] - nodes[k]


cdef inline void stage_basis(const double* nodes, const double* leading, double x,
                             double* basis) noexcept nogil:
    """Those polynomials at the share x of the step."""
    cdef int j
    cdef double product = x
    for j in range(STAGES):
        basis[j] = product * leading[j]
        product *= x - nodes[j]
    product = 1
    for j in range(STAGES - 1, -1, -1):
        basis[j] *= product
        product *= x - nodes[j]


cdef inline index_t piece_at(const double* rows, index_t count, index_t width, double clock,
                             index_t low) noexcept nogil:
    """The piece that holds this reading of the clock. `low` is a guess."""
    cdef index_t middle, high = count
    if clock < rows[low * width]:
        low = 0
    elif low + 1 < high and clock < rows[(low + 1) * width]:
        high = low + 1
    while high - low > 1:
        middle = (low + high) // 2
        if rows[middle * width] <= clock:
            low = middle
        else:
            high = middle
    return low


cdef inline void piece_values(const double* piece, index_t n, const double* nodes,
                              const double* leading, double clock, double* out) noexcept nogil:
    cdef double[STAGES] basis
    cdef const double* y = piece + PIECE_HEADER
    cdef index_t i, j
    cdef double rise
    stage_basis(nodes, leading, min(max((clock - piece[0]) / piece[1], 0.0), 1.0), basis)
    for i in range(n):
        rise = 0
        for j in range(STAGES):
            rise += basis[j] * y[(1 + j) * n + i]
        out[i] = y[i] + rise


def interpolate(const double[:, ::1] table, const double[::1] nodes, const double[::1] clock):
    """The solution at each reading of the clock, with a row for each."""
    cdef index_t point, piece = 0, n = (table.shape[1] - PIECE_HEADER) // (1 + STAGES)
    if table.shape[0] == 0 or n < 1 or nodes.shape[0] != STAGES:
        raise ValueError("no polynomial pieces")
    result = np.empty((clock.shape[0], n))
    cdef double[:, ::1] out = result
    cdef double[STAGES] leading
    leading_coefficients(&nodes[0], leading)
    for point in range(clock.shape[0]):
        piece = piece_at(&table[0, 0], table.shape[0], table.shape[1], clock[point], piece)
        piece_values(&table[piece, 0], n, &nodes[0], leading, clock[point], &out[point, 0])
    return result
