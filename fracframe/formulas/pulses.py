"""The tops of smooth pulses in time, which a long step could pass without noticing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from fracframe.formulas.nodes import Call, Node
from fracframe.support.search import turning_points
from fracframe.support.validation import Floats

SAMPLES = 20_001
_SAME_TOP = 0.1  # of the space between samples


def ingredients(node: Node) -> Iterator[Node]:
    """What a formula adds and multiplies. On a slope, a pulse has a top only on its own."""
    if isinstance(node, Call) and node.op in ("sum", "negative", "product"):
        for argument in node.args:
            yield from ingredients(argument)
    elif isinstance(node, Call):
        yield node


def pulse_tops(
    curves: Iterable[Node], value: Callable[[Node, Floats], Floats], start: float, end: float
) -> Floats:
    """The times at which any of these formulas turns."""
    grid = np.linspace(start, end, SAMPLES)
    turns = (turning_points(partial(value, curve), grid) for curve in curves)
    tops = np.sort(np.concatenate([np.empty(0), *turns]))
    return np.asarray(tops[np.diff(tops, prepend=-np.inf) > _SAME_TOP * (grid[1] - grid[0])])
