"""R0 for each draw of a posterior, with any rate that varies held at its first value."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from fracframe.analysis.reproduction_number import next_generation, r0
from fracframe.fitting.predictor import Predictor
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Call, Name, Node, Number
from fracframe.formulas.parser import parse
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.studies.inputs import spec_with
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


def r0_draws(predictor: Predictor, values: Floats) -> Floats:
    """`values` has the free quantities on its last axis."""
    model = _at_the_start(predictor.plain, predictor.spec.t_start)
    rows, which = np.unique(values.reshape(-1, values.shape[-1]), axis=0, return_inverse=True)

    def exact(row: Floats) -> float:
        spec = spec_with(predictor.spec, predictor.inputs, row.tolist())
        return r0(model, spec.parameters, initial=spec.initial)

    # A formula takes all draws at once. It is believed if it holds at the ends of each range.
    ends = np.union1d(rows.argmin(axis=0), rows.argmax(axis=0))
    expected, found = list(map(exact, rows[ends])), _by_formula(predictor, model, rows)
    if found is None or not np.allclose(found[ends], expected, rtol=1e-7, atol=0):
        found = np.array(list(map(exact, rows)))
    return np.asarray(found[which].reshape(values.shape[:-1]))


def _by_formula(predictor: Predictor, model: Model, rows: Floats) -> Floats | None:
    spec = spec_with(predictor.spec, predictor.inputs, rows[0].tolist())
    text = next_generation(model, spec.parameters, initial=spec.initial).formula
    structure, given = structure_of(model), spec_with(predictor.spec, predictor.inputs, rows.T)
    known = dict(given.parameters or {})
    for name, node in structure.constants.items():
        known.setdefault(name, evaluate(node, known))
    for name, node in structure.initial.items():  # as a formula names the disease-free state
        value = (given.initial or {}).get(name, evaluate(node, known))
        known |= {key: value for key in (name, f"{name}_0", f"{name}0") if key not in known}
    with suppress(InputError):
        if text is not None:
            return np.broadcast_to(evaluate(parse(text, known), known), len(rows))
    return None


def _at_the_start(model: Model, start: float) -> Model:
    def held(node: Node) -> Node:
        if isinstance(node, Call):
            return Call(node.op, tuple(map(held, node.args)))
        return Number(start) if node == Name(TIME) else node

    structure = structure_of(model)
    varying = structure.data.get("parameters", {}).keys() & structure.definitions.keys()
    fixed = {name: as_text(held(structure.definitions[name])) for name in varying}
    return model.replace(parameters=fixed) if fixed else model
