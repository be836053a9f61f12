"""Who is susceptible for the first time, and a population as it was before any infection."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fracframe.analysis.infections import infection_flows
from fracframe.analysis.subject import Subject

Number = TypeVar("Number", np.float64, np.complex128)


class Susceptibles:
    """They are told by the model's flows, and never by the sizes that its states start with."""

    def __init__(self, subject: Subject) -> None:
        self.subject, self.infected = subject, set(subject.names(subject.infected))
        self.weighs_risks = False  # whether the sizes of rates had a say, beside the flows
        self._infections = [flow for flow in infection_flows(subject) if flow.source]
        self._targets: dict[str | None, list[str]] = defaultdict(list)
        for source, target, _ in subject.ledger.inflows:
            self._targets[source].append(target or "")
        self.born = set(self._targets[None]) - self.infected
        exposed = {flow.source for flow in self._infections}
        later = self._reach(self.infected, barred=())
        self.of_population = {
            name: self._first_time([s for s in subject.states if s in members], later)
            for name, states in subject.ledger.populations.items()
            if (members := exposed.intersection(states))
        }
        naive = {state for states in self.of_population.values() for state in states}
        self.touched = self._reach(self.infected, naive) - self._reach(naive, self.infected)

    def _reach(self, start: Iterable[str], barred: Collection[str]) -> set[str]:
        found, pending = set(start), list(start)
        while pending:
            fresh = [s for s in self._targets[pending.pop()] if s not in found and s not in barred]
            found.update(fresh)
            pending += fresh
        return found

    def _first_time(self, exposed: list[str], later: set[str]) -> list[str]:
        """Of the states that can be infected, in the model's order."""
        fresh = [state for state in exposed if state not in later or state in self.born]
        if not fresh:  # as in SIS and SIRS: each infection leads back to where it came from
            exposed = [state for state in exposed if not self._wanes(state, exposed)]
            firsts: dict[str, str] = {}
            for source, target, _ in sorted(self._infections, key=self._place):
                if source in exposed:
                    firsts.setdefault(target or "", source or "")
            returning = {s for target, s in firsts.items() if s in self._recovered_into(target)}
            return [state for state in exposed if state in returning] or exposed[:1]
        earlier = exposed[: exposed.index(fresh[0])]  # as S in SIS, beside a vaccinated class
        return [s for s in earlier if self._risk(s) >= max(map(self._risk, fresh))] + fresh

    def _wanes(self, state: str, exposed: list[str]) -> bool:
        """Whether its members pass for good, with no infection, into a class at higher risk."""
        onward = self._reach([state], self.infected).intersection(exposed)
        return any(
            state not in self._reach([other], self.infected)
            and self._risk(other) > self._risk(state)
            for other in onward
        )

    def _place(self, flow: tuple[str | None, object, object]) -> int:
        return self.subject.index[flow[0] or ""]

    def _recovered_into(self, state: str) -> set[str]:
        course = self._reach([state], set(self.subject.states) - self.infected)
        exits = {target for stage in course for target in self._targets[stage]} - self.infected
        return self._reach(exits, self.infected)

    def _risk(self, state: str) -> float:
        subject, self.weighs_risks = self.subject, True
        values = subject.values(np.full(len(subject.states), subject.size))
        rates = (flow.rate for flow in self._infections if flow.source == state)
        return float(sum(subject.structure.evaluate(rate, values) for rate in rates))

    def cured(self, y0: NDArray[Number]) -> NDArray[Number]:
        """y0 with all who have been infected susceptible again. It takes complex numbers too."""
        subject, y = self.subject, y0.copy()
        for name, states in subject.ledger.populations.items():
            gone = subject.indices(state for state in states if state in self.touched)
            home = subject.indices(self.of_population.get(name, ()))
            if len(home):
                present = y[home].sum()
                shares = y[home] / present if present.real > 0 else np.arange(len(home)) == 0
                y[home] += shares * y[gone].sum()
            y[gone] = 0
        return y
