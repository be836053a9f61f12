"""Assemble formulas into a program for ext/program.pyx.

Each distinct operation gets a register. Those of one kind whose operands are ready together run
as one loop, and the rows of a matrix product share their vector.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fracframe import _core
from fracframe.formulas.evaluate import FLOOR_SLACK, UNDEFINED, evaluate
from fracframe.formulas.nodes import LONG_SUM, TIME, Call, Name, Node, Number, matrix_row
from fracframe.formulas.piecewise import as_pieces
from fracframe.support.errors import InputError

_MIRRORED = {">": "<", ">=": "<="}
_LEAVES = ("number", "input")


def assembled(
    inputs: Sequence[str], definitions: Mapping[str, Node], outputs: Sequence[Node]
) -> _core.Compiled:
    """As `compile_formulas`."""
    assembler = _Assembler(inputs)
    for name, node in definitions.items():
        assembler.registers[name] = assembler.value(node)
    return assembler.linked([assembler.value(node) for node in outputs])


class _Assembler:
    """A step is an operation and three whole numbers, which `linked` and the extension explain."""

    def __init__(self, inputs: Sequence[str]) -> None:
        self._inputs = {name: place for place, name in enumerate(inputs)}
        self._input_count = len(inputs)
        self.registers: dict[str, int] = {}
        self._steps: dict[tuple[str, int, int, int], int] = {}
        self._levels: list[int] = []
        self._seen: dict[int, int] = {}  # by a node's identity, as derivatives share subtrees
        self._constants: dict[int, float] = {}
        self._number_places: dict[float, int] = {}
        self._numbers: list[float] = []
        self._lists: dict[tuple[int, ...], int] = {}
        self._listed: list[int] = []
        self._vectors: dict[tuple[Name, ...], tuple[int, int]] = {}

    def value(self, node: Node) -> int:
        """The register that holds it."""
        if isinstance(node, Name):
            if (register := self.registers.get(node.name)) is None:
                register = self._step(0, "input", self._inputs[node.name])
                self.registers[node.name] = register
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
            return self._sum(node)
        if op == "where" and (table := as_pieces(node)):
            first, (bounds, pieces) = len(self._numbers), table
            self._numbers += [*bounds, *(number for piece in pieces for number in piece)]
            time = self.value(Name(TIME))
            return self._step(1 + self._levels[time], "table", time, first, len(bounds))
        operands = [self.value(arg) for arg in args]
        if op in ("and", "or"):
            return self._chain(op, operands)
        if op in _MIRRORED:
            return self._apply(_MIRRORED[op], *operands[::-1])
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

    def _product(self, factors: tuple[Node, ...]) -> int:
        result = self.value(factors[0])
        for factor in factors[1:]:
            if isinstance(factor, Call) and factor.op == "reciprocal":
                result = self._apply("divide", result, self.value(factor.args[0]))
            else:
                result = self._apply("multiply", result, self.value(factor))
        return result

    def _sum(self, node: Call) -> int:
        if len(node.args) >= LONG_SUM:
            for entries, vector in (row, row[::-1]) if (row := matrix_row(node)) else ():
                if (register := self._row(entries, vector)) is not None:
                    return register
            gains, losses = list[int](), list[int]()
            for term in node.args:
                if isinstance(term, Call) and term.op == "negative":
                    losses.append(self.value(term.args[0]))
                else:
                    gains.append(self.value(term))
            lists = map(self._list, (gains, losses))
            gain, loss = (self._step(level, "sum", place) for level, place in lists)
            return self._apply("subtract", gain, loss) if losses else gain
        result = self.value(node.args[0])
        for term in node.args[1:]:
            if isinstance(term, Call) and term.op == "negative":
                result = self._apply("subtract", result, self.value(term.args[0]))
            else:
                result = self._apply("add", result, self.value(term))
        return result

    def _row(self, entries: Sequence[Name], vector: Sequence[Name]) -> int | None:
        """If the entries are inputs, and evenly spaced."""
        places = [self._inputs.get(name, -1) for (name,) in entries]
        first, stride = places[0], places[1] - places[0]
        if first < 0 or stride < 1 or places != [*range(first, places[-1] + 1, stride)]:
            return None
        if (key := tuple(vector)) not in self._vectors:
            self._vectors[key] = self._list([self.value(name) for name in vector])
        level, place = self._vectors[key]
        return self._step(level, "row", place, first, stride)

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

        of_registers = ~among(*_LEAVES, "sum", "row", "table")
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
