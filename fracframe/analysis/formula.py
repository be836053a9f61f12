"""R0, F, V and the equilibria in symbols. Each formula is checked against its number."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from fracframe.analysis.elimination import divided, quadratic_root, solved
from fracframe.analysis.generation import Block, Generation, spectral_radius
from fracframe.analysis.slopes import Program, positive_side
from fracframe.formulas.algebra import Algebra
from fracframe.formulas.derivative import derivative, with_derivatives
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import (
    ONE,
    Call,
    Name,
    Node,
    Number,
    call,
    difference,
    names_in,
    negative,
    product,
    substitute,
    total,
)
from fracframe.formulas.polynomials import NoShortFormError
from fracframe.formulas.rational import NOTHING, WHOLE, Ratio, constant
from fracframe.formulas.terms import factors_of, unsigned
from fracframe.support.validation import Floats, Indices

T = TypeVar("T")

_MOST_STATES = 60
_MOST_UNKNOWNS = 16
_WORK = 150_000  # terms handled in one attempt, which takes some tenths of a second
_LONGEST_R0 = 600  # symbols
_LONGEST_STATE = 40


class _Root(NamedTuple):
    """A block's R0. Its `degree`-th power is `ratio`, where that is known."""

    tree: Node
    ratio: Ratio | None = None
    degree: int = 1


