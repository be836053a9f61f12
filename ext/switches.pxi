# Switches on the states: which side each is on, and what it does when its guard changes sign.
#
# The guards come in this order: jumps of f (`where`), edges (jumps that are only stepped onto, as
# `floor`'s are), kinks (`min`, `max`, `abs`), and resets.
#
# A jump has a position, an extra state after the model's own, which blends its two branches: 0
# below, and 1 above. It stands still within a step, so f is smooth there. Where both sides lead
# back to the switch, it slides: the position is then guard/width, a ramp far narrower than the
# tolerance, whose limit is Filippov's solution.

cdef double JUMP_MARGIN = 1e-3  # of a guard's error: how near a step lands to a jump or a reset
cdef double KINK_MARGIN = 0.1  # passing a kink by this much costs only its square
cdef double BAND = 30  # margins within which a guard counts as on its switch
cdef double STRAIGHT_BACK = 2  # margins; a guard that returns from no farther begins to slide
cdef double RAMP = 0.25  # the width of a ramp, in margins
cdef double POSITION_MARGIN = 0.01  # of the root of rtol, since a slide ends tangentially
cdef double RESTING_POSITION = -1  # a signal to the formulas, and no blend
cdef double OFF_EDGE = 1e-12  # keeps a sliding position where f depends on both branches
cdef double DOUBT = 0.3  # of its defect, by which a slack's polynomial may be off
cdef double REARMING = 1e-3  # of the size of a guard's terms
cdef double SMOOTH_ENOUGH = 0.003  # the defect of a slack that is aimed at, over its size
cdef double LEAST_GROWTH = 1.3  # lets steps grow past a guard that is only noise
cdef double QUIET = 1e-6  # of the time
cdef double FIRM = 10  # ramps by which a position must move its guard, over a lengthy step
cdef double NEGLIGIBLE = 0.01  # tolerances
cdef double UNRESOLVED_SHRINKING = 0.4  # as after a failure: the right length is not known

# A switch that acts on its guard only through other states flips ever faster, without end.
cdef index_t MANY_FLIPS = 1000
cdef double QUICKENING = 100  # by which the flips have then sped up
cdef double LEAST_CONTROL = 0.01  # of its swing, that a position must move its guard by
cdef double BEARABLE_RIPPLE = 5  # tolerances
cdef double LONGEST_FLIP = 1e-3  # of the time, that may be averaged
cdef index_t SETTLED_STEPS = 6  # a shorter slide is a part of a flip
cdef double SETTLING_FLIPS = 20  # to each of the
cdef int SETTLING_STEPS = 2  # which damp what remains of the flips, and have no error control

cdef enum Side:
    BELOW = -1
    SLIDING = 0
    ABOVE = 1
    RESTING = 2  # its guard is exactly 0, where neither a > b nor a < b holds
    AGAIN = 3  # no side, but a breach: it slides, on a ramp that was sized far from its switch

cdef enum Action:
    NOTHING
    KEEP_Y  # f is continuous
    MOVE_Y  # by the shift and by f's change, with the positions standing still
    SLIDE_Y  # by the shift, with the sliding positions as unknowns


ctypedef struct switch_t:
    int side
    int breach  # the side that it must leave for before the next step; 0 if none
    double level  # of the guard, at which it switches; within the band of 0
    double swing  # the largest slack since it last switched
    double old_swing
    bint suspect  # it was on its threshold when another began to slide
    index_t changes  # of side, in all
    double quiet_until  # for a reset
    double flipped_at
    double period  # between its last two flips
    double longest_period
    index_t flips
    index_t flips_here  # since the last step
    index_t age  # steps since it last switched
    bint averaged  # it slides in the place of endless flips


