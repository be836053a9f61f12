"""Run the programs that formulas/program.py assembles from large sets of formulas."""

cimport cython
from libc.math cimport (
    INFINITY, M_PI, NAN, acos, asin, atan, atan2, ceil, cos, cosh, erf, exp, fabs, floor, fmax,
    fmin, hypot, isfinite, isinf, log, log1p, pow, sin, sinh, sqrt, tan, tanh, tgamma,
)
from libc.stdlib cimport free, malloc

import numpy as np

include "program_mittag_leffler.pxi"

OPERATIONS = (
    "number", "input", "sum", "row", "row of numbers", "table",
    "add", "subtract", "multiply", "divide", "negative", "where", "<", "<=", "and", "or", "not",
    "power", "min", "max", "abs", "floor", "exp", "log", "sqrt", "sin", "cos", "tan",
    "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf", "Gamma", "mittag_leffler",
)

cdef enum operation_t:
    NUMBER, INPUT, SUM, ROW, ROW_OF_NUMBERS, TABLE
    ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, WHERE, LESS, AT_MOST, AND, OR, NOT
    POWER, MIN, MAX, ABS, FLOOR, EXP, LOG, SQRT, SIN, COS, TAN
    ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, GAMMA, MITTAG_LEFFLER

cdef enum:
    ON_THE_STACK = 1024  # registers
    LANES = 8  # partial sums of a row, which do not wait for each other


ctypedef struct program_t:
    # Step k fills register k. Its operands a[k], b[k] and c[k] are registers, but for these:
    # number, input: a is its place.
    # sum: a is the place of a list, which is its length and then its registers.
    # row: that list, times the inputs from b on, c apart. A row of numbers has those instead.
    # table: a is the time; c bounds begin at number b, and three numbers for each piece follow.
    const int* loops  # for each, the operation and the step before which it ends
    const int* a
    const int* b
    const int* c
    const int* lists
    const int* outputs
    const double* numbers
    Py_ssize_t loop_count, steps, output_count, longest
    double floor_slack


@cython.final
cdef class Program:
    """It never changes, and each call has registers of its own, so threads may share it."""

    cdef program_t program
    cdef list arrays

    def __init__(self, loops, operands, lists, outputs, numbers, Py_ssize_t longest,
                 double floor_slack):
        cdef const double[::1] values = np.append(numbers, 0.0)
        self.arrays = [values]
        self.program = program_t(
            self.kept(loops), self.kept(operands[0]), self.kept(operands[1]),
            self.kept(operands[2]), self.kept(lists), self.kept(outputs), &values[0],
            len(loops), len(operands[0]), len(outputs), longest, floor_slack,
        )

    cdef const int* kept(self, array) except NULL:
        cdef const int[::1] view = np.append(array, 0).astype(np.intc)
        self.arrays.append(view)
        return &view[0]

    def addresses(self):
        """Those of the function `f(out, inputs, data)` and of its data."""
        return <size_t> &run, <size_t> &self.program


cdef void run(double* out, const double* inputs, void* data) noexcept nogil:
    cdef const program_t* program = <const program_t*> data
    cdef double[ON_THE_STACK] few
    cdef Py_ssize_t k, first = 0, size = program.steps + 2 * program.longest
    cdef double* registers = few
    if size > ON_THE_STACK:
        registers = <double*> malloc(size * sizeof(double))
    if registers == NULL:
        for k in range(program.output_count):
            out[k] = NAN
        return
    for k in range(program.loop_count):
        loop(program, <operation_t> program.loops[2 * k], first, program.loops[2 * k + 1],
             inputs, registers)
        first = program.loops[2 * k + 1]
    for k in range(program.output_count):
        out[k] = registers[program.outputs[k]]
    if size > ON_THE_STACK:
        free(registers)


cdef inline void loop(const program_t* program, operation_t operation, Py_ssize_t first,
                      Py_ssize_t stop, const double* inputs, double* r) noexcept nogil:
    cdef const int* a = program.a
    cdef const int* b = program.b
    cdef const int* c = program.c
    cdef Py_ssize_t k
    if operation == NUMBER:
        for k in range(first, stop):
            r[k] = program.numbers[a[k]]
    elif operation == INPUT:
        for k in range(first, stop):
            r[k] = inputs[a[k]]
    elif operation == ADD:
        for k in range(first, stop):
            r[k] = r[a[k]] + r[b[k]]
    elif operation == SUBTRACT:
        for k in range(first, stop):
            r[k] = r[a[k]] - r[b[k]]
    elif operation == MULTIPLY:
        for k in range(first, stop):
            r[k] = r[a[k]] * r[b[k]]
    elif operation == DIVIDE:
        for k in range(first, stop):
            r[k] = r[a[k]] / r[b[k]]
    elif operation == NEGATIVE:
        for k in range(first, stop):
            r[k] = -r[a[k]]
    elif operation == WHERE:
        for k in range(first, stop):
            r[k] = r[b[k]] if r[a[k]] != 0 else r[c[k]]
    elif operation == SUM:
        for k in range(first, stop):
            r[k] = list_sum(program.lists + a[k], r)
    elif operation == ROW:
        matrix_rows(program, first, stop, inputs, r)
    elif operation == ROW_OF_NUMBERS:
        matrix_rows(program, first, stop, program.numbers, r)
    elif operation == TABLE:
        for k in range(first, stop):
            r[k] = looked_up(program.numbers + b[k], c[k], r[a[k]])
    else:
        for k in range(first, stop):
            r[k] = function(operation, r[a[k]], r[b[k]], r[c[k]], program.floor_slack)


