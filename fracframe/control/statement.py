"""A problem of optimal control as its user states it, parsed and checked against the model."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias, cast

from fracframe.formulas.nodes import (
    COMPARISONS,
    TIME,
    ZERO,
    Call,
    Node,
    Number,
    difference,
    names_in,
    negative,
    walk,
)
from fracframe.formulas.parser import parse, resolve_name
from fracframe.formulas.printing import as_text
from fracframe.modeling.control_table import control_table
from fracframe.modeling.model import Bound, Model, bind, structure_of
from fracframe.support.errors import InputError, listing, shorten, unknown
from fracframe.support.spelling import plain, spelled_out
from fracframe.support.validation import finite

Bounds: TypeAlias = Mapping[str, Sequence[float | str]]
Kind: TypeAlias = Literal["ceiling", "integral", "final"]

_SIGN_OR_BRACKET = re.compile(r"[<>]=?|[][(){}]")
_SUMMARY = re.compile(r"(?s)\s*(integral|final)\s*\((.*)\)\s*")


class Constraint(NamedTuple):
    """`formula` is at most `limit`: at all times, in its integral, or at the end."""

    text: str
    kind: Kind
    formula: Node
    limit: float
    sign: float  # -1 if both were negated, since the user gave a least value


def chosen_controls(model: Model, names: Sequence[str]) -> dict[str, Sequence[float | str]]:
    """The bounds that the model's table gives these controls."""
    own = structure_of(model).data.get("control", {}).get("controls", {})
    if names and not own:
        raise InputError(f"{model.name} gives no bounds for {names[0]}. Write {names[0]}=LOW:HIGH.")
    for name in (name for name in names if resolve_name(str(name), own) is None):
        raise InputError(unknown("control", name, own))
    return {name: own[resolve_name(name, own)] for name in names}


def completed(model: Model, controls: Bounds | Sequence[str] | None, **keys: object) -> Any:
    """The model's table [control], with what the caller gave in the place of its entries."""
    table = structure_of(model).data.get("control", {})
    if isinstance(controls, str | list | tuple) and "controls" in table:
        controls = chosen_controls(model, [controls] if isinstance(controls, str) else controls)
    table = table | control_table({"controls": controls, **keys})
    if "controls" not in table:
        raise InputError(
            f"{model.name} has no [control] table. Name the controls with their bounds, as in "
            'controls={"v": (0, 0.05)} or --control v=0:0.05, and give a cost.'
        )
    if "cost" not in table and "final_cost" not in table:
        raise InputError('There is nothing to minimise. Give a cost, such as cost="I + 100*v^2".')
    return table


