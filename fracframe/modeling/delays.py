"""A model's delays, traced back to delays of its states."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from fracframe.formulas.lags import Delay
from fracframe.formulas.nodes import TIME, Name, Node, names_in, product, substitute, total
from fracframe.support.errors import InputError

MAX_DELAYS = 20_000


def traced_back(
    asked: Mapping[str, Delay], definitions: Mapping[str, Node]
) -> tuple[dict[str, Delay], dict[str, Node]]:
    """The delays of states, and a formula in those for each delay of a definition."""
    of_states, formulas, known = {}, {}, dict(asked)
    pending = list(asked.values())[::-1]

    def earlier(name: str, lag: Node) -> Node:
        inner = known.get(name)
        delay = Delay(name, lag) if inner is None else Delay(inner.of, total(inner.lag, lag))
        if name == TIME:
            return delay.time
        if delay.name not in known:
            known[delay.name] = delay
            pending.append(delay)
        return Name(delay.name)

    varying = {TIME, *definitions}
    while pending:
        if len(known) > MAX_DELAYS:
            raise InputError(f"Written out, the delays pass the limit of {MAX_DELAYS:,}.")
        delay = pending.pop()
        formula = definitions[delay.of]
        if formula == Name(delay.of):
            of_states[delay.name] = delay
        else:
            used = sorted(names_in(formula) & varying)
            formulas[delay.name] = substitute(formula, {x: earlier(x, delay.lag) for x in used})
    return of_states, formulas


def past_inputs(delays: Collection[str]) -> list[str]:
    """The inputs that the core fills in: for each delay a share of the present, and the rest."""
    return [f"{part} of {name}" for name in delays for part in ("share", "rest")]


def as_read(delays: Mapping[str, Delay]) -> dict[str, Node]:
    """Each delay in terms of those. A lag within the step has its share in the Jacobian."""
    inputs = map(Name, past_inputs(delays))
    return {
        name: total(product(next(inputs), Name(delay.of)), next(inputs))
        for name, delay in delays.items()
    }
