"""Compile formulas: a few to machine code, with the LLVM that SymEngine carries, and many to a
program of whole-array steps, which takes time in proportion to their size."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence

from fracframe import _core
from fracframe.formulas.collector import collector_paused
from fracframe.formulas.nodes import ONE, ZERO, Call, Name, Node, call, is_condition, matrix_row
from fracframe.formulas.piecewise import as_pieces
from fracframe.formulas.program import assembled
from fracframe.support.errors import InputError

# Past any of these, LLVM takes far longer than a run does, and Ctrl-C cannot stop it.
_MOST_OUTPUTS = 100
_MOST_INPUTS = 1000
_MOST_NODES = 5000
_MOST_WRITTEN_OUT = 100_000  # nodes, with each definition in the place of its name
_MOST_MATRIX_ENTRIES = 99
_MOST_TABLE_ROWS = 50


@collector_paused()
def compile_formulas(
    inputs: Sequence[str], definitions: Mapping[str, Node], outputs: Sequence[Node]
) -> _core.Compiled:
    """A native function from `inputs` to `outputs`; a condition gives 1 or 0.

    Each of the `definitions` may use the inputs and the definitions before it.
    """
    few = len(inputs) <= _MOST_INPUTS and len(outputs) <= _MOST_OUTPUTS
    small = few and _suits_llvm(definitions, outputs)
    return (_with_llvm if small else assembled)(inputs, definitions, outputs)


def _suits_llvm(definitions: Mapping[str, Node], outputs: Sequence[Node]) -> bool:
    nodes = entries = rows = 0
    written_out: dict[str, int] = {}
    for name, root in (*definitions.items(), ("", Call("sum", tuple(outputs)))):
        parts = [root]
        for part in parts:
            if isinstance(part, Call):
                parts += part.args
                if nodes + len(parts) > _MOST_NODES or part.op == "mittag_leffler":
                    return False
        nodes += len(parts)
        sizes = (written_out.get(part.name, 1) if isinstance(part, Name) else 1 for part in parts)
        written_out[name] = min(sum(sizes), _MOST_WRITTEN_OUT + 1)
        if name and isinstance(root, Call):
            entries += len(root.args) if matrix_row(root) else 0
            rows += len(table[0]) if (table := as_pieces(root)) else 0
    return (
        written_out[""] <= _MOST_WRITTEN_OUT
        and entries <= _MOST_MATRIX_ENTRIES
        and rows <= _MOST_TABLE_ROWS
    )


def _with_llvm(
    inputs: Sequence[str], definitions: Mapping[str, Node], outputs: Sequence[Node]
) -> _core.Compiled:
    import symengine as se

    from fracframe.formulas.symbolic import to_symengine

    # Common subexpressions are called x0, x1, ...; these names cannot be confused with them.
    symbols = [se.Symbol(f"input{index}") for index in range(len(inputs))]
    values = dict(zip(inputs, symbols, strict=True))
    try:
        for name, node in definitions.items():
            values[name] = to_symengine(node, values)
        expressions = [
            to_symengine(call("where", node, ONE, ZERO) if is_condition(node) else node, values)
            for node in outputs
        ]
        function = se.Lambdify(symbols, expressions, backend="llvm", cse=True, opt_level=2)
    except RuntimeError as error:
        raise InputError(
            f"The formulas cannot be compiled ({error}). Look for a part with no real value."
        ) from None
    pointer, data = function.as_ctypes()
    address = ctypes.cast(pointer, ctypes.c_void_p).value or 0
    return _core.Compiled(address, data.value, len(inputs), len(outputs), (function, pointer))
