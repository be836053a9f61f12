# The far past of a convolution, as sums that fade exponentially.
#
# The slowest sums hardly change over a spell of steps. A few proxies stand in for all of them
# during the spell, and at its end pass on what they took in. So a step's cost does not grow with
# the length of the run.


ctypedef struct history_t:
    # Neighbouring states that share a kernel and a weight.
    index_t first
    index_t count
    bint cumulative  # the rules give the change over a step, not the whole integral
    bint continuous
    double direct  # the operator's a
    double excess  # what the newest noise needs, beyond its rule's weight, for its variance
    double pending  # the weight of the newest K, which a cumulative sum has yet to take in
    index_t terms
    double* kept  # over a step
    double* far
    double* start  # for the first K, which has no cell before it
    double* sums  # a row for each state, and one that holds only that first K's fading
    index_t proxies  # the first so many terms
    index_t slow_terms
    index_t spell  # a power of 2
    double* proxy_kept  # over a spell
    double* slow_loss  # over a spell
    double* to_slow
    double* to_proxies
    double* slow_sums
    double* carried  # what the proxies held as the spell began


cdef int fill_history(history_t* group, given, Arena arena) except -1:
    weights, slow = given.weights, given.weights.slow
    group.first, group.count, group.direct = given.first, given.size, given.direct
    group.cumulative, group.continuous = weights.cumulative, given.continuous
    group.excess, group.terms = given.excess, len(weights.kept)
    if group.terms % 4 or not weights.far.shape == weights.start.shape == (2, group.terms):
        raise ValueError("the far weights are not padded")
    group.kept, group.far = arena.copy(weights.kept), arena.copy(weights.far.ravel())
    group.start = arena.copy(weights.start.ravel())
    group.sums = arena.doubles((group.count + 1) * group.terms)
    if slow is not None:
        group.proxies, group.slow_terms = slow.to_slow.shape
        if group.slow_terms % 4 or slow.to_proxies.shape[1] != padded(group.proxies):
            raise ValueError("the slow weights are not padded")
        group.spell, group.proxy_kept = slow.spell, arena.copy(slow.proxy_kept)
        group.slow_loss, group.to_slow = arena.copy(slow.loss), arena.copy(slow.to_slow.ravel())
        group.to_proxies = arena.copy(slow.to_proxies.ravel())
        group.slow_sums = arena.doubles((group.count + 1) * group.slow_terms)
        group.carried = arena.doubles((group.count + 1) * padded(group.proxies))
    return 0


cdef void end_spell(history_t* group) noexcept nogil:
    cdef index_t row, k, proxies = group.proxies, terms = group.slow_terms
    cdef double* sums
    cdef double* slow
    cdef double* carried
    for row in range(group.count + 1):
        sums, slow = group.sums + row * group.terms, group.slow_sums + row * terms
        carried = group.carried + row * padded(proxies)
        for k in range(proxies):
            sums[k] -= group.proxy_kept[k] * carried[k]
        for k in range(terms):
            slow[k] -= group.slow_loss[k] * slow[k]
        accumulate(proxies, terms, sums, group.to_slow, slow, slow)
        accumulate(terms, padded(proxies), slow, group.to_proxies, NULL, carried)
        assign(sums, carried, proxies)


cdef inline void weigh_history(history_t* group, index_t step, const double* oldest,
                               double* predictor, double* corrector, double* first_predictor,
                               double* first_corrector) noexcept nogil:
    """Take in the K that leaves the near weights, and give each rule's sum over the far past."""
    cdef double impulse = step == 0
    if group.proxies and step & (group.spell - 1) == 0:
        end_spell(group)
    convolve(1, group.terms, group.kept, group.start, group.sums + group.count * group.terms,
             &impulse, first_predictor, first_corrector)
    convolve(group.count, group.terms, group.kept, group.far, group.sums, oldest, predictor,
             corrector)
