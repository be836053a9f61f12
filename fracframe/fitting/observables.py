"""What a column observes: a level, the cases of an interval, or a running total."""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from fracframe.formulas.nodes import Node
from fracframe.formulas.parser import parse
from fracframe.modeling.model import Model, structure_of
from fracframe.running.spec import RunSpec
from fracframe.studies.counters import Counted, with_counter
from fracframe.support.errors import InputError, shorten
from fracframe.support.spelling import plain

_ACCUMULATION = re.compile(r"\b(incidence|cumulative)\s*\(")


class Kind(Enum):
    LEVEL = "level"
    COUNT = "incidence"
    TOTAL = "cumulative"


class Observable(NamedTuple):
    name: str
    kind: Kind
    formula: Node  # with a counter's name for each accumulation


def kind_of(text: str) -> Kind:
    words = set(_ACCUMULATION.findall(str(text)))
    if len(words) > 1:
        raise InputError(
            f"{shorten(text)} mixes incidence and cumulative, but a column holds either counts or "
            "totals. Use one."
        )
    return Kind(words.pop()) if words else Kind.COUNT if "->" in plain(str(text)) else Kind.LEVEL


def observed(
    model: Model, observe: Mapping[str, str], spec: RunSpec
) -> tuple[Counted, list[Observable]]:
    """The model with a counter for each accumulation, and the formulas in its terms."""
    found, counted = [], Counted(model)
    for name, given in observe.items():
        text, kind = str(given), kind_of(given)
        if kind is Kind.COUNT and not _ACCUMULATION.search(text):  # a bare flow
            text = f"incidence({text})"
        while match := _ACCUMULATION.search(text):
            depths = np.cumsum([(c == "(") - (c == ")") for c in text[match.end() :]])
            if not (depths < 0).any():
                raise InputError(f"A bracket is never closed in {shorten(text)}.")
            end = match.end() + int(np.argmax(depths < 0))
            counted = with_counter(counted, text[match.end() : end], spec)
            text = text[: match.start()] + counted.latest + text[end + 1 :]
        found.append(Observable(name, kind, parse(text, structure_of(counted.model).names)))
    return counted, found
