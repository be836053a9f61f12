# What every part needs: the C declarations, scratch memory, and Ctrl-C.

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS,
    PyBUF_FORMAT,
    PyBUF_STRIDES,
    PyBUF_WRITABLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport Py_TYPE, PyObject
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON
from libc.math cimport (
    INFINITY,
    M_PI,
    NAN,
    ceil,
    exp,
    expm1,
    fabs,
    isfinite,
    log,
    pow,
    sin,
    sqrt,
    tgamma,
)
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset, strcmp

import os
import threading

import numpy as np


cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(object)


cdef extern from "machine.h" nogil:
    ctypedef Py_ssize_t index_t

    ctypedef struct layout_t:
        index_t size
        const index_t* order
        const index_t* starts
        const index_t* diagonal
        const index_t* columns

    double SMALLEST_PIVOT
    int use_avx2, NOT_FINITE, NEGATIVE, TURNED
    bint HAS_AVX2()
    unsigned flush_subnormals()
    void restore_subnormals(unsigned)
    double wall_seconds()

    void stage_weights "CHOSEN(stage_weights)"(
        index_t, const double*, const double*, const double*, const double*,
        double*, double*, double*)
    void recall "CHOSEN(recall)"(
        index_t, index_t, index_t, const double*, const double*, const double*, double*)
    void remember "CHOSEN(remember)"(
        index_t, index_t, index_t, const double*, double*, const double*, const double*)
    void imbalances "CHOSEN(imbalances)"(
        index_t, const double*, const double*, const double*, const double*, const double*, double*)
    void correct "CHOSEN(correct)"(index_t, const double*, const double*, double*, double*, double*)
    void row_sizes "CHOSEN(row_sizes)"(index_t, const double*, double*)
    void factor_stages "CHOSEN(factor)"(
        const layout_t*, index_t, index_t, const double*, const double*, double*, double*)
    void substitute_stages "CHOSEN(substitute)"(const layout_t*, const double*, double*, double*)
    void convolve "CHOSEN(convolve)"(
        index_t, index_t, const double*, const double*, double*, const double*, double*, double*)
    void add_weighted "CHOSEN(add_weighted)"(
        index_t, const double**, const double*, double*, double*)
    void add_product "CHOSEN(add_product)"(
        index_t, const double*, const double*, const double*, double*)
    int keep_node "CHOSEN(keep_node)"(
        index_t, const double*, const double*, const double*, const double*, const double*,
        double*, double*, double*)
    void accumulate "CHOSEN(accumulate)"(
        index_t, index_t, const double*, const double*, const double*, double*)


use_avx2 = HAS_AVX2() and os.environ.get("FRACFRAME_PORTABLE") != "1"
INSTRUCTIONS = "avx2" if use_avx2 else "portable"


cdef enum Outcome:
    DONE
    UNDEFINED  # f has no finite value
    COLLAPSED  # no step is small enough
    SINGULAR  # I - aJ is
    NO_ROOT  # an implicit equation has none that continues the solution
    EXHAUSTED  # too many steps
    UNSTABLE  # an explicit scheme diverges
    RESTLESS  # switches set each other off without end


OUTCOMES = (
    "done", "undefined", "collapsed", "singular", "no root", "exhausted", "unstable", "restless"
)

cdef double ROUNDING = 32 * DBL_EPSILON  # the relative error of a formula of several operations


cdef enum:
    ALIGNMENT = 64
    SHARED_BLOCK = 4096


cdef inline size_t contents(void* block) noexcept nogil:
    """Before them, a block has the address of the one before it, and their size."""
    return (<size_t> block + 2 * ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT


@cython.final
cdef class Arena:
    """Zeroed, aligned memory that lives as long as this object."""

    cdef void* newest
    cdef size_t next, end  # what is left of the newest small block

    def __dealloc__(self):
        cdef void* older
        while self.newest != NULL:
            older = (<void**> self.newest)[0]
            free(self.newest)
            self.newest = older

    cdef void* take(self, size_t size) except NULL:
        """Small pieces share a block, since a short run would spend its time allocating them."""
        size = (size + ALIGNMENT) // ALIGNMENT * ALIGNMENT
        if size > SHARED_BLOCK // 4:
            return <void*> self.allocate(size)
        if self.next + size > self.end:
            self.next = self.allocate(SHARED_BLOCK)
            self.end = self.next + SHARED_BLOCK
        self.next += size
        return <void*> (self.next - size)

    cdef size_t allocate(self, size_t size) except 0:
        cdef void** block = <void**> calloc(size + 2 * ALIGNMENT, 1)
        if block == NULL:
            raise MemoryError()
        block[0], block[1] = self.newest, <void*> size
        self.newest = block
        return contents(block)

    cdef double* doubles(self, index_t count) except NULL:
        return <double*> self.take(count * sizeof(double))

    cdef double* copy(self, values, index_t room=0) except NULL:
        """From a contiguous array of doubles. A typed view of it would cost ten times as much."""
        cdef Py_buffer buffer
        cdef double* out
        PyObject_GetBuffer(values, &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        try:
            if buffer.ndim != 1 or strcmp(buffer.format, b"d"):
                raise ValueError("expected a vector of doubles")
            out = self.doubles(max(room, buffer.shape[0]))
            assign(out, <double*> buffer.buf, buffer.shape[0])
        finally:
            PyBuffer_Release(&buffer)
        return out

    cdef index_t* indices(self, const index_t[::1] values) except NULL:
        cdef index_t* out = <index_t*> self.take(values.shape[0] * sizeof(index_t))
        if values.shape[0]:
            memcpy(out, &values[0], values.shape[0] * sizeof(index_t))
        return out


cdef inline void assign(double* target, const double* source, index_t count) noexcept nogil:
    memcpy(target, source, count * sizeof(double))


cdef inline void clear(double* target, index_t count) noexcept nogil:
    memset(target, 0, count * sizeof(double))


cdef inline index_t padded(index_t terms) noexcept nogil:
    return (terms + 3) // 4 * 4


cdef inline bint all_finite(const double* values, index_t count) noexcept nogil:
    cdef index_t i
    for i in range(count):
        if not fabs(values[i]) < INFINITY:
            return False
    return True


cdef inline double largest(const double* values, index_t count) noexcept nogil:
    cdef index_t i
    cdef double size = 0
    for i in range(count):
        size = max(size, fabs(values[i]))
    return size


cdef object as_array(const double* values, index_t count):
    cdef Py_buffer buffer
    array = np.empty(count)
    PyObject_GetBuffer(array, &buffer, PyBUF_WRITABLE)
    if count:
        assign(<double*> buffer.buf, values, count)
    PyBuffer_Release(&buffer)
    return array


cdef object worker = threading.local()


def serve(abandoned):
    """Only the main thread gets Ctrl-C. This one shall stop when the event is set."""
    worker.abandoned = abandoned


def stop_if_abandoned():
    if hasattr(worker, "abandoned") and worker.abandoned.is_set():
        raise KeyboardInterrupt


cdef int allow_interrupt(double* due) except -1 nogil:
    """Let Python handle Ctrl-C, seldom enough that threads do not queue for the GIL."""
    cdef double now = wall_seconds()
    if now > due[0]:
        if due[0] > 0:
            with gil:
                PyErr_CheckSignals()
                stop_if_abandoned()
        due[0] = now + 0.05
    return 0
