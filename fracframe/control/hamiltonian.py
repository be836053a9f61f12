"""The rates and costs, and the gradient of their weighted sum, as machine code."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fracframe import _adjoint, _core
from fracframe.control.statement import Statement
from fracframe.formulas.derivative import derivative
from fracframe.formulas.native import compile_formulas
from fracframe.formulas.nodes import (
    ONE,
    TIME,
    ZERO,
    Name,
    Node,
    difference,
    names_in,
    product,
    total,
)
from fracframe.modeling.model import Model, structure_of
from fracframe.support.validation import Indices


class Hamiltonian(NamedTuple):
    """Both take rows of the states, the controls, t, and the factor of f under each form.

    `values` gives F, then the statement's quantities. `gradient` also takes a weight for each of
    those, and gives the derivative of their weighted sum by the states and the controls.
    """

    values: _adjoint.Code
    gradient: _adjoint.Code


def compile_hamiltonian(statement: Statement, form_of_state: Indices) -> Hamiltonian:
    opened, forms = statement.opened, tuple(form_of_state.tolist())
    names, *codes = _compiled(opened.model, statement.controls, statement.quantities, forms)
    constants = np.array([opened.constants[name] for name in names])
    return Hamiltonian(*(_adjoint.Code(code, constants) for code in codes))


@lru_cache(maxsize=16)
def _compiled(
    model: Model, controls: tuple[str, ...], quantities: tuple[Node, ...], forms: tuple[int, ...]
) -> tuple[tuple[str, ...], _core.Compiled, _core.Compiled]:
    structure = structure_of(model)
    formulas, variables = (*structure.rhs, *quantities), (*structure.states, *controls)
    definitions = {k: v for k, v in structure.needed_by(formulas).items() if k not in controls}
    used = set().union(*map(names_in, (*formulas, *definitions.values())))
    constants = tuple(name for name in structure.constants if name in used)
    row = (*variables, TIME, *(f"gain {form}" for form in range(max(forms) + 1)))
    gains = [Name(f"gain {form}") for form in forms]
    values = compile_formulas(
        (*row, *constants), definitions, [*map(product, gains, structure.rhs), *quantities]
    )
    weights = [f"weight {index}" for index in range(len(formulas))]
    worth: dict[str | None, Node] = {None: ZERO}
    worth |= zip(structure.states, map(product, gains, map(Name, weights)), strict=True)
    terms = [(difference(worth[to], worth[source]), rate) for source, to, rate in structure.flows]
    terms += [(worth[name], node) for name, node in structure.equations.items()]
    terms += zip(map(Name, weights[len(gains) :]), quantities, strict=True)
    program, slopes = _backwards(terms, definitions, variables)
    return constants, values, compile_formulas((*row, *weights, *constants), program, slopes)


def _backwards(
    terms: list[tuple[Node, Node]], definitions: dict[str, Node], variables: tuple[str, ...]
) -> tuple[dict[str, Node], list[Node]]:
    """The gradient of a sum of (weight, formula), by the chain rule from the last definition.

    All of it then costs about as much to evaluate as the formulas do.
    """
    moving, program = set(variables), dict(definitions)
    for name, node in definitions.items():
        if not moving.isdisjoint(names_in(node)):
            moving.add(name)
    parts = defaultdict[str, list[Node]](list)

    def pass_on(weight: Node, node: Node) -> None:
        for name in sorted(names_in(node) & moving):
            parts[name].append(product(weight, derivative(node, {name: ONE})))

    for weight, node in terms:
        pass_on(weight, node)
    for name in (name for name in reversed(definitions) if name in parts):
        program[f"slope {name}"] = total(*parts[name])
        pass_on(Name(f"slope {name}"), definitions[name])
    return program, [total(*parts[name]) for name in variables]