cdef inline double list_sum(const int* members, const double* r) noexcept nogil:
    cdef Py_ssize_t j, count = members[0]
    cdef double odd = 0, even = 0
    for j in range(count // 2):
        odd += r[members[2 * j + 1]]
        even += r[members[2 * j + 2]]
    return odd + even + (r[members[count]] if count % 2 else 0)


cdef void matrix_rows(const program_t* program, Py_ssize_t first, Py_ssize_t stop,
                      const double* entries, double* r) noexcept nogil:
    """The zeros of a sparse vector are skipped, so a Jacobian costs what its matrix holds."""
    cdef double* vector = r + program.steps
    cdef int* filled = <int*> (vector + program.longest)
    cdef const int* members = NULL
    cdef const double* row
    cdef Py_ssize_t j, k, stride, length = 0, count = 0
    cdef double value
    for k in range(first, stop):
        if members != program.lists + program.a[k]:
            members = program.lists + program.a[k]
            length, count = members[0], 0
            for j in range(length):
                vector[j] = r[members[j + 1]]
                filled[count] = <int> j
                count += vector[j] != 0
        row, stride = entries + program.b[k], program.c[k]
        if 4 * count < length:
            value = 0
            for j in range(count):
                value += row[stride * filled[j]] * vector[filled[j]]
        elif stride == 1:
            value = dot(row, 1, vector, length)
        else:
            value = dot(row, stride, vector, length)
        r[k] = value


cdef inline double dot(const double* row, Py_ssize_t stride, const double* vector,
                       Py_ssize_t length) noexcept nogil:
    cdef double[LANES] sums
    cdef Py_ssize_t j, block, blocks = length // LANES
    cdef double value = 0
    for j in range(LANES):
        sums[j] = 0
    for block in range(blocks):
        for j in range(LANES):
            sums[j] += row[stride * (block * LANES + j)] * vector[block * LANES + j]
    for j in range(blocks * LANES, length):
        value += row[stride * j] * vector[j]
    for j in range(LANES):
        value += sums[j]
    return value


cdef inline double looked_up(const double* bounds, Py_ssize_t count, double t) noexcept nogil:
    cdef Py_ssize_t middle, low = 0, high = count
    while low < high:
        middle = (low + high) // 2
        if t < bounds[middle]:
            high = middle
        else:
            low = middle + 1
    cdef const double* piece = bounds + count + 3 * low
    return piece[0] + piece[1] * (t - piece[2]) if piece[1] else piece[0]


cdef double function(operation_t operation, double x, double y, double z,
                     double floor_slack) noexcept nogil:
    if operation == LESS:
        return x < y
    elif operation == AT_MOST:
        return x <= y
    elif operation == AND:
        return x != 0 and y != 0
    elif operation == OR:
        return x != 0 or y != 0
    elif operation == NOT:
        return x == 0
    elif operation == POWER:
        return pow(x, y)
    elif operation == MIN:
        return fmin(x, y)
    elif operation == MAX:
        return fmax(x, y)
    elif operation == ABS:
        return fabs(x)
    elif operation == FLOOR:
        return floor(x + floor_slack * fabs(x))
    elif operation == EXP:
        return exp(x)
    elif operation == LOG:
        return log(x)
    elif operation == SQRT:
        return sqrt(x)
    elif operation == SIN:
        return sin(x)
    elif operation == COS:
        return cos(x)
    elif operation == TAN:
        return tan(x)
    elif operation == ASIN:
        return asin(x)
    elif operation == ACOS:
        return acos(x)
    elif operation == ATAN:
        return atan(x)
    elif operation == SINH:
        return sinh(x)
    elif operation == COSH:
        return cosh(x)
    elif operation == TANH:
        return tanh(x)
    elif operation == ERF:
        return erf(x)
    elif operation == GAMMA:
        return tgamma(x)
    return mittag_leffler_at(x, y, z)
