"""The times at which a model's rates jump, kink or pulse, so that no step passes over one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fracframe.formulas.nodes import (
    SWITCHING,
    TIME,
    Call,
    Name,
    Node,
    difference,
    is_condition,
    names_in,
    walk,
)
from fracframe.formulas.pulses import SAMPLES, ingredients, pulse_tops
from fracframe.modeling.structure import Structure
from fracframe.support.errors import InputError
from fracframe.support.search import Curve, changes, turning_points
from fracframe.support.validation import Floats

MAX_BREAKS = 100_000


class Trigger(NamedTuple):
    """A formula in time that causes a break when it passes 0 or, if `whole`, any whole number."""

    formula: Node
    whole: bool
    linear: bool


class Switches:
    def __init__(self, structure: Structure, watched: Sequence[Node]) -> None:
        self._structure = structure
        self._degrees: dict[tuple[str, int], int] = {}
        definitions = structure.needed_by(watched)
        roots = [
            node for node in (*definitions.values(), *watched) if TIME in structure.inputs_of(node)
        ]
        parts = list(dict.fromkeys(part for root in roots for part in self._time_only(root)))
        # Children come before their parents, so that inner breaks refine the search for outer ones.
        found = (self._trigger(node) for part in parts for node in reversed(list(walk(part))))
        self._triggers = [trigger for trigger in dict.fromkeys(found) if trigger is not None]
        curves = dict.fromkeys(one for part in parts for one in (part, *ingredients(part)))
        self._curves = [one for one in curves if self._degree(one) > 1 and not is_condition(one)]
        searched = [*(trigger.formula for trigger in self._triggers), *self._curves]
        used = set().union(*map(names_in, (*searched, *structure.needed_by(searched).values())))
        self.constants = sorted(used & structure.constants.keys())  # all that `between` reads
        self._find = lru_cache(maxsize=16)(self._search)

    def between(
        self, constants: Mapping[str, float], start: float, end: float
    ) -> tuple[Floats, Floats]:
        """The breaks, and the tops of smooth pulses."""
        return self._find(tuple(constants[name] for name in self.constants), start, end)

    def _time_only(self, node: Node) -> Iterator[Node]:
        """The largest parts of a formula that depend on time and on no state."""
        inputs = self._structure.inputs_of(node)
        if isinstance(node, Call) and TIME in inputs:
            if len(inputs) == 1:
                yield node
            else:
                for argument in node.args:
                    yield from self._time_only(argument)

    def _trigger(self, node: Node) -> Trigger | None:
        if not isinstance(node, Call) or node.op not in SWITCHING:
            return None
        formula = difference(*node.args) if len(node.args) == 2 else node.args[0]
        if TIME not in self._structure.inputs_of(formula):
            return None
        return Trigger(formula, node.op == "floor", self._degree(formula, jump=2) == 1)

    def _degree(self, node: Node, jump: int = 0) -> int:
        """0 if constant in time, 1 if linear, else more. Between breaks, unless `jump` is 2."""
        if isinstance(node, Name) and node.name in self._structure.definitions:
            if (key := (node.name, jump)) not in self._degrees:
                self._degrees[key] = self._degree(self._structure.definitions[node.name], jump)
            return self._degrees[key]
        if not isinstance(node, Call):
            return int(node == Name(TIME))
        degrees = [self._degree(argument, jump) for argument in node.args]
        if not any(degrees) or node.op in ("sum", "negative"):
            return max(degrees)
        if node.op == "product":
            return sum(degrees)
        if node.op == "floor" or is_condition(node):
            return jump
        return max(jump, *degrees) if node.op in ("where", "abs", "min", "max") else 2

    def _search(self, values: tuple[float, ...], start: float, end: float) -> tuple[Floats, Floats]:
        constants = dict(zip(self.constants, values, strict=True))

        def curve(formula: Node, times: Floats | float) -> Any:
            return self._structure.evaluate(formula, {**constants, TIME: times})

        found, pad = [np.empty(0)], 64 * math.ulp(max(abs(start), abs(end)))
        for formula, whole, linear in self._triggers:
            along = partial(curve, formula)
            if linear:
                found.append(_linear_roots(along(0.0), along(1.0), along(end), end, start, whole))
                continue
            known = np.concatenate(found)
            grid = np.concatenate([np.linspace(start, end, SAMPLES), known - pad, known + pad])
            grid = np.unique(grid.clip(start, end))
            found.append(_crossings(along, np.union1d(grid, turning_points(along, grid)), whole))
        breaks = np.unique(np.concatenate(found))
        return breaks[(start < breaks) & (breaks < end)], pulse_tops(
            self._curves, curve, start, end
        )


def _linear_roots(
    at_zero: float, at_one: float, at_end: float, end: float, start: float, whole: bool
) -> Floats:
    slope = at_one - at_zero
    if end and abs((at_end - at_zero) / end - slope) > 4 * math.ulp(slope):
        slope = (at_end - at_zero) / end  # the longer base loses fewer digits
    if slope == 0 or not math.isfinite(slope):
        return np.empty(0)
    low, high = sorted((at_zero + slope * start, at_zero + slope * end))
    if whole and high - low > MAX_BREAKS:
        raise InputError(
            f"A rate switches more than {MAX_BREAKS:,} times in this run. Shorten the run, or "
            "use the rate's average."
        )
    levels = np.arange(math.ceil(low), math.floor(high) + 1) if whole else np.zeros(1)
    return np.asarray((levels - at_zero) / slope, dtype=float)


def _crossings(along: Curve, grid: Floats, whole: bool) -> Floats:
    if whole:
        return changes(lambda times: np.nan_to_num(np.floor(along(times))), grid)
    return np.union1d(changes(lambda t: along(t) > 0, grid), changes(lambda t: along(t) < 0, grid))
