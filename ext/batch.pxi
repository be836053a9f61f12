# Many runs of one solver, which differ in constants, initial values and kernel alone.
#
# The GIL stays released from the first to the last. A run that fails, or that the runner would
# check or warn of, is only flagged: the runner then makes it again on its own.

cdef enum Flag:
    DOUBTFUL = 1  # its numbers
    REMARKABLE = 2
    WENT_NEGATIVE = 4


ctypedef struct form_t:
    double order
    double direct
    double scale
    double shortest
    bint continuous
    terms_t terms  # with no rates, the power kernel's


def terms_needed(forms, double longest, double tolerance):
    """The room for which the solver of a batch must be made."""
    return max([
        most_terms(longest / one.shortest, tolerance) if one.terms is None else len(one.terms.rates)
        for one in forms
    ])


@cython.final
cdef class Batch:
    """`places` says which constants vary, and `alarms` when a run is flagged."""

    cdef Arena arena
    cdef Radau run
    cdef Readout readout
    cdef Snapshot snapshot
    cdef form_t* forms
    cdef terms_t power
    cdef index_t loaded  # the form that `power` is for
    cdef double tolerance, due, most_rebound, largest_jump
    cdef index_t most_flips, varied, function_count
    cdef const index_t* places
    cdef double** constants  # of each function

    def __init__(self, Radau run, Readout readout, forms, double tolerance, places, alarms):
        cdef Arena arena = Arena()
        cdef Formulas function
        cdef index_t k, room = terms_needed(forms, run.timing.total, tolerance)
        self.arena, self.run, self.readout, self.tolerance = arena, run, readout, tolerance
        self.most_rebound, self.most_flips, self.largest_jump = alarms
        self.places, self.varied, self.loaded = arena.indices(places), len(places), -1
        self.power = terms_t(0, 0, arena.doubles(room), arena.doubles(room))
        self.forms = <form_t*> arena.take(len(forms) * sizeof(form_t))
        for k, given in enumerate(forms):
            fill_form(self.forms + k, given, arena)
        parts, functions = parts_of(run)
        functions += [] if readout.formulas is None else [readout.formulas]
        self.snapshot, self.function_count = Snapshot(parts), len(functions)
        self.constants = <double**> arena.take(len(functions) * sizeof(double*))
        for k, function in enumerate(functions):
            self.constants[k] = function.inputs + function.size + 1

    def solve(self, const double[:, ::1] constants, const double[:, ::1] y0,
              const index_t[::1] forms, const double[::1] clocks, const index_t[::1] bounds,
              const index_t[::1] peaked):
        """For each row: y at the clocks, each quantity's peak, its time and end, and the flags.

        Where a clock is that of a bound, `bounds` has its index. Peaks are found where `peaked`.
        """
        cdef index_t row, k, rows = y0.shape[0]
        results = (
            np.empty((rows, clocks.shape[0], self.run.n)),
            np.empty((rows, self.readout.count, 3)),
            np.empty(rows, dtype=np.intp),
        )
        cdef double[:, :, ::1] y = results[0], numbers = results[1]
        cdef index_t[::1] flags = results[2]
        cdef unsigned before = flush_subnormals()
        try:
            with nogil:
                for row in range(rows):
                    allow_interrupt(&self.due)
                    self.load(&constants[row, 0] if self.varied else NULL, &y0[row, 0], forms[row])
                    flags[row] = self.judged()
                    if flags[row] & DOUBTFUL:
                        continue
                    for k in range(clocks.shape[0]):
                        self.read_state(clocks[k], bounds[k], &y[row, k, 0])
                    for k in range(self.readout.count):
                        self.read_numbers(k, peaked[k], &numbers[row, k, 0])
        finally:
            restore_subnormals(before)
        return results

    cdef void load(self, const double* constants, const double* y0, index_t index) noexcept nogil:
        cdef index_t k, place
        cdef const form_t* form = self.forms + index
        cdef group_t* group = self.run.step.groups
        self.snapshot.restore()
        self.run.pieces.count = self.run.marks.count = 0
        for k in range(self.function_count):
            for place in range(self.varied):
                self.constants[k][self.places[place]] = constants[place]
        assign(self.run.step.y, y0, self.run.n)
        assign(self.run.step.domain.inside, y0, self.run.n)
        self.run.step.tolerance.begin(self.run.step.y)
        self.run.control.shortest, self.readout.y0 = form.shortest, y0
        if form.terms.rates == NULL and index != self.loaded:
            self.loaded = index
            power_terms(form.order, form.shortest, self.run.timing.total, self.tolerance,
                        &self.power)
        set_terms(group, &form.terms if form.terms.rates else &self.power, form.scale)
        self.run.step.set_form(group, form.order, form.direct, form.continuous)

    cdef int judged(self) except -1 nogil:
        """Solve, and return the flags."""
        cdef index_t i
        cdef int flags = REMARKABLE if self.may_run_backwards() else 0
        cdef double jump = 0, size = 0
        if self.run.run_segments() != DONE or self.run.most_flips() > self.most_flips:
            return DOUBTFUL
        if self.run.step.tolerance.rebound > self.most_rebound:
            return DOUBTFUL
        for i in range(self.run.n):
            if self.run.step.tolerance.has_sunk(i):
                return DOUBTFUL
            jump += fabs(self.run.marks.rows[MARK_HEADER + i] - self.readout.y0[i])
            size += fabs(self.readout.y0[i])
        if jump > self.largest_jump * size or self.run.step.tolerance.underflowed:
            flags |= REMARKABLE
        if self.run.ripple > 0 or (self.run.switches is not None and self.run.switches.tied):
            flags |= REMARKABLE
        return flags | (WENT_NEGATIVE if self.run.step.tolerance.went_negative else 0)

    cdef bint may_run_backwards(self) except -1 nogil:
        """Whether, under a continuous start, Gershgorin's discs let a*J have an eigenvalue of 1."""
        cdef index_t row, p, column
        cdef const group_t* group = self.run.step.groups
        cdef const layout_t* layout = self.run.step.layout
        cdef double* reach = self.run.step.work
        cdef double* jacobian = self.run.jump.implicit.other_jacobian
        if not (group.direct and group.continuous):
            return False
        if layout.size > self.run.n:
            return True
        self.run.system.linearise(self.run.after[0], self.run.step.y, jacobian)
        clear(reach, layout.size)
        for row in range(layout.size):
            for p in range(layout.starts[row], layout.starts[row + 1]):
                column = layout.columns[p]
                reach[column] += jacobian[p] if column == row else fabs(jacobian[p])
        for row in range(layout.size):
            if not group.direct * weight_at(&group.timing, 0) * reach[row] <= 1:
                return True
        return False

    cdef inline void read_state(self, double clock, index_t bound, double* y) noexcept nogil:
        if bound == 0:
            assign(y, self.readout.y0, self.run.n)
        elif bound > 0:
            self.readout.state_after(bound, y)
        else:
            self.readout.state_at(clock, y)

    cdef int read_numbers(self, index_t k, bint peaked, double* out) except -1 nogil:
        cdef point_t best = point_t(0, NAN)
        if peaked:
            self.readout.peak(k, &best)
        out[0], out[1] = best.value, self.readout.time_at(best.clock)
        out[2] = self.readout.value_at(k, self.run.timing.total)
        return 0


cdef int fill_form(form_t* form, given, Arena arena) except -1:
    form.order, form.direct, form.scale, form.shortest, form.continuous, terms = given
    if terms is not None:
        form.terms = terms_t(
            len(terms.rates), terms.instantaneous, arena.copy(terms.rates),
            arena.copy(terms.weights),
        )
    return 0


cdef tuple parts_of(Radau run):
    """All that a run changes but for its tables, and the functions that hold its constants."""
    cdef Collocation step = run.step
    cdef Switches switches = run.switches
    if run.past is not None or run.transfer is not None:
        raise ValueError("delays and timed transfers cannot be batched")
    parts = [
        run, run.control, run.system, run.system.arena, run.jump, run.jump.arena,
        run.jump.implicit, run.jump.implicit.arena, step, step.arena, step.tolerance,
        step.tolerance.arena, step.domain, step.domain.arena,
    ]
    functions = [run.system.f, run.system.directional]
    if switches is not None:
        parts += [switches, switches.arena, switches.guards, switches.guards.arena]
        functions += [switches.guards.function]
        if switches.resets is not None:
            parts += [switches.resets.arena]
            functions += [switches.resets.margins, switches.resets.amounts]
    return parts, functions