class Working:
    """Nothing is worked out until it is asked for."""

    def __init__(self, generation: Generation) -> None:
        self.generation, self.subject = generation, generation.subject
        self.totals: dict[str, tuple[str, ...]] = {}  # the states that each symbol sums
        self._roots: dict[tuple[str, ...], _Root | None] = {}

    @cached_property
    def algebra(self) -> Algebra:
        resting = self.subject.by_name(self.generation.free.y)
        numbers = {**self.subject.constants, **{f"{k}_dfe": v for k, v in resting.items()}}
        uses = Counter(name for rate in self.subject.structure.rhs for name in names_in(rate))
        return Algebra(numbers, trailing=[name for name in uses if uses[name] > 2])  # as mu

    def _attempt(self, work: Callable[[], T]) -> T | None:
        if self.generation.seasons or len(self.subject.states) > _MOST_STATES:
            return None
        ring = self.algebra.ring
        outer, ring.allowance = ring.allowance, _WORK
        try:
            with suppress(NoShortFormError, ArithmeticError):
                return work()
            return None
        finally:
            ring.allowance = outer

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
        algebra.numbers |= {name + suffix: value for name, value in subject.by_name(y).items()}
        states, fed = dict.fromkeys(subject.states, NOTHING), subject.names(np.flatnonzero(y))
        names = subject.names(places)
        while True:  # a state that is 0 only at these values of the parameters gets a formula too
            states |= {name: algebra.symbol(Name(name + suffix)) for name in fed}
            unknowns = {k: algebra.number_of(Name(k + suffix)) for k in names if states[k].size}
            equations = list(map(algebra.unwrapped, self._read(program, states, unknowns.values())))
            rates = zip(names, equations, strict=True)
            if not (fed := tuple(k for k, rate in rates if rate.size and k not in unknowns)):
                break
        for group in () if totals is None else self._closed(places, totals):
            size = self._total(group, float(y[subject.indices(group)].sum()))
            equations.append(algebra.total([size.negated, *(states[name] for name in group)]))
        found = solved(algebra, equations, list(unknowns.values()))
        states |= {name: found[number] for name, number in unknowns.items() if number in found}
        for name, value in subject.by_name(y).items():
            if not abs(algebra.value(states[name]) - value) <= 1e-7 * value + 1e-13 * y.max():
                raise NoShortFormError
        return states

    def _closed(self, places: Indices, invariants: Floats) -> Iterator[tuple[str, ...]]:
        """The states among `places` of each population that keeps its size."""
        names = self.subject.names(places)
        for states in self.subject.ledger.populations.values():
            ones = np.isin(names, states).astype(float)
            if ones.any() and np.allclose(invariants.T @ (invariants @ ones), ones):
                yield tuple(name for name in names if name in states)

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
        left = [name for name, tree in trees.items() if tree == Name(f"{name}_dfe")]
        roots = {name: self._attempt(partial(self._quadratic, name, left)) for name in left}
        return {name: one for name, tree in trees.items() if (one := roots.get(name, tree))}

    def _quadratic(self, name: str, unsolved: Sequence[str]) -> Node | None:
        free, algebra = self.generation.free, self.algebra
        number = algebra.number_of(Name(f"{name}_dfe"))
        others = {f"{state}_dfe" for state in unsolved}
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

    def _root(self, block: Block) -> _Root | None:
        if block.states not in self._roots:
            small = len(block.states) <= _MOST_UNKNOWNS
            self._roots[block.states] = self._attempt(lambda: self._find(block)) if small else None
        return self._roots[block.states]

    def _find(self, block: Block) -> _Root:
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
        root = self._dominant(routes)
        if algebra.length(root.tree) > _LONGEST_R0 or not self._agrees(root.tree, block.r0):
            raise NoShortFormError
        return root

    def _dominant(self, routes: list[list[list[Ratio]]]) -> _Root:
        """The largest root for rank 1, for a cycle, and for rank 2. Entries are sums of routes."""
        algebra, size, generator = self.algebra, len(routes), np.random.default_rng(0)
        nearby = {k: x * generator.uniform(0.9, 1) or 1e-3 for k, x in algebra.numbers.items()}
        at = [float(evaluate(node, nearby)) for node in algebra.nodes]
        k = np.array(
            [[sum(algebra.value(r, at) for r in entry) for entry in row] for row in routes]
        )
        if not np.isfinite(k).all():
            raise NoShortFormError
        radius, trace = spectral_radius(k), np.trace(k)
        diagonal = [route for i in range(size) for route in routes[i][i]]
        if math.isclose(trace, radius, rel_tol=1e-9):
            return self._shortest(diagonal)
        entries = [[algebra.total(entry) for entry in row] for row in routes]
        pairs = [(i, j) for i in range(size) for j in range(i)]
        crossed = [entries[i][j].times(entries[j][i]) for i, j in pairs]
        if math.isclose(np.trace(k @ k), 2 * radius**2, rel_tol=1e-9) and not trace:
            square = self._shortest(crossed)
            return _Root(call("sqrt", square.tree), square.ratio, 2)
        if np.count_nonzero(k) == size and not trace:
            cycle = WHOLE
            for entry in (entry for row in entries for entry in row if entry.size):
                cycle = cycle.times(entry)
            power = self._shortest([cycle])
            exponent = product(ONE, call("reciprocal", Number(float(size))))
            return _Root(call("power", power.tree, exponent), power.ratio, size)
        if np.linalg.matrix_rank(k, tol=1e-10 * radius) > 2 and size > 2:
            raise NoShortFormError
        if size == 2 and (rational := self._attempt(lambda: self._rational_root(entries))):
            return rational
        own = [self._shortest(routes[i][i]).tree for i in range(size)]
        if size == 2 and own[0] == own[1]:
            return _Root(total(own[0], call("sqrt", self._shortest(crossed).tree)))
        if size == 2:
            gap = own[0] if not k[1, 1] else own[1] if not k[0, 0] else difference(*own)
        else:
            gap = total(*own)
            crossed += [entries[i][i].times(entries[j][j]).negated for i, j in pairs]
        coupling = self._shortest([one.times(constant(4)) for one in crossed]).tree
        root = call("sqrt", total(call("power", gap, Number(2.0)), coupling))
        return _Root(product(total(*own, root), call("reciprocal", Number(2.0))))

    def _rational_root(self, entries: list[list[Ratio]]) -> _Root | None:
        """Where the discriminant is a square, as for two patches that are alike."""
        algebra, ((a, b), (c, d)) = self.algebra, entries
        gap = algebra.total([a, d.negated])
        square = algebra.total([gap.times(gap), b.times(c).times(constant(4))])
        root = Ratio(
            constant(math.sqrt(abs(square.size))).size,
            {f: n // 2 for f, n in square.powers.items()},
        )
        if root.times(root) != square:
            return None
        root = root if algebra.value(root) > 0 else root.negated
        return self._shortest([algebra.total([a, d, root]).times(constant(0.5))])

    def _shortest(self, routes: Sequence[Ratio]) -> _Root:
        """A sum as one cancelled fraction, or route by route if that reads better."""
        algebra, terms = self.algebra, [route for route in routes if route.size]
        whole = self._attempt(lambda: algebra.total(terms))
        opened = whole and self._attempt(lambda: algebra.unwrapped(whole))
        trees = [self._attempt(partial(algebra.tree, r)) for r in (opened, whole) if r]
        best = min(filter(None, trees), key=algebra.length, default=None)
        apart = total(*map(algebra.tree, terms))
        chain = len(terms) > 2 and all(
            len(f) == 1 for t in terms for f, n in t.powers.items() if n < 0
        )
        if best is None or algebra.length(apart) < (1.3 if chain else 0.8) * algebra.length(best):
            best = apart
        return _Root(best, opened)

    def symbol_of(self, block: Block) -> str:
        blocks = [one.states for one in self.generation.blocks]
        return self.new_name(f"R_{blocks.index(block.states) + 1 if blocks[1:] else 0}")

    def equilibrium(self, y: Floats, with_r0: bool = True) -> dict[str, Node]:
        """An endemic one's positive states; empty unless all have a short form."""
        subject, algebra = self.subject, self.algebra
        if not y[subject.infected].any():
            return self.disease_free if np.array_equal(y, self.generation.free.y) else {}
        places = np.flatnonzero(y)

        def work() -> dict[str, Node]:
            rates = [subject.structure.rhs[index] for index in places]
            program = positive_side(subject.structure, rates, subject.values(y))
            suffix = f" at {len(algebra.numbers)}"
            states = self._solve(program, y, places, suffix, subject.invariants(places, 0 * y))
            unknowns = {algebra.number_of(Name(name + suffix)) for name in subject.names(places)}
            if any(ratio.variables & unknowns for ratio in states.values()):
                raise NoShortFormError
            shorthands = list(self._shorthands(y))
            found = {}
            for name in subject.names(places):
                forms = [states[name], *(states[name].times(one) for one in shorthands)]
                trees = [self._attempt(partial(algebra.tree, form)) for form in forms]
                best = min(filter(None, trees), key=algebra.length, default=None)
                if best is None or algebra.length(best) > _LONGEST_STATE:
                    raise NoShortFormError
                found[name] = best
            if with_r0:
                return found
            roots = {self.symbol_of(b): self.r0(b) for b in self.generation.blocks}
            known = {name: tree for name, tree in roots.items() if tree}
            known_states = {f"{name}_dfe": tree for name, tree in self.disease_free.items()}
            return {
                k: substitute(substitute(tree, known), known_states) for k, tree in found.items()
            }

        return (len(places) <= _MOST_UNKNOWNS and self._attempt(work)) or {}

    def _shorthands(self, y: Floats) -> Iterator[Ratio]:
        """Ways to write 1, such as (R_0 - 1) over its formula, that may shorten a product."""
        algebra, present = self.algebra, self.subject.by_name(y)
        for block in self.generation.blocks:
            root = self._root(block)
            if not (root and root.ratio and any(present[name] for name in block.states)):
                continue
            formula = root.ratio
            for name, value in self._whole_state.items():
                formula = algebra.substituted(
                    formula, algebra.number_of(Name(f"{name}_dfe")), value
                )
            algebra.numbers[self.symbol_of(block)] = block.r0
            symbol = WHOLE.times(algebra.symbol(Name(self.symbol_of(block))), root.degree)
            excess = Call("sum", (algebra.tree(symbol), negative(ONE)))
            same = symbol.times(formula, -1)
            above = algebra.symbol(excess).times(algebra.total([formula, WHOLE.negated]), -1)
            yield from (base.times(same, n) for base in (above, WHOLE) for n in (0, -1, 1))


def is_sum_of_rates(node: Node) -> bool:
    """Whether it adds parameters, or terms in them, as the rate of leaving a class does."""
    if not (isinstance(node, Call) and node.op == "sum"):
        return False
    return (
        all(unsigned(term)[0] > 0 and term != ONE for term in node.args) and len(names_in(node)) > 1
    )
