# The past of a fixed-step run: its latest cells, in a ring.

cdef enum:
    CELL_HEADER = 2  # a cell is its two times; then y and, if it is curved, y' at each end


@cython.final
cdef class Nodes(Past):
    """Straight lines between the nodes or, if `curved`, cubics that have the slopes there too."""

    cdef double* cells
    cdef index_t room, width, closed
    cdef index_t* cursors  # the cell that each lag read last
    cdef bint curved, opened

    def __init__(self, delays, y0, double start, double close, index_t room, bint curved):
        Past.__init__(self, delays, y0, start, close)
        self.room, self.curved = room, curved
        self.width = CELL_HEADER + (4 if curved else 2) * self.size
        self.cells = self.arena.doubles(room * self.width)
        self.cursors = <index_t*> self.arena.take((self.lag_count + 1) * sizeof(index_t))

    cdef inline double* cell(self, index_t index) noexcept nogil:
        return self.cells + index % self.room * self.width

    cdef inline void note(self, int end, double t, const double* y,
                          const double* rise) noexcept nogil:
        """One end of the step under way. `rise` is y' times the step."""
        cdef double* cell = self.cell(self.closed)
        cell[end] = t
        assign(cell + CELL_HEADER + end * self.size, y, self.size)
        if self.curved:
            assign(cell + CELL_HEADER + (2 + end) * self.size, rise, self.size)
        self.closed, self.opened = self.closed + end, not end

    cdef int read(self, double t, double* out) except -1 nogil:
        cdef index_t lag, slot, first, stop
        cdef double then, share, lean = self.close if self.is_after_break(t) else -self.close
        cdef const double* latest = self.cell(self.closed)
        for lag in range(self.lag_count):
            then, share = t - self.lags[lag], 0
            first, stop = self.first_slots[lag], self.first_slots[lag + 1]
            if self.lags[lag] == 0:
                share = 1
            elif self.opened and then + lean > latest[0]:
                share = max(then - latest[0], 0.0) / (t - latest[0])
                for slot in range(first, stop):
                    self.values[slot] = latest[CELL_HEADER + self.states[slot]]
            elif then + lean < self.start or not self.closed:
                self.look_before(then, lag, lean > 0)
            else:
                self.interpolate(self.find(then + lean, self.cursors + lag), then, first, stop)
            self.give(lag, share, out)
        return 0

    cdef int look_up(self, double t, index_t first, index_t stop) except -1 nogil:
        self.interpolate(self.find(t, self.cursors + self.lag_count), t, first, stop)
        return 0

    cdef inline const double* find(self, double t, index_t* cursor) noexcept nogil:
        cdef index_t oldest = max(self.closed + 1 - self.room, 0), index = max(cursor[0], oldest)
        while index > oldest and t < self.cell(index)[0]:
            index -= 1
        while index + 1 < self.closed and t >= self.cell(index + 1)[0]:
            index += 1
        cursor[0] = index
        return self.cell(index)

    cdef void interpolate(self, const double* cell, double t, index_t first,
                          index_t stop) noexcept nogil:
        cdef index_t slot, n = self.size
        cdef double rise, x = min(max((t - cell[0]) / (cell[1] - cell[0]), 0.0), 1.0)
        cdef const double* y
        for slot in range(first, stop):
            y = cell + CELL_HEADER + self.states[slot]
            rise = y[n] - y[0]
            if self.curved:
                rise += (1 - x) * ((1 - x) * (y[2 * n] - rise) - x * (y[3 * n] - rise))
            self.values[slot] = y[0] + x * rise
