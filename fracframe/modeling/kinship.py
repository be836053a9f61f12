"""Which states of a model's equations hold members of one population."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import TypeAlias

from fracframe.formulas.nodes import Call, Name, walk
from fracframe.modeling.accounts import Accounts, repays
from fracframe.modeling.shapes import Term, grouped, net

Link: TypeAlias = tuple[str, str]


def links(accounts: Accounts, inert: Collection[str]) -> list[Link]:
    """Pairs of states of one kind. A mistake in one term should not part them."""
    found = [*_paid(accounts, inert), *_contacts(accounts, inert), *_mortal(accounts, inert)]
    return found + list(_counted(accounts, {target for _, target in found}))


def feeds(accounts: Accounts, gain: Term) -> bool:
    """Whether an uninfected state gains in proportion to itself, as a predator does."""
    infected = accounts.infected
    return bool(infected) and gain.state in gain.needs - infected and gain.value > 0


def _paid(accounts: Accounts, inert: Collection[str]) -> Iterator[Link]:
    payers = accounts.gains
    for (source, shape), terms in grouped(payers, lambda t: (payers[t], t.shape)).items():
        losses = accounts.losses.get(shape, {}).get(source or "")
        if source is None or not losses:
            continue
        claimed: list[Term] = []
        by_state = grouped(terms, lambda term: term.state)
        for state in sorted(by_state, key=lambda state: state in inert):
            gains = by_state[state]
            if state in inert:
                linked = not _is_tally(gains, losses, claimed)
            elif shape < 0:
                linked = any(repays(gain, losses) for gain in gains if gain.value > 0)
            else:
                linked = any(map(accounts.is_mirrored, gains)) or not _eats(accounts, gains, source)
            if linked:
                claimed += gains
                yield source, state


def _eats(accounts: Accounts, gains: Sequence[Term], prey: str) -> bool:
    """Whether the gain is a predator's, for itself or for the class that its young join."""
    infected = accounts.infected
    breeds = bool(infected) and infected.isdisjoint([gains[0].state, prey])
    return breeds or any(feeds(accounts, gain) for gain in gains)


def _is_tally(gains: Sequence[Term], losses: Sequence[Term], claimed: Sequence[Term]) -> bool:
    """Whether a state that nothing depends on only counts what others gain, or sums a state."""
    owed = [loss for loss in losses if any(loss.parameters <= gain.parameters for gain in gains)]
    taken = [gain for gain in claimed if any(loss.parameters <= gain.parameters for loss in owed)]
    sums = all(gain.linear_in and gain.rate == {"1"} for gain in gains) and not owed
    return sums or (bool(taken) and not net([*owed, *taken]))


def _contacts(accounts: Accounts, inert: Collection[str]) -> Iterator[Link]:
    """Gains that nobody pays for: those infected at b*S*I come from S, even so."""
    infected = accounts.infected
    for gain, payer in accounts.gains.items():
        if payer is not None or gain.value < 0:
            continue
        others = gain.needs - infected
        if (
            gain.state in infected
            and gain.shape > 0
            and len(others) == 1
            and gain.inputs & infected
        ):
            yield min(others), gain.state
        elif gain.state in inert and gain.linear_in and gain.rate != {"1"}:
            yield gain.linear_in, gain.state
        elif gain.shape > 0 and gain.state not in inert:  # a loss with the wrong sign
            twins = (twin.state for twin in accounts.twins(gain) if twin.state in twin.needs)
            yield from ((state, gain.state) for state in twins if state not in infected)


def _mortal(accounts: Accounts, inert: Collection[str]) -> Iterator[Link]:
    """A state that gains from another, and dies at the same rate, is of its kind."""
    deaths = {
        state: {t.parameters for t in terms if t.own and t.value < 0 and t.parameters}
        for state, terms in accounts.of_state.items()
    }
    for gain in accounts.gains:
        source = gain.linear_in
        if source and gain.value > 0 and deaths[gain.state] & deaths.get(source, set()):
            yield source, gain.state


def _counted(accounts: Accounts, fed: Collection[str]) -> Iterator[Link]:
    """So is one that is counted with it in a total, such as N = S + I + R."""
    unfed = [g for g in accounts.gains if g.linear_in and g.value > 0 and g.state not in fed]
    structure = accounts.structure
    roots = (*structure.definitions.values(), *structure.equations.values()) if unfed else ()
    for node in (node for root in roots for node in walk(root)):
        if isinstance(node, Call) and node.op == "sum":
            names = {part.name for part in node.args if isinstance(part, Name)}
            whole = len(names) == len(node.args) and names <= set(structure.states)
            if whole and names - accounts.infected:
                pairs = ((gain.linear_in or "", gain.state) for gain in unfed)
                yield from (pair for pair in pairs if names.issuperset(pair))
