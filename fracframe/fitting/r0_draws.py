"""R0 for each draw of a posterior, with any rate that varies held at its first value."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from fracframe.analysis.reproduction_number import NextGeneration, next_generation
from fracframe.fitting.predictor import Predictor
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import TIME, Call, Name, Node, Number
from fracframe.formulas.parser import parse
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.running.orders import tied
from fracframe.studies.inputs import spec_with
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats

_SPARE_CHECKS = 5  # beyond one for each free quantity


def r0_draws(predictor: Predictor, values: Floats) -> Floats:
    """`values` has the free quantities on its last axis."""
    model = _at_the_start(predictor.plain, predictor.spec.t_start)
    rows, which = np.unique(values.reshape(-1, values.shape[-1]), axis=0, return_inverse=True)

    def exact(row: Floats) -> NextGeneration:
        spec = tied(model, spec_with(predictor.spec, predictor.inputs, row.tolist()))
        return next_generation(model, spec.parameters, initial=spec.initial)

    # A formula takes all draws at once. It is believed if it holds at the ends of each range.
    spread = np.linspace(0, len(rows) - 1, rows.shape[1] + _SPARE_CHECKS).astype(int)
    checked = np.unique([*rows.argmin(axis=0), *rows.argmax(axis=0), *spread])
    known = list(map(exact, rows[checked]))
    found = _by_formula(predictor, model, rows, dict(zip(checked.tolist(), known, strict=True)))
    if found is None or not np.allclose(found[checked], [one.r0 for one in known], 1e-7, 0):
        found = np.array([exact(row).r0 for row in rows])
    return np.asarray(found[which].reshape(values.shape[:-1]))


def _by_formula(
    predictor: Predictor, model: Model, rows: Floats, exact: Mapping[int, NextGeneration]
) -> Floats | None:
    values = dict(spec_with(predictor.spec, predictor.inputs, rows.T).parameters or {})
    for name, node in structure_of(model).constants.items():
        values.setdefault(name, evaluate(node, values))
    # A formula leaves a closed population's size as a name, and that is linear in its parts.
    terms = np.column_stack([np.ones(len(rows)), rows / np.abs(rows).max(axis=0).clip(1e-300)])
    states = [list(one.disease_free.values()) for one in exact.values()]
    weights = np.linalg.lstsq(terms[list(exact)], np.array(states), rcond=None)[0]
    values |= {
        f"{name}_dfe": terms @ own for name, own in zip(model.states, weights.T, strict=True)
    }
    with suppress(InputError):
        if (text := next(iter(exact.values())).formula) is not None:
            return np.broadcast_to(evaluate(parse(text, values), values), len(rows))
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
