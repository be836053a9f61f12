# Right-hand sides f(t, y) and their Jacobians: compiled formulas, Python or C callbacks.

ctypedef void (*formula_t)(double* out, const double* inputs, void* data) noexcept nogil
ctypedef int (*checked_callback_t)(double, double*, double*, void*) noexcept nogil
ctypedef void (*callback_t)(double, double*, double*, void*) noexcept nogil


@cython.final
cdef class Compiled:
    """Machine code for some formulas, and the owner that keeps it alive."""

    cdef formula_t function
    cdef void* context
    cdef readonly size_t address, data
    cdef readonly index_t inputs, outputs
    cdef object owner

    def __init__(self, size_t address, size_t data, index_t inputs, index_t outputs, owner):
        self.function, self.context = <formula_t> address, <void*> data
        self.address, self.data = address, data
        self.inputs, self.outputs, self.owner = inputs, outputs, owner


cdef class Function:
    """A vector that depends on t and on `size` states. This base class is the identity."""

    cdef readonly index_t size, outputs
    cdef bint needs_gil
    cdef Past past
    cdef public object error  # the last that a user's function raised, and that was taken as NaN

    def __init__(self, index_t size):
        self.size = self.outputs = size

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        assign(out, y, self.size)
        return 0

    cdef int undefined(self, double* out) noexcept nogil:
        cdef index_t i
        for i in range(self.outputs):
            out[i] = NAN
        return 0

    def __call__(self, double t, const double[::1] y):
        if y.shape[0] != self.size:
            raise ValueError(f"expected {self.size} states")
        result = np.empty(self.outputs)
        cdef double[::1] out = result
        self.evaluate(t, &y[0], &out[0])
        return result


@cython.final
cdef class Constant(Function):
    cdef const double[::1] values

    def __init__(self, values):
        self.values, self.size, self.outputs = values, len(values), len(values)

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        assign(out, &self.values[0], self.size)
        return 0


@cython.final
cdef class Formulas(Function):
    """Compiled formulas whose inputs are the states, t, the constants, and any directions.

    The last of the constants stand for any delays.
    """

    cdef Arena arena
    cdef Compiled code
    cdef double* inputs
    cdef double* directions

    def __init__(self, Compiled code, index_t size, const double[::1] constants):
        cdef index_t i
        if size + 1 + constants.shape[0] > code.inputs:
            raise ValueError("too many inputs")
        self.arena, self.code, self.size, self.outputs = Arena(), code, size, code.outputs
        self.inputs = self.arena.doubles(code.inputs)
        for i in range(constants.shape[0]):
            self.inputs[size + 1 + i] = constants[i]
        self.directions = self.inputs + size + 1 + constants.shape[0]

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        assign(self.inputs, y, self.size)
        self.inputs[self.size] = t
        if self.past is not None:
            self.past.fill(t, self.directions - 2 * self.past.count)
        self.code.function(out, self.inputs, self.code.context)
        return 0


