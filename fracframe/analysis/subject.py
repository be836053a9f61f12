"""A model at given parameter values, as every analysis sees it."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fracframe.analysis.slopes import is_smooth, one_sided, positive_side
from fracframe.analysis.waiting import Transit, lags_in, with_delayed_flows
from fracframe.formulas.nodes import TIME, Node, Number, names_in
from fracframe.modeling.changes import initial_changes
from fracframe.modeling.ledger import Ledger
from fracframe.modeling.model import Bound, Model, bind, compiled_of, structure_of
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.modeling.structure import Structure
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, Indices

if TYPE_CHECKING:
    from fracframe import _core

Parameters: TypeAlias = Mapping[str, object] | None
Initial: TypeAlias = Mapping[str, float] | None

_SAMPLE_TIMES = np.geomspace(0.1, 1000, 12)


def derived_constants(structure: Structure, changed: Container[str] = ()) -> dict[str, Node]:
    """Those that follow others, each after any definitions that it goes through."""
    found: dict[str, Node] = {}
    for name, node in structure.constants.items():
        if name not in changed and not isinstance(node, Number):
            found |= structure.needed_by([node]) | {name: node}
    return found


class Subject:
    def __init__(
        self, model: Model, parameters: Parameters = None, initial: Initial = None
    ) -> None:
        self.model, self.constants, self.y0, self.changed = bind(model, parameters, initial)
        self.given, self.structure = model, structure_of(self.model)
        self.initial = {} if initial is None else initial_changes(self.structure, initial)
        self.states = self.structure.states
        self.index = self.structure.places
        self.lags = np.array(self.structure.lags(self.constants))
        self.steady = compiled_of(self.model).autonomous
        self.size = float(np.abs(self.y0).max()) or 1.0

    def at(self, parameter: str, value: float) -> Subject:
        return Subject(self.model, {**self.changed, parameter: value}, self.initial)

    def alike(self, bound: Bound) -> Subject:
        """At other values, for which the terms are known to play the same parts."""
        other = Subject(self.model, bound.changed, self.by_name(bound.y0))
        other.ledger, other.infected = self.ledger, self.infected
        return other

    def with_lags(self, lags: Floats) -> Subject:
        """With every rate as it is."""
        other = copy.copy(self)
        other.lags = lags
        return other

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(with_delayed_flows(self.structure, self.constants), self.constants, self.y0)

    @property
    def delayed(self) -> bool:
        return bool(self.lags.any())

    @cached_property
    def transit(self) -> Transit:
        return Transit(self.structure, self.constants, self.y0)

    @cached_property
    def any_state(self) -> Floats:
        return self.size * np.random.default_rng(0).uniform(0.1, 1, len(self.states))

    @cached_property
    def waiting(self) -> Indices:
        """The states that only hold up a flow: they lose, a lag later, just what they gain."""
        if not self.delayed:
            return np.arange(0)
        held = -self.transit.at(self.any_state)
        return np.flatnonzero(np.abs(self.f(self.any_state)) * self.lags.max() < 1e-13 * held)

    def waits_in(self, places: Indices, invariants: Floats) -> bool:
        """Whether these totals of these states leave out some who are in a delayed flow."""
        if not (self.delayed and len(invariants)):
            return False
        owed = np.nan_to_num(self.transit.at(self.any_state))[places]
        return bool(np.abs(invariants @ owed).max() > 1e-9 * np.abs(owed).max())

    @cached_property
    def has_waiting_totals(self) -> bool:
        """Whether equilibria depend on the lags, though no rate does."""
        idle = self.indices(self.ledger.inert)
        places = np.union1d(np.setdiff1d(np.arange(len(self.states)), idle), self.waiting)
        return self.waits_in(places, self.invariants(places, self.any_state))

    @property
    def varying(self) -> list[str]:
        """The states whose rates depend on time."""
        rates = zip(self.states, self.structure.rhs, strict=True)
        return [name for name, node in rates if TIME in self.structure.inputs_of(node)]

    @property
    def forcing(self) -> str:
        """The parameters and definitions that hold t, for a message."""
        structure = self.structure
        own = (
            k for k, node in structure.needed_by(structure.rhs).items() if TIME in names_in(node)
        )
        names = [name for name in own if name not in structure.sums]
        return f"what varies ({listing(names)})" if names else "what varies"

    def undefined(self) -> str:
        """What to say of rates that are NaN wherever they are tried; nothing if there are none."""
        times = [0.0] if self.steady else _SAMPLE_TIMES
        points = (self.y0, self.any_state, 1e-3 * self.any_state)
        never = np.ones(len(self.states), dtype=bool)
        for y, t in product(points, times):
            if not (never := never & np.isnan(self.f(y, t))).any():
                return ""
        return (
            f"The rate of change of {listing(self.names(np.flatnonzero(never)))} is NaN at these "
            "parameters. Look for 0/0, or for a root, power or logarithm of a negative number."
        )

    def require_defined(self) -> None:
        if message := self.undefined():
            raise InputError(message)

    def require_steady(self) -> None:
        self.require_defined()
        if not self.steady:
            raise InputError(
                f"The rates of {listing(self.varying)} depend on time, so there are no equilibria. "
                f"Set {self.forcing} to numbers."
            )

    @cached_property
    def named_infected(self) -> tuple[str, ...]:
        if not self.structure.infected:
            raise InputError(
                f"{self.model.name} has no infected states, which this analysis needs. Add them to "
                'the model, as in infected = ["E", "I"], or give --infected E,I. A sub-model must '
                "keep some."
            )
        return self.structure.infected

    @cached_property
    def infected(self) -> Indices:
        """Those named, and those that are reached only through infection and bring it back."""
        self.require_defined()
        found = list(self.named_infected)
        while self._gains_without(found, ()).any() and (more := self._carriers(found)):
            found += more
        while self.structure.delays and (more := self._incubating(found)):
            found += more
        return self.indices(found)

    def _incubating(self, infected: list[str]) -> list[str]:
        """Other states from which a delayed flow brings those that were infected earlier."""
        values, structure = self.values(self.any_state), self.structure
        sources = (
            source
            for source, target, rate in self.ledger.inflows
            if source and source not in infected and target in infected and lags_in(structure, rate)
            if np.nan_to_num(structure.evaluate(rate, {**values, source: 0.0}))
            if any(flow.target == source and flow.source for flow in self.ledger.inflows)
        )
        return list(dict.fromkeys(sources))

    def _gains_without(self, infected: list[str], others: Iterable[str]) -> Floats:
        """The size of the infected states' rates, when they and the others are empty."""
        y = np.full(len(self.states), self.size)
        y[self.indices([*infected, *others])] = 0
        rates = [self.f(y, t) for t in ([0.0] if self.steady else _SAMPLE_TIMES)]
        return np.asarray(np.fmax.reduce(np.abs(rates), initial=0)[self.indices(infected)])

    def _carriers(self, infected: list[str]) -> list[str]:
        """Other states that relapse or infect. Each is tried with the harmless ones present."""
        empty = self._after_infection(infected)
        quiet, found = self._gains_without(infected, empty) == 0, []
        for state in list(empty):
            rest = [name for name in empty if name != state]
            if self._gains_without(infected, rest)[quiet].any():
                found.append(state)
            else:
                empty = rest
        return found

    def _after_infection(self, infected: list[str]) -> list[str]:
        """The uninfected states that fill only once there has been infection."""
        inflows, feeders = self.ledger.inflows, defaultdict[str | None, set[str]](set)
        for source, target, rate in inflows:
            feeders[target] |= {source} if source else self.structure.inputs_of(rate) or {TIME}
        caught = {
            flow.source
            for flow in inflows
            if flow.target in infected and self.structure.inputs_of(flow.rate) & set(infected)
        }
        later = {name for name in self.states if name in feeders and name not in infected}
        for states in self.ledger.populations.values():  # the first is the susceptible one
            later -= caught.intersection([name for name in states if name not in infected][:1])
        while fed := {name for name in later if feeders[name] - later - set(infected)}:
            later -= fed
        return [name for name in self.states if name in later]

    @cached_property
    def uninfected(self) -> Indices:
        healthy = np.ones(len(self.states), dtype=bool)
        healthy[self.infected] = False
        return np.flatnonzero(healthy)

    def indices(self, names: Iterable[str]) -> Indices:
        return np.array([self.index[name] for name in names], dtype=np.intp)

    def names(self, indices: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.states[index] for index in indices)

    def by_name(self, y: Floats) -> dict[str, float]:
        return dict(zip(self.states, y.tolist(), strict=True))

    @cached_property
    def _system(self) -> _core.System:
        return compiled_of(self.model).system(self.constants)

    @cached_property
    def _f(self) -> _core.Function:
        return compiled_of(self.model).system(self.constants, jacobian=False).f

    def f(self, y: Floats, t: float = 0.0) -> Floats:
        return np.asarray(self._f(t, y))

    def jacobian(self, y: Floats) -> Floats:
        """One-sided in the empty states; see `one_sided` for the entries that are not finite."""
        if y.all() or (is_smooth(self.structure) and np.isfinite(self.f(y)).all()):
            return dense_jacobian(self._system, 0.0, y)
        values = self.values(y)
        program = positive_side(self.structure, self.structure.rhs, values)
        return one_sided(program, values, self.states, self.states)

    def values(self, y: Floats) -> dict[str, float]:
        return {**self.constants, **self.by_name(y), TIME: 0.0}

    def state_seeds(self, indices: Indices) -> dict[str, Floats]:
        return dict(zip(self.names(indices), np.eye(len(indices)), strict=True))

    @cached_property
    def faint_rate(self) -> float:
        """A rate that is slow for this model. Beside it, rounding in a sum of rates is nothing."""
        rates = np.nan_to_num(self.f(np.full(len(self.states), self.size)))
        return 1e-3 * min(float(np.abs(rates).max()) / self.size, 1.0) or 1e-3

    def invariants(self, indices: Indices, around: Floats) -> Floats:
        """Orthonormal rows c with c @ f = 0, while only these states leave `around`."""

        def rates(x: Floats) -> Floats:
            y = around.copy()
            y[indices] = x
            return self.f(y)[indices]

        return self.conserved_by(rates, len(indices))

    def closed_populations(self, places: Indices, invariants: Floats) -> Iterator[tuple[str, ...]]:
        """The states among `places` of each population that keeps its size."""
        names = self.names(places)
        for states in self.ledger.populations.values():
            ones = np.isin(names, states).astype(float)
            if ones.any() and np.allclose(invariants.T @ (invariants @ ones), ones):
                yield tuple(name for name in names if name in states)

    def conserved_by(self, rates: Callable[[Floats], Floats], count: int) -> Floats:
        """The same, for any rates of `count` of the model's states."""
        levels = self.size * np.geomspace(1e-6, 1, count + 8)[:, None]
        points = levels * np.random.default_rng(0).uniform(0.1, 1, (count + 8, count))
        samples = np.nan_to_num([rates(point) for point in points], posinf=0, neginf=0)
        samples /= np.abs(samples).max(axis=1, initial=0, keepdims=True) + self.faint_rate * levels
        _, singular, rows = np.linalg.svd(samples, full_matrices=False)
        return np.asarray(rows[singular < 1e-11])