class Statement:
    """`bound` is the model with the controls at its own values, and `opened` has them vary.

    `definitions` are those of `opened` without the controls, which are inputs like the states.
    """

    def __init__(self, bound: Bound, table: Mapping[str, Any]) -> None:
        self.bound, self.states = bound, bound.structure.states
        given = dict(self._members(table["controls"]))
        self.controls = tuple(given)
        self.opened = self._opened()
        self.definitions = {
            name: node
            for name, node in self.opened.structure.definitions.items()
            if name not in given
        }
        self._inputs = {name: frozenset([name]) for name in (*self.states, *given, TIME)}
        for name, node in self.definitions.items():
            self._inputs[name] = self.inputs_of(node)
        self.bounds = {name: self._interval(name, *ends) for name, ends in given.items()}
        self.cost = self._formula(table.get("cost", 0.0), "cost")
        self.final_cost = self._formula(table.get("final_cost", 0.0), "final_cost")
        self.constraints = tuple(
            one for text in table.get("constraints", ()) for one in self._constraints(text)
        )
        finals = [one.formula for one in self.constraints if one.kind == "final"]
        self.finals = [node for node in (self.final_cost, *finals) if node != ZERO]
        self._require_sense()

    @property
    def quantities(self) -> tuple[Node, ...]:
        """The running cost, the final cost, and the formula of each constraint."""
        return (self.cost, self.final_cost, *(one.formula for one in self.constraints))

    @property
    def adjoints(self) -> dict[str, str]:
        """A name for each state's adjoint that the model does not use: p_S for S, if it can be."""
        stem = self.unused("p", "lambda", "xi", "zeta")
        return {state: f"{stem}_{state}" for state in self.states}

    def unused(self, *stems: str) -> str:
        """The first of these with which no name of the model begins, as it would be printed."""
        taken = {re.split(r"[_\d[]", spelled_out(name))[0] for name in self.bound.structure.names}
        return next((stem for stem in stems if stem not in taken), stems[0] * 3)

    def inputs_of(self, node: Node) -> frozenset[str]:
        """The states and controls that a formula depends on, and "t" if on time itself."""
        return frozenset().union(*(self._inputs.get(name, ()) for name in names_in(node)))

    def needed_by(self, nodes: Sequence[Node]) -> dict[str, Node]:
        needed = self.opened.structure.needed_by(nodes)
        return {name: node for name, node in needed.items() if name in self.definitions}

    def calls(self, operations: Collection[str], of: Collection[str]) -> Iterator[Call]:
        """Those in the rates, costs and constraints that depend on these states or controls."""
        formulas = [*self.opened.structure.rhs, *self.quantities]
        for root in (*self.needed_by(formulas).values(), *formulas):
            for node in walk(root):
                chosen = isinstance(node, Call) and node.op in operations
                if chosen and not self.inputs_of(node).isdisjoint(of):
                    yield cast("Call", node)

    def _members(self, given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        structure, seen = self.bound.structure, set[str]()
        for label, ends in given.items():
            try:
                members = structure.members(label, "parameters")
            except InputError as error:
                raise InputError(f"A control must be a parameter of the model. {error}") from None
            for name in members:
                if name in structure.orders.values():
                    raise InputError(f"{name} is the model's order, which cannot vary in a run.")
                if name in seen:
                    raise InputError(f"The control {name} is given twice. Keep one.")
                seen.add(name)
                yield name, ends

    def _opened(self) -> Bound:
        try:
            return bind(self.bound.model, self.bound.changed | dict.fromkeys(self.controls, TIME))
        except InputError as error:
            raise InputError(
                f"A control varies in time, and here {listing(self.controls)} cannot all do so. "
                f"{error}"
            ) from None

    def _formula(self, text: str | float, what: str) -> Node:
        try:
            return (
                parse(text, self.bound.structure.names) if isinstance(text, str) else Number(text)
            )
        except InputError as error:
            raise InputError(f"In {what}: {error}") from None

    def _number(self, node: Node, what: str) -> float:
        if inputs := self.inputs_of(node):
            raise InputError(f"{what} must be constant, but depends on {listing(sorted(inputs))}.")
        return finite(float(self.bound.structure.evaluate(node, self.bound.constants)), what)

    def _interval(self, name: str, *ends: str | float) -> tuple[float, float]:
        what = f"A bound of {name}"
        low, high = (
            self._number(self._formula(end, f"the bounds of {name}"), what) for end in ends
        )
        if not low < high:
            raise InputError(
                f"The bounds of {name} must be (low, high), with low below high, not "
                f"({low:g}, {high:g}). To hold it at one value, set it as a parameter."
            )
        return low, high

    def _constraints(self, text: str) -> Iterator[Constraint]:
        """One for each comparison, as 10 <= I <= 100 has two."""
        text, depth, signs = plain(text), 0, []
        for match in _SIGN_OR_BRACKET.finditer(text):
            depth += (match[0] in "([{") - (match[0] in ")]}")
            signs += [match] * (match[0] in COMPARISONS and not depth)
        if not signs:
            raise InputError(
                f'The constraint {shorten(text)} must be an inequality, such as "I <= 100" or '
                '"integral(v*S) <= 300".'
            )
        cuts = [0, *(end for sign in signs for end in sign.span()), len(text)]
        sides = [text[start:end].strip() for start, end in zip(cuts[::2], cuts[1::2], strict=True)]
        for sign, (left, right) in zip(signs, pairwise(sides), strict=True):
            ordered = (left, right) if "<" in sign[0] else (right, left)
            yield self._constraint(f"{left} {sign[0]} {right}", *ordered)

    def _constraint(self, text: str, *sides: str) -> Constraint:
        what, summaries = f"the constraint {shorten(text)}", [*map(_SUMMARY.fullmatch, sides)]
        inner = [found[2] if found else side for found, side in zip(summaries, sides, strict=True)]
        if all(summaries) or any(re.search(r"\b(integral|final)\s*\(", side) for side in inner):
            raise InputError(
                f"In {what}, integral(...) or final(...) must be one whole side, and a number the "
                "other. Move the rest inside its brackets."
            )
        low, high = (self._formula(side, what) for side in inner)
        kind = cast("Kind", next((found[1] for found in summaries if found), "ceiling"))
        if summaries[0] or not (summaries[1] or self.inputs_of(high)):
            return Constraint(text, kind, low, self._number(high, f"The limit in {what}"), 1.0)
        if summaries[1] or not self.inputs_of(low):
            limit = -self._number(low, f"The limit in {what}")
            return Constraint(text, kind, negative(high), limit, -1.0)
        return Constraint(text, kind, difference(low, high), 0.0, 1.0)

    def _require_sense(self) -> None:
        structure, moving = self.opened.structure, {*self.states, *self.controls}
        if self.bound.structure.delays:
            raise InputError(
                f"Optimal control cannot take a model with delays ({listing(structure.delays)}): "
                "its adjoint would read the future. Put a compartment in the place of each lag."
            )
        acting = frozenset().union(*map(self.inputs_of, structure.rhs))
        if idle := [name for name in self.controls if name not in acting]:
            raise InputError(f"No rate depends on {listing(idle)}, so it controls nothing.")
        for node in self.finals:
            if used := self.inputs_of(node).intersection(self.controls):
                raise InputError(
                    f"A final cost or constraint cannot use the control {listing(sorted(used))}, "
                    "whose value at one instant is free. Use the states."
                )
        for one in self.constraints:
            if not self.inputs_of(one.formula) & moving:
                raise InputError(f"The constraint {shorten(one.text)} has no state or control.")
        if not (self.inputs_of(self.cost) | self.inputs_of(self.final_cost)) & moving:
            raise InputError("The cost depends on no state and no control. Give one that does.")
        for node in self.calls((*COMPARISONS, "floor"), moving):
            raise InputError(
                f"The switch {as_text(node)[:60]} depends on "
                f"{listing(sorted(self.inputs_of(node) & moving))}. The adjoint does not see such "
                "a jump, and its optimum would be wrong. Write it with min and max, or smooth it "
                "with tanh."
            )
