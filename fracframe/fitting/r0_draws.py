"""R0 for each draw of a posterior, with any rate that varies held at its first value."""

from __future__ import annotations

import numpy as np

from fracframe.analysis.r0_table import r0_table
from fracframe.fitting.predictor import Predictor
from fracframe.formulas.nodes import TIME, Call, Name, Node, Number
from fracframe.formulas.printing import as_text
from fracframe.modeling.model import Model, structure_of
from fracframe.studies.inputs import spec_with
from fracframe.support.errors import InputError
from fracframe.support.validation import Floats


def r0_draws(predictor: Predictor, values: Floats) -> Floats:
    """`values` has the free quantities on its last axis."""
    model = _at_the_start(predictor.plain, predictor.spec.t_start)
    rows, which = np.unique(values.reshape(-1, values.shape[-1]), axis=0, return_inverse=True)

    specs = [spec_with(predictor.spec, predictor.inputs, row) for row in rows.tolist()]
    numbers, reasons = r0_table(model, specs)
    for reason in filter(None, reasons):
        raise InputError(reason)
    return np.asarray(numbers[which].reshape(values.shape[:-1]))


def _at_the_start(model: Model, start: float) -> Model:
    def held(node: Node) -> Node:
        if isinstance(node, Call):
            return Call(node.op, tuple(map(held, node.args)))
        return Number(start) if node == Name(TIME) else node

    structure = structure_of(model)
    varying = [name for name in structure.parameters if name in structure.definitions]
    fixed = {name: as_text(held(structure.definitions[name])) for name in varying}
    return model.replace(parameters=fixed) if fixed else model
