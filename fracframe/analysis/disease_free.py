"""The disease-free state."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from fracframe.analysis.infections import infection_flows
from fracframe.analysis.subject import Subject
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, Indices

_UNBOUNDED = 1e13  # times the initial population


class DiseaseFree(NamedTuple):
    """`y` is what an infection invades. Its `free` states are at rest; the others as they began."""

    y: Floats
    free: Indices
    resting: Floats | None  # the equilibrium, which may hold no susceptibles or not exist
    note: str


def disease_free(subject: Subject) -> DiseaseFree:
    subject.require_steady()
    start, free = np.asarray(cured(subject, subject.y0), dtype=float), subject.uninfected
    _require_no_import(subject, start)
    unheld = moving = np.setdiff1d(free, subject.indices(subject.ledger.inert))
    first = y = relaxed(subject, start, moving)
    limit, held = 1e-3 * _UNBOUNDED * (np.abs(start).sum() or 1.0), []
    susceptible, flows = _susceptible(subject), subject.ledger.flows
    born = {flow.target for flow in flows if flow.source is None}
    for name, states in subject.ledger.populations.items():
        members, exposed = subject.indices(states), subject.indices(set(states) & susceptible)
        if len(exposed) and born.isdisjoint(states):  # the main class must last, not just any
            exposed = exposed[[start[exposed].argmax()]]
        if y[members].sum() > limit or (y[exposed].sum() < 1e-9 * start[exposed].sum()):
            held.append(name)
            moving = np.setdiff1d(moving, members)
    if held:
        y = relaxed(subject, start, moving)
        if y.sum() > limit:  # what is held feeds another without end
            y, moving = start, moving[:0]
    _require_no_import(subject, y)
    note = (
        f"Without the disease, {listing(held)} settles at no state with susceptibles, so its "
        "initial population stands in."
    )
    bounded = np.abs(first).sum() < limit
    if bounded and (sinks := _filled_sinks(subject, start, first)):
        first = relaxed(subject, start, np.union1d(unheld, subject.indices(sinks)))
    return DiseaseFree(y, moving, first if bounded else None, note if held else "")


def _filled_sinks(subject: Subject, start: Floats, rest: Floats) -> list[str]:
    """The states that nothing depends on, which gain on the way to rest and no longer there."""
    before, after = subject.by_name(subject.f(start)), subject.by_name(subject.f(rest))
    return [s for s in subject.states if s in subject.ledger.inert and before[s] and not after[s]]


def cured(subject: Subject, y0: Any) -> Any:
    """y0 with all who have been infected susceptible again. It takes complex numbers too."""
    infected, susceptible = set(subject.names(subject.infected)), _susceptible(subject)
    touched = _downstream(subject, infected, susceptible)
    y = np.array(y0)
    for states in subject.ledger.populations.values():
        gone = subject.indices(state for state in states if state in touched)
        home = subject.indices(state for state in states if state in susceptible)
        if len(home):
            shares = y[home] / y[home].sum() if y[home].sum().real > 0 else 1 / len(home)
            y[home] += shares * y[gone].sum()
        y[gone] = 0
    return y


def _susceptible(subject: Subject) -> set[str]:
    """The states that are infected without having been so before."""
    infected, flows = set(subject.names(subject.infected)), subject.ledger.flows
    exposed = {flow.source for flow in infection_flows(subject) if flow.source}
    recovered = {flow.target for flow in flows if flow.source in infected}
    first_time = set[str]()
    for states in subject.ledger.populations.values():
        own = exposed.intersection(states)
        fresh = own - recovered
        largest = sorted(own, key=lambda state: -subject.y0[subject.index[state]])[:1]
        born = {flow.target for flow in flows if flow.source is None}
        first_time |= (fresh | (own & born) | set(largest)) if fresh else _likeliest(subject, own)
    return first_time


def _likeliest(subject: Subject, exposed: set[str]) -> set[str]:
    """Where the recovered return to every exposed state, as in SIS: those that start occupied."""
    return {state for state in exposed if subject.y0[subject.index[state]] > 0} or exposed


def _downstream(subject: Subject, infected: set[str], susceptible: set[str]) -> set[str]:
    """The infected states, and those that are reached only through them."""
    targets = defaultdict(list)
    for source, target, _ in subject.ledger.flows:
        targets[source].append(target)

    def reach(start: set[Any], barred: set[str]) -> set[str]:
        found, pending = set(start), list(start)
        while pending:
            fresh = set(targets[pending.pop()]) - found - barred - {None}
            found |= fresh
            pending += fresh
        return found

    return reach(infected, susceptible) - reach(susceptible, infected)


def _require_no_import(subject: Subject, y: Floats) -> None:
    rates = subject.f(y)[subject.infected]
    if not np.isfinite(rates).all():
        raise InputError("The rates are not finite without infection. Look for a division by zero.")
    if gaining := subject.names(subject.infected[np.abs(rates) > 1e-14 * np.abs(y).max()]):
        raise InputError(
            f"There is no disease-free state, and so no R0: {listing(gaining)} changes even when "
            "nobody is infected. Remove the term that imports infection, or check its factors."
        )


def pinned_matrix(jacobian: Floats, invariants: Floats) -> tuple[Floats, float]:
    """-J, made regular along what is conserved, and the rate at which that is pinned."""
    rate = float(np.abs(jacobian).max(initial=0)) or 1.0
    return rate * invariants.T @ invariants - jacobian, rate


def relaxed(subject: Subject, start: Floats, moving: Indices) -> Floats:
    """Where the `moving` states come to rest: implicit steps that grow into Newton's method."""
    y = start.copy()
    if not subject.f(y)[moving].any():
        return y
    invariants, step = subject.invariants(moving, y), 0.0
    limit = _UNBOUNDED * (np.abs(start).sum() or 1.0)
    for _ in range(600):
        matrix, rate = pinned_matrix(subject.jacobian(y)[np.ix_(moving, moving)], invariants)
        step = step or 0.1 / rate
        change = np.linalg.solve(matrix + np.eye(len(moving)) / step, subject.f(y)[moving])
        size = np.abs(y).max()
        if not (y[moving] + change >= np.minimum(y[moving], 0) - 1e-13 * size).all():
            step /= 3
            continue
        y[moving] += change
        if y.sum() > limit or (
            step * rate > 1e13 and np.abs(change).max() <= 1e-14 * size + 1e-200
        ):
            y[np.abs(y) < 1e-15 * max(size, np.abs(start).max())] = 0
            return y
        step = min(step * 10, 1e100)
    raise InputError(
        "The model does not settle without the disease, so R0 has no state to refer to."
    )
