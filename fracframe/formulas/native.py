"""Compile formulas to machine code, with the LLVM that SymEngine carries."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence

from fracframe import _core
from fracframe.formulas.nodes import ONE, ZERO, Node, call, is_condition, walk
from fracframe.support.errors import InputError

# Past these, optimising costs seconds and gains little.
_OPTIMISED_OUTPUTS = 100
_OPTIMISED_NODES = 5000


def compile_formulas(
    inputs: Sequence[str], definitions: Mapping[str, Node], outputs: Sequence[Node]
) -> _core.Compiled:
    """A native function from `inputs` to `outputs`; a condition gives 1 or 0.

    Each of the `definitions` may use the inputs and the definitions before it.
    """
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
        size = sum(1 for node in (*definitions.values(), *outputs) for _ in walk(node))
        level = 2 if len(outputs) <= _OPTIMISED_OUTPUTS and size <= _OPTIMISED_NODES else 0
        function = se.Lambdify(symbols, expressions, backend="llvm", cse=True, opt_level=level)
    except RuntimeError as error:
        raise InputError(
            f"The formulas cannot be compiled ({error}). Look for a part with no real value."
        ) from None
    pointer, data = function.as_ctypes()
    address = ctypes.cast(pointer, ctypes.c_void_p).value or 0
    return _core.Compiled(address, data.value, len(inputs), len(outputs), (function, pointer))
