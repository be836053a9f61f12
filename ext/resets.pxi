# Transfers that take place when a condition on the states turns true.


@cython.final
cdef class Resets:
    """For each: a margin, positive where its condition holds; an amount; and its ends, or -1.

    Neighbours with the same batch are one transfer over several groups.
    """

    cdef Arena arena
    cdef readonly Function margins
    cdef Function amounts
    cdef index_t count
    cdef const index_t* sources
    cdef const index_t* targets
    cdef const index_t* batches
    cdef char* due
    cdef char* held
    cdef double* values
    cdef double* moved

    def __init__(self, Function margins, Function amounts, sources, targets, batches=None):
        cdef Arena arena = Arena()
        self.arena, self.margins, self.amounts = arena, margins, amounts
        self.count = amounts.outputs
        self.sources, self.targets = arena.indices(sources), arena.indices(targets)
        self.batches = arena.indices(np.arange(self.count) if batches is None else batches)
        self.due, self.held = <char*> arena.take(self.count), <char*> arena.take(self.count)
        self.values, self.moved = arena.doubles(self.count), arena.doubles(amounts.size)

    cdef bint look(self, double t, const double* y) except -1 nogil:
        """Mark those as due whose condition has turned true since the last look. Any?"""
        cdef index_t k
        cdef bint found = False
        self.margins.evaluate(t, y, self.values)
        for k in range(self.count):
            self.due[k] = self.values[k] > 0 and not self.held[k]
            self.held[k] = self.values[k] > 0
            found |= self.due[k]
        return found

    cdef int add_due(self, double t, const double* y, double* shift) except -1 nogil:
        """Add what those that are due move. A batch sees y as those before it leave it."""
        cdef index_t k, end, batch = -1
        cdef int side
        assign(self.moved, y, self.amounts.size)
        for k in range(self.count):
            if self.due[k]:
                self.due[k] = False
                if self.batches[k] != batch:
                    batch = self.batches[k]
                    self.amounts.evaluate(t, self.moved, self.values)
                for side in range(-1, 2, 2):
                    end = self.sources[k] if side < 0 else self.targets[k]
                    if end >= 0:
                        self.moved[end] += side * self.values[k]
                        shift[end] += side * self.values[k]
        return 0
