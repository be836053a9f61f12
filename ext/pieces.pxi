# Dense output: a polynomial for each step, through its start and its stages.

cdef enum:
    STAGES = 8
    PIECE_HEADER = 3  # the step's start, its width, and its share of the segment


@cython.final
cdef class Pieces:
    """A growing table with a row for each step: the header, y, then each stage's change of y."""

    cdef double* rows
    cdef index_t count, room, width

    def __init__(self, index_t n):
        self.width = PIECE_HEADER + (1 + STAGES) * n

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
        return self.rows + (self.count - 1) * self.width

    cdef table(self):
        return as_array(self.rows, self.count * self.width).reshape(self.count, self.width)


def interpolate(const double[:, ::1] table, const double[::1] nodes, const double[::1] clock):
    """The solution at each reading of the clock, with a row for each."""
    cdef index_t n = (table.shape[1] - PIECE_HEADER) // (1 + STAGES)
    if table.shape[0] == 0 or n < 1 or nodes.shape[0] != STAGES:
        raise ValueError("no polynomial pieces")
    result = np.empty((clock.shape[0], n))
    cdef double[:, ::1] out = result
    cdef double[STAGES] leading, basis
    cdef index_t point, i, j, k, low = 0, high
    cdef double x, product
    cdef const double* y
    for j in range(STAGES):
        leading[j] = 1 / nodes[j]
        for k in range(STAGES):
            if k != j:
                leading[j] /= nodes[j] - nodes[k]
    for point in range(clock.shape[0]):
        high = table.shape[0]
        if clock[point] < table[low, 0]:
            low = 0
        elif low + 1 < high and clock[point] < table[low + 1, 0]:
            high = low + 1
        while high - low > 1:
            k = (low + high) // 2
            if table[k, 0] <= clock[point]:
                low = k
            else:
                high = k
        x = min(max((clock[point] - table[low, 0]) / table[low, 1], 0.0), 1.0)
        product = x
        for j in range(STAGES):
            basis[j] = product * leading[j]
            product *= x - nodes[j]
        product = 1
        for j in range(STAGES - 1, -1, -1):
            basis[j] *= product
            product *= x - nodes[j]
        y = &table[low, PIECE_HEADER]
        for i in range(n):
            product = 0
            for j in range(STAGES):
                product += basis[j] * y[(1 + j) * n + i]
            out[point, i] = y[i] + product
    return result
