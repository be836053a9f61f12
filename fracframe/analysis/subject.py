"""A model at given parameter values, as every analysis sees it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Node
from fracframe.modeling.ledger import Ledger
from fracframe.modeling.model import Model, bind, compiled_of, structure_of
from fracframe.modeling.sparsity import dense_jacobian
from fracframe.support.errors import InputError, listing
from fracframe.support.validation import Floats, Indices


class Subject:
    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self.constants, self.y0, self.changed = bind(model, parameters, initial)
        self.given, self.initial = model, dict(initial or {})
        self.structure = structure_of(self.model)
        self.states = self.structure.states
        self.index = {name: index for index, name in enumerate(self.states)}
        self.ledger = Ledger(self.structure, self.constants, self.y0)

    def at(self, parameter: str, value: float) -> Subject:
        return Subject(self.model, {**self.changed, parameter: value}, self.initial)

    def require_steady(self) -> None:
        if not compiled_of(self.model).autonomous:
            varying = [
                name
                for name, node in zip(self.states, self.structure.rhs, strict=True)
                if TIME in self.structure.inputs_of(node)
            ]
            raise InputError(
                f"The rates of {listing(varying)} depend on time, so there are no equilibria and "
                "no R0. Set the parameters that vary to numbers."
            )

    @cached_property
    def named_infected(self) -> tuple[str, ...]:
        if not self.structure.infected:
            raise InputError(
                f"{self.model.name} does not name its infected states, which this analysis needs. "
                'Add them to the model, as in infected = ["E", "I"].'
            )
        return self.structure.infected

    @cached_property
    def infected(self) -> Indices:
        """Those named, and those that are reached only through infection and relapse into it."""
        named, flows = set(self.named_infected), self.ledger.flows
        sources = defaultdict(set)
        for flow in flows:
            sources[flow.target].add(flow.source)
        dormant = (set(self.states) & sources.keys()) - named
        for states in self.ledger.populations.values():  # the largest is the susceptible one
            dormant -= set(sorted(set(states) - named, key=lambda s: self.y0[self.index[s]])[-1:])
        while fed := {state for state in dormant if sources[state] - dormant - named}:
            dormant -= fed
        spontaneous = [
            flow
            for flow in flows
            if flow.source in dormant and not self.structure.inputs_of(flow.rate) & named
        ]
        found = set(named)
        while more := {str(flow.source) for flow in spontaneous if flow.target in found} - found:
            found |= more
        return self.indices([*self.named_infected, *(s for s in self.states if s in found - named)])

    @cached_property
    def uninfected(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.states)), self.infected)

    def indices(self, names: Iterable[str]) -> Indices:
        return np.array([self.index[name] for name in names], dtype=np.intp)

    def names(self, indices: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.states[index] for index in indices)

    def by_name(self, y: Floats) -> dict[str, float]:
        return dict(zip(self.states, y.tolist(), strict=True))

    @cached_property
    def _system(self) -> Any:
        return compiled_of(self.model).system(self.constants)

    @cached_property
    def _f(self) -> Any:
        return compiled_of(self.model).system(self.constants, jacobian=False).f

    def f(self, y: Floats, t: float = 0.0) -> Floats:
        return np.asarray(self._f(t, y))

    def jacobian(self, y: Floats, t: float = 0.0) -> Floats:
        return dense_jacobian(self._system, t, y)

    def values(self, y: Floats) -> dict[str, Any]:
        return {**self.constants, **self.by_name(y), TIME: 0.0}

    def state_seeds(self, indices: Indices) -> dict[str, Floats]:
        return dict(zip(self.names(indices), np.eye(len(indices)), strict=True))

    def invariants(self, indices: Indices, around: Floats) -> Floats:
        """Orthonormal rows c with c @ f = 0, while only these states leave `around`."""
        generator, count = np.random.default_rng(0), len(indices)
        size, samples = float(np.abs(self.y0).max()) or 1.0, []
        rate = np.nanmax(np.abs(self.f(np.full(len(around), size)))) / size
        for level in size * np.geomspace(1e-6, 1, count + 8):
            y = around.copy()
            y[indices] = level * generator.uniform(0.1, 1, count)
            rates = np.nan_to_num(self.f(y)[indices], posinf=0, neginf=0)
            samples.append(
                rates / (np.abs(rates).max(initial=0) + min(rate, 1) * 1e-3 * level + 1e-300)
            )
        _, singular, rows = np.linalg.svd(np.array(samples), full_matrices=False)
        return np.asarray(rows[singular < 1e-11])


def gradients(
    definitions: Mapping[str, Node],
    nodes: Sequence[Node],
    values: Mapping[str, Any],
    seeds: Mapping[str, Any],
) -> list[Any]:
    """The exact rate of change of each formula, when named inputs change at these rates."""
    program, rates = with_derivatives(definitions, seeds, "rate ")
    known = {**values, **{f"rate {name}": seed for name, seed in seeds.items()}}
    for name, node in program.items():
        known[name] = evaluate(node, known)
    zero = 0 * sum(np.zeros(np.shape(seed)) for seed in list(seeds.values())[:1])
    return [zero + evaluate(derivative(node, rates), known) for node in nodes]
