"""The disease-free state: where the model goes without its disease, or else a named convention."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fracframe.analysis.healthy import Fate, Groups, Healthy
from fracframe.analysis.periodic import Period, common_period, settled_orbit
from fracframe.analysis.subject import Subject
from fracframe.analysis.susceptibles import Susceptibles
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, Indices

_GONE = 1e-9  # of the initial size
_HUGE = 1e150
_NOTES = {
    Fate.CYCLES: "Without the disease the model keeps oscillating. By convention, R0 is taken at "
    "the equilibrium that it goes round.",
    Fate.INVADABLE: "A state that starts at 0 is left there by convention, though it would grow. "
    "Give it an initial value to have R0 in its presence.",
}


class ImportedInfectionError(InputError):
    """The model has no disease-free state."""


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    """`y` is what an infection invades; with a `period`, at t = 0."""

    y: Floats
    healthy: Healthy | None  # the equations that y solves; the other states are as they began
    resting: Floats | None  # the equilibrium, which differs from y only under a convention
    note: str  # names any convention
    period: Period | None
    susceptibles: Susceptibles


def disease_free(subject: Subject) -> DiseaseFree:
    search = _Search(subject)
    moving = np.array(
        [i for i in subject.uninfected if subject.states[i] not in subject.ledger.inert], np.intp
    )
    y, healthy, fate = search.settle(moving)
    if fate is not Fate.RUNS_AWAY and (sinks := search.filled_sinks(y)):
        moving = np.union1d(moving, subject.indices(sinks))
        y, healthy, fate = search.settle(moving)
    resting = None if fate is Fate.RUNS_AWAY else y
    notes, kept = list[str](), list[str]()
    while fate is Fate.RUNS_AWAY or (y != search.start).any():
        if fresh := [name for name in search.unsteady(y, fate) if name not in kept]:
            verb = "grows without end" if fate is Fate.RUNS_AWAY else "dies out"
            notes.append(
                f"Without the disease, {listing(fresh)} {verb}. By convention, R0 is taken at its "
                "initial population, in the shares that it settles to."
            )
            kept += fresh
        elif held := search.drained(y, fate, moving):
            notes.append(
                f"Without the disease, {listing(held)} settles at no state with "
                f"{listing(held.values())}. By convention, its initial population stands in: R0 is "
                "that of an outbreak at the start."
            )
            moving = np.setdiff1d(moving, search.members(list(held)))
        else:
            break
        moving, groups = search.groups(kept, moving)
        y, healthy, fate = search.settle(moving, groups)
    if (y != search.start).any():
        require_no_import(subject, y)
    note = " ".join([*notes, _NOTES.get(fate, "")]).strip()
    return DiseaseFree(y, healthy, resting, note, search.period, search.susceptibles)


class _Search:
    def __init__(self, subject: Subject) -> None:
        self.subject, self.populations = subject, subject.ledger.populations
        self.period = None if subject.steady else common_period(subject)
        self.susceptibles = Susceptibles(subject)
        self.start = self.susceptibles.cured(subject.y0)
        require_no_import(subject, self.start)

    def members(self, populations: list[str]) -> Indices:
        return self.subject.indices(s for name in populations for s in self.populations[name])

    def settle(self, moving: Indices, kept: Groups = ()) -> tuple[Floats, Healthy | None, Fate]:
        y = self.start.copy()
        if not len(moving):
            return y, None, Fate.RESTS
        healthy = Healthy(self.subject, self.start, moving, kept)
        if self.period is None or healthy.steady:
            y[moving], fate = healthy.settle()
        else:
            y[moving], fate = settled_orbit(healthy, self.period.length)
        bounded = np.nan_to_num(y).clip(-_HUGE, _HUGE) if fate is Fate.RUNS_AWAY else y
        return bounded, healthy, fate

    def filled_sinks(self, rest: Floats) -> list[str]:
        """The states that nothing depends on, which gain on the way to rest and no longer there."""
        subject = self.subject
        if not subject.ledger.inert or np.array_equal(rest, self.start):
            return []
        on_the_way = np.where(self.start == rest, rest, (self.start + rest) / 2)
        filled = (subject.f(on_the_way) != 0) & (np.nan_to_num(subject.f(rest)) == 0)
        gaining = subject.names(np.intersect1d(np.flatnonzero(filled), subject.uninfected))
        return [state for state in gaining if state in subject.ledger.inert]

    def unsteady(self, y: Floats, fate: Fate) -> list[str]:
        """The populations that grow without end, or whose dying out leaves R0 with no meaning."""
        subject, of_population = self.subject, self.susceptibles.of_population
        living = np.ones(len(y))  # where there are births, a state that only fills is the dead
        for states in self.populations.values():
            if fate is Fate.RUNS_AWAY or not self.susceptibles.born.isdisjoint(states):
                living[subject.indices(subject.ledger.inert.intersection(states))] = 0
        before, after = (
            {name: (state * living)[self.members([name])].sum() for name in self.populations}
            for state in (self.start, np.abs(y))
        )
        if fate is Fate.RUNS_AWAY:
            factors = {name: after[name] / (before[name] or subject.size) for name in after}
            least = max(np.sqrt(max(factors.values())), 1 + 1e-6)
            return [name for name in after if factors[name] >= least]
        gone = [name for name in of_population if after[name] < _GONE * before[name]]
        if not gone or len(gone) == len(of_population) or not np.isfinite(subject.f(y)).all():
            return gone
        return [name for name in gone if self.susceptibles.born.isdisjoint(self.populations[name])]

    def drained(self, y: Floats, fate: Fate, moving: Indices) -> dict[str, str]:
        """The populations with no births whose first susceptible class empties, and that class."""
        subject, found = self.subject, {}
        free = set(subject.names(moving))
        for name, states in self.populations.items():
            if free.isdisjoint(states):
                continue
            if fate is Fate.RUNS_AWAY:
                found[name] = "steady rates"
            elif self.susceptibles.born.isdisjoint(states):
                naive = subject.indices(self.susceptibles.of_population.get(name, ()))
                for first in naive[self.start[naive] > 0][:1]:
                    if y[first] < _GONE * self.start[first]:
                        found[name] = f"susceptibles in {subject.states[first]}"
        return found

    def groups(self, kept: list[str], moving: Indices) -> tuple[Indices, Groups]:
        """The moving members of each kept population. One that is alone has no shares to move."""
        groups = []
        for name in kept:
            members = np.intersect1d(self.members([name]), moving)
            if len(members) > 1 and self.start[members].any():
                groups.append(self.subject.names(members))
            else:
                moving = np.setdiff1d(moving, members)
        return moving, tuple(groups)


def require_no_import(subject: Subject, y: Floats) -> None:
    times = [0.0] if subject.steady else np.geomspace(0.1, 1000, 40)
    rates = np.abs([subject.f(y, t)[subject.infected] for t in times]).max(axis=0)
    if np.isinf(rates).any():
        raise InputError("The rates are not finite without infection. Look for a division by zero.")
    if gaining := subject.names(subject.infected[rates > 1e-14 * np.abs(y).max()]):
        raise ImportedInfectionError(
            f"There is no disease-free state, and so no R0: {listing(gaining)} changes even when "
            "nobody is infected. Remove the term that imports infection, or check its factors."
        )
