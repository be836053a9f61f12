"""Rates per infected individual, at states where some are infected."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from fracframe.analysis.slopes import TRACE, Program, Values, gradients
from fracframe.analysis.subject import Subject
from fracframe.formulas.evaluate import evaluate
from fracframe.formulas.nodes import Call, Name, Node
from fracframe.support.validation import Floats


def per_capita(
    subject: Subject, nodes: Sequence[Node], values: Values, seeds: Values
) -> list[Floats]:
    """For each rate the row c, such that the rate is c times the states in `seeds`.

    Unlike a derivative, it holds fixed the factors that remain without infection, as S/N or 1 - I.
    """
    structure = subject.structure
    definitions = structure.needed_by(nodes)
    here, cleared = dict(values), {**values, **dict.fromkeys(seeds, 0.0)}
    for name, node in definitions.items():
        here[name], cleared[name] = evaluate(node, here), evaluate(node, cleared)
    infected = sum(values[name] * seed for name, seed in seeds.items())
    zero = np.zeros(np.shape(infected))

    def involves(node: Node) -> bool:
        return not structure.inputs_of(node).isdisjoint(seeds)

    def carries(node: Node) -> bool:
        return involves(node) and not np.any(np.nan_to_num(evaluate(node, cleared)))

    @cache
    def row(node: Node) -> Floats:
        if isinstance(node, Name) and node.name in seeds:
            return zero + seeds[node.name]
        if isinstance(node, Name) and node.name in definitions:
            return row(definitions[node.name])
        if not isinstance(node, Call):
            return zero
        if node.op in ("sum", "negative") and all(map(carries, filter(involves, node.args))):
            return (1 if node.op == "sum" else -1) * sum(map(row, node.args), zero)
        if node.op == "product":
            sizes = [evaluate(factor, here) for factor in node.args]
            shares = [
                row(factor) * math.prod(sizes[:index] + sizes[index + 1 :])
                for index, factor in enumerate(node.args)
                if carries(factor)
            ]
            return sum(shares, zero) / max(len(shares), 1)
        if not carries(node):
            return sum(map(row, filter(carries, node.args)), zero) if node.op == "sum" else zero
        inside = {name: np.where(values[name], values[name], TRACE) for name in seeds}
        program = Program(structure.needed_by([node]), [node])
        slope = zero + gradients(program, {**values, **inside}, seeds)[0]
        along = (slope * infected).sum(axis=-1, keepdims=True)
        share = np.where(along, evaluate(node, here) / np.where(along, along, 1), 1)
        return np.asarray(slope * share)

    with np.errstate(all="ignore"):
        return [row(node) for node in nodes]
