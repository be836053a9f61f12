"""Slopes at a state where some compartments are empty, taken into the positive states."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    COMPARISONS,
    SWITCHING,
    TIME,
    Call,
    Node,
    difference,
    negative,
    walk,
)
from fracframe.modeling.structure import Structure
from fracframe.support.validation import Floats

Values: TypeAlias = Mapping[str, float | Floats]

TRACE = 1e-60  # of a compartment: enough to choose a branch, too little to change a rate
_TRACES = (1e-30, TRACE, 1e-90)
_STEEP = ("sqrt", "power", "log", "asin", "acos")


class Program(NamedTuple):
    """Formulas, with the definitions that they use."""

    definitions: Mapping[str, Node]
    nodes: Sequence[Node]


def _results(program: Program, values: Values) -> list[float | Floats]:
    known = dict(values)
    for name, node in program.definitions.items():
        known[name] = evaluate(node, known)
    return [evaluate(node, known) for node in program.nodes]


def values_of(program: Program, values: Values) -> Floats:
    """A row for each formula."""
    return np.array(np.broadcast_arrays(*_results(program, values)), dtype=float)


def _differentiated(program: Program, inputs: Iterable[str]) -> Program:
    definitions, rates = with_derivatives(program.definitions, inputs, "rate ")
    return Program(definitions, [derivative(node, rates) for node in program.nodes])


def gradients(program: Program, values: Values, seeds: Values) -> Floats:
    """The exact rate of change of each formula, when named inputs change at these rates."""
    known = {**values, **{f"rate {name}": seed for name, seed in seeds.items()}}
    rows = _results(_differentiated(program, seeds), known)
    return np.array(np.broadcast_arrays(next(iter(seeds.values()), 0.0), *rows)[1:], dtype=float)


class Slopes:
    """Formulas and their slopes in some inputs, differentiated once for many evaluations."""

    def __init__(self, program: Program, inputs: Sequence[str]) -> None:
        definitions, slopes = _differentiated(program, inputs)
        self._program = Program(definitions, [*program.nodes, *slopes])
        self._seeds = {
            f"rate {k}": seed for k, seed in zip(inputs, np.eye(len(inputs)), strict=True)
        }

    def of_rows(self, values: Values, rows: int) -> tuple[Floats, Floats]:
        """By row and formula, the slopes by input too. A value is a number or a column."""
        found = np.empty((rows, len(self._program.nodes), len(self._seeds)))
        for index, result in enumerate(_results(self._program, {**values, **self._seeds})):
            found[:, index] = result
        plain, slopes = np.split(found, 2, axis=1)
        return plain[:, :, 0], slopes


@lru_cache(maxsize=16)
def operations_in(structure: Structure) -> frozenset[str]:
    roots = (*structure.definitions.values(), *structure.rhs)
    return frozenset(node.op for root in roots for node in walk(root) if isinstance(node, Call))


def is_smooth(structure: Structure) -> bool:
    """Whether its rates have no kink or infinite slope, but where they divide by 0."""
    return operations_in(structure).isdisjoint((*SWITCHING, *_STEEP))


@lru_cache(maxsize=16)
def switches_on_states(structure: Structure) -> bool:
    roots = (*structure.definitions.values(), *structure.rhs)
    nodes = (node for root in roots for node in walk(root))
    return not operations_in(structure).isdisjoint(SWITCHING) and any(
        getattr(node, "op", "") in SWITCHING and structure.inputs_of(node) - {TIME}
        for node in nodes
    )


def positive_side(structure: Structure, nodes: Sequence[Node], values: Values) -> Program:
    """The formulas with each switch on the states set as it is just inside the positive ones."""
    definitions = structure.needed_by(nodes)
    if not switches_on_states(structure):
        return Program(definitions, nodes)
    chooser = _Chooser(structure, values)
    for name, node in definitions.items():
        chooser.define(name, node)
    return Program(chooser.definitions, [chooser.chosen(node) for node in nodes])


def _inward(states: Sequence[str], values: Values, tilt: float = 0.0) -> dict[str, float]:
    """A direction that fills the empty states."""
    empty = [name for name in states if not np.any(values[name])]
    return {name: 1 + tilt * (1 + rank) for rank, name in enumerate(empty)}


class _Chooser:
    def __init__(self, structure: Structure, values: Values) -> None:
        self.structure, self.values = structure, values
        self.inward = _inward(structure.states, values)
        self.near = {**values, **dict.fromkeys(self.inward, TRACE)}
        self.definitions: dict[str, Node] = {}

    def define(self, name: str, node: Node) -> None:
        self.definitions[name] = self.chosen(node)
        self.near[name] = evaluate(self.definitions[name], self.near)

    def chosen(self, node: Node) -> Node:
        if not isinstance(node, Call) or self.structure.inputs_of(node) <= {TIME}:
            return node
        op, args = node
        if op == "where":
            return self.chosen(args[1] if self.holds(args[0]) else args[2])
        args = tuple(map(self.chosen, args))
        if op == "abs":
            return negative(args[0]) if self.sign(args[0]) < 0 else args[0]
        if op in ("min", "max"):
            return args[(self.sign(difference(*args)) > 0) == (op == "min")]
        return Call(op, args)

    def holds(self, condition: Node) -> bool:
        assert isinstance(condition, Call)
        op, args = condition
        if op in COMPARISONS:
            sign = self.sign(difference(*map(self.chosen, args)))
            return (sign > 0 if ">" in op else sign < 0) or (sign == 0 and "=" in op)
        parts = [self.holds(part) for part in args]
        return all(parts) if op == "and" else any(parts) if op == "or" else not parts[0]

    def sign(self, node: Node) -> float:
        """By its slope where rounding hides the trace, as in 1 - exp(-I)."""
        value = float(evaluate(node, self.near))
        return value or float(
            gradients(Program(self.definitions, [node]), self.values, self.inward)[0]
        )


def one_sided(
    program: Program, values: Values, states: Sequence[str], columns: Sequence[str]
) -> Floats:
    """Each formula's slope in each of `columns`.

    It is infinite where it grows without bound, and NaN where it depends on the way in.
    """
    seeds = dict(zip(columns, np.eye(len(columns)), strict=True))
    exact = gradients(program, values, seeds)
    if np.isfinite(exact).all():
        return exact
    first, second = (_limit(program, values, seeds, _inward(states, values, k)) for k in (0, 1))
    floor = 1e-12 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.where(np.isclose(first, second, rtol=1e-6, atol=floor), first, np.nan)


def _limit(program: Program, values: Values, seeds: Values, inward: Mapping[str, float]) -> Floats:
    """Of the slopes at ever smaller traces. Each is a constant and a power, so Aitken's rule."""
    far, near, nearest = (
        gradients(program, {**values, **{k: trace * x for k, x in inward.items()}}, seeds)
        for trace in _TRACES
    )
    with np.errstate(all="ignore"):
        before, after = near - far, nearest - near
        ratio = after / before
        limit = nearest + after * ratio / (1 - ratio)
        limit[np.abs(limit) < 1e-9 * np.abs(before)] = 0
        limit = np.where(np.abs(ratio) > 0.999, np.inf * after, limit)
        return np.where(np.abs(after) <= 1e-12 * np.abs(nearest), nearest, limit)


def without_slope(matrix: Floats, rows: Sequence[str], columns: Sequence[str]) -> str:
    """Name an entry that is not finite; empty if there is none."""
    for kind, where in (("an infinite slope", np.isinf), ("no single slope", np.isnan)):
        if len(places := np.argwhere(where(matrix))):
            row, column = max(places.tolist(), key=lambda at: rows[at[0]] == columns[at[1]])
            return f"The rate of {rows[row]} has {kind} in {columns[column]}"
    return ""
