"""The keys of equations as papers print them: dI/dt, I' and D^alpha I."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from fracframe.formulas.names import resolve_name, split_name
from fracframe.support.errors import InputError
from fracframe.support.spelling import plain

_POWER = r"\^ ?(?:\((?P<round>[^()]+)\)|\{(?P<curly>[^{}]+)\}|(?P<bare>[^ ]+) )"
_OF_TIME = r"_t|_\{t\}"
_NAMED_OPERATOR = re.compile(
    r"[0_^{}() ]*\^[({]?[A-Za-z]+[0_^{}() ]*(?P<rest>D[t_^].*)"
)  # ^C_0 D^q
_FORMS = [
    re.compile(form)
    for form in (
        r"d ?(?P<state>.+?) ?/ ?dt",
        r"(?:d ?/ ?dt ?|D )(?P<state>.+)",
        r"(?P<state>.+)'(?P<index>\[.*\])?",
        rf"d{_POWER} ?(?P<state>.+?) ?/ ?dt\^.+",
        rf"D(?:t|{_OF_TIME})?{_POWER}(?:{_OF_TIME})? ?(?P<state>.+)",
    )
]
_LONGEST = 200  # characters of a key that is tried against these


class Label(NamedTuple):
    state: str
    order: str | None = None  # as it is written


def read_label(label: str, states: Collection[str]) -> Label:
    """The state whose derivative a key stands for. Any other key is left as it is."""
    base = split_name(label)[0]
    if len(label) <= _LONGEST and ("/" in base or resolve_name(base, states) is None):
        text = " ".join(plain(label).replace("(t)", "").split())
        if named := _NAMED_OPERATOR.fullmatch(text):
            raise InputError(
                f"What stands before D names the operator, which belongs to the run. Write "
                f"{named['rest']} here, and give the run an operator, such as caputo."
            )
        for form in _FORMS:
            if match := form.fullmatch(text):
                parts = match.groupdict()
                order = parts.get("round") or parts.get("curly") or parts.get("bare")
                return Label(parts["state"] + (parts.get("index") or ""), order and order.strip())
    return Label(label)
