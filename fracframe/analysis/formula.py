"""A formula for R0. Symbolic work is tried only at sizes where it ends soon."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import symengine as se

from fracframe.analysis.disease_free import DiseaseFree
from fracframe.analysis.generation import spectral_radius, transitions
from fracframe.analysis.subject import Subject
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import Call, Node, walk
from fracframe.formulas.symbolic import from_symengine, to_symengine
from fracframe.support.errors import InputError

_MOST_STATES = 60
_MOST_UNKNOWNS = 16
_MOST_NODES = 1500
_MOST_WRITTEN_NODES = 20_000


class _TooLargeError(Exception):
    pass


def r0_formula(
    subject: Subject, free: DiseaseFree, rates: list[Node], states: Sequence[str], value: float
) -> Node | None:
    """The formula of one part, checked against numbers; None if there is no short one."""
    if len(subject.states) > _MOST_STATES or len(states) > _MOST_UNKNOWNS:
        return None
    try:
        return _Algebra(subject, free, rates).formula(states, value)
    except (_TooLargeError, NotImplementedError, RuntimeError, TypeError, InputError):
        return None


class _Algebra:
    def __init__(self, subject: Subject, free: DiseaseFree, rates: list[Node]) -> None:
        self.subject, self.free, self.rates = subject, free, rates
        structure = subject.structure
        resting = {f"{name}_dfe": value for name, value in subject.by_name(free.y).items()}
        self.numbers = {**subject.constants, **resting}
        self.names = {se.Symbol(f"s{index}"): name for index, name in enumerate(self.numbers)}
        self.point = {symbol: self.numbers[name] for symbol, name in self.names.items()}
        self.symbols = dict(zip([*subject.constants, *subject.states], self.names, strict=False))
        self.values = dict(self.symbols)
        for name, node in structure.needed_by([*structure.rhs, *rates]).items():
            self.values[name] = _small(self.expression(node), _MOST_WRITTEN_NODES)
        self.zeros = {self.symbols[k]: 0 for k, v in subject.by_name(free.y).items() if v == 0}

    def expression(self, node: Node) -> Any:
        if any(isinstance(part, Call) and part.op == "floor" for part in walk(node)):
            raise NotImplementedError
        return to_symengine(node, self.values, exact=True)

    def slopes(self, nodes: Sequence[Node], names: Sequence[str]) -> list[list[Any]]:
        rows = map(self.expression, nodes)
        return [[row.diff(self.symbols[name]).subs(self.zeros) for name in names] for row in rows]

    def resting_state(self) -> dict[Any, Any]:
        """The disease-free values in the parameters, if they solve a regular linear system."""
        subject, free = self.subject, self.free
        moving = free.free[free.y[free.free] != 0]
        names, rates = subject.names(moving), [subject.structure.rhs[index] for index in moving]
        unknowns = [self.symbols[name] for name in names]
        if not 0 < len(names) <= _MOST_UNKNOWNS or len(subject.invariants(moving, free.y)):
            return {}
        matrix = [[-entry for entry in row] for row in self.slopes(rates, names)]
        if any(entry.free_symbols & set(unknowns) for row in matrix for entry in row):
            return {}
        empty = dict.fromkeys(unknowns, 0)  # second, since infection terms are 0/0 with all at 0
        inflows = [[self.expression(rate).subs(self.zeros).subs(empty)] for rate in rates]
        solved = _solved(matrix, inflows)
        return {unknown: row[0] for unknown, row in zip(unknowns, solved, strict=True)}

    def formula(self, states: Sequence[str], value: float) -> Node | None:
        block = [self.subject.names(self.subject.infected).index(name) for name in states]
        gains = self.slopes([self.rates[index] for index in block], states)
        losses = transitions(self.subject, self.rates)
        moves = self.slopes([losses[index] for index in block], states)
        # Only the states that infections enter matter: the rest of the spectrum is 0.
        entered = [index for index, row in enumerate(gains) if any(entry != 0 for entry in row)]
        units = [[se.Integer(row == column) for column in entered] for row in range(len(block))]
        stays = _solved(moves, units)
        small = se.Matrix([gains[index] for index in entered]) * se.Matrix(stays)
        generator = np.random.default_rng(0)
        nearby = {symbol: x * generator.uniform(0.9, 1) or 1e-9 for symbol, x in self.point.items()}
        radius = spectral_radius(np.array(small.subs(nearby).tolist(), dtype=float))
        for candidate in _candidates(small):
            if abs(complex(candidate.subs(nearby)) - radius) <= 1e-9 * radius:
                tree = from_symengine(_small(candidate.subs(self.resting_state())), self.names)
                if abs(evaluate(tree, self.numbers) - value) <= 1e-8 * value:
                    return tree
        return None


def _candidates(matrix: Any) -> Iterator[Any]:
    """The dominant root for rank 1, for a cycle, and for rank 2."""
    size = matrix.shape[0]
    trace = se.Add(*(matrix[i, i] for i in range(size)))
    yield trace
    pairs = [(i, j) for i in range(size) for j in range(i)]
    crossed = se.Add(*(matrix[i, j] * matrix[j, i] for i, j in pairs))
    yield se.sqrt(crossed)
    entries = [entry for entry in matrix if entry != 0]
    yield se.Mul(*entries) ** se.Rational(1, max(len(entries), 1))
    if size == 2:
        yield (trace + se.sqrt((matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * crossed)) / 2
    minors = se.Add(*(matrix[i, i] * matrix[j, j] for i, j in pairs)) - crossed
    yield (trace + se.sqrt(trace**2 - 4 * minors)) / 2


def _solved(matrix: list[list[Any]], right: list[list[Any]]) -> list[list[Any]]:
    """Gauss-Jordan on an M-matrix. The emptiest row goes first, which keeps chains as products."""
    rows = [[*a, *b] for a, b in zip(matrix, right, strict=True)]
    size, left = len(rows), set(range(len(rows)))
    while left:
        pivot = min(left, key=lambda i: (sum(rows[i][j] != 0 for j in left), i))
        left.remove(pivot)
        rows[pivot] = [_small(entry / rows[pivot][pivot]) for entry in rows[pivot]]
        for index, row in enumerate(rows):
            if index != pivot and (factor := -row[pivot]) != 0:
                rows[index] = [
                    _small(a + factor * b) for a, b in zip(row, rows[pivot], strict=True)
                ]
                rows[index][pivot] = se.Integer(0)
    return [row[size:] for row in rows]


def _small(expression: Any, limit: int = _MOST_NODES) -> Any:
    pending = [expression]
    for _ in range(limit):
        if not pending:
            return expression
        pending += pending.pop().args
    raise _TooLargeError
