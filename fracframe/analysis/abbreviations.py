"""Names for the sums of rates that a set of formulas repeats: k_1 = gamma + mu."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from fracframe.formulas.nodes import ONE, Call, Name, Node, names_in, walk
from fracframe.formulas.terms import factors_of, unsigned

_MANY = 4


def is_sum_of_rates(node: Node) -> bool:
    """Whether it adds parameters, or terms in them, as the rate of leaving a class does."""
    if not (isinstance(node, Call) and node.op == "sum"):
        return False
    return (
        all(unsigned(term)[0] > 0 and term != ONE for term in node.args) and len(names_in(node)) > 1
    )


class Abbreviations:
    """Sums get names once one of the `results` repeats one, or they have many between them.

    `exits` are the rates at which the infected states are left, whose sums come first.
    """

    def __init__(
        self,
        results: Sequence[Node],
        exits: Sequence[Node],
        parameters: Collection[str],
        taken: Collection[str],
    ) -> None:
        leaving = [node for tree in exits for node in factors_of(tree) if is_sum_of_rates(node)]

        def sums(node: Node) -> Iterator[Node]:
            if isinstance(node, Call):
                inner = (part for argument in node.args for part in walk(argument))
                flat = node in leaving or not any(map(is_sum_of_rates, inner))
                if is_sum_of_rates(node) and flat and names_in(node) <= set(parameters):
                    yield node
                else:
                    yield from (one for argument in node.args for one in sums(argument))

        each = [Counter(sums(tree)) for tree in results]
        shown = sum(each, Counter[Node]())
        repeats = any(count > 1 for counts in each for count in counts.values())
        worthwhile = repeats or max(len(shown), *shown.values(), 0) >= _MANY
        plain = {name.replace("_", "") for name in taken}
        letter = next(
            (one for one in "kqcKQ" if not any(f"{one}{n}" in plain for n in range(1, 100))), "sum"
        )
        chosen = [node for node in leaving if node in shown] + [n for n in shown if shown[n] > 1]
        repeated = dict.fromkeys(chosen if worthwhile else ())
        self.names = {node: f"{letter}_{n}" for n, node in enumerate(repeated, start=1)}

    def __call__(self, node: Node) -> Node:
        if node in self.names:
            return Name(self.names[node])
        if not isinstance(node, Call):
            return node
        args = [self(argument) for argument in node.args]
        if node.op == "product":  # the new names stand together, in their order
            args.sort(key=self._place)
        return Call(node.op, tuple(args))

    def _place(self, factor: Node) -> int:
        while isinstance(factor, Call) and factor.op in ("reciprocal", "power"):
            factor = factor.args[0]
        order = [Name(name) for name in self.names.values()]
        if factor in order:
            return 1 + order.index(factor)
        return len(order) + 1 if isinstance(factor, Call) and factor.op == "sum" else 0
