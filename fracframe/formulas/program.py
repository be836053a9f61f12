"""Assemble formulas into a program for ext/program.pyx.

Each distinct operation gets a register. Those of one kind whose operands are ready together run
as one loop, and the rows of a matrix product share their vector.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from fracframe import _core
from fracframe.formulas.evaluate import FLOOR_SLACK, UNDEFINED, evaluate
from fracframe.formulas.nodes import LONG_SUM, MIRRORED, ONE, TIME, Call, Name, Node, Number
from fracframe.formulas.piecewise import as_pieces
from fracframe.formulas.terms import factors_of
from fracframe.support.errors import InputError

_NOT_OF_REGISTERS = ("number", "input", "sum", "row", "row of numbers", "table")


def assembled(
    inputs: Sequence[str], definitions: Mapping[str, Node], outputs: Sequence[Node]
) -> _core.Compiled:
    """As `compile_formulas`."""
    assembler = _Assembler(inputs)
    for name, node in definitions.items():
        assembler.define(name, node)
    return assembler.linked([assembler.value(node) for node in outputs])


class _Assembler:
    """A step is an operation and three whole numbers, which `linked` and the extension explain."""

    def __init__(self, inputs: Sequence[str]) -> None:
        self._inputs = {name: place for place, name in enumerate(inputs)}
        self._input_count = len(inputs)
        self._registers: dict[str, int] = {}
        self._steps: dict[tuple[str, int, int, int], int] = {}
        self._levels: list[int] = []
        self._seen: dict[int, int] = {}  # by a node's identity, as derivatives share subtrees
        self._constants: dict[int, float] = {}
        self._number_places: dict[float, int] = {}
        self._numbers: list[float] = []
        self._lists: dict[tuple[int, ...], int] = {}
        self._listed: list[int] = []
        self._met = Counter[tuple[int, int]]()  # how many sums have each run of inputs

    def define(self, name: str, node: Node) -> None:
        self._registers[name] = self.value(node)
        self._inputs.pop(name, None)

    def value(self, node: Node) -> int:
        """The register that holds it."""
        if isinstance(node, Name):
            if (register := self._registers.get(node.name)) is None:
                register = self._step(0, "input", self._inputs[node.name])
                self._registers[node.name] = register
            return register
        if isinstance(node, Number):
            return self._number(node.value)
        if (register := self._seen.get(id(node))) is None:
            register = self._seen[id(node)] = self._call(node)
        return register

    def _step(self, level: int, op: str, a: int, b: int = 0, c: int = 0) -> int:
        register = self._steps.setdefault((op, a, b, c), len(self._levels))
        if register == len(self._levels):
            self._levels.append(level)
        return register

    def _number(self, value: float) -> int:
        place = self._number_places.setdefault(value, len(self._numbers))
        if place == len(self._numbers):
            self._numbers.append(value)
        register = self._step(0, "number", place)
        self._constants[register] = value
        return register

    def _apply(self, op: str, *operands: int) -> int:
        constants, levels = self._constants, self._levels
        if operands[-1] in constants and all(one in constants for one in operands):
            return self._folded(op, [Number(constants[one]) for one in operands])
        if op == "divide" and constants.get(operands[1]) == 0:
            raise InputError(UNDEFINED)
        return self._step(1 + max(map(levels.__getitem__, operands)), op, *operands)

    def _folded(self, op: str, numbers: list[Node]) -> int:
        if not math.isfinite(value := float(evaluate(Call(op, tuple(numbers)), {}))):
            raise InputError(UNDEFINED)
        return self._number(value)

    def _call(self, node: Call) -> int:
        op, args = node
        if op == "product":
            return self._product(args)
        if op == "sum":
            return self._sum(args) if len(args) < LONG_SUM else self._long_sum(args)
        if op == "where" and (table := as_pieces(node)):
            first, (bounds, pieces) = len(self._numbers), table
            self._numbers += [*bounds, *(number for piece in pieces for number in piece)]
            time = self.value(Name(TIME))
            return self._step(1 + self._levels[time], "table", time, first, len(bounds))
        operands = [self.value(arg) for arg in args]
        if op in ("and", "or"):
            return self._chain(op, operands)
        if op in (">", ">="):
            return self._apply(MIRRORED[op], *operands[::-1])
        if op == "reciprocal":
            return self._apply("divide", self._number(1.0), operands[0])
        if op == "power" and self._constants.get(operands[1]) in (1, 2, 3):
            return self._chain("multiply", operands[:1] * int(self._constants[operands[1]]))
        return self._apply(op, *operands)

    def _chain(self, op: str, operands: Sequence[int]) -> int:
        result = operands[0]
        for operand in operands[1:]:
            result = self._apply(op, result, operand)
        return result

    def _product(self, factors: Sequence[Node]) -> int:
        return self._times(self.value(factors[0]), factors[1:])

    def _times(self, result: int, factors: Sequence[Node]) -> int:
        for factor in factors:
            if isinstance(factor, Call) and factor.op == "reciprocal":
                result = self._apply("divide", result, self.value(factor.args[0]))
            else:
                result = self._apply("multiply", result, self.value(factor))
        return result

    def _sum(self, terms: Sequence[Node]) -> int:
        result = self.value(terms[0])
        for term in terms[1:]:
            if isinstance(term, Call) and term.op == "negative":
                result = self._apply("subtract", result, self.value(term.args[0]))
            else:
                result = self._apply("add", result, self.value(term))
        return result

    def _long_sum(self, terms: Sequence[Node]) -> int:
        """Terms that have one sign and as many factors may be a row of a matrix product."""
        alike: dict[tuple[bool, int], list[Node]] = {}
        for term in terms:
            size = term.args[0] if isinstance(term, Call) and term.op == "negative" else term
            alike.setdefault((size is not term, len(factors_of(size))), []).append(size)
        gains, losses = list[int](), list[int]()
        for (is_loss, width), sizes in alike.items():
            row = None
            if width > 1 and len(sizes) >= LONG_SUM:
                row = self._row(list(zip(*map(factors_of, sizes), strict=True)))
            (losses if is_loss else gains).extend(map(self.value, sizes) if row is None else [row])
        gain = self._added(gains)
        return self._apply("subtract", gain, self._added(losses)) if losses else gain

    def _added(self, registers: Sequence[int]) -> int:
        if len(registers) == 1:
            return registers[0]
        level, place = self._list(registers)
        return self._step(level, "sum", place)

    def _row(self, columns: list[tuple[Node, ...]]) -> int | None:
        """The sum of products, if one column of their factors is such as a matrix holds."""
        if (found := self._entries(columns)) is None:
            return None
        which, op, first, stride = found
        common, varying = list[Node](), list[tuple[Node, ...]]()
        for column in (*columns[:which], *columns[which + 1 :]):
            if column.count(column[0]) == len(column):
                common.append(column[0])
            else:
                varying.append(column)
        if varying[1:]:
            vector = list(map(self._product, zip(*varying, strict=True)))
        else:
            vector = list(map(self.value, varying[0] if varying else [ONE] * len(columns[0])))
        level, place = self._list(vector)
        return self._times(self._step(level, op, place, first, stride), common)

    def _entries(self, columns: Sequence[tuple[Node, ...]]) -> tuple[int, str, int, int] | None:
        """A column of numbers or of evenly spaced inputs, the row's operation, and their places."""
        runs = {}
        for which, column in enumerate(columns):
            kinds = set(map(type, column))
            if kinds == {Number} and len(set(column)) > 1:
                self._numbers += [value for (value,) in cast(tuple[Number, ...], column)]
                return which, "row of numbers", len(self._numbers) - len(column), 1
            if kinds == {Name}:
                places = [self._inputs.get(name, -1) for (name,) in cast(tuple[Name, ...], column)]
                first, stride = places[0], places[1] - places[0]
                if first >= 0 and stride > 0 and places == [*range(first, places[-1] + 1, stride)]:
                    runs[which] = first, stride
        if not runs:
            return None
        self._met.update(runs.values())
        which = min(runs, key=lambda one: self._met[runs[one]])  # the vector is in every row
        return which, "row", *runs[which]

    def _list(self, registers: Sequence[int]) -> tuple[int, int]:
        """The level at which they are all ready, and the place of their list."""
        place = self._lists.setdefault(tuple(registers), len(self._listed))
        if place == len(self._listed):
            self._listed += [len(registers), *registers]
        return 1 + max(map(self._levels.__getitem__, registers), default=0), place

    def linked(self, outputs: Sequence[int]) -> _core.Compiled:
        from fracframe import _program

        names, *columns = zip(*self._steps, strict=True)
        code_of = {name: code for code, name in enumerate(_program.OPERATIONS)}
        codes, operands = np.array([code_of[name] for name in names]), np.array(columns)
        order = np.lexsort(np.array([operands[0], codes, self._levels]))
        renumbered = np.argsort(order)
        codes, operands, levels = codes[order], operands[:, order], np.array(self._levels)[order]

        def among(*ops: str) -> np.typing.NDArray[np.bool_]:
            return np.isin(codes, [code_of[op] for op in ops])

        of_registers = ~among(*_NOT_OF_REGISTERS)
        operands[:, of_registers] = renumbered[operands[:, of_registers]]
        operands[0, among("table")] = renumbered[operands[0, among("table")]]
        listed, is_register = np.array(self._listed, dtype=int), np.ones(len(self._listed), bool)
        is_register[list(self._lists.values())] = False
        listed[is_register] = renumbered[listed[is_register]]
        starts = np.flatnonzero(np.diff(levels * len(code_of) + codes, prepend=-1))
        program = _program.Program(
            np.column_stack([codes[starts], np.append(starts[1:], len(codes))]),
            operands,
            listed,
            renumbered[list(outputs)],
            np.array(self._numbers, dtype=float),
            max(map(len, self._lists), default=0),
            FLOOR_SLACK,
        )
        return _core.Compiled(*program.addresses(), self._input_count, len(outputs), program)
