"""The loops over cells of optimal control. fracframe/control/memory.py derives their weights."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

import numpy as np

ctypedef Py_ssize_t index_t
ctypedef void (*formula_t)(double* out, const double* inputs, void* data) noexcept nogil

cdef enum:
    POINTS = 4  # in a cell; `recall` and `remember` spell them out
    MOST_ITERATIONS = 30  # of Newton's method
    MOST_ATTEMPTS = 400  # to follow a root through one cell

cdef double SETTLED = 1e-13  # a correction, as a share of its state
cdef double ROUNDING = 1e-7  # below this, a correction that no longer shrinks is rounding
cdef double FAINT = 1e-6  # no state is measured against less than this share of the largest
cdef double CONTRACTION = 0.6  # plain iteration is left for Newton's method if it is slower
cdef double NUDGE = 1e-7  # of a state, for the differences of Newton's matrix


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b or a != a else b


@cython.final
cdef class Code:
    """Compiled formulas, whose inputs are a row of `width` numbers and then the constants."""

    cdef formula_t function
    cdef void* data
    cdef object owner, template
    cdef readonly index_t width, outputs

    def __init__(self, compiled, constants):
        self.function = <formula_t> <size_t> compiled.address
        self.data = <void*> <size_t> compiled.data
        self.owner, self.outputs = compiled, compiled.outputs
        self.width = compiled.inputs - len(constants)
        self.template = np.concatenate([np.zeros(self.width), constants])

    def __call__(self, const double[:, ::1] rows):
        if rows.shape[1] != self.width:
            raise ValueError(f"expected rows of {self.width}")
        result = np.empty((rows.shape[0], self.outputs))
        cdef double[:, ::1] out = result
        cdef double[::1] inputs = self.template.copy()
        cdef index_t row
        with nogil:
            for row in range(rows.shape[0]):
                memcpy(&inputs[0], &rows[row, 0], self.width * sizeof(double))
                self.function(&out[row, 0], &inputs[0], self.data)
        return result


@cython.final
cdef class Sweep:
    """Y = start + lift + W F on one mesh, where W is the operator's integral. For one thread.

    The weights are by cell, then by group of states. The first exponential never decays.
    """

    cdef const double[:, :, ::1] decay
    cdef const double[:, :, :, ::1] outflow, inflow, local
    cdef const index_t[::1] group
    cdef index_t n, size, terms, cell
    cdef double[:, ::1] matrix
    cdef index_t[::1] pivots
    # Of the cell that is being solved: by point, then by state.
    cdef double[::1] y, base, step, kept, anchor, scale, nudged
    cdef double[:, ::1] inputs, out
    cdef Code code
    cdef index_t first
    cdef bint linear

    def __init__(self, decay, outflow, inflow, local, group):
        self.decay, self.outflow, self.inflow, self.local = decay, outflow, inflow, local
        self.group, self.n, self.terms = group, len(group), decay.shape[2]
        self.size = POINTS * self.n
        self.matrix, self.pivots = np.empty((self.size, self.size)), np.empty(self.size, np.intp)
        self.y, self.base, self.step, self.kept, self.anchor, self.scale = np.zeros((6, self.size))

    def march(self, Code code, double[:, ::1] rows, index_t first, start,
              const double[:, ::1] lift, *, bint backwards, bint jumps):
        """Solve for the columns of `rows` from `first` on. F is the first outputs of `code`.

        Returns all its outputs, and the cell that could not be solved or else -1. With `jumps`,
        the equation may have other roots than the one that continues the solution. Only an
        adjoint goes `backwards`, so the equation is then linear.
        """
        cdef index_t n = self.n, cells = self.decay.shape[0], count = POINTS * cells
        if (rows.shape[0], rows.shape[1], lift.shape[0]) != (count, code.width, count):
            raise ValueError("expected a row for each point")
        result, history = np.empty((count, code.outputs)), np.zeros((n, self.terms))
        history[:, 0] = np.asarray(self.anchor)[:n] = start
        self.code, self.first, self.nudged = code, first, np.empty(code.outputs)
        self.inputs, self.linear = np.tile(code.template, (POINTS, 1)), backwards
        self.out = np.empty((POINTS, code.outputs))
        cdef double[:, ::1] outputs = result, memory = history
        cdef index_t turn, i, k, failed = -1
        cdef index_t[POINTS] row
        with nogil:
            for turn in range(cells):
                self.cell = cells - 1 - turn if backwards else turn
                self.recall(&memory[0, 0])
                for i in range(POINTS):
                    row[i] = count - 1 - (POINTS * turn + i) if backwards else POINTS * turn + i
                    memcpy(&self.inputs[i, 0], &rows[row[i], 0], code.width * sizeof(double))
                    for k in range(n):
                        self.base[i * n + k] += lift[row[i], k]
                if not (self.iterate() or self.follow(jumps)):
                    failed = self.cell
                    break
                self.remember(&memory[0, 0], &self.out[0, 0], code.outputs)
                for i in range(POINTS):
                    memcpy(&rows[row[i], first], &self.y[i * n], n * sizeof(double))
                    memcpy(&outputs[row[i], 0], &self.out[i, 0], code.outputs * sizeof(double))
                memcpy(&self.anchor[0], &self.y[self.size - n], n * sizeof(double))
        return result, failed

    def respond(self, const double[:, :, ::1] slopes, double[:, :, ::1] changes,
                const index_t[::1] live):
        """Fill in how the states change, for each column of changes in the controls.

        `slopes[point]` is dF by the states and then the controls, which are also the rows of
        `changes[point]`. Only the first `live[cell]` columns have begun by each cell.
        """
        cdef index_t n = self.n, width = slopes.shape[2], cell, column, point, i, k, j
        cdef double[:, :, ::1] memory = np.zeros((changes.shape[2], n, self.terms))
        cdef double[::1] rates = self.kept
        cdef double total
        with nogil:
            for cell in range(live.shape[0]):
                self.cell, point = cell, POINTS * cell
                for i in range(POINTS):
                    for j in range(n):
                        self.set_column(i, j, &slopes[point + i, 0, j], width, 1)
                self.factor()
                for column in range(live[cell]):
                    self.recall(&memory[column, 0, 0])
                    for i in range(POINTS):
                        for k in range(n):
                            total = 0
                            for j in range(n, width):
                                total += slopes[point + i, k, j] * changes[point + i, j, column]
                            rates[i * n + k] = total
                    self.integrate(&rates[0], n)
                    self.solve()
                    for i in range(POINTS):
                        for k in range(n):
                            changes[point + i, k, column], total = self.step[i * n + k], 0
                            for j in range(n):
                                total += slopes[point + i, k, j] * self.step[i * n + j]
                            rates[i * n + k] += total
                    self.remember(&memory[column, 0, 0], &rates[0], n)

    cdef void recall(self, const double* memory) noexcept nogil:
        """`base`: what the earlier cells give each point of this one."""
        cdef index_t k, m, n = self.n, terms = self.terms
        cdef const double* weights
        cdef double z, a, b, c, d
        for k in range(n):
            weights, a, b, c, d = &self.outflow[self.cell, self.group[k], 0, 0], 0, 0, 0, 0
            for m in range(1, terms):
                z = memory[k * terms + m]
                a, b = a + weights[m] * z, b + weights[terms + m] * z
                c, d = c + weights[2 * terms + m] * z, d + weights[3 * terms + m] * z
            z = memory[k * terms]
            self.base[k], self.base[n + k] = z + a, z + b
            self.base[2 * n + k], self.base[3 * n + k] = z + c, z + d

    cdef void remember(self, double* memory, const double* rates, index_t stride) noexcept nogil:
        cdef index_t k, m, terms = self.terms
        cdef const double* weights
        cdef const double* decay
        cdef double* z
        cdef double a, b, c, d
        for k in range(self.n):
            weights = &self.inflow[self.cell, self.group[k], 0, 0]
            decay, z = &self.decay[self.cell, self.group[k], 0], memory + k * terms
            a, b, c, d = rates[k], rates[stride + k], rates[2 * stride + k], rates[3 * stride + k]
            for m in range(terms):
                z[m] = (decay[m] * z[m] + weights[m] * a + weights[terms + m] * b
                        + weights[2 * terms + m] * c + weights[3 * terms + m] * d)

    cdef void integrate(self, const double* rates, index_t stride) noexcept nogil:
        """`step`: the base, and what these rates add within the cell."""
        cdef index_t i, j, k
        cdef double total
        for k in range(self.n):
            for i in range(POINTS):
                total = self.base[i * self.n + k]
                for j in range(POINTS):
                    total += self.local[self.cell, self.group[k], i, j] * rates[j * stride + k]
                self.step[i * self.n + k] = total

    cdef void miss(self, double share) noexcept nogil:
        """`step`: how far y is from its equation, which a `share` below 1 ties to the anchor."""
        cdef index_t i, k, n = self.n
        for i in range(POINTS):
            memcpy(&self.inputs[i, self.first], &self.y[i * n], n * sizeof(double))
            self.code.function(&self.out[i, 0], &self.inputs[i, 0], self.code.data)
        self.integrate(&self.out[0, 0], self.code.outputs)
        for i in range(POINTS):
            for k in range(n):
                self.step[i * n + k] = (share * self.step[i * n + k] - self.y[i * n + k]
                                        + (1 - share) * self.anchor[k])

    cdef double measure(self) noexcept nogil:
        """The largest step as a share of its state's `scale`, which is set here."""
        cdef index_t i, k, n = self.n
        cdef double top = 1e-290, worst = 0, size, step
        for k in range(n):
            size = 0
            for i in range(POINTS):
                size = larger(fabs(self.y[i * n + k]), size)
            self.scale[k], top = size, larger(size, top)
        for k in range(n):
            self.scale[k], step = self.scale[k] + FAINT * top, 0
            for i in range(POINTS):
                step = larger(fabs(self.step[i * n + k]), step)
            worst = larger(step / (self.scale[k] + step), worst)
        return worst

    cdef void restart(self) noexcept nogil:
        cdef index_t i
        for i in range(POINTS):
            memcpy(&self.y[i * self.n], &self.anchor[0], self.n * sizeof(double))

    cdef bint iterate(self) noexcept nogil:
        """Plain iteration, which needs no matrix, and serves wherever the cell is not stiff."""
        cdef double size, allowed = 8
        cdef index_t i
        self.restart()
        while True:
            self.miss(1)
            size, allowed = self.measure(), allowed * CONTRACTION
            if size <= SETTLED or not size < allowed:
                return size <= 100 * SETTLED
            for i in range(self.size):
                self.y[i] += self.step[i]

    cdef bint follow(self, bint jumps) noexcept nogil:
        """Follow the root from the anchor, in strides as long as Newton's method can take.

        A stride that turns a state negative may have passed through infinity to another root,
        so with `jumps` it counts only if it is very short.
        """
        cdef double reached = 0, stride = 1
        cdef index_t _attempt
        cdef bint brief
        self.restart()
        for _attempt in range(MOST_ATTEMPTS):
            memcpy(&self.kept[0], &self.y[0], self.size * sizeof(double))
            brief = stride < larger(1e-6 * reached, 1e-15)
            if self.newton(min(reached + stride, 1)) and (brief or not (jumps and self.turned())):
                reached, stride = reached + stride, 2 * stride
                if reached >= 1:
                    return True
            elif brief:
                break
            else:
                memcpy(&self.y[0], &self.kept[0], self.size * sizeof(double))
                stride = min(stride, 1 - reached) / 4
        return False

    cdef bint turned(self) noexcept nogil:
        cdef index_t i
        for i in range(self.size):
            if self.y[i] < 0 and self.kept[i] > FAINT * self.scale[i % self.n]:
                return True
        return False

    cdef bint newton(self, double share) noexcept nogil:
        cdef double size, last = INFINITY
        cdef bint stale = True
        cdef index_t _iteration, i
        for _iteration in range(MOST_ITERATIONS):
            self.miss(share)
            if stale:
                self.linearise(share)
            self.solve()
            size = self.measure()
            if not size > SETTLED or last / 2 < size < ROUNDING:
                return size == size
            stale, last = size > last / 10, size
            for i in range(self.size):
                self.y[i] += self.step[i]
        return False

    cdef void linearise(self, double share) noexcept nogil:
        cdef index_t i, j, k
        cdef double nudge, long_nudge = 1
        self.measure()
        for i in range(self.size):
            long_nudge = larger(fabs(self.step[i]) + fabs(self.y[i]), long_nudge)
        for i in range(POINTS):
            for j in range(self.n):
                nudge = NUDGE * (fabs(self.y[i * self.n + j]) + FAINT * self.scale[j])
                nudge = nudge if nudge > 1e-280 else NUDGE
                if self.linear:  # its differences are exact, and long ones keep their digits
                    nudge = long_nudge
                self.inputs[i, self.first + j] += nudge
                self.code.function(&self.nudged[0], &self.inputs[i, 0], self.code.data)
                self.inputs[i, self.first + j] = self.y[i * self.n + j]
                for k in range(self.n):
                    self.nudged[k] -= self.out[i, k]
                self.set_column(i, j, &self.nudged[0], 1, share / nudge)
        self.factor()

    cdef void set_column(self, index_t point, index_t state, const double* slopes, index_t stride,
                         double factor) noexcept nogil:
        """Of I - W dF/dY. `matrix` holds a column in each of its rows."""
        cdef index_t i, k, column = point * self.n + state
        for i in range(POINTS):
            for k in range(self.n):
                self.matrix[column, i * self.n + k] = (
                    -factor * self.local[self.cell, self.group[k], i, point] * slopes[k * stride]
                )
        self.matrix[column, column] += 1

    cdef void factor(self) noexcept nogil:
        """LU in place, by columns. A singular matrix leaves NaN, which its users notice."""
        cdef index_t i, j, best
        cdef double* column
        for j in range(self.size):
            column, best = &self.matrix[j, 0], j
            self.eliminate(column, j)
            for i in range(j + 1, self.size):
                best = i if fabs(column[i]) > fabs(column[best]) else best
            self.pivots[j], column[j], column[best] = best, column[best], column[j]
            for i in range(j + 1, self.size):
                column[i] /= column[j]

    cdef void eliminate(self, double* x, index_t columns) noexcept nogil:
        cdef index_t i, j, size = self.size
        cdef const double* column
        cdef double top
        for j in range(columns):
            column, top = &self.matrix[j, 0], x[self.pivots[j]]
            x[self.pivots[j]] = x[j]
            x[j] = top
            if top != 0:
                for i in range(j + 1, size):
                    x[i] -= top * column[i]

    cdef void solve(self) noexcept nogil:
        """Divide `step` by the factored matrix."""
        cdef index_t i, j
        cdef double* x = &self.step[0]
        cdef const double* column
        cdef double top
        self.eliminate(x, self.size)
        for j in range(self.size - 1, -1, -1):
            column = &self.matrix[j, 0]
            x[j] = top = x[j] / column[j]
            for i in range(j):
                x[i] -= top * column[i]
