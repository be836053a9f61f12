# How a run passes its start, a break, a switch or an echo, and begins a new stretch of steps.

cdef index_t MOST_SWITCHES = 60  # at one instant, beyond two for each guard


cdef bint fetch_shift(Radau run) except -1 with gil:
    cdef const double[::1] shift = run.transfer(run.segment, as_array(run.step.y, run.n))
    if shift is not None:
        assign(run.jump.shift, &shift[0], run.n)
    return shift is not None


cdef int cross_bound(Radau run) except -1 nogil:
    """Pass the bound at which this segment begins."""
    cdef index_t bound = run.segment
    clear(run.jump.shift, run.step.n)
    if not (run.transfer is not None and fetch_shift(run)) and bound == run.segments:
        return DONE
    run.elapsed = elapsed_at(run.timing, run.clock[bound], run.elapsed)
    if run.past is not None:
        run.echoes.arrive(
            (run.before[bound] + run.after[bound]) / 2 if bound else run.start, run.step.y, False
        )
    return cross(run, bound, run.before[bound], run.after[bound])


cdef int cross_echo(Radau run) except -1 nogil:
    cdef double time = run.echoes.target
    clear(run.jump.shift, run.step.n)
    run.elapsed, run.echoes.target = time - run.start, INFINITY
    run.reached = run.control.origin + run.control.length
    run.echoes.arrive(time, run.step.y, True)
    return cross(run, SWITCHED, time - run.margin, time + run.margin)


cdef int cross(Radau run, index_t mark, double before, double after) except -1 nogil:
    """From f just before this place to f just after it."""
    cdef int outcome
    run.time = run.earliest = after
    run.jump.weigh(run.elapsed, False)
    outcome = run.jump.take(before, after, mark == 0, False)
    if outcome != DONE:
        return outcome
    add_mark(run, mark)
    if mark == run.segments:
        return DONE
    run.latest = run.before[run.segment + 1]
    run.control.begin(run.reached, run.clock[run.segment + 1] - run.reached)
    outcome = run.jump.take_lumped(run.time)
    if outcome == DONE:
        outcome = after_jump(run)
    if mark == SWITCHED and run.echoes.has_jumped(run.step):
        run.marks.last()[0] = max(run.marks.last()[0], <double> JUMPED)
    if outcome == DONE and run.switches is not None:
        return take_switches(run)
    return restart(run) if outcome == DONE else outcome


cdef int after_jump(Radau run) except -1 nogil:
    cdef double h
    run.jump.weigh(run.elapsed, True)
    if not run.jump.renew_rate(run.time):
        return UNDEFINED
    if run.reached == 0 and not run.switched:
        run.jump.read_rate_off()
    h = run.jump.first_step(run.control.shortest, run.reached == 0)
    if run.switches is not None:
        if h < run.control.h and not run.switches.settling:
            run.switches.settle_again()
        run.switches.find_displaced(run.time)
    if run.past is not None:
        run.echoes.rough |= h < run.control.h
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
        if run.past is not None and run.control.local:
            run.echoes.arrive(run.time, run.step.y, False)
        elif run.past is not None:
            run.echoes.rough = True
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
    if run.past is not None and run.control.local == 0:
        if run.echoes.has_jumped(run.step):
            run.echoes.smoothness, run.echoes.rough = 0, True
        run.past.begin(run.reached, run.echoes.smoothness, run.echoes.rough)
        run.control.first_power = min(max(run.echoes.smoothness, 1.0), <double> STAGES)
    run.near_lags = 0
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


cdef void look_for_echoes(Radau run) noexcept nogil:
    cdef double h = min(run.control.h, run.control.remaining())
    cdef double length = elapsed_at(run.timing, run.reached + h, run.elapsed) - run.elapsed
    end_at_echo(run, run.echoes.choose(run.start + run.elapsed, length, run.latest))


cdef bint end_at_echo(Radau run, double time) noexcept nogil:
    """Shorten the stretch, if that leaves it any way to go."""
    cdef double length
    if not time < run.latest:
        return False
    length = clock_at(run.timing, time - run.start) - run.control.origin
    if not run.control.local + run.control.lost < length < run.control.length:
        return False
    run.control.length, run.echoes.target, run.latest = length, time, time - run.margin
    return True


cdef bint blame_echoes(Radau run, double error) noexcept nogil:
    """After a rejected step. Whether it passed an echo, on which the next one will land."""
    if run.echoes.are_passed(run.step.times[LAST]) and end_at_echo(run, run.echoes.nearest):
        return True
    if run.control.local == 0 and error < INFINITY:
        run.past.latest().rough = True
    return False


cdef bint recall_stages(Radau run, double h) except -1 nogil:
    """Read the past for a step, and return whether its stages see enough of it."""
    cdef index_t near = run.echoes.near_lags(run.step.elapsed[LAST] - run.elapsed)
    if near != run.near_lags:
        run.near_lags = near
        run.linearise(run.time, run.step.y)
    run.past.prepare(run.control.local, h, run.step.elapsed)
    return run.past.skipped <= MOST_SKIPPED or h < SHORT_STEP * run.reached
