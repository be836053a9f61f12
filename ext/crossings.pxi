# How a run passes its start, a break or a switch, and begins a new stretch of steps there.

cdef index_t MOST_SWITCHES = 60  # at one instant, beyond two for each guard


cdef bint fetch_shift(Radau run) except -1 with gil:
    cdef const double[::1] shift = run.transfer(run.segment, as_array(run.step.y, run.n))
    if shift is not None:
        assign(run.jump.shift, &shift[0], run.n)
    return shift is not None


cdef int cross_bound(Radau run) except -1 nogil:
    """Pass the bound at which this segment begins."""
    cdef index_t bound = run.segment
    cdef int outcome
    clear(run.jump.shift, run.step.n)
    if not (run.transfer is not None and fetch_shift(run)) and bound == run.segments:
        return DONE
    run.time = run.after[bound]
    run.elapsed = elapsed_at(run.timing, run.clock[bound], run.elapsed)
    run.jump.weigh(run.elapsed, False)
    outcome = run.jump.take(run.before[bound], run.time, bound == 0, False)
    if outcome != DONE:
        return outcome
    add_mark(run, bound)
    if bound == run.segments:
        return DONE
    run.control.begin(run.clock[bound], run.clock[bound + 1] - run.clock[bound])
    outcome = run.jump.take_lumped(run.time)
    if outcome == DONE:
        outcome = after_jump(run)
    if outcome == DONE and run.switches is not None:
        return take_switches(run)
    return restart(run) if outcome == DONE else outcome


cdef int after_jump(Radau run) except -1 nogil:
    cdef double h
    run.jump.weigh(run.elapsed, True)
    if not run.jump.renew_rate(run.time):
        return UNDEFINED
    h = run.jump.first_step(run.control.shortest)
    if run.switches is not None:
        if h < run.control.h and not run.switches.settling:
            run.switches.settle_again()
        run.switches.find_displaced(run.time)
    run.control.h = min(run.control.h, h)
    return DONE


cdef int take_switches(Radau run) except -1 nogil:
    """Move the switches that have a breach, and those that this displaces in turn."""
    cdef int action, outcome
    while True:
        action = run.switches.act(run.time, run.reached, run.jump.shift)
        if action == NOTHING:
            return restart(run)
        run.switched, run.switches_here = run.switched + 1, run.switches_here + 1
        if run.switches_here > MOST_SWITCHES + 2 * run.switches.count:
            return RESTLESS
        run.leave_mesh()
        run.control.begin(run.reached, run.control.remaining())
        if action == KEEP_Y:
            assign(run.jump.old_rate, run.step.rate, run.step.n)
            add_mark(run, SWITCHED)
        else:
            run.jump.weigh(run.elapsed, action == SLIDE_Y)
            outcome = run.jump.take(run.time, run.time, False, True)
            if outcome != DONE:
                return outcome
            add_mark(run, JUMPED if run.step.instant or run.switches.reset_made else SWITCHED)
        outcome = after_jump(run)
        if outcome != DONE:
            return outcome


cdef int restart(Radau run) except -1 nogil:
    run.linearise(run.time, run.step.y)
    if run.step.instant:
        run.step.direct_scales(run.jump.gain, 1, run.jump.scale_after)
        run.sign = run.jump.implicit.factor(run.step.jacobian, run.jump.scale_after)
    run.landing = 0
    return DONE


cdef int add_mark(Radau run, index_t bound) except -1 nogil:
    """Keep y as it is just after a jump. Jumps at one instant share a mark."""
    cdef double* row
    if bound >= 0 or run.marked_step != run.pieces.count:
        row = run.marks.append()
        row[0], row[1] = bound, run.reached
    row = run.marks.last()
    if bound != SWITCHED or row[0] == SWITCHED:
        row[0] = max(row[0], bound)
        assign(row + MARK_HEADER, run.step.y, run.n)
    run.marked_step = run.pieces.count
    return 0
