"""Delayed flows: who passes them on, and how many are on their way at a time."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from fracframe.analysis.slopes import Program, Values, gradients, values_of
from fracframe.formulas.nodes import TIME, Node, names_in, negative, product, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import Monomial, monomials, unsigned, written_terms
from fracframe.modeling.structure import Flow, Structure
from fracframe.support.validation import Floats

_GAUSS_POINTS = 48


@lru_cache(maxsize=16)
def _lags_by_name(structure: Structure) -> dict[str, frozenset[Node]]:
    found = {name: frozenset([delay.lag]) for name, delay in structure.delays.items()}
    for name, node in structure.definitions.items() if found else ():
        if lags := frozenset().union(*(found.get(used, ()) for used in names_in(node))):
            found[name] = lags
    return found


def lags_in(structure: Structure, node: Node) -> frozenset[Node]:
    """The lags at which a formula reads the past, through any definitions."""
    known = _lags_by_name(structure)
    return frozenset().union(*(known.get(name, ()) for name in (names_in(node) if known else ())))


def apart(structure: Structure, nodes: list[Node]) -> Program:
    """These formulas with the delays as inputs of their own, and not as their states."""
    needed = structure.needed_by(nodes)
    return Program({k: node for k, node in needed.items() if k not in structure.delays}, nodes)


def with_delayed_flows(structure: Structure, constants: Mapping[str, float]) -> Structure:
    """The model with each delayed term that one equation loses, and others gain, as a flow.

    Once the lags are dropped, nothing tells such a term from the flow that it repeats.
    """
    delayed = [
        (state, term)
        for state, equation in structure.equations.items()
        for term in written_terms(equation)
        if lags_in(structure, term)
    ]
    if not delayed:
        return structure
    inputs = (*structure.states, *structure.delays, TIME)
    points = np.random.default_rng(0).uniform(0.5, 1.5, (len(inputs), 2))
    values = {**constants, **dict(zip(inputs, points, strict=True))}
    sizes = values_of(apart(structure, [term for _, term in delayed]), values)
    multiples = defaultdict[str, list[tuple[str, Node, float]]](list)
    for (state, term), (first, second) in zip(delayed, sizes.tolist(), strict=True):
        if second and math.isfinite(first / second):
            multiples[f"{first / second:.9g}"].append((state, term, first))
    flows, moved = [], set()
    for alike in multiples.values():
        losers, rates = {state for state, _, rate in alike if rate < 0}, [one[2] for one in alike]
        gains = [(state, term) for state, term, rate in alike if rate > 0]
        balanced = abs(sum(rates)) < 1e-11 * max(rates)
        if balanced and len(losers) == 1 and losers.isdisjoint(state for state, _ in gains):
            flows += [Flow(min(losers), state, term) for state, term in gains]
            moved |= {one[:2] for one in alike}
    twin = copy.copy(structure)
    twin.flows = (*structure.flows, *flows)
    twin.equations = {
        state: total(*(term for term in written_terms(equation) if (state, term) not in moved))
        for state, equation in structure.equations.items()
    }
    return twin


def opposite(term: Node) -> Node:
    sign, size = unsigned(term)
    return size if sign < 0 else negative(size)


@lru_cache(maxsize=16)
def delayed_terms(structure: Structure) -> list[list[tuple[Node, Node]]]:
    """For each state, the lag and the formula of each term of its rate that reads the past."""
    expanded: dict[str, list[Monomial]] = {}

    def terms(node: Node) -> list[Monomial]:
        return monomials(node, expanded, lambda part: not lags_in(structure, part))

    def delayed(rate: Node) -> Iterator[tuple[Node, Node]]:
        for term in terms(rate):
            if lags := lags_in(structure, node := term.node()):
                yield min(lags, key=as_text), node

    for name, node in structure.definitions.items():
        if name in _lags_by_name(structure) and name not in structure.delays:
            expanded[name] = terms(node)
    return [list(delayed(rate)) if lags_in(structure, rate) else [] for rate in structure.rhs]


class Transit:
    """What each state is still to gain by its delayed terms, less what it is still to lose.

    Under d/dt, a total that is conserved when the lags are dropped is conserved with this added.
    """

    def __init__(self, structure: Structure, constants: Mapping[str, float], y0: Floats) -> None:
        self._structure, self._constants, self._y0 = structure, constants, y0
        self._terms = delayed_terms(structure)
        nodes = [total(*(product(*pair) for pair in terms)) for terms in self._terms]
        self._program = Program(structure.needed_by(nodes), nodes)

    def _values(self, y: Floats) -> Values:
        return {**self._constants, **dict(zip(self._structure.states, y, strict=True)), TIME: 0.0}

    def at(self, y: Floats) -> Floats:
        """When the states have long been at y."""
        return values_of(self._program, self._values(y))

    def slopes(self, y: Floats) -> Floats:
        seeds = dict(zip(self._structure.states, np.eye(len(y)), strict=True))
        return gradients(self._program, self._values(y), seeds)

    def at_the_start(self, index: int, decay: float = 0.0) -> float:
        """Of one state, by the history. Those who are to leave it die meanwhile at `decay`."""
        structure, owed = self._structure, 0.0
        shares, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        for lag, term in self._terms[index]:
            length = float(structure.evaluate(lag, self._constants))
            t = length * (shares + 1) / 2
            values = {**self._values(self._y0), TIME: t}
            for name in structure.needed_by([term]).keys() & structure.delays.keys():
                state, own = structure.delays[name]
                before = t - structure.evaluate(own, self._constants)
                values[name] = history_of(structure, state, values, before)
            rates = structure.evaluate(term, values) * np.exp(decay * t)
            owed += length / 2 * float(weights @ rates)
        return owed


def history_of(structure: Structure, state: str, start: Values, times: Floats) -> Floats:
    """A state at times before the start, from the constants and the initial values in `start`."""
    if state not in structure.history:
        return np.full(len(times), start[state])
    values = structure.evaluate(structure.history[state], {**start, TIME: np.minimum(times, 0)})
    return np.broadcast_to(values, len(times))
