# A solver as it was before its run, so that it can run again without the GIL.
#
# Its parts never change the objects that they refer to, so their bytes are their whole state. No
# field can be forgotten, as it could be in a list of assignments.


ctypedef struct region_t:
    char* place
    char* saved
    size_t size


@cython.final
cdef class Snapshot:
    cdef Arena arena
    cdef Table regions

    def __init__(self, parts):
        """Of these objects' own fields and, for an arena, of all that it has handed out."""
        cdef void** block
        self.arena, self.regions = Arena(), Table(3)  # doubles, which hold a region_t
        for part in parts:
            if not isinstance(part, Arena):
                self.keep(<char*> <PyObject*> part + sizeof(PyObject),
                          Py_TYPE(part).tp_basicsize - sizeof(PyObject))
                continue
            block = <void**> (<Arena> part).newest
            while block != NULL:
                self.keep(<char*> contents(block), <size_t> block[1])
                block = <void**> block[0]

    cdef int keep(self, char* place, size_t size) except -1:
        cdef region_t* region = <region_t*> self.regions.append()
        region.place, region.size, region.saved = place, size, <char*> self.arena.take(size)
        memcpy(region.saved, place, size)
        return 0

    cdef void restore(self) noexcept nogil:
        cdef index_t k
        cdef const region_t* region
        for k in range(self.regions.count):
            region = <region_t*> self.regions.rows + k
            memcpy(region.place, region.saved, region.size)