@cython.final
cdef class Switches:
    cdef Arena arena
    cdef Collocation step
    cdef Guards guards
    cdef Resets resets
    cdef switch_t* all
    cdef index_t jumps, first_kink, first_reset, count
    cdef index_t on_trial  # a switch whose flips are being averaged, or -1
    cdef int settling
    cdef double settling_step
    cdef double roughest  # the largest defect of a slack in the last attempt, over its size
    cdef bint reset_made, unresolved
    cdef bint hurried  # the steps are running out
    cdef bint tied  # several are on their thresholds, and the equations do not fix each one's share

    def __init__(self, Collocation step, Function guards, index_t edges, Resets resets):
        cdef index_t k
        self.arena, self.step, self.resets = Arena(), step, resets
        self.guards, self.count, self.on_trial = Guards(guards, step), guards.outputs, -1
        self.jumps = step.n - step.states
        self.first_kink = self.jumps + edges
        self.first_reset = self.count - (0 if resets is None else resets.count)
        self.all = <switch_t*> self.arena.take(self.count * sizeof(switch_t))
        for k in range(self.jumps):  # for Newton's method: y may converge where a position has not
            step.tolerance.atol[self.position(k)] = BAND * self.position_margin(k)

    cdef inline index_t position(self, index_t k) noexcept nogil:
        return self.step.states + k

    cdef inline bint is_kink(self, index_t k) noexcept nogil:
        return self.first_kink <= k < self.first_reset

    cdef inline double margin(self, index_t k) noexcept nogil:
        cdef double share = KINK_MARGIN if self.is_kink(k) else JUMP_MARGIN
        return share * self.guards.errors[k] + self.guards.noises[k]

    cdef inline double position_margin(self, index_t k) noexcept nogil:
        cdef double rounding = self.step.tolerance.rounding[self.position(k)]
        return POSITION_MARGIN * sqrt(self.step.tolerance.rtol) + rounding

    cdef int begin(self, double t) except -1 nogil:
        """Put each on its side. A guard may hold other switches, which come before it."""
        cdef index_t k
        cdef bint moved = True
        cdef int side
        while moved:
            moved = False
            self.guards.look(t)
            for k in range(self.count):
                side = ABOVE if self.guards.start[k] > 0 else BELOW
                if k < self.jumps:
                    side = RESTING if self.guards.start[k] == 0 else side
                    moved |= side != self.all[k].side
                    self.lock(k, side)
                self.all[k].side, self.all[k].swing, self.all[k].age = side, INFINITY, 1
        return 0

    cdef void fill(self, slack_t* slack, index_t k, int towards) noexcept nogil:
        """The slack that keeps a switch from this side."""
        cdef index_t j, i = self.position(k)
        cdef switch_t* one = self.all + k
        slack.nodes, slack.leading = self.step.tableau.nodes, self.step.tableau.leading
        if one.side == SLIDING:
            slack.start = 1 - self.step.y[i] if towards == ABOVE else self.step.y[i]
            slack.curved = one.age > 0  # at first the position may leap, within the ramp
            for j in range(STAGES):
                slack.rises[j] = -towards * self.step.change[STAGES * i + j]
        else:
            slack.start, slack.curved = -towards * (self.guards.start[k] - one.level), True
            for j in range(STAGES):
                slack.rises[j] = -towards * (
                    self.guards.stages[j * self.count + k] - self.guards.start[k]
                )

    cdef double first_crossing(self, double t, bint first_step) except -1 nogil:
        """The share of the step at which to end it. At 0, some switches have a breach."""
        cdef index_t k
        cdef int towards
        cdef double share, first = NO_CROSSING
        self.guards.look(t)
        self.guards.look_along()
        self.unresolved, self.roughest = False, 0
        if self.step.sliding:
            self.guards.measure(t)
        for k in range(self.count):
            self.all[k].breach = 0
            for towards in range(BELOW, ABOVE + 1, 2):
                if towards != self.all[k].side and not (self.settling and self.all[k].averaged):
                    share = self.crossing(t, k, towards, first_step)
                    first = min(first, share)
                    if share == 0:
                        self.all[k].breach = towards
        return min(first, UNRESOLVED_SHRINKING) if self.unresolved else first

    cdef double crossing(self, double t, index_t k, int towards, bint first_step) except -1 nogil:
        cdef slack_t slack
        cdef double lowest, highest, margin, limit, aim, breach, before, defect
        cdef int flat
        cdef bint sliding = self.all[k].side == SLIDING
        self.fill(&slack, k, towards)
        slack_range(&slack, &lowest, &highest)
        defect = fabs(dot_row(self.step.tableau.defect, slack.rises))
        if not isfinite(defect + slack.start):  # it is in a branch that is not taken
            return NO_CROSSING
        if self.hurried and self.jumps <= k < self.first_reset:
            return NO_CROSSING
        if defect > 0 and highest > 0:
            self.roughest = max(self.roughest, defect / highest)
        if lowest > LEBESGUE * (highest - lowest):
            return NO_CROSSING
        self.guards.measure(t)
        margin = self.position_margin(k) if sliding else self.margin(k)
        if not first_step and DOUBT * defect > margin / JUMP_MARGIN:
            self.unresolved |= first_breach(&slack, DOUBT * defect) != NO_CROSSING
        # A step ends just short of a jump, which keeps a compartment's sign; and just past a kink,
        # where the Jacobian is the next step's.
        aim = -margin / 2 if self.is_kink(k) else margin / 2
        limit = 0 if slack.start > margin and not (sliding or self.is_kink(k)) else -margin
        breach = 0 if slack.start < limit else first_breach(&slack, limit)
        if breach == NO_CROSSING:
            return NO_CROSSING
        before = last_above(&slack, margin, breach)
        if before >= 0:
            return place_of(&slack, aim, before, breach)
        flat = 0  # a guard that stays at 0 for a while has its switch where it leaves
        while flat < LAST and slack.start == 0 == slack.rises[flat] and not sliding:
            flat += 1
        return slack.nodes[flat - 1] if flat and not self.step.span() < NEGLIGIBLE else 0

    cdef inline double most_growth(self) noexcept nogil:
        """Of the next step. One far too long could meet a guard's swings at just their tops."""
        return max(pow(SMOOTH_ENOUGH / self.roughest, 1.0 / STAGES), LEAST_GROWTH)

    cdef bint note_step(self, bint lengthy, bint landed) noexcept nogil:
        """A step that `first_crossing` has looked along is accepted. Did it land past a kink?"""
        cdef index_t k
        cdef slack_t slack
        cdef double lowest, highest, guard
        cdef bint passed = False
        cdef switch_t* one
        self.settling = max(self.settling - 1, 0)
        self.on_trial = self.on_trial if self.settling else -1
        for k in range(self.count):
            one, guard = self.all + k, self.guards.stages[LAST * self.count + k]
            one.age, one.flips_here, one.breach = one.age + 1, 0, 0
            if one.side == SLIDING:
                one.level = guard
                self.tied |= lengthy and one.suspect and self.is_loose(k)
            elif one.side != RESTING:
                self.fill(&slack, k, ABOVE if one.side == BELOW else BELOW)
                slack_range(&slack, &lowest, &highest)
                one.swing = max(one.swing, highest)
                if one.swing > BAND * fabs(one.level):
                    one.level = 0
                if one.suspect:
                    one.suspect = self.step.sliding and highest < BAND * self.margin(k)
                    self.tied |= lengthy and one.suspect
                if k >= self.first_reset and guard == 0:  # a condition holds only above 0
                    one.side = BELOW
                elif self.is_kink(k) and landed and one.side * guard < 0:
                    one.breach, passed = -one.side, True
        return passed

    cdef inline bint is_loose(self, index_t k) noexcept nogil:
        """Whether a sliding position is fixed by its ramp's width, and not by the equations."""
        cdef index_t i = self.position(k)
        return self.step.hold[i] * self.step.steepness[i] < FIRM

    cdef int find_displaced(self, double t) except -1 nogil:
        """After y has moved at once, give a breach to each switch that is on the wrong side."""
        cdef index_t k
        cdef double guard, position
        cdef switch_t* one
        self.guards.look(t)
        self.guards.measure(t)
        for k in range(self.count):
            one, guard = self.all + k, self.guards.start[k]
            one.breach = 0
            if one.side == SLIDING and one.age == 0 and self.is_too_wide(k):
                one.breach = AGAIN
            elif k >= self.first_reset and one.side == BELOW and guard > 0 and one.age:
                one.breach = ABOVE
            elif guard == 0 and k < self.jumps and one.age and abs(one.side) == 1:
                one.breach = RESTING
            elif not fabs(guard - one.level) > BAND * self.margin(k):
                if one.side == SLIDING:
                    position = self.step.y[self.position(k)]
                    if fabs(position - 0.5) > 0.5 + self.position_margin(k):
                        one.breach = ABOVE if position > 0.5 else BELOW
                elif one.age == 0:
                    one.level = guard if fabs(guard) <= BAND * self.margin(k) else one.level
            elif one.side != (ABOVE if guard > one.level else BELOW):
                one.breach = ABOVE if guard > one.level else BELOW
        return 0

    cdef inline bint is_too_wide(self, index_t k) noexcept nogil:
        return self.step.steepness[self.position(k)] * self.margin(k) < 1

    cdef int act(self, double t, double clock, double* shift) except -1 nogil:
        """Deal with the breaches: together, since one switch's flip can hide its mirror's."""
        cdef index_t k
        cdef int action = NOTHING
        cdef switch_t* one
        clear(shift, self.step.n)
        self.reset_made = False
        for k in range(self.jumps, self.count):
            one = self.all + k
            if one.breach:
                one.side, one.breach, one.age, one.swing, one.level = one.breach, 0, 0, 0, 0
                action, one.changes = KEEP_Y, one.changes + (not self.is_kink(k))
                if k >= self.first_reset and one.side == ABOVE and clock >= one.quiet_until:
                    self.resets.due[k - self.first_reset] = self.reset_made = True
        if self.reset_made:
            self.resets.add_due(t, self.step.y, shift)
            self.disarm(t, clock, shift)
            return MOVE_Y
        for k in range(self.jumps):
            if self.all[k].breach and action != SLIDE_Y:
                action = max(action, self.switch_over(k, clock, shift))
        return action

    cdef int disarm(self, double t, double clock, const double* shift) except -1 nogil:
        """A reset that leaves its own guard alone is armed again only once that has clearly fallen.

        With memory, a change of f makes the guard dip, however slightly or briefly.
        """
        cdef index_t i, k
        cdef switch_t* one
        for i in range(self.step.n):
            self.guards.nudged[i] = self.step.y[i] + shift[i]
        self.guards.function.evaluate(t, self.guards.nudged, self.guards.values)
        for k in range(self.first_reset, self.count):
            one = self.all + k
            if one.side == ABOVE and one.age == 0:
                if fabs(self.guards.values[k] - self.guards.start[k]) <= self.margin(k):
                    one.level = -REARMING * self.guards.noises[k] / ROUNDING
                    one.quiet_until = (1 + QUIET) * clock
        return 0

    cdef int switch_over(self, index_t k, double clock, double* shift) noexcept nogil:
        cdef switch_t* one = self.all + k
        cdef double margin = self.margin(k), guard = self.guards.start[k]
        cdef bint displaced = fabs(guard - one.level) > BAND * margin
        one.changes += 1
        if one.side == SLIDING and one.breach != AGAIN:
            one.level, one.averaged = 0 if displaced else guard, False
            one.flips = 0 if one.age > SETTLED_STEPS else one.flips
            return self.lock(k, one.breach)
        if one.side == RESTING or one.breach == RESTING:
            one.level = 0
            return self.lock(k, one.breach)
        if one.breach == AGAIN or (displaced and one.flips_here >= 2):
            # Each side's jump of y lands on the other.
            self.slide(k)
            one.level = 0
            shift[self.position(k)] = guard / (RAMP * margin) - self.step.y[self.position(k)]
            return SLIDE_Y
        if not displaced and self.chatters(one, clock, margin):
            self.slide(k)
            self.settle(k)
            return KEEP_Y
        if not displaced and one.swing <= STRAIGHT_BACK * margin:
            self.slide(k)
            return KEEP_Y
        one.flips_here += 1
        return self.lock(k, one.breach)

    cdef bint chatters(self, switch_t* one, double clock, double margin) noexcept nogil:
        """Count a flip. Whether they have become too small to matter, or too fast to follow."""
        cdef double swing = max(one.swing, one.old_swing)
        one.period, one.flipped_at = clock - one.flipped_at, clock
        one.old_swing = one.swing
        if one.flips == 0 or one.period > one.longest_period:
            one.longest_period = one.period if one.flips else 0
        one.flips += 1
        if one.flips <= 2 or not 0 < one.period < LONGEST_FLIP * clock:
            return False
        return swing < BAND * margin or (
            one.flips > MANY_FLIPS
            and (self.hurried or QUICKENING * one.period < one.longest_period)
        )

    cdef int lock(self, index_t k, int side) noexcept nogil:
        cdef index_t i = self.position(k)
        self.all[k].side, self.all[k].breach, self.all[k].age, self.all[k].swing = side, 0, 0, 0
        self.step.steepness[i] = 0
        self.step.y[i] = RESTING_POSITION if side == RESTING else side == ABOVE
        return MOVE_Y

    cdef void slide(self, index_t k) noexcept nogil:
        cdef index_t other, i = self.position(k)
        cdef bint on_threshold
        for other in range(self.jumps):
            on_threshold = fabs(self.guards.start[other]) < BAND * self.margin(other)
            if other != k and on_threshold and self.guards.start[other]:
                self.all[other].suspect = self.all[k].suspect = True
        self.step.steepness[i] = 1 / (RAMP * self.margin(k))
        self.step.y[i] = self.step.y[i] - self.all[k].side * OFF_EDGE
        self.all[k].level = self.guards.start[k]
        self.all[k].side, self.all[k].breach, self.all[k].age = SLIDING, 0, 0

    cdef inline void settle(self, index_t k) noexcept nogil:
        self.all[k].averaged, self.on_trial = True, k
        self.settling, self.settling_step = SETTLING_STEPS, SETTLING_FLIPS * self.all[k].period

    cdef void settle_again(self) noexcept nogil:
        """A jump of f sets the flips of an averaged switch off anew."""
        cdef index_t k
        for k in range(self.jumps):
            if self.all[k].averaged:
                self.settle(k)

    cdef bint blends(self, index_t i) noexcept nogil:
        """Whether a position lies between its two branches, on the step's average."""
        cdef int j
        cdef double mean = self.step.y[i]
        cdef const double* nodes = self.step.tableau.nodes
        for j in range(STAGES):  # each stage stands for the way to halfway to its neighbours
            mean += self.step.change[STAGES * i + j] * (
                (1 if j == LAST else (nodes[j] + nodes[j + 1]) / 2)
                - ((nodes[j] + nodes[j - 1]) / 2 if j else 0)
            )
        return 0 <= mean <= 1

    cdef bint fails_trial(self, double error) noexcept nogil:
        """Whether the switch on trial must go on unaveraged.

        Its steps may show that it cannot hold its guard, or that more flips would pay.
        """
        cdef index_t k = self.on_trial, i = self.position(k)
        cdef switch_t* one = self.all + k
        cdef bint bearable = error < (INFINITY if one.flips > MANY_FLIPS else BEARABLE_RIPPLE)
        if bearable and self.step.hold[i] >= LEAST_CONTROL * one.old_swing and self.blends(i):
            return False
        one.averaged = False
        if one.old_swing > STRAIGHT_BACK * self.margin(k):  # or else its ramp follows the flips
            one.breach = BELOW if self.step.y[i] > 0.5 else ABOVE
        self.on_trial, self.settling = -1, 0
        return True
