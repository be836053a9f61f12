"""A quantity at an earlier time, such as I(t - tau). In a tree, that text is its name."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from fracframe.formulas.nodes import TIME, Call, Name, Node, names_in, negative, total
from fracframe.formulas.printing import as_text
from fracframe.formulas.terms import unsigned, written_terms
from fracframe.support.errors import InputError


class Delay(NamedTuple):
    of: str
    lag: Node

    @property
    def time(self) -> Node:
        return Call("sum", (Name(TIME), *written_terms(negative(self.lag))))

    @property
    def name(self) -> str:
        return f"{self.of}({as_text(self.time)})"


def delay_name(delay: Delay, names: Collection[str], new: dict[str, Delay] | None) -> str:
    """Its name, under which it is added to `new`. Without that, it must be among the `names`."""
    name = delay.name
    if new is not None:
        new[name] = delay
    elif name not in names:
        raise InputError(
            f"{name} is a delay, which only a model's flows, equations and definitions can have. "
            "Give it a name among the definitions, and use that here."
        )
    return name


def lag_in(time: Node) -> Node | None:
    """The lag of `t - lag`, however its terms are ordered; None if it has another form."""
    terms = list(written_terms(time))
    if Name(TIME) not in terms:
        return None
    terms.remove(Name(TIME))
    lag = total(*(size if sign < 0 else negative(size) for sign, size in map(unsigned, terms)))
    return None if TIME in names_in(lag) else lag
