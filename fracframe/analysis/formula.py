"""R0, F, V and the equilibria in symbols. Each formula is checked against its number."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from fracframe.analysis.abbreviations import is_sum_of_rates
from fracframe.analysis.dominant_root import Root, dominant_root
from fracframe.analysis.elimination import divided, quadratic_root, solved
from fracframe.analysis.generation import Block, Generation
from fracframe.analysis.slopes import Program, positive_side
from fracframe.formulas.algebra import Algebra
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    ONE,
    Call,
    Name,
    Node,
    names_in,
    negative,
    substitute,
)
from fracframe.formulas.polynomials import NoShortFormError
from fracframe.formulas.rational import NOTHING, WHOLE, WORK, Ratio, constant
from fracframe.formulas.terms import factors_of
from fracframe.support.validation import Floats, Indices

T = TypeVar("T")

_MOST_STATES = 60
_MOST_UNKNOWNS = 16
_LONGEST_R0 = 600  # symbols
_LONGEST_STATE = 40


def marked(state: str, suffix: str = "_dfe") -> str:
    """The name of a state's value at an equilibrium: S_dfe, or S_dfe[old]."""
    family, bracket, labels = state.partition("[")
    return family + suffix + bracket + labels


class Working:
    """Nothing is worked out until it is asked for."""

    def __init__(self, generation: Generation) -> None:
        self.generation, self.subject = generation, generation.subject
        self.totals: dict[str, tuple[str, ...]] = {}  # the states that each symbol sums
        self._roots: dict[tuple[str, ...], Root | None] = {}

    @cached_property
    def algebra(self) -> Algebra:
        resting = self.subject.by_name(self.generation.free.y)
        numbers = {**self.subject.constants, **{marked(k): v for k, v in resting.items()}}
        uses = Counter(name for rate in self.subject.structure.rhs for name in names_in(rate))
        return Algebra(numbers, trailing=[name for name in uses if uses[name] > 2])  # as mu

    def _attempt(self, work: Callable[[], T], allowance: int = WORK) -> T | None:
        if self.generation.seasons or len(self.subject.states) > _MOST_STATES:
            return None
        return self.algebra.attempt(work, allowance)

    def new_name(self, name: str) -> str:
        while name in self.subject.structure.names:
            name += "_"
        return name

    def _read(
        self, program: Program, states: Mapping[str, Ratio], unknowns: Collection[int] = ()
    ) -> list[Ratio]:
        known = dict(states)
        for name, node in program.definitions.items():
            with suppress(NoShortFormError):  # it may be only a factor of 0
                known[name] = self.algebra.read(node, known, unknowns)
        return [self.algebra.read(node, known, unknowns) for node in program.nodes]

    def _agrees(self, tree: Node, value: float, scale: float = 0.0) -> bool:
        return bool(
            abs(evaluate(tree, self.algebra.numbers) - value) <= 1e-7 * abs(value) + 1e-12 * scale
        )

    def _solve(
        self,
        program: Program,
        y: Floats,
        places: Indices,
        suffix: str,
        totals: Floats | None = None,
    ) -> dict[str, Ratio]:
        """Every state in symbols, where those at `places` solve the program and keep `totals`."""
        algebra, subject = self.algebra, self.subject
        algebra.numbers |= {
            marked(name, suffix): value for name, value in subject.by_name(y).items()
        }
        states, fed = dict.fromkeys(subject.states, NOTHING), subject.names(np.flatnonzero(y))
        names = subject.names(places)
        while True:  # a state that is 0 only at these values of the parameters gets a formula too
            states |= {name: algebra.symbol(Name(marked(name, suffix))) for name in fed}
            unknowns = {
                k: algebra.number_of(Name(marked(k, suffix))) for k in names if states[k].size
            }
            equations = list(map(algebra.unwrapped, self._read(program, states, unknowns.values())))
            rates = zip(names, equations, strict=True)
            if not (fed := tuple(k for k, rate in rates if rate.size and k not in unknowns)):
                break
        for group in () if totals is None else subject.closed_populations(places, totals):
            size = self._total(group, float(y[subject.indices(group)].sum()))
            equations.append(algebra.total([size.negated, *(states[name] for name in group)]))
        found = solved(algebra, equations, list(unknowns.values()))
        states |= {name: found[number] for name, number in unknowns.items() if number in found}
        for name, value in subject.by_name(y).items():
            if not abs(algebra.value(states[name]) - value) <= 1e-7 * value + 1e-13 * y.max():
                raise NoShortFormError
        return states

    def _total(self, group: tuple[str, ...], size: float) -> Ratio:
        ledger, numbers = self.subject.ledger, self.algebra.numbers
        population = ledger.population_of[group[0]]
        rank = list(ledger.populations).index(population)
        name = self.new_name(f"N_{rank}")
        if not math.isclose(numbers.setdefault(name, size), size, rel_tol=1e-9):
            raise NoShortFormError
        self.totals[name] = ledger.populations[population]
        return self.algebra.symbol(Name(name))

    def _resting(self, with_totals: bool) -> dict[str, Ratio]:
        """Without totals, the first state of a closed population stays a symbol, as S_dfe."""
        y, healthy = self.generation.free.y, self.generation.free.healthy
        attempts = [lambda: self._solve(Program({}, []), y, np.arange(0), "_dfe")]
        if healthy and len(healthy.moving) <= 2 * _MOST_UNKNOWNS:
            totals = healthy.invariants if with_totals else None
            attempts.insert(
                0, lambda: self._solve(healthy.program, y, healthy.moving, "_dfe", totals)
            )
        return next(filter(None, map(self._attempt, attempts)), {})

    @cached_property
    def _state(self) -> dict[str, Ratio]:
        return self._resting(with_totals=False)

    @cached_property
    def _whole_state(self) -> dict[str, Ratio]:
        return self._resting(with_totals=True)

    @cached_property
    def disease_free(self) -> dict[str, Node]:
        """The states that have a formula other than their own symbol."""
        states = self._whole_state
        trees = self._attempt(lambda: {k: self.algebra.tree(v) for k, v in states.items()}) or {}
        left = [name for name, tree in trees.items() if tree == Name(marked(name))]
        roots = {name: self._attempt(partial(self._quadratic, name, left)) for name in left}
        return {name: one for name, tree in trees.items() if (one := roots.get(name, tree))}

    def _quadratic(self, name: str, unsolved: Sequence[str]) -> Node | None:
        free, algebra = self.generation.free, self.algebra
        number = algebra.number_of(Name(marked(name)))
        others = {marked(state) for state in unsolved}
        program = free.healthy.program if free.healthy else Program({}, [])
        for equation in self._read(program, self._whole_state, [number]):
            tree = quadratic_root(algebra, algebra.unwrapped(equation), number)
            if (
                tree
                and others.isdisjoint(names_in(tree))
                and self._agrees(tree, algebra.values[number])
            ):
                return tree if algebra.length(tree) <= 2 * _LONGEST_STATE else None
        return None

    def _slopes(self, places: Sequence[int]) -> tuple[list[list[Ratio]], list[list[Ratio]]]:
        """F and V among some of the infected states."""
        definitions, nodes = self.generation.program
        count, columns = len(self.generation.infected), []
        rows = [nodes[shift + place] for shift in (0, count) for place in places]
        for name in (self.generation.infected[place] for place in places):
            program, seeds = with_derivatives(definitions, [name], "rate ")
            slopes = Program(program, [derivative(row, seeds) for row in rows])
            columns.append(self._read(slopes, {**self._state, f"rate {name}": WHOLE}))
        entries = [list(map(self.algebra.unwrapped, row)) for row in zip(*columns, strict=True)]
        for index, row in enumerate(entries[len(places) :]):
            self.algebra.nameable.update(
                filter(is_sum_of_rates, factors_of(self.algebra.tree(row[index])))
            )
        return entries[: len(places)], entries[len(places) :]

    @cached_property
    def matrices(self) -> dict[str, list[list[Node]]]:
        generation = self.generation

        def work() -> dict[str, list[list[Node]]]:
            found = {}
            pairs = zip(
                self._slopes(range(len(generation.F))), (generation.F, generation.V), strict=True
            )
            for name, (ratios, numbers) in zip("FV", pairs, strict=True):
                found[name] = [[self.algebra.tree(entry) for entry in row] for row in ratios]
                entries = zip((e for row in found[name] for e in row), numbers.flat, strict=True)
                if not all(self._agrees(tree, x, np.abs(numbers).max()) for tree, x in entries):
                    raise NoShortFormError
            return found

        return (len(generation.F) <= _MOST_UNKNOWNS and self._attempt(work)) or {}

    def r0(self, block: Block) -> Node | None:
        root = self._root(block)
        return root and root.tree

    def _root(self, block: Block) -> Root | None:
        if block.states not in self._roots:
            small = len(block.states) <= _MOST_UNKNOWNS
            self._roots[block.states] = self._attempt(lambda: self._find(block)) if small else None
        return self._roots[block.states]

    def _find(self, block: Block) -> Root:
        algebra = self.algebra
        gains, moves = (
            [[algebra.wrapped(entry) for entry in row] for row in matrix]
            for matrix in self._slopes(block.places.tolist())
        )
        # Only the states that infections enter matter: the rest of the spectrum is 0.
        entered = [index for index, row in enumerate(gains) if any(entry.size for entry in row)]
        units = [[constant(row == column) for column in entered] for row in range(len(moves))]
        stays = list(zip(*divided(algebra, moves, units), strict=True))
        routes = [
            [[a.times(b) for a, b in zip(gains[row], stay, strict=True)] for stay in stays]
            for row in entered
        ]
        root = dominant_root(algebra, routes)
        if algebra.length(root.tree) > _LONGEST_R0 or not self._agrees(root.tree, block.r0):
            raise NoShortFormError
        return root

    def symbol_of(self, block: Block) -> str:
        blocks = [one.states for one in self.generation.blocks]
        return self.new_name(f"R_{blocks.index(block.states) + 1 if blocks[1:] else 0}")

    def equilibrium(self, y: Floats, with_r0: bool = True) -> dict[str, Node]:
        """An endemic one's positive states; empty unless all have a short form."""
        subject, algebra = self.subject, self.algebra
        if not y[subject.infected].any():
            return self.disease_free if np.array_equal(y, self.generation.free.y) else {}
        places = np.flatnonzero(y)

        roots = {self.symbol_of(block): self.r0(block) for block in self.generation.blocks}

        def work() -> dict[str, Node]:
            rates = [subject.structure.rhs[index] for index in places]
            program = positive_side(subject.structure, rates, subject.values(y))
            suffix = f" at {len(algebra.numbers)}"
            states = self._solve(program, y, places, suffix, subject.invariants(places, 0 * y))
            unknowns = {
                algebra.number_of(Name(marked(name, suffix))) for name in subject.names(places)
            }
            if any(ratio.variables & unknowns for ratio in states.values()):
                raise NoShortFormError
            shorthands = list(self._shorthands(y))
            found = {}
            for name in subject.names(places):
                forms = [states[name], *(states[name].times(one) for one in shorthands)]
                trees = [self._attempt(partial(algebra.tree, form), WORK // 25) for form in forms]
                best = min(filter(None, trees), key=algebra.length, default=None)
                if best is None or algebra.length(best) > _LONGEST_STATE:
                    raise NoShortFormError
                found[name] = best
            if with_r0:
                return found
            known = {name: tree for name, tree in roots.items() if tree}
            known_states = {marked(name): tree for name, tree in self.disease_free.items()}
            return {
                k: substitute(substitute(tree, known), known_states) for k, tree in found.items()
            }

        return (len(places) <= _MOST_UNKNOWNS and self._attempt(work, WORK // 4)) or {}

    def _shorthands(self, y: Floats) -> Iterator[Ratio]:
        """Ways to write 1, such as (R_0 - 1) over its formula, that may shorten a product."""
        algebra, present = self.algebra, self.subject.by_name(y)
        for block in self.generation.blocks:
            root = self._root(block)
            if not (root and root.ratio and any(present[name] for name in block.states)):
                continue
            formula = root.ratio
            for name, value in self._whole_state.items():
                formula = algebra.substituted(formula, algebra.number_of(Name(marked(name))), value)
            algebra.numbers[self.symbol_of(block)] = block.r0
            symbol = WHOLE.times(algebra.symbol(Name(self.symbol_of(block))), root.degree)
            excess = Call("sum", (algebra.tree(symbol), negative(ONE)))
            same = symbol.times(formula, -1)
            above = algebra.symbol(excess).times(algebra.total([formula, WHOLE.negated]), -1)
            yield from (base.times(same, n) for base in (above, WHOLE) for n in (0, -1, 1))