@cython.final
cdef class PythonFunction(Function):
    """`function(t, y, *args)`. `convert` makes a vector of any unusual result, or raises.

    With `delays`, an array of the past by state and delay comes before the `args`.
    """

    cdef object function, convert, argument
    cdef tuple args
    cdef bint answered
    cdef double[::1] view
    cdef index_t delays
    cdef double[::1] pairs

    def __init__(self, function, tuple args, index_t size, index_t outputs, convert,
                 index_t delays=0):
        if delays:
            self.delays, self.pairs = delays, np.tile([1.0, 0.0], size * delays)
        self.function, self.args, self.convert = function, args, convert
        self.size, self.outputs, self.needs_gil = size, outputs, True

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        with gil:
            return self.call(t, y, out)

    cdef int call(self, double t, const double* y, double* out) except -1:
        # The array is used again unless the function kept it: the view and we hold it twice.
        if self.argument is None or Py_REFCNT(self.argument) > 3:
            self.argument = np.empty(self.size)
            self.view = self.argument
        assign(&self.view[0], y, self.size)
        past = self.read_past(t, y) if self.delays else None
        try:
            if past is not None:
                result = self.function(t, self.argument, past, *self.args)
            elif self.args:
                result = self.function(t, self.argument, *self.args)
            else:
                result = self.function(t, self.argument)
        except (ArithmeticError, ValueError) as error:
            if not is_outside_domain(error):
                raise
            self.error = error
            return self.undefined(out)
        if not self.unpack(result, out):
            if self.answered and is_complex(result):  # as Python's (-1e-20)**0.5 is
                return self.undefined(out)
            self.unpack(self.convert(result), out)
        self.answered = True
        return 0

    cdef object read_past(self, double t, const double* y):
        cdef index_t k
        past = np.empty((self.size, self.delays))
        cdef double[::1] flat = past.reshape(-1)
        if self.past is not None:
            self.past.fill(t, &self.pairs[0])
        for k in range(flat.shape[0]):
            flat[k] = self.pairs[2 * k] * y[k // self.delays] + self.pairs[2 * k + 1]
        return past

    cdef bint unpack(self, result, double* out) except -1:
        cdef Py_buffer buffer
        cdef index_t i = 0
        cdef bint fits
        if type(result) is list or type(result) is tuple:
            if len(result) != self.outputs:
                return False
            for item in result:
                if not isinstance(item, float):
                    return False
                out[i] = item
                i += 1
            return True
        if type(result) is not ndarray:
            return False
        PyObject_GetBuffer(result, &buffer, PyBUF_STRIDES | PyBUF_FORMAT)
        fits = buffer.ndim == 1 and buffer.shape[0] == self.outputs
        fits = fits and strcmp(buffer.format, b"d") == 0
        for i in range(self.outputs if fits else 0):
            memcpy(out + i, <char*> buffer.buf + i * buffer.strides[0], sizeof(double))
        PyBuffer_Release(&buffer)
        return fits


cdef object ndarray = np.ndarray


cdef bint is_complex(result) except -1:
    if type(result) is list or type(result) is tuple:
        return any([isinstance(item, complex) for item in result])
    return isinstance(result, complex)


cdef bint is_outside_domain(error) except -1:
    """Whether NumPy would have given NaN or infinity, as it may for a trial value."""
    return isinstance(error, ArithmeticError) or str(error).startswith(
        ("math domain error", "expected a positive", "expected a nonneg", "expected a number in")
    )


@cython.final
cdef class NativeFunction(Function):
    """A C function `f(t, y, out, data)`. With `checked`, it returns 0 unless f is undefined."""

    cdef Arena arena
    cdef size_t address, data
    cdef bint checked, calling, raised
    cdef double* argument
    cdef object owner

    def __init__(self, size_t address, size_t data, bint checked, index_t size, index_t outputs,
                 owner):
        self.address, self.data, self.checked, self.owner = address, data, checked, owner
        self.arena, self.size, self.outputs = Arena(), size, outputs
        self.argument = self.arena.doubles(size)

    cdef int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        cdef int refused = 0
        assign(self.argument, y, self.size)
        clear(out, self.outputs)
        self.calling, self.raised = True, False
        if not self.checked:
            (<callback_t> self.address)(t, self.argument, out, <void*> self.data)
        else:
            refused = (<checked_callback_t> self.address)(t, self.argument, out, <void*> self.data)
        self.calling = False
        if self.raised:
            with gil:
                if not isinstance(self.error, Exception):  # Ctrl-C
                    raise self.error
        return self.undefined(out) if refused or self.raised else 0

    def claim(self, error):
        """Take an error that could not pass through C as this function's, if it is running."""
        if self.calling:
            self.error, self.raised = error, True
        return self.calling


def open_capsule(capsule):
    """The address, the context and the name of a capsule."""
    cdef const char* name = PyCapsule_GetName(capsule)
    address = <size_t> PyCapsule_GetPointer(capsule, name)
    return address, <size_t> PyCapsule_GetContext(capsule), "" if name == NULL else name.decode()


@cython.final
cdef class System:
    """f, with a source for its Jacobian: directional derivatives, a matrix, or differences.

    The pattern may have more unknowns than f has states. Those stand for sums that many
    equations share, which would otherwise make the matrix dense.
    """

    cdef Arena arena
    cdef readonly Function f
    cdef Formulas directional
    cdef Function matrix
    cdef readonly Pattern pattern
    cdef readonly index_t size, evaluations
    cdef bint needs_gil
    cdef double* shifted
    cdef double* here
    cdef double* there
    cdef double* entries
    cdef double due

    def __init__(self, Function f, Pattern pattern=None, Formulas directional=None,
                 Function matrix=None):
        self.arena, self.f, self.pattern, self.size = Arena(), f, pattern, f.size
        self.directional, self.matrix = directional, matrix
        self.needs_gil = f.needs_gil or (matrix is not None and matrix.needs_gil)
        if pattern is not None:
            self.shifted = self.arena.doubles(self.size)
            self.here = self.arena.doubles(self.size)
            self.there = self.arena.doubles(pattern.layout.size)
        if matrix is not None:
            self.entries = self.arena.doubles(matrix.outputs)

    cdef inline int evaluate(self, double t, const double* y, double* out) except -1 nogil:
        self.evaluations += 1
        return self.f.evaluate(t, y, out)

    cdef int linearise(self, double t, const double* y, double* jacobian) except -1 nogil:
        cdef index_t e, colour, count = self.pattern.colour_starts[self.pattern.colours]
        if self.matrix is not None:
            self.matrix.evaluate(t, y, self.entries)
            for e in range(count):  # all the entries in order, or the whole matrix by rows
                jacobian[self.pattern.entry_slots[e]] = self.entries[
                    self.pattern.entry_rows[e] * self.size + self.pattern.entry_columns[e]
                    if self.matrix.outputs == self.size * self.size else e
                ]
        elif self.directional is not None:
            for colour in range(self.pattern.colours):
                self.differentiate(colour, t, y, jacobian)
        if self.matrix is None and self.directional is None:
            self.difference(t, y, jacobian)
        elif not all_finite(jacobian, self.pattern.slot_count):  # as the slope of sqrt(y) at 0
            self.difference(t, y, jacobian)
        return 0

    cdef int differentiate(self, index_t colour, double t, const double* y,
                           double* jacobian) except -1 nogil:
        cdef index_t e, j
        for j in range(self.pattern.layout.size):
            self.directional.directions[j] = self.pattern.colour_of[j] == colour
        self.directional.evaluate(t, y, self.there)
        for e in range(self.pattern.colour_starts[colour], self.pattern.colour_starts[colour + 1]):
            jacobian[self.pattern.entry_slots[e]] = self.there[self.pattern.entry_rows[e]]
        return 0

    cdef int difference(self, double t, const double* y, double* jacobian) except -1 nogil:
        cdef index_t e, i, j, colour, n = self.size
        cdef double slope, least = max(1e-5 * largest(y, n), 1e-10)
        self.evaluate(t, y, self.here)
        for colour in range(self.pattern.colours):
            if colour % 64 == 63:
                allow_interrupt(&self.due)
            for j in range(n):
                self.shifted[j] = y[j]
                if self.pattern.colour_of[j] == colour:
                    self.shifted[j] += sqrt(DBL_EPSILON) * max(fabs(y[j]), least)
            self.evaluate(t, self.shifted, self.there)
            for e in range(self.pattern.colour_starts[colour],
                           self.pattern.colour_starts[colour + 1]):
                i, j, slope = self.pattern.entry_rows[e], self.pattern.entry_columns[e], 0
                if i < n and j < n:
                    slope = (self.there[i] - self.here[i]) / (self.shifted[j] - y[j])
                jacobian[self.pattern.entry_slots[e]] = slope if isfinite(slope) else 0
        return 0

    def entries_at(self, double t, const double[::1] y):
        """The Jacobian's entries, in the order of the pattern's rows and columns."""
        if y.shape[0] != self.size:
            raise ValueError(f"expected {self.size} states")
        values = np.zeros(self.pattern.slot_count)
        cdef double[::1] jacobian = values
        self.linearise(t, &y[0], &jacobian[0])
        return values[self.pattern.slots]
