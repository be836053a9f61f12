"""Put a model's named formulas in an order in which they can be evaluated, and bound their size."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable, Mapping

from fracframe.formulas.nodes import TIME, Call, Name, Node, Number, matrix_row, names_in
from fracframe.modeling.blame import entry
from fracframe.support.errors import InputError, listing

# Of the formulas with their definitions written out.
MAX_DEPTH = 2000
MAX_OPERATIONS = 20_000_000


class Ordering:
    """`inputs` has the states, and "t", on which each name depends, if there are any."""

    def __init__(
        self,
        named: Mapping[str, Node],
        states: Iterable[str],
        parameters: Collection[str],
        parameter_sums: Collection[str],
    ) -> None:
        # The numbers of a matrix need no sorting, and stay side by side for its products.
        self.constants: dict[str, Node] = {
            name: node
            for name, node in named.items()
            if type(node) is Number and name[-1] == "]" and name in parameters
        }
        self.definitions: dict[str, Node] = {}
        self.inputs = {name: frozenset([name]) for name in (*states, TIME)}
        self.uses = {k: names_in(node) for k, node in named.items() if k not in self.constants}
        graph = {
            name: sorted([one for one in used if one in self.uses])
            for name, used in self.uses.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            with entry("parameters" if cycle[0] in parameters else "definitions", cycle[0]):
                raise InputError(
                    f"{cycle[0]} depends on itself ({' -> '.join(cycle[:20])}). Break the cycle."
                ) from None
        for name in order:
            if inputs := self.inputs_among(self.uses[name]):
                self.inputs[name] = inputs
            if name in parameters and inputs - {TIME}:
                with entry("parameters", name):
                    raise InputError(
                        f"A parameter cannot depend on {listing(sorted(inputs - {TIME}))}, or on "
                        "any state. Move it to the definitions."
                    )
            fixed = (name in parameters or name in parameter_sums) and not inputs
            (self.constants if fixed else self.definitions)[name] = named[name]
        if len(members := [name for name in parameters if name[-1] == "]"]) > 1:
            self._line_up(members)

    def inputs_among(self, names: Iterable[str]) -> frozenset[str]:
        inputs = self.inputs
        found = [inputs[name] for name in names if name in inputs]
        return found[0] if len(found) == 1 else frozenset[str]().union(*found)

    def _line_up(self, members: Iterable[str]) -> None:
        """Put derived members in their own order too, unless one would pass what it uses."""
        if derived := [name for name in members if name in self.uses and name in self.constants]:
            moved = set(derived)
            lined = [*(name for name in self.constants if name not in moved), *derived]
            rank = {name: place for place, name in enumerate(lined)}
            earlier = (
                rank.get(one, len(rank)) < rank[name]
                for name in lined
                for one in self.uses.get(name, ())
            )
            if all(earlier):
                self.constants = {name: self.constants[name] for name in lined}


def require_modest_size(
    definitions: Mapping[str, Node], roots: Iterable[Node], sums: Collection[str]
) -> None:
    """The `sums` over groups are never written out, and have a limit of their own."""
    measured: dict[str, tuple[int, int]] = {}
    for name, node in definitions.items():
        depth, size = _extent(node, measured)
        measured[name] = depth, 1 if name in sums else min(size, MAX_OPERATIONS)
    depth, size = _extent(Call("sum", tuple(roots)), measured)
    if depth > MAX_DEPTH or size > MAX_OPERATIONS:
        raise InputError(
            "With their definitions written out, the formulas pass the limit of "
            f"{MAX_DEPTH:,} levels of nesting or {MAX_OPERATIONS:,} operations. "
            "Shorten the chains of definitions."
        )


def _extent(node: Node, measured: Mapping[str, tuple[int, int]]) -> tuple[int, int]:
    """The depth of a tree and its number of nodes."""
    if row := matrix_row(node):
        deepest = max([measured.get(name, (1, 1)) for factors in row for (name,) in factors])
        return 2 + deepest[0], 1 + len(row[0]) * (2 + deepest[1])
    level, levels, depth, size = [node], 0, 0, 0
    while level:
        named = [measured[x.name] for x in level if type(x) is Name and x.name in measured]
        size += len(level) - len(named) + sum([nodes for _, nodes in named])
        depth = max(depth, levels + max(named, default=(1, 1))[0])
        level, levels = [arg for x in level if isinstance(x, Call) for arg in x.args], levels + 1
    return depth, size
