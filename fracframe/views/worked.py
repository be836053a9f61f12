"""An analysis's formulas, arranged as a paper has them, for the text and the page alike."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from fracframe.analysis.abbreviations import Abbreviations
from fracframe.analysis.formula import Working, marked
from fracframe.formulas.nodes import ZERO, Name, Node, names_in, total
from fracframe.formulas.terms import written_terms
from fracframe.views.written import brief, firsts, totals

LARGEST_MATRIX = 12
MOST_LISTED = 40


class Line(NamedTuple):
    """name = formula = value; either of the two may be missing."""

    name: str
    formula: Node | None
    value: float | None = None


class Worked:
    """Every formula here has its repeated sums named. Each name is explained where it first is."""

    def __init__(self, working: Working, states: Sequence[Mapping[str, Node]] = ()) -> None:
        generation, subject = working.generation, working.subject
        self.generation, self._working = generation, working
        blocks = generation.blocks[:MOST_LISTED]
        roots = [working.r0(block) for block in blocks]
        matrices = working.matrices if len(generation.infected) <= LARGEST_MATRIX else {}
        results = [*filter(None, roots), *(tree for one in states for tree in one.values())]
        exits = [row[index] for index, row in enumerate(matrices.get("V", ()))]
        self._short = short = Abbreviations(
            results, exits, subject.constants, subject.structure.names
        )
        self.parts = [
            (Line(working.symbol_of(block), root and short(root), block.r0), block.states)
            for block, root in zip(blocks, roots, strict=True)
        ]
        self.matrices = {k: [list(map(short, row)) for row in rows] for k, rows in matrices.items()}
        formulas = {
            name: short(tree)
            for name, tree in working.disease_free.items()
            if tree != ZERO and tree not in [Name(one) for one in working.totals]
        }
        state = subject.by_name(generation.free.y)
        self.disease_free = [
            Line(marked(name), formulas.get(name), value)
            for name, value in (state if any(roots) else totals(subject.structure, state)).items()
            if value or name in formulas
        ][:MOST_LISTED]
        self.legend = [
            *self._explained(
                [
                    *(line.formula for line, _ in self.parts),
                    *(tree for rows in self.matrices.values() for row in rows for tree in row),
                    *formulas.values(),
                ]
            )
        ]
        rates = dict(zip(generation.infected, generation.rates, strict=True))
        pairs = [(name, rates[name]) for name in firsts(k for k in rates if rates[k] != ZERO)]
        self.new_infections = [(name, [*written_terms(rate)]) for name, rate in pairs][:MOST_LISTED]
        small = len(generation.infected) <= LARGEST_MATRIX
        self.numbers = {"F": generation.F.tolist(), "V": generation.V.tolist()} if small else {}

    def brief(self, states: Sequence[str]) -> list[str]:
        """The names to list a part by."""
        names = brief(self.generation.subject.structure, states)
        return [*names[:LARGEST_MATRIX], *["..."] * (len(names) > LARGEST_MATRIX)]

    def _explained(
        self, trees: Iterable[Node | None], but: Collection[Line] = ()
    ) -> Iterator[Line]:
        working, used = self._working, set[str]().union(*map(names_in, filter(None, trees)))
        lines = [Line(name, node) for node, name in self._short.names.items()]
        lines += [
            Line(name, total(*map(Name, states)), working.algebra.numbers[name])
            for name, states in working.totals.items()
        ]
        return (line for line in lines if line.name in used and line not in but)

    def state(self, formulas: Mapping[str, Node]) -> list[Line]:
        """An equilibrium, and the names that only it needs."""
        lines = [Line(name, self._short(tree)) for name, tree in formulas.items()]
        return [*lines, *self._explained((line.formula for line in lines), but=self.legend)]

    @property
    def origin(self) -> str:
        """How the disease-free state was found."""
        free = self.generation.free
        if free.note:
            return "the disease-free state, by the convention above"
        start = "the disease-free orbit at t = 0" if free.period else "the disease-free state"
        return f"{start}, reached from the initial values once all are susceptible again"
